//! Adds to an image what is known against it from elsewhere: that some bytes are lost, as a
//! ddrescue map says, or that any may be wrong.

use super::{Gap, GapCause, Image, Source};
use crate::base::{Runs, Span};

/// An image with further gaps, or with a doubt.
pub struct Annotated {
    base: Image,
    lost: Runs,
    cause: GapCause,
    doubt: Option<&'static str>,
}

impl Annotated {
    /// Makes gaps of the `lost` bytes, whatever `base` holds there.
    pub fn with_gaps(base: &Image, lost: &Runs, cause: GapCause) -> Image {
        let lost = lost.intersection(&Runs::of(0..base.len()));
        Image::new(Self {
            base: base.clone(),
            lost,
            cause,
            doubt: base.doubt(),
        })
    }

    /// Casts doubt on all of `base`: see [`Source::doubt`].
    pub fn with_doubt(base: &Image, why: &'static str) -> Image {
        Image::new(Self {
            base: base.clone(),
            lost: Runs::default(),
            cause: GapCause::BadContainer,
            doubt: Some(why),
        })
    }

    /// The base's gaps and our own in `span`. Where they overlap, ours count.
    fn merged(&self, of_base: Vec<Gap>, span: Span) -> Vec<Gap> {
        let gap = |run: std::ops::Range<u64>, cause| Gap {
            span: Span::between(run.start, run.end),
            cause,
        };
        let mut gaps = Vec::new();
        for run in self.lost.within(span.start..span.end()) {
            gaps.push(gap(run, self.cause));
        }
        for Gap { span, cause } in of_base {
            let not_ours = Runs::of(span.start..span.end()).without(&self.lost);
            gaps.extend(not_ours.iter().map(|run| gap(run, cause)));
        }
        gaps.sort_by_key(|gap| gap.span.start);
        gaps
    }
}

impl Source for Annotated {
    fn len(&self) -> u64 {
        self.base.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let gaps = self.merged(self.base.read_at(offset, buffer), wanted);
        for gap in &gaps {
            buffer[gap.span.within(offset)].fill(0);
        }
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.merged(self.base.known_gaps(), Span::new(0, self.len()))
    }

    fn next_data(&self, offset: u64) -> u64 {
        let lost = self.lost.run_containing(offset);
        self.base.next_data(lost.map_or(offset, |run| run.end))
    }

    fn doubt(&self) -> Option<&'static str> {
        self.doubt
    }
}
