//! GIF: extensions and pictures, up to the trailer.
//!
//! There is no checksum, but each picture's LZW codes must give exactly its pixels, which foreign
//! bytes hardly ever do. See the GIF89a specification, sections 17 to 27, and its appendix F for
//! the codes.

use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

pub static TYPE: FileType = FileType::new("GIF", &[b"GIF8"], walk)
    .named(&["gif"])
    .holding_files();

// The bytes that introduce each kind of block.
const EXTENSION: u8 = 0x21;
const PICTURE: u8 = 0x2c;
const TRAILER: u8 = 0x3b;

/// In the flags of the screen and of a picture: a colour table follows, and how large it is.
const HAS_PALETTE: u8 = 0x80;
const PALETTE_SIZE_BITS: u8 = 0x07;
/// In bits.
const LONGEST_CODE: u32 = 12;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let version = cursor.array::<6>()?;
    let [.., flags, _background, _aspect_ratio] = cursor.array::<7>()?;
    require(
        matches!(&version, b"GIF87a" | b"GIF89a"),
        "its version is unknown",
    )?;
    skip_palette(cursor, flags)?;
    let mut lengths = Vec::new();
    loop {
        match cursor.byte()? {
            EXTENSION => {
                let from = cursor.position();
                let _label = cursor.byte()?;
                read_sub_blocks(cursor, |_| {})?;
                cursor.unchecked_since(from);
            }
            PICTURE => walk_picture(cursor, &mut lengths)?,
            TRAILER => return require(cursor.notes.is_genuine, "it has no picture"),
            _ => {
                return Err(Stop::Invalid(
                    "no picture or extension starts where one should",
                ));
            }
        }
    }
}

fn skip_palette(cursor: &mut Cursor, flags: u8) -> Walk<()> {
    if flags & HAS_PALETTE == 0 {
        return Ok(());
    }
    let colours = 2 << (flags & PALETTE_SIZE_BITS);
    cursor.skip(3 * colours)
}

/// Reads data sub-blocks, which each start with their length, up to the empty one.
fn read_sub_blocks(cursor: &mut Cursor, mut take: impl FnMut(&[u8])) -> Walk<()> {
    while let len @ 1.. = cursor.byte()? {
        cursor.stream(len.into(), &mut take)?;
    }
    Ok(())
}

/// Reads an image descriptor and its data. `lengths` is only room for the decoder to reuse.
fn walk_picture(cursor: &mut Cursor, lengths: &mut Vec<u16>) -> Walk<()> {
    let descriptor: [u8; 9] = cursor.array()?;
    let width = little_endian(&descriptor[4..6]);
    let height = little_endian(&descriptor[6..8]);
    skip_palette(cursor, descriptor[8])?;
    let min_code_size = cursor.byte()?;
    require(
        (1..=8).contains(&min_code_size),
        "a picture's code size is not valid",
    )?;
    cursor.notes.is_genuine = true;

    let mut counter = PixelCounter::new(min_code_size.into(), lengths);
    read_sub_blocks(cursor, |piece| {
        for &byte in piece {
            counter.feed(byte);
        }
    })?;
    let is_right = !counter.is_invalid && counter.pixels == width * height;
    cursor.damage_unless(is_right, "its image data does not decode")?;
    Ok(())
}

/// An LZW decoder that keeps only the length of each string, which is enough to count pixels.
///
/// The codes below `1 << min_code_size` stand for single pixels. Then come the clear code, the end
/// code, and the strings that decoding has defined. Each code but the first after a clear defines
/// one more string: the previous one with a pixel added.
struct PixelCounter<'a> {
    min_code_size: u32,
    /// The lengths of the strings defined so far.
    lengths: &'a mut Vec<u16>,
    /// The length of the previous code's string, or 0 after a clear code.
    last_len: u16,
    /// Bits that are read and not yet decoded. The next is the lowest.
    bits: u32,
    bit_count: u32,
    pixels: u64,
    /// How many bytes have come after the end code, once that is met.
    surplus: Option<u64>,
    is_invalid: bool,
}

impl<'a> PixelCounter<'a> {
    fn new(min_code_size: u32, lengths: &'a mut Vec<u16>) -> Self {
        lengths.clear();
        Self {
            min_code_size,
            lengths,
            last_len: 0,
            bits: 0,
            bit_count: 0,
            pixels: 0,
            surplus: None,
            is_invalid: false,
        }
    }

    fn feed(&mut self, byte: u8) {
        if let Some(surplus) = &mut self.surplus {
            // Some writers flush a byte too many.
            *surplus += 1;
            self.is_invalid |= *surplus > 1;
            return;
        }
        self.bits |= u32::from(byte) << self.bit_count;
        self.bit_count += 8;
        let clear_code = 1 << self.min_code_size;
        let end_code = clear_code + 1;
        let first_string = clear_code + 2;
        while self.surplus.is_none() {
            let next_code = first_string + self.lengths.len() as u32;
            let width = if self.last_len == 0 {
                self.min_code_size + 1
            } else {
                (next_code.ilog2() + 1).min(LONGEST_CODE)
            };
            if self.bit_count < width {
                return;
            }
            let code = self.bits & ((1 << width) - 1);
            self.bits >>= width;
            self.bit_count -= width;

            if code < clear_code {
                self.emit(1, next_code);
            } else if code == clear_code {
                self.lengths.clear();
                self.last_len = 0;
            } else if code == end_code {
                self.surplus = Some(0);
            } else if code < next_code {
                self.emit(self.lengths[(code - first_string) as usize], next_code);
            } else if code == next_code && self.last_len > 0 {
                // A code may name the very string that it defines.
                self.emit(self.last_len + 1, next_code);
            } else {
                self.is_invalid = true;
            }
        }
    }

    /// Counts a string of `len` pixels, and defines the next string if the table has room.
    fn emit(&mut self, len: u16, next_code: u32) {
        if self.last_len > 0 && next_code < 1 << LONGEST_CODE {
            self.lengths.push(self.last_len + 1);
        }
        self.last_len = len;
        self.pixels += u64::from(len);
    }
}
