//! Works out the slots and the clusters of one directory that changes.
//!
//! Files that stay keep their slots. A new name goes after the last slot, since the free slots
//! before it hold the names of deleted files. Those are used only when the directory cannot grow.

use super::{Encoder, NewName, Planned, read_slots};
use crate::base::{Error, ErrorKind, Result, Runs, text};
use crate::formats::fat_family::directory::{SlotMap, end_marker};
use crate::formats::fat_family::{FileTree, Heap, Item, ROOT, Root, SLOT_LEN, StoredFile};
use crate::image::Canvas;
use crate::model::{Child, NodeId, NodePlan, Space};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

/// `.` and `..`.
const DOT_SLOTS: usize = 2;
/// How much of a cluster is needed to tell whether it is a directory's.
const HEAD_LEN: usize = 512;

/// What laying out a directory needs to know of the whole change.
pub(super) struct Context<'a, E> {
    pub tree: &'a FileTree,
    pub encoder: &'a E,
    pub plans: &'a BTreeMap<NodeId, Planned>,
    /// The clusters that are bad, or that a planned file or the format itself is to have.
    pub spoken_for: Runs,
    pub is_repair: bool,
}

/// A directory as it is to be.
pub(super) struct Listing {
    /// Empty for a fixed root.
    pub clusters: Vec<u64>,
    /// Whether it is in use, and could not keep its first cluster.
    pub has_moved: bool,
    /// Where its slots were.
    old: SlotMap,
    is_fixed: bool,
    has_dots: bool,
    /// Its slots, up to the end marker.
    bytes: Vec<u8>,
    /// The slots past the end marker that are to be marked free, with their new first bytes.
    stale: Vec<(usize, u8)>,
    /// The slots of each child.
    sets: HashMap<NodeId, Range<usize>>,
    /// For each length of set, the slot before which no gap is long enough.
    searched_to: HashMap<usize, usize>,
}

impl Listing {
    /// `own_slots` are added too. They belong to no file, and each stands alone.
    pub fn lay_out<E: Encoder>(
        context: &Context<E>,
        plan: &NodePlan,
        children: &[Child],
        own_slots: &[u8],
        space: &mut dyn Space,
    ) -> Result<Self> {
        let mut listing = Self::read(context, plan, space)?;
        let mut files = Vec::new();
        context.tree.dialect.parse(&listing.bytes, &mut |item| {
            if let Item::File(file) = item {
                files.push(file);
            }
        });
        listing.keep_unchanged(context, &files, children);

        for file in &files {
            if !file.is_deleted && !listing.sets.contains_key(&listing.old.id_of(file)) {
                listing.slots_mut(slots_of(file)).for_each(E::mark_free);
            }
        }
        let is_revived = context.tree.node(plan.node.id).is_none();
        if context.is_repair || is_revived {
            listing.drop_senseless_slots(context.encoder, plan.node.id == ROOT);
        }
        if listing.has_dots && listing.slot_count() < DOT_SLOTS {
            listing.bytes.resize(DOT_SLOTS * SLOT_LEN, 0);
        }
        for slot in own_slots.chunks_exact(SLOT_LEN) {
            let start = listing.find_room::<E>(1, plan, space)?;
            listing.put(start, slot);
        }
        listing.add_names(context, plan, &files, children, space)?;
        Ok(listing)
    }

