//! Some drivers take "the used count plus one" for the next free number. For them, used numbers must have no gaps.

use super::Workbench;
use super::draft::{Draft, Placement};
use crate::analysis::{Handle, Origin, Tree};
use crate::base::{ErrorKind, Result, Runs, Span};
use crate::model::{BlockId, Body, Content, Node, NodeId, NodePlan, Space};
use std::collections::BTreeMap;

const REASON: &str = "close the gaps in used numbers, for the original driver";

/// The first inode and block numbers that are free once there are no gaps.
#[derive(Clone, Copy)]
struct Limits {
    node: u64,
    block: u64,
}

impl Workbench<'_> {
    /// Moves the highest inodes and blocks into the gaps. The volume must be fit for that.
    ///
    /// Deleted files in the gaps are moved up first, so that they are not overwritten. Gives the inodes of the moved
    /// files that had lost the starts of their blocks before, and so have nothing more to lose to clearing.
    pub(super) fn close_gaps(&mut self) -> Result<Runs> {
        let tree = self.tree_in_use()?;
        let (summary, Some(survey)) = (tree.volume().summary(), tree.survey()) else {
            return Ok(Runs::default());
        };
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
        let mut moved = Moved::default();
        self.apply(&before, |draft| {
            move_deleted_files_up(draft, limits, &mut moved)
        })?;
        let tree = self.tree()?;
        self.apply(&tree, |draft| move_down(draft, limits))?;
        self.note_overwritten(&before, &moved.old_nodes)?;
        Ok(moved.cleared_before)
    }
}

/// The deleted files that were moved out of the gaps.
#[derive(Default)]
struct Moved {
    old_nodes: Runs,
    /// The new inodes of those whose blocks had lost their starts already.
    cleared_before: Runs,
}

fn move_deleted_files_up(draft: &mut Draft, limits: Limits, moved: &mut Moved) -> Result<()> {
    let tree = draft.tree;
    let items = || {
        tree.deleted()
            .into_iter()
            .flat_map(|deleted| deleted.items())
            .filter(|item| item.origin == Origin::Deleted)
    };
    let their_nodes: Runs = items().map(|item| item.node.id.0).collect();
    let their_blocks = Content::held_by(items().map(|item| &item.content));
    draft.space.confine(
        Runs::of(limits.node..u64::MAX).without(&their_nodes),
        Runs::of(limits.block..u64::MAX).without(&their_blocks),
    );
    for item in items() {
        let is_in_a_gap = item.node.id.0 < limits.node
            || item
                .content
                .block_runs
                .iter()
                .any(|held| held.blocks.start < limits.block);
        if !is_in_a_gap || !can_be_copied(draft, &item.content) {
            continue;
        }
        let new_id = match move_up(draft, &item.node, &item.content, limits) {
            Err(full) if full.kind() == ErrorKind::NoRoom => break,
            outcome => outcome?,
        };
        moved.old_nodes.insert_one(item.node.id.0);
        if item.content.stored_len() < item.content.len() {
            moved.cleared_before.insert_one(new_id.0);
        }
    }
    draft.space.forget_changes();
    Ok(())
}

/// A copy of a file that is not whole would look whole. So it may lack only the starts of its blocks, which the copy
/// loses again when the free blocks are cleared.
fn can_be_copied(draft: &Draft, content: &Content) -> bool {
    let payload = draft.tree.volume().summary().geometry.payload;
    let is_cleared_start = |span: Span| {
        span.start.is_multiple_of(payload) && span.len <= draft.rules.cleared_start as u64
    };
    let is_whole = content
        .extents
        .iter()
        .all(|extent| extent.source().is_some() || is_cleared_start(extent.span));
    is_whole && content.doubt.is_none() && content.missing_tail == 0
}

/// Gives the file's new inode.
fn move_up(draft: &mut Draft, node: &Node, content: &Content, limits: Limits) -> Result<NodeId> {
    let reason = "move a deleted file out of the gaps that are about to be closed";
    draft.because(reason);
    let id = if node.id.0 < limits.node {
        draft.space.take_node()?
    } else {
        node.id
    };
    let plan = draft.plan_around(
        Node { id, ..node.clone() },
        content,
        Placement::From(limits.block),
    )?;
    let body = if node.is_directory() {
        Body::Children(Vec::new())
    } else {
        plan.body
    };
    draft.store_as_deleted(&NodePlan { body, ..plan }, reason)?;
    Ok(id)
}

fn move_down(draft: &mut Draft, limits: Limits) -> Result<()> {
    let (tree, survey): (&Tree, _) = (draft.tree, draft.survey);
    draft
        .space
        .confine(Runs::of(0..limits.node), Runs::of(0..limits.block));
    let mut holders: Vec<NodeId> = survey
        .owners
        .claims_in(limits.block..u64::MAX)
        .map(|claim| claim.node)
        .collect();
    holders.sort();
    holders.dedup();
    for id in holders {
        let node = draft.plan(id, REASON)?.node.clone();
        if node.is_directory() {
            draft.children(id, REASON)?;
            let high: Vec<BlockId> = draft
                .plan(id, REASON)?
                .old_structure
                .extract_if(.., |block| block.0 >= limits.block)
                .collect();
            high.into_iter()
                .for_each(|block| draft.space.release_block(block));
        } else {
            draft.remap(
                id,
                &tree.content(Handle::Node(id), &node),
                Placement::Below(limits.block),
                REASON,
            )?;
        }
    }

    let high = survey.usage.nodes.within(limits.node..u64::MAX).flatten();
    let moves: BTreeMap<_, _> = high
        .map(|id| Ok((NodeId(id), draft.space.take_node()?)))
        .collect::<Result<_>>()?;
    for directory in survey.usage.directories.iter().flatten().map(NodeId) {
        if survey
            .graph
            .edges_of(directory)
            .any(|edge| moves.contains_key(&edge.child))
        {
            for child in draft.children(directory, REASON)? {
                child.node = moves.get(&child.node).copied().unwrap_or(child.node);
            }
        }
    }
    moves
        .into_iter()
        .try_for_each(|(old, new)| draft.renumber(old, new, REASON))
}
