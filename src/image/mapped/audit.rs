//! What opening can tell about a container's tables, at a bounded cost.
//!
//! It looks for blocks that the file lacks, and for blocks that share their bytes in the file. No
//! checksum covers the tables of a VM disk, so sharing is the only sign of a wrong entry.

use super::{MappedDisk, Place};
use crate::base::{Result, Span, text};
use crate::image::opening::Opening;
use crate::image::{Gap, GapCause, Image};
use std::ops::ControlFlow;

/// How many runs opening looks at. Damage further on shows when the disk is checked or read.
const RUNS_AUDITED: usize = 1 << 18;
/// More shared blocks than this are no accident, and would make a small file take endless reading.
const MAX_SHARED: usize = 1024;

impl MappedDisk {
    /// The disk, with its container's damage added to the opening's problems.
    pub fn audited(self, kind: &str, opening: &mut Opening) -> Result<Image> {
        let file_gaps = self.file_gaps();
        let mut gaps = Vec::new();
        let mut used_in_file = Vec::new();
        let mut runs_seen = 0;
        let walked = self.walk(Span::new(0, self.len), |run, part| {
            Self::add_predicted_gaps(run, part, &file_gaps, &mut gaps);
            match run.place {
                Place::Stored(offset) => used_in_file.push(Span::new(offset, part.len)),
                // Its length may be a guess, so only its first byte counts.
                Place::Packed { span, .. } => used_in_file.push(Span::new(span.start, 1)),
                _ => {}
            }
            runs_seen += 1;
            if runs_seen < RUNS_AUDITED {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        let saw_all = walked.is_continue();
        if saw_all && self.backing.is_none() {
            self.gaps.get_or_init(|| gaps.clone());
        }
        report_losses(&gaps, saw_all, kind, opening);

        used_in_file.retain(|span| span.start < self.file.len());
        let shared = count_overlaps(used_in_file);
        if shared == 0 {
            return Ok(Image::new(self));
        }
        let places = text::counted(shared as u64, "place");
        let why = format!("in {places} two blocks of the disk have the same bytes");
        if shared > MAX_SHARED {
            return Err(opening.damaged(kind, &why));
        }
        let problem = format!("the {kind} file is damaged: {why}");
        let doubt = "the container's tables contradict themselves";
        Ok(opening.distrust(&Image::new(self), problem, doubt))
    }
}

fn report_losses(gaps: &[Gap], saw_all: bool, kind: &str, opening: &mut Opening) {
    let at_least = if saw_all { "" } else { "at least " };
    for (cause, why) in [
        (GapCause::PastEnd, "is cut short"),
        (GapCause::BadContainer, "has lost some of its tables"),
    ] {
        let of_cause = gaps.iter().filter(|gap| gap.cause == cause);
        let lost: u64 = of_cause.map(|gap| gap.span.len).sum();
        if lost > 0 {
            let amount = text::size(lost);
            opening.problem(format!(
                "the {kind} file {why}: {at_least}{amount} of the disk cannot be read"
            ));
        }
    }
}

/// How many spans overlap the one that starts next.
fn count_overlaps(mut spans: Vec<Span>) -> usize {
    spans.sort_unstable();
    spans
        .windows(2)
        .filter(|pair| pair[0].end() > pair[1].start)
        .count()
}
