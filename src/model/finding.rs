//! Findings, and the report that collects them.
//!
//! Damage does not stop reading. Whoever meets it adds a finding to a [`Report`], and goes on with
//! what is left.

use super::{NodeId, Problem, Scope, Severity, Touched};
use crate::base::Span;
use std::collections::{BTreeMap, BTreeSet};

/// How many findings of one kind are kept with their place and detail. The rest are counted, node
/// by node.
pub const FINDINGS_KEPT: u64 = 10_000;

/// One thing that is wrong or worth knowing, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// The kind of finding.
    pub problem: Problem,
    /// The bytes concerned. Empty if no bytes are.
    pub span: Span,
    /// The node that it is about, if it is about one.
    pub node: Option<NodeId>,
    /// A clause that gives the numbers. It leaves out the node, which readers name by its path.
    /// Already escaped.
    pub detail: String,
}

/// Collects findings.
///
/// Record one with [`Report::about`] if it concerns one node, and otherwise with
/// [`Report::add_scoped`] or [`Report::add`]. Each takes the detail as a closure, which is called
/// only if the finding is kept:
///
/// ```text
/// report.about(node.id, Problem::NodeInvalid, MODE.span(offset), || {
///     format!("its mode is {mode:#o}")
/// });
/// ```
///
/// A damaged volume can have millions of findings, so only the first [`FINDINGS_KEPT`] of each kind
/// are kept whole. All are counted, node by node, so no file's status depends on which were kept.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Those that were kept.
    findings: Vec<Finding>,
    kinds: BTreeMap<Problem, Tally>,
    /// See [`Report::muted`].
    muted: bool,
}

/// What a report knows of one kind of finding.
#[derive(Clone, Debug, Default)]
struct Tally {
    /// How many were recorded.
    found: u64,
    /// How many of them are in [`Report::findings`].
    kept: u64,
    /// How many are about each node. `None` counts those that are about no node.
    by_node: BTreeMap<Option<NodeId>, u64>,
    /// The files that these findings touch, apart from the nodes that they are about.
    touched: Touched,
    /// The nodes that these findings are about and do not touch.
    unharmed: BTreeSet<NodeId>,
}

impl Report {
    /// A report that only counts, for callers that want the bytes and not the findings.
    pub fn muted() -> Self {
        Self {
            muted: true,
            ..Self::default()
        }
    }

    /// Whether details are dropped, so that checks which change nothing but the report can be
    /// skipped.
    pub fn is_muted(&self) -> bool {
        self.muted
    }

    /// Records a finding that touches every file of the volume. Use [`Report::add_scoped`] if
    /// anything narrows it.
    pub fn add(&mut self, problem: Problem, span: Span, detail: impl FnOnce() -> String) {
        self.add_scoped(Scope::Volume, problem, span, detail);
    }

    /// Records a finding that is about no single node, and touches the files in `scope`.
    pub fn add_scoped(
        &mut self,
        scope: Scope,
        problem: Problem,
        span: Span,
        detail: impl FnOnce() -> String,
    ) {
        self.tally(problem, None, 1);
        self.widen(problem, scope);
        self.keep(problem, || Finding {
            problem,
            span,
            node: None,
            detail: detail(),
        });
    }

    /// Says that the finding of this kind which was just recorded touches the files in `scope` too.
    pub fn widen(&mut self, problem: Problem, scope: Scope) {
        if let Some(kind) = self.kinds.get_mut(&problem) {
            kind.touched.insert(scope);
        }
    }

    /// Records a finding about one node, which touches that node.
    pub fn about(
        &mut self,
        node: NodeId,
        problem: Problem,
        span: Span,
        detail: impl FnOnce() -> String,
    ) {
        self.tally(problem, Some(node), 1);
        self.keep(problem, || Finding {
            problem,
            span,
            node: Some(node),
            detail: detail(),
        });
    }

    /// As [`Report::about`], but findings of this kind touch `node` only if their scope is widened
    /// to hold it.
    pub fn about_unharmed(
        &mut self,
        node: NodeId,
        problem: Problem,
        span: Span,
        detail: impl FnOnce() -> String,
    ) {
        self.about(node, problem, span, detail);
        if let Some(kind) = self.kinds.get_mut(&problem) {
            kind.unharmed.insert(node);
        }
    }

