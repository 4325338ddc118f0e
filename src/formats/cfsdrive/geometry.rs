//! Where the parts of a cfsdrive volume are, and how an inode reads as a node.

use super::fields::{FIRST_PERMISSION, ID, INODE_LEN, TYPE_MASK, TYPES, inode};
use crate::base::Span;
use crate::formats::shared::sections::{self, Sections};
use crate::formats::shared::table::{InodeTable, state_by_links};
use crate::model::{Geometry, Node, NodeId, NodeKind, Times};

pub const ROOT: NodeId = NodeId(1);
/// Counts above this are taken for noise. It keeps every offset far from overflowing.
pub const LARGEST_COUNT: u64 = 1 << 40;

/// The numbers from which the place of everything else follows. Inodes and blocks count from 1,
/// which is our choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CfsDriveGeometry {
    pub block_size: u64,
    pub inodes: u64,
    pub blocks: u64,
}

impl CfsDriveGeometry {
    pub fn table(&self) -> InodeTable {
        let (_, block_bitmap) = sections::bitmaps(1..self.inodes + 1, 1..self.blocks + 1);
        InodeTable {
            start: block_bitmap.span.end(),
            record_len: INODE_LEN,
            ids: 1..self.inodes + 1,
        }
    }

    /// The blocks as the format-independent code sees them. The table is padded to whole blocks.
    pub fn block_geometry(&self) -> Geometry {
        let table = self.table().span();
        let origin = table.start + table.len.next_multiple_of(self.block_size);
        Geometry::plain(origin, self.block_size, 1..self.blocks + 1)
    }

    pub fn sections(&self) -> Sections {
        let (inode_bitmap, block_bitmap) =
            sections::bitmaps(1..self.inodes + 1, 1..self.blocks + 1);
        Sections {
            inode_bitmap,
            block_bitmap,
            blocks: self.block_geometry().run_span(1..self.blocks + 1),
        }
    }

    pub fn ids_per_block(&self) -> usize {
        self.block_size as usize / ID.width
    }

    /// The most bytes that an inode's ids can reach.
    pub fn largest_file(&self) -> u64 {
        let per_block = self.ids_per_block();
        let indirect_blocks = inode::INDIRECT.count + inode::DOUBLE.count * per_block;
        let data_blocks = inode::DIRECT.count + indirect_blocks * per_block;
        data_blocks as u64 * self.block_size
    }
}

/// The type that the mode states, if it states exactly one.
pub fn stated_kind(raw: &[u8]) -> NodeKind {
    let type_bits = inode::MODE.get(raw) & TYPE_MASK;
    let known = TYPES.iter().find(|(bit, _)| *bit == type_bits);
    known.map_or(NodeKind::Unknown, |(_, kind)| *kind)
}

/// Reverses nine permission bits, which converts them to or from POSIX's order.
pub fn reverse_permissions(permissions: u16) -> u16 {
    permissions.reverse_bits() >> (u16::BITS - 9)
}

/// The node whose record is `raw`, which lies at `span`. Its name and parent are made up.
pub fn parse_node(id: NodeId, span: Span, raw: Vec<u8>) -> Node {
    let size = inode::SIZE.get(&raw);
    Node {
        id,
        span,
        state: state_by_links(&raw, inode::REFERENCES.get(&raw)),
        // No directory format exists, so a directory's data can only be given as bytes.
        kind: match stated_kind(&raw) {
            NodeKind::Directory if id != ROOT && size > 0 => NodeKind::File,
            kind => kind,
        },
        permissions: Some(reverse_permissions(
            inode::MODE.get(&raw) as u16 >> FIRST_PERMISSION,
        )),
        owner: Some((inode::UID.get(&raw) as u32, inode::GID.get(&raw) as u32)),
        size,
        stream_count: 0,
        links: Some(inode::REFERENCES.get(&raw) as u32),
        times: Times {
            created: Some(inode::CREATED.time(&raw)),
            accessed: Some(inode::ACCESSED.time(&raw)),
            modified: Some(inode::MODIFIED.time(&raw)),
            ..Times::default()
        },
        name: Some(format!("inode-{id}").into_bytes()),
        parent: (id != ROOT).then_some(ROOT),
        device: None,
        raw,
    }
}
