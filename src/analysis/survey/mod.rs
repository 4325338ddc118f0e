//! One pass over a whole volume: which nodes are in use, where each belongs, who owns each block, and what is wrong.

mod adopt;
mod checks;
mod graph;
mod marks;
mod mend;
mod owners;
mod scan;
mod spread_doubt;

pub use adopt::numbered_name;
pub use checks::is_valid_name;
pub use graph::{
    CUT_PATH_START, Edge, EntryState, Facts, Graph, LOST_AND_FOUND, LOST_AND_FOUND_NAME,
    Reachability,
};
pub use owners::{Claim, Owners};

use crate::base::{Progress, Result, Runs};
use crate::model::{Content, Finding, NodeId, Problem, Report, Usage, Volume};
use std::collections::HashMap;

/// How much a survey finds out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SurveyDepth {
    /// The tree and its orphans. Files are not mapped, so blocks have no owners and most checks are not made.
    Names,
    Full,
}

pub struct Survey {
    pub depth: SurveyDepth,
    pub graph: Graph,
    pub owners: Owners,
    pub usage: Usage,
    pub report: Report,
    /// Whether the marks agree with real use well enough to mean anything.
    pub marks_are_trusted: bool,
    /// The content of files whose broken chain was joined to its likely rest.
    mended: HashMap<NodeId, Content>,
}

impl Survey {
    pub fn run(volume: &dyn Volume, depth: SurveyDepth, progress: &Progress) -> Result<Self> {
        let allocated_nodes = volume.allocation().allocated_nodes();
        let scan = scan::scan(volume, allocated_nodes.as_ref(), depth, progress)?;
        progress.begin("checking", 0);
        let mut graph = scan.graph;
        let node_marks_are_trusted =
            adopt::place_nodes(volume, &mut graph, allocated_nodes.as_ref(), progress)?;

        let mut report = volume.summary().findings.clone();
        report.absorb_if(&scan.report, |node| graph.is_in_use(node));
        let mut survey = Self {
            depth,
            owners: Owners::default(),
            usage: Usage {
                allocated_nodes,
                ..graph.usage()
            },
            graph,
            report,
            marks_are_trusted: node_marks_are_trusted,
            mended: HashMap::new(),
        };
        checks::tree(volume, &survey.graph, &mut survey.report);
        if depth == SurveyDepth::Full {
            survey.account_for_blocks(volume, scan.claims);
        }
        checks::image(volume, &mut survey.report);
        spread_doubt::to_named_files(&survey.graph, &mut survey.report);
        spread_doubt::below_ambiguous_directories(volume, &survey.graph, &mut survey.report);
        survey.report.sort();
        Ok(survey)
    }

    /// The blocks that neither a node in use nor the format holds.
    pub fn unowned_blocks(&self, volume: &dyn Volume) -> Runs {
        Runs::of(volume.summary().geometry.blocks.clone()).without(self.owners.held())
    }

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

    /// See [`Survey::mended`].
    pub fn mended_content(&self, node: NodeId) -> Option<&Content> {
        self.mended.get(&node)
    }

    /// [`Survey::mended_content`] of every file that has one, in any order.
    pub fn mended_contents(&self) -> impl Iterator<Item = &Content> {
        self.mended.values()
    }

    fn account_for_blocks(&mut self, volume: &dyn Volume, mut claims: Vec<Claim>) {
        claims.retain(|claim| self.graph.is_in_use(claim.node));
        self.owners = Owners::new(volume, claims);
        self.usage.allocated_blocks = volume.allocation().allocated_blocks(&mut self.report);
        let geometry = &volume.summary().geometry;
        self.usage.blocks = owners::in_whole_clusters(self.owners.held(), geometry);
        if let Some(marked) = &self.usage.allocated_blocks {
            self.marks_are_trusted &=
                self.usage.blocks.without(marked).count() * 2 <= self.usage.blocks.count();
        }
        self.mended = mend::join_broken_chains(volume, self);
        self.owners.report_shared(geometry, &mut self.report);
        marks::check(volume, &self.usage, &self.owners, &mut self.report);
        volume.checks().audit(&self.usage, &mut self.report);
    }
}

fn means_missing_bytes(problem: Problem) -> bool {
    matches!(problem, Problem::CutShort | Problem::Unreadable)
}
