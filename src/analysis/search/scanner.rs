//! Cuts stretches into windows, searches those on all cores, and gives the matches in order.
//!
//! Windows wait until there are enough of them, since most files fill only a small one. Sparse
//! ranges of the image are skipped, unless the pattern can match zeros.

use super::pattern::LONGEST_MATCH;
use super::stretch::Stretch;
use super::window::{Match, Window};
use super::{Pattern, Searched, Source};
use crate::base::Progress;
use crate::image::{Image, ReadAhead};
use crate::model::{Content, ContentReader};
use rayon::prelude::*;

/// Reading this many bytes costs no more than asking whether they are sparse.
const CHEAP_READ: u64 = 16 << 10;
/// The waiting windows are searched once they reach either of these.
const BATCH_BYTES: u64 = 32 << 20;
const BATCH_EXTENTS: usize = 4096;
/// How many matches all waiting windows may keep in memory. A window with more than its share is
/// searched on when its turn comes.
const BATCH_MATCHES: usize = 1 << 16;

/// Takes each match, with where its stretch is from.
pub type Visitor<'a> = Box<dyn FnMut(Source, Match) -> Searched + 'a>;

/// Looks for one pattern in one image.
pub struct MatchScanner<'a> {
    image: &'a Image,
    pattern: &'a Pattern,
    progress: &'a Progress,
    visit: Visitor<'a>,
    ignores_zeros: bool,
    waiting: Vec<Waiting>,
    waiting_bytes: u64,
    waiting_extents: usize,
    /// The position in its stretch at which the last window that was reported ended, or its last
    /// match if that ran on.
    reported_to: u64,
    buffer: Vec<u8>,
}

struct Waiting {
    window: Window,
    source: Source,
    /// Whether it is the first window of its stretch.
    is_first: bool,
}

impl<'a> MatchScanner<'a> {
    pub fn new(
        image: &'a Image,
        pattern: &'a Pattern,
        progress: &'a Progress,
        visit: Visitor<'a>,
    ) -> Self {
        Self {
            image,
            pattern,
            progress,
            visit,
            ignores_zeros: pattern.ignores_zeros(),
            waiting: Vec::new(),
            waiting_bytes: 0,
            waiting_extents: 0,
            reported_to: 0,
            buffer: Vec::new(),
        }
    }

    /// Has `stretch` searched, at the latest by [`MatchScanner::flush`].
    pub fn scan(&mut self, stretch: &Stretch, source: Source) -> Searched {
        let mut position = 0;
        while position < stretch.len() {
            let sparse = stretch.sparse_len_at(position, CHEAP_READ, |at| self.next_data(at));
            if position + sparse == stretch.len() {
                self.progress.advance(sparse)?;
                return Ok(());
            }
            // A match may start with zeros, so the last of a sparse range are searched.
            let skipped = sparse.saturating_sub(LONGEST_MATCH as u64);
            self.progress.advance(skipped)?;
            let window = Window::of(stretch, position + skipped);
            let is_first = position == 0;
            position = window.positions.end;
            self.waiting_bytes += position - window.positions.start;
            self.waiting_extents += window.extent_count();
            self.waiting.push(Waiting {
                window,
                source,
                is_first,
            });
            if self.waiting_bytes >= BATCH_BYTES || self.waiting_extents >= BATCH_EXTENTS {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Searches the waiting windows, and visits their matches.
    pub fn flush(&mut self) -> Searched {
        let batch = std::mem::take(&mut self.waiting);
        let inputs = (self.image, self.pattern);
        let share = BATCH_MATCHES / batch.len().max(1);
        let equip = || (Vec::new(), ReadAhead::begin());
        let search = |(buffer, _): &mut (Vec<u8>, ReadAhead), it: &Waiting| {
            (it.window).search(inputs, it.window.positions.start, share, buffer)
        };
        let results: Vec<_> = batch.par_iter().map_init(equip, search).collect();

        for (waiting, mut found) in batch.iter().zip(results) {
            let window = &waiting.window;
            // The last window's last match ran on into this one, and matches do not overlap.
            if !waiting.is_first && self.reported_to > window.positions.start {
                found.matches.clear();
                found.next = self.reported_to;
            }
            loop {
                for one in found.matches {
                    (self.visit)(waiting.source, one)?;
                }
                self.reported_to = found.next;
                if found.next >= window.positions.end {
                    break;
                }
                self.progress.advance(0)?;
                found = window.search(inputs, found.next, BATCH_MATCHES, &mut self.buffer);
            }
        }
        self.waiting_extents = 0;
        self.progress
            .advance(std::mem::take(&mut self.waiting_bytes))?;
        Ok(())
    }

    /// Whether no match can lie in these few bytes, however they are divided, since they are zeros.
    pub fn can_pass_over(&mut self, bytes: &Content) -> bool {
        self.buffer.resize(bytes.len() as usize, 0);
        let len = ContentReader::new(self.image, bytes).read_at(0, &mut self.buffer);
        self.ignores_zeros && len as u64 == bytes.len() && self.buffer.iter().all(|&byte| byte == 0)
    }

    /// The first offset from `offset` at which a match may have a byte that is not zero.
    pub fn next_data(&self, offset: u64) -> u64 {
        if self.ignores_zeros {
            self.image.next_data(offset)
        } else {
            offset
        }
    }
}
