//! Moves the selection within a pane, by key or by mouse, and scrolls to keep it in sight.
//!
//! A click selects, a click on what is selected opens it, and the wheel moves in the pane under the
//! pointer.

use super::Navigator;
use crate::tui::document::Document;
use crate::tui::inspector::{Form, Tab};
use crate::tui::keys::Motion;
use crate::tui::layout::{HexGrid, Pane, byte_at, moved};
use crate::tui::reply::Reply;
use crate::tui::views::ViewId;
use crate::tui::widgets::{FieldsLayout, tab_at, view_at};
use ratatui::layout::{Position, Rect};

/// The next picture is looked for among this many rows.
const ROWS_TO_NEXT_PICTURE: usize = 200;

impl Navigator {
    pub fn move_in(&mut self, pane: Pane, motion: Motion, document: &Document) -> Reply {
        match pane {
            Pane::List => self.move_in_list(motion, document),
            Pane::Fields => self.move_in_fields(motion, document),
            Pane::Bytes => {
                self.move_in_bytes(motion, document);
                Reply::Nothing
            }
        }
    }

    /// Outside the map and the thumbnails, → opens the row and ← leaves the directory.
    fn move_in_list(&mut self, motion: Motion, document: &Document) -> Reply {
        let has_columns = self.lists.id == ViewId::Map || self.lists.arrangement().is_grid;
        match motion {
            Motion::Columns(steps) if !has_columns => {
                if steps >= 0 {
                    return self.follow(document);
                }
                if self.lists.id == ViewId::Files {
                    self.leave_directory(document);
                }
            }
            _ => {
                let inside = self.panes(document).inside(Pane::List);
                let position = self.lists.position_after(motion, inside, document);
                self.select_position(position, document);
            }
        }
        Reply::Nothing
    }

    /// → follows the field's pointer, and ← goes back to the list.
    fn move_in_fields(&mut self, motion: Motion, document: &Document) -> Reply {
        let inside = self.panes(document).inside(Pane::Fields);
        let layout = FieldsLayout::of(&self.inspector, &document.tree, inside);
        let count = self
            .inspector
            .record()
            .map_or(0, |record| record.values.len());
        if count == 0 {
            self.inspector
                .scroll_notes(motion, layout.notes.len(), layout.notes_area.height);
            return Reply::Nothing;
        }
        match motion {
            Motion::Columns(..0) => self.set_focus(Pane::List),
            Motion::Columns(_) => return self.follow(document),
            _ => {
                let field = self.inspector.field.unwrap_or(0) as u64;
                let next = moved(field, count as u64, motion, 1, layout.fields_area.height);
                if next == field
                    && let Some(offset) = self.inspector.adjacent_record(&document.tree, motion)
                {
                    self.move_cursor_to(offset, document);
                } else {
                    self.inspector.select_field(next as usize);
                }
            }
        }
        Reply::Nothing
    }

    pub fn move_in_bytes(&mut self, motion: Motion, document: &Document) {
        let inside = self.panes(document).inside(Pane::Bytes);
        let tab = self.inspector.tab;
        if tab == Tab::Record {
            let len = document.image().len();
            let columns = HexGrid::fitting(inside.width, len).columns;
            let cursor = self.inspector.cursor().min(len);
            self.move_cursor_to(moved(cursor, len, motion, columns, inside.height), document);
            return;
        }
        if self.inspector.shows_picture() {
            self.move_among_pictures(motion, document);
            return;
        }
        let subject = self.inspector.subject.as_mut();
        let Some(subject) = subject.filter(|subject| subject.content().is_some()) else {
            return;
        };
        let has_columns = tab == Tab::Contents && subject.is_hex();
        if !has_columns && matches!(motion, Motion::Columns(..0)) {
            self.set_focus(Pane::List);
        } else if tab == Tab::Extents {
            subject.move_in_extents(motion, inside);
        } else {
            subject.move_in_contents(motion, inside, document.image());
        }
    }

    /// Shows the list's next or previous picture in the same pane.
    fn move_among_pictures(&mut self, motion: Motion, document: &Document) {
        let (Motion::Rows(step) | Motion::Columns(step) | Motion::Pages(step)) = motion else {
            return;
        };
        if !self.lists.id.previews() {
            return;
        }
        let pane = self.focus.pane;
        let here = self.lists.cursor().position;
        let count = self.lists.count(document);
        let next = |&position: &usize| {
            let next = position.checked_add_signed(step.signum() as isize);
            next.filter(|&next| next < count)
        };
        let others = std::iter::successors(next(&here), next).take(ROWS_TO_NEXT_PICTURE);
        for position in others.chain([here]) {
            self.select_position(position, document);
            self.inspector.tab = Tab::Contents;
            if self.inspector.shows_picture() {
                break;
            }
        }
        self.focus.pane = pane;
    }

