//! Damaged, orphaned, deleted and carved files, with how whole each is.

use super::{Row, Target, Text, View, contains};
use crate::base::text;
use crate::tui::digest::Rescue;
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use crate::tui::prose::clip_start;
use crate::tui::theme;

/// The columns around the path.
const FIXED_WIDTH: usize = 34;

pub struct Recover;

fn rescues(document: &Document) -> &[Rescue] {
    document
        .digest
        .as_ref()
        .map_or(&[], |digest| &digest.rescues)
}

impl View for Recover {
    fn title(&self, document: &Document) -> String {
        let count = |kind: &str| {
            rescues(document)
                .iter()
                .filter(|rescue| rescue.kind == kind)
                .count()
        };
        let kinds = [
            ("damaged", "damaged"),
            ("orphan", "orphaned"),
            ("deleted", "deleted"),
            ("carved", "carved"),
        ];
        let counts = kinds
            .iter()
            .filter(|(kind, _)| count(kind) > 0)
            .map(|(kind, word)| format!(" · {} {word}", count(kind)));
        let unfinished = if document.stage < Stage::Carved && document.failure.is_none() {
            " · still looking…"
        } else {
            ""
        };
        format!("Recover{}{unfinished}", counts.collect::<String>())
    }

    fn len(&self, document: &Document) -> usize {
        rescues(document).len()
    }

    fn row(&self, index: usize, width: usize, document: &Document) -> Row {
        let Rescue {
            handle,
            kind,
            status,
            size,
        } = rescues(document)[index];
        let is_directory = document
            .tree
            .node(handle)
            .is_some_and(|node| node.is_directory());
        let path = text::escape(&document.tree.path_of(handle).unwrap_or_default()).into_owned()
            + if is_directory { "/" } else { "" };
        let left = vec![
            Text::styled(format!("  {:<10}", status.word()), theme::of_status(status)),
            Text::styled(format!("{kind:<9}"), theme::FAINT),
            Text::styled(
                clip_start(&path, width.saturating_sub(FIXED_WIDTH)),
                if is_directory {
                    theme::DIRECTORY
                } else {
                    theme::PLAIN
                },
            ),
        ];
        Row {
            left,
            right: Vec::from_iter(
                (!is_directory).then(|| Text::styled(text::size(size), theme::FAINT)),
            ),
        }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        Target::file(rescues(document)[index].handle)
    }

    fn when_empty(&self, document: &Document) -> String {
        document.waiting_for(Stage::Carved).unwrap_or_else(|| {
            let next = if document.stage < Stage::CarvedWithText { "T carves runs of text too, and s" } else { "s" };
            format!(
                "No damaged, orphaned or deleted file was found, and carving found none. {next} searches for a word."
            )
        })
    }

    fn row_for(&self, inspector: &Inspector, document: &Document) -> Option<usize> {
        let handle = inspector.subject.as_ref()?.handle;
        rescues(document)
            .iter()
            .position(|rescue| rescue.handle == handle)
    }

    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        let has_it = |rescue: &Rescue| {
            [rescue.kind, rescue.status.word()].contains(&needle)
                || document
                    .tree
                    .path_of(rescue.handle)
                    .is_some_and(|path| contains(&path, needle))
        };
        rescues(document)
            .iter()
            .enumerate()
            .filter(|(_, rescue)| has_it(rescue))
            .map(|(index, _)| index)
            .collect()
    }
}
