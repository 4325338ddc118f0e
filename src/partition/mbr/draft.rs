//! Adds partitions to an MBR, and lengthens those that it lists.

use super::chain::Chain;
use super::{
    EXTENDED, FIRST_LOGICAL, PROTECTIVE, RECORD_LEN, SIGNATURE, SLOT_COUNT, end, slot, slot_offset,
};
use crate::base::Runs;
use crate::image::{Canvas, Image};
use crate::model::PartitionType;
use crate::partition::restore::{OrWhyNot, TableDraft, WantedPartition, write_changed};
use crate::record::Field;
use std::ops::Range;

/// The geometry that tools assume for the fields that only old BIOSes read.
const HEADS: u64 = 255;
const SECTORS_PER_TRACK: u64 = 63;
const CYLINDERS: u64 = 1024;

/// The master boot record, or one of an extended partition, as it is being changed.
#[derive(Clone, PartialEq, Eq)]
pub struct BootRecord(Vec<u8>);

impl BootRecord {
    /// The sector at `offset` with its slots emptied. The boot code stays.
    pub(super) fn without_slots(disk: &Image, offset: u64) -> Self {
        let mut bytes = disk.read_or_zeros(offset, RECORD_LEN);
        bytes[slot_offset(0)..].fill(0);
        end::SIGNATURE.put(&mut bytes, SIGNATURE);
        Self(bytes)
    }

    /// The record that announces a GPT on a disk of `count` sectors.
    pub fn protective(disk: &Image, count: u64) -> Self {
        let mut record = Self::without_slots(disk, 0);
        record.fill(0, 0, PROTECTIVE);
        record.place(0, 1..count.clamp(1, 1 << u32::BITS), 0);
        record
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    fn get(&self, index: usize, field: Field) -> u64 {
        field.shifted(slot_offset(index)).get(&self.0)
    }

    fn put(&mut self, index: usize, field: Field, value: u64) {
        field.shifted(slot_offset(index)).put(&mut self.0, value);
    }

    fn sectors(&self, index: usize) -> Range<u64> {
        let first = self.get(index, slot::START);
        first..first + self.get(index, slot::SECTORS)
    }

    pub(super) fn fill(&mut self, index: usize, status: u64, kind: u64) {
        self.put(index, slot::STATUS, status);
        self.put(index, slot::TYPE, kind);
    }

    /// Gives a slot these sectors of the disk. Its start counts from the sector `origin`.
    pub(super) fn place(&mut self, index: usize, sectors: Range<u64>, origin: u64) {
        self.put(index, slot::START, sectors.start.saturating_sub(origin));
        self.put(
            index,
            slot::SECTORS,
            sectors.end.saturating_sub(sectors.start),
        );
        let last = sectors.end.saturating_sub(1);
        for (field, sector) in [(slot::FIRST_CHS, sectors.start), (slot::LAST_CHS, last)] {
            let field = field.shifted(slot_offset(index));
            self.0[field.offset..field.end()].copy_from_slice(&chs_of(sector));
        }
    }
}

pub struct Draft {
    disk: Image,
    /// The length of a sector in bytes.
    sector: u64,
    master: BootRecord,
    /// The extended partition, once it has been changed or made.
    chain: Option<Chain>,
    is_changed: bool,
    /// The bytes in which no extended boot record may be put.
    occupied: Runs,
    /// How many more volumes are expected that have no entry yet.
    awaited: usize,
}

impl Draft {
    /// Starts from the record in sector 0, or without `is_stored` from an empty one. `awaited`
    /// volumes will ask for a new entry, and volumes take the `occupied` bytes.
    pub fn new(disk: &Image, sector: u64, is_stored: bool, awaited: usize, occupied: Runs) -> Self {
        Self {
            disk: disk.clone(),
            sector,
            master: match is_stored {
                true => BootRecord(disk.read_or_zeros(0, RECORD_LEN)),
                false => BootRecord::without_slots(disk, 0),
            },
            chain: None,
            is_changed: false,
            occupied,
            awaited,
        }
    }

    fn slots_where(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..SLOT_COUNT).filter(|&index| is_wanted(index)).collect()
    }

