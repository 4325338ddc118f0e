//! LZNT1, the compression of NTFS itself. See [MS-XCA], section 2.5.
//!
//! A unit is a series of chunks. Each stands for 4096 bytes, however few it gives, and a header of
//! 0 ends the series. Whatever is not given is zeros.

use super::copy_match;

pub const CHUNK_LEN: usize = 4096;
const HEADER_LEN: usize = 2;
/// The parts of a chunk's header.
const IS_COMPRESSED: u16 = 0x8000;
const SIGNATURE_BITS: u16 = 0x7000;
const SIGNATURE: u16 = 0x3000;
const LENGTH_BITS: u16 = 0x0fff;
const SHORTEST_MATCH: usize = 3;

/// `output` must hold zeros.
pub fn decode(mut input: &[u8], output: &mut [u8]) -> Option<()> {
    for (index, chunk) in output.chunks_mut(CHUNK_LEN).enumerate() {
        let header = input
            .first_chunk()
            .map_or(0, |&bytes| u16::from_le_bytes(bytes));
        if header == 0 {
            // A unit of nothing but zeros would be a hole, so this one has been wiped.
            return (index > 0).then_some(());
        }
        if header & SIGNATURE_BITS != SIGNATURE {
            return None;
        }
        let len = usize::from(header & LENGTH_BITS) + 1;
        let (body, rest) = input[HEADER_LEN..].split_at_checked(len)?;
        if header & IS_COMPRESSED == 0 {
            chunk.get_mut(..len)?.copy_from_slice(body);
        } else {
            decode_chunk(body, chunk)?;
        }
        input = rest;
    }
    Some(())
}

/// A byte of flags says of each of the next eight items whether it is a match or a literal.
fn decode_chunk(mut input: &[u8], output: &mut [u8]) -> Option<()> {
    let mut position = 0;
    while let Some(&flags) = input.split_off_first() {
        for bit in 0..8 {
            let Some(&low) = input.split_off_first() else {
                break;
            };
            if flags >> bit & 1 == 0 {
                *output.get_mut(position)? = low;
                position += 1;
                continue;
            }
            let token = usize::from(u16::from_le_bytes([low, *input.split_off_first()?]));
            // The distance gets as many bits as it can need so far, and the length the rest.
            let distance_bits = position.next_power_of_two().trailing_zeros().max(4);
            let length_bits = 16 - distance_bits;
            let distance = (token >> length_bits) + 1;
            let len = (token & ((1 << length_bits) - 1)) + SHORTEST_MATCH;
            position = copy_match(output, position, distance, len)?;
        }
    }
    Some(())
}
