//! FLAC: blocks of metadata, then frames that each end in a CRC.
//!
//! A frame does not state its length, so its codes are followed to its end, without working out any
//! sample. The first block counts the samples. See RFC 9639, sections 8 and 9.

use super::crc::{FLAC_FRAME, FLAC_HEADER};
use super::{FileType, big_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::base::Span;

pub static TYPE: FileType = FileType::new("FLAC", &[SIGNATURE], walk)
    .named(&["flac"])
    .with_checksums();

pub const SIGNATURE: &[u8] = b"fLaC";
const STREAM_INFO_LEN: u64 = 34;
const PADDING: u8 = 1;
const IS_LAST_BLOCK: u8 = 0x80;
/// The bits of a sample by a frame's code, where 0 defers to the stream's.
const SAMPLE_BITS: [u64; 8] = [0, 8, 12, 0, 16, 20, 24, 32];
const NO_FRAME: &str = "no frame starts where one should";
const INVALID: &str = "a frame does not decode";

/// Starts at the signature, which may follow a tag.
pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let head: [u8; 8 + STREAM_INFO_LEN as usize] = cursor.array()?;
    let is_stream_info = big_endian(&head[4..8]) & 0x7fff_ffff == STREAM_INFO_LEN;
    require(is_stream_info, "its first block is not valid")?;
    cursor.notes.is_genuine = true;
    let packed = big_endian(&head[18..26]);
    let sample_bits = (packed >> 36 & 31) + 1;
    let total = packed & ((1 << 36) - 1);

    let mut block_type = head[4];
    while block_type & IS_LAST_BLOCK == 0 {
        let header: [u8; 4] = cursor.array()?;
        block_type = header[0];
        let len = big_endian(&header[1..]);
        cursor.note_parts_in(Span::new(cursor.position(), len));
        if block_type & !IS_LAST_BLOCK == PADDING {
            cursor.skip_padding(len)?;
        } else {
            cursor.skip(len)?;
        }
    }

    let mut samples = 0;
    let mut frames = 0;
    while samples < total || (total == 0 && is_sync(&cursor.look_ahead(2)?)) {
        cursor.note_valid_so_far();
        samples += read_frame(cursor, sample_bits, [frames, samples])?;
        frames += 1;
    }
    if total == 0 {
        cursor.doubt("it does not count its samples, so it may have gone on");
    }
    require(frames > 0, NO_FRAME)
}

fn is_sync(bytes: &[u8]) -> bool {
    matches!(bytes, [0xff, 0xf8 | 0xf9, ..])
}

/// Returns how many samples the frame has. `before` counts the frames and the samples before it,
/// and it must state one of the two.
fn read_frame(cursor: &mut Cursor, stream_bits: u64, before: [u64; 2]) -> Walk<u64> {
    let start = cursor.position();
    let mut bits = Bits {
        cursor,
        held: 0,
        count: 0,
        crc: 0,
    };
    let [first, second, rates, layout] = (bits.take(32)? as u32).to_be_bytes();
    require(is_sync(&[first, second]), NO_FRAME)?;
    require(bits.number()? == before[usize::from(second & 1)], NO_FRAME)?;
    let samples = match rates >> 4 {
        0 => return Err(Stop::Invalid(NO_FRAME)),
        1 => 192,
        code @ 2..=5 => 144 << code,
        6 => bits.take(8)? + 1,
        7 => bits.take(16)? + 1,
        code => 1 << code,
    };
    // Any sample rate, and the header's CRC.
    bits.take(match rates & 15 {
        12 => 16,
        13 | 14 => 24,
        _ => 8,
    })?;
    let header = bits.cursor.read(start, bits.cursor.position() - start)?;
    require(FLAC_HEADER.update(0, header) == 0, NO_FRAME)?;

    let sample_bits = match SAMPLE_BITS[usize::from(layout >> 1 & 7)] {
        0 => stream_bits,
        stated => stated,
    };
    // A channel that holds the difference of two has one bit more.
    let (channels, difference) = match layout >> 4 {
        code @ ..=7 => (code + 1, None),
        9 => (2, Some(0)),
        _ => (2, Some(1)),
    };
    for channel in 0..channels {
        bits.subframe(
            samples,
            sample_bits + u64::from(difference == Some(channel)),
        )?;
    }
    // The bits that fill up the byte, and the frame's CRC.
    bits.take(bits.count + 16)?;
    require(bits.crc == 0, "a frame's CRC is wrong")?;
    Ok(samples)
}

