//! The DOS partition table, or master boot record.
//!
//! Sector 0 has four slots. One may be an extended partition, which holds a chain of boot records
//! of the same form. Each of those lists a logical partition, and links to the next record.
//!
//! The record is in the UEFI Specification 2.11, section 5.2.1, "Legacy Master Boot Record (MBR)".
//! The chain is a convention of DOS.

mod chain;
mod draft;

pub use draft::{BootRecord, Draft};

use super::table::{MOST_PARTITIONS, PartitionEntry, PartitionTable, TableRecords};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Link, Region, RegionKind};
use crate::record::{Field, Record, fields};

/// The length of a boot record, whatever the length of a sector.
pub const RECORD_LEN: usize = 512;
const SIGNATURE: u64 = 0xaa55;
const FIRST_SLOT_OFFSET: usize = 446;
const SLOT_LEN: usize = 16;
const SLOT_COUNT: usize = 4;
/// The only bit that a slot's status may have.
const BOOTABLE: u64 = 0x80;
/// The type that covers a GPT disk, so that older tools leave it alone.
const PROTECTIVE: u64 = 0xee;
/// The types of an extended partition, and of a link in its chain.
const EXTENDED: [u64; 3] = [0x05, 0x0f, 0x85];
/// Logical partitions are numbered after the four slots, used or not.
const FIRST_LOGICAL: u32 = 5;

/// The common types. They only describe a partition: what it holds is found by probing.
const TYPES: &[(u64, &str)] = &[
    (0x00, "empty"),
    (0x01, "FAT12"),
    (0x04, "FAT16"),
    (0x05, "extended"),
    (0x06, "FAT16"),
    (0x07, "NTFS or exFAT"),
    (0x0b, "FAT32"),
    (0x0c, "FAT32"),
    (0x0e, "FAT16"),
    (0x0f, "extended"),
    (0x27, "Windows recovery"),
    (0x42, super::LDM_TYPE_NAME),
    (0x82, "Linux swap"),
    (0x83, "Linux"),
    (0x85, "extended"),
    (0x8e, "Linux LVM"),
    (0xa5, "FreeBSD"),
    (0xa6, "OpenBSD"),
    (0xaf, "HFS+"),
    (0xee, "GPT"),
    (0xef, "EFI system"),
    (0xfd, "Linux RAID"),
];

fields! {
    /// A boot record before its slots.
    mod boot {
        /// Run by the BIOS
        BOOT_CODE: 0, 440, Bytes;
        /// Identifies the disk
        DISK_ID: 440, 4, Hex;
        /// Usually 0
        RESERVED: 444, 2, Hex;
    }
}

fields! {
    /// A partition, or a link to the next boot record.
    mod slot {
        /// 0x80 if the BIOS starts from it
        STATUS: 0, 1, Flags(&[(BOOTABLE, "bootable")]);
        /// The first sector as cylinder, head and sector
        FIRST_CHS: 1, 3, Bytes;
        /// What it is meant to hold
        TYPE: 4, 1, Enum(TYPES);
        /// The last sector as cylinder, head and sector
        LAST_CHS: 5, 3, Bytes;
        /// The first sector. A logical partition counts from its boot record,
        /// a link from the extended partition
        START: 8, 4, Uint;
        /// How many sectors it has
        SECTORS: 12, 4, Uint;
    }
}

fields! {
    /// A boot record after its slots.
    mod end {
        /// 55 AA
        SIGNATURE: 510, 2, Hex;
    }
}

/// One of the four entries of a boot record.
#[derive(Clone, Copy)]
struct Slot {
    index: usize,
    status: u64,
    kind: u64,
    start: u64,
    sectors: u64,
}

fn slot_offset(index: usize) -> usize {
    FIRST_SLOT_OFFSET + SLOT_LEN * index
}

impl Slot {
    fn is_extended(self) -> bool {
        EXTENDED.contains(&self.kind)
    }

    /// The slot's own bytes, in the boot record at offset `record`.
    fn span(self, record: u64) -> Span {
        Span::new(record + slot_offset(self.index) as u64, SLOT_LEN as u64)
    }

    /// The partition that it declares, in the boot record at offset `record`.
    fn entry(self, table: &PartitionTable, number: u32, record: u64) -> PartitionEntry {
        let mut description = match TYPES.iter().find(|(kind, _)| *kind == self.kind) {
            Some((_, name)) => name.to_string(),
            None => format!("type {:#04x}", self.kind),
        };
        if self.status == BOOTABLE {
            description += ", bootable";
        }
        let first_sector = record / table.sector() + self.start;
        PartitionEntry {
            number,
            span: table.sectors(first_sector, self.sectors),
            description,
            aliases: Vec::new(),
            declared_at: self.span(record),
        }
    }
}

/// The entries in use, if there is a boot record at `offset`.
fn slots_at(disk: &Image, offset: u64) -> Option<Vec<Slot>> {
    let record = disk.read_array::<RECORD_LEN>(offset)?;
    if end::SIGNATURE.get(&record) != SIGNATURE {
        return None;
    }
    let slots = (0..SLOT_COUNT).map(|index| {
        let get = |field: Field| field.shifted(slot_offset(index)).get(&record);
        Slot {
            index,
            status: get(slot::STATUS),
            kind: get(slot::TYPE),
            start: get(slot::START),
            sectors: get(slot::SECTORS),
        }
    });
    Some(slots.filter(|slot| slot.sectors > 0).collect())
}

/// Whether sector 0 says that the real table is a GPT.
pub fn is_protective(disk: &Image) -> bool {
    protected_end(disk).is_some()
}

