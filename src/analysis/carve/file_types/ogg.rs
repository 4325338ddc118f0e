//! Ogg: pages that each have a CRC and a number, until every stream in the file has ended.
//!
//! See RFC 3533, section 6, "The Ogg page format".

use super::crc::OGG;
use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Landmark, Walk, require};
use std::collections::HashMap;

pub static TYPE: FileType = FileType::new("Ogg", &[FIRST_PAGE], walk)
    .named(&["ogg", "opus", "oga", "ogv", "spx"])
    .with_checksums();

const PAGE: &[u8] = b"OggS\0";
const FIRST_PAGE: &[u8] = b"OggS\0\x02";
const HEADER_LEN: usize = 27;
const CRC_FIELD: std::ops::Range<usize> = 22..26;
const STARTS_STREAM: u8 = 2;
const ENDS_STREAM: u8 = 4;
/// By how a stream's first packet starts.
const EXTENSIONS: [(&[u8], &str); 4] = [
    (b"\x80theora", "ogv"),
    (b"OpusHead", "opus"),
    (b"\x7fFLAC", "oga"),
    (b"Speex", "spx"),
];

fn walk(cursor: &mut Cursor) -> Walk<()> {
    // The number of the next page of each stream that has not ended.
    let mut streams = HashMap::new();
    loop {
        read_page(cursor, &mut streams)?;
        if !streams.is_empty() {
            continue;
        }
        // Files may be chained. One that starts a block is found by itself.
        if cursor.look_ahead(FIRST_PAGE.len() as u16)? != FIRST_PAGE {
            return Ok(());
        }
        if cursor.is_block_start(cursor.position()) {
            cursor.doubt("the Ogg stream in the next block may be a further part of it");
            return Ok(());
        }
    }
}

fn read_page(cursor: &mut Cursor, streams: &mut HashMap<u64, u64>) -> Walk<()> {
    let mut header: [u8; HEADER_LEN] = cursor.array()?;
    require(header.starts_with(PAGE), "no page starts where one should")?;
    let flags = header[5];
    let stream = little_endian(&header[14..18]);
    let number = little_endian(&header[18..22]);
    let is_next = flags & STARTS_STREAM != 0 || streams.get(&stream) == Some(&number);
    require(is_next, "a page is out of order")?;
    streams.insert(stream, number + 1);

    let lacing = cursor.bytes(header[HEADER_LEN - 1].into())?;
    let len: u64 = lacing.iter().copied().map(u64::from).sum();
    if flags & STARTS_STREAM != 0 {
        let packet = cursor.look_ahead(8)?;
        let known = EXTENSIONS.iter().find(|(id, _)| packet.starts_with(id));
        cursor.notes.extension = cursor.notes.extension.or(known.map(|(_, name)| *name));
    }
    if flags & ENDS_STREAM == 0 {
        let is_there = |bytes: &[u8]| bytes.starts_with(PAGE);
        cursor.expect(Landmark::new(cursor.position() + len, is_there));
    } else {
        streams.remove(&stream);
    }
    if cursor.is_trusted(len) {
        return cursor.seek(cursor.position() + len);
    }
    let stated = little_endian(&header[CRC_FIELD]);
    header[CRC_FIELD].fill(0);
    let mut crc = OGG.update(0, header.into_iter().chain(lacing));
    cursor.stream(len, |piece| crc = OGG.update(crc, piece.iter().copied()))?;
    cursor.damage_unless(u64::from(crc) == stated, "a page's CRC is wrong")?;
    cursor.notes.is_genuine |= u64::from(crc) == stated;
    cursor.note_valid_so_far();
    Ok(())
}
