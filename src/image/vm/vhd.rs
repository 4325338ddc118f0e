//! Microsoft's VHD.
//!
//! A fixed disk is the raw bytes and a footer. A dynamic disk has a copy of the footer, a header, a
//! block allocation table, the blocks, and the footer. A differencing disk is a dynamic one that
//! takes from its parent what it lacks. See the "Virtual Hard Disk Image Format Specification".

use super::parent::{self, ID, Locator};
use crate::base::{Result, Span, text};
use crate::field::{Field, Order, fields};
use crate::image::Image;
use crate::image::mapped::{
    BlockMap, BlockTable, DAMAGED, MappedDisk, MappedRun, PartialBlock, Place,
};
use crate::image::opening::{Opening, Unwrapped};
use uuid::Uuid;

const KIND: &str = "vhd";
const SECTOR: u64 = 512;
const HEADER_LEN: usize = 1024;
const FOOTER_COOKIE: &[u8; 8] = b"conectix";
const HEADER_COOKIE: &[u8; 8] = b"cxsparse";

// The types of disk.
const FIXED: u64 = 2;
const DYNAMIC: u64 = 3;
const DIFFERENCING: u64 = 4;

/// The specification allows 2040 GiB. More would let a small file take endless reading of bitmaps.
const LARGEST_DIFFERENCING: u64 = 4 << 40;
const LONGEST_PATH: u64 = 64 << 10;

/// The table's entry for a block that has never been written. Any other is a sector number.
const UNALLOCATED: u64 = 0xffff_ffff;

fields! {
    mod footer(Big) {
        HEADER_OFFSET: 16, 8, Uint;
        SIZE: 48, 8, Size;
        TYPE: 60, 4, Uint;
        CHECKSUM: 64, 4, Checksum;
        ID: 68, 16, Uuid;
    }
}

fields! {
    mod header(Big) {
        TABLE_OFFSET: 16, 8, Uint;
        TABLE_ENTRIES: 28, 4, Uint;
        BLOCK_SIZE: 32, 4, Size;
        CHECKSUM: 36, 4, Checksum;
        PARENT_ID: 40, 16, Uuid;
        /// In big-endian UTF-16
        PARENT_NAME: 64, 512, Bytes;
        LOCATORS: 576, 192, Bytes;
    }
}

fields! {
    /// Leads to a path of the parent, in little-endian UTF-16 if it is one of Windows.
    mod locator(Big) {
        PLATFORM: 0, 4, Text;
        LEN: 8, 4, Size;
        OFFSET: 16, 8, Uint;
    }
}

struct DynamicDisk {
    file: Image,
    table: BlockTable,
    has_parent: bool,
}

/// Whether a footer or a header matches its checksum: the complement of the sum of its other bytes.
fn is_sound(record: &[u8], checksum: Field) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    u64::from(!(sum(record) - sum(checksum.bytes(record)))) == checksum.get(record)
}

fn id_fact(footer: &[u8]) -> (&'static str, String) {
    let id = Uuid::from_slice(footer::ID.bytes(footer)).unwrap_or_default();
    (ID, id.to_string())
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
        let mut facts = vec![("type", "fixed".into())];
        facts.extend(footer.as_deref().map(id_fact));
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
        DYNAMIC | DIFFERENCING => open_dynamic(data, &footer, opening).map(Some),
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
    let has_parent = footer::TYPE.get(footer) == DIFFERENCING;
    if has_parent && len > LARGEST_DIFFERENCING {
        return Err(opening.damaged(KIND, &format!("it claims a disk of {len} bytes")));
    }
    let blocks = DynamicDisk {
        has_parent,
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
    let backing = has_parent
        .then(|| open_parent(file, &bytes, len, opening))
        .transpose()?;
    let image = MappedDisk::new(blocks, file, len, backing).audited(KIND, opening)?;
    let kind = if has_parent {
        "differencing"
    } else {
        "dynamic"
    };
    let facts = vec![
        ("type", kind.into()),
        ("block size", text::size(unit)),
        id_fact(footer),
    ];
    Ok(Unwrapped::new(KIND, image, facts))
}

fn open_parent(file: &Image, header: &[u8], len: u64, opening: &mut Opening) -> Result<Image> {
    let name = parent::utf16(header::PARENT_NAME.bytes(header), u16::from_be_bytes);
    let mut paths = Locator {
        relative: None,
        others: vec![name],
    };
    for entry in header::LOCATORS.bytes(header).chunks(locator::OFFSET.end()) {
        let path_len = locator::LEN.get(entry).min(LONGEST_PATH) as usize;
        let bytes = file.read(locator::OFFSET.get(entry), path_len);
        let path = bytes.map(|bytes| parent::utf16(&bytes, u16::from_le_bytes));
        match locator::PLATFORM.bytes(entry) {
            b"W2ru" => paths.relative = path,
            b"W2ku" => paths.others.extend(path),
            _ => {}
        }
    }
    let id = Uuid::from_slice(header::PARENT_ID.bytes(header)).unwrap_or_default();
    paths.open(KIND, (ID, &[id]), len, opening)
}

impl BlockMap for DynamicDisk {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        // A block starts with a bit for each sector, which only a differencing disk needs.
        let bitmap = (self.table.unit / SECTOR)
            .div_ceil(8)
            .next_multiple_of(SECTOR);
        self.table
            .partial_runs(&self.file, wanted, |entry| match entry.number {
                UNALLOCATED => Err(Place::Unallocated),
                // The footer's copy and the header lie there.
                sector if sector * SECTOR < SECTOR + HEADER_LEN as u64 => Err(DAMAGED),
                sector if self.has_parent => Ok(PartialBlock {
                    data: sector * SECTOR + bitmap,
                    bitmap: sector * SECTOR,
                    sector_len: SECTOR,
                    is_high_bit_first: true,
                }),
                sector => Err(Place::Stored(sector * SECTOR + bitmap)),
            })
    }
}
