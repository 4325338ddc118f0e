//! A name in a directory, and all that can be asked about the file behind it.

use super::{File, Metadata, Walk};
use crate::analysis::{
    ContentType, EntryState, Filter, Handle, Integrity, Origin, SortOrder, Tree, TreeEntry,
    push_name,
};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{Attribute, Node, NodeKind, NodeState, Recycled, Report};
use std::fmt;
use std::ops::Range;
use std::time::SystemTime;

/// A file, directory or link of a [`Filesystem`](crate::Filesystem), with its path.
///
/// It holds only what its directory says. The inode is read when a method needs it.
#[derive(Clone)]
pub struct DirEntry<'fs> {
    pub(crate) tree: &'fs Tree,
    pub(crate) row: TreeEntry,
    path: Vec<u8>,
}

/// The short form of a [`DirEntry`], which [`Filesystem::list`](crate::Filesystem::list) gives. It
/// borrows nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The name as it is stored. It is untrusted: it may hold slashes or control characters, or not
    /// be UTF-8.
    pub name: Vec<u8>,
    /// The type of file.
    pub kind: NodeKind,
    /// The length that its inode states.
    pub size: u64,
    /// When it was last written, if the format keeps that.
    pub modified: Option<SystemTime>,
}

/// How a deleted or carved file was found, and what has become of its blocks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// The kind of evidence that it rests on.
    pub origin: Origin,
    /// Where that evidence is, such as "journal transaction 7".
    pub source: String,
    /// Whether it is only an old name of a file that went on under another name.
    pub is_former_name: bool,
    /// The parts of it whose blocks now serve something else.
    pub reused: Vec<ReusedRange>,
}

/// A part of a deleted file whose blocks have a new owner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReusedRange {
    /// The bytes of the deleted file.
    pub bytes: Range<u64>,
    /// The new owner's inode. `None` for the volume's own structures.
    pub inode: Option<u64>,
    /// The new owner's path, escaped for showing.
    pub owner: Option<String>,
}

impl<'fs> DirEntry<'fs> {
    pub(crate) fn new(tree: &'fs Tree, row: TreeEntry, path: Vec<u8>) -> Self {
        Self { tree, row, path }
    }

    pub(crate) fn of_handle(tree: &'fs Tree, handle: Handle) -> Option<Self> {
        let (row, path) = tree.row_of(handle)?;
        Some(Self::new(tree, row, path))
    }

    /// The entry for `row` in the directory at `directory`.
    pub(super) fn inside(tree: &'fs Tree, directory: &[u8], row: TreeEntry) -> Self {
        let mut path = Vec::with_capacity(directory.len() + 1 + row.name.len());
        path.extend_from_slice(directory);
        push_name(&mut path, &row.name);
        Self::new(tree, row, path)
    }

    pub(crate) fn handle(&self) -> Handle {
        self.row.handle
    }

    /// The name as it is stored. It is untrusted: it may be `..`, hold slashes or control
    /// characters, or not be UTF-8. [`escape`](crate::escape) makes it safe to print.
    pub fn name(&self) -> &[u8] {
        &self.row.name
    }

    /// The path from `/`. It is as untrusted as the name, so never join it to a path of the host.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// The type of file.
    pub fn kind(&self) -> NodeKind {
        self.row.kind
    }

    /// How it comes to be in its directory.
    pub fn state(&self) -> EntryState {
        self.row.state
    }

    /// Whether it is the `lost+found` that inodium makes up, on a volume that has none, for files
    /// with no place.
    pub fn is_made_up(&self) -> bool {
        self.row.handle == Handle::Node(crate::analysis::LOST_AND_FOUND)
    }

    /// Whether it is one of the format's own files in the root, such as NTFS's `$MFT`.
    pub fn is_system_file(&self) -> bool {
        self.tree.is_system_file(self.row.handle)
    }

