//! The parts of the volume that belong to the format itself. See "Layout" in `blockgroup.rst`.
//!
//! A region that a group holds has that group's number.

use super::fields::{BLOCK_BITMAP, INODE_BITMAP, SUPERBLOCK, incompat, superblock};
use super::geometry::ExtGeometry;
use super::groups::{DescriptorState, Group, Groups};
use super::strays::uncleared_part;
use crate::base::Span;
use crate::model::{Region, RegionKind};
use std::ops::Range;

/// Tells a block bitmap's region from an inode bitmap's.
pub const BLOCK_BITMAP_NAME: &str = "block bitmap";
/// The name of the region for multiple mount protection.
pub const MMP_NAME: &str = "mount guard";

/// Every region, by start offset. `journal` gives the pieces of the journal.
pub fn all(groups: Groups, journal: impl Iterator<Item = Span>) -> Vec<Region> {
    let whole_volume = Span::new(0, groups.blocks.geometry.size());
    let mut regions = vec![Region::new("blocks", RegionKind::Data, whole_volume)];
    regions.extend(fixed(groups));
    regions.extend(journal.map(|span| Region::new("journal", RegionKind::Journal, span)));
    regions.sort_by_key(|region| region.span.start);
    regions
}

/// The regions that the superblock and the descriptors place, in no order. Those are all but the
/// data and the journal.
pub fn fixed(groups: Groups) -> Vec<Region> {
    let geometry = groups.blocks.geometry;
    let boot = Span::new(0, SUPERBLOCK.start);
    let mut regions = vec![Region::new("boot block", RegionKind::Boot, boot)];
    for group in groups.all() {
        push_group(&mut regions, geometry, group);
    }
    if let Some(block) = mmp_block(geometry) {
        regions.push(Region::new(
            MMP_NAME,
            RegionKind::Reserved,
            geometry.block_span(block),
        ));
    }
    regions
}

fn push_group(regions: &mut Vec<Region>, geometry: &ExtGeometry, group: &Group) {
    let span_of = |run: Range<u64>| {
        geometry
            .model
            .run_span(run.start..run.end.min(geometry.blocks))
    };
    let mut push = |name, kind, span: Span| {
        if !span.is_empty() {
            regions.push(Region::new(name, kind, span).numbered(group.number));
        }
    };
    if let Some(start) = geometry.superblock_in(group.number) {
        push(
            "superblock",
            RegionKind::Header,
            Span::new(start, SUPERBLOCK.len),
        );
    }
    if let Some(held) = geometry.descriptors_in(group.number) {
        let end = held.blocks.end;
        push("group descriptors", RegionKind::Index, span_of(held.blocks));
        if !geometry.incompat(incompat::META_BG) {
            let reserved = end..end + geometry.get(superblock::RESERVED_GDT_BLOCKS);
            push(
                "room for descriptors",
                RegionKind::Reserved,
                span_of(reserved),
            );
        }
    }
    if group.state != DescriptorState::Lost {
        let block_bitmap = geometry.block_span(BLOCK_BITMAP.get(&group.raw));
        let inode_bitmap = geometry.block_span(INODE_BITMAP.get(&group.raw));
        push(BLOCK_BITMAP_NAME, RegionKind::Bitmap, block_bitmap);
        push("inode bitmap", RegionKind::Bitmap, inode_bitmap);
        let table = span_of(group.inode_table(geometry));
        if !table.is_empty() {
            regions.push(Region {
                uncleared_len: uncleared_part(geometry, group).len.min(table.len),
                ..Region::new("inode table", RegionKind::NodeTable, table).numbered(group.number)
            });
        }
    }
}

/// The block for multiple mount protection, if the volume has one. See `mmp.rst`.
pub fn mmp_block(geometry: &ExtGeometry) -> Option<u64> {
    let block = superblock::MMP_BLOCK.pointer(&geometry.raw)?;
    (geometry.incompat(incompat::MMP) && block < geometry.blocks).then_some(block)
}
