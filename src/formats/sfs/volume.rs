use super::fields::{FREE_PAGE, HEADER, PAGE_SIZE, free, head, posix, superblock};
use super::free_list::{self, MARK_LEN};
use super::pointers;
use super::shape::{Layout, ROOT, Shape, page_start, pages_in};
use super::write::SfsWriter;
use crate::base::{Result, Runs, Span};
use crate::formats::shared::table::Table;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Content, Editing, EntryRole, Mapper, Node, NodeId, NodeState, Problem,
    Records, Region, RegionKind, Remnants, Report, Role, StoredEntry, Summary, Volume, Writer,
};
use crate::record::{Kind, Null, Record};
use std::ops::Range;

pub struct Sfs {
    image: Image,
    shape: Shape,
    summary: Summary,
    header_is_sound: bool,
}

impl Sfs {
    pub fn new(image: Image, shape: Shape, summary: Summary, header_is_sound: bool) -> Self {
        Self {
            image,
            shape,
            summary,
            header_is_sound,
        }
    }

    /// An inode's first page or a continuation, as far as the image has it.
    fn page_record(&self, page: u64, node: &Node) -> Record {
        let start = page_start(page);
        let len = PAGE_SIZE
            .min(self.image.len().saturating_sub(start))
            .max(self.shape.layout.record_len() as u64);
        let span = Span::new(start, len);
        let record = if page == node.id.0 {
            Record::of_inode(&self.image, node.id, span)
        } else {
            Record::read(&self.image, format!("continuation page {page}"), span)
        };
        let is_freed =
            node.state == NodeState::Deleted && free::PAGE_TYPE.get(record.bytes()) == FREE_PAGE;
        let surviving_parent = head::PARENT.shifted(1).sized(head::PARENT.width - 1);
        let record = if is_freed {
            record.with(free::TABLE).with(&[surviving_parent])
        } else {
            record.with(&head::TABLE[..2])
        };
        let target = if node.is_directory() {
            Kind::Node(Null::Zero)
        } else {
            Kind::Block(Null::Zero)
        };
        record
            .with(&head::TABLE[2..])
            .with(self.shape.layout.table())
            .with(&[self.shape.layout.pointers().meaning(target)])
    }

    fn visit_child(&self, child: u64, span: Span, visit: &mut dyn FnMut(StoredEntry)) {
        let name = self
            .node(NodeId(child))
            .and_then(|node| node.name)
            .unwrap_or_default();
        visit(StoredEntry {
            name: &name,
            node: NodeId(child),
            kind: None,
            span,
            role: EntryRole::Child,
        });
    }
}

impl Volume for Sfs {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let geometry = &self.summary.geometry;
        vec![
            Region::new("header", RegionKind::Header, HEADER),
            Region::new("unused page", RegionKind::Reserved, geometry.run_span(0..1)),
            Region::new(
                "pages",
                RegionKind::Data,
                geometry.run_span(1..self.shape.pages),
            ),
        ]
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.shape.read_node(&self.image, id)
    }

    fn node_ranges(&self) -> Runs {
        let ids = 1..self.shape.pages.min(pages_in(&self.image));
        Table {
            start: HEADER.end() + PAGE_SIZE,
            record_len: PAGE_SIZE,
            ids,
        }
        .written(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let (table, last) = (
            Table {
                start: HEADER.end(),
                record_len: PAGE_SIZE,
                ids: 0..self.shape.pages,
            },
            ids.end - 1,
        );
        table.scan(
            &self.image,
            ids.start..last,
            |id, _, raw| self.shape.parse_node(id, raw),
            visit,
        );
        // The image's last page may be short.
        self.node(NodeId(last))
            .filter(|node| node.state != NodeState::Blank)
            .inspect(|node| visit(node));
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let size = if node.kind.has_data() { node.size } else { 0 };
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report).sized(size);
        if node.state == NodeState::Blank {
            return;
        }
        pointers::map(&self.image, self.shape, node, &mut mapper);
        if node.id == ROOT && head::PARENT.get(&node.raw) != ROOT.0 {
            mapper.flag(
                Problem::ParentLink,
                head::PARENT.span(node.span.start),
                || "the root must be its own parent".into(),
            );
        }
        let size_field = if self.shape.layout == Layout::Early {
            head::POINTER_COUNT
        } else {
            posix::SIZE
        };
        mapper.finish(size_field.span(node.span.start), 1);
        if node.state == NodeState::Deleted {
            let pages = content
                .extents
                .iter()
                .filter(|extent| extent.source().is_some());
            let starts = pages.flat_map(|extent| {
                (extent.span.start..extent.span.end()).step_by(PAGE_SIZE as usize)
            });
            let marks: Vec<_> = starts
                .map(|start| Span::new(start, MARK_LEN as u64))
                .collect();
            content.lose(&marks, "freeing a page overwrites its first 9 bytes");
        }
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        pointers::children(
            &self.image,
            self.shape,
            directory,
            content,
            |(child, span), is_current| match child {
                _ if !is_current => {}
                0 => report.about(directory.id, Problem::EntryInvalid, span, || {
                    "a child's pointer is 0".into()
                }),
                _ => self.visit_child(child, span, visit),
            },
        );
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Records for Sfs {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(superblock::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        let page = match region.kind {
            RegionKind::Header => return self.headers().pop(),
            RegionKind::Data => self.summary.geometry.block_at(offset)?,
            _ => return None,
        };
        let mark = Record::read(
            &self.image,
            format!("free page {page}"),
            Span::new(page_start(page.0), MARK_LEN as u64),
        );
        (free::PAGE_TYPE.get(mark.bytes()) == FREE_PAGE).then(|| mark.with(free::TABLE))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        vec![self.page_record(node.id.0, node)]
    }

    fn block_records(
        &self,
        node: &Node,
        _content: &Content,
        page: BlockId,
        role: Role,
    ) -> Vec<Record> {
        match role {
            Role::Record => self.node_records(node),
            Role::Pointers => vec![self.page_record(page.0, node)],
            _ => Vec::new(),
        }
    }
}

impl Allocation for Sfs {
    fn allocated_blocks(&self, report: &mut Report) -> Option<Runs> {
        let free = self
            .header_is_sound
            .then(|| free_list::read(&self.image, self.shape, report))??;
        Some(
            Runs::of(1..self.shape.pages)
                .without(&free.into_iter().collect())
                .union(&Runs::of(0..1)),
        )
    }

    fn has_free_mark(&self, page: &[u8]) -> bool {
        free_list::is_mark(page)
            && free::NEXT_FREE_PAGE
                .pointer(page)
                .is_none_or(|next| next < self.shape.pages)
    }
}

impl Remnants for Sfs {
    fn stray_pointers(&self, _page: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        pointers::stray(self.shape, bytes)
    }
}

impl Editing for Sfs {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(SfsWriter::new(
            self,
            self.shape,
            self.header_is_sound,
        )))
    }
}
