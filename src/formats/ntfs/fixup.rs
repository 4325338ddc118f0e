//! Fix-ups, which show whether all sectors of an MFT record or an index block were written
//! together.
//!
//! Before such a structure is written, the last two bytes of every 512 are moved to an array in its
//! header, and a number takes their place that is new for each write. A sector with another number
//! is from another write, and the structure is *torn*. See "NTFS Documentation", concept "Fixup".

use super::fields::{TORN_MAGIC, protected};
use crate::base::Span;
use crate::model::Content;
use std::ops::Range;

/// The distance between fix-ups, whatever the size of a sector.
pub const STRIDE: usize = 512;
pub const FIXUP_LEN: usize = 2;

/// Where the update sequence number is in a structure of `len` bytes, if its header is possible.
/// The moved bytes follow it.
pub fn array_offset(header: &[u8], len: usize) -> Option<usize> {
    let offset = protected::FIXUP_OFFSET.get(header) as usize;
    let count = protected::FIXUP_COUNT.get(header) as usize;
    let fits = offset >= protected::LSN.end() && offset + count * FIXUP_LEN <= STRIDE - FIXUP_LEN;
    (count == len / STRIDE + 1 && offset.is_multiple_of(2) && fits).then_some(offset)
}

/// For each sector of a structure of `len` bytes, where it ends and where those two bytes are kept.
pub fn moved_bytes(header: &[u8], len: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
    let array = array_offset(header, len);
    (1..=len / STRIDE)
        .filter_map(move |sector| Some((sector * STRIDE - FIXUP_LEN, array? + sector * FIXUP_LEN)))
}

/// Puts the moved bytes back. A torn structure gets [`TORN_MAGIC`], as it does in Windows.
pub fn apply(bytes: &mut [u8]) {
    let Some(array) = array_offset(bytes, bytes.len()) else {
        return protected::MAGIC.put_bytes(bytes, TORN_MAGIC);
    };
    for (end, kept) in moved_bytes(bytes, bytes.len()) {
        if bytes[end..][..FIXUP_LEN] != bytes[array..][..FIXUP_LEN] {
            protected::MAGIC.put_bytes(bytes, TORN_MAGIC);
        }
        bytes.copy_within(kept..kept + FIXUP_LEN, end);
    }
}

/// Whether a structure that [`apply`] has been given is torn.
pub fn is_torn(bytes: &[u8]) -> bool {
    bytes.starts_with(TORN_MAGIC)
}

/// Where a structure lies in the volume. Clusters may be smaller than it, so it may be in pieces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub first: Span,
    rest: Vec<Span>,
}

impl Place {
    pub fn whole(span: Span) -> Self {
        Self {
            first: span,
            rest: Vec::new(),
        }
    }

    /// That of `span` of a file, if all of it is stored.
    pub fn within(content: &Content, span: Span) -> Option<Self> {
        let mut sources = content.extents_in(span).map(|extent| extent.source());
        let place = Self {
            first: sources.next()??,
            rest: sources.collect::<Option<_>>()?,
        };
        (place.len() as u64 == span.len).then_some(place)
    }

    pub fn pieces(&self) -> impl Iterator<Item = Span> + '_ {
        std::iter::once(self.first).chain(self.rest.iter().copied())
    }

    pub fn len(&self) -> usize {
        self.pieces().map(|piece| piece.len as usize).sum()
    }

    /// The offset in the volume of the structure's byte at `position`.
    pub fn offset_of(&self, position: usize) -> u64 {
        let mut rest = position as u64;
        for piece in self.pieces() {
            if rest < piece.len {
                return piece.start + rest;
            }
            rest -= piece.len;
        }
        self.first.start
    }

    /// Where the bytes in `range` of the structure really are, in order: those at the end of a
    /// sector are in the array. `header` is the start of the structure.
    pub fn spans_of(&self, header: &[u8], range: Range<usize>) -> Vec<Span> {
        let array = array_offset(header, self.len());
        let mut spans = Vec::new();
        let mut position = range.start;
        while position < range.end {
            let sector = position / STRIDE + 1;
            let sector_end = sector * STRIDE;
            let moved = sector_end - FIXUP_LEN;
            let (stored_at, end) = match array {
                Some(array) if position >= moved => {
                    (array + sector * FIXUP_LEN + position - moved, sector_end)
                }
                Some(_) => (position, moved),
                None => (position, sector_end),
            };
            let end = end.min(range.end);
            spans.push(Span::new(
                self.offset_of(stored_at),
                (end - position) as u64,
            ));
            position = end;
        }
        spans
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored_record() -> Vec<u8> {
        let mut bytes = vec![0; 1024];
        bytes[..8].copy_from_slice(b"FILE\x30\0\x03\0");
        bytes[0x30..0x36].copy_from_slice(b"\x07\0abcd");
        bytes[510] = 7;
        bytes[1022] = 7;
        bytes
    }

    #[test]
    fn moved_bytes_go_back_and_a_stale_sector_shows() {
        let mut bytes = stored_record();
        apply(&mut bytes);
        assert_eq!([&bytes[510..512], &bytes[1022..]], [b"ab", b"cd"]);
        assert!(!is_torn(&bytes));

        let mut torn = stored_record();
        torn[1022] = 6;
        apply(&mut torn);
        assert!(is_torn(&torn));
    }

    #[test]
    fn a_range_is_found_across_the_array_and_the_pieces() {
        let content = Content::of_spans([Span::new(4096, 512), Span::new(0, 512)]);
        let place = Place::within(&content, Span::new(0, 1024)).unwrap();
        let expected = [
            Span::new(4605, 1),
            Span::new(4096 + 0x32, 2),
            Span::new(0, 3),
        ];
        assert_eq!(place.spans_of(&stored_record(), 509..515), expected);
    }
}
