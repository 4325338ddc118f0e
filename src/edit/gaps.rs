//! Closes the gaps in used inode and block numbers, for formats whose rules are `dense`.
//!
//! The original CFS driver takes the used count plus one for the next free number, and never looks
//! at the bitmap (observed; see docs/formats/cfs.md). If a lower number is free, some higher one is
//! in use, and the driver will overwrite it. So the used numbers must have no gaps.
//!
//! With n numbers in use, they must become the lowest n. The first number after those is the
//! limit. There are exactly as many gaps below the limit as used numbers from it up, so moving
//! each of the latter into a gap always fits, and moves as little as possible.
//!
//! The gaps are where deleted files lie, most often the one that was just removed. So it takes two
//! drafts. The first copies the deleted files up, above the limit, while there is room. The second
//! moves the files in use down.

use super::draft::{Draft, Placement};
use super::{Workbench, deleted_items};
use crate::analysis::{Handle, Origin, Recoverable};
use crate::base::{ErrorKind, Result, Runs, Span};
use crate::model::{BlockId, Body, Content, NodeId, Space};
use std::collections::BTreeMap;

const MOVE_UP_REASON: &str = "move a deleted file out of the gaps that are about to be closed";
const MOVE_DOWN_REASON: &str = "close the gaps in used numbers, for the original driver";

/// The first inode and block numbers that are free once there are no gaps.
#[derive(Clone, Copy)]
struct Limits {
    node: u64,
    block: u64,
}

/// The deleted files that were moved out of the gaps.
#[derive(Default)]
struct MovedFiles {
    old_nodes: Runs,
    /// The new inodes of those whose blocks had their starts cleared already.
    already_cleared: Runs,
}

impl Workbench<'_> {
    /// Moves the highest inodes and blocks into the gaps. Every inode and block of the volume must
    /// be known to be either in use or free.
    ///
    /// Returns the new inodes of the moved deleted files whose blocks had their starts cleared
    /// already. Those have nothing more to lose when free blocks are cleared again.
    pub(super) fn close_gaps(&mut self) -> Result<Runs> {
        let tree = self.tree_in_use()?;
        let Some(survey) = tree.survey() else {
            return Ok(Runs::default());
        };
        let summary = tree.volume().summary();
        let usage = &survey.usage;
        let limits = Limits {
            node: summary.nodes.start + usage.nodes.count(),
            block: summary.geometry.blocks.start + usage.blocks.count(),
        };
        let has_gaps =
            usage.nodes.last() >= Some(limits.node) || usage.blocks.last() >= Some(limits.block);
        if !has_gaps {
            return Ok(Runs::default());
        }

        let before = self.tree()?;
        let mut moved = MovedFiles::default();
        self.apply(&before, |draft| {
            moved = move_deleted_files_up(draft, limits)?;
            Ok(())
        })?;

        let tree = self.tree()?;
        self.apply(&tree, |draft| {
            draft
                .space
                .confine(Runs::of(0..limits.node), Runs::of(0..limits.block));
            move_blocks_down(draft, limits.block)?;
            move_nodes_down(draft, limits.node)
        })?;
        self.note_overwritten(&before, &moved.old_nodes)?;
        Ok(moved.already_cleared)
    }
}

fn move_deleted_files_up(draft: &mut Draft, limits: Limits) -> Result<MovedFiles> {
    let items = deleted_items(draft.tree);
    let files = || items.iter().filter(|item| item.origin == Origin::Deleted);
    // One deleted file must not be moved on top of another.
    let their_nodes: Runs = files().map(|file| file.node.id.0).collect();
    let their_blocks = Content::held_by(files().map(|file| &file.content));
    draft.space.confine(
        Runs::of(limits.node..u64::MAX).without(&their_nodes),
        Runs::of(limits.block..u64::MAX).without(&their_blocks),
    );

    let mut moved = MovedFiles::default();
    for file in files() {
        if !is_in_a_gap(file, limits) || !can_be_copied(draft, &file.content) {
            continue;
        }
        let new_id = match move_up(draft, file, limits) {
            Err(error) if error.kind() == ErrorKind::NoRoom => break,
            outcome => outcome?,
        };
        moved.old_nodes.insert_one(file.node.id.0);
        if file.content.stored_len() < file.content.len() {
            moved.already_cleared.insert_one(new_id.0);
        }
    }
    draft.space.forget_changes();
    Ok(moved)
}

