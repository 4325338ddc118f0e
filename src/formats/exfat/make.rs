//! Makes an empty exFAT volume: the bitmap, the up-case table and the root start its heap.

use super::fields::{entry_type, label};
use super::geometry::{BOOT_REGION_SECTORS, ExFatGeometry, LARGEST_CLUSTER_SHIFT};
use super::write::{FIRST_ENTRIES, structure_slot, up_case_slot, write_bitmap};
use super::{boot, up_case};
use crate::base::{Error, ErrorKind, Result, Runs, Span, text};
use crate::formats::fat_family::write::TableEditor;
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, SLOT_LEN, making, names};
use crate::image::Canvas;
use crate::model::Blueprint;

const SECTOR: u64 = 512;
/// See section 3.1.5.
const SMALLEST_VOLUME: u64 = 1 << 20;
const LONGEST_LABEL: usize = 11;

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    making::check_options(blueprint, 1 << LARGEST_CLUSTER_SHIFT)?;
    let label = label_slot(&blueprint.label)?;
    let capitals = up_case::new_table();
    let size = blueprint.size;
    let cluster_size = blueprint.block_size.unwrap_or(usual_cluster_size(size));
    let Some(geometry) = lay_out(size, cluster_size, capitals.len() as u64) else {
        let message = format!(
            "an exFAT volume cannot have {} in clusters of {}",
            text::size(size),
            text::size(cluster_size)
        );
        let advice =
            "It needs 1 MiB, and between 3 and 2^32 clusters. Change --size or --block-size.";
        return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
    };
    let used = Runs::of(FIRST_CLUSTER..geometry.root_cluster + 1);
    let mut region = boot::new_region(&geometry, making::serial(blueprint));
    boot::put_percent(&geometry, used.count(), &mut region);
    boot::write_regions(&geometry, &region, canvas);

    let root = geometry.root_cluster;
    let bitmap_len = geometry.cluster_count.div_ceil(8);
    let up_case_cluster = FIRST_CLUSTER + bitmap_len.div_ceil(cluster_size);
    let mut table = TableEditor::of_copies(EntryWidth::ExFat, vec![geometry.fat(0)]);
    for (index, entry) in (0..).zip(FIRST_ENTRIES) {
        table.set(index, entry, canvas);
    }
    table.link(FIRST_CLUSTER..up_case_cluster, canvas);
    table.link(up_case_cluster..root, canvas);
    table.link([root], canvas);
    table.write(canvas);

    let clusters = geometry.clusters();
    let bitmap = Span::new(geometry.heap_start, bitmap_len);
    write_bitmap(&[bitmap], &used, clusters.blocks.clone(), canvas);
    canvas.write(clusters.offset_of(up_case_cluster), &capitals);
    let slots = [
        label,
        structure_slot(entry_type::BITMAP, FIRST_CLUSTER, bitmap_len),
        up_case_slot(up_case_cluster, &capitals),
    ];
    canvas.write(clusters.offset_of(root), slots.as_flattened());
    Ok(())
}

fn label_slot(wanted: &[u8]) -> Result<[u8; SLOT_LEN]> {
    let is_allowed = |units: &Vec<u16>| {
        units.len() <= LONGEST_LABEL && units.iter().all(|&unit| names::is_allowed(unit))
    };
    let Some(units) = names::to_utf16(wanted).filter(is_allowed) else {
        let message = format!("\"{}\" cannot be an exFAT label", text::escape(wanted));
        let advice = "Use up to 11 characters that a file's name may have.";
        return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
    };
    let mut slot = [0; SLOT_LEN];
    slot[0] = entry_type::LABEL;
    label::CHARACTER_COUNT.put(&mut slot, units.len() as u64);
    label::LABEL.put_bytes(&mut slot, &names::bytes_of(&units));
    Ok(slot)
}

/// As Windows chooses it.
fn usual_cluster_size(size: u64) -> u64 {
    match size >> 20 {
        ..=256 => 4 << 10,
        257..=32768 => 32 << 10,
        _ => 128 << 10,
    }
}

fn lay_out(size: u64, cluster_size: u64, up_case_len: u64) -> Option<ExFatGeometry> {
    let len = size / SECTOR * SECTOR;
    let fat_start = 2 * BOOT_REGION_SECTORS * SECTOR;
    let entries = FIRST_CLUSTER + u64::from(u32::try_from(len / cluster_size).ok()?);
    let fat_len = EntryWidth::ExFat
        .bytes_for(entries)
        .next_multiple_of(SECTOR);
    let heap_start = (fat_start + fat_len).next_multiple_of(cluster_size);
    let cluster_count = len.checked_sub(heap_start)? / cluster_size;
    let bitmap_clusters = cluster_count.div_ceil(8 * cluster_size);
    let geometry = ExFatGeometry {
        sector_size: SECTOR,
        cluster_size,
        fat_start,
        fat_len,
        fat_count: 1,
        active_fat: 0,
        heap_start,
        cluster_count,
        root_cluster: FIRST_CLUSTER + bitmap_clusters + up_case_len.div_ceil(cluster_size),
        len,
    };
    (len >= SMALLEST_VOLUME && geometry.is_consistent()).then_some(geometry)
}
