//! The hashes by which a directory's index orders names.

use super::fields::{superblock, volume_flag};
use super::geometry::ExtGeometry;

const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

#[derive(Clone, Copy)]
enum Method {
    Legacy,
    HalfMd4,
    Tea,
}

pub struct Hasher {
    method: Method,
    /// Whether a name's bytes count as signed, as they did on the system that made the volume.
    is_signed: bool,
    seed: [u32; 4],
}

impl Hasher {
    /// `None` for a hash that needs a key, or does not exist.
    pub fn new(geometry: &ExtGeometry, version: u64) -> Option<Self> {
        let method = [Method::Legacy, Method::HalfMd4, Method::Tea]
            .into_iter()
            .cycle()
            .take(6)
            .nth(version as usize)?;
        let (words, _) = superblock::HASH_SEED.bytes(&geometry.raw).as_chunks();
        let seed: [u32; 4] =
            std::array::from_fn(|index| words.get(index).copied().map_or(0, u32::from_le_bytes));
        let is_signed =
            version < 3 && geometry.get(superblock::FLAGS) & volume_flag::UNSIGNED_HASH == 0;
        Some(Self {
            method,
            is_signed,
            seed: if seed == [0; 4] { DEFAULT_SEED } else { seed },
        })
    }

    /// Bit 0 is clear: the index uses it to mark a collision.
    pub fn hash(&self, name: &[u8]) -> u32 {
        let tails = |step| (0..name.len()).step_by(step).map(|start| &name[start..]);
        let hash = match self.method {
            Method::Legacy => self.legacy(name),
            Method::HalfMd4 => {
                tails(32).fold(self.seed, |state, rest| half_md4(state, self.words(rest)))[1]
            }
            Method::Tea => tails(16).fold(self.seed, |state, rest| tea(state, self.words(rest)))[0],
        };
        hash & !1
    }

    fn widen(&self, byte: u8) -> u32 {
        if self.is_signed {
            i32::from(byte.cast_signed()).cast_unsigned()
        } else {
            byte.into()
        }
    }

    /// The start of `rest` as words, padded with its length.
    fn words<const N: usize>(&self, rest: &[u8]) -> [u32; N] {
        let mut words = [u32::from_le_bytes([rest.len() as u8; 4]); N];
        for (word, bytes) in words.iter_mut().zip(rest.chunks(4)) {
            *word = bytes.iter().fold(*word, |word, &byte| {
                (word << 8).wrapping_add(self.widen(byte))
            });
        }
        words
    }

    fn legacy(&self, name: &[u8]) -> u32 {
        let step = |(last, before): (u32, u32), &byte: &u8| {
            let next = before.wrapping_add(last ^ self.widen(byte).wrapping_mul(7_152_373));
            (
                if next >> 31 == 1 {
                    next - 0x7fff_ffff
                } else {
                    next
                },
                last,
            )
        };
        name.iter().fold((0x12a3_fe2d, 0x37ab_e8f9), step).0 << 1
    }
}

/// MD4's three rounds, over eight words in place of sixteen.
fn half_md4(state: [u32; 4], words: [u32; 8]) -> [u32; 4] {
    let round = |registers,
                 mix: fn(u32, u32, u32) -> u32,
                 constant: u32,
                 order: [usize; 8],
                 shifts: [u32; 4]| {
        order.into_iter().zip(shifts.into_iter().cycle()).fold(
            registers,
            |[a, b, c, d]: [u32; 4], (word, shift)| {
                [
                    d,
                    a.wrapping_add(mix(b, c, d))
                        .wrapping_add(words[word])
                        .wrapping_add(constant)
                        .rotate_left(shift),
                    b,
                    c,
                ]
            },
        )
    };
    let mixed = round(
        state,
        |x, y, z| x & y | !x & z,
        0,
        [0, 1, 2, 3, 4, 5, 6, 7],
        [3, 7, 11, 19],
    );
    let mixed = round(
        mixed,
        |x, y, z| x & y | x & z | y & z,
        0x5a82_7999,
        [1, 3, 5, 7, 0, 2, 4, 6],
        [3, 5, 9, 13],
    );
    let mixed = round(
        mixed,
        |x, y, z| x ^ y ^ z,
        0x6ed9_eba1,
        [3, 7, 2, 6, 1, 5, 0, 4],
        [3, 9, 11, 15],
    );
    std::array::from_fn(|index| state[index].wrapping_add(mixed[index]))
}

/// Sixteen cycles of the Tiny Encryption Algorithm, with the name as the key.
fn tea(state: [u32; 4], key: [u32; 4]) -> [u32; 4] {
    let mix = |half: u32, sum: u32, low: u32, high: u32| {
        (half << 4).wrapping_add(low) ^ half.wrapping_add(sum) ^ (half >> 5).wrapping_add(high)
    };
    let [mut left, mut right, ..] = state;
    for sum in (1..=16).map(|cycle: u32| cycle.wrapping_mul(0x9e37_79b9)) {
        left = left.wrapping_add(mix(right, sum, key[0], key[1]));
        right = right.wrapping_add(mix(left, sum, key[2], key[3]));
    }
    [
        state[0].wrapping_add(left),
        state[1].wrapping_add(right),
        state[2],
        state[3],
    ]
}
