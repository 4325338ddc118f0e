//! Validates each signature in the free space by walking the structure of the file behind it.
//!
//! A walk reads the file along one [`BlockOrder`], checks what its type lets it check, and ends
//! with a [`Grade`]. Where a deleted file starts at the signature, its blocks are walked first, and
//! then the likeliest order. If the file is not sound along that, the others are tried until one
//! gives a sound file. What is still not sound goes to [`reassembly`].
//!
//! # The budget
//!
//! A volume may hold a signature in every block, each claiming all the blocks after it. Walking
//! them all would take quadratic time, so walks pay for the bytes that they read.
//!
//! A first walk may spend a few times the bytes between its signature and the next. Those stretches
//! do not overlap, so all first walks together are linear, and they can run in parallel without
//! their order mattering. All further walks, including first walks that ran out, share one budget
//! in block order. None gets more than half of what is left, so that one hostile file cannot starve
//! all that follow it.

use super::block_order::{self, BlockOrder, BlockSequence};
use super::candidate::{Candidate, Grade, Route};
use super::cursor::{Cursor, Stop};
use super::file_types::{FILE_TYPES, FileType, Reassembly};
use super::findings::Findings;
use super::free_space::{DeletedLayout, FreeSpace, SignatureHit};
use super::{CarveOptions, check_file_limit, reassembly};
use crate::base::{Progress, Result, RunTree, Runs};
use rayon::prelude::*;
use std::borrow::Cow;

/// A first walk may cost this many times the bytes before the next signature, plus the extra.
const FIRST_WALK_FACTOR: u64 = 4;
const FIRST_WALK_EXTRA: u64 = 8 << 10;
/// The shared budget is this floor, plus the factor times the free bytes that are not zeros.
const SHARED_FLOOR: u64 = 256 << 20;
const SHARED_FACTOR: u64 = 4;
/// How many first walks are handed to the cores at a time.
const WALKS_PER_ROUND: usize = 4096;

/// The outcome of one walk.
struct Attempt {
    /// `None` if the signature seems to be there by chance.
    candidate: Option<Candidate>,
    ran_out_of_budget: bool,
    cost: u64,
    /// The block after the last one that was looked at.
    reach: u64,
    /// Whether it met wrong bytes, and not just the end of its blocks or its budget.
    met_wrong_bytes: bool,
}

/// The outcome of the walks that are done in parallel for one signature.
struct FirstWalks {
    attempt: Attempt,
    /// See [`Findings::refuted`].
    refuted: Vec<(usize, Cow<'static, str>)>,
}

struct Walker<'a> {
    space: &'a FreeSpace<'a>,
    progress: &'a Progress,
    /// The blocks that [`BlockOrder::SkippingForeign`] goes through.
    likely_data: Runs,
}

/// The files that start at a block, without those that lie inside another.
pub fn find(space: &FreeSpace, options: &CarveOptions, progress: &Progress) -> Result<Findings> {
    let nonzero_len = space
        .nonzero
        .count()
        .saturating_mul(space.geometry.block_size);
    let mut finder = Finder {
        walker: Walker {
            space,
            progress,
            likely_data: space
                .nonzero
                .without(&space.pointer_blocks)
                .without(&space.of_deleted_files),
        },
        shared_budget: nonzero_len
            .saturating_mul(SHARED_FACTOR)
            .saturating_add(SHARED_FLOOR),
        max_files: options.max_files,
        findings: Findings::default(),
        parts: RunTree::default(),
    };
    let (put_off, needed) = split_signatures(space, options);
    finder.walk_all(&needed)?;
    if !put_off.is_empty() && finder.findings.depend_on(&put_off, options) {
        finder.walk_all(&put_off)?;
    }
    let mut findings = finder.findings;
    findings.notice_intruders(space);
    findings.drop_embedded();
    if options.reassemble {
        reassembly::reassemble(space, &mut findings, options, progress)?;
        findings.drop_embedded();
    }
    findings.doubt_unpadded();
    check_file_limit(findings.candidates.len(), options.max_files)?;
    Ok(findings)
}

/// The signatures whose walk can be put off, and the others.
///
/// The former are of a type that is not wanted and takes decoding. A type that does not is cheap to
/// walk, and may hold wanted pictures that must not pass for files. A file on a deleted one's
/// blocks bears on that one's status.
fn split_signatures(
    space: &FreeSpace,
    options: &CarveOptions,
) -> (Vec<SignatureHit>, Vec<SignatureHit>) {
    let is_dispensable = |known: &FileType| {
        let is_decoded = known.has_checksums || known.reassembly == Reassembly::Decoding;
        is_decoded && !options.text && !options.wants(known)
    };
    let types = FILE_TYPES.iter().filter(|known| is_dispensable(known));
    let names: Vec<&str> = types.map(|known| known.name).collect();
    space.signatures.iter().partition(|hit| {
        names.contains(&hit.file_type.name) && !space.of_deleted_files.contains(hit.block)
    })
}

