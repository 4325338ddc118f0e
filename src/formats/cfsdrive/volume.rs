//! An open cfsdrive volume: reading its files, and showing its structures.

use super::fields::{ID, inode, superblock};
use super::geometry::{CfsDriveGeometry, ROOT, parse_node, stated_kind};
use super::ids;
use super::write::CfsDriveWriter;
use crate::base::{Result, Runs, Span};
use crate::formats::shared::sections::HEADER;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Link, Mapper, Node, NodeId, NodeKind,
    NodeState, Problem, Records, Region, Remnants, Report, Role, Stored, StoredEntry, Summary,
    Volume, Writer,
};
use crate::record::{Record, permission_text};
use std::ops::Range;

/// How many inodes are read at a time to list the root.
const NODES_PER_READ: u64 = 1024;

/// An open volume.
pub struct CfsDrive {
    image: Image,
    geometry: CfsDriveGeometry,
    summary: Summary,
}

impl CfsDrive {
    pub fn new(image: Image, geometry: CfsDriveGeometry, summary: Summary) -> Self {
        Self {
            image,
            geometry,
            summary,
        }
    }

    /// Maps a file. If its size is over `largest`, it ends with its last data instead.
    fn map_up_to(&self, largest: u64, node: &Node, content: &mut Content, report: &mut Report) {
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report);
        ids::map(&self.image, self.geometry, node, &mut mapper);
        mapper.finish_sparse(inode::SIZE.span(node.span.start), largest);
    }
}

impl Volume for CfsDrive {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        self.geometry.sections().regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        let (span, raw) = self.geometry.table().read(&self.image, id)?;
        Some(parse_node(id, span, raw))
    }

    fn node_ranges(&self) -> Runs {
        self.geometry.table().present(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.geometry
            .table()
            .scan(&self.image, ids, parse_node, visit);
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.map_up_to(self.geometry.largest_file(), node, content, report);
        let size_field = inode::SIZE.span(node.span.start);
        let last_hole = match content.extents.last() {
            Some(last) if last.stored == Stored::Hole => last.span.len,
            _ => 0,
        };
        let has_spare_blocks = content.block_runs.iter().any(|run| run.role == Role::Spare);
        if last_hole > self.summary.geometry.capacity() {
            // Nothing but the size vouches for a last hole, so this is likelier a damaged size.
            self.map_up_to(0, node, content, &mut Report::muted());
            report.about(node.id, Problem::SizeMismatch, size_field, || {
                let size = node.size;
                format!("the size is {size}, which ends in a hole larger than the volume")
            });
        } else if has_spare_blocks {
            report.about(node.id, Problem::SizeMismatch, size_field, || {
                format!("it has blocks past its size of {}", node.size)
            });
        }
    }

    /// Lists, in the root, every other inode that is live or allocated.
    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        _report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        if directory.id != ROOT {
            return;
        }
        let allocated = self.geometry.sections().inode_bitmap.read(&self.image);
        let mut list = |node: &Node| {
            if node.state == NodeState::Live || allocated.contains(node.id.0) {
                visit(StoredEntry {
                    name: node.name.as_deref().unwrap_or_default(),
                    node: node.id,
                    kind: None,
                    span: node.span,
                    role: EntryRole::Child,
                });
            }
        };
        // Holes in a sparse image split the table into several runs.
        for run in self.node_ranges().iter() {
            let start = run.start.max(ROOT.0 + 1);
            for first in (start..run.end).step_by(NODES_PER_READ as usize) {
                let end = run.end.min(first + NODES_PER_READ);
                self.scan_nodes(first..end, &mut list);
            }
        }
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

impl Records for CfsDrive {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(superblock::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.geometry
            .sections()
            .record_in(self, region, offset, || self.geometry.table().id_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let mut record = Record::of_inode(&self.image, node.id, node.span).with(inode::TABLE);
        let kind = stated_kind(&node.raw);
        if kind != NodeKind::Unknown {
            let permissions = permission_text(node.mode() as u16);
            record.explain(inode::MODE, format!("{} {permissions}", kind.word()));
        }
        vec![record]
    }

    fn block_records(
        &self,
        _node: &Node,
        _content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        if role != Role::Pointers {
            return Vec::new();
        }
        let start = self.summary.geometry.offset_of(block.0);
        let span = Span::new(start, self.geometry.block_size);
        let title = format!("indirect block {block}");
        let ids = ID.times(self.geometry.ids_per_block());
        vec![Record::read(&self.image, title, span).with(&[ids])]
    }
}

impl Allocation for CfsDrive {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.geometry.sections().inode_bitmap.read(&self.image))
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.geometry.sections().block_bitmap.read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.geometry.sections().allocation_bit(what)
    }
}

impl Checks for CfsDrive {
    /// With no directories there are no names to count.
    fn expected_links(
        &self,
        _kind: NodeKind,
        stored: u32,
        _names: u32,
        _subdirectories: u32,
    ) -> Option<u32> {
        (stored == 0).then_some(1)
    }

    fn wiped_pointers_pass_for_holes(&self) -> bool {
        true
    }
}

impl Remnants for CfsDrive {
    fn stray_pointers(&self, block: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        ids::stray(self.geometry, block, bytes)
    }
}

impl Editing for CfsDrive {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(CfsDriveWriter {
            volume: Some(self),
            geometry: self.geometry,
        }))
    }
}
