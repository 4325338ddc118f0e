//! Reads the files and directories of a SimpleFS volume.
//!
//! Damage never stops the reading with an error. It goes into the [`Report`], with the bytes at
//! fault, and whatever can still be read is given.

use super::fields::entry;
use super::geometry::SimpleFsGeometry;
use crate::formats::shared::chain;
use crate::image::Image;
use crate::model::{
    Allocation, Checks, Content, Editing, EntryRole, Mapper, Node, NodeId, NodeState, Problem,
    Records, Region, RegionKind, Report, Stored, StoredEntry, Summary, Volume,
};
use std::collections::HashSet;

/// How many blocks a file may have beyond what its size needs. Even an empty file has one.
const SPARE_BLOCKS: u64 = 1;

/// An open volume. It keeps only what the probe found, and reads the rest when it is asked for.
pub struct SimpleFs {
    pub image: Image,
    pub geometry: SimpleFsGeometry,
    pub summary: Summary,
    /// Whether the header is there and gave the geometry. If not, its counts are not checked.
    pub header_is_sound: bool,
}

impl Volume for SimpleFs {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let blocks = &self.summary.geometry;
        let reserved = self.geometry.reserved_block();
        let bitmap = self.geometry.bitmap().span;
        let unused = blocks.run_span(reserved..reserved + 1);
        let data = blocks.run_span(reserved + 1..self.geometry.blocks);
        vec![
            Region::new("header", RegionKind::Header, blocks.run_span(0..1)),
            Region::new("block bitmap", RegionKind::Bitmap, bitmap),
            Region::new("entries", RegionKind::NodeTable, self.geometry.table_span()),
            Region::new("unused block", RegionKind::Reserved, unused),
            Region::new("blocks", RegionKind::Data, data),
        ]
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.geometry.read_node(&self.image, id)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let blocks = &self.summary.geometry;
        let first = entry::DATABLOCK.pointer(&node.raw);
        content.clear();
        if node.state == NodeState::Deleted && first.is_none() {
            let lost = Stored::Lost("deleting wiped the pointer to its chain");
            content.append(node.size.min(blocks.capacity()), lost);
            return;
        }
        if node.is_directory() {
            // It has no blocks: its children are linked through their own entries.
            return;
        }
        // The mapper is told of each block in turn, with the field that named it. It checks the
        // blocks against the geometry and the size, and blames that field for what is wrong.
        let mut mapper = Mapper::new(blocks, node, content, report);
        let pointer = entry::DATABLOCK.span(node.span.start);
        chain::map(&self.image, blocks, first, pointer, &mut mapper);
        mapper.finish(entry::SIZE.span(node.span.start), SPARE_BLOCKS);
    }

    /// Follows the list of siblings from the directory's first child.
    ///
    /// Each child also names the sibling before it and its parent. If one of the two is wrong, that
    /// field is damaged and the list goes on. If both are, the link that led there is damaged, and
    /// following it would list another directory's files here.
    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let mut next = entry::DATABLOCK.pointer(&directory.raw);
        // The field that names `next`. It is all that a directory stores about a child.
        let mut link = entry::DATABLOCK.span(directory.span.start);
        let mut previous = 0;
        let mut seen = HashSet::new();
        while let Some(id) = next.map(NodeId) {
            if !seen.insert(id) {
                report.about(directory.id, Problem::SiblingLink, link, || {
                    format!("its list leads back to inode {id}")
                });
                return;
            }
            // A child that cannot be read is still listed, so that the shared checks report it.
            let child = self.node(id).unwrap_or_default();
            if child.state == NodeState::Live && entry::PREVIOUS.get(&child.raw) != previous {
                if child.parent != Some(directory.id) {
                    report.about(directory.id, Problem::SiblingLink, link, || {
                        format!("its list leads to inode {id}, which is in another directory")
                    });
                    return;
                }
                let back_link = entry::PREVIOUS.span(child.span.start);
                report.about(directory.id, Problem::SiblingLink, back_link, || {
                    format!("inode {id} does not link back to the entry before it")
                });
            }
            visit(StoredEntry {
                name: child.name.as_deref().unwrap_or_default(),
                node: id,
                kind: None,
                span: link,
                role: EntryRole::Child,
            });
            previous = id.0;
            next = entry::NEXT.pointer(&child.raw);
            link = entry::NEXT.span(child.span.start);
        }
    }

    // The rest is optional. Each method turns on an ability that another file implements.

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn checks(&self) -> &dyn Checks {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}
