//! Shows the structures of NTFS field by field.
//!
//! An MFT record or an index block is gathered with its fix-ups applied: a field that crosses the
//! end of a sector has its last bytes in the array. The stored ends of the sectors follow, as if
//! they came after the structure.

mod attributes;
mod index;

use super::fields::{boot, file_record, kind, protected};
use super::fixup::{self, FIXUP_LEN, Place, STRIDE};
use super::geometry::{BOOT_LEN, NtfsGeometry};
use super::index::{Allocation, DIRECTORY_INDEX};
use super::record::MftRecord;
use super::reparse::Special;
use super::volume::Ntfs;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{BlockId, Content, Node, NodeId, Records, Region, RegionKind, Remark, Role};
use crate::record::{Field, Kind, Record};
use std::ops::Range;

/// A file may have thousands of records. No more than this are shown with it.
const MOST_RECORDS: usize = 64;

impl Records for Ntfs {
    fn headers(&self) -> Vec<Record> {
        let backup = self.mft.geometry.backup_boot_sector();
        let mut headers = vec![self.boot_sector("boot sector", 0)];
        if backup.end() <= self.mft.image.len() {
            headers.push(self.boot_sector("backup boot sector", backup.start));
        }
        headers
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        match region.kind {
            RegionKind::Header => Some(self.boot_sector(region.name, region.span.start)),
            RegionKind::Bitmap => {
                let piece = self.cluster_bitmap()?.piece_at(offset)?;
                piece.record_at(&self.mft.image, region.name, offset)
            }
            RegionKind::NodeTable | RegionKind::Reserved | RegionKind::Data => {
                match self.mft.number_at(offset) {
                    Some(number) => Some(self.numbered_record(number, self.mft.place_of(number)?)),
                    None => self.record_outside_the_table(offset),
                }
            }
            _ => None,
        }
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        let first = if self.is_stray(node) {
            self.record_outside_the_table(node.span.start)
        } else {
            self.mft
                .place_of(node.id.0)
                .map(|place| self.numbered_record(node.id.0, place))
        };
        let mut records = Vec::from_iter(first.map(|record| record.for_inode(node.id)));
        let extensions = self.file_of(node).map(|file| file.extensions);
        for extension in extensions.into_iter().flatten().take(MOST_RECORDS) {
            let title = format!("extension record {}", extension.own_number().unwrap_or(0));
            records.push(self.mft_record(title, extension.place));
        }
        records
    }

    fn remarks(&self, node: &Node) -> Vec<Remark> {
        let Some(file) = self.file_of(node) else {
            return Vec::new();
        };
        // The ids in a stray are those of another volume's $Secure.
        let has_own = file.find(kind::SECURITY_DESCRIPTOR, "").is_some();
        let owner = self.descriptors().owner_of(&self.mft, &file);
        let owner = owner.filter(|_| has_own || !self.is_stray(node));
        let special = Special::of(&self.mft, &file).map(|special| special.describe());
        let of_name = file.names().next().map(|name| name.times());
        let backdated = of_name
            .filter(|&times| node.times.seem_backdated_beside(times))
            .and_then(|times| times.created)
            .map(|named| {
                let named = named.shown();
                format!("perhaps back-dated, since its $FILE_NAME was made later, on {named}")
            });
        let remarks = [
            (Remark::OWNER, owner),
            ("Special", special),
            ("Times", backdated),
        ];
        remarks
            .into_iter()
            .filter_map(|(label, text)| Some(Remark { label, text: text? }))
            .collect()
    }

    fn block_records(
        &self,
        node: &Node,
        content: &Content,
        block: BlockId,
        role: Role,
    ) -> Vec<Record> {
        let (Some(file), Some(cluster)) = (self.file_of(node), self.mft.clusters.block_span(block))
        else {
            return Vec::new();
        };
        match role {
            Role::Data if node.is_directory() => {
                let root = file.find(kind::INDEX_ROOT, DIRECTORY_INDEX);
                let allocation = Allocation::new(&self.mft, root, content);
                index::blocks_in(&self.mft.image, &allocation, content, cluster)
            }
            Role::Pointers => {
                let list = file.content_of(&self.mft, kind::ATTRIBUTE_LIST, "");
                vec![attributes::list_record(&self.mft.image, &list)]
            }
            _ => Vec::new(),
        }
    }
}

