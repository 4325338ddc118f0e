//! Going somewhere, and coming back.

use super::App;
use crate::analysis::{Handle, Listed, Presence};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::model::{BlockId, Link, NodeId, NodeKind};
use crate::tui::inspector::Tab;
use crate::tui::jobs::Job;
use crate::tui::layout::Pane;
use crate::tui::theme;
use crate::tui::views::{Cursor, Folder, Opening, Target, ViewId};

/// A directory with more entries than this, or more bytes of them, is listed in the background.
const LISTED_AT_ONCE: (usize, u64) = (5000, 128 << 10);
const HISTORY_KEPT: usize = 1000;

/// Where the user was.
pub struct Spot {
    view: ViewId,
    pub trail: Vec<Folder>,
    cursor: Cursor,
    focus: Pane,
    tab: Tab,
    /// `None` if the cursor was where the list's row had put it.
    offset: Option<u64>,
    hex_top: u64,
}

/// Which row to select once a directory is listed.
pub enum Select {
    First,
    File(Handle),
    /// The list is being refreshed, and this was the name of its selected row.
    Keep(Option<Vec<u8>>),
    At(Cursor),
}

/// Where "go to" leads.
pub enum Destination {
    File(Handle),
    Link(Link),
}

impl App {
    pub fn can_go_back(&self) -> bool {
        !self.history.is_empty() || self.view == ViewId::Files && self.views.files.trail.len() > 1
    }