    /// The directory as it is, with a new cluster in place of each that it cannot keep.
    fn read<E: Encoder>(
        context: &Context<E>,
        plan: &NodePlan,
        space: &mut dyn Space,
    ) -> Result<Self> {
        let tree = context.tree;
        let heap = &tree.heap;
        let id = plan.node.id;
        let in_use = tree.node(id);
        let mut old = match &in_use {
            Some(node) => tree.directory(node).slots.clone(),
            None => {
                let clusters = plan.old_structure.iter();
                let pieces = clusters.map(|block| heap.geometry.offset_of(block.0));
                SlotMap {
                    pieces: pieces.collect(),
                    piece_len: heap.cluster_size(),
                }
            }
        };
        let mut bytes = read_to_end_marker(heap, &old);
        let mut stale = Vec::new();
        let directory = in_use.as_ref().map(|node| tree.directory(node));
        if let Some(directory) = directory.filter(|it| it.has_slots_past_end) {
            bytes = old.read(heap);
            for (index, slot) in bytes.chunks_exact_mut(SLOT_LEN).enumerate() {
                if index < directory.slot_count && slot[0] == 0 {
                    E::mark_free(slot);
                } else if index >= directory.slot_count
                    && context.is_repair
                    && tree.dialect.is_in_use(slot)
                {
                    E::mark_free(slot);
                    stale.push((index, slot[0]));
                }
            }
            bytes.truncate(directory.slot_count * SLOT_LEN);
        }
        // Such clusters may hold a file's data. They stay allocated, for the repair to salvage.
        if id != ROOT && in_use.is_some() && !bytes.is_empty() && tree.dialect.is_garbage(&bytes) {
            old.pieces.clear();
            bytes.clear();
        }
        let mut listing = Self {
            clusters: Vec::new(),
            has_moved: false,
            is_fixed: id == ROOT && matches!(tree.root, Root::Fixed(_)),
            has_dots: id != ROOT && tree.dialect.has_dot_entries(),
            bytes,
            old,
            stale,
            sets: HashMap::new(),
            searched_to: HashMap::new(),
        };
        if listing.is_fixed {
            return Ok(listing);
        }

        let own: HashSet<u64> = plan.old_structure.iter().map(|block| block.0).collect();
        let needed = heap.clusters_for(listing.bytes.len() as u64) as usize;
        for &piece in &listing.old.pieces {
            let cluster = heap.geometry.block_at(piece).map(|block| block.0);
            let may_stay = |cluster: &u64| own.contains(cluster) || context.awards(*cluster);
            match cluster.filter(may_stay) {
                Some(cluster) => listing.clusters.push(cluster),
                None if listing.clusters.len() >= needed => break,
                None => listing.clusters.push(space.take_block()?.0),
            }
        }
        if listing.clusters.is_empty() {
            listing.clusters.push(space.take_block()?.0);
        }
        let start = heap.geometry.offset_of(listing.clusters[0]);
        listing.has_moved = in_use.is_some() && listing.old.pieces.first() != Some(&start);
        Ok(listing)
    }

    /// Enters in `sets` the children that keep both their name and their slots.
    fn keep_unchanged<E: Encoder>(
        &mut self,
        context: &Context<E>,
        files: &[StoredFile],
        children: &[Child],
    ) {
        let names: HashMap<NodeId, &[u8]> = children
            .iter()
            .map(|child| (child.node, child.name.as_slice()))
            .collect();
        let mut kept = Vec::new();
        for file in files.iter().filter(|file| !file.is_deleted) {
            let id = self.old.id_of(file);
            let slots = slots_of(file);
            if names.get(&id) == Some(&&*file.name) && slots.start >= self.first_file_slot() {
                kept.push((id, slots));
            }
        }
        self.sets.extend(kept.iter().cloned());
        if context.is_repair {
            let sets: Vec<_> = kept.iter().map(|(_, slots)| self.slots(slots)).collect();
            for index in context.encoder.clashing(&sets) {
                self.sets.remove(&kept[index].0);
            }
        }
    }

    /// Marks as free the slots that belong to no child, apart from those that the format allows.
    fn drop_senseless_slots<E: Encoder>(&mut self, encoder: &E, is_root: bool) {
        let of_children: HashSet<usize> = self.sets.values().cloned().flatten().collect();
        let first = self.first_file_slot();
        let mut previous = None;
        for (index, slot) in self.bytes.chunks_exact_mut(SLOT_LEN).enumerate() {
            if index < first || E::is_free(slot) || of_children.contains(&index) {
                previous = None;
                continue;
            }
            previous = encoder.may_stay(slot, previous, is_root).then_some(slot[0]);
            if previous.is_none() {
                E::mark_free(slot);
            }
        }
    }

