//! What cameras and phones append to a JPEG file: further pictures, and a motion photo's video.
//!
//! A multi-picture file lists its pictures in an `APP2` segment (CIPA DC-007, section 5.2). A
//! motion photo says so in its XMP data (Android's "Motion Photo format 1.0"). Samsung appends
//! named blocks and then a directory of them, for which there is no public specification.

use super::{SIGNATURE, walk_picture};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::analysis::carve::file_types::ifd::{self, Dialect};
use crate::analysis::carve::file_types::{is_four_cc, iso, little_endian};
use crate::base::Span;
use memchr::memmem;

const APPLICATION_1: u8 = 0xe1;
const APPLICATION_2: u8 = 0xe2;
const MULTI_PICTURE_ID: &[u8] = b"MPF\0";
/// The tag of the list of pictures. Each has attributes, a length and an offset in 16 bytes.
const PICTURE_LIST: u64 = 0xb002;
/// The ways in which XMP says that a video follows.
const MOTION_FLAGS: [&[u8]; 4] = [
    b"MotionPhoto=\"1\"",
    b"MotionPhoto>1<",
    b"MicroVideo=\"1\"",
    b"MicroVideo>1<",
];
/// Phones put padding or their own data before the video, but no more than this.
const MAX_GAP_BEFORE_VIDEO: u64 = 4 << 20;
const MAX_SAMSUNG_LEN: u64 = 256 << 20;

/// What a picture's segments say will follow it.
#[derive(Default)]
pub struct Announced {
    /// Where the further pictures lie in the file.
    pictures: Vec<Span>,
    has_video: bool,
}

impl Announced {
    /// Reads the segment of `len` bytes at the position, which stays.
    pub fn read_segment(&mut self, cursor: &mut Cursor, marker: u8, len: u16) -> Walk<()> {
        if !matches!(marker, APPLICATION_1 | APPLICATION_2) {
            return Ok(());
        }
        let body = cursor.look_ahead(len)?;
        if body.starts_with(b"Exif\0\0") {
            ifd::read_exif(&mut cursor.notes.label, &body);
        } else if let Some(directory) = body.strip_prefix(MULTI_PICTURE_ID) {
            let origin = cursor.position() + MULTI_PICTURE_ID.len() as u64;
            self.pictures = listed_pictures(directory, origin).unwrap_or_default();
        } else if marker == APPLICATION_1 {
            let is_flagged = |flag: &&[u8]| memmem::find(&body, flag).is_some();
            self.has_video |= MOTION_FLAGS.iter().any(is_flagged);
        }
        Ok(())
    }

    /// Walks all that follows the first picture, from its end.
    pub fn walk(&self, cursor: &mut Cursor) -> Walk<()> {
        for picture in &self.pictures {
            walk_part(cursor, |cursor| walk_listed_picture(cursor, *picture))?;
        }
        let ahead = cursor.look_ahead(16)?;
        // What starts a block is more likely the next file.
        let is_in_block = !cursor.is_block_start(cursor.position());
        if is_samsung_block(&ahead) && (is_in_block || self.has_video) {
            return walk_part(cursor, walk_samsung_blocks);
        }
        if self.has_video || (is_in_block && ahead.get(4..8) == Some(b"ftyp")) {
            return walk_part(cursor, walk_video);
        }
        if is_in_block && is_next_frame(&ahead) {
            cursor.doubt("another picture follows at once, so it may be a frame of a video");
        }
        Ok(())
    }
}

fn listed_pictures(directory: &[u8], origin: u64) -> Option<Vec<Span>> {
    let (dialect, first) = Dialect::of_header(directory)?;
    let mut values = dialect.values_in(directory, first);
    let (_, list) = values.find(|(tag, _)| *tag == PICTURE_LIST)?;
    let mut pictures = Vec::new();
    for entry in list.as_chunks::<16>().0 {
        // The first picture has the offset 0.
        if let offset @ 1.. = dialect.number(&entry[8..12]) {
            pictures.push(Span::new(origin + offset, dialect.number(&entry[4..8])));
        }
    }
    pictures.sort();
    Some(pictures)
}

