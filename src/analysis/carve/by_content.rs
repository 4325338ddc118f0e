//! Validates each signature in the free space by walking the structure of the file behind it.
//!
//! A walk reads the file along one [`BlockOrder`], checks what its type lets it check, and ends
//! with a [`Grade`]. The likeliest order is walked first. If the file is not sound along it, the
//! others are tried until one gives a sound file.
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
use super::cursor::{Cursor, Notes, Stop, Walk};
use super::free_space::{FreeSpace, SignatureHit};
use super::{CarveOptions, CarvedFile, Length, check_file_limit, truncated};
use crate::analysis::Origin;
use crate::base::{Progress, Result, RunTree, Runs};
use crate::model::Content;
use rayon::prelude::*;
use std::borrow::Cow;
use std::cmp::Reverse;

/// A first walk may cost this many times the bytes before the next signature, plus the extra.
const FIRST_WALK_FACTOR: u64 = 4;
const FIRST_WALK_EXTRA: u64 = 4 << 10;
/// The shared budget is this floor, plus the factor times the free bytes that are not zeros.
const SHARED_FLOOR: u64 = 256 << 20;
const SHARED_FACTOR: u64 = 4;
/// How many first walks are handed to the cores at a time.
const WALKS_PER_ROUND: usize = 4096;

/// How well a walk went, from worst to best. A file is sound if it is `Unproven` or `Proven`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    /// It did not reach the file's end.
    Broken,
    /// It reached the end, and some bytes are wrong.
    Damaged,
    /// It reached the end, and some bytes cannot be checked.
    Unproven,
    /// It reached the end, and every block took part in a check that passed.
    Proven,
}

/// A file that was found by its content, before it is compared with the deleted files.
pub struct Candidate {
    pub grade: Grade,
    pub file: CarvedFile,
}

/// The outcome of one walk.
struct Attempt {
    /// `None` if the signature seems to be there by chance.
    candidate: Option<Candidate>,
    ran_out_of_budget: bool,
    cost: u64,
    /// The block after the last one that was looked at.
    reach: u64,
}

struct Walker<'a> {
    space: &'a FreeSpace<'a>,
    progress: &'a Progress,
    /// The blocks that [`BlockOrder::SkippingForeign`] goes through.
    likely_data: Runs,
}

/// The files that start at a block, without those that lie inside another.
pub fn find(
    space: &FreeSpace,
    options: &CarveOptions,
    progress: &Progress,
) -> Result<Vec<Candidate>> {
    progress.begin("checking files", space.signatures.len() as u64);
    let likely_data = space
        .nonzero
        .without(&space.pointer_blocks)
        .without(&space.of_deleted_files);
    let walker = Walker {
        space,
        progress,
        likely_data,
    };
    let nonzero_len = space
        .nonzero
        .count()
        .saturating_mul(space.geometry.block_size);
    let mut shared_budget = nonzero_len
        .saturating_mul(SHARED_FACTOR)
        .saturating_add(SHARED_FLOOR);
    let mut candidates = Vec::new();
    // A signature inside a proven file is a part of that file, and is not walked.
    let mut proven = RunTree::default();
    for round in space.signatures.chunks(WALKS_PER_ROUND) {
        let first_walks: Vec<Option<Attempt>> = round
            .par_iter()
            .map(|&hit| (!proven.contains(hit.block)).then(|| walker.first_walk(hit)))
            .collect();
        for (&hit, first) in round.iter().zip(first_walks) {
            progress.advance(1)?;
            let Some(first) = first.filter(|_| !proven.contains(hit.block)) else {
                continue;
            };
            let Some(best) = walker.best_candidate(hit, first, &mut shared_budget) else {
                continue;
            };
            if best.grade == Grade::Proven {
                for run in best.file.blocks() {
                    proven.insert(run);
                }
            }
            candidates.push(best);
            check_file_limit(candidates.len(), options.max_files)?;
        }
    }
    // Cancelling cuts walks short, and their results must not be returned.
    progress.advance(0)?;
    Ok(without_embedded(candidates))
}

/// Drops each file whose blocks all belong to better ones. A sound file is better than one that is
/// not, and otherwise the longer is.
fn without_embedded(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by_key(|one| (one.grade < Grade::Unproven, Reverse(one.file.content.len())));
    let mut kept_blocks = RunTree::default();
    candidates.retain(|candidate| {
        if candidate.file.blocks().all(|run| kept_blocks.covers(run)) {
            return false;
        }
        for run in candidate.file.blocks() {
            kept_blocks.insert(run);
        }
        true
    });
    candidates
}

