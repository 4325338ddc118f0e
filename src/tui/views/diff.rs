//! The Diff view: how this volume differs from an earlier image of it.

use super::{Row, RowFile, Target, Text, View};
use crate::analysis::Tree;
use crate::analysis::diff::{Difference, DifferenceKind, diff};
use crate::base::{Span, text};
use crate::tui::document::Document;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::theme;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Default)]
pub struct Differences {
    /// The earlier image.
    pub other: Option<PathBuf>,
    /// `None` while they are being compared, and why that failed if it did.
    pub found: Option<Result<Vec<Difference>, String>>,
}

impl Differences {
    /// Compares with the other image in the background, if one is named.
    pub fn start(&mut self, document: &Document, jobs: &mut Jobs) {
        let Some(other) = self.other.clone() else {
            return;
        };
        self.found = None;
        let opened = document.opened.clone();
        let tree = document.tree.clone();
        jobs.spawn(Job::Diff, move |progress| {
            let earlier = opened.same_place_in(&other, progress)?;
            let earlier = Tree::new(Arc::clone(earlier.volume()));
            diff(&earlier, &tree, progress).map(Output::Diff)
        });
    }

    fn all(&self) -> &[Difference] {
        match &self.found {
            Some(Ok(differences)) => differences,
            _ => &[],
        }
    }
}

impl View for Differences {
    fn title(&self, _document: &Document) -> String {
        let Some(name) = self.other.as_ref().and_then(|other| other.file_name()) else {
            return "Diff".into();
        };
        let name = text::escape(name.as_encoded_bytes());
        format!("Diff · from {name} to this image")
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
        // The word has a column of its own, so the description need not repeat it.
        let description = difference.description();
        let rest = description.trim_start_matches(&format!("{word} "));
        Row::left(vec![
            Text::styled(format!(" {word:<9}"), style),
            Text::raw(rest.to_owned()),
        ])
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let difference = &self.all()[index];
        let highlight = match (&difference.change, difference.offset) {
            (Some(change), _) => change.span,
            (None, Some(offset)) => Span::new(offset, 1),
            (None, None) => Span::default(),
        };
        Target {
            offset: difference.offset,
            highlight,
            handle: None,
            notes: vec![(difference.description(), theme::STRONG)],
        }
    }

    fn row_files(&self, _document: &Document) -> Vec<(usize, RowFile)> {
        let paths = self.all().iter().map(|it| it.paths[1].clone());
        let files = paths.map(|path| path.map_or(RowFile::None, RowFile::Path));
        files.enumerate().collect()
    }

    fn when_empty(&self, _document: &Document) -> String {
        let Some(other) = &self.other else {
            return "d compares this volume with an earlier image of it, as files, fields and \
                    block owners."
                .into();
        };
        match &self.found {
            None => "Comparing… Esc stops.".into(),
            Some(Err(why)) => format!("{why} d names another image."),
            Some(Ok(_)) => {
                let other = text::escape_path(other);
                format!("{other} has the same bytes as this volume. d names another image.")
            }
        }
    }
}
