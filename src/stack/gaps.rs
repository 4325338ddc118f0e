//! Collects the gaps of a derived device, within a limit.

use crate::base::Span;
use crate::image::Gap;

/// How many pieces of a device are examined for gaps. A striped array that lacks a member has a gap
/// in every stripe, and so millions of them.
const MOST_STEPS: u32 = 1 << 17;

/// Gaps in ascending order.
#[derive(Default)]
pub(super) struct GapList {
    pub gaps: Vec<Gap>,
    steps: u32,
    /// Whether there may be more than those listed.
    pub is_cut_off: bool,
}

impl GapList {
    /// Counts a step of the search. Returns false once the search must stop.
    pub fn step(&mut self) -> bool {
        self.steps = self.steps.saturating_add(1);
        self.is_cut_off |= self.steps > MOST_STEPS;
        !self.is_cut_off
    }

    /// Adds a gap that starts no earlier than the last one.
    pub fn push(&mut self, gap: Gap) {
        if self.step() {
            append(&mut self.gaps, gap);
        }
    }
}

/// Adds a gap that starts no earlier than the last of `gaps`, and joins the two where it can.
pub(super) fn append(gaps: &mut Vec<Gap>, mut gap: Gap) {
    if let Some(last) = gaps.last_mut() {
        if last.cause == gap.cause && last.span.end() >= gap.span.start {
            last.span = Span::between(last.span.start, last.span.end().max(gap.span.end()));
            return;
        }
        gap.span = Span::between(gap.span.start.max(last.span.end()), gap.span.end());
    }
    if !gap.span.is_empty() {
        gaps.push(gap);
    }
}

/// The same gap in a device that has at offset `to` what this one has at `from`.
pub(super) fn moved(gap: Gap, from: u64, to: u64) -> Gap {
    let span = Span::new(gap.span.start - from + to, gap.span.len);
    Gap { span, ..gap }
}
