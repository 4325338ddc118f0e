//! Where everything is, and how an inode reads.

use super::fields::{FIRST_PERMISSION, ID, INODE_LEN, TYPE_MASK, TYPES, inode};
use crate::base::Span;
use crate::formats::shared::sections::{self, Sections};
use crate::formats::shared::table::{Table, state_by_links};
use crate::model::{Geometry, Node, NodeId, NodeKind, Times};

pub const ROOT: NodeId = NodeId(1);
/// Counts above this are taken for noise. It keeps every offset far from overflowing.
pub const LARGEST_COUNT: u64 = 1 << 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub block_size: u64,
    pub inodes: u64,
    pub blocks: u64,
}

impl Shape {
    pub fn table(&self) -> Table {
        let (_, block_bitmap) = sections::bitmaps(1..self.inodes + 1, 1..self.blocks + 1);
        Table {
            start: block_bitmap.span.end(),
            record_len: INODE_LEN,
            ids: 1..self.inodes + 1,
        }
    }

    pub fn geometry(&self) -> Geometry {
        let table = self.table().span();
        Geometry::plain(
            table.start + table.len.next_multiple_of(self.block_size),
            self.block_size,
            1..self.blocks + 1,
        )
    }

    pub fn sections(&self) -> Sections {
        let (inode_bitmap, block_bitmap) =
            sections::bitmaps(1..self.inodes + 1, 1..self.blocks + 1);
        Sections {
            inode_bitmap,
            block_bitmap,
            blocks: self.geometry().run_span(1..self.blocks + 1),
        }
    }

    pub fn ids_per_block(&self) -> usize {
        self.block_size as usize / ID.width
    }

    /// The most that an inode's ids can reach.
    pub fn largest_file(&self) -> u64 {
        let per_block = self.ids_per_block();
        (inode::DIRECT.count
            + (inode::INDIRECT.count + inode::DOUBLE.count * per_block) * per_block) as u64
            * self.block_size
    }
}

/// The type that the mode states, if it states exactly one.
pub fn stated_kind(raw: &[u8]) -> NodeKind {
    TYPES
        .iter()
        .find(|(bit, _)| *bit == inode::MODE.get(raw) & TYPE_MASK)
        .map_or(NodeKind::Unknown, |(_, kind)| *kind)
}

/// Turns nine permission bits end for end, which converts them to or from POSIX's order.
pub fn mirrored(permissions: u16) -> u16 {
    permissions.reverse_bits() >> FIRST_PERMISSION
}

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
        permissions: Some(mirrored(inode::MODE.get(&raw) as u16 >> FIRST_PERMISSION)),
        owner: Some((inode::UID.get(&raw) as u32, inode::GID.get(&raw) as u32)),
        size,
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
