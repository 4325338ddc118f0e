use super::fields::{ID, inode, superblock};
use super::ids;
use super::shape::{ROOT, Shape, parse_node, stated_kind};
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

const NODES_PER_READ: u64 = 1024;

pub struct CfsDrive {
    image: Image,
    shape: Shape,
    summary: Summary,
}

impl CfsDrive {
    pub fn new(image: Image, shape: Shape, summary: Summary) -> Self {
        Self {
            image,
            shape,
            summary,
        }
    }

    fn map_up_to(&self, largest: u64, node: &Node, content: &mut Content, report: &mut Report) {
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report);
        ids::map(&self.image, self.shape, node, &mut mapper);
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
        self.shape.sections().regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.shape
            .table()
            .read(&self.image, id)
            .map(|(span, raw)| parse_node(id, span, raw))
    }

    fn node_ranges(&self) -> Runs {
        self.shape.table().present(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.shape.table().scan(&self.image, ids, parse_node, visit);
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.map_up_to(self.shape.largest_file(), node, content, report);
        let size_field = inode::SIZE.span(node.span.start);
        let last_hole = content
            .extents
            .last()
            .filter(|extent| extent.stored == Stored::Hole)
            .map_or(0, |hole| hole.span.len);
        if last_hole > self.summary.geometry.capacity() {
            self.map_up_to(0, node, content, &mut Report::muted());
            report.about(node.id, Problem::SizeMismatch, size_field, || {
                format!(
                    "the size is {}, which ends in a hole larger than the volume",
                    node.size
                )
            });
        } else if content
            .block_runs
            .iter()
            .any(|held| held.role == Role::Spare)
        {
            report.about(node.id, Problem::SizeMismatch, size_field, || {
                format!("it has blocks past its size of {}", node.size)
            });
        }
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        _report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let Some(present) = self
            .node_ranges()
            .iter()
            .next()
            .filter(|_| directory.id == ROOT)
        else {
            return;
        };
        let marked = self.shape.sections().inode_bitmap.read(&self.image);
        for first in (ROOT.0 + 1..present.end).step_by(NODES_PER_READ as usize) {
            self.scan_nodes(
                first..present.end.min(first + NODES_PER_READ),
                &mut |node| {
                    if node.state == NodeState::Live || marked.contains(node.id.0) {
                        let name = node.name.as_deref().unwrap_or_default();
                        visit(StoredEntry {
                            name,
                            node: node.id,
                            kind: None,
                            span: node.span,
                            role: EntryRole::Child,
                        });
                    }
                },
            );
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
        self.shape
            .sections()
            .record_in(self, region, offset, || self.shape.table().id_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let mut record = Record::of_inode(&self.image, node.id, node.span).with(inode::TABLE);
        if stated_kind(&node.raw) != NodeKind::Unknown {
            record.explain(
                inode::MODE,
                format!(
                    "{} {}",
                    stated_kind(&node.raw).word(),
                    permission_text(node.mode() as u16)
                ),
            );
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
        let span = Span::new(
            self.summary.geometry.offset_of(block.0),
            self.shape.block_size,
        );
        let ids = || {
            Record::read(&self.image, format!("indirect block {block}"), span)
                .with(&[ID.times(self.shape.ids_per_block())])
        };
        Vec::from_iter((role == Role::Pointers).then(ids))
    }
}

impl Allocation for CfsDrive {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.shape.sections().inode_bitmap.read(&self.image))
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.shape.sections().block_bitmap.read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.shape.sections().allocation_bit(what)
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
        ids::stray(self.shape, block, bytes)
    }
}

impl Editing for CfsDrive {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(CfsDriveWriter {
            volume: Some(self),
            shape: self.shape,
        }))
    }
}
