use super::BlockId;
use crate::base::Span;
use crate::record::Field;
use std::ops::Range;

/// Where a volume's blocks are, and how file data sits in them.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// The offset of the first block.
    pub origin: u64,
    /// Never 0, and small enough to allocate.
    pub block_size: u64,
    /// The block numbers that exist.
    pub blocks: Range<u64>,
    /// How many bytes of a file a block holds, from its start. Never 0.
    pub payload: u64,
    /// Where a data block names the next one, in formats that chain them.
    pub link: Option<Field>,
    /// How many blocks are allocated at a time, counted from block 0.
    pub cluster_blocks: u64,
    /// What the format calls a block.
    pub block_word: &'static str,
}

impl Geometry {
    /// Blocks that hold nothing but data.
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

    pub fn block_count(&self) -> u64 {
        self.blocks.end.saturating_sub(self.blocks.start)
    }

    /// The bytes of a block, if the volume has it. The image may still end before it.
    pub fn block_span(&self, block: BlockId) -> Option<Span> {
        self.blocks
            .contains(&block.0)
            .then(|| Span::new(self.offset_of(block.0), self.block_size))
    }

    /// The bytes of a run of blocks.
    pub fn run_span(&self, run: Range<u64>) -> Span {
        Span::between(self.offset_of(run.start), self.offset_of(run.end))
    }

    /// The parts of a run of blocks that hold file data: one span, or one a block where blocks have framing.
    pub fn payload_spans(&self, run: Range<u64>) -> impl Iterator<Item = Span> {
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
        self.origin.saturating_add(
            block
                .saturating_sub(self.blocks.start)
                .saturating_mul(self.block_size),
        )
    }

    pub fn block_at(&self, offset: u64) -> Option<BlockId> {
        let block = self
            .blocks
            .start
            .checked_add(offset.checked_sub(self.origin)? / self.block_size)?;
        self.blocks.contains(&block).then_some(BlockId(block))
    }

    /// The blocks that hold any byte of `span`.
    pub fn blocks_under(&self, span: Span) -> Range<u64> {
        let Some(inside) = span.intersection(self.run_span(self.blocks.clone())) else {
            return 0..0;
        };
        let (first, end) = (inside.start - self.origin, inside.end() - self.origin);
        self.blocks.start + first / self.block_size
            ..self.blocks.start + end.div_ceil(self.block_size)
    }

    /// The most file data that all blocks together could hold.
    pub fn capacity(&self) -> u64 {
        self.block_count().saturating_mul(self.payload)
    }
}
