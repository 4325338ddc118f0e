//! The list pane: which view it shows, the cursor in each view, and the directory that is open.

use super::arrangement::Arrangement;
use crate::analysis::{Handle, SortKey, SortOrder, TreeEntry};
use crate::model::Outline;
use crate::tui::document::{Document, Stage};
use crate::tui::finder::Matches;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::keys::Motion;
use crate::tui::layout::{Grid, moved, scrolled_to};
use crate::tui::views::{
    Cursor, FindingRow, Folder, Hits, View, ViewId, Views, is_large_directory, sorted_entries,
};
use crate::tui::widgets::map_grid;
use ratatui::layout::{Rect, Size};
use std::sync::Arc;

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
    cursors: [Cursor; ViewId::COUNT],
    arrangements: [Arrangement; ViewId::COUNT],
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
            arrangements: Default::default(),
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

    pub fn arrangement(&self) -> &Arrangement {
        &self.arrangements[self.id as usize]
    }

    /// Sorts the list that is on screen, and goes to its top.
    pub fn sort(&mut self, order: Option<SortOrder>, document: &Document) {
        let arrangement = &mut self.arrangements[self.id as usize];
        arrangement.order = order;
        arrangement.goes_to_top = true;
        self.rows_have_changed(self.id);
        let top = self.cursor().moved_to(0);
        match self.id {
            ViewId::Files => self.list_directory(Select::At(top), document),
            ViewId::Found => self.views.found.match_again(),
            _ => {}
        }
        self.refilter(self.id, document);
        self.cursor_mut().position = 0;
    }

    /// Gives the finder a query. The best fit comes first again, since sorting takes longer than
    /// there is between two keys.
    pub fn set_query(&mut self, typed: String) {
        self.arrangements[ViewId::Found as usize].order = None;
        self.views.found.set_query(typed);
    }

    pub fn switch_grid(&mut self, document: &Document) {
        let arrangement = &mut self.arrangements[self.id as usize];
        arrangement.is_grid = !arrangement.is_grid;
        self.rows_have_changed(self.id);
        self.refilter(self.id, document);
    }

    /// Has a view arranged again. [`Lists::refilter`] must follow.
    pub fn rows_have_changed(&mut self, id: ViewId) {
        self.arrangements[id as usize].invalidate();
    }

    /// Starts whatever the list on screen is waiting for.
    pub fn start_jobs(&mut self, document: &Document, jobs: &mut Jobs) {
        self.start_listing(document, jobs);
        for (index, arrangement) in self.arrangements.iter_mut().enumerate() {
            if index == self.id as usize {
                arrangement.start(self.id, self.views.get(self.id), document, jobs);
            } else {
                arrangement.interrupt();
            }
        }
        if self.id == ViewId::Found {
            let order = self.arrangement().order;
            self.views.found.start_jobs(order, document, jobs);
        }
    }

    pub fn finish_arranging(&mut self, id: ViewId, rows: Arc<[usize]>, document: &Document) {
        let arrangement = &mut self.arrangements[id as usize];
        arrangement.rows = Some(rows);
        let goes_to_top = std::mem::take(&mut arrangement.goes_to_top);
        self.refilter(id, document);
        if goes_to_top {
            self.cursors[id as usize].position = 0;
        }
    }

    /// Lists what the finder has found. Once the user has moved, the same file stays selected.
    pub fn show_matches(&mut self, matches: Matches, is_last: bool) {
        let finder = &mut self.views.found;
        let cursor = &mut self.cursors[ViewId::Found as usize];
        let has_moved = (1..finder.matches.len()).contains(&cursor.position);
        let is_same_query = finder.answered == finder.typed;
        let selected = (has_moved && is_same_query).then(|| finder.entry(cursor.position).0.handle);
        finder.take_matches(matches, is_last);
        let position = selected.and_then(|handle| finder.position_of(handle));
        cursor.position = position.unwrap_or(0);
    }

    /// Selects a row, and drops a filter that hides it.
    pub fn select(&mut self, row: usize, document: &Document) {
        if !self.cursor_mut().select(row) && !self.cursor().filter.is_empty() {
            self.cursor_mut().filter.clear();
            self.refilter(self.id, document);
            self.cursor_mut().select(row);
        }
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

    /// Whether no more rows are to come.
    pub fn is_finished(&self, document: &Document) -> bool {
        let arrangement = self.arrangement();
        match self.id {
            ViewId::Files => self.pending.is_none(),
            ViewId::Found => self.views.found.is_settled(document),
            _ if arrangement.has_only_pictures(self.id) && arrangement.rows.is_none() => false,
            _ => !document.is_pending(Stage::Carved),
        }
    }

    /// The files of all the rows that pass the filter.
    pub fn listed_files(&self, document: &Document) -> Vec<Handle> {
        if self.id == ViewId::Found {
            return self.views.found.files_to_mark();
        }
        let len = self.view().len(document);
        (0..self.count(document))
            .filter_map(|position| self.cursor().row_at(position, len))
            .filter_map(|row| self.view().target(row, document).handle)
            .collect()
    }

    /// Applies a view's filter to its rows again.
    pub fn refilter(&mut self, id: ViewId, document: &Document) {
        let arranged = self.arrangements[id as usize].rows.clone();
        self.cursors[id as usize].refilter(self.views.get(id), arranged, document);
    }

    /// Empties the Search view for a new search.
    pub fn begin_search(&mut self, label: String) {
        self.views.search = Hits {
            label,
            hits: None,
            is_truncated: false,
        };
        self.cursors[ViewId::Search as usize] = Cursor::default();
        self.rows_have_changed(ViewId::Search);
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
        self.arrangements
            .iter_mut()
            .for_each(Arrangement::invalidate);
        self.list_directory(Select::SameName, document);
    }

    pub fn grid(&self, inside: Rect) -> Grid {
        if self.id == ViewId::Map {
            let area = map_grid(inside);
            let cell = Size::new(1, 1);
            Grid { area, cell }
        } else if self.arrangement().is_grid {
            Grid::of_tiles(inside)
        } else {
            Grid::of_rows(inside)
        }
    }

    /// The position, the row and the area of each thumbnail on screen.
    pub fn tiles(&self, inside: Rect, document: &Document) -> Vec<(usize, usize, Rect)> {
        let grid = self.grid(inside);
        let len = self.view().len(document);
        let first = self.cursor().top * grid.columns();
        let tile = |number| {
            let row = self.cursor().row_at(first + number, len)?;
            Some((first + number, row, grid.cell_area(number)))
        };
        (0..grid.columns() * usize::from(grid.lines()))
            .map_while(tile)
            .collect()
    }

    /// The position to which `motion` leads.
    pub fn position_after(&self, motion: Motion, inside: Rect, document: &Document) -> usize {
        let grid = self.grid(inside);
        let position = self.cursor().position as u64;
        let count = self.count(document) as u64;
        moved(position, count, motion, grid.columns() as u64, grid.lines()) as usize
    }

    pub fn scroll_into_view(&mut self, inside: Rect, document: &Document) {
        // A list that is hidden behind another pane stays as it was.
        if inside.is_empty() {
            return;
        }
        let grid = self.grid(inside);
        let lines = self.count(document).div_ceil(grid.columns());
        let cursor = self.cursor_mut();
        let top = cursor.top.min(lines.saturating_sub(grid.lines().into()));
        let line = cursor.position / grid.columns();
        cursor.top = scrolled_to(line as u64, top as u64, grid.lines()) as usize;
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

    /// Lists the last directory of the trail. A large one waits for [`Lists::start_jobs`].
    pub fn list_directory(&mut self, select: Select, document: &Document) {
        self.pending = None;
        let Some(directory) = self.views.files.trail.last().map(|folder| folder.handle) else {
            return;
        };
        let order = self.arrangements[ViewId::Files as usize].order;
        self.views.files.is_by_time = order.is_some_and(|order| order.key == SortKey::Time);
        if !is_large_directory(&document.tree, directory) {
            let rows = sorted_entries(&document.tree, directory, order);
            self.show_listing(rows, select, document);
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
    fn start_listing(&mut self, document: &Document, jobs: &mut Jobs) {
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
        let order = self.arrangements[ViewId::Files as usize].order;
        jobs.spawn(Job::Listing, move |_| {
            Ok(Output::Listing(sorted_entries(&tree, directory, order)))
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
