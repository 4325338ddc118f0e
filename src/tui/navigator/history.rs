//! Remembers where the user was, so that Backspace can return.

use crate::tui::inspector::Tab;
use crate::tui::layout::Pane;
use crate::tui::views::{Cursor, Folder, ViewId};

/// Older places than this many are forgotten.
const MAX_BOOKMARKS: usize = 1000;

/// A place where the user was.
pub struct Bookmark {
    pub view: ViewId,
    /// The directories that the Files view had open.
    pub trail: Vec<Folder>,
    pub cursor: Cursor,
    pub pane: Pane,
    pub tab: Tab,
    /// The byte under the cursor. `None` if it was where the list's row had put it.
    pub offset: Option<u64>,
    pub hex_top: u64,
}

/// The places to go back to, the latest last.
#[derive(Default)]
pub struct History {
    bookmarks: Vec<Bookmark>,
}

impl History {
    pub fn is_empty(&self) -> bool {
        self.bookmarks.is_empty()
    }

    pub fn push(&mut self, bookmark: Bookmark) {
        self.bookmarks.push(bookmark);
        if self.bookmarks.len() > MAX_BOOKMARKS {
            self.bookmarks.remove(0);
        }
    }

    pub fn pop(&mut self) -> Option<Bookmark> {
        self.bookmarks.pop()
    }

    /// Drops the latest place if it is this directory's list, to which the user has come back by ←.
    pub fn pop_if_list_of(&mut self, trail: &[Folder]) {
        self.bookmarks.pop_if(|last| {
            last.view == ViewId::Files && last.offset.is_none() && last.trail == trail
        });
    }

    /// Drops the places inside deleted directories.
    pub fn forget_deleted(&mut self) {
        self.bookmarks
            .retain(|bookmark| bookmark.trail.iter().all(Folder::survives_rereading));
    }
}
