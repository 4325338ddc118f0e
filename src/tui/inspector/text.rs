//! Pages through a file as text.
//!
//! Lines are found by byte position and never counted, so a file of any size costs one screenful.
//! A long line wraps, and a hole or a run of lost bytes is one line that says so.

use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Content, ContentReader, Stored};
use unicode_width::UnicodeWidthChar;

/// How far back the start of a line is looked for.
const LOOKBACK: u64 = 8192;
const TAB_WIDTH: usize = 4;
/// A character takes at most this many bytes for each column.
const BYTES_PER_COLUMN: usize = 4;

/// One line of the screen.
pub struct TextLine {
    /// Its position in the file.
    start: u64,
    /// Where the next line starts, which is always further on.
    end: u64,
    /// Inert: control characters are shown as `·`.
    pub text: String,
    /// Whether it stands for bytes that are lost or a hole, and is none of the file's own text.
    pub is_remark: bool,
}

impl TextLine {
    fn remark(text: &str, start: u64, end: u64) -> Self {
        Self {
            start,
            end: end.max(start + 1),
            text: format!("‹{text}›"),
            is_remark: true,
        }
    }
}

/// A file's contents, as lines of at most `width` columns.
pub struct TextPager<'a> {
    pub image: &'a Image,
    pub content: &'a Content,
    pub width: usize,
}

impl TextPager<'_> {
    /// Up to `count` lines from `position`.
    pub fn lines(&self, mut position: u64, count: usize) -> Vec<TextLine> {
        let mut lines = Vec::new();
        while lines.len() < count && position < self.content.len() {
            let line = self.line_at(position);
            position = line.end;
            lines.push(line);
        }
        lines
    }

    /// The start of the line that is `lines` away from the one at `top`.
    ///
    /// The end of the file stays at the bottom.
    pub fn scroll(&self, top: u64, lines: i64, height: usize) -> u64 {
        if lines < 0 {
            return (lines..0).fold(top, |position, _| self.line_before(position));
        }
        let ahead = self.lines(top, lines as usize + height);
        ahead
            .get(ahead.len().saturating_sub(height))
            .map_or(top, |line| line.start)
    }

    /// The start of the line that ends at `position`.
    ///
    /// Where a line wraps depends on where it began, so this goes back to a newline and reads on.
    fn line_before(&self, position: u64) -> u64 {
        let Some(last) = position.checked_sub(1) else {
            return 0;
        };
        let extents = &self.content.extents;
        let index = extents.partition_point(|extent| extent.span.end() <= last);
        if let Some(extent) = extents.get(index)
            && !extent.is_stored()
        {
            return extent.span.start;
        }
        let from = last.saturating_sub(LOOKBACK);
        let before =
            ContentReader::new(self.image, self.content).read(from, (last - from) as usize);
        let mut start =
            memchr::memrchr(b'\n', &before).map_or(from, |newline| from + newline as u64 + 1);
        loop {
            let end = self.line_at(start).end;
            if end >= position {
                return start;
            }
            start = end;
        }
    }

    fn line_at(&self, start: u64) -> TextLine {
        let extent = self
            .content
            .extents_in(Span::between(start, u64::MAX))
            .next();
        let extent_end = extent.as_ref().map_or(start, |extent| extent.span.end());
        match extent.map(|extent| (extent.stored, extent.span.len)) {
            Some((Stored::Lost(why), len)) => TextLine::remark(
                &format!("{} lost: {why}", text::size(len)),
                start,
                extent_end,
            ),
            Some((Stored::Hole | Stored::Unwritten(_), len)) => {
                TextLine::remark(&format!("{} of zeros", text::size(len)), start, extent_end)
            }
            _ => self.stored_line_at(start, extent_end),
        }
    }

    /// The line at `start`, which is in a stored extent. Its bytes may still be unreadable.
    fn stored_line_at(&self, start: u64, extent_end: u64) -> TextLine {
        let longest = Span::new(start, (self.width.max(1) * BYTES_PER_COLUMN) as u64);
        let extents = self.content.extents_in(longest);
        let stored = extents.take_while(|extent| extent.is_stored());
        let stored_len: u64 = stored.map(|extent| extent.span.len).sum();
        let mut reader = ContentReader::new(self.image, self.content);
        let mut bytes = reader.read(start, stored_len as usize);
        if let Some(loss) = reader.losses().first() {
            if loss.span.start == start {
                // If all that was asked for is lost, the rest of the extent is taken to be so too.
                let end = if loss.span.len < stored_len {
                    loss.span.end()
                } else {
                    extent_end
                };
                let remark = format!("{} lost: {}", text::size(end - start), loss.why);
                return TextLine::remark(&remark, start, end);
            }
            bytes.truncate((loss.span.start - start) as usize);
        }
        let (text, len) = first_line(&bytes, self.width);
        TextLine {
            start,
            end: start + len.max(1) as u64,
            text,
            is_remark: false,
        }
    }
}

/// As much of `bytes` as makes one line on the screen, and how many bytes that is.
fn first_line(bytes: &[u8], width: usize) -> (String, usize) {
    let mut line = String::new();
    let mut columns = 0;
    let mut len = 0;
    let characters = bytes.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(|c| (c, c.len_utf8()));
        let invalid = chunk.invalid().iter().map(|_| ('·', 1));
        valid.chain(invalid)
    });
    for (c, byte_len) in characters {
        let (shown, count) = match c {
            '\n' => return (line, len + 1),
            '\r' => (' ', 0),
            '\t' => (' ', TAB_WIDTH - columns % TAB_WIDTH),
            c if text::is_active(c) => ('·', 1),
            c => (c, 1),
        };
        columns += shown.width().unwrap_or(0) * count;
        if columns > width {
            break;
        }
        line.extend(std::iter::repeat_n(shown, count));
        len += byte_len;
    }
    (line, len)
}
