//! The records in the format's own regions: superblocks, descriptors, bitmaps, inode tables and
//! the journal.

use super::{inode, link_split_pointer, push_array};
use crate::base::{Span, Time, text};
use crate::formats::ext::bitmaps::BitmapKind;
use crate::formats::ext::blocks::Blocks;
use crate::formats::ext::fields::superblock::{LOG_BLOCK_SIZE, LOG_CLUSTER_SIZE, TABLE};
use crate::formats::ext::fields::{
    BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE, SUPERBLOCK, Split, VOLUME_TIMES, group_desc, indirect,
    mmp,
};
use crate::formats::ext::geometry::SMALLEST_BLOCK_SIZE;
use crate::formats::ext::inode::Inodes;
use crate::formats::ext::regions::{self, MMP_NAME};
use crate::formats::ext::volume::Ext;
use crate::image::Image;
use crate::model::{NodeId, Region, RegionKind};
use crate::record::{Adds, Record};

/// A damaged logarithm above this is shown without the size that it stands for.
const LARGEST_EXPLAINED_LOG: u64 = 31;

/// The copy of the superblock at `start`.
pub fn superblock(image: &Image, title: &str, start: u64) -> Record {
    let mut record = Record::read(image, title, Span::new(start, SUPERBLOCK.len)).with(TABLE);
    for field in [LOG_BLOCK_SIZE, LOG_CLUSTER_SIZE] {
        let meaning = match field.get(record.bytes()) {
            log @ ..=LARGEST_EXPLAINED_LOG => text::size(SMALLEST_BLOCK_SIZE << log),
            _ => String::new(),
        };
        record.explain(field, meaning);
    }
    for time in VOLUME_TIMES {
        let Split(low, high) = time;
        let meaning = match time.get(record.bytes()) {
            0 => "never".into(),
            seconds => Time::from_seconds(seconds.cast_signed()).to_string(),
        };
        record.explain(low, meaning);
        record.extend_time(low, high, Adds::Seconds);
    }
    record
}

/// The record that holds `offset`, which lies in `region`.
pub fn in_region(ext: &Ext, region: &Region, offset: u64) -> Option<Record> {
    if offset < region.span.start {
        return None;
    }
    let image = &ext.image;
    match region.kind {
        RegionKind::Header => Some(superblock(image, &region.to_string(), region.span.start)),
        RegionKind::Index => in_descriptor_table(ext.blocks(), region, offset),
        RegionKind::Bitmap => {
            let group = ext.groups().get(region.number?)?;
            let bitmap = BitmapKind::of_region(region).bitmap(&ext.geometry, group);
            bitmap.record_at(image, &region.to_string(), offset)
        }
        RegionKind::NodeTable => in_inode_table(ext.inodes(), region, offset),
        RegionKind::Journal => {
            let own = ext.journal()?.record_at(offset);
            own.or_else(|| in_journal_copy(ext, offset))
        }
        _ if region.name == MMP_NAME => {
            Some(Record::read(image, region.name, region.span).with(mmp::TABLE))
        }
        // Each reserved GDT block of group 0 is an indirect block of the resize inode.
        RegionKind::Reserved if region.number == Some(0) => {
            let (_, block) = slot_at(region, ext.geometry.block_size, offset);
            let mut record = Record::read(image, "list of backups", block);
            push_array(&mut record, indirect::POINTER, block.len as usize);
            Some(record)
        }
        _ => None,
    }
}

/// Takes `region` as an array of slots of `len` bytes, and returns the index and the span of the
/// one that holds `offset`.
fn slot_at(region: &Region, len: u64, offset: u64) -> (u64, Span) {
    let index = (offset - region.span.start) / len;
    (index, Span::new(region.span.start + index * len, len))
}

fn in_descriptor_table(blocks: Blocks, region: &Region, offset: u64) -> Option<Record> {
    let Blocks { image, geometry } = blocks;
    let (index, span) = slot_at(region, geometry.descriptor_size, offset);
    let group = geometry.first_group_described_in(region.number?)? + index;
    if group >= geometry.groups {
        return None;
    }
    let mut record = Record::read(image, format!("group {group}"), span).with(group_desc::TABLE);
    for pointer in [BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE] {
        link_split_pointer(&mut record, pointer, 0);
    }
    Some(record)
}

/// The attribute or inline entry that has a field at `offset`, or else the inode around it.
fn in_inode_table(inodes: Inodes, region: &Region, offset: u64) -> Option<Record> {
    let Blocks { image, geometry } = inodes.groups.blocks;
    let (index, span) = slot_at(region, geometry.inode_size, offset);
    if index >= geometry.inodes_per_group {
        return None;
    }
    let id = NodeId(geometry.inodes_of(region.number?).start + index);
    let raw = image.read(span.start, span.len as usize)?;
    let mut records = inode::within_inode(inodes, &inodes.parse(id, span.start, &raw));
    let innermost = records
        .iter()
        .rposition(|record| record.index_at(offset).is_some());
    Some(records.swap_remove(innermost.unwrap_or(0)))
}

/// A copy in the journal has the fields of the block that it stands for, if that is one of the
/// format's own. Any other copy is a record without fields.
fn in_journal_copy(ext: &Ext, offset: u64) -> Option<Record> {
    let geometry = &ext.geometry;
    let (block, sequence) = ext.journal()?.copy_at(offset)?;
    let copy = geometry.block_span(offset / geometry.block_size);
    let original_offset = geometry
        .block_span(block)
        .start
        .saturating_add(offset - copy.start);
    let mut record = decode_as_original(ext, offset, original_offset)
        .unwrap_or_else(|| Record::read(&ext.image, format!("block {block}"), copy));
    record.title = format!("{}, as of transaction {sequence}", record.title);
    Some(record)
}

/// Decodes the bytes at `offset` as if they lay at `original_offset`, by pretending that the
/// region there has moved by the difference.
fn decode_as_original(ext: &Ext, offset: u64, original_offset: u64) -> Option<Record> {
    let mut regions = regions::fixed(ext.groups()).into_iter();
    let mut region = regions.find(|region| region.span.contains(original_offset))?;
    // A bitmap is found through its descriptor, so moving its region would show the original.
    if region.kind == RegionKind::Bitmap {
        return None;
    }
    let moved_start = offset.checked_sub(original_offset - region.span.start)?;
    region.span = Span::new(moved_start, region.span.len);
    in_region(ext, &region, offset)
}
