//! Changes the files of a FAT or exFAT volume.
//!
//! A node's number is the place of its slot, which is not known until its directory is laid out.
//! So new nodes get provisional numbers, plans are only collected, and all is written at the end:
//!
//! 1. `listing` works out the slots and the clusters of each directory that changes.
//! 2. The entry of each planned node gets its first cluster, its size and its times.
//! 3. `links` chains the clusters in every current copy of the table.
//! 4. The format's [`Encoder`] writes its bitmap, its counts and its boot sector.
//!
//! A slot that does not change is neither moved nor written, and a removed one is only marked.

mod encoder;
mod links;
mod listing;

pub use encoder::{Encoder, EntryChange, NewName, Outcome, Place};
pub use links::TableEditor;

use super::{ChainEnd, FileTree, ROOT, Root, SLOT_LEN, names};
use crate::base::{Error, ErrorKind, Result, RunTree, Runs, Span, Time};
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, Node, NodeId, NodeKind, NodePlan, Problem, Rules, Space,
    Summary, Times, Writer,
};
use listing::Listing;
use std::collections::BTreeMap;

const KINDS: &[NodeKind] = &[NodeKind::File, NodeKind::Directory];
/// The most bytes that one UTF-16 unit takes in UTF-8.
const BYTES_PER_UNIT: usize = 3;
const ROOT_REASON: &str = "restore the root directory's own entries";

/// The [`Writer`] of both formats.
pub struct TreeWriter<'a, E> {
    tree: &'a FileTree,
    encoder: E,
    plans: BTreeMap<NodeId, Planned>,
    /// The next provisional number. These lie above the number of any slot.
    next_number: u64,
    /// The reason for the plan that is stored next.
    reason: String,
}

struct Planned {
    plan: NodePlan,
    reason: String,
}

type Listings = BTreeMap<NodeId, Listing>;

impl<'a, E: Encoder> TreeWriter<'a, E> {
    pub fn new(tree: &'a FileTree, encoder: E) -> Self {
        Self {
            tree,
            encoder,
            plans: BTreeMap::new(),
            next_number: tree.node_numbers().end,
            reason: String::new(),
        }
    }

    /// The clusters that any copy of the table marks as bad.
    fn bad_clusters(&self) -> Runs {
        let tables = self.tree.heap.tables.iter();
        tables.fold(Runs::default(), |bad, table| {
            bad.union(&table.in_use_and_bad().1)
        })
    }

    /// Plans the root as it is, so that the format can add entries of its own to it.
    fn plan_root(&mut self) {
        let node = Node::placeholder_directory(ROOT);
        let root = self.tree.directory(&node);
        let children = root.files.iter().map(|file| {
            let child = self.tree.node_of(&root.slots, file, ROOT);
            Child {
                name: file.name.to_vec(),
                node: child.id,
                kind: child.kind,
            }
        });
        let clusters = root.chain.runs.iter().cloned().flatten();
        let plan = NodePlan {
            node,
            body: Body::Children(children.collect()),
            old_structure: clusters.map(BlockId).collect(),
        };
        let reason = ROOT_REASON.into();
        self.plans.entry(ROOT).or_insert(Planned { plan, reason });
    }

    /// Lays out every directory that has planned children.
    fn list_directories(
        &self,
        is_repair: bool,
        root_slots: &[u8],
        space: &mut dyn Space,
    ) -> Result<Listings> {
        let planned_data: Runs = self
            .plans
            .values()
            .flat_map(|planned| data_clusters(&planned.plan))
            .collect();
        let context = listing::Context {
            tree: self.tree,
            encoder: &self.encoder,
            plans: &self.plans,
            spoken_for: planned_data
                .union(&self.tree.dialect.structure_clusters())
                .union(&self.bad_clusters()),
            is_repair,
        };
        let mut listings = Listings::new();
        for (&id, Planned { plan, .. }) in &self.plans {
            if let Body::Children(children) = &plan.body {
                let own_slots = if id == ROOT { root_slots } else { &[] };
                let listing = Listing::lay_out(&context, plan, children, own_slots, space)?;
                listings.insert(id, listing);
            }
        }
        Ok(listings)
    }

    /// The clusters that a planned node is to have. `None` if they stay as they are.
    fn clusters_of(plan: &NodePlan, listings: &Listings) -> Option<Vec<u64>> {
        match &plan.body {
            Body::Blocks(_) => Some(data_clusters(plan).collect()),
            _ => Some(listings.get(&plan.node.id)?.clusters.clone()),
        }
    }

    fn place_of(&self, node: &Node, clusters: &[u64]) -> Place {
        let was_contiguous = self.tree.dialect.fields(&node.raw).is_contiguous;
        let is_one_piece = clusters.windows(2).all(|pair| pair[0] + 1 == pair[1]);
        let may_go_unchained =
            E::HAS_BITMAP && node.id != ROOT && (node.raw.is_empty() || was_contiguous);
        let size = if node.is_directory() {
            clusters.len() as u64 * self.tree.heap.cluster_size()
        } else {
            node.size
        };
        Place {
            first_cluster: clusters.first().copied().unwrap_or(0),
            size,
            is_contiguous: may_go_unchained && is_one_piece && !clusters.is_empty(),
        }
    }

