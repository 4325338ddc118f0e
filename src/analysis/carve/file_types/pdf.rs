//! PDF: one revision or several, each ending in `startxref`, an offset, and `%%EOF`.
//!
//! Objects are not parsed. The walk searches for `%%EOF`, and takes it for the end of a revision if
//! the offset before it leads to a cross-reference table. The file goes on if another object or
//! table follows. See ISO 32000-1, section 7.5.5, "File Trailer".

use super::FileType;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk};
use memchr::memmem;

pub static TYPE: FileType = FileType::new("PDF", &[SIGNATURE], walk)
    .named(&["pdf"])
    .holding_files();

const SIGNATURE: &[u8] = b"%PDF-";
const OBJECT_END: &[u8] = b"endobj";
const END: &[u8] = b"%%EOF";
const START_XREF: &[u8] = b"startxref";
/// Enough bytes to hold `startxref` with its number, or the start of an object.
const NEAR: u16 = 48;
/// Enough bytes for the comments that some writers start a revision with, a second header among
/// them.
const COMMENTS_LEN: u16 = 256;
/// It has broken off if no object ends for this long.
const LONGEST_OBJECT: u64 = 64 << 20;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.doubt(
        "PDF has no checksum: its cross-reference offset is right, \
         but its objects cannot be proved",
    );
    cursor.seek(SIGNATURE.len() as u64)?;
    let mut revision_end = None;
    let mut object_end = 0;
    let stop = loop {
        match walk_revision(cursor, &mut object_end) {
            Ok(Revision::Last) => return Ok(()),
            Ok(Revision::Followed) => revision_end = Some(cursor.position()),
            Err(Stop::OutOfBudget) => return Err(Stop::OutOfBudget),
            Err(stop) => break stop,
        }
    };
    // It has broken off. Keep its whole revisions, or else its whole objects.
    cursor.notes.is_genuine = object_end > 0;
    if let Some(end) = revision_end {
        cursor.damage("a later revision of it breaks off")?;
        return cursor.seek(end);
    }
    cursor.seek(object_end)?;
    Err(stop)
}

enum Revision {
    Last,
    Followed,
}

/// Goes to the end of the next revision. `object_end` follows the end of the last object seen.
fn walk_revision(cursor: &mut Cursor, object_end: &mut u64) -> Walk<Revision> {
    // Not every marker ends a revision. An embedded PDF has its own, and a linearised one has an
    // early marker whose offset is 0.
    loop {
        find_end_marker(cursor, object_end)?;
        let after_marker = cursor.position() + END.len() as u64;
        let ends_revision = startxref_leads_to_table(cursor)?;
        cursor.seek(after_marker)?;
        if ends_revision {
            break;
        }
    }
    let after = cursor.look_ahead(COMMENTS_LEN)?;
    let line_end_len = match after[..] {
        [b'\r', b'\n', ..] => 2,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    };
    cursor.skip(line_end_len)?;
    let is_next_file =
        after.trim_ascii_start().starts_with(SIGNATURE) && cursor.is_block_start(cursor.position());
    if !is_next_file && starts_table_or_object(after_comments(&after)) {
        Ok(Revision::Followed)
    } else {
        Ok(Revision::Last)
    }
}

/// Goes to the next `%%EOF`, unless another PDF starts a block first.
fn find_end_marker(cursor: &mut Cursor, object_end: &mut u64) -> Walk<()> {
    loop {
        let start = cursor.position();
        let piece = cursor.peek()?;
        // One search finds both the first byte of a marker and the last of `endobj`.
        let found = memchr::memchr2(b'%', b'j', piece).map(|index| (index, piece[index]));
        let passed = found.map_or(piece.len(), |(index, _)| index);
        if found.is_some() && piece[..=passed].ends_with(OBJECT_END) {
            *object_end = start + passed as u64 + 1;
        }
        let may_be_marker = piece[passed..]
            .get(..2)
            .is_none_or(|two| two == &END[..2] || two == &SIGNATURE[..2]);
        cursor.consume(passed);
        if cursor.position().saturating_sub(*object_end) > LONGEST_OBJECT {
            return Err(Stop::Invalid("an object does not end"));
        }
        if matches!(found, Some((_, b'%'))) && may_be_marker {
            match cursor.look_ahead(END.len() as u16)?.as_slice() {
                END => return Ok(()),
                SIGNATURE if cursor.is_block_start(cursor.position()) => {
                    return Err(Stop::Invalid("another PDF starts before it"));
                }
                _ => {}
            }
        }
        if found.is_some() {
            cursor.byte()?;
        }
    }
}

/// Whether the `startxref` before the position leads to a table, or to an object that stands for
/// one.
fn startxref_leads_to_table(cursor: &mut Cursor) -> Walk<bool> {
    let end = cursor.position();
    let len = end.min(NEAR.into());
    cursor.seek(end - len)?;
    let before = cursor.bytes(len as u16)?;
    let Some(offset) = startxref_offset(&before).filter(|&offset| offset < end) else {
        return Ok(false);
    };
    cursor.seek(offset)?;
    Ok(starts_table_or_object(
        cursor.look_ahead(NEAR)?.trim_ascii_start(),
    ))
}

/// The number after the last `startxref`, if `bytes` end with it.
fn startxref_offset(bytes: &[u8]) -> Option<u64> {
    let keyword = memmem::rfind(bytes, START_XREF)?;
    let digits = bytes[keyword + START_XREF.len()..].trim_ascii();
    str::from_utf8(digits).ok()?.parse().ok()
}

fn after_comments(mut bytes: &[u8]) -> &[u8] {
    while let [b'%', comment @ ..] = bytes.trim_ascii_start() {
        let line_end = memchr::memchr2(b'\r', b'\n', comment);
        bytes = &comment[line_end.unwrap_or(comment.len())..];
    }
    bytes.trim_ascii_start()
}

/// Whether `bytes` start with `xref`, or like `12 0 obj`.
fn starts_table_or_object(bytes: &[u8]) -> bool {
    if bytes.starts_with(b"xref") {
        return true;
    }
    let is_number = |word: &[u8]| word.iter().all(u8::is_ascii_digit);
    let mut words = bytes
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    words.next().is_some_and(is_number)
        && words.next().is_some_and(is_number)
        && words.next().is_some_and(|word| word.starts_with(b"obj"))
}
