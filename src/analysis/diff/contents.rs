//! Compares the bytes of two files, reading only those that can differ.
//!
//! A part of a file that lies in the same place in both volumes can differ only where the images
//! do, and that is known already. So most files are compared without a read.
//!
//! Thousands of damaged inodes may all claim the same large run, and each would have it read again.
//! So the bytes that are read have a budget, and a file that does not fit is said not to have been
//! compared.

use super::{NEW, OLD};
use crate::base::{Progress, Result, Runs, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader, Stored};
use std::ops::Range;

/// How many bytes of each file are read at once.
const CHUNK: usize = 256 << 10;
/// Changes with fewer equal bytes than this between them are one range.
const JOINED_GAP: u64 = 16;
/// Past this many ranges in a file, the last one takes in the rest.
const MOST_RANGES: usize = 10_000;
/// Sound files share no blocks, so they are read within this many times the images' length.
const READINGS_ALLOWED: u64 = 4;

/// Compares files of one volume with files of the other, all within one budget.
pub struct ContentComparer<'a> {
    images: [&'a Image; 2],
    /// Holds every byte in which the images differ.
    changed: &'a Runs,
    progress: &'a Progress,
    /// How many more bytes may be compared.
    budget: u64,
}

impl<'a> ContentComparer<'a> {
    pub fn new(images: [&'a Image; 2], changed: &'a Runs, progress: &'a Progress) -> Self {
        let both_lengths = images[OLD].len().saturating_add(images[NEW].len());
        let budget = both_lengths.saturating_mul(READINGS_ALLOWED);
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
        let mut old_reader = ContentReader::new(self.images[OLD], contents[OLD]);
        let mut new_reader = ContentReader::new(self.images[NEW], contents[NEW]);
        let mut ranges = Vec::new();
        for run in suspects.iter() {
            for start in run.clone().step_by(CHUNK) {
                self.progress.advance(0)?;
                let len = (run.end - start).min(CHUNK as u64) as usize;
                let old = old_reader.read(start, len);
                let new = new_reader.read(start, len);
                if old != new {
                    push_differences(&mut ranges, start, &old, &new);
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
                let old_source = extent.clipped(part.span).and_then(|old| old.source());
                let is_encoded = [extent.stored, part.stored].contains(&Stored::Encoded);
                if is_encoded && old.encoding == new.encoding && extent.stored == part.stored {
                    let placements = new.placements_of(part);
                    for placed in placements.filter(|placed| self.has_changed(placed.source)) {
                        suspects.insert(placed.span.start..placed.span.end());
                    }
                } else if is_encoded || old_source != part.source() {
                    suspects.insert(part.span.start..part.span.end());
                } else if let Some(source) = old_source {
                    let position_of = |offset| part.span.start + (offset - source.start);
                    for run in self.changed.within(source.start..source.end()) {
                        suspects.insert(position_of(run.start)..position_of(run.end));
                    }
                }
            }
        }
        suspects
    }

    fn has_changed(&self, bytes: Span) -> bool {
        self.changed.count_within(bytes.start..bytes.end()) > 0
    }
}

/// Adds to `ranges` the positions at which two chunks differ. `start` is the position of both.
fn push_differences(ranges: &mut Vec<Range<u64>>, start: u64, old: &[u8], new: &[u8]) {
    for (position, (old, new)) in (start..).zip(old.iter().zip(new)) {
        if old == new {
            continue;
        }
        let is_full = ranges.len() >= MOST_RANGES;
        match ranges.last_mut() {
            Some(last) if is_full || position - last.end < JOINED_GAP => last.end = position + 1,
            _ => ranges.push(position..position + 1),
        }
    }
}