/// Reads bits, never a whole byte ahead, and keeps the CRC of the bytes read.
struct Bits<'a, 'b> {
    cursor: &'a mut Cursor<'b>,
    /// The lowest `count` bits are not yet used.
    held: u64,
    count: u64,
    crc: u32,
}

impl Bits<'_, '_> {
    #[inline]
    fn fetch(&mut self) -> Walk<()> {
        let byte = self.cursor.byte()?;
        self.crc = FLAC_FRAME.update(self.crc, [byte]);
        self.held = self.held << 8 | u64::from(byte);
        self.count += 8;
        Ok(())
    }

    /// Passes `count` bits. Returns their number, if they are no more than 32.
    #[inline]
    fn take(&mut self, count: u64) -> Walk<u64> {
        while self.count < count {
            self.fetch()?;
        }
        self.count -= count;
        Ok(self.held >> self.count & ((1 << count.min(32)) - 1))
    }

    /// Counts the zeros before the next one, and passes both.
    #[inline]
    fn unary(&mut self) -> Walk<u64> {
        let mut zeros = 0;
        loop {
            if let Some(highest) = (self.held & ((1 << self.count) - 1)).checked_ilog2() {
                zeros += self.count - 1 - u64::from(highest);
                self.count = highest.into();
                return Ok(zeros);
            }
            zeros += std::mem::take(&mut self.count);
            self.fetch()?;
        }
    }

    /// A number that is coded as UTF-8 codes a character.
    fn number(&mut self) -> Walk<u64> {
        let first = self.take(8)? as u8;
        let mut number = u64::from(first) & (0x7f >> first.leading_ones());
        for _ in 1..first.leading_ones() {
            number = number << 6 | self.take(8)? & 0x3f;
        }
        Ok(number)
    }

    fn subframe(&mut self, samples: u64, sample_bits: u64) -> Walk<()> {
        let header = self.take(8)?;
        let wasted = if header & 1 == 1 {
            self.unary()? + 1
        } else {
            0
        };
        require(wasted < sample_bits, INVALID)?;
        let sample_bits = sample_bits - wasted;
        let order = match header >> 1 {
            0 => return self.take(sample_bits).map(drop),
            1 => return self.take(sample_bits * samples).map(drop),
            fixed @ 8..=12 => {
                self.take((fixed - 8) * sample_bits)?;
                fixed - 8
            }
            linear @ 32..64 => {
                let order = linear - 31;
                self.take(order * sample_bits)?;
                let precision = self.take(4)? + 1;
                self.take(5 + order * precision)?;
                order
            }
            _ => return Err(Stop::Invalid(INVALID)),
        };
        self.residual(samples, order)
    }

    /// Passes the Rice codes of all samples but the first `order`.
    fn residual(&mut self, samples: u64, order: u64) -> Walk<()> {
        let parameter_bits = 4 + self.take(2)?;
        let partitions = 1 << self.take(4)?;
        let is_valid = parameter_bits <= 5 && samples / partitions >= order;
        require(is_valid && samples.is_multiple_of(partitions), INVALID)?;
        for partition in 0..partitions {
            let count = samples / partitions - if partition == 0 { order } else { 0 };
            let parameter = self.take(parameter_bits)?;
            if parameter == (1 << parameter_bits) - 1 {
                let width = self.take(5)?;
                self.take(width * count)?;
                continue;
            }
            for _ in 0..count {
                self.unary()?;
                self.take(parameter)?;
            }
        }
        Ok(())
    }
}
