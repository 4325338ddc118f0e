//! The finder's list. It has no key of its own among the views, and stands under Files.

use super::files::{facts_of, sign_of};
use super::{Row, Target, Text, View};
use crate::analysis::{EntryState, Handle, TreeEntry};
use crate::base::text;
use crate::model::NodeKind;
use crate::tui::document::Document;
use crate::tui::finder::{Finder, TERMS};
use crate::tui::inspector::Inspector;
use crate::tui::prose::{clip, clip_start};
use crate::tui::theme;
use ratatui::style::Style;

/// The sign before a path, a mark before that, and the spaces after both.
const MARGINS: usize = 4;
/// The title shows this many columns of the query at most.
const QUERY_WIDTH: usize = 28;

impl Finder {
    /// The row and the path of the file at `index`.
    pub fn entry(&self, index: usize) -> (TreeEntry, Vec<u8>) {
        let (chunk, file) = self.matches.get(index);
        let row = chunk.row(file);
        let path = [&chunk.folder_of(file).path[..], &row.name].concat();
        (row, path)
    }

    pub fn position_of(&self, handle: Handle) -> Option<usize> {
        (0..self.matches.len()).find(|&index| {
            let (chunk, file) = self.matches.get(index);
            chunk.handle(file) == handle
        })
    }

    /// The files to mark. A folder would bring all that is in it, so folders are left out unless
    /// nothing else was found.
    pub fn files_to_mark(&self) -> Vec<Handle> {
        let all = || (0..self.matches.len()).map(|index| self.matches.get(index));
        let has_files = all().any(|(chunk, file)| chunk.kind(file) != NodeKind::Directory);
        all()
            .filter(|&(chunk, file)| !has_files || chunk.kind(file) != NodeKind::Directory)
            .map(|(chunk, file)| chunk.handle(file))
            .collect()
    }

    /// The path with its folder faint, and the letters that were typed picked out.
    fn path_pieces(&self, path: &str, style: Style) -> Vec<Text<'static>> {
        let letters: Vec<_> = path.chars().collect();
        let mut flags = vec![false; letters.len()];
        for word in &self.query.words {
            word.flag_letters(&letters, &mut flags);
        }
        let before_last = &letters[..letters.len().saturating_sub(1)];
        let last_slash = before_last.iter().rposition(|&letter| letter == '/');
        let mut pieces: Vec<Text> = Vec::new();
        for (index, (letter, is_typed)) in letters.into_iter().zip(flags).enumerate() {
            let style = match last_slash {
                _ if is_typed => theme::TYPED,
                Some(slash) if index <= slash => theme::FAINT,
                _ => style,
            };
            match pieces.last_mut() {
                Some(last) if last.style == style => last.content.to_mut().push(letter),
                _ => pieces.push(Text::styled(letter.to_string(), style)),
            }
        }
        pieces
    }
}

impl View for Finder {
    fn title(&self, document: &Document) -> String {
        let (paths, is_cut_short) = self.paths_known();
        let paths = text::counted(paths as u64, "path");
        let mut title = if self.query.is_empty() {
            format!("Find · {paths}")
        } else {
            let typed = clip(&self.answered.replace(text::is_active, "·"), QUERY_WIDTH);
            format!("Find {typed} · {} of {paths}", self.matches.len())
        };
        if !self.is_settled(document) {
            title += " · still looking…";
        } else if is_cut_short {
            title += " · more are past a limit";
        }
        title
    }

    fn len(&self, _document: &Document) -> usize {
        self.matches.len()
    }

    fn row(&self, index: usize, width: usize, document: &Document) -> Row {
        let (row, path) = self.entry(index);
        let (sign, style) = sign_of(&row, document);
        let right = facts_of(&row, style, 0, width, document);
        let mut path = text::escape(&path).into_owned();
        if row.kind == NodeKind::Directory {
            path.push('/');
        }
        let taken = MARGINS + right.iter().map(Text::width).sum::<usize>();
        let path = clip_start(&path, width.saturating_sub(taken));
        let mut left = vec![Text::styled(format!("{sign} "), style)];
        left.extend(self.path_pieces(&path, style));
        Row { left, right }
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let (row, _) = self.entry(index);
        if row.state == EntryState::Dangling {
            return super::files::dangling(&row);
        }
        Target::file(row.handle)
    }

    fn when_empty(&self, document: &Document) -> String {
        if let Some(fault) = &self.fault {
            return fault.clone();
        }
        if self.query.is_empty() {
            let rows = TERMS.map(|(example, meaning)| format!("{example:<18}{meaning}"));
            let rows = rows.join("\n");
            return format!(
                "Type to find files anywhere, deleted ones too. Terms add up:\n\n{rows}"
            );
        }
        if !self.is_settled(document) {
            return "Nothing so far…".into();
        }
        "No file fits. s searches inside files, and 5 carves those that have lost their names."
            .into()
    }

    fn row_for(&self, inspector: &Inspector, _document: &Document) -> Option<usize> {
        self.position_of(inspector.handle()?)
    }

    fn label(&self, index: usize, document: &Document) -> Row {
        super::files::thumbnail_label(&self.entry(index).0, document)
    }
}
