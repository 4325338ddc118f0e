//! What opening can tell about a container's tables, at a bounded cost.

use super::{Mapped, Place};
use crate::base::{Result, Span, text};
use crate::image::container::Opening;
use crate::image::marked::Marked;
use crate::image::{GapCause, Image};
use std::ops::ControlFlow;

/// How many runs opening looks at. Damage further on shows when the disk is checked or read.
const RUNS_AUDITED: usize = 1 << 18;
/// More shared blocks than this are no accident, and would make a small file take endless reading.
const MOST_SHARED: usize = 1024;

impl Mapped {
    /// The disk, with its container's damage among the opening's problems.
    pub fn audited(self, kind: &str, opening: &mut Opening) -> Result<Image> {
        let (file_gaps, mut gaps, mut taken, mut seen) =
            (self.file_gaps(), Vec::new(), Vec::new(), 0);
        let walked = self.walk(Span::new(0, self.len), |run, part| {
            Self::foresee(run, part, &file_gaps, &mut gaps);
            match run.place {
                Place::Stored(offset) => taken.push(Span::new(offset, part.len)),
                Place::Packed { span, .. } => taken.push(Span::new(span.start, 1)),
                _ => {}
            }
            seen += 1;
            if seen < RUNS_AUDITED {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        if walked.is_continue() && self.backing.is_none() {
            self.gaps.get_or_init(|| gaps.clone());
        }
        for (cause, why) in [
            (GapCause::PastEnd, "is cut short"),
            (GapCause::BadContainer, "has lost some of its tables"),
        ] {
            let lost: u64 = gaps
                .iter()
                .filter(|gap| gap.cause == cause)
                .map(|gap| gap.span.len)
                .sum();
            if lost > 0 {
                let amount = format!(
                    "{}{}",
                    if walked.is_break() { "at least " } else { "" },
                    text::size(lost)
                );
                opening.problems.push(format!(
                    "the {kind} file {why}: {amount} of the disk cannot be read"
                ));
            }
        }
        taken.retain(|span| span.start < self.file.len());
        taken.sort_unstable();
        let shared = taken
            .windows(2)
            .filter(|pair| pair[0].end() > pair[1].start)
            .count();
        let why = format!(
            "in {} two blocks of the disk have the same bytes",
            text::counted(shared as u64, "place")
        );
        match shared {
            0 => Ok(Image::new(self)),
            1..=MOST_SHARED => {
                opening
                    .problems
                    .push(format!("the {kind} file is damaged: {why}"));
                Ok(Marked::doubting(
                    &Image::new(self),
                    "the container's tables contradict themselves",
                ))
            }
            _ => Err(opening.damaged(kind, &why)),
        }
    }
}
