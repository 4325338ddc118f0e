//! Bytes at an offset, whatever holds them.

mod compressed;
mod container;
mod digest;
mod e01;
mod file;
mod foreign;
mod handle;
mod joined;
mod mapped;
mod marked;
mod overlay;
mod rescue;
mod saved_text;
mod source;
mod split;
mod spool;
mod staging;
#[cfg(test)]
mod tests;
mod vm;

pub use compressed::starts_like_stream;
pub use container::{Container, ContainerOptions, Layer, Origin, Suspicion, WriteBack};
pub use digest::{Digest, Digests};
pub use file::{FileSource, read_around_errors};
pub use handle::Image;
pub use source::{Gap, GapCause, Source};
pub use staging::{Canvas, Staging};
