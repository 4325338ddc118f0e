//! The cells of the Map view, and their legend.

use super::draw_lines;
use crate::base::Runs;
use crate::tui::app::App;
use crate::tui::digest::BlockUse;
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::{Line, Span};

const ALERT: Style = theme::BAD
    .add_modifier(Modifier::REVERSED)
    .add_modifier(Modifier::BOLD);
/// Only this many runs of the selected file are picked out, which keeps a frame quick.
const MAX_RUNS_SHOWN: usize = 20_000;

/// How a cell is drawn. Each has a glyph of its own, so that the map reads without colour.
#[derive(Clone, Copy)]
struct Symbol {
    glyph: &'static str,
    style: Style,
    /// What the legend calls it.
    word: &'static str,
}

const SELECTED_FILE: Symbol = Symbol {
    glyph: "●",
    style: theme::WARNING,
    word: "this file",
};
const LEGEND_ORDER: [BlockUse; 9] = [
    BlockUse::Structure,
    BlockUse::Directory,
    BlockUse::Pointers,
    BlockUse::Data,
    BlockUse::Deleted,
    BlockUse::Free,
    BlockUse::Orphaned,
    BlockUse::Shared,
    BlockUse::Unreadable,
];

fn symbol_of(kind: BlockUse) -> Symbol {
    let (glyph, style, word) = match kind {
        BlockUse::Structure => ("▓", Style::new().fg(Color::Blue), "metadata"),
        BlockUse::Directory => ("◆", theme::ACCENT, "directory"),
        BlockUse::Pointers => ("▫", theme::ACCENT, "pointers"),
        BlockUse::Data => ("■", theme::GOOD, "file data"),
        BlockUse::Deleted => ("×", theme::DELETED, "deleted"),
        BlockUse::Free => ("·", theme::FAINT, "free"),
        BlockUse::Orphaned => ("!", ALERT, "orphaned"),
        BlockUse::Shared => ("&", ALERT, "two owners"),
        BlockUse::Unreadable => ("?", theme::BAD, "unreadable"),
    };
    Symbol { glyph, style, word }
}

fn legend(width: u16) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    let mut line = Line::default();
    for symbol in LEGEND_ORDER
        .map(symbol_of)
        .into_iter()
        .chain([SELECTED_FILE])
    {
        let spans = [
            Span::raw(" "),
            Span::styled(symbol.glyph, symbol.style),
            Span::raw(format!(" {} ", symbol.word)),
        ];
        let needed: usize = spans.iter().map(Span::width).sum();
        if line.width() + needed > width.into() {
            lines.push(std::mem::take(&mut line));
        }
        line.extend(spans);
    }
    lines.push(line);
    lines
}

/// The part of the pane that holds the cells. The legend has the rest.
pub fn map_grid(inside: Rect) -> Rect {
    let legend_height = legend(inside.width).len() as u16;
    Rect {
        height: inside.height.saturating_sub(legend_height),
        ..inside
    }
}

pub fn draw(frame: &mut Frame, app: &App, inside: Rect) {
    let document = &app.document;
    let lists = &app.navigator.lists;
    let map = &lists.views.map;
    let grid = map_grid(inside);
    let file_blocks = blocks_of_selected_file(app);
    let cells = lists.cursor().top * usize::from(grid.width)..lists.view().len(document);
    for (cell, position) in cells.zip(grid.positions()) {
        let (kind, _) = map.use_of(cell, document);
        let is_of_file = file_blocks
            .within(map.blocks_of(cell, document))
            .next()
            .is_some();
        let mut symbol = if is_of_file && !kind.is_alert() {
            SELECTED_FILE
        } else {
            symbol_of(kind)
        };
        if cell == lists.cursor().position {
            symbol.style = theme::STRONG.add_modifier(Modifier::REVERSED);
        }
        frame.buffer_mut()[position]
            .set_symbol(symbol.glyph)
            .set_style(symbol.style);
    }
    let below = Rect {
        y: grid.bottom(),
        height: inside.height - grid.height,
        ..inside
    };
    draw_lines(frame, below, legend(inside.width));
}

fn blocks_of_selected_file(app: &App) -> Runs {
    let subject = app.navigator.inspector.subject.as_ref();
    let Some(content) = subject.and_then(|subject| subject.content()) else {
        return Runs::default();
    };
    let runs = content.block_runs.iter().take(MAX_RUNS_SHOWN);
    runs.map(|run| run.blocks.clone()).collect()
}
