//! TIFF, and the RAW formats that are built on it: CR2, NEF, ARW, DNG, ORF, RW2 and PEF.
//!
//! A file is a tree of directories ([`super::ifd`]), whose entries point to values, strips, tiles
//! and previews in any order. It ends where the last of those does. See TIFF 6.0, sections 2, 3 and
//! 15, and Adobe's DNG specification for `SubIFDs`.

use super::ifd::{self, Dialect, Entry};
use super::{FileType, NO_CHECKSUM};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::base::Span;

pub static TYPE: FileType = FileType::new("TIFF", &SIGNATURES, walk)
    .named(&["tif", "cr2", "nef", "arw", "dng", "orf", "rw2", "pef"]);

/// TIFF and BigTIFF in both byte orders, then Olympus and Panasonic.
const SIGNATURES: [&[u8]; 8] = [
    b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"IIRO", b"IIRS", b"MMOR", b"IIU\0",
];

const PHOTOMETRIC: u64 = 0x0106;
const STRIP_OFFSETS: u64 = 0x0111;
const STRIP_LENS: u64 = 0x0117;
const SUB_IFDS: u64 = 0x014a;
const GPS_IFD: u64 = 0x8825;
const MAKER_NOTE: u64 = 0x927c;
const INTEROPERABILITY_IFD: u64 = 0xa005;
const DNG_VERSION: u64 = 0xc612;
const DNG_PRIVATE_DATA: u64 = 0xc634;
/// The tags with the offsets and the lengths of strips, of tiles, and of a JPEG preview.
const DATA_TAGS: [[u64; 2]; 3] = [
    [STRIP_OFFSETS, STRIP_LENS],
    [0x0144, 0x0145],
    [0x0201, 0x0202],
];
/// The photometric interpretation of a sensor's own values.
const COLOUR_FILTER_ARRAY: u64 = 32803;

// Panasonic's tags. Its older cameras state no length, and pack 14 pixels in 16 bytes.
const SENSOR_WIDTH: u64 = 2;
const SENSOR_HEIGHT: u64 = 3;
const RAW_DATA_OFFSET: u64 = 0x0118;
const RAW_DATA_ALIGNMENT: u64 = 0x4000;

const MAX_VALUES_LEN: u64 = 16 << 20;
const MAX_TEXT_LEN: u64 = 64;
const INVALID: &str = "a directory is not valid";

/// What the directories so far have shown.
struct Tree {
    dialect: Dialect,
    is_panasonic: bool,
    /// The offsets of the directories that are still to be read.
    pending: Vec<u64>,
    end: u64,
    texts: Vec<(u64, Vec<u8>)>,
    is_dng: bool,
    /// Whether some picture in it is not one that a viewer could show as it is.
    has_sensor_data: bool,
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header: [u8; 16] = cursor.array()?;
    let (dialect, first) = Dialect::of_header(&header).ok_or(Stop::Invalid(INVALID))?;
    let mut tree = Tree {
        dialect,
        is_panasonic: header.starts_with(b"IIU"),
        pending: vec![first],
        end: 0,
        texts: Vec::new(),
        is_dng: false,
        has_sensor_data: false,
    };
    let read = tree.read_directories(cursor);
    ifd::fill_label(&mut cursor.notes.label, &tree.texts);
    cursor.notes.extension = tree.extension(&header, cursor);
    cursor.doubt(NO_CHECKSUM);
    read?;
    require(cursor.notes.is_genuine, "it has no image data")?;
    cursor.seek(tree.end)
}

impl Tree {
    fn read_directories(&mut self, cursor: &mut Cursor) -> Walk<()> {
        let mut visited = std::collections::HashSet::new();
        while let Some(offset) = self.pending.pop() {
            if offset != 0 && visited.insert(offset) {
                self.read_directory(cursor, offset)?;
            }
        }
        Ok(())
    }

    fn read_directory(&mut self, cursor: &mut Cursor, offset: u64) -> Walk<()> {
        let dialect = self.dialect;
        let count = dialect.number(&cursor.read(offset, dialect.count_len())?);
        require(count <= ifd::MAX_ENTRIES, INVALID)?;
        let start = cursor.position();
        let table = cursor.read(start, count * dialect.entry_len())?;
        let entries: Vec<Entry> = dialect.entries(&table, start).flatten().collect();
        // A reader must pass over types that it does not know, but in noise nearly all are such.
        require(entries.len() as u64 * 4 >= count * 3, INVALID)?;
        let next = cursor.read(cursor.position(), dialect.offset_len)?;
        self.end = self.end.max(cursor.position());
        self.pending.push(dialect.number(&next));

        for &entry in &entries {
            self.read_entry(cursor, entry)?;
        }
        for data in self.data_spans(cursor, &entries)? {
            cursor.notes.is_genuine = true;
            cursor.note_part_at(data.start);
            self.end = self.end.max(data.end());
        }
        let photometric = self.numbers_of(cursor, &entries, PHOTOMETRIC)?;
        let has_strips = entries.iter().any(|entry| entry.tag == STRIP_OFFSETS);
        self.has_sensor_data |= has_strips && matches!(photometric[..], [] | [COLOUR_FILTER_ARRAY]);
        Ok(())
    }

