//! The blocks that each inode has taken or given up.

use super::{Difference, DifferenceKind, some_runs};
use crate::analysis::survey::CUT_PATH_START;
use crate::analysis::tree::LONGEST_SHOWN;
use crate::analysis::{Handle, Tree};
use crate::base::{Runs, text};
use crate::model::{NodeId, Role};
use std::collections::BTreeMap;
use std::ops::Range;

/// How many inodes are listed. The rest are only counted.
const MOST_LISTED: usize = 100_000;

pub fn compare(trees: [&Tree; 2]) -> Vec<Difference> {
    let [Some(old), Some(new)] = trees.map(|tree| Some(&tree.survey()?.owners)) else {
        return Vec::new();
    };
    let claims = [old, new].map(|owners| {
        let mut claims: Vec<_> = owners
            .claims_in(0..u64::MAX)
            .map(|claim| (claim.node, claim.role, claim.blocks.start, claim.blocks.end))
            .collect();
        claims.sort_unstable();
        claims
    });
    let mut unmatched = BTreeMap::<(NodeId, Role), [Vec<Range<u64>>; 2]>::new();
    for side in [0, 1] {
        for &(node, role, start, end) in claims[side]
            .iter()
            .filter(|claim| claims[1 - side].binary_search(claim).is_err())
        {
            unmatched.entry((node, role)).or_default()[side].push(start..end);
        }
    }

    let omitted = unmatched.len().saturating_sub(MOST_LISTED);
    let mut differences = Vec::new();
    for ((node, role), runs) in unmatched.into_iter().take(MOST_LISTED) {
        let held = runs.map(Runs::from_iter);
        for (side, verb) in [(0, "gave up"), (1, "took")] {
            let (blocks, geometry) = (
                held[side].without(&held[1 - side]),
                &trees[side].volume().summary().geometry,
            );
            let Some(first) = blocks.first() else {
                continue;
            };
            let path = trees[side].path_within(Handle::Node(node), LONGEST_SHOWN);
            let name = path
                .as_ref()
                .map_or(String::new(), |path| format!(" ({})", text::escape(path)));
            let description = format!(
                "inode {node}{name} {verb} {} for {}",
                some_runs(geometry.block_word, &blocks),
                role.word()
            );
            let mut difference = Difference::new(
                DifferenceKind::Owner,
                Some(geometry.offset_of(first)),
                description,
            );
            difference.paths[side] = path.filter(|path| !path.starts_with(CUT_PATH_START));
            differences.push(difference);
        }
    }
    let counted = || {
        Difference::new(
            DifferenceKind::Volume,
            None,
            format!("{omitted} more changes of owner were only counted"),
        )
    };
    differences.extend((omitted > 0).then(counted));
    differences
}
