//! Adds logical partitions to the chain of an extended one, and lengthens those that it lists.

use super::draft::BootRecord;
use super::{EXTENDED, RECORD_LEN, SIGNATURE, end, slots_at};
use crate::base::Runs;
use crate::image::{Canvas, Image};
use crate::partition::restore::{OrWhyNot, write_changed};
use crate::partition::table::MOST_PARTITIONS;
use std::ops::Range;

/// Old tools put a boot record a track before its partition, and new ones a mebibyte.
const TRACK_SECTORS: u64 = 63;
const MIB: u64 = 1 << 20;

/// An extended partition. Sectors are counted from the start of the disk.
#[derive(Clone)]
pub struct Chain {
    disk: Image,
    /// The length of a sector in bytes.
    sector: u64,
    pub sectors: Range<u64>,
    /// In the order of their numbers.
    logicals: Vec<Logical>,
    is_changed: bool,
}

#[derive(Clone)]
struct Logical {
    /// The sector of its boot record.
    record: u64,
    status: u64,
    kind: u64,
    sectors: Range<u64>,
}

impl Chain {
    /// Reads the chain up to its end, or to where it breaks.
    pub fn read(disk: &Image, sector: u64, sectors: Range<u64>) -> OrWhyNot<Self> {
        let mut chain = Self::empty(disk, sector, sectors);
        let mut seen = Vec::new();
        let mut record = chain.sectors.start;
        while !seen.contains(&record)
            && seen.len() <= MOST_PARTITIONS
            && let Some(slots) = slots_at(disk, record * sector)
        {
            seen.push(record);
            let (links, own): (Vec<_>, Vec<_>) = slots.iter().partition(|it| it.is_extended());
            if own.len() > 1 {
                return Err("a boot record of the extended partition lists several".into());
            }
            chain
                .logicals
                .extend(own.iter().map(|slot: &&super::Slot| Logical {
                    record,
                    status: slot.status,
                    kind: slot.kind,
                    sectors: record + slot.start..record + slot.start + slot.sectors,
                }));
            let Some(link) = links.first() else {
                break;
            };
            record = chain.sectors.start + link.start;
        }
        Ok(chain)
    }

    /// An extended partition that starts with the boot record of a partition at `first`.
    pub fn before(disk: &Image, sector: u64, first: u64, occupied: &Runs) -> OrWhyNot<Self> {
        let mut chain = Self::empty(disk, sector, 0..first);
        chain.sectors.start = chain.record_for(first, occupied)?;
        Ok(chain)
    }

    fn empty(disk: &Image, sector: u64, sectors: Range<u64>) -> Self {
        Self {
            disk: disk.clone(),
            sector,
            sectors,
            logicals: Vec::new(),
            is_changed: false,
        }
    }

    /// Lists a partition, or lengthens the one with the same start, and returns its index. A new
    /// one goes in the order of the disk, which gives a deleted partition its old number.
    ///
    /// No boot record is put in the `occupied` bytes. After an error the chain must be dropped.
    pub fn enter(&mut self, sectors: Range<u64>, kind: u64, occupied: &Runs) -> OrWhyNot<usize> {
        let first = sectors.start;
        if first <= self.sectors.start {
            return Err("it overlaps the start of the extended partition".into());
        }
        self.is_changed = true;
        self.sectors.end = self.sectors.end.max(sectors.end);
        let mut starts = self.logicals.iter().map(|it| it.sectors.start);
        if let Some(index) = starts.clone().position(|start| start == first) {
            self.logicals[index].sectors = sectors;
            return Ok(index);
        }
        let index = starts.position(|start| start > first);
        let index = index.unwrap_or(self.logicals.len());
        // The first boot record is always in the first sector of the extended partition.
        let record = match index {
            0 => self.sectors.start,
            _ => self.record_for(first, occupied)?,
        };
        if let Some(displaced) = self.logicals.iter().position(|it| it.record == record) {
            let start = self.logicals[displaced].sectors.start;
            self.logicals[displaced].record = self.record_for(start, occupied)?;
        }
        let logical = Logical {
            record,
            status: 0,
            kind,
            sectors,
        };
        self.logicals.insert(index, logical);
        self.logicals[0].record = self.sectors.start;
        Ok(index)
    }

    /// A free sector before `first`. One that holds an old boot record is preferred.
    fn record_for(&self, first: u64, occupied: &Runs) -> OrWhyNot<u64> {
        let is_free = |&record: &u64| {
            record > self.sectors.start
                && occupied.count_within(record * self.sector..first * self.sector) == 0
                && self.logicals.iter().all(|it| it.record != record)
        };
        let was_record = |&record: &u64| {
            let bytes = self.disk.read_or_zeros(record * self.sector, RECORD_LEN);
            end::SIGNATURE.get(&bytes) == SIGNATURE
        };
        let distances = [MIB / self.sector, TRACK_SECTORS, 2, 1];
        let places = distances.into_iter().filter_map(|it| first.checked_sub(it));
        let mut free = places.filter(is_free);
        let chosen = free.clone().find(was_record).or_else(|| free.next());
        chosen.ok_or("a logical partition needs a free sector before it, and it has none".into())
    }

    pub fn write(&self, canvas: &mut dyn Canvas) {
        if !self.is_changed {
            return;
        }
        for (index, logical) in self.logicals.iter().enumerate() {
            let offset = logical.record * self.sector;
            let mut record = BootRecord::without_slots(&self.disk, offset);
            record.fill(0, logical.status, logical.kind);
            record.place(0, logical.sectors.clone(), logical.record);
            if let Some(next) = self.logicals.get(index + 1) {
                record.fill(1, 0, EXTENDED[0]);
                record.place(1, next.record..next.sectors.end, self.sectors.start);
            }
            write_changed(canvas, offset, record.bytes(), "an extended boot record");
        }
    }
}
