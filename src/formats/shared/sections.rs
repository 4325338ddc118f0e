//! The order that the Cynosure formats share: boot sector, header, inode bitmap, block bitmap, inode table, blocks.

use super::bitmap::{BITS_PER_SECTOR, Bitmap, SECTOR};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, Link, NodeId, Region, RegionKind, Volume};
use crate::record::Record;
use std::ops::{Range, RangeInclusive};

pub const HEADER: Span = Span::new(SECTOR, SECTOR);
/// The earliest sector in which the inode table can start.
pub const FIRST_TABLE_SECTOR: u64 = 4;

#[derive(Clone, Debug)]
pub struct Sections {
    pub inode_bitmap: Bitmap,
    pub block_bitmap: Bitmap,
    pub blocks: Span,
}

/// The two bitmaps, each padded to whole sectors. The inode table follows the second.
pub fn bitmaps(inodes: Range<u64>, blocks: Range<u64>) -> (Bitmap, Bitmap) {
    let inode_bitmap = Bitmap::in_sectors(HEADER.end(), inodes);
    let block_bitmap = Bitmap::in_sectors(inode_bitmap.span.end(), blocks);
    (inode_bitmap, block_bitmap)
}

impl Sections {
    pub fn regions(&self) -> Vec<Region> {
        vec![
            Region::new("boot sector", RegionKind::Boot, Span::new(0, HEADER.start)),
            Region::new("header", RegionKind::Header, HEADER),
            Region::new("inode bitmap", RegionKind::Bitmap, self.inode_bitmap.span),
            Region::new("block bitmap", RegionKind::Bitmap, self.block_bitmap.span),
            Region::new(
                "inode table",
                RegionKind::NodeTable,
                Span::between(self.block_bitmap.span.end(), self.blocks.start),
            ),
            Region::new("blocks", RegionKind::Data, self.blocks),
        ]
    }

    /// [`Records::record_in`]. `inode` gives the number of the inode at `offset`.
    pub fn record_in(
        &self,
        volume: &dyn Volume,
        region: &Region,
        offset: u64,
        inode: impl FnOnce() -> Option<NodeId>,
    ) -> Option<Record> {
        let bitmap = if region.span == self.inode_bitmap.span {
            &self.inode_bitmap
        } else {
            &self.block_bitmap
        };
        match region.kind {
            RegionKind::Header => volume.records().headers().pop(),
            RegionKind::Bitmap => bitmap.record_at(volume.image(), region.name, offset),
            RegionKind::NodeTable => volume.records().node_records(&volume.node(inode()?)?).pop(),
            _ => None,
        }
    }

    pub fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Node(node) => self.inode_bitmap.allocation_bit(node.0),
            Link::Block(block) => self.block_bitmap.allocation_bit(block.0),
            Link::Offset(_) => None,
        }
    }
}

/// The most blocks that a volume of `size` bytes has room for, beside `inodes` in a table of `table_len` bytes.
pub fn blocks_that_fit(size: u64, inodes: u64, table_len: u64, block_size: u64) -> u64 {
    let before_blocks =
        (inodes.div_ceil(BITS_PER_SECTOR) * SECTOR + HEADER.end()).saturating_add(table_len);
    let (room, full_group) = (
        size.saturating_sub(before_blocks),
        SECTOR + BITS_PER_SECTOR * block_size,
    );
    room / full_group * BITS_PER_SECTOR + (room % full_group).saturating_sub(SECTOR) / block_size
}

/// The sectors in which the inode table of a volume as large as `image` could start.
pub fn possible_table_sectors(image: &Image) -> Range<u64> {
    const FURTHEST: u64 = 4096;
    FIRST_TABLE_SECTOR
        ..(FIRST_TABLE_SECTOR + 64 + image.len() / SECTOR / BITS_PER_SECTOR * 2).min(FURTHEST)
}

/// Where the table may start, if its first inode that is left is in `last`. The sectors before that may be wiped
/// inodes or bitmaps, so a few are given: `last`, and those nearest to what the image's length calls for.
pub fn likely_table_sectors(image: &Image, last: u64, block_size: u64) -> Vec<u64> {
    const STARTS_TRIED: usize = 6;
    let bitmap_sectors = (image.len() / block_size).div_ceil(BITS_PER_SECTOR);
    let mut starts: Vec<u64> = (FIRST_TABLE_SECTOR..=last).collect();
    starts.sort_by_key(|&start| {
        (
            start != last,
            start.abs_diff(FIRST_TABLE_SECTOR - 1 + bitmap_sectors),
        )
    });
    starts.truncate(STARTS_TRIED);
    starts
}

/// Whether the image holds all of a volume's blocks.
pub fn is_whole(image: &Image, geometry: &Geometry) -> bool {
    geometry.offset_of(geometry.blocks.end) <= image.len()
}

/// The block counts with which the table starts in `table_sector`, given the number of inodes.
pub fn possible_block_counts(table_sector: u64, inodes: u64) -> Option<RangeInclusive<u64>> {
    let whole_sectors =
        table_sector.checked_sub(HEADER.end() / SECTOR + inodes.div_ceil(BITS_PER_SECTOR) + 1)?;
    Some(whole_sectors * BITS_PER_SECTOR + 1..=(whole_sectors + 1) * BITS_PER_SECTOR)
}

/// Of `counts`, the one that comes nearest to filling the image, if the blocks start inside it.
pub fn fitted(image: &Image, geometry: &Geometry, counts: RangeInclusive<u64>) -> Option<u64> {
    Some(
        (image.len().checked_sub(geometry.origin)? / geometry.block_size)
            .clamp(*counts.start(), *counts.end()),
    )
}

/// A count that damage has lowered would put sound pointers out of range. The bitmap then marks blocks past it.
pub fn true_block_count(image: &Image, bitmap: &Bitmap, geometry: &Geometry) -> Option<u64> {
    let count = fitted(
        image,
        geometry,
        1..=bitmap.span.len.saturating_mul(8).max(1),
    )?;
    (count > geometry.block_count() && bitmap.overflows(image)).then_some(count)
}
