//! What a volume's nodes are to become, in terms that are the same for every format.
//!
//! A file operation or a repair never writes an inode or a directory entry itself. It changes a
//! [`Draft`], which keeps one [`NodePlan`] for each node that is touched. A plan starts as the node
//! is now, and may be changed any number of times. File data is the exception: it goes to the
//! canvas at once, in blocks from the [`Allocator`], and the plan only lists those blocks.
//!
//! [`Draft::finish`] works out the link counts, hands each plan to the format's [`Writer`], and
//! has it write the bitmaps, counts and header last. So each node is written once, however many
//! steps touched it, and those steps need not leave a valid volume between them.
//!
//! A draft reads only the volume as it was when the draft began. An operation that has to see its
//! own result finishes one draft, surveys again and starts another.

mod allocator;
mod directories;
mod placing;

pub use allocator::Allocator;
pub use placing::{MAX_COPIED_BYTES, Placement};

use crate::analysis::{Edge, EntryState, Handle, Survey, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Time};
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Geometry, Node, NodeId, NodeKind, NodePlan, NodeState, Rules, Times,
    Writer,
};
use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet, btree_map};

/// A change to a volume that is being put together.
///
/// Many methods take a `reason`, which the preview shows beside the bytes that they change.
pub struct Draft<'a> {
    /// The volume before the draft. Nothing that the draft writes can be read through it.
    pub tree: &'a Tree,
    /// The survey of `tree`.
    pub survey: &'a Survey,
    pub rules: Rules,
    pub space: Allocator<'a>,
    /// The volume-wide structures that must be rewritten even if no plan calls for it.
    pub closing: Closing,
    pub progress: &'a Progress,
    /// What the user should know of the change, such as what was lost. Already escaped.
    pub notes: Vec<String>,
    /// How many more bytes of files may be copied. `None` if there is no limit, because the user
    /// and not the untrusted volume says what to copy. See [`MAX_COPIED_BYTES`].
    pub copy_budget: Option<u64>,
    writer: Box<dyn Writer + 'a>,
    canvas: &'a mut dyn Canvas,
    plans: BTreeMap<NodeId, PendingPlan>,
    /// The number of names of each node for which it differs from the survey's.
    name_counts: HashMap<NodeId, u32>,
    /// The planned names in each directory that [`Draft::has_name`] was asked about, folded.
    name_cache: HashMap<NodeId, HashSet<Vec<u8>>>,
    /// The shared blocks that an owner has asked to keep. See [`Placement::FirstOwnerKeeps`].
    requested_shared_blocks: HashSet<u64>,
    /// The blocks with an owner that cannot move. One block may have thousands of owners, so they
    /// are gone through once.
    fixed_blocks: OnceCell<Runs>,
}

/// A plan that waits for [`Draft::finish`].
struct PendingPlan {
    /// Boxed to save memory: a `BTreeMap` that is filled in order leaves half of its slots empty.
    plan: Box<NodePlan>,
    reason: String,
}

impl PendingPlan {
    fn new(plan: NodePlan, reason: &str) -> Self {
        Self {
            plan: Box::new(plan),
            reason: reason.into(),
        }
    }
}

impl<'a> Draft<'a> {
    /// Starts an empty draft that will write to `canvas`. `tree` needs a full survey.
    pub fn new(tree: &'a Tree, canvas: &'a mut dyn Canvas, progress: &'a Progress) -> Result<Self> {
        let writer = tree.volume().editing().writer()?;
        tree.volume().editing().allow_edits()?;
        let survey = tree
            .survey()
            .ok_or_else(|| Error::new(ErrorKind::Invalid, "the volume has not been surveyed"))?;
        let rules = writer.rules();
        let space = Allocator::new(tree, survey, &rules);
        Ok(Self {
            tree,
            survey,
            rules,
            space,
            closing: Closing::default(),
            progress,
            notes: Vec::new(),
            copy_budget: None,
            writer,
            canvas,
            plans: BTreeMap::new(),
            name_counts: HashMap::new(),
            name_cache: HashMap::new(),
            requested_shared_blocks: HashSet::new(),
            fixed_blocks: OnceCell::new(),
        })
    }

