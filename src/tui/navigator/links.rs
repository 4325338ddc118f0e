//! Jumps: where Enter and "go to" lead, and how Backspace comes back.

use super::Navigator;
use super::destination::{Destination, offset_of};
use super::history::Bookmark;
use super::lists::Select;
use crate::analysis::{EntryState, Handle};
use crate::model::Link;
use crate::tui::document::Document;
use crate::tui::inspector::{Form, Tab};
use crate::tui::layout::Pane;
use crate::tui::reply::Reply;
use crate::tui::views::{Folder, Opening, ViewId};

impl Navigator {
    /// What Enter would do now, in a word for the hint line.
    pub fn follow_word(&self, document: &Document) -> Option<&'static str> {
        match self.focus.pane {
            Pane::List => self.open_word(document),
            Pane::Bytes if self.inspector.tab != Tab::Record => Some("in the image"),
            _ => self.inspector.value()?.link.map(|_| "follow"),
        }
    }

    fn open_word(&self, document: &Document) -> Option<&'static str> {
        let lists = &self.lists;
        let can_open = match lists.id {
            ViewId::Files | ViewId::Recover => return lists.row(document).map(|_| "open"),
            ViewId::Found => return lists.row(document).map(|_| "go there"),
            ViewId::Volume => lists.views.volume.can_open(lists.row(document)?),
            ViewId::Findings => lists.selected_finding(document)?.is_group,
            _ => false,
        };
        if can_open {
            Some("open")
        } else {
            self.inspector.has_bytes.then_some("bytes")
        }
    }

    /// Responds to Enter.
    pub fn follow(&mut self, document: &Document) -> Reply {
        if self.focus.pane == Pane::List {
            return self.open_row(document);
        }
        if self.focus.pane == Pane::Bytes && self.inspector.tab != Tab::Record {
            return self.go_to_source(document);
        }
        match self.inspector.value().and_then(|value| value.link) {
            Some(link) => self.go_to_link(link, document),
            None => Reply::hint("This is no pointer. Those that can be followed have a →."),
        }
    }

    fn open_row(&mut self, document: &Document) -> Reply {
        let Some(row) = self.lists.row(document) else {
            return Reply::Nothing;
        };
        if self.lists.id == ViewId::Found {
            self.go_to_found(document);
            return Reply::Nothing;
        }
        if self.lists.id == ViewId::Files && self.enter_directory(document) {
            return Reply::Nothing;
        }
        if self.lists.id.previews() && self.inspector.subject.is_some() {
            return self.open_file(document);
        }
        let opening = match self.lists.id {
            ViewId::Findings => self.lists.views.findings.open(row, document),
            ViewId::Volume => self.lists.views.volume.open(row, document),
            _ => Opening::Bytes,
        };
        match opening {
            Opening::Done => self.refresh_selection(document),
            Opening::Outline(key) => return Reply::ReadOutline { row, key },
            Opening::Partition(number) => return Reply::OpenPartition(number),
            Opening::Bytes => self.go_to_bytes_of_row(document),
        }
        Reply::Nothing
    }

    /// Gives the keys to the selected file's contents. A directory in Recover opens in Files.
    fn open_file(&mut self, document: &Document) -> Reply {
        self.show_row(document);
        if self.lists.id == ViewId::Recover
            && let Some(subject) = &self.inspector.subject
            && subject.node.is_directory()
        {
            return self.go_to_file(subject.handle, document);
        }
        if self.inspector.has_bytes {
            let subject = self.inspector.subject.as_ref();
            // A picture fills the screen, and the list goes on under it from one to the next.
            if subject.is_some_and(|subject| subject.form == Form::Picture) {
                self.focus.is_maximised = true;
            } else {
                self.remember();
            }
            self.focus_bytes(Tab::Contents);
        }
        Reply::Nothing
    }

    fn go_to_bytes_of_row(&mut self, document: &Document) {
        self.show_row(document);
        self.remember();
        let has_only_bytes = self.inspector.has_bytes && self.inspector.value().is_none();
        self.set_focus(if has_only_bytes {
            Pane::Bytes
        } else {
            Pane::Fields
        });
    }

    /// Goes from a file's contents or extents to the same bytes in the volume.
    fn go_to_source(&mut self, document: &Document) -> Reply {
        let Some(subject) = &self.inspector.subject else {
            return Reply::Nothing;
        };
        let source = match self.inspector.tab {
            Tab::Extents => subject
                .extent_row(&document.tree, subject.row)
                .and_then(|row| row.source),
            _ => subject.source_of_position(),
        };
        match source {
            Some(span) => self.go_to_link(Link::Offset(span.start), document),
            None => Reply::hint("Those bytes are not in the image."),
        }
    }

    pub fn go_to(&mut self, destination: Destination, document: &Document) -> Reply {
        match destination {
            Destination::Link(link) => self.go_to_link(link, document),
            Destination::File(handle, trail) => {
                self.remember();
                self.lists.views.files.trail = trail;
                self.lists.list_directory(Select::File(handle), document);
                self.arrive_at(handle, document);
                Reply::Nothing
            }
        }
    }

    fn go_to_link(&mut self, link: Link, document: &Document) -> Reply {
        let offset = match offset_of(link, document) {
            Ok(offset) => offset,
            Err(error) => return Reply::Fail(error),
        };
        self.remember();
        self.inspector.move_to(&document.tree, offset);
        self.inspector.scroll_to_context();
        self.inspector.tab = Tab::Record;
        let wants_hex = self.focus.pane == Pane::Bytes
            || matches!(link, Link::Offset(_))
            || self.inspector.record().is_none();
        self.focus.pane = if wants_hex { Pane::Bytes } else { Pane::Fields };
        self.select_row_of_cursor(document);
        Reply::Nothing
    }

    /// Selects a file in the Files view, and enters it if it is a directory.
    fn go_to_file(&mut self, handle: Handle, document: &Document) -> Reply {
        self.remember();
        if !self.lists.reveal(handle, document) {
            self.history.pop();
            return Reply::warning("Its place in the tree is not known yet.");
        }
        self.arrive_at(handle, document);
        Reply::Nothing
    }

    /// Shows the Files view, which has the file's directory open, and enters a directory.
    fn arrive_at(&mut self, handle: Handle, document: &Document) {
        self.show_view(ViewId::Files, document);
        let is_selected = self
            .lists
            .selected_entry()
            .is_some_and(|entry| entry.handle == handle && entry.state != EntryState::Repeated);
        if is_selected && self.enter_directory(document) {
            // Backspace returns to where the jump began, and not to the parent on the way.
            self.history.pop();
        }
    }

    /// Enters the directory that the Files view has selected. Returns false if that is none.
    fn enter_directory(&mut self, document: &Document) -> bool {
        let Some(entry) = self
            .lists
            .selected_entry()
            .filter(|entry| entry.can_be_entered())
        else {
            return false;
        };
        let folder = Folder {
            handle: entry.handle,
            name: entry.name.clone(),
        };
        self.remember();
        self.lists.views.files.trail.push(folder);
        self.lists.list_directory(Select::First, document);
        self.show_row(document);
        true
    }

    pub(super) fn leave_directory(&mut self, document: &Document) {
        let files = &mut self.lists.views.files;
        if files.has_parent()
            && let Some(left) = files.trail.pop()
        {
            self.history.pop_if_list_of(&files.trail);
            self.lists
                .list_directory(Select::File(left.handle), document);
            self.show_row(document);
        }
    }

    pub fn can_go_back(&self) -> bool {
        let can_go_up = self.lists.id == ViewId::Files && self.lists.views.files.has_parent();
        can_go_up || self.is_in_picture() || !self.history.is_empty()
    }

    /// Returns to where the last jump began. With no such place, goes up or back to the list.
    pub fn go_back(&mut self, document: &Document) {
        if self.is_in_picture() {
            self.return_to_list();
        } else if let Some(bookmark) = self.history.pop() {
            self.restore(bookmark, document);
        } else if self.lists.id == ViewId::Files && self.focus.pane == Pane::List {
            self.leave_directory(document);
        } else {
            self.set_focus(Pane::List);
        }
    }

    pub(super) fn remember(&mut self) {
        let inspector = &self.inspector;
        let has_left_row = self.focus.pane != Pane::List || !self.is_on_row;
        self.history.push(Bookmark {
            view: self.lists.id,
            trail: self.lists.views.files.trail.clone(),
            cursor: self.lists.cursor().clone(),
            pane: self.focus.pane,
            tab: inspector.tab,
            offset: (inspector.has_bytes && has_left_row).then(|| inspector.cursor()),
            hex_top: inspector.hex_top,
        });
    }

    pub(super) fn restore(&mut self, bookmark: Bookmark, document: &Document) {
        let lists = &mut self.lists;
        lists.id = bookmark.view;
        if bookmark.view == ViewId::Files && bookmark.trail != lists.views.files.trail {
            lists.views.files.trail = bookmark.trail;
            lists.list_directory(Select::At(bookmark.cursor), document);
        } else {
            *lists.cursor_mut() = bookmark.cursor;
            lists.refilter(bookmark.view, document);
        }
        self.show_row(document);
        if let Some(offset) = bookmark.offset {
            self.inspector.move_to(&document.tree, offset);
            self.inspector.hex_top = bookmark.hex_top;
            self.inspector.tab = bookmark.tab;
            self.is_on_row = false;
            self.set_focus(bookmark.pane);
        }
    }
}