    /// What must change in the entry of a planned node.
    fn change_for(&self, plan: &NodePlan, listings: &Listings, is_repair: bool) -> EntryChange {
        let node = &plan.node;
        let is_new = node.raw.is_empty();
        let mut times = Times::default();
        if is_new {
            times = Times::all(node.times.modified.unwrap_or_else(Time::now));
        } else if node.times.modified != self.tree.dialect.times(&node.raw).modified {
            times.modified = node.times.modified;
        }
        let clusters = Self::clusters_of(plan, listings);
        EntryChange {
            is_new,
            is_directory: node.is_directory(),
            place: clusters.map(|clusters| self.place_of(node, &clusters)),
            times,
            is_repair,
        }
    }

    /// Edits the slots of a file in use where they are, unless this change has overwritten them.
    /// That can happen in a lost directory, whose clusters a repair frees.
    fn edit_in_place(&self, id: NodeId, canvas: &mut dyn Canvas, edit: impl FnOnce(&mut [u8])) {
        let Some(spans) = self.tree.slots_of(id) else {
            return;
        };
        let mut set: Vec<u8> = spans
            .iter()
            .flat_map(|span| canvas.read(span.start, SLOT_LEN))
            .collect();
        if set != read_slots(self.tree, &spans) {
            return;
        }
        edit(&mut set);
        for (span, slot) in spans.iter().zip(set.chunks_exact(SLOT_LEN)) {
            canvas.write(span.start, slot);
        }
    }

    /// Updates the entry of each planned node: in its listing, or else on the canvas.
    fn update_entries(&self, listings: &mut Listings, is_repair: bool, canvas: &mut dyn Canvas) {
        for (&id, Planned { plan, reason }) in &self.plans {
            if id == ROOT {
                continue;
            }
            canvas.because(reason);
            let change = self.change_for(plan, listings, is_repair);
            let old_parent = self.tree.node(id).and_then(|old| old.parent);
            let is_old_parent_listed = old_parent.is_some_and(|old| listings.contains_key(&old));
            let listing = plan.node.parent.and_then(|to| listings.get_mut(&to));
            let Some(set) = listing.and_then(|listing| listing.set_of(id)) else {
                self.edit_in_place(id, canvas, |set| self.encoder.update(set, &change));
                continue;
            };
            self.encoder.update(set, &change);
            // An orphan has moved out of a lost directory, which must not go on naming it.
            if !is_old_parent_listed {
                self.edit_in_place(id, canvas, |set| {
                    set.chunks_exact_mut(SLOT_LEN).for_each(E::mark_free);
                });
            }
        }
    }

    /// The cluster that a `..` must name to lead to `id`. `None` for a lost directory.
    fn cluster_for_parent(&self, id: NodeId, listings: &Listings) -> Option<u64> {
        if id == ROOT {
            return Some(0);
        }
        if let Some(listing) = listings.get(&id) {
            return listing.clusters.first().copied();
        }
        let node = self.tree.node(id)?;
        Some(self.tree.dialect.fields(&node.raw).first_cluster)
    }

    fn write_directories(&self, listings: &mut Listings, canvas: &mut dyn Canvas) {
        for (id, Planned { plan, reason }) in &self.plans {
            let parent = plan.node.parent;
            let parent = parent.and_then(|parent| self.cluster_for_parent(parent, listings));
            let Some(listing) = listings.get_mut(id) else {
                continue;
            };
            if let Some((own, slots)) = listing.dot_slots() {
                let created = plan.node.times.created.unwrap_or_else(Time::now);
                self.encoder.write_dots(slots, own, parent, created);
            }
            canvas.because(reason);
            listing.write(&self.tree.heap, canvas);
        }
    }

    /// Makes the copies of the table agree. Each file keeps the chain that it was read with.
    fn reconcile_copies(&self, table: &mut TableEditor, canvas: &dyn Canvas) {
        let heap = &self.tree.heap;
        let differs = |other| heap.tables[0].first_difference(other).is_some();
        if !heap.tables[1..].iter().any(differs) {
            return;
        }
        let marked = heap.chained_clusters().union(&self.bad_clusters());
        for cluster in marked.iter().flatten() {
            table.take_first_mark(cluster, canvas);
        }
        let mut linked = RunTree::default();
        for directory in &self.tree.index().directories {
            if directory.chain.end == ChainEnd::Marked {
                table.link(directory.chain.runs.iter().cloned().flatten(), canvas);
            }
            for file in &directory.files {
                let fields = self.tree.dialect.fields(&file.raw);
                if fields.is_directory || linked.contains(fields.first_cluster) {
                    continue;
                }
                let chain = heap.clusters_of(&fields).chain;
                if chain.end == ChainEnd::Marked {
                    table.link(chain.runs.iter().cloned().flatten(), canvas);
                    chain.runs.into_iter().for_each(|run| linked.insert(run));
                }
            }
        }
    }

