//! Where Enter and "go to" lead.

use super::App;
use crate::analysis::{EntryState, Handle};
use crate::base::{Error, ErrorKind, Result, Span, text};
use crate::model::{BlockId, Link, NodeId};
use crate::tui::inspector::Tab;
use crate::tui::jobs::Job;
use crate::tui::layout::Pane;
use crate::tui::theme;
use crate::tui::views::{Opening, ViewId};

/// Where "go to" leads.
pub enum Destination {
    File(Handle),
    Link(Link),
}

impl App {
    /// What Enter would do now, in a word.
    pub fn follow_word(&self) -> Option<&'static str> {
        match (self.focus, self.view) {
            (Pane::List, ViewId::Files | ViewId::Recover) => self.row().map(|_| "open"),
            (Pane::List, ViewId::Volume) if self.views.volume.can_open(self.row()?) => Some("open"),
            (Pane::List, ViewId::Findings)
                if self.views.findings.finding(self.row()?, &self.document)?.1 =>
            {
                Some("open")
            }
            (Pane::List, _) => self.inspector.has_bytes.then_some("bytes"),
            (Pane::Bytes, _) if self.inspector.tab != Tab::Record => Some("in the image"),
            _ => self.inspector.value()?.link.map(|_| "follow"),
        }
    }

    pub(super) fn follow(&mut self) {
        match (self.focus, self.inspector.tab) {
            (Pane::List, _) => self.open_row(),
            (Pane::Bytes, Tab::Contents | Tab::Extents) => self.go_to_the_image(),
            _ => match self.inspector.value().and_then(|value| value.link) {
                Some(link) => self.go_to(Destination::Link(link)),
                None => self.say(
                    "This is no pointer. Those that can be followed have a →.",
                    theme::FAINT,
                ),
            },
        }
    }

    fn open_row(&mut self) {
        let Some(row) = self.row() else { return };
        let view = self.view;
        match view {
            ViewId::Files if self.enter_directory() => {}
            ViewId::Findings if self.views.findings.toggle(row, &self.document) => {
                self.rows_have_changed()
            }
            ViewId::Volume => match self.views.volume.open(row, &self.document) {
                Opening::Done => self.rows_have_changed(),
                Opening::Outline(key) => self.open_outline(row, key),
                Opening::Partition(number) => self.choose_partition(number),
                Opening::Bytes => self.go_to_the_bytes(),
            },
            ViewId::Files | ViewId::Recover if self.inspector.subject.is_some() => {
                self.show_row();
                match self
                    .inspector
                    .subject
                    .as_ref()
                    .map(|subject| (subject.handle, subject.node.is_directory()))
                {
                    Some((handle, true)) if self.view == ViewId::Recover => {
                        self.go_to(Destination::File(handle))
                    }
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
            move |_| Ok(tree.volume().records().outline(Some(key))),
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
        self.set_focus(if has_fields {
            Pane::Fields
        } else {
            Pane::Bytes
        });
    }

    /// From a file's contents or extents to the same bytes in the volume.
    fn go_to_the_image(&mut self) {
        let Some(subject) = &self.inspector.subject else {
            return;
        };
        let span = match self.inspector.tab {
            Tab::Extents => subject
                .extent_row(&self.document.tree, subject.row)
                .and_then(|(_, span, _)| span),
            _ => subject
                .content()
                .and_then(|content| content.sources_of(Span::new(subject.position, 1)).pop()),
        };
        match span {
            Some(span) => self.go_to(Destination::Link(Link::Offset(span.start))),
            None => self.say("Those bytes are not in the image.", theme::FAINT),
        }
    }

    /// Reads a path, `inode 17`, `block 93` or an offset.
    pub(super) fn destination(&self, typed: &str) -> Result<Destination> {
        let (tree, typed) = (&self.document.tree, typed.trim());
        let (word, number) = typed.split_at(
            typed
                .find(|c: char| !c.is_ascii_alphabetic())
                .unwrap_or(typed.len()),
        );
        let number = text::parse_number(number.trim_start_matches([' ', ':', '@', '#']));
        let link = match (word, number) {
            ("i" | "inode", Some(number)) => Link::Node(NodeId(number)),
            ("b" | "block" | "page" | "cluster" | "sector", Some(number)) => {
                Link::Block(BlockId(number))
            }
            ("" | "offset", Some(offset)) => Link::Offset(offset),
            _ => {
                let from = if typed.starts_with('/') {
                    Vec::new()
                } else {
                    self.views.files.path()
                };
                return Ok(Destination::File(
                    tree.resolve(&[&from, b"/".as_slice(), typed.as_bytes()].concat())?
                        .0
                        .handle,
                ));
            }
        };
        self.offset_of(link).map(|_| Destination::Link(link))
    }

    fn offset_of(&self, link: Link) -> Result<u64> {
        let volume = self.document.tree.volume();
        let (summary, len) = (volume.summary(), volume.image().len());
        let missing = |what: String, all: String| {
            Error::new(
                ErrorKind::NotFound,
                format!("there is no {what}; the volume has {all}"),
            )
        };
        let offset = match link {
            Link::Node(id) => {
                volume
                    .node(id)
                    .ok_or_else(|| {
                        missing(
                            format!("inode {id}"),
                            text::numbered("inode", &summary.nodes),
                        )
                    })?
                    .span
                    .start
            }
            Link::Block(block) => {
                let (geometry, word) = (&summary.geometry, summary.geometry.block_word);
                geometry
                    .block_span(block)
                    .ok_or_else(|| {
                        missing(
                            format!("{word} {block}"),
                            text::numbered(word, &geometry.blocks),
                        )
                    })?
                    .start
            }
            Link::Offset(offset) => offset,
        };
        let past_end = || {
            Error::new(
                ErrorKind::NotFound,
                format!("{offset:#x} is past the end of the image, at {len:#x}"),
            )
        };
        if offset < len {
            Ok(offset)
        } else {
            Err(past_end())
        }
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
        self.focus = if stays_in_hex || self.inspector.record().is_none() {
            Pane::Bytes
        } else {
            Pane::Fields
        };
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
            .is_some_and(|row| row.handle == handle && row.state != EntryState::Repeated);
        if is_selected && self.enter_directory() {
            self.history.pop();
        }
    }
}
