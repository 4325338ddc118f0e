//! Compares the bytes of two files, reading only those that can differ.

use crate::base::{Progress, Result, Runs, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader};

const CHUNK: usize = 256 << 10;
/// Changes with fewer equal bytes than this between them are one range.
const JOINED_GAP: u64 = 16;
/// Past this many ranges in a file, the last one takes in the rest.
const MOST_RANGES: usize = 10_000;
/// Sound files share no blocks, so they are read within this many times the images' length.
const READINGS_ALLOWED: u64 = 4;

pub struct Contents<'a> {
    images: [&'a Image; 2],
    /// Holds every byte in which the images differ.
    changed: &'a Runs,
    progress: &'a Progress,
    budget: u64,
}

impl<'a> Contents<'a> {
    pub fn new(images: [&'a Image; 2], changed: &'a Runs, progress: &'a Progress) -> Self {
        let budget = images[0]
            .len()
            .saturating_add(images[1].len())
            .saturating_mul(READINGS_ALLOWED);
        Self {
            images,
            changed,
            progress,
            budget,
        }
    }

    /// The ranges that differ, within the length that both files have. `None` once too much has
    /// been read.
    pub fn differing(&mut self, contents: [&Content; 2]) -> Result<Option<Runs>> {
        let suspects = self.suspects(contents);
        let Some(left) = self.budget.checked_sub(suspects.count()) else {
            return Ok(None);
        };
        self.budget = left;
        let mut readers = [0, 1].map(|side| ContentReader::new(self.images[side], contents[side]));
        let mut ranges: Vec<std::ops::Range<u64>> = Vec::new();
        for (start, end) in suspects.iter().flat_map(|run| {
            run.clone()
                .step_by(CHUNK)
                .map(move |start| (start, run.end))
        }) {
            self.progress.advance(0)?;
            let [old, new] = readers
                .each_mut()
                .map(|reader| reader.read(start, (end - start).min(CHUNK as u64) as usize));
            if old == new {
                continue;
            }
            for (position, _) in (start..)
                .zip(old.iter().zip(&new))
                .filter(|(_, (old, new))| old != new)
            {
                let is_full = ranges.len() >= MOST_RANGES;
                match ranges.last_mut() {
                    Some(last) if is_full || position - last.end < JOINED_GAP => {
                        last.end = position + 1
                    }
                    _ => ranges.push(position..position + 1),
                }
            }
        }
        Ok(Some(ranges.into_iter().collect()))
    }

    /// The positions that are neither a hole in both files, nor stored in the same unchanged place.
    fn suspects(&self, [old, new]: [&Content; 2]) -> Runs {
        let mut suspects = Runs::default();
        for extent in &old.extents {
            for part in new.extents_in(extent.span) {
                match (
                    extent.clipped(part.span).and_then(|extent| extent.source()),
                    part.source(),
                ) {
                    (None, None) => {}
                    (Some(before), Some(now)) if before == now => {
                        for run in self.changed.within(now.start..now.end()) {
                            let span = Span::new(
                                part.span.start + (run.start - now.start),
                                run.end - run.start,
                            );
                            suspects.insert(span.start..span.end());
                        }
                    }
                    _ => suspects.insert(part.span.start..part.span.end()),
                }
            }
        }
        suspects
    }
}