    pub fn geometry(&self) -> &'a Geometry {
        &self.tree.volume().summary().geometry
    }

    /// The root directory. Every format that has a writer has one.
    pub fn root(&self) -> NodeId {
        self.tree.volume().summary().root.unwrap_or_default()
    }

    /// Sets the reason for the data that is written next.
    pub fn because(&mut self, reason: &str) {
        self.canvas.because(reason);
    }

    /// The plan for a node in use. It starts as the node is, and keeps its first reason.
    pub fn plan(&mut self, id: NodeId, reason: &str) -> Result<&mut NodePlan> {
        let pending = match self.plans.entry(id) {
            btree_map::Entry::Occupied(known) => known.into_mut(),
            btree_map::Entry::Vacant(slot) => {
                let plan = unchanged_plan(self.tree, self.survey, id)?;
                slot.insert(PendingPlan::new(plan, reason))
            }
        };
        Ok(&mut pending.plan)
    }

    /// Plans a node that is not in use, and that no directory lists yet.
    ///
    /// It takes a new number unless it is given one, which must be free or come from
    /// [`Draft::new_number`].
    pub fn create(
        &mut self,
        node: Node,
        id: Option<NodeId>,
        body: Body,
        reason: &str,
    ) -> Result<NodeId> {
        let id = match id {
            Some(id) => id,
            None => self.new_number()?,
        };
        self.space.claim_node(id);
        self.name_counts.insert(id, 0);
        self.name_cache.remove(&id);
        let node = Node {
            id,
            state: NodeState::Live,
            links: node.links.or(Some(0)),
            ..node
        };
        let plan = NodePlan {
            node,
            body,
            old_structure: Vec::new(),
        };
        self.plans.insert(id, PendingPlan::new(plan, reason));
        Ok(id)
    }

    /// Allocates the number for a new node.
    pub fn new_number(&mut self) -> Result<NodeId> {
        self.writer.new_node(&mut self.space)
    }

    /// Plans an empty directory, owned by root, that no directory lists yet.
    pub fn create_directory(&mut self, id: Option<NodeId>, reason: &str) -> Result<NodeId> {
        let node = Node {
            owner: Some((0, 0)),
            times: Times::all(Time::now()),
            ..Node::placeholder_directory(NodeId::default())
        };
        self.create(node, id, Body::Children(Vec::new()), reason)
    }

    /// Deletes a node that no directory lists any more, and frees the blocks that only it holds.
    pub fn delete(&mut self, id: NodeId, reason: &str) -> Result<()> {
        self.plans.remove(&id);
        let Some(node) = self.tree.volume().node(id) else {
            return Ok(());
        };
        self.free_blocks_of(&node);
        self.space.release_node(id);
        self.canvas.because(reason);
        self.writer.delete(&node, self.canvas)
    }

    /// Gives a node another number, and wipes its old inode.
    ///
    /// The caller must allocate `new_id`, and change the directories that list the node.
    pub fn renumber(&mut self, id: NodeId, new_id: NodeId, reason: &str) -> Result<()> {
        let mut plan = self.plan(id, reason)?.clone();
        self.plans.remove(&id);
        self.space.release_node(id);
        self.name_counts.insert(new_id, self.name_count(id));

        let old_inode = plan.node.span;
        let zeros = vec![0; old_inode.len as usize];
        self.canvas.because(reason);
        self.canvas.write(old_inode.start, &zeros);

        plan.node.id = new_id;
        self.plans.insert(new_id, PendingPlan::new(plan, reason));
        Ok(())
    }

    /// Writes a plan at once, and then deletes the node as its format would.
    pub fn store_as_deleted(&mut self, plan: &NodePlan, reason: &str) -> Result<()> {
        self.canvas.because(reason);
        self.writer.store(plan, &mut self.space, self.canvas)?;
        let mut stored = plan.node.clone();
        // The node may have a new number, and the plan still has the place of the old inode.
        if let Some(slot) = self.tree.volume().node(stored.id) {
            stored.span = slot.span;
        }
        self.writer.delete(&stored, self.canvas)
    }

    /// See [`Writer::clear_start`].
    pub fn clear_start(&mut self, block: BlockId, holds_deleted_pointers: bool) {
        self.writer
            .clear_start(block, holds_deleted_pointers, self.canvas);
    }

    /// Stores every plan, and then what describes the whole volume. Returns the notes.
    pub fn finish(mut self) -> Result<Vec<String>> {
        let plans = std::mem::take(&mut self.plans);
        self.progress.begin("writing inodes", plans.len() as u64);
        for PendingPlan { mut plan, reason } in plans.into_values() {
            self.progress.advance(1)?;
            plan.node.links = Some(self.link_count(&plan));
            self.canvas.because(&reason);
            self.writer.because(&reason);
            self.writer.store(&plan, &mut self.space, self.canvas)?;
        }

        let closing = self.final_closing();
        if !closing.marks {
            // No bitmap is written, so this only makes the counts those of the inodes in use.
            self.space.drop_leaked_nodes();
        }
        self.canvas.because(if closing.header {
            "write the header"
        } else {
            "account for what is in use"
        });
        self.writer.finish(closing, &mut self.space, self.canvas)?;
        for (about, note) in self.writer.take_notes() {
            self.notes.push(match about {
                Some(id) => format!("{}: {note}", self.tree.describe(id)),
                None => note,
            });
        }
        Ok(self.notes)
    }

    /// [`Draft::closing`], and whatever else must be rewritten for the volume to agree with itself.
    fn final_closing(&self) -> Closing {
        let mut closing = self.closing;
        // A count is right if it agrees with the bitmap or with what is in use. Where the bitmap
        // both misses used blocks and has orphaned ones, we could write neither: the orphaned
        // blocks may hold lost data, and must not be freed in passing. So the bitmap is written
        // too, with both kinds allocated.
        let writes_counts = closing.counts || closing.header;
        let counts_need_bitmap = writes_counts && self.space.is_bitmap_wrong_both_ways();
        closing.marks |= self.space.has_changed() || counts_need_bitmap;
        closing.counts |= closing.marks;
        closing
    }

    /// The link count to store, by the format's rule. An acceptable one stays as it is.
    fn link_count(&self, plan: &NodePlan) -> u32 {
        let stored = plan.node.links.unwrap_or(0);
        let names = self.name_count(plan.node.id).max(1);
        let subdirectories = self.count_subdirectories(plan);
        let checks = self.tree.volume().checks();
        checks
            .expected_links(plan.node.kind, stored, names, subdirectories)
            .unwrap_or(stored)
    }

    fn count_subdirectories(&self, plan: &NodePlan) -> u32 {
        let count = match &plan.body {
            Body::Children(children) => children
                .iter()
                .filter(|child| child.kind == NodeKind::Directory)
                .count(),
            _ => listed_edges(self.survey, plan.node.id)
                .filter(|edge| self.survey.usage.directories.contains(edge.child.0))
                .count(),
        };
        u32::try_from(count).unwrap_or(u32::MAX)
    }
}

