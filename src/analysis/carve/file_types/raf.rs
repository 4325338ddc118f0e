//! RAF, Fujifilm's RAW format: a header that points to a JPEG preview and to the sensor's data.
//!
//! Fujifilm publishes no specification. The offsets are those that free RAW decoders agree on.

use super::{FileType, NO_CHECKSUM, big_endian, ifd};
use crate::analysis::carve::cursor::{Cursor, Walk, require};
use crate::base::Span;

pub static TYPE: FileType = FileType::new("RAF", &[b"FUJIFILMCCD-RAW "], walk).named(&["raf"]);

const HEADER_LEN: usize = 136;
// Where the header has an offset and a length, each of 4 bytes.
const PREVIEW: usize = 84;
const SENSOR_HEADER: usize = 92;
const SENSOR_DATA: usize = 100;
/// Only a Super CCD SR sensor, which has two sets of photodiodes, fills this in.
const SECOND_SENSOR_DATA: usize = 128;
/// The preview's Exif data follows its first two markers and a length.
const EXIF_START: usize = 6;
const MAX_EXIF_LEN: u64 = 64 << 10;

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let header: [u8; HEADER_LEN] = cursor.array()?;
    let span_at = |field: usize| {
        let (offset, len) = header[field..][..8].split_at(4);
        Span::new(big_endian(offset), big_endian(len))
    };
    let preview = span_at(PREVIEW);
    let start = cursor.read(preview.start, preview.len.min(MAX_EXIF_LEN))?;
    require(start.starts_with(b"\xff\xd8"), "its preview is not there")?;
    cursor.notes.is_genuine = true;
    cursor.note_parts_in(preview);
    cursor.doubt(NO_CHECKSUM);
    let exif = start.get(EXIF_START..).unwrap_or_default();
    ifd::read_exif(&mut cursor.notes.label, exif);

    let mut spans = vec![preview, span_at(SENSOR_HEADER), span_at(SENSOR_DATA)];
    if preview.start >= HEADER_LEN as u64 {
        spans.push(span_at(SECOND_SENSOR_DATA));
    }
    cursor.seek(spans.iter().map(|span| span.end()).max().unwrap_or(0))
}
