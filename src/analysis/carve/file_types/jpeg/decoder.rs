//! Follows one picture from its first marker to its last, and can go back to any block's start.
//!
//! Going back is what lets the search for a picture's next piece try one block after another,
//! without decoding all that came before them again.

use super::appendix::Announced;
use super::bits::{BitReader, Held, marker_code};
use super::scan::{Carry, Scan};
use super::seams::{MAX_MCUS, Seams};
use super::segments::{START_OF_SCAN, Setup, starts_segment};
use super::{END_OF_IMAGE, OVERRUN};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::base::Span;
use std::rc::Rc;

/// In a scan of a band, a few bits may stand for thousands of blocks. So many cost one byte read.
const BLOCKS_PER_COST: u64 = 4;
const BLOCKS_PER_PAYMENT: u64 = 256;
/// On trial each segment's tables are kept, so their number is bounded.
const MAX_SEGMENTS_ON_TRIAL: u64 = 1024;
const NO_SEGMENT: &str = "no segment starts where one should";

/// The start of a segment or of an MCU, with all that it takes to go on from there.
#[derive(Clone, Copy, Default)]
struct Place {
    position: u64,
    held: Held,
    mcu: u64,
    carry: Carry,
    /// The lengths of [`Decoder::seams`] and [`Decoder::changes`].
    measured: usize,
    changed: usize,
}

/// Where [`Decoder::run`] may stop: once it is past both.
#[derive(Clone, Copy)]
pub struct Goal {
    pub position: u64,
    /// How many MCUs are to be measured, if the first scan has that many.
    pub measured: usize,
}

impl Goal {
    pub const END: Self = Self {
        position: u64::MAX,
        measured: 0,
    };
}

/// How a run ended that met no error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reached {
    Goal,
    End,
}

pub struct Decoder {
    /// The last place that was passed, and the setup there.
    place: Place,
    setup: Rc<Setup>,
    pub seams: Seams,
    pub announced: Announced,
    /// For each component and block, which coefficients are not 0. See [`Scan::decode_band`].
    nonzero: [Vec<u64>; 4],
    /// On trial, the component, the block and the old value of each change to `nonzero`.
    changes: Vec<(u8, u32, u64)>,
    block_len: u64,
    /// The block of the file in which the picture starts, or the next if it starts within one.
    pub first_block: u64,
    /// For each block from `first_block` that has been entered, the MCU that was being measured.
    pub entered_at: Vec<usize>,
    /// On trial, the last place before each of those blocks.
    marks: Vec<(Place, Rc<Setup>)>,
}

impl Decoder {
    /// For a picture that starts at `position` of a file.
    pub fn new(position: u64, block_len: u64) -> Self {
        Self {
            // Past the marker that starts the image.
            place: Place {
                position: position + 2,
                ..Place::default()
            },
            setup: Rc::default(),
            seams: Seams::default(),
            announced: Announced::default(),
            nonzero: Default::default(),
            changes: Vec::new(),
            block_len,
            first_block: position.div_ceil(block_len),
            entered_at: Vec::new(),
            marks: Vec::new(),
        }
    }

    /// Forgets all that was decoded from this block of the file on. It must have been on trial.
    pub fn rewind(&mut self, block: u64) {
        if let Some((place, setup)) = self.marks.get((block - self.first_block) as usize) {
            self.place = *place;
            self.setup = Rc::clone(setup);
        }
        let entered = self.place.position.div_ceil(self.block_len) - self.first_block;
        // The marks up to `block` stay as they are, since they all lie before it.
        let kept = entered.min(block - self.first_block) as usize;
        self.marks.truncate(kept);
        self.entered_at.truncate(kept);
        self.seams.truncate(self.place.measured);
        for (component, block, old) in self.changes.drain(self.place.changed..).rev() {
            self.nonzero[usize::from(component)][block as usize] = old;
        }
    }

    /// Whether a scan's codes are being followed.
    pub fn is_in_scan(&self) -> bool {
        self.setup.scan.is_some()
    }

    /// Decodes from the last place that was passed. To go on after that, rewind first.
    pub fn run(&mut self, cursor: &mut Cursor, goal: Goal) -> Walk<Reached> {
        let reached = self.run_segments(cursor, goal);
        self.enter_blocks(cursor);
        reached
    }

