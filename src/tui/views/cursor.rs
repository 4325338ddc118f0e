//! Where the user is in a list, and the filter on it.
//!
//! A *row* is an index into the whole list. A *position* counts only the rows that pass the filter.

use super::View;
use crate::tui::document::Document;

/// The selection, scrolling and filter of one view.
#[derive(Clone, Default)]
pub struct Cursor {
    pub position: usize,
    /// The first line that is on screen.
    pub top: usize,
    pub filter: String,
    /// The rows that pass the filter, in ascending order. `None` without a filter.
    passing: Option<Vec<usize>>,
}

impl Cursor {
    /// How many of `len` rows pass the filter.
    pub fn count(&self, len: usize) -> usize {
        self.passing.as_ref().map_or(len, Vec::len)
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

    /// Selects a row, and drops a filter that hides it.
    pub fn select(&mut self, row: usize) {
        match self.position_of(row) {
            Some(position) => self.position = position,
            None => *self = Self::default().moved_to(row),
        }
    }

    fn position_of(&self, row: usize) -> Option<usize> {
        match &self.passing {
            Some(passing) => passing.binary_search(&row).ok(),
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

    /// Applies the filter again, and stays on the same row if that passes.
    pub fn refilter(&mut self, view: &dyn View, document: &Document) {
        let row = self.row().unwrap_or(0);
        self.passing =
            (!self.filter.is_empty()).then(|| view.matching(&self.filter.to_lowercase(), document));
        let last = self.count(view.len(document)).saturating_sub(1);
        self.position = self.position_of(row).unwrap_or(0).min(last);
    }
}
