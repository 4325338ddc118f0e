//! The lists. Each says what its rows are, and what each row stands for; the panes beside it are the same for all.

mod changes;
mod diff;
mod files;
mod findings;
mod inodes;
mod map;
mod recover;
mod search;
mod volume;

pub use files::{Files, Folder, label_of, rows_of};
pub use map::Map;
pub use search::{Found, Hits};
pub use volume::Opening;

use super::document::Document;
use super::inspector::Inspector;
use super::prose::Note;
use crate::analysis::Handle;
use crate::base::Span;
use ratatui::text::Span as Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ViewId {
    Files,
    Volume,
    Inodes,
    Map,
    Recover,
    Findings,
    Changes,
    Search,
    Diff,
}

impl ViewId {
    pub const ALL: [(ViewId, &str); 9] = [
        (Self::Files, "Files"),
        (Self::Volume, "Volume"),
        (Self::Inodes, "Inodes"),
        (Self::Map, "Map"),
        (Self::Recover, "Recover"),
        (Self::Findings, "Findings"),
        (Self::Changes, "Changes"),
        (Self::Search, "Search"),
        (Self::Diff, "Diff"),
    ];

    pub fn has_long_rows(self) -> bool {
        !matches!(self, Self::Files | Self::Volume | Self::Inodes)
    }

    /// Whether a selected file shows its contents first, and not its record.
    pub fn previews(self) -> bool {
        matches!(self, Self::Files | Self::Recover)
    }
}

#[derive(Default)]
pub struct Row {
    pub left: Vec<Text<'static>>,
    pub right: Vec<Text<'static>>,
}

/// What a row stands for.
#[derive(Default)]
pub struct Target {
    /// Where the cursor goes. Without it, to the file's inode.
    pub offset: Option<u64>,
    pub highlight: Span,
    pub handle: Option<Handle>,
    pub notes: Vec<Note>,
}

impl Target {
    pub fn bytes(span: Span, notes: Vec<Note>) -> Self {
        Self {
            offset: (!span.is_empty()).then_some(span.start),
            highlight: span,
            handle: None,
            notes,
        }
    }

    pub fn file(handle: Handle) -> Self {
        Self {
            handle: Some(handle),
            ..Self::default()
        }
    }
}

pub trait View {
    fn title(&self, document: &Document) -> String;
    fn len(&self, document: &Document) -> usize;
    fn row(&self, index: usize, width: usize, document: &Document) -> Row;
    fn target(&self, index: usize, document: &Document) -> Target;
    /// Says why there are no rows, and what to do about it.
    fn when_empty(&self, document: &Document) -> String;

    /// The row that the cursor's byte belongs to.
    fn row_for(&self, _inspector: &Inspector, _document: &Document) -> Option<usize> {
        None
    }

    /// The rows that have `needle`, which is in lower case.
    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        let has_it = |row: Row| {
            row.left
                .iter()
                .chain(&row.right)
                .any(|text| contains(text.content.as_bytes(), needle))
        };
        (0..self.len(document))
            .filter(|&index| has_it(self.row(index, usize::from(u16::MAX), document)))
            .collect()
    }
}

/// Whether `text` holds `needle`, in any case. `needle` is in lower case.
fn contains(text: &[u8], needle: &str) -> bool {
    if !needle.is_ascii() {
        return String::from_utf8_lossy(text)
            .to_lowercase()
            .contains(needle);
    }
    needle.is_empty()
        || text
            .windows(needle.len())
            .any(|window| window.eq_ignore_ascii_case(needle.as_bytes()))
}

/// Where the user is in a list.
#[derive(Clone, Default)]
pub struct Cursor {
    /// Among the rows that pass the filter.
    pub position: usize,
    pub top: usize,
    pub filter: String,
    /// `None` without a filter.
    passing: Option<Vec<usize>>,
}

impl Cursor {
    /// How many of `len` rows pass the filter.
    pub fn count(&self, len: usize) -> usize {
        self.passing.as_ref().map_or(len, Vec::len)
    }

    /// The row at a position among those that pass.
    pub fn row_at(&self, position: usize, len: usize) -> Option<usize> {
        self.passing
            .as_ref()
            .map_or(Some(position), |passing| passing.get(position).copied())
            .filter(|&row| row < len)
    }

    /// Selects a row, and drops a filter that hides it.
    pub fn select(&mut self, row: usize) {
        match self
            .passing
            .as_ref()
            .map(|passing| passing.binary_search(&row))
        {
            Some(Ok(position)) => self.position = position,
            Some(Err(_)) => {
                *self = Self {
                    position: row,
                    ..Self::default()
                }
            }
            None => self.position = row,
        }
    }

    /// The same cursor on another row. [`Cursor::refilter`] must follow.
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
        let row = self.row_at(self.position, usize::MAX).unwrap_or(0);
        self.passing =
            (!self.filter.is_empty()).then(|| view.matching(&self.filter.to_lowercase(), document));
        let position = self
            .passing
            .as_ref()
            .map_or(row, |passing| passing.binary_search(&row).unwrap_or(0));
        self.position = position.min(self.count(view.len(document)).saturating_sub(1));
    }
}

#[derive(Default)]
pub struct Views {
    pub files: Files,
    pub volume: volume::Structure,
    pub map: Map,
    pub findings: findings::Findings,
    pub changes: changes::Changes,
    pub search: search::Hits,
    pub diff: diff::Differences,
}

impl Views {
    pub fn get(&self, id: ViewId) -> &dyn View {
        match id {
            ViewId::Files => &self.files,
            ViewId::Volume => &self.volume,
            ViewId::Inodes => &inodes::Inodes,
            ViewId::Map => &self.map,
            ViewId::Recover => &recover::Recover,
            ViewId::Findings => &self.findings,
            ViewId::Changes => &self.changes,
            ViewId::Search => &self.search,
            ViewId::Diff => &self.diff,
        }
    }
}
