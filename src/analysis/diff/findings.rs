//! The findings that one state of a volume has and the other lacks.

use crate::analysis::Tree;
use crate::base::Span;
use crate::model::{Finding, Problem, Report, Severity};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FindingRow {
    pub problem: Problem,
    pub span: Span,
    /// The detail, with the files that it concerns. Already escaped.
    pub text: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FindingChanges {
    pub added: Vec<FindingRow>,
    pub removed: Vec<FindingRow>,
    pub problems_before: u64,
    pub problems_after: u64,
    /// Problems of a kind and at a place where there was none. One whose numbers have only changed
    /// is not new.
    pub new_problems: u64,
}

impl FindingChanges {
    /// A tree without a survey has only the findings from opening it.
    pub fn between(before: &Tree, after: &Tree) -> Self {
        let (old, new) = (report_of(before), report_of(after));
        let place = |finding: &Finding| (finding.problem, finding.node, finding.span.start);
        let known: BTreeSet<_> = old.findings().iter().map(place).collect();
        let is_new = |finding: &&Finding| {
            !known.contains(&place(finding)) && !old.may_have_dropped(finding.problem, finding.node)
        };
        let listed = new
            .findings()
            .iter()
            .filter(|finding| finding.problem.severity() == Severity::Problem);
        Self {
            added: only_in(after, old),
            removed: only_in(before, new),
            problems_before: old.problems(),
            problems_after: new.problems(),
            new_problems: (listed.filter(is_new).count() as u64)
                .max(new.problems().saturating_sub(old.problems())),
        }
    }
}

fn report_of(tree: &Tree) -> &Report {
    tree.survey()
        .map_or(&tree.volume().summary().findings, |survey| &survey.report)
}

fn only_in(tree: &Tree, other: &Report) -> Vec<FindingRow> {
    fn key(finding: &Finding) -> impl Ord + '_ {
        (
            finding.problem,
            finding.node,
            finding.span,
            finding.detail.as_str(),
        )
    }
    let mut unmatched = BTreeMap::<_, u64>::new();
    other
        .findings()
        .iter()
        .for_each(|finding| *unmatched.entry(key(finding)).or_default() += 1);
    let mut rows = Vec::new();
    for finding in report_of(tree).findings() {
        match unmatched.get_mut(&key(finding)) {
            Some(count @ 1..) => *count -= 1,
            _ if other.may_have_dropped(finding.problem, finding.node) => {}
            _ => rows.push(FindingRow {
                problem: finding.problem,
                span: finding.span,
                text: tree.explain(finding),
            }),
        }
    }
    rows
}
