//! Follows the codes of a sequential or a progressive scan, without working out any pixel.
//!
//! A picture is made of components, and those of blocks of 64 coefficients: one DC and 63 AC. A
//! scan codes blocks in groups called minimum coded units (MCUs). A sequential scan has whole
//! blocks. A progressive one has either the DC or a band of the AC coefficients, and either their
//! first bits or one more bit of each. See ITU-T T.81, annex F for sequential scans and annex G for
//! progressive ones.

use super::bands::{Band, Codes};
use super::bits::{BitReader, Huffman};
use super::window::Window;
use super::{PROGRESSIVE, big_endian};
use crate::analysis::carve::cursor::{Walk, require};
use std::rc::Rc;

/// Bounds the memory for a progressive picture, which is 8 bytes a block. It is 134 megapixels.
const MAX_PROGRESSIVE_BLOCKS: u64 = 1 << 21;

/// The Huffman tables that have been defined, by number.
#[derive(Clone, Default)]
pub struct Tables {
    pub dc: [Option<Rc<Huffman>>; 4],
    pub ac: [Option<Rc<Huffman>>; 4],
    /// What the DC coefficient is divided by, in each quantisation table. 0 if it is not known.
    pub dc_steps: [u64; 4],
}

/// A frame header: the picture's size, its components, and how it is coded.
pub struct Frame {
    marker: u8,
    /// The bits in a sample.
    precision: u8,
    /// Across and down, as are all pairs here.
    pixels: [u64; 2],
    components: Vec<Component>,
}

struct Component {
    id: u8,
    /// How many of its blocks an MCU has, in a scan of several components.
    sampling: [u64; 2],
    quantisation_table: u8,
}

