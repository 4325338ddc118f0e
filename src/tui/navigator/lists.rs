//! The list pane: which view it shows, the cursor in each view, and the directory that is open.

use crate::analysis::{Handle, TreeEntry};
use crate::model::Outline;
use crate::tui::document::Document;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::keys::Motion;
use crate::tui::layout::{moved, scrolled_to};
use crate::tui::views::{
    Cursor, FindingRow, Folder, Hits, View, ViewId, Views, is_large_directory, sorted_entries,
};
use crate::tui::widgets::map_grid;
use ratatui::layout::Rect;

/// Which row to select once a directory is listed.
pub enum Select {
    First,
    File(Handle),
    /// The directory is being listed again, so the row with the selected name.
    SameName,
    At(Cursor),
}

/// A large directory whose rows have not arrived yet.
struct PendingListing {
    directory: Handle,
    select: Select,
    is_started: bool,
}

/// All the views, and the user's place in each.
pub struct Lists {
    pub views: Views,
    /// The view that is on screen.
    pub id: ViewId,
    cursors: [Cursor; ViewId::ALL.len()],
    pending: Option<PendingListing>,
}

impl Lists {
    /// Starts on the root directory, or on the Volume view where there is no filesystem.
    pub fn new(document: &Document) -> Self {
        let mut views = Views::default();
        let mut id = ViewId::Volume;
        if let Ok(handle) = document.tree.root() {
            views.files.trail.push(Folder {
                handle,
                name: Vec::new(),
            });
            id = ViewId::Files;
        }
        Self {
            views,
            id,
            cursors: Default::default(),
            pending: None,
        }
    }

    pub fn view(&self) -> &dyn View {
        self.views.get(self.id)
    }

    pub fn cursor(&self) -> &Cursor {
        &self.cursors[self.id as usize]
    }

    pub fn cursor_mut(&mut self) -> &mut Cursor {
        &mut self.cursors[self.id as usize]
    }

    /// How many rows pass the filter.
    pub fn count(&self, document: &Document) -> usize {
        self.cursor().count(self.view().len(document))
    }

    /// The index of the selected row.
    pub fn row(&self, document: &Document) -> Option<usize> {
        let cursor = self.cursor();
        cursor.row_at(cursor.position, self.view().len(document))
    }

