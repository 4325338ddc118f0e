//! Works out what has become of the blocks of deleted files.
//!
//! A deleted inode still points at its old blocks, but they may hold anything by now.
//!
//! - Bytes are lost if a file in use, or the format, has written to their block since. So are the
//!   bytes that can be reached only through such a block, and those that history shows a later
//!   deleted file to have overwritten.
//! - A file is in doubt if its blocks may have been written to: another deleted file claims them
//!   too, or they have been allocated again.
//!
//! # The work budget
//!
//! Each place where a file in use lies on a deleted one is recorded as a [`Reuse`]. Normally there
//! are about as many of those as there are extents. But a thousand deleted inodes can each claim
//! the whole volume, and then each meets every file in use. So the places are counted, and recovery
//! is refused once they far outnumber the extents, nodes and runs that there are.

use super::{Finder, Recoverable, Reuse, over_budget};
use crate::analysis::survey::{Owners, Survey};
use crate::base::{Result, Runs, Span};
use crate::model::{
    BlockRun, Content, Geometry, NodeId, NodeState, PERHAPS_OVERWRITTEN, Placement, Role, Stored,
    Volume,
};
use std::iter::successors;
use std::ops::Range;

/// This many places of reuse are always allowed.
const REUSES_FLOOR: u64 = 1 << 20;
/// This many more are allowed for each deleted extent, each node, and each run of blocks in use.
const REUSES_MULTIPLE: u64 = 2;

/// Why bytes are lost whose blocks a file in use has.
const REUSED: &str = "their blocks were reused";

/// How many more places of reuse may be looked at.
struct ReuseBudget(u64);

impl ReuseBudget {
    fn spend(&mut self, places: u64) -> Result<()> {
        self.0 = self.0.checked_sub(places).ok_or_else(over_budget)?;
        Ok(())
    }
}

/// Blocks that a deleted file held.
struct DeletedClaim {
    blocks: Range<u64>,
    /// Whether history shows that the file wrote to them, and that nothing had them afterwards.
    is_last_write: bool,
}

impl Recoverable {
    /// Takes from `stream`, one of the file's named streams, what files in use have taken since.
    ///
    /// The file holds the stream's blocks too, so doubts about them have been cast on the file.
    pub(in crate::analysis) fn assess_stream(
        &self,
        stream: &mut Content,
        volume: &dyn Volume,
        survey: &Survey,
    ) {
        let geometry = &volume.summary().geometry;
        let taken = spans_on(stream, survey.owners.held(), geometry);
        stream.lose(&taken, REUSED);
        if let Some(doubt) = &self.content.doubt
            && !stream.block_runs.is_empty()
        {
            stream.cast_doubt(doubt.clone());
        }
    }
}

