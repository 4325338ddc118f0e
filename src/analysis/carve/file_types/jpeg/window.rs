//! The quick way through the blocks of a scan, where nearly all the time of carving
//! photos goes.
//!
//! A [`Window`] is a copy of a bit reader's state that fits in registers, over the bytes that are
//! already in memory. It looks up several codes at once, and checks for trouble once an MCU. On
//! any trouble it is just dropped, and the bit reader does the same MCU with care.

use super::bands::Codes;
use super::bits::{Huffman, extend_sign};
use super::{COEFFICIENTS, LONGEST_RUN};
use crate::analysis::carve::cursor::{Stop, Walk};

/// Groups of AC codes are looked up by this many bits.
const GROUP_BITS: u32 = 12;
/// A group is no longer than this, so that 56 bits are enough for two and for the next lookup.
const LONGEST_GROUP: u32 = 22;

/// For each value of the next [`GROUP_BITS`] bits, the AC codes that lie wholly in them.
pub struct Groups([Group; 1 << GROUP_BITS]);

/// Several AC codes, with the bits of their coefficients.
#[derive(Clone, Copy)]
#[repr(align(2))]
struct Group {
    bits: u8,
    /// How many coefficients they stand for, plus [`ENDS_BLOCK`] if the last code does that. With
    /// no whole code, or too many, it is as many as a block has.
    advance: u8,
}

const ENDS_BLOCK: u32 = 128;

impl Groups {
    pub fn of(table: &Huffman) -> Self {
        Self(std::array::from_fn(|bits| Group::of(table, bits as u64)))
    }
}

impl Group {
    fn of(table: &Huffman, bits: u64) -> Self {
        let mut used = 0;
        let mut advance = 0;
        while used < GROUP_BITS && advance < COEFFICIENTS {
            let code = table.short_code(bits << (64 - GROUP_BITS + used));
            let fits = |&(len, symbol): &(u32, u32)| {
                used + len <= GROUP_BITS && used + len + symbol % 16 <= LONGEST_GROUP
            };
            let Some((len, symbol)) = code.filter(fits) else {
                break;
            };
            used += len + symbol % 16;
            advance += advance_of(symbol);
        }
        let is_useless = used == 0 || advance & COEFFICIENTS != 0;
        Self {
            bits: used as u8,
            advance: if is_useless { COEFFICIENTS } else { advance } as u8,
        }
    }
}

/// An AC symbol has a run of zeros in its high half, and the size of a coefficient in its low.
#[inline]
fn advance_of(symbol: u32) -> u32 {
    match (symbol / 16, symbol % 16) {
        (..LONGEST_RUN, 0) => ENDS_BLOCK,
        (run, _) => run + 1,
    }
}

#[derive(Clone, Copy)]
pub struct Window<'a> {
    /// The bytes that have not been taken yet.
    pub rest: &'a [u8],
    /// The next bit is the highest. Those after the first `count` are zeros, or the ones to come.
    pub bits: u64,
    /// Negative once more bits have been used than there were.
    pub count: i32,
}

impl Window<'_> {
    /// Passes one block, and returns the difference of its DC coefficient. `None` on any trouble.
    #[inline(always)]
    pub fn block(&mut self, dc: &Huffman, ac: &Huffman, groups: &Groups) -> Option<i32> {
        self.top_up();
        let (len, size) = dc.code(self.bits).filter(|&(_, size)| size < 12)?;
        let difference = extend_sign(self.bits << len, size);
        self.drop_bits(len + size);
        let mut index = 1;
        while index < COEFFICIENTS {
            // Enough bits are left for the lookup, so it need not wait for the next ones.
            let first = self.next_group(groups);
            self.top_up();
            let is_passed = self.pass(first, &mut index)
                && (index >= COEFFICIENTS || self.pass(self.next_group(groups), &mut index));
            if !is_passed {
                self.top_up();
                let (len, symbol) = ac.code(self.bits)?;
                self.drop_bits(len + symbol % 16);
                index += advance_of(symbol);
            }
        }
        let has_ended = index == COEFFICIENTS || index > ENDS_BLOCK;
        has_ended.then_some(difference)
    }

    #[inline(always)]
    fn next_group(&self, groups: &Groups) -> Group {
        groups.0[(self.bits >> (64 - GROUP_BITS)) as usize]
    }

    /// Passes a group from coefficient `index`, unless it reaches the block's last.
    #[inline(always)]
    fn pass(&mut self, group: Group, index: &mut u32) -> bool {
        let next = *index + u32::from(group.advance);
        let is_inside = next & COEFFICIENTS == 0;
        if is_inside {
            self.drop_bits(group.bits.into());
            *index = next;
        }
        is_inside
    }

    #[inline(always)]
    fn drop_bits(&mut self, count: u32) {
        self.bits <<= count;
        self.count -= count as i32;
    }

    /// Holds at least 56 bits, unless a marker or the end of the bytes is nearer. It does so
    /// whether or not they are needed, which spares a branch that could not be predicted.
    #[inline(always)]
    fn top_up(&mut self) {
        match self
            .rest
            .first_chunk()
            .map(|&word| u64::from_be_bytes(word))
        {
            Some(word) if !has_full_byte(word) => {
                self.bits |= word >> self.count;
                self.rest = &self.rest[(self.count as usize ^ 63) / 8 % 8..];
                self.count |= 56;
            }
            _ => self.top_up_by_bytes(),
        }
    }

    #[inline(always)]
    fn top_up_by_bytes(&mut self) {
        while self.count < 56 {
            let (byte, rest) = match self.rest {
                [0xff, 0, rest @ ..] => (0xff, rest),
                [byte, rest @ ..] if *byte != 0xff => (*byte, rest),
                _ => return,
            };
            self.bits |= u64::from(byte) << (56 - self.count);
            self.count += 8;
            self.rest = rest;
        }
    }
}

impl Codes for Window<'_> {
    #[inline(always)]
    fn run_and_size(&mut self, table: &Huffman) -> Walk<(u32, u32)> {
        if self.count < 32 {
            self.top_up();
        }
        let (len, symbol) = table.code(self.bits).ok_or(Stop::OutOfBytes)?;
        self.drop_bits(len);
        Ok((symbol / 16, symbol % 16))
    }

    #[inline(always)]
    fn take(&mut self, count: u32) -> Walk<u64> {
        let number = self.bits >> 32 >> (32 - count);
        self.drop_bits(count);
        Ok(number)
    }

    #[inline(always)]
    fn skip(&mut self, mut count: u32) -> Walk<()> {
        if count as i32 > self.count {
            self.top_up();
            self.drop_bits(count / 2);
            self.top_up();
            count -= count / 2;
        }
        self.drop_bits(count);
        Ok(())
    }
}

/// Whether any byte of `word` is 0xff, as adding 1 to its low 7 bits shows.
#[inline(always)]
pub fn has_full_byte(word: u64) -> bool {
    const ONES: u64 = u64::MAX / 0xff;
    ((word & (ONES * 0x7f)) + ONES) & word & (ONES * 0x80) != 0
}