struct Finder<'a> {
    walker: Walker<'a>,
    shared_budget: u64,
    max_files: u64,
    findings: Findings,
    /// A signature in these blocks is a part of a sound file, and is not walked.
    parts: RunTree,
}

impl Finder<'_> {
    fn walk_all(&mut self, hits: &[SignatureHit]) -> Result<()> {
        let progress = self.walker.progress;
        progress.begin("checking files", hits.len() as u64);
        for round in hits.chunks(WALKS_PER_ROUND) {
            let first_walks: Vec<Option<FirstWalks>> = round
                .par_iter()
                // Files differ too much in length for any larger share of the work.
                .with_max_len(1)
                .map(|&hit| {
                    progress.advance(1)?;
                    Ok((!self.parts.contains(hit.block)).then(|| self.walker.first_walks(hit)))
                })
                .collect::<Result<_>>()?;
            for (&hit, first) in round.iter().zip(first_walks) {
                if let Some(first) = first.filter(|_| !self.parts.contains(hit.block)) {
                    self.finish(hit, first);
                    check_file_limit(self.findings.candidates.len(), self.max_files)?;
                }
            }
        }
        // Cancelling cuts walks short, and their results must not be returned.
        progress.advance(0)
    }

    fn finish(&mut self, hit: SignatureHit, first: FirstWalks) {
        self.findings.refuted.extend(first.refuted);
        let best = self
            .walker
            .best_candidate(hit, first.attempt, &mut self.shared_budget);
        let Some(best) = best else {
            self.findings.false_starts.push(hit);
            return;
        };
        for run in best.file.blocks() {
            match best.grade {
                Grade::Proven => self.parts.insert(run),
                Grade::Unproven => best.parts.within(run).for_each(|it| self.parts.insert(it)),
                Grade::Damaged | Grade::Broken => {}
            }
        }
        self.findings.candidates.push(best);
    }
}

fn grade_of(candidate: &Option<Candidate>) -> Option<Grade> {
    candidate.as_ref().map(|candidate| candidate.grade)
}

fn is_sound(candidate: &Option<Candidate>) -> bool {
    grade_of(candidate) >= Some(Grade::Unproven)
}

/// Whether its walk would have been as content with any other bytes in its last piece.
fn is_unchecked(attempt: &Attempt) -> bool {
    attempt
        .candidate
        .as_ref()
        .is_some_and(|it| !it.is_last_piece_checked())
}

