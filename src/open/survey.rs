//! Decides whether a disk is one volume, has a partition table, or must be scanned.

use super::{Partition, flaws, scan};
use crate::base::{Progress, Result, Span};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;
use crate::partition::{self, Entry, Table};
use std::cmp::Reverse;

/// How many partitions without a header are searched for remains on opening. `--partition` searches any.
const PARTITIONS_SALVAGED: usize = 12;

/// What a disk holds.
#[derive(Clone, Default)]
pub struct Survey {
    pub table: Option<Table>,
    pub partitions: Vec<Partition>,
    /// What the disk is as one volume, where that was worked out in full.
    pub whole: Option<Detection>,
    /// Clauses that every command announces.
    pub notes: Vec<String>,
}

/// One way to read a table, and what its partitions then hold.
pub struct Reading {
    pub table: Table,
    pub partitions: Vec<Partition>,
}

impl Reading {
    fn by_headers(disk: &Image, table: Table, choice: &Choice) -> Result<Self> {
        let look =
            |entry: &Entry| Ok(Partition::new(entry, formats::detect_by_header(&disk.slice(entry.span), choice)?));
        Ok(Self { partitions: table.entries.iter().map(look).collect::<Result<_>>()?, table })
    }

    fn salvage(&mut self, disk: &Image, choice: &Choice) -> Result<()> {
        let unsure = |partition: &&mut Partition| {
            partition.score() < Some(Score::Confirmed) && partition.span.start < disk.len()
        };
        for partition in self.partitions.iter_mut().filter(unsure).take(PARTITIONS_SALVAGED) {
            let found = formats::detect(&disk.slice(partition.span), choice)?;
            partition.detection = found.score.is_some().then_some(found);
        }
        Ok(())
    }

    fn count(&self, least: Score) -> usize {
        self.partitions.iter().filter(|partition| partition.score() >= Some(least)).count()
    }

    /// Lowest for the reading that the disk bears out best.
    fn rank(&self) -> impl Ord + use<> {
        let volumes = Reverse((self.count(Score::Confirmed), self.count(Score::Inferred)));
        (volumes, self.table.summary.findings.problems(), self.table.lists_itself())
    }

    fn flaws(&self) -> u64 {
        let volumes = self.partitions.iter().filter_map(|partition| partition.detection.as_ref());
        volumes.map(|found| flaws::count(&*found.volume)).sum()
    }

    /// The best of one table's readings. Where only salvage tells them apart, the user is told.
    fn choose(mut readings: Vec<Self>) -> Option<Self> {
        readings.sort_by_key(Self::rank);
        let best = readings.first()?.rank();
        readings.retain(|reading| reading.rank() == best);
        if readings.len() > 1 && readings[0].count(Score::Inferred) > 0 {
            readings.sort_by_cached_key(|reading| (reading.flaws(), reading.table.gaps().len()));
            let rival = readings[1].partitions.iter().find(|partition| partition.score() >= Some(Score::Inferred));
            let offset = rival.map_or(0, |partition| partition.span.start);
            let clause = format!("the partition table can be read in two ways; `--offset {offset}` tries the other");
            readings[0].table.summary.assumptions.push(clause);
        }
        readings.into_iter().next()
    }

    /// Tells the user if the table is not read with the sectors that the container states. Tools state 512 for any
    /// raw image that they are given, so that says nothing.
    fn against(mut self, stated_sector: Option<u64>) -> Self {
        let used = self.table.sector();
        if let Some(stated) = stated_sector.filter(|&stated| stated != used && stated != 512) {
            let clause = format!("the partition table fits sectors of {used} bytes; the container states {stated}");
            self.table.summary.assumptions.push(clause);
        }
        self
    }

