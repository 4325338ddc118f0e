//! Where the parts of a SimpleFS volume are, and how an entry reads as a node.

use super::fields::{NEXT_BLOCK, entry};
use crate::base::Span;
use crate::formats::shared::bitmap::Bitmap;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, NodeState, Times};
use crate::record::Field;

/// Entry 0 is the root directory, so 0 can mean "none" in the links between entries.
pub const ROOT: NodeId = NodeId(0);
/// The layout of today's driver. The layouts are named for the length of an entry.
pub const WIDE: &str = "128";
/// The layout before September 2023. Its entries fill only half of each block.
pub const NARROW: &str = "64";
pub const ENTRIES_PER_BLOCK: u64 = 8;
/// The block size that `mkfs` uses, and that inference tries first.
pub const USUAL_BLOCK_SIZE: u64 = 1024;
/// The entries follow the header's block and the bitmap's.
const FIRST_ENTRY_BLOCK: u64 = 2;

/// The numbers from which the place of everything else follows.
///
/// They may come from a damaged header, so check [`Self::is_possible`] before using them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SimpleFsGeometry {
    /// [`WIDE`] or [`NARROW`].
    pub layout: &'static str,
    pub block_size: u64,
    /// How many blocks there are, from the header's on.
    pub blocks: u64,
    /// How many of them hold entries.
    pub entry_blocks: u64,
}

impl SimpleFsGeometry {
    /// The geometry that the original formatter gives.
    pub fn usual(layout: &'static str, block_size: u64, blocks: u64) -> Self {
        let blocks_per_entry_block = if layout == NARROW { 16 } else { 8 };
        Self {
            layout,
            block_size,
            blocks,
            entry_blocks: blocks / blocks_per_entry_block,
        }
    }

    /// Whether the two counts are in the proportion that the original formatter gives them.
    pub fn is_usual(&self) -> bool {
        *self == Self::usual(self.layout, self.block_size, self.blocks)
    }

    pub fn entry_len(&self) -> u64 {
        if self.layout == NARROW { 64 } else { 128 }
    }

    /// Whether a block has room for its entries, and the volume for its entry blocks.
    pub fn is_possible(&self) -> bool {
        self.block_size >= ENTRIES_PER_BLOCK * self.entry_len()
            && self.block_size.is_multiple_of(self.entry_len())
            && self.entry_blocks > 0
            && self.reserved_block() < self.blocks
    }

    /// How many entries there are, leaving out any that a 16-bit link cannot name.
    pub fn entry_count(&self) -> u64 {
        (self.entry_blocks * ENTRIES_PER_BLOCK).min(entry::NEXT.max() + 1)
    }

    /// The block after the entries, which the formatter allocates and nothing uses.
    pub fn reserved_block(&self) -> u64 {
        FIRST_ENTRY_BLOCK + self.entry_blocks
    }

    /// The bytes of all entry blocks.
    pub fn table_span(&self) -> Span {
        self.block_geometry()
            .run_span(FIRST_ENTRY_BLOCK..self.reserved_block())
    }

    /// The blocks as the format-independent code sees them: each ends in a link to the next.
    pub fn block_geometry(&self) -> Geometry {
        let payload = self.block_size - NEXT_BLOCK.width as u64;
        Geometry {
            payload,
            link: Some(NEXT_BLOCK.shifted(payload as usize)),
            ..Geometry::plain(0, self.block_size, 0..self.blocks)
        }
    }

    /// The block bitmap. It has one block, even if that is too few bits for the volume.
    pub fn bitmap(&self) -> Bitmap {
        Bitmap {
            span: Span::new(self.block_size, self.block_size),
            numbers: 0..self.blocks.min(self.block_size * 8),
        }
    }

    /// The name, cut to what an entry of this layout has room for.
    pub fn name_field(&self) -> Field {
        entry::NAME.sized(self.entry_len() as usize - entry::NAME.offset)
    }

    /// The bytes of an entry, if the volume has it.
    pub fn entry_span(&self, id: NodeId) -> Option<Span> {
        if id.0 >= self.entry_count() {
            return None;
        }
        let block = FIRST_ENTRY_BLOCK + id.0 / ENTRIES_PER_BLOCK;
        // This is the driver's own sum. It puts 64-byte entries in alternate halves of the blocks.
        let within_block = id.0 * self.entry_len() % self.block_size;
        Some(Span::new(
            block * self.block_size + within_block,
            self.entry_len(),
        ))
    }

    /// The entry that holds the byte at `offset`.
    pub fn entry_at(&self, offset: u64) -> Option<NodeId> {
        let entry_block = (offset / self.block_size).checked_sub(FIRST_ENTRY_BLOCK)?;
        let first = entry_block * ENTRIES_PER_BLOCK;
        let mut ids = (first..first + ENTRIES_PER_BLOCK).map(NodeId);
        ids.find(|&id| {
            self.entry_span(id)
                .is_some_and(|span| span.contains(offset))
        })
    }

    /// Reads an entry in any state. `None` if the volume lacks it, or it cannot be read.
    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        let span = self.entry_span(id)?;
        let raw = image.read(span.start, span.len as usize)?;
        let typed = state_and_type(&raw);
        Some(Node {
            id,
            span,
            owner: Some((entry::UID.get(&raw) as u32, entry::GID.get(&raw) as u32)),
            size: entry::SIZE.get(&raw),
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

/// A node that has only the state, kind and permissions of the entry `raw`.
fn state_and_type(raw: &[u8]) -> Node {
    let mode = entry::MODE.get(raw);
    if mode != 0 {
        return Node {
            state: NodeState::Live,
            ..Node::default().with_mode(mode)
        };
    }
    if is_zeros(&raw[entry::SIZE.offset..]) {
        return Node {
            state: NodeState::Blank,
            ..Node::default()
        };
    }
    // Deleting wipes the mode, and the type with it. But only a file has a size.
    let has_size = entry::SIZE.get(raw) > 0;
    Node {
        state: NodeState::Deleted,
        kind: if has_size {
            NodeKind::File
        } else {
            NodeKind::Unknown
        },
        ..Node::default()
    }
}
