//! Puts together files whose pieces lie anywhere in the free space, with nothing left to say where.
//!
//! The search sees only the [`pool`]: the clusters that no file in use holds, and no file that has
//! been recovered. Each file that is put together makes the pool smaller, and so the next one
//! easier. So the work goes in rounds, with a larger budget for each file in each round. Within a
//! round all files are searched for in parallel, in the same pool, so that the outcome never
//! depends on which thread was first.
//!
//! | Module | Knows the right piece by |
//! |---|---|
//! | [`checksums`] | A checksum that passes across the join |
//! | [`picture`] | JPEG data that decodes, without a seam |
//! | [`movie`] | Samples that lie where the file's index says |
//!
//! A file that only its length fields lead to the end of is *provisional*. Its blocks stay in the
//! pool, and if a file with better evidence takes some, it is in pieces too.
//!
//! Any other file is only tried around the files that have been recovered. Whatever a search comes
//! up with is walked once more from its start, and kept only if it is sound.

mod checksums;
mod movie;
mod picture;
mod pool;
mod stuffing;

use super::CarveOptions;
use super::candidate::{Candidate, Grade, Route, Slack};
use super::file_types::Reassembly;
use super::findings::Findings;
use super::free_space::{FreeSpace, SignatureHit};
use crate::base::{Progress, Result, RunTree, Runs, Span};
use pool::{Budget, JpegMap, Layout, Pool};
use rayon::prelude::*;

/// What one file may cost in each round, in bytes read.
const ROUND_BUDGETS: [u64; 3] = [48 << 20, 256 << 20, 1 << 30];
/// All searches together may cost this floor, plus the factor times the free bytes that are not
/// zeros. A round may use half of what is left.
const TOTAL_FLOOR: u64 = 1 << 30;
const TOTAL_FACTOR: u64 = 2;

/// A file that is not sound in any simple order of blocks.
struct Pending {
    hit: SignatureHit,
    /// The best that the simple orders gave.
    fallback: Option<Candidate>,
    /// Whether its last search ran to its end, and the pool has not changed since.
    is_hopeless: bool,
    /// Whether `fallback` is sound, and stands unless another file takes some of its blocks.
    is_provisional: bool,
}

struct Search<'a> {
    space: &'a FreeSpace<'a>,
    progress: &'a Progress,
    is_padded: bool,
    pending: Vec<Pending>,
    done: Vec<Candidate>,
    /// The blocks that are not in the pool, although they are free.
    taken: RunTree,
    budget: u64,
}

/// Replaces each wanted file in `findings` that is not sound with a sound one, where it can.
pub fn reassemble(
    space: &FreeSpace,
    findings: &mut Findings,
    options: &CarveOptions,
    progress: &Progress,
) -> Result<()> {
    // Where blocks have links or other framing, files do not lie in plain runs of clusters.
    if space.geometry.payload != space.geometry.block_size {
        return Ok(());
    }
    let mut search = Search::new(space, findings, progress);
    let starts = search.starts();
    let unwanted = search
        .pending
        .extract_if(.., |it| !options.wants(it.hit.file_type));
    search.done.extend(unwanted.filter_map(|it| it.fallback));
    for cluster_blocks in pool::cluster_sizes(space, &starts) {
        search.run(cluster_blocks, &starts)?;
    }
    findings.candidates = search.done;
    let fallbacks = search.pending.into_iter().filter_map(|it| it.fallback);
    findings.candidates.extend(fallbacks);
    Ok(())
}

impl<'a> Search<'a> {
    fn new(space: &'a FreeSpace, findings: &mut Findings, progress: &'a Progress) -> Self {
        let nonzero_len = space.nonzero.count().saturating_mul(space.geometry.payload);
        let mut search = Self {
            space,
            progress,
            is_padded: findings.are_padded(),
            pending: Vec::new(),
            done: Vec::new(),
            taken: RunTree::default(),
            budget: TOTAL_FLOOR.saturating_add(nonzero_len.saturating_mul(TOTAL_FACTOR)),
        };
        for run in space.of_sure_files.iter() {
            search.taken.insert(run);
        }
        let mut unsound = Vec::new();
        for candidate in findings.candidates.drain(..) {
            if candidate.is_sound() && !search.may_end_elsewhere(&candidate) {
                search.accept(candidate);
            } else {
                unsound.push((candidate.hit, Some(candidate)));
            }
        }
        unsound.extend(findings.false_starts.drain(..).map(|hit| (hit, None)));
        unsound.sort_by_key(|(hit, _)| hit.block);
        for (hit, fallback) in unsound {
            // A taken block is a part of a whole file, or a deleted inode says where its file lies.
            let is_too_costly = fallback.as_ref().is_some_and(|it| it.ran_out_of_budget);
            if is_too_costly || search.taken.contains(hit.block) {
                search.done.extend(fallback);
                continue;
            }
            let sound = fallback.as_ref().filter(|it| it.is_sound());
            let is_provisional =
                sound.is_some_and(|it| !search.is_padded || it.slack != Slack::Other);
            if fallback.is_some() {
                search.taken.insert(hit.block..hit.block + 1);
            }
            search.pending.push(Pending {
                hit,
                fallback,
                is_hopeless: false,
                is_provisional,
            });
        }
        search
    }

