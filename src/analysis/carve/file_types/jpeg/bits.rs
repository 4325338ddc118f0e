//! Reads the bits of a scan, and the Huffman codes in them.
//!
//! In coded data, the byte 0xff is followed by 0x00, which is dropped. Anything else after it is a
//! marker, and ends the bits. See ITU-T T.81, annex C for how codes are assigned and annex F for
//! how they are decoded.

use super::RESTARTS;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

/// Codes up to this long are looked up in one step.
const QUICK_BITS: u32 = 10;
const LONGEST_CODE: u32 = 16;
const NO_CODE: &str = "its image data does not decode";

/// A Huffman table, arranged for decoding.
pub struct Huffman {
    /// For each value of the next [`QUICK_BITS`] bits, the length and the symbol of the code that
    /// they start with. The length is 0 for a longer code.
    quick: [(u8, u8); 1 << QUICK_BITS],
    /// The codes of 1 bit, then those of 2, and so on.
    by_length: [CodesOfLength; LONGEST_CODE as usize],
    symbols: Vec<u8>,
}

/// The codes of one length, which are consecutive numbers.
#[derive(Clone, Copy, Default)]
struct CodesOfLength {
    first: u32,
    end: u32,
    /// The index in [`Huffman::symbols`] of the first one's symbol.
    first_symbol: usize,
}

impl Huffman {
    /// Reads how many codes there are of each length, and then their symbols. Returns the bytes
    /// after them too.
    pub fn read(bytes: &[u8]) -> Option<(Box<Self>, &[u8])> {
        let (counts, rest) = bytes.split_at_checked(LONGEST_CODE as usize)?;
        let symbol_count = counts.iter().map(|&count| usize::from(count)).sum();
        let (symbols, rest) = rest.split_at_checked(symbol_count)?;
        let mut table = Box::new(Self {
            quick: [(0, 0); _],
            by_length: Default::default(),
            symbols: symbols.to_vec(),
        });
        let mut first = 0;
        let mut first_symbol = 0;
        for (len, &count) in (1..=LONGEST_CODE).zip(counts) {
            let end = first + u32::from(count);
            if end > 1 << len {
                return None;
            }
            table.by_length[len as usize - 1] = CodesOfLength {
                first,
                end,
                first_symbol,
            };
            if let Some(spare_bits) = QUICK_BITS.checked_sub(len) {
                for (code, &symbol) in (first as usize..end as usize).zip(&symbols[first_symbol..])
                {
                    let starting_with_code = code << spare_bits..(code + 1) << spare_bits;
                    table.quick[starting_with_code].fill((len as u8, symbol));
                }
            }
            first = end << 1;
            first_symbol += usize::from(count);
        }
        Some((table, rest))
    }

    /// The length and the symbol of the code in the highest of `bits`, if `quick` does not have it.
    #[cold]
    fn long_code(&self, bits: u64) -> Option<(u8, u8)> {
        for len in QUICK_BITS + 1..=LONGEST_CODE {
            let code = (bits >> (64 - len)) as u32;
            let codes = self.by_length[len as usize - 1];
            if (codes.first..codes.end).contains(&code) {
                let index = codes.first_symbol + (code - codes.first) as usize;
                return Some((len as u8, self.symbols[index]));
            }
        }
        None
    }
}

/// The byte after an 0xff that has just been read, and after any more of them, which are padding.
pub fn marker_code(cursor: &mut Cursor) -> Walk<u8> {
    loop {
        match cursor.byte()? {
            0xff => {}
            code => return Ok(code),
        }
    }
}

/// Reads the coded data of a scan, a few bytes ahead.
pub struct BitReader<'a, 'b> {
    pub cursor: &'a mut Cursor<'b>,
    /// The `count` bits that are read and not yet used. The next is the highest.
    held: u64,
    count: u32,
    /// The marker that ends these bits, once the cursor has passed it.
    marker: Option<u8>,
}

impl<'a, 'b> BitReader<'a, 'b> {
    pub fn new(cursor: &'a mut Cursor<'b>) -> Self {
        Self {
            cursor,
            held: 0,
            count: 0,
            marker: None,
        }
    }

    /// The next symbol. At least 16 more bits are then in hand, unless a marker is nearer.
    #[inline]
    pub fn symbol(&mut self, table: &Huffman) -> Walk<u8> {
        self.top_up()?;
        let (len, symbol) = match table.quick[(self.held >> (64 - QUICK_BITS)) as usize] {
            (0, _) => table.long_code(self.held).ok_or(Stop::Invalid(NO_CODE))?,
            short => short,
        };
        self.drop_held(len.into())?;
        Ok(symbol)
    }

    /// Passes over the up to 16 bits that go with the last symbol.
    #[inline]
    pub fn drop_held(&mut self, count: u32) -> Walk<()> {
        self.count = self
            .count
            .checked_sub(count)
            .ok_or(Stop::Invalid(NO_CODE))?;
        self.held <<= count;
        Ok(())
    }

    /// The number in the next `count` bits, of which there are 32 at most.
    #[inline]
    pub fn take(&mut self, count: u32) -> Walk<u64> {
        self.top_up()?;
        let number = self.held.checked_shr(64 - count).unwrap_or(0);
        self.drop_held(count)?;
        Ok(number)
    }

    /// The marker that must follow at once, after the bits that fill up a byte.
    pub fn finish(&mut self) -> Walk<u8> {
        self.top_up()?;
        require(self.count < 8, NO_CODE)?;
        self.held = 0;
        self.count = 0;
        self.marker.take().ok_or(Stop::Invalid(NO_CODE))
    }

    /// Passes the restart marker with this number, which must follow at once. They count modulo 8.
    pub fn restart(&mut self, number: u64) -> Walk<()> {
        let marker = self.finish()?;
        if marker != RESTARTS.start() + (number % 8) as u8 {
            // It may be the marker that ends the scan, which `skip_to_segment` must not miss.
            self.marker = Some(marker);
            return Err(Stop::Invalid(NO_CODE));
        }
        Ok(())
    }

    /// Finds the marker that ends the scan without decoding.
    pub fn skip_to_segment(self) -> Walk<u8> {
        let mut marker = self.marker.unwrap_or(0);
        while marker == 0 || RESTARTS.contains(&marker) {
            let piece = self.cursor.peek()?;
            let found = memchr::memchr(0xff, piece);
            let passed = found.unwrap_or(piece.len());
            self.cursor.consume(passed);
            if found.is_some() {
                marker = marker_code(self.cursor)?;
            }
        }
        Ok(marker)
    }

    /// Ensures that 32 bits are held, unless a marker is nearer.
    #[inline]
    fn top_up(&mut self) -> Walk<()> {
        if self.count >= 32 || self.marker.is_some() {
            return Ok(());
        }
        match self.cursor.peek()?.first_chunk::<4>() {
            Some(&bytes) if bytes.iter().all(|&byte| byte != 0xff) => {
                self.held |= u64::from(u32::from_be_bytes(bytes)) << (32 - self.count);
                self.count += 32;
                self.cursor.consume(4);
                Ok(())
            }
            _ => self.top_up_by_bytes(),
        }
    }

    /// The slow way, for when an 0xff or the end of the cursor's buffer is near.
    #[cold]
    fn top_up_by_bytes(&mut self) -> Walk<()> {
        while self.count <= 56 {
            let byte = self.cursor.byte()?;
            if byte == 0xff
                && let marker @ 1.. = marker_code(self.cursor)?
            {
                self.marker = Some(marker);
                break;
            }
            self.held |= u64::from(byte) << (56 - self.count);
            self.count += 8;
        }
        Ok(())
    }
}
