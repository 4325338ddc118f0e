//! OSDI and MTPT, the tables of OpenComputers drives: one sector of 16 entries, the first of which names the table.

use super::table::{PartitionEntry, Table, TableRecords};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Link, Region, RegionKind};
use crate::record::{Field, Record, fields};

const SECTOR: u64 = 512;
const ENTRY_LEN: usize = 32;

fields! {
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

pub struct Scheme {
    id: &'static str,
    is_in_last_sector: bool,
    /// The type of entry 0.
    signature: &'static [u8],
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
    pub fn readings(&'static self, disk: &Image) -> Vec<Table> {
        let sector = if self.is_in_last_sector {
            (disk.len() / SECTOR).saturating_sub(1)
        } else {
            0
        };
        let span = Span::new(sector * SECTOR, SECTOR);
        let bytes = disk
            .read(span.start, SECTOR as usize)
            .filter(|bytes| self.kind.bytes(bytes) == self.signature);
        let Some(bytes) = bytes else {
            return Vec::new();
        };
        let read = |first_sector| {
            Reading {
                scheme: self,
                span,
                first_sector,
            }
            .read(disk, &bytes)
        };
        [1, 0].into_iter().filter_map(read).collect()
    }
}

impl Reading {
    /// `None` if a partition would start before the drive does.
    fn read(self, disk: &Image, bytes: &[u8]) -> Option<Table> {
        let scheme = self.scheme;
        let mut table = Table::new(scheme.id, disk, SECTOR, self);
        table.structures.push(Region::new(
            "partition table",
            RegionKind::Header,
            self.span,
        ));
        table.summary.label = scheme.name.text(bytes).to_vec();
        table.summary.evidence.push(format!(
            "signature at {}",
            scheme.kind.span(self.span.start).start
        ));
        table
            .summary
            .evidence
            .push(format!("sectors count from {}", self.first_sector));
        for (number, entry) in (0..).zip(bytes.chunks(ENTRY_LEN)).skip(1) {
            if scheme.sectors.get(entry) == 0 {
                continue;
            }
            let start = scheme.start.get(entry).checked_sub(self.first_sector)?;
            let (kind, name) = (
                text::escape(scheme.kind.text(entry)),
                text::escape(scheme.name.text(entry)),
            );
            table.entries.push(PartitionEntry {
                number,
                span: table.sectors(start, scheme.sectors.get(entry)),
                description: format!("{} \"{name}\"", kind.trim_end()),
                aliases: vec![name.to_string()],
                declared_at: Span::new(
                    self.span.start + u64::from(number) * ENTRY_LEN as u64,
                    ENTRY_LEN as u64,
                ),
            });
        }
        Some(table.checked())
    }

    fn record(&self, disk: &Image, with_unused: bool) -> Record {
        let scheme = self.scheme;
        let mut record = Record::read(disk, "partition table", self.span);
        for index in 0..SECTOR as usize / ENTRY_LEN {
            let place = |field: Field| field.shifted(index * ENTRY_LEN);
            let [start, sectors] =
                [scheme.start, scheme.sectors].map(|field| place(field).get(record.bytes()));
            if index == 0 || sectors > 0 || with_unused {
                scheme
                    .fields
                    .iter()
                    .for_each(|&field| record.push_as(&format!("entry[{index}]."), place(field)));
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
