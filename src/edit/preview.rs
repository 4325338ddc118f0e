//! What staged patches would do, in words.

use super::drivers;
use crate::analysis::Tree;
use crate::analysis::diff::{Change, Changes, FindingChanges};
use crate::base::{Progress, Runs, Span, text};
use crate::formats;
use crate::image::Staging;
use std::collections::BTreeMap;
use std::sync::Arc;

/// See [`Changes::within`].
const MOST_STEPS: usize = 20_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Preview {
    /// By offset. A field that several patches touch is one row, from its first value to its last.
    pub rows: Vec<Row>,
    pub findings: FindingChanges,
    /// Clauses on what happens to the image as a whole: it grows, or is read as something else.
    pub remarks: Vec<String>,
    /// Whether the volume would no longer be read as the format that it is now.
    pub loses_format: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub change: Change,
    /// That of the last patch to write there.
    pub reason: Arc<str>,
    /// That patch's index in [`Staging::patches`].
    pub patch: usize,
}

impl Preview {
    /// `after` is read through `staging`. Owners, paths and most findings need both trees to have a full survey.
    pub fn of(before: &Tree, after: &Tree, staging: &Staging) -> Self {
        let (before, after) = (&before.without_deleted(), &after.without_deleted());
        let staged: Runs = staging
            .changed_in(Span::new(0, u64::MAX))
            .map(|span| span.start..span.end())
            .collect();
        let spans = staged.iter().map(|run| Span::between(run.start, run.end));
        // Only cancelling makes it fail, and nobody else has this progress.
        let changes = Changes::within([before, after], spans, MOST_STEPS, &Progress::default())
            .unwrap_or_default();

        let (old, new) = (before.volume().summary(), after.volume().summary());
        let mut remarks = Vec::new();
        if (old.format, old.layout) != (new.format, new.layout) {
            remarks.push(match new.root {
                Some(_) => format!("the volume is then read as {}", formats::describe(new)),
                None => format!("the volume is then no longer recognised as {}", old.format),
            });
        }
        let growth = after
            .volume()
            .image()
            .len()
            .saturating_sub(before.volume().image().len());
        remarks.extend((growth > 0).then(|| format!("the image grows by {}", text::size(growth))));
        if let Some(rest) = changes.last().filter(|last| last.is_the_rest()) {
            remarks.push(format!(
                "the changes are too many to list, so those from {:#x} on count as one",
                rest.first
            ));
        }
        Self {
            rows: with_reasons(changes, staging),
            findings: FindingChanges::between(before, after),
            remarks,
            loses_format: old.root.is_some() && old.format != new.format,
        }
    }

    /// What the patches bring about that the format's original driver cannot handle. Already escaped.
    pub fn driver_warnings(&self) -> Vec<String> {
        let added = self
            .findings
            .added
            .iter()
            .filter(|row| drivers::concerns_the_driver(row.problem));
        drivers::abridged(added.map(|row| row.text.clone()))
    }

    /// How many problems the patches would bring about.
    pub fn new_problems(&self) -> u64 {
        self.findings.new_problems.max(self.loses_format.into())
    }
}

fn with_reasons(changes: Vec<Change>, staging: &Staging) -> Vec<Row> {
    let mut waiting: BTreeMap<_, _> = changes
        .iter()
        .enumerate()
        .map(|(row, change)| ((change.first, row), row))
        .collect();
    let mut rows: Vec<_> = changes
        .into_iter()
        .map(|change| Row {
            change,
            reason: "".into(),
            patch: 0,
        })
        .collect();
    for (index, patch) in staging.patches().iter().enumerate().rev() {
        // A patch may span bytes that it leaves as they are.
        let writes = |&(offset, _): &(u64, usize), _: &mut usize| {
            let at = (offset - patch.offset) as usize;
            patch.old.get(at) != patch.new.get(at)
        };
        for (_, row) in waiting.extract_if((patch.offset, 0)..(patch.span().end(), 0), writes) {
            (rows[row].reason, rows[row].patch) = (Arc::clone(&patch.reason), index);
        }
    }
    rows
}
