//! LZX as WIM files and compacted files use it, for one chunk of up to 32 KiB.
//!
//! [MS-PATCH] specifies the closely related LZX DELTA, whose section numbers are used here. This
//! variant has no stream header and no long matches, gives the size of a block in fewer bits, and
//! always translates calls. Those differences were observed in what wimlib writes.

use super::copy_match;
use super::huffman::Huffman;

const WINDOW_LEN: usize = 32 << 10;
const LITERALS: usize = 256;
/// A match's symbol has its position slot, and three bits of its length.
const POSITION_SLOTS: usize = 30;
const MAIN_SYMBOLS: usize = LITERALS + 8 * POSITION_SLOTS;
const LENGTH_SYMBOLS: usize = 249;
const SHORTEST_MATCH: usize = 2;
/// The length in a main symbol that says that a length symbol follows.
const LONG_MATCH: usize = 7;
/// The file size that the translation of calls assumes.
const TRANSLATION_SIZE: i32 = 12_000_000;

mod block {
    pub const VERBATIM: usize = 1;
    pub const ALIGNED: usize = 2;
    pub const UNCOMPRESSED: usize = 3;
}

pub fn decode(input: &[u8], output: &mut [u8]) -> Option<()> {
    let mut decoder = Decoder {
        bits: Bits { input, position: 0 },
        main_lengths: [0; _],
        length_lengths: [0; _],
        recent: [1; 3],
    };
    let mut position = 0;
    while position < output.len() {
        let kind = decoder.bits.take(3);
        let len = match decoder.bits.take(1) {
            1 => WINDOW_LEN,
            _ => decoder.bits.take(16),
        };
        let so_far = output.get_mut(..position + len).filter(|_| len > 0)?;
        match kind {
            block::VERBATIM | block::ALIGNED => decoder.compressed_block(kind, so_far, position)?,
            block::UNCOMPRESSED => decoder.uncompressed_block(&mut so_far[position..])?,
            _ => return None,
        }
        if decoder.bits.position > input.len() * 8 {
            return None;
        }
        position += len;
    }
    restore_calls(output);
    Some(())
}

/// What is carried from one block to the next.
struct Decoder<'a> {
    bits: Bits<'a>,
    main_lengths: [u8; MAIN_SYMBOLS],
    length_lengths: [u8; LENGTH_SYMBOLS],
    /// The last three distances.
    recent: [usize; 3],
}

impl Decoder<'_> {
    /// Fills `output` from `position` on. See sections 2.3.2.2 and 2.3.2.3.
    fn compressed_block(
        &mut self,
        kind: usize,
        output: &mut [u8],
        mut position: usize,
    ) -> Option<()> {
        let mut aligned = None;
        if kind == block::ALIGNED {
            aligned = Some(self.bits.plain_code::<8>(3)?);
        }
        let (literals, matches) = self.main_lengths.split_at_mut(LITERALS);
        for lengths in [literals, matches, &mut self.length_lengths] {
            self.bits.update_lengths(lengths)?;
        }
        let main = Huffman::new(&self.main_lengths)?;
        let long_lengths = Huffman::new(&self.length_lengths)?;
        while position < output.len() {
            let symbol = self.bits.symbol(&main)?;
            let Some(symbol) = symbol.checked_sub(LITERALS) else {
                output[position] = symbol as u8;
                position += 1;
                continue;
            };
            let mut len = symbol % 8;
            if len == LONG_MATCH {
                len += self.bits.symbol(&long_lengths)?;
            }
            let distance = self.distance(symbol / 8, aligned.as_ref())?;
            position = copy_match(output, position, distance, len + SHORTEST_MATCH)?;
        }
        Some(())
    }

    /// The first three slots repeat a recent distance. Each further pair has one more bit that
    /// follows the symbol. See section 2.6.
    fn distance(&mut self, slot: usize, aligned: Option<&Huffman>) -> Option<usize> {
        if slot < self.recent.len() {
            self.recent.swap(0, slot);
            return Some(self.recent[0]);
        }
        let width = slot / 2 - 1;
        let lowest = (2 + slot % 2) << width;
        let more = match aligned {
            Some(code) if width >= 3 => {
                let high = self.bits.take(width - 3) << 3;
                high + self.bits.symbol(code)?
            }
            _ => self.bits.take(width),
        };
        let distance = lowest + more - 2;
        self.recent = [distance, self.recent[0], self.recent[1]];
        Some(distance)
    }

    /// See section 2.3.2.1.
    fn uncompressed_block(&mut self, output: &mut [u8]) -> Option<()> {
        // From 1 to 16 bits of padding lead to the next word.
        let start = (self.bits.position / 16 + 1) * 2;
        let mut rest = self.bits.input.get(start..)?;
        for distance in &mut self.recent {
            let bytes = rest.split_off(..4)?.try_into().ok()?;
            *distance = u32::from_le_bytes(bytes) as usize;
        }
        output.copy_from_slice(rest.split_off(..output.len())?);
        let end = self.bits.input.len() - rest.len();
        self.bits.position = end.next_multiple_of(2).min(self.bits.input.len()) * 8;
        Some(())
    }
}

