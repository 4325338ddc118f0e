//! The Findings view: what `check` finds. Many findings of one kind are one row, which opens.

use super::{Opening, Row, Target, Text, View};
use crate::analysis::Handle;
use crate::base::text;
use crate::model::{Finding, Problem, Severity};
use crate::tui::document::{Document, Stage};
use crate::tui::prose::sentence;
use crate::tui::theme;
use std::collections::BTreeSet;

/// More findings of one kind than this are listed as one row, which opens.
const MAX_UNGROUPED: u64 = 3;

/// A row. `first` and `index` are indices into the report's findings.
#[derive(Clone, Copy)]
enum Item {
    Group {
        problem: Problem,
        count: u64,
        first: usize,
    },
    One {
        index: usize,
        is_in_group: bool,
    },
}

/// What a row stands for.
pub struct FindingRow<'a> {
    pub finding: &'a Finding,
    /// Whether it stands for all the findings of that kind. `finding` is then the first.
    pub is_group: bool,
}

#[derive(Default)]
pub struct Findings {
    items: Vec<Item>,
    /// The kinds whose groups are open.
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
        let Some(digest) = &document.digest else {
            return;
        };
        // The findings are sorted by their problem.
        let findings = digest.report.findings();
        for (problem, count) in digest.report.counts() {
            let first = findings.partition_point(|finding| finding.problem < problem);
            let end = findings.partition_point(|finding| finding.problem <= problem);
            let is_in_group = count > MAX_UNGROUPED;
            if is_in_group {
                self.items.push(Item::Group {
                    problem,
                    count,
                    first,
                });
            }
            if !is_in_group || self.open.contains(&problem) {
                self.items
                    .extend((first..end).map(|index| Item::One { index, is_in_group }));
            }
        }
    }

    /// Responds to Enter on a row: opens or closes it, if it is a group.
    pub fn open(&mut self, index: usize, document: &Document) -> Opening {
        let Some(&Item::Group { problem, .. }) = self.items.get(index) else {
            return Opening::Bytes;
        };
        if !self.open.remove(&problem) {
            self.open.insert(problem);
        }
        self.rebuild(document);
        Opening::Done
    }

    pub fn get<'a>(&self, row: usize, document: &'a Document) -> Option<FindingRow<'a>> {
        let (index, is_group) = match *self.items.get(row)? {
            Item::Group { first, .. } => (first, true),
            Item::One { index, .. } => (index, false),
        };
        let finding = findings(document).get(index)?;
        Some(FindingRow { finding, is_group })
    }
}

impl View for Findings {
    fn title(&self, document: &Document) -> String {
        let mut title = String::from("Findings");
        let Some(digest) = &document.digest else {
            return title;
        };
        for (severity, noun) in [(Severity::Problem, "problem"), (Severity::Note, "note")] {
            let count = digest.report.count(severity);
            if count > 0 {
                title += &format!(" · {}", text::counted(count, noun));
            }
        }
        title
    }

    fn len(&self, _document: &Document) -> usize {
        self.items.len()
    }

    fn row(&self, index: usize, _width: usize, document: &Document) -> Row {
        let Some(FindingRow { finding, .. }) = self.get(index, document) else {
            return Row::default();
        };
        let is_problem = finding.problem.severity() == Severity::Problem;
        let code = finding.problem.code();
        let head = match self.items[index] {
            Item::Group { problem, count, .. } if self.open.contains(&problem) => {
                format!("▾ {code} ×{count}")
            }
            Item::Group { count, .. } => format!("▸ {code} ×{count}"),
            Item::One { is_in_group, .. } if is_in_group => "   ".into(),
            Item::One { .. } if is_problem => format!("! {code}"),
            Item::One { .. } => format!("· {code}"),
        };
        let words = match self.items[index] {
            Item::Group { problem, .. } => problem.sentence().into(),
            Item::One { .. } => document.tree.explain(finding),
        };
        let style = if is_problem { theme::BAD } else { theme::FAINT };
        Row::left(vec![
            Text::styled(head, style),
            Text::raw(format!("  {words}")),
        ])
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let Some(FindingRow { finding, .. }) = self.get(index, document) else {
            return Target::default();
        };
        let is_problem = finding.problem.severity() == Severity::Problem;
        let style = if is_problem { theme::BAD } else { theme::PLAIN };
        let mut notes = vec![(sentence(&document.tree.explain(finding)), style)];
        if let Some(fix) = document.tree.fix_for(finding.problem) {
            notes.push((format!("Fix: {}.", fix.describe()), theme::FAINT));
        }
        let mut target = Target::bytes(finding.span, notes);
        // A finding with no bytes of its own shows its node.
        if target.offset.is_none() {
            target.handle = finding.node.map(Handle::Node);
        }
        target
    }

    fn when_empty(&self, document: &Document) -> String {
        if let Some(why) = document.waiting_for(Stage::Surveyed) {
            return why;
        }
        if document.tree.root().is_ok()
            && let Some(survey) = document.tree.survey()
        {
            let inodes = text::counted(survey.usage.nodes.count(), "inode");
            format!("Nothing is wrong. All {inodes} and the blocks that they hold were checked.")
        } else if document.summary().why_no_files.is_some() {
            "Nothing is wrong with these headers.".into()
        } else if document.is_recognised() {
            "Nothing is wrong with the partition table.".into()
        } else if let Some(unsupported) = &document.summary().unsupported {
            format!("Nothing was checked. This is {}.", unsupported.describe())
        } else {
            "There is no known filesystem here to check. 2 shows what was tried.".into()
        }
    }
}
