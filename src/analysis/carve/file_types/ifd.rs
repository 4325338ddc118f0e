//! Image file directories (IFDs): the lists of tagged values in TIFF, Exif and multi-picture data.
//!
//! See TIFF 6.0, section 2, "TIFF Structure". BigTIFF widens each count and offset to 8 bytes. The
//! tags of dates and cameras are in Exif 2.32 (CIPA DC-008), section 4.6.

use super::{big_endian, little_endian};
use crate::analysis::carve::label::Label;

pub const EXIF_IFD: u64 = 0x8769;
const MAKE: u64 = 0x010f;
const MODEL: u64 = 0x0110;
const DATE_TIME: u64 = 0x0132;
const DATE_TIME_ORIGINAL: u64 = 0x9003;
const OFFSET_TIME_ORIGINAL: u64 = 0x9011;
const BIG_TIFF: u64 = 43;
/// No writer puts more entries in one directory.
pub const MAX_ENTRIES: u64 = 1024;
/// The bytes in one value of each type. A 0 stands for a type that does not exist.
const TYPE_LENS: [u64; 19] = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8];

/// How a file writes its numbers.
#[derive(Clone, Copy)]
pub struct Dialect {
    is_big_endian: bool,
    /// The bytes in an offset.
    pub offset_len: u64,
}

/// One tag, and where its values are.
#[derive(Clone, Copy)]
pub struct Entry {
    pub tag: u64,
    /// The bytes in each value.
    pub value_len: u64,
    /// Counted from the start of the header, as all offsets are.
    pub offset: u64,
    /// The bytes in all values.
    pub len: u64,
}

impl Dialect {
    /// Reads a header, and gives the offset of the first directory too.
    pub fn of_header(header: &[u8]) -> Option<(Self, u64)> {
        let is_big_endian = match header.get(..2)? {
            b"II" => false,
            b"MM" => true,
            _ => return None,
        };
        let mut dialect = Self {
            is_big_endian,
            offset_len: 4,
        };
        if dialect.number(header.get(2..4)?) == BIG_TIFF {
            dialect.offset_len = 8;
        }
        let len = dialect.offset_len as usize;
        Some((dialect, dialect.number(header.get(len..2 * len)?)))
    }

    pub fn number(self, bytes: &[u8]) -> u64 {
        if self.is_big_endian {
            big_endian(bytes)
        } else {
            little_endian(bytes)
        }
    }

    /// The bytes in the count of entries that starts a directory.
    pub fn count_len(self) -> u64 {
        if self.offset_len == 8 { 8 } else { 2 }
    }

    pub fn entry_len(self) -> u64 {
        4 + 2 * self.offset_len
    }

    /// The entries in `table`, which lies at `offset`. One of an unknown type gives `None`.
    pub fn entries(self, table: &[u8], offset: u64) -> impl Iterator<Item = Option<Entry>> {
        let records = table.chunks_exact(self.entry_len() as usize);
        records.zip(0..).map(move |(record, index)| {
            let (count, value) = record[4..].split_at(self.offset_len as usize);
            let value_type = self.number(&record[2..4]) as usize;
            let value_len = *TYPE_LENS.get(value_type).filter(|&&len| len > 0)?;
            let len = self.number(count).checked_mul(value_len)?;
            // Values that fit in the place of their offset are kept there.
            let offset = if len <= self.offset_len {
                offset + (index + 1) * self.entry_len() - self.offset_len
            } else {
                self.number(value)
            };
            Some(Entry {
                tag: self.number(&record[..2]),
                value_len,
                offset,
                len,
            })
        })
    }

    /// The tag and the values of each entry of the directory at `offset` of `bytes`.
    pub fn values_in(self, bytes: &[u8], offset: u64) -> impl Iterator<Item = (u64, &[u8])> {
        let count = slice(bytes, offset, self.count_len()).map_or(0, |count| self.number(count));
        let start = offset.saturating_add(self.count_len());
        let table = slice(bytes, start, count.min(MAX_ENTRIES) * self.entry_len());
        self.entries(table.unwrap_or_default(), start)
            .flatten()
            .filter_map(|entry| Some((entry.tag, slice(bytes, entry.offset, entry.len)?)))
    }
}

fn slice(bytes: &[u8], offset: u64, len: u64) -> Option<&[u8]> {
    let rest = bytes.get(usize::try_from(offset).ok()?..)?;
    rest.get(..usize::try_from(len).ok()?)
}

pub fn is_label_tag(tag: u64) -> bool {
    matches!(
        tag,
        MAKE | MODEL | DATE_TIME | DATE_TIME_ORIGINAL | OFFSET_TIME_ORIGINAL
    )
}

/// Gives `label` what these tags say. The moment of taking goes before that of the last edit.
pub fn fill_label(label: &mut Label, values: &[(u64, impl AsRef<[u8]>)]) {
    let value_of = |wanted| {
        let found = values.iter().find(|(tag, _)| *tag == wanted);
        found.map_or(&[][..], |(_, value)| value.as_ref())
    };
    label.set_make(value_of(MAKE));
    label.set_model(value_of(MODEL));
    if label.time().is_none() {
        label.set_date_text(value_of(DATE_TIME_ORIGINAL));
        label.set_date_text(value_of(DATE_TIME));
        if label.time().is_some() {
            label.set_offset_text(value_of(OFFSET_TIME_ORIGINAL));
        }
    }
}

/// Gives `label` the date and the camera in Exif data, which may start with its identifier.
pub fn read_exif(label: &mut Label, bytes: &[u8]) {
    let bytes = bytes.strip_prefix(b"Exif\0\0").unwrap_or(bytes);
    let Some((dialect, first)) = Dialect::of_header(bytes) else {
        return;
    };
    let mut values: Vec<_> = dialect.values_in(bytes, first).collect();
    if let Some(&(_, pointer)) = values.iter().find(|(tag, _)| *tag == EXIF_IFD) {
        values.extend(dialect.values_in(bytes, dialect.number(pointer)));
    }
    fill_label(label, &values);
}
