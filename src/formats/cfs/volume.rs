//! Reads the files and directories of a CFS volume.

use super::fields::inode;
use super::geometry::{CfsGeometry, Layout, ROOT, is_likely_inode};
use super::pointers;
use super::write::CfsWriter;
use crate::base::{Result, Span, text};
use crate::formats::shared::sections::Sections;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Mapper, Node, NodeId, NodeKind,
    NodeState, Problem, Records, Region, Remnants, Report, Role, StoredEntry, Summary, Volume,
    Writer,
};

/// An open volume.
pub struct Cfs {
    pub image: Image,
    pub geometry: CfsGeometry,
    pub summary: Summary,
    /// Whether the header is there and gave the geometry. If not, its counts are not checked.
    pub header_is_sound: bool,
}

impl Cfs {
    pub fn sections(&self) -> Sections {
        Sections {
            inode_bitmap: self.geometry.inode_bitmap(),
            block_bitmap: self.geometry.block_bitmap(),
            blocks: Span::between(self.geometry.origin(), self.summary.size),
        }
    }

    pub fn is_driver(&self) -> bool {
        self.geometry.layout == Layout::Driver
    }

    /// The data block that an inode lies in, if any. See [`CfsGeometry::inode_span`].
    fn block_under(&self, node: &Node) -> Option<BlockId> {
        self.summary.geometry.block_at(node.span.start)
    }

    /// Maps a symbolic link's target: a short one is in the inode, and a long one in a block.
    fn map_link(&self, node: &Node, mapper: &mut Mapper) {
        let room = self.geometry.extended_data().span(node.span.start);
        let pointer = inode::DATABLOCK.span(node.span.start);
        let datablock = self.geometry.datablock(node);
        let is_inline = node.size <= room.len && !inode::EXTENDED_DATA.text(&node.raw).is_empty();
        if !is_inline && let Some(block) = datablock {
            mapper.data(block, 1, pointer);
            return;
        }
        mapper.inline(Span::new(room.start, room.len.min(mapper.remaining())));
        // It may have an unused pointer block all the same, which is then its own.
        if let Some(unused) = datablock {
            mapper.structure(unused, Role::Pointers, pointer);
        }
    }

    /// The length of a link's target. Writers that leave `size` at 0 end the target with a zero.
    fn target_len(&self, node: &Node) -> u64 {
        if node.size > 0 {
            return node.size;
        }
        let inline = self.geometry.extended_data().text(&node.raw);
        if inline.is_empty()
            && let Some(block) = self.geometry.datablock_span(node)
        {
            let payload = self.summary.geometry.payload as usize;
            let bytes = self.image.read_or_zeros(block.start, payload);
            return text::until_nul(&bytes).len() as u64;
        }
        inline.len() as u64
    }

    /// Visits a directory's current children or, with `removed`, the pointers that are left after
    /// the end of its lists. A name comes from the child's own inode.
    fn visit_children(&self, content: &Content, removed: bool, visit: &mut dyn FnMut(StoredEntry)) {
        let blocks = &self.summary.geometry;
        pointers::children(&self.image, blocks, content, |child, span, is_removed| {
            if is_removed != removed {
                return;
            }
            let name = self.node(child).and_then(|node| node.name);
            visit(StoredEntry {
                name: &name.unwrap_or_default(),
                node: child,
                kind: None,
                span,
                role: EntryRole::Child,
            });
        });
    }
}

impl Volume for Cfs {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        self.sections().regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        let node = self.geometry.read_node(&self.image, id)?;
        if self.block_under(&node).is_some() && !is_likely_inode(&node) {
            // The slot holds some file's data, so as an inode it is blank.
            return Some(Node {
                id,
                span: node.span,
                ..Node::default()
            });
        }
        Some(node)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let size = match node.kind {
            NodeKind::File | NodeKind::Unknown => node.size,
            NodeKind::Symlink => self.target_len(node),
            _ => 0,
        };
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report).sized(size);
        match node.kind {
            _ if node.state == NodeState::Blank => {}
            NodeKind::Symlink => self.map_link(node, &mut mapper),
            _ => pointers::map(&self.image, self.geometry, node, &mut mapper),
        }
        if node.id == ROOT && self.geometry.datablock(node) != Some(self.geometry.first_block) {
            let first = self.geometry.first_block;
            let pointer = inode::DATABLOCK.span(node.span.start);
            mapper.flag(Problem::NodeInvalid, pointer, || {
                format!("the root must start in block {first}")
            });
        }
        let spare_blocks = u64::from(self.is_driver());
        mapper.finish(inode::SIZE.span(node.span.start), spare_blocks);
        pointers::lose_cleared_starts(&self.image, self.geometry, node, content);
        // An inode that lies in a block holds that block, so no file may be given it.
        match self.block_under(node) {
            Some(BlockId(0)) => report.about(node.id, Problem::Quirk, node.span, || {
                "the driver put this inode in the root's pointer block".into()
            }),
            Some(BlockId(block)) => content.hold(block..block + 1, Role::Record),
            None => {}
        }
    }

    fn entries(
        &self,
        _directory: &Node,
        content: &Content,
        _report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.visit_children(content, false, visit);
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn checks(&self) -> &dyn Checks {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Remnants for Cfs {
    fn removed_entries(
        &self,
        _directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.visit_children(content, true, visit);
    }

    fn stray_pointers(&self, block: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        pointers::stray(&self.summary.geometry, block, bytes)
    }
}

impl Editing for Cfs {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(CfsWriter::new(self.geometry)))
    }
}
