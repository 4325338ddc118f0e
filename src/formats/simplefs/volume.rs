use super::fields::{HEADER, entry, superblock};
use super::shape::{ROOT, Shape};
use super::write::SimpleFsWriter;
use crate::base::{Result, Runs, Span};
use crate::formats::shared::chain;
use crate::formats::shared::header::audit_count;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Link, Mapper, Node, NodeId,
    NodeState, Problem, Records, Region, RegionKind, Report, Role, Stored, StoredEntry, Summary,
    Usage, Volume, Writer,
};
use crate::record::Record;
use std::collections::HashSet;

pub struct SimpleFs {
    image: Image,
    shape: Shape,
    summary: Summary,
    header_is_sound: bool,
}

impl SimpleFs {
    pub fn new(image: Image, shape: Shape, summary: Summary, header_is_sound: bool) -> Self {
        Self {
            image,
            shape,
            summary,
            header_is_sound,
        }
    }

    /// The kernel splits paths at a backslash as well as at a slash. This is observed.
    fn audit_names(&self, usage: &Usage, report: &mut Report) {
        let named = usage
            .nodes
            .iter()
            .flatten()
            .map(NodeId)
            .filter(|&id| id != ROOT);
        for node in named.filter_map(|id| self.node(id)) {
            if node.name.is_some_and(|name| name.contains(&b'\\')) {
                report.about(
                    node.id,
                    Problem::DriverLimit,
                    self.shape.name_field().span(node.span.start),
                    || "the Cynosure kernel cannot open a name that holds a backslash".into(),
                );
            }
        }
    }
}

impl Volume for SimpleFs {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let (geometry, reserved) = (&self.summary.geometry, self.shape.reserved_block());
        vec![
            Region::new("header", RegionKind::Header, geometry.run_span(0..1)),
            Region::new("block bitmap", RegionKind::Bitmap, self.shape.bitmap().span),
            Region::new("entries", RegionKind::NodeTable, self.shape.table_span()),
            Region::new(
                "unused block",
                RegionKind::Reserved,
                geometry.run_span(reserved..reserved + 1),
            ),
            Region::new(
                "blocks",
                RegionKind::Data,
                geometry.run_span(reserved + 1..self.shape.blocks),
            ),
        ]
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.shape.read_node(&self.image, id)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let (geometry, first) = (&self.summary.geometry, entry::DATABLOCK.pointer(&node.raw));
        content.clear();
        if node.state == NodeState::Deleted && first.is_none() {
            content.append(
                node.size.min(geometry.capacity()),
                Stored::Lost("deleting wiped the pointer to its chain"),
            );
        } else if !node.is_directory() {
            let mut mapper = Mapper::new(geometry, node, content, report);
            chain::map(
                &self.image,
                geometry,
                first,
                entry::DATABLOCK.span(node.span.start),
                &mut mapper,
            );
            mapper.finish(entry::SIZE.span(node.span.start), 1);
        }
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let (mut next, mut span) = (
            entry::DATABLOCK.pointer(&directory.raw),
            entry::DATABLOCK.span(directory.span.start),
        );
        let (mut previous, mut seen) = (0, HashSet::new());
        while let Some(id) = next.map(NodeId) {
            let mut flag = |span, detail: String| {
                report.about(directory.id, Problem::SiblingLink, span, || detail)
            };
            let child = self.node(id).unwrap_or_default();
            let (links_back, is_own) = (
                entry::PREVIOUS.get(&child.raw) == previous,
                child.parent == Some(directory.id),
            );
            if !seen.insert(id) {
                return flag(span, format!("its list leads back to inode {id}"));
            } else if child.state == NodeState::Live && !links_back && !is_own {
                return flag(
                    span,
                    format!("its list leads to inode {id}, which is in another directory"),
                );
            } else if child.state == NodeState::Live && !links_back {
                flag(
                    entry::PREVIOUS.span(child.span.start),
                    format!("inode {id} does not link back to the entry before it"),
                );
            }
            visit(StoredEntry {
                name: child.name.as_deref().unwrap_or_default(),
                node: id,
                kind: None,
                span,
                role: EntryRole::Child,
            });
            (previous, next, span) = (
                id.0,
                entry::NEXT.pointer(&child.raw),
                entry::NEXT.span(child.span.start),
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

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Records for SimpleFs {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(superblock::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        match region.kind {
            RegionKind::Header => self.headers().pop(),
            RegionKind::Bitmap => self
                .shape
                .bitmap()
                .record_at(&self.image, region.name, offset),
            RegionKind::NodeTable => self
                .node_records(&self.node(self.shape.entry_at(offset)?)?)
                .pop(),
            _ => None,
        }
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let fixed = &entry::TABLE[..entry::TABLE.len() - 1];
        let mut record = Record::of_inode(&self.image, node.id, node.span)
            .with(fixed)
            .with(&[self.shape.name_field()]);
        if node.is_directory() {
            record.point(
                entry::DATABLOCK,
                entry::DATABLOCK
                    .pointer(&node.raw)
                    .map(|child| Link::Node(NodeId(child))),
            );
        }
        vec![record]
    }

    fn block_records(
        &self,
        _node: &Node,
        _content: &Content,
        block: BlockId,
        _role: Role,
    ) -> Vec<Record> {
        Vec::from_iter(chain::record(&self.image, &self.summary.geometry, block))
    }
}

impl Allocation for SimpleFs {
    /// The formatter never marks block 0. Blocks past the bitmap's reach cannot be marked, and are never used.
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.shape.bitmap().read(&self.image).union(&Runs::of(0..1)))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Block(block) => self.shape.bitmap().allocation_bit(block.0),
            _ => None,
        }
    }

    fn harmless_leaks(&self) -> Runs {
        self.shape.harmless_leaks(&self.image)
    }
}

impl Checks for SimpleFs {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        self.audit_names(usage, report);
        let Some(header) = self
            .image
            .read(HEADER.start, HEADER.len as usize)
            .filter(|_| self.header_is_sound)
        else {
            return;
        };
        let (bitmap, used) = (self.shape.bitmap(), superblock::USED.get(&header));
        let marked = bitmap.read(&self.image);
        audit_count(
            superblock::USED,
            &header,
            HEADER.start,
            &[marked.count().saturating_sub(1), marked.count()],
            report,
        );
        let reserved = self.shape.reserved_block();
        let quirks = [
            (
                !marked.contains(0),
                Span::new(bitmap.span.start, 1),
                "the header's block is not marked",
            ),
            (
                marked.contains(reserved),
                self.summary.geometry.run_span(reserved..reserved + 1),
                "the block after the entries is marked, and unused",
            ),
            (
                used + 1 == marked.count(),
                superblock::USED.span(HEADER.start),
                "used is one less than the bits set",
            ),
        ];
        for (_, span, quirk) in quirks.into_iter().filter(|(applies, ..)| *applies) {
            report.add(Problem::Quirk, span, || quirk.into());
        }
    }
}

impl Editing for SimpleFs {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(SimpleFsWriter { shape: self.shape }))
    }
}
