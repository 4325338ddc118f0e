//! Finds a volume by the first sector of its FAT, where its boot sectors are gone.

use super::FIRST_CLUSTER;
use crate::image::{Clue, Sighting, Witness};

/// Partitions start on a multiple of this, and a FAT no further in than this.
const ALIGNMENT: u64 = 1 << 20;
/// How far on the first files of a volume usually continue, in clusters.
const NEAR: u64 = 4096;

/// Takes a sector that starts as a FAT with entries of `entry_len` bytes does.
///
/// Those first bytes are also a small negative number, which is common in any data. So most of the
/// entries in use must do what a FAT's do: name a cluster a little further on, or end a chain.
/// A FAT does not state its place, so the start is a guess. Inference needs only a start before
/// the FAT.
pub fn clue_of_table(sighting: &Sighting, entry_len: usize) -> Option<Clue> {
    let end_of_chain = if entry_len == 2 { 0xfff8 } else { 0x0fff_fff8 };
    let mut in_use = 0;
    let mut links = 0;
    let mut ends = 0;
    let entries = (0..).zip(sighting.sector.chunks_exact(entry_len));
    for (cluster, bytes) in entries.skip(FIRST_CLUSTER as usize) {
        let value = (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte));
        in_use += u32::from(value != 0);
        links += u32::from((cluster + 1..cluster + NEAR).contains(&value));
        ends += u32::from(value & end_of_chain == end_of_chain);
    }
    if links == 0 || 4 * (links + ends) < 3 * in_use {
        return None;
    }
    let distance = sighting.offset.checked_sub(1)? % ALIGNMENT + 1;
    sighting.clue(Witness::Remains, distance, None)
}
