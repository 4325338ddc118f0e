//! The on-disk structures of NTFS, as field tables. Every number is little-endian.

mod attributes;
mod volume;

pub use attributes::*;
pub use volume::*;
