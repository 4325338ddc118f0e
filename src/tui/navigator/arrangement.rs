//! How the user has arranged a list: its order, and whether it is a grid of thumbnails.
//!
//! Files and the finder sort their own rows. Any other list keeps its rows as they are, and a job
//! works out in which order to show them.

use crate::analysis::{Handle, SortOrder, Tree};
use crate::base::{Progress, Result};
use crate::model::ContentReader;
use crate::preview::{PICTURE_START_LEN, is_picture};
use crate::tui::document::Document;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::views::{RowFile, View, ViewId};
use std::sync::Arc;

#[derive(Default)]
pub struct Arrangement {
    /// `None` for the list's own order.
    pub order: Option<SortOrder>,
    pub is_grid: bool,
    /// The rows to show, in order. `None` for all of them as they are.
    pub rows: Option<Arc<[usize]>>,
    /// Whether the first row is to be selected when those arrive, as after the choice of an order.
    pub goes_to_top: bool,
    is_started: bool,
}

impl Arrangement {
    /// Forgets the rows, because the list or the arrangement has changed.
    pub fn invalidate(&mut self) {
        self.rows = None;
        self.is_started = false;
    }

    /// Whether the list leaves out the files that are no pictures.
    pub fn has_only_pictures(&self, id: ViewId) -> bool {
        self.is_grid && id == ViewId::Recover
    }

    /// Starts working out the rows of the view that is on screen, if that is due.
    pub fn start(&mut self, id: ViewId, view: &dyn View, document: &Document, jobs: &mut Jobs) {
        let order = self.order.filter(|_| !id.sorts_itself());
        let has_only_pictures = self.has_only_pictures(id);
        if self.rows.is_some() || (order.is_none() && !has_only_pictures) {
            jobs.cancel(Job::Arrange);
            return;
        }
        if std::mem::replace(&mut self.is_started, true) {
            return;
        }
        let files = view.row_files(document);
        let tree = document.tree.clone();
        jobs.spawn(Job::Arrange, move |progress| {
            progress.begin("arranging", files.len() as u64);
            let rows = arranged(files, id, order, has_only_pictures, &tree, progress)?;
            Ok(Output::Arranged(id, rows.into()))
        });
    }

    /// Makes [`Arrangement::start`] begin again, since another view has had the job.
    pub fn interrupt(&mut self) {
        self.is_started = false;
    }
}

/// Rows that stand for no file come last.
fn arranged(
    files: Vec<(usize, RowFile)>,
    id: ViewId,
    order: Option<SortOrder>,
    has_only_pictures: bool,
    tree: &Tree,
    progress: &Progress,
) -> Result<Vec<usize>> {
    let mut entries = Vec::new();
    let mut others = Vec::new();
    for (row, file) in files {
        progress.advance(1)?;
        let found = match file {
            RowFile::Handle(handle) => tree.row_of(handle),
            RowFile::Path(path) => tree.resolve(&path).ok(),
            RowFile::None => None,
        };
        match found {
            Some((entry, _)) if has_only_pictures && !holds_picture(tree, entry.handle) => {}
            Some((entry, path)) => entries.push((row, tree, entry, path)),
            None => others.push(row),
        }
    }
    if let Some(order) = order {
        // Inodes are listed by name, and the files of other views by path.
        let by_name = id == ViewId::Inodes;
        order.sort_with(&mut entries, |(_, tree, entry, path)| {
            (*tree, entry, if by_name { &entry.name } else { path })
        });
    }
    let rows = entries.into_iter().map(|(row, ..)| row);
    Ok(rows.chain(others).collect())
}

fn holds_picture(tree: &Tree, handle: Handle) -> bool {
    let Some(node) = tree.node(handle).filter(|node| node.kind.has_data()) else {
        return false;
    };
    let content = tree.content(handle, &node);
    is_picture(&ContentReader::new(tree.volume().image(), &content).read(0, PICTURE_START_LEN))
}
