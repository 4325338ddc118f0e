//! Reads the bits of a scan, and the Huffman codes in them.
//!
//! In coded data, the byte 0xff is followed by 0x00, which is dropped. Anything else after it is a
//! marker, and ends the bits. See ITU-T T.81, annex C for how codes are assigned and annex F for
//! how they are decoded.

use super::bands::Codes;
use super::window::{Groups, Window, has_full_byte};
use super::{COEFFICIENTS, LONGEST_RUN, OVERRUN, RESTARTS};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use std::cell::OnceCell;

/// Codes up to this long are looked up in one step.
const QUICK_BITS: u32 = 10;
const LONGEST_CODE: u32 = 16;
/// Some cameras leave a few bytes between a scan's last code and its marker.
const MAX_SURPLUS_LEN: u64 = 32;
const NO_CODE: &str = "its image data does not decode";

/// A Huffman table, arranged for decoding.
pub struct Huffman {
    /// For each value of the next [`QUICK_BITS`] bits, the length and the symbol of the code that
    /// they start with. The length is 0 for a longer code.
    quick: [(u8, u8); 1 << QUICK_BITS],
    /// The codes of 1 bit, then those of 2, and so on.
    by_length: [CodesOfLength; LONGEST_CODE as usize],
    symbols: Vec<u8>,
    groups: OnceCell<Box<Groups>>,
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
    pub fn read(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (counts, rest) = bytes.split_at_checked(LONGEST_CODE as usize)?;
        let symbol_count = counts.iter().map(|&count| usize::from(count)).sum();
        let (symbols, rest) = rest.split_at_checked(symbol_count)?;
        let mut table = Self {
            quick: [(0, 0); _],
            by_length: Default::default(),
            symbols: symbols.to_vec(),
            groups: OnceCell::new(),
        };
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

    /// For a table of AC codes in a sequential scan.
    #[inline(always)]
    pub fn groups(&self) -> &Groups {
        self.groups.get_or_init(|| Box::new(Groups::of(self)))
    }

    /// The length and the symbol of the code in the highest of `bits`.
    #[inline(always)]
    pub fn code(&self, bits: u64) -> Option<(u32, u32)> {
        self.short_code(bits).or_else(|| self.long_code(bits))
    }

    /// As [`Huffman::code`], for one of no more than [`QUICK_BITS`].
    #[inline(always)]
    pub fn short_code(&self, bits: u64) -> Option<(u32, u32)> {
        let (len, symbol) = self.quick[(bits >> (64 - QUICK_BITS)) as usize];
        (len > 0).then_some((len.into(), symbol.into()))
    }

    #[cold]
    fn long_code(&self, bits: u64) -> Option<(u32, u32)> {
        for len in QUICK_BITS + 1..=LONGEST_CODE {
            let code = (bits >> (64 - len)) as u32;
            let codes = self.by_length[len as usize - 1];
            if (codes.first..codes.end).contains(&code) {
                let index = codes.first_symbol + (code - codes.first) as usize;
                return Some((len, self.symbols[index].into()));
            }
        }
        None
    }
}

/// The number in the highest `size` of `bits`. The lower half of the values are the negative ones.
#[inline(always)]
pub fn extend_sign(bits: u64, size: u32) -> i32 {
    let value = (bits >> 32 >> (32 - size)) as i32;
    value - i32::from(value < (1 << size) / 2) * ((1 << size) - 1)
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

/// The bits that a [`BitReader`] has taken from its cursor, and not yet used.
#[derive(Clone, Copy, Default)]
pub struct Held {
    /// The next is the highest, and those after the first `count` are zeros.
    bits: u64,
    /// Less than 64.
    count: u32,
    /// The marker that ends these bits, once the cursor has passed it.
    marker: Option<u8>,
}

/// Reads the coded data of a scan, a few bytes ahead.
pub struct BitReader<'a, 'b> {
    pub cursor: &'a mut Cursor<'b>,
    pub held: Held,
}

impl<'a, 'b> BitReader<'a, 'b> {
    pub fn new(cursor: &'a mut Cursor<'b>, held: Held) -> Self {
        Self { cursor, held }
    }

    /// Runs `read` on the bytes that are in memory. If that gives `None`, nothing has been read.
    #[inline(always)]
    pub fn quickly<T>(&mut self, read: impl FnOnce(&mut Window) -> Option<T>) -> Option<T> {
        let buffered = match self.held.marker {
            Some(_) => &[],
            None => self.cursor.buffered(),
        };
        let mut window = Window {
            rest: buffered,
            bits: self.held.bits,
            count: self.held.count as i32,
        };
        let outcome = read(&mut window).filter(|_| window.count >= 0)?;
        self.held.count = window.count as u32;
        self.held.bits = window.bits & !(u64::MAX >> window.count);
        self.cursor.consume(buffered.len() - window.rest.len());
        Some(outcome)
    }

    /// Passes the AC coefficients of one block of a sequential scan.
    pub fn skip_ac(&mut self, table: &Huffman) -> Walk<()> {
        let mut index = 1;
        while index < COEFFICIENTS {
            let (run, size) = self.run_and_size(table)?;
            if size == 0 && run < LONGEST_RUN {
                return Ok(());
            }
            index += run + 1;
            self.drop_held(size)?;
        }
        require(index == COEFFICIENTS, OVERRUN)
    }

    /// Reads by how much a DC coefficient differs from the one before it.
    #[inline]
    pub fn dc_difference(&mut self, table: &Huffman) -> Walk<i32> {
        let size = self.symbol(table)?;
        require(size <= 16, "a coefficient is too large")?;
        let difference = extend_sign(self.held.bits, size);
        self.drop_held(size)?;
        Ok(difference)
    }

    /// The next symbol. At least 16 more bits are then in hand, unless a marker is nearer.
    #[inline]
    fn symbol(&mut self, table: &Huffman) -> Walk<u32> {
        self.top_up()?;
        let (len, symbol) = table.code(self.held.bits).ok_or(Stop::Invalid(NO_CODE))?;
        self.drop_held(len)?;
        Ok(symbol)
    }

    /// Passes over the up to 16 bits that go with the last symbol.
    #[inline(always)]
    fn drop_held(&mut self, count: u32) -> Walk<()> {
        self.held.count = self
            .held
            .count
            .checked_sub(count)
            .ok_or(Stop::Invalid(NO_CODE))?;
        self.held.bits <<= count;
        Ok(())
    }

    /// The marker that must follow at once, after the bits that fill up a byte.
    fn finish(&mut self) -> Walk<u8> {
        self.top_up()?;
        require(self.held.count < 8, NO_CODE)?;
        self.held.bits = 0;
        self.held.count = 0;
        self.held.marker.take().ok_or(Stop::Invalid(NO_CODE))
    }

    /// The marker after a scan's last block.
    pub fn finish_scan(&mut self) -> Walk<u8> {
        let limit = self.cursor.position() + MAX_SURPLUS_LEN;
        self.top_up()?;
        if self.held.count >= 8 {
            while self.held.marker.is_none() && self.cursor.position() < limit {
                self.held = Held::default();
                self.top_up_by_bytes()?;
            }
            require(self.held.marker.is_some(), NO_CODE)?;
            self.held.count = 0;
            self.cursor
                .damage("its image data goes on past its last block")?;
        }
        self.finish()
    }

    /// Passes the restart marker with this number, which must follow at once. They count modulo 8.
    pub fn restart(&mut self, number: u64) -> Walk<()> {
        let marker = self.finish()?;
        require(marker == RESTARTS.start() + (number % 8) as u8, NO_CODE)
    }

    /// Finds the marker that ends the scan without decoding.
    pub fn skip_to_segment(self) -> Walk<u8> {
        let mut marker = self.held.marker.unwrap_or(0);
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
        if self.held.count >= 32 {
            return Ok(());
        }
        match self
            .cursor
            .buffered()
            .first_chunk()
            .copied()
            .map(u32::from_be_bytes)
        {
            Some(word) if !has_full_byte(word.into()) && self.held.marker.is_none() => {
                self.held.bits |= u64::from(word) << (32 - self.held.count);
                self.held.count += 32;
                self.cursor.consume(4);
                Ok(())
            }
            _ => self.top_up_by_bytes(),
        }
    }

    /// The slow way, for when an 0xff or the end of the cursor's buffer is near.
    #[cold]
    fn top_up_by_bytes(&mut self) -> Walk<()> {
        while self.held.count < 56 && self.held.marker.is_none() {
            let byte = self.cursor.byte()?;
            if byte == 0xff
                && let marker @ 1.. = marker_code(self.cursor)?
            {
                self.held.marker = Some(marker);
                break;
            }
            self.held.bits |= u64::from(byte) << (56 - self.held.count);
            self.held.count += 8;
        }
        Ok(())
    }
}

impl Codes for BitReader<'_, '_> {
    fn run_and_size(&mut self, table: &Huffman) -> Walk<(u32, u32)> {
        let symbol = self.symbol(table)?;
        Ok((symbol >> 4, symbol & 15))
    }

    fn take(&mut self, count: u32) -> Walk<u64> {
        let number = self.held.bits.checked_shr(64 - count).unwrap_or(0);
        self.drop_held(count).map(|()| number)
    }

    fn skip(&mut self, count: u32) -> Walk<()> {
        for half in [count / 2, count.div_ceil(2)] {
            self.top_up()?;
            self.drop_held(half)?;
        }
        Ok(())
    }
}
