//! What a superblock says of the volume's shape, and the arithmetic that follows from it.
//!
//! XFS has three ways to number a block. A *pointer* has the group in its high bits and the block
//! within the group below, so not every value names a block. A group's own structures count from
//! the group's start. Here a plain *block* is counted from the volume's start with no gaps, as the
//! model wants. An inode's number is the pointer to its block, above its index in that block.
//! See "Common XFS Types" and "Inode Numbers".

use super::fields::{features2, incompat, superblock, superblock_stamp, version};
use super::structure::Structure;
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, NodeId};
use crate::record::Field;
use std::ops::{Range, RangeInclusive};

const SMALLEST_SECTOR: usize = 512;
/// The sizes in bytes that the kernel allows a group.
pub const GROUP_SIZES: RangeInclusive<u64> = 16 << 20..=1 << 40;
const LARGEST_BLOCK: u64 = 64 << 10;

/// The sectors that start every group, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderSector {
    Superblock,
    FreeSpace,
    Inodes,
    FreeList,
}

/// A superblock whose sizes agree with each other. No arithmetic on them can overflow.
#[derive(Clone, Debug)]
pub struct XfsGeometry {
    /// The superblock's sector.
    pub raw: Vec<u8>,
    /// Where that is in the volume.
    pub start: u64,
    pub model: Geometry,
    /// A secondary superblock may not state it, and it is then found by a search.
    pub root: NodeId,
    pub is_v5: bool,
    pub block_size: u64,
    pub sector_size: u64,
    pub inode_size: u64,
    pub directory_block_size: u64,
    pub groups: u64,
    pub group_blocks: u64,
    /// Whether a directory entry states the type of its file.
    pub has_entry_types: bool,
    /// How many low bits of a pointer count blocks in the group.
    block_bits: u32,
    /// How many low bits of an inode's number count inodes in the block.
    index_bits: u32,
}

impl XfsGeometry {
    /// Reads the superblock at `start`. The error is a clause that says what is wrong with it.
    pub fn read(image: &Image, start: u64) -> Result<Self, String> {
        let first = image.read_or_zeros(start, SMALLEST_SECTOR);
        if superblock::MAGICNUM.bytes(&first) != b"XFSB" {
            return Err(format!("no signature at {start}"));
        }
        let sector_size = superblock::SECTSIZE.get(&first) as usize;
        let raw = image.read_or_zeros(start, sector_size.max(SMALLEST_SECTOR));
        Self::parse(raw, start).map_err(|field| {
            let name = field.name.to_ascii_lowercase();
            format!("the superblock's {name} cannot be {}", field.get(&first))
        })
    }

