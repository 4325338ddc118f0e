//! The DOS table: four entries in sector 0, and a chain of boot records for logical partitions.

use super::table::{MOST_PARTITIONS, PartitionEntry, Table, TableRecords};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Link, Region, RegionKind};
use crate::record::{Field, Record, fields};

const RECORD_LEN: usize = 512;
const SIGNATURE: u64 = 0xaa55;
const PROTECTIVE: u64 = 0xee;
const EXTENDED: [u64; 3] = [0x05, 0x0f, 0x85];
const FIRST_LOGICAL: u32 = 5;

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
    mod slot {
        /// 0x80 if the BIOS starts from it
        STATUS: 0, 1, Flags(&[(0x80, "bootable")]);
        /// The first sector as cylinder, head and sector
        FIRST_CHS: 1, 3, Bytes;
        /// What it is meant to hold
        TYPE: 4, 1, Enum(TYPES);
        /// The last sector as cylinder, head and sector
        LAST_CHS: 5, 3, Bytes;
        /// The first sector. A logical partition counts from its boot record, a link from the extended partition
        START: 8, 4, Uint;
        /// How many sectors it has
        SECTORS: 12, 4, Uint;
    }
}

fields! {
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
    446 + 16 * index
}

impl Slot {
    fn is_extended(self) -> bool {
        EXTENDED.contains(&self.kind)
    }

    fn span(self, record: u64) -> Span {
        Span::new(record + slot_offset(self.index) as u64, 16)
    }

    fn entry(self, table: &Table, number: u32, record: u64) -> PartitionEntry {
        let named = TYPES.iter().find(|(kind, _)| *kind == self.kind);
        let kind = named.map_or_else(
            || format!("type {:#04x}", self.kind),
            |(_, name)| (*name).into(),
        );
        PartitionEntry {
            number,
            span: table.sectors(record / table.sector() + self.start, self.sectors),
            description: if self.status == 0x80 {
                format!("{kind}, bootable")
            } else {
                kind
            },
            aliases: Vec::new(),
            declared_at: self.span(record),
        }
    }
}

/// The entries in use, if there is a boot record at `offset`.
fn slots_at(disk: &Image, offset: u64) -> Option<Vec<Slot>> {
    let record = disk
        .read_array::<RECORD_LEN>(offset)
        .filter(|record| end::SIGNATURE.get(record) == SIGNATURE)?;
    let slots = (0..4).map(|index| {
        let get = |field: Field| field.shifted(slot_offset(index)).get(&record);
        let (start, sectors) = (get(slot::START), get(slot::SECTORS));
        Slot {
            index,
            status: get(slot::STATUS),
            kind: get(slot::TYPE),
            start,
            sectors,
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
    slots_at(disk, 0)?
        .iter()
        .find(|slot| slot.kind == PROTECTIVE)
        .map(|slot| slot.start + slot.sectors - 1)
}

pub fn readings(disk: &Image, sector_sizes: &[u64]) -> Vec<Table> {
    let Some(slots) = slots_at(disk, 0).filter(|slots| !slots.is_empty()) else {
        return Vec::new();
    };
    sector_sizes
        .iter()
        .map(|&sector| read(disk, &slots, sector))
        .collect()
}

fn read(disk: &Image, slots: &[Slot], sector: u64) -> Table {
    let extended = slots.iter().copied().find(|slot| slot.is_extended());
    let records = BootRecords {
        sector,
        extended: extended.map_or(0, |slot| slot.start),
    };
    let mut table = Table::new("mbr", disk, sector, records);
    table.structures.push(Region::new(
        "master boot record",
        RegionKind::Header,
        Span::new(0, sector),
    ));
    table.summary.evidence.push(format!(
        "55 AA at 510, and {} in use",
        text::counted(slots.len() as u64, "entry")
    ));
    for &slot in slots {
        let number = slot.index as u32 + 1;
        if slot.status & 0x7f != 0 {
            table.is_doubtful = true;
            table.flag(
                slot.span(0),
                format!("partition {number} has the status {:#04x}", slot.status),
            );
        }
        match slot.kind {
            PROTECTIVE => table.flag(
                slot.span(0),
                "the MBR announces a GPT, and both its headers are gone",
            ),
            _ if extended.is_some_and(|first| first.index == slot.index) => {}
            _ if slot.is_extended() => table.flag(
                slot.span(0),
                format!("partition {number} is a second extended one"),
            ),
            _ => table.entries.push(slot.entry(&table, number, 0)),
        }
    }
    if let Some(extended) = extended {
        follow_chain(disk, extended, &mut table);
    }
    table.checked()
}

fn follow_chain(disk: &Image, extended: Slot, table: &mut Table) {
    let (mut next, mut number) = (Some((extended.start, extended.span(0))), FIRST_LOGICAL);
    while let Some((sector, link)) = next {
        let span = table.sectors(sector, 1);
        if table.structures.iter().any(|seen| seen.span == span) {
            return table.flag(
                link,
                format!("the chain of logical partitions leads back to sector {sector}"),
            );
        }
        if table.structures.len() > MOST_PARTITIONS {
            return table.flag(
                link,
                format!("the chain of logical partitions has over {MOST_PARTITIONS} links"),
            );
        }
        let Some(slots) = slots_at(disk, span.start) else {
            return table.flag(
                link,
                format!("sector {sector} should list a logical partition, and does not"),
            );
        };
        let position = table.structures.len() as u64;
        table
            .structures
            .push(Region::new("extended boot record", RegionKind::Index, span).numbered(position));
        for slot in slots.iter().filter(|slot| !slot.is_extended()) {
            table.entries.push(slot.entry(table, number, span.start));
            number += 1;
        }
        let link = slots.iter().find(|slot| slot.is_extended());
        next = link.map(|link| (extended.start + link.start, link.span(span.start)));
    }
}

struct BootRecords {
    sector: u64,
    /// The first sector of the extended partition.
    extended: u64,
}

/// Sector 0, field by field.
pub fn master_record(disk: &Image, title: &str, sector: u64) -> Record {
    BootRecords {
        sector,
        extended: 0,
    }
    .record(disk, title.into(), 0)
}

impl BootRecords {
    fn record(&self, disk: &Image, title: String, offset: u64) -> Record {
        let mut record =
            Record::read(disk, title, Span::new(offset, RECORD_LEN as u64)).with(boot::TABLE);
        for index in 0..4 {
            let place = |field: Field| field.shifted(slot_offset(index));
            slot::TABLE
                .iter()
                .for_each(|&field| record.push_as(&format!("entry[{}].", index + 1), place(field)));
            let [kind, start, sectors] =
                [slot::TYPE, slot::START, slot::SECTORS].map(|f| place(f).get(record.bytes()));
            if sectors > 0 {
                let origin = if offset > 0 && EXTENDED.contains(&kind) {
                    self.extended * self.sector
                } else {
                    offset
                };
                record.point(
                    place(slot::START),
                    Some(Link::Offset(origin + start * self.sector)),
                );
                record.explain(place(slot::SECTORS), text::size(sectors * self.sector));
            }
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
