//! What `check` finds. Many findings of one kind are one row, which opens.

use super::{Row, Target, Text, View};
use crate::analysis::Handle;
use crate::base::text;
use crate::model::{Finding, Problem, Severity};
use crate::tui::document::{Document, Stage};
use crate::tui::prose::capitalised;
use crate::tui::theme;
use std::collections::BTreeSet;

/// A kind with more findings than this starts closed.
const ALWAYS_LISTED: u64 = 3;

#[derive(Clone, Copy)]
enum Item {
    /// A kind, its count, and its first finding.
    Kind(Problem, u64, usize),
    /// An index into the report, and whether it stands under its kind's row.
    One(usize, bool),
}

#[derive(Default)]
pub struct Findings {
    items: Vec<Item>,
    open: BTreeSet<Problem>,
}

fn findings(document: &Document) -> &[Finding] {
    document
        .digest
        .as_ref()
        .map_or(&[], |digest| digest.report.findings())
}

impl Findings {
    pub fn rebuild(&mut self, document: &Document) {
        self.items.clear();
        for (problem, count) in document
            .digest
            .iter()
            .flat_map(|digest| digest.report.counts())
        {
            let first = findings(document).partition_point(|finding| finding.problem < problem);
            let own =
                first..findings(document).partition_point(|finding| finding.problem <= problem);
            let is_grouped = count > ALWAYS_LISTED;
            self.items
                .extend(is_grouped.then_some(Item::Kind(problem, count, first)));
            if !is_grouped || self.open.contains(&problem) {
                self.items
                    .extend(own.map(|index| Item::One(index, is_grouped)));
            }
        }
    }

    /// Opens or closes a kind's row. Says whether the row is one.
    pub fn toggle(&mut self, index: usize, document: &Document) -> bool {
        let Some(&Item::Kind(problem, ..)) = self.items.get(index) else {
            return false;
        };
        if !self.open.remove(&problem) {
            self.open.insert(problem);
        }
        self.rebuild(document);
        true
    }

    /// The row's finding, and whether the row stands for all of that kind.
    pub fn finding<'a>(&self, index: usize, document: &'a Document) -> Option<(&'a Finding, bool)> {
        match *self.items.get(index)? {
            Item::Kind(_, _, first) => Some((findings(document).get(first)?, true)),
            Item::One(index, _) => Some((findings(document).get(index)?, false)),
        }
    }
}

impl View for Findings {
    fn title(&self, document: &Document) -> String {
        let counts =
            [(Severity::Problem, "problem"), (Severity::Note, "note")].map(|(severity, noun)| {
                let count = document
                    .digest
                    .as_ref()
                    .map_or(0, |digest| digest.report.count(severity));
                if count > 0 {
                    format!(" · {}", text::counted(count, noun))
                } else {
                    String::new()
                }
            });
        format!("Findings{}", counts.concat())
    }

    fn len(&self, _document: &Document) -> usize {
        self.items.len()
    }

    fn row(&self, index: usize, _width: usize, document: &Document) -> Row {
        let Some((finding, _)) = self.finding(index, document) else {
            return Row::default();
        };
        let (sign, style) = if finding.problem.severity() == Severity::Problem {
            ("!", theme::BAD)
        } else {
            ("·", theme::FAINT)
        };
        let code = finding.problem.code();
        let (head, words) = match self.items[index] {
            Item::Kind(problem, count, _) => (
                format!(
                    "{} {code} ×{count}",
                    if self.open.contains(&problem) {
                        "▾"
                    } else {
                        "▸"
                    }
                ),
                problem.sentence().into(),
            ),
            Item::One(_, true) => ("   ".into(), document.tree.explain(finding)),
            Item::One(_, false) => (format!("{sign} {code}"), document.tree.explain(finding)),
        };
        Row {
            left: vec![Text::styled(head, style), Text::raw(format!("  {words}"))],
            right: Vec::new(),
        }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let Some((finding, _)) = self.finding(index, document) else {
            return Target::default();
        };
        let style = if finding.problem.severity() == Severity::Problem {
            theme::BAD
        } else {
            theme::PLAIN
        };
        let explained = document.tree.explain(finding);
        let mut notes = vec![(
            format!(
                "{}.",
                if explained.starts_with('/') {
                    explained
                } else {
                    capitalised(&explained)
                }
            ),
            style,
        )];
        notes.extend(
            document
                .tree
                .fix_for(finding.problem)
                .map(|fix| (format!("Fix: {}.", fix.describe()), theme::FAINT)),
        );
        let target = Target::bytes(finding.span, notes);
        Target {
            handle: finding
                .node
                .map(Handle::Node)
                .filter(|_| target.offset.is_none()),
            ..target
        }
    }

    fn when_empty(&self, document: &Document) -> String {
        document.waiting_for(Stage::Surveyed).unwrap_or_else(|| {
            match (document.tree.root(), document.tree.survey()) {
                (Ok(_), Some(survey)) => format!(
                    "Nothing is wrong. All {} and the blocks that they hold were checked.",
                    text::counted(survey.usage.nodes.count(), "inode")
                ),
                _ if document.opened.detection.score.is_some() => {
                    "Nothing is wrong with the partition table.".into()
                }
                _ => "There is no known filesystem here to check. 2 shows what was tried.".into(),
            }
        })
    }
}
