//! Offers geometries for a volume whose boot sector is gone, from its FATs and its `.` entries.
//!
//! Every FAT starts with the same few bytes, so the first two such sectors give the place and the
//! length of the FATs. Every subdirectory starts with a `.` entry that states its own cluster. For
//! each possible cluster size, that fixes where the clusters begin, and what lies between the FATs
//! and that place is the root. `probe` then tries each guess.

use super::fields::short;
use super::geometry::{BOOT_LEN, FatGeometry};
use super::slots::{DOT, DOT_DOT};
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, SLOT_LEN, for_each_sector};
use crate::image::Image;

const SECTOR: u64 = 512;
/// How far in the first FAT is looked for. Cameras align it to a few mebibytes at most.
const FIRST_FAT_REACH: u64 = 16 << 20;
/// How far after it the second FAT and the `.` entries are looked for. A 2 TiB volume's FAT is this
/// long.
const REACH: u64 = 256 << 20;
const DOTS_USED: usize = 3;
/// The roots that formatters make for disks and for floppies, which are tried where no `.` is
/// found.
const USUAL_ROOT_ENTRIES: [u64; 3] = [512, 224, 112];
const LONGEST_ROOT: u64 = 65_535 * SLOT_LEN as u64;

/// Whether `bytes` start with a media byte, and the ones that fill the rest of entries 0 and 1.
pub fn starts_a_fat(bytes: &[u8]) -> bool {
    matches!(bytes, [0xf0 | 0xf8..=0xff, 0xff, 0xff, ..])
}

/// A `.` entry: where it is, and which cluster it says that is.
struct Dot {
    offset: u64,
    low: u64,
    high: u64,
}

pub fn geometries(image: &Image) -> Vec<FatGeometry> {
    let Some((fat_start, head)) = first_fat(image) else {
        return Vec::new();
    };
    let mut second_fat = None;
    let mut dots = Vec::new();
    for_each_sector(
        image,
        fat_start + SECTOR,
        fat_start + REACH,
        &mut |offset, sector| {
            if second_fat.is_none() && dots.is_empty() && sector.starts_with(&head) {
                second_fat = Some(offset);
            } else if short::NAME.bytes(sector) == DOT
                && short::NAME.bytes(&sector[SLOT_LEN..]) == DOT_DOT
            {
                dots.push(Dot {
                    offset,
                    low: short::CLUSTER.get(sector),
                    high: short::CLUSTER_HIGH.get(sector),
                });
            }
            dots.len() < DOTS_USED
        },
    );

    let widths: &[_] = match head {
        [_, _, _, 0x0f, 0xff, 0xff, 0xff, _] => &[EntryWidth::Fat32],
        _ => &[EntryWidth::Fat16, EntryWidth::Fat12],
    };
    let mut guesses = Vec::new();
    for &width in widths {
        for cluster_size in (9..=19).map(|power| 1 << power) {
            let guess = |heap_start| {
                guess(
                    image,
                    width,
                    (fat_start, second_fat),
                    cluster_size,
                    heap_start,
                )
            };
            let by_dots = dots.iter().filter_map(|dot| {
                let cluster = if width == EntryWidth::Fat32 {
                    dot.high << 16 | dot.low
                } else {
                    dot.low
                };
                dot.offset
                    .checked_sub(cluster.checked_sub(FIRST_CLUSTER)? * cluster_size)
            });
            let fats_end = second_fat.map(|second| 2 * second - fat_start);
            let usual = USUAL_ROOT_ENTRIES
                .map(|entries| entries * SLOT_LEN as u64)
                .into_iter()
                .chain([0]);
            for geometry in by_dots
                .chain(usual.filter_map(|root_len| Some(fats_end? + root_len)))
                .filter_map(guess)
            {
                if !guesses.contains(&geometry) {
                    guesses.push(geometry);
                }
            }
        }
    }
    guesses
}

/// The geometry with these parts, if they make a volume.
fn guess(
    image: &Image,
    width: EntryWidth,
    (fat_start, second_fat): (u64, Option<u64>),
    cluster_size: u64,
    heap_start: u64,
) -> Option<FatGeometry> {
    let is_fat32 = width == EntryWidth::Fat32;
    let usual_root_len = if is_fat32 {
        0
    } else {
        USUAL_ROOT_ENTRIES[0] * SLOT_LEN as u64
    };
    let (fat_count, fat_len) = match second_fat {
        Some(second) => (2, second - fat_start),
        None => (1, heap_start.checked_sub(fat_start + usual_root_len)?),
    };
    let root_len = heap_start.checked_sub(fat_start + fat_count * fat_len)?;
    if is_fat32 != (root_len == 0) || root_len > LONGEST_ROOT || fat_len == 0 {
        return None;
    }
    let mut geometry = FatGeometry {
        width,
        sector_size: SECTOR,
        cluster_size,
        fat_start,
        fat_len,
        fat_count,
        active_fat: None,
        root_len,
        root_cluster: if is_fat32 { FIRST_CLUSTER } else { 0 },
        heap_start,
        cluster_count: image.len().checked_sub(heap_start)? / cluster_size,
        len: 0,
    }
    .with_reachable_clusters();
    geometry.len = heap_start + geometry.cluster_count * cluster_size;
    (geometry.cluster_count > 0).then_some(geometry)
}

/// The offset and the first bytes of the first FAT, unless it belongs to a volume that starts
/// further in.
fn first_fat(image: &Image) -> Option<(u64, [u8; 8])> {
    let mut found = None;
    let mut of_inner_volumes = Vec::new();
    for_each_sector(image, SECTOR, FIRST_FAT_REACH, &mut |offset, sector| {
        if let Ok(inner) = FatGeometry::from_boot_sector(&sector[..BOOT_LEN]) {
            of_inner_volumes.push(offset + inner.fat_start);
        } else if starts_a_fat(sector) && !sector.iter().all(|&byte| byte == 0xff) {
            found = sector.first_chunk().map(|head| (offset, *head));
        }
        found.is_none()
    });
    found.filter(|(offset, _)| !of_inner_volumes.contains(offset))
}
