//! From a path to a volume: container, partition, detection.

mod again;
mod chain;
mod flaws;
mod scan;
mod second_look;
mod survey;

use crate::base::{Error, ErrorKind, Progress, Result, Span, text};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::{Container, ContainerOptions, Image};
use crate::model::{Problem, Report, Volume};
use crate::partition::{Entry, Table};
use std::path::Path;
use std::sync::Arc;
use survey::{Reading, Survey};

/// The scheme of a disk whose volumes were found without a table.
const SCAN: &str = "scan";
/// What `--format` calls bytes with no filesystem.
const RAW: &str = "raw";

/// Everything that overrules or guides opening.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    pub container: ContainerOptions,
    /// 0 stands for the whole disk: its partition table and the gaps between its partitions.
    pub partition: Option<u32>,
    pub offset: Option<u64>,
    pub choice: Choice,
}

/// A file, opened as far as its list of volumes.
#[derive(Clone)]
pub struct Disk {
    pub container: Container,
    /// The partition table's id, `scan` where volumes were found without one, or `None` for a bare volume.
    pub scheme: Option<&'static str>,
    pub partitions: Vec<Partition>,
    table: Option<Arc<Table>>,
    /// What the disk is as one volume, where opening has worked that out.
    whole: Option<Detection>,
    notes: Vec<String>,
    options: OpenOptions,
}

/// A part of a disk that holds, or should hold, one volume.
#[derive(Clone)]
pub struct Partition {
    /// From 1, as `--partition` takes it.
    pub number: u32,
    pub span: Span,
    /// The table's name and type for it, already escaped.
    pub description: String,
    /// The volume in it, if one is known.
    pub detection: Option<Detection>,
    /// False if only scanning found it.
    pub is_listed: bool,
}

/// One volume, and the way to it.
#[derive(Clone)]
pub struct Opened {
    pub disk: Disk,
    /// `None` where the volume is not confined to a partition.
    pub partition: Option<u32>,
    /// The volume's place on the disk. Offsets in the volume count from its start.
    pub span: Span,
    /// The bytes of `span` as they are stored. Patches apply to these.
    pub image: Image,
    pub detection: Detection,
}

impl Partition {
    fn new(entry: &Entry, found: Detection) -> Self {
        let (detection, description) = (found.score.is_some().then_some(found), entry.description.clone());
        Self { number: entry.number, span: entry.span, description, detection, is_listed: true }
    }

    fn score(&self) -> Option<Score> {
        self.detection.as_ref()?.score
    }

    /// How well it fits `format`, or any format.
    fn score_as(&self, format: Option<&str>) -> Option<Score> {
        let Some(format) = format else { return self.score() };
        self.detection.as_ref()?.attempts.iter().find(|attempt| attempt.format.eq_ignore_ascii_case(format))?.score
    }
}

impl OpenOptions {
    /// A forced format or layout is for the volume that is opened, and not for its neighbours.
    fn unforced(&self) -> Choice {
        Choice { no_replay: self.choice.no_replay, ..Choice::default() }
    }

    fn is_forced(&self) -> bool {
        self.choice.format.is_some() || self.choice.layout.is_some()
    }

    fn is_raw(&self) -> bool {
        self.choice.format.as_deref() == Some(RAW)
    }
}

impl Disk {
    pub fn open(path: &Path, options: &OpenOptions, progress: &Progress) -> Result<Self> {
        Self::of(second_look::open(path, options, progress)?, options, progress)
    }

    /// As [`Disk::open`], for a container that is open already.
    pub fn of(container: Container, options: &OpenOptions, progress: &Progress) -> Result<Self> {
        let is_placed = options.offset.is_some() || options.is_raw() && options.partition.is_none();
        let Survey { table, partitions, whole, notes } = if is_placed {
            Survey::default()
        } else {
            Survey::of(&container.image, container.sector_size(), &options.unforced(), progress)?
        };
        let scheme = table.as_ref().map(|table| table.summary.format);
        Ok(Self { container, scheme, partitions, table: table.map(Arc::new), whole, notes, options: options.clone() })
    }

    /// The stretches that neither the table nor a partition takes.
    pub fn gaps(&self) -> Vec<Span> {
        self.table.as_ref().map_or(Vec::new(), |table| table.gaps())
    }

    /// What is wrong with the partition table. The places are on the disk.
    pub fn table_findings(&self) -> Report {
        self.table.as_ref().map(|table| table.summary.findings.clone()).unwrap_or_default()
    }

    /// Opens the volume that `partition` or the options name, or else the only one.
    /// Fails with [`crate::base::ErrorKind::Ambiguous`], listing them, if there are several.
    pub fn volume(&self, partition: Option<u32>) -> Result<Opened> {
        let disk = &self.container.image;
        let partition = partition.or(self.options.partition).map_or_else(|| self.only_partition(), |n| Ok(Some(n)))?;
        let (span, known) = match (partition, self.options.offset) {
            (Some(0), _) => (Span::new(0, disk.len()), Some(as_volume(self.table.clone(), disk)?)),
            (Some(number), _) => self.partition(number).map(|found| (found.span, found.detection.clone()))?,
            (None, Some(offset)) => (Span::between(offset, disk.len().max(offset)), None),
            (None, None) => (Span::new(0, disk.len()), self.whole.clone()),
        };
        if span.start >= disk.len() {
            let what = partition.map_or("the offset".into(), |number| format!("partition {number}"));
            let message = format!("{what} lies past the end of the disk, which has {} bytes", disk.len());
            let advice = "`inodium info` without it shows what the image holds.";
            return Err(Error::new(ErrorKind::Invalid, message).at(span.start).advise(advice));
        }
        let image = disk.slice(span);
        let detection = match known {
            Some(known) if partition == Some(0) || !self.options.is_forced() => known,
            _ => formats::detect(&image, &self.options.choice)?,
        };
        Ok(Opened { disk: self.clone(), partition, span: Span::new(span.start, image.len()), image, detection })
    }

