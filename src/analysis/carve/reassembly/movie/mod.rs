//! Finds the pieces of MP4 and MOV files from their sample tables.
//!
//! The index says at which position in the file each sample starts, and so at which offset in its
//! cluster. [`tracing`] looks for the clusters that have the index, and then each sample, at that
//! offset. That fixes some clusters of every piece.
//!
//! A picture of video is often longer than a cluster, so between the last fixed cluster of one
//! piece and the first of the next, the break could be anywhere. [`joints`] settles those for all
//! files together, since a camera that writes two recordings at once starts a piece of one where a
//! piece of the other ends.

mod joints;
mod tracing;

use super::pool::{Budget, Layout, Pool};
use crate::base::Result;
use rayon::prelude::*;

/// The layout of each file that starts in one of `starts`, and what finding them has cost. Each may
/// cost `share`. See [`joints::settle`] for `may_guess`.
pub fn search(
    pool: &Pool,
    starts: &[u64],
    share: u64,
    may_guess: bool,
) -> Result<(Vec<Option<Layout>>, u64)> {
    let trace = |&start: &u64| {
        let mut budget = Budget(share);
        let trace = tracing::trace(pool, start, &mut budget).ok();
        pool.progress.advance(1)?;
        Ok((trace, budget))
    };
    let traced = starts.par_iter().with_max_len(1).map(trace);
    let (traces, mut budgets): (Vec<_>, Vec<_>) = traced.collect::<Result<_>>()?;
    let layouts = joints::settle(pool, traces, &mut budgets, may_guess);
    let cost = budgets.iter().map(|budget| share - budget.0).sum();
    Ok((layouts, cost))
}
