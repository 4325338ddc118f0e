//! Follows the codes of a sequential or a progressive scan, without working out any pixel.
//!
//! A picture is made of components, and those of blocks of 64 coefficients: one DC and 63 AC. A
//! scan codes blocks in groups called minimum coded units (MCUs). A sequential scan has whole
//! blocks. A progressive one has either the DC or a band of the AC coefficients, and either their
//! first bits or one more bit of each. See ITU-T T.81, annex F for sequential scans and annex G for
//! progressive ones; G.1.2.3 is the refinement of AC coefficients.

use super::bits::{BitReader, Huffman};
use super::{PROGRESSIVE, Tables, big_endian};
use crate::analysis::carve::cursor::{Stop, Walk, require};

/// Bounds the memory for a progressive picture, which is 8 bytes a block. It is 134 megapixels.
const MAX_PROGRESSIVE_BLOCKS: u64 = 1 << 21;
const COEFFICIENTS: u32 = 64;
/// With a size of 0, this run stands for 16 zeros. A shorter one ends the block or the band.
const LONGEST_RUN: u32 = 15;
const OVERRUN: &str = "a block has too many coefficients";

/// A frame header: the picture's size, its components, and how it is coded.
pub struct Frame {
    marker: u8,
    /// Across and down, as are all pairs here.
    pixels: [u64; 2],
    components: Vec<Component>,
}

struct Component {
    id: u8,
    /// How many of its blocks an MCU has, in a scan of several components.
    sampling: [u64; 2],
    /// For each block, which coefficients earlier scans have made other than 0. Refining scans
    /// depend on it.
    nonzero: Vec<u64>,
}

impl Component {
    fn read(&[id, factors, _quantisation_table]: &[u8; 3]) -> Option<Self> {
        let sampling = [factors >> 4, factors & 15].map(u64::from);
        let is_valid = sampling.iter().all(|factor| (1..=4).contains(factor));
        is_valid.then_some(Self {
            id,
            sampling,
            nonzero: Vec::new(),
        })
    }
}

impl Frame {
    pub fn read(marker: u8, body: &[u8]) -> Option<Self> {
        let (head, rest) = body.split_at_checked(6)?;
        let height = big_endian(&head[1..3]);
        let width = big_endian(&head[3..5]);
        let count = usize::from(head[5]);
        if width == 0 || count == 0 || rest.len() != count * 3 {
            return None;
        }
        let (records, _) = rest.as_chunks();
        let components = records.iter().map(Component::read).collect::<Option<_>>()?;
        Some(Self {
            marker,
            pixels: [width, height],
            components,
        })
    }

    /// How many blocks a component with this sampling has.
    fn blocks(&self, sampling: [u64; 2]) -> u64 {
        self.blocks_along(0, sampling[0]) * self.blocks_along(1, sampling[1])
    }

    /// The component with the highest factor has full resolution, and the others are scaled down.
    fn blocks_along(&self, axis: usize, factor: u64) -> u64 {
        let factors = self
            .components
            .iter()
            .map(|component| component.sampling[axis]);
        let highest = factors.max().unwrap_or(1);
        (self.pixels[axis] * factor).div_ceil(highest * 8)
    }
}

/// A scan header, with the tables that it names.
pub struct Scan<'a> {
    /// How each block of an MCU is coded.
    mcu: Vec<Coding<'a>>,
    mcu_count: u64,
    /// The index in the frame of its last component. A scan of AC coefficients has only that one.
    component: usize,
    /// The first and the last coefficient.
    band: [u32; 2],
}

