//! Linux's device stack: md arrays, LVM2 volume groups and LUKS encryption.
//!
//! Each of the three reads a header from a [`BlockDevice`], and gives other block devices. So they
//! stack in any order. `open` decides which devices they are offered; nothing here knows of files,
//! partitions or selectors.
//!
//! Bytes that a layer cannot give are gaps, and bytes that it cannot vouch for make the device's
//! doubt. Both pass up through every layer above it, and so reach the status of files.
//!
//! The user's side of this is in `docs/volumes.md`.

mod device;
mod gaps;
mod headers;
pub mod luks;
pub mod lvm;
mod mapping;
pub mod md;
mod raid;
mod remarks;
mod table;

pub use device::{BlockDevice, DiskWrite};
pub use headers::Headers;
pub use remarks::Remarks;

/// The unit in which all three formats count, whatever the disk's own sector size.
const SECTOR: u64 = 512;

/// No array or logical volume is longer, so that offsets in one can be added without overflow.
const LONGEST_DEVICE: u64 = 1 << 62;
const TOO_LONG: &str = "it is longer than the limit of 4 EiB";

/// The bytes in `count` sectors. It saturates, so any number from an image is safe.
fn sectors(count: u64) -> u64 {
    count.saturating_mul(SECTOR)
}