    fn run_segments(&mut self, cursor: &mut Cursor, goal: Goal) -> Walk<Reached> {
        cursor.seek(self.place.position)?;
        loop {
            let mut marker = match self.setup.scan.clone() {
                Some(scan) => match self.run_scan(cursor, &scan, goal)? {
                    Some(marker) => marker,
                    None => return Ok(Reached::Goal),
                },
                None => {
                    require(cursor.byte()? == 0xff, NO_SEGMENT)?;
                    marker_code(cursor)?
                }
            };
            let mut setup = Setup::clone(&self.setup);
            loop {
                if marker == END_OF_IMAGE {
                    require(setup.scan_count > 0, "it has no image data")?;
                    return Ok(Reached::End);
                }
                self.read_segment(cursor, marker, &mut setup)?;
                if marker != START_OF_SCAN || setup.scan.is_some() {
                    break;
                }
                // Any order of blocks would pass.
                require(!cursor.is_on_trial(), "its coding is not checked")?;
                cursor.doubt("its image data is coded in a way that is not checked");
                marker = BitReader::new(cursor, Held::default()).skip_to_segment()?;
            }
            self.pass(cursor, Held::default(), 0, Carry::default());
            self.setup = Rc::new(setup);
        }
    }

    fn read_segment(&mut self, cursor: &mut Cursor, marker: u8, setup: &mut Setup) -> Walk<()> {
        let is_too_many = cursor.is_on_trial() && setup.segment_count > MAX_SEGMENTS_ON_TRIAL;
        require(starts_segment(marker) && !is_too_many, NO_SEGMENT)?;
        cursor.pay(32)?;
        // A segment's length counts its own two bytes.
        let len = u16::from_be_bytes(cursor.array()?).checked_sub(2);
        let len = len.ok_or(Stop::Invalid("a segment is too short"))?;
        let start = cursor.position();
        cursor.note_parts_in(Span::new(start, len.into()));
        if marker != START_OF_SCAN && setup.scan_count == 0 {
            self.announced.read_segment(cursor, marker, len)?;
        }
        let body = cursor.bytes(len)?;
        cursor.unchecked_since(start);
        setup.read_segment(cursor, marker, &body)
    }

    /// Follows the rest of a scan. Returns the marker after it, or `None` at the goal.
    fn run_scan(&mut self, cursor: &mut Cursor, scan: &Scan, goal: Goal) -> Walk<Option<u8>> {
        let start = cursor.position();
        let is_on_trial = cursor.is_on_trial();
        let is_of_band = scan.is_of_band();
        let is_measured = self.setup.scan_count == 1 && !is_of_band && scan.mcu_count <= MAX_MCUS;
        if is_measured {
            self.seams.set_width(scan.mcus_across);
        }
        if is_of_band && self.nonzero[scan.component].len() < scan.mcu_count as usize {
            cursor.pay(scan.mcu_count / BLOCKS_PER_COST)?;
            self.nonzero[scan.component].resize(scan.mcu_count as usize, 0);
        }
        let interval = self.setup.restart_interval;
        let mut next_restart = match interval {
            0 => u64::MAX,
            _ => self.place.mcu.max(1).next_multiple_of(interval),
        };
        let mut carry = self.place.carry;
        let mut bits = BitReader::new(cursor, self.place.held);
        for mcu in self.place.mcu..scan.mcu_count {
            if mcu == next_restart {
                require(std::mem::take(&mut carry).end_of_band_run == 0, OVERRUN)?;
                bits.restart(mcu / interval - 1)?;
                next_restart += interval;
            }
            if is_of_band {
                if mcu % BLOCKS_PER_PAYMENT == 0 {
                    bits.cursor.pay(BLOCKS_PER_PAYMENT / BLOCKS_PER_COST)?;
                }
                let nonzero = &mut self.nonzero[scan.component][mcu as usize];
                let changed = scan.decode_band(&mut bits, &mut carry, *nonzero)?;
                let old = std::mem::replace(nonzero, changed);
                if is_on_trial && old != changed {
                    self.changes.push((scan.component as u8, mcu as u32, old));
                }
            } else {
                let edges = scan.decode_mcu(&mut bits, &mut carry)?;
                if is_measured {
                    self.seams.push(&edges);
                }
            }
            self.pass(bits.cursor, bits.held, mcu + 1, carry);
            let is_measuring = is_measured && self.seams.len() < goal.measured;
            if self.place.position >= goal.position && !is_measuring {
                return Ok(None);
            }
        }
        if scan.is_raw_bits() {
            bits.cursor.unchecked_since(start);
        }
        require(carry.end_of_band_run == 0, OVERRUN)?;
        bits.finish_scan().map(Some)
    }

    /// Makes the cursor's position the last place.
    #[inline]
    fn pass(&mut self, cursor: &Cursor, held: Held, mcu: u64, carry: Carry) {
        self.enter_blocks(cursor);
        self.place = Place {
            position: cursor.position(),
            held,
            mcu,
            carry,
            measured: self.seams.len(),
            changed: self.changes.len(),
        };
    }

    /// Records the blocks that have been entered since the last place.
    #[inline]
    fn enter_blocks(&mut self, cursor: &Cursor) {
        while (self.first_block + self.entered_at.len() as u64) * self.block_len < cursor.position()
        {
            self.entered_at.push(self.place.measured);
            if cursor.is_on_trial() {
                self.marks.push((self.place, Rc::clone(&self.setup)));
            }
        }
    }
}
