//! Maps an inode to its content: where the file's bytes are, and which blocks it holds.
//!
//! The 60 bytes of an inode's `block` field hold the root of an extent tree, a block map, or the
//! content itself. See "The Contents of inode.i_block" in `ifork.rst`.

mod block_map;
mod checks;
mod extent_tree;
mod symlink;
mod walk;

pub use block_map::parse_stray_indirect_block;
pub use walk::{ReadBlock, map_pointers_only};

use super::attributes::{self, AttributeBlockCache, AttributeChecker};
use super::blocks::Blocks;
use super::fields::{
    self, EXTENT_MAGIC, LOGICAL_BLOCKS, extent_header, incompat, inode, inode_flag, special_inode,
};
use super::geometry::ExtGeometry;
use super::inode::{Inodes, attribute_block, has_flag};
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::model::{Content, Mapper, Node, NodeKind, NodeState, OldNode, Problem, Report, Role};
use walk::{WalkOutcome, walk_pointers};

/// Bounds the memory for files that were deleted while open: their extents and runs in all.
const MAX_PIECES_HELD_OPEN: usize = 1 << 21;

/// What an inode keeps in its `block` field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// It has no content, as a device or an unused inode has none.
    Nothing,
    /// The target of a short symbolic link.
    Target,
    /// The start of the content. The attribute `system.data` has the rest.
    Inline,
    /// A block map, or the root of an extent tree.
    Pointers,
}

impl Storage {
    #[inline]
    pub fn of(node: &Node) -> Self {
        use NodeKind::*;
        // The list of bad blocks has pointers, though it has no type.
        let is_unused_reserved =
            node.state == NodeState::Reserved && node.id != special_inode::BAD_BLOCKS;
        match node.kind {
            _ if node.state == NodeState::Blank => Self::Nothing,
            CharDevice | BlockDevice | Fifo | Socket => Self::Nothing,
            Unknown if is_unused_reserved => Self::Nothing,
            _ if has_flag(node, inode_flag::INLINE_DATA) => Self::Inline,
            Symlink if fits_in_inode(node) && !has_extent_tree(node) => Self::Target,
            _ => Self::Pointers,
        }
    }
}

/// Whether a link's target is short enough for the `block` field.
fn fits_in_inode(link: &Node) -> bool {
    link.size < inode::BLOCK.width as u64
}

fn has_extent_tree(node: &Node) -> bool {
    has_flag(node, inode_flag::EXTENTS)
        && extent_header::MAGIC.get(inode::BLOCK.bytes(&node.raw)) == EXTENT_MAGIC
}

/// Maps files, and makes the checks that need no more than one file's inode and blocks.
#[derive(Clone, Copy)]
pub struct Files<'a> {
    pub inodes: Inodes<'a>,
    pub attribute_blocks: &'a AttributeBlockCache,
}

