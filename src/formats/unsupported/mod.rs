//! Names the volumes that inodium cannot read, so that none passes for damage or for empty space.
//!
//! Each kind is known by its signature and a field or two that bear it out. The ids, labels and
//! UUIDs are those that `blkid` prints, except that ids are single words in lower case, and that
//! BitLocker and LDM go by the GUIDs that Windows shows.

mod apple;
mod linux;
mod optical;
mod windows;
mod zfs;

use crate::image::Image;
use crate::model::Unsupported;

pub use windows::{BITLOCKER, LDM, dynamic_disk_data};

/// UDF comes before ISO 9660, since a disc with both has its whole tree only in UDF.
const PROBES: [fn(&Image) -> Option<Unsupported>; 12] = [
    windows::bitlocker,
    linux::squashfs,
    apple::apfs,
    linux::erofs,
    linux::f2fs,
    optical::udf,
    optical::iso9660,
    apple::hfs_plus,
    linux::swap,
    linux::btrfs,
    zfs::zfs,
    windows::ldm,
];

/// What starts at byte 0 of `image`, if it is a kind that is known and not read. It costs a few
/// dozen small reads at most.
pub fn identify(image: &Image) -> Option<Unsupported> {
    PROBES.iter().find_map(|probe| probe(image))
}

/// UTF-16 code units as UTF-8, up to the first zero.
fn utf16_label(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let (pairs, _) = bytes.as_chunks::<2>();
    let units = pairs.iter().map(|&pair| unit(pair));
    let units: Vec<_> = units.take_while(|&unit| unit != 0).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
