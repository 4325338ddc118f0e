//! An open cfs2 volume: reading its files, showing its structures and checking its counts.

use super::directory::{self, EntryIndex, Part};
use super::fields::{device, inode, superblock};
use super::geometry::{Cfs2Geometry, ROOT};
use super::write::Cfs2Writer;
use crate::base::{Result, Runs, Span, text};
use crate::formats::shared::chain;
use crate::formats::shared::header::{acceptable_counts, audit_count};
use crate::formats::shared::sections::HEADER;
use crate::image::Image;
use crate::model::{
    Allocation, BlockId, Checks, Content, Editing, EntryRole, Link, Mapper, Node, NodeId, Problem,
    Records, Region, Remnants, Report, Role, StoredEntry, Summary, Usage, Volume, Writer,
};
use crate::record::Record;
use std::ops::Range;

/// How many blocks a file may have beyond what its size needs.
const SPARE_BLOCKS: u64 = 1;

/// An open volume.
pub struct Cfs2 {
    image: Image,
    geometry: Cfs2Geometry,
    summary: Summary,
    /// Whether the header gave the geometry. If not, its counts are not checked.
    header_is_sound: bool,
    entry_index: EntryIndex,
}

impl Cfs2 {
    pub fn new(
        image: Image,
        geometry: Cfs2Geometry,
        summary: Summary,
        header_is_sound: bool,
    ) -> Self {
        Self {
            image,
            geometry,
            summary,
            header_is_sound,
            entry_index: EntryIndex::default(),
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
        self.geometry.sections().regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.geometry.read_node(&self.image, id)
    }

    fn node_ranges(&self) -> Runs {
        self.geometry.table().present(&self.image)
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let parse = |id, span, raw| self.geometry.parse_node(id, span, raw);
        self.geometry.table().scan(&self.image, ids, parse, visit);
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let block_geometry = &self.summary.geometry;
        let pointer = inode::DBLOCK.span(node.span.start);
        let size = if node.kind.has_data() || node.is_directory() {
            node.size
        } else {
            0
        };
        let mut mapper = Mapper::new(block_geometry, node, content, report).sized(size);
        if node.id == ROOT && inode::DBLOCK.get(&node.raw) != 0 {
            mapper.flag(Problem::NodeInvalid, pointer, || {
                "the root must start in block 0".into()
            });
        }
        let first = self.geometry.first_block(node);
        chain::map(&self.image, block_geometry, first, pointer, &mut mapper);
        mapper.finish(inode::SIZE.span(node.span.start), SPARE_BLOCKS);
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::read(&self.image, self.geometry, content, |part| match part {
            // An entry without a name only skips some bytes.
            Part::Entry(entry) if entry.name.is_empty() => {}
            Part::Entry(entry) => visit(entry.to_stored(content)),
            Part::Garbage(span) => {
                let place = content.sources_of(span).first().copied();
                let place = place.unwrap_or_default();
                report.about(directory.id, Problem::EntryInvalid, place, || {
                    let bytes = text::counted(span.len, "byte");
                    format!("{bytes} from position {} hold no entry", span.start)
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
                .with_order(superblock::TABLE, self.geometry.order),
        ]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.geometry
            .sections()
            .record_in(self, region, offset, || self.geometry.table().id_at(offset))
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        // A device's numbers take the place of the last field.
        let table = match node.device {
            Some(_) => &[&inode::TABLE[..inode::TABLE.len() - 1], device::TABLE].concat(),
            None => inode::TABLE,
        };
        let mut record = Record::of_inode(&self.image, node.id, node.span)
            .with_order(table, self.geometry.order);
        let first = self.geometry.first_block(node).map(BlockId);
        record.point(inode::DBLOCK, first.map(Link::Block));
        vec![record]
    }

    fn block_records(
        &self,
        node: &Node,
        content: &Content,
        block: BlockId,
        _role: Role,
    ) -> Vec<Record> {
        let block_geometry = &self.summary.geometry;
        let mut records = Vec::new();
        if node.is_directory()
            && let Some(position) = content.position_of(block_geometry.offset_of(block.0))
        {
            let span = Span::new(position, block_geometry.payload);
            records = self
                .entry_index
                .records_in(&self.image, self.geometry, content, span);
        }
        records.extend(chain::record(&self.image, block_geometry, block));
        records
    }
}

impl Allocation for Cfs2 {
    fn allocated_nodes(&self) -> Option<Runs> {
        Some(self.geometry.sections().inode_bitmap.read(&self.image))
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.geometry.sections().block_bitmap.read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        self.geometry.sections().allocation_bit(what)
    }

    fn deleting_only_clears_the_bit(&self) -> bool {
        true
    }
}

impl Checks for Cfs2 {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        if !self.header_is_sound {
            return;
        }
        let Some(header) = self.image.read(HEADER.start, HEADER.len as usize) else {
            return;
        };
        let used_inodes = self.geometry.field(superblock::USED_INODES);
        let inodes = acceptable_counts(&usage.nodes, usage.allocated_nodes.as_ref());
        audit_count(used_inodes, &header, HEADER.start, &inodes, report);

        let used_blocks = self.geometry.field(superblock::USED_BLOCKS);
        let blocks = acceptable_counts(&usage.blocks, usage.allocated_blocks.as_ref());
        audit_count(used_blocks, &header, HEADER.start, &blocks, report);
    }
}

impl Remnants for Cfs2 {
    fn removed_entries(
        &self,
        _directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        directory::read(&self.image, self.geometry, content, |part| {
            let Part::Entry(entry) = part else {
                return;
            };
            for removed in entry.removed_in_slack(self.geometry) {
                if removed.role() == EntryRole::Child {
                    visit(removed.to_stored(content));
                }
            }
        });
    }
}

impl Editing for Cfs2 {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(Cfs2Writer {
            volume: self,
            geometry: self.geometry,
        }))
    }
}