    /// Its named streams, each as a file whose name is `FILE:STREAM`.
    pub fn streams(&self) -> Vec<DirEntry<'fs>> {
        let entry_for = |row: TreeEntry| {
            let path = [&self.path, &row.name[self.row.name.len()..]].concat();
            Self::new(self.tree, row, path)
        };
        let rows = self.tree.stream_rows(&self.row).into_iter();
        rows.map(entry_for).collect()
    }

    /// Where it was and when it was deleted, if it is in a recycle bin.
    pub fn recycled(&self) -> Option<Recycled> {
        // Windows names all that is in its bin so, and the test spares reading any other inode.
        let node = self
            .row
            .name
            .starts_with(b"$")
            .then(|| self.node().ok())??;
        self.tree.volume().remnants().recycled(&node)
    }

    /// What the inode states. Fails with [`ErrorKind::Damaged`] if the entry names an inode that is
    /// gone.
    pub fn metadata(&self) -> Result<Metadata> {
        self.node().map(|node| Metadata::of(&node))
    }

    /// The extended attributes, access control lists included.
    pub fn attributes(&self) -> Result<Vec<Attribute>> {
        let node = self.node()?;
        if node.is_placeholder() {
            return Ok(Vec::new());
        }
        Ok(self.tree.volume().extended_attributes(&node))
    }

    /// The target of a symbolic link, or `None` for anything else.
    pub fn link_target(&self) -> Option<Vec<u8>> {
        if self.kind() != NodeKind::Symlink {
            return None;
        }
        let content = self.tree.content(self.row.handle, &self.node().ok()?);
        Some(self.tree.link_target(&content))
    }

    /// How whole the file is, as far as can be told without reading it. For a directory, how whole
    /// its listing is.
    ///
    /// Before a survey, some checks are missing: see
    /// [`Filesystem::unchecked`](crate::Filesystem::unchecked).
    pub fn integrity(&self) -> Integrity {
        let Ok(node) = self.node() else {
            return Integrity::nothing_left("its entry names an inode that is gone");
        };
        let content = self.tree.content(self.row.handle, &node);
        self.tree.integrity(self.row.handle, &node, &content)
    }

    /// What the file is by its bytes. `None` for anything but a regular file, and for one that is
    /// empty, of no known type, or whose first bytes are lost.
    pub fn content_type(&self) -> Option<ContentType> {
        self.tree.content_type(self.row.handle, &self.node().ok()?)
    }

    /// Whether it meets every condition of `filter`.
    pub fn matches(&self, filter: &Filter) -> bool {
        filter.matches(self.tree, &self.row, &self.path)
    }

    /// Why this directory's entries cannot be relied on, if damage to the directory itself is the
    /// cause.
    pub fn listing_damage(&self) -> Option<String> {
        let Handle::Node(id) = self.row.handle else {
            return None;
        };
        if self.tree.survey().is_some() {
            return self.tree.directory_damage(id);
        }
        let mut report = Report::default();
        self.tree.list_reporting(self.row.handle, &mut report);
        (report.problems() > 0).then(|| "it is damaged, and entries may be missing".into())
    }

    /// Whether carving found it, so that its name and its path are made up.
    pub fn is_carved(&self) -> bool {
        let item = self.tree.recoverable(self.row.handle);
        item.is_some_and(|item| item.is_carved())
    }

    /// How it was found, if it is a deleted or carved file.
    pub fn recovery(&self) -> Option<Recovery> {
        Recovery::of(self.tree, self.row.handle)
    }

    /// Opens the contents for reading. A symbolic link reads as its target.
    ///
    /// Fails with [`ErrorKind::Invalid`] for a directory. A file that is damaged opens all the
    /// same, so look at [`File::integrity`].
    pub fn open(&self) -> Result<File> {
        let node = self.node()?;
        if node.is_directory() {
            let message = format!("{} is a directory", text::escape(&self.path));
            let advice = "`inodium ls` lists it, and `hex` shows its bytes.";
            return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
        }
        let content = self.tree.content(self.row.handle, &node);
        let foreseen = self.tree.integrity(self.row.handle, &node, &content);
        Ok(File::with_integrity(self.tree, content, foreseen))
    }

    /// Opens the slack: the bytes that the file's blocks hold past its end.
    pub fn open_slack(&self) -> Result<File> {
        let content = self.tree.content(self.row.handle, &self.node()?);
        let slack = content.slack(&self.tree.volume().summary().geometry);
        Ok(File::new(self.tree, slack))
    }

    /// The entries of this directory, by name. Fails with [`ErrorKind::Invalid`] if it is none.
    pub fn read_dir(&self) -> Result<impl ExactSizeIterator<Item = DirEntry<'fs>> + use<'fs>> {
        if self.kind() != NodeKind::Directory {
            let message = format!("{} is not a directory", text::escape(&self.path));
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        let tree = self.tree;
        let directory = self.path.clone();
        let rows = tree.list(self.row.handle).into_iter();
        Ok(rows.map(move |row| Self::inside(tree, &directory, row)))
    }

    /// Everything below this directory. It is empty for anything else.
    pub fn walk(&self) -> Walk<'fs> {
        Walk::below(self)
    }

    /// Whether the inode says that it is in use.
    pub(super) fn is_in_use(&self) -> bool {
        self.node()
            .is_ok_and(|node| matches!(node.state, NodeState::Live | NodeState::Reserved))
    }

    pub(crate) fn node(&self) -> Result<Node> {
        let node = if self.row.state == EntryState::Dangling {
            None
        } else {
            self.tree.node(self.row.handle)
        };
        node.ok_or_else(|| {
            let message = format!("{} names an inode that is gone", text::escape(&self.path));
            Error::new(ErrorKind::Damaged, message)
                .at(self.row.span.start)
                .advise("`inodium carve` may still find its contents.")
        })
    }
}

impl SortOrder {
    /// Sorts entries. Those that the key does not tell apart go by their paths.
    pub fn sort(self, entries: &mut Vec<DirEntry<'_>>) {
        self.sort_with(entries, |entry| (entry.tree, &entry.row, &entry.path));
    }
}

impl fmt::Debug for DirEntry<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("DirEntry")
            .field("path", &text::escape(&self.path))
            .field("kind", &self.kind())
            .field("state", &self.state())
            .finish()
    }
}

impl Entry {
    pub(super) fn of(entry: &DirEntry) -> Option<Self> {
        let metadata = entry.metadata().ok()?;
        Some(Self {
            name: entry.name().to_vec(),
            kind: metadata.kind,
            size: metadata.size,
            modified: metadata.times.modified.and_then(|time| time.to_system()),
        })
    }
}

impl Recovery {
    pub(crate) fn of(tree: &Tree, handle: Handle) -> Option<Self> {
        let item = tree.recoverable(handle)?;
        let reused = item.reused.iter().map(|reuse| ReusedRange {
            bytes: reuse.span.start..reuse.span.end(),
            inode: reuse.by.map(|id| id.0),
            owner: reuse.by.map(|id| tree.describe(id)),
        });
        Some(Self {
            origin: item.origin,
            source: item.source.clone(),
            is_former_name: tree
                .deleted()
                .is_some_and(|deleted| deleted.is_former_name(handle)),
            reused: reused.collect(),
        })
    }
}

/// Such as `the place of bytes 0-1023 went to /etc/motd`.
impl fmt::Display for ReusedRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = text::numbered("byte", &self.bytes);
        let owner = self
            .owner
            .as_deref()
            .unwrap_or("the volume's own structures");
        write!(formatter, "the place of {bytes} went to {owner}")
    }
}
