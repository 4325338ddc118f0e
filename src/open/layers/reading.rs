//! Chooses among the ways to read a partition table.
//!
//! Some tables do not say how long a sector is, or whether sectors count from 0 or from 1. Each
//! possibility is a *reading*, and only what lies in its partitions can tell which is meant. The
//! reading with the most sound volumes wins, then the one with the most salvaged volumes, then the
//! one whose table contradicts itself least. An unsupported volume counts as a sound one, and so
//! does a header of md, LVM or LUKS. Salvage can make a volume fit a sector away from its true
//! start, so a tie is settled by how well the volumes hang together, and the user is told.

use super::{flaws, leftovers};
use crate::base::Result;
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;
use crate::open::node::DeviceNode;
use crate::partition::{self, PartitionTable};
use std::cmp::Reverse;

/// How many partitions without a header are searched for remains on opening. One that the user
/// names always is.
const PARTITIONS_SALVAGED: usize = 12;

/// One way to read a table, and what its partitions then hold.
pub(in crate::open) struct Reading {
    pub table: PartitionTable,
    pub partitions: Vec<DeviceNode>,
    /// For each partition, whether it has the header of md, LVM or LUKS.
    has_layer: Vec<bool>,
}

impl Reading {
    /// The best reading of the first scheme that leads to a volume, or else of the first that is
    /// surely a table. With `salvage`, volumes without a header count too.
    pub fn best(
        disk: &Image,
        stated_sector: Option<u64>,
        choice: &Choice,
        salvage: bool,
    ) -> Result<Option<Self>> {
        let mut without_volumes = None;
        for tables in partition::readings(disk, stated_sector) {
            let Some(mut best) = Self::best_of_scheme(disk, tables, choice, salvage)? else {
                continue;
            };
            best.note_other_sector_size(stated_sector);
            if best.leads_to_volume() {
                return Ok(Some(best));
            }
            let is_table = !best.table.is_doubtful || best.count_unsupported() > 0;
            if without_volumes.is_none() && is_table {
                without_volumes = Some(best);
            }
        }
        Ok(without_volumes)
    }

    pub fn leads_to_volume(&self) -> bool {
        self.count_volumes(Score::Inferred) > 0 || self.has_layer.contains(&true)
    }

    pub fn lists_start(&self) -> bool {
        self.partitions.iter().any(|it| it.span.start == 0)
    }

    pub fn count_unsupported(&self) -> usize {
        self.partitions
            .iter()
            .filter(|partition| partition.unsupported().is_some())
            .count()
    }

    pub fn count_sound(&self) -> usize {
        let all = self.partitions.iter().zip(&self.has_layer);
        all.filter(|&(partition, &has_layer)| is_sound(partition, has_layer))
            .count()
    }

    /// Searches the partitions that have no sound header for the remains of a volume.
    pub fn salvage(&mut self, choice: &Choice) -> Result<()> {
        let all = self.partitions.iter_mut().zip(&self.has_layer);
        let unsure = all.filter(|(partition, has_layer)| {
            partition.span.start < self.table.summary.size && !is_sound(partition, **has_layer)
        });
        for (partition, _) in unsure.take(PARTITIONS_SALVAGED) {
            partition.set_volume(formats::detect(&partition.image, choice)?);
        }
        Ok(())
    }

    fn best_of_scheme(
        disk: &Image,
        tables: Vec<PartitionTable>,
        choice: &Choice,
        salvage: bool,
    ) -> Result<Option<Self>> {
        let mut readings = Vec::new();
        for table in tables {
            readings.push(Self::by_headers(disk, table, choice)?);
        }
        readings.sort_by_key(Self::rank);
        // Nothing that salvage finds can outweigh a sound header.
        if readings
            .first()
            .is_some_and(|first| first.count_sound() > 0)
        {
            readings.truncate(1);
        }
        if salvage {
            for reading in &mut readings {
                reading.salvage(choice)?;
            }
        }
        Ok(Self::choose(readings))
    }

