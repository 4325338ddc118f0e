//! The clusters that a file's missing pieces can lie in, and the likeliest among them.
//!
//! A file breaks only between clusters. The volume's blocks may be smaller than those: it may be
//! bare sectors, or have been formatted anew. But every file starts a cluster too, so the starts
//! give their size.

use super::stuffing::Stuffing;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk};
use crate::analysis::carve::free_space::FreeSpace;
use crate::base::{Progress, Result, Runs};
use crate::model::Geometry;
use rayon::prelude::*;
use std::collections::HashMap;
use std::ops::Range;

const LARGEST_CLUSTER: u64 = 256 << 10;
/// Fewer starts than this may line up by chance.
const TELLING_STARTS: usize = 4;
/// One start in this many may be a false one, which lines up with nothing.
const STRAY_SHARE: usize = 8;
/// The cost, in bytes read, of going to another place in the image.
const SEEK_COST: u64 = 1024;
/// How much is read at a time to map JPEG data.
const MAPPED_LEN: u64 = 1 << 20;

/// What a search may still spend, in bytes read.
pub struct Budget(pub u64);

impl Budget {
    pub fn pay(&mut self, cost: u64) -> Walk<()> {
        let left = self.0.checked_sub(cost);
        self.0 = left.unwrap_or(0);
        left.map(drop).ok_or(Stop::OutOfBudget)
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }
}

/// The clusters of a file's beginning, as runs in file order. It is never empty.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Layout(Vec<Range<u64>>);

impl Layout {
    pub fn of(cluster: u64) -> Self {
        Self(std::iter::once(cluster..cluster + 1).collect())
    }

    pub fn runs(&self) -> &[Range<u64>] {
        &self.0
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|run| run.end - run.start).sum()
    }

    /// The cluster after its last.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |run| run.end)
    }

    pub fn contains(&self, cluster: u64) -> bool {
        self.0.iter().any(|run| run.contains(&cluster))
    }

    pub fn push(&mut self, run: Range<u64>) {
        match self.0.last_mut() {
            _ if run.is_empty() => {}
            Some(last) if last.end == run.start => last.end = run.end,
            _ => self.0.push(run),
        }
    }

    pub fn then(&self, run: Range<u64>) -> Self {
        let mut longer = self.clone();
        longer.push(run);
        longer
    }

    /// Adds from `runs` until it has `count` clusters, or they end.
    pub fn fill(&mut self, runs: impl IntoIterator<Item = Range<u64>>, count: u64) {
        let mut missing = count.saturating_sub(self.count());
        for run in runs {
            if missing == 0 {
                return;
            }
            let taken = missing.min(run.end - run.start);
            self.push(run.start..run.start + taken);
            missing -= taken;
        }
    }

    /// Its first `count` clusters, or its first if that is 0.
    pub fn prefix(&self, count: u64) -> Self {
        let mut prefix = Self(Vec::new());
        prefix.fill(self.0.iter().cloned(), count.max(1));
        prefix
    }

    /// How many clusters at their starts two layouts have in common.
    pub fn shared_with(&self, other: &Self) -> u64 {
        let mut count = 0;
        for (own, other) in self.0.iter().zip(&other.0) {
            if own.start == other.start {
                count += own.end.min(other.end) - own.start;
            }
            if own != other {
                break;
            }
        }
        count
    }
}

/// The sizes of cluster to try, in blocks: the largest at which nearly all `starts` line up, and
/// then one block, in case they do so by chance or by design.
pub fn cluster_sizes(space: &FreeSpace, starts: &[u64]) -> Vec<u64> {
    let lines_up = |&size: &u64| {
        let (_, count) = commonest_phase(starts, size);
        size * space.geometry.block_size <= LARGEST_CLUSTER
            && starts.len() >= TELLING_STARTS
            && starts.len() - count <= starts.len() / STRAY_SHARE
    };
    let largest = (1..16).map(|power| 1 << power).take_while(lines_up).last();
    largest.into_iter().chain([1]).collect()
}

/// The remainder that most `starts` leave when divided by `size`, and how many do.
fn commonest_phase(starts: &[u64], size: u64) -> (u64, usize) {
    let mut counts = HashMap::new();
    for start in starts {
        *counts.entry(start % size).or_insert(0) += 1;
    }
    let commonest = counts
        .into_iter()
        .max_by_key(|&(phase, count)| (count, phase));
    commonest.unwrap_or((0, 0))
}

/// Where pieces of JPEG files may start.
#[derive(Default)]
pub struct JpegMap {
    /// The clusters that could be in a scan.
    possible: Runs,
    /// Those of them that follow the end of a picture, or other data.
    likely: Runs,
}

