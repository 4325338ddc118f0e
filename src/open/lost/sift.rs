//! Decides which candidates are lost volumes.
//!
//! A candidate must open as its kind, and must be no part of another volume: not a file in it, and
//! not a copy of its header in its journal. Candidates are taken in the order of the disk, so that
//! a volume is known before whatever lies in it. Those whose start is only a guess come last, and
//! count only where nothing else is.

use super::place::{Found, Kind};
use super::sweep::{Candidate, Sweep};
use super::{ScanDepth, ScanReport};
use crate::formats::Choice;
use crate::image::Witness;
use crate::model::{Content, NodeKind, NodeState, Report, Volume};
use std::collections::BTreeSet;
use std::ops::Range;

const MOST_VOLUMES: usize = 64;
/// How many candidates are opened by their header, which takes a few reads.
const MOST_OPENED: usize = 8192;
/// How many are searched for what remains of them, which may read gibibytes.
const MOST_SALVAGED: usize = 64;
const MOST_SALVAGED_QUICKLY: usize = 4;
/// How many times the files of a lost volume are searched for one that holds a candidate.
const MOST_FILE_SEARCHES: usize = 256;
const NODES_AT_ONCE: u64 = 1024;

struct Sieve<'a> {
    sweep: Sweep<'a>,
    choice: &'a Choice,
    found: Vec<Found>,
    openings_left: usize,
    salvages_left: usize,
    file_searches_left: usize,
}

/// The lost volumes in the order of the disk, the `known` ones too. `starts` are tried for sound headers too.
pub fn sift(
    mut sweep: Sweep,
    known: Vec<Found>,
    starts: &BTreeSet<u64>,
    depth: ScanDepth,
    choice: &Choice,
) -> (Vec<Found>, ScanReport) {
    let candidates = std::mem::take(&mut sweep.candidates).into_values();
    let (guesses, stated): (Vec<_>, Vec<_>) = candidates.partition(Candidate::is_guess);
    let mut sieve = Sieve {
        sweep,
        choice,
        found: known,
        openings_left: MOST_OPENED,
        salvages_left: match depth {
            ScanDepth::Quick => MOST_SALVAGED_QUICKLY,
            _ => MOST_SALVAGED,
        },
        file_searches_left: MOST_FILE_SEARCHES,
    };
    for (index, candidate) in stated.iter().enumerate() {
        sieve.consider(candidate, &stated[index + 1..]);
    }
    sieve.try_headers(starts.clone());
    for candidate in &guesses {
        if !sieve.is_taken(candidate.sightings[0]) {
            sieve.consider(candidate, &[]);
        }
    }
    sieve.found.sort_by_key(|found| found.span.start);
    (sieve.found, sieve.sweep.report)
}

