//! The hashes by which a directory's hash tree orders names.
//!
//! "Hash Tree Directories" in `directory.rst` lists them, but only their implementations define
//! them. The test here compares ours with the results of `debugfs`.

use crate::formats::ext::fields::{superblock, volume_flag};
use crate::formats::ext::geometry::ExtGeometry;

/// MD4's initial state. It stands in for a `hash_seed` of zeros.
const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];
/// The hash versions from this one on are the first three again, with unsigned bytes.
const FIRST_UNSIGNED_VERSION: u64 = 3;

#[derive(Clone, Copy)]
enum Algorithm {
    Legacy,
    HalfMd4,
    Tea,
}

/// Hashes names as one directory does.
pub struct NameHasher {
    algorithm: Algorithm,
    /// Whether a name's bytes count as signed, as C's `char` did where the volume was made.
    is_signed: bool,
    seed: [u32; 4],
}

impl NameHasher {
    /// `version` is the `hash_version` of the tree's root. Returns `None` for a hash that needs a
    /// key, or does not exist.
    pub fn new(geometry: &ExtGeometry, version: u64) -> Option<Self> {
        let algorithm = match version {
            0 | 3 => Algorithm::Legacy,
            1 | 4 => Algorithm::HalfMd4,
            2 | 5 => Algorithm::Tea,
            _ => return None,
        };
        let is_unsigned = version >= FIRST_UNSIGNED_VERSION
            || geometry.get(superblock::FLAGS) & volume_flag::UNSIGNED_HASH != 0;
        let mut seed = [0; 4];
        let (stored, _) = superblock::HASH_SEED.bytes(&geometry.raw).as_chunks();
        for (word, &bytes) in seed.iter_mut().zip(stored) {
            *word = u32::from_le_bytes(bytes);
        }
        if seed == [0; 4] {
            seed = DEFAULT_SEED;
        }
        Some(Self {
            algorithm,
            is_signed: !is_unsigned,
            seed,
        })
    }

    /// Bit 0 of the result is clear, since the tree uses it to note a collision.
    pub fn hash(&self, name: &[u8]) -> u32 {
        let hash = match self.algorithm {
            Algorithm::Legacy => self.legacy(name),
            Algorithm::HalfMd4 => self.digest(name, half_md4)[1],
            Algorithm::Tea => self.digest(name, tea)[0],
        };
        hash & !1
    }

    /// Mixes a name into the seed, `N` words at a time.
    fn digest<const N: usize>(
        &self,
        name: &[u8],
        transform: impl Fn([u32; 4], [u32; N]) -> [u32; 4],
    ) -> [u32; 4] {
        let mut state = self.seed;
        for start in (0..name.len()).step_by(4 * N) {
            state = transform(state, self.words(&name[start..]));
        }
        state
    }

    /// The start of `rest` as big-endian words, padded with its length.
    fn words<const N: usize>(&self, rest: &[u8]) -> [u32; N] {
        let padding = u32::from_le_bytes([rest.len() as u8; 4]);
        let mut words = [padding; N];
        for (word, bytes) in words.iter_mut().zip(rest.chunks(4)) {
            for &byte in bytes {
                *word = (*word << 8).wrapping_add(self.widen(byte));
            }
        }
        words
    }

    fn widen(&self, byte: u8) -> u32 {
        if self.is_signed {
            i32::from(byte.cast_signed()).cast_unsigned()
        } else {
            byte.into()
        }
    }

    /// The first hash that ext had. It takes no seed, and its constants are arbitrary.
    fn legacy(&self, name: &[u8]) -> u32 {
        const MULTIPLIER: u32 = 7_152_373;
        const LARGEST: u32 = 0x7fff_ffff;
        let mut current: u32 = 0x12a3_fe2d;
        let mut previous: u32 = 0x37ab_e8f9;
        for &byte in name {
            let mut next =
                previous.wrapping_add(current ^ self.widen(byte).wrapping_mul(MULTIPLIER));
            if next > LARGEST {
                next -= LARGEST;
            }
            previous = current;
            current = next;
        }
        current << 1
    }
}