    /// Gives slots to the children that have none: their former ones, if they fit there.
    fn add_names<E: Encoder>(
        &mut self,
        context: &Context<E>,
        plan: &NodePlan,
        files: &[StoredFile],
        children: &[Child],
        space: &mut dyn Space,
    ) -> Result<()> {
        let newcomers: Vec<&Child> = children
            .iter()
            .filter(|child| !self.sets.contains_key(&child.node))
            .collect();
        let names: Vec<_> = newcomers
            .iter()
            .map(|child| context.new_name(child))
            .collect();
        let kept: Vec<_> = self.sets.values().map(|slots| self.slots(slots)).collect();
        let new_sets = context.encoder.new_sets(&kept, &names);

        let by_number: HashMap<NodeId, Range<usize>> = files
            .iter()
            .map(|file| (self.old.id_of(file), slots_of(file)))
            .collect();
        for (child, set) in newcomers.into_iter().zip(new_sets) {
            let count = set.len() / SLOT_LEN;
            let former = by_number
                .get(&context.former_number(child.node))
                .filter(|slots| slots.len() >= count)
                .map(|slots| slots.end - count)
                .filter(|&start| (start..start + count).all(|slot| self.is_free::<E>(slot)));
            let start = match former {
                Some(start) => start,
                None => self.find_room::<E>(count, plan, space)?,
            };
            self.put(start, &set);
            self.sets.insert(child.node, start..start + count);
        }
        Ok(())
    }

    /// The first of `count` free slots in a row. The directory grows if it has to.
    fn find_room<E: Encoder>(
        &mut self,
        count: usize,
        plan: &NodePlan,
        space: &mut dyn Space,
    ) -> Result<usize> {
        let end = self.slot_count() + count;
        let mut obstacle = None;
        while self.capacity() < end && obstacle.is_none() {
            if self.is_fixed || end > E::MOST_SLOTS {
                obstacle = Some(self.full(plan));
                break;
            }
            match space.take_block() {
                Ok(cluster) => self.clusters.push(cluster.0),
                Err(error) => obstacle = Some(error),
            }
        }
        match obstacle {
            Some(error) => self.find_gap::<E>(count).ok_or(error),
            None => Ok(self.slot_count()),
        }
    }

    fn find_gap<E: Encoder>(&mut self, count: usize) -> Option<usize> {
        let first = self.searched_to.get(&count).copied().unwrap_or(0);
        let mut start = first;
        for slot in first..self.capacity() {
            if !self.is_free::<E>(slot) {
                start = slot + 1;
            } else if slot + 1 - start == count {
                self.searched_to.insert(count, start);
                return Some(start);
            }
        }
        None
    }

    fn full(&self, plan: &NodePlan) -> Error {
        let name = plan.node.name.as_deref().unwrap_or(b"/");
        let message = format!(
            "the directory \"{}\" is full: it has {} entries, and a long name takes several",
            text::escape(name),
            self.capacity()
        );
        Error::new(ErrorKind::NoRoom, message).advise("Put some of the files in a subdirectory.")
    }

    /// A child's slots.
    pub fn set_of(&mut self, child: NodeId) -> Option<&mut [u8]> {
        let slots = self.sets.get(&child)?;
        Some(&mut self.bytes[slots.start * SLOT_LEN..slots.end * SLOT_LEN])
    }

    /// The directory's first cluster and the slots for `.` and `..`, if it must have those.
    pub fn dot_slots(&mut self) -> Option<(u64, &mut [u8])> {
        let own = *self.clusters.first().filter(|_| self.has_dots)?;
        Some((own, &mut self.bytes[..DOT_SLOTS * SLOT_LEN]))
    }

