//! The hits of the last search.

use super::{Row, Target, Text, View};
use crate::analysis::search::Hit;
use crate::base::Span;
use crate::tui::document::Document;
use crate::tui::prose::{clip_start, pad};
use crate::tui::theme;

/// A hit, with its owner's name. The handles in it hold only for the tree that was searched.
pub struct Found {
    pub hit: Hit,
    pub owner: String,
}

#[derive(Default)]
pub struct Hits {
    pub pattern: String,
    /// `None` while the search runs.
    pub found: Option<Vec<Found>>,
    /// Whether there are more than are listed.
    pub is_cut: bool,
}

impl Hits {
    fn get(&self, index: usize) -> Option<&Found> {
        self.found.as_ref()?.get(index)
    }
}

impl View for Hits {
    fn title(&self, document: &Document) -> String {
        match self.len(document) as u64 {
            0 => "Search".into(),
            count => format!(
                "Search · {}{} for {}",
                if self.is_cut { "the first " } else { "" },
                crate::base::text::counted(count, "hit"),
                self.pattern
            ),
        }
    }

    fn len(&self, _document: &Document) -> usize {
        self.found.as_ref().map_or(0, Vec::len)
    }

    fn row(&self, index: usize, width: usize, _document: &Document) -> Row {
        let Some(Found { hit, owner }) = self.get(index) else {
            return Row::default();
        };
        let is_gone = matches!(hit.owner, Some(crate::analysis::Handle::Deleted(_)));
        let (sign, style) = if is_gone {
            ("✗", theme::DELETED)
        } else {
            (
                " ",
                if hit.owner.is_some() {
                    theme::ACCENT
                } else {
                    theme::FAINT
                },
            )
        };
        let owner_width = (width / 3).min(200);
        let owner = Text::styled(
            format!(
                "{sign} {}  ",
                pad(&clip_start(owner, owner_width), owner_width)
            ),
            style,
        );
        Row {
            left: vec![owner, Text::raw(hit.snippet.clone())],
            right: Vec::new(),
        }
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let Some(Found { hit, owner }) = self.get(index) else {
            return Target::default();
        };
        let position = hit
            .position
            .map_or(String::new(), |position| format!(", at byte {position}"));
        let place = if hit.owner.is_some() {
            format!("{owner} ({}){position}", hit.area.word())
        } else {
            owner.clone()
        };
        Target::bytes(
            Span::new(hit.offset, hit.len.max(1)),
            vec![(place, theme::STRONG)],
        )
    }

    fn when_empty(&self, _document: &Document) -> String {
        match &self.found {
            _ if self.pattern.is_empty() => {
                "s searches files, deleted files, slack and free space for text, hex bytes or a regular expression."
                    .into()
            }
            None => format!("Searching for {}… Esc stops.", self.pattern),
            Some(_) => format!(
                "{} is nowhere in the volume. Compressed files are not looked into. s searches again.",
                self.pattern
            ),
        }
    }
}
