//! A tree as a mount shows it: numbered files with the names that `extract` would give them.

use super::Event;
use crate::analysis::{EntryState, Handle, Integrity, Origin, Status, Tree, TreeEntry};
use crate::base::{Result, text};
use crate::export::names::safe_names;
use crate::model::{Content, ContentReader, Node, NodeKind};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::Sender;

/// Listings are forgotten when they have this many rows together.
const ROWS_CACHED: usize = 1 << 20;

pub struct Files {
    pub tree: Tree,
    zeros: bool,
    events: Sender<Event>,
    /// Each file that the kernel has heard of, with its directory's number. The root is the first, and is number 1.
    known: Vec<(Handle, u64)>,
    numbers: HashMap<Handle, u64>,
    listings: HashMap<u64, Arc<[Row]>>,
    cached_rows: usize,
    reported: HashSet<Handle>,
}

pub struct Row {
    pub name: Vec<u8>,
    pub number: u64,
    pub kind: NodeKind,
}

pub struct File {
    handle: Handle,
    pub node: Node,
    pub content: Content,
    /// A file that has lost its end keeps its length, so that reading it fails and does not just stop.
    pub len: u64,
}

impl Files {
    pub fn new(tree: Tree, zeros: bool, events: Sender<Event>) -> Result<Self> {
        let root = tree.root()?;
        let (known, numbers) = (vec![(root, 1)], HashMap::from([(root, 1)]));
        Ok(Self {
            tree,
            zeros,
            events,
            known,
            numbers,
            listings: HashMap::new(),
            cached_rows: 0,
            reported: HashSet::new(),
        })
    }

    fn entry(&self, number: u64) -> Option<(Handle, u64)> {
        self.known
            .get(usize::try_from(number.checked_sub(1)?).ok()?)
            .copied()
    }

    pub fn parent(&self, number: u64) -> Option<u64> {
        self.entry(number).map(|(_, parent)| parent)
    }

    pub fn file(&self, number: u64) -> Option<File> {
        let (handle, _) = self.entry(number)?;
        let node = self.tree.node(handle)?;
        let content = self.tree.content(handle, &node);
        let tail = if self.zeros || !node.kind.has_data() {
            0
        } else {
            content.missing_tail
        };
        let len = content.len().saturating_add(tail).min(i64::MAX as u64);
        Some(File {
            handle,
            node,
            content,
            len,
        })
    }

    /// By name.
    pub fn rows(&mut self, directory: u64) -> Option<Arc<[Row]>> {
        if let Some(rows) = self.listings.get(&directory) {
            return Some(Arc::clone(rows));
        }
        let file = self.file(directory)?;
        self.check(&file);
        let (listed, mut rows) = (self.tree.list(file.handle), Vec::new());
        for (row, name) in listed
            .iter()
            .zip(safe_names(listed.iter().map(|row| row.name.as_slice())))
        {
            if self.has_file(row) {
                rows.push(Row {
                    name,
                    number: self.number(row.handle, directory),
                    kind: row.kind,
                });
            }
        }
        rows.sort_by(|one, other| one.name.cmp(&other.name));
        if self.cached_rows > ROWS_CACHED {
            (self.listings, self.cached_rows) = (HashMap::new(), 0);
        }
        self.cached_rows += rows.len() + 1;
        Some(Arc::clone(
            self.listings.entry(directory).or_insert(rows.into()),
        ))
    }

    /// False for a name with nothing behind it, and for a directory that has its place elsewhere.
    fn has_file(&self, row: &TreeEntry) -> bool {
        row.state <= EntryState::Deleted
            && self
                .tree
                .recoverable(row.handle)
                .is_none_or(|item| item.origin != Origin::Name)
    }

    fn number(&mut self, handle: Handle, directory: u64) -> u64 {
        *self.numbers.entry(handle).or_insert_with(|| {
            self.known.push((handle, directory));
            self.known.len() as u64
        })
    }

    /// Reports what is known against the file, and says whether some read of it is sure to fail.
    pub fn check(&mut self, file: &File) -> bool {
        let integrity = self.tree.integrity(file.handle, &file.node, &file.content);
        self.report(file, &integrity);
        !self.zeros && matches!(integrity.status, Status::Partial | Status::Failed)
    }

    fn report(&mut self, file: &File, integrity: &Integrity) {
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

    /// Up to `limit` bytes: `Ok` if none is lost or zeros will do, or else `Err` with those before the first loss.
    pub fn read(
        &mut self,
        file: &File,
        position: u64,
        limit: usize,
    ) -> std::result::Result<Vec<u8>, Vec<u8>> {
        let mut reader = ContentReader::new(self.tree.volume().image(), &file.content);
        let mut bytes = reader.read(position, limit);
        let losses = reader.losses().to_vec();
        if let Some(first) = losses.first() {
            self.report(file, &Integrity::after_reading(&file.content, &losses));
            if !self.zeros {
                bytes.truncate((first.span.start - position) as usize);
            }
        }
        if bytes.len() as u64 == file.len.saturating_sub(position).min(limit as u64) {
            Ok(bytes)
        } else {
            Err(bytes)
        }
    }
}