    /// Writes the slots that differ, and the whole of each new cluster.
    pub fn write(&self, heap: &Heap, canvas: &mut dyn Canvas) {
        let piece_len = self.old.piece_len as usize;
        let pieces = if self.is_fixed {
            self.old.pieces.clone()
        } else {
            let clusters = self.clusters.iter();
            clusters
                .map(|&cluster| heap.geometry.offset_of(cluster))
                .collect()
        };
        for (index, &piece) in pieces.iter().enumerate() {
            let rest = self.bytes.get(index * piece_len..);
            let slots = rest.map_or(&[][..], |rest| &rest[..rest.len().min(piece_len)]);
            if self.old.pieces.get(index) != Some(&piece) {
                let mut whole = slots.to_vec();
                whole.resize(piece_len, 0);
                canvas.write(piece, &whole);
                continue;
            }
            let stored = canvas.read(piece, slots.len());
            let pairs = slots.chunks(SLOT_LEN).zip(stored.chunks(SLOT_LEN));
            for (offset, (new, old)) in (piece..).step_by(SLOT_LEN).zip(pairs) {
                if new != old {
                    canvas.write(offset, new);
                }
            }
            // Old slots may lie past the end marker, and must not come to life when it moves.
            if rest.is_some() && slots.len() < piece_len {
                canvas.write(piece + slots.len() as u64, &[0]);
            }
        }
        for &(slot, mark) in self
            .stale
            .iter()
            .filter(|(slot, _)| *slot > self.slot_count())
        {
            let index = slot * SLOT_LEN / piece_len;
            if pieces.get(index) == self.old.pieces.get(index) {
                canvas.write(self.old.span_of(slot as u32).start, &[mark]);
            }
        }
    }

    fn first_file_slot(&self) -> usize {
        if self.has_dots { DOT_SLOTS } else { 0 }
    }

    fn slot_count(&self) -> usize {
        self.bytes.len() / SLOT_LEN
    }

    fn capacity(&self) -> usize {
        self.clusters.len().max(1) * self.old.slots_per_piece() as usize
    }

    fn is_free<E: Encoder>(&self, slot: usize) -> bool {
        slot >= self.first_file_slot()
            && (slot >= self.slot_count() || E::is_free(self.slots(&(slot..slot + 1))))
    }

    fn slots(&self, slots: &Range<usize>) -> &[u8] {
        &self.bytes[slots.start * SLOT_LEN..slots.end * SLOT_LEN]
    }

    fn slots_mut(&mut self, slots: Range<usize>) -> impl Iterator<Item = &mut [u8]> {
        self.bytes[slots.start * SLOT_LEN..slots.end * SLOT_LEN].chunks_exact_mut(SLOT_LEN)
    }

    fn put(&mut self, first_slot: usize, set: &[u8]) {
        let start = first_slot * SLOT_LEN;
        let end = start + set.len();
        self.bytes.resize(self.bytes.len().max(end), 0);
        self.bytes[start..end].copy_from_slice(set);
    }
}

impl<E> Context<'_, E> {
    /// Whether a shared cluster goes to the directory that was read from it. If every owner let go
    /// of it, it would come back as a lost directory, with a second entry for each of its files.
    fn awards(&self, cluster: u64) -> bool {
        if !self.is_repair || self.spoken_for.contains(cluster) {
            return false;
        }
        let heap = &self.tree.heap;
        let offset = heap.geometry.offset_of(cluster);
        let head = heap.image.read_or_zeros(offset, HEAD_LEN);
        self.tree.dialect.look(cluster, &head).is_some()
    }

    fn new_name<'a>(&self, child: &'a Child) -> NewName<'a> {
        let old_set = match (self.tree.slots_of(child.node), self.plans.get(&child.node)) {
            (Some(spans), _) => read_slots(self.tree, &spans),
            (None, Some(planned)) => planned.plan.node.raw.clone(),
            (None, None) => Vec::new(),
        };
        NewName {
            name: &child.name,
            old_set,
        }
    }

    /// The number that a node's slot gave it. An undeleted file has a provisional one by now.
    fn former_number(&self, id: NodeId) -> NodeId {
        match self.plans.get(&id) {
            Some(planned) => NodeId(planned.plan.node.span.start / SLOT_LEN as u64),
            None => id,
        }
    }
}

fn slots_of(file: &StoredFile) -> Range<usize> {
    file.first_slot as usize..file.end_slot() as usize
}

fn read_to_end_marker(heap: &Heap, slots: &SlotMap) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &start in &slots.pieces {
        let piece = heap.image.read_or_zeros(start, slots.piece_len as usize);
        if let Some(end) = end_marker(&piece) {
            bytes.extend_from_slice(&piece[..end * SLOT_LEN]);
            break;
        }
        bytes.extend(piece);
    }
    bytes
}