#[derive(Clone)]
pub struct Pool<'a> {
    space: &'a FreeSpace<'a>,
    pub progress: &'a Progress,
    /// Its blocks are the clusters.
    geometry: Geometry,
    /// The block at which cluster 0 starts.
    first_block: u64,
    cluster_blocks: u64,
    pub free: Runs,
    /// The free clusters that follow a file's end, or one that is not free. A driver fills a hole
    /// from its start, so a piece most often starts in one of these.
    likely_starts: Runs,
    /// The other free clusters that hold something.
    unlikely_starts: Runs,
}

impl<'a> Pool<'a> {
    /// The free clusters without the `taken` blocks. Files start in the blocks `starts`, and some
    /// that are not taken seem to end before the blocks `ends`.
    pub fn new(
        space: &'a FreeSpace,
        cluster_blocks: u64,
        starts: &[u64],
        ends: &[u64],
        taken: &Runs,
        progress: &'a Progress,
    ) -> Self {
        let blocks = &space.geometry.blocks;
        let (mut first_block, _) = commonest_phase(starts, cluster_blocks);
        first_block += blocks
            .start
            .saturating_sub(first_block)
            .next_multiple_of(cluster_blocks);
        let count = blocks
            .end
            .saturating_sub(first_block)
            .div_ceil(cluster_blocks);
        let origin = space.geometry.offset_of(first_block);
        let geometry = Geometry::plain(origin, cluster_blocks * space.geometry.payload, 0..count);
        let clusters_under = |run| geometry.blocks_under(space.geometry.run_span(run));

        let available = space.free.without(taken);
        let others = Runs::of(blocks.clone()).without(&available);
        let free = Runs::of(0..count).without(&others.iter().map(clusters_under).collect());
        let nonzero = free.intersection(&space.nonzero.iter().map(clusters_under).collect());
        let after_ends = space.padded_sectors.iter().map(|run| {
            let ends = geometry.blocks_under(space.span_of_sectors(run));
            ends.start + 1..ends.end + 1
        });
        let after_files = ends.iter().map(|&end| {
            let next = clusters_under(end - 1..end).end;
            next..next + 1
        });
        let after_ends = after_ends.chain(after_files);
        let hole_starts = nonzero.iter().map(|run| run.start..run.start + 1);
        let likely_starts = nonzero.intersection(&after_ends.chain(hole_starts).collect());
        Self {
            space,
            progress,
            geometry,
            first_block,
            cluster_blocks,
            free,
            unlikely_starts: nonzero.without(&likely_starts),
            likely_starts,
        }
    }

    /// Reads the whole pool once, which spares each search for a picture from doing so.
    pub fn map_jpeg_data(&self) -> Result<JpegMap> {
        let nonzero = self.likely_starts.union(&self.unlikely_starts);
        self.progress
            .begin("looking for JPEG data", nonzero.count());
        let per_read = MAPPED_LEN.div_ceil(self.cluster_len());
        let reads = nonzero.iter().flat_map(|run| {
            let starts = run.clone().step_by(per_read as usize);
            starts.map(move |start| start..run.end.min(start + per_read))
        });
        let map = |run: Range<u64>| {
            self.progress.advance(run.end - run.start)?;
            Ok(self.map_run(run))
        };
        let maps: Vec<JpegMap> = Vec::from_iter(reads)
            .into_par_iter()
            .map(map)
            .collect::<Result<_>>()?;
        Ok(JpegMap {
            possible: maps.iter().flat_map(|map| map.possible.iter()).collect(),
            likely: maps.iter().flat_map(|map| map.likely.iter()).collect(),
        })
    }

    fn map_run(&self, run: Range<u64>) -> JpegMap {
        // The cluster before the run tells whether its first is a likely start.
        let first = run.start.saturating_sub(1);
        let span = self.geometry.run_span(first..run.end);
        let bytes = self
            .space
            .image
            .read_or_zeros(span.start, span.len as usize);
        let mut map = JpegMap::default();
        // Where the data began that has not yet shown itself to be JPEG data.
        let mut unproven_from = None;
        for (cluster, bytes) in (first..).zip(bytes.chunks(self.cluster_len() as usize)) {
            let stuffing = Stuffing::of(bytes);
            if stuffing != Stuffing::Other {
                map.possible.insert_one(cluster);
            }
            if matches!(stuffing, Stuffing::Scan(1..) | Stuffing::End(_))
                && let Some(start) = unproven_from.take()
            {
                map.likely.insert(start..cluster + 1);
            }
            if matches!(stuffing, Stuffing::End(_) | Stuffing::Other) {
                unproven_from = Some(cluster + 1);
            }
        }
        map
    }

