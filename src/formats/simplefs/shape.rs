//! Where everything is, and how an entry reads.

use super::fields::{NEXT_BLOCK, entry};
use crate::base::{Runs, Span};
use crate::formats::shared::bitmap::Bitmap;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, NodeState, Times};
use crate::record::Field;

pub const ROOT: NodeId = NodeId(0);
/// The layouts are named for the length of an entry.
pub const WIDE: &str = "128";
pub const NARROW: &str = "64";
pub const ENTRIES_PER_BLOCK: u64 = 8;
pub const USUAL_BLOCK_SIZE: u64 = 1024;
const FIRST_ENTRY_BLOCK: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub layout: &'static str,
    pub block_size: u64,
    pub blocks: u64,
    pub entry_blocks: u64,
}

impl Shape {
    /// The shape that the original formatter gives.
    pub fn usual(layout: &'static str, block_size: u64, blocks: u64) -> Self {
        Self {
            layout,
            block_size,
            blocks,
            entry_blocks: blocks / if layout == NARROW { 16 } else { 8 },
        }
    }

    pub fn entry_len(&self) -> u64 {
        if self.layout == NARROW { 64 } else { 128 }
    }

    pub fn is_possible(&self) -> bool {
        self.block_size >= ENTRIES_PER_BLOCK * self.entry_len()
            && self.block_size.is_multiple_of(self.entry_len())
            && self.entry_blocks > 0
            && self.reserved_block() < self.blocks
    }

    pub fn entries(&self) -> u64 {
        (self.entry_blocks * ENTRIES_PER_BLOCK).min(entry::NEXT.max() + 1)
    }

    /// The block after the entries, which the formatter marks and nothing uses.
    pub fn reserved_block(&self) -> u64 {
        FIRST_ENTRY_BLOCK + self.entry_blocks
    }

    /// The older driver frees nothing. And where the drive's size is no round number, the formatter marks one more
    /// block after the reserved one. On a drive of a round size, data in that block is a lost file's.
    pub fn harmless_leaks(&self, image: &Image) -> Runs {
        let next = self.reserved_block() + 1;
        if self.layout == NARROW {
            return Runs::of(next..self.blocks);
        }
        let is_round =
            self.blocks.is_multiple_of(16) && image.len() == self.blocks * self.block_size;
        let bytes = image.read_or_zeros(self.geometry().offset_of(next), self.block_size as usize);
        let holds_data = bytes.iter().any(|&byte| byte != 0);
        if is_round && holds_data {
            Runs::default()
        } else {
            Runs::of(next..next + 1)
        }
    }

    pub fn table_span(&self) -> Span {
        self.geometry()
            .run_span(FIRST_ENTRY_BLOCK..self.reserved_block())
    }

    pub fn geometry(&self) -> Geometry {
        let payload = self.block_size - NEXT_BLOCK.width as u64;
        Geometry {
            payload,
            link: Some(NEXT_BLOCK.shifted(payload as usize)),
            ..Geometry::plain(0, self.block_size, 0..self.blocks)
        }
    }

    pub fn bitmap(&self) -> Bitmap {
        Bitmap {
            span: Span::new(self.block_size, self.block_size),
            numbers: 0..self.blocks.min(self.block_size * 8),
        }
    }

    pub fn name_field(&self) -> Field {
        entry::NAME.sized(self.entry_len() as usize - entry::NAME.offset)
    }

    pub fn entry_span(&self, id: NodeId) -> Option<Span> {
        let block = FIRST_ENTRY_BLOCK + id.0 / ENTRIES_PER_BLOCK;
        (id.0 < self.entries()).then(|| {
            Span::new(
                block * self.block_size + id.0 * self.entry_len() % self.block_size,
                self.entry_len(),
            )
        })
    }

    pub fn entry_at(&self, offset: u64) -> Option<NodeId> {
        let first = (offset / self.block_size).checked_sub(FIRST_ENTRY_BLOCK)? * ENTRIES_PER_BLOCK;
        (first..first + ENTRIES_PER_BLOCK).map(NodeId).find(|&id| {
            self.entry_span(id)
                .is_some_and(|span| span.contains(offset))
        })
    }

    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        let span = self.entry_span(id)?;
        let raw = image.read(span.start, span.len as usize)?;
        let (mode, size) = (entry::MODE.get(&raw), entry::SIZE.get(&raw));
        let (state, typed) = match mode {
            0 if is_zeros(&raw[entry::SIZE.offset..]) => (NodeState::Blank, Node::default()),
            // Deleting wipes the type. Only a file has a size.
            0 => (
                NodeState::Deleted,
                Node {
                    kind: if size > 0 {
                        NodeKind::File
                    } else {
                        NodeKind::Unknown
                    },
                    ..Node::default()
                },
            ),
            _ => (NodeState::Live, Node::default().with_mode(mode)),
        };
        Some(Node {
            id,
            span,
            state,
            owner: Some((entry::UID.get(&raw) as u32, entry::GID.get(&raw) as u32)),
            size,
            times: Times {
                created: Some(entry::CREATED.time(&raw)),
                modified: Some(entry::MODIFIED.time(&raw)),
                ..Times::default()
            },
            name: Some(self.name_field().text(&raw).to_vec()),
            parent: (id != ROOT).then(|| NodeId(entry::PARENT.get(&raw))),
            raw,
            ..typed
        })
    }
}