/// What a scan says of a block, and with which tables.
#[derive(Clone, Copy)]
enum Coding<'a> {
    Sequential(&'a Huffman, &'a Huffman),
    FirstDc(&'a Huffman),
    RefineDc,
    FirstAc(&'a Huffman),
    RefineAc(&'a Huffman),
}

impl<'a> Scan<'a> {
    /// Whether a scan header makes sense in any coding.
    pub fn is_header(header: &[u8], frame: &Frame) -> bool {
        let [
            count @ 1..=4,
            ref selectors @ ..,
            first @ ..64,
            last @ ..64,
            _,
        ] = *header
        else {
            return false;
        };
        let is_in_frame =
            |&[id, _]: &[u8; 2]| frame.components.iter().any(|component| component.id == id);
        // A progressive scan has the DC coefficient, or a band of AC ones of a single component.
        let is_band =
            frame.marker != PROGRESSIVE || last == 0 || (count == 1 && (1..=last).contains(&first));
        is_band
            && selectors.len() == usize::from(count) * 2
            && selectors.as_chunks().0.iter().all(is_in_frame)
    }

    /// Takes what [`Scan::is_header`] accepts. `None` for what cannot be followed: arithmetic or
    /// lossless coding, tables that are left out, a height that comes later.
    pub fn read(header: &[u8], frame: &Frame, tables: &'a Tables) -> Option<Self> {
        let [count, ref selectors @ .., first, last, refinement] = *header else {
            return None;
        };
        let is_progressive = frame.marker == PROGRESSIVE;
        if frame.marker > PROGRESSIVE || frame.pixels[1] == 0 || frame.components.len() > 4 {
            return None;
        }
        let mut scan = Self {
            mcu: Vec::new(),
            mcu_count: 0,
            component: 0,
            band: [first, last].map(u32::from),
        };
        for &[id, slots] in selectors.as_chunks().0 {
            scan.component = frame
                .components
                .iter()
                .position(|component| component.id == id)?;
            let dc = tables.dc[usize::from(slots >> 4 & 3)].as_deref();
            let ac = tables.ac[usize::from(slots & 3)].as_deref();
            // `refinement >> 4` is the bit that earlier scans have reached, or 0 in the first.
            let coding = match (last, refinement >> 4) {
                _ if !is_progressive => Coding::Sequential(dc?, ac?),
                (0, 0) => Coding::FirstDc(dc?),
                (0, _) => Coding::RefineDc,
                (_, 0) => Coding::FirstAc(ac?),
                _ => Coding::RefineAc(ac?),
            };
            let sampling = frame.components[scan.component].sampling;
            if count == 1 {
                // With one component, each block is an MCU of its own.
                scan.mcu.push(coding);
                scan.mcu_count = frame.blocks(sampling);
            } else {
                let blocks = (sampling[0] * sampling[1]) as usize;
                scan.mcu.extend(std::iter::repeat_n(coding, blocks));
                scan.mcu_count = frame.blocks([1, 1]);
            }
        }
        (!is_progressive || scan.mcu_count <= MAX_PROGRESSIVE_BLOCKS).then_some(scan)
    }

    /// Follows all the scan's codes, and returns the marker after the last block.
    pub fn decode(
        &self,
        frame: &mut Frame,
        restart_interval: u64,
        bits: &mut BitReader,
    ) -> Walk<u8> {
        let start = bits.cursor.position();
        let nonzero = &mut frame.components[self.component].nonzero;
        if let [Coding::FirstAc(_) | Coding::RefineAc(_)] = self.mcu[..] {
            // A few bits may stand for thousands of blocks.
            bits.cursor.pay(self.mcu_count)?;
            nonzero.resize(self.mcu_count as usize, 0);
        }
        // How many more blocks have no new coefficient in this band.
        let mut end_of_band_run = 0;
        for mcu in 0..self.mcu_count {
            if restart_interval > 0 && mcu > 0 && mcu % restart_interval == 0 {
                require(end_of_band_run == 0, OVERRUN)?;
                bits.restart(mcu / restart_interval - 1)?;
            }
            for &coding in &self.mcu {
                match coding {
                    Coding::Sequential(dc, ac) => {
                        first_dc(bits, dc)?;
                        sequential_ac(bits, ac)?;
                    }
                    Coding::FirstDc(dc) => first_dc(bits, dc)?,
                    Coding::RefineDc => {
                        bits.take(1)?;
                    }
                    Coding::FirstAc(ac) => {
                        self.first_ac(bits, ac, &mut nonzero[mcu as usize], &mut end_of_band_run)?
                    }
                    Coding::RefineAc(ac) => {
                        self.refine_ac(bits, ac, &mut nonzero[mcu as usize], &mut end_of_band_run)?
                    }
                }
            }
        }
        // Such a scan is one raw bit for each block, so any bytes would do.
        if let Some(Coding::RefineDc) = self.mcu.first() {
            bits.cursor.unchecked_since(start);
        }
        require(end_of_band_run == 0, OVERRUN)?;
        bits.finish()
    }

    /// Follows one block's first bits for the band, and records which coefficients they set.
    fn first_ac(
        &self,
        bits: &mut BitReader,
        table: &Huffman,
        nonzero: &mut u64,
        end_of_band_run: &mut u64,
    ) -> Walk<()> {
        let [mut index, last] = self.band;
        while *end_of_band_run == 0 && index <= last {
            match run_and_size(bits, table)? {
                (run @ ..LONGEST_RUN, 0) => *end_of_band_run = (1 << run) + bits.take(run)?,
                (run, size) => {
                    require(index + run <= last, OVERRUN)?;
                    *nonzero |= u64::from(size > 0) << (index + run);
                    index += run + 1;
                    bits.drop_held(size)?;
                }
            }
        }
        *end_of_band_run = end_of_band_run.saturating_sub(1);
        Ok(())
    }

    /// Follows one block's next bit for the band.
    ///
    /// A run counts only coefficients that are still zero. Each nonzero one that it passes has a
    /// correction bit in the data. Sets of coefficients are masks here, with bit N for coefficient
    /// N.
    fn refine_ac(
        &self,
        bits: &mut BitReader,
        table: &Huffman,
        nonzero: &mut u64,
        end_of_band_run: &mut u64,
    ) -> Walk<()> {
        let [first, last] = self.band;
        let mut ahead = (u64::MAX << first) & (u64::MAX >> (COEFFICIENTS - 1 - last));
        while *end_of_band_run == 0 && ahead != 0 {
            match run_and_size(bits, table)? {
                (run @ ..LONGEST_RUN, 0) => *end_of_band_run = (1 << run) + bits.take(run)?,
                (run, size @ ..=1) => {
                    bits.drop_held(size)?;
                    let mut zeros = ahead & !*nonzero;
                    // Drop the lowest `run` of them. The lowest that is left ends the run.
                    for _ in 0..run {
                        zeros &= zeros.wrapping_sub(1);
                    }
                    require(zeros != 0, OVERRUN)?;
                    let up_to_lowest = zeros ^ (zeros - 1);
                    let passed = ahead & up_to_lowest;
                    skip_correction_bits(bits, passed & *nonzero)?;
                    *nonzero |= u64::from(size) << zeros.trailing_zeros();
                    ahead &= !passed;
                }
                _ => return Err(Stop::Invalid("a refinement has more than one bit")),
            }
        }
        *end_of_band_run = end_of_band_run.saturating_sub(1);
        skip_correction_bits(bits, ahead & *nonzero)
    }
}

/// Passes one bit for each of these coefficients. It takes two steps, of 32 bits at most.
#[inline]
fn skip_correction_bits(bits: &mut BitReader, coefficients: u64) -> Walk<()> {
    bits.take((coefficients as u32).count_ones())?;
    bits.take((coefficients >> 32).count_ones())?;
    Ok(())
}

/// Reads an AC symbol: how many zeros precede a coefficient, and how many bits that one has.
#[inline]
fn run_and_size(bits: &mut BitReader, table: &Huffman) -> Walk<(u32, u32)> {
    let symbol = u32::from(bits.symbol(table)?);
    Ok((symbol >> 4, symbol & 15))
}

#[inline]
fn first_dc(bits: &mut BitReader, table: &Huffman) -> Walk<()> {
    let size = bits.symbol(table)?;
    require(size <= 16, "a coefficient is too large")?;
    bits.drop_held(size.into())
}

#[inline]
fn sequential_ac(bits: &mut BitReader, table: &Huffman) -> Walk<()> {
    let mut index = 1;
    while index < COEFFICIENTS {
        let (run, size) = run_and_size(bits, table)?;
        if size == 0 && run < LONGEST_RUN {
            return Ok(());
        }
        index += run + 1;
        bits.drop_held(size)?;
    }
    require(index == COEFFICIENTS, OVERRUN)
}
