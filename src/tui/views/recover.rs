//! The Recover view: damaged, orphaned, deleted and carved files, with how whole each is.

use super::{Row, RowFile, Target, Text, View, contains, indices_where};
use crate::base::text;
use crate::tui::digest::{RecoverKind, RecoverRow};
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use crate::tui::prose::clip_start;
use crate::tui::theme;

/// The columns around the path.
const FIXED_WIDTH: usize = 34;
/// From this width a row has its time too, which takes these columns.
const WIDTH_FOR_TIME: usize = 90;
const TIME_WIDTH: usize = 17;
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
        let node = tree.node(file.handle);
        let mut path_width = width.saturating_sub(FIXED_WIDTH);
        if width >= WIDTH_FOR_TIME
            && let Some(time) = node.as_ref().and_then(|node| node.times.modified)
        {
            right.push(Text::styled(time.to_minute(), theme::FAINT));
            path_width -= TIME_WIDTH;
        }
        let mut size = text::size(file.size);
        if node.is_some_and(|node| node.is_directory()) {
            path.push('/');
            path_style = theme::DIRECTORY;
            size.clear();
        }
        right.push(Text::styled(format!("{size:>11}"), theme::FAINT));
        let status = format!("  {:<10}", file.status.word());
        let path = clip_start(&path, path_width);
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

    fn label(&self, index: usize, document: &Document) -> Row {
        let file = rows(document)[index];
        let name = document.tree.row_of(file.handle).map(|(row, _)| row.name);
        let name = text::escape(&name.unwrap_or_default()).into_owned();
        let status = Text::styled(file.status.word(), theme::of_status(file.status));
        Row {
            left: vec![Text::raw(name)],
            right: vec![status],
        }
    }

    fn row_files(&self, document: &Document) -> Vec<(usize, RowFile)> {
        let files = rows(document).iter().map(|row| RowFile::Handle(row.handle));
        files.enumerate().collect()
    }

    fn when_empty(&self, document: &Document) -> String {
        if let Some(why) = document.waiting_for(Stage::Carved) {
            return why;
        }
        let advice = if document.stage < Stage::CarvedWithText {
            "T carves runs of text too, s searches for a word, and S scans for lost volumes."
        } else {
            "s searches for a word, and S scans for lost volumes."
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
