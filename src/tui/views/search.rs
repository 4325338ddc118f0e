//! The Search view: the hits of the last search.

use super::{Row, RowFile, Target, Text, View};
use crate::analysis::search::Hit;
use crate::base::{Span, text};
use crate::tui::document::Document;
use crate::tui::prose::{clip_start, pad};
use crate::tui::theme;

/// Bounds the padding after an owner's name, since filtering asks for rows of unlimited width.
const MAX_OWNER_WIDTH: usize = 200;

/// A hit, with its owner's name. The handles in it hold only for the tree that was searched.
pub struct NamedHit {
    pub hit: Hit,
    pub owner: String,
}

#[derive(Default)]
pub struct Hits {
    /// What was searched for, as it is shown. Empty before the first search.
    pub label: String,
    /// `None` while the search runs.
    pub hits: Option<Vec<NamedHit>>,
    /// Whether there may be more than are listed.
    pub is_truncated: bool,
}

impl Hits {
    /// Stops waiting for a search that has been cancelled.
    pub fn abandon(&mut self) {
        self.hits.get_or_insert_default();
    }

    fn get(&self, index: usize) -> Option<&NamedHit> {
        self.hits.as_ref()?.get(index)
    }
}

impl View for Hits {
    fn title(&self, document: &Document) -> String {
        let count = self.len(document) as u64;
        if count == 0 {
            return "Search".into();
        }
        let first = if self.is_truncated { "the first " } else { "" };
        format!(
            "Search · {first}{} for {}",
            text::counted(count, "hit"),
            self.label
        )
    }

    fn len(&self, _document: &Document) -> usize {
        self.hits.as_ref().map_or(0, Vec::len)
    }

    fn row(&self, index: usize, width: usize, _document: &Document) -> Row {
        let Some(NamedHit { hit, owner }) = self.get(index) else {
            return Row::default();
        };
        let (sign, style) = match hit.owner {
            Some(owner) if owner.is_deleted() => ("✗", theme::DELETED),
            Some(_) => (" ", theme::ACCENT),
            None => (" ", theme::FAINT),
        };
        let owner_width = (width / 3).min(MAX_OWNER_WIDTH);
        let owner = pad(&clip_start(owner, owner_width), owner_width);
        Row::left(vec![
            Text::styled(format!("{sign} {owner}  "), style),
            Text::raw(hit.snippet.clone()),
        ])
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let Some(NamedHit { hit, owner }) = self.get(index) else {
            return Target::default();
        };
        let place = match (hit.owner, hit.position) {
            (None, _) => owner.clone(),
            (Some(_), None) => format!("{owner} ({})", hit.area.word()),
            (Some(_), Some(byte)) => format!("{owner} ({}), at byte {byte}", hit.area.word()),
        };
        Target::bytes(
            Span::new(hit.offset, hit.len.max(1)),
            vec![(place, theme::STRONG)],
        )
    }

    fn row_files(&self, _document: &Document) -> Vec<(usize, RowFile)> {
        let owners = self.hits.iter().flatten().map(|named| named.hit.owner);
        let files = owners.map(|owner| owner.map_or(RowFile::None, RowFile::Handle));
        files.enumerate().collect()
    }

    fn when_empty(&self, _document: &Document) -> String {
        let label = &self.label;
        if label.is_empty() {
            "s searches files, deleted files, slack and free space for text, hex bytes or a \
             regular expression."
                .into()
        } else if self.hits.is_none() {
            format!("Searching for {label}… Esc stops.")
        } else {
            format!(
                "{label} is nowhere in the volume. Compressed files are not looked into. \
                 s searches again."
            )
        }
    }
}
