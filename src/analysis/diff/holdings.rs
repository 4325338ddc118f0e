//! Lists the blocks that each inode has taken or given up.

use super::{Difference, DifferenceKind, NEW, OLD, describe_runs, other_side};
use crate::analysis::survey::{CUT_PATH_START, Owners};
use crate::analysis::tree::LONGEST_SHOWN;
use crate::analysis::{Handle, Tree};
use crate::base::{Runs, text};
use crate::model::{NodeId, Role};
use std::collections::BTreeMap;
use std::ops::Range;

/// How many inodes are listed. The rest are only counted.
const MOST_LISTED: usize = 100_000;

/// An inode, and what it holds some blocks for.
type Holding = (NodeId, Role);

/// The changes of owner, by inode. Both trees need a full survey.
pub fn compare(trees: [&Tree; 2]) -> Vec<Difference> {
    let [Some(old), Some(new)] = trees.map(Tree::survey) else {
        return Vec::new();
    };
    let unmatched = unmatched_claims([&old.owners, &new.owners]);
    let omitted = unmatched.len().saturating_sub(MOST_LISTED);
    let mut differences = Vec::new();
    for (holding, runs) in unmatched.into_iter().take(MOST_LISTED) {
        // A run that only grew is unmatched on both sides, so what they share is taken away.
        let held = runs.map(Runs::from_iter);
        for side in [OLD, NEW] {
            let blocks = held[side].without(&held[other_side(side)]);
            differences.extend(difference_for(trees[side], side, holding, &blocks));
        }
    }
    if omitted > 0 {
        let description = format!("{omitted} more changes of owner were only counted");
        differences.push(Difference::of_volume(None, description));
    }
    differences
}

/// For each side, the runs that the other side does not have exactly so.
fn unmatched_claims(owners: [&Owners; 2]) -> BTreeMap<Holding, [Vec<Range<u64>>; 2]> {
    let claims = owners.map(sorted_claims);
    let mut unmatched = BTreeMap::<Holding, [Vec<Range<u64>>; 2]>::new();
    for side in [OLD, NEW] {
        for claim in &claims[side] {
            if claims[other_side(side)].binary_search(claim).is_err() {
                let &(holding, start, end) = claim;
                unmatched.entry(holding).or_default()[side].push(start..end);
            }
        }
    }
    unmatched
}

/// Every claim, with its first block and its end.
fn sorted_claims(owners: &Owners) -> Vec<(Holding, u64, u64)> {
    let mut claims: Vec<_> = owners
        .claims_in(0..u64::MAX)
        .map(|claim| {
            (
                (claim.node, claim.role),
                claim.blocks.start,
                claim.blocks.end,
            )
        })
        .collect();
    claims.sort_unstable();
    claims
}

/// Describes the `blocks` that an inode holds only on this side, if there are any.
fn difference_for(
    tree: &Tree,
    side: usize,
    (node, role): Holding,
    blocks: &Runs,
) -> Option<Difference> {
    let geometry = &tree.volume().summary().geometry;
    let offset = geometry.offset_of(blocks.first()?);
    let path = tree.path_within(Handle::Node(node), LONGEST_SHOWN);
    let inode = match &path {
        Some(path) => format!("inode {node} ({})", text::escape(path)),
        None => format!("inode {node}"),
    };
    let verb = if side == OLD { "gave up" } else { "took" };
    let runs = describe_runs(geometry.block_word, blocks);
    let description = format!("{inode} {verb} {runs} for {}", role.word());
    let mut difference = Difference::new(DifferenceKind::Owner, Some(offset), description);
    // A path that was cut would lead nowhere.
    difference.paths[side] = path.filter(|path| !path.starts_with(CUT_PATH_START));
    Some(difference)
}
