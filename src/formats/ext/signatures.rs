//! Finds ext by any copy of its superblock. Each copy states the group that it lies in.

use super::fields::{SUPERBLOCK, SUPERBLOCK_MAGIC, superblock};
use super::geometry::ExtGeometry;
use crate::image::{Clue, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[Signature {
    offset: superblock::MAGIC.offset,
    bytes: &(SUPERBLOCK_MAGIC as u16).to_le_bytes(),
    read_clues: |sighting| Vec::from_iter(of_superblock(sighting)),
}];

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
