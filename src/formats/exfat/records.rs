//! exFAT's structures field by field, and the checksums that follow an edit.

use super::fields::{
    allocation, bitmap, boot, boot_checksum, boot_region_checksum, checksum32, entry_type, file,
    label, name, set_checksum, slot, stream, up_case,
};
use super::geometry::BOOT_LEN;
use super::slots::type_in_use;
use super::volume::ExFat;
use super::write::ExFatEncoder;
use crate::base::{Error, ErrorKind, Result, Span};
use crate::formats::fat_family::write::{TreeWriter, refuse_unknown_features};
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, ROOT, SLOT_LEN, records};
use crate::image::Canvas;
use crate::model::{
    BlockId, Content, Editing, Node, NodeId, Records, Region, RegionKind, Role, Volume, Writer,
};
use crate::record::{Field, Kind, Record};

/// How many bytes of the bitmap make one record.
const BITMAP_PIECE: u64 = 32;

impl ExFat {
    fn boot_record(&self, title: &str, start: u64) -> Record {
        Record::read(self.image(), title, Span::new(start, BOOT_LEN as u64)).with(boot::TABLE)
    }

    /// The sector of a boot region that holds its checksum.
    fn checksum_sector(&self, region: Span) -> Span {
        Span::between(region.end() - self.geometry.sector_size, region.end())
    }

    fn slot_record(&self, span: Span) -> Record {
        let bytes = self.image().read_or_zeros(span.start, SLOT_LEN);
        let number = span.start / SLOT_LEN as u64;
        let titled = |title: &str| {
            Record::read(self.image(), format!("{title} {number}"), span).with(slot::TABLE)
        };
        match type_in_use(&bytes) {
            entry_type::FILE => Record::of_inode(self.image(), NodeId(number), span)
                .with(slot::TABLE)
                .with(file::TABLE),
            entry_type::STREAM => titled("stream extension")
                .with(stream::TABLE)
                .with(allocation::TABLE),
            entry_type::NAME => titled("name slot").with(name::TABLE),
            entry_type::BITMAP => titled("bitmap entry")
                .with(bitmap::TABLE)
                .with(allocation::TABLE),
            entry_type::UP_CASE => titled("up-case entry")
                .with(up_case::TABLE)
                .with(allocation::TABLE),
            entry_type::LABEL => titled("label entry").with(label::TABLE),
            _ => titled("slot").with(&[Field::new("DATA", 1, SLOT_LEN - 1, Kind::Bytes)]),
        }
    }

    fn bitmap_record(&self, offset: u64) -> Option<Record> {
        let content = &self.slots.structures.bitmap.as_ref()?.content;
        let position = content.position_of(offset)? / BITMAP_PIECE * BITMAP_PIECE;
        let span = content
            .extents_in(Span::new(position, BITMAP_PIECE))
            .next()?
            .source()?;
        let bits = Field::new(
            "BITS",
            0,
            span.len as usize,
            Kind::Bitmap(FIRST_CLUSTER + position * 8),
        );
        Some(
            Record::read(self.image(), "allocation bitmap", span)
                .with(&[bits.about("A set bit is a cluster in use")]),
        )
    }

    /// The slots of a deleted file, as far as they lie in the same cluster as its File entry.
    fn slots_after(&self, head: Span) -> Vec<Span> {
        let count = file::SECONDARY_COUNT.get(&self.image().read_or_zeros(head.start, SLOT_LEN));
        let cluster = self.summary.geometry.block_at(head.start);
        let starts = (0..=count).map(|index| head.start + index * SLOT_LEN as u64);
        starts
            .take_while(|&start| self.summary.geometry.block_at(start) == cluster)
            .map(records::slot_holding)
            .collect()
    }

