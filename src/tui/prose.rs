//! Fits text to a width in columns. All text is escaped before it comes here.

use ratatui::style::Style;
use ratatui::text::{Line, Span};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// A paragraph of explanation.
pub type Note = (String, Style);

/// The start of `text`, with `…` if it is cut.
pub fn clip(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let kept = take_columns(text.chars(), width.saturating_sub(1));
    kept.into_iter().chain((width > 0).then_some('…')).collect()
}

/// The end of `text`, with `…` if it is cut. That is the part of a path which matters.
pub fn clip_start(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let kept = take_columns(text.chars().rev(), width.saturating_sub(1));
    (width > 0)
        .then_some('…')
        .into_iter()
        .chain(kept.into_iter().rev())
        .collect()
}

pub fn pad(text: &str, width: usize) -> String {
    let clipped = clip(text, width);
    format!("{clipped}{}", " ".repeat(width - clipped.width()))
}

fn take_columns(chars: impl Iterator<Item = char>, mut columns: usize) -> Vec<char> {
    chars
        .take_while(|c| {
            columns
                .checked_sub(c.width().unwrap_or(0))
                .inspect(|&left| columns = left)
                .is_some()
        })
        .collect()
}

/// A line of exactly `width` columns, with `right` at its end. `left` gives way.
pub fn justify(left: Vec<Span<'static>>, right: Vec<Span<'static>>, width: usize) -> Line<'static> {
    let right_width: usize = right.iter().map(Span::width).sum();
    let (right, right_width) = if right_width < width {
        (right, right_width)
    } else {
        (Vec::new(), 0)
    };
    let mut room = width - right_width - usize::from(right_width > 0);
    let mut spans = Vec::new();
    for span in left {
        let clipped = Span::styled(clip(&span.content, room), span.style);
        room -= clipped.width();
        spans.push(clipped);
    }
    spans.push(Span::raw(" ".repeat(room + usize::from(right_width > 0))));
    spans.extend(right);
    Line::from(spans)
}

/// Breaks `text` at spaces, and inside a word only where that is longer than a line.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in text.split_inclusive(' ') {
        if line.width() + word.trim_end().width() > width && word.trim_end().width() <= width {
            lines.push(std::mem::take(&mut line));
        }
        let mut columns = line.width();
        for c in word.chars() {
            columns += c.width().unwrap_or(0);
            if columns > width.max(2) && c != ' ' {
                lines.push(std::mem::take(&mut line));
                columns = c.width().unwrap_or(0);
            }
            line.push(c);
        }
    }
    lines.push(line);
    lines
}

pub fn wrap_notes<'a>(
    notes: impl IntoIterator<Item = &'a Note>,
    width: usize,
) -> Vec<Line<'static>> {
    let lines = notes.into_iter().flat_map(|(text, style)| {
        wrap(text, width)
            .into_iter()
            .map(|line| Line::styled(line, *style))
    });
    lines.collect()
}

/// A clause as the start of a sentence.
pub fn capitalised(clause: &str) -> String {
    let mut chars = clause.chars();
    chars
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(chars)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_columns_and_not_characters() {
        assert_eq!(clip("日本語.txt", 6), "日本…");
        assert_eq!(clip_start("/home/日本語", 6), "…本語");
        assert_eq!(wrap("one two threeeee", 7), ["one two ", "threeee", "e"]);
        assert_eq!(
            justify(vec!["a long name".into()], vec!["9 B".into()], 10).to_string(),
            "a lon… 9 B"
        );
    }
}