    /// The same pool, with the starts that suit a JPEG file.
    pub fn for_pictures(&self, map: &JpegMap) -> Self {
        let likely = self.unlikely_starts.intersection(&map.likely);
        Self {
            likely_starts: self.likely_starts.union(&likely),
            unlikely_starts: self
                .unlikely_starts
                .intersection(&map.possible)
                .without(&likely),
            ..self.clone()
        }
    }

    pub fn cluster_len(&self) -> u64 {
        self.geometry.block_size
    }

    pub fn cluster_starting_at(&self, block: u64) -> Option<u64> {
        let distance = block.checked_sub(self.first_block)?;
        let is_start = distance.is_multiple_of(self.cluster_blocks);
        is_start.then_some(distance / self.cluster_blocks)
    }

    /// The free clusters from `cluster` on, up to the first that is not.
    pub fn run_from(&self, cluster: u64) -> Range<u64> {
        let run = self.free.run_containing(cluster);
        cluster..run.map_or(cluster, |run| run.end)
    }

    /// The free runs from `cluster` on.
    pub fn runs_from(&self, cluster: u64) -> impl Iterator<Item = Range<u64>> + '_ {
        self.free.within(cluster..u64::MAX)
    }

    /// The likely starts of a piece, or the others, in the order in which a driver would come to
    /// them from cluster `from`: up to the end, and then from the start.
    pub fn starts(&self, likely: bool, from: u64) -> impl Iterator<Item = u64> + '_ {
        let starts = if likely {
            &self.likely_starts
        } else {
            &self.unlikely_starts
        };
        let runs = starts.within(from..u64::MAX).chain(starts.within(0..from));
        runs.flatten()
    }

    pub fn is_likely_start(&self, cluster: u64) -> bool {
        self.likely_starts.contains(cluster)
    }

    /// Every free cluster that holds something, upwards from `from` and then from the start.
    pub fn all_from(&self, from: u64) -> impl Iterator<Item = u64> + '_ {
        let mut likely = self.starts(true, from).peekable();
        let mut others = self.starts(false, from).peekable();
        std::iter::from_fn(move || {
            let distance = |cluster: Option<&u64>| cluster.map(|it| it.wrapping_sub(from));
            match (distance(likely.peek()), distance(others.peek())) {
                (Some(one), Some(other)) if other < one => others.next(),
                _ => likely.next().or_else(|| others.next()),
            }
        })
    }

    /// The `len` bytes that lie `offset` after the start of `cluster`. Zeros where they are lost.
    pub fn read(&self, cluster: u64, offset: u64, len: u64, budget: &mut Budget) -> Walk<Vec<u8>> {
        budget.pay(SEEK_COST + len)?;
        if self.progress.is_cancelled() {
            return Err(Stop::OutOfBudget);
        }
        let start = self.geometry.offset_of(cluster).saturating_add(offset);
        Ok(self.space.image.read_or_zeros(start, len as usize))
    }

    /// Runs `walk` on trial along `runs`, of which `trusted_len` bytes need no check, and pays.
    pub fn try_out<T>(
        &self,
        runs: impl Iterator<Item = Range<u64>>,
        trusted_len: u64,
        budget: &mut Budget,
        walk: impl FnOnce(&mut Cursor) -> Walk<T>,
    ) -> Walk<T> {
        budget.pay(SEEK_COST)?;
        let image = self.space.image;
        let cursor = Cursor::new(
            image,
            &self.geometry,
            Box::new(runs),
            budget.0,
            self.progress,
        );
        let mut cursor = cursor.on_trial(trusted_len);
        let outcome = walk(&mut cursor);
        budget.0 = match outcome {
            Err(Stop::OutOfBudget) => 0,
            _ => cursor.budget,
        };
        outcome
    }

    /// `layout`, and then the free runs after its end.
    pub fn onwards(&self, layout: &Layout) -> impl Iterator<Item = Range<u64>> + use<'_> {
        let runs = layout.runs().to_vec().into_iter();
        runs.chain(self.free.within(layout.end()..u64::MAX))
    }

    /// A cursor along [`Pool::onwards`] that counts in the space's own blocks.
    pub fn cursor_in_blocks(&self, layout: &Layout, budget: u64) -> Cursor<'_> {
        let space = self.space;
        let runs = self.onwards(layout);
        let blocks = runs.map(|run| space.geometry.blocks_under(self.geometry.run_span(run)));
        Cursor::new(
            space.image,
            space.geometry,
            Box::new(blocks),
            budget,
            self.progress,
        )
    }

    /// How many clusters hold `len` bytes, at least one.
    pub fn clusters_for(&self, len: u64) -> u64 {
        len.div_ceil(self.cluster_len()).max(1)
    }
}
