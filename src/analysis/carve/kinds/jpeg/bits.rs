//! The bits of a scan, and the Huffman codes in them.

use super::RESTARTS;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

/// Codes up to this long are looked up in one step.
const QUICK_BITS: u32 = 10;
const LONGEST_CODE: u32 = 16;
const NO_CODE: &str = "its image data does not decode";

pub struct Huffman {
    /// The length and the symbol of the code that each run of bits starts with. The length is 0 for a longer code.
    quick: [(u8, u8); 1 << QUICK_BITS],
    /// For each length from 1: its first code, the code after its last, and where its symbols start.
    lengths: [(u32, u32, usize); LONGEST_CODE as usize],
    symbols: Vec<u8>,
}

impl Huffman {
    /// Reads 16 counts and their symbols, and gives what follows them too.
    pub fn read(bytes: &[u8]) -> Option<(Box<Self>, &[u8])> {
        let (counts, rest) = bytes.split_at_checked(LONGEST_CODE as usize)?;
        let (symbols, rest) =
            rest.split_at_checked(counts.iter().map(|&count| usize::from(count)).sum())?;
        let mut table = Box::new(Self {
            quick: [(0, 0); _],
            lengths: [(0, 0, 0); _],
            symbols: symbols.to_vec(),
        });
        let (mut first, mut index) = (0, 0);
        for (len, &count) in (1..=LONGEST_CODE).zip(counts) {
            let end = Some(first + u32::from(count)).filter(|&end| end <= 1 << len)?;
            table.lengths[len as usize - 1] = (first, end, index);
            if let Some(spare) = QUICK_BITS.checked_sub(len) {
                for (code, &symbol) in (first as usize..end as usize).zip(&symbols[index..]) {
                    table.quick[code << spare..(code + 1) << spare].fill((len as u8, symbol));
                }
            }
            (first, index) = (end << 1, index + usize::from(count));
        }
        Some((table, rest))
    }

    #[cold]
    fn long_code(&self, bits: u64) -> Option<(u8, u8)> {
        (QUICK_BITS + 1..=LONGEST_CODE).find_map(|len| {
            let (code, (first, end, index)) =
                ((bits >> (64 - len)) as u32, self.lengths[len as usize - 1]);
            (first..end)
                .contains(&code)
                .then(|| (len as u8, self.symbols[index + (code - first) as usize]))
        })
    }
}

/// The first byte that is not padding.
pub fn after_ff(cursor: &mut Cursor) -> Walk<u8> {
    loop {
        match cursor.byte()? {
            0xff => {}
            code => return Ok(code),
        }
    }
}

pub struct Bits<'a, 'b> {
    pub cursor: &'a mut Cursor<'b>,
    /// The next bit is the highest.
    held: u64,
    count: u32,
    /// The marker that ends these bits, once the cursor has passed it.
    marker: Option<u8>,
}

impl<'a, 'b> Bits<'a, 'b> {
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
        self.drop_held(len.into()).map(|()| symbol)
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
        self.drop_held(count).map(|()| number)
    }

    /// The marker that must follow at once, after the bits that fill up a byte.
    pub fn finish(&mut self) -> Walk<u8> {
        self.top_up()?;
        require(self.count < 8, NO_CODE)?;
        (self.held, self.count) = (0, 0);
        self.marker.take().ok_or(Stop::Invalid(NO_CODE))
    }

    /// Passes the restart marker with this number, which must follow at once.
    pub fn restart(&mut self, number: u64) -> Walk<()> {
        let marker = self.finish()?;
        self.marker =
            Some(marker).filter(|&marker| marker != RESTARTS.start() + (number % 8) as u8);
        require(self.marker.is_none(), NO_CODE)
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
                marker = after_ff(self.cursor)?;
            }
        }
        Ok(marker)
    }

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

    #[cold]
    fn top_up_by_bytes(&mut self) -> Walk<()> {
        while self.count <= 56 {
            let byte = self.cursor.byte()?;
            if byte == 0xff
                && let marker @ 1.. = after_ff(self.cursor)?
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
