use super::fields::{
    BLOCK_SIZE, CLEARED_START, HEADER, data_block, device, fis, inode, pointer_block,
};
use super::pointers;
use super::shape::{Layout, ROOT, Shape, is_likely_inode};
use super::write::CfsWriter;
use crate::base::{Result, Runs, Span, text};
use crate::formats::shared::header::{audit_count, true_counts};
use crate::formats::shared::sections::Sections;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Link, Mapper, Node, NodeId, NodeKind,
    NodeState, Problem, Records, Region, Remnants, Report, Role, StoredEntry, Summary, Usage,
    Volume, Writer,
};
use crate::record::{Kind, Null, Record, permission_text};

pub struct Cfs {
    image: Image,
    shape: Shape,
    summary: Summary,
    header_is_sound: bool,
}

impl Cfs {
    pub fn new(image: Image, shape: Shape, summary: Summary, header_is_sound: bool) -> Self {
        Self {
            image,
            shape,
            summary,
            header_is_sound,
        }
    }

    fn sections(&self) -> Sections {
        let (inode_bitmap, block_bitmap) = (self.shape.inode_bitmap(), self.shape.block_bitmap());
        Sections {
            inode_bitmap,
            block_bitmap,
            blocks: Span::between(self.shape.origin(), self.summary.size),
        }
    }

    fn is_driver(&self) -> bool {
        self.shape.layout == Layout::Driver
    }

    /// The block under an inode. The driver's table is twice as long as the room that it leaves for it.
    fn block_under(&self, node: &Node) -> Option<BlockId> {
        self.summary.geometry.block_at(node.span.start)
    }

    fn map_link(&self, node: &Node, mapper: &mut Mapper) {
        let room = self.shape.extended_data().span(node.span.start);
        match self.shape.datablock(node) {
            Some(block)
                if node.size > room.len || inode::EXTENDED_DATA.text(&node.raw).is_empty() =>
            {
                mapper.data(block, 1, inode::DATABLOCK.span(node.span.start));
            }
            block => {
                mapper.inline(Span::new(room.start, room.len.min(mapper.remaining())));
                if let Some(unused) = block {
                    mapper.structure(
                        unused,
                        Role::Pointers,
                        inode::DATABLOCK.span(node.span.start),
                    );
                }
            }
        }
    }

    /// The length of a link's target. Writers that leave `size` at 0 end the target with a zero.
    fn target_len(&self, node: &Node) -> u64 {
        let block = self
            .shape
            .datablock(node)
            .and_then(|block| self.summary.geometry.block_span(BlockId(block)));
        match (node.size, self.shape.extended_data().text(&node.raw), block) {
            (0, [], Some(block)) => {
                let bytes = self
                    .image
                    .read_or_zeros(block.start, self.summary.geometry.payload as usize);
                text::until_nul(&bytes).len() as u64
            }
            (0, inline, _) => inline.len() as u64,
            (size, ..) => size,
        }
    }

