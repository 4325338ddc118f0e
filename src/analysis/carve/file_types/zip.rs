//! ZIP: members with their CRCs, then a central directory that must list just those, then the end
//! record.
//!
//! An archive is normally read from its end, which is what carving has yet to find. So it is walked
//! from the front, by the members' local headers. See PKWARE's APPNOTE.TXT, from section 4.3.7,
//! "Local file header", to 4.3.16, "End of central directory record".

use super::inflate::{DataSummary, inflate};
use super::{FileType, little_endian};
use crate::analysis::carve::cursor::{Cursor, Landmark, Stop, Walk, require};

pub static TYPE: FileType = FileType::new("ZIP", &[LOCAL_HEADER], walk)
    .named(&[
        "zip", "docx", "xlsx", "pptx", "odt", "ods", "odp", "odg", "epub", "jar",
    ])
    .with_checksums()
    .holding_files();

/// The bytes that start each record, and say what it is.
type Signature = [u8; SIGNATURE_LEN as usize];
const SIGNATURE_LEN: u64 = 4;

const LOCAL_HEADER: &Signature = b"PK\x03\x04";
const DATA_DESCRIPTOR: &Signature = b"PK\x07\x08";
const CENTRAL_HEADER: &Signature = b"PK\x01\x02";
const ZIP64_END_RECORD: &Signature = b"PK\x06\x06";
const ZIP64_LOCATOR: &Signature = b"PK\x06\x07";
const END_RECORD: &Signature = b"PK\x05\x06";

// A member's flags. With a data descriptor, its CRC and lengths follow its data.
const IS_ENCRYPTED: u64 = 0x01;
const HAS_DESCRIPTOR: u64 = 0x08;

// Compression methods.
const STORED: u64 = 0;
const DEFLATED: u64 = 8;

/// A 32-bit field with this value has its real one in the ZIP64 extra field.
const SEE_ZIP64: u64 = 0xffff_ffff;
const ZIP64_EXTRA_ID: u64 = 1;

/// Formats that are ZIP archives, by a member that they always have.
const EXTENSIONS: [(&[u8], &str); 5] = [
    (b"word/document.xml", "docx"),
    (b"xl/workbook.xml", "xlsx"),
    (b"ppt/presentation.xml", "pptx"),
    (b"META-INF/container.xml", "epub"),
    (b"META-INF/MANIFEST.MF", "jar"),
];

/// OpenDocument files start with a stored member `mimetype`, which holds this and then their kind.
const OPEN_DOCUMENT: &[u8] = b"application/vnd.oasis.opendocument.";
const OPEN_DOCUMENT_KINDS: [(&[u8], &str); 4] = [
    (b"text", "odt"),
    (b"spreadsheet", "ods"),
    (b"presentation", "odp"),
    (b"graphics", "odg"),
];

/// What the central directory must repeat of a member.
#[derive(PartialEq, Eq)]
struct Member {
    offset: u64,
    crc: u64,
    /// Stands for the name, so that the memory for a member is fixed.
    name_crc: u32,
}

/// What a local header or a data descriptor says of a member's data.
struct StatedData {
    crc: u64,
    compressed_len: u64,
    len: u64,
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let mut members = Vec::new();
    let mut newest = 0;
    let mut signature = cursor.array()?;
    while &signature == LOCAL_HEADER {
        members.push(read_member(cursor, &mut newest)?);
        cursor.note_valid_so_far();
        signature = cursor.array()?;
    }

    cursor.notes.label.set_date(dos_date(newest));

    let directory_offset = cursor.position() - SIGNATURE_LEN;
    let mut listed = Vec::new();
    while &signature == CENTRAL_HEADER {
        listed.push(read_central_header(cursor)?);
        signature = cursor.array()?;
    }
    listed.sort_by_key(|member| member.offset);
    cursor.damage_unless(
        listed == members,
        "its directory does not agree with its members",
    )?;

    let mut zip64_offset = None;
    if &signature == ZIP64_END_RECORD {
        zip64_offset = Some(read_zip64_end(cursor)?);
        signature = cursor.array()?;
    }
    require(
        &signature == END_RECORD,
        "no record starts where one should",
    )?;
    let record: [u8; 18] = cursor.array()?;
    let stated_offset = zip64_offset.unwrap_or(little_endian(&record[12..16]));
    let comment_len = little_endian(&record[16..18]);
    cursor.damage_unless(
        stated_offset == directory_offset,
        "its directory is not where its end record says",
    )?;
    cursor.unchecked_tail(comment_len)
}