/// Bits come from 16-bit words, highest first. Past the end they are zeros.
struct Bits<'a> {
    input: &'a [u8],
    /// In bits.
    position: usize,
}

impl Bits<'_> {
    fn peek(&self) -> u16 {
        let word = |index: usize| {
            let bytes = self.input.get(2 * index..).and_then(<[u8]>::first_chunk);
            bytes.map_or(0, |&bytes| u32::from(u16::from_le_bytes(bytes)))
        };
        let index = self.position / 16;
        let both = word(index) << 16 | word(index + 1);
        (both << (self.position % 16) >> 16) as u16
    }

    /// Takes up to 16 bits.
    fn take(&mut self, count: usize) -> usize {
        let taken = usize::from(self.peek()) >> (16 - count);
        self.position += count;
        taken
    }

    fn symbol(&mut self, code: &Huffman) -> Option<usize> {
        let (symbol, len) = code.decode(self.peek())?;
        self.position += len as usize;
        Some(symbol)
    }

    /// Reads a code whose lengths are given in `width` bits each.
    fn plain_code<const SYMBOLS: usize>(&mut self, width: usize) -> Option<Huffman> {
        let lengths: [u8; SYMBOLS] = std::array::from_fn(|_| self.take(width) as u8);
        Huffman::new(&lengths)
    }

    /// Reads code lengths as differences from the last block's, with runs. See section 2.5.
    fn update_lengths(&mut self, lengths: &mut [u8]) -> Option<()> {
        let pretree = self.plain_code::<20>(4)?;
        let lowered = |old: u8, by: usize| (by < 17).then(|| (old + 17 - by as u8) % 17);
        let mut index = 0;
        while index < lengths.len() {
            let (count, len) = match self.symbol(&pretree)? {
                17 => (4 + self.take(4), 0),
                18 => (20 + self.take(5), 0),
                19 => {
                    let count = 4 + self.take(1);
                    (count, lowered(lengths[index], self.symbol(&pretree)?)?)
                }
                by => (1, lowered(lengths[index], by)?),
            };
            let end = lengths.len().min(index + count);
            lengths[index..end].fill(len);
            index = end;
        }
        Some(())
    }
}

/// Makes the targets of x86 calls relative again. They were made absolute, since they then repeat.
/// See section 2.2.2.
fn restore_calls(output: &mut [u8]) {
    const CALL: u8 = 0xe8;
    const UNTOUCHED_TAIL: usize = 10;
    let end = output.len().saturating_sub(UNTOUCHED_TAIL);
    let mut from = 0;
    while let Some(skipped) = output
        .get(from..end)
        .and_then(|rest| memchr::memchr(CALL, rest))
    {
        let call = from + skipped;
        let Some(operand) = output[call + 1..].first_chunk_mut() else {
            return;
        };
        let position = call as i32;
        let target = i32::from_le_bytes(*operand);
        if (0..TRANSLATION_SIZE).contains(&target) {
            *operand = (target - position).to_le_bytes();
        } else if (-position..0).contains(&target) {
            *operand = (target + TRANSLATION_SIZE).to_le_bytes();
        }
        from = call + 5;
    }
}
