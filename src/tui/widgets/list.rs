//! The list pane.

use super::{border, caption, caption_width, draw_lines, footer, map, selected, thumbnails};
use crate::base::text;
use crate::tui::app::App;
use crate::tui::dialog::{Dialog, LinePurpose, describe_order};
use crate::tui::layout::Pane;
use crate::tui::prose::{clip, clip_start, justify, wrap_notes};
use crate::tui::theme;
use crate::tui::views::ViewId;
use ratatui::Frame;
use ratatui::layout::{Margin, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::Block;
use std::ops::Range;

/// Prose is hard to read in longer lines than this.
const MAX_PROSE_WIDTH: usize = 76;
/// A narrower border has no room for a time, and in a wider list the rows have it.
const WIDTHS_FOR_TIME_IN_BORDER: Range<u16> = 30..48;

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
    } else if lists.arrangement().is_grid {
        thumbnails::draw(frame, app, inside);
    } else {
        let positions = lists.cursor().top..count;
        let lines = positions.map_while(|position| line_at(app, position, inside.width.into()));
        draw_lines(frame, inside, lines);
    }
}

/// The border, with the title above, and below one fact about the list and the position in it.
fn captioned_border(app: &App, area: Rect) -> Block<'static> {
    let lists = &app.navigator.lists;
    let cursor = lists.cursor();
    let room = caption_width(area);
    let arrangement = lists.arrangement();
    let mut title = lists.view().title(&app.document);
    if let Some(rows) = &arrangement.rows
        && arrangement.has_only_pictures(lists.id)
    {
        title += &format!(" · {} shown", text::counted(rows.len() as u64, "picture"));
    }
    let title = match lists.id {
        ViewId::Files => clip_start(&title, room),
        _ => clip(&title, room),
    };
    let is_focused = app.navigator.focus.pane == Pane::List;
    let mut block = border(is_focused).title(caption(&title, theme::STRONG));

    let is_typing_filter = matches!(
        app.modal.dialog(),
        Some(Dialog::Line(LinePurpose::Filter, _))
    );
    let marks = app.exporter.marks().len();
    if !cursor.filter.is_empty() && !is_typing_filter {
        let filter = clip(&format!("/{}", cursor.filter), room / 2);
        block = block.title_bottom(caption(&filter, theme::WARNING));
    } else if marks > 0 {
        block = block.title_bottom(caption(&format!("{marks} marked"), theme::WARNING));
    } else if let Some(order) = arrangement.order {
        block = block.title_bottom(caption(describe_order(order), theme::FAINT));
    } else if let Some(time) = time_of_selection(app, area) {
        block = block.title_bottom(caption(&time, theme::FAINT));
    }

    let count = lists.count(&app.document);
    let grid = lists.grid(block.inner(area));
    if count > grid.columns() * usize::from(grid.lines()) && lists.id != ViewId::Map {
        block = block.title_bottom(footer(&format!("{}/{count}", cursor.position + 1)));
    }
    block
}

/// The selected file's time, where Files is too narrow to give each row all of its own.
fn time_of_selection(app: &App, area: Rect) -> Option<String> {
    let navigator = &app.navigator;
    let time = navigator.inspector.subject.as_ref()?.node.times.modified?;
    let is_narrow = WIDTHS_FOR_TIME_IN_BORDER.contains(&area.width);
    (navigator.lists.id == ViewId::Files && is_narrow).then(|| time.to_minute())
}

fn draw_why_empty(frame: &mut Frame, app: &App, inside: Rect) {
    let lists = &app.navigator.lists;
    let filter = &lists.cursor().filter;
    let why = if lists.view().len(&app.document) == 0 {
        lists.view().when_empty(&app.document)
    } else if !filter.is_empty() {
        format!("No row has \"{filter}\". Esc clears the filter.")
    } else if lists.arrangement().is_grid {
        "None of these files is a picture. i lists them all.".into()
    } else {
        "There is nothing to sort yet.".into()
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
