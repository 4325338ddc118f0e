//! Chooses the few hundred places that every opening looks at for lost volumes.

use crate::base::{Runs, Span};
use crate::formats;
use crate::image::{Image, SCAN_SECTOR};
use crate::partition;
use std::collections::BTreeSet;

const MIB: u64 = 1 << 20;
/// Old tools start the first partition a track into the disk, and new ones a mebibyte.
const FIRST_STARTS: [u64; 2] = [63 * SCAN_SECTOR, MIB];
/// The largest gaps that are looked into.
const MOST_GAPS: usize = 8;
/// How many mebibytes are tried at the start of each gap.
const BOUNDARIES_TRIED: u64 = 32;
/// What is read around a place. It covers the backup that ends a volume, and the header and the
/// backups that start the next.
const BEFORE: u64 = 4 << 10;
const AFTER: u64 = 8 << 10;
const SAMPLES: u64 = 64;
const SAMPLE_LEN: usize = 4096;

/// Where a lost volume is likeliest to start: where a gap or the first partition does, and where
/// another table on the disk says.
pub fn usual_starts(disk: &Image, outside: &Runs) -> BTreeSet<u64> {
    let mut starts = BTreeSet::from(FIRST_STARTS);
    for gap in largest(outside) {
        starts.insert(gap.start);
        starts.extend(gap.start.checked_next_multiple_of(MIB));
    }
    starts.extend(partition::earlier_entries(disk).iter().map(|it| it.start));
    starts.retain(|&start| start < disk.len());
    starts
}

/// The bytes of `outside` where volumes with these `starts`, or on a boundary, keep their headers
/// and backups.
pub fn usual_places(disk: &Image, outside: &Runs, starts: &BTreeSet<u64>) -> Runs {
    let mut places = starts.clone();
    for &start in starts {
        places.extend(formats::usual_backup_offsets().map(|it| start.saturating_add(it)));
    }
    for gap in largest(outside) {
        let first = gap.start / MIB;
        places.extend((first..first + BOUNDARIES_TRIED).map(|index| index.saturating_mul(MIB)));
        // A GPT's backup takes a little of the last mebibyte, and so moves the last boundary.
        let last = gap.end() / MIB * MIB;
        places.extend([gap.end(), last, last.saturating_sub(MIB)]);
    }
    places.extend(partition::earlier_entries(disk).iter().map(|it| it.end()));
    let around = |&place: &u64| place.saturating_sub(BEFORE)..place.saturating_add(AFTER);
    let windows: Runs = places.iter().map(around).collect();
    windows.intersection(outside)
}

fn largest(runs: &Runs) -> Vec<Span> {
    let mut spans: Vec<_> = runs
        .iter()
        .map(|it| Span::between(it.start, it.end))
        .collect();
    spans.sort_by_key(|span| std::cmp::Reverse(span.len));
    spans.truncate(MOST_GAPS);
    spans
}

/// Whether any of some samples holds more than one byte repeated, which is all that an erased disk
/// holds.
pub fn holds_data(disk: &Image, runs: &Runs) -> bool {
    let has_data = |gap: Span, index: u64| {
        let place = gap.start + gap.len / SAMPLES * index;
        let offset = disk.next_data(place).next_multiple_of(SCAN_SECTOR);
        let len = gap.end().saturating_sub(offset).min(SAMPLE_LEN as u64);
        let sample = disk.read_or_zeros(offset, len as usize);
        let mut sectors = sample.chunks(SCAN_SECTOR as usize);
        sectors.any(|sector| sector.iter().any(|&byte| byte != sector[0]))
    };
    // A boot loader lives in the small gap before the first partition.
    let mut gaps = largest(runs).into_iter().filter(|gap| gap.len > MIB);
    gaps.any(|gap| (0..SAMPLES).any(|index| has_data(gap, index)))
}
