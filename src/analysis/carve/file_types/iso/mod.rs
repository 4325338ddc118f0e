//! The ISO base media file format: MP4, MOV, M4A, 3GP, HEIC, AVIF and CR3.
//!
//! A file is a row of boxes that state their lengths. `mdat` holds the samples, and an index before
//! or after it says where each is: `moov` for a movie, `meta` for a picture. There is no checksum,
//! but many kinds of sample start in a known way ([`samples`]), which shows where a file breaks
//! off. See ISO/IEC 14496-12, sections 4.2 and 8.

mod items;
mod movie;
pub mod samples;

use super::{FileType, Reassembly, big_endian, is_four_cc};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::analysis::carve::label::Label;
use crate::base::Span;
use samples::{Check, Index};

pub static TYPE: FileType = FileType::new("ISO media", &[], walk)
    .or_from_byte_4(&[b"ftyp", b"moov", b"mdat", b"wide", b"pnot"])
    .named(&["mp4", "mov", "m4a", "3gp", "heic", "avif", "cr3"])
    .reassembled(Reassembly::SampleTables);

/// The boxes that may follow once a file has its index and its samples.
const TRAILING_BOXES: [&[u8]; 16] = [
    b"free", b"skip", b"wide", b"uuid", b"udta", b"meta", b"moof", b"mfra", b"sidx", b"styp",
    b"ssix", b"prft", b"emsg", b"sefd", b"mpvd", b"mdat",
];
/// Bounds the memory. An index of this size describes about a day of video.
const MAX_INDEX_LEN: u64 = 64 << 20;
/// A box's header has a length and a type, and perhaps a length of 8 bytes.
pub const LONGEST_HEADER: usize = 16;
const NO_BOX: &str = "no box starts where one should";

/// The start of a box.
#[derive(Clone, Copy)]
pub struct BoxHeader {
    pub kind: [u8; 4],
    pub header_len: u64,
    /// With the header. `None` if the box runs to the end of the file.
    pub len: Option<u64>,
}

impl BoxHeader {
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let kind = *bytes.get(4..)?.first_chunk()?;
        let (header_len, len) = match big_endian(&bytes[..4]) {
            0 => (8, None),
            1 => (16, Some(big_endian(bytes.get(8..16)?))),
            len => (8, Some(len)),
        };
        len.is_none_or(|len| len >= header_len).then_some(Self {
            kind,
            header_len,
            len,
        })
    }

    /// As [`BoxHeader::of`], for a box at the top level, whose type is always text.
    pub fn at_top_level(bytes: &[u8]) -> Option<Self> {
        Self::of(bytes).filter(|header| is_four_cc(&header.kind))
    }

    pub fn is_index(self) -> bool {
        matches!(&self.kind, b"moov" | b"meta")
    }

    /// Reads the index in this box, which starts at the position.
    pub fn read_index(self, cursor: &mut Cursor) -> Walk<Index> {
        const INVALID: Stop = Stop::Invalid("its index is not valid");
        let len = self
            .len
            .filter(|&len| len <= MAX_INDEX_LEN)
            .ok_or(INVALID)?;
        let body = cursor.read(cursor.position() + self.header_len, len - self.header_len)?;
        let mut index = Index::within_budget(cursor.budget);
        let read = match &self.kind {
            b"moov" => movie::read(&body, &mut index, &mut cursor.notes.label),
            _ => items::read(&body, &mut index),
        };
        // The work is done, so an index that was cut short by the budget must use all of it.
        cursor.pay(index.cost().min(cursor.budget))?;
        cursor.pay(1)?;
        index.samples.sort_by_key(|sample| sample.span.start);
        read.map(|()| index).ok_or(INVALID)
    }
}

/// The boxes of a file that have been passed.
#[derive(Default)]
struct Outline {
    index: Option<Index>,
    has_data: bool,
    /// Whether the last box was `moof`, the index of the `mdat` that follows it.
    awaits_fragment: bool,
}

impl Outline {
    fn is_whole(&self) -> bool {
        let has_all_data = |index: &Index| self.has_data || index.is_self_contained;
        self.index.as_ref().is_some_and(has_all_data) && !self.awaits_fragment
    }
}

/// Starts at the position, since a movie may be appended to a picture.
pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let base = cursor.position();
    if base == 0 {
        cursor.notes.extension = Some(extension_of(&cursor.look_ahead(64)?));
    }
    cursor.doubt(super::NO_CHECKSUM);
    let mut outline = Outline::default();
    let ended = walk_boxes(cursor, base, &mut outline);
    let end = cursor.position();
    if let Some(index) = outline.index.filter(|_| ended != Err(Stop::OutOfBudget)) {
        check_samples(cursor, &index, Span::between(base, end))?;
        if let Some(exif) = index.exif.filter(|exif| exif.end() <= end - base) {
            let bytes = cursor.read(base + exif.start, exif.len.min(64 << 10))?;
            items::read_exif(&mut cursor.notes.label, &bytes);
        }
        cursor.seek(end)?;
        ended?;
        require(
            index.data.end() <= end - base,
            "its index points past its end",
        )?;
    }
    ended
}

