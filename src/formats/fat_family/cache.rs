//! Reads each directory once, and keeps it.
//!
//! Each cluster is parsed for one directory at most. So no loop or cross-link can make a file
//! appear twice, and the memory follows the number of slots that the volume really has. A cluster
//! that two directories claim goes to the one that is read first, and the other is reported as
//! damaged.

use super::directory::{Directory, Dots, SlotMap, end_marker};
use super::fragments::{self, Fragments};
use super::heap::PendingFinding;
use super::table::Chain;
use super::{ChainEnd, FileFields, FileTree, Heap, Look, ROOT, Root, SLOT_LEN, past_end};
use crate::base::{Progress, Runs, Span};
use crate::model::{NodeId, Problem};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};

/// No more of a directory is read than exFAT allows one to have (section 9.5).
const LONGEST_DIRECTORY: u64 = 256 << 20;

#[derive(Default)]
pub struct DirectoryCache {
    parsed: RwLock<Parsed>,
    /// Every cluster that looks like a directory's. Finding them reads the head of every cluster,
    /// so it is done only for a directory that fills its first cluster and whose chain is gone.
    all_fragments: OnceLock<BTreeMap<u64, Look>>,
}

#[derive(Default)]
struct Parsed {
    by_id: HashMap<NodeId, Arc<Directory>>,
    /// By the offset of each piece, with the index of that piece's first slot.
    by_piece: HashMap<u64, (Arc<Directory>, u32)>,
}

impl DirectoryCache {
    /// The directory with this number, if it has been read.
    pub fn get(&self, id: NodeId) -> Option<Arc<Directory>> {
        self.parsed().by_id.get(&id).cloned()
    }

    /// The directory that has the piece at `offset`, and the index of that piece's first slot.
    pub fn with_piece(&self, offset: u64) -> Option<(Arc<Directory>, u32)> {
        self.parsed().by_piece.get(&offset).cloned()
    }

    /// Reads and parses a directory, unless it is known. `entry` is the place of its own slot.
    pub fn load(
        &self,
        tree: &FileTree,
        id: NodeId,
        fields: &FileFields,
        entry: Span,
        dots: Option<Dots>,
    ) -> Arc<Directory> {
        let heap = &tree.heap;
        let clusters = heap.clusters_of(fields);
        // The scan runs on all cores, so it must not start under the lock.
        let fragments = may_go_on(heap, &clusters.chain).then(|| self.all_fragments(tree));

        let mut parsed = self.parsed.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = parsed.by_id.get(&id) {
            return Arc::clone(known);
        }
        let chain_fault = heap
            .fault_in(&clusters, entry)
            .or_else(|| size_fault(heap, id, fields, &clusters.chain, entry));
        let slots = match tree.root {
            Root::Fixed(span) if id == ROOT => SlotMap {
                pieces: vec![span.start],
                piece_len: span.len,
            },
            _ => parsed.unclaimed_slots(heap, &clusters.chain),
        };
        let mut directory = Directory {
            id,
            chain: clusters.chain,
            slots,
            files: Vec::new(),
            slot_count: 0,
            has_slots_past_end: false,
            chain_fault,
            faults: Vec::new(),
        };
        let mut bytes = read_to_end_marker(heap, &mut directory);
        if let Some(looks) = fragments {
            parsed.guess_later_clusters(tree, looks, &mut directory, &mut bytes);
        }
        directory.slot_count = end_marker(&bytes).unwrap_or(bytes.len() / SLOT_LEN);
        let slots = &bytes[..directory.slot_count * SLOT_LEN];
        if directory.parse(&*tree.dialect, slots, dots) {
            directory.has_slots_past_end = past_end::has_slots(tree, &directory, &bytes);
        }
        parsed.keep(directory)
    }

    /// Puts a directory in the place of the one with its number.
    pub fn replace(&self, directory: Directory) -> Arc<Directory> {
        let mut parsed = self.parsed.write().unwrap_or_else(PoisonError::into_inner);
        parsed.keep(directory)
    }

    fn parsed(&self) -> RwLockReadGuard<'_, Parsed> {
        self.parsed.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn all_fragments(&self, tree: &FileTree) -> &BTreeMap<u64, Look> {
        if let Some(known) = self.all_fragments.get() {
            return known;
        }
        let all = Runs::of(tree.heap.geometry.blocks.clone());
        let found = fragments::scan(&tree.heap, &*tree.dialect, &all, &Progress::default());
        self.all_fragments.get_or_init(|| found.unwrap_or_default())
    }
}

