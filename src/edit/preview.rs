//! What staged patches would do, in words.
//!
//! The volume is read with and without the patches, and the two readings are compared as `diff`
//! compares two images. So a preview shows the real result, and not what an operation meant to do.

use super::drivers;
use crate::analysis::Tree;
use crate::analysis::diff::{Change, Changes, FindingChanges};
use crate::base::{Progress, Runs, Span, text};
use crate::formats;
use crate::image::Staging;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Bounds the work of putting changes into words. The changes that are left then count as one.
/// See [`Changes::within`].
const MAX_STEPS: usize = 20_000;

/// The difference that staged patches make to a volume.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Preview {
    /// The changes, by offset. A field that several patches touch is one row, from its first value
    /// to its last.
    pub rows: Vec<Row>,
    /// The findings that the patches add and remove.
    pub findings: FindingChanges,
    /// Clauses on what happens to the image as a whole: it grows, or is read as something else.
    pub remarks: Vec<String>,
    /// Whether the volume would no longer be read as the format that it is now.
    pub loses_format: bool,
}

/// One change, and the patch that made it.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub change: Change,
    /// The reason of the last patch to write there.
    pub reason: Arc<str>,
    /// That patch's index in [`Staging::patches`].
    pub patch: usize,
}

impl Preview {
    /// Compares `before` with `after`, which is read through `staging`.
    ///
    /// Owners, paths and most findings need both trees to have a full survey.
    pub fn of(before: &Tree, after: &Tree, staging: &Staging) -> Self {
        let before = &before.without_deleted();
        let after = &after.without_deleted();
        let staged: Runs = staging
            .changed_in(Span::new(0, u64::MAX))
            .map(|span| span.start..span.end())
            .collect();
        let spans = staged.iter().map(|run| Span::between(run.start, run.end));
        // Only cancelling makes it fail, and nobody else has this progress.
        let changes = Changes::within([before, after], spans, MAX_STEPS, &Progress::default())
            .unwrap_or_default();

        let old = before.volume().summary();
        let new = after.volume().summary();
        let remarks = remarks_on(before, after, &changes);
        Self {
            rows: with_reasons(changes, staging),
            findings: FindingChanges::between(before, after),
            remarks,
            loses_format: old.root.is_some() && old.format != new.format,
        }
    }

    /// What the patches bring about that the original driver cannot handle. Already escaped.
    pub fn driver_warnings(&self) -> Vec<String> {
        let added = self
            .findings
            .added
            .iter()
            .filter(|row| drivers::concerns_the_driver(row.problem));
        drivers::abridged(added.map(|row| row.text.clone()))
    }

    /// How many problems the patches would bring about. Losing the format counts as one.
    pub fn new_problems(&self) -> u64 {
        self.findings.new_problems.max(self.loses_format.into())
    }
}

/// See [`Preview::remarks`].
fn remarks_on(before: &Tree, after: &Tree, changes: &[Change]) -> Vec<String> {
    let mut remarks = Vec::new();
    let old = before.volume().summary();
    let new = after.volume().summary();
    if old.format != new.format || old.layout != new.layout {
        remarks.push(match new.root {
            Some(_) => format!("the volume is then read as {}", formats::describe(new)),
            None => format!("the volume is then no longer recognised as {}", old.format),
        });
    }
    let old_len = before.volume().image().len();
    let new_len = after.volume().image().len();
    if new_len > old_len {
        remarks.push(format!(
            "the image grows by {}",
            text::size(new_len - old_len)
        ));
    }
    if let Some(rest) = changes.last().filter(|last| last.is_the_rest()) {
        remarks.push(format!(
            "the changes are too many to list, so those from {:#x} on count as one",
            rest.first
        ));
    }
    remarks
}

/// Pairs each change with the last patch that altered its first byte.
fn with_reasons(changes: Vec<Change>, staging: &Staging) -> Vec<Row> {
    let mut rows = Vec::with_capacity(changes.len());
    // The offset and index of each row that has no reason yet.
    let mut waiting = BTreeSet::new();
    for (index, change) in changes.into_iter().enumerate() {
        waiting.insert((change.first, index));
        rows.push(Row {
            change,
            reason: "".into(),
            patch: 0,
        });
    }
    for (patch_index, patch) in staging.patches().iter().enumerate().rev() {
        let under_patch = (patch.offset, 0)..(patch.span().end(), 0);
        // A patch may span bytes that it leaves as they are.
        let is_altered = |&(offset, _): &(u64, usize)| {
            let position = (offset - patch.offset) as usize;
            patch.old.get(position) != patch.new.get(position)
        };
        for (_, index) in waiting.extract_if(under_patch, is_altered) {
            rows[index].reason = Arc::clone(&patch.reason);
            rows[index].patch = patch_index;
        }
    }
    rows
}
