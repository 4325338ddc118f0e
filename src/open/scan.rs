//! Looks for volumes that no table lists, with a bounded number of probes.

use crate::base::{Progress, Result, Span};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;

const SECTOR: u64 = 512;
const MIB: u64 = 1 << 20;
/// Old tools start partitions on a cylinder, or a track after one. New ones start them on a mebibyte.
const TRACK: u64 = 63 * SECTOR;
const CYLINDER: u64 = 255 * TRACK;

/// Every sector is tried until this many that are not blank have been, and at most `FINE_READS` in all.
const FINE_PROBES: u32 = 16_384;
const FINE_READS: u32 = 131_072;
/// After that, only the places where partitions usually start are tried, and this many of them.
const COARSE_READS: u32 = 32_768;
const MOST_VOLUMES: usize = 64;
/// How many usual starts are searched for the remains of a volume without a header.
const STARTS_SALVAGED: usize = 6;
/// Every format has its header within this many bytes of its start.
const HEADER_REACH: usize = 2048;
/// Inference can take a volume that starts this little further in for one that starts here.
const SHIFT_REACH: u64 = 128 * SECTOR;

#[derive(Default)]
pub struct Scanned {
    /// In ascending order.
    pub volumes: Vec<(Span, Detection)>,
    /// Where the probes ran out, if that was before the end.
    pub stopped_at: Option<u64>,
}

struct Scanner<'a> {
    disk: &'a Image,
    choice: &'a Choice,
    reads: u32,
    probes: u32,
    coarse_reads: u32,
}

fn from(disk: &Image, start: u64) -> Image {
    disk.slice(Span::between(start, disk.len()))
}

fn extent(start: u64, found: &Detection) -> Span {
    Span::new(start, found.volume.summary().size.max(SECTOR))
}

/// A signature alone is not enough: a backup header has one, and nothing agrees with it where it lies.
fn confirmed_at(disk: &Image, start: u64, choice: &Choice) -> Result<Option<Span>> {
    let found = formats::detect_by_header(&from(disk, start), choice)?;
    Ok((found.score == Some(Score::Confirmed)).then(|| extent(start, &found)))
}

/// Whether a sound volume starts a few sectors in and takes most of the disk, and so is no file in another.
pub fn is_shifted(disk: &Image, choice: &Choice) -> Result<bool> {
    for start in (SECTOR..SHIFT_REACH.min(disk.len())).step_by(SECTOR as usize) {
        if confirmed_at(disk, start, choice)?.is_some_and(|span| span.len > disk.len() / 2) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Finds the volumes that start within `areas`, which are in ascending order. What lies inside a volume is skipped.
pub fn scan(disk: &Image, areas: &[Span], choice: &Choice, progress: &Progress) -> Result<Scanned> {
    progress.begin("scanning for volumes", 0);
    let mut scanner = Scanner { disk, choice, reads: 0, probes: 0, coarse_reads: 0 };
    let (mut spans, mut scanned, mut offset) = (Vec::new(), Scanned::default(), SECTOR);
    'areas: for area in areas {
        offset = scanner.next_start(offset.max(area.start));
        while offset < area.end() {
            progress.advance(1)?;
            if scanner.coarse_reads >= COARSE_READS || spans.len() >= MOST_VOLUMES {
                scanned.stopped_at = Some(offset);
                break 'areas;
            }
            let found = scanner.probe(offset)?;
            spans.extend(found);
            offset = match found {
                Some(volume) => volume.end().min(disk.len()).next_multiple_of(SECTOR),
                None => scanner.next_start(offset + SECTOR),
            };
        }
    }
    add_damaged(disk, areas, choice, &mut spans)?;
    for span in spans.into_iter().filter_map(|span| span.intersection(Span::new(0, disk.len()))) {
        scanned.volumes.push((span, formats::detect(&disk.slice(span), choice)?));
    }
    Ok(scanned)
}

impl Scanner<'_> {
    fn is_fine(&self) -> bool {
        self.probes < FINE_PROBES && self.reads < FINE_READS
    }

    /// The first place from `offset` that is worth a probe.
    fn next_start(&self, offset: u64) -> u64 {
        let data = self.disk.next_data(offset);
        let offset = offset.max(data.saturating_sub(HEADER_REACH as u64));
        if data >= self.disk.len() {
            return self.disk.len();
        }
        let round = |offset: u64, step: u64| offset.checked_next_multiple_of(step).unwrap_or(u64::MAX);
        if self.is_fine() {
            return round(offset, SECTOR);
        }
        let after_track = round(offset.saturating_sub(TRACK), CYLINDER).saturating_add(TRACK);
        round(offset, MIB).min(round(offset, CYLINDER)).min(after_track)
    }

    fn probe(&mut self, start: u64) -> Result<Option<Span>> {
        self.coarse_reads += u32::from(!self.is_fine());
        self.reads += 1;
        if self.disk.read_or_zeros(start, HEADER_REACH) == [0; HEADER_REACH] {
            return Ok(None);
        }
        self.probes += 1;
        confirmed_at(self.disk, start, self.choice)
    }
}

/// Adds the volumes without a header that start where partitions usually do. A sound volume inside one is a file.
fn add_damaged(disk: &Image, areas: &[Span], choice: &Choice, spans: &mut Vec<Span>) -> Result<()> {
    let after_volumes = spans.iter().filter_map(|span| span.end().checked_next_multiple_of(MIB));
    let starts: Vec<_> = [MIB, TRACK].into_iter().chain(after_volumes).take(STARTS_SALVAGED).collect();
    for start in starts.into_iter().filter(|&start| areas.iter().any(|area| area.contains(start))) {
        if spans.iter().any(|span| span.intersection(Span::new(start, SHIFT_REACH)).is_some()) {
            continue;
        }
        let found = formats::detect(&from(disk, start), choice)?;
        if found.score >= Some(Score::Inferred) {
            // An inferred size may run on to the end of the disk. A whole volume on a mebibyte is a neighbour.
            let claimed = extent(start, &found);
            let is_neighbour =
                |next: &&Span| next.start > start && next.start.is_multiple_of(MIB) && next.end() <= disk.len();
            let neighbours = spans.iter().filter(is_neighbour).map(|next| next.start);
            let damaged = Span::between(start, neighbours.fold(claimed.end(), u64::min));
            spans.retain(|span| !damaged.contains(span.start));
            spans.push(damaged);
        }
    }
    spans.sort();
    Ok(())
}
