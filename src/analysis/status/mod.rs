//! How much of a file can be had, and how sure that is.
//!
//! A status is derived, never declared. Reading says which bytes are lost. The findings whose scope
//! holds the file add their effects, and whoever had to guess at the file's layout adds a doubt.
//! [`Integrity::derive`] turns those into the status.
//!
//! This file has the types, and the step from lost bytes to a status. `effects` finds the findings
//! that touch one file, and `files` gathers all that a tree knows against it.

mod effects;
mod files;
#[cfg(test)]
mod tests;

use crate::base::text;
use crate::image::Gap;
use crate::model::{Content, Loss, Stored};
use std::ops::Range;

/// How whole a file is, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// Every byte came from where sound metadata or a validated file structure says, and nothing
    /// has claimed it since.
    Complete,
    /// Every byte was read, but some may not be the file's own.
    Uncertain,
    /// Some bytes are lost. They read as zeros, unless the file just breaks off before them.
    Partial,
    /// Nothing could be had.
    Failed,
}

impl Status {
    /// The word that reports and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Uncertain => "uncertain",
            Self::Partial => "partial",
            Self::Failed => "failed",
        }
    }
}

/// How whole a file is, which of its bytes are lost, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Integrity {
    /// Anything but [`Status::Complete`] means that the bytes cannot be relied on.
    pub status: Status,
    /// The ranges of the file that cannot be had, in order. The last may lie past its end, where
    /// the size is absurd.
    pub lost: Vec<Range<u64>>,
    /// Why it is not complete, as clauses for a person.
    pub reasons: Vec<String>,
}

/// How much of a file, or of a directory's entries, is lost.
#[derive(Clone, Copy)]
enum Lost {
    Nothing,
    Some,
    Everything,
}

impl Integrity {
    pub(crate) const COMPLETE: Self = Self {
        status: Status::Complete,
        lost: Vec::new(),
        reasons: Vec::new(),
    };

    /// For a file of which nothing at all can be had.
    pub(crate) fn nothing_left(reason: impl Into<String>) -> Self {
        Self::derive(Lost::Everything, Vec::new(), vec![reason.into()])
    }

    /// The one place where a status is decided. Where nothing is lost, each of `reasons` is a
    /// doubt.
    fn derive(amount: Lost, lost: Vec<Range<u64>>, reasons: Vec<String>) -> Self {
        let status = match amount {
            Lost::Nothing if reasons.is_empty() => Status::Complete,
            Lost::Nothing => Status::Uncertain,
            Lost::Some => Status::Partial,
            Lost::Everything => Status::Failed,
        };
        Self {
            status,
            lost,
            reasons,
        }
    }

    /// The verdict after reading all of `content`, with the reader's `losses`.
    pub(crate) fn after_reading(content: &Content, losses: &[Loss]) -> Self {
        let mut lost = joined_ranges(losses);
        let by_cause = totals_by_cause(losses);
        let mut reasons: Vec<_> = by_cause
            .iter()
            .map(|(why, total)| format!("{} lost: {why}", text::size(*total)))
            .collect();
        if content.missing_tail > 0 {
            let claimed_len = content.len().saturating_add(content.missing_tail);
            lost.push(content.len()..claimed_len);
            let claimed = text::size(claimed_len);
            let held = text::size(content.len());
            reasons.push(format!("it claims {claimed}, and its blocks hold {held}"));
        }
        reasons.extend(content.doubt.as_deref().map(String::from));

        let bytes_lost: u64 = by_cause.iter().map(|(_, total)| total).sum();
        let amount = if lost.is_empty() && !content.breaks_off {
            Lost::Nothing
        } else if bytes_lost == content.len() {
            Lost::Everything
        } else {
            Lost::Some
        };
        Self::derive(amount, lost, reasons)
    }

    /// The verdict that reading would give, as far as can be told without reading. `gaps` is in
    /// ascending order.
    pub(crate) fn foreseen(content: &Content, gaps: &[Gap]) -> Self {
        Self::after_reading(content, &Self::foreseen_losses(content, gaps))
    }

    /// The losses that reading would meet, as far as can be told without reading.
    pub(crate) fn foreseen_losses(content: &Content, gaps: &[Gap]) -> Vec<Loss> {
        let mut losses = Vec::new();
        for extent in &content.extents {
            if let Stored::Lost(why) = extent.stored {
                losses.push(Loss {
                    span: extent.span,
                    why,
                });
            }
            for placed in content.placements_of(*extent) {
                let first = gaps.partition_point(|gap| gap.span.end() <= placed.source.start);
                for gap in &gaps[first..] {
                    let Some(span) = placed.span_under(gap.span) else {
                        break;
                    };
                    // An encoded unit may meet several gaps, and is lost once.
                    if losses.last().is_none_or(|last: &Loss| last.span != span) {
                        let why = gap.cause.describe();
                        losses.push(Loss { span, why });
                    }
                }
            }
        }
        losses
    }

    /// The reasons as one line.
    pub fn explanation(&self) -> String {
        self.reasons.join("; ")
    }
}

/// The lost ranges, with those that touch made one.
fn joined_ranges(losses: &[Loss]) -> Vec<Range<u64>> {
    let mut ranges: Vec<Range<u64>> = Vec::new();
    for loss in losses {
        match ranges.last_mut() {
            Some(last) if last.end == loss.span.start => last.end = loss.span.end(),
            _ => ranges.push(loss.span.start..loss.span.end()),
        }
    }
    ranges
}

/// How many bytes each cause has lost, in the order in which the causes first occur.
fn totals_by_cause(losses: &[Loss]) -> Vec<(&str, u64)> {
    let mut totals: Vec<(&str, u64)> = Vec::new();
    for loss in losses {
        match totals.iter_mut().find(|(why, _)| *why == loss.why) {
            Some((_, total)) => *total += loss.span.len,
            None => totals.push((loss.why, loss.span.len)),
        }
    }
    totals
}
