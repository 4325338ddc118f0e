//! What differs between two states of one volume.

mod block_locator;
mod changes;
mod contents;
mod files;
mod findings;
mod holdings;
mod pairing;
mod scanner;
mod values;

pub use changes::{Change, ChangeKind, Changes};
pub use findings::{FindingChanges, FindingRow};
pub use scanner::Scanner;

use super::tree::LONGEST_SHOWN;
use super::{SurveyDepth, Tree};
use crate::base::{Progress, Result, Runs, Span, text};
use crate::formats;

/// The first pass over the images notes what has changed in pieces of this size.
const PAGE: u64 = 4096;
/// See [`Changes::within`].
const MOST_STEPS: usize = 50_000;
/// How many ranges one line names.
const RANGES_NAMED: usize = 4;

/// One way in which the second volume differs from the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    pub kind: DifferenceKind,
    /// Empty where `change` says it all.
    words: String,
    /// Where to look, if any bytes show it.
    pub offset: Option<u64>,
    /// The file's path in the first volume and in the second, for a difference of files or of their
    /// blocks.
    pub paths: [Option<Vec<u8>>; 2],
    /// The parts of the description, for a difference of fields, marks or bytes.
    pub change: Option<Box<Change>>,
}

/// In the order of listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DifferenceKind {
    /// The length, the format, or something that could not be compared.
    Volume,
    Added,
    Removed,
    Moved,
    Changed,
    Field,
    Mark,
    Owner,
    Bytes,
    FindingAdded,
    FindingRemoved,
}

impl DifferenceKind {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Volume => "volume",
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Moved => "moved",
            Self::Changed => "changed",
            Self::Field => "field",
            Self::Mark => "mark",
            Self::Owner => "owner",
            Self::Bytes => "bytes",
            Self::FindingAdded => "finding-added",
            Self::FindingRemoved => "finding-removed",
        }
    }

    /// The heading that it is listed under.
    pub fn section(self) -> &'static str {
        match self {
            Self::Volume => "Volume",
            Self::Added | Self::Removed | Self::Moved | Self::Changed => "Files",
            Self::Field => "Fields",
            Self::Mark => "Bitmaps",
            Self::Owner => "Block owners",
            Self::Bytes => "Other bytes",
            Self::FindingAdded => "Findings added",
            Self::FindingRemoved => "Findings removed",
        }
    }
}

impl Difference {
    pub fn new(kind: DifferenceKind, offset: Option<u64>, description: String) -> Self {
        Self {
            kind,
            words: description,
            offset,
            paths: [None, None],
            change: None,
        }
    }

    /// One line, already escaped.
    pub fn description(&self) -> String {
        self.change
            .as_deref()
            .map_or_else(|| self.words.clone(), Change::describe)
    }

    fn of_change(change: Change) -> Self {
        let kind = match change.kind {
            ChangeKind::Field => DifferenceKind::Field,
            ChangeKind::Marks(..) => DifferenceKind::Mark,
            ChangeKind::Data(..) | ChangeKind::Bytes(_) => DifferenceKind::Bytes,
        };
        let plain = Self::new(kind, Some(change.span.start), String::new());
        Self {
            change: Some(Box::new(change)),
            ..plain
        }
    }

    fn of_finding(kind: DifferenceKind, row: FindingRow) -> Self {
        let offset = (!row.span.is_empty()).then_some(row.span.start);
        Self::new(
            kind,
            offset,
            format!("{}: {}", row.problem.code(), row.text),
        )
    }
}

