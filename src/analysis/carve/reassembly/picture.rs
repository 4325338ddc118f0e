//! Finds the pieces of a JPEG file by decoding.
//!
//! Bytes that are no JPEG data stop the decoder soon. A piece of another picture may not, but
//! leaves a seam, and gives the wrong number of blocks in the end. So neither the break nor the
//! next piece is certain until the whole picture decodes. This is therefore a best-first search, in
//! which each guess has a *cost*: roughly, the logarithm of how unlikely it is.
//!
//! The search has two kinds of step. One decodes along a layout until that fails, and proposes the
//! places where the file may break. The other decodes a little of several clusters after one such
//! break, and proposes those that fit best.

use super::pool::{Budget, Layout, Pool};
use crate::analysis::carve::cursor::{Stop, Walk};
use crate::analysis::carve::file_types::jpeg::FOREIGN_REACH;
use crate::analysis::carve::file_types::jpeg::decoder::{Decoder, Goal, Reached};
use crate::analysis::carve::file_types::jpeg::seams::{SEAM, Seams};
use std::collections::{BTreeMap, HashSet};

/// Guesses that cost more than this are not followed.
const MAX_COST: f64 = 24.0;
const MAX_STEPS: u32 = 2000;
/// How many of the places where a piece may break are proposed.
const BREAKS_PROPOSED: usize = 24;
/// How many clusters are tried after a break in the first step. Each further step doubles it.
const FIRST_BATCH: usize = 32;
/// How many of a batch are proposed.
const PIECES_PROPOSED: usize = 6;
/// How many MCUs of a new piece are measured, at most.
const MCUS_PROBED: usize = 256;

/// The cost of a piece that does not start a hole.
const UNLIKELY_START: f64 = 3.0;
/// The cost of a break before a free cluster, for which nothing speaks.
const UNLIKELY_BREAK: f64 = 6.0;
/// The cost of a piece that is over before a row of MCUs is.
const SHORT_PIECE: f64 = 2.0;

enum Step {
    /// Decode along this layout, whose last cluster starts a new piece.
    Follow(Layout),
    Join(Join),
}

/// Try clusters after a beginning: the likely starts or the others, without those already tried.
struct Join {
    prefix: Layout,
    is_likely: bool,
    tried: usize,
}

struct Search<'a> {
    pool: &'a Pool<'a>,
    budget: &'a mut Budget,
    decoder: Decoder,
    /// The clusters that the decoder has been through.
    decoded: Layout,
    /// By cost, and then by the order in which they were proposed.
    steps: BTreeMap<(u64, u32), (f64, Step)>,
    proposed: u32,
    /// The beginnings after which clusters have been, or will be, tried.
    breaks: HashSet<Layout>,
    /// The first layout that decodes whole and has a seam within one of its pieces.
    with_seam: Option<Layout>,
}

/// The layout of the picture that starts in cluster `start`.
pub fn search(pool: &Pool, start: u64, budget: &mut Budget) -> Option<Layout> {
    let mut search = Search {
        pool,
        budget,
        decoder: Decoder::new(0, pool.cluster_len()),
        decoded: Layout::of(start),
        steps: BTreeMap::new(),
        proposed: 0,
        breaks: HashSet::new(),
        with_seam: None,
    };
    search.propose(0.0, Step::Follow(Layout::of(start)));
    search.run().ok().flatten().or(search.with_seam)
}

/// The cost of taking a rise in contrast for a feature of the picture.
fn cost_of_rise(rise: f64) -> f64 {
    (rise - 0.5).clamp(0.0, 8.0) * 1.5 + rise.max(-1.0) / 10.0 + 0.1
}

