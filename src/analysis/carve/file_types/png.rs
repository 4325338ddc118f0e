//! PNG: a signature, then chunks that each have a CRC, up to the chunk `IEND`.
//!
//! See the W3C's PNG specification, section 5.3, "Chunk layout".

use super::big_endian;
use crate::analysis::carve::cursor::{Cursor, Walk, require};

pub const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";
const MAX_CHUNK_LEN: u64 = (1 << 31) - 1;

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.seek(SIGNATURE.len() as u64)?;
    let mut has_pixels = false;
    loop {
        let header: [u8; 8] = cursor.array()?;
        let len = big_endian(&header[..4]);
        let chunk_type = &header[4..];
        let is_chunk = len <= MAX_CHUNK_LEN && chunk_type.iter().all(u8::is_ascii_alphabetic);
        require(is_chunk, "no chunk starts where one should")?;

        let mut crc = crc32fast::Hasher::new();
        crc.update(chunk_type);
        cursor.stream(len, |piece| crc.update(piece))?;
        let is_right = u32::from_be_bytes(cursor.array()?) == crc.finalize();
        cursor.damage_unless(is_right, "a chunk's CRC is wrong");
        cursor.notes.is_genuine |= is_right;

        has_pixels |= chunk_type == b"IDAT";
        if chunk_type == b"IEND" {
            cursor.damage_unless(has_pixels, "it has no image data");
            return Ok(());
        }
    }
}
