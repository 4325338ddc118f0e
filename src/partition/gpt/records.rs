//! Shows a GPT field by field, and keeps it valid through an edit.

use super::copy::{GptCopy, SHARED_FIELDS, entries_span};
use super::fields::{self, ENTRY_LEN, HEADER_LEN, entry, header};
use crate::base::Span;
use crate::image::{Canvas, Image};
use crate::model::Region;
use crate::partition::mbr;
use crate::partition::table::{MOST_PARTITIONS, TableRecords};
use crate::record::Record;

/// The name of the region in sector 0.
pub const PROTECTIVE_MBR: &str = "protective MBR";

/// A GPT as it was when the disk was opened.
pub struct GptRecords {
    /// One or two, the primary first.
    pub copies: Vec<GptCopy>,
    pub disk_len: u64,
}

fn header_record(disk: &Image, copy: &GptCopy) -> Record {
    let span = Span::new(copy.sector.start, HEADER_LEN);
    let mut record = Record::read(disk, copy.header_name(), span).with(header::TABLE);
    let guid = fields::guid(header::DISK_GUID.bytes(&copy.header));
    record.explain(header::DISK_GUID, guid);
    record
}

/// Adds the fields of the entry that lies `offset` bytes into the record.
fn push_entry(record: &mut Record, number: u64, offset: usize) {
    let from_entry = record.bytes().get(offset..).unwrap_or_default();
    let bytes = from_entry[..from_entry.len().min(ENTRY_LEN as usize)].to_vec();
    for field in entry::TABLE {
        record.push_as(&format!("entry[{number}]."), field.shifted(offset));
    }
    if fields::is_used(&bytes) {
        record.explain(entry::TYPE.shifted(offset), fields::type_name(&bytes));
        let guid = fields::guid(entry::GUID.bytes(&bytes));
        record.explain(entry::GUID.shifted(offset), guid);
        record.explain(entry::NAME.shifted(offset), fields::quoted_name(&bytes));
    }
}

/// A copy's entries that are in use, as one record. `None` if there are none.
fn used_entries_record(disk: &Image, copy: &GptCopy) -> Option<Record> {
    let all = copy.entries_span?;
    let mut record = Record::read(disk, copy.entries_name(), all);
    for (number, span, _) in copy.used_entries().take(MOST_PARTITIONS) {
        let offset = (span.start - all.start) as usize;
        push_entry(&mut record, number.into(), offset);
    }
    Some(record).filter(|record| !record.values.is_empty())
}

impl TableRecords for GptRecords {
    fn headers(&self, disk: &Image) -> Vec<Record> {
        let copies = &self.copies;
        let mut records: Vec<_> = copies
            .iter()
            .map(|copy| header_record(disk, copy))
            .collect();
        // The entries are shown once, after the first header.
        if let Some(entries) = copies
            .iter()
            .find_map(|copy| used_entries_record(disk, copy))
        {
            records.insert(1, entries);
        }
        records
    }

    fn record_in(&self, disk: &Image, region: &Region, offset: u64) -> Option<Record> {
        if region.name == PROTECTIVE_MBR {
            return Some(mbr::master_record(disk, PROTECTIVE_MBR, region.span.len));
        }
        if let Some(copy) = self.copies.iter().find(|copy| copy.sector == region.span) {
            return Some(header_record(disk, copy));
        }
        let owns_region = |copy: &&GptCopy| copy.entries_span == Some(region.span);
        let size = self.copies.iter().find(owns_region)?.entry_size();
        let index = offset.checked_sub(region.span.start)? / size;
        let span = Span::new(region.span.start + index * size, ENTRY_LEN);
        let mut record = Record::read(disk, region.name, span);
        push_entry(&mut record, index + 1, 0);
        Some(record)
    }

    /// If both copies were sound and alike, the other one gets the change too, and stays alike.
    fn update_checksums(&self, changed: Span, canvas: &mut dyn Canvas) {
        let meets = |span: Span| span.intersection(changed).is_some();
        let is_changed =
            |copy: &&GptCopy| meets(copy.sector) || copy.entries_span.is_some_and(meets);
        for copy in self.copies.iter().filter(is_changed) {
            self.update_own_checksums(copy, changed, canvas);
            if let Some(other) = self.copies.iter().find(|other| !is_changed(other))
                && copy.is_sound()
                && other.is_sound()
                && copy.agrees_with(other)
            {
                mirror(copy, other, canvas);
                let mirrored = other.entries_span.unwrap_or_default();
                self.update_own_checksums(other, mirrored, canvas);
            }
        }
    }
}

impl GptRecords {
    /// Recomputes a copy's two checksums after an edit of `changed`.
    ///
    /// A checksum that was itself edited stays as the user set it. So does that of damaged entries
    /// which the edit did not touch, since a new one would hide the damage.
    fn update_own_checksums(&self, copy: &GptCopy, changed: Span, canvas: &mut dyn Canvas) {
        let meets = |span: Span| span.intersection(changed).is_some();
        let mut bytes = canvas.read(copy.sector.start, copy.sector.len as usize);
        if let Some(entries) = entries_span(&bytes, copy.sector.len, self.disk_len)
            && (copy.are_entries_sound || meets(entries))
            && !meets(header::ENTRIES_CRC.span(copy.sector.start))
        {
            let crc = crc32fast::hash(&canvas.read(entries.start, entries.len as usize));
            header::ENTRIES_CRC.put(&mut bytes, crc.into());
        }
        if !meets(header::HEADER_CRC.span(copy.sector.start)) {
            let crc = fields::header_crc(&bytes);
            header::HEADER_CRC.put(&mut bytes, crc);
        }
        canvas.write(copy.sector.start, &bytes);
    }
}

/// Gives one copy the entries and the shared fields that the other has on the canvas.
fn mirror(from: &GptCopy, to: &GptCopy, canvas: &mut dyn Canvas) {
    let mut transfer = |source: Span, target: Span| {
        let bytes = canvas.read(source.start, source.len as usize);
        canvas.write(target.start, &bytes);
    };
    for field in SHARED_FIELDS {
        transfer(field.span(from.sector.start), field.span(to.sector.start));
    }
    if let Some(source) = from.entries_span
        && let Some(target) = to.entries_span
    {
        transfer(source, target);
    }
}
