//! A list of files as a grid of thumbnails, each with its name under it.

use super::{draw_lines, picture, selected};
use crate::tui::app::App;
use crate::tui::layout::{Pane, thumbnail_in};
use crate::tui::previews::{Preview, Request};
use crate::tui::prose::justify;
use crate::tui::theme;
use ratatui::Frame;
use ratatui::layout::{Constraint, Rect};
use ratatui::text::{Line, Span};

pub fn draw(frame: &mut Frame, app: &App, inside: Rect) {
    let document = &app.document;
    let lists = &app.navigator.lists;
    for (position, row, tile) in lists.tiles(inside, document) {
        let room = thumbnail_in(tile);
        let handle = lists.view().target(row, document).handle;
        let request = handle.map(|handle| Request::Thumbnail(handle, room.as_size()));
        match request.map(|request| app.previews.get(request)) {
            Some(Some(Preview::Picture(shown))) => picture::draw(frame, app, room, shown),
            Some(Some(Preview::Other(kind))) => draw_word(frame, room, kind),
            Some(Some(_)) => draw_word(frame, room, "cannot be shown"),
            Some(None) => draw_word(frame, room, "…"),
            None => draw_word(frame, room, "missing"),
        }
        let mut label = lists.view().label(row, document);
        if handle.is_some_and(|handle| app.exporter.marks().contains(&handle)) {
            label.left.insert(0, Span::styled("●", theme::WARNING));
        }
        let mut line = justify(label.left, label.right, room.width.into());
        if position == lists.cursor().position {
            line = selected(line, app.navigator.focus.pane == Pane::List);
        }
        let below = Rect::new(room.x, room.bottom(), room.width, 1);
        draw_lines(frame, below.intersection(tile), [line]);
    }
}

fn draw_word(frame: &mut Frame, room: Rect, word: &'static str) {
    let middle = room.centered_vertically(Constraint::Length(1));
    draw_lines(frame, middle, [Line::styled(word, theme::FAINT).centered()]);
}
