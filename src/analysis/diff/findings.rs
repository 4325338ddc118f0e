//! The findings that one state of a volume has and the other lacks.

use crate::analysis::Tree;
use crate::base::Span;
use crate::model::{Finding, Problem, Report, Severity};
use std::collections::{BTreeMap, BTreeSet};

/// A finding, put into words by the tree that has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FindingRow {
    pub problem: Problem,
    pub span: Span,
    /// The detail, with the files that it concerns. Already escaped.
    pub text: String,
}

/// How the findings of a volume have changed. It tells whether an edit does harm.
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
        let old = before.known_findings();
        let new = after.known_findings();
        Self {
            added: only_in(after, old),
            removed: only_in(before, new),
            problems_before: old.problems(),
            problems_after: new.problems(),
            new_problems: count_new_problems(old, new),
        }
    }
}

fn count_new_problems(old: &Report, new: &Report) -> u64 {
    let place = |finding: &Finding| (finding.problem, finding.node, finding.span.start);
    let known: BTreeSet<_> = old.findings().iter().map(place).collect();
    let mut count = 0;
    for finding in new.findings() {
        if finding.problem.severity() == Severity::Problem
            && !known.contains(&place(finding))
            && !old.may_have_dropped(finding.problem, finding.node)
        {
            count += 1;
        }
    }
    // A report keeps only so many findings, but counts them all.
    count.max(new.problems().saturating_sub(old.problems()))
}

/// The findings of `tree` that `other` surely lacks. Equal findings are paired off one by one.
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
    for finding in other.findings() {
        *unmatched.entry(key(finding)).or_default() += 1;
    }
    let mut rows = Vec::new();
    for finding in tree.known_findings().findings() {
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
