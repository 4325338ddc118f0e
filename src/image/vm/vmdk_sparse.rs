//! A sparse extent of a VMDK disk: a directory, tables, and grains that may be compressed.

use super::vmdk::{KIND, LONGEST_DESCRIPTOR, SECTOR};
use crate::base::{Result, Span};
use crate::field::{Order, fields};
use crate::image::Image;
use crate::image::container::Opening;
use crate::image::mapped::{BlockMap, DAMAGED, Mapped, Numbers, Place, Run, inflate};

const MAGIC: &[u8] = b"KDMV";
const LARGEST_GRAIN: u64 = 16 << 20;
/// The flag that says that the header holds [`LINE_ENDS`], which a transfer as text would change.
const HAS_LINE_ENDS: u64 = 1;
const LINE_ENDS: &[u8] = b"\n \r\n";
const COMPRESSED: u64 = 1 << 16;
const DIRECTORY_AT_END: u64 = u64::MAX;
const GRAIN_OF_ZEROS: u64 = 1;

fields! {
    mod header {
        VERSION: 4, 4, Uint;
        FLAGS: 8, 4, Hex;
        SECTORS: 12, 8, Uint;
        GRAIN_SECTORS: 20, 8, Uint;
        DESCRIPTOR_SECTOR: 28, 8, Uint;
        DESCRIPTOR_SECTORS: 36, 8, Uint;
        TABLE_ENTRIES: 44, 4, Uint;
        DIRECTORY_SECTOR: 56, 8, Uint;
        FIRST_GRAIN_SECTOR: 64, 8, Uint;
        LINE_ENDS: 73, 4, Bytes;
    }
}

fields! {
    /// What precedes a compressed grain.
    mod marker {
        DISK_SECTOR: 0, 8, Uint;
        LEN: 8, 4, Size;
    }
}

pub struct Sparse {
    file: Image,
    pub len: u64,
    /// Empty in an extent that has its descriptor in another file. `None` if some of it cannot be read.
    pub descriptor: Option<Vec<u8>>,
    has_changed_line_ends: bool,
    directory: Numbers,
    grain: u64,
    first_grain: u64,
    is_compressed: bool,
}

impl Sparse {
    pub fn read(file: &Image, opening: &Opening) -> Result<Option<Self>> {
        if file.read(0, MAGIC.len()).is_none_or(|start| start != MAGIC) {
            return Ok(None);
        }
        let header_at = |offset| {
            file.read(offset, SECTOR as usize)
                .filter(|bytes| bytes.starts_with(MAGIC))
        };
        let mut bytes = header_at(0).ok_or_else(|| opening.damaged(KIND, "its header is cut"))?;
        if header::DIRECTORY_SECTOR.get(&bytes) == DIRECTORY_AT_END {
            let footer = header_at(file.len().saturating_sub(2 * SECTOR));
            bytes = footer.ok_or_else(|| {
                opening.damaged(KIND, "it is cut short, and its tables were at its end")
            })?;
        }
        if let version @ (0 | 4..) = header::VERSION.get(&bytes) {
            return Err(opening.needs_converting(&format!("a VMDK disk of version {version}")));
        }
        let in_bytes = |field: crate::field::Field| field.get(&bytes).saturating_mul(SECTOR);
        let (grain, entries) = (
            in_bytes(header::GRAIN_SECTORS),
            header::TABLE_ENTRIES.get(&bytes),
        );
        if !grain.is_power_of_two() || grain > LARGEST_GRAIN || !entries.is_power_of_two() {
            return Err(opening.damaged(
                KIND,
                &format!("it claims tables of {entries} grains of {grain} bytes"),
            ));
        }
        let len = super::disk_len(in_bytes(header::SECTORS), KIND, opening)?;
        let (offset, unit) = (in_bytes(header::DIRECTORY_SECTOR), grain * entries);
        let directory = Numbers {
            offset,
            count: len.div_ceil(unit),
            width: 4,
            order: Order::Little,
            origin: 0,
            unit,
        };
        if !directory.tables_fit(file, entries * 4, |sector| sector * SECTOR) {
            return Err(opening.damaged(KIND, "it lists more tables than it has room for"));
        }
        let descriptor_len = in_bytes(header::DESCRIPTOR_SECTORS).min(LONGEST_DESCRIPTOR) as usize;
        let descriptor = match descriptor_len {
            0 => Some(Vec::new()),
            _ => file.read(in_bytes(header::DESCRIPTOR_SECTOR), descriptor_len),
        };
        let has_line_ends = header::FLAGS.get(&bytes) & HAS_LINE_ENDS != 0;
        Ok(Some(Self {
            file: file.clone(),
            len,
            descriptor,
            has_changed_line_ends: has_line_ends && header::LINE_ENDS.bytes(&bytes) != LINE_ENDS,
            directory,
            grain,
            first_grain: in_bytes(header::FIRST_GRAIN_SECTOR),
            is_compressed: header::FLAGS.get(&bytes) & COMPRESSED != 0,
        }))
    }

    pub fn into_image(self, backing: Option<Image>, opening: &mut Opening) -> Result<Image> {
        let file = self.file.clone();
        let len = self.len;
        let has_changed_line_ends = self.has_changed_line_ends;
        let image = Mapped::new(self, &file, len, backing).audited(KIND, opening)?;
        if has_changed_line_ends {
            let why = "the vmdk file's line ends have been changed, as by a transfer in text mode";
            return Ok(opening.distrust(&image, why, why));
        }
        Ok(image)
    }

    fn place(&self, sector: u64) -> Place {
        match (sector, sector * SECTOR) {
            (0, _) => Place::Unwritten,
            (GRAIN_OF_ZEROS, _) => Place::Zeros,
            (_, offset) if self.is_compressed => {
                // Deflate lengthens what it cannot shorten by well under a 64th.
                let span = Span::new(offset, self.grain + self.grain / 64 + SECTOR);
                Place::Packed {
                    span,
                    certain: marker::LEN.end() as u64,
                    is_compressed: true,
                }
            }
            (_, offset) if offset < self.first_grain => DAMAGED,
            (_, offset) => Place::Stored(offset),
        }
    }
}

impl BlockMap for Sparse {
    fn runs(&self, wanted: Span) -> Vec<Run> {
        let table = Numbers {
            count: self.directory.unit / self.grain,
            unit: self.grain,
            ..self.directory
        };
        self.directory.nested_runs(
            &self.file,
            wanted,
            |slot| match slot.number {
                0 => Err(Place::Unwritten),
                sector => Ok(Numbers {
                    offset: sector * SECTOR,
                    origin: slot.span.start,
                    ..table
                }),
            },
            |table, part| table.runs(&self.file, part, |slot| self.place(slot.number)),
        )
    }

    fn unpack(&self, block: Span, packed: &[u8], _is_compressed: bool) -> Option<Vec<u8>> {
        let stream = packed
            .get(marker::LEN.end()..)
            .filter(|_| marker::DISK_SECTOR.get(packed) == block.start / SECTOR)?;
        inflate(stream, block.len, true).map(|(bytes, _)| bytes)
    }
}
