//! The layer that looks for volumes which no table lists, on a disk where nothing else has led to
//! one.
//!
//! Opening must stay quick on a disk of any size, so the scan has a budget. It first tries every
//! sector. When that budget is spent it tries only the places where partitions usually start, and
//! when those run out it says where it stopped. Holes cost nothing. It skips the inside of each
//! volume that it finds, since a volume in there is a file. What it finds is numbered like
//! partitions, after those of the table if there is one.

use super::{Context, DeviceLayer, Outcome};
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;
use crate::model::Unsupported;
use crate::open::node::DeviceNode;
use crate::open::{DeviceKind, lost};
use crate::partition::{PartitionEntry, PartitionTable};

/// What stands for the id of the partition table on a disk whose volumes were found without one.
pub(in crate::open) const SCAN: &str = "scan";

const SECTOR: u64 = 512;
const MIB: u64 = 1 << 20;
/// Old tools start partitions on a cylinder, or a track after one. New ones start them on a
/// mebibyte.
const TRACK: u64 = 63 * SECTOR;
const CYLINDER: u64 = 255 * TRACK;

/// Every sector is tried until this many that are not blank have been, or `FINE_READS` in all.
const FINE_PROBES: u32 = 16_384;
const FINE_READS: u32 = 131_072;
/// After that, this many of the places where partitions usually start are tried.
const COARSE_READS: u32 = 32_768;
const MOST_VOLUMES: usize = 64;
/// How many usual starts are searched for the remains of a volume without a header.
const STARTS_SALVAGED: usize = 6;
/// Every format has its header within this many bytes of its start.
const HEADER_REACH: usize = 2048;
/// Inference can mistake a volume that starts up to this much further in for one that starts here.
const SHIFT_REACH: u64 = 128 * SECTOR;

pub(super) struct Scan;

impl DeviceLayer for Scan {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        if !node.is_main_disk() || context.settings.skips_search() {
            return Ok(Outcome::Passed);
        }
        // What lies inside a partition of a sound table is no lost volume, but a file or a volume
        // manager's extent.
        let areas = match &node.table {
            Some(table) if table.summary.findings.problems() == 0 => table.gaps(),
            _ => vec![Span::new(0, node.image.len())],
        };
        let areas = outside_unsupported(node, &areas);
        let choice = context.settings.unforced_choice();
        let mut scanner = Scanner::new(&node.image, &choice);
        if let Some(offset) = scanner.find_sound(&areas, context.progress)? {
            context.notes.push(format!(
                "the scan for volumes stopped at {offset:#x}; `--offset` opens one further in"
            ));
        }
        scanner.find_damaged(&areas)?;
        let mut found = scanner.found;
        if found.is_empty() {
            return Ok(Outcome::Passed);
        }
        // The disk is about to be divided, so a volume at its start needs a device of its own.
        found.extend(node.unsupported().map(|it| span_of(it, node)));
        add_as_partitions(node, &found, &choice)?;
        Ok(Outcome::Settled)
    }
}

/// The parts of `areas` that no unsupported volume takes. A volume inside one is a file.
fn outside_unsupported(disk: &DeviceNode, areas: &[Span]) -> Vec<Span> {
    let mut taken = Runs::default();
    if let Some(unsupported) = disk.detection.as_ref().and_then(Detection::unsupported) {
        taken.insert(0..span_of(unsupported, disk).end());
    }
    for child in disk.children.iter().filter(|it| it.unsupported().is_some()) {
        taken.insert(child.span.start..child.span.end());
    }
    let mut outside = Vec::new();
    for area in areas {
        let rest = Runs::of(area.start..area.end()).without(&taken);
        outside.extend(rest.iter().map(|run| Span::between(run.start, run.end)));
    }
    outside
}

/// The place of a volume at the start of `disk`. One that states no size is taken to fill it.
fn span_of(unsupported: &Unsupported, disk: &DeviceNode) -> Span {
    Span::new(0, unsupported.size.unwrap_or(disk.image.len()))
}

/// Divides the disk anew, by its table with an entry added for each volume that was found.
fn add_as_partitions(disk: &mut DeviceNode, found: &[Span], choice: &Choice) -> Result<()> {
    let mut table = match disk.table.as_deref() {
        Some(table) => table.clone(),
        None => {
            let mut table = PartitionTable::unwritten(SCAN, &disk.image, SECTOR);
            table
                .summary
                .evidence
                .push("there is no partition table, and scanning found volumes".into());
            table
        }
    };
    let mut partitions = std::mem::take(&mut disk.children);
    partitions.retain(|child| child.kind == DeviceKind::Partition);
    let whole_disk = Span::new(0, disk.image.len());
    for span in found
        .iter()
        .filter_map(|span| span.intersection(whole_disk))
    {
        let last_number = table.entries.iter().map(|entry| entry.number).max();
        let entry = PartitionEntry {
            number: last_number.unwrap_or(0) + 1,
            span,
            description: "found by scanning".into(),
            aliases: Vec::new(),
            declared_at: Span::default(),
        };
        let mut partition = DeviceNode::partition(&disk.image, &entry);
        partition.is_unlisted = true;
        partition.set_volume(formats::detect(&partition.image, choice)?);
        partitions.push(partition);
        table.entries.push(entry);
    }
    disk.divide(table, partitions);
    Ok(())
}

