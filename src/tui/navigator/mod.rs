//! Where the user is, and how the three panes follow one another.
//!
//! Selecting a row puts the cursor on the bytes that the row stands for, and moving the cursor
//! selects the row that its byte belongs to. This file keeps the two in step. `links` has the jumps
//! that Backspace returns from, and `motion` has the arrow keys and the mouse.

mod arrangement;
mod destination;
mod finding;
mod focus;
mod history;
mod links;
mod lists;
mod motion;

pub use destination::Destination;
pub use focus::Focus;
pub use lists::Lists;

use super::dialog::{Dialog, LinePurpose};
use super::document::Document;
use super::inspector::{Inspector, Tab};
use super::layout::{Needs, Pane, Panes};
use super::reply::Reply;
use super::views::{Map, Target, ViewId};
use super::widgets::map_grid;
use crate::analysis::SortOrder;
use crate::base::Span;
use crate::model::Outline;
use history::History;
use tui_input::Input;

/// A list gets room for at least this many rows, so that it can say why it is empty.
const MIN_LIST_ROWS: usize = 3;

/// The user's place in one volume.
pub struct Navigator {
    pub lists: Lists,
    pub inspector: Inspector,
    pub focus: Focus,
    history: History,
    /// Whether the cursor is where the list's row put it. If so, it follows that row to a new tree.
    is_on_row: bool,
}

impl Navigator {
    pub fn new(document: &Document, focus: Focus) -> Self {
        let mut navigator = Self {
            lists: Lists::new(document),
            inspector: Inspector::new(),
            focus: Focus {
                pane: Pane::List,
                ..focus
            },
            history: History::default(),
            is_on_row: true,
        };
        navigator.rebuild_views(None, document);
        // Unknown bytes open as hex from their start, under the overview of what was tried.
        if !document.is_recognised() {
            let inspector = &mut navigator.inspector;
            inspector.move_to(&document.tree, 0);
            inspector.notes = navigator.lists.view().target(0, document).notes;
            inspector.highlight = Span::new(0, 1);
        }
        navigator
    }

    pub fn panes(&self, document: &Document) -> Panes {
        self.focus.panes(self.needs(document))
    }

    fn needs(&self, document: &Document) -> Needs {
        let has_thumbnails = self.lists.arrangement().is_grid;
        let rows = match self.lists.id {
            ViewId::Map | ViewId::Found => usize::MAX,
            _ if has_thumbnails => usize::MAX,
            _ => self.lists.view().len(document).max(MIN_LIST_ROWS),
        };
        Needs {
            has_long_rows: self.lists.id.has_long_rows(),
            rows,
            has_bytes: self.inspector.has_bytes,
            has_details: self.lists.row(document).is_some() || self.inspector.has_bytes,
            has_thumbnails,
            has_picture: self.inspector.shows_picture(),
            focus: self.focus.pane,
        }
    }

    /// Whether the keys are with a picture, where the arrows go through the list's pictures.
    pub fn is_in_picture(&self) -> bool {
        self.focus.pane == Pane::Bytes && self.inspector.shows_picture()
    }

    /// Whether the keys are with contents that can be searched.
    pub fn is_in_text(&self) -> bool {
        let contents = self.inspector.shown_contents();
        self.focus.pane == Pane::Bytes && contents.is_some_and(|subject| subject.is_paged())
    }

    /// Gives the keys back to the list, in the usual layout.
    pub fn return_to_list(&mut self) {
        self.focus.is_maximised = false;
        self.set_focus(Pane::List);
    }

    pub fn sort(&mut self, order: Option<SortOrder>, document: &Document) {
        self.lists.sort(order, document);
        self.show_row(document);
    }

    /// From a view that has no thumbnails, it shows those of Recover.
    pub fn switch_thumbnails(&mut self, document: &Document) {
        let is_elsewhere = !self.lists.id.previews();
        if is_elsewhere {
            self.show_view(ViewId::Recover, document);
        }
        if !(is_elsewhere && self.lists.arrangement().is_grid) {
            self.lists.switch_grid(document);
        }
        self.focus.is_maximised = false;
        self.show_row(document);
    }

    /// Whether one field is selected, and not a whole file whose inode merely starts with it.
    pub fn is_field_selected(&self) -> bool {
        self.focus.pane != Pane::List || !self.inspector.highlight.is_empty()
    }

    pub fn show_view(&mut self, view: ViewId, document: &Document) {
        // The map and the inode table open on what is selected.
        let keeps_place = matches!(view, ViewId::Inodes | ViewId::Map)
            && self.inspector.has_bytes
            && view != self.lists.id;
        self.lists.id = view;
        self.focus.pane = Pane::List;
        self.focus.is_maximised = false;
        // Which cell holds the cursor depends on the zoom, so the map is fitted first.
        self.fit_map(document);
        if keeps_place && let Some(row) = self.lists.view().row_for(&self.inspector, document) {
            self.lists.select(row, document);
        }
        self.show_row(document);
    }

    /// Puts the cursor on what the list's selected row stands for.
    fn show_row(&mut self, document: &Document) {
        let target = match self.lists.row(document) {
            Some(row) => self.lists.view().target(row, document),
            None => Target::default(),
        };
        self.inspector.show(&document.tree, target);
        self.is_on_row = true;
        self.set_focus(Pane::List);
    }

    /// Selects a row by its position among those that pass the filter.
    fn select_position(&mut self, position: usize, document: &Document) {
        self.lists.cursor_mut().position = position;
        self.show_row(document);
    }