impl Walker<'_> {
    /// Walks the deleted files that start here, and unless one is sound, the likeliest order. Each
    /// walk has a budget of its own.
    fn first_walks(&self, hit: SignatureHit) -> FirstWalks {
        let next_signature = self.space.next_signature(hit.block + 1);
        let blocks = self.space.nonzero.count_within(hit.block..next_signature);
        let budget = blocks
            .saturating_mul(self.space.geometry.block_size)
            .saturating_mul(FIRST_WALK_FACTOR)
            .saturating_add(FIRST_WALK_EXTRA);
        let mut refuted = Vec::new();
        let mut borne_out = None;
        let layouts = self.space.deleted_layouts.get(&hit.block);
        for layout in layouts.into_iter().flatten() {
            let mut attempt = self.walk_deleted(hit, layout, budget);
            let Some(candidate) = &mut attempt.candidate else {
                continue;
            };
            let content = &candidate.file.content;
            if attempt.met_wrong_bytes {
                refuted.extend(content.doubt.clone().map(|why| (layout.item, why)));
            } else if candidate.grade > Grade::Broken && content.len() == layout.size {
                candidate.entry = Some(layout.item);
                borne_out.get_or_insert(attempt);
            }
        }
        let order = BlockOrder::to_try(self.space, hit.block)[0];
        FirstWalks {
            attempt: borne_out.unwrap_or_else(|| self.walk(hit, order, budget)),
            refuted,
        }
    }

    fn walk_deleted(&self, hit: SignatureHit, layout: &DeletedLayout, budget: u64) -> Attempt {
        let route = Route {
            how: "where its deleted entry puts it".into(),
            is_guess: layout.is_doubted && self.space.geometry.link.is_none(),
        };
        self.walk_along(hit, Box::new(layout.runs.iter().cloned()), &route, budget)
    }

    /// Tries further orders after the `first` walk, until one gives a sound file.
    fn best_candidate(
        &self,
        hit: SignatureHit,
        first: Attempt,
        budget: &mut u64,
    ) -> Option<Candidate> {
        let orders = BlockOrder::to_try(self.space, hit.block);
        let first_was_consecutive = orders[0] == BlockOrder::Consecutive;
        let mut consecutive_reach = first_was_consecutive.then_some(first.reach);
        let orders_done = if first.ran_out_of_budget { 0 } else { 1 };
        let mut best = first.candidate;
        for (index, &order) in orders.iter().enumerate().skip(orders_done) {
            if is_sound(&best) || *budget < FIRST_WALK_EXTRA {
                break;
            }
            if let Some(reach) = consecutive_reach
                && self.repeats_consecutive_walk(order, hit.block, reach)
            {
                continue;
            }
            let attempt = self.walk(hit, order, *budget / 2);
            *budget -= attempt.cost;
            if order == BlockOrder::Consecutive {
                consecutive_reach = Some(attempt.reach);
            }
            // A guessed order is worth having only if the file comes out sound along it.
            // And one that steps over data, only if a check can fail for it.
            let is_checked = order != BlockOrder::SkippingForeign || !is_unchecked(&attempt);
            let is_better = (is_sound(&attempt.candidate) && is_checked)
                || (!order.is_guess() && grade_of(&attempt.candidate) > grade_of(&best));
            let redoes_first_walk = index == 0;
            if is_better || redoes_first_walk {
                best = attempt.candidate;
            }
        }
        // A broken file with links or pointers is left to `unclaimed`, which gives all its blocks.
        // The walk gives only those before the break.
        best.filter(|best| best.grade > Grade::Broken || first_was_consecutive)
    }

    /// Whether `order` gives the same blocks as the consecutive walk that ended before `reach`, and
    /// so would fail in the same way.
    fn repeats_consecutive_walk(&self, order: BlockOrder, start: u64, reach: u64) -> bool {
        let is_unbroken = |blocks: &Runs| {
            blocks
                .run_containing(start)
                .is_some_and(|run| run.end > reach)
        };
        match order {
            BlockOrder::SkippingUsed => is_unbroken(&self.space.free),
            BlockOrder::FollowingPointers => {
                let next = self.space.pointer_blocks.within(start..u64::MAX).next();
                next.is_none_or(|next| is_unbroken(&self.space.free) && next.start > reach)
            }
            BlockOrder::SkippingForeign => is_unbroken(&self.likely_data),
            BlockOrder::Linked | BlockOrder::ListedIn(_) | BlockOrder::Consecutive => false,
        }
    }

    fn blocks_in_order(&self, start: u64, order: BlockOrder) -> BlockSequence<'_> {
        match order {
            BlockOrder::Linked => block_order::linked(self.space, start),
            BlockOrder::ListedIn(block) => block_order::following_pointers(self.space, block),
            BlockOrder::Consecutive => block_order::consecutive(self.space, start),
            BlockOrder::SkippingUsed => block_order::through(&self.space.free, start),
            BlockOrder::FollowingPointers => block_order::following_pointers(self.space, start),
            BlockOrder::SkippingForeign => block_order::through(&self.likely_data, start),
        }
    }

    fn walk(&self, hit: SignatureHit, order: BlockOrder, budget: u64) -> Attempt {
        let route = Route {
            how: order.describe(self.space.geometry.block_word),
            is_guess: order.is_guess(),
        };
        self.walk_along(hit, self.blocks_in_order(hit.block, order), &route, budget)
    }

    fn walk_along(
        &self,
        hit: SignatureHit,
        blocks: BlockSequence,
        route: &Route,
        budget: u64,
    ) -> Attempt {
        let geometry = self.space.geometry;
        let mut cursor = Cursor::new(self.space.image, geometry, blocks, budget, self.progress);
        let ended = (hit.file_type.walk)(&mut cursor);
        let last_extent = cursor.content.extents.last();
        let last_read = last_extent.and_then(|extent| extent.source());
        Attempt {
            ran_out_of_budget: ended == Err(Stop::OutOfBudget),
            reach: last_read.map_or(hit.block, |span| geometry.blocks_under(span).end),
            met_wrong_bytes: cursor.notes.damage.is_some()
                || cursor.notes.is_suspect
                || matches!(ended, Err(Stop::Invalid(_))),
            cost: budget - cursor.budget,
            candidate: Candidate::of(self.space, hit, route, &mut cursor, ended),
        }
    }
}
