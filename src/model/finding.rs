use super::{NodeId, Problem, Severity};
use crate::base::Span;
use std::collections::BTreeMap;

/// How many findings of one kind are kept. The rest are only counted.
pub const FINDINGS_KEPT: u64 = 10_000;

/// One thing that is wrong or worth knowing, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub problem: Problem,
    /// The bytes concerned. Empty if no bytes are.
    pub span: Span,
    pub node: Option<NodeId>,
    /// A clause that gives the numbers. It leaves out the node, which readers name by its path. Already escaped.
    pub detail: String,
}

/// Collects findings, in bounded memory.
#[derive(Clone, Debug, Default)]
pub struct Report {
    findings: Vec<Finding>,
    counts: BTreeMap<Problem, u64>,
    muted: bool,
}

impl Report {
    /// A report that only counts, for callers that want the bytes and not the findings.
    pub fn muted() -> Self {
        Self { muted: true, ..Self::default() }
    }

    /// Whether details are dropped, so that checks which change nothing but the report can be skipped.
    pub fn is_muted(&self) -> bool {
        self.muted
    }

    pub fn add(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.record(None, problem, span, detail);
    }

    pub fn about(&mut self, node: NodeId, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.record(Some(node), problem, span, detail);
    }

    /// Takes over the findings of `other` that `wanted` accepts, and the count of those that it had dropped.
    pub fn absorb_if(&mut self, other: &Report, wanted: impl Fn(&Finding) -> bool) {
        for finding in other.findings.iter().filter(|finding| wanted(finding)) {
            self.record(finding.node, finding.problem, finding.span, || finding.detail.clone());
        }
        for (&problem, &count) in other.counts.iter().filter(|&(_, &count)| count > FINDINGS_KEPT) {
            *self.counts.entry(problem).or_default() += count - FINDINGS_KEPT;
        }
    }

    pub fn absorb(&mut self, other: &Report) {
        self.absorb_if(other, |_| true);
    }

    /// Puts the findings in the catalogue's order, and by place within each kind.
    pub fn sort(&mut self) {
        self.findings.sort_by_key(|finding| (finding.problem, finding.span.start, finding.node));
    }

    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Each kind that was found and how often, in the catalogue's order.
    pub fn counts(&self) -> impl Iterator<Item = (Problem, u64)> + '_ {
        self.counts.iter().map(|(&problem, &count)| (problem, count))
    }

    pub fn count(&self, severity: Severity) -> u64 {
        self.counts().filter(|(problem, _)| problem.severity() == severity).map(|(_, count)| count).sum()
    }

    /// How many findings are more than notes.
    pub fn problems(&self) -> u64 {
        self.count(Severity::Problem)
    }

    fn record(&mut self, node: Option<NodeId>, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        let count = self.counts.entry(problem).or_default();
        *count += 1;
        if *count <= FINDINGS_KEPT && !self.muted {
            self.findings.push(Finding { problem, span, node, detail: detail() });
        }
    }
}