impl<'a> Files<'a> {
    #[inline]
    fn blocks(&self) -> Blocks<'a> {
        self.inodes.groups.blocks
    }

    #[inline]
    fn geometry(&self) -> &'a ExtGeometry {
        self.inodes.geometry()
    }

    #[inline]
    pub fn attribute_checker(&self) -> AttributeChecker<'a> {
        AttributeChecker {
            inodes: self.inodes,
            cache: self.attribute_blocks,
        }
    }

    /// Maps a node without reporting what is wrong with it.
    pub fn content_of(&self, node: &Node) -> Content {
        let mut content = Content::default();
        self.map(node, &mut content, &mut Report::muted());
        content
    }

    /// Replaces `content` with the node's, and reports what is wrong with the node.
    ///
    /// Damage casts doubt on `content` too, since findings are not kept for deleted inodes.
    pub fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.map_with(node, &|block| self.blocks().read(block), content, report);
    }

    /// As [`Files::map`], with blocks of pointers coming from `read`.
    pub fn map_with(
        &self,
        node: &Node,
        read: ReadBlock,
        content: &mut Content,
        report: &mut Report,
    ) {
        if node.state == NodeState::Blank {
            content.clear();
            return;
        }
        let geometry = self.geometry();
        let walk = self.map_storage(node, read, content, report);
        let attribute_block = attribute_block(geometry, node);
        if (1..geometry.blocks).contains(&attribute_block) {
            content.hold(attribute_block..attribute_block + 1, Role::Attributes);
        }

        checks::check_checksum(self.inodes, node, content, report);
        // Even with no report to fill, the count of blocks needs the size of values that lie in
        // inodes of their own.
        let mut value_clusters = 0;
        if !report.is_muted() || geometry.incompat(incompat::EA_INODE) {
            value_clusters = self
                .attribute_checker()
                .check(node, attribute_block, report);
        }
        // These two point at blocks that belong to the format's structures.
        let is_special = matches!(node.id, special_inode::RESIZE | special_inode::BAD_BLOCKS);
        if !walk.is_broken && !is_special {
            checks::check_block_count(geometry, node, value_clusters, content, report);
        }
        if !report.is_muted() && node.state == NodeState::Live {
            checks::check_fields(self.inodes, node, report);
            if node.kind == NodeKind::Symlink && !walk.is_broken {
                symlink::check(self.blocks(), node, content, report);
            }
        }
        checks::doubt_undecoded_content(geometry, node, content, report);
    }

    /// Casts doubt on a deleted file if deleting, or the disk, seems to have left nothing of it.
    pub fn doubt_remains(&self, node: &Node, content: &mut Content) {
        let Some(first) = content.extents.iter().find_map(|extent| extent.source()) else {
            if node.kind.has_data() || node.is_directory() {
                let everything = Span::new(0, content.len());
                content.lose(&[everything], "deleting cleared the pointers to them");
                content.cast_doubt("deleting emptied its inode");
            }
            return;
        };
        let len = first.len.min(self.geometry().block_size);
        if is_zeros(&self.blocks().image.read_or_zeros(first.start, len as usize)) {
            content.cast_doubt("it starts with zeros, so its blocks may have been discarded");
        }
    }

    /// The files that were deleted while they were open, and so are still whole.
    pub fn held_open(&self) -> Vec<OldNode> {
        let mut files = Vec::new();
        let mut pieces = 0;
        for node in self
            .inodes
            .orphans()
            .ids
            .iter()
            .filter_map(|&id| self.inodes.read(id))
        {
            // An orphan that is still live waits to be truncated, not deleted.
            if node.state != NodeState::Reserved || node.kind != NodeKind::File || node.size == 0 {
                continue;
            }
            let content = self.content_of(&node);
            pieces += content.extents.len() + content.block_runs.len();
            if pieces > MAX_PIECES_HELD_OPEN {
                break;
            }
            files.push(OldNode {
                node,
                content,
                place: None,
                old_directory: None,
                reallocated: Default::default(),
                source: "deleted while open".into(),
            });
        }
        files
    }

    /// Maps what the inode's `block` field holds or leads to.
    fn map_storage(
        &self,
        node: &Node,
        read: ReadBlock,
        content: &mut Content,
        report: &mut Report,
    ) -> WalkOutcome {
        let geometry = self.geometry();
        let largest_size = LOGICAL_BLOCKS * geometry.block_size;
        let mut mapper = Mapper::new(&geometry.model, node, content, report);
        let mut walk = WalkOutcome::default();
        match Storage::of(node) {
            Storage::Nothing => {}
            Storage::Target => mapper.inline(inode::BLOCK.span(node.span.start)),
            Storage::Inline => map_inline_data(node, mapper, largest_size),
            Storage::Pointers if node.id == special_inode::RESIZE => map_resize_inode(node, mapper),
            Storage::Pointers if node.is_directory() => {
                // A wrong size must not hide entries, so a directory is as long as its blocks.
                let mut mapper = mapper.sized(largest_size);
                walk = walk_pointers(self.blocks(), node, read, &mut mapper);
                checks::check_size(self.inodes, node, walk, &mut mapper);
                drop_empty_tail(content, node.size);
            }
            Storage::Pointers => {
                walk = walk_pointers(self.blocks(), node, read, &mut mapper);
                checks::check_size(self.inodes, node, walk, &mut mapper);
                let addressable = walk.addressable_blocks.saturating_mul(geometry.block_size);
                mapper.finish_sparse(inode::SIZE.span(node.span.start), addressable);
            }
        }
        walk
    }
}

fn map_inline_data(node: &Node, mut mapper: Mapper, largest_size: u64) {
    mapper.inline(inode::BLOCK.span(node.span.start));
    if let Some(rest) = attributes::inline_data(node) {
        mapper.inline(rest);
    } else {
        mapper.flag(Problem::NodeInvalid, node.span, || {
            "it is inline, and lacks system.data".into()
        });
        // The attribute lay within the inode, so it held less than one block.
        let lost_blocks = mapper.remaining().min(1);
        mapper.lost(lost_blocks, "the attribute that held them is gone");
        mapper.doubt("its inline data is damaged");
    }
    mapper.finish_sparse(inode::SIZE.span(node.span.start), largest_size);
}

/// The resize inode holds only its double indirect block. The pointers in that lead to the
/// reserved GDT blocks, which are regions.
fn map_resize_inode(node: &Node, mut mapper: Mapper) {
    let pointer = fields::block_map::DOUBLE_INDIRECT;
    if let Some(block) = pointer.pointer(&node.raw) {
        mapper.structure(block, Role::Pointers, pointer.span(node.span.start));
    }
}

/// Removes the last extents for as long as they have no stored bytes and reach past `size`.
fn drop_empty_tail(content: &mut Content, size: u64) {
    while let Some(last) = content.extents.last()
        && last.source().is_none()
        && last.span.end() > size
    {
        content.extents.pop();
    }
}
