//! Puts what a tree knows into words: states, paths and findings.

use super::{Handle, Tree};
use crate::analysis::{Reachability, Reuse, Survey};
use crate::base::text;
use crate::model::{ContentReader, Finding, Fix, Node, NodeId, NodeState, Problem, Report};

/// Of a longer path, a message gives only the end. There can be a message for every file.
pub const LONGEST_SHOWN: usize = 512;
/// How many files are named for a finding that is about bytes.
const FILES_NAMED: usize = 8;
/// How many claims are looked at to find those files. One file may have many.
const CLAIMS_SEARCHED: usize = 64;

impl Tree {
    /// A file's state in a word or two, such as `in use`, `orphan` or `deleted`.
    ///
    /// What the survey found goes before what the inode says of itself.
    pub fn state_of(&self, handle: Handle, node: &Node) -> &'static str {
        if let Some(item) = self.recoverable(handle.file()) {
            return item.state_word();
        }
        if let Some(reachability) = self.reachability(node.id) {
            return reachability.word();
        }
        if node.is_placeholder() {
            return Reachability::Placeholder.word();
        }
        match node.state {
            NodeState::Blank => "unused",
            NodeState::Live => Reachability::InTree.word(),
            NodeState::Deleted => Reachability::Deleted.word(),
            NodeState::Reserved => Reachability::Reserved.word(),
        }
    }

    /// The survey's findings and those from `outside` the volume, in the catalogue's order.
    pub fn findings_with(&self, mut outside: Report) -> Report {
        if let Some(survey) = self.survey() {
            outside.absorb(&survey.report);
        }
        outside.sort();
        outside
    }

    /// The survey's findings about one file.
    ///
    /// A report keeps the details of only so many findings of a kind. Where it dropped this file's,
    /// one finding says so.
    pub fn findings_about(&self, handle: Handle) -> Vec<Finding> {
        let Some(survey) = self.survey() else {
            return Vec::new();
        };
        let Handle::Node(id) = handle.file() else {
            return Vec::new();
        };
        let report = &survey.report;
        let node = Some(id);
        let mut findings: Vec<_> = report
            .findings()
            .iter()
            .filter(|finding| finding.node == node)
            .cloned()
            .collect();
        for (problem, count) in report.counts() {
            let is_detailed = findings.iter().any(|finding| finding.problem == problem);
            if is_detailed || !report.has(problem, node) {
                continue;
            }
            let facts = survey.graph.facts(id);
            let span = facts.map(|facts| facts.span()).unwrap_or_default();
            let code = problem.code();
            let detail =
                format!("one of {count} findings of the kind {code}, too many to keep in full");
            findings.push(Finding {
                problem,
                span,
                node,
                detail,
            });
        }
        findings
    }

    /// The file's path for a message, escaped.
    pub fn shown_path(&self, handle: Handle) -> Option<String> {
        self.path_within(handle, LONGEST_SHOWN)
            .map(|path| text::escape(&path).into_owned())
    }

    /// [`Tree::shown_path`], or the node's number if it has none.
    pub fn describe(&self, id: NodeId) -> String {
        self.shown_path(Handle::Node(id))
            .unwrap_or_else(|| format!("inode {id}"))
    }

    /// What `repair` would do about a kind of finding on this volume. It refuses one with missing
    /// bytes.
    pub fn fix_for(&self, problem: Problem) -> Option<Fix> {
        let fix = self.volume().editing().fix_for(problem, None)?;
        let can_write = self.volume().editing().writer().is_ok();
        let has_missing_bytes = self.survey().is_some_and(Survey::has_missing_bytes);
        (can_write && !has_missing_bytes).then_some(fix)
    }

    /// A finding's detail. For a size that is too large, it adds the size that the file most likely
    /// had.
    pub fn detail_of(&self, finding: &Finding) -> String {
        if finding.problem == Problem::SizeMismatch
            && let Some(id) = finding.node
            && let Some(size) = self.likely_size(id)
        {
            return format!("{}; its data ends after {size} bytes", finding.detail);
        }
        finding.detail.clone()
    }

    /// For a file that claims more than its blocks hold: where the zeros at the end of its last
    /// block begin.
    fn likely_size(&self, id: NodeId) -> Option<u64> {
        let volume = self.volume();
        let node = volume.node(id).filter(|node| node.kind.has_data())?;
        let content = self.content(Handle::Node(node.id), &node);
        let last_stored = content
            .extents
            .iter()
            .rfind(|extent| extent.source().is_some())?;
        let end = last_stored.span.end();
        let start = end.saturating_sub(volume.summary().geometry.payload);
        let mut reader = ContentReader::new(volume.image(), &content);
        let last_block = reader.read(start, (end - start) as usize);
        let last_nonzero = last_block.iter().rposition(|&byte| byte != 0)?;
        (end < node.size).then_some(start + last_nonzero as u64 + 1)
    }

    /// A finding's detail, with the first of the files that it concerns.
    pub fn explain(&self, finding: &Finding) -> String {
        let detail = &finding.detail;
        if let Some(id) = finding.node {
            return format!("{}: {}", self.describe(id), self.detail_of(finding));
        }
        match self.concerned_by(finding)[..] {
            [] => detail.clone(),
            [only] => format!("{detail}, in {}", self.describe(only)),
            [first, ..] => format!("{detail}, in {} and others", self.describe(first)),
        }
    }

    /// Such as `the place of bytes 0-1023 went to /etc/motd`.
    pub fn explain_reuse(&self, reuse: &Reuse) -> String {
        let bytes = text::numbered("byte", &(reuse.span.start..reuse.span.end()));
        let new_owner = match reuse.by {
            Some(id) => self.describe(id),
            None => "the volume's own structures".into(),
        };
        format!("the place of {bytes} went to {new_owner}")
    }

    /// The files that a finding concerns: its own node, or else the first few that hold its bytes.
    pub fn concerned_by(&self, finding: &Finding) -> Vec<NodeId> {
        if let Some(id) = finding.node {
            return vec![id];
        }
        let Some(survey) = self.survey() else {
            return Vec::new();
        };
        let blocks = self.volume().summary().geometry.blocks_under(finding.span);
        let mut nodes = Vec::new();
        for claim in survey.owners.claims_in(blocks).take(CLAIMS_SEARCHED) {
            if nodes.len() < FILES_NAMED && !nodes.contains(&claim.node) {
                nodes.push(claim.node);
            }
        }
        nodes
    }
}
