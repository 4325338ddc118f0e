//! The directories of a FAT or exFAT volume, as nodes, entries and extents.
//!
//! A directory is parsed when it is first listed, and kept. A node is then looked up in the directory
//! that holds its slot. Only a survey, or a number that no listed directory holds, reads them all.
//!
//! Each cluster is parsed for one directory at most. So no loop or cross-link can make a file appear
//! twice, and the memory follows the number of slots that the volume really has.

use super::directory::{Directory, Dots, SlotMap, end_marker};
use super::fragments::{self, Fragments};
use super::heap::Fault;
use super::table::Chain;
use super::{ChainEnd, Dialect, FileFields, Heap, Look, SLOT_LEN, StoredFile, deleted, lost};
use crate::base::{Progress, Result, RunTree, Runs, Span, text};
use crate::model::{
    Content, EntryRole, History, Mapper, Node, NodeId, NodeKind, NodeState, Problem, Report, Scope,
    Stored, StoredEntry,
};
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::ops::Range;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

/// The root has no slot. This number would be one in the boot sector.
pub const ROOT: NodeId = NodeId(1);
/// No more of a directory is read than exFAT allows one to have (section 9.5).
const LONGEST_DIRECTORY: u64 = 256 << 20;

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
    cache: RwLock<Cache>,
    index: OnceLock<Index>,
    /// Every cluster that looks like a directory's. It is needed only where a directory's chain is gone.
    all_fragments: OnceLock<BTreeMap<u64, Look>>,
}

/// The directories that have been parsed so far.
#[derive(Default)]
struct Cache {
    by_id: HashMap<NodeId, Arc<Directory>>,
    /// By the offset of each piece, with the index of that piece's first slot.
    by_piece: HashMap<u64, (Arc<Directory>, u32)>,
}

/// What reading every directory finds out.
#[derive(Default)]
pub(super) struct Index {
    /// The root first, and each directory before those in it.
    pub directories: Vec<Arc<Directory>>,
    /// The clusters that files in use and the format's own structures hold.
    pub held: RunTree,
}

