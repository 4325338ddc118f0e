//! Offers geometries for a volume that has lost its FATs too, from its `.` entries alone.
//!
//! Each subdirectory starts with a `.` that states its own cluster. For each possible cluster size
//! that says where the clusters begin, and only for the true size do two subdirectories agree.

use super::fields::short;
use super::geometry::FatGeometry;
use super::slots::{DOT, DOT_DOT};
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, SLOT_LEN, for_each_sector};
use crate::image::Image;
use std::collections::HashMap;

const SECTOR: u64 = 512;
/// How far in subdirectories are looked for. What was written over the start may be a whole
/// installer image.
const REACH: u64 = 16 << 30;
const MOST_DOTS: usize = 4096;
/// The root that formatters give FAT16. It ends where the clusters begin.
const USUAL_ROOT_LEN: u64 = 512 * SLOT_LEN as u64;
/// A volume that starts this far before its clusters has room for that root and a boot sector.
pub const ROOM_BEFORE_CLUSTERS: u64 = 2 * USUAL_ROOT_LEN;

/// Where the clusters begin, if they have this size.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct HeapGuess {
    pub start: u64,
    pub cluster_size: u64,
}

/// The cluster that `sector` says it is, if it starts a subdirectory.
fn own_cluster(sector: &[u8]) -> Option<u64> {
    let has_dots =
        short::NAME.bytes(sector) == DOT && short::NAME.bytes(&sector[SLOT_LEN..]) == DOT_DOT;
    has_dots.then(|| short::CLUSTER_HIGH.get(sector) << 16 | short::CLUSTER.get(sector))
}

/// What follows from the sector at `offset`, if it starts a subdirectory.
pub fn heap_guesses(offset: u64, sector: &[u8]) -> impl Iterator<Item = HeapGuess> {
    let index = own_cluster(sector).and_then(|cluster| cluster.checked_sub(FIRST_CLUSTER));
    (9..=18).filter_map(move |power| {
        let cluster_size = 1 << power;
        Some(HeapGuess {
            start: offset.checked_sub(index? * cluster_size)?,
            cluster_size,
        })
    })
}

/// The volume as FAT32 and as FAT16, the likelier first, if two subdirectories agree.
pub fn geometries(image: &Image) -> Vec<FatGeometry> {
    // Each guess, with the cluster of the subdirectory that gave it.
    let mut guesses = HashMap::new();
    let mut dots = 0;
    let mut agreed = None;
    for_each_sector(image, 0, REACH, &mut |offset, sector| {
        let Some(cluster) = own_cluster(sector) else {
            return true;
        };
        for guess in heap_guesses(offset, sector) {
            if let Some(earlier) = guesses.insert(guess, cluster) {
                agreed = Some((guess, earlier, cluster));
            }
        }
        dots += 1;
        agreed.is_none() && dots < MOST_DOTS
    });
    let Some((heap, lower, higher)) = agreed else {
        return Vec::new();
    };
    // FAT32 has its root in the first cluster.
    let mut widths = vec![EntryWidth::Fat32, EntryWidth::Fat16];
    widths.retain(|&width| match width {
        EntryWidth::Fat32 => lower > FIRST_CLUSTER,
        _ => higher < width.bad_mark(),
    });
    let each = widths.into_iter();
    each.filter_map(|width| without_fat(image, heap, width))
        .collect()
}

fn without_fat(image: &Image, heap: HeapGuess, width: EntryWidth) -> Option<FatGeometry> {
    let is_fat32 = width == EntryWidth::Fat32;
    let root_len = if is_fat32 { 0 } else { USUAL_ROOT_LEN };
    let room = (image.len() - heap.start) / heap.cluster_size;
    let cluster_count = room.min(width.bad_mark() - FIRST_CLUSTER);
    Some(FatGeometry {
        width,
        sector_size: SECTOR,
        cluster_size: heap.cluster_size,
        fat_start: heap.start.checked_sub(root_len)?,
        fat_len: 0,
        fat_count: 1,
        active_fat: None,
        root_len,
        root_cluster: if is_fat32 { FIRST_CLUSTER } else { 0 },
        heap_start: heap.start,
        cluster_count,
        len: heap.start + cluster_count * heap.cluster_size,
    })
}
