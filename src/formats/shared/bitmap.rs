//! An allocation bitmap that is stored in one piece, lowest bit first. A set bit means allocated.

use crate::base::{Runs, Span};
use crate::image::{Canvas, Image};
use crate::record::{Field, Kind, Record};
use std::ops::Range;

/// The length of a sector in bytes.
pub const SECTOR: u64 = 512;
pub const BITS_PER_SECTOR: u64 = SECTOR * 8;
/// Bounds the memory that reading takes, however long a header says that the bitmap is.
const BYTES_PER_READ: u64 = 1 << 20;
/// How much of a bitmap is shown as one field.
const BYTES_PER_ROW: usize = 16;

/// Where a bitmap is, and which inodes or blocks it covers.
#[derive(Clone, Debug, PartialEq)]
pub struct Bitmap {
    /// Its bytes, padding included.
    pub span: Span,
    /// The inode or block numbers that it covers. Bit 0 stands for the first.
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

    /// The numbers that are allocated. Bytes that the image lacks count as zeros.
    pub fn read(&self, image: &Image) -> Runs {
        let start = self.span.start;
        let present = self.span.len.min(image.len().saturating_sub(start));
        let mut allocated = Runs::default();
        let mut done = 0;
        // Skipping the holes of a sparse image keeps a huge, empty bitmap cheap.
        while let Some(skipped) = image
            .next_data(start.saturating_add(done))
            .checked_sub(start)
            && skipped < present
        {
            let len = BYTES_PER_READ.min(present - skipped);
            let bytes = image.read_or_zeros(start + skipped, len as usize);
            let first = self.numbers.start.saturating_add(skipped * 8);
            allocated.insert_bits(&bytes, first..self.numbers.end);
            done = skipped + BYTES_PER_READ;
        }
        allocated
    }

    /// Whether bits are set in the padding, which suggests that damage has lowered the count.
    ///
    /// A formatter may set the spare bits of the last byte, or all of the padding. Neither counts.
    pub fn has_bits_past_its_count(&self, image: &Image) -> bool {
        let bit_count = self.span.len.saturating_mul(8);
        let end = self.numbers.start.saturating_add(bit_count);
        let last_sector = Bitmap {
            span: Span::new(self.span.end().saturating_sub(SECTOR), SECTOR),
            numbers: end.saturating_sub(BITS_PER_SECTOR)..end,
        };
        let padding = self.numbers.end.saturating_add(8).min(end)..end;
        let allocated = last_sector.read(image);
        allocated.count_within(padding) > 0 && !allocated.contains(end - 1)
    }

    /// Sets the bits of `allocated`, and clears those of the other numbers.
    pub fn write(&self, allocated: &Runs, canvas: &mut dyn Canvas) {
        let mut bytes = canvas.read(self.span.start, self.span.len as usize);
        allocated.write_bits(&mut bytes, self.numbers.clone());
        canvas.write(self.span.start, &bytes);
    }

    /// The offset of the byte, and the mask in it, that stand for `number`.
    pub fn allocation_bit(&self, number: u64) -> Option<(u64, u8)> {
        let bit = number.checked_sub(self.numbers.start)?;
        if number >= self.numbers.end || bit / 8 >= self.span.len {
            return None;
        }
        Some((self.span.start.saturating_add(bit / 8), 1 << (bit % 8)))
    }

    /// The sector of the bitmap that holds `offset`, as rows of bits.
    pub fn record_at(&self, image: &Image, title: &str, offset: u64) -> Option<Record> {
        let skipped = offset.checked_sub(self.span.start)? / SECTOR * SECTOR;
        let span = Span::new(self.span.start + skipped, SECTOR).intersection(self.span)?;
        let mut record = Record::read(image, title, span);
        for row in (0..span.len as usize).step_by(BYTES_PER_ROW) {
            let bits_before = (skipped + row as u64).saturating_mul(8);
            let first = self.numbers.start.saturating_add(bits_before);
            let width = BYTES_PER_ROW.min(span.len as usize - row);
            let field = Field::new("BITS", row, width, Kind::Bitmap(first))
                .about("A set bit means used. Lowest bit first");
            record.push_as(&format!("from_{first}."), field);
        }
        Some(record)
    }
}
