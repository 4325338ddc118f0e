//! Moving the selection within a pane, and scrolling to keep it in sight.

use super::App;
use crate::tui::inspector::{Tab, TextPager};
use crate::tui::keys::Motion;
use crate::tui::layout::{HexGrid, Pane, scrolled_to};
use crate::tui::theme;
use crate::tui::views::{Map, ViewId};
use crate::tui::widgets::{fields_layout, map_grid};

/// The position after a motion among `count` things that are laid out `columns` to a row, `height` rows to a page.
fn moved(position: u64, count: u64, motion: Motion, columns: u64, height: u16) -> u64 {
    let (last, row) = (count.saturating_sub(1), columns.cast_signed());
    match motion {
        Motion::Start => 0,
        Motion::End => last,
        Motion::Columns(steps) => position.saturating_add_signed(steps),
        // A row that is not there leaves the column as it is.
        Motion::Rows(steps) => position
            .checked_add_signed(steps * row)
            .unwrap_or(position % columns),
        Motion::Pages(steps) => position
            .checked_add_signed(steps * row * i64::from(height.max(2) - 1))
            .unwrap_or(position % columns),
    }
    .min(last)
}

impl App {
    pub(super) fn move_in(&mut self, pane: Pane, motion: Motion) {
        match (pane, self.inspector.tab) {
            (Pane::List, _) => self.move_in_list(motion),
            (Pane::Fields, _) => self.move_in_fields(motion),
            (Pane::Bytes, Tab::Record) => {
                let (inside, len) = (
                    self.panes().inside(pane),
                    self.document.tree.volume().image().len(),
                );
                let (columns, cursor) = (
                    HexGrid::fitting(inside.width, len).columns,
                    self.inspector.cursor(),
                );
                self.move_cursor_to(moved(cursor.min(len), len, motion, columns, inside.height));
            }
            (Pane::Bytes, _) => self.move_in_file(motion),
        }
    }

    pub(super) fn move_cursor_to(&mut self, offset: u64) {
        self.inspector.move_to(&self.document.tree, offset);
        self.follow_cursor();
    }

    fn move_in_list(&mut self, motion: Motion) {
        let inside = self.panes().inside(Pane::List);
        let (columns, height) = match (self.view, motion) {
            (ViewId::Map, _) => (
                map_grid(inside).width.max(1).into(),
                map_grid(inside).height,
            ),
            (ViewId::Files, Motion::Columns(..0)) => return self.leave_directory(),
            (_, Motion::Columns(..0)) => return,
            (_, Motion::Columns(_)) => return self.follow(),
            _ => (1, inside.height),
        };
        let count = self.cursor().count(self.current().len(&self.document));
        self.select_position(moved(
            self.cursor().position as u64,
            count as u64,
            motion,
            columns,
            height,
        ) as usize);
    }

    /// Selects a row by its position among those that pass the filter.
    pub(super) fn select_position(&mut self, position: usize) {
        self.cursor_mut().position = position;
        self.show_row();
    }

    fn move_in_fields(&mut self, motion: Motion) {
        let layout = fields_layout(self, self.panes().inside(Pane::Fields));
        let Some(record) = self
            .inspector
            .record()
            .filter(|record| !record.values.is_empty())
        else {
            let tops = layout
                .notes
                .len()
                .saturating_sub(layout.notes_area.height.into()) as u64
                + 1;
            self.inspector.fields_top = moved(
                self.inspector.fields_top as u64,
                tops,
                motion,
                1,
                layout.notes_area.height,
            ) as usize;
            return;
        };
        let (count, field) = (
            record.values.len() as u64,
            self.inspector.field.unwrap_or(0) as u64,
        );
        let next = match motion {
            Motion::Columns(..0) => return self.set_focus(Pane::List),
            Motion::Columns(_) => return self.follow(),
            _ => moved(field, count, motion, 1, layout.fields_area.height),
        };
        // In a block of entries, the list of fields runs on into the neighbouring record.
        let neighbour = match motion {
            _ if next != field || record.inode().is_some() => None,
            Motion::Rows(1) => record.spans.last().map(|span| span.end()),
            Motion::Rows(-1) => record.start().checked_sub(1),
            _ => None,
        };
        let tree = &self.document.tree;
        let here = self.inspector.place.block;
        match neighbour.filter(|&offset| {
            let there = self.inspector.locator.locate(tree, offset);
            there.record.is_some()
                && there.block == here
                && (here.is_some() || there.region == self.inspector.place.region)
        }) {
            Some(offset) => self.move_cursor_to(offset),
            None => self.inspector.select_field(next as usize),
        }
    }