/// How `b` differs from `a`, by kind. It is empty only if both have the same bytes, and all of them
/// could be read. A tree that lacks a full survey is given one.
pub fn diff(a: &Tree, b: &Tree, progress: &Progress) -> Result<Vec<Difference>> {
    let mut differences = Vec::new();
    let changed = changed_pages([a, b], &mut differences, progress)?;
    if changed.is_empty() && differences.is_empty() {
        return Ok(differences);
    }
    let surveyed = |tree: &Tree| match tree.survey() {
        Some(survey) if survey.depth == SurveyDepth::Full => Ok(tree.without_deleted()),
        _ => tree.surveyed(SurveyDepth::Full, progress),
    };
    let trees = [&surveyed(a)?, &surveyed(b)?];
    let [old, new] = trees.map(|tree| tree.volume().summary());
    let are_comparable = old.format == new.format || old.root.is_none() || new.root.is_none();
    if (old.format, old.layout) != (new.format, new.layout) {
        let limit = if are_comparable {
            ""
        } else {
            "; only files and findings are compared"
        };
        let description = format!(
            "format: {} → {}{limit}",
            formats::describe(old),
            formats::describe(new)
        );
        differences.push(Difference::new(DifferenceKind::Volume, None, description));
    }
    differences.extend(files::compare(trees, &changed, progress)?);
    if are_comparable {
        progress.begin("comparing fields", changed.count());
        let spans = changed.iter().map(|run| Span::between(run.start, run.end));
        differences.extend(
            Changes::within(trees, spans, MOST_STEPS, progress)?
                .into_iter()
                .map(Difference::of_change),
        );
        differences.extend(holdings::compare(trees));
    }
    let FindingChanges { added, removed, .. } = FindingChanges::between(trees[0], trees[1]);
    differences.extend(
        added
            .into_iter()
            .map(|row| Difference::of_finding(DifferenceKind::FindingAdded, row)),
    );
    differences.extend(
        removed
            .into_iter()
            .map(|row| Difference::of_finding(DifferenceKind::FindingRemoved, row)),
    );
    differences.sort_by_key(|difference| difference.kind);
    Ok(differences)
}

/// The bytes of the pages that differ. What keeps the images from being compared byte for byte goes
/// into `remarks`.
fn changed_pages(
    trees: [&Tree; 2],
    remarks: &mut Vec<Difference>,
    progress: &Progress,
) -> Result<Runs> {
    let [a, b] = trees.map(|tree| tree.volume().image());
    let end = a.len().max(b.len());
    progress.begin("comparing bytes", end);
    let (mut scanner, mut changed, mut next) = (Scanner::new(a, b, progress), Runs::default(), 0);
    while let Some(offset) = scanner.first_in(Span::between(next, end))? {
        next = (offset / PAGE + 1).saturating_mul(PAGE).min(end);
        changed.insert(offset / PAGE * PAGE..next);
    }
    let mut remark = |offset, description| {
        remarks.push(Difference::new(DifferenceKind::Volume, offset, description))
    };
    if a.len() != b.len() {
        remark(
            Some(a.len().min(b.len())),
            format!("length: {} → {} bytes", a.len(), b.len()),
        );
    }
    for (which, unreadable) in ["first", "second"].into_iter().zip(scanner.unreadable()) {
        if !unreadable.is_empty() {
            let size = text::size(unreadable.count());
            remark(
                unreadable.first(),
                format!("{size} of the {which} image cannot be read, and count as zeros"),
            );
        }
    }
    Ok(changed)
}

/// Such as `blocks 7-9, 12 and 31 more`.
fn some_runs(noun: &str, runs: &Runs) -> String {
    let named: Vec<_> = runs.iter().take(RANGES_NAMED).collect();
    let list: Vec<_> = named
        .iter()
        .map(|run| {
            if run.end - run.start == 1 {
                run.start.to_string()
            } else {
                format!("{}-{}", run.start, run.end - 1)
            }
        })
        .collect();
    let more = match runs.count() - named.iter().map(|run| run.end - run.start).sum::<u64>() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    format!(
        "{noun}{} {}{more}",
        if runs.count() == 1 { "" } else { "s" },
        list.join(", ")
    )
}

fn shown_end(path: &[u8]) -> String {
    match path.len().checked_sub(LONGEST_SHOWN) {
        Some(cut @ 1..) => format!("…{}", text::escape(&path[cut..])),
        _ => text::escape(path).into(),
    }
}
