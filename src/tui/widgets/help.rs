//! The page of keys that `?` opens.

use crate::tui::keys::{BINDINGS, Binding};
use crate::tui::prose::justify;
use crate::tui::theme;
use ratatui::text::{Line, Span};

const COLUMN_WIDTH: u16 = 62;
/// The borders of the box, and a space inside each.
const FRAME_WIDTH: u16 = 4;
/// With two columns, this many groups of keys stand in the left one.
const GROUPS_AT_LEFT: usize = 3;

/// The width of the page's box: two columns where `available` has room for them.
pub fn width(available: u16) -> u16 {
    let two_columns = 2 * COLUMN_WIDTH + FRAME_WIDTH;
    if available >= two_columns {
        return two_columns;
    }
    (COLUMN_WIDTH + FRAME_WIDTH).min(available)
}

pub fn lines(width: u16) -> Vec<Line<'static>> {
    let groups: Vec<_> = BINDINGS
        .chunk_by(|one, next| one.group == next.group)
        .collect();
    let at_left = if width > 2 * COLUMN_WIDTH {
        GROUPS_AT_LEFT
    } else {
        groups.len()
    };
    let (left, right) = groups.split_at(at_left);
    let mut right = column(right).into_iter();
    let mut lines = Vec::new();
    for spans in column(left) {
        let mut line = justify(spans, Vec::new(), COLUMN_WIDTH.into());
        line.extend(right.next().unwrap_or_default());
        lines.push(line);
    }
    // The last group needs no blank line after it.
    lines.pop();
    lines
}

/// Each group under its heading, and with a blank line after it.
fn column(groups: &[&[Binding]]) -> Vec<Vec<Span<'static>>> {
    let mut rows = Vec::new();
    for &bindings in groups {
        rows.push(vec![Span::styled(bindings[0].group, theme::STRONG)]);
        for binding in bindings {
            let keys = Span::styled(format!("{:<11}", binding.label), theme::KEY);
            rows.push(vec![keys, Span::raw(binding.help)]);
        }
        rows.push(Vec::new());
    }
    rows
}
