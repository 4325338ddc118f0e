//! Who holds each block.

use crate::base::{Runs, text};
use crate::model::{Geometry, NodeId, Problem, RegionKind, Report, Role, Scope, Volume};
use std::ops::Range;

const GROUP: usize = 256;

/// Blocks that a node in use holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub blocks: Range<u64>,
    pub node: NodeId,
    pub role: Role,
}

#[derive(Default)]
pub struct Owners {
    /// By first block.
    claims: Vec<Claim>,
    /// For each claim, the highest end among it and those before it.
    reach: Vec<u64>,
    /// The highest end in each group of claims, so that one long claim does not make every search go through all.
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
        let regions = volume
            .regions()
            .into_iter()
            .filter(|region| region.kind != RegionKind::Data);
        let reserved: Runs = regions
            .map(|region| geometry.blocks_under(region.span))
            .collect();

        let (mut claimed, mut shared, mut reach) = (
            Runs::default(),
            Runs::default(),
            Vec::with_capacity(claims.len()),
        );
        let mut furthest: Option<&Claim> = None;
        for claim in &claims {
            if let Some(earlier) = furthest.filter(|earlier| !may_share(volume, earlier, claim)) {
                shared.insert(claim.blocks.start..claim.blocks.end.min(earlier.blocks.end));
            }
            let further = furthest
                .filter(|earlier| earlier.blocks.end >= claim.blocks.end)
                .unwrap_or(claim);
            reach.push(further.blocks.end);
            furthest = Some(further);
            claimed.insert(claim.blocks.clone());
        }
        let shared = shared.union(&claimed.intersection(&reserved));
        let group_ends = claims
            .chunks(GROUP)
            .filter_map(|group| group.iter().map(|claim| claim.blocks.end).max())
            .collect();
        Self {
            held: claimed.union(&reserved),
            claims,
            reach,
            group_ends,
            reserved,
            shared,
        }
    }

    /// The claims that meet `blocks`, by first block.
    pub fn claims_in(&self, blocks: Range<u64>) -> impl Iterator<Item = &Claim> {
        let first = self.reach.partition_point(|&end| end <= blocks.start);
        let end =
            first + self.claims[first..].partition_point(|claim| claim.blocks.start < blocks.end);
        let groups = (first / GROUP..end.div_ceil(GROUP))
            .filter(move |&group| self.group_ends[group] > blocks.start);
        let near = groups.flat_map(move |group| {
            &self.claims[first.max(group * GROUP)..end.min((group + 1) * GROUP)]
        });
        near.filter(move |claim| claim.blocks.end > blocks.start)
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

    pub(super) fn report_shared(&self, geometry: &Geometry, report: &mut Report) {
        /// Bounds the search for a second owner where very many claims pile up.
        const CLAIMS_SEARCHED: usize = 64;
        if self.shared.is_empty() {
            return;
        }
        for claim in &self.claims {
            let Some(run) = self.shared.within(claim.blocks.clone()).next() else {
                continue;
            };
            let span = geometry.run_span(run.clone());
            // The scope holds only files whose contents depend on these blocks, which spare ones do not.
            report.about_unharmed(claim.node, Problem::BlockShared, span, || {
                let other = self
                    .claims_in(run.clone())
                    .take(CLAIMS_SEARCHED)
                    .find(|other| other.node != claim.node);
                let by = match other {
                    Some(other) => format!("also by inode {}", other.node),
                    None if self.reserved.contains(run.start) => {
                        "also by the volume's own structures".into()
                    }
                    None => "twice by this inode".into(),
                };
                format!("{} held {by}", text::numbered(geometry.block_word, &run))
            });
        }
        for run in self.shared.iter() {
            report.widen(Problem::BlockShared, Scope::Bytes(geometry.run_span(run)));
        }
    }
}

fn may_share(volume: &dyn Volume, one: &Claim, other: &Claim) -> bool {
    let is_shared_data = || one.role == Role::Data && volume.checks().files_may_share_data();
    one.role == other.role
        && (matches!(one.role, Role::Attributes | Role::Record) || is_shared_data())
}

pub(super) fn in_whole_clusters(blocks: &Runs, geometry: &Geometry) -> Runs {
    let (size, all) = (geometry.cluster_blocks, &geometry.blocks);
    let rounded = |run: Range<u64>| {
        (run.start / size * size).max(all.start)
            ..run.end.div_ceil(size).saturating_mul(size).min(all.end)
    };
    if size == 1 {
        blocks.clone()
    } else {
        blocks.iter().map(rounded).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{image_bytes, open_bytes};

    #[test]
    fn the_claims_on_a_block_are_found_under_long_ones_too() {
        let claim = |blocks: Range<u64>| Claim {
            node: NodeId(blocks.start),
            blocks,
            role: Role::Data,
        };
        let claims: Vec<_> = (0..2000)
            .map(|start| claim(start..start + if start % 700 == 5 { 650 } else { 2 }))
            .collect();
        let owners = Owners::new(
            &**open_bytes(image_bytes("cfs2")).unwrap().volume(),
            claims.clone(),
        );
        for blocks in (0..2100)
            .step_by(7)
            .flat_map(|start| [start..start + 1, start..start + 300])
        {
            let due = claims
                .iter()
                .filter(|claim| claim.blocks.start < blocks.end && claim.blocks.end > blocks.start);
            assert!(owners.claims_in(blocks.clone()).eq(due), "{blocks:?}");
        }
    }
}
