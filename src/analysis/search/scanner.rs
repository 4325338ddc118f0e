//! Searches one unbroken stretch of bytes, a window at a time.
//!
//! Each read takes in the window, enough after it for the longest match that starts inside it, and
//! some context on both sides for snippets. So a match on the border of two windows is found once,
//! and whole. Sparse ranges of the image are skipped, unless the pattern can match zeros.

use super::pattern::LONGEST_MATCH;
use super::stretch::Stretch;
use super::{Encoding, Halt, Pattern, Searched};
use crate::base::{Progress, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader};
use std::ops::Range;

/// Matches that start in this many bytes are found with one read.
const WINDOW: usize = 256 << 10;
/// Reading this many bytes costs no more than asking whether they are sparse.
const CHEAP_READ: u64 = 2048;
/// How many bytes a snippet may show on either side of a match. Even, so that UTF-16 stays in step.
const CONTEXT: usize = 24;
/// How many bytes of a match a snippet shows. Even too.
const LONGEST_SHOWN_MATCH: usize = 80;

/// A match in a stretch, before anything is known about its owner.
pub struct Match {
    /// Where its first byte is in the volume.
    pub offset: u64,
    /// Its bytes in the stretch.
    pub span: Span,
    pub encoding: Encoding,
    pub snippet: String,
}

/// Looks for one pattern in one image, with a buffer that serves every stretch.
pub struct MatchScanner<'a> {
    image: &'a Image,
    pattern: &'a Pattern,
    progress: &'a Progress,
    ignores_zeros: bool,
    buffer: Vec<u8>,
}

impl<'a> MatchScanner<'a> {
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
            let sparse = stretch.sparse_len_at(position, CHEAP_READ, |at| self.next_data(at));
            if position + sparse == stretch.len() {
                self.progress.advance(sparse)?;
                return Ok(());
            }
            // A match may start with zeros, so the last of a sparse range are searched.
            let start = position + sparse.saturating_sub(LONGEST_MATCH as u64);
            let next = self.scan_window(stretch, start, &mut visit)?;
            self.progress.advance(next - position)?;
            position = next;
        }
        Ok(())
    }

    /// Visits the matches that begin in the window at `start`, and returns where to go on.
    fn scan_window(
        &mut self,
        stretch: &Stretch,
        start: u64,
        visit: &mut impl FnMut(Match) -> Searched,
    ) -> Result<u64, Halt> {
        // The position in the stretch of the buffer's first byte.
        let origin = start.saturating_sub(CONTEXT as u64);
        let (window, part) = stretch.part(Span::new(origin, self.buffer.len() as u64));
        let mut reader = ContentReader::new(self.image, &window);
        let len = reader.read_at(part.start, &mut self.buffer[..part.len as usize]);
        let bytes = &self.buffer[..len];
        let mut from = (start - origin) as usize;
        let end = (from + WINDOW).min(len);
        while from < end
            && let Some((found, encoding)) = self.pattern.find(bytes, from, origin)
            && found.start < end
        {
            from = found.end.max(found.start + 1);
            let span = Span::new(found.start as u64, found.len() as u64);
            let in_window = Span::new(part.start + span.start, span.len);
            let mut losses = reader.losses().iter();
            if losses.any(|loss| loss.span.intersection(in_window).is_some()) {
                continue;
            }
            let Some(offset) = window.offset_at(in_window.start) else {
                continue;
            };
            visit(Match {
                offset,
                span: Span::new(origin + span.start, span.len),
                encoding,
                snippet: snippet(bytes, found, encoding),
            })?;
        }
        Ok(origin + from.max(end) as u64)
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
fn snippet(bytes: &[u8], found: Range<usize>, encoding: Encoding) -> String {
    if found.len() > LONGEST_SHOWN_MATCH {
        return encoding.show(&bytes[found.start..][..LONGEST_SHOWN_MATCH]) + "…";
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
