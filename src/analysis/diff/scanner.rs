//! Finds the bytes that differ between two images, without reading what is sparse in both.

use crate::base::{Progress, Result, Runs, Span};
use crate::image::{Gap, GapCause, Image};

const CHUNK: u64 = 256 << 10;
/// Equal bytes are passed over this many at a time.
const STRIDE: usize = 256;

/// Bytes that an image lacks or cannot give count as zeros.
pub struct Scanner<'a> {
    images: [&'a Image; 2],
    progress: &'a Progress,
    loaded: Span,
    bytes: [Vec<u8>; 2],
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
        [0, 1].map(|side| {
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
            let [a, b] = self
                .bytes
                .each_ref()
                .map(|bytes| &bytes[part.within(self.loaded.start)]);
            if let Some(stride) = a
                .chunks(STRIDE)
                .zip(b.chunks(STRIDE))
                .position(|(a, b)| a != b)
            {
                let first = (stride * STRIDE..a.len()).find(|&index| a[index] != b[index]);
                return Ok(first.map(|index| part.start + index as u64));
            }
            span = Span::between(part.end(), span.end());
        }
        Ok(None)
    }

    pub fn tally(&mut self, mut span: Span) -> Result<Option<Tally>> {
        let Some(first) = self.first_in(span)? else {
            return Ok(None);
        };
        let (mut end, mut count) = (first, 0);
        span = Span::between(first, span.end());
        while let Some(part) = self.load(span)? {
            let [a, b] = self
                .bytes
                .each_ref()
                .map(|bytes| &bytes[part.within(self.loaded.start)]);
            for ((a, b), start) in a
                .chunks(STRIDE)
                .zip(b.chunks(STRIDE))
                .zip((part.start..).step_by(STRIDE))
            {
                if a != b {
                    count += a.iter().zip(b).filter(|(a, b)| a != b).count() as u64;
                    end = start
                        + a.iter()
                            .zip(b)
                            .rposition(|(a, b)| a != b)
                            .map_or(0, |last| last as u64 + 1);
                }
            }
            span = Span::between(part.end(), span.end());
        }
        Ok(Some(Tally {
            span: Span::between(first, end),
            count,
        }))
    }

    /// Loads the first part of `span` that is not sparse in both images, and gives it.
    fn load(&mut self, mut span: Span) -> Result<Option<Span>> {
        if !span.is_empty() && !self.loaded.contains(span.start) {
            let next_data = |image: &&Image| {
                Some(image.next_data(span.start)).filter(|&next| next < image.len())
            };
            let start = self
                .images
                .iter()
                .filter_map(next_data)
                .min()
                .unwrap_or(u64::MAX)
                .min(span.end());
            let passed = start - span.start;
            span = Span::between(start, span.end());
            self.loaded = Span::new(start, span.len.min(CHUNK));
            for ((image, bytes), gaps) in
                self.images.iter().zip(&mut self.bytes).zip(&mut self.gaps)
            {
                bytes.resize(self.loaded.len as usize, 0);
                gaps.extend(
                    image
                        .read_at(start, bytes)
                        .into_iter()
                        .filter(|gap| gap.cause != GapCause::PastEnd),
                );
            }
            self.progress.advance(passed + self.loaded.len)?;
        }
        Ok(self.loaded.intersection(span))
    }
}