    /// Whether nothing but its stated length leads to this file's end.
    fn may_end_elsewhere(&self, candidate: &Candidate) -> bool {
        let payload = self.space.geometry.payload;
        let len = candidate.file.content.len();
        // A file that is checked nearly to its end would fill the pool, and hide little in it.
        let is_mostly_checked =
            candidate.valid_len > (len - len / 8).min((len - 1) / payload * payload);
        let file_type = candidate.hit.file_type;
        candidate.grade == Grade::Unproven
            && candidate.slack != Slack::Zeros
            && !is_mostly_checked
            && file_type.reassembly != Reassembly::Decoding
            && !file_type.holds_files
    }

    /// Accepts the provisional files that have kept their blocks. The others are in pieces.
    fn settle_provisional(&mut self) {
        let payload = self.space.geometry.payload;
        for mut file in std::mem::take(&mut self.pending) {
            let is_undisturbed = |candidate: &mut Candidate| {
                file.is_provisional && !self.is_any_taken(candidate, payload)
            };
            match file.fallback.take_if(is_undisturbed) {
                Some(candidate) => self.accept(candidate),
                None => self.pending.push(Pending {
                    is_provisional: false,
                    ..file
                }),
            }
        }
    }

    fn accept(&mut self, candidate: Candidate) {
        for run in candidate.file.blocks() {
            self.taken.insert(run);
        }
        self.done.push(candidate);
    }

    /// The first block of each file that is known to be one.
    fn starts(&self) -> Vec<u64> {
        let fallbacks = self.pending.iter().flat_map(|it| &it.fallback);
        let all = self.done.iter().chain(fallbacks);
        all.map(|candidate| candidate.hit.block).collect()
    }

    /// Searches for pieces that start at multiples of `cluster_blocks`, as most `starts` do.
    fn run(&mut self, cluster_blocks: u64, starts: &[u64]) -> Result<()> {
        let space = self.space;
        let progress = self.progress;
        let pool_of = |search: &Self| {
            let fallbacks = search.pending.iter().flat_map(|it| &it.fallback);
            let ends = fallbacks.filter_map(|it| Some(it.file.blocks().last()?.end));
            let ends: Vec<u64> = ends.collect();
            Pool::new(
                space,
                cluster_blocks,
                starts,
                &ends,
                &search.taken.runs(),
                progress,
            )
        };
        self.renew_hope();
        let mut jpeg_map = None;
        for (round, budget) in ROUND_BUDGETS.into_iter().enumerate() {
            if self
                .pending
                .iter()
                .all(|it| it.is_hopeless || it.is_provisional)
            {
                break;
            }
            let pool = pool_of(self);
            let is_photo = |it: &Pending| it.hit.file_type.reassembly == Reassembly::Decoding;
            // Most photos are whole after the first round, and then the pool need not be read.
            if round == 1 && self.pending.iter().any(is_photo) {
                jpeg_map = Some(pool.map_jpeg_data()?);
            }
            self.search_each(&pool, jpeg_map.as_ref(), budget)?;
            // Movies are fitted in between the other files, so those go first.
            self.search_movies(&pool_of(self), false)?;
        }
        self.settle_provisional();
        if !self.pending.is_empty() {
            self.search_movies(&pool_of(self), true)?;
            self.step_around(&pool_of(self))?;
        }
        Ok(())
    }

    fn renew_hope(&mut self) {
        for file in &mut self.pending {
            file.is_hopeless = false;
        }
    }

    /// The pending files that start a cluster and are `wanted`: the index and the cluster of each.
    fn choose(&self, pool: &Pool, wanted: impl Fn(&Pending) -> bool) -> Vec<(usize, u64)> {
        let files = self
            .pending
            .iter()
            .enumerate()
            .filter(|(_, it)| !it.is_provisional && wanted(it));
        let cluster_of = |file: &Pending| pool.cluster_starting_at(file.hit.block);
        let chosen = files.filter_map(|(index, file)| Some((index, cluster_of(file)?)));
        chosen.collect()
    }

    /// What each of `count` files may cost.
    fn share(&self, count: usize) -> u64 {
        self.budget / 2 / count.max(1) as u64
    }

