//! Shows a GPT field by field, and keeps it valid through an edit.

use super::fields::{self, ENTRY_LEN, HEADER_LEN, entry, header};
use super::{Half, SHARED_FIELDS, entries_span};
use crate::base::Span;
use crate::image::{Canvas, Image};
use crate::model::Region;
use crate::partition::mbr;
use crate::partition::table::{MOST_PARTITIONS, TableRecords};
use crate::record::Record;

pub const PROTECTIVE_MBR: &str = "protective MBR";

pub struct Halves {
    /// One or two, the primary first.
    pub halves: Vec<Half>,
    pub disk_len: u64,
}

fn header_record(disk: &Image, half: &Half) -> Record {
    let mut record = Record::read(
        disk,
        half.names().0,
        Span::new(half.sector.start, HEADER_LEN),
    )
    .with(header::TABLE);
    record.explain(
        header::DISK_GUID,
        fields::guid(header::DISK_GUID.bytes(&half.header)),
    );
    record
}

fn push_entry(record: &mut Record, number: u64, offset: usize) {
    let bytes = record
        .bytes()
        .iter()
        .copied()
        .skip(offset)
        .take(ENTRY_LEN as usize)
        .collect::<Vec<_>>();
    entry::TABLE
        .iter()
        .for_each(|field| record.push_as(&format!("entry[{number}]."), field.shifted(offset)));
    if fields::is_used(&bytes) {
        record.explain(entry::TYPE.shifted(offset), fields::type_name(&bytes));
        record.explain(
            entry::GUID.shifted(offset),
            fields::guid(entry::GUID.bytes(&bytes)),
        );
        record.explain(entry::NAME.shifted(offset), fields::name(&bytes));
    }
}

fn used_entries_record(disk: &Image, half: &Half) -> Option<Record> {
    let all = half.entries_span?;
    let mut record = Record::read(disk, half.names().1, all);
    for (number, span, _) in half.used().take(MOST_PARTITIONS) {
        push_entry(
            &mut record,
            number.into(),
            (span.start - all.start) as usize,
        );
    }
    Some(record).filter(|record| !record.values.is_empty())
}

impl TableRecords for Halves {
    fn headers(&self, disk: &Image) -> Vec<Record> {
        let mut records: Vec<_> = self
            .halves
            .iter()
            .map(|half| header_record(disk, half))
            .collect();
        if let Some(entries) = self
            .halves
            .iter()
            .find_map(|half| used_entries_record(disk, half))
        {
            records.insert(1, entries);
        }
        records
    }

    fn record_in(&self, disk: &Image, region: &Region, offset: u64) -> Option<Record> {
        if region.name == PROTECTIVE_MBR {
            return Some(mbr::master_record(disk, PROTECTIVE_MBR, region.span.len));
        }
        if let Some(half) = self.halves.iter().find(|half| half.sector == region.span) {
            return Some(header_record(disk, half));
        }
        let size = self
            .halves
            .iter()
            .find(|half| half.entries_span == Some(region.span))?
            .entry_size();
        let index = offset.checked_sub(region.span.start)? / size;
        let mut record = Record::read(
            disk,
            region.name,
            Span::new(region.span.start + index * size, ENTRY_LEN),
        );
        push_entry(&mut record, index + 1, 0);
        Some(record)
    }

    /// Where both halves were sound and alike, the other one gets the change too, so that they stay alike.
    fn update_checksums(&self, changed: Span, canvas: &mut dyn Canvas) {
        let meets = |span: Span| span.intersection(changed).is_some();
        let is_changed = |half: &&Half| meets(half.sector) || half.entries_span.is_some_and(meets);
        for half in self.halves.iter().filter(is_changed) {
            self.seal(half, changed, canvas);
            let is_twin =
                |other: &&Half| half.is_sound() && other.is_sound() && half.agrees_with(other);
            if let Some(twin) = self
                .halves
                .iter()
                .filter(|other| !is_changed(other))
                .find(is_twin)
            {
                mirror(half, twin, canvas);
                self.seal(twin, twin.entries_span.unwrap_or_default(), canvas);
            }
        }
    }
}

impl Halves {
    /// A checksum that was itself changed stays as it is, and so does that of damaged entries which nobody touched.
    fn seal(&self, half: &Half, changed: Span, canvas: &mut dyn Canvas) {
        let meets = |span: Span| span.intersection(changed).is_some();
        let mut bytes = canvas.read(half.sector.start, half.sector.len as usize);
        if let Some(entries) = entries_span(&bytes, half.sector.len, self.disk_len)
            && (half.are_entries_sound || meets(entries))
            && !meets(header::ENTRIES_CRC.span(half.sector.start))
        {
            let crc = crc32fast::hash(&canvas.read(entries.start, entries.len as usize));
            header::ENTRIES_CRC.put(&mut bytes, crc.into());
        }
        if !meets(header::HEADER_CRC.span(half.sector.start)) {
            let crc = fields::header_crc(&bytes);
            header::HEADER_CRC.put(&mut bytes, crc);
        }
        canvas.write(half.sector.start, &bytes);
    }
}

fn mirror(from: &Half, to: &Half, canvas: &mut dyn Canvas) {
    let shared = SHARED_FIELDS
        .iter()
        .map(|field| (field.span(from.sector.start), field.span(to.sector.start)));
    for (source, target) in shared.chain(from.entries_span.zip(to.entries_span)) {
        let bytes = canvas.read(source.start, source.len as usize);
        canvas.write(target.start, &bytes);
    }
}
