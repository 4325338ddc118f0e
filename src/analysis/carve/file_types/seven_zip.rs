//! 7z: a start header that gives the place, the length and the CRC of the header at the end.
//!
//! See `7zFormat.txt` in the LZMA SDK, "SignatureHeader".

use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Walk, require};

pub static TYPE: FileType = FileType::new("7z", &[b"7z\xbc\xaf\x27\x1c"], walk)
    .named(&["7z"])
    .holding_files();

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header: [u8; 32] = cursor.array()?;
    let is_valid = u64::from(crc32fast::hash(&header[12..])) == little_endian(&header[8..12]);
    require(is_valid, "its start header is not valid")?;
    cursor.notes.is_genuine = true;
    cursor.doubt("its members are not unpacked to check them");
    cursor.skip(little_endian(&header[12..20]))?;
    let crc = cursor.crc(&[], little_endian(&header[20..28]))?;
    let is_right = u64::from(crc) == little_endian(&header[28..]);
    require(is_right, "its last header is not where it should be")
}