    /// The error is the first field that does not fit those before it.
    fn parse(raw: Vec<u8>, start: u64) -> Result<Self, Field> {
        use superblock::*;
        let within = |field: Field, allowed: RangeInclusive<u64>| {
            let value = field.get(&raw);
            allowed.contains(&value).then_some(value).ok_or(field)
        };
        let exactly = |field: Field, value: u64| within(field, value..=value);
        let number = VERSIONNUM.get(&raw) & version::NUMBER;
        if !(4..=5).contains(&number) {
            return Err(VERSIONNUM);
        }
        let is_v5 = number == 5;
        let block_log = within(BLOCKLOG, 9..=16)?;
        let block_size = exactly(BLOCKSIZE, 1 << block_log)?;
        let sector_size = exactly(SECTSIZE, 1 << within(SECTLOG, 9..=block_log)?)?;
        let inode_log = within(INODELOG, 8..=block_log.min(11))?;
        let inode_size = exactly(INODESIZE, 1 << inode_log)?;
        let index_bits = exactly(INOPBLOG, block_log - inode_log)?;
        exactly(INOPBLOCK, 1 << index_bits)?;
        let directory_log = within(DIRBLKLOG, 0..=u64::from(LARGEST_BLOCK.ilog2()) - block_log)?;

        let group_sizes = GROUP_SIZES.start() / block_size..=GROUP_SIZES.end() / block_size;
        let group_blocks = within(AGBLOCKS, group_sizes)?;
        let block_bits = exactly(AGBLKLOG, group_blocks.next_power_of_two().ilog2().into())?;
        let most_groups = (1 << 63) / (block_size << block_bits);
        let groups = within(AGCOUNT, 1..=most_groups)?;
        let in_last_group = (groups - 1) * group_blocks + 1..=groups * group_blocks;
        let blocks = within(DBLOCKS, in_last_group)?;

        let has_entry_types = if is_v5 {
            superblock_stamp::FEATURES_INCOMPAT.get(&raw) & incompat::FTYPE != 0
        } else {
            FEATURES2.get(&raw) & features2::FTYPE != 0
        };
        Ok(Self {
            root: NodeId(ROOTINO.get(&raw)),
            raw,
            start,
            model: Geometry::plain(0, block_size, 0..blocks),
            is_v5,
            block_size,
            sector_size,
            inode_size,
            directory_block_size: block_size << directory_log,
            groups,
            group_blocks,
            has_entry_types,
            block_bits: block_bits as u32,
            index_bits: index_bits as u32,
        })
    }

    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.raw)
    }

    /// A field that only version 5 has. It is 0 in version 4.
    pub fn get_v5(&self, field: Field) -> u64 {
        if self.is_v5 { self.get(field) } else { 0 }
    }

    pub fn ro_compat(&self, feature: u64) -> bool {
        self.get_v5(superblock_stamp::FEATURES_RO_COMPAT) & feature != 0
    }

    pub fn incompat(&self, feature: u64) -> bool {
        self.get_v5(superblock_stamp::FEATURES_INCOMPAT) & feature != 0
    }

    pub fn ignores_case(&self) -> bool {
        self.get(superblock::VERSIONNUM) & version::ASCII_CI != 0
    }

    pub fn is_secondary(&self) -> bool {
        self.start != 0
    }

    /// True in version 4, which has none.
    pub fn checksum_holds(&self) -> bool {
        !self.is_v5 || Structure::Superblock.checksum_holds(&self.raw)
    }

    /// The id that every block of metadata carries.
    pub fn metadata_uuid(&self) -> &[u8] {
        if self.incompat(incompat::META_UUID) {
            superblock_stamp::META_UUID.bytes(&self.raw)
        } else {
            superblock::UUID.bytes(&self.raw)
        }
    }

    /// Chooses between the lengths or offsets of the two versions.
    pub fn by_version(&self, v4: usize, v5: usize) -> usize {
        if self.is_v5 { v5 } else { v4 }
    }

    pub fn group_size(&self) -> u64 {
        self.group_blocks * self.block_size
    }

    /// The blocks of a group that exists.
    pub fn blocks_of(&self, group: u64) -> Range<u64> {
        let start = group * self.group_blocks;
        start..self.model.blocks.end.min(start + self.group_blocks)
    }

    pub fn header_span(&self, group: u64, sector: HeaderSector) -> Span {
        let start = group * self.group_size() + sector as u64 * self.sector_size;
        Span::new(start, self.sector_size)
    }

    /// The `count` blocks from block `first` of a group, if it has them past its headers.
    pub fn run_in_group(&self, group: u64, first: u64, count: u64) -> Option<Range<u64>> {
        let headers_end = self.header_span(0, HeaderSector::FreeList).end();
        if group >= self.groups || count == 0 || first < headers_end.div_ceil(self.block_size) {
            return None;
        }
        let blocks = self.blocks_of(group);
        let start = blocks.start.checked_add(first)?;
        let end = start.checked_add(count)?;
        (end <= blocks.end).then_some(start..end)
    }

    /// The `count` blocks that a pointer leads to. A run never leaves its group.
    pub fn run_at(&self, pointer: u64, count: u64) -> Option<Range<u64>> {
        let first = pointer & ((1 << self.block_bits) - 1);
        self.run_in_group(pointer >> self.block_bits, first, count)
    }

    pub fn block_at(&self, pointer: u64) -> Option<u64> {
        self.run_at(pointer, 1).map(|run| run.start)
    }

    pub fn block_span(&self, block: u64) -> Span {
        Span::new(self.model.offset_of(block), self.block_size)
    }

    /// Where the log is, if it is inside the volume.
    pub fn log_span(&self) -> Option<Span> {
        let count = self.get(superblock::LOGBLOCKS);
        let blocks = self.run_at(self.get(superblock::LOGSTART), count)?;
        Some(self.model.run_span(blocks))
    }

    /// All the numbers that a group's inodes can have.
    pub fn inodes_of(&self, group: u64) -> Range<u64> {
        let bits = self.block_bits + self.index_bits;
        group << bits..(group + 1) << bits
    }

    pub fn group_of_inode(&self, id: NodeId) -> u64 {
        id.0 >> (self.block_bits + self.index_bits)
    }

    pub fn inode_span(&self, id: NodeId) -> Option<Span> {
        let block = self.block_at(id.0 >> self.index_bits)?;
        let index = id.0 & ((1 << self.index_bits) - 1);
        let start = block * self.block_size + index * self.inode_size;
        Some(Span::new(start, self.inode_size))
    }

    /// The bytes of a run of inodes, if they all lie in one group.
    pub fn inodes_span(&self, ids: Range<u64>) -> Option<Span> {
        let last = NodeId(ids.end.checked_sub(1)?);
        let first = NodeId(ids.start);
        let span = Span::between(self.inode_span(first)?.start, self.inode_span(last)?.end());
        (self.group_of_inode(first) == self.group_of_inode(last)).then_some(span)
    }

    /// The number that an inode would have if it held the volume's byte at `offset`.
    pub fn inode_at(&self, offset: u64) -> NodeId {
        let first = self.inodes_of(offset / self.group_size()).start;
        NodeId(first + offset % self.group_size() / self.inode_size)
    }

    /// The inodes that hold the realtime bitmap, its summary, and the quotas.
    pub fn special_inodes(&self) -> [u64; 5] {
        // mkfs puts the first two after the root, and leaves them out of secondary superblocks.
        let after_root = |field: Field, distance| match field.pointer(&self.raw) {
            Some(id) => id,
            None if self.incompat(incompat::METADIR) => 0,
            None => self.root.0.saturating_add(distance),
        };
        [
            after_root(superblock::RBMINO, 1),
            after_root(superblock::RSUMINO, 2),
            self.get(superblock::UQUOTINO),
            self.get(superblock::GQUOTINO),
            self.get_v5(superblock_stamp::PQUOTINO),
        ]
    }

    /// The first field that shapes the volume and has another value in `other`.
    pub fn first_difference(&self, other: &Self) -> Option<Field> {
        use superblock::*;
        if (self.is_v5, self.has_entry_types) != (other.is_v5, other.has_entry_types) {
            return Some(VERSIONNUM);
        }
        let shaping = [
            BLOCKSIZE, DBLOCKS, UUID, LOGSTART, AGBLOCKS, AGCOUNT, LOGBLOCKS, SECTSIZE, INODESIZE,
            DIRBLKLOG,
        ];
        let differs = |field: &Field| field.bytes(&self.raw) != field.bytes(&other.raw);
        shaping.into_iter().find(differs)
    }
}
