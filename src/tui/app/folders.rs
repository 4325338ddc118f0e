//! Which directory the Files view has open.

use super::App;
use crate::analysis::{Handle, TreeEntry};
use crate::tui::jobs::Job;
use crate::tui::views::{Cursor, Folder, ViewId, rows_of};

/// A directory with more entries than this, or more bytes of them, is listed in the background.
const LISTED_AT_ONCE: (usize, u64) = (5000, 128 << 10);

/// Which row to select once a directory is listed.
pub enum Select {
    First,
    File(Handle),
    /// The list is being refreshed, and this was the name of its selected row.
    Keep(Option<Vec<u8>>),
    At(Cursor),
}

impl App {
    pub(super) fn list_directory(&mut self, select: Select) {
        let Some(handle) = self.views.files.trail.last().map(|folder| folder.handle) else {
            return;
        };
        let tree = self.document.tree.clone();
        self.jobs.cancel(Job::Listing);
        if !self.is_large(handle) {
            return self.take_listing(rows_of(&tree, handle), select);
        }
        if !matches!(select, Select::Keep(_)) {
            self.views.files.rows = None;
        }
        self.jobs.spawn(
            Job::Listing,
            move |_| Ok(rows_of(&tree, handle)),
            |app, rows| {
                let cursor = &app.cursors[ViewId::Files as usize];
                let now = cursor
                    .row_at(cursor.position, usize::MAX)
                    .and_then(|row| app.views.files.listed(row));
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
            (Handle::Node(id), Some(survey)) => {
                survey.graph.edges_of(id).nth(LISTED_AT_ONCE.0).is_some()
            }
            _ => self
                .document
                .tree
                .node(directory)
                .is_some_and(|node| node.size > LISTED_AT_ONCE.1),
        }
    }

    fn take_listing(&mut self, rows: Vec<TreeEntry>, select: Select) {
        let cursor = &mut self.cursors[ViewId::Files as usize];
        let before = cursor.row_at(cursor.position, usize::MAX).unwrap_or(0);
        let row = match select {
            Select::First => Some(0),
            Select::File(handle) => rows.iter().position(|row| row.handle == handle).or(Some(0)),
            Select::Keep(name) => {
                let is_it = |row: &TreeEntry| Some(&row.name) == name.as_ref();
                let row = rows
                    .get(before)
                    .filter(|row| is_it(row))
                    .map(|_| before)
                    .or_else(|| rows.iter().position(is_it));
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
        let Some(row) = self
            .row()
            .and_then(|row| self.views.files.listed(row))
            .filter(|row| row.can_be_entered())
        else {
            return false;
        };
        let folder = Folder {
            handle: row.handle,
            name: row.name.clone(),
        };
        self.remember();
        self.views.files.trail.push(folder);
        self.list_directory(Select::First);
        self.show_row();
        true
    }

    pub(super) fn leave_directory(&mut self) {
        if let Some(left) = (self.views.files.trail.len() > 1)
            .then(|| self.views.files.trail.pop())
            .flatten()
        {
            self.history
                .pop_if(|spot| spot.is_list_of(&self.views.files.trail));
            self.list_directory(Select::File(left.handle));
            self.show_row();
        }
    }

    /// Opens a file's directory in the Files view, and selects it. Says whether its place is known.
    pub(super) fn reveal(&mut self, handle: Handle) -> bool {
        let Some(trail) = self.document.tree.folders_above(handle) else {
            return false;
        };
        self.views.files.trail = trail
            .into_iter()
            .map(|(handle, name)| Folder { handle, name })
            .collect();
        self.list_directory(Select::File(handle));
        true
    }
}
