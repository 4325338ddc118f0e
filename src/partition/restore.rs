//! Puts partitions back into an MBR or a GPT.

use super::table::PartitionTable;
use super::{gpt, mbr};
use crate::base::{Error, ErrorKind, Result, Runs, Span, text};
use crate::image::{Canvas, Image};
use crate::model::PartitionType;

const USUAL_SECTOR: u64 = 512;

/// The error is a clause that says why a volume gets no entry.
pub(super) type OrWhyNot<T> = std::result::Result<T, String>;

/// A volume that should have an entry.
pub struct WantedPartition {
    /// What notes call it. It is safe to print.
    pub name: String,
    pub span: Span,
    pub kind: PartitionType,
    /// The entry that it has already, which is too short.
    pub number: Option<u32>,
}

/// A table as it is being changed. Sectors are counted from the start of the disk.
pub(super) trait TableDraft {
    /// Gives the volume an entry, or a longer one, and returns its number.
    fn enter(&mut self, wanted: &WantedPartition, first: u64, count: u64) -> OrWhyNot<u32>;

    /// Writes the table, with every copy and checksum.
    fn write(&self, canvas: &mut dyn Canvas);
}

/// What [`restore`] has done.
#[derive(Default)]
pub struct Restored {
    /// They are safe to print.
    pub notes: Vec<String>,
    /// How many volumes got no entry.
    pub left_out: u64,
}

/// Gives each of `wanted` an entry where there is room, earlier ones first, and mends a GPT's
/// copies from the better one. A disk without a table gets an MBR. No entry is removed or
/// shortened. `volumes` are the bytes of all volumes, wanted or not, which nothing is written to.
pub fn restore(
    disk: &Image,
    table: Option<&PartitionTable>,
    wanted: &[WantedPartition],
    volumes: Runs,
    canvas: &mut dyn Canvas,
) -> Result<Restored> {
    let table = table.filter(|table| table.is_stored());
    let sector = table.map_or(USUAL_SECTOR, PartitionTable::sector);
    let mut restored = Restored::default();
    let mut draft: Box<dyn TableDraft> = match table.map(|table| table.summary.format) {
        Some("gpt") => Box::new(gpt::Draft::of(disk, sector, &mut restored.notes)?),
        scheme @ (Some("mbr") | None) => {
            let new_count = wanted.iter().filter(|it| it.number.is_none()).count();
            Box::new(mbr::Draft::new(
                disk,
                sector,
                scheme.is_some(),
                new_count,
                volumes,
            ))
        }
        Some(other) => {
            let message = format!("partitions cannot be put back into a table of {other}");
            return Err(Error::new(ErrorKind::Unsupported, message)
                .advise("`inodium set --partition 0` changes its fields by hand."));
        }
    };
    let mut taken = vec![(None, Span::new(0, sector))];
    if let Some(table) = table {
        let entries = table.entries.iter().filter(|it| it.declared_at.len > 0);
        taken.extend(entries.map(|entry| (Some(entry.number), entry.span)));
        taken.extend(table.structures.iter().map(|part| (None, part.span)));
    }

    for volume in wanted {
        let others = taken
            .iter()
            .filter(|(number, _)| number.is_none() || *number != volume.number);
        let others: Runs = others.map(|(_, span)| span.range()).collect();
        let entered = sectors_of(volume.span, sector, disk.len(), &others)
            .and_then(|(first, count)| draft.enter(volume, first, count));
        let name = &volume.name;
        restored.notes.push(match entered {
            Ok(number) => {
                taken.push((volume.number, volume.span));
                let size = text::size(volume.span.len);
                let start = volume.span.start;
                format!("partition {number} gets {name}: {size} at {start:#x}")
            }
            Err(why) => {
                restored.left_out += 1;
                format!("{name} is left as it is: {why}")
            }
        });
    }
    draft.write(canvas);
    Ok(restored)
}

/// The first sector of `span` and the count of its sectors, or why no entry can hold it.
fn sectors_of(span: Span, sector: u64, disk_len: u64, taken: &Runs) -> OrWhyNot<(u64, u64)> {
    let count = span.len.div_ceil(sector);
    let whole = Span::new(span.start, count.saturating_mul(sector));
    if !span.start.is_multiple_of(sector) || count == 0 {
        Err("it does not start on a sector".into())
    } else if whole.end() > disk_len {
        Err("it ends past the end of the disk".into())
    } else if taken.count_within(whole.range()) > 0 {
        Err("it overlaps a partition or the table".into())
    } else {
        Ok((span.start / sector, count))
    }
}

/// Writes `bytes` unless they are there already, so that a sound table gets no patch.
pub(super) fn write_changed(canvas: &mut dyn Canvas, offset: u64, bytes: &[u8], reason: &str) {
    if canvas.read(offset, bytes.len()) != bytes {
        canvas.because(reason);
        canvas.write(offset, bytes);
    }
}
