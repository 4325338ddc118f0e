//! PNG: a signature, then chunks that each have a CRC, up to the chunk `IEND`.
//!
//! See the W3C's PNG specification, section 5.3, "Chunk layout".

use super::{FileType, big_endian, ifd};
use crate::analysis::carve::cursor::{Cursor, Landmark, Walk, require};

pub static TYPE: FileType = FileType::new("PNG", &[SIGNATURE], walk)
    .named(&["png"])
    .with_checksums()
    .holding_files();

const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";
const MAX_CHUNK_LEN: u64 = (1 << 31) - 1;
const CRC_LEN: u64 = 4;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.seek(SIGNATURE.len() as u64)?;
    let mut has_pixels = false;
    loop {
        let header: [u8; 8] = cursor.array()?;
        require(is_chunk(&header), "no chunk starts where one should")?;
        let len = big_endian(&header[..4]);
        let chunk_type = &header[4..];
        if chunk_type != b"IEND" {
            cursor.expect(Landmark::new(cursor.position() + len + CRC_LEN, is_chunk));
        }
        if matches!(chunk_type, b"eXIf" | b"tIME") {
            read_label(cursor, chunk_type, len)?;
        }

        let crc = cursor.crc_unless_trusted(chunk_type, len)?;
        let stated = u32::from_be_bytes(cursor.array()?);
        let is_right = crc.is_none_or(|crc| crc == stated);
        cursor.damage_unless(is_right, "a chunk's CRC is wrong")?;
        cursor.notes.is_genuine |= is_right;
        cursor.note_valid_so_far();

        has_pixels |= chunk_type == b"IDAT";
        if chunk_type == b"IEND" {
            return cursor.damage_unless(has_pixels, "it has no image data");
        }
    }
}

fn is_chunk(header: &[u8]) -> bool {
    big_endian(&header[..4]) <= MAX_CHUNK_LEN && header[4..].iter().all(u8::is_ascii_alphabetic)
}

/// Reads the date in the chunk whose data starts at the position, which stays.
fn read_label(cursor: &mut Cursor, chunk_type: &[u8], len: u64) -> Walk<()> {
    let data = cursor.look_ahead(len.try_into().unwrap_or(u16::MAX))?;
    let label = &mut cursor.notes.label;
    if chunk_type == b"eXIf" {
        ifd::read_exif(label, &data);
    } else if let [_, _, month, day, hour, minute, second] = data[..] {
        let [month, day, hour, minute, second] = [month, day, hour, minute, second].map(u64::from);
        label.set_date([big_endian(&data[..2]), month, day, hour, minute, second]);
    }
    Ok(())
}