/// Whether a sound volume starts a few sectors in and takes most of the disk, and so is no file in
/// another.
pub(super) fn is_shifted(disk: &Image, choice: &Choice) -> Result<bool> {
    for start in (SECTOR..SHIFT_REACH.min(disk.len())).step_by(SECTOR as usize) {
        if sound_volume_at(disk, start, choice)?.is_some_and(|span| span.len > disk.len() / 2) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A signature alone is not enough: a backup header has one too, but nothing around it agrees with
/// it.
fn sound_volume_at(disk: &Image, start: u64, choice: &Choice) -> Result<Option<Span>> {
    let detection = formats::detect_readable(&rest_of(disk, start), choice)?;
    let is_sound = detection.score == Some(Score::Confirmed);
    Ok(is_sound.then(|| claimed_span(start, &detection)))
}

fn rest_of(disk: &Image, start: u64) -> Image {
    disk.slice(Span::between(start, disk.len()))
}

fn claimed_span(start: u64, detection: &Detection) -> Span {
    Span::new(start, detection.volume.summary().size.max(SECTOR))
}

fn round_up(offset: u64, step: u64) -> u64 {
    offset.checked_next_multiple_of(step).unwrap_or(u64::MAX)
}

/// One scan: what it has found, and how much of its budget it has spent.
struct Scanner<'a> {
    disk: &'a Image,
    choice: &'a Choice,
    /// The volumes, in ascending order.
    found: Vec<Span>,
    reads: u32,
    /// The reads that met something other than zeros.
    probes: u32,
    coarse_reads: u32,
}

impl<'a> Scanner<'a> {
    fn new(disk: &'a Image, choice: &'a Choice) -> Self {
        Self {
            disk,
            choice,
            found: Vec::new(),
            reads: 0,
            probes: 0,
            coarse_reads: 0,
        }
    }

    /// Finds the sound volumes that start within `areas`, which are in ascending order. Returns the
    /// offset at which the budget ran out, if it did.
    fn find_sound(&mut self, areas: &[Span], progress: &Progress) -> Result<Option<u64>> {
        progress.begin("scanning for volumes", 0);
        let mut offset = SECTOR;
        for area in areas {
            offset = self.next_start(offset.max(area.start));
            while offset < area.end() {
                progress.advance(1)?;
                if self.coarse_reads >= COARSE_READS || self.found.len() >= MOST_VOLUMES {
                    return Ok(Some(offset));
                }
                offset = match self.probe(offset)? {
                    Some(volume) => {
                        self.found.push(volume);
                        round_up(volume.end().min(self.disk.len()), SECTOR).max(offset + SECTOR)
                    }
                    None => self.next_start(offset + SECTOR),
                };
            }
        }
        Ok(None)
    }

    /// Finds the volumes without a header that start where partitions usually do. A sound volume
    /// inside one of them is a file, and is dropped.
    fn find_damaged(&mut self, areas: &[Span]) -> Result<()> {
        let mut starts = vec![MIB, TRACK];
        starts.extend(
            self.found
                .iter()
                .filter_map(|span| span.end().checked_next_multiple_of(MIB)),
        );
        starts.truncate(STARTS_SALVAGED);
        for start in starts {
            let is_searched = areas.iter().any(|area| area.contains(start));
            let is_taken = self
                .found
                .iter()
                .any(|span| span.intersection(Span::new(start, SHIFT_REACH)).is_some());
            if !is_searched || is_taken {
                continue;
            }
            let detection = formats::detect(&rest_of(self.disk, start), self.choice)?;
            if detection.score >= Some(Score::Inferred) {
                let damaged = self.up_to_neighbour(claimed_span(start, &detection));
                self.found.retain(|span| !damaged.contains(span.start));
                self.found.push(damaged);
            }
        }
        self.found.sort();
        Ok(())
    }

    /// An inferred size may run on to the end of the disk. A whole volume that starts on a mebibyte
    /// is more likely the next partition than a file, so the damaged one is taken to end there.
    fn up_to_neighbour(&self, claimed: Span) -> Span {
        let mut end = claimed.end();
        for other in &self.found {
            if other.start > claimed.start
                && other.start.is_multiple_of(MIB)
                && other.end() <= self.disk.len()
            {
                end = end.min(other.start);
            }
        }
        Span::between(claimed.start, end)
    }

    fn tries_every_sector(&self) -> bool {
        self.probes < FINE_PROBES && self.reads < FINE_READS
    }

    /// The first place from `offset` that is worth a probe.
    fn next_start(&self, offset: u64) -> u64 {
        let data = self.disk.next_data(offset);
        if data >= self.disk.len() {
            return self.disk.len();
        }
        // A volume may start with zeros, a little before its header.
        let offset = offset.max(data.saturating_sub(HEADER_REACH as u64));
        if self.tries_every_sector() {
            return round_up(offset, SECTOR);
        }
        let after_track = round_up(offset.saturating_sub(TRACK), CYLINDER).saturating_add(TRACK);
        round_up(offset, MIB)
            .min(round_up(offset, CYLINDER))
            .min(after_track)
    }

    fn probe(&mut self, start: u64) -> Result<Option<Span>> {
        if !self.tries_every_sector() {
            self.coarse_reads += 1;
        }
        self.reads += 1;
        let head = self.disk.read_or_zeros(start, HEADER_REACH);
        if head == [0; HEADER_REACH] {
            return Ok(None);
        }
        self.probes += 1;
        // The volumes within a member of LVM or md are that layer's to list.
        let earliest = self.found.last().map_or(SECTOR, |span| span.end());
        let member = lost::member_with(self.disk, start, &head);
        if let Some(member) = member.filter(|member| member.start >= earliest) {
            return Ok(Some(member));
        }
        sound_volume_at(self.disk, start, self.choice)
    }
}
