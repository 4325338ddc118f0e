//! The Master File Table: reads records by their numbers.
//!
//! The MFT is itself a file, whose runs are in its own first record. That record is found through
//! the boot sector, and the mirror has a copy of it and of the next three.

use super::fields::kind;
use super::file::File;
use super::fixup::Place;
use super::geometry::NtfsGeometry;
use super::record::{MftRecord, number};
use super::value;
use crate::base::{Runs, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader, Geometry, NodeId, Report};
use std::ops::Range;

/// How many records the mirror is sure to keep current.
pub const MIRRORED: u64 = 4;
/// The most records that are read at once.
const RECORDS_PER_READ: u64 = 128;
/// Wanted records that are no further apart than this are read together.
const JOINED_DISTANCE: u64 = 8;
/// Each round maps the part of the MFT that holds the next extension record. Two or three do.
const MAPPING_ROUNDS: usize = 16;
/// Holes in the image are looked for at this distance.
const HOLE_STEP: u64 = 4 << 20;

pub struct Mft {
    pub image: Image,
    pub geometry: NtfsGeometry,
    pub clusters: Geometry,
    /// Where the records are. Those that are damaged and have a mirror are read from there.
    pub content: Content,
}

impl Mft {
    /// A table that is made of these bytes.
    pub fn new(image: &Image, geometry: NtfsGeometry, content: Content) -> Self {
        Self {
            image: image.clone(),
            geometry,
            clusters: geometry.clusters(),
            content,
        }
    }

    /// The table that the copy of its first record at `offset` describes, if that starts where the
    /// geometry says. What is wrong with the description goes into `report`.
    pub fn described_at(
        image: &Image,
        geometry: NtfsGeometry,
        offset: u64,
        report: &mut Report,
    ) -> Option<Self> {
        let mut mft = Self::new(image, geometry, Content::default());
        let own = mft.record_at(offset).filter(MftRecord::is_in_use)?;
        for _ in 0..MAPPING_ROUNDS {
            let file = File::gather(&mft, number::MFT, own.clone(), &|id| mft.record(id));
            let mut content = Content::default();
            *report = Report::default();
            let pieces = file.pieces(kind::DATA, "");
            value::map(
                &mft.clusters,
                NodeId(number::MFT),
                &pieces,
                &mut content,
                report,
            );
            value::lose_repeats(&mut content);
            if content.stored_len() <= mft.content.stored_len() {
                break;
            }
            mft.content = content;
        }
        let start = mft.content.extents.first()?.source()?.start;
        let is_plausible = mft.count() >= number::FIRST_ORDINARY && mft.content.encoding.is_none();
        (start == geometry.mft_start() && is_plausible).then_some(mft)
    }

    /// How many records there are, used or not.
    pub fn count(&self) -> u64 {
        self.content.len() / self.geometry.record_size
    }

    /// The bytes of the table that these records take.
    fn span_of(&self, numbers: Range<u64>) -> Span {
        let size = self.geometry.record_size;
        Span::between(numbers.start * size, numbers.end * size)
    }

    pub fn place_of(&self, number: u64) -> Option<Place> {
        if number >= self.count() {
            return None;
        }
        Place::within(&self.content, self.span_of(number..number + 1))
    }

    /// The number of the record that holds the volume's byte at `offset`.
    pub fn number_at(&self, offset: u64) -> Option<u64> {
        Some(self.content.position_of(offset)? / self.geometry.record_size)
    }

    /// Where the mirror has its copy of a record.
    pub fn mirror_span(&self, number: u64) -> Span {
        let size = self.geometry.record_size;
        Span::new(self.geometry.mirror_start() + number * size, size)
    }

