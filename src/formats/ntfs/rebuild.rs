//! Finds the pieces of an MFT whose own record is gone, in the table and in the mirror.
//!
//! Each record holds its number. Its offset, less that number of records, is where the table would
//! start if it were in one piece, so the records of one piece all give the same *origin*. Pieces
//! are taken longest first, after the one that the boot sector points to. A piece whose numbers are
//! taken belongs to another table: the mirror, an earlier volume, or an image inside a file.

use super::fields::{FILE_MAGIC, file_record};
use super::fixup::{Place, STRIDE};
use super::geometry::{NtfsGeometry, RECORD_SIZES};
use super::mft::Mft;
use super::record::MftRecord;
use crate::base::{RunTree, Span};
use crate::image::Image;
use crate::model::{Content, Role, Stored};
use std::cmp::Reverse;
use std::ops::Range;

/// Opening reads no more than this of other bytes than records. Carving finds the pieces beyond.
const MOST_SEARCHED: u64 = 2 << 30;
const READ_LEN: u64 = 1 << 20;
/// Up to this many records in a row may be wiped, and the piece still goes on.
const LONGEST_GAP: u64 = 64;
const MOST_PIECES: usize = 1 << 16;

/// The sound record with a number that starts `bytes`, which lie at `offset`.
pub fn numbered_record(bytes: &[u8], offset: u64) -> Option<MftRecord<'static>> {
    let size = file_record::RECORD_SIZE.get(bytes);
    if !bytes.starts_with(FILE_MAGIC) || !RECORD_SIZES.contains(&size) {
        return None;
    }
    let mut stored = bytes.get(..size as usize)?.to_vec();
    let record = MftRecord::fix_up(&mut stored, Place::whole(Span::new(offset, size)))?;
    (!record.is_torn() && record.own_number().is_some()).then(|| record.into_owned())
}

/// Visits the numbered records that start in `span`, in order.
pub fn records_in(image: &Image, span: Span, visit: &mut dyn FnMut(u64, MftRecord<'static>)) {
    let longest = RECORD_SIZES[RECORD_SIZES.len() - 1];
    let bytes = image.read_or_zeros(span.start, (span.len + longest) as usize);
    for position in (0..span.len).step_by(STRIDE) {
        if let Some(record) = numbered_record(&bytes[position as usize..], span.start + position)
            && let Some(number) = record.own_number()
        {
            visit(number, record);
        }
    }
}

/// The parts of `span` that are no holes of the image, in lengths that [`records_in`] can read.
pub fn parts_with_data(image: &Image, span: Span) -> impl Iterator<Item = Span> {
    let end = span.end().min(image.len());
    let part_from = move |offset: u64| {
        let data = image.next_data(offset);
        let start = data / STRIDE as u64 * STRIDE as u64;
        (data < end).then(|| Span::between(start, end.min(start + READ_LEN)))
    };
    std::iter::successors(part_from(span.start), move |last| part_from(last.end()))
}

/// Where a table in one piece would start, if it had this record here. It may lie before the
/// volume.
pub fn origin_of(number: u64, span: Span) -> i128 {
    i128::from(span.start) - i128::from(number) * i128::from(span.len)
}

struct Piece {
    origin: i128,
    numbers: Range<u64>,
}

/// The table, and whether all the volume was searched for it.
pub fn rebuild(image: &Image, geometry: NtfsGeometry) -> (Mft, bool) {
    let (mut pieces, is_search_whole) = find_pieces(image, geometry);
    let own_origin = i128::from(geometry.mft_start());
    if let Some(first) = pieces.iter_mut().find(|piece| piece.origin == own_origin) {
        first.numbers.start = 0;
    }
    pieces.sort_by_key(|piece| {
        (
            piece.origin != own_origin,
            Reverse(piece.numbers.end - piece.numbers.start),
        )
    });
    let mut taken = RunTree::default();
    let mut kept = Vec::new();
    for piece in pieces {
        let mut fresh = 0;
        taken.insert_and_visit_new(piece.numbers.clone(), |part| fresh += part.end - part.start);
        if fresh == piece.numbers.end - piece.numbers.start {
            kept.push(piece);
        }
    }
    kept.sort_by_key(|piece| piece.numbers.start);

    let size = geometry.record_size;
    let clusters = geometry.clusters();
    let mut content = Content::default();
    for Piece { origin, numbers } in kept {
        let position = numbers.start * size;
        content.append(
            position - content.len(),
            Stored::Lost("no record has these numbers"),
        );
        let span = Span::new(
            (origin + i128::from(position)) as u64,
            numbers.end * size - position,
        );
        content.append(span.len, Stored::Data(span.start));
        content.hold(clusters.blocks_under(span), Role::Data);
    }
    (Mft::new(image, geometry, content), is_search_whole)
}

/// Searches from the start of the MFT to the end of the volume, and then what lies before it.
fn find_pieces(image: &Image, geometry: NtfsGeometry) -> (Vec<Piece>, bool) {
    let start = geometry.mft_start();
    let areas = [Span::between(start, geometry.len), Span::new(0, start)];
    let most_records = geometry.len / geometry.record_size;
    let mut pieces: Vec<Piece> = Vec::new();
    let mut searched = 0;
    for part in areas
        .into_iter()
        .flat_map(|area| parts_with_data(image, area))
    {
        if searched > MOST_SEARCHED || pieces.len() > MOST_PIECES {
            return (pieces, false);
        }
        searched += part.len;
        records_in(image, part, &mut |number, record| {
            let span = record.place.first;
            // Formatters leave the number at 0 in the records that they only reserve.
            if span.len != geometry.record_size || number == 0 || number >= most_records {
                return;
            }
            searched = searched.saturating_sub(span.len);
            let origin = origin_of(number, span);
            match pieces.last_mut() {
                Some(last)
                    if last.origin == origin
                        && (last.numbers.end..last.numbers.end + LONGEST_GAP).contains(&number) =>
                {
                    last.numbers.end = number + 1;
                }
                _ => pieces.push(Piece {
                    origin,
                    numbers: number..number + 1,
                }),
            }
        });
    }
    (pieces, true)
}
