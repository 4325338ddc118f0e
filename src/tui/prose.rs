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
    if width == 0 {
        return String::new();
    }
    let kept = take_columns(text.chars(), width - 1);
    kept.into_iter().chain(['…']).collect()
}

/// The end of `text`, with `…` if it is cut. That is the part of a path which matters.
pub fn clip_start(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    if width == 0 {
        return String::new();
    }
    let mut kept = take_columns(text.chars().rev(), width - 1);
    kept.push('…');
    kept.into_iter().rev().collect()
}

/// `text` in exactly `width` columns: clipped, or followed by spaces.
pub fn pad(text: &str, width: usize) -> String {
    let clipped = clip(text, width);
    format!("{clipped}{}", " ".repeat(width - clipped.width()))
}

/// As many of the first characters as fit `columns`.
fn take_columns(chars: impl Iterator<Item = char>, mut columns: usize) -> Vec<char> {
    let mut kept = Vec::new();
    for c in chars {
        let Some(left) = columns.checked_sub(c.width().unwrap_or(0)) else {
            break;
        };
        columns = left;
        kept.push(c);
    }
    kept
}

/// Drops the items of highest rank, the last first, until the rest fit `width`.
pub fn keep_what_fits<T>(
    mut ranked: Vec<(u8, T)>,
    width: usize,
    width_of: impl Fn(&T) -> usize,
) -> Vec<T> {
    while ranked.iter().map(|(_, item)| width_of(item)).sum::<usize>() > width {
        let Some(least_wanted) = (0..ranked.len()).max_by_key(|&index| ranked[index].0) else {
            break;
        };
        ranked.remove(least_wanted);
    }
    ranked.into_iter().map(|(_, item)| item).collect()
}

/// A line of exactly `width` columns, with `right` at its end. `left` gives way.
pub fn justify(
    left: Vec<Span<'static>>,
    mut right: Vec<Span<'static>>,
    width: usize,
) -> Line<'static> {
    let mut right_width: usize = right.iter().map(Span::width).sum();
    if right_width >= width {
        right.clear();
        right_width = 0;
    }
    let gap = usize::from(right_width > 0);
    let mut room = width - right_width - gap;
    let mut spans = Vec::new();
    for span in left {
        let clipped = Span::styled(clip(&span.content, room), span.style);
        room -= clipped.width();
        spans.push(clipped);
    }
    spans.push(Span::raw(" ".repeat(room + gap)));
    spans.extend(right);
    Line::from(spans)
}

/// Breaks `text` at spaces, and inside a word only where that is longer than a line.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = String::new();
    for word in text.split_inclusive(' ') {
        let word_width = word.trim_end().width();
        if line.width() + word_width > width && word_width <= width {
            lines.push(std::mem::take(&mut line));
        }
        let mut columns = line.width();
        for c in word.chars() {
            columns += c.width().unwrap_or(0);
            // A line has room for at least one character, and some take two columns.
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

/// Wraps each note as a paragraph of its own.
pub fn wrap_notes(notes: &[Note], width: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for (text, style) in notes {
        for line in text.split('\n').flat_map(|part| wrap(part, width)) {
            lines.push(Line::styled(line, *style));
        }
    }
    lines
}

/// A size in at most four columns, such as `168B`, `4.8K` or `34M`.
pub fn short_size(bytes: u64) -> String {
    if bytes < 1000 {
        return format!("{bytes}B");
    }
    let mut size = bytes as f64 / 1024.0;
    for unit in "KMGTP".chars() {
        match size {
            ..9.95 => return format!("{size:.1}{unit}"),
            ..999.5 => return format!("{size:.0}{unit}"),
            _ => size /= 1024.0,
        }
    }
    format!("{size:.0}E")
}

/// A clause as the start of a sentence.
pub fn capitalised(clause: &str) -> String {
    let mut chars = clause.chars();
    match chars.next() {
        Some(first) => first.to_uppercase().chain(chars).collect(),
        None => String::new(),
    }
}

/// A clause as a whole sentence.
pub fn sentence(clause: &str) -> String {
    format!("{}.", capitalised(clause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_size_never_takes_a_fifth_column() {
        let sizes = [999, 1000, 10_200, 1_023_999, u64::MAX].map(short_size);
        assert_eq!(sizes, ["999B", "1.0K", "10K", "1.0M", "16E"]);
    }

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
