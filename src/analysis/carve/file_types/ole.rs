//! OLE2 compound files: the old Office formats and Outlook's messages.
//!
//! Such a file is a small FAT volume. It ends with the last sector that its table shows in use, and
//! the streams in its root say which program wrote it. See Microsoft's MS-CFB, sections 2.2 to 2.6.

use super::{FileType, NO_CHECKSUM, little_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use std::collections::HashSet;

pub static TYPE: FileType = FileType::new("OLE2", &[b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"], walk)
    .named(&["ole", "doc", "xls", "ppt", "msg"])
    .holding_files();

const HEADER_LEN: usize = 512;
/// Where the header lists the first 109 sectors of the table.
const TABLE_SECTORS: usize = 76;
const LAST_SECTOR: u32 = 0xffff_fffa;
const FREE: u32 = 0xffff_ffff;
const ENTRY_LEN: usize = 128;
/// Bounds the memory. With sectors of 512 bytes, it describes 4 GiB.
const MAX_TABLE_LEN: u64 = 32 << 20;
/// By a stream in the root.
const EXTENSIONS: [(&str, &str); 5] = [
    ("WordDocument", "doc"),
    ("Workbook", "xls"),
    ("Book", "xls"),
    ("PowerPoint Document", "ppt"),
    ("__properties_version1.0", "msg"),
];
const INVALID: &str = "its table of sectors is not valid";

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header: [u8; HEADER_LEN] = cursor.array()?;
    let sector_len = match header[28..32] {
        [0xfe, 0xff, shift @ (9 | 12), 0] => 1 << shift,
        _ => return Err(Stop::Invalid("its header is not valid")),
    };
    cursor.notes.is_genuine = true;
    cursor.doubt(NO_CHECKSUM);
    let table = read_table(cursor, &header, sector_len)?;
    let is_link = |&next: &u32| next > LAST_SECTOR || (next as usize) < table.len();
    require(table.iter().all(is_link), INVALID)?;

    let mut directory = Vec::new();
    let mut sector = little_endian(&header[48..52]) as u32;
    while let Some(&next) = table.get(sector as usize) {
        require((directory.len() as u64) < MAX_TABLE_LEN, INVALID)?;
        directory.extend(read_sector(cursor, sector, sector_len)?);
        sector = next;
    }
    let (entries, _) = directory.as_chunks();
    let is_root = |entry: &[u8; ENTRY_LEN]| entry[66] == 5;
    require(
        entries.first().is_some_and(is_root),
        "its root is not there",
    )?;
    cursor.notes.extension = extension_of(entries);

    let last = table.iter().rposition(|&next| next != FREE).unwrap_or(0);
    // The header takes the place of a sector before number 0.
    cursor.seek((last as u64 + 2) * sector_len)
}

fn read_table(cursor: &mut Cursor, header: &[u8], sector_len: u64) -> Walk<Vec<u32>> {
    let count = little_endian(&header[44..48]);
    require((1..=MAX_TABLE_LEN / sector_len).contains(&count), INVALID)?;
    let mut sectors: Vec<u32> = numbers(&header[TABLE_SECTORS..]).collect();
    // The list goes on in a chain of sectors, each with the number of the next at its end.
    let mut next = little_endian(&header[68..72]) as u32;
    while (sectors.len() as u64) < count {
        sectors.extend(numbers(&read_sector(cursor, next, sector_len)?));
        next = sectors.pop().unwrap_or(FREE);
    }
    let mut table = Vec::new();
    for &sector in &sectors[..count as usize] {
        table.extend(numbers(&read_sector(cursor, sector, sector_len)?));
    }
    Ok(table)
}

fn read_sector(cursor: &mut Cursor, sector: u32, sector_len: u64) -> Walk<Vec<u8>> {
    require(sector <= LAST_SECTOR, INVALID)?;
    cursor.pay(sector_len)?;
    cursor.read((u64::from(sector) + 1) * sector_len, sector_len)
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes)
}

/// Looks only among the root's children, since a document may have others embedded in it.
fn extension_of(entries: &[[u8; ENTRY_LEN]]) -> Option<&'static str> {
    let link = |entry: &[u8; ENTRY_LEN], offset: usize| little_endian(&entry[offset..][..4]);
    let mut visited = HashSet::new();
    let mut pending = vec![link(entries.first()?, 76)];
    while let Some(index) = pending.pop() {
        let Some(entry) = entries
            .get(index as usize)
            .filter(|_| visited.insert(index))
        else {
            continue;
        };
        let units = entry[..64].as_chunks().0.iter().copied();
        let name = units.map(u16::from_le_bytes).take_while(|&unit| unit != 0);
        let is_named = |known: &str| known.encode_utf16().eq(name.clone());
        if let Some((_, extension)) = EXTENSIONS.iter().find(|(known, _)| is_named(known)) {
            return Some(extension);
        }
        pending.extend([link(entry, 68), link(entry, 72)]);
    }
    None
}
