//! Draws the state. Nothing here changes it.

mod bytes;
mod chrome;
mod dialogs;
mod fields;
mod hex;
mod list;
mod map;

pub use bytes::tab_at;
pub use chrome::view_at;
pub use dialogs::page_overflow;
pub use fields::fields_layout;
pub use map::map_grid;

use super::app::App;
use super::layout::SMALLEST;
use super::{prose, theme};
use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph};

pub fn draw(frame: &mut Frame, app: &App) {
    let (screen, panes) = (frame.area(), app.panes());
    if screen.width < SMALLEST.0 || screen.height < SMALLEST.1 {
        let plea = format!(
            "The browser needs {}x{} or more. q leaves.",
            SMALLEST.0, SMALLEST.1
        );
        return draw_lines(
            frame,
            screen,
            prose::wrap_notes(&[(plea, theme::PLAIN)], screen.width.into()),
        );
    }
    chrome::draw(frame, app, &panes);
    list::draw(frame, app, panes.list);
    fields::draw(frame, app, panes.fields);
    bytes::draw(frame, app, panes.bytes);
    dialogs::draw(frame, app, &panes);
    if !app.has_colour {
        frame
            .buffer_mut()
            .content
            .iter_mut()
            .for_each(|cell| cell.fg = Color::Reset);
    }
}

fn draw_lines(frame: &mut Frame, area: Rect, lines: impl IntoIterator<Item = Line<'static>>) {
    frame.render_widget(
        Paragraph::new(
            lines
                .into_iter()
                .take(area.height.into())
                .collect::<Vec<_>>(),
        ),
        area,
    );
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
fn caption(text: &str, style: ratatui::style::Style) -> Span<'static> {
    Span::styled(
        format!(" {text} "),
        ratatui::style::Style::reset().patch(style),
    )
}

/// A row as the selection shows it. Its own colours give way, so that it is legible on any theme.
fn selected(line: Line<'static>, is_focused: bool) -> Line<'static> {
    Line::styled(
        line.to_string(),
        if is_focused {
            theme::SELECTED
        } else {
            theme::MARKED
        },
    )
}
