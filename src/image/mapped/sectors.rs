//! A block of a differencing disk, in which a bitmap says sector by sector what the file has and
//! what it inherits.

use super::{DAMAGED, MappedRun, Place};
use crate::base::Span;
use crate::image::Image;

/// How many sectors are looked at in one call.
const BATCH: u64 = 1 << 13;

/// A block that the file has room for, and has only in part.
pub struct PartialBlock {
    /// Where the block is in the file.
    pub data: u64,
    /// Where in the file its bits start. A set bit is a sector that the file has.
    pub bitmap: u64,
    pub sector_len: u64,
    /// Whether a byte's highest bit stands for the first of its sectors.
    pub is_high_bit_first: bool,
}

impl PartialBlock {
    /// Runs from the start of `wanted`, which is a part of the disk's `block`.
    pub(super) fn runs(&self, file: &Image, block: Span, wanted: Span) -> Vec<MappedRun> {
        let first_byte = (wanted.start - block.start) / self.sector_len / 8;
        let end_sector = (wanted.end() - block.start).div_ceil(self.sector_len);
        let byte_count = (end_sector.div_ceil(8) - first_byte).min(BATCH / 8);
        let Some(bytes) = file.read(self.bitmap + first_byte, byte_count as usize) else {
            let covered = (first_byte + byte_count) * 8 * self.sector_len;
            let span = Span::new(block.start, covered.min(block.len));
            return vec![MappedRun {
                span,
                place: DAMAGED,
            }];
        };

        let mut runs: Vec<MappedRun> = Vec::new();
        let mut offset = first_byte * 8 * self.sector_len;
        let mut add = |sectors: u64, is_present: bool| {
            let len = (sectors * self.sector_len).min(block.len.saturating_sub(offset));
            match runs.last_mut() {
                Some(last) if (last.place != Place::Unallocated) == is_present => {
                    last.span.len += len;
                }
                _ => runs.push(MappedRun {
                    span: Span::new(block.start + offset, len),
                    place: if is_present {
                        Place::Stored(self.data + offset)
                    } else {
                        Place::Unallocated
                    },
                }),
            }
            offset += len;
        };
        for byte in bytes {
            let bits = if self.is_high_bit_first {
                byte.reverse_bits()
            } else {
                byte
            };
            match bits {
                0 | u8::MAX => add(8, bits != 0),
                _ => (0..8).for_each(|bit| add(1, bits >> bit & 1 != 0)),
            }
        }
        runs
    }
}
