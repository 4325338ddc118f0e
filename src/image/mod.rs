//! The bytes of a disk, whatever holds them.
//!
//! Everything above this module reads through an [`Image`], a window on a [`Source`]. A read never
//! fails: bytes that cannot be had are zeros, and come back as [`Gap`]s. Where some bytes may be
//! wrong and nothing tells which, the whole image carries a doubt.
//!
//! [`Container::open`] gets from a file to the disk in it, by taking off one container after
//! another: a split set, a compressed stream, an archive, an evidence file, a virtual machine's
//! disk. To add a kind of container, write an `open` function for it and list that in `opening.rs`.
//! If it keeps blocks wherever a table says, implement `BlockMap` and let `mapped` read them.
//!
//! Nothing here writes to an image. [`Staging`] holds changes in memory.
//!
//! The user's side of this is in `docs/images.md`.

mod android;
mod annotated;
mod archive;
mod compressed;
mod container;
mod digest;
mod drive;
mod e01;
mod file;
mod foreign;
mod handle;
mod joined;
mod mapped;
mod opening;
mod overlay;
mod read_ahead;
mod rescue;
mod saved_text;
mod signature;
mod source;
mod split;
mod spool;
mod staging;
#[cfg(test)]
mod tests;
mod vm;

pub use archive::{archive_kind, list_members};
pub use compressed::starts_like_stream;
pub use container::{Container, ContainerOptions, ImageOrigin, Layer, Suspicion, WriteBack};
pub use digest::{ImageHashes, StoredHash};
pub use file::{FileSource, read_around_errors};
pub use handle::Image;
pub use overlay::Overlay;
pub use read_ahead::ReadAhead;
pub use signature::{Clue, SCAN_SECTOR, Sighting, Signature, Witness};
pub use source::{Gap, GapCause, Source};
pub use staging::{Canvas, Staging};
