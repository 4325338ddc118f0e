//! One pass over a whole volume: which nodes are in use, where each belongs, who owns each block,
//! and what is wrong.
//!
//! [`Survey::run`] takes these steps:
//!
//! 1. `scan` reads every node and directory into a [`Graph`], within the budget of `repeats`.
//! 2. `reach` walks the graph from the root. `orphans` finds the nodes in use that the walk missed,
//!    and `adopt` gives each a place. Every node then has its [`Reachability`]. `further_names`
//!    puts back the hard links that a lost directory held.
//! 3. `checks` reports wrong entries, parents and link counts.
//! 4. In a full survey, `owners` indexes who holds each block, `broken_chains` joins files to their
//!    lost ends, and `allocation` and `sharing` compare real use with the volume's own account.
//! 5. `spread_doubt` extends findings about directory entries to the files that they name.

mod adopt;
mod allocation;
mod broken_chains;
mod checks;
mod further_names;
mod graph;
mod orphans;
mod owners;
mod reach;
mod reachability;
mod repeats;
mod scan;
mod sharing;
mod spread_doubt;

pub use adopt::{LOST_AND_FOUND, LOST_AND_FOUND_NAME, numbered_name};
pub use checks::is_valid_name;
pub use graph::{CUT_PATH_START, Edge, Facts, Graph};
pub use owners::{Claim, Owners};
pub use reachability::Reachability;
pub use repeats::RepeatBudget;

use crate::base::{Progress, Result, Runs};
use crate::model::{Content, Finding, NodeId, Problem, Report, Usage, Volume};
use std::collections::HashMap;

/// How much a survey finds out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SurveyDepth {
    /// The tree and its orphans. Files are not mapped, so blocks have no owners and most checks are
    /// not made.
    Names,
    /// Everything: files are mapped too, and all checks are made.
    Full,
}

/// What one pass over a whole volume found out.
pub struct Survey {
    pub depth: SurveyDepth,
    /// The nodes and the directory entries, with orphans in their places.
    pub graph: Graph,
    /// Who holds each block. Empty unless the survey is full.
    pub owners: Owners,
    /// What is really in use, beside what the volume says is allocated.
    pub usage: Usage,
    /// All findings, those from opening the volume included, in the catalogue's order.
    pub report: Report,
    /// Whether the bitmaps or the free list agree with real use well enough to mean anything.
    pub allocation_is_trusted: bool,
    /// The content of files whose broken chain was joined to its likely rest.
    joined_chains: HashMap<NodeId, Content>,
}

impl Survey {
    /// Surveys a volume. Damage is no error: it fails only if cancelled, or past a work budget.
    pub fn run(volume: &dyn Volume, depth: SurveyDepth, progress: &Progress) -> Result<Self> {
        let allocated_nodes = volume.allocation().allocated_nodes();
        let scan = scan::scan(volume, allocated_nodes.as_ref(), depth, progress)?;
        progress.begin("checking", 0);
        let mut graph = scan.graph;
        let allocation_is_trusted =
            place_nodes(volume, &mut graph, allocated_nodes.as_ref(), progress)?;

        let mut report = volume.summary().findings.clone();
        report.absorb_if(&scan.report, |node| graph.is_in_use(node));
        further_names::restore(volume, &mut graph, &mut report);
        let mut survey = Self {
            depth,
            owners: Owners::default(),
            usage: Usage {
                allocated_nodes,
                ..graph.usage()
            },
            graph,
            report,
            allocation_is_trusted,
            joined_chains: HashMap::new(),
        };
        checks::check_tree(volume, &survey.graph, &mut survey.report);
        if depth == SurveyDepth::Full {
            survey.account_for_blocks(volume, scan.claims);
        }
        checks::check_image(volume, &mut survey.report);
        spread_doubt::to_named_files(&survey.graph, &mut survey.report);
        spread_doubt::below_ambiguous_directories(volume, &survey.graph, &mut survey.report);
        survey.report.sort();
        Ok(survey)
    }

    /// The blocks that neither a node in use nor the format holds.
    pub fn unowned_blocks(&self, volume: &dyn Volume) -> Runs {
        Runs::of(volume.summary().geometry.blocks.clone()).without(self.owners.held())
    }

    /// Whether the image is cut short, or has parts that cannot be read.
    pub fn has_missing_bytes(&self) -> bool {
        self.report
            .counts()
            .any(|(problem, _)| means_missing_bytes(problem))
    }

    /// A finding which says that some of the volume's bytes are not in the image, if there is one.
    pub fn missing_bytes(&self) -> Option<&Finding> {
        let mut findings = self.report.findings().iter();
        findings.find(|finding| means_missing_bytes(finding.problem))
    }

    /// The content of a file whose broken chain of blocks was joined to its likely rest.
    pub fn mended_content(&self, node: NodeId) -> Option<&Content> {
        self.joined_chains.get(&node)
    }

    /// [`Survey::mended_content`] of every file that has one, in any order.
    pub fn mended_contents(&self) -> impl Iterator<Item = &Content> {
        self.joined_chains.values()
    }

    /// Works out who holds each block, and makes the checks that need to know.
    fn account_for_blocks(&mut self, volume: &dyn Volume, mut claims: Vec<Claim>) {
        claims.retain(|claim| self.graph.is_in_use(claim.node));
        self.owners = Owners::new(volume, claims);
        self.usage.allocated_blocks = volume.allocation().allocated_blocks(&mut self.report);
        let geometry = &volume.summary().geometry;
        self.usage.blocks = owners::in_whole_clusters(self.owners.held(), geometry);
        if let Some(allocated) = &self.usage.allocated_blocks {
            // A bitmap that misses more than half of the blocks in use has been wiped.
            let missed = self.usage.blocks.without(allocated).count();
            self.allocation_is_trusted &= missed * 2 <= self.usage.blocks.count();
        }
        self.joined_chains = broken_chains::join_broken_chains(volume, self);
        self.owners.report_shared(geometry, &mut self.report);
        sharing::check(volume, &self.owners, &mut self.report);
        allocation::check(volume, &self.usage, &self.owners, &mut self.report);
        volume.checks().audit(&self.usage, &mut self.report);
    }
}

/// Sets every node's [`Reachability`] and every edge's state.
///
/// Returns whether the inode bitmap, which gave `allocated`, can be trusted.
fn place_nodes(
    volume: &dyn Volume,
    graph: &mut Graph,
    allocated: Option<&Runs>,
    progress: &Progress,
) -> Result<bool> {
    let Some(root) = graph.root else {
        return Ok(true);
    };
    reach::from_root(graph, root);

    let is_trusted = allocated.is_none_or(|allocated| orphans::is_bitmap_trusted(graph, allocated));
    let deciding_bitmap = allocated.filter(|_| volume.allocation().deleting_only_clears_the_bit());
    let orphans = orphans::find(graph, deciding_bitmap, is_trusted);
    if !orphans.is_empty() {
        let old_names = orphans::old_names(volume, graph, &orphans, progress)?;
        adopt::adopt(volume, graph, root, orphans, old_names);
    }
    Ok(is_trusted)
}

fn means_missing_bytes(problem: Problem) -> bool {
    matches!(problem, Problem::CutShort | Problem::Unreadable)
}
