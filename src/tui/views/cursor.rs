//! Where the user is in a list, and the filter on it.
//!
//! A *row* is an index into the whole list. A *position* counts only the rows that pass the filter,
//! in the order in which they are shown.

use super::View;
use crate::tui::document::Document;
use std::sync::Arc;

/// The selection, scrolling and filter of one view.
#[derive(Clone, Default)]
pub struct Cursor {
    pub position: usize,
    /// The first line that is on screen.
    pub top: usize,
    pub filter: String,
    /// The rows that pass the filter, in order. `None` if that is all of them as they are.
    passing: Option<Arc<[usize]>>,
}

impl Cursor {
    /// How many of `len` rows pass the filter.
    pub fn count(&self, len: usize) -> usize {
        self.passing.as_ref().map_or(len, |passing| passing.len())
    }

    /// The row at a position, in a list of `len` rows.
    pub fn row_at(&self, position: usize, len: usize) -> Option<usize> {
        let row = match &self.passing {
            Some(passing) => *passing.get(position)?,
            None => position,
        };
        (row < len).then_some(row)
    }

    /// The selected row. The list may since have become too short to have it.
    pub fn row(&self) -> Option<usize> {
        self.row_at(self.position, usize::MAX)
    }

    /// Selects a row. Returns false if it is not shown.
    pub fn select(&mut self, row: usize) -> bool {
        let position = self.position_of(row);
        self.position = position.unwrap_or(self.position);
        position.is_some()
    }

    fn position_of(&self, row: usize) -> Option<usize> {
        match &self.passing {
            Some(passing) => passing.iter().position(|&other| other == row),
            None => Some(row),
        }
    }

    /// The same cursor on another row. If it has a filter, [`Cursor::refilter`] must follow.
    pub fn moved_to(&self, row: usize) -> Self {
        Self {
            position: row,
            top: self.top,
            filter: self.filter.clone(),
            passing: None,
        }
    }

    /// Applies the filter again, and stays on the same row if that passes. `arranged` are the rows
    /// in the order to show, unless that is all of them as they are.
    pub fn refilter(
        &mut self,
        view: &dyn View,
        arranged: Option<Arc<[usize]>>,
        document: &Document,
    ) {
        let row = self.row().unwrap_or(0);
        let matching =
            (!self.filter.is_empty()).then(|| view.matching(&self.filter.to_lowercase(), document));
        self.passing = match (arranged, matching) {
            (Some(arranged), Some(matching)) => {
                let passes = |row: &usize| matching.binary_search(row).is_ok();
                Some(arranged.iter().copied().filter(passes).collect())
            }
            (arranged, matching) => arranged.or(matching.map(Arc::from)),
        };
        let last = self.count(view.len(document)).saturating_sub(1);
        self.position = self.position_of(row).unwrap_or(0).min(last);
    }
}
