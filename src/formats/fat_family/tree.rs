//! The directories of a FAT or exFAT volume, as nodes, entries and extents.
//!
//! A directory is parsed when it is first listed, and kept. A node is then looked up in the
//! directory that holds its slot. Only a survey, or a number that no listed directory holds, reads
//! them all.

use super::cache::DirectoryCache;
use super::directory::{Directory, Dots, SlotMap};
use super::index::Index;
use super::{Dialect, FileFields, Heap, SLOT_LEN, StoredFile, deleted, mapping};
use crate::base::{Progress, Result, Runs, Span, text};
use crate::model::{
    Content, EntryRole, History, Mapper, Node, NodeId, NodeKind, NodeState, Problem, Report, Scope,
    Stored, StoredEntry,
};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The root has no slot. Number 1 stands for bytes of the boot sector, so no slot can have it.
pub const ROOT: NodeId = NodeId(1);

/// Where the root directory is.
#[derive(Clone, Copy)]
pub enum Root {
    /// In a region of its own before the heap, as in FAT12 and FAT16.
    Fixed(Span),
    /// In the chain from this cluster.
    Chain(u64),
}

pub struct FileTree {
    pub heap: Heap,
    pub(super) dialect: Arc<dyn Dialect>,
    pub(super) root: Root,
    /// The field of the boot sector that leads to the root, which stands in for its inode.
    root_field: Span,
    pub(super) cache: DirectoryCache,
    index: OnceLock<Index>,
}

impl FileTree {
    /// Reads nothing.
    pub fn new(heap: Heap, dialect: Arc<dyn Dialect>, root: Root, root_field: Span) -> Self {
        Self {
            heap,
            dialect,
            root,
            root_field,
            cache: DirectoryCache::default(),
            index: OnceLock::new(),
        }
    }

    /// Every number that a node can have: one for each slot, and one for each lost directory.
    pub fn node_numbers(&self) -> Range<u64> {
        ROOT.0..self.id_of_lost_directory(self.heap.geometry.blocks.end).0
    }

    /// The number for a directory that starts in `cluster`, and whose own slots are gone.
    pub(super) fn id_of_lost_directory(&self, cluster: u64) -> NodeId {
        let geometry = &self.heap.geometry;
        NodeId(geometry.offset_of(geometry.blocks.end) / SLOT_LEN as u64 + cluster)
    }

    /// See [`crate::model::Volume::node`]. Deleted files come from [`FileTree::history`].
    pub fn node(&self, id: NodeId) -> Option<Node> {
        if id == ROOT {
            return Some(Node {
                span: self.root_field,
                ..Node::placeholder_directory(ROOT)
            });
        }
        let (directory, slot) = self.directory_holding(id)?;
        Some(self.node_of(&directory.slots, directory.file_at(slot)?, directory.id))
    }

    /// The bytes of each slot of a file in use, in order.
    pub fn slots_of(&self, id: NodeId) -> Option<Vec<Span>> {
        let (directory, slot) = self.directory_holding(id)?;
        let file = directory.file_at(slot)?;
        let slots = file.first_slot..file.end_slot();
        Some(slots.map(|slot| directory.slots.span_of(slot)).collect())
    }

    /// The files in use that have a slot in `span`.
    pub fn files_with_slots_in(&self, span: Span) -> Vec<NodeId> {
        let offsets = (span.start - span.start % SLOT_LEN as u64..span.end()).step_by(SLOT_LEN);
        let mut files: Vec<_> = offsets
            .filter_map(|offset| self.file_with_slot_at(offset))
            .collect();
        files.dedup();
        files
    }

    /// Visits each directory in use with its files, and the place of each file's main slot.
    pub fn for_each_directory(
        &self,
        mut visit: impl FnMut(NodeId, &mut dyn Iterator<Item = (Span, &StoredFile)>),
    ) {
        for directory in &self.index().directories {
            let mut files = directory
                .files
                .iter()
                .map(|file| (directory.slots.span_of(file.main_slot), file));
            visit(directory.id, &mut files);
        }
    }

