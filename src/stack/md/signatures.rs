//! Finds a member by its superblock.

use super::fields::{MAGIC, version0, version1};
use crate::image::{Clue, SCAN_SECTOR, Sighting, Signature, Witness};

/// What follows the start of a superblock of 1.0, and of 0.90, to the end of the device.
const VERSION1_TAIL: u64 = 8 << 10;
const VERSION0_TAIL: u64 = 64 << 10;

pub const SIGNATURES: &[Signature] = &[Signature {
    offset: 0,
    bytes: &(MAGIC as u32).to_le_bytes(),
    read_clues: |sighting| Vec::from_iter(of_superblock(sighting)),
}];

fn of_superblock(sighting: &Sighting) -> Option<Clue> {
    let bytes = sighting.sector;
    if version1::MAJOR_VERSION.get(bytes) != 1 {
        // 0.90 does not state its place. It follows the data, unless the members differ in length.
        let distance = version0::SIZE.get(bytes) << 10;
        return sighting.clue(Witness::Header, distance, Some(distance + VERSION0_TAIL));
    }
    let distance = (version1::SUPER_OFFSET.get(bytes)).checked_mul(SCAN_SECTOR)?;
    let sectors = (version1::DATA_OFFSET.get(bytes)).checked_add(version1::DATA_SIZE.get(bytes))?;
    let len = (sectors.checked_mul(SCAN_SECTOR)?).max(distance.checked_add(VERSION1_TAIL)?);
    sighting.clue(Witness::Header, distance, Some(len))
}
