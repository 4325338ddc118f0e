//! Draws the state, and never changes it.
//!
//! Where scrolling or the mouse must know how something is laid out, the same function serves both.

mod bytes;
mod chrome;
mod dialogs;
mod fields;
mod help;
mod hex;
mod list;
mod map;
mod picture;
mod scan;
mod thumbnails;

pub use bytes::tab_at;
pub use chrome::view_at;
pub use dialogs::page_overflow;
pub use fields::FieldsLayout;
pub use map::map_grid;

use super::app::App;
use super::dialog::Dialog;
use super::layout::SMALLEST;
use super::{prose, theme};
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph};

/// Draws one whole frame.
pub fn draw(frame: &mut Frame, app: &App) {
    let screen = frame.area();
    if screen.width < SMALLEST.width || screen.height < SMALLEST.height {
        let text = format!(
            "The browser needs {}x{} or more. q leaves.",
            SMALLEST.width, SMALLEST.height
        );
        let lines = prose::wrap_notes(&[(text, theme::PLAIN)], screen.width.into());
        draw_lines(frame, screen, lines);
        return;
    }
    let panes = app.navigator.panes(&app.document);
    list::draw(frame, app, panes.list);
    fields::draw(frame, app, panes.fields);
    bytes::draw(frame, app, panes.bytes);
    chrome::draw(frame, app, &panes);
    if let Some(dialog) = app.modal.dialog() {
        dialogs::draw(frame, dialog, app, &panes);
    }
    if !app.has_colour {
        for cell in &mut frame.buffer_mut().content {
            cell.fg = Color::Reset;
        }
    }
}

/// Whether a dialog or a long message lies over the panes.
fn covers_panes(app: &App) -> bool {
    let message = app.status.lines(app.navigator.focus.screen.width);
    message.len() > 1 || !matches!(app.modal.dialog(), None | Some(Dialog::Line(..)))
}

/// Draws as many of `lines` as fit, and takes no more from the iterator.
fn draw_lines(frame: &mut Frame, area: Rect, lines: impl IntoIterator<Item = Line<'static>>) {
    let visible: Vec<_> = lines.into_iter().take(area.height.into()).collect();
    frame.render_widget(Paragraph::new(visible), area);
}

/// A pane's border. The one that has the keys stands out, by its lines as well as its colour.
fn border(is_focused: bool) -> Block<'static> {
    let (lines, style) = if is_focused {
        (BorderType::Thick, theme::ACCENT)
    } else {
        (BorderType::Plain, theme::FAINT)
    };
    Block::bordered().border_type(lines).border_style(style)
}

/// Words set into a border.
fn caption(text: &str, style: Style) -> Span<'static> {
    Span::styled(format!(" {text} "), Style::reset().patch(style))
}

/// Words for the right end of a bottom border.
fn footer(text: &str) -> Line<'static> {
    Line::from(caption(text, theme::FAINT)).right_aligned()
}

/// A row as the selection shows it. Its own colours give way, so that it is legible on any theme.
fn selected(line: Line<'static>, is_focused: bool) -> Line<'static> {
    let style = if is_focused {
        theme::SELECTED
    } else {
        theme::UNFOCUSED
    };
    Line::styled(line.to_string(), style)
}

/// The room for a caption in the border of `area`, between the corners and its own spaces.
fn caption_width(area: Rect) -> usize {
    usize::from(area.width).saturating_sub(4)
}