/// The last sector that the MBR reserves for a GPT.
pub fn protected_end(disk: &Image) -> Option<u64> {
    let slots = slots_at(disk, 0)?;
    let protective = slots.iter().find(|slot| slot.kind == PROTECTIVE)?;
    Some(protective.start + protective.sectors - 1)
}

/// The table read with each length of sector. Empty if sector 0 lists no partition.
pub fn readings(disk: &Image, sector_sizes: &[u64]) -> Vec<PartitionTable> {
    let Some(slots) = slots_at(disk, 0).filter(|slots| !slots.is_empty()) else {
        return Vec::new();
    };
    sector_sizes
        .iter()
        .map(|&sector| read(disk, &slots, sector))
        .collect()
}

fn read(disk: &Image, slots: &[Slot], sector: u64) -> PartitionTable {
    let extended = slots.iter().copied().find(|slot| slot.is_extended());
    let records = BootRecords {
        sector,
        extended: extended.map_or(0, |slot| slot.start),
    };
    let mut table = PartitionTable::new("mbr", disk, sector, records);
    let region = Region::new(
        "master boot record",
        RegionKind::Header,
        Span::new(0, sector),
    );
    table.structures.push(region);
    let in_use = text::counted(slots.len() as u64, "entry");
    table
        .summary
        .evidence
        .push(format!("55 AA at 510, and {in_use} in use"));
    for &slot in slots {
        let number = slot.index as u32 + 1;
        let span = slot.span(0);
        if slot.status & !BOOTABLE != 0 {
            // A filesystem's boot sector ends in 55 AA too, and has code where the slots would be.
            table.is_doubtful = true;
            let detail = format!("partition {number} has the status {:#04x}", slot.status);
            table.flag(span, detail);
        }
        if slot.kind == PROTECTIVE {
            // This reading is only used where no GPT was found.
            let detail = "the MBR announces a GPT, and both its headers are gone";
            table.flag(span, detail);
        } else if !slot.is_extended() {
            table.entries.push(slot.entry(&table, number, 0));
        } else if extended.is_some_and(|first| first.index != slot.index) {
            table.flag(span, format!("partition {number} is a second extended one"));
        }
    }
    if let Some(extended) = extended {
        follow_chain(disk, extended, &mut table);
    }
    table.checked()
}

/// Adds the logical partitions of an extended one, until its chain ends or breaks.
fn follow_chain(disk: &Image, extended: Slot, table: &mut PartitionTable) {
    let mut sector = extended.start;
    // The slot that names `sector`, which is blamed if that is wrong.
    let mut link = extended.span(0);
    let mut number = FIRST_LOGICAL;
    loop {
        let span = table.sectors(sector, 1);
        if table.structures.iter().any(|seen| seen.span == span) {
            let detail = format!("the chain of logical partitions leads back to sector {sector}");
            return table.flag(link, detail);
        }
        if table.structures.len() > MOST_PARTITIONS {
            let detail =
                format!("the chain of logical partitions has over {MOST_PARTITIONS} links");
            return table.flag(link, detail);
        }
        let Some(slots) = slots_at(disk, span.start) else {
            let detail = format!("sector {sector} should list a logical partition, and does not");
            return table.flag(link, detail);
        };
        let position = table.structures.len() as u64;
        let region = Region::new("extended boot record", RegionKind::Index, span);
        table.structures.push(region.numbered(position));
        for slot in slots.iter().filter(|slot| !slot.is_extended()) {
            table.entries.push(slot.entry(table, number, span.start));
            number += 1;
        }
        let Some(next) = slots.iter().find(|slot| slot.is_extended()) else {
            return;
        };
        sector = extended.start + next.start;
        link = next.span(span.start);
    }
}

/// Shows boot records field by field, with each start as a link to where it leads.
struct BootRecords {
    /// The length of a sector in bytes.
    sector: u64,
    /// The first sector of the extended partition.
    extended: u64,
}

/// Sector 0, field by field.
pub fn master_record(disk: &Image, title: &str, sector: u64) -> Record {
    let records = BootRecords {
        sector,
        extended: 0,
    };
    records.record(disk, title.into(), 0)
}

impl BootRecords {
    fn record(&self, disk: &Image, title: String, offset: u64) -> Record {
        let mut record =
            Record::read(disk, title, Span::new(offset, RECORD_LEN as u64)).with(boot::TABLE);
        for index in 0..SLOT_COUNT {
            let place = |field: Field| field.shifted(slot_offset(index));
            for &field in slot::TABLE {
                record.push_as(&format!("entry[{}].", index + 1), place(field));
            }
            let kind = place(slot::TYPE).get(record.bytes());
            let start = place(slot::START).get(record.bytes());
            let sectors = place(slot::SECTORS).get(record.bytes());
            if sectors == 0 {
                continue;
            }
            let is_chain_link = offset > 0 && EXTENDED.contains(&kind);
            let origin = if is_chain_link {
                self.extended * self.sector
            } else {
                offset
            };
            let target = Link::Offset(origin + start * self.sector);
            record.point(place(slot::START), Some(target));
            record.explain(place(slot::SECTORS), text::size(sectors * self.sector));
        }
        record.with(end::TABLE)
    }
}

impl TableRecords for BootRecords {
    fn headers(&self, disk: &Image) -> Vec<Record> {
        vec![self.record(disk, "master boot record".into(), 0)]
    }

    fn record_in(&self, disk: &Image, region: &Region, _offset: u64) -> Option<Record> {
        Some(self.record(disk, region.to_string(), region.span.start))
    }
}
