//! Follows the codes of a sequential or a progressive scan, without working out any pixel.

use super::bits::{Bits, Huffman};
use super::{PROGRESSIVE, big};
use crate::analysis::carve::cursor::{Stop, Walk, require};

/// Bounds the memory for a progressive picture, which is 8 bytes a block. It is 134 megapixels.
const MOST_PROGRESSIVE_BLOCKS: u64 = 1 << 21;
const OVERRUN: &str = "a block has too many coefficients";

pub struct Frame {
    marker: u8,
    /// Across and down, as are all pairs here.
    pixels: [u64; 2],
    components: Vec<Component>,
}

struct Component {
    id: u8,
    sampling: [u64; 2],
    /// For each block, which coefficients earlier scans have made other than 0. Refining scans depend on it.
    nonzero: Vec<u64>,
}

impl Frame {
    pub fn read(marker: u8, body: &[u8]) -> Option<Self> {
        let (head, rest) = body.split_at_checked(6)?;
        let component = |&[id, sampling, _]: &[u8; 3]| {
            let sampling = [sampling >> 4, sampling & 15].map(u64::from);
            sampling
                .iter()
                .all(|factor| (1..=4).contains(factor))
                .then_some(Component {
                    id,
                    sampling,
                    nonzero: Vec::new(),
                })
        };
        let components = rest
            .as_chunks()
            .0
            .iter()
            .map(component)
            .collect::<Option<Vec<_>>>()?;
        let pixels = [big(&head[3..5]), big(&head[1..3])];
        let is_valid = pixels[0] > 0 && head[5] > 0 && rest.len() == usize::from(head[5]) * 3;
        is_valid.then_some(Self {
            marker,
            pixels,
            components,
        })
    }

    /// How many blocks a component with this sampling has.
    fn blocks(&self, sampling: [u64; 2]) -> u64 {
        let along = |axis: usize| {
            let most = self
                .components
                .iter()
                .map(|component| component.sampling[axis])
                .max()
                .unwrap_or(1);
            (self.pixels[axis] * sampling[axis]).div_ceil(most * 8)
        };
        along(0) * along(1)
    }
}

pub struct Scan<'a> {
    /// How each block of a unit is coded.
    unit: Vec<Coding<'a>>,
    units: u64,
    /// The first component, by its place in the frame.
    component: usize,
    /// The first and the last coefficient.
    band: [u32; 2],
}

