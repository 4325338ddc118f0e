//! Into the finder and out of it: back to where the user was, or on to a file that it found.

use super::Navigator;
use super::lists::Select;
use crate::tui::dialog::{Dialog, LinePurpose};
use crate::tui::document::Document;
use crate::tui::finder::Matches;
use crate::tui::layout::Pane;
use crate::tui::reply::Reply;
use crate::tui::views::{Folder, ViewId};
use tui_input::Input;

impl Navigator {
    /// Starts a new query, or in the finder's own list goes on with the last.
    pub fn ask_to_find(&mut self, document: &Document) -> Reply {
        if self.lists.id != ViewId::Found {
            self.remember();
            self.lists.set_query(String::new());
        }
        self.show_view(ViewId::Found, document);
        let input = Input::new(self.lists.views.found.typed.clone());
        Reply::open(Dialog::Line(LinePurpose::Find, input))
    }

    pub fn find(&mut self, typed: String, document: &Document) {
        self.lists.set_query(typed);
        self.select_position(0, document);
    }

    pub fn show_matches(&mut self, matches: Matches, is_last: bool, document: &Document) {
        self.lists.show_matches(matches, is_last);
        if self.lists.id == ViewId::Found && self.focus.pane == Pane::List {
            self.show_row(document);
        }
    }

    pub fn leave_finder(&mut self, document: &Document) {
        self.lists.views.found.wish = None;
        while self.lists.id == ViewId::Found {
            match self.history.pop() {
                Some(bookmark) => self.restore(bookmark, document),
                None => self.show_view(ViewId::Files, document),
            }
        }
    }

    /// Shows the selected file in its directory, or a carved one in Recover. A directory is
    /// entered. It needs no survey, since the finder knows the way there.
    pub fn go_to_found(&mut self, document: &Document) {
        let Some(index) = self.lists.row(document) else {
            return;
        };
        let (chunk, file) = self.lists.views.found.matches.get(index);
        let row = chunk.row(file);
        let mut trail = chunk.folder_of(file).trail();
        self.remember();
        if trail.is_empty() {
            self.lists.id = ViewId::Recover;
            if let Some(row) = self.lists.view().row_for(&self.inspector, document) {
                self.lists.select(row, document);
            }
            self.show_view(ViewId::Recover, document);
            return;
        }
        let mut select = Select::File(row.handle);
        if row.can_be_entered() {
            select = Select::First;
            trail.push(Folder {
                handle: row.handle,
                name: row.name,
            });
        }
        self.lists.views.files.trail = trail;
        self.lists.list_directory(select, document);
        self.show_view(ViewId::Files, document);
    }
}
