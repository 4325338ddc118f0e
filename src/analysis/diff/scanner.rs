//! Finds the bytes that differ between two images, without reading what is sparse in both.

use super::{NEW, OLD};
use crate::base::{Progress, Result, Runs, Span};
use crate::image::{Gap, GapCause, Image};

/// How many bytes of each image are read at once.
const CHUNK: u64 = 256 << 10;
/// Equal bytes are passed over this many at a time.
const STRIDE: usize = 256;

/// Compares two images, a chunk at a time. Bytes that an image lacks or cannot give count as zeros.
pub struct Scanner<'a> {
    images: [&'a Image; 2],
    progress: &'a Progress,
    /// The range of the images that `bytes` holds.
    loaded: Span,
    bytes: [Vec<u8>; 2],
    /// The unreadable ranges that reading has met.
    gaps: [Vec<Gap>; 2],
}

/// How a range differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tally {
    /// From the first byte that differs to the last.
    pub span: Span,
    pub count: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(a: &'a Image, b: &'a Image, progress: &'a Progress) -> Self {
        Self {
            images: [a, b],
            progress,
            loaded: Span::default(),
            bytes: Default::default(),
            gaps: Default::default(),
        }
    }

    /// For each image, the bytes that are known to be unreadable or were found to be.
    pub fn unreadable(&self) -> [Runs; 2] {
        [OLD, NEW].map(|side| {
            let gaps = self.images[side]
                .known_gaps()
                .into_iter()
                .chain(self.gaps[side].iter().copied());
            gaps.map(|gap| gap.span.start..gap.span.end()).collect()
        })
    }

    /// The first byte of `span` that differs.
    pub fn first_in(&mut self, mut span: Span) -> Result<Option<u64>> {
        while let Some(part) = self.load(span)? {
            let [old, new] = self.loaded_bytes(part);
            let mut strides = old.chunks(STRIDE).zip(new.chunks(STRIDE));
            if let Some(stride) = strides.position(|(old, new)| old != new) {
                let first = (stride * STRIDE..old.len()).find(|&index| old[index] != new[index]);
                return Ok(first.map(|index| part.start + index as u64));
            }
            span = Span::between(part.end(), span.end());
        }
        Ok(None)
    }

    /// Counts the bytes of `span` that differ. `None` if there are none.
    pub fn tally(&mut self, mut span: Span) -> Result<Option<Tally>> {
        let Some(first) = self.first_in(span)? else {
            return Ok(None);
        };
        let mut end = first;
        let mut count = 0;
        span = Span::between(first, span.end());
        while let Some(part) = self.load(span)? {
            let [old, new] = self.loaded_bytes(part);
            let strides = old.chunks(STRIDE).zip(new.chunks(STRIDE));
            for (index, (old, new)) in strides.enumerate() {
                if old == new {
                    continue;
                }
                let mut pairs = old.iter().zip(new);
                count += pairs.clone().filter(|(old, new)| old != new).count() as u64;
                if let Some(last) = pairs.rposition(|(old, new)| old != new) {
                    end = part.start + (index * STRIDE + last + 1) as u64;
                }
            }
            span = Span::between(part.end(), span.end());
        }
        let span = Span::between(first, end);
        Ok(Some(Tally { span, count }))
    }

    /// Loads the first part of `span` that is not sparse in both images, and returns it.
    fn load(&mut self, span: Span) -> Result<Option<Span>> {
        if span.is_empty() || self.loaded.contains(span.start) {
            return Ok(self.loaded.intersection(span));
        }
        let start = self.next_data(span.start).min(span.end());
        let rest = Span::between(start, span.end());
        self.loaded = Span::new(start, rest.len.min(CHUNK));
        for side in [OLD, NEW] {
            let bytes = &mut self.bytes[side];
            bytes.resize(self.loaded.len as usize, 0);
            for gap in self.images[side].read_at(start, bytes) {
                if gap.cause != GapCause::PastEnd {
                    self.gaps[side].push(gap);
                }
            }
        }
        let skipped = start - span.start;
        self.progress.advance(skipped + self.loaded.len)?;
        Ok(self.loaded.intersection(rest))
    }

    /// The first offset from `offset` at which either image has data, or `u64::MAX`.
    fn next_data(&self, offset: u64) -> u64 {
        let mut nearest = u64::MAX;
        for image in self.images {
            let next = image.next_data(offset);
            if next < image.len() {
                nearest = nearest.min(next);
            }
        }
        nearest
    }

    /// `part` must be what [`Scanner::load`] last returned.
    fn loaded_bytes(&self, part: Span) -> [&[u8]; 2] {
        [OLD, NEW].map(|side| &self.bytes[side][part.within(self.loaded.start)])
    }
}
