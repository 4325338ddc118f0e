//! Converts between block numbers and offsets in a volume.

use super::BlockId;
use crate::base::Span;
use crate::record::Field;
use std::ops::Range;

/// Where a volume's blocks are, and how file data sits in them.
///
/// A block is whatever a file's pointers count: a block in ext, a cluster in FAT. Blocks keep the
/// numbers that their format gives them. FAT's first cluster is number 2, so its `blocks` start at
/// 2, and its `origin` is the offset of that cluster.
///
/// Some formats keep a link to the next block inside each block. Such a block has *framing*: its
/// `payload` is less than its `block_size`.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// The offset in the volume of the block whose number is `blocks.start`.
    pub origin: u64,
    /// The bytes from one block to the next. Never 0, and small enough to allocate.
    pub block_size: u64,
    /// The block numbers that exist.
    pub blocks: Range<u64>,
    /// How many bytes of a file a block holds, from its start. Never 0.
    pub payload: u64,
    /// Where a data block names the next one, in formats that chain them.
    pub link: Option<Field>,
    /// How many blocks are allocated at a time, counted from block 0.
    pub cluster_blocks: u64,
    /// What the format calls a block, for messages: "block", "cluster" or "page".
    pub block_word: &'static str,
}

impl Geometry {
    /// The usual geometry: blocks have no framing, and are allocated one at a time.
    pub fn plain(origin: u64, block_size: u64, blocks: Range<u64>) -> Self {
        Self {
            origin,
            block_size,
            blocks,
            payload: block_size,
            link: None,
            cluster_blocks: 1,
            block_word: "block",
        }
    }

    /// How many blocks the volume has.
    pub fn block_count(&self) -> u64 {
        self.blocks.end.saturating_sub(self.blocks.start)
    }

    /// The bytes of a block, if the volume has it. The image may still end before it.
    pub fn block_span(&self, block: BlockId) -> Option<Span> {
        self.blocks
            .contains(&block.0)
            .then(|| Span::new(self.offset_of(block.0), self.block_size))
    }

    /// The bytes of a run of blocks. It does not check that the volume has them.
    pub fn run_span(&self, run: Range<u64>) -> Span {
        Span::between(self.offset_of(run.start), self.offset_of(run.end))
    }

    /// The parts of a run of blocks that hold file data: one span, or one a block where blocks have
    /// framing.
    pub fn payload_spans(&self, run: Range<u64>) -> impl Iterator<Item = Span> {
        // One of the two is always empty. Chaining them gives both cases one iterator type.
        let (whole, framed) = if self.payload == self.block_size {
            (Some(self.run_span(run)), 0..0)
        } else {
            (None, run)
        };
        whole
            .into_iter()
            .chain(framed.map(|block| Span::new(self.offset_of(block), self.payload)))
    }

    /// Where a block would start. Saturates for a number that the volume lacks.
    #[inline]
    pub fn offset_of(&self, block: u64) -> u64 {
        let index = block.saturating_sub(self.blocks.start);
        let distance = index.saturating_mul(self.block_size);
        self.origin.saturating_add(distance)
    }

    /// The block that holds the byte at `offset`, if one does.
    pub fn block_at(&self, offset: u64) -> Option<BlockId> {
        let index = offset.checked_sub(self.origin)? / self.block_size;
        let block = self.blocks.start.checked_add(index)?;
        self.blocks.contains(&block).then_some(BlockId(block))
    }

    /// The blocks that hold any byte of `span`.
    pub fn blocks_under(&self, span: Span) -> Range<u64> {
        let Some(inside) = span.intersection(self.run_span(self.blocks.clone())) else {
            return 0..0;
        };
        let first_index = (inside.start - self.origin) / self.block_size;
        let end_index = (inside.end() - self.origin).div_ceil(self.block_size);
        self.blocks.start + first_index..self.blocks.start + end_index
    }

    /// The most file data that all blocks together could hold.
    pub fn capacity(&self) -> u64 {
        self.block_count().saturating_mul(self.payload)
    }
}
