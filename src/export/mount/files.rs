//! A tree as a mount shows it: numbered files with the names that `extract` would give them.
//!
//! The volume's own inode numbers would not do, since a deleted or carved file has none to itself.
//! So files are numbered in the order in which the kernel hears of them.

use super::Event;
use crate::analysis::{EntryState, Handle, Integrity, Origin, Status, Tree, TreeEntry};
use crate::base::{Result, text};
use crate::export::names::safe_names;
use crate::model::{Content, ContentReader, Node, NodeKind};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::Sender;

/// FUSE gives the root this number.
pub const ROOT_NUMBER: u64 = 1;
/// All listings are forgotten when they have this many entries together.
const MAX_CACHED_ENTRIES: usize = 1 << 20;

/// The files of a mount, by their numbers.
pub struct Files {
    pub tree: Tree,
    /// Whether lost bytes read as zeros.
    zeros: bool,
    events: Sender<Event>,
    /// Each file that the kernel has heard of, in the order of their numbers.
    known: Vec<KnownFile>,
    numbers: HashMap<Handle, u64>,
    /// The directories that have been listed lately, by their numbers.
    listings: HashMap<u64, Arc<[MountedEntry]>>,
    cached_entries: usize,
    /// The files that the user has been told about.
    reported: HashSet<Handle>,
}

#[derive(Clone, Copy)]
struct KnownFile {
    handle: Handle,
    /// The number of the directory where it was first seen.
    parent: u64,
}

/// What [`Files::read`] got.
pub enum ReadResult {
    /// All that was asked for, up to the end of the file.
    Whole(Vec<u8>),
    /// Only the bytes before the first lost one.
    BeforeLoss(Vec<u8>),
}

/// A name in a directory of the mount.
pub struct MountedEntry {
    pub name: Vec<u8>,
    pub number: u64,
    pub kind: NodeKind,
}

/// A file, and where its bytes are.
pub struct MountedFile {
    handle: Handle,
    pub node: Node,
    pub content: Content,
    /// A file that has lost its end keeps its length, so that reading fails and does not just stop.
    pub len: u64,
}

impl Files {
    pub fn new(tree: Tree, zeros: bool, events: Sender<Event>) -> Result<Self> {
        let root = tree.root()?;
        let known = vec![KnownFile {
            handle: root,
            parent: ROOT_NUMBER,
        }];
        let numbers = HashMap::from([(root, ROOT_NUMBER)]);
        Ok(Self {
            tree,
            zeros,
            events,
            known,
            numbers,
            listings: HashMap::new(),
            cached_entries: 0,
            reported: HashSet::new(),
        })
    }

    fn known(&self, number: u64) -> Option<KnownFile> {
        let index = usize::try_from(number.checked_sub(ROOT_NUMBER)?).ok()?;
        self.known.get(index).copied()
    }

    pub fn parent(&self, number: u64) -> Option<u64> {
        Some(self.known(number)?.parent)
    }

    pub fn file(&self, number: u64) -> Option<MountedFile> {
        let handle = self.known(number)?.handle;
        let node = self.tree.node(handle)?;
        let content = self.tree.content(handle, &node);
        let tail = if self.zeros || !node.kind.has_data() {
            0
        } else {
            content.missing_tail
        };
        let len = content.len().saturating_add(tail).min(i64::MAX as u64);
        Some(MountedFile {
            handle,
            node,
            content,
            len,
        })
    }

    /// A directory's entries, sorted by name.
    pub fn list(&mut self, directory: u64) -> Option<Arc<[MountedEntry]>> {
        if let Some(entries) = self.listings.get(&directory) {
            return Some(Arc::clone(entries));
        }
        let file = self.file(directory)?;
        self.check(&file);
        let listed = self.tree.list(file.handle);
        let names = safe_names(listed.iter().map(|entry| entry.name.as_slice()));
        let mut entries = Vec::new();
        for (entry, name) in listed.iter().zip(names) {
            if self.has_file(entry) {
                entries.push(MountedEntry {
                    name,
                    number: self.number(entry.handle, directory),
                    kind: entry.kind,
                });
            }
        }
        entries.sort_by(|one, other| one.name.cmp(&other.name));

        if self.cached_entries > MAX_CACHED_ENTRIES {
            self.listings = HashMap::new();
            self.cached_entries = 0;
        }
        // An empty listing takes room too.
        self.cached_entries += entries.len() + 1;
        let entries: Arc<[MountedEntry]> = entries.into();
        self.listings.insert(directory, Arc::clone(&entries));
        Some(entries)
    }

    /// False for a name with nothing behind it, and for a directory that has its place elsewhere.
    fn has_file(&self, entry: &TreeEntry) -> bool {
        let recoverable = self.tree.recoverable(entry.handle);
        let is_only_a_name = recoverable.is_some_and(|item| item.origin == Origin::Name);
        entry.state <= EntryState::Deleted && !is_only_a_name
    }

    /// A file's number. It gets the next one if it has none yet.
    fn number(&mut self, handle: Handle, parent: u64) -> u64 {
        *self.numbers.entry(handle).or_insert_with(|| {
            self.known.push(KnownFile { handle, parent });
            self.known.len() as u64
        })
    }

    /// Reports what is known against the file. Returns whether some read of it is sure to fail.
    pub fn check(&mut self, file: &MountedFile) -> bool {
        let integrity = self.tree.integrity(file.handle, &file.node, &file.content);
        self.report(file, &integrity);
        !self.zeros && matches!(integrity.status, Status::Partial | Status::Failed)
    }

    fn report(&mut self, file: &MountedFile, integrity: &Integrity) {
        if integrity.status != Status::Complete && self.reported.insert(file.handle) {
            let path = self.tree.path_of(file.handle).unwrap_or_default();
            let clause = format!(
                "{} is {}: {}",
                text::escape(&path),
                integrity.status.word(),
                integrity.explanation()
            );
            // Nobody listens once the mount is ending.
            let _ = self.events.send(Event::Trouble(clause));
        }
    }

    /// Reads up to `limit` bytes, and reports any loss among them.
    pub fn read(&mut self, file: &MountedFile, position: u64, limit: usize) -> ReadResult {
        let mut reader = ContentReader::new(self.tree.volume().image(), &file.content);
        let mut bytes = reader.read(position, limit);
        let losses = reader.losses().to_vec();
        if let Some(first) = losses.first() {
            self.report(file, &Integrity::after_reading(&file.content, &losses));
            if !self.zeros {
                bytes.truncate((first.span.start - position) as usize);
            }
        }
        let wanted = file.len.saturating_sub(position).min(limit as u64);
        if bytes.len() as u64 == wanted {
            ReadResult::Whole(bytes)
        } else {
            ReadResult::BeforeLoss(bytes)
        }
    }
}