    fn visit_children(
        &self,
        content: &Content,
        past_the_end: bool,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        pointers::children(
            &self.image,
            &self.summary.geometry,
            content,
            |child, span, ended| {
                if ended == past_the_end {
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
            },
        );
    }

    /// The driver takes the number after its count of used ones, without looking whether that is free.
    fn audit_next_allocation(&self, header: &[u8], usage: &Usage, report: &mut Report) {
        let (next_inode, next_block) = (
            fis::USED_INODES.get(header) + 1,
            fis::USED_BLOCKS.get(header) + 1,
        );
        if let Some(victim) = usage.nodes.within(next_inode..u64::MAX).next() {
            report.about(
                NodeId(victim.start),
                Problem::OverwriteAhead,
                fis::USED_INODES.span(HEADER.start),
                || {
                    format!(
                        "the driver hands out inode {next_inode} next, and inode {} is in use",
                        victim.start
                    )
                },
            );
        }
        if let Some(victim) = usage.blocks.within(next_block..u64::MAX).next() {
            report.add(
                Problem::OverwriteAhead,
                self.summary
                    .geometry
                    .run_span(victim.start..victim.start + 1),
                || {
                    format!(
                        "the driver hands out block {next_block} next, and block {} is in use",
                        victim.start
                    )
                },
            );
        }
        self.audit_free_blocks(next_block, usage, report);
        self.audit_next_inode_place(NodeId(next_inode), usage, report);
    }

    /// The driver reads whatever lies at the start of a new pointer block as the new file's pointers.
    fn audit_free_blocks(&self, next_block: u64, usage: &Usage, report: &mut Report) {
        let geometry = &self.summary.geometry;
        let ahead = Runs::of(next_block..geometry.blocks.end).without(&usage.blocks);
        let is_uncleared = |&block: &u64| {
            let start = self.image.read_array(geometry.offset_of(block));
            start.is_some_and(|start| start != [0; CLEARED_START])
        };
        // Reading past the end of a cut image tells nothing.
        let is_present = |&block: &u64| geometry.offset_of(block + 1) <= self.image.len();
        let uncleared: Runs = ahead
            .iter()
            .flatten()
            .take_while(is_present)
            .filter(is_uncleared)
            .collect();
        let Some(first) = uncleared.first() else {
            return;
        };
        let span = Span::new(geometry.offset_of(first), CLEARED_START as u64);
        report.add(Problem::OverwriteAhead, span, || {
            let count = text::counted(uncleared.count(), "free block");
            format!("the driver would take old data for pointers in {count}, from block {first}")
        });
    }

    /// The second half of the driver's inodes lies on top of its blocks.
    fn audit_next_inode_place(&self, next: NodeId, usage: &Usage, report: &mut Report) {
        let Some(span) = self.shape.inode_span(next) else {
            return;
        };
        let block = self.summary.geometry.block_at(span.start);
        if let Some(block) = block.filter(|block| usage.blocks.contains(block.0)) {
            report.add(Problem::DriverLimit, span, || {
                format!("the driver has no room for more files: it would write inode {next} over block {block}")
            });
        }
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
        let node = self.shape.read_node(&self.image, id)?;
        let is_file_data = self.block_under(&node).is_some() && !is_likely_inode(&node);
        Some(if is_file_data {
            Node {
                id,
                span: node.span,
                ..Node::default()
            }
        } else {
            node
        })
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
            _ => pointers::map(&self.image, self.shape, node, &mut mapper),
        }
        if node.id == ROOT && self.shape.datablock(node) != Some(self.shape.first_block) {
            let first = self.shape.first_block;
            let pointer = inode::DATABLOCK.span(node.span.start);
            mapper.flag(Problem::NodeInvalid, pointer, || {
                format!("the root must start in block {first}")
            });
        }
        mapper.finish(
            inode::SIZE.span(node.span.start),
            u64::from(self.is_driver()),
        );
        pointers::lose_cleared_starts(&self.image, self.shape, node, content);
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

impl Records for Cfs {
    fn headers(&self) -> Vec<Record> {
        vec![Record::read(&self.image, "header", HEADER).with(fis::TABLE)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.sections()
            .record_in(self, region, offset, || self.shape.inode_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let (&extended, fixed) = inode::TABLE
            .split_last()
            .unwrap_or((&inode::EXTENDED_DATA, &[]));
        let mut record = Record::of_inode(&self.image, node.id, node.span).with(fixed);
        let extended = extended.sized(self.shape.extended_data().width);
        match node.kind {
            NodeKind::Symlink => record.push(extended.meaning(Kind::Text)),
            _ if node.device.is_some() => record = record.with(device::TABLE),
            _ => record.push(extended),
        }
        if node.is_directory() {
            record.explain(
                inode::MODE,
                format!("directory {}", permission_text(node.mode() as u16)),
            );
        }
        record.point(
            inode::DATABLOCK,
            self.shape
                .datablock(node)
                .map(|block| Link::Block(BlockId(block))),
        );
        vec![record]
    }

    fn block_records(
        &self,
        node: &Node,
        _content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        let span = Span::new(self.summary.geometry.offset_of(block.0), BLOCK_SIZE);
        match role {
            Role::Pointers => {
                let target = if node.is_directory() {
                    Kind::Node(Null::Zero)
                } else {
                    Kind::Block(Null::Zero)
                };
                let table: Vec<_> = pointer_block::TABLE
                    .iter()
                    .map(|&field| {
                        if field == pointer_block::POINTER {
                            field.meaning(target)
                        } else {
                            field
                        }
                    })
                    .collect();
                vec![Record::read(&self.image, format!("pointer block {block}"), span).with(&table)]
            }
            Role::Record => self.node_records(node),
            _ if self.is_driver() => {
                vec![
                    Record::read(&self.image, format!("block {block}"), span)
                        .with(data_block::TABLE),
                ]
            }
            _ => Vec::new(),
        }
    }
}

impl Allocation for Cfs {
    fn allocated_nodes(&self) -> Option<Runs> {
        let bits = self.shape.inode_bitmap().read(&self.image);
        let root = Runs::of(ROOT.0..ROOT.0 + u64::from(bits.contains(0)));
        Some(if self.is_driver() {
            bits.without(&Runs::of(0..2)).union(&root)
        } else {
            bits
        })
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.shape.block_bitmap().read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Node(ROOT) if self.is_driver() => self.shape.inode_bitmap().allocation_bit(0),
            _ => self.sections().allocation_bit(what),
        }
    }

    fn deleting_only_clears_the_bit(&self) -> bool {
        true
    }
}

impl Checks for Cfs {
    fn expected_links(
        &self,
        kind: NodeKind,
        stored: u32,
        names: u32,
        _subdirectories: u32,
    ) -> Option<u32> {
        let due = if kind == NodeKind::Directory {
            1
        } else {
            names
        };
        // The driver makes a hard link without raising the count.
        (stored != due && !(self.is_driver() && stored == 1)).then_some(due)
    }

    fn audit(&self, usage: &Usage, report: &mut Report) {
        if !self.header_is_sound {
            return;
        }
        let header = self.image.read_or_zeros(HEADER.start, HEADER.len as usize);
        let all = true_counts(&usage.blocks, usage.allocated_blocks.as_ref());
        let without_roots = all.map(|count| count.saturating_sub(1));
        // Whether the root's block counts is our choice in the specification's layout, so both are accepted there.
        let blocks: &[u64] = if self.is_driver() {
            &without_roots
        } else {
            &[all, without_roots].concat()
        };
        audit_count(
            fis::USED_INODES,
            &header,
            HEADER.start,
            &true_counts(&usage.nodes, usage.allocated_nodes.as_ref()),
            report,
        );
        audit_count(fis::USED_BLOCKS, &header, HEADER.start, blocks, report);
        if self.is_driver() {
            report.add(Problem::Quirk, Span::default(), || {
                "it is in the reference driver's layout".into()
            });
            self.audit_next_allocation(&header, usage, report);
        }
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
        Ok(Box::new(CfsWriter::new(self.shape)))
    }
}
