//! Finds the places where a picture does not go on as it began.
//!
//! Huffman codes fall back into step within a few blocks, so a piece of another JPEG often decodes
//! without an error. But each DC coefficient is coded as a difference from the last, so from there
//! on the colours are shifted, and so is the picture. For exactly one row of MCUs, each then
//! differs from the MCU above it by more than usual. That is a *seam*.
//!
//! The *step* of an MCU is the logarithm of that difference in each channel, with its sign. The
//! logarithm keeps a few sharp edges from outweighing the rest of the row. A seam shows in two
//! ways. In a smooth picture the steps are larger, which is more *contrast*. In a busy one they are
//! large anyway, but lean to one side, which is a *shift*.

use super::scan::Edges;

const CHANNELS: usize = 3;
/// Bounds the memory, which is 22 bytes for each. It is 134 megapixels at the least.
pub const MAX_MCUS: u64 = 1 << 21;
/// Steps are kept in sixteenths of a bit.
const UNITS_PER_BIT: f64 = 16.0;
/// How much the mean step of a sound picture varies from row to row, in bits.
const SPREAD_OF_ROWS: f64 = 0.15;
/// The same for the contrast of a single MCU. It evens out over a longer stretch.
const SPREAD_OF_MCUS: f64 = 2.5;
/// A rise of this many spreads is taken for a seam. Of the foreign clusters that decode in a
/// photograph, about one in a hundred stays below it, and few sound photographs reach it.
pub const SEAM: f64 = 4.0;
/// By how many spreads a seam must stand out from an edge that starts with its row.
const EDGE_MARGIN: f64 = 0.1;
/// How many rows further down a row may be that a seam stands out from.
const LATER_ROWS: usize = 2;

/// The contrast of each MCU of a picture's first scan, as far as it has been decoded.
#[derive(Default)]
pub struct Seams {
    /// The MCUs in a row.
    width: usize,
    bottoms: Vec<[i16; CHANNELS]>,
    /// For each MCU, the sums over it and all before it: of the steps in each channel, and last of
    /// the sizes of all three.
    sums: Vec<[i32; CHANNELS + 1]>,
}

impl Seams {
    pub fn set_width(&mut self, width: u64) {
        self.width = width as usize;
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// How many MCUs have been measured.
    pub fn len(&self) -> usize {
        self.sums.len()
    }

    pub fn truncate(&mut self, len: usize) {
        self.bottoms.truncate(len);
        self.sums.truncate(len);
    }

    #[inline]
    pub fn push(&mut self, edges: &Edges) {
        // The first row has nothing above it, and is compared with its left neighbours.
        let len = self.len();
        let neighbour = len.checked_sub(self.width).or(len.checked_sub(1));
        let other = neighbour.map_or([0; CHANNELS], |index| self.bottoms[index]);
        let mut sum = self.sum_before(len);
        for channel in 0..CHANNELS {
            let difference = i32::from(edges.top[channel] as i16) - i32::from(other[channel]);
            // The exponent and the first bits of a float are close to its logarithm.
            let float = (difference.abs() + 1) as f32;
            let size = ((float.to_bits() - 1f32.to_bits()) >> 19) as i32;
            sum[channel] += size * difference.signum();
            sum[CHANNELS] += size;
        }
        self.sums.push(sum);
        let bottom = std::array::from_fn(|channel| edges.bottom[channel] as i16);
        self.bottoms.push(bottom);
    }

    /// By how many spreads the row from `mcu` stands out from the row before. 0 where too little
    /// has been decoded to tell.
    pub fn rise(&self, mcu: usize) -> f64 {
        self.strength(mcu, 0)
    }

    /// As [`Seams::rise`], but only as far as it stands out from a later row too. Otherwise the
    /// picture has just become busier, or begun to fade. The next rows may have a seam of their
    /// own, where the foreign piece ends.
    pub fn peak(&self, mcu: usize) -> f64 {
        let later = (1..=LATER_ROWS).filter(|rows| mcu + (rows + 1) * self.width <= self.len());
        let strongest = later.map(|rows| self.strength(mcu, rows)).reduce(f64::max);
        strongest.unwrap_or_else(|| self.rise(mcu))
    }

    /// What `measure` gives at `mcu`, or 0 if it gives nearly as much where that row or the next
    /// starts. Then it is a horizon or a border in the picture itself.
    pub fn unless_edge(&self, mcu: usize, measure: fn(&Self, usize) -> f64) -> f64 {
        let here = measure(self, mcu);
        if here <= 0.0 {
            return 0.0;
        }
        let row = mcu - mcu % self.width;
        let edge = measure(self, row).max(measure(self, row + self.width));
        if here - edge > EDGE_MARGIN { here } else { 0.0 }
    }

    /// Compares the row from `mcu` with the one before it, and unless `rows` is 0, with the one
    /// that is so many further down.
    fn strength(&self, mcu: usize, rows: usize) -> f64 {
        let start = mcu.max(self.width);
        let Some(count @ 1..) = (mcu + self.width).min(self.len()).checked_sub(start) else {
            return 0.0;
        };
        let own = self.means(start, count);
        let before = self.means(start - self.width, count);
        let after = match rows {
            0 => before,
            _ => self.means(start + rows * self.width, count),
        };
        // How far it lies outside the range between the two.
        let excess = |index: usize| {
            let [low, high] = [f64::min, f64::max].map(|pick| pick(before[index], after[index]));
            own[index] - own[index].clamp(low, high)
        };
        let evening = (count as f64).sqrt();
        let contrast = excess(CHANNELS) / (SPREAD_OF_ROWS + SPREAD_OF_MCUS / evening);
        let shifts = (0..CHANNELS).map(|channel| excess(channel).powi(2));
        let usual_step = before[CHANNELS].max(after[CHANNELS]) / CHANNELS as f64;
        let spread = SPREAD_OF_ROWS + (0.5 + usual_step) / evening;
        let shift = shifts.sum::<f64>().sqrt() / spread;
        // The steps of the first row are sideways, and so a poor measure for the second.
        let is_rough = rows == 0 && start < 2 * self.width;
        (contrast + shift) / if is_rough { 4.0 } else { 2.0 }
    }

    /// The mean of each sum over `count` MCUs from `first`, in bits.
    fn means(&self, first: usize, count: usize) -> [f64; CHANNELS + 1] {
        let [start, end] = [first, first + count].map(|mcu| self.sum_before(mcu));
        let scale = count as f64 * UNITS_PER_BIT;
        std::array::from_fn(|index| f64::from(end[index] - start[index]) / scale)
    }

    fn sum_before(&self, mcu: usize) -> [i32; CHANNELS + 1] {
        mcu.checked_sub(1).map_or([0; _], |last| self.sums[last])
    }
}
