//! Bytes at an offset, whatever holds them.

mod container;
mod file;
mod handle;
mod overlay;
mod source;
mod staging;

pub use container::{Container, ContainerOptions, Layer, WriteBack};
pub use handle::Image;
pub use source::{Gap, GapCause, Source};
pub use staging::{Canvas, Patch, Staging};
