//! Joins images end to end, as for the segments of a split set or the extents of a VMDK disk.

use super::{Gap, GapCause, Image, Source};
use crate::base::Span;

/// Images and stretches without bytes, one after another.
#[derive(Default)]
pub struct Joined {
    /// Each part with its place in the whole. None is empty.
    parts: Vec<(Span, Part)>,
}

enum Part {
    Present(Image),
    Zeros,
    Missing(GapCause),
}

impl Joined {
    /// Adds exactly `len` bytes. Those that `image` lacks are a missing segment.
    pub fn push(&mut self, image: &Image, len: u64) {
        let present = image.len().min(len);
        self.add(present, Part::Present(image.slice(Span::new(0, present))));
        self.push_missing(len - present, GapCause::MissingSegment);
    }

    pub fn push_zeros(&mut self, len: u64) {
        self.add(len, Part::Zeros);
    }

    pub fn push_missing(&mut self, len: u64, cause: GapCause) {
        self.add(len, Part::Missing(cause));
    }

    fn add(&mut self, len: u64, part: Part) {
        let span = Span::between(self.len(), self.len().saturating_add(len));
        if !span.is_empty() {
            self.parts.push((span, part));
        }
    }

    /// The part that holds `offset`, and all after it.
    fn parts_from(&self, offset: u64) -> impl Iterator<Item = &(Span, Part)> {
        self.parts[self.parts.partition_point(|(span, _)| span.end() <= offset)..].iter()
    }
}

fn shifted(gaps: Vec<Gap>, by: u64) -> impl Iterator<Item = Gap> {
    gaps.into_iter().map(move |gap| Gap {
        span: Span::new(gap.span.start + by, gap.span.len),
        ..gap
    })
}

impl Source for Joined {
    fn len(&self) -> u64 {
        self.parts.last().map_or(0, |(span, _)| span.end())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let mut gaps = Vec::new();
        for (whole, part) in self.parts_from(offset) {
            let Some(span) = whole.intersection(wanted) else {
                break;
            };
            let piece = &mut buffer[span.within(offset)];
            match *part {
                Part::Present(ref image) => {
                    gaps.extend(shifted(
                        image.read_at(span.start - whole.start, piece),
                        whole.start,
                    ));
                }
                Part::Zeros => piece.fill(0),
                Part::Missing(cause) => {
                    piece.fill(0);
                    gaps.push(Gap { span, cause });
                }
            }
        }
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        let mut gaps = Vec::new();
        for &(span, ref part) in &self.parts {
            match *part {
                Part::Present(ref image) => gaps.extend(shifted(image.known_gaps(), span.start)),
                Part::Zeros => {}
                Part::Missing(cause) => gaps.push(Gap { span, cause }),
            }
        }
        gaps
    }

    fn next_data(&self, offset: u64) -> u64 {
        for (span, part) in self.parts_from(offset) {
            if let Part::Present(image) = part {
                let data = span.start + image.next_data(offset.saturating_sub(span.start));
                if data < span.end() {
                    return data;
                }
            }
        }
        self.len()
    }

    fn doubt(&self) -> Option<&'static str> {
        self.parts.iter().find_map(|(_, part)| match part {
            Part::Present(image) => image.doubt(),
            Part::Zeros | Part::Missing(_) => None,
        })
    }
}