    fn move_cursor_to(&mut self, offset: u64, document: &Document) {
        self.inspector.move_to(&document.tree, offset);
        self.select_row_of_cursor(document);
    }

    /// Scrolls each pane so that its selection is on screen.
    pub fn scroll_into_view(&mut self, document: &Document) {
        let panes = self.panes(document);
        self.lists
            .scroll_into_view(panes.inside(Pane::List), document);
        let fields = FieldsLayout::of(&self.inspector, &document.tree, panes.inside(Pane::Fields));
        let bytes = panes.inside(Pane::Bytes);
        self.inspector
            .scroll_into_view(fields.fields_area, bytes, document.image().len());
    }

    pub fn wheel(&mut self, at: Position, motion: Motion, document: &Document) -> Reply {
        match self.panes(document).pane_at(at) {
            Some(pane) => self.move_in(pane, motion, document),
            None => Reply::Nothing,
        }
    }

    pub fn click(&mut self, at: Position, document: &Document) -> Reply {
        let panes = self.panes(document);
        match panes.pane_at(at) {
            Some(Pane::List) => self.click_list(panes.inside(Pane::List), at, document),
            Some(Pane::Fields) => self.click_fields(panes.inside(Pane::Fields), at, document),
            // The top border holds the names of the tabs.
            Some(Pane::Bytes) if at.y == panes.bytes.y => match tab_at(at.x - panes.bytes.x) {
                Some(tab) => self.show_tab(tab),
                None => Reply::Nothing,
            },
            Some(Pane::Bytes) => self.click_bytes(panes.inside(Pane::Bytes), at, document),
            None => {
                if at.y == panes.tabs.y
                    && let Some(view) = view_at(at.x, panes.tabs.width, self.lists.id)
                {
                    self.show_view(view, document);
                }
                Reply::Nothing
            }
        }
    }

    fn click_list(&mut self, inside: Rect, at: Position, document: &Document) -> Reply {
        let grid = self.lists.grid(inside);
        let Some(number) = grid.number_at(at) else {
            return Reply::Nothing;
        };
        let cursor = self.lists.cursor();
        let position = cursor.top * grid.columns() + number;
        if position == cursor.position && self.focus.pane == Pane::List {
            return self.follow(document);
        }
        if position < self.lists.count(document) {
            self.select_position(position, document);
        }
        Reply::Nothing
    }

    fn click_fields(&mut self, inside: Rect, at: Position, document: &Document) -> Reply {
        let area = FieldsLayout::of(&self.inspector, &document.tree, inside).fields_area;
        if let Some((_, y)) = within(area, at) {
            let index = self.inspector.fields_top + y;
            if self.inspector.field == Some(index) && self.focus.pane == Pane::Fields {
                return self.follow(document);
            }
            self.inspector.select_field(index);
        }
        self.set_focus(Pane::Fields);
        Reply::Nothing
    }

    fn click_bytes(&mut self, inside: Rect, at: Position, document: &Document) -> Reply {
        let Some((x, y)) = within(inside, at) else {
            return Reply::Nothing;
        };
        self.focus.pane = Pane::Bytes;
        match (self.inspector.tab, &mut self.inspector.subject) {
            (Tab::Extents, Some(subject)) => {
                let row = subject.top_row + y;
                if row == subject.row {
                    return self.follow(document);
                }
                subject.row = row.min(subject.extent_rows().saturating_sub(1));
            }
            (Tab::Contents, Some(subject)) => {
                if subject.form == Form::Hex
                    && let Some(position) = byte_at(x, y, inside.width, subject.top, subject.size())
                {
                    subject.position = position;
                }
            }
            _ => {
                let top = self.inspector.hex_top;
                if let Some(offset) = byte_at(x, y, inside.width, top, document.image().len()) {
                    self.move_cursor_to(offset, document);
                }
            }
        }
        Reply::Nothing
    }
}

/// The column and row of `at` within `area`, if it is inside.
fn within(area: Rect, at: Position) -> Option<(usize, usize)> {
    if !area.contains(at) {
        return None;
    }
    Some(((at.x - area.x).into(), (at.y - area.y).into()))
}
