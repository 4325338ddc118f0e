//! Which view, pane and tab are in front.

use super::App;
use crate::tui::inspector::Tab;
use crate::tui::layout::Pane;
use crate::tui::theme;
use crate::tui::views::{Target, ViewId};

impl App {
    pub(super) fn show_view(&mut self, view: ViewId) {
        // The map and the inode table open on what is selected.
        let keeps_place = matches!(view, ViewId::Inodes | ViewId::Map)
            && self.inspector.has_bytes
            && view != self.view;
        self.view = view;
        self.focus = Pane::List;
        self.is_zoomed = false;
        // Which cell holds the cursor depends on the zoom, so the map is fitted first.
        self.fit_map();
        let row = keeps_place
            .then(|| self.current().row_for(&self.inspector, &self.document))
            .flatten();
        row.inspect(|&row| self.cursor_mut().select(row));
        self.show_row();
        self.analyse();
    }

    /// Puts the cursor on what the list's selected row stands for.
    pub(super) fn show_row(&mut self) {
        let target = self.row().map_or_else(Target::default, |row| {
            self.current().target(row, &self.document)
        });
        self.inspector.show(&self.document.tree, target);
        self.is_on_row = true;
        self.set_focus(Pane::List);
    }

    pub(super) fn set_focus(&mut self, pane: Pane) {
        let has_preview =
            self.view.previews() && self.is_on_row && self.inspector.subject.is_some();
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
        let panes = [
            (Pane::List, true),
            (Pane::Fields, has_details),
            (Pane::Bytes, self.inspector.has_bytes),
        ];
        let next = (1..=3)
            .map(|nth| panes[(self.focus as usize + nth * steps) % 3])
            .find(|(_, is_there)| *is_there);
        next.inspect(|&(pane, _)| self.set_focus(pane));
    }

    pub(super) fn show_tab(&mut self, tab: Tab) {
        if self.inspector.subject.is_none() {
            return self.say(
                "Only a file has contents and extents, and these bytes are in none.",
                theme::FAINT,
            );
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

    /// Selects the row that the cursor's byte belongs to. The Files view opens its directory for that.
    pub(super) fn follow_cursor(&mut self) {
        self.is_on_row = false;
        match (
            self.current().row_for(&self.inspector, &self.document),
            &self.inspector.subject,
        ) {
            (Some(row), _) => self.cursor_mut().select(row),
            (None, Some(subject)) if self.view == ViewId::Files => _ = self.reveal(subject.handle),
            _ => {}
        }
    }
}
