//! One pass over a whole volume: which nodes are in use, where each belongs, who owns each block, and what is wrong.

mod adopt;
mod checks;
mod graph;
mod mend;
mod owners;
mod scan;

pub use adopt::numbered_name;
pub use checks::is_valid_name;
pub use graph::{CUT_PATH_START, Edge, EdgeKind, Facts, Graph, LOST_AND_FOUND, LOST_AND_FOUND_NAME, Standing};
pub use owners::{Claim, Owners};

use crate::base::{Progress, Result, Runs};
use crate::model::{Content, NodeId, Problem, Report, Usage, Volume};
use std::collections::HashMap;

/// How much a survey finds out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// The tree and its orphans. Files are not mapped, so blocks have no owners and most checks are not made.
    Names,
    Full,
}

pub struct Survey {
    pub depth: Depth,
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
    pub fn run(volume: &dyn Volume, depth: Depth, progress: &Progress) -> Result<Self> {
        let marked_nodes = volume.marked_nodes();
        let scan = scan::scan(volume, marked_nodes.as_ref(), depth, progress)?;
        progress.begin("checking", 0);
        let mut graph = scan.graph;
        let node_marks_are_trusted = adopt::place_nodes(volume, &mut graph, marked_nodes.as_ref(), progress)?;

        let mut report = volume.summary().findings.clone();
        report.absorb_if(&scan.report, |node| graph.is_in_use(node));
        let mut survey = Self {
            depth,
            owners: Owners::default(),
            usage: Usage { marked_nodes, ..graph.usage() },
            graph,
            report,
            marks_are_trusted: node_marks_are_trusted,
            mended: HashMap::new(),
        };
        checks::tree(volume, &survey.graph, &mut survey.report);
        if depth == Depth::Full {
            survey.account_for_blocks(volume, scan.claims);
        }
        checks::image(volume, &mut survey.report);
        survey.report.sort();
        Ok(survey)
    }

    /// The blocks that neither a node in use nor the format holds.
    pub fn unowned_blocks(&self, volume: &dyn Volume) -> Runs {
        Runs::of(volume.summary().geometry.blocks.clone()).without(self.owners.held())
    }

    pub fn has_orphaned_blocks(&self) -> bool {
        self.report.counts().any(|(problem, _)| problem == Problem::BlockLeaked)
    }

    /// See [`Survey::mended`].
    pub fn mended_content(&self, node: NodeId) -> Option<&Content> {
        self.mended.get(&node)
    }

    /// [`Survey::mended_content`] of every file that has one, in any order.
    pub fn mended_contents(&self) -> impl Iterator<Item = &Content> {
        self.mended.values()
    }

    /// Why a directory may have had more entries than it gives, if it may.
    pub fn directory_damage(&self, directory: NodeId) -> Option<Problem> {
        use Problem::{
            ChainLoop, Checksum, EntryInvalid, PointerOutOfRange, SizeMismatch, StructureInvalid, Unreadable,
        };
        let causes = [Unreadable, Checksum, StructureInvalid, PointerOutOfRange, ChainLoop, SizeMismatch, EntryInvalid];
        causes.into_iter().find(|&cause| self.report.has(cause, Some(directory)))
    }

    fn account_for_blocks(&mut self, volume: &dyn Volume, mut claims: Vec<Claim>) {
        claims.retain(|claim| self.graph.is_in_use(claim.node));
        self.owners = Owners::new(volume, claims);
        self.usage.marked_blocks = volume.marked_blocks(&mut self.report);
        let geometry = &volume.summary().geometry;
        self.usage.blocks = owners::in_whole_clusters(self.owners.held(), geometry);
        if let Some(marked) = &self.usage.marked_blocks {
            self.marks_are_trusted &= self.usage.blocks.without(marked).count() * 2 <= self.usage.blocks.count();
        }
        self.mended = mend::join_broken_chains(volume, self);
        self.owners.report_shared(geometry, &mut self.report);
        checks::marks(volume, &self.usage, &mut self.report);
        volume.audit(&self.usage, &mut self.report);
    }
}