    /// The root's slots, up to its end marker.
    pub fn root_slots(&self) -> Vec<u8> {
        self.index();
        let root = self.root_directory();
        let mut slots = root.slots.read(&self.heap);
        slots.truncate(root.slot_count * SLOT_LEN);
        slots
    }

    fn file_with_slot_at(&self, offset: u64) -> Option<NodeId> {
        let (directory, slot) = self.directory_holding(NodeId(offset / SLOT_LEN as u64))?;
        let after = directory
            .files
            .partition_point(|file| file.first_slot <= slot);
        let file = directory.files.get(after.checked_sub(1)?)?;
        (slot < file.end_slot()).then(|| directory.slots.id_of(file))
    }

    /// See [`crate::model::Volume::node_ranges`].
    pub fn node_ranges(&self) -> Runs {
        let mut ranges = Vec::from_iter(Some(ROOT.0..ROOT.0 + 1));
        for directory in &self.index().directories {
            let slots = &directory.slots;
            let used = directory
                .files
                .last()
                .map_or(0, |file| u64::from(file.main_slot) + 1);
            for &piece in slots
                .pieces
                .iter()
                .take(used.div_ceil(slots.slots_per_piece()) as usize)
            {
                let first = piece / SLOT_LEN as u64;
                ranges.push(first..first + slots.slots_per_piece());
            }
        }
        ranges.into_iter().collect()
    }

