//! OSDI and MTPT, the partition tables of OpenComputers drives.
//!
//! Each is one sector of 16 entries, the first of which identifies the table. They differ only in
//! which sector that is, and in the order of the fields. Some systems count a partition's start
//! from sector 0 and some from 1, and the table does not say which. See docs/images.md.

use super::table::{PartitionEntry, PartitionTable, TableRecords};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Link, Region, RegionKind};
use crate::record::{Field, Record, fields};

const SECTOR: u64 = 512;
const ENTRY_LEN: usize = 32;

fields! {
    /// An entry of an OSDI table, which is in the first sector.
    mod osdi {
        /// The first sector. In entry 0, the table's version
        START: 0, 4, Uint;
        /// How many sectors it has
        SECTORS: 4, 4, Uint;
        /// What it is meant to hold
        TYPE: 8, 8, Text;
        /// Attributes
        FLAGS: 16, 3, Flags(&[(0x200, "active")]);
        /// Its name. In entry 0, the drive's
        NAME: 19, 13, Text;
    }
}

fields! {
    /// An entry of an MTPT table, which is in the last sector.
    mod mtpt(Big) {
        /// Its name. In entry 0, the drive's
        NAME: 0, 20, Text;
        /// What it is meant to hold
        TYPE: 20, 4, Text;
        /// The first sector
        START: 24, 4, Uint;
        /// How many sectors it has
        SECTORS: 28, 4, Uint;
    }
}

/// What sets one of the two tables apart from the other.
pub struct Scheme {
    id: &'static str,
    is_in_last_sector: bool,
    /// The type of entry 0.
    signature: &'static [u8],
    /// All the fields of an entry. The four after this are those that are needed to read it.
    fields: &'static [Field],
    start: Field,
    sectors: Field,
    kind: Field,
    name: Field,
}

pub static OSDI: Scheme = Scheme {
    id: "osdi",
    is_in_last_sector: false,
    signature: b"OSDI\xaa\xaa\x55\x55",
    fields: osdi::TABLE,
    start: osdi::START,
    sectors: osdi::SECTORS,
    kind: osdi::TYPE,
    name: osdi::NAME,
};

pub static MTPT: Scheme = Scheme {
    id: "mtpt",
    is_in_last_sector: true,
    signature: b"mtpt",
    fields: mtpt::TABLE,
    start: mtpt::START,
    sectors: mtpt::SECTORS,
    kind: mtpt::TYPE,
    name: mtpt::NAME,
};

/// A table, and the number that its writer gave to the drive's first sector.
#[derive(Clone, Copy)]
struct Reading {
    scheme: &'static Scheme,
    span: Span,
    first_sector: u64,
}

impl Scheme {
    /// The table read with sectors counted from 1, and from 0. Empty if the disk has no such table.
    pub fn readings(&'static self, disk: &Image) -> Vec<PartitionTable> {
        let sector = if self.is_in_last_sector {
            (disk.len() / SECTOR).saturating_sub(1)
        } else {
            0
        };
        let span = Span::new(sector * SECTOR, SECTOR);
        let Some(bytes) = disk.read(span.start, SECTOR as usize) else {
            return Vec::new();
        };
        if self.kind.bytes(&bytes) != self.signature {
            return Vec::new();
        }
        let mut tables = Vec::new();
        for first_sector in [1, 0] {
            let reading = Reading {
                scheme: self,
                span,
                first_sector,
            };
            tables.extend(reading.read(disk, &bytes));
        }
        tables
    }
}

impl Reading {
    /// `None` if a partition would start before the drive does.
    fn read(self, disk: &Image, bytes: &[u8]) -> Option<PartitionTable> {
        let scheme = self.scheme;
        let mut table = PartitionTable::new(scheme.id, disk, SECTOR, self);
        let region = Region::new("partition table", RegionKind::Header, self.span);
        table.structures.push(region);
        table.summary.label = scheme.name.text(bytes).to_vec();
        let signature = scheme.kind.span(self.span.start);
        let evidence = &mut table.summary.evidence;
        evidence.push(format!("signature at {}", signature.start));
        evidence.push(format!("sectors count from {}", self.first_sector));
        for (number, entry) in (0..).zip(bytes.chunks(ENTRY_LEN)).skip(1) {
            if scheme.sectors.get(entry) == 0 {
                continue;
            }
            let start = scheme.start.get(entry).checked_sub(self.first_sector)?;
            let kind = text::escape(scheme.kind.text(entry));
            let name = text::escape(scheme.name.text(entry));
            let entry_start = self.span.start + u64::from(number) * ENTRY_LEN as u64;
            table.entries.push(PartitionEntry {
                number,
                span: table.sectors(start, scheme.sectors.get(entry)),
                description: format!("{} \"{name}\"", kind.trim_end()),
                aliases: vec![name.to_string()],
                declared_at: Span::new(entry_start, ENTRY_LEN as u64),
            });
        }
        Some(table.checked())
    }

    /// The table field by field. Entries of no sectors are left out, unless `with_unused`.
    fn record(&self, disk: &Image, with_unused: bool) -> Record {
        let scheme = self.scheme;
        let mut record = Record::read(disk, "partition table", self.span);
        for index in 0..SECTOR as usize / ENTRY_LEN {
            let place = |field: Field| field.shifted(index * ENTRY_LEN);
            let start = place(scheme.start).get(record.bytes());
            let sectors = place(scheme.sectors).get(record.bytes());
            if index == 0 || sectors > 0 || with_unused {
                for &field in scheme.fields {
                    record.push_as(&format!("entry[{index}]."), place(field));
                }
            }
            if index > 0 && sectors > 0 {
                let offset = start.saturating_sub(self.first_sector) * SECTOR;
                record.point(place(scheme.start), Some(Link::Offset(offset)));
                record.explain(place(scheme.sectors), text::size(sectors * SECTOR));
            }
        }
        record
    }
}

impl TableRecords for Reading {
    fn headers(&self, disk: &Image) -> Vec<Record> {
        vec![self.record(disk, false)]
    }

    fn record_in(&self, disk: &Image, _region: &Region, _offset: u64) -> Option<Record> {
        Some(self.record(disk, true))
    }
}