impl Parsed {
    fn keep(&mut self, directory: Directory) -> Arc<Directory> {
        let directory = Arc::new(directory);
        let first_slots = (0..).step_by(directory.slots.slots_per_piece() as usize);
        for (&piece, first_slot) in directory.slots.pieces.iter().zip(first_slots) {
            let place = (Arc::clone(&directory), first_slot);
            self.by_piece.insert(piece, place);
        }
        self.by_id.insert(directory.id, Arc::clone(&directory));
        directory
    }

    /// The clusters of a chain, up to the first that another directory has.
    fn unclaimed_slots(&self, heap: &Heap, chain: &Chain) -> SlotMap {
        let piece_len = heap.cluster_size();
        let clusters = chain.runs.iter().cloned().flatten();
        let pieces = clusters
            .map(|cluster| heap.geometry.offset_of(cluster))
            .take_while(|piece| !self.by_piece.contains_key(piece) && *piece < heap.image.len())
            .take((LONGEST_DIRECTORY / piece_len) as usize)
            .collect();
        SlotMap { pieces, piece_len }
    }

    /// Lengthens a directory whose chain is wiped by the clusters among `looks` that fit its end.
    fn guess_later_clusters(
        &self,
        tree: &FileTree,
        looks: &BTreeMap<u64, Look>,
        directory: &mut Directory,
        bytes: &mut Vec<u8>,
    ) {
        let heap = &tree.heap;
        let known = directory.chain.cluster_count() as usize;
        let is_read_to_its_end = directory.slots.pieces.len() == known
            && bytes.len() as u64 == known as u64 * heap.cluster_size();
        if !is_read_to_its_end || end_marker(bytes).is_some() {
            return;
        }
        let mut clusters: Vec<u64> = directory.chain.runs.iter().cloned().flatten().collect();
        let own: HashSet<u64> = clusters.iter().copied().collect();
        let is_taken = |cluster| {
            let piece = heap.geometry.offset_of(cluster);
            own.contains(&cluster) || self.by_piece.contains_key(&piece)
        };
        Fragments::new(heap, &*tree.dialect, looks).extend(&mut clusters, bytes, &is_taken);
        for &cluster in &clusters[known..] {
            let piece = heap.geometry.offset_of(cluster);
            directory.chain.push(cluster..cluster + 1);
            directory.slots.pieces.push(piece);
        }
    }
}

/// Whether a directory's chain is wiped, and its last known cluster is full of slots.
fn may_go_on(heap: &Heap, chain: &Chain) -> bool {
    let is_full = |cluster| end_marker(&heap.read_cluster(cluster)).is_none();
    chain.end == ChainEnd::Free && chain.last_cluster().is_some_and(is_full)
}

fn size_fault(
    heap: &Heap,
    id: NodeId,
    fields: &FileFields,
    chain: &Chain,
    span: Span,
) -> Option<PendingFinding> {
    let len = chain.cluster_count() * heap.cluster_size();
    let detail = match fields.size {
        None if len == 0 && id != ROOT => "it is a directory, and has no cluster".into(),
        Some(size) if size != len => format!("the size is {size}, and its clusters hold {len}"),
        _ => return None,
    };
    Some(PendingFinding {
        problem: Problem::SizeMismatch,
        span,
        detail,
    })
}

/// Reads a directory's pieces up to the one with the end marker, and notes those that are missing.
fn read_to_end_marker(heap: &Heap, directory: &mut Directory) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &piece in &directory.slots.pieces {
        let start = bytes.len();
        bytes.resize(start + directory.slots.piece_len as usize, 0);
        let gaps = heap.image.read_at(piece, &mut bytes[start..]);
        let end = end_marker(&bytes[start..]).map(|slot| piece + (slot * SLOT_LEN) as u64);
        // A gap reads as zeros, which would pass for the end of the directory.
        if let Some(gap) = gaps
            .first()
            .filter(|gap| end.is_none_or(|end| gap.span.start <= end))
        {
            let detail = "some of its entries cannot be read".into();
            directory.faults.push(PendingFinding {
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
        directory.faults.push(PendingFinding {
            problem: Problem::EntryInvalid,
            span: Span::default(),
            detail,
        });
    }
    bytes
}