    fn partition(&self, number: u32) -> Result<&Partition> {
        self.partitions.iter().find(|partition| partition.number == number).ok_or_else(|| {
            let advice = match self.partitions.is_empty() {
                true => "The image has no partitions, so leave out --partition.".into(),
                false => self.offer(),
            };
            Error::new(ErrorKind::NotFound, format!("there is no partition {number}")).advise(advice)
        })
    }

    /// The partition to open when none is named: `None` for a disk that is one volume.
    fn only_partition(&self) -> Result<Option<u32>> {
        let format = self.options.choice.format.as_deref();
        let at_least = |least: Option<Score>| {
            let fitting = self.partitions.iter().filter(|partition| partition.score_as(format) >= least);
            Some(fitting.map(|partition| partition.number).collect::<Vec<_>>()).filter(|numbers| !numbers.is_empty())
        };
        let known = at_least(Some(Score::Inferred)).or_else(|| at_least(Some(Score::Weak)));
        let message = match (known.as_deref(), &self.partitions[..]) {
            (Some(&[only]), _) => return Ok(Some(only)),
            (Some(several), _) => format!("the disk has {}", text::counted(several.len() as u64, "volume")),
            (None, _) if format.is_some() && self.scheme == Some(SCAN) => return Ok(None),
            (None, []) => return Ok(self.table.as_ref().map(|_| 0)),
            (None, [only]) if only.span.start >= self.container.image.len() => return Ok(Some(0)),
            (None, [only]) => return Ok(Some(only.number)),
            (None, all) => format!("none of the disk's {} partitions holds a known volume", all.len()),
        };
        Err(Error::new(ErrorKind::Ambiguous, message).advise(self.offer()))
    }

    fn offer(&self) -> String {
        let lines: Vec<_> = self.partitions.iter().map(Partition::line).collect();
        format!("Choose with --partition N, or give 0 for the table and the gaps:\n{}", lines.join("\n"))
    }
}

/// The whole disk as its table, or as raw bytes if it has none.
fn as_volume(table: Option<Arc<Table>>, disk: &Image) -> Result<Detection> {
    match table {
        Some(volume) => Ok(Detection { volume, score: Some(Score::Confirmed), attempts: Vec::new() }),
        None => formats::detect(disk, &Choice { format: Some(RAW.into()), ..Choice::default() }),
    }
}

impl Opened {
    pub fn volume(&self) -> &Arc<dyn Volume> {
        &self.detection.volume
    }

    /// Reads the same place again from `image`, which is [`Opened::image`] with staged changes. It gives what opening
    /// the saved result would give.
    pub fn reread(&self, image: &Image) -> Result<Arc<dyn Volume>> {
        let options = &self.disk.options;
        if self.partition != Some(0) {
            return Ok(formats::detect(image, &options.choice)?.volume);
        }
        let sector_size = self.disk.container.sector_size();
        // Scanning again is too slow for every edit, and is needed only where the last opening needed it.
        let table = match self.disk.partitions.iter().all(|partition| partition.is_listed) {
            true => Reading::best(image, sector_size, &options.unforced(), true)?.map(|reading| reading.table),
            false => Survey::of(image, sector_size, &options.unforced(), &Progress::default())?.table,
        };
        Ok(as_volume(table.map(Arc::new), image)?.volume)
    }

    /// What must be said before any result: assumptions, and rival formats.
    pub fn announcements(&self) -> Vec<String> {
        let mut clauses = [&self.disk.container.notes[..], &self.disk.notes].concat();
        if let Some(table) = self.disk.table.as_ref().filter(|_| self.partition != Some(0)) {
            clauses.extend(table.summary.assumptions.iter().cloned());
        }
        if self.disk.partitions.iter().any(|found| Some(found.number) == self.partition && !found.is_listed) {
            clauses.push(format!("no partition table lists this volume; scanning found it at {:#x}", self.span.start));
        }
        clauses.extend(self.volume().summary().assumptions.iter().cloned().chain(self.detection.rivalry()));
        clauses
    }

    /// What is wrong outside the volume: in the container or the partition table. Where the volume is the table,
    /// its damage is among the volume's own findings.
    pub fn findings(&self) -> Report {
        let mut report = Report::default();
        for problem in &self.disk.container.problems {
            report.add(Problem::ContainerDamaged, Span::default(), || problem.clone());
        }
        for finding in self.disk.table_findings().findings().iter().filter(|_| self.partition != Some(0)) {
            let detail = || format!("{} (at {:#x} of the disk)", finding.detail, finding.span.start);
            report.add(finding.problem, Span::default(), detail);
        }
        report
    }
}
