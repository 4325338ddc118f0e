//! Finds ext by any copy of its superblock, each of which states the group that it lies in, or by
//! its group descriptors.

use super::fields::{SUPERBLOCK, SUPERBLOCK_MAGIC, group_desc, superblock};
use super::geometry::ExtGeometry;
use super::infer::{TablePlace, is_first_descriptor};
use crate::image::{Clue, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: superblock::MAGIC.offset,
        bytes: &(SUPERBLOCK_MAGIC as u16).to_le_bytes(),
        read_clues: |sighting| Vec::from_iter(of_superblock(sighting)),
    },
    // Descriptors have no magic number, but the first inode table is in a block below 65,536.
    Signature {
        offset: group_desc::INODE_TABLE.offset + 2,
        bytes: &[0, 0],
        read_clues: |sighting| Vec::from_iter(of_descriptors(sighting)),
    },
];

/// Descriptors state their place by leading to the root's inode.
fn of_descriptors(sighting: &Sighting) -> Option<Clue> {
    if !is_first_descriptor(sighting.sector) {
        return None;
    }
    TablePlace::all().find_map(|place| {
        let clue = sighting.clue(Witness::Backup, place.offset, None)?;
        place.inode_size(sighting.disk, clue.start, sighting.sector)?;
        Some(clue)
    })
}

fn of_superblock(sighting: &Sighting) -> Option<Clue> {
    let geometry = ExtGeometry::read(sighting.disk, sighting.offset).ok()?;
    match geometry.get(superblock::BLOCK_GROUP_NR) {
        0 => sighting.clue(Witness::Header, SUPERBLOCK.start, None),
        group if group < geometry.groups => {
            sighting.clue(Witness::Backup, geometry.superblock_in(group)?, None)
        }
        _ => None,
    }
}
