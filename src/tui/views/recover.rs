//! The Recover view: damaged, orphaned, deleted and carved files, with how whole each is.

use super::{Row, Target, Text, View, contains, indices_where};
use crate::base::text;
use crate::tui::digest::{RecoverKind, RecoverRow};
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use crate::tui::prose::clip_start;
use crate::tui::theme;

/// The columns around the path.
const FIXED_WIDTH: usize = 34;
/// The kinds that the title counts, each with its word there.
const COUNTED: [(RecoverKind, &str); 4] = [
    (RecoverKind::Damaged, "damaged"),
    (RecoverKind::Orphan, "orphaned"),
    (RecoverKind::Deleted, "deleted"),
    (RecoverKind::Carved, "carved"),
];

pub struct Recover;

fn rows(document: &Document) -> &[RecoverRow] {
    document
        .digest
        .as_ref()
        .map_or(&[], |digest| &digest.recover_rows)
}

impl View for Recover {
    fn title(&self, document: &Document) -> String {
        let mut title = String::from("Recover");
        for (kind, word) in COUNTED {
            let count = rows(document).iter().filter(|row| row.kind == kind).count();
            if count > 0 {
                title += &format!(" · {count} {word}");
            }
        }
        if document.is_pending(Stage::Carved) {
            title += " · still looking…";
        }
        title
    }

    fn len(&self, document: &Document) -> usize {
        rows(document).len()
    }

    fn row(&self, index: usize, width: usize, document: &Document) -> Row {
        let file = rows(document)[index];
        let tree = &document.tree;
        let mut path = text::escape(&tree.path_of(file.handle).unwrap_or_default()).into_owned();
        let mut path_style = theme::PLAIN;
        let mut right = Vec::new();
        if tree
            .node(file.handle)
            .is_some_and(|node| node.is_directory())
        {
            path.push('/');
            path_style = theme::DIRECTORY;
        } else {
            right.push(Text::styled(text::size(file.size), theme::FAINT));
        }
        let status = format!("  {:<10}", file.status.word());
        let path = clip_start(&path, width.saturating_sub(FIXED_WIDTH));
        let left = vec![
            Text::styled(status, theme::of_status(file.status)),
            Text::styled(format!("{:<9}", file.kind.word()), theme::FAINT),
            Text::styled(path, path_style),
        ];
        Row { left, right }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        Target::file(rows(document)[index].handle)
    }

    fn when_empty(&self, document: &Document) -> String {
        if let Some(why) = document.waiting_for(Stage::Carved) {
            return why;
        }
        let advice = if document.stage < Stage::CarvedWithText {
            "T carves runs of text too, and s searches for a word."
        } else {
            "s searches for a word."
        };
        format!("No damaged, orphaned or deleted file was found, and carving found none. {advice}")
    }

    fn row_for(&self, inspector: &Inspector, document: &Document) -> Option<usize> {
        let handle = inspector.handle()?;
        rows(document).iter().position(|row| row.handle == handle)
    }

    /// The filter is a kind, a status, or part of a path.
    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        indices_where(rows(document), |row| {
            if needle == row.kind.word() || needle == row.status.word() {
                return true;
            }
            let path = document.tree.path_of(row.handle);
            path.is_some_and(|path| contains(&path, needle))
        })
    }
}
