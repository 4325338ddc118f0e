//! RAR: blocks whose headers have a CRC and the length of their data, up to an end block.
//!
//! See RARLAB's "RAR 5.0 archive format", "General archive block format", and `technote.txt` of
//! RAR 4 for the older layout.

use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

pub static TYPE: FileType = FileType::new("RAR", &[VERSION_4, VERSION_5], walk)
    .named(&["rar"])
    .holding_files();

const VERSION_4: &[u8] = b"Rar!\x1a\x07\0";
const VERSION_5: &[u8] = b"Rar!\x1a\x07\x01\0";
const MAX_HEADER_LEN: u64 = 2 << 20;
const NO_BLOCK: &str = "no block starts where one should";
const ENCRYPTED: Stop = Stop::Invalid("its headers are encrypted");

/// What a block's header says.
struct Block {
    data_len: u64,
    /// The CRC-32 of the data, where that is a whole file as it is.
    stored_crc: Option<u64>,
    is_last: bool,
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let is_version_5 = cursor.look_ahead(VERSION_5.len() as u16)? == VERSION_5;
    cursor.seek(VERSION_4.len() as u64 + u64::from(is_version_5))?;
    loop {
        let block = if is_version_5 {
            read_header_5(cursor)?
        } else {
            read_header_4(cursor)?
        };
        cursor.note_valid_so_far();
        if let Some(stated) = block.stored_crc {
            let crc = cursor.crc(&[], block.data_len)?;
            cursor.damage_unless(u64::from(crc) == stated, "a member's CRC is wrong")?;
        } else if block.data_len > 0 {
            cursor.doubt("its members are not unpacked to check them");
            cursor.skip(block.data_len)?;
        }
        if block.is_last {
            return Ok(());
        }
    }
}

fn read_header_4(cursor: &mut Cursor) -> Walk<Block> {
    const MAIN: u8 = 0x73;
    const FILE: u8 = 0x74;
    const END: u8 = 0x7b;
    const HAS_ENCRYPTED_HEADERS: u64 = 0x80;
    const IS_SPLIT_OR_ENCRYPTED: u64 = 0x07;
    const IS_LARGE: u64 = 0x100;
    const HAS_DATA: u64 = 0x8000;
    const STORED: u64 = 0x30;

    let start = cursor.position();
    let len = little_endian(&cursor.array::<7>()?[5..]);
    let header = cursor.read(start, len.max(7))?;
    let field =
        |offset: usize, len: usize| header.get(offset..offset + len).map_or(0, little_endian);
    let crc = u64::from(crc32fast::hash(&header[2..]));
    require(crc & 0xffff == field(0, 2), NO_BLOCK)?;
    cursor.notes.is_genuine = true;
    let flags = field(3, 2);
    if header[2] == MAIN && flags & HAS_ENCRYPTED_HEADERS != 0 {
        return Err(ENCRYPTED);
    }
    let is_file = header[2] == FILE;
    let mut data_len = if flags & HAS_DATA == 0 {
        0
    } else {
        field(7, 4)
    };
    if is_file && flags & IS_LARGE != 0 {
        data_len |= field(32, 4) << 32;
    }
    let is_stored = is_file && flags & IS_SPLIT_OR_ENCRYPTED == 0 && field(25, 1) == STORED;
    Ok(Block {
        data_len,
        stored_crc: is_stored.then(|| field(16, 4)),
        is_last: header[2] == END,
    })
}

fn read_header_5(cursor: &mut Cursor) -> Walk<Block> {
    const FILE: u64 = 2;
    const ENCRYPTION: u64 = 4;
    const END: u64 = 5;
    const HAS_EXTRA: u64 = 0x01;
    const HAS_DATA: u64 = 0x02;
    const IS_SPLIT: u64 = 0x18;

    let stated_crc = u32::from_le_bytes(cursor.array()?);
    let ahead = cursor.look_ahead(3)?;
    let mut after_len = &ahead[..];
    let len = take_number(&mut after_len);
    require((1..=MAX_HEADER_LEN).contains(&len), NO_BLOCK)?;
    let len_len = ahead.len() - after_len.len();
    let header = cursor.read(cursor.position(), len_len as u64 + len)?;
    require(crc32fast::hash(&header) == stated_crc, NO_BLOCK)?;
    cursor.notes.is_genuine = true;

    let rest = &mut &header[len_len..];
    let block_type = take_number(rest);
    if block_type == ENCRYPTION {
        return Err(ENCRYPTED);
    }
    let flags = take_number(rest);
    let mut number_if = |flag| {
        if flags & flag == 0 {
            0
        } else {
            take_number(rest)
        }
    };
    let _extra_len = number_if(HAS_EXTRA);
    let data_len = number_if(HAS_DATA);
    let is_whole_file = block_type == FILE && flags & IS_SPLIT == 0;
    Ok(Block {
        data_len,
        stored_crc: stored_crc_5(rest, data_len).filter(|_| is_whole_file),
        is_last: block_type == END,
    })
}

/// The CRC in the rest of a file's header, if the file is stored as it is.
fn stored_crc_5(rest: &mut &[u8], data_len: u64) -> Option<u64> {
    const HAS_TIME: u64 = 0x02;
    const HAS_CRC: u64 = 0x04;
    const METHOD_BITS: u64 = 0x380;

    let flags = take_number(rest);
    let len = take_number(rest);
    let _attributes = take_number(rest);
    if flags & HAS_TIME != 0 {
        rest.split_off(..4)?;
    }
    let crc = little_endian(rest.split_off(..4)?);
    let is_stored = take_number(rest) & METHOD_BITS == 0 && len == data_len;
    (flags & HAS_CRC != 0 && is_stored).then_some(crc)
}

/// Takes a number with 7 bits in each byte, the lowest first. The high bit says that more follow.
fn take_number(bytes: &mut &[u8]) -> u64 {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = bytes.split_off_first().copied().unwrap_or(0);
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    number
}
