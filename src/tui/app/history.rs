//! Remembers where the user was, so that Backspace can return.

use super::App;
use super::folders::Select;
use crate::tui::inspector::Tab;
use crate::tui::layout::Pane;
use crate::tui::views::{Cursor, Folder, ViewId};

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

impl Spot {
    /// Whether it is the Files view's list, with this directory open.
    pub fn is_list_of(&self, trail: &[Folder]) -> bool {
        self.view == ViewId::Files && self.offset.is_none() && self.trail == trail
    }
}

impl App {
    pub fn can_go_back(&self) -> bool {
        !self.history.is_empty() || self.view == ViewId::Files && self.views.files.trail.len() > 1
    }

    pub(super) fn remember(&mut self) {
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
            (self.inspector.hex_top, self.inspector.tab, self.is_on_row) =
                (spot.hex_top, spot.tab, false);
            self.set_focus(spot.focus);
        }
    }
}
