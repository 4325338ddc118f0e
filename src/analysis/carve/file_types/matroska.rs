//! Matroska and WebM: an EBML header, and a segment of elements that state their lengths.
//!
//! An element may start with a CRC-32 of the rest of it. Some writers give every element of the
//! segment one, which proves the whole file. See RFC 8794 (EBML), sections 4 to 6 and 11.3, and
//! RFC 9559 (Matroska), section 5.1.

use super::{FileType, NO_CHECKSUM, big_endian, little_endian};
use crate::analysis::carve::cursor::{Cursor, Landmark, Stop, Walk, require};
use crate::base::Span;

pub static TYPE: FileType = FileType::new("Matroska", &[b"\x1a\x45\xdf\xa3"], walk)
    .named(&["mkv", "webm"])
    .with_checksums();

const DOC_TYPE: u64 = 0x4282;
const SEGMENT: u64 = 0x1853_8067;
const INFO: u64 = 0x1549_a966;
const CLUSTER: u64 = 0x1f43_b675;
const ATTACHMENTS: u64 = 0x1941_a469;
const VOID: u64 = 0xec;
const DATE: u64 = 0x4461;
/// The other children of a segment: seek head, tracks, cues, attachments, chapters and tags.
const OTHER_SECTIONS: [u64; 6] = [
    0x114d_9b74,
    0x1654_ae6b,
    0x1c53_bb6b,
    ATTACHMENTS,
    0x1043_a770,
    0x1254_c367,
];
/// The children of a cluster: timestamp, position, previous size, two kinds of block, CRC and void.
const IN_CLUSTER: [u64; 7] = [0xe7, 0xa7, 0xab, 0xa3, 0xa0, 0xbf, VOID];
/// The id and the length of a CRC-32 element.
const CRC_HEADER: &[u8] = b"\xbf\x84";
/// A block's frame starts within this many bytes.
const BLOCK_HEADER_LEN: u64 = 16;
/// Dates count nanoseconds from the start of 2001, which is this many seconds after 1970.
const EPOCH: i64 = 978_307_200;
const NO_ELEMENT: Stop = Stop::Invalid("no element starts where one should");

struct Element {
    id: u64,
    /// `None` if the writer did not know its length, as in a live recording.
    end: Option<u64>,
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header_end = read_element(cursor)?.end.ok_or(NO_ELEMENT)?;
    let doc_type = value_of(cursor, DOC_TYPE, header_end)?;
    if doc_type.starts_with(b"webm") {
        cursor.notes.extension = Some("webm");
    } else {
        require(doc_type.starts_with(b"matroska"), "it is not Matroska")?;
    }
    cursor.skip(header_end - cursor.position())?;
    let segment = read_element(cursor)?;
    require(segment.id == SEGMENT, "it has no segment")?;
    cursor.notes.is_genuine = true;
    while segment.end.is_none_or(|end| cursor.position() < end) {
        let start = cursor.position();
        cursor.note_valid_so_far();
        match next_element(cursor, segment.end, is_section)? {
            Some(section) => walk_section(cursor, section, segment.end)?,
            None if segment.end.is_some() => return Err(NO_ELEMENT),
            None => {
                cursor.doubt("it does not state its length, so it may have gone on");
                return cursor.seek(start);
            }
        }
    }
    Ok(())
}

fn is_section(id: u64) -> bool {
    matches!(id, INFO | CLUSTER | VOID) || OTHER_SECTIONS.contains(&id)
}

