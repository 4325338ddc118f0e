//! Offers geometries for a volume that has lost both boot regions.
//!
//! Three things can be found by their bytes: the start of the FAT, the start of the up-case table,
//! and the slots of the root directory that give the table's cluster and the bitmap's length. For
//! each possible cluster size, the table's place and cluster fix where the heap begins. A size is
//! possible if the root then starts on a cluster, and the likeliest is the one with which the
//! bitmap covers the image best. `probe` takes a guess only if the up-case table then has its
//! checksum.

use super::fields::{allocation, entry_type};
use super::geometry::{ExFatGeometry, LARGEST_CLUSTER_SHIFT};
use crate::formats::fat_family::{ChainEnd, EntryWidth, FIRST_CLUSTER, SLOT_LEN, for_each_sector};
use crate::image::Image;

const FAT_START: &[u8] = &[0xf8, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff];
/// Every table starts by mapping the control characters to themselves. See section 7.2.5.
const UP_CASE_START: &[u8] = &[0, 0, 1, 0, 2, 0, 3, 0, 4, 0, 5, 0, 6, 0, 7, 0];
/// How far in the FAT is looked for, and how far after it the rest.
const FAT_REACH: u64 = 64 << 20;
const HEAP_REACH: u64 = 256 << 20;

/// What the first sector of the root directory says.
struct RootStart {
    offset: u64,
    bitmap_len: u64,
    up_case_cluster: u64,
    up_case_len: u64,
}

/// The likeliest first.
pub fn geometries(image: &Image) -> Vec<ExFatGeometry> {
    let mut fat_start = None;
    let mut is_in_another_volume = false;
    for_each_sector(image, 512, FAT_REACH, &mut |offset, sector| {
        is_in_another_volume =
            ExFatGeometry::from_boot_sector(sector).is_ok() && offset > 12 * 4096;
        fat_start = sector.starts_with(FAT_START).then_some(offset);
        fat_start.is_none() && !is_in_another_volume
    });
    let Some(fat_start) = fat_start else {
        return Vec::new();
    };

    let mut up_case = None;
    let mut root = None;
    for_each_sector(
        image,
        fat_start,
        fat_start + HEAP_REACH,
        &mut |offset, sector| {
            if up_case.is_none() && sector.starts_with(UP_CASE_START) {
                up_case = Some(offset);
            } else if root.is_none() {
                root = RootStart::read(offset, sector);
            }
            up_case.is_none() || root.is_none()
        },
    );
    let (Some(up_case), Some(root)) = (up_case, root) else {
        return Vec::new();
    };

    let sizes = (9..=LARGEST_CLUSTER_SHIFT).map(|shift| 1 << shift);
    let mut guesses: Vec<_> = sizes
        .filter_map(|size| guess(image, fat_start, up_case, &root, size))
        .collect();
    guesses.sort_by_key(|guess| {
        let heap = guess.heap(image);
        let chain = heap.tables[0].chain(root.up_case_cluster);
        let fits_chain = chain.end == ChainEnd::Marked
            && chain.cluster_count() == heap.clusters_for(root.up_case_len);
        let covered = guess
            .heap_start
            .saturating_add(root.bitmap_len.saturating_mul(8 * guess.cluster_size));
        (!fits_chain, covered.abs_diff(image.len()))
    });
    guesses
}

fn guess(
    image: &Image,
    fat_start: u64,
    up_case: u64,
    root: &RootStart,
    cluster_size: u64,
) -> Option<ExFatGeometry> {
    let heap_start =
        up_case.checked_sub(root.up_case_cluster.checked_sub(FIRST_CLUSTER)? * cluster_size)?;
    let into_heap = root
        .offset
        .checked_sub(heap_start)
        .filter(|offset| offset % cluster_size == 0)?;
    let fat_len = heap_start.checked_sub(fat_start)?;
    let entries = fat_len / EntryWidth::ExFat.bytes_for(1);
    let present = image.len().checked_sub(heap_start)? / cluster_size;
    let cluster_count = root
        .bitmap_len
        .saturating_mul(8)
        .min(present)
        .min(entries.checked_sub(FIRST_CLUSTER)?);
    let geometry = ExFatGeometry {
        sector_size: 512,
        cluster_size,
        fat_start,
        fat_len,
        fat_count: 1,
        active_fat: 0,
        heap_start,
        cluster_count,
        root_cluster: FIRST_CLUSTER + into_heap / cluster_size,
        len: heap_start + cluster_count * cluster_size,
    };
    geometry.is_consistent().then_some(geometry)
}

impl RootStart {
    fn read(offset: u64, sector: &[u8]) -> Option<Self> {
        let find = |kind| {
            let is_it = |slot: &&[u8]| slot[0] == kind && slot[8..20] == [0; 12];
            sector.chunks_exact(SLOT_LEN).find(is_it)
        };
        let bitmap = find(entry_type::BITMAP)?;
        let up_case = find(entry_type::UP_CASE)?;
        Some(Self {
            offset,
            bitmap_len: allocation::SIZE.get(bitmap),
            up_case_cluster: allocation::CLUSTER.get(up_case),
            up_case_len: allocation::SIZE.get(up_case),
        })
    }
}