fn walk_boxes(cursor: &mut Cursor, base: u64, outline: &mut Outline) -> Walk<()> {
    loop {
        let start = cursor.position();
        let ahead = cursor.look_ahead(LONGEST_HEADER as u16)?;
        let header = BoxHeader::at_top_level(&ahead);
        if outline.is_whole() && !header.is_some_and(|next| may_trail(cursor, next)) {
            return Ok(());
        }
        if ahead.len() < 8 {
            return Err(Stop::OutOfBytes);
        }
        let header = header.filter(|header| start == base || &header.kind != b"ftyp");
        let header = header.ok_or(Stop::Invalid(NO_BOX))?;
        let end = match (header.len, &outline.index) {
            (Some(len), _) => start.saturating_add(len),
            (None, Some(index)) if &header.kind == b"mdat" => {
                base.saturating_add(index.data.end()).max(start + 8)
            }
            (None, _) => return Err(Stop::Invalid("its recording was never finished")),
        };
        // A file without `ftyp` could be a piece of another, until both its halves are found.
        cursor.notes.is_genuine |= &header.kind == b"ftyp" && end - start < 512;
        if &header.kind == b"mdat" {
            outline.has_data = true;
        } else {
            cursor.note_parts_in(Span::between(start, end));
        }
        outline.awaits_fragment = &header.kind == b"moof";
        if header.is_index() && outline.index.is_none() {
            outline.index = Some(header.read_index(cursor)?);
        }
        if outline.is_whole() {
            cursor.notes.is_genuine = true;
            cursor.note_valid_so_far();
        }
        cursor.seek(end)?;
    }
}

/// Whether this box, at the position, belongs to a file that could also end here.
fn may_trail(cursor: &Cursor, header: BoxHeader) -> bool {
    // Some cameras start the next recording with its samples.
    let may_start_file = matches!(&header.kind, b"mdat" | b"wide");
    TRAILING_BOXES.contains(&&header.kind[..])
        && header.len.is_some()
        && !(may_start_file && cursor.is_block_start(cursor.position()))
}

/// Looks at the start of each sample in `file` that has a known form.
///
/// If some are wrong and the last is right, the file was overwritten in its middle. If the last is
/// wrong, the file goes on elsewhere.
fn check_samples(cursor: &mut Cursor, index: &Index, file: Span) -> Walk<()> {
    const WRONG: &str = "a sample is not where its index says";
    for &start in index.chunk_starts.iter().filter(|&&start| start < file.len) {
        cursor.note_part_at(file.start + start);
    }
    let mut first_wrong = None;
    let mut ends_wrong = false;
    let mut last_right = 0;
    for sample in index.anchors().take_while(|it| it.span.end() <= file.len) {
        cursor.note_part_at(file.start + sample.span.start);
        let mut next = Some(sample.first_check());
        while let Some(check) = next {
            cursor.seek(file.start + check.position)?;
            let passed = check.apply(&cursor.look_ahead(Check::LEN as u16)?);
            ends_wrong = passed.is_none();
            if ends_wrong {
                first_wrong.get_or_insert(cursor.position());
            } else if first_wrong.is_none() {
                last_right = cursor.position();
            }
            next = passed.and_then(|passed| passed.next);
        }
    }
    // The first sample shares a block with its box's header. If that is wrong too, the samples are
    // in another form than their codec's usual one.
    if last_right == 0 {
        return Ok(());
    }
    let Some(first_wrong) = first_wrong else {
        cursor.notes.valid_len = cursor.notes.valid_len.max(Some(last_right));
        return Ok(());
    };
    cursor.notes.valid_len = Some(last_right);
    cursor.seek(first_wrong)?;
    require(!ends_wrong, WRONG)?;
    cursor.damage(WRONG)
}

/// By the brands in `ftyp`. QuickTime had no such box at first.
fn extension_of(start: &[u8]) -> &'static str {
    let Some((b"ftyp", body)) = children(start).next() else {
        return if start.get(4..8) == Some(b"ftyp") {
            "mp4"
        } else {
            "mov"
        };
    };
    let (brands, _) = body.as_chunks::<4>();
    match brands.first().unwrap_or(b"isom") {
        b"qt  " => "mov",
        b"M4A " | b"M4B " => "m4a",
        [b'3', b'g', ..] => "3gp",
        b"crx " => "cr3",
        _ if brands.contains(b"avif") || brands.contains(b"avis") => "avif",
        [b'h', b'e', ..] | b"mif1" | b"msf1" => "heic",
        _ => "mp4",
    }
}

/// The type and the body of each box in `bytes`, up to the first that does not fit.
fn children(mut bytes: &[u8]) -> impl Iterator<Item = (&[u8; 4], &[u8])> {
    std::iter::from_fn(move || {
        let header = BoxHeader::of(bytes)?;
        let whole = bytes.split_off(..usize::try_from(header.len?).ok()?)?;
        Some((
            whole[4..].first_chunk()?,
            &whole[header.header_len as usize..],
        ))
    })
}

/// The body of the box at the end of this path of types.
fn descend<'a>(bytes: &'a [u8], path: &[&[u8; 4]]) -> Option<&'a [u8]> {
    path.iter().try_fold(bytes, |parent, wanted| {
        let (_, body) = children(parent).find(|(kind, _)| kind == wanted)?;
        Some(body)
    })
}

/// Takes a number of `len` bytes from the front of `bytes`.
fn take(bytes: &mut &[u8], len: usize) -> Option<u64> {
    bytes.split_off(..len).map(big_endian)
}

/// Gives `label` a date such as `2024-05-01T12:30:00+0200`.
fn read_iso_date(label: &mut Label, text: &[u8]) {
    label.set_date_text(text);
    if let Some(&[sign, hour_1, hour_2, .., minute_1, minute_2]) = text.get(19..) {
        label.set_offset_text(&[sign, hour_1, hour_2, b':', minute_1, minute_2]);
    }
}
