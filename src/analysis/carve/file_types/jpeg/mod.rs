//! JPEG: marker segments, and scans of Huffman-coded data.
//!
//! There is no checksum, but a scan's codes must give exactly the blocks of 8 by 8 pixels that the
//! frame has, which foreign bytes hardly ever do. A piece of a similar picture does now and then,
//! and is given away by its [`seams`]. See ITU-T T.81, annex B, for the markers and their segments.

mod appendix;
mod bands;
mod bits;
pub mod decoder;
mod scan;
pub mod seams;
mod segments;
mod window;

use super::{FileType, Reassembly, big_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk};
use appendix::Announced;
use decoder::{Decoder, Goal};
use seams::{SEAM, Seams};

pub static TYPE: FileType = FileType::new("JPEG", &[SIGNATURE], walk)
    .named(&["jpg"])
    .reassembled(Reassembly::Decoding);

const SIGNATURE: &[u8] = b"\xff\xd8\xff";
// The second bytes of markers, whose first is 0xff.
const PROGRESSIVE: u8 = 0xc2;
const RESTARTS: std::ops::RangeInclusive<u8> = 0xd0..=0xd7;
const END_OF_IMAGE: u8 = 0xd9;

const COEFFICIENTS: u32 = 64;
/// With a size of 0, this run stands for 16 zeros. A shorter one ends the block or the band.
const LONGEST_RUN: u32 = 15;
const OVERRUN: &str = "a block has too many coefficients";
/// Bytes that are no JPEG data hardly ever decode for longer than this.
pub const FOREIGN_REACH: u64 = 1536;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    walk_picture(cursor)?.walk(cursor)
}

/// Walks the picture that starts at the position, and returns what it says will follow it.
fn walk_picture(cursor: &mut Cursor) -> Walk<Announced> {
    let start = cursor.position();
    let block_len = cursor.block_len();
    let mut decoder = Decoder::new(start, block_len);
    let Err(stop) = decoder.run(cursor, Goal::END) else {
        if decoder.strongest_seam(Seams::peak).is_some() {
            cursor.notes.doubt = Some("its picture changes abruptly just where a block starts");
            cursor.notes.is_suspect = true;
        }
        return Ok(decoder.announced);
    };
    if stop == Stop::OutOfBudget {
        return Err(stop);
    }
    // A foreign piece that goes on to the failure need not fall back to the usual contrast.
    let measure = |seams: &Seams, mcu| seams.peak(mcu).max(seams.rise(mcu) / 2.0);
    let valid_len = match decoder.strongest_seam(measure) {
        Some(block) => {
            cursor.seek(block * block_len)?;
            cursor.position()
        }
        None => (cursor.position().saturating_sub(FOREIGN_REACH) / block_len).max(1) * block_len,
    };
    if cursor.notes.damage.is_none() {
        cursor.notes.valid_len = Some(valid_len.max(start));
    }
    Err(stop)
}

impl Decoder {
    /// The block of the file that starts with the strongest seam, if any starts with one.
    pub fn strongest_seam(&self, measure: fn(&Seams, usize) -> f64) -> Option<u64> {
        let starts = self.entered_at.iter().zip(self.first_block..);
        let rises = starts.filter(|&(&mcu, _)| measure(&self.seams, mcu) > SEAM);
        let strengths = rises.map(|(&mcu, block)| (self.seams.unless_edge(mcu, measure), block));
        let seams = strengths.filter(|seam| seam.0 > SEAM);
        let strongest = seams.max_by(|one, other| one.0.total_cmp(&other.0));
        strongest.map(|(_, block)| block)
    }
}
