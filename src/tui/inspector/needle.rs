//! Finds typed text in the contents of one file. It runs in the background, since a file may be
//! of any size.

use super::Encoding;
use crate::base::{Error, ErrorKind, Progress, Result, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader};
use regex::bytes::{Regex, RegexBuilder};

/// How many bytes are searched between two looks at whether to stop.
const WINDOW_LEN: u64 = 1 << 20;
/// No character takes more bytes than this, in any case or encoding.
const LONGEST_CHARACTER: usize = 4;

/// Text to find, in a file's encoding.
pub struct Needle {
    pattern: Regex,
    longest_match: usize,
    unit: u64,
}

impl Needle {
    /// Case matters only if a capital letter is typed.
    pub fn new(typed: &str, encoding: Encoding) -> Result<Self> {
        let ignores_case = !typed.chars().any(char::is_uppercase);
        let bytes_of = |c| -> String {
            let bytes = encoding.encode(c).into_iter();
            bytes.map(|byte| format!(r"\x{byte:02x}")).collect()
        };
        let mut pattern = String::new();
        for c in typed.chars() {
            let has_capital = ignores_case && c.to_uppercase().len() == 1;
            let capital = c.to_uppercase().next().filter(|_| has_capital);
            pattern += &format!("(?:{}|{})", bytes_of(c), bytes_of(capital.unwrap_or(c)));
        }
        let built = RegexBuilder::new(&pattern).unicode(false).build();
        Ok(Self {
            pattern: built.map_err(|_| Error::new(ErrorKind::Limit, "that text is too long"))?,
            longest_match: typed.chars().count() * LONGEST_CHARACTER,
            unit: encoding.unit(),
        })
    }

    /// The first match that starts at `from` or later, or the last that starts before it. Either
    /// way, the search goes round at the end of the file.
    pub fn find(
        &self,
        (image, content): (&Image, &Content),
        from: u64,
        is_backward: bool,
        progress: &Progress,
    ) -> Result<Option<Span>> {
        progress.begin("searching the file", content.stored_len());
        let mut stretches = stored_stretches(content, Span::between(from, content.len()));
        stretches.extend(stored_stretches(content, Span::new(0, from)));
        let mut windows = stretches.into_iter().flat_map(|stretch| {
            (0..stretch.len.div_ceil(WINDOW_LEN)).map(move |number| {
                let skipped = number * WINDOW_LEN;
                Span::new(
                    stretch.start + skipped,
                    WINDOW_LEN.min(stretch.len - skipped),
                )
            })
        });
        while let Some(window) = if is_backward {
            windows.next_back()
        } else {
            windows.next()
        } {
            progress.advance(window.len)?;
            let len = window.len as usize + self.longest_match;
            let bytes = ContentReader::new(image, content).read(window.start, len);
            let mut matches = self.matches_in(&bytes, window);
            let found = if is_backward {
                matches.last()
            } else {
                matches.next()
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The matches that start in `window`, whose bytes and some more are `bytes`.
    fn matches_in(&self, bytes: &[u8], window: Span) -> impl Iterator<Item = Span> {
        let first = self.pattern.find(bytes);
        let all =
            std::iter::successors(first, |last| self.pattern.find_at(bytes, last.start() + 1));
        all.map(move |found| Span::new(window.start + found.start() as u64, found.len() as u64))
            .take_while(move |found| window.contains(found.start))
            .filter(|found| found.start.is_multiple_of(self.unit))
    }
}

/// The parts of `span` of a file that are neither holes nor known to be lost.
fn stored_stretches(content: &Content, span: Span) -> Vec<Span> {
    let mut stretches: Vec<Span> = Vec::new();
    for extent in content.extents_in(span).filter(|extent| extent.is_stored()) {
        match stretches.last_mut() {
            Some(last) if last.end() == extent.span.start => last.len += extent.span.len,
            _ => stretches.push(extent.span),
        }
    }
    stretches
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Stored;

    #[test]
    fn finds_across_windows_and_holes_and_goes_round() {
        let near_edge = WINDOW_LEN - 2;
        let mut bytes = vec![b'.'; WINDOW_LEN as usize + 100];
        bytes[near_edge as usize..][..4].copy_from_slice(b"WORD");
        let image = Image::new(bytes);
        let mut content = Content::of_spans([Span::new(0, image.len())]);
        content.append(1 << 60, Stored::Hole);
        let last = content.len();
        content.append(4, Stored::Data(near_edge));
        let find = |typed, from, is_backward| {
            let needle = Needle::new(typed, Encoding::Utf8).unwrap();
            let found = needle.find((&image, &content), from, is_backward, &Progress::default());
            found.unwrap().map(|span| span.start)
        };
        assert_eq!(find("word", 0, false), Some(near_edge));
        assert_eq!(find("word", near_edge + 1, false), Some(last));
        assert_eq!(find("word", last + 1, false), Some(near_edge));
        assert_eq!(find("word", last, true), Some(near_edge));
        assert_eq!(find("word", near_edge, true), Some(last));
        assert_eq!(find("Word", 0, false), None);
    }
}
