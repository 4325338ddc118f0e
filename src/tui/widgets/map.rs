use super::draw_lines;
use crate::base::Runs;
use crate::tui::app::App;
use crate::tui::digest::Use;
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::{Line, Span};

const ALERT: Style = theme::BAD
    .add_modifier(Modifier::REVERSED)
    .add_modifier(Modifier::BOLD);
const SELECTED_FILE: (&str, Style, &str) = ("●", theme::WARNING, "this file");
/// Each use has a glyph of its own, so that the map reads without colour.
const LEGEND: [(Use, (&str, Style, &str)); 9] = [
    (
        Use::Structure,
        ("▓", Style::new().fg(Color::Blue), "metadata"),
    ),
    (Use::Directory, ("◆", theme::ACCENT, "directory")),
    (Use::Pointers, ("▫", theme::ACCENT, "pointers")),
    (Use::Data, ("■", theme::GOOD, "file data")),
    (Use::Deleted, ("×", theme::DELETED, "deleted")),
    (Use::Free, ("·", theme::FAINT, "free")),
    (Use::Orphaned, ("!", ALERT, "orphaned")),
    (Use::Shared, ("&", ALERT, "two owners")),
    (Use::Unreadable, ("?", theme::BAD, "unreadable")),
];
/// A file in more pieces than this is not picked out.
const PIECES_SHOWN: usize = 20_000;

fn legend(width: u16) -> Vec<Line<'static>> {
    let mut lines = vec![Line::default()];
    for (glyph, style, word) in LEGEND
        .map(|(_, entry)| entry)
        .into_iter()
        .chain([SELECTED_FILE])
    {
        if lines
            .last()
            .is_some_and(|line| line.width() + word.len() + 4 > width.into())
        {
            lines.push(Line::default());
        }
        lines.last_mut().into_iter().for_each(|line| {
            line.extend([
                Span::raw(" "),
                Span::styled(glyph, style),
                Span::raw(format!(" {word} ")),
            ])
        });
    }
    lines
}

/// The part of the pane that holds the cells. The legend has the rest.
pub fn map_grid(inside: Rect) -> Rect {
    Rect {
        height: inside
            .height
            .saturating_sub(legend(inside.width).len() as u16),
        ..inside
    }
}

pub fn draw(frame: &mut Frame, app: &App, inside: Rect) {
    let (grid, map, document) = (map_grid(inside), &app.views.map, &app.document);
    let block_runs = app
        .inspector
        .subject
        .as_ref()
        .and_then(|subject| subject.content())
        .map_or(&[][..], |content| &content.block_runs);
    let own: Runs = block_runs
        .iter()
        .take(PIECES_SHOWN)
        .map(|held| held.blocks.clone())
        .collect();
    let cells = app.cursor().top * usize::from(grid.width)..app.current().len(document);
    for (cell, position) in cells.zip(grid.positions()) {
        let (kind, _) = map.use_of(cell, document);
        let is_own = !kind.is_alert() && own.within(map.blocks_of(cell, document)).next().is_some();
        let entry = LEGEND
            .iter()
            .find(|(known, _)| *known == kind && !is_own)
            .map_or(SELECTED_FILE, |(_, entry)| *entry);
        let (glyph, style) = match entry {
            (glyph, ..) if cell == app.cursor().position => {
                (glyph, theme::STRONG.add_modifier(Modifier::REVERSED))
            }
            (glyph, style, _) => (glyph, style),
        };
        frame.buffer_mut()[position]
            .set_symbol(glyph)
            .set_style(style);
    }
    draw_lines(
        frame,
        Rect {
            y: grid.bottom(),
            height: inside.height - grid.height,
            ..inside
        },
        legend(inside.width),
    );
}
