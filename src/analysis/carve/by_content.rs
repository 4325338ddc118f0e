//! Walks the structure of whatever starts with a signature, along each route that it may take.

use super::cursor::{Cursor, Stop};
use super::ground::{Ground, Start};
use super::route::{self, Route};
use super::{CarveOptions, Find, Length, cut, within_limit};
use crate::analysis::Origin;
use crate::base::{Progress, Result, RunTree, Runs};
use rayon::prelude::*;

/// A first walk may cost this many times the bytes that lie before the next signature, and a little more. So all
/// first walks together are linear, and can run at once without their order mattering.
const FIRST_WALK_FACTOR: u64 = 4;
const FIRST_WALK_EXTRA: u64 = 4 << 10;
/// All further walks share one budget, in block order: this floor, and a multiple of the bytes that are not zeros.
const SHARED_FLOOR: u64 = 256 << 20;
const SHARED_FACTOR: u64 = 4;
/// How many starts are handed to the cores at a time.
const STARTS_PER_ROUND: usize = 4096;

/// How well a walk went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    /// It did not reach the end.
    Broken,
    /// It reached the end, and some bytes are wrong.
    Damaged,
    /// It reached the end, and some bytes cannot be checked.
    Unproven,
    Proven,
}

pub struct Graded {
    pub grade: Grade,
    pub find: Find,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Linked,
    /// As the stray block of pointers with this number says.
    Listed(u64),
    Straight,
    OverUsed,
    Guided,
    /// Over all that is unlikely to be this file's: pointers, wiped blocks and the blocks of deleted files too.
    OverForeign,
}

struct Attempt {
    /// `None` for a chance signature.
    graded: Option<Graded>,
    is_spent: bool,
    cost: u64,
    /// The block after the last one that was looked at.
    reach: u64,
}

struct Walker<'a> {
    ground: &'a Ground<'a>,
    progress: &'a Progress,
    /// The blocks that [`Way::OverForeign`] goes through.
    likely: Runs,
}

/// The files that start at a block, without those that lie inside another.
pub fn find(ground: &Ground, options: &CarveOptions, progress: &Progress) -> Result<Vec<Graded>> {
    progress.begin("checking files", ground.starts.len() as u64);
    let walker = Walker {
        ground,
        progress,
        likely: ground
            .filled
            .without(&ground.pointers)
            .without(&ground.claimed),
    };
    let filled_len = ground
        .filled
        .count()
        .saturating_mul(ground.geometry.block_size);
    let mut budget = filled_len
        .saturating_mul(SHARED_FACTOR)
        .saturating_add(SHARED_FLOOR);
    let (mut found, mut proven) = (Vec::new(), RunTree::default());
    for round in ground.starts.chunks(STARTS_PER_ROUND) {
        let first_walk =
            |&start: &Start| (!proven.contains(start.block)).then(|| walker.first_walk(start));
        let firsts: Vec<_> = round.par_iter().map(first_walk).collect();
        for (&start, first) in round.iter().zip(firsts) {
            progress.advance(1)?;
            let first = first.filter(|_| !proven.contains(start.block));
            let Some(best) = first.and_then(|first| walker.improve(start, first, &mut budget))
            else {
                continue;
            };
            if best.grade == Grade::Proven {
                best.find
                    .content
                    .block_runs
                    .iter()
                    .for_each(|held| proven.insert(held.blocks.clone()));
            }
            found.push(best);
            within_limit(found.len(), options.max_files)?;
        }
    }
    progress.advance(0)?;
    Ok(without_embedded(found))
}

/// A file is embedded if a longer one holds all its blocks, unless it is sound and that one is not.
fn without_embedded(mut found: Vec<Graded>) -> Vec<Graded> {
    found.sort_by_key(|one| {
        (
            one.grade < Grade::Unproven,
            std::cmp::Reverse(one.find.content.len()),
        )
    });
    let mut taken = RunTree::default();
    found.retain(|one| {
        let mut blocks = one
            .find
            .content
            .block_runs
            .iter()
            .map(|held| held.blocks.clone());
        let is_embedded = blocks.clone().all(|run| taken.covers(run));
        if !is_embedded {
            blocks.by_ref().for_each(|run| taken.insert(run));
        }
        !is_embedded
    });
    found
}