    /// Enters a logical partition under the slot `index`, which is extended or free.
    fn enter_logical(&mut self, index: usize, sectors: Range<u64>, kind: u64) -> OrWhyNot<u32> {
        let stated = self.master.sectors(index);
        let mut chain = match &self.chain {
            Some(chain) => chain.clone(),
            None if stated.is_empty() => {
                Chain::before(&self.disk, self.sector, sectors.start, &self.occupied)?
            }
            None => Chain::read(&self.disk, self.sector, stated.clone())?,
        };
        let position = chain.enter(sectors, kind, &self.occupied)?;
        let is_in_the_way =
            |other| other != index && meet(&self.master.sectors(other), &chain.sectors);
        if !self.slots_where(is_in_the_way).is_empty() {
            return Err("no slot is free, and the extended partition cannot reach it".into());
        }
        if stated.is_empty() {
            self.master.fill(index, 0, EXTENDED[1]);
        }
        if stated != chain.sectors {
            self.master.place(index, chain.sectors.clone(), 0);
        }
        self.chain = Some(chain);
        self.is_changed = true;
        Ok(FIRST_LOGICAL + position as u32)
    }

    fn place_primary(&mut self, index: usize, sectors: Range<u64>) -> u32 {
        self.master.place(index, sectors, 0);
        self.is_changed = true;
        index as u32 + 1
    }
}

impl TableDraft for Draft {
    fn enter(&mut self, wanted: &WantedPartition, first: u64, count: u64) -> OrWhyNot<u32> {
        let sectors = first..first + count;
        if sectors.end > u32::MAX.into() {
            return Err("it lies beyond what an MBR can count".into());
        }
        let type_of = |index| self.master.get(index, slot::TYPE);
        if !self.slots_where(|it| type_of(it) == PROTECTIVE).is_empty() {
            return Err("the MBR announces a GPT, of which nothing is left".into());
        }
        let is_free = |index| self.master.sectors(index).is_empty();
        let free = self.slots_where(is_free);
        let extended = self.slots_where(|it| !is_free(it) && EXTENDED.contains(&type_of(it)));
        let extended = extended.first().copied();
        let is_inside = extended.is_some_and(|it| meet(&self.master.sectors(it), &sectors));
        let kind = type_byte(wanted.kind);

        if let Some(number) = wanted.number.filter(|&number| number < FIRST_LOGICAL) {
            if is_inside {
                return Err("it overlaps the extended partition".into());
            }
            return Ok(self.place_primary(number as usize - 1, sectors));
        }
        if wanted.number.is_none() {
            self.awaited = self.awaited.saturating_sub(1);
        }
        match (extended, &free[..]) {
            (Some(index), _) if is_inside || free.is_empty() => {
                self.enter_logical(index, sectors, kind)
            }
            (_, []) => Err("all four slots of the MBR are in use".into()),
            (_, &[index, ..]) => {
                // The last slot must hold all the volumes that are still to come.
                let needs_chain = extended.is_none() && free.len() == 1 && self.awaited > 0;
                if needs_chain && let Ok(number) = self.enter_logical(index, sectors.clone(), kind)
                {
                    return Ok(number);
                }
                self.master.fill(index, 0, kind);
                Ok(self.place_primary(index, sectors))
            }
        }
    }

    fn write(&self, canvas: &mut dyn Canvas) {
        if let Some(chain) = &self.chain {
            chain.write(canvas);
        }
        if self.is_changed {
            write_changed(canvas, 0, self.master.bytes(), "the master boot record");
        }
    }
}

fn type_byte(kind: PartitionType) -> u64 {
    match kind {
        PartitionType::Fat12 => 0x01,
        PartitionType::Fat16 => 0x0e,
        PartitionType::Fat32 => 0x0c,
        PartitionType::Windows => 0x07,
        PartitionType::Lvm => 0x8e,
        PartitionType::Raid => 0xfd,
        PartitionType::Linux => 0x83,
    }
}

fn meet(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

/// A sector's head, sector and cylinder. Those past the last cylinder all get the last address.
fn chs_of(sector: u64) -> [u8; 3] {
    let sector = sector.min(CYLINDERS * HEADS * SECTORS_PER_TRACK - 1);
    let track = sector / SECTORS_PER_TRACK;
    let cylinder = track / HEADS;
    let in_track = sector % SECTORS_PER_TRACK + 1;
    [track % HEADS, in_track | (cylinder >> 8) << 6, cylinder].map(|part| part as u8)
}