#[derive(Clone, Copy)]
enum Coding<'a> {
    Sequential(&'a Huffman, &'a Huffman),
    FirstDc(&'a Huffman),
    FinerDc,
    FirstAc(&'a Huffman),
    FinerAc(&'a Huffman),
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
        let is_band =
            frame.marker != PROGRESSIVE || last == 0 || count == 1 && (1..=last).contains(&first);
        is_band
            && selectors.len() == usize::from(count) * 2
            && selectors.as_chunks().0.iter().all(is_in_frame)
    }

    /// Takes what [`Scan::is_header`] accepts. `None` for what cannot be followed: arithmetic or lossless coding,
    /// tables that are left out, a height that comes later.
    pub fn read(
        header: &[u8],
        frame: &Frame,
        tables: &'a [Option<Box<Huffman>>; 8],
    ) -> Option<Self> {
        let [count, ref selectors @ .., first, last, refinement] = *header else {
            return None;
        };
        let is_progressive = frame.marker == PROGRESSIVE;
        if frame.marker > PROGRESSIVE || frame.pixels[1] == 0 || frame.components.len() > 4 {
            return None;
        }
        let mut scan = Self {
            unit: Vec::new(),
            units: 0,
            component: 0,
            band: [first, last].map(u32::from),
        };
        for &[id, slots] in selectors.as_chunks().0 {
            scan.component = frame
                .components
                .iter()
                .position(|component| component.id == id)?;
            let (dc, ac) = (
                tables[usize::from(slots >> 4 & 3)].as_deref(),
                tables[usize::from(4 | slots & 3)].as_deref(),
            );
            let coding = match (last, refinement >> 4) {
                _ if !is_progressive => Coding::Sequential(dc?, ac?),
                (0, 0) => Coding::FirstDc(dc?),
                (0, _) => Coding::FinerDc,
                (_, 0) => Coding::FirstAc(ac?),
                _ => Coding::FinerAc(ac?),
            };
            let sampling = frame.components[scan.component].sampling;
            let (each, units) = if count == 1 {
                (1, sampling)
            } else {
                (sampling[0] * sampling[1], [1, 1])
            };
            scan.unit.extend(std::iter::repeat_n(coding, each as usize));
            scan.units = frame.blocks(units);
        }
        (!is_progressive || scan.units <= MOST_PROGRESSIVE_BLOCKS).then_some(scan)
    }

    /// Gives the marker that follows the last block.
    pub fn decode(&self, frame: &mut Frame, restart_interval: u64, bits: &mut Bits) -> Walk<u8> {
        let (start, nonzero) = (
            bits.cursor.position(),
            &mut frame.components[self.component].nonzero,
        );
        if let [Coding::FirstAc(_) | Coding::FinerAc(_)] = self.unit[..] {
            // A few bits may stand for thousands of blocks.
            bits.cursor.pay(self.units)?;
            nonzero.resize(self.units as usize, 0);
        }
        let mut empty_blocks = 0;
        for unit in 0..self.units {
            if restart_interval > 0 && unit > 0 && unit % restart_interval == 0 {
                require(empty_blocks == 0, OVERRUN)?;
                bits.restart(unit / restart_interval - 1)?;
            }
            for &coding in &self.unit {
                match coding {
                    Coding::Sequential(dc, ac) => {
                        first_dc(bits, dc).and_then(|()| sequential_ac(bits, ac))?
                    }
                    Coding::FirstDc(dc) => first_dc(bits, dc)?,
                    Coding::FinerDc => _ = bits.take(1)?,
                    Coding::FirstAc(ac) => {
                        self.first_ac(bits, ac, &mut nonzero[unit as usize], &mut empty_blocks)?
                    }
                    Coding::FinerAc(ac) => {
                        self.finer_ac(bits, ac, &mut nonzero[unit as usize], &mut empty_blocks)?
                    }
                }
            }
        }
        if let Some(Coding::FinerDc) = self.unit.first() {
            bits.cursor.unchecked_since(start);
        }
        require(empty_blocks == 0, OVERRUN)?;
        bits.finish()
    }

    fn first_ac(
        &self,
        bits: &mut Bits,
        table: &Huffman,
        nonzero: &mut u64,
        empty_blocks: &mut u64,
    ) -> Walk<()> {
        let [mut index, last] = self.band;
        while *empty_blocks == 0 && index <= last {
            match run_and_size(bits, table)? {
                (run @ ..15, 0) => *empty_blocks = (1 << run) + bits.take(run)?,
                (run, size) => {
                    require(index + run <= last, OVERRUN)?;
                    *nonzero |= u64::from(size > 0) << (index + run);
                    index += run + 1;
                    bits.drop_held(size)?;
                }
            }
        }
        *empty_blocks = empty_blocks.saturating_sub(1);
        Ok(())
    }

    /// Runs count only coefficients that are still 0. Each other one that is passed has a bit of its own.
    fn finer_ac(
        &self,
        bits: &mut Bits,
        table: &Huffman,
        nonzero: &mut u64,
        empty_blocks: &mut u64,
    ) -> Walk<()> {
        let mut ahead = u64::MAX << self.band[0] & u64::MAX >> (63 - self.band[1]);
        let correct = |bits: &mut Bits, passed: u64| {
            bits.take((passed as u32).count_ones())
                .and_then(|_| bits.take((passed >> 32).count_ones()))
                .map(drop)
        };
        while *empty_blocks == 0 && ahead != 0 {
            match run_and_size(bits, table)? {
                (run @ ..15, 0) => *empty_blocks = (1 << run) + bits.take(run)?,
                (run, size @ ..=1) => {
                    bits.drop_held(size)?;
                    let zeros =
                        (0..run).fold(ahead & !*nonzero, |zeros, _| zeros & zeros.wrapping_sub(1));
                    require(zeros != 0, OVERRUN)?;
                    let passed = ahead & (zeros ^ (zeros - 1));
                    correct(bits, passed & *nonzero)?;
                    *nonzero |= u64::from(size) << zeros.trailing_zeros();
                    ahead &= !passed;
                }
                _ => return Err(Stop::Invalid("a refinement has more than one bit")),
            }
        }
        *empty_blocks = empty_blocks.saturating_sub(1);
        correct(bits, ahead & *nonzero)
    }
}

#[inline]
fn run_and_size(bits: &mut Bits, table: &Huffman) -> Walk<(u32, u32)> {
    bits.symbol(table)
        .map(|symbol| ((symbol >> 4).into(), (symbol & 15).into()))
}

#[inline]
fn first_dc(bits: &mut Bits, table: &Huffman) -> Walk<()> {
    let size = bits.symbol(table)?;
    require(size <= 16, "a coefficient is too large")?;
    bits.drop_held(size.into())
}

#[inline]
fn sequential_ac(bits: &mut Bits, table: &Huffman) -> Walk<()> {
    let mut index = 1;
    while index < 64 {
        let (run, size) = run_and_size(bits, table)?;
        if size == 0 && run < 15 {
            return Ok(());
        }
        index += run + 1;
        bits.drop_held(size)?;
    }
    require(index == 64, OVERRUN)
}
