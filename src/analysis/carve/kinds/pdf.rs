//! PDF: revisions, each ending in a `%%EOF` after the offset of its cross-reference table, which must be there.

use crate::analysis::carve::cursor::{Cursor, Stop, Walk};
use memchr::memmem;

pub const SIGNATURE: &[u8] = b"%PDF-";
const END: &[u8] = b"%%EOF";
const START_XREF: &[u8] = b"startxref";
/// Holds `startxref` with its number, or the start of an object.
const NEAR: u16 = 48;
/// Holds the comments that some writers start a revision with, a second header among them.
const COMMENTS_LEN: u16 = 256;
/// It has broken off if no object ends for this long.
const LONGEST_OBJECT: u64 = 64 << 20;

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.doubt("PDF has no checksum: its cross-reference offset is right, but its objects cannot be proved");
    // The end of the last sound revision, and of the last object.
    let (mut sound, mut object_end) = (None, 0);
    cursor.seek(SIGNATURE.len() as u64)?;
    let stop = loop {
        match revision(cursor, &mut object_end) {
            Ok(true) => return Ok(()),
            Ok(false) => sound = Some(cursor.position()),
            Err(Stop::Spent) => return Err(Stop::Spent),
            Err(stop) => break stop,
        }
    };
    cursor.notes.is_genuine = object_end > 0;
    cursor.damage_unless(sound.is_none(), "a later revision of it breaks off");
    cursor.seek(sound.unwrap_or(object_end))?;
    sound.map(drop).ok_or(stop)
}

/// Goes to the end of the next revision, and says whether that is the last.
fn revision(cursor: &mut Cursor, object_end: &mut u64) -> Walk<bool> {
    loop {
        next_end(cursor, object_end)?;
        // An embedded PDF has ends of its own, and a linearised one has an early end whose offset is 0.
        let end = cursor.position() + END.len() as u64;
        let is_sound = names_a_table(cursor)?;
        cursor.seek(end)?;
        if is_sound {
            let after = cursor.look_ahead(COMMENTS_LEN)?;
            let line_end = [&b"\r\n"[..], b"\n", b"\r"]
                .into_iter()
                .find(|ending| after.starts_with(ending));
            cursor.skip(line_end.map_or(0, <[u8]>::len) as u64)?;
            let is_next_file = after.trim_ascii_start().starts_with(SIGNATURE)
                && cursor.is_block_start(cursor.position());
            return Ok(is_next_file || !starts_table_or_object(after_comments(&after)));
        }
    }
}

/// Goes to the next `%%EOF`, unless another PDF starts a block first.
fn next_end(cursor: &mut Cursor, object_end: &mut u64) -> Walk<()> {
    const OBJECT_END: &[u8] = b"endobj";
    loop {
        let (start, piece) = (cursor.position(), cursor.peek()?);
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

/// Whether the `startxref` before the position leads to a table, or to an object that stands for one.
fn names_a_table(cursor: &mut Cursor) -> Walk<bool> {
    let end = cursor.position();
    let len = end.min(NEAR.into());
    cursor.seek(end - len)?;
    let before = cursor.bytes(len as u16)?;
    let digits =
        memmem::rfind(&before, START_XREF).map(|at| before[at + START_XREF.len()..].trim_ascii());
    let offset = digits.and_then(|digits| std::str::from_utf8(digits).ok()?.parse::<u64>().ok());
    let Some(offset) = offset.filter(|&offset| offset < end) else {
        return Ok(false);
    };
    cursor.seek(offset)?;
    Ok(starts_table_or_object(
        cursor.look_ahead(NEAR)?.trim_ascii_start(),
    ))
}

fn after_comments(mut bytes: &[u8]) -> &[u8] {
    while let [b'%', comment @ ..] = bytes.trim_ascii_start() {
        bytes = &comment[memchr::memchr2(b'\r', b'\n', comment).unwrap_or(comment.len())..];
    }
    bytes.trim_ascii_start()
}

fn starts_table_or_object(bytes: &[u8]) -> bool {
    let mut words = bytes
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    let mut is_number = || {
        words
            .next()
            .is_some_and(|word| word.iter().all(u8::is_ascii_digit))
    };
    bytes.starts_with(b"xref")
        || is_number() && is_number() && words.next().is_some_and(|word| word.starts_with(b"obj"))
}
