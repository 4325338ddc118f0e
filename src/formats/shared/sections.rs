//! The order of sections that cfs, cfs2 and cfsdrive share: boot sector, header, inode bitmap,
//! block bitmap, inode table, blocks.
//!
//! Each section starts where the one before it ends, so the two counts in the header place
//! everything. With the header lost, the same arithmetic runs backwards: the sector in which the
//! inode table starts gives the length of the bitmaps, which narrows down the count of blocks, and
//! the image's length gives the rest.

use super::bitmap::{BITS_PER_SECTOR, Bitmap, SECTOR};
use super::evidence::Tally;
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, Link, NodeId, Region, RegionKind, Volume};
use crate::record::Record;
use std::cmp::Reverse;
use std::ops::{Range, RangeInclusive};

/// The header takes the sector after the boot sector.
pub const HEADER: Span = Span::new(SECTOR, SECTOR);
/// The earliest sector in which the inode table can start, when each bitmap takes one.
pub const FIRST_TABLE_SECTOR: u64 = 4;

/// Where a volume's sections are. The inode table lies between the block bitmap and the blocks.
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
    /// Implements [`Volume::regions`].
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

    /// Implements [`crate::model::Records::record_in`]. `inode` gives the inode at `offset`.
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
            RegionKind::NodeTable => {
                let node = volume.node(inode()?)?;
                volume.records().node_records(&node).pop()
            }
            _ => None,
        }
    }

    /// Implements [`crate::model::Allocation::allocation_bit`].
    pub fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Node(node) => self.inode_bitmap.allocation_bit(node.0),
            Link::Block(block) => self.block_bitmap.allocation_bit(block.0),
            Link::Offset(_) => None,
        }
    }
}

/// The most blocks that fit in `size` bytes, beside `inodes` in a table of `table_len` bytes.
pub fn blocks_that_fit(size: u64, inodes: u64, table_len: u64, block_size: u64) -> u64 {
    let inode_bitmap_len = inodes.div_ceil(BITS_PER_SECTOR) * SECTOR;
    let overhead = (HEADER.end() + inode_bitmap_len).saturating_add(table_len);
    let room = size.saturating_sub(overhead);
    // A group is one sector of the block bitmap, with the blocks that it covers.
    let group_len = SECTOR + BITS_PER_SECTOR * block_size;
    let in_full_groups = room / group_len * BITS_PER_SECTOR;
    let in_last_group = (room % group_len).saturating_sub(SECTOR) / block_size;
    in_full_groups + in_last_group
}

/// The sectors in which the inode table of a volume as large as `image` could start.
pub fn possible_table_sectors(image: &Image) -> Range<u64> {
    /// Allows for a cut image, and for wiped sectors at the start of the table.
    const MARGIN: u64 = 64;
    /// Bounds the search on a large image.
    const FURTHEST: u64 = 4096;
    // Enough for two bitmaps that each have a bit for every sector of the image.
    let bitmap_sectors = image.len() / SECTOR / BITS_PER_SECTOR * 2;
    let end = FIRST_TABLE_SECTOR + MARGIN + bitmap_sectors;
    FIRST_TABLE_SECTOR..end.min(FURTHEST)
}

/// A few sectors in which the table may start, the likeliest first, given that `last` is the first
/// sector that still holds an inode.
///
/// The sectors before `last` may be bitmaps, or inodes that were wiped. So after `last` itself come
/// those nearest to where a volume of the image's length would start its table.
pub fn likely_table_sectors(image: &Image, last: u64, block_size: u64) -> Vec<u64> {
    const STARTS_TRIED: usize = 6;
    let bitmap_sectors = (image.len() / block_size).div_ceil(BITS_PER_SECTOR);
    let mut starts: Vec<u64> = (FIRST_TABLE_SECTOR..=last).collect();
    let expected = FIRST_TABLE_SECTOR - 1 + bitmap_sectors;
    starts.sort_by_key(|&start| (start != last, start.abs_diff(expected)));
    starts.truncate(STARTS_TRIED);
    starts
}

/// Whether the image holds all of a volume's blocks.
pub fn fits_in_image(image: &Image, geometry: &Geometry) -> bool {
    geometry.offset_of(geometry.blocks.end) <= image.len()
}

/// Orders inferred geometries, the best first: by the samples that agree, and then by whether the
/// image holds all of the blocks.
pub fn rank(image: &Image, geometry: &Geometry, tally: Tally) -> impl Ord + use<> {
    (Reverse(tally.agree), !fits_in_image(image, geometry))
}

/// The block counts with which the table starts in `table_sector`, given the number of inodes.
pub fn possible_block_counts(table_sector: u64, inodes: u64) -> Option<RangeInclusive<u64>> {
    let block_bitmap_sector = HEADER.end() / SECTOR + inodes.div_ceil(BITS_PER_SECTOR);
    // The block bitmap has some full sectors, and then one with 1 to 4096 bits in use.
    let full_sectors = table_sector.checked_sub(block_bitmap_sector + 1)?;
    let in_full_sectors = full_sectors * BITS_PER_SECTOR;
    Some(in_full_sectors + 1..=in_full_sectors + BITS_PER_SECTOR)
}

/// Of `counts`, the one that comes nearest to filling the image, if the blocks start inside it.
pub fn count_filling_image(
    image: &Image,
    geometry: &Geometry,
    counts: RangeInclusive<u64>,
) -> Option<u64> {
    let room = image.len().checked_sub(geometry.origin)?;
    Some((room / geometry.block_size).clamp(*counts.start(), *counts.end()))
}

/// A higher count of blocks than the geometry has, if damage seems to have lowered it.
///
/// Such a count would put sound pointers out of range. It shows in an image with room for more
/// blocks, and a `bitmap` that has some of those allocated.
pub fn true_block_count(image: &Image, bitmap: &Bitmap, geometry: &Geometry) -> Option<u64> {
    let bit_count = bitmap.span.len.saturating_mul(8).max(1);
    let count = count_filling_image(image, geometry, 1..=bit_count)?;
    let was_lowered = count > geometry.block_count() && bitmap.has_bits_past_its_count(image);
    was_lowered.then_some(count)
}