    /// Selects the row that the cursor's byte belongs to. The Files view opens its directory.
    fn select_row_of_cursor(&mut self, document: &Document) {
        self.is_on_row = false;
        if let Some(row) = self.lists.view().row_for(&self.inspector, document) {
            self.lists.select(row, document);
        } else if self.lists.id == ViewId::Files
            && let Some(file) = self.inspector.handle()
        {
            self.lists.reveal(file, document);
        }
    }

    /// Gives the keys to a pane, and shows the tab that goes with it.
    pub fn set_focus(&mut self, pane: Pane) {
        let has_file = self.inspector.subject.is_some();
        let has_preview = has_file && self.is_on_row && self.lists.id.previews();
        self.inspector.tab = match pane {
            Pane::List if has_preview => self.focus.preview,
            Pane::Bytes if has_file => self.inspector.tab,
            _ => Tab::Record,
        };
        self.focus.pane = pane;
    }

    pub fn focus_bytes(&mut self, tab: Tab) {
        self.focus.pane = Pane::Bytes;
        self.inspector.tab = tab;
    }

    /// Gives the keys to the nearest pane on screen, going round by `step`.
    pub fn focus_next(&mut self, step: fn(Pane) -> Pane, document: &Document) -> Reply {
        self.set_focus(self.focus.neighbour(step, self.needs(document)));
        Reply::Nothing
    }

    pub fn show_tab(&mut self, tab: Tab) -> Reply {
        if self.inspector.subject.is_none() {
            return Reply::hint(
                "Only a file has contents and extents, and these bytes are in none.",
            );
        }
        match self.focus.pane {
            Pane::List if self.lists.id.previews() => self.focus.preview = tab,
            Pane::Fields if tab != Tab::Record => self.focus.pane = Pane::Bytes,
            _ => {}
        }
        self.inspector.tab = tab;
        Reply::Nothing
    }

    /// Shows the file's contents. If they are shown already, goes on to their next form.
    pub fn switch_text_and_hex(&mut self) -> Reply {
        if self.inspector.tab == Tab::Contents
            && let Some(subject) = &mut self.inspector.subject
        {
            subject.show_next_form();
        }
        self.show_tab(Tab::Contents)
    }

    pub fn ask_for_filter(&mut self) -> Reply {
        if self.lists.id == ViewId::Map {
            return Reply::hint("The map has no filter. g goes to a block.");
        }
        self.set_focus(Pane::List);
        let input = Input::new(self.lists.cursor().filter.clone());
        Reply::open(Dialog::Line(LinePurpose::Filter, input))
    }

    pub fn filter_by(&mut self, filter: String, document: &Document) {
        self.lists.cursor_mut().filter = filter;
        self.lists.refilter(self.lists.id, document);
        self.show_row(document);
    }

    /// Shows a new tree, as near as can be to where the user was. See [`Lists::rebuild`].
    pub fn rebuild_views(&mut self, outline: Option<Vec<Outline>>, document: &Document) {
        self.lists.rebuild(outline, document);
        self.fit_map(document);
        self.refresh_selection(document);
    }

    /// Filters every list again, and reads what is under the cursor again, after rows have changed.
    pub fn refresh_selection(&mut self, document: &Document) {
        for (view, _) in ViewId::ALL {
            self.lists.refilter(view, document);
        }
        self.lists.refilter(ViewId::Found, document);
        if self.is_on_row && self.focus.pane == Pane::List && document.is_recognised() {
            self.inspector.forget();
            self.show_row(document);
        } else {
            self.inspector.reread(&document.tree);
        }
    }

    pub fn refresh_if_showing(&mut self, view: ViewId, document: &Document) {
        if self.lists.id == view {
            self.refresh_selection(document);
        }
    }

    /// Leaves and forgets deleted directories. Their handles mean nothing in a new tree.
    pub fn forget_deleted(&mut self) {
        self.history.forget_deleted();
        self.lists.views.files.leave_deleted();
    }

    fn map_cells_on_screen(&self, document: &Document) -> usize {
        map_grid(self.panes(document).inside(Pane::List)).area() as usize
    }

    /// The first time that the map is shown, the whole volume fits in it.
    fn fit_map(&mut self, document: &Document) {
        let is_shown = self.lists.id == ViewId::Map && document.digest.is_some();
        if is_shown && self.lists.views.map.zoom.is_none() {
            let cells = self.map_cells_on_screen(document);
            self.lists.views.map.zoom = Some(Map::zoom_to_fit(document, cells));
        }
    }

    /// Doubles the blocks in a cell `steps` times. From another view, it only shows the map.
    pub fn zoom_map(&mut self, steps: i32, document: &Document) -> Reply {
        match self.lists.views.map.zoom {
            Some(zoom) if self.lists.id == ViewId::Map => {
                // Zooming out ends when the volume takes a quarter of the screen.
                let widest = Map::zoom_to_fit(document, self.map_cells_on_screen(document) / 4);
                let map = &mut self.lists.views.map;
                map.zoom = Some(zoom.saturating_add_signed(steps).min(widest.max(zoom)));
                let cell = map.cell_at(self.inspector.cursor(), document);
                self.lists.cursor_mut().position = cell;
            }
            _ => self.show_view(ViewId::Map, document),
        }
        Reply::Nothing
    }

    pub fn go_to_next_alert(&mut self, document: &Document) -> Reply {
        if self.lists.id != ViewId::Map {
            self.show_view(ViewId::Map, document);
        }
        let here = self.lists.cursor().position;
        let Some(cell) = self.lists.views.map.next_alert(here, document) else {
            return Reply::success("No block is orphaned, shared or unreadable.");
        };
        self.select_position(cell, document);
        Reply::Nothing
    }
}