impl Ntfs {
    fn boot_sector(&self, title: &str, offset: u64) -> Record {
        let span = Span::new(offset, BOOT_LEN as u64);
        let mut record = Record::read(&self.mft.image, title, span).with(boot::TABLE);
        if let Ok(stated) = NtfsGeometry::from_boot_sector(record.bytes()) {
            record.explain(boot::SECTORS_PER_CLUSTER, text::size(stated.cluster_size));
            record.explain(boot::SECTORS, text::size(stated.len));
            record.explain(boot::RECORD_SIZE, text::size(stated.record_size));
        }
        record
    }

    fn numbered_record(&self, number: u64, place: Place) -> Record {
        self.mft_record(format!("MFT record {number}"), place)
            .for_inode(NodeId(number))
    }

    /// A copy in the mirror, or a stray, that holds the byte at `offset`.
    fn record_outside_the_table(&self, offset: u64) -> Option<Record> {
        let size = self.mft.geometry.record_size;
        if let Some(span) = self.mirror_record_at(offset) {
            let number = (span.start - self.mft.geometry.mirror_start()) / size;
            return Some(
                self.mft_record(format!("copy of MFT record {number}"), Place::whole(span)),
            );
        }
        let sector = offset - offset % STRIDE as u64;
        let mut starts = (0..size)
            .step_by(STRIDE)
            .filter_map(|back| sector.checked_sub(back));
        let stray = starts.find_map(|start| self.mft.record_at(start))?;
        let title = format!("old MFT record {}", stray.own_number()?);
        Some(self.mft_record(title, stray.place))
    }

    fn mft_record(&self, title: String, place: Place) -> Record {
        let mut record = gather(&self.mft.image, title, &place).with(protected::TABLE);
        let parsed = MftRecord {
            bytes: record.bytes()[..place.len()].to_vec().into(),
            place,
        };
        for &field in file_record::TABLE {
            if field != file_record::NUMBER || parsed.own_number().is_some() {
                record.push(field);
            }
        }
        attributes::push_all(&self.mft, &parsed, &mut record);
        push_fixups(&mut record, parsed.place.len());
        record
    }
}

/// Reads a structure that has fix-ups. It has no values yet.
fn gather(image: &Image, title: String, place: &Place) -> Record {
    let header = image.read_or_zeros(place.first.start, STRIDE);
    let mut spans = place.spans_of(&header, 0..place.len());
    for (end, _) in fixup::moved_bytes(&header, place.len()) {
        spans.push(Span::new(place.offset_of(end), FIXUP_LEN as u64));
    }
    Record::gather(image, title, spans)
}

/// Adds the fix-ups of a structure of `len` bytes. They go last, so that a byte in the array is
/// first of all the field that it was moved from.
fn push_fixups(record: &mut Record, len: usize) {
    let Some(array) = fixup::array_offset(record.bytes(), len) else {
        return;
    };
    let sectors = len / STRIDE;
    let number = Field::new("UPDATE_SEQUENCE", array, FIXUP_LEN, Kind::Checksum)
        .about("Every 512 bytes end with this, if all were written together");
    let moved = Field::new("FIXUP", number.end(), FIXUP_LEN, Kind::Bytes)
        .about("The two bytes that belong at the end of these 512");
    let stored = Field::new("SECTOR_END", len, FIXUP_LEN, Kind::Hex)
        .about("What is stored at the end of these 512 bytes: the update sequence number");
    record.push(number);
    record.push(moved.times(sectors));
    record.push(stored.times(sectors));
    for end in (0..sectors).map(|sector| stored.nth(sector)) {
        if end.get(record.bytes()) != number.get(record.bytes()) {
            record.explain(end, "torn: from another write");
        }
    }
}

/// Adds the fields of a table that lie in `range` of the record, for a structure at its start.
fn push_table(record: &mut Record, prefix: &str, table: &[Field], range: Range<usize>) {
    for field in table.iter().map(|field| field.shifted(range.start)) {
        if field.end() <= range.end {
            record.push_as(prefix, field);
        }
    }
}

/// Adds a field that takes all of `range`.
fn push_range(record: &mut Record, prefix: &str, template: Field, range: Range<usize>) {
    record.push_as(prefix, template.at(range.start).sized(range.len()));
}
