//! How this volume differs from an earlier image of it.

use super::{Row, Target, Text, View};
use crate::analysis::diff::{Difference, DifferenceKind};
use crate::base::{Span, text};
use crate::tui::document::Document;
use crate::tui::theme;
use std::path::PathBuf;

#[derive(Default)]
pub struct Differences {
    /// The earlier image.
    pub other: Option<PathBuf>,
    /// `None` while they are being compared, and why that failed if it did.
    pub found: Option<Result<Vec<Difference>, String>>,
}

impl Differences {
    fn all(&self) -> &[Difference] {
        self.found
            .as_ref()
            .and_then(|found| found.as_deref().ok())
            .unwrap_or_default()
    }
}

impl View for Differences {
    fn title(&self, _document: &Document) -> String {
        let name = self.other.as_ref().and_then(|other| other.file_name());
        name.map_or("Diff".into(), |name| {
            format!(
                "Diff · from {} to this image",
                text::escape(name.as_encoded_bytes())
            )
        })
    }

    fn len(&self, _document: &Document) -> usize {
        self.all().len()
    }

    fn row(&self, index: usize, _width: usize, _document: &Document) -> Row {
        let difference = &self.all()[index];
        let (word, style) = match difference.kind {
            DifferenceKind::FindingAdded => ("+finding", theme::BAD),
            DifferenceKind::FindingRemoved => ("-finding", theme::GOOD),
            kind @ DifferenceKind::Added => (kind.word(), theme::GOOD),
            kind @ DifferenceKind::Removed => (kind.word(), theme::BAD),
            kind if difference.change.is_some() => (kind.word(), theme::FAINT),
            kind => (kind.word(), theme::ACCENT),
        };
        let left = vec![
            Text::styled(format!(" {word:<9}"), style),
            Text::raw(
                difference
                    .description()
                    .trim_start_matches(&format!("{word} "))
                    .to_owned(),
            ),
        ];
        Row {
            left,
            right: Vec::new(),
        }
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let difference = &self.all()[index];
        let span = difference
            .change
            .as_ref()
            .map(|change| change.span)
            .or(difference.offset.map(|offset| Span::new(offset, 1)));
        Target {
            offset: difference.offset,
            ..Target::bytes(
                span.unwrap_or_default(),
                vec![(difference.description(), theme::STRONG)],
            )
        }
    }

    fn when_empty(&self, _document: &Document) -> String {
        match (&self.other, &self.found) {
            (None, _) => {
                "d compares this volume with an earlier image of it, as files, fields and block owners.".into()
            }
            (Some(_), None) => "Comparing… Esc stops.".into(),
            (_, Some(Err(why))) => format!("{why} d names another image."),
            (Some(other), _) => {
                format!("{} has the same bytes as this volume. d names another image.", text::escape_path(other))
            }
        }
    }
}
