//! The GUID partition table, which is stored twice: after sector 0, and at the end of the disk.
//!
//! The partitions come from the less damaged copy, and whatever is wrong with either is reported.
//! See the UEFI Specification 2.11, chapter 5, "GUID Partition Table (GPT) Disk Layout".

mod copy;
mod draft;
mod fields;
mod records;

pub use draft::Draft;

use super::mbr;
use super::table::{PartitionEntry, PartitionTable};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Region, RegionKind};
use copy::{GptCopy, PRIMARY_SECTOR};
use fields::{entry, header};
use records::{GptRecords, PROTECTIVE_MBR};

/// The disk's GPT, read with the first of `sector_sizes` at which it has a header.
pub fn read(disk: &Image, sector_sizes: &[u64]) -> Option<PartitionTable> {
    sector_sizes.iter().find_map(|&sector| {
        let primary = GptCopy::read(disk, sector, PRIMARY_SECTOR);
        let backup = find_backup(disk, sector, primary.as_ref());
        let copies: Vec<_> = primary.into_iter().chain(backup).collect();
        table_from(disk, sector, &copies)
    })
}

/// The partitions in the copy whose header is in the last sector, if there is one.
pub fn spans_in_last_copy(disk: &Image, sector: u64) -> Vec<Span> {
    let last = (disk.len() / sector).saturating_sub(1);
    let copy = GptCopy::read(disk, sector, last);
    copy.iter()
        .flat_map(|copy| spans_in(copy, sector))
        .collect()
}

fn spans_in(copy: &GptCopy, sector: u64) -> impl Iterator<Item = Span> {
    copy.used_entries().filter_map(move |(_, _, bytes)| {
        let first = entry::FIRST_SECTOR.get(bytes);
        let count = entry::LAST_SECTOR
            .get(bytes)
            .checked_sub(first)?
            .checked_add(1)?;
        Some(Span::new(
            first.checked_mul(sector)?,
            count.checked_mul(sector)?,
        ))
    })
}

/// Looks for the backup where the primary says that it is, where the protective MBR ends, and in
/// the last sector. These differ once a disk has been copied to a larger one.
fn find_backup(disk: &Image, sector: u64, primary: Option<&GptCopy>) -> Option<GptCopy> {
    let stated = primary.map(|primary| header::OTHER_SECTOR.get(&primary.header));
    let last = (disk.len() / sector).checked_sub(1);
    [stated, mbr::protected_end(disk), last]
        .into_iter()
        .flatten()
        .filter(|&number| number > PRIMARY_SECTOR)
        .find_map(|number| GptCopy::read(disk, sector, number))
}

/// The table that `copies` describe, the primary first. `None` if there are none.
fn table_from(disk: &Image, sector: u64, copies: &[GptCopy]) -> Option<PartitionTable> {
    // Sound entries matter most, since they are what is read. A tie goes to the primary.
    let best = copies.iter().min_by_key(|copy| {
        (
            !copy.are_entries_sound,
            !copy.is_header_sound,
            copy.entries_span.is_none(),
        )
    })?;
    let records = GptRecords {
        copies: copies.to_vec(),
        disk_len: disk.len(),
    };
    let mut table = PartitionTable::new("gpt", disk, sector, records);
    let first_sector = Region::new(PROTECTIVE_MBR, RegionKind::Boot, Span::new(0, sector));
    table.structures.push(first_sector);
    let signature = format!("\"EFI PART\" at {}", best.sector.start);
    table.summary.evidence.push(signature);
    for copy in copies {
        add_structures(&mut table, copy);
    }
    compare_copies(&mut table, copies);
    if !mbr::is_protective(disk) {
        let record = Span::new(0, mbr::RECORD_LEN as u64);
        table.flag(record, "sector 0 does not announce the GPT");
    }
    if best.is_backup {
        let assumption = "the partitions are those of the backup GPT";
        table.summary.assumptions.push(assumption.into());
    }
    add_partitions(&mut table, best);
    Some(table.checked())
}

/// Adds a copy's header and entries to the table's regions, and reports what is wrong with them.
fn add_structures(table: &mut PartitionTable, copy: &GptCopy) {
    let header_name = copy.header_name();
    let header = Region::new(header_name, RegionKind::Header, copy.sector);
    table.structures.push(header);
    if !copy.is_header_sound {
        let checksum = header::HEADER_CRC.span(copy.sector.start);
        table.flag(checksum, format!("the {header_name} fails its checksum"));
    }
    let Some(span) = copy.entries_span else {
        let detail = format!("the {header_name} puts its entries where they cannot be");
        return table.flag(copy.sector, detail);
    };
    let entries_name = copy.entries_name();
    let entries = Region::new(entries_name, RegionKind::Index, span);
    table.structures.push(entries);
    if !copy.are_entries_sound {
        table.flag(span, format!("the {entries_name} fail their checksum"));
    }
}

/// Reports a copy that is missing, or two sound ones that differ.
fn compare_copies(table: &mut PartitionTable, copies: &[GptCopy]) {
    match copies {
        [primary, backup] if primary.is_sound() && backup.is_sound() => {
            if primary.agrees_with(backup) {
                let evidence = "its checksums match, and its backup agrees";
                table.summary.evidence.push(evidence.into());
            } else {
                table.flag(backup.sector, "the GPT and its backup differ");
            }
        }
        [only] if only.is_backup => {
            table.flag(table.sectors(PRIMARY_SECTOR, 1), "the GPT header is gone");
        }
        [only] => {
            let pointer = header::OTHER_SECTOR.span(only.sector.start);
            table.flag(pointer, "the backup GPT header is gone");
        }
        _ => {}
    }
}

fn add_partitions(table: &mut PartitionTable, copy: &GptCopy) {
    for (number, declared_at, bytes) in copy.used_entries() {
        let first = entry::FIRST_SECTOR.get(bytes);
        let last = entry::LAST_SECTOR.get(bytes);
        if last < first {
            let detail = format!("partition {number} ends before it starts");
            table.flag(declared_at, detail);
            continue;
        }
        let description = format!(
            "{} {}",
            fields::type_name(bytes),
            fields::quoted_name(bytes)
        );
        table.entries.push(PartitionEntry {
            number,
            span: table.sectors(first, (last - first).saturating_add(1)),
            description: description.trim_end().into(),
            aliases: vec![fields::name(bytes), fields::guid(entry::GUID.bytes(bytes))],
            declared_at,
        });
    }
}