    fn move_in_file(&mut self, motion: Motion) {
        let (inside, tab) = (self.panes().inside(Pane::Bytes), self.inspector.tab);
        let Some(subject) = &mut self.inspector.subject else {
            return;
        };
        let Some(content) = subject.content() else {
            return;
        };
        let pager = TextPager {
            image: self.document.tree.volume().image(),
            content,
            width: inside.width.into(),
        };
        let (height, len) = (usize::from(inside.height), content.len());
        match motion {
            Motion::Columns(..0) if tab == Tab::Extents || subject.as_text => {
                self.set_focus(Pane::List)
            }
            _ if tab == Tab::Extents => {
                subject.row = moved(
                    subject.row as u64,
                    subject.extent_rows() as u64,
                    motion,
                    1,
                    inside.height,
                ) as usize
            }
            _ if subject.as_text => {
                subject.top = match motion {
                    Motion::Start => 0,
                    Motion::End => pager.scroll(len, -(height as i64), height),
                    Motion::Rows(steps) => pager.scroll(subject.top, steps, height),
                    Motion::Pages(steps) => {
                        pager.scroll(subject.top, steps * (height as i64 - 1).max(1), height)
                    }
                    Motion::Columns(_) => subject.top,
                };
                subject.position = subject.top;
            }
            _ => {
                subject.position = moved(
                    subject.position,
                    len,
                    motion,
                    HexGrid::fitting(inside.width, len).columns,
                    inside.height,
                )
            }
        }
    }

    /// Scrolls each pane so that its selection is on screen.
    pub(super) fn keep_in_sight(&mut self) {
        let panes = self.panes();
        let (list, bytes) = (panes.inside(Pane::List), panes.inside(Pane::Bytes));
        let (columns, height) = if self.view == ViewId::Map {
            (map_grid(list).width.max(1).into(), map_grid(list).height)
        } else {
            (1, list.height)
        };
        let rows = self
            .cursor()
            .count(self.current().len(&self.document))
            .div_ceil(columns);
        let cursor = self.cursor_mut();
        cursor.top = scrolled_to(
            (cursor.position / columns) as u64,
            cursor.top.min(rows.saturating_sub(height.into())) as u64,
            height,
        ) as usize;

        let fields = fields_layout(self, panes.inside(Pane::Fields)).fields_area;
        let inspector = &mut self.inspector;
        if let Some(field) = inspector.field.filter(|_| inspector.record().is_some()) {
            inspector.fields_top =
                scrolled_to(field as u64, inspector.fields_top as u64, fields.height) as usize;
        }
        let in_sight = |position: u64, top: u64, len: u64| {
            let columns = HexGrid::fitting(bytes.width, len).columns;
            scrolled_to(position / columns, top / columns, bytes.height) * columns
        };
        if bytes.is_empty() {
            return;
        }
        inspector.hex_top = in_sight(
            inspector.cursor(),
            inspector.hex_top,
            self.document.tree.volume().image().len(),
        );
        if let Some(subject) = &mut inspector.subject {
            subject.top_row =
                scrolled_to(subject.row as u64, subject.top_row as u64, bytes.height) as usize;
            if !subject.as_text {
                subject.top = in_sight(
                    subject.position,
                    subject.top,
                    subject.content().map_or(0, |content| content.len()),
                );
            }
        }
    }

    fn map_cells_on_screen(&self) -> usize {
        map_grid(self.panes().inside(Pane::List)).area() as usize
    }

    /// The first time that the map is shown, the whole volume fits in it.
    pub(super) fn fit_map(&mut self) {
        if self.view == ViewId::Map
            && self.views.map.zoom.is_none()
            && self.document.digest.is_some()
        {
            self.views.map.zoom =
                Some(Map::zoom_to_fit(&self.document, self.map_cells_on_screen()));
        }
    }

    pub(super) fn zoom_map(&mut self, steps: i32) {
        let Some(zoom) = self.views.map.zoom.filter(|_| self.view == ViewId::Map) else {
            return self.show_view(ViewId::Map);
        };
        let widest = Map::zoom_to_fit(&self.document, self.map_cells_on_screen() / 4);
        self.views.map.zoom = Some(zoom.saturating_add_signed(steps).min(widest.max(zoom)));
        self.cursor_mut().position = self
            .views
            .map
            .cell_at(self.inspector.cursor(), &self.document);
    }

    pub(super) fn go_to_next_alert(&mut self) {
        if self.view != ViewId::Map {
            self.show_view(ViewId::Map);
        }
        match self
            .views
            .map
            .next_alert(self.cursor().position, &self.document)
        {
            Some(cell) => self.select_position(cell),
            None => self.say("No block is orphaned, shared or unreadable.", theme::GOOD),
        }
    }
}