    /// The best reading of the first scheme that leads to a volume, or else of the first that is surely a table.
    /// With `salvage`, volumes without a header count too.
    pub fn best(disk: &Image, stated_sector: Option<u64>, choice: &Choice, salvage: bool) -> Result<Option<Self>> {
        let mut barren = None;
        for tables in partition::readings(disk, stated_sector) {
            let readings = tables.into_iter().map(|table| Self::by_headers(disk, table, choice));
            let mut readings = readings.collect::<Result<Vec<_>>>()?;
            readings.sort_by_key(Self::rank);
            if readings.first().is_some_and(|first| first.count(Score::Confirmed) > 0) {
                readings.truncate(1);
            }
            if salvage {
                readings.iter_mut().try_for_each(|reading| reading.salvage(disk, choice))?;
            }
            match Self::choose(readings).map(|best| best.against(stated_sector)) {
                Some(best) if best.count(Score::Inferred) > 0 => return Ok(Some(best)),
                best => barren = barren.or(best.filter(|best| !best.table.is_doubtful)),
            }
        }
        Ok(barren)
    }
}

impl Survey {
    pub fn of(disk: &Image, stated_sector: Option<u64>, choice: &Choice, progress: &Progress) -> Result<Self> {
        progress.begin("looking for volumes", 0);
        let at_start = formats::detect_by_header(disk, choice)?;
        let is_confirmed = at_start.score == Some(Score::Confirmed);
        let reading = Reading::best(disk, stated_sector, choice, !is_confirmed)?;
        match reading {
            Some(mut reading) if reading.count(Score::Inferred) > 0 => {
                let mut notes = Vec::new();
                if is_confirmed {
                    reading.salvage(disk, choice)?;
                }
                if is_confirmed && reading.partitions.iter().all(|partition| partition.span.start > 0) {
                    let format = at_start.volume.summary().format;
                    notes.push(format!("the disk also starts with an unlisted {format} volume; `--offset 0` opens it"));
                }
                Ok(Self { table: Some(reading.table), partitions: reading.partitions, whole: None, notes })
            }
            _ if is_confirmed => Ok(Self { whole: Some(at_start), ..Self::default() }),
            barren => Self::search(disk, barren, at_start.score.is_some(), choice, progress),
        }
    }

    /// For a disk where neither a header nor a table leads to a volume.
    fn search(
        disk: &Image,
        barren: Option<Reading>,
        is_signed: bool,
        choice: &Choice,
        progress: &Progress,
    ) -> Result<Self> {
        let whole = if scan::is_shifted(disk, choice)? { None } else { Some(formats::detect(disk, choice)?) };
        let least = if is_signed && barren.is_none() { Score::Weak } else { Score::Inferred };
        let mut survey = Self { whole, ..Self::default() };
        if survey.whole.as_ref().is_some_and(|whole| whole.score >= Some(least)) {
            return Ok(survey);
        }
        if let Some(reading) = barren {
            (survey.table, survey.partitions) = (Some(reading.table), reading.partitions);
        }
        // What lies inside a partition of a sound table is its own business: a file, or a volume manager's extent.
        let sound = survey.table.as_ref().filter(|table| table.summary.findings.problems() == 0);
        let starts = sound.map_or_else(|| vec![Span::new(0, disk.len())], Table::gaps);
        let scanned = scan::scan(disk, &starts, choice, progress)?;
        if let Some(offset) = scanned.stopped_at {
            survey.notes.push(format!("the scan for volumes stopped at {offset:#x}; `--offset` opens one further in"));
        }
        scanned.volumes.into_iter().for_each(|(span, detection)| survey.add_found(disk, span, detection));
        Ok(survey)
    }

    fn add_found(&mut self, disk: &Image, span: Span, detection: Detection) {
        let table = self.table.get_or_insert_with(|| {
            let mut table = Table::unwritten(super::SCAN, disk, 512);
            table.summary.evidence.push("there is no partition table, and scanning found volumes".into());
            table
        });
        let number = table.entries.iter().map(|entry| entry.number).max().unwrap_or(0) + 1;
        let entry = Entry { number, span, description: "found by scanning".into(), declared_at: Span::default() };
        self.partitions.push(Partition { is_listed: false, ..Partition::new(&entry, detection) });
        table.entries.push(entry);
    }
}
