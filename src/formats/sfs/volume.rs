//! An open sfs volume: reading its files, showing its pages, and saying which are free.

use super::fields::{FREE_PAGE, HEADER, PAGE_SIZE, free, head, posix, superblock};
use super::free_list::{self, MARK_LEN};
use super::geometry::{Layout, ROOT, SfsGeometry, page_start, pages_in};
use super::pointers::{self, Pointer};
use super::write::SfsWriter;
use crate::base::{Result, Runs, Span};
use crate::formats::shared::table::InodeTable;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Content, Editing, EntryRole, Mapper, Node, NodeId, NodeState, Problem,
    Records, Region, RegionKind, Remnants, Report, Role, StoredEntry, Summary, Volume, Writer,
};
use crate::record::{Kind, Null, Record};
use std::ops::Range;

/// How many pages a file may have beyond what its size needs.
const SPARE_PAGES: u64 = 1;

/// An open volume.
pub struct Sfs {
    image: Image,
    geometry: SfsGeometry,
    summary: Summary,
    /// Whether the header is there and gave the geometry. If not, its free list is not followed.
    header_is_sound: bool,
}

impl Sfs {
    pub fn new(
        image: Image,
        geometry: SfsGeometry,
        summary: Summary,
        header_is_sound: bool,
    ) -> Self {
        Self {
            image,
            geometry,
            summary,
            header_is_sound,
        }
    }

    /// An inode's first page or a continuation, as far as the image has it.
    fn page_record(&self, page: u64, node: &Node) -> Record {
        let start = page_start(page);
        let len = PAGE_SIZE
            .min(self.image.len().saturating_sub(start))
            .max(self.geometry.layout.record_len() as u64);
        let span = Span::new(start, len);
        let record = if page == node.id.0 {
            Record::of_inode(&self.image, node.id, span)
        } else {
            Record::read(&self.image, format!("continuation page {page}"), span)
        };
        let is_freed =
            node.state == NodeState::Deleted && free::PAGE_TYPE.get(record.bytes()) == FREE_PAGE;
        let surviving_parent = head::PARENT.shifted(1).sized(head::PARENT.width - 1);
        // The mark of a free page lies over `page` and the first byte of `parent`.
        let (under_mark, after_mark) = head::TABLE.split_at(2);
        let record = if is_freed {
            record.with(free::TABLE).with(&[surviving_parent])
        } else {
            record.with(under_mark)
        };
        let target = if node.is_directory() {
            Kind::Node(Null::Zero)
        } else {
            Kind::Block(Null::Zero)
        };
        record
            .with(after_mark)
            .with(self.geometry.layout.table())
            .with(&[self.geometry.layout.pointers().meaning(target)])
    }

    /// The pages `first..end` as a table, since any of them may be an inode.
    fn pages_as_table(first: u64, end: u64) -> InodeTable {
        InodeTable {
            start: page_start(first),
            record_len: PAGE_SIZE,
            ids: first..end,
        }
    }

    /// Visits a directory's pointer at `span` as an entry. The name comes from the child's page.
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

/// Marks as lost the start of each of a deleted file's pages.
fn lose_free_marks(content: &mut Content) {
    let mut marks = Vec::new();
    for extent in &content.extents {
        if extent.source().is_some() {
            let starts = (extent.span.start..extent.span.end()).step_by(PAGE_SIZE as usize);
            marks.extend(starts.map(|start| Span::new(start, MARK_LEN as u64)));
        }
    }
    content.lose(&marks, "freeing a page overwrites its first 9 bytes");
}

impl Volume for Sfs {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let block_geometry = &self.summary.geometry;
        vec![
            Region::new("header", RegionKind::Header, HEADER),
            Region::new(
                "unused page",
                RegionKind::Reserved,
                block_geometry.run_span(0..1),
            ),
            Region::new(
                "pages",
                RegionKind::Data,
                block_geometry.run_span(1..self.geometry.pages),
            ),
        ]
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.geometry.read_node(&self.image, id)
    }

    fn node_ranges(&self) -> Runs {
        let end = self.geometry.pages.min(pages_in(&self.image));
        Self::pages_as_table(1, end).written(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let table = Self::pages_as_table(0, self.geometry.pages);
        let parse = |id, _, raw| self.geometry.parse_node(id, raw);
        // The image may end inside the last page, which a table would skip. So it is read apart.
        let last = ids.end - 1;
        table.scan(&self.image, ids.start..last, parse, visit);
        if let Some(node) = self.node(NodeId(last))
            && node.state != NodeState::Blank
        {
            visit(&node);
        }
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let size = if node.kind.has_data() { node.size } else { 0 };
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report).sized(size);
        if node.state == NodeState::Blank {
            return;
        }
        pointers::map(&self.image, self.geometry, node, &mut mapper);
        if node.id == ROOT && head::PARENT.get(&node.raw) != ROOT.0 {
            let parent = head::PARENT.span(node.span.start);
            mapper.flag(Problem::ParentLink, parent, || {
                "the root must be its own parent".into()
            });
        }
        let size_field = if self.geometry.layout == Layout::Early {
            head::POINTER_COUNT
        } else {
            posix::SIZE
        };
        mapper.finish(size_field.span(node.span.start), SPARE_PAGES);
        if node.state == NodeState::Deleted {
            lose_free_marks(content);
        }
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let visit_pointer = |Pointer { target, span }| {
            if target == 0 {
                report.about(directory.id, Problem::EntryInvalid, span, || {
                    "a child's pointer is 0".into()
                });
            } else {
                self.visit_child(target, span, visit);
            }
        };
        pointers::children(
            &self.image,
            self.geometry,
            directory,
            content,
            visit_pointer,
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
        let span = Span::new(page_start(page.0), MARK_LEN as u64);
        let mark = Record::read(&self.image, format!("free page {page}"), span);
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
    /// Every page that is not on the free list, and page 0 in any case.
    fn allocated_blocks(&self, report: &mut Report) -> Option<Runs> {
        if !self.header_is_sound {
            return None;
        }
        let free_list = free_list::read(&self.image, self.geometry, report)?;
        let free: Runs = free_list.into_iter().collect();
        let in_use = Runs::of(1..self.geometry.pages).without(&free);
        Some(in_use.union(&Runs::of(0..1)))
    }

    fn has_free_mark(&self, page: &[u8]) -> bool {
        free_list::is_mark(page)
            && free::NEXT_FREE_PAGE
                .pointer(page)
                .is_none_or(|next| next < self.geometry.pages)
    }
}

impl Remnants for Sfs {
    fn stray_pointers(&self, _page: BlockId, bytes: &[u8]) -> Option<Vec<BlockId>> {
        pointers::stray(self.geometry, bytes)
    }
}

impl Editing for Sfs {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let writer = SfsWriter::new(self, self.geometry, self.header_is_sound);
        Ok(Box::new(writer))
    }
}
