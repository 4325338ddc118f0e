//! Where the parts of a cfs2 volume are, and how an inode reads as a node.

use super::fields::{BLOCK_SIZE, INODE_LEN, data_block, device, inode};
use crate::base::Span;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::sections::{self, Sections};
use crate::formats::shared::table::{InodeTable, state_by_links};
use crate::image::Image;
use crate::model::{Geometry, Node, NodeId, NodeKind, Times};
use crate::record::{Field, Order};

pub const ROOT: NodeId = NodeId(0);
/// The layouts are the two byte orders. We write this one unless asked for the other.
pub const LITTLE_ENDIAN: &str = "spec";
pub const BIG_ENDIAN: &str = "big-endian";
/// Counts above this are taken for noise. It keeps every offset far from overflowing.
pub const LARGEST_COUNT: u64 = 1 << 40;

/// The numbers from which the place of everything else follows. Inodes and blocks count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cfs2Geometry {
    pub order: Order,
    pub inodes: u64,
    pub blocks: u64,
}

/// The byte order that a layout's name stands for.
pub fn order_of(layout: &str) -> Order {
    if layout == BIG_ENDIAN {
        Order::Big
    } else {
        Order::Little
    }
}

impl Cfs2Geometry {
    pub fn layout(&self) -> &'static str {
        if self.order == Order::Big {
            BIG_ENDIAN
        } else {
            LITTLE_ENDIAN
        }
    }

    /// A field in this volume's byte order.
    pub fn field(&self, field: Field) -> Field {
        field.ordered(self.order)
    }

    pub fn table(&self) -> InodeTable {
        let (_, block_bitmap) = sections::bitmaps(0..self.inodes, 0..self.blocks);
        InodeTable {
            start: block_bitmap.span.end(),
            record_len: INODE_LEN,
            ids: 0..self.inodes,
        }
    }

    /// The blocks as the format-independent code sees them: each ends in a link to the next.
    pub fn block_geometry(&self) -> Geometry {
        let origin = self.table().span().end().next_multiple_of(SECTOR);
        Geometry {
            payload: data_block::NEXT.offset as u64,
            link: Some(self.field(data_block::NEXT)),
            ..Geometry::plain(origin, BLOCK_SIZE, 0..self.blocks)
        }
    }

    pub fn sections(&self) -> Sections {
        let (inode_bitmap, block_bitmap) = sections::bitmaps(0..self.inodes, 0..self.blocks);
        Sections {
            inode_bitmap,
            block_bitmap,
            blocks: self.block_geometry().run_span(0..self.blocks),
        }
    }

    /// Reads an inode in any state. `None` if the volume lacks it, or it cannot be read.
    pub fn read_node(&self, image: &Image, id: NodeId) -> Option<Node> {
        let (span, raw) = self.table().read(image, id)?;
        Some(self.parse_node(id, span, raw))
    }

    /// The node whose record is `raw`, which lies at `span`.
    pub fn parse_node(&self, id: NodeId, span: Span, raw: Vec<u8>) -> Node {
        let get = |field| self.field(field).get(&raw);
        let time = |field| Some(self.field(field).time(&raw));
        let typed = Node::default().with_mode(get(inode::MODE));
        let is_device = matches!(typed.kind, NodeKind::CharDevice | NodeKind::BlockDevice);
        Node {
            id,
            span,
            state: state_by_links(&raw, get(inode::NLINK)),
            owner: Some((get(inode::UID) as u32, get(inode::GID) as u32)),
            size: get(inode::SIZE),
            links: Some(get(inode::NLINK) as u32),
            times: Times {
                created: time(inode::CTIME),
                accessed: time(inode::ATIME),
                modified: time(inode::MTIME),
                ..Times::default()
            },
            device: is_device.then(|| (get(device::MAJOR) as u32, get(device::MINOR) as u32)),
            raw,
            ..typed
        }
    }

    /// The node's first block. Block 0 is always the root's, whatever its inode says, so in any
    /// other inode 0 means none.
    pub fn first_block(&self, node: &Node) -> Option<u64> {
        if node.id == ROOT {
            Some(0)
        } else {
            self.field(inode::DBLOCK).pointer(&node.raw)
        }
    }
}