    /// One round for the types whose files are searched for one by one.
    fn search_each(&mut self, pool: &Pool, jpeg_map: Option<&JpegMap>, most: u64) -> Result<()> {
        let for_pictures = jpeg_map.map(|map| pool.for_pictures(map));
        let for_pictures = for_pictures.as_ref().unwrap_or(pool);
        let chosen = self.choose(pool, |file| !file.is_hopeless);
        let share = self.share(chosen.len()).min(most);
        self.progress.begin("joining pieces", chosen.len() as u64);
        let search = |&(index, start): &(usize, u64)| {
            let hit = self.pending[index].hit;
            let mut budget = Budget(share);
            let layout = match hit.file_type.reassembly {
                Reassembly::Checksums => checksums::search(pool, hit, start, &mut budget),
                Reassembly::Decoding => picture::search(for_pictures, start, &mut budget),
                Reassembly::Stepping | Reassembly::SampleTables => None,
            };
            self.progress.advance(1)?;
            Ok((index, layout, budget))
        };
        let outcomes = chosen.par_iter().with_max_len(1).map(search);
        let outcomes: Vec<_> = outcomes.collect::<Result<_>>()?;
        let mut layouts = Vec::new();
        for (index, layout, budget) in outcomes {
            self.budget -= share - budget.0;
            self.pending[index].is_hopeless = !budget.is_spent();
            layouts.extend(layout.map(|layout| (index, layout)));
        }
        self.check(pool, layouts, Candidate::is_last_piece_checked)
    }

    fn search_movies(&mut self, pool: &Pool, may_guess: bool) -> Result<()> {
        let is_movie = |it: &Pending| it.hit.file_type.reassembly == Reassembly::SampleTables;
        let (indices, starts): (Vec<_>, Vec<_>) = self.choose(pool, is_movie).into_iter().unzip();
        let share = self.share(starts.len());
        self.progress.begin("joining videos", starts.len() as u64);
        let (layouts, cost) = movie::search(pool, &starts, share, may_guess)?;
        self.budget -= cost;
        let found = indices.into_iter().zip(layouts);
        let found = found.filter_map(|(index, layout)| Some((index, layout?)));
        self.check(pool, found.collect(), |_| true)
    }

    /// Tries each file in the clusters of the pool that follow its first.
    ///
    /// Any bytes would do for a file that is only a header and data. So something must show that
    /// the last piece is right: a structure in it, or the zeros after its end.
    fn step_around(&mut self, pool: &Pool) -> Result<()> {
        let chosen = self.choose(pool, |_| true).into_iter();
        let layouts = chosen.map(|(index, start)| (index, Layout::of(start)));
        let is_padded = self.is_padded;
        self.check(pool, layouts.collect(), |candidate| {
            candidate.is_last_piece_checked() || !is_padded || candidate.slack != Slack::Other
        })
    }

    /// Walks each pending file along its layout and on through the pool, and accepts it if it is
    /// sound and `is_convincing`.
    fn check(
        &mut self,
        pool: &Pool,
        layouts: Vec<(usize, Layout)>,
        is_convincing: impl Fn(&Candidate) -> bool,
    ) -> Result<()> {
        let share = self.share(layouts.len());
        let route = Route {
            how: "put together from its pieces".into(),
            is_guess: true,
        };
        let walk = |(index, layout): (usize, Layout)| {
            let hit = self.pending[index].hit;
            let mut cursor = pool.cursor_in_blocks(&layout, share);
            let ended = (hit.file_type.walk)(&mut cursor);
            let candidate = Candidate::of(self.space, hit, &route, &mut cursor, ended);
            (index, candidate, share - cursor.budget)
        };
        let walked: Vec<_> = layouts.into_par_iter().with_max_len(1).map(walk).collect();
        self.progress.advance(0)?;
        let mut solved = Vec::new();
        for (index, candidate, cost) in walked {
            self.budget -= cost;
            let candidate = candidate.filter(|it| it.is_sound() && is_convincing(it));
            if let Some(candidate) = candidate.filter(|it| self.has_own_blocks(it)) {
                self.accept(candidate);
                solved.push(index);
            }
        }
        let mut indices = 0..;
        self.pending.retain(|_| {
            indices
                .next()
                .is_some_and(|it| solved.binary_search(&it).is_err())
        });
        if !solved.is_empty() {
            self.renew_hope();
        }
        Ok(())
    }

    /// Whether a file has only free blocks, none twice, and none that another has taken.
    fn has_own_blocks(&self, candidate: &Candidate) -> bool {
        let payload = self.space.geometry.payload;
        let blocks: Runs = candidate.file.blocks().collect();
        let is_free = blocks.without(&self.space.free).is_empty();
        is_free
            && blocks.count() == candidate.file.content.len().div_ceil(payload)
            && !self.is_any_taken(candidate, payload)
    }

    /// Whether any block of a file is taken, from its byte `from` on.
    fn is_any_taken(&self, candidate: &Candidate, from: u64) -> bool {
        let content = &candidate.file.content;
        let mut sources = content
            .sources_of(Span::between(from, content.len()))
            .into_iter();
        sources.any(|source| self.taken.meets(self.space.geometry.blocks_under(source)))
    }
}
