//! Adds partitions to sector 0, and lengthens those that it lists.

use super::{
    EXTENDED, FIRST_LOGICAL, PROTECTIVE, RECORD_LEN, SIGNATURE, SLOT_COUNT, end, slot, slot_offset,
};
use crate::image::{Canvas, Image};
use crate::partition::restore::{OrWhyNot, TableDraft, WantedPartition, write_changed};
use crate::record::Field;

/// The geometry that tools assume for the fields that only old BIOSes read.
const HEADS: u64 = 255;
const SECTORS_PER_TRACK: u64 = 63;
const CYLINDERS: u64 = 1024;

pub struct Draft {
    record: Vec<u8>,
    is_changed: bool,
}

impl Draft {
    /// Starts from the boot record in sector 0.
    pub fn of(disk: &Image) -> Self {
        Self {
            record: disk.read_or_zeros(0, RECORD_LEN),
            is_changed: false,
        }
    }

    /// Starts from a record without partitions. The boot code stays.
    pub fn empty(disk: &Image) -> Self {
        let mut draft = Self::of(disk);
        draft.record[slot_offset(0)..].fill(0);
        end::SIGNATURE.put(&mut draft.record, SIGNATURE);
        draft
    }

    /// The record that announces a GPT on a disk of `count` sectors.
    pub fn protective(disk: &Image, count: u64) -> Self {
        let mut draft = Self::empty(disk);
        draft.put(0, slot::TYPE, PROTECTIVE);
        draft.place(0, 1, count.saturating_sub(1).min(u32::MAX.into()));
        draft
    }

    fn get(&self, index: usize, field: Field) -> u64 {
        field.shifted(slot_offset(index)).get(&self.record)
    }

    fn put(&mut self, index: usize, field: Field, value: u64) {
        field
            .shifted(slot_offset(index))
            .put(&mut self.record, value);
        self.is_changed = true;
    }

    fn place(&mut self, index: usize, first: u64, count: u64) {
        self.put(index, slot::START, first);
        self.put(index, slot::SECTORS, count);
        let last = (first + count).saturating_sub(1);
        for (field, sector) in [(slot::FIRST_CHS, first), (slot::LAST_CHS, last)] {
            let field = field.shifted(slot_offset(index));
            self.record[field.offset..field.end()].copy_from_slice(&chs_of(sector));
        }
    }
}

impl TableDraft for Draft {
    fn enter(&mut self, wanted: &WantedPartition, first: u64, count: u64) -> OrWhyNot<u32> {
        if first > u32::MAX.into() || count > u32::MAX.into() {
            return Err("it lies beyond what an MBR can count".into());
        }
        let is_in_extended = (0..SLOT_COUNT).any(|index| {
            let start = self.get(index, slot::START);
            let end = start + self.get(index, slot::SECTORS);
            EXTENDED.contains(&self.get(index, slot::TYPE)) && start < first + count && first < end
        });
        if is_in_extended || wanted.number >= Some(FIRST_LOGICAL) {
            return Err("it lies in the extended partition, whose chain is not rewritten".into());
        }
        if (0..SLOT_COUNT).any(|index| self.get(index, slot::TYPE) == PROTECTIVE) {
            return Err("the MBR announces a GPT, of which nothing is left".into());
        }
        let index = match wanted.number {
            Some(number) => number as usize - 1,
            None => {
                let free = (0..SLOT_COUNT).find(|&index| self.get(index, slot::SECTORS) == 0);
                let index = free.ok_or("all four slots of the MBR are in use")?;
                self.put(index, slot::STATUS, 0);
                self.put(index, slot::TYPE, type_for(wanted));
                index
            }
        };
        self.place(index, first, count);
        Ok(index as u32 + 1)
    }

    fn write(&self, canvas: &mut dyn Canvas) {
        if self.is_changed {
            write_changed(canvas, 0, &self.record, "the master boot record");
        }
    }
}

fn type_for(wanted: &WantedPartition) -> u64 {
    match (wanted.format, wanted.layout) {
        ("fat", "fat12") => 0x01,
        ("fat", "fat16") => 0x0e,
        ("fat", _) => 0x0c,
        ("ntfs" | "exfat", _) => 0x07,
        ("lvm", _) => 0x8e,
        ("md", _) => 0xfd,
        _ => 0x83,
    }
}

/// A sector's head, sector and cylinder. Those past the last cylinder all get the last address.
fn chs_of(sector: u64) -> [u8; 3] {
    let sector = sector.min(CYLINDERS * HEADS * SECTORS_PER_TRACK - 1);
    let track = sector / SECTORS_PER_TRACK;
    let cylinder = track / HEADS;
    let in_track = sector % SECTORS_PER_TRACK + 1;
    [track % HEADS, in_track | (cylinder >> 8) << 6, cylinder].map(|part| part as u8)
}