fn grade_of(candidate: &Option<Candidate>) -> Option<Grade> {
    candidate.as_ref().map(|candidate| candidate.grade)
}

fn is_sound(candidate: &Option<Candidate>) -> bool {
    grade_of(candidate) >= Some(Grade::Unproven)
}

/// The grade of a walk that ended so, and the reason for any grade but the best.
fn judge(ended: Walk<()>, notes: &Notes) -> (Grade, Option<Cow<'static, str>>) {
    if let Err(stop) = ended {
        let why = match stop {
            Stop::OutOfBudget => "checking it was past the limit on work".into(),
            Stop::OutOfBytes => "it breaks off before its end".into(),
            Stop::Invalid(why) => format!("its end is missing: {why}").into(),
        };
        return (Grade::Broken, Some(why));
    }
    match (notes.damage, notes.doubt) {
        (Some(damage), _) => (Grade::Damaged, Some(damage.into())),
        (None, Some(doubt)) => (Grade::Unproven, Some(doubt.into())),
        (None, None) => (Grade::Proven, None),
    }
}

impl Walker<'_> {
    /// Walks the likeliest order, on a budget of its own.
    fn first_walk(&self, hit: SignatureHit) -> Attempt {
        let next_signature = self.space.next_signature(hit.block + 1);
        let blocks = self.space.nonzero.count_within(hit.block..next_signature);
        let budget = blocks
            .saturating_mul(self.space.geometry.block_size)
            .saturating_mul(FIRST_WALK_FACTOR)
            .saturating_add(FIRST_WALK_EXTRA);
        let order = BlockOrder::to_try(self.space, hit.block)[0];
        self.walk(hit, order, budget)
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
            let is_better = is_sound(&attempt.candidate)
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
        let geometry = self.space.geometry;
        let blocks = self.blocks_in_order(hit.block, order);
        let mut cursor = Cursor::new(self.space.image, geometry, blocks, budget, self.progress);
        let ended = (hit.file_type.walk)(&mut cursor);
        if order.is_guess() && !hit.file_type.has_checksums {
            cursor.doubt("its pieces were put together by a guess, which no checksum confirms");
        }
        let last_read = cursor
            .content
            .extents
            .last()
            .and_then(|extent| extent.source());
        Attempt {
            candidate: self.candidate(hit, order, &cursor, ended),
            ran_out_of_budget: ended == Err(Stop::OutOfBudget),
            cost: budget - cursor.budget,
            reach: last_read.map_or(hit.block, |span| geometry.blocks_under(span).end),
        }
    }

    /// The file that a finished walk has found, unless its signature seems to be there by chance.
    fn candidate(
        &self,
        hit: SignatureHit,
        order: BlockOrder,
        cursor: &Cursor,
        ended: Walk<()>,
    ) -> Option<Candidate> {
        let geometry = self.space.geometry;
        let (grade, doubt) = judge(ended, &cursor.notes);
        let mut len = cursor.position();
        let mut length = Length::Exact;
        if grade == Grade::Broken {
            if !cursor.notes.is_genuine {
                return None;
            }
            len = self.len_of_broken_file(hit.block, len);
            length = Length::Unknown;
        }
        if len == 0 {
            return None;
        }
        let how = order.describe(geometry.block_word);
        let file = CarvedFile {
            origin: Origin::Content,
            extension: cursor.notes.extension.unwrap_or(hit.file_type.extension),
            start: geometry.offset_of(hit.block),
            content: Content {
                doubt,
                ..truncated(&cursor.content, len, geometry)
            },
            length,
            source: format!("{} by its content, {how}", hit.file_type.name),
        };
        Some(Candidate { grade, file })
    }

    /// How many of the `walked` bytes of a broken file are kept. They stop at the next signature,
    /// and do not end in blocks of zeros.
    fn len_of_broken_file(&self, start: u64, walked: u64) -> u64 {
        let payload = self.space.geometry.payload;
        let walked_end = start.saturating_add(walked.div_ceil(payload));
        let end = walked_end.min(self.space.next_signature(start + 1));
        let last_nonzero = self.space.nonzero.within(start..end).last();
        last_nonzero.map_or(0, |run| walked.min((run.end - start) * payload))
    }
}