    /// See [`crate::model::Volume::scan_nodes`].
    pub fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let mut next = ids.start;
        while next < ids.end {
            let Some((directory, first)) = self.directory_holding(NodeId(next)) else {
                if let Some(root) = self.node(NodeId(next)) {
                    visit(&root);
                }
                next += 1;
                continue;
            };
            let per_piece = directory.slots.slots_per_piece();
            let count = (per_piece - u64::from(first) % per_piece).min(ids.end - next);
            let start = directory
                .files
                .partition_point(|file| file.main_slot < first);
            let files = directory.files[start..].iter();
            for file in files.take_while(|file| u64::from(file.main_slot - first) < count) {
                visit(&self.node_of(&directory.slots, file, directory.id));
            }
            next += count;
        }
    }

    /// See [`crate::model::Volume::map`].
    pub fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        content.clear();
        if node.state != NodeState::Live {
            return;
        }
        if !report.is_muted()
            && let Some((directory, slot)) = self.directory_holding(node.id)
            && let Some(&(problem, detail)) = directory.file_at(slot).and_then(|file| file.fault)
        {
            report.about(node.id, problem, node.span, || detail.into());
        }
        if node.is_directory() {
            self.map_directory(node, content, report);
        } else {
            let mut fields = self.dialect.fields(&node.raw);
            if self.heap.may_be_oversized(&fields)
                && let Some(count) = self.index().run_len(&fields)
            {
                fields.size = fields.size.min(Some(count * self.heap.cluster_size()));
            }
            mapping::map_file(&self.heap, &fields, node, content, report);
        }
    }

    /// See [`crate::model::Volume::entries`].
    pub fn entries(&self, node: &Node, report: &mut Report, visit: &mut dyn FnMut(StoredEntry)) {
        if node.state != NodeState::Live {
            return;
        }
        let mut directory = self.directory(node);
        if directory.has_slots_past_end {
            // Reading the index puts the directory with its hidden files in the cache.
            self.index();
            directory = self.directory(node);
        }
        for fault in &directory.faults {
            report.about(node.id, fault.problem, fault.span, || fault.detail.clone());
        }
        if !report.is_muted() {
            self.report_names_alike(&directory, report);
        }
        for file in &directory.files {
            let is_directory = self.dialect.fields(&file.raw).is_directory;
            visit(StoredEntry {
                name: &file.name,
                node: directory.slots.id_of(file),
                kind: Some(kind(is_directory)),
                span: directory.slots.span_of(file.main_slot),
                role: EntryRole::Child,
            });
        }
    }

    /// The deleted files and directories. See [`crate::model::Remnants::history`].
    pub fn history(&self, progress: &Progress) -> Result<History> {
        deleted::find(self, progress)
    }

    pub(super) fn node_of(&self, slots: &SlotMap, file: &StoredFile, parent: NodeId) -> Node {
        let fields = self.dialect.fields(&file.raw);
        Node {
            id: slots.id_of(file),
            span: slots.span_of(file.main_slot),
            state: NodeState::Live,
            kind: kind(fields.is_directory),
            size: fields.size.unwrap_or(0),
            times: self.dialect.times(&file.raw),
            name: Some(file.name.to_vec()),
            parent: Some(parent),
            raw: file.raw.to_vec(),
            ..Node::default()
        }
    }

    fn map_directory(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let directory = self.directory(node);
        if let (ROOT, Root::Fixed(span)) = (node.id, self.root) {
            return content.append(span.len, Stored::Inline(span.start));
        }
        let len = directory.chain.cluster_count() * self.heap.cluster_size();
        let mut mapper = Mapper::new(&self.heap.geometry, node, content, report).sized(len);
        for run in &directory.chain.runs {
            mapper.data(run.start, run.end - run.start, node.span);
        }
        if let Some(fault) = &directory.chain_fault {
            mapper.flag(fault.problem, fault.span, || fault.detail.clone());
        }
    }

    /// Reports names that differ only in case. The survey finds those that are the same.
    fn report_names_alike(&self, directory: &Directory, report: &mut Report) {
        let mut names = HashMap::with_capacity(directory.files.len());
        for file in &directory.files {
            let Some(other) = names.insert(self.dialect.fold(&file.name), file) else {
                continue;
            };
            if other.name != file.name {
                let span = directory.slots.span_of(file.main_slot);
                report.about(directory.id, Problem::NameDuplicate, span, || {
                    format!(
                        "\"{}\" and \"{}\" differ only in case",
                        text::escape(&other.name),
                        text::escape(&file.name)
                    )
                });
                report.widen(Problem::NameDuplicate, Scope::Bytes(span));
            }
        }
    }

    /// The directory that has the slot of this number, and that slot's index in it.
    fn directory_holding(&self, id: NodeId) -> Option<(Arc<Directory>, u32)> {
        let offset = id.0.checked_mul(SLOT_LEN as u64)?;
        let piece = match (self.root, self.heap.geometry.block_at(offset)) {
            (Root::Fixed(span), _) if span.contains(offset) => span.start,
            (_, cluster) => self.heap.geometry.offset_of(cluster?.0),
        };
        let (directory, first_slot) = self.cache.with_piece(piece).or_else(|| {
            self.index();
            self.cache.with_piece(piece)
        })?;
        let slot_in_piece = (offset - piece) / SLOT_LEN as u64;
        Some((directory, first_slot + slot_in_piece as u32))
    }

    /// Reads every directory, the first time that it is called.
    pub(super) fn index(&self) -> &Index {
        self.index.get_or_init(|| Index::read(self))
    }

    pub(super) fn root_directory(&self) -> Arc<Directory> {
        self.directory(&Node::placeholder_directory(ROOT))
    }

    /// The parsed form of a directory that is in use.
    pub(super) fn directory(&self, node: &Node) -> Arc<Directory> {
        if let Some(known) = self.cache.get(node.id) {
            return known;
        }
        let fields = match self.root {
            _ if node.id != ROOT => self.dialect.fields(&node.raw),
            Root::Chain(first_cluster) => FileFields {
                first_cluster,
                ..FileFields::default()
            },
            Root::Fixed(_) => FileFields::default(),
        };
        let dots = (node.id != ROOT && self.dialect.has_dot_entries()).then(|| Dots {
            own: fields.first_cluster,
            parent: node.parent.and_then(|parent| self.cluster_for_dots(parent)),
        });
        self.cache.load(self, node.id, &fields, node.span, dots)
    }

    /// The cluster that the `..` of a directory inside `parent` must name.
    pub(super) fn cluster_for_dots(&self, parent: NodeId) -> Option<u64> {
        if parent == ROOT {
            return Some(0);
        }
        // A lost directory may have been found by a later cluster than its first.
        if parent >= self.id_of_lost_directory(0) {
            return None;
        }
        let directory = self.cache.get(parent)?;
        directory.chain.runs.first().map(|run| run.start)
    }
}

fn kind(is_directory: bool) -> NodeKind {
    if is_directory {
        NodeKind::Directory
    } else {
        NodeKind::File
    }
}