impl Sieve<'_> {
    /// `later` are the candidates that follow it on the disk.
    fn consider(&mut self, candidate: &Candidate, later: &[Candidate]) {
        let is_known = (self.found.iter()).any(|it| {
            it.span.start == candidate.clue.start && it.place.kind.id == candidate.kind.id
        });
        if is_known || self.lies_in_lost_layer(candidate) {
            return;
        }
        if self.found.len() >= MOST_VOLUMES || self.openings_left == 0 {
            self.sweep.report.is_truncated = true;
            return;
        }
        self.openings_left -= 1;
        let Some(mut found) = self.open(candidate, later) else {
            return;
        };
        if candidate.is_guess() {
            found.witness = Witness::Remains;
        }
        if !self.is_copy(&found) && !self.is_file(&found, candidate) {
            self.found.push(found);
        }
    }

    fn open(&mut self, candidate: &Candidate, later: &[Candidate]) -> Option<Found> {
        let disk = self.sweep.disk;
        let mut place = candidate.kind.at(candidate.clue.start);
        if candidate.kind.is_layer() {
            let to_next = || self.next_start(place.start, later) - place.start;
            place.len = Some(candidate.clue.len.unwrap_or_else(to_next));
            return place.open(disk, self.choice, false);
        }
        if let Some(sound) = place.open(disk, self.choice, false) {
            return Some(sound);
        }
        if candidate
            .sightings
            .iter()
            .all(|&it| self.is_explained(candidate, it))
        {
            return None;
        }
        self.sweep.report.is_truncated |= self.salvages_left == 0;
        self.salvages_left = self.salvages_left.checked_sub(1)?;
        place.len = candidate.clue.len;
        if candidate.clue.assumption.is_some() {
            // Nothing that is left of it says where it ends.
            place.len = Some(self.next_start(candidate.sightings[0], later) - place.start);
        }
        place.open(disk, self.choice, true)
    }

    /// Whether a sector is accounted for without `candidate`, which has no sound header: it belongs
    /// to a volume of the same kind that starts elsewhere.
    fn is_explained(&self, candidate: &Candidate, offset: u64) -> bool {
        let id = candidate.kind.id;
        let of_kind = self.found.iter().filter(|it| it.place.kind.id == id);
        let listed = self.sweep.listed.filesystems();
        let listed = listed.filter(|(_, volume)| volume.summary().format == id);
        let mut spans = of_kind
            .map(|it| it.span)
            .chain(listed.map(|(span, _)| span));
        if candidate.clue.witness == Witness::Header {
            return spans.any(|span| span.contains(offset));
        }
        // A boot sector looks like its own backup.
        let header = candidate.kind.at(offset);
        header.open(self.sweep.disk, self.choice, false).is_some()
    }

    /// Where a device that states no length must end: at the next partition, volume or header.
    fn next_start(&self, start: u64, later: &[Candidate]) -> u64 {
        let headers = later.iter().filter(|it| it.clue.witness == Witness::Header);
        let partitions = self.sweep.listed.parts.iter().map(|it| it.span.start);
        let found = self.found.iter().map(|it| it.span.start);
        let others = (headers.map(|it| it.clue.start).chain(partitions)).chain(found);
        let next = others.filter(|&other| other > start).min();
        next.unwrap_or(self.sweep.disk.len())
    }

    /// Looks for the volumes that no signature has led to, at `starts` and after each volume.
    fn try_headers(&mut self, mut starts: BTreeSet<u64>) {
        let after = |found: &Found| {
            let end = found.span.end();
            [end, end.checked_next_multiple_of(1 << 20).unwrap_or(end)]
        };
        starts.extend(self.found.iter().flat_map(after));
        while let Some(start) = starts.pop_first() {
            if self.is_taken(start) || self.found.len() >= MOST_VOLUMES {
                continue;
            }
            let mut places = Kind::all()
                .filter(|it| !it.is_layer())
                .map(|it| it.at(start));
            if let Some(found) = places.find_map(|it| it.open(self.sweep.disk, self.choice, false))
            {
                starts.extend(after(&found).into_iter().filter(|&next| next > start));
                self.found.push(found);
            }
        }
    }

    fn is_taken(&self, offset: u64) -> bool {
        !self.sweep.listed.outside_volumes().contains(offset)
            || self.found.iter().any(|found| found.span.contains(offset))
    }

    /// Whether a lost array, volume group or cipher holds it, and so lists it already.
    fn lies_in_lost_layer(&self, candidate: &Candidate) -> bool {
        let mut layers = self.found.iter().filter(|it| it.place.kind.is_layer());
        layers.any(|layer| {
            candidate
                .sightings
                .iter()
                .all(|&it| layer.span.contains(it))
        })
    }

    /// Whether it starts within a volume that has the same UUID. That is no other volume, but what
    /// a journal has kept of the same one.
    fn is_copy(&self, found: &Found) -> bool {
        let Some(uuid) = found.volume().and_then(|it| it.summary().uuid.as_ref()) else {
            return false;
        };
        let lost = self
            .found
            .iter()
            .filter_map(|it| Some((it.span, it.volume()?)));
        lost.chain(self.sweep.listed.filesystems())
            .any(|(span, volume)| {
                span.contains(found.span.start) && volume.summary().uuid.as_ref() == Some(uuid)
            })
    }

    /// Whether it is a file in a lost volume. That volume's bitmap does not tell, since something
    /// newer may have been written over its files. A file that is long enough must hold the clue.
    fn is_file(&mut self, found: &Found, candidate: &Candidate) -> bool {
        let offset = candidate.sightings[0];
        let around = self.found.iter().filter(|it| it.span.contains(offset));
        let mut volumes = around.filter_map(|outer| Some((outer.span, outer.volume()?)));
        volumes.any(|(span, volume)| {
            let Some(left) = self.file_searches_left.checked_sub(1) else {
                return false;
            };
            self.file_searches_left = left;
            has_file_over(volume, offset - span.start, found.span.len)
        })
    }
}

/// Whether a file of at least `least_len` bytes holds the byte at `offset`.
fn has_file_over(volume: &dyn Volume, offset: u64, least_len: u64) -> bool {
    let Some(block) = volume.summary().geometry.block_at(offset) else {
        return false;
    };
    let mut content = Content::default();
    pieces_of_table(volume).any(|ids| {
        let mut is_held = false;
        volume.scan_nodes(ids, &mut |node| {
            if node.state == NodeState::Live
                && node.kind == NodeKind::File
                && node.size >= least_len
            {
                volume.map(node, &mut content, &mut Report::muted());
                is_held |= content
                    .block_runs
                    .iter()
                    .any(|run| run.blocks.contains(&block.0));
            }
        });
        is_held
    })
}

/// A volume's inode numbers, in the lengths that [`Volume::scan_nodes`] takes.
pub fn pieces_of_table(volume: &dyn Volume) -> impl Iterator<Item = Range<u64>> {
    let ranges: Vec<_> = volume.node_ranges().iter().collect();
    ranges.into_iter().flat_map(|range| {
        let firsts = range.clone().step_by(NODES_AT_ONCE as usize);
        firsts.map(move |first| first..range.end.min(first.saturating_add(NODES_AT_ONCE)))
    })
}
