//! Who holds each block.

use crate::base::{Runs, text};
use crate::model::{Geometry, NodeId, Problem, RegionKind, Report, Role, Volume};
use std::ops::Range;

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
    /// The blocks under the format's own regions.
    reserved: Runs,
    held: Runs,
    shared: Runs,
}

impl Owners {
    pub(super) fn new(volume: &dyn Volume, mut claims: Vec<Claim>) -> Self {
        claims.sort_by_key(|claim| claim.blocks.start);
        let geometry = &volume.summary().geometry;
        let regions = volume.regions().into_iter().filter(|region| region.kind != RegionKind::Data);
        let reserved: Runs = regions.map(|region| geometry.blocks_under(region.span)).collect();

        let (mut claimed, mut shared, mut reach) = (Runs::default(), Runs::default(), Vec::with_capacity(claims.len()));
        let mut furthest: Option<&Claim> = None;
        for claim in &claims {
            if let Some(earlier) = furthest.filter(|earlier| !may_share(volume, earlier, claim)) {
                shared.insert(claim.blocks.start..claim.blocks.end.min(earlier.blocks.end));
            }
            let further = furthest.filter(|earlier| earlier.blocks.end >= claim.blocks.end).unwrap_or(claim);
            reach.push(further.blocks.end);
            furthest = Some(further);
            claimed.insert(claim.blocks.clone());
        }
        let shared = shared.union(&claimed.intersection(&reserved));
        Self { held: claimed.union(&reserved), claims, reach, reserved, shared }
    }

    /// The claims that meet `blocks`, by first block.
    pub fn claims_in(&self, blocks: Range<u64>) -> impl Iterator<Item = &Claim> {
        let first = self.reach.partition_point(|&end| end <= blocks.start);
        let before_the_end = self.claims[first..].iter().take_while(move |claim| claim.blocks.start < blocks.end);
        before_the_end.filter(move |claim| claim.blocks.end > blocks.start)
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
            let Some(run) = self.shared.within(claim.blocks.clone()).next() else { continue };
            report.about(claim.node, Problem::BlockShared, geometry.run_span(run.clone()), || {
                let other = self.claims_in(run.clone()).take(CLAIMS_SEARCHED).find(|other| other.node != claim.node);
                let by = match other {
                    Some(other) => format!("also by inode {}", other.node),
                    None if self.reserved.contains(run.start) => "also by the volume's own structures".into(),
                    None => "twice by this inode".into(),
                };
                format!("{} held {by}", text::numbered(geometry.block_word, &run))
            });
        }
    }
}

fn may_share(volume: &dyn Volume, one: &Claim, other: &Claim) -> bool {
    let is_shared_data = || one.role == Role::Data && volume.summary().shares_data;
    one.role == other.role && (matches!(one.role, Role::Attributes | Role::Record) || is_shared_data())
}

pub(super) fn in_whole_clusters(blocks: &Runs, geometry: &Geometry) -> Runs {
    let (size, all) = (geometry.cluster_blocks, &geometry.blocks);
    let rounded = |run: Range<u64>| {
        (run.start / size * size).max(all.start)..run.end.div_ceil(size).saturating_mul(size).min(all.end)
    };
    if size == 1 { blocks.clone() } else { blocks.iter().map(rounded).collect() }
}