    fn link_planned(&self, listings: &Listings, table: &mut TableEditor, canvas: &dyn Canvas) {
        for Planned { plan, .. } in self.plans.values() {
            if let Some(clusters) = Self::clusters_of(plan, listings)
                && !self.place_of(&plan.node, &clusters).is_contiguous
            {
                table.link(clusters, canvas);
            }
        }
    }
}

impl<E: Encoder> Writer for TreeWriter<'_, E> {
    fn rules(&self) -> Rules {
        let clusters = self.tree.heap.geometry.blocks.clone();
        Rules {
            largest_file: E::LARGEST_FILE,
            largest_id: 0,
            bad_blocks: self.bad_clusters(),
            ..Rules::new(KINDS, names::MOST_UNITS * BYTES_PER_UNIT, clusters)
        }
    }

    fn objection_to(&self, name: &[u8]) -> Option<String> {
        names::objection_to(name)
    }

    fn nearest_name(&self, stem: &[u8], suffix: &str) -> Option<Vec<u8>> {
        Some(names::nearest_allowed(stem, suffix))
    }

    fn new_node(&mut self, _space: &mut dyn Space) -> Result<NodeId> {
        self.next_number += 1;
        Ok(NodeId(self.next_number))
    }

    fn because(&mut self, reason: &str) {
        reason.clone_into(&mut self.reason);
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        _space: &mut dyn Space,
        _canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let held = data_clusters(plan).count() as u64 * self.tree.heap.cluster_size();
        if plan.node.size.min(held) > E::LARGEST_FILE {
            let message = "a file would have 4 GiB or more, which FAT cannot state";
            let advice = "`inodium extract` gets the files out.";
            return Err(Error::new(ErrorKind::NoRoom, message).advise(advice));
        }
        let planned = Planned {
            plan: plan.clone(),
            reason: self.reason.clone(),
        };
        self.plans.insert(plan.node.id, planned);
        Ok(())
    }

    /// A file's slots are marked when its directory is written. Those in a directory that goes
    /// too stay as they are, so that their names stay whole.
    fn delete(&mut self, _node: &Node, _canvas: &mut dyn Canvas) -> Result<()> {
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let is_repair = closing.is_repair;
        let mut root_slots = Vec::new();
        if closing.header || is_repair && self.plans.contains_key(&ROOT) {
            canvas.because(ROOT_REASON);
            root_slots = self.encoder.restore_root_slots(space, canvas)?;
        }
        if !root_slots.is_empty() {
            self.plan_root();
        }
        let mut listings = self.list_directories(is_repair, &root_slots, space)?;
        // The `..` of its subdirectories would be wrong, and only a repair goes on to mend those.
        if !is_repair && listings.values().any(|listing| listing.has_moved) {
            let message = "the directory's first cluster is bad, overwritten or cross-linked";
            let advice = "Run `inodium repair` first.";
            return Err(Error::new(ErrorKind::Refused, message).advise(advice));
        }
        self.update_entries(&mut listings, is_repair, canvas);
        self.write_directories(&mut listings, canvas);

        let heap = &self.tree.heap;
        let allocated = space.allocated_blocks();
        let bad = self.bad_clusters();
        let mut table = TableEditor::new(heap);
        if is_repair && closing.marks {
            self.reconcile_copies(&mut table, canvas);
        }
        // exFAT's drivers leave a freed chain in the table, which lets its file be found again.
        if !E::HAS_BITMAP {
            let freed = heap.chained_clusters().without(&allocated).without(&bad);
            for cluster in freed.iter().flatten() {
                table.set(cluster, 0, canvas);
            }
        }
        self.link_planned(&listings, &mut table, canvas);

        let root_cluster = match (listings.get(&ROOT), self.tree.root) {
            (_, Root::Fixed(_)) => 0,
            (Some(root), _) => root.clusters.first().copied().unwrap_or(0),
            (None, Root::Chain(cluster)) => cluster,
        };
        let outcome = Outcome {
            closing,
            unavailable: allocated.union(&bad),
            root_cluster,
        };
        canvas.because("account for what is in use");
        self.encoder.link_own_entries(closing, &mut table, canvas);
        table.write(canvas);
        self.encoder.close(&outcome, canvas)
    }
}

/// The clusters that a plan lists for a file's data.
fn data_clusters(plan: &NodePlan) -> impl Iterator<Item = u64> + '_ {
    let blocks = match &plan.body {
        Body::Blocks(blocks) => blocks.as_slice(),
        _ => &[],
    };
    blocks.iter().flatten().map(|block| block.0)
}

/// The bytes of these slots, as they were before the change.
fn read_slots(tree: &FileTree, spans: &[Span]) -> Vec<u8> {
    let image = &tree.heap.image;
    spans
        .iter()
        .flat_map(|span| image.read_or_zeros(span.start, SLOT_LEN))
        .collect()
}

/// Refuses a volume of a version that may have structures which we would overwrite.
pub fn refuse_unknown_features(summary: &Summary) -> Result<()> {
    if summary.findings.has(Problem::UnknownFeature, None) {
        let message = "the volume is of a version that inodium does not know";
        let advice = "`inodium set` changes fields and bytes anywhere.";
        return Err(Error::new(ErrorKind::Unsupported, message).advise(advice));
    }
    Ok(())
}