    /// Takes over what `other` says of the whole volume and of the nodes that are `wanted`. `other`
    /// must not be muted.
    pub fn absorb_if(&mut self, other: &Report, wanted: impl Fn(NodeId) -> bool) {
        for (&problem, kind) in &other.kinds {
            for (&node, &count) in &kind.by_node {
                if node.is_none_or(&wanted) {
                    self.tally(problem, node, count);
                }
            }
            if let Some(own) = self.kinds.get_mut(&problem) {
                own.touched.absorb(&kind.touched);
                own.unharmed.extend(&kind.unharmed);
            }
        }
        for finding in &other.findings {
            if finding.node.is_none_or(&wanted) {
                self.keep(finding.problem, || finding.clone());
            }
        }
    }

    /// Takes over all that `other` says. It must not be muted.
    pub fn absorb(&mut self, other: &Report) {
        self.absorb_if(other, |_| true);
    }

    /// Puts the findings in the catalogue's order, and by place within each kind.
    pub fn sort(&mut self) {
        self.findings
            .sort_by_key(|finding| (finding.problem, finding.span.start, finding.node));
    }

    /// The findings that were kept, which are for showing. Some may be missing, so base a decision
    /// on [`Report::faults`] or [`Report::has`].
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Each kind that was found with each node that has it, kept or not, in the catalogue's order.
    pub fn faults(&self) -> impl Iterator<Item = (Problem, Option<NodeId>)> + '_ {
        self.kinds
            .iter()
            .flat_map(|(&problem, kind)| kind.by_node.keys().map(move |&node| (problem, node)))
    }

    /// Whether the pair is among the [`Report::faults`].
    pub fn has(&self, problem: Problem, node: Option<NodeId>) -> bool {
        self.kinds
            .get(&problem)
            .is_some_and(|kind| kind.by_node.contains_key(&node))
    }

    /// Whether there is a finding of this kind about `node` that touches it.
    pub fn touches_own_node(&self, problem: Problem, node: NodeId) -> bool {
        let kind = self.kinds.get(&problem);
        kind.is_some_and(|kind| {
            kind.by_node.contains_key(&Some(node)) && !kind.unharmed.contains(&node)
        })
    }

    /// Whether a finding of this kind about this node may be among those that were not kept.
    pub fn may_have_dropped(&self, problem: Problem, node: Option<NodeId>) -> bool {
        let kind = self.kinds.get(&problem);
        let dropped_some = kind.is_some_and(|kind| kind.found > kind.kept);
        dropped_some && self.has(problem, node)
    }

    /// Each kind that was found, with the files that it touches apart from the nodes that it is
    /// about.
    pub fn touched(&self) -> impl Iterator<Item = (Problem, &Touched)> + '_ {
        self.kinds
            .iter()
            .map(|(&problem, kind)| (problem, &kind.touched))
    }

    /// Each kind that was found and how often, in the catalogue's order.
    pub fn counts(&self) -> impl Iterator<Item = (Problem, u64)> + '_ {
        self.kinds
            .iter()
            .map(|(&problem, kind)| (problem, kind.found))
    }

    /// How many findings have this severity, kept or not.
    pub fn count(&self, severity: Severity) -> u64 {
        self.counts()
            .filter(|(problem, _)| problem.severity() == severity)
            .map(|(_, count)| count)
            .sum()
    }

    /// How many findings are more than notes.
    pub fn problems(&self) -> u64 {
        self.count(Severity::Problem)
    }

    /// Counts findings, without keeping them.
    fn tally(&mut self, problem: Problem, node: Option<NodeId>, count: u64) {
        let kind = self.kinds.entry(problem).or_default();
        kind.found += count;
        if !self.muted {
            *kind.by_node.entry(node).or_default() += count;
        }
    }

    /// Makes and keeps a finding that was just counted, if there is room for it.
    fn keep(&mut self, problem: Problem, finding: impl FnOnce() -> Finding) {
        if !self.muted
            && let Some(kind) = self.kinds.get_mut(&problem)
            && kind.kept < FINDINGS_KEPT
        {
            kind.kept += 1;
            self.findings.push(finding());
        }
    }
}
