//! RIFF: AVI, WAV and WebP. Each is one chunk that states its length, and holds further chunks.
//!
//! See Microsoft's "Multimedia Programming Interface and Data Specifications 1.0", chapter 2. An
//! AVI of more than 1 GiB goes on in `AVIX` chunks (OpenDML, section 2), and a WAV of more than
//! 4 GiB has its lengths in a `ds64` chunk (EBU Tech 3306).

use super::{FileType, NO_CHECKSUM, Reassembly, ifd, is_four_cc, little_endian};
use crate::analysis::carve::cursor::{Cursor, Walk, require};
use crate::analysis::carve::label::Label;
use crate::base::Span;

pub static TYPE: FileType = FileType::new("RIFF", &[b"RIFF", b"RF64"], walk)
    .named(&["avi", "wav", "webp"])
    .confirmed_by(|start| extension_of(start).is_some())
    .reassembled(Reassembly::Checksums);

const CHUNK_HEADER_LEN: u64 = 8;
/// A length with this value has its real one in the `ds64` chunk.
const SEE_DS64: u64 = 0xffff_ffff;
const MAX_DEPTH: u32 = 4;
const MAX_METADATA_LEN: u64 = 64 << 10;
/// Where a broadcast extension chunk has its date, and the time right after it (EBU Tech 3285).
const ORIGINATION_DATE: usize = 320;
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];
const NO_CHUNK: &str = "no chunk starts where one should";

fn extension_of(start: &[u8]) -> Option<&'static str> {
    match start.get(8..12)? {
        b"AVI " => Some("avi"),
        b"WAVE" => Some("wav"),
        b"WEBP" => Some("webp"),
        _ => None,
    }
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header: [u8; 12] = cursor.array()?;
    cursor.notes.extension = extension_of(&header);
    cursor.doubt(NO_CHECKSUM);
    let mut len = little_endian(&header[4..8]);
    let mut data_len = SEE_DS64;
    if header.starts_with(b"RF64") {
        let ds64: [u8; 24] = cursor.array()?;
        require(ds64.starts_with(b"ds64"), NO_CHUNK)?;
        len = little_endian(&ds64[8..16]);
        data_len = little_endian(&ds64[16..]);
        cursor.seek(header.len() as u64)?;
    }
    walk_chunks(cursor, len.saturating_add(CHUNK_HEADER_LEN), data_len, 0)?;
    require(cursor.notes.is_genuine, NO_CHUNK)?;
    loop {
        let next = cursor.look_ahead(12)?;
        if !(next.starts_with(b"RIFF") && next.ends_with(b"AVIX")) {
            return Ok(());
        }
        let end = cursor.position() + CHUNK_HEADER_LEN + little_endian(&next[4..8]);
        cursor.skip(12)?;
        walk_chunks(cursor, end, data_len, 0)?;
    }
}

/// Walks the chunks from the position to `end`.
fn walk_chunks(cursor: &mut Cursor, end: u64, data_len: u64, depth: u32) -> Walk<()> {
    require(cursor.position() <= end, NO_CHUNK)?;
    while end - cursor.position() >= CHUNK_HEADER_LEN {
        let header: [u8; 8] = cursor.array()?;
        let (id, len) = header.split_at(4);
        let len = match little_endian(len) {
            SEE_DS64 => data_len,
            len => len,
        };
        let body = Span::new(cursor.position(), len);
        require(is_four_cc(id) && body.end() <= end, NO_CHUNK)?;
        cursor.notes.is_genuine = true;
        cursor.note_valid_so_far();
        cursor.note_part_at(body.start);
        if id == b"LIST" && depth < MAX_DEPTH {
            cursor.skip(4)?;
            walk_chunks(cursor, body.end(), data_len, depth + 1)?;
        } else if matches!(id, b"IDIT" | b"ICRD" | b"bext" | b"EXIF" | b"id3 ") {
            cursor.note_parts_in(body);
            let bytes = cursor.read(body.start, body.len.min(MAX_METADATA_LEN))?;
            read_metadata(&mut cursor.notes.label, id, &bytes);
        }
        // A chunk is padded to an even length, though some writers leave that out at the end.
        cursor.seek(body.end().saturating_add(len % 2).min(end))?;
    }
    cursor.seek(end)
}

fn read_metadata(label: &mut Label, id: &[u8], body: &[u8]) {
    match id {
        b"EXIF" => ifd::read_exif(label, body),
        b"bext" => {
            if let Some(stamp) = body.get(ORIGINATION_DATE..ORIGINATION_DATE + 18) {
                label.set_date_text(&[&stamp[..10], b" ", &stamp[10..]].concat());
            }
        }
        b"IDIT" | b"ICRD" => {
            label.set_date_text(body);
            label.set_date_text(reordered_date(body).unwrap_or_default().as_bytes());
        }
        _ => {}
    }
}

/// Turns `Mon Mar 10 15:04:43 2003`, as most cameras write it, into numbers from the year down.
fn reordered_date(text: &[u8]) -> Option<String> {
    let words: Vec<&str> = str::from_utf8(text).ok()?.split_whitespace().collect();
    let [_, month, day, time, year, ..] = words[..] else {
        return None;
    };
    let is_month = |name: &&str| name.eq_ignore_ascii_case(month);
    let month = MONTHS.iter().position(is_month)? + 1;
    Some(format!("{year} {month} {day} {time}"))
}
