//! Finds the matches that start in one window of a stretch.
//!
//! Each read takes in the window, enough after it for the longest match that starts inside it, and
//! some context on both sides for snippets. So a match on the border of two windows is found once,
//! and whole.

use super::pattern::LONGEST_MATCH;
use super::stretch::Stretch;
use super::{Encoding, Pattern};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Content, ContentReader};
use std::ops::Range;
use std::sync::Arc;

/// Matches that start in this many bytes are found with one read.
const WINDOW_LEN: u64 = 256 << 10;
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
    pub text: String,
    pub snippet: String,
}

/// A part of a stretch, with all that is needed to search it on another thread.
pub struct Window {
    /// The positions in the stretch at which its matches start.
    pub positions: Range<u64>,
    /// The position in the stretch of the first byte that is read.
    origin: u64,
    /// A file that has the bytes to read, and where they are in it.
    content: Arc<Content>,
    part: Span,
}

/// What a search of a window has found.
pub struct Found {
    /// They do not overlap, and none has a byte that could not be read.
    pub matches: Vec<Match>,
    /// The position at which to go on. It lies inside the window if the search stopped early, and
    /// past it if the last match runs on.
    pub next: u64,
}

impl Window {
    pub fn of(stretch: &Stretch, start: u64) -> Self {
        let origin = start.saturating_sub(CONTEXT as u64);
        let end = stretch.len().min(start.saturating_add(WINDOW_LEN));
        let len = end - origin + (LONGEST_MATCH + CONTEXT) as u64;
        let (content, part) = stretch.part(Span::new(origin, len));
        Self {
            positions: start..end,
            origin,
            content,
            part,
        }
    }

    /// How many extents it keeps in memory.
    pub fn extent_count(&self) -> usize {
        self.content.extents.len()
    }

    /// Finds up to `most` matches that start at the position `from` or later.
    pub fn search(
        &self,
        (image, pattern): (&Image, &Pattern),
        from: u64,
        most: usize,
        buffer: &mut Vec<u8>,
    ) -> Found {
        let wanted = self.part.len as usize;
        if buffer.len() < wanted {
            buffer.resize(wanted, 0);
        }
        let mut reader = ContentReader::new(image, &self.content);
        let len = reader.read_at(self.part.start, &mut buffer[..wanted]);
        let bytes = &buffer[..len];
        let mut from = (from - self.origin) as usize;
        let end = (self.positions.end - self.origin) as usize;
        let mut matches = Vec::new();
        while from < end.min(len)
            && let Some((found, encoding)) = pattern.find(bytes, from, self.origin)
            && found.start < end
        {
            if matches.len() == most {
                let next = self.origin + from as u64;
                return Found { matches, next };
            }
            from = found.end.max(found.start + 1);
            let in_content = Span::new(self.part.start + found.start as u64, found.len() as u64);
            let mut losses = reader.losses().iter();
            if losses.any(|loss| loss.span.intersection(in_content).is_some()) {
                continue;
            }
            let Some(offset) = self.content.offset_at(in_content.start) else {
                continue;
            };
            matches.push(Match {
                offset,
                span: Span::new(self.origin + found.start as u64, in_content.len),
                encoding,
                text: shown(&bytes[found.clone()], encoding),
                snippet: snippet(bytes, found, encoding),
            });
        }
        let next = self.origin + from.max(end) as u64;
        Found { matches, next }
    }
}

/// The match, or its start if it is long.
fn shown(matched: &[u8], encoding: Encoding) -> String {
    match matched.split_at_checked(LONGEST_SHOWN_MATCH) {
        Some((start, [_, ..])) => encoding.show(start) + "…",
        _ => encoding.show(matched),
    }
}

/// The match with what is around it, as far as that has no control characters.
fn snippet(bytes: &[u8], found: Range<usize>, encoding: Encoding) -> String {
    if found.len() > LONGEST_SHOWN_MATCH {
        return shown(&bytes[found], encoding);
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