/// The fields of an MS-DOS date, in the high half, and time, which counts seconds in twos.
fn dos_date(stamp: u64) -> [u64; 6] {
    let bits = |lowest: u32, count: u32| stamp >> lowest & ((1 << count) - 1);
    let year = 1980 + bits(25, 7);
    [
        year,
        bits(21, 4),
        bits(16, 5),
        bits(11, 5),
        bits(5, 6),
        2 * bits(0, 5),
    ]
}

/// Reads the ZIP64 end record and its locator. Returns the offset of the central directory.
fn read_zip64_end(cursor: &mut Cursor) -> Walk<u64> {
    let record: [u8; 52] = cursor.array()?;
    let (len_field, fixed_fields) = record.split_at(8);
    let extensible_len = little_endian(len_field).saturating_sub(fixed_fields.len() as u64);
    cursor.skip(extensible_len)?;
    let locator: [u8; 20] = cursor.array()?;
    require(
        locator.starts_with(ZIP64_LOCATOR),
        "its ZIP64 locator is not there",
    )?;
    Ok(little_endian(&record[44..52]))
}

/// Reads a local header from after its signature, the member's data, and any data descriptor.
/// `newest` is the latest date of a member so far.
fn read_member(cursor: &mut Cursor, newest: &mut u64) -> Walk<Member> {
    let offset = cursor.position() - SIGNATURE_LEN;
    let header: [u8; 26] = cursor.array()?;
    let flags = little_endian(&header[2..4]);
    let method = little_endian(&header[4..6]);
    *newest = little_endian(&header[6..10]).max(*newest);
    let crc = little_endian(&header[10..14]);
    let compressed_len = little_endian(&header[14..18]);
    let len = little_endian(&header[18..22]);
    let name_len = little_endian(&header[22..24]);
    let extra_len = little_endian(&header[24..26]);

    let name = cursor.bytes(name_len as u16)?;
    require(
        !name.is_empty() && !name.contains(&0),
        "a member has no proper name",
    )?;
    let extra = read_extra_field(cursor, extra_len)?;
    let [len, compressed_len] = with_zip64_values([len, compressed_len], &extra);
    let mut stated = StatedData {
        crc,
        compressed_len,
        len,
    };
    cursor.notes.is_genuine = true;
    cursor.notes.extension = cursor.notes.extension.or(extension_by(cursor, &name)?);

    let member = |crc| Member {
        offset,
        crc,
        name_crc: crc32fast::hash(&name),
    };
    let data_start = cursor.position();
    if flags & HAS_DESCRIPTOR == 0 {
        let end = data_start.saturating_add(compressed_len);
        if cursor.is_trusted(compressed_len) {
            return cursor.seek(end).map(|()| member(crc));
        }
        let is_header = |bytes: &[u8]| bytes[..4] == *LOCAL_HEADER || bytes[..4] == *CENTRAL_HEADER;
        cursor.expect(Landmark::new(end, is_header));
    }
    let found = read_data(cursor, flags, method, compressed_len)?;
    let read_len = cursor.position() - data_start;
    if flags & HAS_DESCRIPTOR != 0 {
        let longest = read_len.max(found.map_or(0, |found| found.len));
        let is_zip64 = zip64_extra(&extra).is_some() || longest >= SEE_ZIP64;
        stated = read_descriptor(cursor, is_zip64)?;
    }
    require(
        read_len == stated.compressed_len,
        "a member does not have its stated length",
    )?;
    match found {
        Some(found) => {
            let is_right = u64::from(found.crc) == stated.crc && found.len == stated.len;
            cursor.damage_unless(is_right, "a member's CRC is wrong")?;
        }
        None => cursor.doubt("a member is encrypted, or packed by a method that is not checked"),
    }
    Ok(member(stated.crc))
}

/// The extension that a member shows, whose data starts at the position.
fn extension_by(cursor: &mut Cursor, name: &[u8]) -> Walk<Option<&'static str>> {
    if name != b"mimetype" {
        let known = EXTENSIONS.iter().find(|(known, _)| *known == name);
        return Ok(known.map(|(_, extension)| *extension));
    }
    let data = cursor.look_ahead(64)?;
    let kind = data.strip_prefix(OPEN_DOCUMENT).unwrap_or_default();
    let mut kinds = OPEN_DOCUMENT_KINDS.iter();
    let known = kinds.find(|(known, _)| kind.starts_with(known));
    Ok(known.map(|(_, extension)| *extension))
}

