//! Finds XFS by the superblock of any group. The header after it states the group's number.

use super::fields::{agf, superblock};
use super::geometry::XfsGeometry;
use crate::image::{Clue, SCAN_SECTOR, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[Signature {
    offset: 0,
    bytes: b"XFSB",
    read_clues: |sighting| Vec::from_iter(of_superblock(sighting)),
}];

fn of_superblock(sighting: &Sighting) -> Option<Clue> {
    let geometry = XfsGeometry::read(sighting.disk, sighting.offset).ok()?;
    let next_sector = sighting.offset + geometry.sector_size;
    let header = sighting.disk.read(next_sector, SCAN_SECTOR as usize)?;
    let group = agf::SEQNO.get(&header);
    if !header.starts_with(b"XAGF") || group == 0 {
        return sighting.clue(Witness::Header, 0, None);
    }
    let len = (geometry.get(superblock::DBLOCKS)).checked_mul(geometry.block_size);
    let distance = group.checked_mul(geometry.group_size())?;
    sighting.clue(Witness::Backup, distance, len)
}
