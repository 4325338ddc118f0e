//! Works checksums backwards, to the seed of a volume or the number of an inode.
//!
//! Both go into every checksum of a file, and a stray states neither. But a CRC is linear: each
//! bit of the input flips a fixed set of bits in the result. So 32 unknown bits follow from a
//! checksum of 32 bits, by Gaussian elimination. See "Checksums" in `checksums.rst`.

use crate::formats::ext::checksum::{self, Checksum};
use crate::formats::ext::fields::{Split, inode};
use crate::formats::ext::inode::has_field;

/// What the checksums of inode `number`, and of its blocks, start from.
fn inode_seed(volume_seed: u32, number: u64, raw: &[u8]) -> u32 {
    let number_and_generation = number | (inode::GENERATION.get(raw) << 32);
    checksum::crc(volume_seed, &number_and_generation.to_le_bytes())
}

/// Whether `raw` has the checksum of inode `number` on the volume with this seed.
pub fn inode_holds(volume_seed: u32, number: u64, raw: &[u8]) -> bool {
    checksum::inode(inode_seed(volume_seed, number, raw), raw).holds(raw)
}

/// The seed under which `block` belongs to the directory `raw` with this number. `None` if the
/// block has no checksum.
pub fn of_directory(number: u64, raw: &[u8], block: &[u8]) -> Option<u32> {
    of_block(block, |seed| {
        checksum::directory_block(inode_seed(seed, number, raw), block)
    })
}

/// The seed of the file that a block of an extent tree belongs to. `None` if it has no checksum.
pub fn of_extent_block(block: &[u8]) -> Option<u32> {
    checksum::extent_node(0, block).filter(|sum| sum.field.get(block) != 0)?;
    of_block(block, |seed| checksum::extent_node(seed, block))
}

/// The seed for which `expected` gives the checksum that `block` has.
fn of_block(block: &[u8], expected: impl Fn(u32) -> Option<Checksum>) -> Option<u32> {
    let field = expected(0)?.field;
    let mut scratch = block.to_vec();
    let checksum_under = |seed| {
        if let Some(checksum) = expected(seed) {
            checksum.apply(&mut scratch);
        }
        field.get(&scratch) as u32
    };
    solve(checksum_under, field.get(block) as u32)
}

/// The number that an inode must have on the volume with this seed. A short inode has too short a
/// checksum to tell.
pub fn number_of_inode(volume_seed: u32, raw: &[u8]) -> Option<u64> {
    if !has_field(raw, inode::CHECKSUM_HI) {
        return None;
    }
    let stored = Split(inode::CHECKSUM, inode::CHECKSUM_HI);
    let mut scratch = raw.to_vec();
    let checksum_as = |number: u32| {
        let expected = checksum::inode(inode_seed(volume_seed, number.into(), raw), raw);
        expected.apply(&mut scratch);
        stored.get(&scratch) as u32
    };
    solve(checksum_as, stored.get(raw) as u32).map(u64::from)
}

/// The input for which `crc` gives `wanted`.
fn solve(mut crc: impl FnMut(u32) -> u32, wanted: u32) -> Option<u32> {
    let of_zero = crc(0);
    // At index n: a change to the result whose highest bit is n, and the input that makes it.
    let mut basis = [None; u32::BITS as usize];
    let reduce = |basis: &[Option<(u32, u32)>], mut change: u32, mut input: u32| {
        while let Some((known, its_input)) = change.checked_ilog2().and_then(|n| basis[n as usize])
        {
            change ^= known;
            input ^= its_input;
        }
        (change, input)
    };
    for bit in 0..u32::BITS {
        let (change, input) = reduce(&basis, crc(1 << bit) ^ of_zero, 1 << bit);
        basis[change.checked_ilog2()? as usize] = Some((change, input));
    }
    Some(reduce(&basis, wanted ^ of_zero, 0).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checksum_gives_back_the_number_of_its_inode() {
        let mut raw = vec![0x5a; 256];
        inode::EXTRA_ISIZE.put(&mut raw, 32);
        for (seed, number) in [(0, 12), (0xdead_beef, 1_310_721), (7, 0xffff_fffe)] {
            checksum::inode(inode_seed(seed, number, &raw), &raw).apply(&mut raw);
            assert_eq!(number_of_inode(seed, &raw), Some(number));
            assert!(!inode_holds(seed, number + 1, &raw));
        }
    }
}
