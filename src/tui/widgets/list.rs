//! The list pane.

use super::{border, caption, caption_width, draw_lines, footer, map, selected};
use crate::tui::app::App;
use crate::tui::dialog::Dialog;
use crate::tui::layout::Pane;
use crate::tui::prose::{clip, clip_start, justify, wrap_notes};
use crate::tui::theme;
use crate::tui::views::ViewId;
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Block;

/// Prose is hard to read in longer lines than this.
const MAX_PROSE_WIDTH: usize = 76;

pub fn draw(frame: &mut Frame, app: &App, area: Rect) {
    if area.is_empty() {
        return;
    }
    let lists = &app.navigator.lists;
    let block = captioned_border(app, area);
    let inside = block.inner(area);
    frame.render_widget(block, area);
    let count = lists.count(&app.document);
    if count == 0 {
        draw_why_empty(frame, app, inside);
    } else if lists.id == ViewId::Map {
        map::draw(frame, app, inside);
    } else {
        let positions = lists.cursor().top..count;
        let lines = positions.map_while(|position| line_at(app, position, inside.width.into()));
        draw_lines(frame, inside, lines);
    }
}

/// The border, with the title, the filter or the count of marks, and the position.
fn captioned_border(app: &App, area: Rect) -> Block<'static> {
    let lists = &app.navigator.lists;
    let cursor = lists.cursor();
    let room = caption_width(area);
    let title = lists.view().title(&app.document);
    let title = match lists.id {
        ViewId::Files => clip_start(&title, room),
        _ => clip(&title, room),
    };
    let is_focused = app.navigator.focus.pane == Pane::List;
    let mut block = border(is_focused).title(caption(&title, theme::STRONG));

    let is_typing_filter = matches!(app.modal.dialog(), Some(Dialog::Filter(_)));
    let marks = app.exporter.marks().len();
    if !cursor.filter.is_empty() && !is_typing_filter {
        let filter = clip(&format!("/{}", cursor.filter), room / 2);
        block = block.title_bottom(caption(&filter, theme::WARNING));
    } else if marks > 0 {
        block = block.title_bottom(caption(&format!("{marks} marked"), theme::WARNING));
    }

    let count = lists.count(&app.document);
    if count > block.inner(area).height.into() && lists.id != ViewId::Map {
        block = block.title_bottom(footer(&format!("{}/{count}", cursor.position + 1)));
    }
    block
}

fn draw_why_empty(frame: &mut Frame, app: &App, inside: Rect) {
    let lists = &app.navigator.lists;
    let why = if lists.view().len(&app.document) > 0 {
        let filter = &lists.cursor().filter;
        format!("No row has \"{filter}\". Esc clears the filter.")
    } else {
        lists.view().when_empty(&app.document)
    };
    let area = inside.inner(Margin::new(1, 1));
    let width = usize::from(area.width).min(MAX_PROSE_WIDTH);
    draw_lines(frame, area, wrap_notes(&[(why, theme::PLAIN)], width));
}

fn line_at(app: &App, position: usize, width: usize) -> Option<Line<'static>> {
    let document = &app.document;
    let view = app.navigator.lists.view();
    let cursor = app.navigator.lists.cursor();
    let index = cursor.row_at(position, view.len(document))?;
    let mut row = view.row(index, width, document);
    let marks = app.exporter.marks();
    if !marks.is_empty()
        && let Some(handle) = view.target(index, document).handle
        && marks.contains(&handle)
    {
        row.left.insert(0, Span::styled("●", theme::WARNING));
    }
    let line = justify(row.left, row.right, width);
    if position == cursor.position {
        return Some(selected(line, app.navigator.focus.pane == Pane::List));
    }
    Some(line)
}