/// What sets one round of MD4 apart, but for its function.
struct Md4Round {
    constant: u32,
    /// The order in which it takes the words.
    order: [usize; 8],
    rotations: [u32; 4],
}

const MD4_ROUNDS: [Md4Round; 3] = [
    Md4Round {
        constant: 0,
        order: [0, 1, 2, 3, 4, 5, 6, 7],
        rotations: [3, 7, 11, 19],
    },
    Md4Round {
        constant: 0x5a82_7999,
        order: [1, 3, 5, 7, 0, 2, 4, 6],
        rotations: [3, 5, 9, 13],
    },
    Md4Round {
        constant: 0x6ed9_eba1,
        order: [3, 7, 2, 6, 1, 5, 0, 4],
        rotations: [3, 9, 11, 15],
    },
];

impl Md4Round {
    #[inline(always)]
    fn apply(
        &self,
        mut state: [u32; 4],
        words: &[u32; 8],
        function: impl Fn(u32, u32, u32) -> u32,
    ) -> [u32; 4] {
        for (step, &word) in self.order.iter().enumerate() {
            let [a, b, c, d] = state;
            let sum = a
                .wrapping_add(function(b, c, d))
                .wrapping_add(words[word])
                .wrapping_add(self.constant);
            state = [d, sum.rotate_left(self.rotations[step % 4]), b, c];
        }
        state
    }
}

/// MD4's three rounds, over eight words in place of sixteen.
fn half_md4(state: [u32; 4], words: [u32; 8]) -> [u32; 4] {
    let select = |x: u32, y: u32, z: u32| (x & y) | (!x & z);
    let majority = |x: u32, y: u32, z: u32| (x & y) | (x & z) | (y & z);
    let parity = |x: u32, y: u32, z: u32| x ^ y ^ z;
    let mixed = MD4_ROUNDS[0].apply(state, &words, select);
    let mixed = MD4_ROUNDS[1].apply(mixed, &words, majority);
    let mixed = MD4_ROUNDS[2].apply(mixed, &words, parity);
    std::array::from_fn(|index| state[index].wrapping_add(mixed[index]))
}

/// Sixteen cycles of the Tiny Encryption Algorithm, with the name as the key.
fn tea(mut state: [u32; 4], key: [u32; 4]) -> [u32; 4] {
    /// TEA's constant: 2^32 divided by the golden ratio.
    const DELTA: u32 = 0x9e37_79b9;
    let mix = |half: u32, sum: u32, low: u32, high: u32| {
        (half << 4).wrapping_add(low) ^ half.wrapping_add(sum) ^ (half >> 5).wrapping_add(high)
    };
    let mut left = state[0];
    let mut right = state[1];
    for cycle in 1..=16 {
        let sum = DELTA.wrapping_mul(cycle);
        left = left.wrapping_add(mix(right, sum, key[0], key[1]));
        right = right.wrapping_add(mix(left, sum, key[2], key[3]));
    }
    state[0] = state[0].wrapping_add(left);
    state[1] = state[1].wrapping_add(right);
    state
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ext::fields::SUPERBLOCK;
    use crate::image::Image;
    use crate::testing::image_bytes;

    #[test]
    fn names_hash_as_debugfs_hashes_them() {
        let image = Image::new(image_bytes("ext4-encrypted"));
        let mut geometry = ExtGeometry::read(&image, SUPERBLOCK.start).unwrap();
        superblock::HASH_SEED.put_bytes(&mut geometry.raw, &[]);
        let name = "résumé-of-a-name-that-is-longer-than-thirty-two-bytes".as_bytes();
        let hash_with = |version| NameHasher::new(&geometry, version).unwrap().hash(name);
        assert_eq!(hash_with(0), 0xc7e5_5c40);
        assert_eq!(hash_with(1), 0xf4a8_9494);
        assert_eq!(hash_with(2), 0x07df_7ada);
    }
}