    /// The selected row, if the Findings view is on screen.
    pub fn selected_finding<'a>(&self, document: &'a Document) -> Option<FindingRow<'a>> {
        if self.id != ViewId::Findings {
            return None;
        }
        self.views.findings.get(self.row(document)?, document)
    }

    /// The row that the Files view has selected, whether or not it is on screen.
    pub fn selected_entry(&self) -> Option<&TreeEntry> {
        self.views
            .files
            .entry(self.cursors[ViewId::Files as usize].row()?)
    }

    /// The files of all the rows that pass the filter.
    pub fn listed_files(&self, document: &Document) -> Vec<Handle> {
        let len = self.view().len(document);
        (0..self.count(document))
            .filter_map(|position| self.cursor().row_at(position, len))
            .filter_map(|row| self.view().target(row, document).handle)
            .collect()
    }

    /// Applies a view's filter to its rows again.
    pub fn refilter(&mut self, id: ViewId, document: &Document) {
        self.cursors[id as usize].refilter(self.views.get(id), document);
    }

    /// Empties the Search view for a new search.
    pub fn begin_search(&mut self, label: String) {
        self.views.search = Hits {
            label,
            hits: None,
            is_truncated: false,
        };
        self.cursors[ViewId::Search as usize] = Cursor::default();
    }

    /// Builds the rows again from a new tree. `outline` comes with the first survey of it.
    pub fn rebuild(&mut self, outline: Option<Vec<Outline>>, document: &Document) {
        let is_unsurveyed = document.digest.is_none();
        // Later stages leave the Volume view alone, so that the rows which the user opened stay so.
        if outline.is_some() || is_unsurveyed {
            self.views.volume.rebuild(document, outline);
        }
        if is_unsurveyed || !document.is_changed() {
            self.views.changes.rebuild(document, None);
        }
        self.views.findings.rebuild(document);
        self.list_directory(Select::SameName, document);
    }

    /// The part of the pane that holds the rows, and how many of them stand side by side.
    pub fn grid(&self, inside: Rect) -> (Rect, usize) {
        if self.id != ViewId::Map {
            return (inside, 1);
        }
        let grid = map_grid(inside);
        (grid, grid.width.max(1).into())
    }

    /// The position to which `motion` leads.
    pub fn position_after(&self, motion: Motion, inside: Rect, document: &Document) -> usize {
        let (area, columns) = self.grid(inside);
        let position = self.cursor().position as u64;
        let count = self.count(document) as u64;
        moved(position, count, motion, columns as u64, area.height) as usize
    }

    pub fn scroll_into_view(&mut self, inside: Rect, document: &Document) {
        let (area, columns) = self.grid(inside);
        let lines = self.count(document).div_ceil(columns);
        let cursor = self.cursor_mut();
        let top = cursor.top.min(lines.saturating_sub(area.height.into()));
        let line = cursor.position / columns;
        cursor.top = scrolled_to(line as u64, top as u64, area.height) as usize;
    }

    /// Opens a file's directory in the Files view, and selects the file.
    ///
    /// Returns false, and changes nothing, if the file's place is not known.
    pub fn reveal(&mut self, file: Handle, document: &Document) -> bool {
        let Some(folders) = document.tree.folders_above(file) else {
            return false;
        };
        let folders = folders
            .into_iter()
            .map(|(handle, name)| Folder { handle, name });
        self.views.files.trail = folders.collect();
        self.list_directory(Select::File(file), document);
        true
    }

    /// Lists the last directory of the trail. A large one waits for [`Lists::start_listing`].
    pub fn list_directory(&mut self, select: Select, document: &Document) {
        self.pending = None;
        let Some(directory) = self.views.files.trail.last().map(|folder| folder.handle) else {
            return;
        };
        if !is_large_directory(&document.tree, directory) {
            self.show_listing(sorted_entries(&document.tree, directory), select, document);
            return;
        }
        // The old rows stay in sight only if they are of the same directory.
        if !matches!(select, Select::SameName) {
            self.views.files.rows = None;
        }
        self.pending = Some(PendingListing {
            directory,
            select,
            is_started: false,
        });
    }

    /// Starts listing the large directory that is wanted, and drops a listing that no longer is.
    pub fn start_listing(&mut self, document: &Document, jobs: &mut Jobs) {
        let Some(pending) = &mut self.pending else {
            jobs.cancel(Job::Listing);
            return;
        };
        if pending.is_started {
            return;
        }
        pending.is_started = true;
        let directory = pending.directory;
        let tree = document.tree.clone();
        jobs.spawn(Job::Listing, move |_| {
            Ok(Output::Listing(sorted_entries(&tree, directory)))
        });
    }

    pub fn finish_listing(&mut self, rows: Vec<TreeEntry>, document: &Document) {
        if let Some(pending) = self.pending.take() {
            self.show_listing(rows, pending.select, document);
        }
    }

    fn show_listing(&mut self, rows: Vec<TreeEntry>, select: Select, document: &Document) {
        let old_cursor = &self.cursors[ViewId::Files as usize];
        let cursor = match select {
            Select::First => Cursor::default(),
            Select::File(handle) => {
                let row = rows.iter().position(|row| row.handle == handle);
                Cursor::default().moved_to(row.unwrap_or(0))
            }
            Select::SameName => {
                let old_row = old_cursor.row().unwrap_or(0);
                let selected = self.selected_entry();
                let row = selected.and_then(|entry| find_name(&rows, &entry.name, old_row));
                old_cursor.moved_to(row.unwrap_or(old_row))
            }
            Select::At(cursor) => cursor,
        };
        self.cursors[ViewId::Files as usize] = cursor;
        self.views.files.rows = Some(rows);
        self.refilter(ViewId::Files, document);
    }
}

/// The row with this name. `likely` is tried first, since a deleted file can share a name.
fn find_name(rows: &[TreeEntry], name: &[u8], likely: usize) -> Option<usize> {
    if rows.get(likely).is_some_and(|row| row.name == name) {
        return Some(likely);
    }
    rows.iter().position(|row| row.name == name)
}
