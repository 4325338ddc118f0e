//! The layer that divides a disk by its partition table.
//!
//! A table is easy to mistake: boot code can look like an MBR, and a reformatted disk can keep its
//! old GPT. So a table is weighed against the disk as one volume, and the first of these wins:
//!
//! 1. A table that leads to a volume, damaged or not.
//! 2. A volume with a sound header at the start of the disk.
//! 3. A table that leads to an unsupported volume. The scan then searches the rest of the disk.
//! 4. An unsupported volume at the start of the disk. The same.
//! 5. The remains of a volume there.
//! 6. A table that leads to no volume. The scan then searches the disk.

use super::{Context, DeviceLayer, Outcome, Reading, overlong, scan};
use crate::base::Result;
use crate::formats::{self, Choice, Detection, Score};
use crate::open::node::DeviceNode;

pub(super) struct PartitionTables;

impl DeviceLayer for PartitionTables {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        if !node.is_main_disk() || context.settings.skips_search() {
            return Ok(Outcome::Passed);
        }
        context.progress.begin("looking for volumes", 0);
        let choice = context.settings.unforced_choice();
        let at_start = formats::detect_by_header(&node.image, &choice)?;
        let starts_with_volume = at_start.score == Some(Score::Confirmed);

        // Salvage is slow. On a disk that starts with a sound volume, only a sound header can bear
        // out a table.
        match Reading::best(&node.image, node.sector_size, &choice, !starts_with_volume)? {
            Some(mut reading) if reading.leads_to_volume() => {
                if starts_with_volume {
                    reading.salvage(&choice)?;
                }
                if starts_with_volume && !reading.lists_start() {
                    let format = at_start.volume.summary().format;
                    let note = format!(
                        "the disk also starts with an unlisted {format} volume; \
                         `--offset 0` opens it"
                    );
                    context.notes.push(note);
                }
                context.notes.extend(unlisted_start(&at_start, &reading));
                overlong::lengthen(&node.image, &mut reading, &choice)?;
                node.divide(reading.table, reading.partitions);
                Ok(Outcome::Settled)
            }
            reading if starts_with_volume => {
                context
                    .notes
                    .extend(reading.iter().flat_map(overruled_partitions));
                node.detection = Some(at_start);
                Ok(Outcome::Settled)
            }
            Some(reading) if reading.count_unsupported() > 0 => {
                context.notes.extend(unlisted_start(&at_start, &reading));
                node.divide(reading.table, reading.partitions);
                Ok(Outcome::Passed)
            }
            reading if at_start.unsupported().is_some() => {
                // An installer image, or a disk that was divided later, has a table as well.
                if let Some(reading) = reading.filter(|it| !it.partitions.is_empty()) {
                    context.notes.extend(unlisted_start(&at_start, &reading));
                    node.divide(reading.table, reading.partitions);
                }
                node.detection = Some(at_start);
                Ok(Outcome::Passed)
            }
            reading => weigh_remains(node, reading, at_start.score.is_some(), &choice),
        }
    }
}

/// Names an unsupported volume at the start of the disk that the table leaves out, as that of an
/// installer image does.
fn unlisted_start(at_start: &Detection, reading: &Reading) -> Option<String> {
    let unsupported = at_start.unsupported().filter(|it| it.id != formats::LDM)?;
    let clause = format!("the disk also starts with {}", unsupported.describe());
    (!reading.lists_start()).then_some(clause)
}

/// Names the unsupported volumes of a table that has lost to a volume at the start of the disk.
fn overruled_partitions(reading: &Reading) -> impl Iterator<Item = String> {
    reading.partitions.iter().filter_map(|partition| {
        let volume = partition.unsupported()?.describe();
        let start = partition.span.start;
        Some(format!(
            "the disk also has a partition table, which leads at {start:#x} to {volume}"
        ))
    })
}

/// Decides between the remains of a volume at the start of the disk and a table that leads to no
/// volume.
fn weigh_remains(
    disk: &mut DeviceNode,
    reading: Option<Reading>,
    has_signature: bool,
    choice: &Choice,
) -> Result<Outcome> {
    if !scan::is_shifted(&disk.image, choice)? {
        disk.detection = Some(formats::detect(&disk.image, choice)?);
    }
    // A bare signature is enough where no table competes with it.
    let needed = if has_signature && reading.is_none() {
        Score::Weak
    } else {
        Score::Inferred
    };
    if disk.score() >= Some(needed) {
        return Ok(Outcome::Settled);
    }
    if let Some(reading) = reading {
        disk.divide(reading.table, reading.partitions);
    }
    Ok(Outcome::Passed)
}
