//! Reads sectors of a disk once, and gathers the clues that agree into candidates.

use super::ScanReport;
use super::listed::Listed;
use super::patterns::{Match, Patterns};
use super::place::Kind;
use crate::base::{Progress, Runs, Span};
use crate::image::{Clue, Image, SCAN_SECTOR, Witness};
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};

/// Small enough to stay in the processor's cache between reading it and looking at it.
const PIECE_LEN: u64 = 256 << 10;
/// How many pieces the cores share between two looks at the progress. It bounds the clues that
/// wait in memory.
const PIECES_AT_ONCE: usize = 64;
/// A journal holds thousands of old superblocks, and each names another start.
const MOST_CANDIDATES: usize = 1 << 16;
/// When so many clues wait for a second that agrees, they are forgotten. Those of one volume lie
/// close together, so its next two find each other.
const MOST_UNMATCHED: usize = 1 << 15;
const SIGHTINGS_KEPT: usize = 16;

/// The clues that agree on a kind of volume and its start.
pub struct Candidate {
    pub kind: Kind,
    /// The most trusted of them, with a length if any states one.
    pub clue: Clue,
    /// Where the first few were seen.
    pub sightings: Vec<u64>,
}

/// A start, and the position of a kind in [`Kind::all`].
type Key = (u64, usize);

pub struct Sweep<'a> {
    pub disk: &'a Image,
    pub listed: &'a Listed,
    pub candidates: BTreeMap<Key, Candidate>,
    pub report: ScanReport,
    kinds: Vec<Kind>,
    /// The clues that rest on an assumption and have had no second yet, with where each was seen.
    unmatched: HashMap<(Key, u64), u64>,
}

/// Sectors that are read together.
struct Piece {
    /// Where the piece before it ended. What lies between is a hole.
    after: u64,
    span: Span,
}

impl<'a> Sweep<'a> {
    pub fn new(disk: &'a Image, listed: &'a Listed) -> Self {
        Self {
            disk,
            listed,
            candidates: BTreeMap::new(),
            report: ScanReport::default(),
            kinds: Kind::all().collect(),
            unmatched: HashMap::new(),
        }
    }

    /// Reads the whole sectors in `bytes`, until `progress` is cancelled. Holes cost nothing.
    pub fn read(&mut self, bytes: &Runs, progress: &Progress) {
        progress.begin("scanning for lost volumes", bytes.count());
        let patterns = Patterns::new();
        let disk = self.disk;
        let mut pieces = pieces_of(disk, bytes);
        loop {
            let batch: Vec<_> = pieces.by_ref().take(PIECES_AT_ONCE).collect();
            let Some(first) = batch.first() else {
                return;
            };
            let len = batch.iter().map(|it| it.span.end() - it.after).sum();
            if progress.advance(len).is_err() {
                self.report.stopped_at = Some(first.after);
                return;
            }
            let look_at = |buffer: &mut Vec<u8>, piece: &Piece| {
                let Span { start, len } = piece.span;
                buffer.resize(len as usize, 0);
                let gaps = disk.read_at(start, buffer);
                let unreadable: u64 = gaps.iter().map(|gap| gap.span.len).sum();
                (start, unreadable, patterns.find(disk, start, buffer))
            };
            // A bridge hands out the pieces in order, so a spinning disk does not have to seek.
            let in_order = batch.iter().par_bridge();
            let mut results: Vec<_> = in_order.map_init(Vec::new, look_at).collect();
            results.sort_by_key(|&(start, ..)| start);
            for (_, unreadable, matches) in results {
                self.report.unreadable += unreadable;
                matches.into_iter().for_each(|found| self.note(found));
            }
        }
    }

    fn note(&mut self, Match { offset, kind, clue }: Match) {
        let id = self.kinds[kind].id;
        let is_listed = (self.listed.filesystems())
            .any(|(span, volume)| span.start == clue.start && volume.summary().format == id);
        if is_listed || self.listed.is_in_use(offset) {
            return;
        }
        let key = (clue.start, kind);
        let mut first_seen = None;
        if let Some(assumption) = clue.assumption
            && !self.candidates.contains_key(&key)
        {
            if self.unmatched.len() >= MOST_UNMATCHED {
                self.unmatched.clear();
            }
            first_seen = self.unmatched.insert((key, assumption), offset);
            if first_seen.is_none() {
                return;
            }
        }
        if self.candidates.len() >= MOST_CANDIDATES && !self.candidates.contains_key(&key) {
            self.report.is_truncated = true;
            return;
        }
        let candidate = self.candidates.entry(key).or_insert(Candidate {
            kind: self.kinds[kind],
            clue,
            sightings: Vec::from_iter(first_seen),
        });
        candidate.add(clue, offset);
    }
}

/// Cuts `bytes` into pieces that start on a sector, and leaves out the disk's holes.
fn pieces_of(disk: &Image, bytes: &Runs) -> impl Iterator<Item = Piece> {
    bytes.within(0..disk.len()).flat_map(move |run| {
        let piece_after = move |after: u64| {
            let data = disk.next_data(after) / SCAN_SECTOR * SCAN_SECTOR;
            let start = data.max(after.next_multiple_of(SCAN_SECTOR)).min(run.end);
            let span = Span::new(start, PIECE_LEN.min(run.end - start));
            (after < run.end).then_some(Piece { after, span })
        };
        let first = piece_after(run.start);
        std::iter::successors(first, move |last| piece_after(last.span.end()))
    })
}

impl Candidate {
    fn add(&mut self, clue: Clue, offset: u64) {
        self.clue.witness = self.clue.witness.min(clue.witness);
        self.clue.len = self.clue.len.or(clue.len);
        self.clue.assumption = self.clue.assumption.and(clue.assumption);
        if self.sightings.len() < SIGHTINGS_KEPT {
            self.sightings.push(offset);
        }
    }

    pub fn is_guess(&self) -> bool {
        self.clue.witness == Witness::Remains
    }
}
