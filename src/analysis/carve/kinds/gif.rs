//! GIF: extensions and pictures up to the trailer. Each picture's LZW codes must give exactly its pixels.

use super::little;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

const EXTENSION: u8 = 0x21;
const PICTURE: u8 = 0x2c;
const TRAILER: u8 = 0x3b;
const HAS_PALETTE: u8 = 0x80;
const LONGEST_CODE: u32 = 12;

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let head: [u8; 13] = cursor.array()?;
    require(
        matches!(&head[..6], b"GIF87a" | b"GIF89a"),
        "its version is unknown",
    )?;
    palette(cursor, head[10])?;
    let mut lengths = Vec::new();
    loop {
        match cursor.byte()? {
            EXTENSION => {
                let from = cursor.position();
                cursor.byte()?;
                pieces(cursor, |_| {})?;
                cursor.unchecked_since(from);
            }
            PICTURE => picture(cursor, &mut lengths)?,
            TRAILER => return require(cursor.notes.is_genuine, "it has no picture"),
            _ => {
                return Err(Stop::Invalid(
                    "no picture or extension starts where one should",
                ));
            }
        }
    }
}

fn palette(cursor: &mut Cursor, flags: u8) -> Walk<()> {
    cursor.skip(if flags & HAS_PALETTE != 0 {
        6 << (flags & 7)
    } else {
        0
    })
}

/// Reads runs of bytes that each start with their length, up to the empty one.
fn pieces(cursor: &mut Cursor, mut take: impl FnMut(&[u8])) -> Walk<()> {
    while let len @ 1.. = cursor.byte()? {
        cursor.stream(len.into(), &mut take)?;
    }
    Ok(())
}

fn picture(cursor: &mut Cursor, lengths: &mut Vec<u16>) -> Walk<()> {
    let head: [u8; 9] = cursor.array()?;
    palette(cursor, head[8])?;
    let depth = cursor.byte()?;
    require(
        (1..=8).contains(&depth),
        "a picture's code size is not valid",
    )?;
    cursor.notes.is_genuine = true;
    let mut counter = PixelCounter::new(depth.into(), lengths);
    pieces(cursor, |piece| {
        piece.iter().for_each(|&byte| counter.feed(byte))
    })?;
    let is_right =
        !counter.is_invalid && counter.pixels == little(&head[4..6]) * little(&head[6..8]);
    cursor.damage_unless(is_right, "its image data does not decode");
    Ok(())
}

/// An LZW decoder that keeps only the length of each string.
struct PixelCounter<'a> {
    depth: u32,
    /// Of the strings whose codes come after the end code.
    lengths: &'a mut Vec<u16>,
    /// 0 after a clear code.
    last_len: u16,
    held: u32,
    count: u32,
    pixels: u64,
    /// How many bytes have come after the end code, once that is met.
    surplus: Option<u64>,
    is_invalid: bool,
}

impl<'a> PixelCounter<'a> {
    fn new(depth: u32, lengths: &'a mut Vec<u16>) -> Self {
        lengths.clear();
        Self {
            depth,
            lengths,
            last_len: 0,
            held: 0,
            count: 0,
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
        self.held |= u32::from(byte) << self.count;
        self.count += 8;
        while self.surplus.is_none() {
            let (clear, added) = (1 << self.depth, self.lengths.len() as u32);
            let next = clear + 2 + added;
            let width = if self.last_len == 0 {
                self.depth + 1
            } else {
                (next.ilog2() + 1).min(LONGEST_CODE)
            };
            let Some(count) = self.count.checked_sub(width) else {
                return;
            };
            let code = self.held & ((1 << width) - 1);
            (self.held, self.count) = (self.held >> width, count);
            match code.checked_sub(clear) {
                None => self.emit(1, next),
                Some(0) => {
                    self.lengths.clear();
                    self.last_len = 0;
                }
                Some(1) => self.surplus = Some(0),
                Some(past) if code < next => self.emit(self.lengths[past as usize - 2], next),
                Some(_) if code == next && self.last_len > 0 => self.emit(self.last_len + 1, next),
                Some(_) => self.is_invalid = true,
            }
        }
    }

    fn emit(&mut self, len: u16, next_code: u32) {
        if self.last_len > 0 && next_code < 1 << LONGEST_CODE {
            self.lengths.push(self.last_len + 1);
        }
        self.last_len = len;
        self.pixels += u64::from(len);
    }
}
