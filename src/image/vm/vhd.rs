//! Microsoft's VHD.
//!
//! A fixed disk is the raw bytes and a footer. A dynamic disk has a copy of the footer, a header, a
//! block allocation table, the blocks, and the footer. See the "Virtual Hard Disk Image Format
//! Specification", "Hard Disk Footer Format" and "Dynamic Disk Header Format".

use crate::base::{Error, Result, Span, text};
use crate::field::{Field, Order, fields};
use crate::image::Image;
use crate::image::mapped::{BlockMap, BlockTable, DAMAGED, MappedDisk, MappedRun, Place};
use crate::image::opening::{Opening, Unwrapped};

const KIND: &str = "vhd";
const SECTOR: u64 = 512;
const HEADER_LEN: usize = 1024;
const FOOTER_COOKIE: &[u8; 8] = b"conectix";
const HEADER_COOKIE: &[u8; 8] = b"cxsparse";

// The types of disk.
const FIXED: u64 = 2;
const DYNAMIC: u64 = 3;
const DIFFERENCING: u64 = 4;

/// The table's entry for a block that has never been written. Any other is a sector number.
const UNALLOCATED: u64 = 0xffff_ffff;

fields! {
    mod footer(Big) {
        HEADER_OFFSET: 16, 8, Uint;
        SIZE: 48, 8, Size;
        TYPE: 60, 4, Uint;
        CHECKSUM: 64, 4, Checksum;
    }
}

fields! {
    mod header(Big) {
        TABLE_OFFSET: 16, 8, Uint;
        TABLE_ENTRIES: 28, 4, Uint;
        BLOCK_SIZE: 32, 4, Size;
        CHECKSUM: 36, 4, Checksum;
    }
}

struct DynamicDisk {
    file: Image,
    table: BlockTable,
}

/// Whether a footer or a header matches its checksum: the complement of the sum of its other bytes.
fn is_sound(record: &[u8], checksum: Field) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    u64::from(!(sum(record) - sum(checksum.bytes(record)))) == checksum.get(record)
}

/// The error for a disk that holds only changes. qemu-img cannot follow these to their parents
/// either.
pub fn differencing(kind: &str, opening: &Opening) -> Error {
    opening
        .unsupported(&format!("a differencing {kind} disk"))
        .advise(
            "Merge a copy with its parent, by Hyper-V's Merge-VHD or by VBoxManage clonemedium, \
         and open the result.",
        )
}

/// The disk in `file`, if it is a VHD file.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let footer_at = |offset| {
        file.read(offset, SECTOR as usize)
            .filter(|bytes| bytes.starts_with(FOOTER_COOKIE))
    };
    let footer_offset = file.len().saturating_sub(SECTOR);
    let copy = footer_at(0);
    let footer = footer_at(footer_offset);
    // A raw disk may end with a VHD file that is stored on it. That footer has another size.
    let is_fixed = footer.as_ref().is_some_and(|bytes| {
        footer::TYPE.get(bytes) == FIXED && footer::SIZE.get(bytes) == footer_offset
    });
    let is_vhd = is_fixed || copy.is_some() || file.read_array(SECTOR) == Some(*HEADER_COOKIE);
    if !is_vhd {
        return Ok(None);
    }
    let copy = copy.filter(|bytes| is_sound(bytes, footer::CHECKSUM));
    let footer = footer.filter(|bytes| is_sound(bytes, footer::CHECKSUM));
    // A footer holds none of the disk, and its copy or the file's length stands in for it.
    if footer.is_none() {
        opening.problem("the vhd file's footer is damaged or cut off");
    }
    let before_footer = file.slice(Span::new(0, footer_offset));
    if is_fixed {
        let facts = vec![("type", "fixed".into())];
        return Ok(Some(Unwrapped::new(KIND, before_footer, facts)));
    }
    if copy.is_none() {
        opening.problem("the copy of the vhd file's footer is damaged");
    }
    let data = if footer.is_some() {
        &before_footer
    } else {
        file
    };
    let Some(footer) = copy.or(footer) else {
        return Err(opening.damaged(KIND, "neither copy of its footer is sound"));
    };
    match footer::TYPE.get(&footer) {
        DYNAMIC => open_dynamic(data, &footer, opening).map(Some),
        DIFFERENCING => Err(differencing("VHD", opening)),
        other => Err(opening.needs_converting(&format!("a VHD disk of type {other}"))),
    }
}

fn open_dynamic(file: &Image, footer: &[u8], opening: &mut Opening) -> Result<Unwrapped> {
    let len = super::disk_len(footer::SIZE.get(footer), KIND, opening)?;
    let bytes = file
        .read(footer::HEADER_OFFSET.get(footer), HEADER_LEN)
        .filter(|bytes| bytes.starts_with(HEADER_COOKIE));
    let bytes = bytes.filter(|bytes| is_sound(bytes, header::CHECKSUM));
    let bytes =
        bytes.ok_or_else(|| opening.damaged(KIND, "its header is gone or fails its checksum"))?;
    let unit = header::BLOCK_SIZE.get(&bytes);
    if unit < SECTOR || !unit.is_power_of_two() {
        return Err(opening.damaged(KIND, &format!("it claims blocks of {unit} bytes")));
    }
    let offset = header::TABLE_OFFSET.get(&bytes);
    let count = header::TABLE_ENTRIES.get(&bytes);
    let blocks = DynamicDisk {
        file: file.clone(),
        table: BlockTable {
            offset,
            count,
            width: 4,
            order: Order::Big,
            origin: 0,
            unit,
        },
    };
    let image = MappedDisk::new(blocks, file, len, None).audited(KIND, opening)?;
    Ok(Unwrapped::new(
        KIND,
        image,
        vec![("type", "dynamic".into()), ("block size", text::size(unit))],
    ))
}

impl BlockMap for DynamicDisk {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        // A block starts with a bit for each sector, which only a differencing disk needs.
        let bitmap = (self.table.unit / SECTOR)
            .div_ceil(8)
            .next_multiple_of(SECTOR);
        self.table
            .runs(&self.file, wanted, |entry| match entry.number {
                UNALLOCATED => Place::Unallocated,
                // The footer's copy and the header lie there.
                sector if sector * SECTOR < SECTOR + HEADER_LEN as u64 => DAMAGED,
                sector => Place::Stored(sector * SECTOR + bitmap),
            })
    }
}
