//! The entries and gaps in one directory block. See "Block Directories" and "Leaf Directories".
//!
//! Each starts at a multiple of 8 bytes, and ends with a tag that repeats its own offset. So after
//! damage the next sound one can be found again.

use super::Entry;
use crate::formats::xfs::disk::Metadata;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::structure::Structure;
use std::ops::Range;

pub const ALIGNMENT: usize = 8;
/// How many gaps the header of a block of entries or attributes names.
pub const BEST_GAPS: usize = 3;

/// A part of a directory block.
pub enum Slot<'a> {
    Entry(Entry<'a>),
    Gap(Range<usize>),
    Malformed(Range<usize>),
}

pub fn header_len(geometry: &XfsGeometry) -> usize {
    geometry.by_version(16, 64)
}

/// Where the rest of the header starts, after the magic number and any stamp.
pub fn stamp_end(geometry: &XfsGeometry) -> usize {
    geometry.by_version(directory_block::MAGIC.end(), directory_stamp::OWNER.end())
}

/// Where the hashes are in the only block of a directory. They are followed by its tail.
///
/// The range is empty, at the block's end, for any other block and for an impossible count.
pub fn hashes_range(geometry: &XfsGeometry, block: &Metadata) -> Range<usize> {
    let len = block.bytes.len();
    let tail = len - block_tail::STALE.end();
    let count = block_tail::COUNT.shifted(tail).get(&block.bytes) as usize;
    let hashes_len = count.saturating_mul(hash_entry::ADDRESS.end());
    if block.kind == Structure::WholeDirectory && hashes_len <= tail - header_len(geometry) {
        tail - hashes_len..tail
    } else {
        len..len
    }
}

/// Every part of the block's room for entries, in order.
pub fn slots<'a>(geometry: &XfsGeometry, block: &'a Metadata) -> impl Iterator<Item = Slot<'a>> {
    let bytes = &block.bytes[..hashes_range(geometry, block).start];
    let has_types = geometry.has_entry_types;
    let mut next = header_len(geometry);
    std::iter::from_fn(move || {
        let start = next;
        if start >= bytes.len() {
            return None;
        }
        let slot = sound_slot_at(bytes, start, has_types).unwrap_or_else(|| {
            let mut later = (start..bytes.len()).step_by(ALIGNMENT).skip(1);
            let sound = later.find(|&at| sound_slot_at(bytes, at, has_types).is_some());
            Slot::Malformed(start..sound.unwrap_or(bytes.len()))
        });
        next = match &slot {
            Slot::Entry(Entry { range, .. }) | Slot::Gap(range) | Slot::Malformed(range) => {
                range.end
            }
        };
        Some(slot)
    })
}

fn sound_slot_at(bytes: &[u8], start: usize, has_types: bool) -> Option<Slot<'_>> {
    if gap::FREETAG.shifted(start).get(bytes) != FREE_TAG {
        let entry = entry_at(bytes, start, has_types)?;
        return (tag_before(bytes, entry.range.end) == start).then_some(Slot::Entry(entry));
    }
    let len = gap::LENGTH.shifted(start).get(bytes) as usize;
    let is_sound =
        len > 0 && len.is_multiple_of(ALIGNMENT) && tag_before(bytes, start + len) == start;
    is_sound.then_some(Slot::Gap(start..start + len))
}

/// The tag of the entry or the gap that ends at `end`. It is 0 past the end of `bytes`.
pub fn tag_before(bytes: &[u8], end: usize) -> usize {
    varying::TAG.at(end - varying::TAG.width).get(bytes) as usize
}

/// Reads the bytes at `start` as an entry, if they have room for one with a name.
pub fn entry_at(bytes: &[u8], start: usize, has_types: bool) -> Option<Entry<'_>> {
    let rest = bytes.get(start..)?;
    let name_end = entry::NAMELEN.end() + entry::NAMELEN.get(rest) as usize;
    let len = (name_end + usize::from(has_types) + varying::TAG.width).next_multiple_of(ALIGNMENT);
    let name = &rest.get(..len)?[entry::NAMELEN.end()..name_end];
    (!name.is_empty()).then(|| Entry {
        range: start..start + len,
        name,
        inode: entry::INUMBER.get(rest),
        file_type: if has_types { rest[name_end] } else { 0 },
    })
}