    /// What Enter would do now, in a word.
    pub fn follow_word(&self) -> Option<&'static str> {
        match (self.focus, self.view) {
            (Pane::List, ViewId::Files | ViewId::Recover) => self.row().map(|_| "open"),
            (Pane::List, ViewId::Volume) if self.views.volume.can_open(self.row()?) => Some("open"),
            (Pane::List, ViewId::Findings) if self.views.findings.finding(self.row()?, &self.document)?.1 => {
                Some("open")
            }
            (Pane::List, _) => self.inspector.has_bytes.then_some("bytes"),
            (Pane::Bytes, _) if self.inspector.tab != Tab::Record => Some("in the image"),
            _ => self.inspector.value()?.link.map(|_| "follow"),
        }
    }

    pub(super) fn show_view(&mut self, view: ViewId) {
        // The map and the inode table open on what is selected.
        let keeps_place = matches!(view, ViewId::Inodes | ViewId::Map) && self.inspector.has_bytes && view != self.view;
        let row = keeps_place.then(|| self.views.get(view).row_for(&self.inspector, &self.document)).flatten();
        (self.view, self.focus, self.is_zoomed) = (view, Pane::List, false);
        self.fit_map();
        row.inspect(|&row| self.cursor_mut().select(row));
        self.show_row();
        self.analyse();
    }

    /// Puts the cursor on what the list's selected row stands for.
    pub(super) fn show_row(&mut self) {
        let target = self.row().map_or_else(Target::default, |row| self.current().target(row, &self.document));
        self.inspector.show(&self.document.tree, target);
        self.is_on_row = true;
        self.set_focus(Pane::List);
    }

    pub(super) fn set_focus(&mut self, pane: Pane) {
        let has_preview = self.view.previews() && self.is_on_row && self.inspector.subject.is_some();
        self.inspector.tab = match pane {
            Pane::List if has_preview => self.preview,
            Pane::Bytes if self.inspector.subject.is_some() => self.inspector.tab,
            _ => Tab::Record,
        };
        self.focus = pane;
    }

    /// `steps` of 1 goes to the next pane that is on screen, and 2 to the one before.
    pub(super) fn cycle_focus(&mut self, steps: usize) {
        let has_details = self.row().is_some() || self.inspector.has_bytes;
        let panes = [(Pane::List, true), (Pane::Fields, has_details), (Pane::Bytes, self.inspector.has_bytes)];
        let next = (1..=3).map(|nth| panes[(self.focus as usize + nth * steps) % 3]).find(|(_, is_there)| *is_there);
        next.inspect(|&(pane, _)| self.set_focus(pane));
    }

    pub(super) fn show_tab(&mut self, tab: Tab) {
        if self.inspector.subject.is_none() {
            return self.say("Only a file has contents and extents, and these bytes are in none.", theme::FAINT);
        }
        match self.focus {
            Pane::List if self.view.previews() => self.preview = tab,
            Pane::Fields if tab != Tab::Record => self.focus = Pane::Bytes,
            _ => {}
        }
        self.inspector.tab = tab;
    }

    pub(super) fn switch_text_and_hex(&mut self) {
        let was_shown = self.inspector.tab == Tab::Contents;
        self.show_tab(Tab::Contents);
        if let Some(subject) = self.inspector.subject.as_mut().filter(|_| was_shown) {
            (subject.as_text, subject.position) = (!subject.as_text, subject.top);
        }
    }

    pub(super) fn list_directory(&mut self, select: Select) {
        let Some(handle) = self.views.files.trail.last().map(|folder| folder.handle) else { return };
        let tree = self.document.tree.clone();
        self.jobs.cancel(Job::Listing);
        if !self.is_large(handle) {
            return self.take_listing(tree.list(handle), select);
        }
        if !matches!(select, Select::Keep(_)) {
            self.views.files.rows = None;
        }
        self.jobs.spawn(
            Job::Listing,
            move |_| Ok(tree.list(handle)),
            |app, rows| {
                let cursor = &app.cursors[ViewId::Files as usize];
                let now = cursor.row_at(cursor.position, usize::MAX).and_then(|row| app.views.files.listed(row));
                let select = if matches!(select, Select::Keep(_)) {
                    Select::Keep(now.map(|row| row.name.clone()))
                } else {
                    select
                };
                app.take_listing(rows.unwrap_or_default(), select);
                app.rows_have_changed();
            },
        );
    }

    pub fn is_large(&self, directory: Handle) -> bool {
        match (directory, self.document.tree.survey()) {
            (Handle::Node(id), Some(survey)) => survey.graph.edges_of(id).nth(LISTED_AT_ONCE.0).is_some(),
            _ => self.document.tree.node(directory).is_some_and(|node| node.size > LISTED_AT_ONCE.1),
        }
    }

    fn take_listing(&mut self, mut rows: Vec<Listed>, select: Select) {
        rows.sort_by_key(|row| row.kind != NodeKind::Directory);
        let cursor = &mut self.cursors[ViewId::Files as usize];
        let before = cursor.row_at(cursor.position, usize::MAX).unwrap_or(0);
        let row = match select {
            Select::First => Some(0),
            Select::File(handle) => rows.iter().position(|row| row.handle == handle).or(Some(0)),
            Select::Keep(name) => {
                let is_it = |row: &Listed| Some(&row.name) == name.as_ref();
                let row =
                    rows.get(before).filter(|row| is_it(row)).map(|_| before).or_else(|| rows.iter().position(is_it));
                *cursor = cursor.moved_to(row.unwrap_or(before));
                None
            }
            Select::At(old) => {
                *cursor = old;
                None
            }
        };
        row.inspect(|&row| *cursor = Cursor::default().moved_to(row));
        self.views.files.rows = Some(rows);
        cursor.refilter(&self.views.files, &self.document);
    }

    pub(super) fn enter_directory(&mut self) -> bool {
        let Some(row) = self.row().and_then(|row| self.views.files.listed(row)).filter(|row| row.can_be_entered())
        else {
            return false;
        };
        let folder = Folder { handle: row.handle, name: row.name.clone() };
        self.remember();
        self.views.files.trail.push(folder);
        self.list_directory(Select::First);
        self.show_row();
        true
    }

    pub(super) fn leave_directory(&mut self) {
        if let Some(left) = (self.views.files.trail.len() > 1).then(|| self.views.files.trail.pop()).flatten() {
            self.history.pop_if(|spot| {
                spot.view == ViewId::Files && spot.offset.is_none() && spot.trail == self.views.files.trail
            });
            self.list_directory(Select::File(left.handle));
            self.show_row();
        }
    }

    /// Selects the row that the cursor's byte belongs to. The Files view opens its directory for that.
    pub(super) fn follow_cursor(&mut self) {
        self.is_on_row = false;
        match (self.current().row_for(&self.inspector, &self.document), &self.inspector.subject) {
            (Some(row), _) => self.cursor_mut().select(row),
            (None, Some(subject)) if self.view == ViewId::Files => _ = self.reveal(subject.handle),
            _ => {}
        }
    }

    /// Opens a file's directory in the Files view, and selects it. Says whether its place is known.
    fn reveal(&mut self, handle: Handle) -> bool {
        let Some(trail) = self.document.tree.folders_above(handle) else { return false };
        self.views.files.trail = trail.into_iter().map(|(handle, name)| Folder { handle, name }).collect();
        self.list_directory(Select::File(handle));
        true
    }

    pub(super) fn follow(&mut self) {
        match (self.focus, self.inspector.tab) {
            (Pane::List, _) => self.open_row(),
            (Pane::Bytes, Tab::Contents | Tab::Extents) => self.go_to_the_image(),
            _ => match self.inspector.value().and_then(|value| value.link) {
                Some(link) => self.go_to(Destination::Link(link)),
                None => self.say("This is no pointer. Those that can be followed have a →.", theme::FAINT),
            },
        }
    }

    fn open_row(&mut self) {
        let Some(row) = self.row() else { return };
        let view = self.view;
        match view {
            ViewId::Files if self.enter_directory() => {}
            ViewId::Findings if self.views.findings.toggle(row, &self.document) => self.rows_have_changed(),
            ViewId::Volume => match self.views.volume.open(row, &self.document) {
                Opening::Done => self.rows_have_changed(),
                Opening::Outline(key) => self.open_outline(row, key),
                Opening::Partition(number) => self.choose_partition(number),
                Opening::Bytes => self.go_to_the_bytes(),
            },
            ViewId::Files | ViewId::Recover if self.inspector.subject.is_some() => {
                self.show_row();
                match self.inspector.subject.as_ref().map(|subject| (subject.handle, subject.node.is_directory())) {
                    Some((handle, true)) if self.view == ViewId::Recover => self.go_to(Destination::File(handle)),
                    _ if !self.inspector.has_bytes => {}
                    _ => {
                        self.remember();
                        (self.focus, self.inspector.tab) = (Pane::Bytes, Tab::Contents);
                    }
                }
            }
            _ => self.go_to_the_bytes(),
        }
    }

    fn open_outline(&mut self, row: usize, key: u64) {
        let tree = self.document.tree.clone();
        self.jobs.spawn(
            Job::Outline,
            move |_| Ok(tree.volume().outline(Some(key))),
            move |app, rows| {
                let rows = rows.unwrap_or_default();
                if rows.is_empty() {
                    app.say("There is nothing under it.", theme::FAINT);
                }
                app.views.volume.insert(row, key, rows);
                app.rows_have_changed();
            },
        );
    }

    fn go_to_the_bytes(&mut self) {
        self.show_row();
        self.remember();
        let has_fields = self.inspector.value().is_some() || !self.inspector.has_bytes;
        self.set_focus(if has_fields { Pane::Fields } else { Pane::Bytes });
    }

    /// From a file's contents or extents to the same bytes in the volume.
    fn go_to_the_image(&mut self) {
        let Some(subject) = &self.inspector.subject else { return };
        let span = match self.inspector.tab {
            Tab::Extents => subject.extent_row(&self.document.tree, subject.row).and_then(|(_, span, _)| span),
            _ => subject.content().and_then(|content| content.sources_of(Span::new(subject.position, 1)).pop()),
        };
        match span {
            Some(span) => self.go_to(Destination::Link(Link::Offset(span.start))),
            None => self.say("Those bytes are not in the image.", theme::FAINT),
        }
    }

    /// Reads a path, `inode 17`, `block 93` or an offset.
    pub(super) fn destination(&self, typed: &str) -> Result<Destination> {
        let (tree, typed) = (&self.document.tree, typed.trim());
        let (word, number) = typed.split_at(typed.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(typed.len()));
        let number = text::parse_number(number.trim_start_matches([' ', ':', '@', '#']));
        let link = match (word, number) {
            ("i" | "inode", Some(number)) => Link::Node(NodeId(number)),
            ("b" | "block" | "page" | "cluster" | "sector", Some(number)) => Link::Block(BlockId(number)),
            ("" | "offset", Some(offset)) => Link::Offset(offset),
            _ => {
                let from = if typed.starts_with('/') { Vec::new() } else { self.views.files.path() };
                return Ok(Destination::File(
                    tree.resolve(&[&from, b"/".as_slice(), typed.as_bytes()].concat())?.0.handle,
                ));
            }
        };
        self.offset_of(link).map(|_| Destination::Link(link))
    }

    fn offset_of(&self, link: Link) -> Result<u64> {
        let volume = self.document.tree.volume();
        let (summary, len) = (volume.summary(), volume.image().len());
        let missing = |what: String, all: String| {
            Error::new(ErrorKind::NotFound, format!("there is no {what}; the volume has {all}"))
        };
        let offset = match link {
            Link::Node(id) => {
                volume
                    .node(id)
                    .ok_or_else(|| missing(format!("inode {id}"), text::numbered("inode", &summary.nodes)))?
                    .span
                    .start
            }
            Link::Block(block) => {
                let (geometry, word) = (&summary.geometry, summary.geometry.block_word);
                geometry
                    .block_span(block)
                    .ok_or_else(|| missing(format!("{word} {block}"), text::numbered(word, &geometry.blocks)))?
                    .start
            }
            Link::Offset(offset) => offset,
        };
        let past_end =
            || Error::new(ErrorKind::NotFound, format!("{offset:#x} is past the end of the image, at {len:#x}"));
        if offset < len { Ok(offset) } else { Err(past_end()) }
    }

    pub(super) fn go_to(&mut self, destination: Destination) {
        let link = match destination {
            Destination::Link(link) => link,
            Destination::File(handle) => return self.go_to_file(handle),
        };
        let offset = match self.offset_of(link) {
            Ok(offset) => offset,
            Err(error) => return self.fail(&error),
        };
        self.remember();
        self.inspector.move_to(&self.document.tree, offset);
        self.inspector.show_with_context();
        self.inspector.tab = Tab::Record;
        let stays_in_hex = self.focus == Pane::Bytes || matches!(link, Link::Offset(_));
        self.focus = if stays_in_hex || self.inspector.record().is_none() { Pane::Bytes } else { Pane::Fields };
        self.follow_cursor();
    }

    fn go_to_file(&mut self, handle: Handle) {
        self.remember();
        if !self.reveal(handle) {
            self.history.pop();
            return self.say("Its place in the tree is not known yet.", theme::WARNING);
        }
        self.show_view(ViewId::Files);
        let is_selected = self
            .row()
            .and_then(|row| self.views.files.listed(row))
            .is_some_and(|row| row.handle == handle && row.presence != Presence::Repeated);
        if is_selected && self.enter_directory() {
            self.history.pop();
        }
    }

    fn remember(&mut self) {
        let (view, focus, inspector) = (self.view, self.focus, &self.inspector);
        let is_moved = inspector.has_bytes && (focus != Pane::List || !self.is_on_row);
        let (trail, cursor) = (self.views.files.trail.clone(), self.cursor().clone());
        let (tab, hex_top) = (inspector.tab, inspector.hex_top);
        self.history.push(Spot {
            view,
            trail,
            cursor,
            focus,
            tab,
            offset: is_moved.then(|| inspector.cursor()),
            hex_top,
        });
        if self.history.len() > HISTORY_KEPT {
            self.history.remove(0);
        }
    }

    pub(super) fn go_back(&mut self) {
        let Some(spot) = self.history.pop() else {
            return if self.view == ViewId::Files && self.focus == Pane::List {
                self.leave_directory()
            } else {
                self.set_focus(Pane::List)
            };
        };
        self.view = spot.view;
        if spot.view == ViewId::Files && spot.trail != self.views.files.trail {
            self.views.files.trail = spot.trail;
            self.list_directory(Select::At(spot.cursor));
        } else {
            *self.cursor_mut() = spot.cursor;
            self.cursors[spot.view as usize].refilter(self.views.get(spot.view), &self.document);
        }
        self.show_row();
        if let Some(offset) = spot.offset {
            self.inspector.move_to(&self.document.tree, offset);
            (self.inspector.hex_top, self.inspector.tab, self.is_on_row) = (spot.hex_top, spot.tab, false);
            self.set_focus(spot.focus);
        }
    }
}