/// Walks something that is appended. If none of it is valid, the file breaks off before it.
fn walk_part(cursor: &mut Cursor, walk: impl FnOnce(&mut Cursor) -> Walk<()>) -> Walk<()> {
    let start = cursor.position();
    cursor.note_valid_so_far();
    let ended = walk(cursor);
    if ended.is_err() && cursor.notes.valid_len <= Some(start) {
        cursor.seek(start)?;
    }
    ended
}

fn walk_listed_picture(cursor: &mut Cursor, picture: Span) -> Walk<()> {
    const MISSING: &str = "its header says that more pictures followed it";
    let gap = picture.start.checked_sub(cursor.position());
    cursor.skip_padding(gap.ok_or(Stop::Invalid(MISSING))?)?;
    require(cursor.look_ahead(3)? == SIGNATURE, MISSING)?;
    cursor.note_part_at(picture.start);
    walk_picture(cursor)?;
    cursor.unchecked_tail(picture.end().saturating_sub(cursor.position()))
}

fn walk_video(cursor: &mut Cursor) -> Walk<()> {
    const MISSING: &str = "it is a motion photo, and its video does not follow";
    let start = cursor.position();
    require(
        find(cursor, b"ftyp", start + MAX_GAP_BEFORE_VIDEO)?,
        MISSING,
    )?;
    let video = cursor.position().saturating_sub(4);
    require(
        video == start || (video > start && !cursor.is_block_start(video)),
        MISSING,
    )?;
    cursor.note_parts_in(Span::between(start, video + 1));
    cursor.seek(video)?;
    iso::walk(cursor)
}

/// Such a block has two zeros, a type, and the length of the name that follows.
fn is_samsung_block(start: &[u8]) -> bool {
    let [0, 0, _, _, 4..64, 0, 0, 0, name @ ..] = start else {
        return false;
    };
    name.get(..4).is_some_and(is_four_cc)
}

/// The blocks do not state their lengths. The directory, `SEFH`, gives each one's distance back
/// from it, and is followed by its own length and `SEFT`.
fn walk_samsung_blocks(cursor: &mut Cursor) -> Walk<()> {
    let start = cursor.position();
    while find(cursor, b"SEFH", start + MAX_SAMSUNG_LEN)? {
        let directory = cursor.position();
        let header: [u8; 12] = cursor.array()?;
        let count = little_endian(&header[8..]).min(255) as u16;
        let entries = cursor.look_ahead(count * 12 + 8)?;
        let distances = entries.chunks_exact(12).map(|it| little_endian(&it[4..8]));
        if entries.ends_with(b"SEFT") && distances.max() == Some(directory - start) {
            cursor.note_parts_in(Span::between(start, directory));
            cursor.unchecked_since(start);
            return cursor.skip(entries.len() as u64);
        }
    }
    Err(Stop::Invalid(
        "the data that Samsung appends has no directory",
    ))
}

/// Moves to the next `word` before `limit`, and says whether there is one.
fn find(cursor: &mut Cursor, word: &[u8; 4], limit: u64) -> Walk<bool> {
    while cursor.position() < limit {
        let ahead = cursor.look_ahead(16 << 10)?;
        if let Some(index) = memmem::find(&ahead, word) {
            cursor.seek(cursor.position() + index as u64)?;
            return Ok(true);
        }
        if ahead.len() <= word.len() {
            break;
        }
        cursor.seek(cursor.position() + (ahead.len() + 1 - word.len()) as u64)?;
    }
    Ok(false)
}

/// Whether these bytes start a picture, or an AVI chunk of video or sound.
fn is_next_frame(bytes: &[u8]) -> bool {
    let chunk = bytes.strip_prefix(b"\0").unwrap_or(bytes);
    let is_chunk = matches!(chunk.get(..4), Some(b"00dc" | b"01wb" | b"idx1"));
    is_chunk || bytes.starts_with(SIGNATURE)
}