impl Walker<'_> {
    /// The likeliest first.
    fn ways(&self, start: Start) -> Vec<Way> {
        if self.ground.geometry.link.is_some() {
            return vec![Way::Linked];
        }
        let listed = self
            .ground
            .list_of
            .get(&start.block)
            .map(|&list| Way::Listed(list));
        listed
            .into_iter()
            .chain([Way::Straight, Way::OverUsed, Way::Guided, Way::OverForeign])
            .collect()
    }

    fn next_start(&self, from: u64) -> u64 {
        let starts = &self.ground.starts;
        starts
            .get(starts.partition_point(|start| start.block < from))
            .map_or(u64::MAX, |start| start.block)
    }

    fn first_walk(&self, start: Start) -> Attempt {
        let blocks = self
            .ground
            .filled
            .count_within(start.block..self.next_start(start.block + 1));
        let budget = blocks
            .saturating_mul(self.ground.geometry.block_size)
            .saturating_mul(FIRST_WALK_FACTOR);
        self.walk(
            start,
            self.ways(start)[0],
            budget.saturating_add(FIRST_WALK_EXTRA),
        )
    }

    /// Tries the other ways until one gives a sound file. No walk gets more than half of what is left of `budget`.
    fn improve(&self, start: Start, first: Attempt, budget: &mut u64) -> Option<Graded> {
        let grade = |graded: &Option<Graded>| graded.as_ref().map(|graded| graded.grade);
        let ways = self.ways(start);
        let mut straight_reach = (ways[0] == Way::Straight).then_some(first.reach);
        let mut best = first.graded;
        for (index, &way) in ways.iter().enumerate().skip(usize::from(!first.is_spent)) {
            if grade(&best) >= Some(Grade::Unproven) || *budget < FIRST_WALK_EXTRA {
                break;
            }
            if straight_reach.is_some_and(|reach| self.goes_straight(way, start.block, reach)) {
                continue;
            }
            let attempt = self.walk(start, way, *budget / 2);
            *budget -= attempt.cost;
            if way == Way::Straight {
                straight_reach = Some(attempt.reach);
            }
            // A guessed route is worth having only if the file comes out sound along it.
            let is_better = grade(&attempt.graded) >= Some(Grade::Unproven)
                || !way.is_guess() && grade(&attempt.graded) > grade(&best);
            if is_better || index == 0 {
                best = attempt.graded;
            }
        }
        // Links and lists give all of a broken file's blocks, where the walk gives only those before the break.
        best.filter(|best| best.grade > Grade::Broken || ways[0] == Way::Straight)
    }

    /// Whether `way` gives the same bytes as the straight walk that ended before `reach`, and so fails alike.
    fn goes_straight(&self, way: Way, start: u64, reach: u64) -> bool {
        let passes = |blocks: &Runs| {
            blocks
                .run_containing(start)
                .is_some_and(|run| run.end > reach)
        };
        match way {
            Way::OverUsed => passes(&self.ground.free),
            Way::Guided => self
                .ground
                .pointers
                .within(start..u64::MAX)
                .next()
                .is_none_or(|lists| passes(&self.ground.free) && lists.start > reach),
            Way::OverForeign => passes(&self.likely),
            _ => false,
        }
    }

    fn route(&self, start: u64, way: Way) -> Route<'_> {
        match way {
            Way::Linked => route::linked(self.ground, start),
            Way::Listed(list) => route::guided(self.ground, list),
            Way::Straight => route::straight(self.ground, start),
            Way::OverUsed => route::through(&self.ground.free, start),
            Way::Guided => route::guided(self.ground, start),
            Way::OverForeign => route::through(&self.likely, start),
        }
    }

    fn walk(&self, start: Start, way: Way, budget: u64) -> Attempt {
        let (geometry, kind) = (self.ground.geometry, start.kind);
        let mut cursor = Cursor::new(
            self.ground.image,
            geometry,
            self.route(start.block, way),
            budget,
            self.progress,
        );
        let ended = (kind.walk)(&mut cursor);
        if way.is_guess() && !kind.has_checksums {
            cursor.doubt("its pieces were put together by a guess, which no checksum confirms");
        }
        let (grade, doubt) = match (ended, cursor.notes.damage, cursor.notes.doubt) {
            (Err(Stop::Spent), ..) => (
                Grade::Broken,
                Some("checking it was past the limit on work".into()),
            ),
            (Err(Stop::Ended), ..) => (Grade::Broken, Some("it breaks off before its end".into())),
            (Err(Stop::Invalid(why)), ..) => (
                Grade::Broken,
                Some(format!("its end is missing: {why}").into()),
            ),
            (_, Some(damage), _) => (Grade::Damaged, Some(damage.into())),
            (.., Some(doubt)) => (Grade::Unproven, Some(doubt.into())),
            _ => (Grade::Proven, None),
        };
        let len = match grade {
            Grade::Broken => cursor
                .position()
                .min(self.longest_part(start.block, cursor.position())),
            _ => cursor.position(),
        };
        let graded = (len > 0 && (cursor.notes.is_genuine || ended.is_ok())).then(|| {
            let find = Find {
                origin: Origin::Content,
                extension: cursor.notes.extension.unwrap_or(kind.extension),
                start: geometry.offset_of(start.block),
                content: crate::model::Content {
                    doubt,
                    ..cut(&cursor.content, len, geometry)
                },
                extent: if grade == Grade::Broken {
                    Length::Unknown
                } else {
                    Length::Exact
                },
                source: format!(
                    "{} by its content, {}",
                    kind.name,
                    way.describe(geometry.block_word)
                ),
            };
            Graded { grade, find }
        });
        let last = cursor
            .content
            .extents
            .last()
            .and_then(|extent| extent.source());
        let reach = last.map_or(start.block, |source| geometry.blocks_under(source).end);
        Attempt {
            graded,
            is_spent: ended == Err(Stop::Spent),
            cost: budget - cursor.budget,
            reach,
        }
    }

    /// The part of a broken file goes up to the next signature at most, and does not end in wiped blocks.
    fn longest_part(&self, start: u64, walked: u64) -> u64 {
        let payload = self.ground.geometry.payload;
        let end = self
            .next_start(start + 1)
            .min(start.saturating_add(walked.div_ceil(payload)));
        self.ground
            .filled
            .within(start..end)
            .last()
            .map_or(0, |run| (run.end - start) * payload)
    }
}

impl Way {
    fn is_guess(self) -> bool {
        matches!(self, Self::OverUsed | Self::Guided | Self::OverForeign)
    }

    fn describe(self, word: &str) -> String {
        match self {
            Self::Linked => format!("along the links of its {word}s"),
            Self::Listed(list) => format!("along the pointers in {word} {list}"),
            Self::Straight => format!("in consecutive {word}s"),
            Self::OverUsed => format!("stepping over {word}s in use"),
            Self::Guided => format!("following the pointers between its {word}s"),
            Self::OverForeign => format!("stepping over {word}s that are not its own"),
        }
    }
}
