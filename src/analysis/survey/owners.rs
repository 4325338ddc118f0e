//! An index of who holds each block.
//!
//! Claims are sorted by their first block. On a damaged volume they overlap, so their ends are in
//! no order, and a binary search alone cannot find those that cover a block. Two summaries of the
//! ends help: a running maximum, which tells where to start looking, and a maximum for each group
//! of claims, which tells what can be skipped on the way.

use crate::base::{Runs, text};
use crate::model::{Geometry, NodeId, Problem, RegionKind, Report, Role, Scope, Volume};
use std::ops::Range;

/// How many claims a search can skip at once.
const GROUP_LEN: usize = 256;
/// Bounds the search for a second owner where very many claims pile up.
const CLAIMS_SEARCHED: usize = 64;

/// Blocks that a node in use holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub blocks: Range<u64>,
    pub node: NodeId,
    pub role: Role,
}

/// The claims of all nodes in use, and the blocks that the format keeps for itself.
#[derive(Default)]
pub struct Owners {
    /// By first block.
    claims: Vec<Claim>,
    /// For each claim, the highest end among it and those before it.
    running_ends: Vec<u64>,
    /// The highest end in each group of claims, so that one long claim does not make every search
    /// go through all.
    group_ends: Vec<u64>,
    /// The blocks under the format's own regions.
    reserved: Runs,
    held: Runs,
    shared: Runs,
}

impl Owners {
    pub(super) fn new(volume: &dyn Volume, mut claims: Vec<Claim>) -> Self {
        claims.sort_by_key(|claim| claim.blocks.start);
        let geometry = &volume.summary().geometry;
        let regions = volume.regions();
        let structures = regions
            .iter()
            .filter(|region| region.kind != RegionKind::Data);
        let reserved: Runs = structures
            .map(|region| geometry.blocks_under(region.span))
            .collect();

        let mut claimed = Runs::default();
        let mut shared = Runs::default();
        let mut running_ends = Vec::with_capacity(claims.len());
        // Of the claims so far, the one that ends last. If any overlaps the next, this one does.
        let mut furthest: Option<&Claim> = None;
        for claim in &claims {
            if let Some(earlier) = furthest
                && !may_share(volume, earlier, claim)
            {
                // The range is empty if the two do not overlap.
                shared.insert(claim.blocks.start..claim.blocks.end.min(earlier.blocks.end));
            }
            let ends_last = match furthest {
                Some(earlier) if earlier.blocks.end >= claim.blocks.end => earlier,
                _ => claim,
            };
            running_ends.push(ends_last.blocks.end);
            furthest = Some(ends_last);
            claimed.insert(claim.blocks.clone());
        }
        let shared = shared.union(&claimed.intersection(&reserved));
        let group_ends = claims
            .chunks(GROUP_LEN)
            .filter_map(|group| group.iter().map(|claim| claim.blocks.end).max())
            .collect();
        Self {
            held: claimed.union(&reserved),
            claims,
            running_ends,
            group_ends,
            reserved,
            shared,
        }
    }

    /// The claims that overlap `blocks`, by first block.
    pub fn claims_in(&self, blocks: Range<u64>) -> impl Iterator<Item = &Claim> {
        let first = self
            .running_ends
            .partition_point(|&end| end <= blocks.start);
        let count = self.claims[first..].partition_point(|claim| claim.blocks.start < blocks.end);
        let end = first + count;
        let candidates_in = move |group: usize| {
            &self.claims[first.max(group * GROUP_LEN)..end.min((group + 1) * GROUP_LEN)]
        };
        (first / GROUP_LEN..end.div_ceil(GROUP_LEN))
            .filter(move |&group| self.group_ends[group] > blocks.start)
            .flat_map(candidates_in)
            .filter(move |claim| claim.blocks.end > blocks.start)
    }

    /// The blocks under the format's own regions.
    pub fn reserved(&self) -> &Runs {
        &self.reserved
    }

    /// The blocks that a node or the format holds.
    pub fn held(&self) -> &Runs {
        &self.held
    }

    /// The blocks that are held more than once.
    pub fn shared(&self) -> &Runs {
        &self.shared
    }

    /// Adds a finding for each claim on blocks that something else holds too.
    pub(super) fn report_shared(&self, geometry: &Geometry, report: &mut Report) {
        if self.shared.is_empty() {
            return;
        }
        for claim in &self.claims {
            let Some(run) = self.shared.within(claim.blocks.clone()).next() else {
                continue;
            };
            let span = geometry.run_span(run.clone());
            // A file is harmed only if its contents depend on these blocks, which spare ones do
            // not. The scope that is added below decides that.
            report.about_unharmed(claim.node, Problem::BlockShared, span, || {
                let blocks = text::numbered(geometry.block_word, &run);
                format!(
                    "{blocks} held {}",
                    self.describe_other_holder(claim.node, &run)
                )
            });
        }
        for run in self.shared.iter() {
            report.widen(Problem::BlockShared, Scope::Bytes(geometry.run_span(run)));
        }
    }

    /// Says who holds `blocks` besides `node`, as a clause that follows "held".
    fn describe_other_holder(&self, node: NodeId, blocks: &Range<u64>) -> String {
        let mut claims = self.claims_in(blocks.clone()).take(CLAIMS_SEARCHED);
        match claims.find(|other| other.node != node) {
            Some(other) => format!("also by inode {}", other.node),
            None if self.reserved.contains(blocks.start) => {
                "also by the volume's own structures".into()
            }
            None => "twice by this inode".into(),
        }
    }
}

/// Whether a sound volume may have both claims on one block.
fn may_share(volume: &dyn Volume, one: &Claim, other: &Claim) -> bool {
    if one.role != other.role {
        return false;
    }
    match one.role {
        Role::Attributes | Role::Record => true,
        Role::Data => volume.checks().files_may_share_data(),
        Role::Spare | Role::Pointers | Role::Stream => false,
    }
}

/// Widens each run to the borders of its clusters, which are the units of allocation.
pub(super) fn in_whole_clusters(blocks: &Runs, geometry: &Geometry) -> Runs {
    let cluster = geometry.cluster_blocks;
    if cluster == 1 {
        return blocks.clone();
    }
    let widen = |run: Range<u64>| {
        let start = run.start / cluster * cluster;
        let end = run.end.div_ceil(cluster).saturating_mul(cluster);
        start.max(geometry.blocks.start)..end.min(geometry.blocks.end)
    };
    blocks.iter().map(widen).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{image_bytes, open_bytes};

    #[test]
    fn the_claims_on_a_block_are_found_under_long_ones_too() {
        let mut claims = Vec::new();
        for start in 0..2000 {
            let len = if start % 700 == 5 { 650 } else { 2 };
            claims.push(Claim {
                node: NodeId(start),
                blocks: start..start + len,
                role: Role::Data,
            });
        }
        let opened = open_bytes(image_bytes("cfs2")).unwrap();
        let owners = Owners::new(&**opened.volume(), claims.clone());
        for start in (0..2100).step_by(7) {
            for blocks in [start..start + 1, start..start + 300] {
                let expected = claims.iter().filter(|claim| {
                    claim.blocks.start < blocks.end && claim.blocks.end > blocks.start
                });
                assert!(owners.claims_in(blocks.clone()).eq(expected), "{blocks:?}");
            }
        }
    }
}
