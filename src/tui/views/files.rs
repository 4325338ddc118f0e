//! The Files view: one directory at a time, with its deleted and salvaged files.

use super::{Row, Target, Text, View, contains, indices_where};
use crate::analysis::{EntryState, Handle, LOST_AND_FOUND, Tree, TreeEntry, push_name};
use crate::base::text;
use crate::model::NodeKind;
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::theme;
use ratatui::style::Style;

/// From this width a row has its time too.
const WIDTH_FOR_TIME: usize = 52;
/// A directory with more entries than this is listed in the background.
const ENTRIES_LISTED_AT_ONCE: usize = 5000;
/// Until the survey has counted its entries, so is one with more bytes than this.
const BYTES_LISTED_AT_ONCE: u64 = 128 << 10;
/// For sorting, numbers in names are padded to the digits of the largest `u64`.
const NUMBER_WIDTH: usize = 20;

/// A directory on the way from the root to the open one.
#[derive(Clone, Debug, PartialEq)]
pub struct Folder {
    pub handle: Handle,
    pub name: Vec<u8>,
}

impl Folder {
    /// Whether its handle holds after the volume has changed. That of a deleted directory does not.
    pub fn survives_rereading(&self) -> bool {
        matches!(self.handle, Handle::Node(_))
    }
}

#[derive(Default)]
pub struct Files {
    /// From the root down to the open directory. Empty where there is no filesystem.
    pub trail: Vec<Folder>,
    /// `None` while the directory is being read.
    pub rows: Option<Vec<TreeEntry>>,
}

impl Files {
    /// The path of the open directory.
    pub fn path(&self) -> Vec<u8> {
        let mut path = b"/".to_vec();
        for folder in self.trail.iter().skip(1) {
            push_name(&mut path, &folder.name);
        }
        path
    }

    pub fn has_parent(&self) -> bool {
        self.trail.len() > 1
    }

    /// Goes up until no directory of the trail is a deleted one.
    pub fn leave_deleted(&mut self) {
        let kept = self
            .trail
            .iter()
            .take_while(|folder| folder.survives_rereading())
            .count();
        self.trail.truncate(kept);
    }

    pub fn entry(&self, index: usize) -> Option<&TreeEntry> {
        self.entries().get(index)
    }

    fn entries(&self) -> &[TreeEntry] {
        self.rows.as_deref().unwrap_or_default()
    }
}

/// Whether listing a directory would hold up the screen.
pub fn is_large_directory(tree: &Tree, directory: Handle) -> bool {
    match (directory, tree.survey()) {
        (Handle::Node(id), Some(survey)) => survey
            .graph
            .edges_of(id)
            .nth(ENTRIES_LISTED_AT_ONCE)
            .is_some(),
        _ => tree
            .node(directory)
            .is_some_and(|node| node.size > BYTES_LISTED_AT_ONCE),
    }
}

/// A directory's entries in the browser's order: directories first, the format's own files last,
/// `log-2` before `log-10`, and each stream after its file.
pub fn sorted_entries(tree: &Tree, directory: Handle) -> Vec<TreeEntry> {
    let mut entries = tree.list(directory);
    entries.sort_by_cached_key(|entry| (tree.is_system_file(entry.handle), sort_key(entry)));
    tree.with_stream_rows(directory, entries)
}

fn sort_key(entry: &TreeEntry) -> Vec<u8> {
    let mut key = vec![u8::from(entry.kind != NodeKind::Directory)];
    for part in entry
        .name
        .chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit())
    {
        if part[0].is_ascii_digit() {
            let padding = NUMBER_WIDTH.saturating_sub(part.len());
            key.extend(std::iter::repeat_n(b'0', padding));
        }
        key.extend(part);
    }
    key
}

/// A row's name, after a sign that says what it is.
pub fn label_of(row: &TreeEntry, is_damaged: bool) -> (String, Style) {
    let (sign, style) = match (row.state, row.kind) {
        (EntryState::Deleted, _) => ("✗", theme::DELETED),
        (EntryState::Dangling | EntryState::Repeated, _) => ("!", theme::BAD),
        _ if is_damaged => ("!", theme::BAD),
        (EntryState::Salvaged, _) => ("?", theme::WARNING),
        (_, NodeKind::Directory) => ("▸", theme::DIRECTORY),
        _ if row.handle.stream().is_some() => ("↳", theme::ACCENT),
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
        self.entries().len()
    }

    fn row(&self, index: usize, width: usize, document: &Document) -> Row {
        let Some(row) = self.entry(index) else {
            return Row::default();
        };
        let node = document
            .tree
            .node(row.handle)
            .filter(|_| row.state != EntryState::Dangling);
        let is_damaged = match (row.handle.file(), &document.digest) {
            (Handle::Node(id), Some(digest)) => digest.damaged.contains(&id),
            _ => false,
        };
        let (label, mut style) = label_of(row, is_damaged);
        if document.tree.is_system_file(row.handle) && style != theme::BAD {
            style = theme::FAINT;
        }
        let mut right = Vec::new();
        if let Some(remark) = row.state.remark()
            && row.handle != Handle::Node(LOST_AND_FOUND)
        {
            right.push(Text::styled(remark, style));
        } else if let Some(node) = &node
            && node.kind.has_data()
        {
            right.push(Text::styled(text::size(node.size), theme::FAINT));
        }
        if width >= WIDTH_FOR_TIME
            && let Some(time) = node.and_then(|node| node.times.modified)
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
        let Some(row) = self.entry(index) else {
            return Target::default();
        };
        if row.state == EntryState::Dangling {
            let note = "This entry names an inode that is gone.";
            return Target::bytes(row.span, vec![(note.into(), theme::BAD)]);
        }
        let mut target = Target::file(row.handle);
        if row.state == EntryState::Repeated {
            let note = "It is listed here too, and has its place elsewhere.";
            target.notes.push((note.into(), theme::BAD));
        } else if row.handle == Handle::Node(LOST_AND_FOUND) {
            let note = "This folder is not in the image. It holds the orphaned and deleted files \
                        whose place is unknown.";
            target.notes.push((note.into(), theme::WARNING));
        }
        target
    }

    fn when_empty(&self, document: &Document) -> String {
        let why = if self.trail.is_empty() && document.has_partitions() {
            "This is the disk itself, which has no files. p chooses a partition."
        } else if self.trail.is_empty() {
            "No known filesystem is here. 2 shows what was tried and the bytes, 5 carves files by \
             their content, and s searches."
        } else if self.rows.is_none() {
            "Reading the directory…"
        } else if self.has_parent() {
            "This directory is empty. ← goes up."
        } else {
            "The root directory is empty. 5 looks for deleted files."
        };
        why.into()
    }

    fn row_for(&self, inspector: &Inspector, _document: &Document) -> Option<usize> {
        let handle = inspector.handle()?;
        self.entries().iter().position(|row| row.handle == handle)
    }

    /// The filter is part of a name, or a state such as `deleted`.
    fn matching(&self, needle: &str, _document: &Document) -> Vec<usize> {
        indices_where(self.entries(), |row| {
            contains(&row.name, needle) || row.state.remark() == Some(needle)
        })
    }
}
