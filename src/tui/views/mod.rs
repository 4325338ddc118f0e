//! The lists that the keys 1 to 9 show.
//!
//! A [`View`] says what its rows are, and what each stands for. Selecting, filtering, scrolling and
//! the panes beside the list are the same for all. To add one, implement that trait, and give it a
//! [`ViewId`], a place in [`Views`] and a key.

mod changes;
mod cursor;
mod diff;
mod files;
mod findings;
mod found;
mod inodes;
mod map;
mod overview;
mod recover;
mod search;
mod volume;

pub use cursor::Cursor;
pub use files::{Files, Folder, is_large_directory, label_of, sorted_entries};
pub use findings::FindingRow;
pub use map::Map;
pub use search::{Hits, NamedHit};
pub use volume::Structure;

use super::document::Document;
use super::finder::Finder;
use super::inspector::Inspector;
use super::prose::Note;
use crate::analysis::Handle;
use crate::base::Span;
use ratatui::text::Span as Text;

/// Names a view, in the order of their keys.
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
    /// The finder's list, which has no number.
    Found,
}

impl ViewId {
    pub const COUNT: usize = Self::Found as usize + 1;
    /// The views in the top row.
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

    /// Whether the list needs most of the screen's width.
    pub fn has_long_rows(self) -> bool {
        !matches!(self, Self::Files | Self::Volume | Self::Inodes)
    }

    /// Whether each row is a file, which shows its contents first and not its record.
    pub fn previews(self) -> bool {
        matches!(self, Self::Files | Self::Recover | Self::Found)
    }

    /// Whether its rows are about files, and so can be sorted by them.
    pub fn can_sort(self) -> bool {
        self.previews() || matches!(self, Self::Inodes | Self::Search | Self::Diff)
    }

    /// Whether it puts its rows into the chosen order as it makes them.
    pub fn sorts_itself(self) -> bool {
        matches!(self, Self::Files | Self::Found)
    }
}

/// The text of a row, at its two ends. Where they meet, `left` is cut.
#[derive(Default)]
pub struct Row {
    pub left: Vec<Text<'static>>,
    pub right: Vec<Text<'static>>,
}

impl Row {
    fn left(left: Vec<Text<'static>>) -> Self {
        Self {
            left,
            right: Vec::new(),
        }
    }

    fn contains(&self, needle: &str) -> bool {
        let mut pieces = self.left.iter().chain(&self.right);
        pieces.any(|piece| contains(piece.content.as_bytes(), needle))
    }
}

/// What Enter on a row asks for.
pub enum Opening {
    /// Nothing more: the row has opened or closed.
    Done,
    /// The rows under this key must be read, and given to [`Structure::insert`].
    Outline(u64),
    Partition(u32),
    /// The row does not open, so the keys go to its bytes.
    Bytes,
}

/// The file by which a row is sorted.
pub enum RowFile {
    Handle(Handle),
    Path(Vec<u8>),
    None,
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

/// A list. Rows are asked for by index, and only those on screen, so it may have millions.
pub trait View {
    fn title(&self, document: &Document) -> String;

    /// The number of rows, before any filter.
    fn len(&self, document: &Document) -> usize;

    /// The text of a row that has `width` columns.
    fn row(&self, index: usize, width: usize, document: &Document) -> Row;

    fn target(&self, index: usize, document: &Document) -> Target;

    /// The words under a row's thumbnail.
    fn label(&self, _index: usize, _document: &Document) -> Row {
        Row::default()
    }

    /// The rows that are listed when the list is sorted, each with its file.
    fn row_files(&self, _document: &Document) -> Vec<(usize, RowFile)> {
        Vec::new()
    }

    /// Says why there are no rows, and what to do about it.
    fn when_empty(&self, document: &Document) -> String;

    /// The row that the cursor's byte belongs to.
    fn row_for(&self, _inspector: &Inspector, _document: &Document) -> Option<usize> {
        None
    }

    /// The rows that pass the filter `needle`, in ascending order. `needle` is in lower case.
    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        let unclipped = usize::from(u16::MAX);
        (0..self.len(document))
            .filter(|&index| self.row(index, unclipped, document).contains(needle))
            .collect()
    }
}

/// The indices of the items that pass `test`.
fn indices_where<T>(items: &[T], test: impl Fn(&T) -> bool) -> Vec<usize> {
    (0..items.len())
        .filter(|&index| test(&items[index]))
        .collect()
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

/// The views that have state of their own.
#[derive(Default)]
pub struct Views {
    pub files: Files,
    pub volume: Structure,
    pub map: Map,
    pub findings: findings::Findings,
    pub changes: changes::Changes,
    pub search: Hits,
    pub diff: diff::Differences,
    pub found: Finder,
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
            ViewId::Found => &self.found,
        }
    }
}
