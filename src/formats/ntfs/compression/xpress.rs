//! XPRESS with Huffman codes, for one block of up to 64 KiB. See [MS-XCA], section 2.2.

use super::copy_match;
use super::huffman::Huffman;

/// Four bits for the length of each symbol's code.
const TABLE_LEN: usize = 256;
/// The symbols from here on are matches: four bits for the distance's width, four for the length.
const FIRST_MATCH: usize = 256;
const SHORTEST_MATCH: usize = 3;
/// The length in a symbol that says that a longer one follows in bytes.
const LONG_MATCH: usize = 15;
/// The reader fetches two words ahead, which the end of a block need not supply.
const READ_AHEAD: usize = 4;

pub fn decode(input: &[u8], output: &mut [u8]) -> Option<()> {
    let (table, rest) = input.split_at_checked(TABLE_LEN)?;
    let lengths: Vec<u8> = table
        .iter()
        .flat_map(|pair| [pair & 0xf, pair >> 4])
        .collect();
    let code = Huffman::new(&lengths)?;
    let mut bits = Bits::new(rest);
    let mut position = 0;
    while position < output.len() {
        let (symbol, code_len) = code.decode((bits.ahead >> 16) as u16)?;
        bits.take(code_len);
        let Some(symbol) = symbol.checked_sub(FIRST_MATCH) else {
            output[position] = symbol as u8;
            position += 1;
            continue;
        };
        let len = match symbol & 0xf {
            LONG_MATCH => bits.long_length()?,
            short => short,
        };
        let width = (symbol >> 4) as u32;
        let distance = (1 << width) + bits.take(width);
        position = copy_match(output, position, distance, len + SHORTEST_MATCH)?;
    }
    (bits.position <= rest.len() + READ_AHEAD).then_some(())
}

/// Bits come from 16-bit words, highest first. Long lengths are whole bytes between the words, so
/// their place depends on exactly when a word is fetched.
struct Bits<'a> {
    input: &'a [u8],
    position: usize,
    /// The next bits, from the top.
    ahead: u32,
    /// How many there are: from 16 to 32.
    count: u32,
}

impl<'a> Bits<'a> {
    fn new(input: &'a [u8]) -> Self {
        let mut bits = Self {
            input,
            position: 0,
            ahead: 0,
            count: 32,
        };
        bits.ahead = bits.word() << 16;
        bits.ahead |= bits.word();
        bits
    }

    fn byte(&mut self) -> u32 {
        self.position += 1;
        self.input
            .get(self.position - 1)
            .map_or(0, |&byte| byte.into())
    }

    fn word(&mut self) -> u32 {
        let low = self.byte();
        low | self.byte() << 8
    }

    /// Takes up to 15 bits.
    fn take(&mut self, count: u32) -> usize {
        let taken = self.ahead.checked_shr(32 - count).unwrap_or(0);
        self.ahead <<= count;
        self.count -= count;
        if self.count < 16 {
            self.ahead |= self.word() << (16 - self.count);
            self.count += 16;
        }
        taken as usize
    }

    /// A byte that adds to the length, or if that is 255 a word with all of it.
    fn long_length(&mut self) -> Option<usize> {
        match self.byte() {
            255 => Some(self.word() as usize).filter(|&len| len >= LONG_MATCH),
            more => Some(LONG_MATCH + more as usize),
        }
    }
}