/// Moves past a member's data. `None` if it is of a kind that cannot be checked.
fn read_data(
    cursor: &mut Cursor,
    flags: u64,
    method: u64,
    mut compressed_len: u64,
) -> Walk<Option<DataSummary>> {
    let is_plain = flags & IS_ENCRYPTED == 0;
    if is_plain && method == DEFLATED {
        return inflate(cursor).map(Some);
    }
    if flags & HAS_DESCRIPTOR != 0 && compressed_len == 0 {
        compressed_len = distance_to_descriptor(cursor)?;
    }
    let summary = DataSummary {
        crc: cursor.crc(&[], compressed_len)?,
        len: compressed_len,
    };
    Ok((is_plain && method == STORED).then_some(summary))
}

/// Reads a data descriptor, whose signature is optional.
fn read_descriptor(cursor: &mut Cursor, is_zip64: bool) -> Walk<StatedData> {
    let mut crc = cursor.array()?;
    if &crc == DATA_DESCRIPTOR {
        crc = cursor.array()?;
    }
    let width = if is_zip64 { 8 } else { 4 };
    let lengths = cursor.bytes(2 * width)?;
    let (compressed_len, len) = lengths.split_at(width.into());
    Ok(StatedData {
        crc: little_endian(&crc),
        compressed_len: little_endian(compressed_len),
        len: little_endian(len),
    })
}

/// The length of data that only the descriptor after it gives. The position stays.
///
/// The data may hold the signature too, so a descriptor counts only if it states its own distance.
fn distance_to_descriptor(cursor: &mut Cursor) -> Walk<u64> {
    let start = cursor.position();
    loop {
        let piece = cursor.peek()?;
        let Some(index) = memchr::memchr(DATA_DESCRIPTOR[0], piece) else {
            let len = piece.len();
            cursor.consume(len);
            continue;
        };
        cursor.consume(index);
        let distance = cursor.position() - start;
        let ahead = cursor.look_ahead(12)?;
        if ahead.starts_with(DATA_DESCRIPTOR) {
            let compressed_len = ahead.get(8..12).ok_or(Stop::OutOfBytes)?;
            if little_endian(compressed_len) == u64::from(distance as u32) {
                cursor.seek(start)?;
                return Ok(distance);
            }
        }
        cursor.byte()?;
    }
}

/// Reads an entry of the central directory, from after its signature.
fn read_central_header(cursor: &mut Cursor) -> Walk<Member> {
    let header: [u8; 42] = cursor.array()?;
    let crc = little_endian(&header[12..16]);
    let compressed_len = little_endian(&header[16..20]);
    let len = little_endian(&header[20..24]);
    let name_len = little_endian(&header[24..26]);
    let extra_len = little_endian(&header[26..28]);
    let comment_len = little_endian(&header[28..30]);
    let offset = little_endian(&header[38..42]);

    let name = cursor.bytes(name_len as u16)?;
    let after_name = cursor.position();
    let extra = read_extra_field(cursor, extra_len)?;
    cursor.skip(comment_len)?;
    cursor.unchecked_since(after_name);
    let [.., offset] = with_zip64_values([len, compressed_len, offset], &extra);
    Ok(Member {
        offset,
        crc,
        name_crc: crc32fast::hash(&name),
    })
}

fn read_extra_field(cursor: &mut Cursor, len: u64) -> Walk<Vec<u8>> {
    let start = cursor.position();
    let extra = cursor.bytes(len as u16)?;
    cursor.unchecked_since(start);
    Ok(extra)
}

/// The data of the ZIP64 record in an extra field. Each record there has an id, a length and data.
fn zip64_extra(mut extra: &[u8]) -> Option<&[u8]> {
    loop {
        let (id, rest) = extra.split_at_checked(2)?;
        let (len, rest) = rest.split_at_checked(2)?;
        let (data, rest) = rest.split_at_checked(little_endian(len) as usize)?;
        if little_endian(id) == ZIP64_EXTRA_ID {
            return Some(data);
        }
        extra = rest;
    }
}

/// Replaces each of `fields` that is [`SEE_ZIP64`] with its real value. They must be in the order
/// of the ZIP64 record: length, compressed length, offset.
fn with_zip64_values<const N: usize>(mut fields: [u64; N], extra: &[u8]) -> [u64; N] {
    let values = zip64_extra(extra).unwrap_or_default().chunks_exact(8);
    let deferred = fields.iter_mut().filter(|field| **field == SEE_ZIP64);
    for (field, value) in deferred.zip(values) {
        *field = little_endian(value);
    }
    fields
}