    fn by_headers(disk: &Image, table: PartitionTable, choice: &Choice) -> Result<Self> {
        let mut partitions = Vec::new();
        for entry in &table.entries {
            let mut partition = DeviceNode::partition(disk, entry);
            partition.set_volume(formats::detect_by_header(&partition.image, choice)?);
            partitions.push(partition);
        }
        let images = partitions.iter().map(|partition| &partition.image);
        let has_layer = images.map(leftovers::has_layer_header).collect();
        let mut reading = Self {
            table,
            partitions,
            has_layer,
        };
        reading.mark_dynamic_disk(disk);
        Ok(reading)
    }

    /// On a Windows dynamic disk the partitions only reserve space, and a database lists the true
    /// volumes. A partition may still start with one, which is then read, with a warning.
    fn mark_dynamic_disk(&mut self, disk: &Image) {
        let unsupported = self
            .partitions
            .iter()
            .filter(|it| it.unsupported().is_some());
        let found = std::iter::once(disk)
            .chain(unsupported.map(|it| &it.image))
            .find_map(formats::dynamic_disk_data);
        let Some((data, ldm)) = found else {
            return;
        };
        for partition in &mut self.partitions {
            // A disk that was made a basic one again may keep the header.
            let is_reserved = partition.description.starts_with(partition::LDM_TYPE_NAME);
            if !is_reserved || partition.span.intersection(data).is_none() {
                continue;
            }
            if partition.score() == Some(Score::Confirmed) {
                self.table.summary.assumptions.push(format!(
                    "{} is {}; only the volume at its start is read, as if that were in one piece",
                    partition.selector,
                    ldm.describe()
                ));
            } else {
                partition.set_volume(Detection::of_unsupported(&partition.image, ldm.clone()));
            }
        }
    }

    fn choose(mut readings: Vec<Self>) -> Option<Self> {
        readings.sort_by_key(Self::rank);
        let best_rank = readings.first()?.rank();
        readings.retain(|reading| reading.rank() == best_rank);
        if readings.len() > 1 && readings[0].leads_to_volume() {
            readings
                .sort_by_cached_key(|reading| (reading.count_flaws(), reading.table.gaps().len()));
            let rival = readings[1]
                .partitions
                .iter()
                .find(|partition| partition.score() >= Some(Score::Inferred));
            let offset = rival.map_or(0, |partition| partition.span.start);
            let clause = format!(
                "the partition table can be read in two ways; `--offset {offset}` tries the other"
            );
            readings[0].table.summary.assumptions.push(clause);
        }
        readings.into_iter().next()
    }

    /// Lowest for the reading that the disk bears out best.
    fn rank(&self) -> impl Ord + use<> {
        let sound = self.count_sound();
        let readable = self.count_volumes(Score::Inferred);
        let contradictions = self.table.summary.findings.problems();
        (
            Reverse(sound),
            Reverse(readable),
            contradictions,
            self.table.lists_itself(),
        )
    }

    fn count_volumes(&self, at_least: Score) -> usize {
        self.partitions
            .iter()
            .filter(|partition| partition.score() >= Some(at_least))
            .count()
    }

    fn count_flaws(&self) -> u64 {
        let detections = self
            .partitions
            .iter()
            .filter_map(|partition| partition.detection.as_ref());
        detections
            .map(|detection| flaws::count(&*detection.volume))
            .sum()
    }

    /// Tells the user if the table is not read with the sector size that the container states.
    /// Tools state 512 for any raw image that they are given, so that value says nothing.
    fn note_other_sector_size(&mut self, stated_sector: Option<u64>) {
        let used = self.table.sector();
        if let Some(stated) = stated_sector.filter(|&stated| stated != used && stated != 512) {
            let clause = format!(
                "the partition table fits sectors of {used} bytes; the container states {stated}"
            );
            self.table.summary.assumptions.push(clause);
        }
    }
}

fn is_sound(partition: &DeviceNode, has_layer: bool) -> bool {
    has_layer || partition.score() == Some(Score::Confirmed) || partition.unsupported().is_some()
}
