//! PNG: chunks, each with a CRC, from IHDR to IEND.

use super::big;
use crate::analysis::carve::cursor::{Cursor, Walk, require};

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.seek(8)?;
    let mut has_pixels = false;
    loop {
        let head: [u8; 8] = cursor.array()?;
        let (len, name) = (big(&head[..4]), &head[4..]);
        require(
            len < 1 << 31 && name.iter().all(u8::is_ascii_alphabetic),
            "no chunk starts where one should",
        )?;
        let mut crc = crc32fast::Hasher::new();
        crc.update(name);
        cursor.stream(len, |piece| crc.update(piece))?;
        let is_right = u32::from_be_bytes(cursor.array()?) == crc.finalize();
        cursor.damage_unless(is_right, "a chunk's CRC is wrong");
        cursor.notes.is_genuine |= is_right;
        has_pixels |= name == b"IDAT";
        if name == b"IEND" {
            cursor.damage_unless(has_pixels, "it has no image data");
            return Ok(());
        }
    }
}
