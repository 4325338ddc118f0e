use super::directory::{self, Part, Starts};
use super::fields::{device, inode, superblock};
use super::shape::{ROOT, Shape};
use super::write::Cfs2Writer;
use crate::base::{Result, Runs, Span, text};
use crate::formats::shared::chain;
use crate::formats::shared::header::{audit_count, true_counts};
use crate::formats::shared::sections::HEADER;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Link, Mapper, Node, NodeId, Problem,
    Records, Region, Remnants, Report, Role, StoredEntry, Summary, Usage, Volume, Writer,
};
use crate::record::Record;
use std::ops::Range;

pub struct Cfs2 {
    image: Image,
    shape: Shape,
    summary: Summary,
    header_is_sound: bool,
    starts: Starts,
}

impl Cfs2 {
    pub fn new(image: Image, shape: Shape, summary: Summary, header_is_sound: bool) -> Self {
        Self {
            image,
            shape,
            summary,
            header_is_sound,
            starts: Starts::default(),
        }
    }
}

impl Volume for Cfs2 {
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
        self.shape.read_node(&self.image, id)
    }

    fn node_ranges(&self) -> Runs {
        self.shape.table().present(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.shape.table().scan(
            &self.image,
            ids,
            |id, span, raw| self.shape.parse_node(id, span, raw),
            visit,
        );
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let (geometry, pointer) = (&self.summary.geometry, inode::DBLOCK.span(node.span.start));
        let size = if node.kind.has_data() || node.is_directory() {
            node.size
        } else {
            0
        };
        let mut mapper = Mapper::new(geometry, node, content, report).sized(size);
        if node.id == ROOT && inode::DBLOCK.get(&node.raw) != 0 {
            mapper.flag(Problem::NodeInvalid, pointer, || {
                "the root must start in block 0".into()
            });
        }
        chain::map(
            &self.image,
            geometry,
            self.shape.first_block(node),
            pointer,
            &mut mapper,
        );
        mapper.finish(inode::SIZE.span(node.span.start), 1);
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::read(&self.image, self.shape, content, |part| match part {
            Part::StoredEntry(stored) if stored.name.is_empty() => {}
            Part::StoredEntry(stored) => visit(stored.to_entry(content)),
            Part::Garbage(span) => {
                let place = content
                    .sources_of(span)
                    .first()
                    .copied()
                    .unwrap_or_default();
                report.about(directory.id, Problem::EntryInvalid, place, || {
                    format!(
                        "{} from position {} hold no entry",
                        text::counted(span.len, "byte"),
                        span.start
                    )
                });
            }
        });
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

impl Records for Cfs2 {
    fn headers(&self) -> Vec<Record> {
        vec![
            Record::read(&self.image, "header", HEADER)
                .with_order(superblock::TABLE, self.shape.order),
        ]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.shape
            .sections()
            .record_in(self, region, offset, || self.shape.table().id_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let table = match node.device {
            Some(_) => &[&inode::TABLE[..inode::TABLE.len() - 1], device::TABLE].concat(),
            None => inode::TABLE,
        };
        let mut record =
            Record::of_inode(&self.image, node.id, node.span).with_order(table, self.shape.order);
        record.point(
            inode::DBLOCK,
            self.shape
                .first_block(node)
                .map(|block| Link::Block(BlockId(block))),
        );
        vec![record]
    }

    fn block_records(
        &self,
        node: &Node,
        content: &Content,
        block: BlockId,
        _role: Role,
    ) -> Vec<Record> {
        let geometry = &self.summary.geometry;
        let mut records = Vec::new();
        if let Some(position) = content
            .position_of(geometry.offset_of(block.0))
            .filter(|_| node.is_directory())
        {
            records = self.starts.records_in(
                &self.image,
                self.shape,
                content,
                Span::new(position, geometry.payload),
            );
        }
        records.extend(chain::record(&self.image, geometry, block));
        records
    }
}

impl Allocation for Cfs2 {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.shape.sections().inode_bitmap.read(&self.image))
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.shape.sections().block_bitmap.read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.shape.sections().allocation_bit(what)
    }

    fn deleting_only_clears_the_bit(&self) -> bool {
        true
    }
}

impl Checks for Cfs2 {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        let Some(header) = self
            .image
            .read(HEADER.start, HEADER.len as usize)
            .filter(|_| self.header_is_sound)
        else {
            return;
        };
        let (nodes, blocks) = (
            true_counts(&usage.nodes, usage.allocated_nodes.as_ref()),
            true_counts(&usage.blocks, usage.allocated_blocks.as_ref()),
        );
        for (field, counts) in [
            (superblock::USED_INODES, nodes),
            (superblock::USED_BLOCKS, blocks),
        ] {
            audit_count(
                self.shape.field(field),
                &header,
                HEADER.start,
                &counts,
                report,
            );
        }
    }
}

impl Remnants for Cfs2 {
    fn removed_entries(
        &self,
        _directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::read(&self.image, self.shape, content, |part| {
            let Part::StoredEntry(stored) = part else {
                return;
            };
            let old = stored
                .swallowed(self.shape)
                .filter(|old| old.role() == EntryRole::Child);
            old.for_each(|old| visit(old.to_entry(content)));
        });
    }
}

impl Editing for Cfs2 {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(Cfs2Writer {
            volume: self,
            shape: self.shape,
        }))
    }
}
