//! ZIP: members with their CRCs, then a directory that must list just those, then the end record.

use super::inflate::{Digest, inflate};
use super::little;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

const MEMBER: &[u8; 4] = b"PK\x03\x04";
const DESCRIPTOR: &[u8; 4] = b"PK\x07\x08";
const LISTING: &[u8; 4] = b"PK\x01\x02";
const END_64: &[u8; 4] = b"PK\x06\x06";
const LOCATOR_64: &[u8; 4] = b"PK\x06\x07";
const END: &[u8; 4] = b"PK\x05\x06";

const IS_ENCRYPTED: u64 = 0x01;
const HAS_DESCRIPTOR: u64 = 0x08;
const STORED: u64 = 0;
const DEFLATED: u64 = 8;
/// A 32-bit field with this value has its real one in the ZIP64 extra field.
const SEE_ZIP64: u64 = 0xffff_ffff;

/// Formats that are ZIP archives, by a member that they always have.
const EXTENSIONS: [(&[u8], &str); 5] = [
    (b"word/document.xml", "docx"),
    (b"xl/workbook.xml", "xlsx"),
    (b"ppt/presentation.xml", "pptx"),
    (b"META-INF/container.xml", "epub"),
    (b"META-INF/MANIFEST.MF", "jar"),
];

/// What the directory must repeat of a member.
#[derive(PartialEq, Eq)]
struct Member {
    offset: u64,
    crc: u64,
    name_crc: u32,
}

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let (mut members, mut listed) = (Vec::new(), Vec::new());
    let mut signature = cursor.array()?;
    while &signature == MEMBER {
        members.push(member(cursor)?);
        signature = cursor.array()?;
    }
    let directory = cursor.position() - 4;
    while &signature == LISTING {
        listed.push(listing(cursor)?);
        signature = cursor.array()?;
    }
    listed.sort_by_key(|member| member.offset);
    cursor.damage_unless(
        listed == members,
        "its directory does not agree with its members",
    );

    let mut stated = None;
    if &signature == END_64 {
        let record: [u8; 52] = cursor.array()?;
        cursor.skip(little(&record[..8]).saturating_sub(44))?;
        require(
            cursor.array::<20>()?.starts_with(LOCATOR_64),
            "its ZIP64 locator is not there",
        )?;
        (stated, signature) = (Some(little(&record[44..])), cursor.array()?);
    }
    require(&signature == END, "no record starts where one should")?;
    let record: [u8; 18] = cursor.array()?;
    let is_placed = stated.unwrap_or(little(&record[12..16])) == directory;
    cursor.damage_unless(is_placed, "its directory is not where its end record says");
    cursor.unchecked_tail(little(&record[16..]))
}

fn member(cursor: &mut Cursor) -> Walk<Member> {
    let (offset, head) = (cursor.position() - 4, cursor.array::<26>()?);
    let (flags, method, mut crc) = (
        little(&head[2..4]),
        little(&head[4..6]),
        little(&head[10..14]),
    );
    let name = cursor.bytes(little(&head[22..24]) as u16)?;
    require(
        !name.is_empty() && !name.contains(&0),
        "a member has no proper name",
    )?;
    let extra = extra_field(cursor, little(&head[24..26]))?;
    let [mut len, mut packed_len] = widened([little(&head[18..22]), little(&head[14..18])], &extra);
    cursor.notes.is_genuine = true;
    if let Some((_, extension)) = EXTENSIONS.iter().find(|(known, _)| *known == name) {
        cursor.notes.extension.get_or_insert(extension);
    }

    let (start, is_plain) = (cursor.position(), flags & IS_ENCRYPTED == 0);
    let digest = if is_plain && method == DEFLATED {
        Some(inflate(cursor)?)
    } else {
        if flags & HAS_DESCRIPTOR != 0 && packed_len == 0 {
            packed_len = distance_to_descriptor(cursor)?;
        }
        let mut hasher = crc32fast::Hasher::new();
        cursor.stream(packed_len, |piece| hasher.update(piece))?;
        (is_plain && method == STORED).then(|| Digest {
            crc: hasher.finalize(),
            len: packed_len,
        })
    };
    let read = cursor.position() - start;
    if flags & HAS_DESCRIPTOR != 0 {
        let first = cursor.array()?;
        crc = little(&if &first == DESCRIPTOR {
            cursor.array()?
        } else {
            first
        });
        let is_wide = zip64_values(&extra).is_some()
            || read.max(digest.map_or(0, |digest| digest.len)) >= SEE_ZIP64;
        let sizes = cursor.bytes(if is_wide { 16 } else { 8 })?;
        (packed_len, len) = (
            little(&sizes[..sizes.len() / 2]),
            little(&sizes[sizes.len() / 2..]),
        );
    }
    require(
        read == packed_len,
        "a member does not have its stated length",
    )?;
    match digest {
        Some(digest) => cursor.damage_unless(
            digest
                == Digest {
                    crc: crc as u32,
                    len,
                },
            "a member's CRC is wrong",
        ),
        None => cursor.doubt("a member is encrypted, or packed by a method that is not checked"),
    }
    Ok(Member {
        offset,
        crc,
        name_crc: crc32fast::hash(&name),
    })
}

/// The length of data that only the descriptor after it gives. The position stays.
fn distance_to_descriptor(cursor: &mut Cursor) -> Walk<u64> {
    let start = cursor.position();
    loop {
        let piece = cursor.peek()?;
        let found = memchr::memchr(DESCRIPTOR[0], piece);
        let passed = found.unwrap_or(piece.len());
        cursor.consume(passed);
        if found.is_some() {
            let (len, ahead) = (cursor.position() - start, cursor.look_ahead(12)?);
            if ahead.starts_with(DESCRIPTOR)
                && little(ahead.get(8..12).ok_or(Stop::Ended)?) == len & SEE_ZIP64
            {
                return cursor.seek(start).map(|()| len);
            }
            cursor.byte()?;
        }
    }
}

fn listing(cursor: &mut Cursor) -> Walk<Member> {
    let head: [u8; 42] = cursor.array()?;
    let name = cursor.bytes(little(&head[24..26]) as u16)?;
    let from = cursor.position();
    let extra = extra_field(cursor, little(&head[26..28]))?;
    cursor.skip(little(&head[28..30]))?;
    cursor.unchecked_since(from);
    let [.., offset] = widened(
        [
            little(&head[20..24]),
            little(&head[16..20]),
            little(&head[38..42]),
        ],
        &extra,
    );
    Ok(Member {
        offset,
        crc: little(&head[12..16]),
        name_crc: crc32fast::hash(&name),
    })
}

fn extra_field(cursor: &mut Cursor, len: u64) -> Walk<Vec<u8>> {
    let (from, extra) = (cursor.position(), cursor.bytes(len as u16)?);
    cursor.unchecked_since(from);
    Ok(extra)
}

fn zip64_values(mut extra: &[u8]) -> Option<&[u8]> {
    loop {
        let (head, rest) = extra.split_at_checked(4)?;
        let (values, rest) = rest.split_at_checked(little(&head[2..]) as usize)?;
        if little(&head[..2]) == 1 {
            return Some(values);
        }
        extra = rest;
    }
}

/// `fields` are in the order of the ZIP64 extra field: length, packed length, offset.
fn widened<const N: usize>(fields: [u64; N], extra: &[u8]) -> [u64; N] {
    let mut wide = zip64_values(extra)
        .unwrap_or_default()
        .chunks_exact(8)
        .map(little);
    fields.map(|field| {
        if field == SEE_ZIP64 {
            wide.next().unwrap_or(field)
        } else {
            field
        }
    })
}
