//! Pages through a file as text.
//!
//! Lines are found by byte position and never counted, so a file of any size costs one screenful.
//! A long line wraps at a word, and a hole or a run of lost bytes is one line that says so.

use super::Encoding;
use super::encoding::NO_CHARACTER;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Content, ContentReader, Stored};
use std::ops::Range;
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
    /// Where each character starts: in the line's bytes, and in `text`.
    starts: Vec<(usize, usize)>,
}

impl TextLine {
    fn remark(text: &str, start: u64, end: u64) -> Self {
        Self {
            start,
            end: end.max(start + 1),
            text: format!("‹{text}›"),
            is_remark: true,
            starts: Vec::new(),
        }
    }

    pub fn holds(&self, position: u64) -> bool {
        (self.start..self.end).contains(&position)
    }

    /// The part of `text` that shows `bytes` of the file. It may be empty.
    pub fn part_for(&self, bytes: Span) -> Range<usize> {
        let index_at = |position: u64| {
            let is_reached = |&&(byte, _): &&(usize, usize)| self.start + byte as u64 >= position;
            let found = self.starts.iter().find(is_reached);
            found.map_or(self.text.len(), |&(_, index)| index)
        };
        index_at(bytes.start)..index_at(bytes.end())
    }
}

/// A file's contents, as lines of at most `width` columns.
pub struct TextPager<'a> {
    pub image: &'a Image,
    pub content: &'a Content,
    pub encoding: Encoding,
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

    /// The start of the line that has the byte at `position`.
    pub fn line_with(&self, position: u64) -> u64 {
        self.line_before(position + 1)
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
        let unit = self.encoding.unit();
        let from = last.saturating_sub(LOOKBACK) / unit * unit;
        let before =
            ContentReader::new(self.image, self.content).read(from, (last - from) as usize);
        let newline = self.encoding.encode('\n');
        let mut units = before.chunks_exact(newline.len());
        let units_before_line = units.rposition(|it| it == newline).map_or(0, |at| at + 1);
        let mut start = from + units_before_line as u64 * unit;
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
        let longest = Span::new(start, ((self.width + 2) * BYTES_PER_COLUMN) as u64);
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
        // A loss may end in the middle of a character of UTF-16.
        let stray = ((start % self.encoding.unit()) as usize).min(bytes.len());
        let mut characters = self.encoding.characters(&bytes[stray..]);
        characters.splice(..0, (0..stray).map(|_| (NO_CHARACTER, 1)));
        first_line(&characters, start, self.width)
    }
}

/// As many of `characters`, each with the number of its bytes, as make one line on the screen. A
/// word is broken only if it is longer than the line.
fn first_line(characters: &[(char, usize)], start: u64, width: usize) -> TextLine {
    let mut text = String::new();
    let mut starts = Vec::new();
    let mut columns = 0;
    let mut len = 0;
    // How many characters there are before the last word that has another before it.
    let mut last_word = None;
    let mut is_after_space = false;
    for &(c, byte_len) in characters {
        let (shown, count) = match c {
            '\n' => {
                len += byte_len;
                break;
            }
            '\r' | '\u{feff}' => (' ', 0),
            '\t' => (' ', TAB_WIDTH - columns % TAB_WIDTH),
            c if text::is_active(c) => (NO_CHARACTER, 1),
            c => (c, 1),
        };
        if shown != ' ' && is_after_space {
            last_word = Some(starts.len());
        }
        is_after_space = shown == ' ' && !text.trim_start().is_empty();
        columns += shown.width().unwrap_or(0) * count;
        if columns > width {
            if shown == ' ' {
                len += byte_len;
            } else if let Some(kept) = last_word {
                let (word_byte, word_index) =
                    starts.get(kept).copied().unwrap_or((len, text.len()));
                len = word_byte;
                text.truncate(word_index);
                starts.truncate(kept);
            }
            break;
        }
        starts.push((len, text.len()));
        text.extend(std::iter::repeat_n(shown, count));
        len += byte_len;
    }
    TextLine {
        start,
        end: start + len.max(1) as u64,
        text,
        is_remark: false,
        starts,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_wrap_at_words_and_scroll_back_the_same_way() {
        let text = "one two three\r\n  unbreakable 日本語 x\n";
        for encoding in [Encoding::Utf8, Encoding::Utf16Le, Encoding::Utf16Be] {
            let image = Image::new(
                text.chars()
                    .flat_map(|c| encoding.encode(c))
                    .collect::<Vec<_>>(),
            );
            let content = Content::of_spans([Span::new(0, image.len())]);
            let pager = TextPager {
                image: &image,
                content: &content,
                encoding,
                width: 9,
            };
            let lines = pager.lines(0, 99);
            let shown: Vec<_> = lines.iter().map(|line| line.text.trim_end()).collect();
            assert_eq!(shown, ["one two", "three", "  unbreak", "able", "日本語 x"]);
            for line in &lines {
                assert_eq!(pager.scroll(line.end, -1, 1), line.start);
            }
            let two = Span::new(4 * encoding.unit(), 3 * encoding.unit());
            assert_eq!(&lines[0].text[lines[0].part_for(two)], "two");
        }
    }
}
