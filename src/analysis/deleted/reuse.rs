//! What has become of the blocks of deleted files.

use super::{Finder, past_limit};
use crate::analysis::{Recoverable, Reuse, Survey};
use crate::base::{Result, Runs, Span};
use crate::model::{BlockRun, Content, Geometry, NodeState, Role, Stored, Volume};
use std::ops::Range;

/// In how many places files in use may lie on deleted ones: this floor, and a multiple of the pieces of both.
const REUSES_FLOOR: u64 = 1 << 20;
const REUSES_MULTIPLE: u64 = 2;

/// Blocks that a deleted file held.
struct Claim {
    blocks: Range<u64>,
    /// Whether history shows that the file wrote to them, and that nothing had them afterwards.
    is_later_write: bool,
}

impl Finder<'_> {
    /// `reallocated` holds [`crate::model::OldNode::reallocated`] for the first items, which come from history.
    pub(super) fn weigh_blocks(&mut self, reallocated: &[Runs]) -> Result<()> {
        let mut contested = Runs::default();
        let mut rewritten = Runs::default();
        let mut reach = 0;
        for Claim {
            blocks,
            is_later_write,
        } in self.last_claims(reallocated)
        {
            contested.insert(blocks.start..blocks.end.min(reach));
            reach = reach.max(blocks.end);
            if is_later_write {
                rewritten.insert(blocks);
            }
        }
        let marked = self
            .survey
            .usage
            .allocated_blocks
            .as_ref()
            .filter(|_| self.survey.marks_are_trusted);
        let leaked = marked.map_or(Runs::default(), |marked| {
            marked.without(self.survey.owners.held())
        });
        let extents: usize = self
            .items
            .iter()
            .map(|item| item.content.extents.len())
            .sum();
        let sound =
            extents + self.survey.graph.nodes().len() + self.survey.owners.held().iter().count();
        let mut pieces_left = REUSES_FLOOR + REUSES_MULTIPLE * sound as u64;
        for (index, item) in self.items.iter_mut().enumerate() {
            if item.node.state == NodeState::Reserved {
                continue;
            }
            if item
                .content
                .block_runs
                .iter()
                .any(|held| meets(&contested, held))
            {
                item.content
                    .cast_doubt("another deleted file claims some of the same blocks");
            }
            if item
                .content
                .block_runs
                .iter()
                .any(|held| held.role == Role::Data && meets(&leaked, held))
            {
                item.content
                    .cast_doubt("some of its blocks are marked as used");
            }
            mark_reuse(self.volume, self.survey, item, &mut pieces_left)?;
            if let Some(reallocated) = reallocated.get(index) {
                let overwritten = reallocated.intersection(&rewritten);
                pieces_left = pieces_left
                    .checked_sub(overwritten.iter().count() as u64)
                    .ok_or_else(past_limit)?;
                mark_reallocated(
                    &mut item.content,
                    reallocated,
                    &overwritten,
                    &self.volume.summary().geometry,
                );
            }
        }
        Ok(())
    }

    /// The blocks that each item was the last to hold, as far as is known, in ascending order of their starts.
    fn last_claims(&self, reallocated: &[Runs]) -> Vec<Claim> {
        let mut claims = Vec::new();
        for (index, item) in self.items.iter().enumerate() {
            for held in item
                .content
                .block_runs
                .iter()
                .filter(|held| held.role != Role::Attributes)
            {
                let all = Runs::of(held.blocks.clone());
                let own = reallocated.get(index).map(|taken| all.without(taken));
                let is_later_write = own.is_some() && held.role != Role::Spare;
                claims.extend(own.unwrap_or(all).iter().map(|blocks| Claim {
                    blocks,
                    is_later_write,
                }));
            }
        }
        claims.sort_by_key(|claim| claim.blocks.start);
        claims
    }
}

/// Loses the `reallocated` blocks that a later deleted file has `overwritten`. The others may or may not have been written
/// to, so their bytes are given, in doubt.
fn mark_reallocated(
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
    let mut pointers = content
        .block_runs
        .iter()
        .filter(|held| held.role == Role::Pointers);
    if pointers.any(|held| meets(reallocated, held))
        || !spans_on(content, reallocated, geometry).is_empty()
    {
        content.cast_doubt("some of its blocks were allocated again after it was deleted");
    }
}

