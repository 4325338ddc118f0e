//! The parts of the volume that belong to the format itself.

use super::fields::{BLOCK_BITMAP, INODE_BITMAP, SUPERBLOCK, incompat, superblock};
use super::volume::Ext;
use crate::base::Span;
use crate::model::{Region, RegionKind};
use std::ops::Range;

pub const BLOCK_BITMAP_NAME: &str = "block bitmap";
pub const MOUNT_GUARD_NAME: &str = "mount guard";

impl Ext {
    /// Every region but the journal and the data, in no order. A region's number is its group's.
    pub fn group_regions(&self) -> Vec<Region> {
        let geometry = &self.geometry;
        let span_of = |blocks: Range<u64>| {
            self.summary
                .geometry
                .run_span(blocks.start..blocks.end.min(geometry.blocks))
        };
        let mut regions = vec![Region::new(
            "boot block",
            RegionKind::Boot,
            Span::new(0, SUPERBLOCK.start),
        )];
        for number in self.groups().all().map(|group| group.number) {
            let mut add = |name, kind, span: Span| {
                regions.extend(
                    (!span.is_empty()).then(|| Region::new(name, kind, span).numbered(number)),
                );
            };
            if let Some(start) = geometry.superblock_in(number) {
                add(
                    "superblock",
                    RegionKind::Header,
                    Span::new(start, SUPERBLOCK.len),
                );
            }
            if let Some((blocks, _)) = geometry.descriptors_in(number) {
                add(
                    "group descriptors",
                    RegionKind::Index,
                    span_of(blocks.clone()),
                );
                if !geometry.incompat(incompat::META_BG) {
                    let spare =
                        blocks.end..blocks.end + geometry.get(superblock::RESERVED_GDT_BLOCKS);
                    add("room for descriptors", RegionKind::Reserved, span_of(spare));
                }
            }
            if let Some(group) = self.groups().get(number) {
                add(
                    BLOCK_BITMAP_NAME,
                    RegionKind::Bitmap,
                    geometry.block_span(BLOCK_BITMAP.get(&group.raw)),
                );
                add(
                    "inode bitmap",
                    RegionKind::Bitmap,
                    geometry.block_span(INODE_BITMAP.get(&group.raw)),
                );
                add(
                    "inode table",
                    RegionKind::NodeTable,
                    span_of(group.inode_table(geometry)),
                );
            }
        }
        regions.extend(self.mount_guard().map(|block| {
            Region::new(
                MOUNT_GUARD_NAME,
                RegionKind::Reserved,
                geometry.block_span(block),
            )
        }));
        regions
    }

    pub fn all_regions(&self) -> Vec<Region> {
        let mut regions = vec![Region::new(
            "blocks",
            RegionKind::Data,
            Span::new(0, self.summary.size),
        )];
        regions.extend(self.group_regions());
        let journal = self
            .journal()
            .into_iter()
            .flat_map(|journal| journal.spans());
        regions.extend(journal.map(|span| Region::new("journal", RegionKind::Journal, span)));
        regions.sort_by_key(|region| region.span.start);
        regions
    }

    pub fn mount_guard(&self) -> Option<u64> {
        superblock::MMP_BLOCK
            .pointer(&self.geometry.raw)
            .filter(|&block| self.geometry.incompat(incompat::MMP) && block < self.geometry.blocks)
    }
}
