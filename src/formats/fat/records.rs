//! FAT's structures field by field, and the checksum that follows an edit of an 8.3 name.

use super::fields::{DELETED, boot_end, bpb, bpb32, fsinfo, long, short, volume_id};
use super::geometry::BOOT_LEN;
use super::slots::{self, SHORT_NAME_LEN};
use super::volume::Fat;
use super::write::FatEncoder;
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::formats::fat_family::write::{TreeWriter, refuse_unknown_features};
use crate::formats::fat_family::{Dialect, ROOT, SLOT_LEN, records};
use crate::image::Canvas;
use crate::model::{
    BlockId, Content, Editing, Link, Node, NodeId, Records, Region, RegionKind, Role, Volume,
    Writer,
};
use crate::record::Record;

impl Fat {
    fn boot_record(&self, title: &str, start: u64) -> Record {
        let mut record =
            Record::read(self.image(), title, Span::new(start, BOOT_LEN as u64)).with(bpb::TABLE);
        if self.geometry.is_fat32() {
            record = record.with(bpb32::TABLE);
        }
        for &field in volume_id::TABLE {
            record.push(self.id_field(field));
        }
        record.with(boot_end::TABLE)
    }

    fn fsinfo_record(&self, start: u64) -> Record {
        Record::read(self.image(), "FSInfo", Span::new(start, BOOT_LEN as u64)).with(fsinfo::TABLE)
    }

    fn slot_record(&self, span: Span) -> Record {
        let slot = self.image().read_or_zeros(span.start, SLOT_LEN);
        let number = span.start / SLOT_LEN as u64;
        if slots::is_long(&slot) {
            return Record::read(self.image(), format!("long name slot {number}"), span)
                .with(long::TABLE);
        }
        let name = short::NAME.bytes(&slot);
        let record = if slots::is_label(&slot) {
            Record::read(self.image(), "volume label", span)
        } else if name == slots::DOT || name == slots::DOT_DOT {
            Record::read(
                self.image(),
                format!("`{}` entry", text::escape(name.trim_ascii_end())),
                span,
            )
        } else {
            Record::of_inode(self.image(), NodeId(number), span)
        };
        let mut record = record.with(short::TABLE);
        let first = self.slots.fields(&slot).first_cluster;
        record.point(
            short::CLUSTER,
            (first != 0).then_some(Link::Block(BlockId(first))),
        );
        if slot[0] == DELETED {
            record.explain(short::NAME, "deleted");
        }
        record
    }

    /// The long slots just before a deleted entry, as far as they lie in the same cluster.
    fn long_slots_before(&self, main: Span) -> Vec<Span> {
        let cluster = self.summary.geometry.block_at(main.start);
        let before = (1..=20).map_while(|count| main.start.checked_sub(count * SLOT_LEN as u64));
        let before = before.take_while(|&start| {
            self.summary.geometry.block_at(start) == cluster
                && slots::is_long(&self.image().read_or_zeros(start, SLOT_LEN))
        });
        before.map(records::slot_holding).collect()
    }
}

impl Records for Fat {
    fn headers(&self) -> Vec<Record> {
        let mut headers = vec![self.boot_record("boot sector", 0)];
        headers.extend(self.fsinfo().map(|(start, _)| self.fsinfo_record(start)));
        headers
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        match region.kind {
            RegionKind::Header
                if self.reserved_sector(bpb32::FSINFO_SECTOR) == Some(region.span) =>
            {
                Some(self.fsinfo_record(region.span.start))
            }
            RegionKind::Header => Some(self.boot_record(region.name, region.span.start)),
            RegionKind::Index => {
                records::table_piece(&self.files.heap, region.span, self.geometry.width, offset)
            }
            RegionKind::NodeTable => Some(self.slot_record(records::slot_holding(offset))),
            _ => None,
        }
    }

    /// The short entry, and then the long slots in the order of the name.
    fn node_records(&self, node: &Node) -> Vec<Record> {
        if node.id == ROOT {
            let field = if self.geometry.is_fat32() {
                bpb32::ROOT_CLUSTER
            } else {
                bpb::ROOT_ENTRIES
            };
            return vec![Record::of_inode(self.image(), ROOT, node.span).with(&[field.at(0)])];
        }
        let spans = match self.files.slots_of(node.id) {
            Some(spans) => spans.into_iter().rev().collect(),
            None => [vec![node.span], self.long_slots_before(node.span)].concat(),
        };
        spans
            .into_iter()
            .map(|span| self.slot_record(span))
            .collect()
    }

    fn block_records(&self, node: &Node, _: &Content, block: BlockId, _: Role) -> Vec<Record> {
        records::slots_in(&self.files.heap, node, block, |slot| self.slot_record(slot))
    }
}

impl Editing for Fat {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        refuse_unknown_features(&self.summary)?;
        if !self.geometry.has_fat() {
            let message = "the volume cannot be changed, since the place of its FATs is not known";
            let advice = "`inodium extract` gets its files out.";
            return Err(Error::new(ErrorKind::Refused, message).advise(advice));
        }
        Ok(Box::new(TreeWriter::new(&self.files, FatEncoder(self))))
    }

    /// A changed 8.3 name keeps its long name, whose slots get the new checksum.
    fn update_checksums(
        &self,
        changed: Span,
        _holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        for spans in self
            .files
            .files_with_slots_in(changed)
            .into_iter()
            .filter_map(|id| self.files.slots_of(id))
        {
            let Some((main, long_slots)) = spans.split_last() else {
                continue;
            };
            let name = canvas.read(main.start, SHORT_NAME_LEN);
            if short::NAME.span(main.start).intersection(changed).is_none() || name[0] == DELETED {
                continue;
            }
            for slot in long_slots {
                canvas.write(
                    long::CHECKSUM.span(slot.start).start,
                    &[slots::name_checksum(&name)],
                );
            }
        }
    }
}