/// Walks a child of the segment, from after its header.
fn walk_section(cursor: &mut Cursor, section: Element, segment_end: Option<u64>) -> Walk<()> {
    let start = cursor.position();
    let Some(end) = section.end else {
        require(section.id == CLUSTER, "an element has no length")?;
        cursor.doubt(NO_CHECKSUM);
        return walk_blocks(cursor, segment_end);
    };
    if section.id == VOID {
        return cursor.skip_padding(end - start);
    }
    if section.id == INFO
        && let date @ [_, ..] = &value_of(cursor, DATE, end)?[..]
    {
        let seconds = big_endian(date) as i64 / 1_000_000_000;
        cursor.notes.label.set_date_seconds(EPOCH + seconds);
    }
    if section.id == ATTACHMENTS {
        cursor.note_parts_in(Span::between(start, end));
    }
    cursor.seek(start)?;
    let head = cursor.look_ahead(6)?;
    if let Some(stated) = head.strip_prefix(CRC_HEADER)
        && let Some(len) = (end - start).checked_sub(head.len() as u64)
    {
        cursor.skip(head.len() as u64)?;
        if segment_end > Some(end) {
            let is_there = |bytes: &[u8]| is_section(big_endian(&bytes[..4]));
            cursor.expect(Landmark::new(end, is_there));
        }
        if let Some(crc) = cursor.crc_unless_trusted(&[], len)? {
            let is_right = u64::from(crc) == little_endian(stated);
            cursor.damage_unless(is_right, "an element's CRC is wrong")?;
        }
        cursor.note_parts_in(Span::between(start, end));
        return Ok(());
    }
    if section.id == CLUSTER {
        cursor.doubt(NO_CHECKSUM);
        walk_blocks(cursor, Some(end))?;
        return require(cursor.position() == end, "no block starts where one should");
    }
    cursor.unchecked_tail(end - start)
}

/// Walks the children of a cluster, and stops before the first thing that is none.
fn walk_blocks(cursor: &mut Cursor, limit: Option<u64>) -> Walk<()> {
    loop {
        let start = cursor.position();
        let child = next_element(cursor, limit, |id| IN_CLUSTER.contains(&id))?;
        let Some(end) = child.and_then(|child| child.end) else {
            return cursor.seek(start);
        };
        cursor.note_valid_so_far();
        cursor.note_parts_in(Span::new(cursor.position(), BLOCK_HEADER_LEN));
        cursor.seek(end)?;
    }
}

/// The next element, if there is one with a known id that ends within `limit`.
fn next_element(
    cursor: &mut Cursor,
    limit: Option<u64>,
    is_known: impl Fn(u64) -> bool,
) -> Walk<Option<Element>> {
    if limit == Some(cursor.position()) {
        return Ok(None);
    }
    match read_element(cursor) {
        Ok(element) => {
            let end = element.end.unwrap_or(cursor.position());
            let fits = limit.is_none_or(|limit| end <= limit);
            Ok((fits && is_known(element.id)).then_some(element))
        }
        Err(Stop::Invalid(_)) => Ok(None),
        Err(Stop::OutOfBytes) if limit.is_none() => Ok(None),
        Err(stop) => Err(stop),
    }
}

/// The first 8 bytes of the element with this `id` before `end`. Empty if there is none.
fn value_of(cursor: &mut Cursor, id: u64, end: u64) -> Walk<Vec<u8>> {
    while let Some(element) = next_element(cursor, Some(end), |_| true)? {
        let element_end = element.end.ok_or(NO_ELEMENT)?;
        if element.id == id {
            return cursor.read(cursor.position(), (element_end - cursor.position()).min(8));
        }
        cursor.seek(element_end)?;
    }
    cursor.seek(end)?;
    Ok(Vec::new())
}

fn read_element(cursor: &mut Cursor) -> Walk<Element> {
    let (id, _) = read_number(cursor)?;
    let (number, marker) = read_number(cursor)?;
    let len = number - marker;
    // All ones stand for an unknown length.
    let end = (len != marker - 1).then(|| cursor.position().saturating_add(len));
    Ok(Element { id, end })
}

/// Reads a number whose first set bit marks how many bytes it has. Returns that bit too.
fn read_number(cursor: &mut Cursor) -> Walk<(u64, u64)> {
    let first = cursor.byte()?;
    if first == 0 {
        return Err(NO_ELEMENT);
    }
    let len = first.leading_zeros() + 1;
    let mut number = u64::from(first);
    for _ in 1..len {
        number = number << 8 | u64::from(cursor.byte()?);
    }
    Ok((number, 1 << (7 * len)))
}
