//! An allocation bitmap in one piece, lowest bit first.

use crate::base::{Runs, Span};
use crate::image::{Canvas, Image};
use crate::record::{Field, Kind, Record};
use std::ops::Range;

pub const SECTOR: u64 = 512;
pub const BITS_PER_SECTOR: u64 = SECTOR * 8;
const BYTES_PER_READ: u64 = 1 << 20;
const BYTES_PER_ROW: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Bitmap {
    /// Padding included.
    pub span: Span,
    /// Bit 0 stands for the first of these.
    pub numbers: Range<u64>,
}

impl Bitmap {
    /// A bitmap at `start`, padded to whole sectors.
    pub fn in_sectors(start: u64, numbers: Range<u64>) -> Self {
        let sectors = (numbers.end - numbers.start).div_ceil(BITS_PER_SECTOR);
        Self {
            span: Span::new(start, sectors.saturating_mul(SECTOR)),
            numbers,
        }
    }

    pub fn read(&self, image: &Image) -> Runs {
        let mut marked = Runs::default();
        let present = self
            .span
            .len
            .min(image.len().saturating_sub(self.span.start));
        let data_from = |done: u64| {
            image
                .next_data(self.span.start.saturating_add(done))
                .checked_sub(self.span.start)
        };
        let starts = std::iter::successors(data_from(0), |done| data_from(done + BYTES_PER_READ));
        for done in starts.take_while(|&done| done < present) {
            let bytes = image.read_or_zeros(
                self.span.start + done,
                BYTES_PER_READ.min(present - done) as usize,
            );
            marked.insert_bits(
                &bytes,
                self.numbers.start.saturating_add(done * 8)..self.numbers.end,
            );
        }
        marked
    }

    /// Whether the padding marks some numbers past the last, though not all: the count has then shrunk.
    pub fn overflows(&self, image: &Image) -> bool {
        let last_sector = Span::new(self.span.end().saturating_sub(SECTOR), SECTOR);
        let end = self
            .numbers
            .start
            .saturating_add(self.span.len.saturating_mul(8));
        let tail = Bitmap {
            span: last_sector,
            numbers: end.saturating_sub(BITS_PER_SECTOR)..end,
        };
        let padding = self.numbers.end.saturating_add(8).min(end)..end;
        let marked = tail.read(image);
        marked.count_within(padding) > 0 && !marked.contains(end - 1)
    }

    pub fn write(&self, marked: &Runs, canvas: &mut dyn Canvas) {
        let mut bytes = canvas.read(self.span.start, self.span.len as usize);
        marked.write_bits(&mut bytes, self.numbers.clone());
        canvas.write(self.span.start, &bytes);
    }

    /// The byte and mask that stand for `number`.
    pub fn allocation_bit(&self, number: u64) -> Option<(u64, u8)> {
        let bit = number
            .checked_sub(self.numbers.start)
            .filter(|bit| number < self.numbers.end && bit / 8 < self.span.len)?;
        Some((self.span.start.saturating_add(bit / 8), 1 << (bit % 8)))
    }

    /// The sector of the bitmap that holds `offset`, as rows of bits.
    pub fn record_at(&self, image: &Image, title: &str, offset: u64) -> Option<Record> {
        let skipped = offset.checked_sub(self.span.start)? / SECTOR * SECTOR;
        let span = Span::new(self.span.start + skipped, SECTOR).intersection(self.span)?;
        let mut record = Record::read(image, title, span);
        for row in (0..span.len as usize).step_by(BYTES_PER_ROW) {
            let first = self
                .numbers
                .start
                .saturating_add((skipped + row as u64).saturating_mul(8));
            let width = BYTES_PER_ROW.min(span.len as usize - row);
            let field = Field::new("BITS", row, width, Kind::Bitmap(first))
                .about("A set bit means used. Lowest bit first");
            record.push_as(&format!("from_{first}."), field);
        }
        Some(record)
    }
}
