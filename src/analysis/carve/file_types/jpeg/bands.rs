//! Follows the AC coefficients of one block in a progressive scan.
//!
//! Such a scan has a band of the coefficients, and either their first bits or one more bit of each.
//! Sets of coefficients are masks here, with bit N for coefficient N. See ITU-T T.81, G.1.2.2 and
//! G.1.2.3.

use super::bits::Huffman;
use super::{COEFFICIENTS, LONGEST_RUN, OVERRUN};
use crate::analysis::carve::cursor::{Stop, Walk, require};

/// A source of coded bits: the careful reader, or the quick window on it.
pub trait Codes {
    /// Reads an AC symbol: how many zeros precede a coefficient, and how many bits that one has.
    fn run_and_size(&mut self, table: &Huffman) -> Walk<(u32, u32)>;
    /// The number in the up to 16 bits that go with the last symbol.
    fn take(&mut self, count: u32) -> Walk<u64>;
    /// Passes up to 63 bits.
    fn skip(&mut self, count: u32) -> Walk<()>;
}

/// What is known of the block that is being read.
#[derive(Clone, Copy)]
pub struct Band {
    /// The first and the last coefficient.
    pub range: [u32; 2],
    /// The coefficients that are not 0, by this scan and the earlier ones.
    pub nonzero: u64,
    /// How many more blocks, from this one on, have no new coefficient in this band.
    pub end_of_band_run: u64,
}

impl Band {
    /// Follows the block's first bits, or its next ones, and returns what is known after them.
    #[inline(always)]
    pub fn read(mut self, codes: &mut impl Codes, table: &Huffman, refines: bool) -> Walk<Self> {
        if refines {
            self.next_bits(codes, table)?;
        } else {
            self.first_bits(codes, table)?;
        }
        self.end_of_band_run = self.end_of_band_run.saturating_sub(1);
        Ok(self)
    }

    #[inline(always)]
    fn first_bits(&mut self, codes: &mut impl Codes, table: &Huffman) -> Walk<()> {
        let [mut index, last] = self.range;
        while self.end_of_band_run == 0 && index <= last {
            match codes.run_and_size(table)? {
                (run @ ..LONGEST_RUN, 0) => self.end_of_band_run = (1 << run) + codes.take(run)?,
                (run, size) => {
                    require(index + run <= last, OVERRUN)?;
                    self.nonzero |= u64::from(size > 0) << (index + run);
                    index += run + 1;
                    codes.skip(size)?;
                }
            }
        }
        Ok(())
    }

    /// A run counts only coefficients that are still zero. Each nonzero one that it passes has a
    /// correction bit in the data.
    #[inline(always)]
    fn next_bits(&mut self, codes: &mut impl Codes, table: &Huffman) -> Walk<()> {
        let [mut index, last] = self.range;
        let band = (u64::MAX << index) & (u64::MAX >> (COEFFICIENTS - 1 - last));
        let mut zeros = band & !self.nonzero;
        let mut corrections = (band & self.nonzero).count_ones();
        while self.end_of_band_run == 0 && index <= last {
            match codes.run_and_size(table)? {
                (run @ ..LONGEST_RUN, 0) => self.end_of_band_run = (1 << run) + codes.take(run)?,
                (run, size @ ..=1) => {
                    zeros = without_lowest(zeros, run);
                    require(zeros != 0, OVERRUN)?;
                    let end = zeros.trailing_zeros();
                    let passed = end - index - run;
                    codes.skip(size + passed)?;
                    corrections -= passed;
                    self.nonzero |= u64::from(size) << end;
                    zeros &= zeros - 1;
                    index = end + 1;
                }
                _ => return Err(Stop::Invalid("a refinement has more than one bit")),
            }
        }
        codes.skip(corrections)
    }
}

/// Clears the lowest `count` set bits. Most counts are small, and take no branch.
#[inline(always)]
fn without_lowest(mut mask: u64, count: u32) -> u64 {
    const WITHOUT_BRANCH: u32 = 4;
    for step in 0..WITHOUT_BRANCH {
        mask &= mask.wrapping_sub(u64::from(step < count));
    }
    for _ in WITHOUT_BRANCH..count {
        mask &= mask.wrapping_sub(1);
    }
    mask
}
