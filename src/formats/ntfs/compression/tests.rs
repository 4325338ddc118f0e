//! What other programs compressed is read in `tests/ntfs.rs`. These tests give the decoders what no
//! compressor writes.

use super::{lznt1, lzx, xpress};
use crate::model::Decode;
use proptest::prelude::*;

#[test]
fn a_short_chunk_is_padded_and_a_match_may_overlap_itself() {
    // "ab" and six more of them, and then a chunk that is stored as it is.
    let input = [0x04, 0xb0, 0b100, b'a', b'b', 0x03, 0x10, 0x00, 0x30, b'z'];
    let mut output = vec![0; 3 * lznt1::CHUNK_LEN];
    lznt1::decode(&input, &mut output).unwrap();
    assert_eq!(&output[..9], b"abababab\0");
    assert_eq!(&output[lznt1::CHUNK_LEN..][..2], b"z\0");
}

#[test]
fn a_wiped_unit_and_a_match_before_the_start_do_not_decode() {
    let before_the_start = [0x02, 0xb0, 0b1, 0x00, 0x00];
    for input in [[0; 5], before_the_start] {
        assert_eq!(lznt1::decode(&input, &mut [0; lznt1::CHUNK_LEN]), None);
    }
    assert_eq!(xpress::decode(&[0; 300], &mut [0; 4096]), None);
    assert_eq!(lzx::decode(&[0; 300], &mut [0; 4096]), None);
}

#[test]
fn an_uncompressed_lzx_block_is_copied() {
    // Type 3, a size of 3 in 16 bits, padding, and the three recent distances.
    let mut input = vec![0x00, 0x60, 0x00, 0x30];
    input.extend([1, 0, 0, 0].repeat(3));
    input.extend(b"abc\0");
    let mut output = [0; 3];
    lzx::decode(&input, &mut output).unwrap();
    assert_eq!(&output, b"abc");
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]
    #[test]
    fn the_same_noise_always_ends_and_gives_the_same_bytes(
        noise in prop::collection::vec(any::<u8>(), 0..600),
    ) {
        // Each start is valid, so that the noise reaches the decoder's loop.
        let lznt1_start = (0xb000 | noise.len().saturating_sub(1) as u16).to_le_bytes();
        let decoders: [(&[u8], Decode); 3] = [
            (&lznt1_start, lznt1::decode),
            (&[0x99; 256], xpress::decode),
            (&[0x00, 0x21], lzx::decode),
        ];
        for (start, decode) in decoders {
            let input = [start, &noise].concat();
            let run = || {
                let mut output = vec![0; 4096];
                decode(&input, &mut output).map(|()| output)
            };
            prop_assert_eq!(run(), run());
        }
    }
}