    /// The record in one piece at `offset`, be it in the table or not.
    pub fn record_at(&self, offset: u64) -> Option<MftRecord<'static>> {
        let span = Span::new(offset, self.geometry.record_size);
        let mut bytes = self.image.read(offset, span.len as usize)?;
        MftRecord::fix_up(&mut bytes, Place::whole(span)).map(MftRecord::into_owned)
    }

    /// `None` if it cannot be read, or is no record.
    pub fn record(&self, number: u64) -> Option<MftRecord<'static>> {
        let mut found = None;
        self.scan(number..number.saturating_add(1), &mut |_, record| {
            found = Some(record.into_owned());
        });
        found
    }

    /// Visits the records among `numbers`, in ascending order.
    pub fn scan(&self, numbers: Range<u64>, visit: &mut dyn FnMut(u64, MftRecord)) {
        let end = numbers.end.min(self.count());
        let mut buffer = Vec::new();
        for first in (numbers.start..end).step_by(RECORDS_PER_READ as usize) {
            let part = first..end.min(first + RECORDS_PER_READ);
            self.read_together(part.clone(), part, &mut buffer, visit);
        }
    }

    /// Visits the records with these numbers, which must ascend without repeats.
    pub fn scan_some(&self, numbers: &[u64], visit: &mut dyn FnMut(u64, MftRecord)) {
        let existing = &numbers[..numbers.partition_point(|&number| number < self.count())];
        let are_close = |&one: &u64, &next: &u64| {
            next - one <= JOINED_DISTANCE && one / RECORDS_PER_READ == next / RECORDS_PER_READ
        };
        let mut buffer = Vec::new();
        for group in existing.chunk_by(are_close) {
            let around = group[0]..group[group.len() - 1] + 1;
            self.read_together(around, group.iter().copied(), &mut buffer, visit);
        }
    }

    /// Reads the records in `around` at once, and visits those that are `wanted`.
    fn read_together(
        &self,
        around: Range<u64>,
        wanted: impl Iterator<Item = u64>,
        buffer: &mut Vec<u8>,
        visit: &mut dyn FnMut(u64, MftRecord),
    ) {
        let whole = self.span_of(around);
        buffer.resize(whole.len as usize, 0);
        let mut reader = ContentReader::new(&self.image, &self.content);
        reader.read_at(whole.start, buffer);
        for number in wanted {
            let span = self.span_of(number..number + 1);
            let mut losses = reader.losses().iter();
            if !losses.any(|loss| loss.span.intersection(span).is_some())
                && let Some(place) = Place::within(&self.content, span)
                && let Some(record) =
                    MftRecord::fix_up(&mut buffer[span.within(whole.start)], place)
            {
                visit(number, record);
            }
        }
    }

    /// The numbers of the records that the image can have bytes of.
    pub fn present(&self) -> Runs {
        let size = self.geometry.record_size;
        let mut numbers = Runs::default();
        for placed in self.content.placements() {
            let end = placed.source.end().min(self.image.len());
            let mut offset = self.image.next_data(placed.source.start);
            while offset < end {
                let step = Span::between(offset, end.min(offset + HOLE_STEP));
                if let Some(span) = placed.span_under(step) {
                    numbers.insert(span.start / size..span.end().div_ceil(size));
                }
                offset = self.image.next_data(step.end());
            }
        }
        numbers
    }

    /// How many of the table's runs do not start with the record that they should.
    pub fn misplaced_runs(&self) -> usize {
        let size = self.geometry.record_size;
        let is_in_place = |number: u64| {
            let is_another = |record: &MftRecord| {
                record.is_in_use() && record.own_number().is_some_and(|own| own != number)
            };
            self.record(number)
                .is_some_and(|record| !is_another(&record))
        };
        let runs = self.content.extents.iter();
        runs.filter(|run| !is_in_place(run.span.start.div_ceil(size)))
            .count()
    }

    /// From now on, reads this record from the mirror.
    pub fn use_mirror_for(&mut self, number: u64) {
        let replaced = self.span_of(number..number + 1);
        let mirror = self.mirror_span(number);
        let whole = self.content.take_extents();
        let copy = Content::of_spans([mirror]);
        let before = whole.extents_in(Span::new(0, replaced.start));
        let after = whole.extents_in(Span::between(replaced.end(), whole.len()));
        for extent in before.chain(copy.extents).chain(after) {
            self.content.append(extent.span.len, extent.stored);
        }
    }

    /// The file whose first record this is, in use or not.
    pub fn file(&self, number: u64) -> Option<File<'static>> {
        let record = self.record(number)?;
        Some(File::gather(self, number, record, &|id| self.record(id)))
    }
}
