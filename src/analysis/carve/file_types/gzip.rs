//! gzip: one member or several, each a header, a deflate stream, its CRC and its length.
//!
//! See RFC 1952, section 2.3, "Member format".

use super::inflate::inflate;
use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Walk, require};

pub static TYPE: FileType = FileType::new("gzip", &[SIGNATURE], walk)
    .named(&["gz"])
    .with_checksums()
    .holding_files();

/// The two identifying bytes, and the method "deflate".
const SIGNATURE: &[u8] = b"\x1f\x8b\x08";

/// The fixed part of a member's header, and where its flags are.
const HEADER_LEN: usize = 10;
const FLAGS_OFFSET: usize = 3;

const HAS_HEADER_CRC: u8 = 0x02;
const HAS_EXTRA: u8 = 0x04;
const HAS_NAME: u8 = 0x08;
const HAS_COMMENT: u8 = 0x10;
const RESERVED_FLAGS: u8 = 0xe0;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    loop {
        skip_header(cursor)?;
        let inflated = inflate(cursor)?;
        let stored_crc = u32::from_le_bytes(cursor.array()?);
        let stored_len = u32::from_le_bytes(cursor.array()?);
        // Noise can end a stream, but hardly with the right length (modulo 2^32) after it.
        require(
            stored_len == inflated.len as u32,
            "its data does not have the stated length",
        )?;
        cursor.damage_unless(stored_crc == inflated.crc, "its CRC is wrong")?;
        cursor.notes.is_genuine = true;

        let end = cursor.position();
        let next = cursor.look_ahead(SIGNATURE.len() as u16)?;
        if next != SIGNATURE {
            return Ok(());
        }
        // A member that starts a block is found by itself, and is more likely the next file.
        if cursor.is_block_start(end) {
            cursor.doubt("the gzip data in the next block may be a further member of it");
            return Ok(());
        }
    }
}

fn skip_header(cursor: &mut Cursor) -> Walk<()> {
    let start = cursor.position();
    let header: [u8; HEADER_LEN] = cursor.array()?;
    let flags = header[FLAGS_OFFSET];
    let modified = little_endian(&header[FLAGS_OFFSET + 1..][..4]);
    cursor.notes.label.set_date_seconds(modified as i64);
    require(flags & RESERVED_FLAGS == 0, "a member has unknown flags")?;
    if flags & HAS_EXTRA != 0 {
        let len = little_endian(&cursor.array::<2>()?);
        cursor.skip(len)?;
    }
    for text_flag in [HAS_NAME, HAS_COMMENT] {
        if flags & text_flag != 0 {
            while cursor.byte()? != 0 {}
        }
    }
    if flags & HAS_HEADER_CRC != 0 {
        cursor.skip(2)?;
    }
    cursor.unchecked_since(start);
    Ok(())
}