    fn update_set(&self, spans: &[Span], changed: Span, canvas: &mut dyn Canvas) {
        let mut set: Vec<u8> = spans
            .iter()
            .flat_map(|span| canvas.read(span.start, SLOT_LEN))
            .collect();
        let is_typed =
            |field: Field, slot: Span| field.span(slot.start).intersection(changed).is_some();
        if !is_typed(stream::NAME_HASH, spans[1]) {
            let hash = self.slots.hash_of_name(set.as_chunks().0);
            stream::NAME_HASH.put(&mut set[SLOT_LEN..], hash.into());
            canvas.write(
                stream::NAME_HASH.span(spans[1].start).start,
                &hash.to_le_bytes(),
            );
        }
        if !is_typed(file::SET_CHECKSUM, spans[0]) {
            canvas.write(
                file::SET_CHECKSUM.span(spans[0].start).start,
                &set_checksum(&set).to_le_bytes(),
            );
        }
    }
}

impl Records for ExFat {
    fn headers(&self) -> Vec<Record> {
        vec![self.boot_record("boot sector", 0)]
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        match region.kind {
            RegionKind::Header if self.checksum_sector(region.span).contains(offset) => {
                let sector = self.checksum_sector(region.span);
                let sums = boot_checksum::CHECKSUM.times(sector.len as usize / 4);
                Some(Record::read(self.image(), "boot checksum", sector).with(&[sums]))
            }
            RegionKind::Header if region.span.start == 0 => self.headers().pop(),
            RegionKind::Header => Some(self.boot_record("backup boot sector", region.span.start)),
            RegionKind::Index => {
                records::table_piece(&self.files.heap, region.span, EntryWidth::ExFat, offset)
            }
            RegionKind::Bitmap => self.bitmap_record(offset),
            _ => None,
        }
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        if node.id == ROOT {
            return vec![
                Record::of_inode(self.image(), ROOT, node.span).with(&[boot::ROOT_CLUSTER.at(0)]),
            ];
        }
        let spans = self
            .files
            .slots_of(node.id)
            .unwrap_or_else(|| self.slots_after(node.span));
        spans
            .into_iter()
            .map(|span| self.slot_record(span))
            .collect()
    }

    fn block_records(&self, node: &Node, _: &Content, block: BlockId, _: Role) -> Vec<Record> {
        records::slots_in(&self.files.heap, node, block, |slot| self.slot_record(slot))
    }
}

impl Editing for ExFat {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        refuse_unknown_features(&self.summary)?;
        if self.geometry.fat_count > 1 {
            let message = "inodium cannot change the files of TexFAT, which has two FATs";
            let advice = "`inodium set` changes fields and bytes anywhere.";
            return Err(Error::new(ErrorKind::Unsupported, message).advise(advice));
        }
        let encoder = ExFatEncoder::new(self);
        Ok(Box::new(TreeWriter::new(&self.files, encoder)))
    }

    fn update_checksums(
        &self,
        changed: Span,
        _holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        for region in [0, 1].map(|index| self.geometry.boot_region(index)) {
            let sums = self.checksum_sector(region);
            let counted = Span::between(region.start, sums.start);
            if counted.intersection(changed).is_some() && sums.intersection(changed).is_none() {
                let sum = boot_region_checksum(&canvas.read(counted.start, counted.len as usize));
                canvas.write(sums.start, &sum.to_le_bytes().repeat(sums.len as usize / 4));
            }
        }
        if let Some(table) = &self.slots.structures.up_case
            && table.content.position_of(changed.start).is_some()
            && self.slots.structures.has_capitals()
        {
            let spans = table.content.sources_of(Span::new(0, table.content.len()));
            let bytes: Vec<u8> = spans
                .iter()
                .flat_map(|span| canvas.read(span.start, span.len as usize))
                .collect();
            canvas.write(
                up_case::TABLE_CHECKSUM.span(table.slot.start).start,
                &checksum32(bytes).to_le_bytes(),
            );
        }
        for id in self.files.files_with_slots_in(changed) {
            if let Some(spans) = self.files.slots_of(id) {
                self.update_set(&spans, changed, canvas);
            }
        }
    }
}
