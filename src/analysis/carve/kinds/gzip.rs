//! gzip: one member or several, each a header, a deflate stream, its CRC and its length.

use super::inflate::inflate;
use super::little;
use crate::analysis::carve::cursor::{Cursor, Walk, require};

pub const SIGNATURE: &[u8] = b"\x1f\x8b\x08";

const HAS_HEADER_CRC: u8 = 0x02;
const HAS_EXTRA: u8 = 0x04;
const HAS_NAME: u8 = 0x08;
const HAS_COMMENT: u8 = 0x10;
const RESERVED_FLAGS: u8 = 0xe0;

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    loop {
        header(cursor)?;
        let digest = inflate(cursor)?;
        let trailer: [u8; 8] = cursor.array()?;
        // Noise can end a stream, but hardly with the right length after it.
        require(
            little(&trailer[4..]) == digest.len & 0xffff_ffff,
            "its data does not have the stated length",
        )?;
        cursor.damage_unless(
            little(&trailer[..4]) == u64::from(digest.crc),
            "its CRC is wrong",
        );
        cursor.notes.is_genuine = true;

        let (end, next) = (
            cursor.position(),
            cursor.look_ahead(SIGNATURE.len() as u16)?,
        );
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

fn header(cursor: &mut Cursor) -> Walk<()> {
    let (start, flags) = (cursor.position(), cursor.array::<10>()?[3]);
    require(flags & RESERVED_FLAGS == 0, "a member has unknown flags")?;
    if flags & HAS_EXTRA != 0 {
        let len = little(&cursor.array::<2>()?);
        cursor.skip(len)?;
    }
    for _ in [HAS_NAME, HAS_COMMENT]
        .into_iter()
        .filter(|text| flags & text != 0)
    {
        while cursor.byte()? != 0 {}
    }
    cursor.skip(if flags & HAS_HEADER_CRC != 0 { 2 } else { 0 })?;
    cursor.unchecked_since(start);
    Ok(())
}
