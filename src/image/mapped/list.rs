//! The map of a container that has no table to look a block up in, so that opening must list its
//! runs.

use super::{BlockMap, MappedRun, Place};
use crate::base::{Error, ErrorKind, Result, Span};
use crate::image::opening::Opening;

/// This many take about 100 MiB.
const MOST_RUNS: usize = 1 << 21;
/// How many runs are handed out at once.
const BATCH: usize = 512;

/// Runs that follow one another from the start of the disk.
#[derive(Default)]
pub struct RunList(Vec<MappedRun>);

impl RunList {
    /// Where the last run ends.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |run| run.span.end())
    }

    /// Adds a run from the last one's end to `end`, unless that is empty. Fails if there are too
    /// many.
    pub fn extend_to(&mut self, end: u64, place: Place, opening: &Opening) -> Result<()> {
        let span = Span::between(self.end(), end);
        if span.is_empty() {
            return Ok(());
        }
        if self.0.len() == MOST_RUNS {
            let name = opening.name();
            let message = format!("{name} has more pieces than the limit of {MOST_RUNS}");
            return Err(Error::new(ErrorKind::Limit, message)
                .advise("Expand it to a raw image, with simg2img or tar."));
        }
        self.0.push(MappedRun { span, place });
        Ok(())
    }
}

impl BlockMap for RunList {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        let first = self.0.partition_point(|run| run.span.end() <= wanted.start);
        let runs = self.0[first..].iter().take(BATCH);
        runs.take_while(|run| run.span.start < wanted.end())
            .copied()
            .collect()
    }
}
