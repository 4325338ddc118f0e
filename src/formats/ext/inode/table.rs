//! Reads inodes from the groups' tables, one at a time or many at once.
//!
//! See "Finding an Inode" in `inodes.rst`.

use super::bad_blocks::BadBlocks;
use super::orphans::Orphans;
use super::{decode_into, fields_end};
use crate::base::{Runs, Span};
use crate::formats::ext::checksum;
use crate::formats::ext::fields::inode;
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::groups::{Group, Groups};
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Node, NodeId, NodeKind, NodeState};
use std::ops::Range;
use std::sync::OnceLock;

/// How much of a table a scan reads at once.
const BYTES_PER_READ: u64 = 256 << 10;

/// The two lists that can change an inode's state. Each is read when it is first needed.
#[derive(Default)]
pub struct InodeLists {
    orphans: OnceLock<Orphans>,
    bad_blocks: OnceLock<BadBlocks>,
}

/// The inode tables of all groups, taken together.
#[derive(Clone, Copy)]
pub struct Inodes<'a> {
    pub groups: Groups<'a>,
    pub lists: &'a InodeLists,
}

impl<'a> Inodes<'a> {
    #[inline]
    pub fn geometry(&self) -> &'a ExtGeometry {
        self.groups.blocks.geometry
    }

    #[inline]
    fn image(&self) -> &'a Image {
        self.groups.blocks.image
    }

    /// Decodes the bytes of an inode that lie at offset `start`, in a table or anywhere else.
    pub fn parse(&self, id: NodeId, start: u64, raw: &[u8]) -> Node {
        let mut node = Node::default();
        self.parse_into(&mut node, id, start, raw);
        node
    }

    /// As [`Inodes::parse`], reusing the memory of `node`.
    #[inline]
    pub fn parse_into(&self, node: &mut Node, id: NodeId, start: u64, raw: &[u8]) {
        decode_into(self.geometry(), node, id, start, raw);
    }

    /// Reads an inode as its own bytes tell it, without [`Inodes::correct_state`].
    pub fn stored(&self, id: NodeId) -> Option<Node> {
        let (number, index) = self.geometry().locate_inode(id)?;
        let start = self.offset_of(self.groups.get(number)?, index);
        let raw = self
            .image()
            .read(start, self.geometry().inode_size as usize)?;
        Some(self.parse(id, start, &raw))
    }

    /// Reads an inode, with the state that the rest of the volume gives it.
    pub fn read(&self, id: NodeId) -> Option<Node> {
        let (number, index) = self.geometry().locate_inode(id)?;
        let mut node = self.stored(id)?;
        let written = self.groups.get(number)?.written_inodes(self.geometry());
        self.correct_state(&mut node, index < written);
        Some(node)
    }

    /// Whether the inode's checksum is right. It is true if the volume has none.
    pub fn checksum_holds(&self, node: &Node) -> bool {
        let seed = checksum::inode_seed(self.geometry(), node);
        seed.is_none_or(|seed| checksum::inode(seed, &node.raw).holds(&node.raw))
    }

    /// Whether these bytes are an inode of this volume, and not other data in an inode's place.
    pub fn is_convincing(&self, node: &Node) -> bool {
        node.kind != NodeKind::Unknown
            && fields_end(&node.raw) <= node.raw.len()
            && is_zeros(inode::FADDR.bytes(&node.raw))
            && self.checksum_holds(node)
    }

    /// The inodes that the kernel had yet to delete or truncate.
    pub fn orphans(&self) -> &'a Orphans {
        self.lists.orphans.get_or_init(|| Orphans::read(*self))
    }

    /// Whether the inode is among [`Inodes::orphans`].
    pub fn is_listed_orphan(&self, id: NodeId) -> bool {
        self.orphans().ids.contains(&id)
    }

    pub fn bad_blocks(&self) -> &'a BadBlocks {
        self.lists.bad_blocks.get_or_init(|| BadBlocks::read(*self))
    }

    /// The inodes that may ever have been written.
    ///
    /// Damaged descriptors can all name one table, so the total is held to what fits in the image.
    pub fn written_ranges(&self) -> Runs {
        let geometry = self.geometry();
        let image_len = self.image().len();
        let mut ranges = Runs::default();
        let mut inodes_left = image_len / geometry.inode_size;
        for group in self.groups.found() {
            let written = if group.is_sound() {
                group.written_inodes(geometry)
            } else {
                geometry.inodes_per_group
            };
            let in_image = image_len.saturating_sub(self.offset_of(group, 0)) / geometry.inode_size;
            let count = written.min(in_image).min(inodes_left);
            let first = geometry.inodes_of(group.number).start;
            ranges.insert(first..first + count);
            inodes_left -= count;
        }
        ranges
    }

    /// Visits, in ascending order, each inode in `ids` that can be read and is not blank.
    pub fn scan(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let geometry = self.geometry();
        let mut node = Node::default();
        let mut bytes = Vec::new();
        let mut next = ids.start;
        while next < ids.end {
            let Some((number, index)) = geometry.locate_inode(NodeId(next)) else {
                return;
            };
            let count = (ids.end - next)
                .min(geometry.inodes_per_group - index)
                .min(BYTES_PER_READ / geometry.inode_size);
            if let Some(group) = self.groups.get(number) {
                self.scan_batch(group, index..index + count, &mut bytes, &mut node, visit);
            }
            next += count;
        }
    }

    /// Scans part of a group's table with one read. `bytes` and `node` are memory to reuse.
    #[inline]
    fn scan_batch(
        &self,
        group: &Group,
        indices: Range<u64>,
        bytes: &mut Vec<u8>,
        node: &mut Node,
        visit: &mut dyn FnMut(&Node),
    ) {
        let geometry = self.geometry();
        let size = geometry.inode_size;
        let first_of_group = geometry.inodes_of(group.number).start;
        let table_start = self.offset_of(group, 0);
        let start = table_start + indices.start * size;
        let len = (indices.end - indices.start) * size;
        // A hole in a sparse image holds only zeros. Reserved inodes are visited even then.
        let are_ordinary = first_of_group + indices.start >= geometry.first_inode;
        if are_ordinary && self.image().next_data(start) >= start + len {
            return;
        }

        bytes.resize(len as usize, 0);
        let gaps = self.image().read_at(start, bytes);
        let written = group.written_inodes(geometry);
        for (index, raw) in indices.zip(bytes.chunks_exact(size as usize)) {
            let id = first_of_group + index;
            let span = Span::new(table_start + index * size, size);
            let is_blank = id >= geometry.first_inode
                && inode::MODE.get(raw) == 0
                && inode::LINKS_COUNT.get(raw) == 0;
            if is_blank || gaps.iter().any(|gap| gap.span.intersection(span).is_some()) {
                continue;
            }
            self.parse_into(node, NodeId(id), span.start, raw);
            self.correct_state(node, index < written);
            if node.state != NodeState::Blank {
                visit(node);
            }
        }
    }

    fn offset_of(&self, group: &Group, index: u64) -> u64 {
        let geometry = self.geometry();
        group.inode_table(geometry).start * geometry.block_size + index * geometry.inode_size
    }

    /// Corrects the state that an inode's own bytes give it.
    ///
    /// The part of a table that was never written holds whatever the disk held before, and a bad
    /// block may hold anything. An inode there is blank unless it is convincing. And a listed
    /// orphan only looks deleted: it still holds its blocks, and its `dtime` is not a time.
    #[inline]
    fn correct_state(&self, node: &mut Node, is_written: bool) {
        let id = node.id;
        let is_suspect = id.0 >= self.geometry().first_inode
            && (!is_written || self.bad_blocks().inodes.contains(id.0));
        if is_suspect && !self.is_convincing(node) {
            let raw = std::mem::take(&mut node.raw);
            *node = Node {
                id,
                span: node.span,
                raw,
                ..Node::default()
            };
        } else if node.state == NodeState::Deleted && self.is_listed_orphan(id) {
            node.state = NodeState::Reserved;
            node.times.deleted = None;
        }
    }
}