/// The sound entries that a directory really has, without dangling and salvaged ones.
pub fn listed_edges(survey: &Survey, directory: NodeId) -> impl Iterator<Item = &Edge> {
    let edges = survey.graph.edges_of(directory);
    edges.filter(|edge| edge.kind == EntryState::Listed)
}

/// The directory that really lists a node, if one does.
pub fn listing_directory(survey: &Survey, id: NodeId) -> Option<NodeId> {
    let edge = survey.graph.path_edge(id)?;
    (edge.kind == EntryState::Listed).then_some(edge.directory)
}

/// A node whose kind is unknown is stored as a regular file, so that its bytes can be read.
fn storable_kind(kind: NodeKind) -> NodeKind {
    match kind {
        NodeKind::Unknown => NodeKind::File,
        known => known,
    }
}

/// A plan that keeps a node's content, and makes its state and parent agree with the survey.
fn unchanged_plan(tree: &Tree, survey: &Survey, id: NodeId) -> Result<NodePlan> {
    let node = tree.node(Handle::Node(id));
    let Some(mut node) = node.filter(|node| !node.is_placeholder()) else {
        let message = format!("the inode of {} is gone", tree.describe(id));
        let advice = "`inodium repair` makes a new one.";
        return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
    };
    let stated_parent = survey.graph.facts(id).and_then(|facts| facts.stated_parent);
    node.state = NodeState::Live;
    node.parent = if tree.volume().summary().root == Some(id) {
        None
    } else {
        listing_directory(survey, id).or(stated_parent)
    };
    Ok(NodePlan {
        node,
        body: Body::Unchanged,
        old_structure: Vec::new(),
    })
}
