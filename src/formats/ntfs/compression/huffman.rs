//! Canonical Huffman codes, which XPRESS and LZX both state as a length for each symbol.
//!
//! Codes are handed out in the order of their lengths, and within a length in the order of the
//! symbols. Padded to 16 bits they ascend, so comparing finds the length of the next code.

const LONGEST_CODE: usize = 16;

pub struct Huffman {
    /// For each length, the lowest padded code that is longer.
    limits: [u32; LONGEST_CODE + 1],
    /// For each length, how many symbols have a shorter code.
    shorter: [u16; LONGEST_CODE + 2],
    /// The symbols that have a code, in the order of their codes.
    symbols: Vec<u16>,
}

impl Huffman {
    /// A length of 0 means that the symbol has no code. `None` if there are too many short codes.
    pub fn new(lengths: &[u8]) -> Option<Self> {
        let mut counts = [0_u16; LONGEST_CODE + 1];
        for &len in lengths {
            *counts.get_mut(usize::from(len))? += 1;
        }
        let mut limits = [0; LONGEST_CODE + 1];
        let mut shorter = [0; LONGEST_CODE + 2];
        for len in 1..=LONGEST_CODE {
            limits[len] = limits[len - 1] + (u32::from(counts[len]) << (LONGEST_CODE - len));
            shorter[len + 1] = shorter[len] + counts[len];
        }
        if limits[LONGEST_CODE] > 1 << LONGEST_CODE {
            return None;
        }
        let mut symbols = vec![0; shorter[LONGEST_CODE + 1].into()];
        let mut next = shorter;
        for (symbol, &len) in (0..).zip(lengths).filter(|(_, len)| **len > 0) {
            let slot = &mut next[usize::from(len)];
            symbols[usize::from(*slot)] = symbol;
            *slot += 1;
        }
        Some(Self {
            limits,
            shorter,
            symbols,
        })
    }

    /// The symbol whose code starts the next 16 `bits`, and the length of that code.
    #[inline]
    pub fn decode(&self, bits: u16) -> Option<(usize, u32)> {
        let bits = u32::from(bits);
        let len = self.limits.iter().position(|&limit| bits < limit)?;
        let rank = (bits - self.limits[len - 1]) >> (LONGEST_CODE - len);
        let symbol = self.symbols[usize::from(self.shorter[len]) + rank as usize];
        Some((symbol.into(), len as u32))
    }
}
