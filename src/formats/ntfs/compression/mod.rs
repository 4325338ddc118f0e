//! The two ways in which NTFS files are compressed.
//!
//! The filesystem's own compression works on units of 16 clusters. A unit that shrinks takes fewer
//! clusters, and a hole fills the rest of it; one with no hole is stored as it is. See "NTFS
//! Documentation", concept "Compression". Files that Windows has *compacted* are the job of `wof`.

mod huffman;
mod lznt1;
mod lzx;
#[cfg(test)]
mod tests;
pub mod wof;
mod xpress;

use super::attribute::Attribute;
use super::fields::{attribute_flag, non_resident};
use crate::base::Span;
use crate::model::{Codec, Content, Encoding, Geometry, Stored, Unit};

/// Windows writes units of 8 to 64 KiB. The bound only keeps a unit small enough to allocate.
const LONGEST_UNIT: u64 = 1 << 20;

const LZNT1: Codec = Codec {
    name: "LZNT1",
    decode: lznt1::decode,
};

/// The bytes in a compression unit of a non-resident value, if it is compressed.
pub fn unit_len(first: Attribute, geometry: &Geometry) -> Option<u64> {
    let shift = first.get(non_resident::COMPRESSION_UNIT).min(32);
    let len = geometry.block_size << shift;
    let is_possible = shift > 0 && (lznt1::CHUNK_LEN as u64..=LONGEST_UNIT).contains(&len);
    (first.has_flag(attribute_flag::COMPRESSED) && is_possible).then_some(len)
}

/// Turns the clusters of a compressed value, in `content`, into its first `size` bytes.
pub fn decompress_units(content: &mut Content, unit_len: u64, size: u64) {
    let stored = content.take_extents();
    let end = stored.len().min(size);
    let mut units = Vec::new();
    while let Some(next) = stored
        .extents_in(Span::between(content.len(), u64::MAX))
        .next()
        && content.len() < end
    {
        let start = content.len();
        // The units that one extent covers whole are stored plainly, or are a hole.
        let plain_len = next.span.len / unit_len * unit_len;
        if plain_len > 0 {
            content.append(plain_len.min(end - start), next.stored);
            continue;
        }
        let unit = Span::new(start, unit_len);
        let wanted = Span::between(start, unit.end().min(end));
        match classify(&stored, unit) {
            UnitForm::Plain => {
                for extent in stored.extents_in(wanted) {
                    content.append(extent.span.len, extent.stored);
                }
            }
            UnitForm::Compressed(stored_len) => {
                let decoded_len = wanted.len.next_multiple_of(lznt1::CHUNK_LEN as u64);
                units.push(Unit {
                    decoded: Span::new(start, decoded_len),
                    stored: Span::new(start, stored_len),
                });
                content.append(wanted.len, Stored::Encoded);
            }
            UnitForm::Lost(why) => content.append(wanted.len, Stored::Lost(why)),
        }
    }
    if !units.is_empty() {
        content.encoding = Some(Box::new(Encoding {
            codec: &LZNT1,
            stored,
            units,
        }));
    }
}

enum UnitForm {
    Plain,
    /// In so many bytes from its start.
    Compressed(u64),
    Lost(&'static str),
}

fn classify(stored: &Content, unit: Span) -> UnitForm {
    let mut data_len = 0;
    let mut has_hole = false;
    for extent in stored.extents_in(unit) {
        match extent.stored {
            Stored::Lost(why) => return UnitForm::Lost(why),
            Stored::Hole => has_hole = true,
            _ if has_hole => return UnitForm::Lost("their compression unit has data after a hole"),
            _ => data_len += extent.span.len,
        }
    }
    if has_hole && data_len > 0 {
        UnitForm::Compressed(data_len)
    } else {
        UnitForm::Plain
    }
}

/// Repeats `len` bytes from `distance` before `position`, which may overlap the copy, and gives the
/// position after them. `None` if either end lies outside `output`.
fn copy_match(output: &mut [u8], position: usize, distance: usize, len: usize) -> Option<usize> {
    let from = position.checked_sub(distance).filter(|_| distance > 0)?;
    let end = position
        .checked_add(len)
        .filter(|&end| end <= output.len())?;
    if distance >= len {
        output.copy_within(from..from + len, position);
    } else {
        for index in position..end {
            output[index] = output[index - distance];
        }
    }
    Some(end)
}