impl FileTree {
    /// Reads nothing.
    pub fn new(heap: Heap, dialect: Arc<dyn Dialect>, root: Root, root_field: Span) -> Self {
        Self {
            heap,
            dialect,
            root,
            root_field,
            cache: RwLock::default(),
            index: OnceLock::new(),
            all_fragments: OnceLock::new(),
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
        let slots = file.first_slot..file.first_slot + u32::from(file.slot_count);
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

    fn file_with_slot_at(&self, offset: u64) -> Option<NodeId> {
        let (directory, slot) = self.directory_holding(NodeId(offset / SLOT_LEN as u64))?;
        let after = directory
            .files
            .partition_point(|file| file.first_slot <= slot);
        let file = directory.files.get(after.checked_sub(1)?)?;
        (slot < file.first_slot + u32::from(file.slot_count)).then(|| directory.slots.id_of(file))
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
            self.map_file(node, content, report);
        }
    }

    /// See [`crate::model::Volume::entries`].
    pub fn entries(&self, node: &Node, report: &mut Report, visit: &mut dyn FnMut(StoredEntry)) {
        if node.state != NodeState::Live {
            return;
        }
        let directory = self.directory(node);
        for Fault {
            problem,
            span,
            detail,
        } in &directory.faults
        {
            report.about(node.id, *problem, *span, || detail.clone());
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

    fn map_file(&self, node: &Node, content: &mut Content, report: &mut Report) {
        let fields = self.dialect.fields(&node.raw);
        let clusters = self.heap.clusters_of(&fields);
        let mut mapper = Mapper::new(&self.heap.geometry, node, content, report);
        for run in &clusters.chain.runs {
            mapper.data(run.start, run.end - run.start, node.span);
        }
        if let Some(Fault {
            problem,
            span,
            detail,
        }) = self.heap.fault_in(&clusters, node.span)
        {
            mapper.break_off(problem, span, || detail);
        }
        // Where the chain is wiped, the best guess is that the file went on in the clusters that follow.
        if let (ChainEnd::Free, Some(last)) = (clusters.chain.end, clusters.chain.last_cluster()) {
            let missing = self.heap.clusters_for(mapper.remaining());
            let wanted = last + 1
                ..self
                    .heap
                    .geometry
                    .blocks
                    .end
                    .min((last + 1).saturating_add(missing));
            let end = self
                .heap
                .tables
                .iter()
                .map(|table| table.first_in_use(wanted.clone()))
                .min();
            let count = end.unwrap_or(wanted.start) - wanted.start;
            if count > 0 {
                mapper.data(wanted.start, count, node.span);
            }
            mapper.doubt("its chain is wiped, so the clusters that follow were taken for it");
        } else if clusters.chain.end != ChainEnd::Marked {
            mapper.doubt("its chain is damaged");
        }
        mapper.finish(node.span, 0);
        zero_from(content, fields.valid_size);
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
        if let Some(Fault {
            problem,
            span,
            detail,
        }) = &directory.chain_fault
        {
            mapper.flag(*problem, *span, || detail.clone());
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
        let known = || {
            self.cache
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .by_piece
                .get(&piece)
                .cloned()
        };
        let (directory, first_slot) = known().or_else(|| {
            self.index();
            known()
        })?;
        Some((
            directory,
            first_slot + ((offset - piece) / SLOT_LEN as u64) as u32,
        ))
    }

    pub(super) fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            for run in self.dialect.structure_clusters().iter() {
                index.held.insert(run);
            }
            let root = Node::placeholder_directory(ROOT);
            self.add_tree(self.directory(&root), &mut index);
            lost::add_lost_directories(self, &mut index);
            index
        })
    }

    /// Adds a directory and all below it to the index.
    pub(super) fn add_tree(&self, top: Arc<Directory>, index: &mut Index) {
        let mut waiting = VecDeque::from([top]);
        while let Some(directory) = waiting.pop_front() {
            for run in &directory.chain.runs {
                index.held.insert(run.clone());
            }
            for file in &directory.files {
                let fields = self.dialect.fields(&file.raw);
                if fields.is_directory {
                    waiting.push_back(self.directory(&self.node_of(
                        &directory.slots,
                        file,
                        directory.id,
                    )));
                } else {
                    self.hold_clusters_of(&fields, &mut index.held);
                }
            }
            index.directories.push(directory);
        }
    }

    /// A chain that joins one which is held already is left there, so no cluster is walked twice.
    fn hold_clusters_of(&self, file: &FileFields, held: &mut RunTree) {
        let needed = self.heap.clusters_for(file.size.unwrap_or(0));
        if file.first_cluster == 0 || held.contains(file.first_cluster) && !file.is_contiguous {
            return;
        }
        let [table, others @ ..] = self.heap.tables.as_slice() else {
            return;
        };
        let mut chain = match file.is_contiguous {
            true => self.heap.contiguous(file.first_cluster, needed),
            false => table.chain_avoiding(file.first_cluster, held),
        };
        let is_broken = !matches!(chain.end, ChainEnd::Marked | ChainEnd::Repeated(_));
        if is_broken && !others.is_empty() {
            chain = self.heap.clusters_of(file).chain;
        }
        if let (ChainEnd::Free, Some(last)) = (chain.end, chain.last_cluster()) {
            let guessed = self
                .heap
                .contiguous(last, needed.saturating_sub(chain.cluster_count()) + 1);
            chain.runs.extend(guessed.runs);
        }
        for run in chain.runs {
            held.insert(run);
        }
    }

    /// The parsed form of a directory that is in use.
    fn directory(&self, node: &Node) -> Arc<Directory> {
        if let Some(known) = self
            .cache
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .by_id
            .get(&node.id)
        {
            return Arc::clone(known);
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
        self.load(node.id, &fields, node.span, dots)
    }

    /// The cluster that the `..` of a directory inside `parent` must name.
    fn cluster_for_dots(&self, parent: NodeId) -> Option<u64> {
        if parent == ROOT {
            return Some(0);
        }
        let cache = self.cache.read().unwrap_or_else(PoisonError::into_inner);
        let is_lost = parent >= self.id_of_lost_directory(0);
        Some(
            cache
                .by_id
                .get(&parent)
                .filter(|_| !is_lost)?
                .chain
                .runs
                .first()?
                .start,
        )
    }

    /// Reads and parses a directory, and adds it to the cache. `entry` is the place of its own slot.
    pub(super) fn load(
        &self,
        id: NodeId,
        fields: &FileFields,
        entry: Span,
        dots: Option<Dots>,
    ) -> Arc<Directory> {
        let clusters = self.heap.clusters_of(fields);
        let has_lost_its_chain = clusters.chain.end == ChainEnd::Free;
        // The scan runs on all cores, so it must not start under the lock.
        let fragments = has_lost_its_chain.then(|| self.all_fragments());

        let mut cache = self.cache.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache.by_id.get(&id) {
            return Arc::clone(known);
        }
        let mut directory = Directory {
            id,
            chain_fault: self
                .heap
                .fault_in(&clusters, entry)
                .or_else(|| self.size_fault(id, fields, &clusters.chain, entry)),
            slots: self.slots_for(id, &clusters.chain, &cache),
            chain: clusters.chain,
            files: Vec::new(),
            faults: Vec::new(),
        };
        let mut bytes = self.read_to_end_marker(&mut directory);
        if let Some(fragments) = fragments {
            self.guess_later_clusters(&mut directory, &mut bytes, fragments, &cache);
        }
        bytes.truncate(end_marker(&bytes).map_or(bytes.len(), |slot| slot * SLOT_LEN));
        directory.parse(&*self.dialect, &bytes, dots);

        let directory = Arc::new(directory);
        let first_slots = (0..).step_by(directory.slots.slots_per_piece() as usize);
        for (&piece, first_slot) in directory.slots.pieces.iter().zip(first_slots) {
            cache
                .by_piece
                .insert(piece, (Arc::clone(&directory), first_slot));
        }
        cache.by_id.insert(id, Arc::clone(&directory));
        directory
    }

    fn size_fault(
        &self,
        id: NodeId,
        fields: &FileFields,
        chain: &Chain,
        span: Span,
    ) -> Option<Fault> {
        let len = chain.cluster_count() * self.heap.cluster_size();
        let detail = match fields.size {
            None if len == 0 && id != ROOT => "it is a directory, and has no cluster".into(),
            Some(size) if size != len => format!("the size is {size}, and its clusters hold {len}"),
            _ => return None,
        };
        Some(Fault {
            problem: Problem::SizeMismatch,
            span,
            detail,
        })
    }

    /// The pieces of a directory, up to the first that another directory has.
    fn slots_for(&self, id: NodeId, chain: &Chain, cache: &Cache) -> SlotMap {
        if let (ROOT, Root::Fixed(span)) = (id, self.root) {
            return SlotMap {
                pieces: vec![span.start],
                piece_len: span.len,
            };
        }
        let piece_len = self.heap.cluster_size();
        let pieces = chain
            .runs
            .iter()
            .cloned()
            .flatten()
            .map(|cluster| self.heap.geometry.offset_of(cluster));
        let pieces = pieces.take_while(|piece| {
            !cache.by_piece.contains_key(piece) && *piece < self.heap.image.len()
        });
        SlotMap {
            pieces: pieces
                .take((LONGEST_DIRECTORY / piece_len) as usize)
                .collect(),
            piece_len,
        }
    }

    fn read_to_end_marker(&self, directory: &mut Directory) -> Vec<u8> {
        let mut bytes = Vec::new();
        for &piece in &directory.slots.pieces {
            let start = bytes.len();
            bytes.resize(start + directory.slots.piece_len as usize, 0);
            let gaps = self.heap.image.read_at(piece, &mut bytes[start..]);
            let end = end_marker(&bytes[start..]).map(|slot| piece + (slot * SLOT_LEN) as u64);
            // A gap reads as zeros, which would pass for the end of the directory.
            if let Some(gap) = gaps
                .first()
                .filter(|gap| end.is_none_or(|end| gap.span.start <= end))
            {
                let detail = "some of its entries cannot be read".into();
                directory.faults.push(Fault {
                    problem: Problem::Unreadable,
                    span: gap.span,
                    detail,
                });
            }
            if end.is_some() {
                return bytes;
            }
        }
        if (directory.slots.pieces.len() as u64) < directory.chain.cluster_count() {
            let detail =
                "its later clusters are another directory's, or past the end of the image".into();
            directory.faults.push(Fault {
                problem: Problem::EntryInvalid,
                span: Span::default(),
                detail,
            });
        }
        bytes
    }

    fn all_fragments(&self) -> &BTreeMap<u64, Look> {
        if let Some(known) = self.all_fragments.get() {
            return known;
        }
        let all = Runs::of(self.heap.geometry.blocks.clone());
        let found = fragments::scan(&self.heap, &*self.dialect, &all, &Progress::default());
        self.all_fragments.get_or_init(|| found.unwrap_or_default())
    }

    fn guess_later_clusters(
        &self,
        directory: &mut Directory,
        bytes: &mut Vec<u8>,
        looks: &BTreeMap<u64, Look>,
        cache: &Cache,
    ) {
        let known = directory.chain.cluster_count() as usize;
        let is_read_to_its_end = directory.slots.pieces.len() == known
            && bytes.len() as u64 == known as u64 * self.heap.cluster_size();
        if !is_read_to_its_end || end_marker(bytes).is_some() {
            return;
        }
        let mut clusters: Vec<u64> = directory.chain.runs.iter().cloned().flatten().collect();
        let own: HashSet<u64> = clusters.iter().copied().collect();
        let is_taken = |cluster| {
            own.contains(&cluster)
                || cache
                    .by_piece
                    .contains_key(&self.heap.geometry.offset_of(cluster))
        };
        Fragments::new(&self.heap, &*self.dialect, looks).extend(&mut clusters, bytes, &is_taken);
        for &cluster in &clusters[known..] {
            directory.chain.push(cluster..cluster + 1);
            directory
                .slots
                .pieces
                .push(self.heap.geometry.offset_of(cluster));
        }
    }
}

fn kind(is_directory: bool) -> NodeKind {
    if is_directory {
        NodeKind::Directory
    } else {
        NodeKind::File
    }
}

/// Makes the bytes from `start` on read as zeros, whatever their clusters hold.
pub(super) fn zero_from(content: &mut Content, start: u64) {
    let len = content.len();
    if start >= len {
        return;
    }
    let whole = Content {
        extents: std::mem::take(&mut content.extents),
        ..Content::default()
    };
    for extent in whole.extents_in(Span::new(0, start)) {
        content.append(extent.span.len, extent.stored);
    }
    for extent in whole.extents_in(Span::between(start, len)) {
        let stored = match extent.stored {
            Stored::Data(offset) => Stored::Unwritten(offset),
            other => other,
        };
        content.append(extent.span.len, stored);
    }
}