impl Search<'_> {
    fn propose(&mut self, cost: f64, step: Step) {
        if cost <= MAX_COST {
            self.proposed += 1;
            let key = ((cost * 1000.0) as u64, self.proposed);
            self.steps.insert(key, (cost, step));
        }
    }

    fn run(&mut self) -> Walk<Option<Layout>> {
        for _ in 0..MAX_STEPS {
            match self.steps.pop_first() {
                None => break,
                Some((_, (cost, Step::Follow(layout)))) => {
                    if let Some(whole) = self.follow(cost, &layout)? {
                        return Ok(Some(whole));
                    }
                }
                Some((_, (cost, Step::Join(join)))) => self.join(cost, join)?,
            }
        }
        Ok(None)
    }

    /// Decodes along `layout`, from where it parts from what has been decoded. Returns how that
    /// ended, and at which position. Fails only if the budget is spent.
    fn decode(&mut self, layout: Layout, goal: Goal) -> Walk<(Walk<Reached>, u64)> {
        let entered = self.decoder.entered_at.len() as u64;
        let shared = layout.shared_with(&self.decoded).min(entered);
        self.decoder.rewind(shared);
        self.decoded = layout;
        let runs = self.decoded.runs().iter().cloned();
        // Only what is read is paid for, and not what is passed over on the way there.
        self.pool.try_out(runs, u64::MAX, self.budget, |cursor| {
            match self.decoder.run(cursor, goal) {
                Err(Stop::OutOfBudget) => Err(Stop::OutOfBudget),
                ended => Ok((ended, cursor.position())),
            }
        })
    }

    /// Returns the whole layout, if the picture decodes to its end without a seam.
    fn follow(&mut self, cost: f64, begun: &Layout) -> Walk<Option<Layout>> {
        let layout = begun.then(self.pool.run_from(begun.end()));
        let (ended, position) = self.decode(layout.clone(), Goal::END)?;
        let layout = layout.prefix(self.pool.clusters_for(position));
        self.budget.pay(layout.count() * 64)?;
        if ended.is_ok() && !self.has_seam_at_a_join(&layout) {
            if self.decoder.strongest_seam(Seams::peak).is_none() {
                return Ok(Some(layout));
            }
            self.with_seam.get_or_insert(layout.clone());
        }
        let failure = matches!(ended, Err(Stop::Invalid(_))).then_some(position);
        let mut breaks = self.possible_breaks(&layout, begun.count(), failure);
        breaks.sort_by(|one, other| one.0.total_cmp(&other.0));
        for (more, count) in breaks.into_iter().take(BREAKS_PROPOSED) {
            let prefix = layout.prefix(count);
            if !self.breaks.insert(prefix.clone()) {
                continue;
            }
            for (is_likely, extra) in [(true, 0.0), (false, UNLIKELY_START)] {
                let join = Join {
                    prefix: prefix.clone(),
                    is_likely,
                    tried: 0,
                };
                self.propose(cost + more + extra, Step::Join(join));
            }
        }
        Ok(None)
    }

    /// The MCU that was being measured where the file's cluster `index` starts.
    fn mcu_at(&self, index: u64) -> usize {
        let known = self.decoder.entered_at.get(index as usize);
        known.copied().unwrap_or(self.decoder.seams.len())
    }

    fn has_seam_at_a_join(&self, layout: &Layout) -> bool {
        let mut index = 0;
        layout.runs().iter().any(|run| {
            index += run.end - run.start;
            self.decoder
                .seams
                .unless_edge(self.mcu_at(index), Seams::peak)
                > SEAM
        })
    }

    /// The cost of a break after each number of clusters from `first` on.
    fn possible_breaks(
        &self,
        layout: &Layout,
        first: u64,
        failure: Option<u64>,
    ) -> Vec<(f64, u64)> {
        let seams = &self.decoder.seams;
        let cluster_len = self.pool.cluster_len();
        let count = layout.count();
        let mut breaks = Vec::new();
        // The strongest seam that lies a whole row before the break, and would stay in the file.
        let mut kept_seam: f64 = 0.0;
        let mut passed = first;
        for index in first..=count {
            let mcu = self.mcu_at(index);
            while passed < index && self.mcu_at(passed) + seams.width() <= mcu {
                kept_seam = kept_seam.max(seams.unless_edge(self.mcu_at(passed), Seams::rise));
                passed += 1;
            }
            let next = layout.end() - (count - index);
            let distance = failure.map(|at| at.checked_sub(index * cluster_len));
            let own = match distance {
                // The failure lies before it.
                Some(None) => continue,
                _ if !self.pool.free.contains(next) => 0.0,
                Some(Some(distance)) if distance <= FOREIGN_REACH => {
                    0.5 + distance as f64 / FOREIGN_REACH as f64
                }
                _ => {
                    let remoteness = ((count - index + 1) as f64).ln() / 2.0;
                    let rise = seams.rise(mcu).max(0.0);
                    (UNLIKELY_BREAK + remoteness) / (1.0 + rise * rise / 4.0) + 0.5
                }
            };
            breaks.push((own + cost_of_rise(kept_seam - 1.5) / 2.0, index));
        }
        breaks
    }

    /// Tries the next batch of clusters after `prefix`.
    fn join(&mut self, cost: f64, mut join: Join) -> Walk<()> {
        let prefix = &join.prefix;
        let pool = self.pool;
        let batch_len = join.tried.max(FIRST_BATCH);
        let starts = pool.starts(join.is_likely, prefix.end()).skip(join.tried);
        let batch: Vec<u64> = starts.take(batch_len).collect();
        self.budget.pay(join.tried as u64)?;
        if batch.is_empty() {
            return Ok(());
        }
        // It ends at the break, where the layout does.
        let _ = self.decode(prefix.clone(), Goal::END)?;
        let mcu = self.mcu_at(prefix.count());
        let mut fitting = Vec::new();
        for (rank, &next) in batch.iter().enumerate() {
            if next != prefix.end()
                && !prefix.contains(next)
                && let Some(misfit) = self.probe(prefix, mcu, next)?
            {
                fitting.push((misfit + (rank as f64).ln_1p() / 4.0, next));
            }
        }
        fitting.sort_by(|one, other| one.0.total_cmp(&other.0));
        for (more, next) in fitting.into_iter().take(PIECES_PROPOSED) {
            self.propose(cost + more, Step::Follow(prefix.then(next..next + 1)));
        }
        join.tried += batch_len;
        self.propose(cost + 0.5, Step::Join(join));
        Ok(())
    }

    /// The cost of going on with cluster `next` after `prefix`, which ends in MCU `mcu`. `None` if
    /// that cluster does not decode.
    fn probe(&mut self, prefix: &Layout, mcu: usize, next: u64) -> Walk<Option<f64>> {
        let cluster_len = self.pool.cluster_len();
        let join = prefix.count() * cluster_len;
        let width = self.decoder.seams.width();
        let goal = Goal {
            position: join + cluster_len.min(2 * FOREIGN_REACH),
            measured: (mcu.max(width) + MCUS_PROBED).min(mcu + width),
        };
        let (ended, position) = self.decode(prefix.then(self.pool.run_from(next)), goal)?;
        let misfit = cost_of_rise(self.decoder.seams.rise(mcu));
        Ok(match ended {
            Ok(_) | Err(Stop::OutOfBytes) => Some(misfit),
            Err(_) if position <= join + cluster_len || !self.decoder.is_in_scan() => None,
            Err(_) => Some(misfit + SHORT_PIECE),
        })
    }
}