/// The ranges of a file that are read from `blocks`, in ascending order.
fn spans_on(content: &Content, blocks: &Runs, geometry: &Geometry) -> Vec<Span> {
    let mut spans = Vec::new();
    for extent in content
        .extents
        .iter()
        .filter(|extent| matches!(extent.stored, Stored::Data(_)))
    {
        let Some(source) = extent.source() else {
            continue;
        };
        let runs = blocks.within(geometry.blocks_under(source));
        let hits = runs.filter_map(|run| geometry.run_span(run).intersection(source));
        spans.extend(
            hits.map(|hit| Span::new(extent.span.start + (hit.start - source.start), hit.len)),
        );
    }
    spans
}

fn meets(runs: &Runs, held: &BlockRun) -> bool {
    runs.within(held.blocks.clone()).next().is_some()
}

/// Marks as lost what files in use have taken since, and whatever could be reached only through such a block.
fn mark_reuse(
    volume: &dyn Volume,
    survey: &Survey,
    item: &mut Recoverable,
    pieces_left: &mut u64,
) -> Result<()> {
    let (geometry, owners) = (&volume.summary().geometry, &survey.owners);
    let mut unreachable = Runs::default();
    let mut is_cut_off = false;
    for held in &item.content.block_runs {
        let taken = owners.held().within(held.blocks.clone()).next();
        let leads_on =
            matches!(held.role, Role::Pointers | Role::Record) || geometry.link.is_some();
        match taken {
            _ if is_cut_off => unreachable.insert(held.blocks.clone()),
            Some(taken) if leads_on => {
                unreachable.insert(taken.start + 1..held.blocks.end);
                is_cut_off = true;
            }
            _ => {}
        }
    }
    let (mut overwritten, mut cut_off) = (Vec::new(), Vec::new());
    let mut is_reallocated = false;
    for extent in item
        .content
        .extents
        .iter()
        .filter(|extent| matches!(extent.stored, Stored::Data(_)))
    {
        let Some(source) = extent.source() else {
            continue;
        };
        let in_file = |blocks| {
            let hit = geometry.run_span(blocks).intersection(source)?;
            Some(Span::new(
                extent.span.start + (hit.start - source.start),
                hit.len,
            ))
        };
        let blocks = geometry.blocks_under(source);
        cut_off.extend(unreachable.within(blocks.clone()).filter_map(in_file));
        let by_format = owners
            .reserved()
            .within(blocks.clone())
            .map(|run| (run, None, Role::Data));
        // Each claim starts where the last one ended, however many more lie on the same blocks.
        let claim_from = |start: u64| {
            owners
                .claims_in(start..blocks.end)
                .next()
                .filter(|_| start < blocks.end)
        };
        let claims = std::iter::successors(claim_from(blocks.start), |claim| {
            claim_from(claim.blocks.end)
        });
        let by_nodes = claims.map(|claim| (claim.blocks.clone(), Some(claim.node), claim.role));
        let mut spare = Runs::default();
        for (run, by, role) in by_format.chain(by_nodes) {
            *pieces_left = pieces_left.checked_sub(1).ok_or_else(past_limit)?;
            let Some(span) = in_file(run.clone()) else {
                continue;
            };
            match item.reused.last_mut() {
                Some(last) if last.by == by && last.span.end() == span.start => {
                    last.span.len += span.len
                }
                _ => item.reused.push(Reuse { span, by }),
            }
            if role == Role::Spare {
                is_reallocated = true;
                spare.insert(run);
            }
        }
        let taken: Runs = owners.held().within(blocks).collect();
        overwritten.extend(taken.without(&spare).iter().filter_map(in_file));
    }
    item.content.lose(&overwritten, "their blocks were reused");
    item.content
        .lose(&cut_off, "a block that led to them was reused");
    if is_reallocated {
        item.content.cast_doubt(
            "some of its blocks are allocated to another file, which has not written to them",
        );
    } else if is_cut_off {
        item.content
            .cast_doubt("a block of its pointers was reused");
    }
    Ok(())
}
