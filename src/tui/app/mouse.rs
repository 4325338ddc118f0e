//! A click selects, a click on what is selected opens it, and the wheel scrolls the pane under the pointer.

use super::App;
use crate::tui::dialog::Dialog;
use crate::tui::inspector::Tab;
use crate::tui::keys::Motion;
use crate::tui::layout::{HexGrid, Pane};
use crate::tui::views::ViewId;
use crate::tui::widgets::{fields_layout, map_grid, tab_at, view_at};
use crossterm::event::{MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::{Position, Rect};

const WHEEL_ROWS: i64 = 3;

/// The column and row of `at` within `area`, if it is inside.
fn within(area: Rect, at: Position) -> Option<(usize, usize)> {
    area.contains(at)
        .then(|| ((at.x - area.x).into(), (at.y - area.y).into()))
}

impl App {
    pub(super) fn point(&mut self, mouse: MouseEvent) {
        let (at, panes) = (Position::new(mouse.column, mouse.row), self.panes());
        let under = [
            (Pane::List, panes.list),
            (Pane::Fields, panes.fields),
            (Pane::Bytes, panes.bytes),
        ]
        .into_iter()
        .find(|(_, area)| area.contains(at));
        let rows = match mouse.kind {
            MouseEventKind::ScrollUp => -WHEEL_ROWS,
            MouseEventKind::ScrollDown => WHEEL_ROWS,
            MouseEventKind::Down(MouseButton::Left) => 0,
            _ => return,
        };
        self.message = None;
        match (&mut self.dialog, under) {
            (Some(Dialog::Page { .. } | Dialog::Help { .. }), _) if rows != 0 => {
                self.scroll_page(rows)
            }
            (Some(Dialog::Page { .. } | Dialog::Help { .. }), _) => self.dialog = None,
            (Some(_), _) => {}
            (None, Some((pane, _))) if rows != 0 => self.move_in(pane, Motion::Rows(rows)),
            (None, Some((Pane::List, _))) => self.click_list(panes.inside(Pane::List), at),
            (None, Some((Pane::Fields, _))) => self.click_fields(panes.inside(Pane::Fields), at),
            (None, Some((Pane::Bytes, area))) if at.y == area.y => {
                _ = tab_at(at.x - area.x).inspect(|&tab| self.show_tab(tab))
            }
            (None, Some((Pane::Bytes, _))) => self.click_bytes(panes.inside(Pane::Bytes), at),
            (None, None) if rows == 0 && at.y == panes.tabs.y => {
                _ = view_at(at.x, panes.tabs.width).inspect(|&view| self.show_view(view))
            }
            (None, None) => {}
        }
    }

    fn click_list(&mut self, inside: Rect, at: Position) {
        let (area, columns) = if self.view == ViewId::Map {
            (map_grid(inside), map_grid(inside).width.into())
        } else {
            (inside, 1)
        };
        let Some((x, y)) = within(area, at) else {
            return;
        };
        let position = (self.cursor().top + y) * columns + x % columns;
        if position == self.cursor().position && self.focus == Pane::List {
            self.follow();
        } else if position < self.cursor().count(self.current().len(&self.document)) {
            self.select_position(position);
        }
    }

    fn click_fields(&mut self, inside: Rect, at: Position) {
        let index = within(fields_layout(self, inside).fields_area, at)
            .map(|(_, y)| self.inspector.fields_top + y);
        if index.is_some() && index == self.inspector.field && self.focus == Pane::Fields {
            return self.follow();
        }
        index.inspect(|&index| self.inspector.select_field(index));
        self.set_focus(Pane::Fields);
    }

    fn click_bytes(&mut self, inside: Rect, at: Position) {
        let Some((x, y)) = within(inside, at) else {
            return;
        };
        let byte_at = |top: u64, len: u64| {
            let grid = HexGrid::fitting(inside.width, len);
            top.checked_add(y as u64 * grid.columns + grid.column_at(x)?)
                .filter(|&byte| byte < len)
        };
        self.focus = Pane::Bytes;
        match (self.inspector.tab, &mut self.inspector.subject) {
            (Tab::Extents, Some(subject)) if subject.row == subject.top_row + y => self.follow(),
            (Tab::Extents, Some(subject)) => {
                subject.row = (subject.top_row + y).min(subject.extent_rows().saturating_sub(1))
            }
            (Tab::Contents, Some(subject)) if subject.as_text => {}
            (Tab::Contents, Some(subject)) => {
                subject.position = byte_at(
                    subject.top,
                    subject.content().map_or(0, |content| content.len()),
                )
                .unwrap_or(subject.position);
            }
            _ => {
                _ = byte_at(
                    self.inspector.hex_top,
                    self.document.tree.volume().image().len(),
                )
                .inspect(|&offset| self.move_cursor_to(offset))
            }
        }
    }
}