    fn read_entry(&mut self, cursor: &mut Cursor, entry: Entry) -> Walk<()> {
        let values = Span::new(entry.offset, entry.len);
        self.end = self.end.max(values.end());
        cursor.note_part_at(values.start);
        match entry.tag {
            ifd::EXIF_IFD | GPS_IFD | INTEROPERABILITY_IFD | SUB_IFDS => {
                let offsets = self.numbers(cursor, entry)?;
                self.pending.extend(offsets);
            }
            // Each maker keeps previews here in its own way.
            MAKER_NOTE | DNG_PRIVATE_DATA => cursor.note_parts_in(values),
            DNG_VERSION => self.is_dng = true,
            tag if ifd::is_label_tag(tag) && self.texts.iter().all(|(seen, _)| *seen != tag) => {
                let text = cursor.read(entry.offset, entry.len.min(MAX_TEXT_LEN))?;
                self.texts.push((tag, text));
            }
            _ => {}
        }
        Ok(())
    }

    /// Where the strips, tiles and previews of one directory lie.
    fn data_spans(&self, cursor: &mut Cursor, entries: &[Entry]) -> Walk<Vec<Span>> {
        let mut numbers_of = |tag| self.numbers_of(cursor, entries, tag);
        if self.is_panasonic
            && let [offset] = numbers_of(RAW_DATA_OFFSET)?[..]
        {
            let size = [numbers_of(SENSOR_WIDTH)?, numbers_of(SENSOR_HEIGHT)?].concat();
            let len = match (&numbers_of(STRIP_LENS)?[..], &size[..]) {
                (&[len], _) if len > 0 => len,
                (_, &[width @ ..=0xffff, height @ ..=0xffff]) => {
                    (width * height * 16 / 14).next_multiple_of(RAW_DATA_ALIGNMENT)
                }
                _ => return Err(Stop::Invalid(INVALID)),
            };
            return Ok(vec![Span::new(offset, len)]);
        }
        let mut spans = Vec::new();
        for [offsets, lens] in DATA_TAGS {
            let pairs = numbers_of(offsets)?.into_iter().zip(numbers_of(lens)?);
            spans.extend(pairs.map(|(offset, len)| Span::new(offset, len)));
        }
        spans.retain(|span| !span.is_empty());
        Ok(spans)
    }

    /// Empty if no entry has this tag.
    fn numbers_of(&self, cursor: &mut Cursor, entries: &[Entry], tag: u64) -> Walk<Vec<u64>> {
        match entries.iter().find(|entry| entry.tag == tag) {
            Some(&entry) => self.numbers(cursor, entry),
            None => Ok(Vec::new()),
        }
    }

    fn numbers(&self, cursor: &mut Cursor, entry: Entry) -> Walk<Vec<u64>> {
        require(entry.len <= MAX_VALUES_LEN, INVALID)?;
        let bytes = cursor.read(entry.offset, entry.len)?;
        // As numbers, they may take 8 times the memory.
        cursor.pay(entry.len / entry.value_len * 8)?;
        let values = bytes.chunks_exact(entry.value_len as usize);
        Ok(values.map(|value| self.dialect.number(value)).collect())
    }

    /// A converter keeps the camera's make, so that alone does not show a RAW file.
    fn extension(&self, header: &[u8; 16], cursor: &Cursor) -> Option<&'static str> {
        let is_raw_by = |maker| self.has_sensor_data && cursor.notes.label.is_made_by(maker);
        match header {
            _ if self.is_dng => Some("dng"),
            _ if self.is_panasonic => Some("rw2"),
            [_, _, b'R' | b'O', ..] => Some("orf"),
            _ if header[8..].starts_with(b"CR\x02") => Some("cr2"),
            _ if is_raw_by("Nikon") => Some("nef"),
            _ if is_raw_by("Sony") => Some("arw"),
            _ if is_raw_by("Pentax") || is_raw_by("Ricoh") => Some("pef"),
            _ => None,
        }
    }
}
