//! Pages through a file as text, by byte position, so that a file of any size costs a screenful.

use crate::base::text;
use crate::image::Image;
use crate::model::{Content, ContentReader, Stored};
use unicode_width::UnicodeWidthChar;

/// How far back the start of a line is looked for.
const LOOKBACK: u64 = 8192;
const TAB_WIDTH: usize = 4;
/// A character takes at most this many bytes for each column.
const BYTES_PER_COLUMN: usize = 4;

pub struct TextLine {
    pub start: u64,
    /// Inert: control characters are shown as `·`.
    pub text: String,
    /// Whether it stands for bytes that are lost or a hole, and is none of the file's own text.
    pub is_remark: bool,
}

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
            let (line, next) = self.line_at(position);
            lines.push(line);
            position = next;
        }
        lines
    }

    /// The start of the line that is `lines` away from the one at `top`. The end of the file stays at the bottom.
    pub fn scroll(&self, top: u64, lines: i64, height: usize) -> u64 {
        if lines < 0 {
            return (lines..0).fold(top, |position, _| self.line_before(position));
        }
        let ahead = self.lines(top, lines as usize + height);
        ahead
            .get(ahead.len().saturating_sub(height))
            .map_or(top, |line| line.start)
    }

    pub fn line_before(&self, position: u64) -> u64 {
        let Some(last) = position.checked_sub(1) else {
            return 0;
        };
        let here = crate::base::Span::new(last, 1);
        let index = self
            .content
            .extents
            .partition_point(|extent| extent.span.end() <= here.start);
        if let Some(absent) = self
            .content
            .extents
            .get(index)
            .filter(|extent| extent.source().is_none())
        {
            return absent.span.start;
        }
        let from = last.saturating_sub(LOOKBACK);
        let before =
            ContentReader::new(self.image, self.content).read(from, (last - from) as usize);
        let mut start =
            memchr::memrchr(b'\n', &before).map_or(from, |newline| from + newline as u64 + 1);
        loop {
            match self.line_at(start).1 {
                next if next >= position => return start,
                next => start = next,
            }
        }
    }

    /// The line at `start`, and where the next begins.
    fn line_at(&self, start: u64) -> (TextLine, u64) {
        let remark = |text: String, end: u64| {
            (
                TextLine {
                    start,
                    text: format!("‹{text}›"),
                    is_remark: true,
                },
                end.max(start + 1),
            )
        };
        let mut extents = self
            .content
            .extents_in(crate::base::Span::between(start, u64::MAX));
        match extents.next().map(|extent| (extent.stored, extent.span)) {
            Some((Stored::Lost(why), span)) => {
                return remark(format!("{} lost: {why}", text::size(span.len)), span.end());
            }
            Some((Stored::Hole | Stored::Unwritten(_), span)) => {
                return remark(format!("{} of zeros", text::size(span.len)), span.end());
            }
            _ => {}
        }
        let most = crate::base::Span::new(start, (self.width.max(1) * BYTES_PER_COLUMN) as u64);
        let stored: u64 = self
            .content
            .extents_in(most)
            .map_while(|extent| extent.source())
            .map(|source| source.len)
            .sum();
        let mut reader = ContentReader::new(self.image, self.content);
        let mut bytes = reader.read(start, stored as usize);
        match reader.losses().first() {
            Some(loss) if loss.span.start == start => {
                let end = self
                    .content
                    .extents_in(crate::base::Span::between(start, u64::MAX))
                    .next()
                    .map_or(start, |extent| extent.span.end());
                let end = if loss.span.len < stored {
                    loss.span.end()
                } else {
                    end
                };
                return remark(
                    format!("{} lost: {}", text::size(end - start), loss.why),
                    end,
                );
            }
            Some(loss) => bytes.truncate((loss.span.start - start) as usize),
            None => {}
        }
        let (text, len) = first_line(&bytes, self.width);
        (
            TextLine {
                start,
                text,
                is_remark: false,
            },
            start + len.max(1) as u64,
        )
    }
}

/// As much of `bytes` as makes one line on the screen, and how many bytes that is.
fn first_line(bytes: &[u8], width: usize) -> (String, usize) {
    let (mut line, mut columns, mut len) = (String::new(), 0, 0);
    let valid_or_not = bytes.utf8_chunks().flat_map(|chunk| {
        chunk
            .valid()
            .chars()
            .map(|c| (c, c.len_utf8()))
            .chain(chunk.invalid().iter().map(|_| ('·', 1)))
    });
    for (c, byte_len) in valid_or_not {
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
