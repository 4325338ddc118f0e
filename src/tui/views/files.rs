//! One directory at a time, with its deleted and salvaged files.

use super::{Row, Target, Text, View, contains};
use crate::analysis::{EntryState, Handle, Tree, TreeEntry, push_name};
use crate::base::text;
use crate::model::NodeKind;
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::theme;

/// From this width a row has its mode and time too.
const ROOMY: usize = 52;

#[derive(Clone, Debug, PartialEq)]
pub struct Folder {
    pub handle: Handle,
    pub name: Vec<u8>,
}

#[derive(Default)]
pub struct Files {
    /// From the root down to the open directory. Empty where there is no filesystem.
    pub trail: Vec<Folder>,
    /// `None` while the directory is being read.
    pub rows: Option<Vec<TreeEntry>>,
}

impl Files {
    pub fn path(&self) -> Vec<u8> {
        let mut path = b"/".to_vec();
        self.trail
            .iter()
            .skip(1)
            .for_each(|folder| push_name(&mut path, &folder.name));
        path
    }

    pub fn listed(&self, index: usize) -> Option<&TreeEntry> {
        self.rows.as_ref()?.get(index)
    }

    pub fn index_of(&self, handle: Handle) -> Option<usize> {
        self.rows
            .as_ref()?
            .iter()
            .position(|row| row.handle == handle)
    }
}

/// A directory's rows as the browser orders them: directories first, and `log-2` before `log-10`.
pub fn rows_of(tree: &Tree, directory: Handle) -> Vec<TreeEntry> {
    const NUMBER_WIDTH: usize = 20;
    let mut rows = tree.list(directory);
    rows.sort_by_cached_key(|row| {
        let mut key = vec![u8::from(row.kind != NodeKind::Directory)];
        for run in row
            .name
            .chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit())
        {
            key.extend(std::iter::repeat_n(
                b'0',
                if run[0].is_ascii_digit() {
                    NUMBER_WIDTH.saturating_sub(run.len())
                } else {
                    0
                },
            ));
            key.extend(run);
        }
        key
    });
    rows
}

/// A row's name, after a sign that says what it is.
pub fn label_of(row: &TreeEntry, is_troubled: bool) -> (String, ratatui::style::Style) {
    let (sign, style) = match (row.state, row.kind) {
        (EntryState::Deleted, _) => ("✗", theme::DELETED),
        (EntryState::Dangling | EntryState::Repeated, _) => ("!", theme::BAD),
        _ if is_troubled => ("!", theme::BAD),
        (EntryState::Salvaged, _) => ("?", theme::WARNING),
        (_, NodeKind::Directory) => ("▸", theme::DIRECTORY),
        (_, NodeKind::Symlink) => ("→", theme::ACCENT),
        _ => (" ", theme::PLAIN),
    };
    let slash = if row.kind == NodeKind::Directory {
        "/"
    } else {
        ""
    };
    (format!("{sign} {}{slash}", text::escape(&row.name)), style)
}

impl View for Files {
    fn title(&self, _document: &Document) -> String {
        text::escape(&self.path()).into_owned()
    }

    fn len(&self, _document: &Document) -> usize {
        self.rows.as_ref().map_or(0, Vec::len)
    }

    fn row(&self, index: usize, width: usize, document: &Document) -> Row {
        let Some(row) = self.listed(index) else {
            return Row::default();
        };
        let node = document
            .tree
            .node(row.handle)
            .filter(|_| row.state != EntryState::Dangling);
        let is_troubled = matches!(row.handle, Handle::Node(id) if document.digest.as_ref().is_some_and(|digest| digest.troubled.contains(&id)));
        let (label, style) = label_of(row, is_troubled);
        let size = node
            .as_ref()
            .filter(|node| node.kind.has_data())
            .map(|node| text::size(node.size));
        let is_home_of_the_deleted = row.handle == Handle::Node(crate::analysis::LOST_AND_FOUND);
        let mut right = match row.state.remark().filter(|_| !is_home_of_the_deleted) {
            Some(remark) => vec![Text::styled(remark, style)],
            None => Vec::from_iter(size.map(|size| Text::styled(size, theme::FAINT))),
        };
        if let Some(time) = node
            .and_then(|node| node.times.modified)
            .filter(|_| width >= ROOMY)
        {
            right.push(Text::styled(
                format!("  {}", time.to_minute()),
                theme::FAINT,
            ));
        }
        Row {
            left: vec![Text::styled(label, style)],
            right,
        }
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let Some(row) = self.listed(index) else {
            return Target::default();
        };
        let note = match row.state {
            EntryState::Dangling => {
                return Target::bytes(
                    row.span,
                    vec![("This entry names an inode that is gone.".into(), theme::BAD)],
                );
            }
            EntryState::Repeated => Some((
                "It is listed here too, and has its place elsewhere.",
                theme::BAD,
            )),
            _ if row.handle == Handle::Node(crate::analysis::LOST_AND_FOUND) => Some((
                "This folder is not in the image. It holds the orphaned and deleted files whose place is unknown.",
                theme::WARNING,
            )),
            _ => None,
        };
        Target {
            notes: Vec::from_iter(note.map(|(text, style)| (text.into(), style))),
            ..Target::file(row.handle)
        }
    }

    fn when_empty(&self, document: &Document) -> String {
        match (&self.rows, self.trail.len()) {
            (_, 0) if document.opened.disk.scheme().is_some() => "This is the disk itself, which has no files. p chooses a partition.",
            (_, 0) => "No known filesystem is here. 2 shows what was tried and the bytes, 5 carves files by their content, and s searches.",
            (None, _) => "Reading the directory…",
            (_, 1) => "The root directory is empty. 5 looks for deleted files.",
            _ => "This directory is empty. ← goes up.",
        }
        .into()
    }

    fn row_for(&self, inspector: &Inspector, _document: &Document) -> Option<usize> {
        self.index_of(inspector.subject.as_ref()?.handle)
    }

    fn matching(&self, needle: &str, _document: &Document) -> Vec<usize> {
        let has_it =
            |row: &TreeEntry| contains(&row.name, needle) || row.state.remark() == Some(needle);
        self.rows
            .iter()
            .flatten()
            .enumerate()
            .filter(|(_, row)| has_it(row))
            .map(|(index, _)| index)
            .collect()
    }
}
