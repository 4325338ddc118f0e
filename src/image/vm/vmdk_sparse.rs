//! A sparse extent of a VMDK disk.
//!
//! Its blocks are called grains. The grain directory leads to grain tables, and those to grains,
//! all by sector numbers. In a stream-optimised extent the grains are compressed, and the header is
//! repeated near the end of the file, where it has the directory's place. See "Virtual Disk Format
//! 5.0" on hosted sparse extents.

use super::vmdk::{KIND, LONGEST_DESCRIPTOR, SECTOR};
use crate::base::{Result, Span};
use crate::field::{Field, Order, fields};
use crate::image::Image;
use crate::image::mapped::{
    BlockMap, BlockTable, DAMAGED, Framing, MappedDisk, MappedRun, Place, TableEntry, inflate,
};
use crate::image::opening::Opening;

const MAGIC: &[u8] = b"KDMV";
/// Bounds the memory for unpacking one.
const LARGEST_GRAIN: u64 = 16 << 20;
/// The flag that says that the header holds [`LINE_ENDS`], which a transfer as text would change.
const HAS_LINE_ENDS: u64 = 1;
const LINE_ENDS: &[u8] = b"\n \r\n";
/// The flag that says that grains are compressed.
const COMPRESSED: u64 = 1 << 16;
/// As the directory's sector, it says that the real header is the footer.
const DIRECTORY_AT_END: u64 = u64::MAX;
/// The table entry of a grain that reads as zeros, whatever the backing file holds.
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

/// An extent whose header has been read and checked.
pub struct SparseExtent {
    file: Image,
    /// The length of the part of the disk that it holds.
    pub len: u64,
    /// Empty in an extent that has its descriptor in another file. `None` if some of it cannot be
    /// read.
    pub descriptor: Option<Vec<u8>>,
    has_changed_line_ends: bool,
    directory: BlockTable,
    /// The length of a grain.
    grain: u64,
    /// The offset before which the file has only metadata.
    first_grain: u64,
    is_compressed: bool,
}

/// The header that counts: the first sector, or else the footer.
fn read_header(file: &Image, opening: &Opening) -> Result<Vec<u8>> {
    let header_at = |offset| {
        file.read(offset, SECTOR as usize)
            .filter(|bytes| bytes.starts_with(MAGIC))
    };
    let bytes = header_at(0).ok_or_else(|| opening.damaged(KIND, "its header is cut"))?;
    if header::DIRECTORY_SECTOR.get(&bytes) != DIRECTORY_AT_END {
        return Ok(bytes);
    }
    // One more sector follows the footer, to mark the end of the stream.
    let footer = header_at(file.len().saturating_sub(2 * SECTOR));
    footer.ok_or_else(|| opening.damaged(KIND, "it is cut short, and its tables were at its end"))
}

impl SparseExtent {
    /// `None` if `file` is no sparse extent.
    pub fn read(file: &Image, opening: &Opening) -> Result<Option<Self>> {
        if file.read(0, MAGIC.len()).is_none_or(|start| start != MAGIC) {
            return Ok(None);
        }
        let bytes = read_header(file, opening)?;
        if let version @ (0 | 4..) = header::VERSION.get(&bytes) {
            return Err(opening.needs_converting(&format!("a VMDK disk of version {version}")));
        }
        let in_bytes = |field: Field| field.get(&bytes).saturating_mul(SECTOR);
        let grain = in_bytes(header::GRAIN_SECTORS);
        let entries = header::TABLE_ENTRIES.get(&bytes);
        if !grain.is_power_of_two() || grain > LARGEST_GRAIN || !entries.is_power_of_two() {
            return Err(opening.damaged(
                KIND,
                &format!("it claims tables of {entries} grains of {grain} bytes"),
            ));
        }
        let len = super::disk_len(in_bytes(header::SECTORS), KIND, opening)?;
        let offset = in_bytes(header::DIRECTORY_SECTOR);
        let unit = grain * entries;
        let directory = BlockTable {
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

    /// Its part of the disk. `backing` shows through where grains are unallocated.
    pub fn into_image(self, backing: Option<Image>, opening: &mut Opening) -> Result<Image> {
        let file = self.file.clone();
        let len = self.len;
        let has_changed_line_ends = self.has_changed_line_ends;
        let image = MappedDisk::new(self, &file, len, backing).audited(KIND, opening)?;
        if has_changed_line_ends {
            let why = "the vmdk file's line ends have been changed, as by a transfer in text mode";
            return Ok(opening.distrust(&image, why, why));
        }
        Ok(image)
    }

    /// The grain table that a directory entry leads to, or else the place of all that it would
    /// cover.
    fn grain_table(&self, entry: &TableEntry) -> std::result::Result<BlockTable, Place> {
        if entry.number == 0 {
            return Err(Place::Unallocated);
        }
        Ok(BlockTable {
            offset: entry.number * SECTOR,
            count: self.directory.unit / self.grain,
            origin: entry.span.start,
            unit: self.grain,
            ..self.directory
        })
    }

    /// Where the grain is whose table entry is `sector`.
    fn place(&self, sector: u64) -> Place {
        let offset = sector * SECTOR;
        match sector {
            0 => Place::Unallocated,
            GRAIN_OF_ZEROS => Place::Zeros,
            _ if self.is_compressed => Place::Packed {
                // Deflate lengthens what it cannot shorten by well under a 64th.
                span: Span::new(offset, self.grain + self.grain / 64 + SECTOR),
                certain: marker::LEN.end() as u64,
                is_compressed: true,
            },
            _ if offset < self.first_grain => DAMAGED,
            _ => Place::Stored(offset),
        }
    }
}

impl BlockMap for SparseExtent {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        self.directory.nested_runs(
            &self.file,
            wanted,
            |entry| self.grain_table(entry),
            |table, part| table.runs(&self.file, part, |entry| self.place(entry.number)),
        )
    }

    fn checks_places(&self) -> bool {
        true
    }

    fn unpack(&self, block: Span, packed: &[u8], _is_compressed: bool) -> Option<Vec<u8>> {
        let stream = packed.get(marker::LEN.end()..)?;
        if marker::DISK_SECTOR.get(packed) != block.start / SECTOR {
            return None;
        }
        inflate(stream, block.len, Framing::Zlib).map(|(bytes, _)| bytes)
    }
}