fn is_in_a_gap(file: &Recoverable, limits: Limits) -> bool {
    let mut runs = file.content.block_runs.iter();
    file.node.id.0 < limits.node || runs.any(|run| run.blocks.start < limits.block)
}

/// A copy of a file that is not whole would look whole. So it may lack only the starts of its
/// blocks, which the copy is known to lack too, once the free blocks are cleared.
fn can_be_copied(draft: &Draft, content: &Content) -> bool {
    let payload = draft.geometry().payload;
    let is_cleared_start = |span: Span| {
        span.start.is_multiple_of(payload) && span.len <= draft.rules.cleared_start as u64
    };
    let is_whole = content
        .extents
        .iter()
        .all(|extent| extent.source().is_some() || is_cleared_start(extent.span));
    is_whole && content.doubt.is_none() && content.missing_tail == 0
}

/// Copies whatever a deleted file has below the limits to above them. Returns its new inode.
fn move_up(draft: &mut Draft, file: &Recoverable, limits: Limits) -> Result<NodeId> {
    draft.because(MOVE_UP_REASON);
    let mut node = file.node.clone();
    if node.id.0 < limits.node {
        node.id = draft.space.take_node()?;
    }
    let mut plan = draft.place_existing(node, &file.content, Placement::From(limits.block))?;
    if file.node.is_directory() {
        // Its entries would name inodes that are about to be other files'.
        plan.body = Body::Children(Vec::new());
    }
    draft.store_as_deleted(&plan, MOVE_UP_REASON)?;
    Ok(plan.node.id)
}

/// Plans each node that has blocks from `limit` up anew, without them.
fn move_blocks_down(draft: &mut Draft, limit: u64) -> Result<()> {
    let claims = draft.survey.owners.claims_in(limit..u64::MAX);
    let mut owners: Vec<NodeId> = claims.map(|claim| claim.node).collect();
    owners.sort();
    owners.dedup();
    for id in owners {
        let node = draft.plan(id, MOVE_DOWN_REASON)?.node.clone();
        if !node.is_directory() {
            let content = draft.tree.content(Handle::Node(id), &node);
            draft.remap(id, &content, Placement::Below(limit), MOVE_DOWN_REASON)?;
            continue;
        }
        // A directory is written anew, and takes new blocks for those that it may not use again.
        draft.children(id, MOVE_DOWN_REASON)?;
        let blocks = &mut draft.plan(id, MOVE_DOWN_REASON)?.old_structure;
        let too_high: Vec<BlockId> = blocks.extract_if(.., |block| block.0 >= limit).collect();
        for block in too_high {
            draft.space.release_block(block);
        }
    }
    Ok(())
}

/// Gives each node from `limit` up a lower number, and updates the entries that name it.
fn move_nodes_down(draft: &mut Draft, limit: u64) -> Result<()> {
    let survey = draft.survey;
    let mut new_ids = BTreeMap::new();
    for id in survey.usage.nodes.within(limit..u64::MAX).flatten() {
        new_ids.insert(NodeId(id), draft.space.take_node()?);
    }
    for directory in survey.usage.directories.iter().flatten().map(NodeId) {
        let mut edges = survey.graph.edges_of(directory);
        if !edges.any(|edge| new_ids.contains_key(&edge.child)) {
            continue;
        }
        for child in draft.children(directory, MOVE_DOWN_REASON)? {
            if let Some(&new_id) = new_ids.get(&child.node) {
                child.node = new_id;
            }
        }
    }
    for (id, new_id) in new_ids {
        draft.renumber(id, new_id, MOVE_DOWN_REASON)?;
    }
    Ok(())
}
