//! Microsoft's VHD: a footer after the raw disk, or after a table of blocks and a copy of that footer.

use crate::base::{Error, Result, Span, text};
use crate::field::{Field, Order, fields};
use crate::image::Image;
use crate::image::container::{Opening, Unwrapped};
use crate::image::mapped::{BlockMap, DAMAGED, Mapped, Numbers, Place, Run};

const KIND: &str = "vhd";
const SECTOR: u64 = 512;
const HEADER_LEN: usize = 1024;
const FIXED: u64 = 2;
const DYNAMIC: u64 = 3;
const DIFFERENCING: u64 = 4;
const UNWRITTEN: u64 = 0xffff_ffff;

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

struct Blocks {
    file: Image,
    table: Numbers,
}

fn is_sound(record: &[u8], checksum: Field) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    u64::from(!(sum(record) - sum(checksum.bytes(record)))) == checksum.get(record)
}

/// The error for a disk that holds only changes. qemu-img cannot follow these to their parents either.
pub fn differencing(kind: &str, opening: &Opening) -> Error {
    opening.unsupported(&format!("a differencing {kind} disk")).advise(
        "Merge a copy with its parent, by Hyper-V's Merge-VHD or by VBoxManage clonemedium, and open the result.",
    )
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let footer_at = |offset| {
        file.read(offset, SECTOR as usize)
            .filter(|bytes| bytes.starts_with(b"conectix"))
    };
    let end = file.len().saturating_sub(SECTOR);
    let (first, last) = (footer_at(0), footer_at(end));
    // A raw disk may end with a VHD file that is stored on it. That footer does not describe the whole.
    let fits =
        |bytes: &&Vec<u8>| footer::TYPE.get(bytes) == FIXED && footer::SIZE.get(bytes) == end;
    if first.is_none()
        && last.as_ref().filter(fits).is_none()
        && file.read_array(SECTOR) != Some(*b"cxsparse")
    {
        return Ok(None);
    }
    let sound = |bytes: Option<Vec<u8>>| bytes.filter(|bytes| is_sound(bytes, footer::CHECKSUM));
    let (is_fixed, first, last) = (
        last.as_ref().filter(fits).is_some(),
        sound(first),
        sound(last),
    );
    // A footer holds none of the disk, and its other copy or the file's length stands in for it.
    if last.is_none() {
        opening
            .problems
            .push("the vhd file's footer is damaged or cut off".into());
    }
    if is_fixed {
        let facts = vec![("type", "fixed".into())];
        return Ok(Some(Unwrapped::new(
            KIND,
            file.slice(Span::new(0, end)),
            facts,
        )));
    }
    if first.is_none() {
        opening
            .problems
            .push("the copy of the vhd file's footer is damaged".into());
    }
    let data = file.slice(Span::new(0, if last.is_some() { end } else { file.len() }));
    let footer = first
        .or(last)
        .ok_or_else(|| opening.damaged(KIND, "neither copy of its footer is sound"))?;
    match footer::TYPE.get(&footer) {
        DYNAMIC => open_dynamic(&data, &footer, opening).map(Some),
        DIFFERENCING => Err(differencing("VHD", opening)),
        other => Err(opening.needs_converting(&format!("a VHD disk of type {other}"))),
    }
}

fn open_dynamic(file: &Image, footer: &[u8], opening: &mut Opening) -> Result<Unwrapped> {
    let len = super::disk_len(footer::SIZE.get(footer), KIND, opening)?;
    let bytes = file
        .read(footer::HEADER_OFFSET.get(footer), HEADER_LEN)
        .filter(|bytes| bytes.starts_with(b"cxsparse"));
    let bytes = bytes.filter(|bytes| is_sound(bytes, header::CHECKSUM));
    let bytes =
        bytes.ok_or_else(|| opening.damaged(KIND, "its header is gone or fails its checksum"))?;
    let unit = header::BLOCK_SIZE.get(&bytes);
    if unit < SECTOR || !unit.is_power_of_two() {
        return Err(opening.damaged(KIND, &format!("it claims blocks of {unit} bytes")));
    }
    let (offset, count) = (
        header::TABLE_OFFSET.get(&bytes),
        header::TABLE_ENTRIES.get(&bytes),
    );
    let blocks = Blocks {
        file: file.clone(),
        table: Numbers {
            offset,
            count,
            width: 4,
            order: Order::Big,
            origin: 0,
            unit,
        },
    };
    let image = Mapped::new(blocks, file, len, None).audited(KIND, opening)?;
    Ok(Unwrapped::new(
        KIND,
        image,
        vec![("type", "dynamic".into()), ("block size", text::size(unit))],
    ))
}

impl BlockMap for Blocks {
    fn runs(&self, wanted: Span) -> Vec<Run> {
        // A block starts with a bit for each sector, which only a differencing disk needs.
        let bitmap = (self.table.unit / SECTOR)
            .div_ceil(8)
            .next_multiple_of(SECTOR);
        self.table
            .runs(&self.file, wanted, |slot| match slot.number {
                UNWRITTEN => Place::Unwritten,
                sector if sector * SECTOR < SECTOR + HEADER_LEN as u64 => DAMAGED,
                sector => Place::Stored(sector * SECTOR + bitmap),
            })
    }
}
