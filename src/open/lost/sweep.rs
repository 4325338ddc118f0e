//! Reads sectors of a disk once, and collects the clues that their signatures give.

use super::ScanReport;
use super::listed::Listed;
use super::place::Kind;
use crate::base::{Progress, Runs, Span};
use crate::formats::Choice;
use crate::image::{Clue, Image, SCAN_SECTOR, Sighting, Signature, Witness};
use std::collections::BTreeMap;

/// Small enough to stay in the processor's cache between reading it and looking at it.
const BYTES_AT_ONCE: u64 = 256 << 10;
/// A journal holds thousands of old superblocks, and each names another start.
const MOST_CANDIDATES: usize = 1 << 16;
const SIGHTINGS_KEPT: usize = 16;

/// The clues that agree on a kind of volume and its start.
pub struct Candidate {
    pub kind: Kind,
    /// The most trusted of them, with a length if any states one.
    pub clue: Clue,
    /// Where the first few were seen.
    pub sightings: Vec<u64>,
}

pub struct Sweep<'a> {
    pub disk: &'a Image,
    pub listed: &'a Listed,
    /// By their start, and then in the order of [`Kind::all`].
    pub candidates: BTreeMap<(u64, usize), Candidate>,
    pub report: ScanReport,
}

/// A signature, and its kind with that kind's position in [`Kind::all`].
struct Pattern {
    signature: &'static Signature,
    kind: (usize, Kind),
}

/// The patterns that lie at one offset of a sector. One lookup rules them all out for most sectors.
struct Column {
    offset: usize,
    is_first_byte: [bool; 256],
    patterns: Vec<Pattern>,
}

impl<'a> Sweep<'a> {
    pub fn new(disk: &'a Image, listed: &'a Listed) -> Self {
        Self {
            disk,
            listed,
            candidates: BTreeMap::new(),
            report: ScanReport::default(),
        }
    }

    /// Reads the whole sectors in `bytes`, until `progress` is cancelled. Holes cost nothing.
    pub fn read(&mut self, bytes: &Runs, progress: &Progress) {
        progress.begin("scanning for lost volumes", bytes.count());
        let columns = columns();
        let mut buffer = vec![0; BYTES_AT_ONCE as usize];
        for run in bytes.within(0..self.disk.len()) {
            let mut done = run.start;
            while done < run.end {
                let data = self.disk.next_data(done) / SCAN_SECTOR * SCAN_SECTOR;
                let start = data.max(done.next_multiple_of(SCAN_SECTOR)).min(run.end);
                let end = run.end.min(start.saturating_add(BYTES_AT_ONCE));
                if progress.advance(end - done).is_err() {
                    self.report.stopped_at = Some(done);
                    return;
                }
                let piece = &mut buffer[..(end - start) as usize];
                let gaps = self.disk.read_at(start, piece);
                self.report.unreadable += gaps.iter().map(|gap| gap.span.len).sum::<u64>();
                self.look_at(start, piece, &columns);
                done = end;
            }
        }
    }

    fn look_at(&mut self, start: u64, bytes: &[u8], columns: &[Column]) {
        let (sectors, _) = bytes.as_chunks::<{ SCAN_SECTOR as usize }>();
        for (index, sector) in sectors.iter().enumerate() {
            for column in columns {
                if !column.is_first_byte[usize::from(sector[column.offset])] {
                    continue;
                }
                let rest = &sector[column.offset..];
                for pattern in &column.patterns {
                    let wanted = pattern.signature.bytes;
                    if rest[0] == wanted[0] && rest.starts_with(wanted) {
                        self.follow(pattern, start + index as u64 * SCAN_SECTOR, sector);
                    }
                }
            }
        }
    }

    #[cold]
    fn follow(&mut self, pattern: &Pattern, offset: u64, sector: &[u8]) {
        let (order, kind) = pattern.kind;
        let sighting = Sighting {
            disk: self.disk,
            offset,
            sector,
        };
        for clue in (pattern.signature.read_clues)(&sighting) {
            let is_listed = (self.listed.filesystems()).any(|(span, volume)| {
                span.start == clue.start && volume.summary().format == kind.id
            });
            if is_listed || self.listed.is_in_use(offset) {
                continue;
            }
            let key = (clue.start, order);
            if self.candidates.len() >= MOST_CANDIDATES && !self.candidates.contains_key(&key) {
                self.report.is_truncated = true;
                continue;
            }
            let candidate = self.candidates.entry(key).or_insert(Candidate {
                kind,
                clue,
                sightings: Vec::new(),
            });
            candidate.add(clue, offset);
        }
    }
}

impl Candidate {
    fn add(&mut self, clue: Clue, offset: u64) {
        self.clue.witness = self.clue.witness.min(clue.witness);
        self.clue.len = self.clue.len.or(clue.len);
        if self.sightings.len() < SIGHTINGS_KEPT {
            self.sightings.push(offset);
        }
    }

    pub fn is_guess(&self) -> bool {
        self.clue.witness == Witness::Remains
    }
}

fn columns() -> Vec<Column> {
    let mut columns = BTreeMap::new();
    for kind in Kind::all().enumerate() {
        for signature in kind.1.signatures {
            let column = columns.entry(signature.offset).or_insert(Column {
                offset: signature.offset,
                is_first_byte: [false; 256],
                patterns: Vec::new(),
            });
            column.is_first_byte[usize::from(signature.bytes[0])] = true;
            column.patterns.push(Pattern { signature, kind });
        }
    }
    columns.into_values().collect()
}

/// The place of a layer's member that has its header in `bytes` and states its length. `bytes` are
/// the disk's from `start`.
pub fn member_with(disk: &Image, start: u64, bytes: &[u8]) -> Option<Span> {
    for (sector, index) in bytes.chunks_exact(SCAN_SECTOR as usize).zip(0..) {
        let sighting = Sighting {
            disk,
            offset: start + index * SCAN_SECTOR,
            sector,
        };
        for kind in Kind::all().filter(|kind| kind.is_layer()) {
            let present =
                (kind.signatures.iter()).filter(|it| sector[it.offset..].starts_with(it.bytes));
            for clue in present.flat_map(|signature| (signature.read_clues)(&sighting)) {
                let mut place = kind.at(clue.start);
                place.len = clue.len;
                if let Some(found) = clue
                    .len
                    .and_then(|_| place.open(disk, &Choice::default(), false))
                {
                    return Some(found.span);
                }
            }
        }
    }
    None
}