impl Finder<'_> {
    /// Takes from each item's content what is lost, and adds the doubts about the rest.
    ///
    /// See [`crate::model::History::perhaps_overwritten`] for the argument.
    pub(super) fn assess_blocks(&mut self, perhaps_overwritten: &Runs) -> Result<()> {
        // The blocks that several deleted files claim, and those whose last writer is known.
        let mut contested = Runs::default();
        let mut rewritten = Runs::default();
        let mut claimed_up_to = 0;
        for claim in self.last_claims() {
            contested.insert(claim.blocks.start..claim.blocks.end.min(claimed_up_to));
            claimed_up_to = claimed_up_to.max(claim.blocks.end);
            if claim.is_last_write {
                rewritten.insert(claim.blocks);
            }
        }
        let leaked = self.leaked_blocks();
        let mut budget = self.reuse_budget();
        let geometry = &self.volume.summary().geometry;
        for (index, item) in self.items.iter_mut().enumerate() {
            // A file that was deleted while open still holds its blocks.
            if item.node.state == NodeState::Reserved {
                continue;
            }
            doubt_other_claims(&mut item.content, &contested, &leaked);
            apply_reuse(item, &self.survey.owners, geometry, &mut budget)?;
            if let Some(reallocated) = self.reallocated.get(index) {
                let overwritten = reallocated.intersection(&rewritten);
                budget.spend(overwritten.iter().count() as u64)?;
                apply_reallocation(&mut item.content, reallocated, &overwritten, geometry);
            }
            if perhaps_overwritten.contains(item.node.id.0) && !item.content.block_runs.is_empty() {
                item.content.cast_doubt(PERHAPS_OVERWRITTEN);
            }
        }
        Ok(())
    }

    /// The blocks that each item was the last to hold, as far as is known, by first block.
    fn last_claims(&self) -> Vec<DeletedClaim> {
        let mut claims = Vec::new();
        for (index, item) in self.items.iter().enumerate() {
            let reallocated = self.reallocated.get(index);
            for run in &item.content.block_runs {
                // Files may rightly share a block of attributes.
                if run.role == Role::Attributes {
                    continue;
                }
                let mut kept = Runs::of(run.blocks.clone());
                if let Some(reallocated) = reallocated {
                    kept = kept.without(reallocated);
                }
                let is_last_write = reallocated.is_some() && run.role != Role::Spare;
                for blocks in kept.iter() {
                    claims.push(DeletedClaim {
                        blocks,
                        is_last_write,
                    });
                }
            }
        }
        claims.sort_by_key(|claim| claim.blocks.start);
        claims
    }

    /// The blocks that are allocated and have no owner. None, if the bitmap cannot be trusted.
    fn leaked_blocks(&self) -> Runs {
        match &self.survey.usage.allocated_blocks {
            Some(allocated) if self.survey.allocation_is_trusted => {
                allocated.without(self.survey.owners.held())
            }
            _ => Runs::default(),
        }
    }

    fn reuse_budget(&self) -> ReuseBudget {
        let items = self.items.iter();
        let extents: usize = items.map(|item| item.content.extents.len()).sum();
        let nodes = self.survey.graph.nodes().len();
        let runs_in_use = self.survey.owners.held().iter().count();
        ReuseBudget(REUSES_FLOOR + REUSES_MULTIPLE * (extents + nodes + runs_in_use) as u64)
    }
}

fn doubt_other_claims(content: &mut Content, contested: &Runs, leaked: &Runs) {
    let runs = &content.block_runs;
    let is_contested = runs.iter().any(|run| overlaps(contested, run));
    let is_allocated = runs
        .iter()
        .any(|run| run.role == Role::Data && overlaps(leaked, run));
    if is_contested {
        content.cast_doubt("another deleted file claims some of the same blocks");
    }
    if is_allocated {
        content.cast_doubt("some of its blocks are marked as used");
    }
}

/// Loses what files in use have taken since, and whatever could be reached only through such a
/// block.
fn apply_reuse(
    item: &mut Recoverable,
    owners: &Owners,
    geometry: &Geometry,
    budget: &mut ReuseBudget,
) -> Result<()> {
    let unreachable = blocks_behind_reused_pointers(&item.content, owners, geometry);
    let mut overwritten = Vec::new();
    let mut has_unwritten_reuse = false;
    for placed in placements_in_blocks(&item.content) {
        let blocks = geometry.blocks_under(placed.source);
        // The blocks that their new owner has only set aside, and so still hold the old bytes.
        let mut unwritten = Runs::default();
        for (run, by, role) in new_owners(owners, blocks.clone()) {
            budget.spend(1)?;
            let Some(span) = placed.span_under(geometry.run_span(run.clone())) else {
                continue;
            };
            push_reuse(&mut item.reused, Reuse { span, by });
            if role == Role::Spare {
                has_unwritten_reuse = true;
                unwritten.insert(run);
            }
        }
        let taken: Runs = owners.held().within(blocks).collect();
        for run in taken.without(&unwritten).iter() {
            overwritten.extend(placed.span_under(geometry.run_span(run)));
        }
    }
    let cut_off = match &unreachable {
        Some(blocks) => spans_on(&item.content, blocks, geometry),
        None => Vec::new(),
    };

    let content = &mut item.content;
    content.lose(&overwritten, REUSED);
    content.lose(&cut_off, "a block that led to them was reused");
    if has_unwritten_reuse {
        content.cast_doubt(
            "some of its blocks are allocated to another file, which has not written to them",
        );
    } else if unreachable.is_some() {
        content.cast_doubt("a block of its pointers was reused");
    }
    Ok(())
}

