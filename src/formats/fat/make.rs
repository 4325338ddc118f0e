//! Makes an empty FAT volume. See "FAT Volume Initialization".

use super::aliases;
use super::boot::{self, FIXED_DISK, FLOPPY, Identity, NO_LABEL};
use super::geometry::FatGeometry;
use super::slots::SHORT_NAME_LEN;
use super::write::label_slot;
use crate::base::{Error, ErrorKind, Result, text};
use crate::formats::fat_family::write::TableEditor;
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, Root, SLOT_LEN, making};
use crate::image::Canvas;
use crate::model::Blueprint;
use std::ops::RangeInclusive;

const SECTOR: u64 = 512;
const FAT_COUNT: u64 = 2;
const LARGEST_CLUSTER: u64 = 64 << 10;
const FLOPPY_LEN: u64 = 1440 << 10;
const WIDTHS: [(&str, EntryWidth); 3] = [
    ("fat12", EntryWidth::Fat12),
    ("fat16", EntryWidth::Fat16),
    ("fat32", EntryWidth::Fat32),
];

pub fn make(blueprint: &Blueprint, canvas: &mut dyn Canvas) -> Result<()> {
    making::check_options(blueprint, LARGEST_CLUSTER)?;
    let label = stored_label(&blueprint.label)?;
    let geometry = choose_geometry(blueprint)?;
    let identity = Identity {
        media: if geometry.len == FLOPPY_LEN {
            FLOPPY
        } else {
            FIXED_DISK
        },
        serial: making::serial(blueprint),
        label: label.as_deref().unwrap_or(NO_LABEL),
    };
    let free = geometry.cluster_count - u64::from(geometry.is_fat32());
    let sector = boot::boot_sector(&geometry, &identity);
    boot::write_boot(&geometry, &sector, free, canvas);

    let copies = (0..FAT_COUNT).map(|index| geometry.fat(index)).collect();
    let mut table = TableEditor::of_copies(geometry.width, copies);
    let ones = geometry.width.mask();
    table.set(0, ones & !0xff | identity.media, canvas);
    table.set(1, ones, canvas);
    let root_start = match geometry.root() {
        Root::Fixed(span) => span.start,
        Root::Chain(cluster) => {
            table.link([cluster], canvas);
            geometry.clusters().offset_of(cluster)
        }
    };
    table.write(canvas);
    if let Some(label) = &label {
        canvas.write(root_start, &label_slot(label, blueprint.now));
    }
    Ok(())
}

/// The label in capitals and padded, or `None` if it is empty.
fn stored_label(label: &[u8]) -> Result<Option<Vec<u8>>> {
    if label.is_empty() {
        return Ok(None);
    }
    let mut stored = label.to_ascii_uppercase();
    let is_allowed = |&byte: &u8| byte == b' ' || aliases::is_allowed(byte);
    if stored.len() > SHORT_NAME_LEN || stored[0] == b' ' || !stored.iter().all(is_allowed) {
        let message = format!("\"{}\" cannot be a FAT label", text::escape(label));
        let advice = "Use up to 11 ASCII letters, digits, hyphens, underscores and spaces.";
        return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
    }
    stored.resize(SHORT_NAME_LEN, b' ');
    Ok(Some(stored))
}

/// The first geometry that works, trying the usual type and cluster size before the others.
fn choose_geometry(blueprint: &Blueprint) -> Result<FatGeometry> {
    let size = blueprint.size;
    let mut widths = WIDTHS.to_vec();
    widths.retain(|&(layout, _)| blueprint.layout.is_empty() || layout == blueprint.layout);
    widths.sort_by_key(|&(_, width)| width != usual_width(size));
    for (_, width) in widths {
        let all = (SECTOR.ilog2()..=LARGEST_CLUSTER.ilog2()).map(|shift| 1 << shift);
        let mut cluster_sizes: Vec<u64> = all.collect();
        cluster_sizes.retain(|&len| blueprint.block_size.is_none_or(|wanted| wanted == len));
        let usual = usual_cluster_size(width, size);
        cluster_sizes.sort_by_key(|len| len.ilog2().abs_diff(usual.ilog2()));
        for cluster_size in cluster_sizes {
            if let Some(geometry) = lay_out(width, size, cluster_size) {
                return Ok(geometry);
            }
        }
    }
    let kind = match blueprint.layout {
        "" => "FAT",
        layout => layout,
    };
    let mut message = format!("a {kind} volume cannot have {}", text::size(size));
    if let Some(cluster_size) = blueprint.block_size {
        message += &format!(" in clusters of {}", text::size(cluster_size));
    }
    let advice = "fat12 has up to 4084 clusters, fat16 up to 65524, and fat32 more, to 2 TiB. \
                  Change --size, --layout or --block-size.";
    Err(Error::new(ErrorKind::Invalid, message).advise(advice))
}

fn usual_width(size: u64) -> EntryWidth {
    match size / SECTOR {
        ..=8400 => EntryWidth::Fat12,
        8401..0x10_0000 => EntryWidth::Fat16,
        _ => EntryWidth::Fat32,
    }
}

/// FAT12 and FAT16 take larger clusters only when they run out of numbers.
fn usual_cluster_size(width: EntryWidth, size: u64) -> u64 {
    match (width, size >> 20) {
        (EntryWidth::Fat12, _) => SECTOR,
        (EntryWidth::Fat16, _) => 2 << 10,
        (_, ..=260) => SECTOR,
        (_, 261..=8192) => 4 << 10,
        (_, 8193..=16384) => 8 << 10,
        (_, 16385..=32768) => 16 << 10,
        _ => 32 << 10,
    }
}

/// The counts of clusters that every driver takes for this type. They differ on 4085 and 4086.
fn cluster_counts(width: EntryWidth) -> RangeInclusive<u64> {
    match width {
        EntryWidth::Fat12 => 1..=4084,
        EntryWidth::Fat16 => 4087..=65524,
        _ => 65525..=0x0fff_fff5,
    }
}

fn lay_out(width: EntryWidth, size: u64, cluster_size: u64) -> Option<FatGeometry> {
    let len = u64::from(u32::try_from(size / SECTOR).ok()?) * SECTOR;
    let is_fat32 = width == EntryWidth::Fat32;
    let root_slots = match len {
        _ if is_fat32 => 0,
        ..=FLOPPY_LEN => 224,
        _ => 512,
    };
    let root_len = root_slots * SLOT_LEN as u64;
    let reserved = if is_fat32 { 32 * SECTOR } else { SECTOR };

    // Each cluster takes its own bytes, and an entry in each FAT.
    let room = len.checked_sub(reserved + root_len)?;
    let most_clusters = (room * 8).div_ceil(cluster_size * 8 + FAT_COUNT * width.bits());
    let fat_len = width
        .bytes_for(FIRST_CLUSTER + most_clusters)
        .next_multiple_of(SECTOR);
    let tables_len = FAT_COUNT * fat_len + root_len;
    // Flash memory is faster if clusters start on a multiple of their size.
    let heap_start = (reserved + tables_len).next_multiple_of(cluster_size);
    let cluster_count = len.checked_sub(heap_start)? / cluster_size;
    let geometry = FatGeometry {
        width,
        sector_size: SECTOR,
        cluster_size,
        fat_start: heap_start - tables_len,
        fat_len,
        fat_count: FAT_COUNT,
        active_fat: None,
        root_len,
        root_cluster: if is_fat32 { FIRST_CLUSTER } else { 0 },
        heap_start,
        cluster_count,
        len,
    };
    let is_of_its_type = cluster_counts(width).contains(&cluster_count);
    is_of_its_type.then_some(geometry)
}
