use super::{Gap, GapCause, Image, Source};
use crate::base::{Runs, Span};

/// An image, with what is known against it from elsewhere.
pub struct Marked {
    base: Image,
    lost: Runs,
    cause: GapCause,
    doubt: Option<&'static str>,
}

impl Marked {
    /// Makes gaps of the `lost` bytes, whatever `base` holds there.
    pub fn losing(base: &Image, lost: &Runs, cause: GapCause) -> Image {
        let lost = lost.intersection(&Runs::of(0..base.len()));
        Image::new(Self {
            base: base.clone(),
            lost,
            cause,
            doubt: base.doubt(),
        })
    }

    /// See [`Source::doubt`].
    pub fn doubting(base: &Image, why: &'static str) -> Image {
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
        let mut gaps: Vec<_> = self
            .lost
            .within(span.start..span.end())
            .map(|run| gap(run, self.cause))
            .collect();
        for Gap { span, cause } in of_base {
            gaps.extend(
                Runs::of(span.start..span.end())
                    .without(&self.lost)
                    .iter()
                    .map(|run| gap(run, cause)),
            );
        }
        gaps.sort_by_key(|gap| gap.span.start);
        gaps
    }
}

impl Source for Marked {
    fn len(&self) -> u64 {
        self.base.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let gaps = self.merged(self.base.read_at(offset, buffer), wanted);
        gaps.iter()
            .for_each(|gap| buffer[gap.span.within(offset)].fill(0));
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.merged(self.base.known_gaps(), Span::new(0, self.len()))
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.base.next_data(
            self.lost
                .run_containing(offset)
                .map_or(offset, |run| run.end),
        )
    }

    fn doubt(&self) -> Option<&'static str> {
        self.doubt
    }
}