/// The blocks that were mapped after the first reused block that leads to others, and so were found
/// through another file's bytes. `None` if no such block was reused.
fn blocks_behind_reused_pointers(
    content: &Content,
    owners: &Owners,
    geometry: &Geometry,
) -> Option<Runs> {
    for (index, run) in content.block_runs.iter().enumerate() {
        let leads_to_others =
            matches!(run.role, Role::Pointers | Role::Record) || geometry.link.is_some();
        if leads_to_others && let Some(reused) = owners.held().within(run.blocks.clone()).next() {
            let mut unreachable = Runs::default();
            unreachable.insert(reused.start + 1..run.blocks.end);
            for later in &content.block_runs[index + 1..] {
                unreachable.insert(later.blocks.clone());
            }
            return Some(unreachable);
        }
    }
    None
}

/// The runs in use that overlap `blocks`, each with its node, or `None` for the format, and its
/// role.
fn new_owners(
    owners: &Owners,
    blocks: Range<u64>,
) -> impl Iterator<Item = (Range<u64>, Option<NodeId>, Role)> {
    let Range { start, end } = blocks;
    let first_claim_from = move |block: u64| {
        if block >= end {
            return None;
        }
        owners.claims_in(block..end).next()
    };
    // Each claim is sought where the last one ended, however many more lie on the same blocks.
    let claims = successors(first_claim_from(start), move |claim| {
        first_claim_from(claim.blocks.end)
    });
    let by_nodes = claims.map(|claim| (claim.blocks.clone(), Some(claim.node), claim.role));
    let reserved = owners.reserved().within(start..end);
    reserved.map(|run| (run, None, Role::Data)).chain(by_nodes)
}

/// Adds to the list, or extends its last item if `reuse` continues that.
fn push_reuse(list: &mut Vec<Reuse>, reuse: Reuse) {
    match list.last_mut() {
        Some(last) if *last == reuse => {}
        Some(last) if last.by == reuse.by && last.span.end() == reuse.span.start => {
            last.span.len += reuse.span.len;
        }
        _ => list.push(reuse),
    }
}

/// Loses the `reallocated` blocks that a later deleted file has `overwritten`. The others may or
/// may not have been written to, so their bytes are given, in doubt.
fn apply_reallocation(
    content: &mut Content,
    reallocated: &Runs,
    overwritten: &Runs,
    geometry: &Geometry,
) {
    if reallocated.is_empty() {
        return;
    }
    let lost = spans_on(content, overwritten, geometry);
    content.lose(
        &lost,
        "their blocks were reused by a file that was deleted later",
    );
    let mut runs = content.block_runs.iter();
    let hits_pointers = runs.any(|run| run.role == Role::Pointers && overlaps(reallocated, run));
    if hits_pointers || !spans_on(content, reallocated, geometry).is_empty() {
        content.cast_doubt("some of its blocks were allocated again after it was deleted");
    }
}

/// The ranges of a file that are read from `blocks`, in ascending order.
fn spans_on(content: &Content, blocks: &Runs, geometry: &Geometry) -> Vec<Span> {
    let mut spans = Vec::new();
    for placed in placements_in_blocks(content) {
        for run in blocks.within(geometry.blocks_under(placed.source)) {
            spans.extend(placed.span_under(geometry.run_span(run)));
        }
    }
    spans
}

/// The parts of a file that are read from data blocks, and not from its inode.
fn placements_in_blocks(content: &Content) -> impl Iterator<Item = Placement> {
    let has_blocks = !content.block_runs.is_empty();
    content
        .extents
        .iter()
        .filter(move |extent| match extent.stored {
            Stored::Data(_) => true,
            Stored::Encoded => has_blocks,
            _ => false,
        })
        .flat_map(|&extent| content.placements_of(extent))
}

fn overlaps(blocks: &Runs, run: &BlockRun) -> bool {
    blocks.within(run.blocks.clone()).next().is_some()
}