impl Component {
    fn read(&[id, factors, quantisation_table]: &[u8; 3]) -> Option<Self> {
        let sampling = [factors >> 4, factors & 15].map(u64::from);
        let is_valid = sampling.iter().all(|factor| (1..=4).contains(factor));
        is_valid.then_some(Self {
            id,
            sampling,
            quantisation_table,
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
            precision: head[0],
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
pub struct Scan {
    mcu: Vec<Block>,
    pub mcu_count: u64,
    pub mcus_across: u64,
    /// The index in the frame of its last component. A scan of AC coefficients has only that one.
    pub component: usize,
    /// The first and the last coefficient.
    band: [u32; 2],
}

/// One block of an MCU.
struct Block {
    coding: Coding,
    /// The index of its component in the scan.
    channel: usize,
    is_top_left: bool,
    is_bottom_left: bool,
    /// No picture gives a DC coefficient further from 0 than this.
    dc_limit: u32,
}

/// What a scan says of a block, and with which tables.
#[derive(Clone)]
enum Coding {
    Sequential(Rc<Huffman>, Rc<Huffman>),
    FirstDc(Rc<Huffman>),
    RefineDc,
    FirstAc(Rc<Huffman>),
    RefineAc(Rc<Huffman>),
}

/// What one MCU of a scan hands on to the next.
#[derive(Clone, Copy, Default)]
pub struct Carry {
    /// The last DC coefficient of each channel, from which the next is coded as a difference.
    pub dc: [i32; 4],
    /// How many more blocks have no new coefficient in this band.
    pub end_of_band_run: u64,
}

/// The DC coefficient of each channel at the upper and the lower edge of an MCU.
#[derive(Default)]
pub struct Edges {
    pub top: [i32; 4],
    pub bottom: [i32; 4],
    /// In the last block of each.
    last: [i32; 4],
}

impl Block {
    #[inline(always)]
    fn note_edges(&self, dc: i32, edges: &mut Edges) {
        let channel = self.channel % 4;
        edges.last[channel] = dc;
        if self.is_top_left {
            edges.top[channel] = dc;
        }
        if self.is_bottom_left {
            edges.bottom[channel] = dc;
        }
    }
}

impl Scan {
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
    pub fn read(header: &[u8], frame: &Frame, tables: &Tables) -> Option<Self> {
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
            mcus_across: 0,
            component: 0,
            band: [first, last].map(u32::from),
        };
        for (channel, &[id, slots]) in selectors.as_chunks().0.iter().enumerate() {
            scan.component = frame
                .components
                .iter()
                .position(|component| component.id == id)?;
            let dc = tables.dc[usize::from(slots >> 4 & 3)].clone();
            let ac = tables.ac[usize::from(slots & 3)].clone();
            // `refinement >> 4` is the bit that earlier scans have reached, or 0 in the first.
            let coding = match (last, refinement >> 4) {
                _ if !is_progressive => Coding::Sequential(dc?, ac?),
                (0, 0) => Coding::FirstDc(dc?),
                (0, _) => Coding::RefineDc,
                (_, 0) => Coding::FirstAc(ac?),
                _ => Coding::RefineAc(ac?),
            };
            let component = &frame.components[scan.component];
            // With one component, each block is an MCU of its own.
            let (grid, [across, down]) = match count {
                1 => (component.sampling, [1, 1]),
                _ => ([1, 1], component.sampling),
            };
            scan.mcu_count = frame.blocks(grid);
            scan.mcus_across = frame.blocks_along(0, grid[0]);
            let dropped_bits = if is_progressive { refinement & 15 } else { 0 };
            let step = tables.dc_steps[usize::from(component.quantisation_table & 3)];
            scan.mcu.extend((0..across * down).map(|index| Block {
                coding: coding.clone(),
                channel,
                is_top_left: index == 0,
                is_bottom_left: index == across * (down - 1),
                dc_limit: dc_limit(frame.precision, step << dropped_bits),
            }));
        }
        (!is_progressive || scan.mcu_count <= MAX_PROGRESSIVE_BLOCKS).then_some(scan)
    }

    /// Whether it is one of AC coefficients alone.
    pub fn is_of_band(&self) -> bool {
        matches!(self.mcu[0].coding, Coding::FirstAc(_) | Coding::RefineAc(_))
    }

    /// Whether it is one raw bit for each block, so that any bytes would do.
    pub fn is_raw_bits(&self) -> bool {
        matches!(self.mcu[0].coding, Coding::RefineDc)
    }

    /// Follows the codes of one block, in a scan of a band. `nonzero` has those of its coefficients
    /// that are not 0, before and after.
    #[inline]
    pub fn decode_band(&self, bits: &mut BitReader, carry: &mut Carry, nonzero: u64) -> Walk<u64> {
        let (table, refines) = match &self.mcu[0].coding {
            Coding::FirstAc(table) => (table, false),
            Coding::RefineAc(table) => (table, true),
            _ => return Ok(nonzero),
        };
        let before = Band {
            range: self.band,
            nonzero,
            end_of_band_run: carry.end_of_band_run,
        };
        let after = match bits.quickly(|window| before.read(window, table, refines).ok()) {
            Some(after) => after,
            None => before.read(bits, table, refines)?,
        };
        carry.end_of_band_run = after.end_of_band_run;
        Ok(after.nonzero)
    }

    /// Follows the codes of one MCU, in any other scan.
    #[inline]
    pub fn decode_mcu(&self, bits: &mut BitReader, carry: &mut Carry) -> Walk<Edges> {
        let quickly = |window: &mut Window| self.sequential_mcu(window, carry.dc);
        if let Coding::Sequential(..) = self.mcu[0].coding
            && let Some(edges) = bits.quickly(quickly)
        {
            carry.dc = edges.last;
            return Ok(edges);
        }
        let mut edges = Edges::default();
        for block in &self.mcu {
            let dc = &mut carry.dc[block.channel];
            match &block.coding {
                Coding::Sequential(dc_table, ac_table) => {
                    *dc += bits.dc_difference(dc_table)?;
                    bits.skip_ac(ac_table)?;
                }
                Coding::FirstDc(table) => *dc += bits.dc_difference(table)?,
                Coding::RefineDc => bits.skip(1)?,
                Coding::FirstAc(_) | Coding::RefineAc(_) => {}
            }
            require(
                dc.unsigned_abs() <= block.dc_limit,
                "its image data does not decode",
            )?;
            block.note_edges(*dc, &mut edges);
        }
        Ok(edges)
    }

    /// The quick way through one MCU. `dc` is that of [`Carry`].
    #[inline(always)]
    fn sequential_mcu(&self, window: &mut Window, dc: [i32; 4]) -> Option<Edges> {
        let mut edges = Edges {
            last: dc,
            ..Edges::default()
        };
        for block in &self.mcu {
            let Coding::Sequential(dc_table, ac_table) = &block.coding else {
                return None;
            };
            let difference = window.block(dc_table, ac_table, ac_table.groups())?;
            let dc = edges.last[block.channel % 4] + difference;
            if dc.unsigned_abs() > block.dc_limit {
                return None;
            }
            block.note_edges(dc, &mut edges);
        }
        Some(edges)
    }
}

/// A DC coefficient is 8 times its block's mean, counted from mid-grey and divided by `step`. This
/// allows a half more, since some encoders overshoot white on purpose.
fn dc_limit(precision: u8, step: u64) -> u32 {
    let furthest = 6u64 << precision.clamp(8, 16);
    (furthest / step.max(1) + 2) as u32
}
