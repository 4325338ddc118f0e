//! The Files view: one directory at a time, with its deleted and salvaged files.

use super::{Row, Target, Text, View, contains, indices_where};
use crate::analysis::{
    EntryState, Handle, LOST_AND_FOUND, SortKey, SortOrder, Tree, TreeEntry, push_name,
};
use crate::base::text;
use crate::model::NodeKind;
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::prose::short_size;
use crate::tui::theme;
use ratatui::style::Style;
use unicode_width::UnicodeWidthStr;

/// From this width a row has its time of day, and from the next its size in full.
const WIDTH_FOR_TIME: usize = 46;
const WIDTH_FOR_FULL_SIZE: usize = 54;
const TIME_WIDTH: usize = "2024-05-17 09:30".len();
/// From this width there is room to say `deleted` beside its sign.
const WIDTH_FOR_REMARK: usize = 64;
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
    /// Whether they are sorted by time.
    pub is_by_time: bool,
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

    /// A typed path, from the root. A relative one starts from the open directory.
    pub fn path_from_here(&self, typed: &str) -> Vec<u8> {
        let start = if typed.starts_with('/') {
            Vec::new()
        } else {
            self.path()
        };
        [&start[..], b"/", typed.as_bytes()].concat()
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

/// A directory's entries: directories first, the format's own files last, and each stream after its
/// file. Within those they go by `order`, or else by name with `log-2` before `log-10`.
pub fn sorted_entries(tree: &Tree, directory: Handle, order: Option<SortOrder>) -> Vec<TreeEntry> {
    let mut entries = tree.list(directory);
    let order = order.unwrap_or_default();
    if order.key == SortKey::Name {
        entries.sort_by_cached_key(sort_key);
        if order.is_reversed {
            entries.reverse();
        }
    } else {
        // A pool of its own, since the survey may have the shared one's threads for a long time.
        match rayon::ThreadPoolBuilder::new().num_threads(1).build() {
            Ok(pool) => pool.install(|| order.sort_rows(tree, &mut entries)),
            Err(_) => order.sort_rows(tree, &mut entries),
        }
    }
    entries.sort_by_key(|entry| {
        let is_file = entry.kind != NodeKind::Directory;
        (tree.is_system_file(entry.handle), is_file)
    });
    tree.with_stream_rows(directory, entries)
}

fn sort_key(entry: &TreeEntry) -> Vec<u8> {
    let mut key = Vec::new();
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

/// The sign that says what a row is, and the style of its name.
pub(super) fn sign_of(row: &TreeEntry, document: &Document) -> (&'static str, Style) {
    let is_damaged = match (row.handle.file(), &document.digest) {
        (Handle::Node(id), Some(digest)) => digest.damaged.contains(&id),
        _ => false,
    };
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
    if document.tree.is_system_file(row.handle) && style != theme::BAD {
        return (sign, theme::FAINT);
    }
    (sign, style)
}

/// A row's name, after its sign.
pub fn label_of(row: &TreeEntry, document: &Document) -> (String, Style) {
    let (sign, style) = sign_of(row, document);
    let slash = if row.kind == NodeKind::Directory {
        "/"
    } else {
        ""
    };
    (format!("{sign} {}{slash}", text::escape(&row.name)), style)
}

pub(super) fn thumbnail_label(row: &TreeEntry, document: &Document) -> Row {
    let (label, style) = label_of(row, document);
    Row::left(vec![Text::styled(label, style)])
}

/// The right end of a row of `width` columns: what is odd about it, its time and its size.
///
/// The time gives way where it would cut a name of `name_width` columns short.
pub(super) fn facts_of(
    row: &TreeEntry,
    style: Style,
    name_width: usize,
    width: usize,
    document: &Document,
) -> Vec<Text<'static>> {
    let node = document.tree.node(row.handle);
    let node = node.filter(|_| row.state != EntryState::Dangling);
    let size = node
        .as_ref()
        .filter(|node| node.kind.has_data() && !node.is_directory());
    let size = match size.map(|node| node.size) {
        size if width >= WIDTH_FOR_FULL_SIZE => {
            format!("{:>11}", size.map(text::size).unwrap_or_default())
        }
        size => format!("{:>5}", size.map(short_size).unwrap_or_default()),
    };
    let mut time = node
        .and_then(|node| node.times.modified)
        .map(|time| time.to_minute());
    if width < WIDTH_FOR_TIME {
        time = time.and_then(|time| Some(time.split_once(' ')?.0.into()));
    }
    let has_room = |time: &String| name_width + 1 + time.len() + size.len() <= width;
    time = time.filter(has_room);

    let mut facts = Vec::new();
    let remark = row
        .state
        .remark()
        .filter(|_| row.handle != Handle::Node(LOST_AND_FOUND));
    match remark {
        Some(remark) if width >= WIDTH_FOR_REMARK => {
            let item = document.tree.recoverable(row.handle);
            let is_carved = item.is_some_and(|item| item.is_carved());
            let remark = if is_carved { "carved" } else { remark };
            facts.push(Text::styled(format!("{remark}  "), style));
            time.get_or_insert_with(|| " ".repeat(TIME_WIDTH));
        }
        // The sign says that a file is deleted. The other remarks matter more than a time.
        Some(remark) if row.state != EntryState::Deleted => {
            return vec![
                Text::styled(remark, style),
                Text::styled(size, theme::FAINT),
            ];
        }
        _ => {}
    }
    facts.push(Text::styled(time.unwrap_or_default() + &size, theme::FAINT));
    facts
}

pub(super) fn dangling(row: &TreeEntry) -> Target {
    let note = "This entry names an inode that is gone.";
    Target::bytes(row.span, vec![(note.into(), theme::BAD)])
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
        let (label, style) = label_of(row, document);
        // In a list that is sorted by time, the name gives way.
        let name_width = if self.is_by_time { 0 } else { label.width() };
        Row {
            right: facts_of(row, style, name_width, width, document),
            left: vec![Text::styled(label, style)],
        }
    }

    fn label(&self, index: usize, document: &Document) -> Row {
        let row = self.entry(index);
        row.map_or_else(Row::default, |row| thumbnail_label(row, document))
    }

    fn target(&self, index: usize, _document: &Document) -> Target {
        let Some(row) = self.entry(index) else {
            return Target::default();
        };
        if row.state == EntryState::Dangling {
            return dangling(row);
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
            "This is the disk itself, which has no files. p chooses a partition, and S scans for \
             lost ones."
        } else if self.trail.is_empty() {
            "No known filesystem is here. 2 shows what was tried and the bytes, 5 carves files by \
             their content, s searches, and S scans for lost volumes."
        } else if self.rows.is_none() {
            "Reading the directory…"
        } else if self.has_parent() {
            "This directory is empty. ← goes up."
        } else {
            "The root directory is empty. 5 looks for deleted files, and S for lost volumes."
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
