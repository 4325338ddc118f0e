//! Searches one unbroken stretch of bytes, a window at a time.

use super::pattern::LONGEST_MATCH;
use super::stretch::Stretch;
use super::{Encoding, Pattern, Searched};
use crate::base::{Progress, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader};

/// Matches that start in this many bytes are found with one read.
const WINDOW: usize = 256 << 10;
/// Reading this many bytes costs no more than asking whether they are sparse.
const FEW: u64 = 2048;
/// How many bytes a snippet may show on either side of a match. Even, so that UTF-16 stays in step.
const CONTEXT: usize = 24;
/// How many bytes of a match a snippet shows. Even too.
const SHOWN: usize = 80;

pub struct Match {
    /// In the volume.
    pub offset: u64,
    /// In the stretch.
    pub span: Span,
    pub encoding: Encoding,
    pub snippet: String,
}

pub struct Scanner<'a> {
    image: &'a Image,
    pattern: &'a Pattern,
    progress: &'a Progress,
    ignores_zeros: bool,
    buffer: Vec<u8>,
}

impl<'a> Scanner<'a> {
    pub fn new(image: &'a Image, pattern: &'a Pattern, progress: &'a Progress) -> Self {
        let buffer = vec![0; CONTEXT + WINDOW + LONGEST_MATCH + CONTEXT];
        Self {
            image,
            pattern,
            progress,
            ignores_zeros: pattern.ignores_zeros(),
            buffer,
        }
    }

    /// Visits the matches in order. They do not overlap, and none has a byte that could not be
    /// read.
    pub fn scan(
        &mut self,
        stretch: &Stretch,
        mut visit: impl FnMut(Match) -> Searched,
    ) -> Searched {
        let mut position = 0;
        while position < stretch.len() {
            let blank = stretch.blank_at(position, FEW, |offset| self.next_data(offset));
            if position + blank == stretch.len() {
                return Ok(self.progress.advance(blank)?);
            }
            // A match may start with zeros, so the last of a sparse range are searched.
            let start = position + blank.saturating_sub(LONGEST_MATCH as u64);
            let origin = start.saturating_sub(CONTEXT as u64);
            let window = stretch.part(Span::new(origin, self.buffer.len() as u64));
            let mut reader = ContentReader::new(self.image, &window);
            let len = reader.read_at(0, &mut self.buffer);
            let (bytes, mut from) = (&self.buffer[..len], (start - origin) as usize);
            let end = (from + WINDOW).min(len);
            while from < end
                && let Some((found, encoding)) = self
                    .pattern
                    .find(bytes, from, origin)
                    .filter(|(at, _)| at.start < end)
            {
                from = found.end.max(found.start + 1);
                let span = Span::new(found.start as u64, found.len() as u64);
                let is_read = reader
                    .losses()
                    .iter()
                    .all(|loss| loss.span.intersection(span).is_none());
                if let Some(first) = window
                    .extents_in(span)
                    .next()
                    .and_then(|first| first.source())
                    && is_read
                {
                    let span = Span::new(origin + span.start, span.len);
                    visit(Match {
                        offset: first.start,
                        span,
                        encoding,
                        snippet: snippet(bytes, found, encoding),
                    })?;
                }
            }
            let next = origin + from.max(end) as u64;
            self.progress.advance(next - position)?;
            position = next;
        }
        Ok(())
    }

    /// Whether no match can lie in these bytes, however they are divided, since they are all zeros.
    pub fn can_pass_over(&mut self, bytes: &Content) -> bool {
        let len = ContentReader::new(self.image, bytes).read_at(0, &mut self.buffer);
        self.ignores_zeros
            && len as u64 == bytes.len()
            && self.buffer[..len].iter().all(|&byte| byte == 0)
    }

    /// The first offset from `offset` at which a match may have a byte that is not zero.
    pub fn next_data(&self, offset: u64) -> u64 {
        if self.ignores_zeros {
            self.image.next_data(offset)
        } else {
            offset
        }
    }
}

/// The match with what is around it, as far as that has no control characters.
fn snippet(bytes: &[u8], found: std::ops::Range<usize>, encoding: Encoding) -> String {
    if found.len() > SHOWN {
        return encoding.show(&bytes[found.start..][..SHOWN]) + "…";
    }
    let width = if encoding == Encoding::Bytes { 1 } else { 2 };
    let is_text = |unit: &&[u8]| match (encoding, *unit) {
        (Encoding::Bytes, &[low])
        | (Encoding::Utf16Le, &[low, 0])
        | (Encoding::Utf16Be, &[0, low]) => !low.is_ascii_control(),
        _ => true,
    };
    let before = bytes[..found.start]
        .rchunks_exact(width)
        .take(CONTEXT / width)
        .take_while(is_text)
        .count();
    let after = bytes[found.end..]
        .chunks_exact(width)
        .take(CONTEXT / width)
        .take_while(is_text)
        .count();
    encoding.show(&bytes[found.start - before * width..found.end + after * width])
}
