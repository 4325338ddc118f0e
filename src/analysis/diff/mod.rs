//! What differs between two states of one volume.
//!
//! [`diff`] first has the `scanner` find the pages whose bytes differ. It then describes them in
//! four ways, each as a list of [`Difference`]s:
//!
//! - As files, in `files`. `pairing` says which entry became which, and `contents` compares bytes.
//! - As fields, in `changes`. `block_locator` finds the record at a byte, and `values` compares it.
//!   The result is a list of [`Change`]s, which the preview of an edit shows too.
//! - As blocks that changed their owner, in `holdings`.
//! - As findings that came or went, in `findings`.
//!
//! Throughout, an array of two holds something for each volume, and a `side` is an index into it:
//! [`OLD`] or [`NEW`].

mod block_locator;
mod change;
mod changes;
mod contents;
mod difference;
mod files;
mod findings;
mod holdings;
mod pairing;
mod scanner;
mod values;

pub use change::{Change, ChangeKind};
pub use changes::Changes;
pub use difference::{Difference, DifferenceKind};
pub use findings::{FindingChanges, FindingRow};
pub use scanner::Scanner;

use super::tree::LONGEST_SHOWN;
use super::{SurveyDepth, Tree};
use crate::base::{Progress, Result, Runs, Span, text};
use crate::formats;
use crate::model::Summary;
use std::ops::Range;

/// The side of the first volume.
const OLD: usize = 0;
/// The side of the second volume.
const NEW: usize = 1;

/// The first pass over the images notes what has changed in pieces of this size.
const PAGE: u64 = 4096;
/// The work budget for naming changes as fields. See [`Changes::within`].
const MOST_STEPS: usize = 50_000;
/// How many ranges one line names.
const RANGES_NAMED: usize = 4;

/// How `b` differs from `a`, by kind. It is empty only if both have the same bytes, and all of them
/// could be read. A tree that lacks a full survey is given one.
pub fn diff(a: &Tree, b: &Tree, progress: &Progress) -> Result<Vec<Difference>> {
    let mut differences = Vec::new();
    let changed = changed_pages([a, b], &mut differences, progress)?;
    if changed.is_empty() && differences.is_empty() {
        return Ok(differences);
    }
    let old = fully_surveyed(a, progress)?;
    let new = fully_surveyed(b, progress)?;
    let trees = [&old, &new];
    let summaries = trees.map(|tree| tree.volume().summary());
    differences.extend(difference_of_format(summaries));
    differences.extend(files::compare(trees, &changed, progress)?);
    if are_comparable(summaries) {
        progress.begin("comparing fields", changed.count());
        let spans = changed.iter().map(|run| Span::between(run.start, run.end));
        let changes = Changes::within(trees, spans, MOST_STEPS, progress)?;
        differences.extend(changes.into_iter().map(Difference::of_change));
        differences.extend(holdings::compare(trees));
    }
    let findings = FindingChanges::between(&old, &new);
    for row in findings.added {
        differences.push(Difference::of_finding(DifferenceKind::FindingAdded, row));
    }
    for row in findings.removed {
        differences.push(Difference::of_finding(DifferenceKind::FindingRemoved, row));
    }
    differences.sort_by_key(|difference| difference.kind);
    Ok(differences)
}

/// The tree with a full survey, and without deleted files.
fn fully_surveyed(tree: &Tree, progress: &Progress) -> Result<Tree> {
    match tree.full_survey() {
        Some(_) => Ok(tree.without_deleted()),
        None => tree.surveyed(SurveyDepth::Full, progress),
    }
}

/// Whether fields and blocks can be compared. Between two different filesystems they cannot.
fn are_comparable([old, new]: [&Summary; 2]) -> bool {
    old.format == new.format || old.root.is_none() || new.root.is_none()
}

fn difference_of_format([old, new]: [&Summary; 2]) -> Option<Difference> {
    if old.format == new.format && old.layout == new.layout {
        return None;
    }
    let mut description = format!(
        "format: {} → {}",
        formats::describe(old),
        formats::describe(new)
    );
    if !are_comparable([old, new]) {
        description += "; only files and findings are compared";
    }
    Some(Difference::of_volume(None, description))
}

/// The bytes of the pages that differ. What keeps the images from being compared byte for byte goes
/// into `remarks`.
fn changed_pages(
    trees: [&Tree; 2],
    remarks: &mut Vec<Difference>,
    progress: &Progress,
) -> Result<Runs> {
    let [old, new] = trees.map(|tree| tree.volume().image());
    let end = old.len().max(new.len());
    progress.begin("comparing bytes", end);
    let mut scanner = Scanner::new(old, new, progress);
    let mut changed = Runs::default();
    let mut next = 0;
    while let Some(offset) = scanner.first_in(Span::between(next, end))? {
        let page = offset / PAGE;
        next = (page + 1).saturating_mul(PAGE).min(end);
        changed.insert(page * PAGE..next);
    }

    if old.len() != new.len() {
        let shorter = old.len().min(new.len());
        let description = format!("length: {} → {} bytes", old.len(), new.len());
        remarks.push(Difference::of_volume(Some(shorter), description));
    }
    for (which, unreadable) in ["first", "second"].into_iter().zip(scanner.unreadable()) {
        if !unreadable.is_empty() {
            let size = text::size(unreadable.count());
            let description =
                format!("{size} of the {which} image cannot be read, and count as zeros");
            remarks.push(Difference::of_volume(unreadable.first(), description));
        }
    }
    Ok(changed)
}

const fn other_side(side: usize) -> usize {
    1 - side
}

/// Such as `blocks 7-9, 12 and 31 more`.
fn describe_runs(noun: &str, runs: &Runs) -> String {
    let mut named = Vec::new();
    let mut unnamed = runs.count();
    for Range { start, end } in runs.iter().take(RANGES_NAMED) {
        unnamed -= end - start;
        named.push(match end - start {
            1 => start.to_string(),
            _ => format!("{start}-{}", end - 1),
        });
    }
    let plural = if runs.count() == 1 { "" } else { "s" };
    let mut description = format!("{noun}{plural} {}", named.join(", "));
    if unnamed > 0 {
        description += &format!(" and {unnamed} more");
    }
    description
}

/// A path for a message: escaped, and only its end if it is long.
fn shown_end(path: &[u8]) -> String {
    if path.len() <= LONGEST_SHOWN {
        return text::escape(path).into();
    }
    format!("…{}", text::escape(&path[path.len() - LONGEST_SHOWN..]))
}
