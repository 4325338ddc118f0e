//! The names of all files, laid out so that a million can be matched between two keys.
//!
//! A folder's path is kept once for all its files. The index grows by whole chunks, which never
//! change, so copies of it are cheap and can be searched while it is still being made.

use crate::analysis::{EntryState, Handle, Tree, TreeEntry, is_too_deep};
use crate::base::{Progress, Result, Span};
use crate::model::NodeKind;
use crate::tui::views::Folder;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

const FILES_PER_CHUNK: usize = 2048;
/// The index ends when it takes about this much memory, which is some ten million usual files.
const MAX_BYTES: usize = 1 << 30;
/// How often the part that is done is handed over.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
/// Where [`Tree::path_of`] puts carved files.
const CARVED_PATH: &[u8] = b"/carved/";

#[derive(Clone, Default)]
pub struct Index {
    pub chunks: Vec<Arc<Chunk>>,
    /// Whether a limit left files out.
    pub is_cut_short: bool,
}

/// Up to [`FILES_PER_CHUNK`] files, folder by folder.
#[derive(Default)]
pub struct Chunk {
    /// Each folder, with the numbers of its files in this chunk.
    pub folders: Vec<(Arc<IndexedFolder>, Range<usize>)>,
    files: Vec<IndexedFile>,
    /// The names, end to end.
    names: Vec<u8>,
    /// The same in lower case.
    lower_names: String,
}

pub struct IndexedFolder {
    /// It ends with a slash.
    pub path: Vec<u8>,
    pub lower_path: String,
    /// `None` for the folder of carved files, which no directory lists.
    own: Option<Folder>,
    parent: Option<Arc<IndexedFolder>>,
}

struct IndexedFile {
    handle: Handle,
    kind: NodeKind,
    state: EntryState,
    name_end: u32,
    lower_name_end: u32,
}

impl Index {
    /// Walks the whole tree, which needs no survey. `report` gets the index as it grows.
    pub fn of(tree: &Tree, progress: &Progress, report: &dyn Fn(Self)) -> Result<Self> {
        let tree = tree.listing_streams(true);
        let mut builder = Builder::default();
        let mut waiting = Vec::new();
        // Without a survey, nothing else stops a directory that lists its own parent.
        let mut entered = HashSet::new();
        if let Ok(handle) = tree.root() {
            let name = Vec::new();
            let root = IndexedFolder::new(b"/".into(), Some(Folder { handle, name }), None);
            entered.insert(handle);
            waiting.push((handle, root, 0));
        }
        let mut next_report = Instant::now();
        while let Some((handle, folder, depth)) = waiting.pop() {
            progress.advance(0)?;
            let rows = tree.list(handle);
            rows.iter().for_each(|row| builder.add(&folder, row));
            for row in rows.iter().rev().filter(|row| row.can_be_entered()) {
                if builder.bytes > MAX_BYTES || is_too_deep(depth + 1, &folder.path) {
                    builder.index.is_cut_short = true;
                } else if entered.insert(row.handle) {
                    builder.bytes += size_of::<IndexedFolder>() + 2 * folder.path.len();
                    waiting.push((row.handle, IndexedFolder::within(&folder, row), depth + 1));
                }
            }
            if Instant::now() >= next_report {
                builder.end_chunk();
                report(builder.index.clone());
                next_report = Instant::now() + REPORT_INTERVAL;
            }
        }
        builder.add_carved(&tree);
        builder.end_chunk();
        Ok(builder.index)
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.files.len()).sum()
    }
}

impl IndexedFolder {
    fn new(path: Vec<u8>, own: Option<Folder>, parent: Option<Arc<Self>>) -> Arc<Self> {
        Arc::new(Self {
            lower_path: lower_case(&path).collect(),
            path,
            own,
            parent,
        })
    }

    fn within(parent: &Arc<Self>, row: &TreeEntry) -> Arc<Self> {
        let own = Folder {
            handle: row.handle,
            name: row.name.clone(),
        };
        let path = [&parent.path[..], &row.name, b"/"].concat();
        Self::new(path, Some(own), Some(Arc::clone(parent)))
    }

    /// The directories from the root down to this one. Empty for carved files.
    pub fn trail(&self) -> Vec<Folder> {
        let upwards = std::iter::successors(Some(self), |folder| folder.parent.as_deref());
        let mut trail: Vec<_> = upwards.filter_map(|folder| folder.own.clone()).collect();
        trail.reverse();
        trail
    }
}

impl Chunk {
    pub fn lower_name(&self, file: usize) -> &str {
        let before = file.checked_sub(1).map(|before| &self.files[before]);
        let start = before.map_or(0, |before| before.lower_name_end);
        &self.lower_names[start as usize..self.files[file].lower_name_end as usize]
    }

    pub fn folder_of(&self, file: usize) -> &IndexedFolder {
        let index = self.folders.partition_point(|(_, files)| files.end <= file);
        &self.folders[index].0
    }

    pub fn handle(&self, file: usize) -> Handle {
        self.files[file].handle
    }

    pub fn kind(&self, file: usize) -> NodeKind {
        self.files[file].kind
    }

    pub fn row(&self, file: usize) -> TreeEntry {
        let before = file.checked_sub(1).map(|before| &self.files[before]);
        let start = before.map_or(0, |before| before.name_end);
        let file = &self.files[file];
        TreeEntry {
            name: self.names[start as usize..file.name_end as usize].to_vec(),
            handle: file.handle,
            kind: file.kind,
            state: file.state,
            span: Span::default(),
        }
    }
}

#[derive(Default)]
struct Builder {
    index: Index,
    chunk: Chunk,
    bytes: usize,
}

impl Builder {
    fn add(&mut self, folder: &Arc<IndexedFolder>, row: &TreeEntry) {
        self.bytes += size_of::<IndexedFile>() + 2 * row.name.len();
        if self.bytes > MAX_BYTES {
            self.index.is_cut_short = true;
            return;
        }
        let chunk = &mut self.chunk;
        let number = chunk.files.len();
        match chunk.folders.last_mut() {
            Some((last, files)) if Arc::ptr_eq(last, folder) => files.end += 1,
            _ => chunk.folders.push((Arc::clone(folder), number..number + 1)),
        }
        chunk.names.extend(&row.name);
        chunk.lower_names.extend(lower_case(&row.name));
        chunk.files.push(IndexedFile {
            handle: row.handle,
            kind: row.kind,
            state: row.state,
            name_end: chunk.names.len() as u32,
            lower_name_end: chunk.lower_names.len() as u32,
        });
        if chunk.files.len() == FILES_PER_CHUNK {
            self.end_chunk();
        }
    }

    fn add_carved(&mut self, tree: &Tree) {
        let folder = IndexedFolder::new(CARVED_PATH.into(), None, None);
        let items = tree.deleted().map_or(&[][..], |deleted| deleted.items());
        for index in (0..items.len()).filter(|&index| items[index].is_carved()) {
            if let Some((row, _)) = tree.row_of(Handle::Deleted(index)) {
                self.add(&folder, &row);
            }
        }
    }

    fn end_chunk(&mut self) {
        if !self.chunk.files.is_empty() {
            let chunk = std::mem::take(&mut self.chunk);
            self.index.chunks.push(Arc::new(chunk));
        }
    }
}

/// Each letter in lower case, whatever its neighbours. Bytes that are not UTF-8 are left out.
pub fn lower_case(text: &[u8]) -> impl Iterator<Item = char> {
    let letters = text.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    letters.flat_map(char::to_lowercase)
}
