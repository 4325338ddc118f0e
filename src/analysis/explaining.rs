//! Puts what a tree knows into words: states, paths and findings.

use super::{Handle, Tree};
use super::{Reachability, Reuse};
use crate::base::text;
use crate::model::{ContentReader, Finding, Fix, Node, NodeId, NodeState, Problem, Report};

/// Of a longer path, a message gives only the end. There can be a message for every file.
pub const LONGEST_SHOWN: usize = 512;

impl Tree {
    /// Such as `in use`, `orphan` or `deleted`.
    pub fn state_of(&self, handle: Handle, node: &Node) -> &'static str {
        match (
            self.recoverable(handle),
            self.reachability(node.id),
            node.state,
        ) {
            (Some(item), ..) => {
                if item.inode.is_some() {
                    "deleted"
                } else {
                    "carved"
                }
            }
            (_, Some(reachability), _) => reachability.word(),
            _ if node.is_placeholder() => Reachability::Placeholder.word(),
            (.., NodeState::Blank) => "unused",
            (.., NodeState::Live) => Reachability::InTree.word(),
            (.., NodeState::Deleted) => Reachability::Deleted.word(),
            (.., NodeState::Reserved) => Reachability::Reserved.word(),
        }
    }

    /// The survey's findings and those from `outside` the volume, in the catalogue's order.
    pub fn findings_with(&self, mut outside: Report) -> Report {
        self.survey()
            .inspect(|survey| outside.absorb(&survey.report));
        outside.sort();
        outside
    }

    /// Of a kind whose details were not kept for this file, there is one finding that says so.
    pub fn findings_about(&self, handle: Handle) -> Vec<Finding> {
        let (Some(survey), Handle::Node(id)) = (self.survey(), handle) else {
            return Vec::new();
        };
        let (report, node) = (&survey.report, Some(id));
        let mut own: Vec<_> = report
            .findings()
            .iter()
            .filter(|finding| finding.node == node)
            .cloned()
            .collect();
        for (problem, count) in report
            .counts()
            .filter(|&(problem, _)| report.has(problem, node))
        {
            if own.iter().all(|finding| finding.problem != problem) {
                let span = survey
                    .graph
                    .facts(id)
                    .map(|facts| facts.span())
                    .unwrap_or_default();
                let detail = format!(
                    "one of {count} findings of the kind {}, too many to keep in full",
                    problem.code()
                );
                own.push(Finding {
                    problem,
                    span,
                    node,
                    detail,
                });
            }
        }
        own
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

    /// What `repair` would do about a kind of finding on this volume. It refuses one with missing bytes.
    pub fn fix_for(&self, problem: Problem) -> Option<Fix> {
        let has_missing_bytes = || {
            self.survey()
                .is_some_and(|survey| survey.has_missing_bytes())
        };
        problem
            .fix()
            .filter(|_| self.volume().editing().writer().is_ok() && !has_missing_bytes())
    }

    /// A finding's detail. For a size that is too large, it adds the size that the file most likely had.
    pub fn detail_of(&self, finding: &Finding) -> String {
        let likely_size = || {
            let node = self
                .volume()
                .node(finding.node?)
                .filter(|node| node.kind.has_data())?;
            let content = self.content(Handle::Node(node.id), &node);
            let end = content
                .extents
                .iter()
                .rfind(|extent| extent.source().is_some())?
                .span
                .end();
            let start = end.saturating_sub(self.volume().summary().geometry.payload);
            let last_block = ContentReader::new(self.volume().image(), &content)
                .read(start, (end - start) as usize);
            Some(start + last_block.iter().rposition(|&byte| byte != 0)? as u64 + 1)
                .filter(|_| end < node.size)
        };
        match (finding.problem == Problem::SizeMismatch)
            .then(likely_size)
            .flatten()
        {
            Some(size) => format!("{}; its data ends after {size} bytes", finding.detail),
            None => finding.detail.clone(),
        }
    }

    /// A finding's detail, after the files that it concerns.
    pub fn explain(&self, finding: &Finding) -> String {
        let files: Vec<_> = self
            .concerned_by(finding)
            .into_iter()
            .map(|id| self.describe(id))
            .collect();
        match (finding.node, files.as_slice()) {
            (_, []) => finding.detail.clone(),
            (Some(_), _) => format!("{}: {}", files[0], self.detail_of(finding)),
            (None, [only]) => format!("{}, in {only}", finding.detail),
            (None, [first, ..]) => format!("{}, in {first} and others", finding.detail),
        }
    }

    /// Such as `the place of bytes 0-1023 went to /etc/motd`.
    pub fn explain_reuse(&self, reuse: &Reuse) -> String {
        let by = reuse
            .by
            .map_or("the volume's own structures".into(), |id| self.describe(id));
        format!(
            "the place of {} went to {by}",
            text::numbered("byte", &(reuse.span.start..reuse.span.end()))
        )
    }

    /// The files that a finding concerns: its own node, or else the first few that hold its bytes.
    pub fn concerned_by(&self, finding: &Finding) -> Vec<NodeId> {
        const NAMED: usize = 8;
        let Some(survey) = self.survey().filter(|_| finding.node.is_none()) else {
            return Vec::from_iter(finding.node);
        };
        let blocks = self.volume().summary().geometry.blocks_under(finding.span);
        let mut nodes = Vec::new();
        for claim in survey.owners.claims_in(blocks).take(NAMED * NAMED) {
            if nodes.len() < NAMED && !nodes.contains(&claim.node) {
                nodes.push(claim.node);
            }
        }
        nodes
    }
}
