//! What the walks over an extent tree and over a block map have in common.
//!
//! A walk moves through a file from its first logical block to its last, and tells a [`Mapper`]
//! what each run of blocks is: data, a hole, or lost to damage. It never moves back, so damaged
//! pointers cannot map a part of the file twice.

use super::{block_map, extent_tree};
use crate::base::Span;
use crate::formats::ext::blocks::Blocks;
use crate::formats::ext::fields::inode_flag;
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::has_flag;
use crate::model::{Content, Mapper, Node, Problem, Report, Role};

/// Gives a block of pointers: from the volume, or as the journal remembers it.
pub type ReadBlock<'a> = &'a dyn Fn(u64) -> Option<Vec<u8>>;

/// A file may have this many pieces for each block of the image, within the two bounds below.
///
/// A piece is an extent, a run of data pointers, or a pointer to more of them. In a sound file
/// each piece has a block of its own, so only damage comes near. Past the limit the rest of the
/// file is lost, which bounds the time and memory that one inode can take.
const PIECES_PER_BLOCK: u64 = 4;
const MIN_PIECE_LIMIT: u64 = 1 << 16;
const MAX_PIECE_LIMIT: u64 = 1 << 21;

/// What a walk found, beyond what it told the mapper.
#[derive(Clone, Copy, Default)]
pub struct WalkOutcome {
    /// The logical block after the last one that holds written data.
    pub written_end: u64,
    /// How many blocks a file with this kind of pointers can have.
    pub addressable_blocks: u64,
    /// Whether any pointer was damaged, which explains a wrong size or count of blocks.
    pub is_broken: bool,
}

/// Follows an inode's extent tree or block map.
pub fn walk_pointers(
    blocks: Blocks,
    node: &Node,
    read: ReadBlock,
    mapper: &mut Mapper,
) -> WalkOutcome {
    let piece_limit = blocks.in_image() * PIECES_PER_BLOCK;
    let mut walk = PointerWalk {
        geometry: blocks.geometry,
        node,
        mapper,
        position: 0,
        read,
        pieces_left: piece_limit.clamp(MIN_PIECE_LIMIT, MAX_PIECE_LIMIT),
        outcome: WalkOutcome::default(),
    };
    let addressable_blocks = if has_flag(node, inode_flag::EXTENTS) {
        extent_tree::map(&mut walk)
    } else {
        block_map::map(&mut walk)
    };
    WalkOutcome {
        addressable_blocks,
        ..walk.outcome
    }
}

/// The blocks that an inode's pointers lead to, with none of the checks on the inode.
///
/// Those checks need the lists of orphans and of bad blocks, so the lists are read with this.
pub fn map_pointers_only(blocks: Blocks, node: &Node) -> Content {
    let mut content = Content::default();
    let mut report = Report::muted();
    let mut mapper = Mapper::new(&blocks.geometry.model, node, &mut content, &mut report);
    walk_pointers(blocks, node, &|block| blocks.read(block), &mut mapper);
    content
}

/// A walk in progress. Wherever a method takes a `pointer`, that is the span to blame for damage.
pub struct PointerWalk<'a, 'm> {
    pub geometry: &'a ExtGeometry,
    pub node: &'a Node,
    pub mapper: &'a mut Mapper<'m>,
    /// The first logical block that is not mapped yet.
    pub position: u64,
    read: ReadBlock<'a>,
    pieces_left: u64,
    outcome: WalkOutcome,
}

impl PointerWalk<'_, '_> {
    /// Reads a block of pointers, and returns its bytes and its offset. If the block is out of
    /// range, unreadable, or was entered before, this reports it and returns `None`.
    pub fn enter(&mut self, block: u64, pointer: Span) -> Option<(Vec<u8>, u64)> {
        let Some(start) = self.mapper.structure(block, Role::Pointers, pointer) else {
            self.outcome.is_broken = true;
            return None;
        };
        let Some(bytes) = (self.read)(block) else {
            self.mapper.unreadable(block);
            self.outcome.is_broken = true;
            return None;
        };
        Some((bytes, start))
    }

    /// Maps the next `len` logical blocks to data that starts at `block`.
    #[inline]
    pub fn data(&mut self, block: u64, len: u64, pointer: Span) {
        self.mapper.data(block, len, pointer);
        self.position += len;
        self.outcome.written_end = self.position;
        self.outcome.is_broken |= block + len > self.geometry.blocks;
    }

    /// As [`PointerWalk::data`], for blocks that are allocated and read as zeros.
    pub fn unwritten(&mut self, block: u64, len: u64, pointer: Span) {
        self.mapper.unwritten(block, len, pointer);
        self.position += len;
    }

    /// Maps whatever is left before the logical block `end` as a hole.
    #[inline]
    pub fn hole_until(&mut self, end: u64) {
        if end > self.position {
            self.mapper.hole(end - self.position);
            self.position = end;
        }
    }

    /// Maps whatever is left before the logical block `end` as lost.
    pub fn lost_until(&mut self, end: u64) {
        let len = end.saturating_sub(self.position);
        self.mapper.lost(len, "the pointers to them are damaged");
        self.position += len;
    }

    /// Counts a piece, and returns whether it is within the limit. The first that is not is
    /// reported.
    #[inline]
    pub fn count_piece(&mut self, pointer: Span) -> bool {
        if self.pieces_left == 1 {
            self.report_damage(pointer, "it is in more pieces than the limit");
        }
        self.pieces_left = self.pieces_left.saturating_sub(1);
        self.pieces_left > 0
    }

    /// Reports pointers that cannot be followed.
    pub fn report_damage(&mut self, span: Span, fault: &'static str) {
        self.mapper
            .break_off(Problem::PointersInvalid, span, || fault.into());
        self.mapper.doubt("its pointers are damaged");
        self.outcome.is_broken = true;
    }
}
