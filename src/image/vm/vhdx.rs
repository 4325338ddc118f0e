//! Microsoft's VHDX: two headers, two lists of regions, a list of metadata, and a table of blocks.

use super::vhdx_log::Log;
use crate::base::{Result, Span, text};
use crate::field::{Field, Kind, Order, fields};
use crate::image::Image;
use crate::image::container::{Opening, Unwrapped};
use crate::image::mapped::{BlockMap, DAMAGED, Mapped, Numbers, Place, Run};
use uuid::{Uuid, uuid};

const KIND: &str = "vhdx";
const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const LIST_LEN: usize = 64 << 10;
const LIST_ENTRY_LEN: usize = 32;
const HAS_PARENT: u64 = 2 << 32;

const BLOCK_TABLE: Uuid = uuid!("2dc27766-f623-4200-9d64-115e9bfd4a08");
const METADATA: Uuid = uuid!("8b7ca206-4790-4b9a-b8fe-575f050f886e");
const FILE_PARAMETERS: Uuid = uuid!("caa16737-fa36-4d43-b3b6-33f0aa44e76b");
const DISK_SIZE: Uuid = uuid!("2fa54224-cd1b-4876-b211-5dbed83bf4b8");
const SECTOR_SIZE: Uuid = uuid!("8141bf1d-a96f-4709-ba47-f233a8faab5f");

const REGION_OFFSET: Field = Field::new("", 16, 8, Kind::Uint);
const REGION_LEN: Field = Field::new("", 24, 4, Kind::Size);
const ITEM_OFFSET: Field = Field::new("", 16, 4, Kind::Uint);

fields! {
    mod header {
        CHECKSUM: 4, 4, Checksum;
        SEQUENCE: 8, 8, Uint;
        LOG_ID: 48, 16, Uuid;
        VERSION: 66, 2, Uint;
        LOG_LEN: 68, 4, Size;
        LOG_OFFSET: 72, 8, Uint;
    }
}

struct Blocks {
    file: Image,
    table: Numbers,
    /// After this many entries for blocks comes one for a bitmap.
    group: u64,
}

/// The sound ones of a structure's two copies.
fn copies(
    file: &Image,
    first: u64,
    len: usize,
    signature: &[u8],
    opening: &mut Opening,
) -> Vec<Vec<u8>> {
    let sound = |offset: u64| {
        let mut bytes = file
            .read(offset, len)
            .filter(|bytes| bytes.starts_with(signature))?;
        let stored = header::CHECKSUM.get(&bytes);
        header::CHECKSUM.put(&mut bytes, 0);
        (u64::from(crc32c::crc32c(&bytes)) == stored).then_some(bytes)
    };
    let copies: Vec<_> = [first, first + 64 * KIB]
        .into_iter()
        .filter_map(sound)
        .collect();
    if copies.len() == 1 {
        opening.problems.push(format!(
            "one of the vhdx file's two \"{}\" records is damaged",
            text::escape(signature)
        ));
    }
    copies
}

fn entry(entries: &[u8], id: Uuid) -> Option<&[u8]> {
    entries
        .chunks_exact(LIST_ENTRY_LEN)
        .find(|entry| entry.starts_with(&id.to_bytes_le()))
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if file.read_array(0) != Some(*b"vhdxfile") {
        return Ok(None);
    }
    let headers = copies(file, 64 * KIB, 4096, b"head", opening);
    let has_both_headers = headers.len() == 2;
    let header = headers
        .into_iter()
        .max_by_key(|header| header::SEQUENCE.get(header));
    let header = header.ok_or_else(|| opening.damaged(KIND, "neither of its headers is sound"))?;
    if header::VERSION.get(&header) != 1 {
        return Err(opening.needs_converting(&format!(
            "a VHDX disk of version {}",
            header::VERSION.get(&header)
        )));
    }
    let log = Log::new(
        file,
        Span::new(
            header::LOG_OFFSET.get(&header),
            header::LOG_LEN.get(&header),
        ),
    );
    let log_id = header::LOG_ID.bytes(&header);
    let is_log_in_use = log_id != [0; 16];
    if is_log_in_use && log.has_entry_of(log_id) {
        let advice = format!(
            "Replay it in a copy: cp {} copy.vhdx && qemu-img check -r all copy.vhdx",
            opening.quoted_name()
        );
        return Err(opening
            .unsupported("a VHDX disk with a pending log")
            .advise(advice));
    }
    let regions = copies(file, 192 * KIB, LIST_LEN, b"regi", opening)
        .into_iter()
        .next();
    let region = |id| {
        entry(&regions.as_ref()?[16..], id)
            .map(|found| Span::new(REGION_OFFSET.get(found), REGION_LEN.get(found)))
    };
    let (Some(table), Some(metadata)) = (region(BLOCK_TABLE), region(METADATA)) else {
        return Err(opening.damaged(KIND, "neither of its lists of regions is sound"));
    };
    let items = file
        .read(metadata.start, LIST_LEN)
        .filter(|bytes| bytes.starts_with(b"metadata"));
    let item = |id, width| {
        let offset = metadata
            .start
            .checked_add(ITEM_OFFSET.get(entry(&items.as_ref()?[LIST_ENTRY_LEN..], id)?))?;
        Some(Field::new("", 0, width, Kind::Uint).get(&file.read(offset, width)?))
    };
    let (Some(parameters), Some(size), Some(sector @ (512 | 4096))) = (
        item(FILE_PARAMETERS, 8),
        item(DISK_SIZE, 8),
        item(SECTOR_SIZE, 4),
    ) else {
        return Err(opening.damaged(KIND, "its metadata cannot be read"));
    };
    if parameters & HAS_PARENT != 0 {
        return Err(super::vhd::differencing("VHDX", opening));
    }
    let (unit, len) = (
        parameters & 0xffff_ffff,
        super::disk_len(size, KIND, opening)?,
    );
    if !unit.is_power_of_two() || !(MIB..=256 * MIB).contains(&unit) {
        return Err(opening.damaged(KIND, &format!("it claims blocks of {unit} bytes")));
    }
    let table = Numbers {
        offset: table.start,
        count: table.len / 8,
        width: 8,
        order: Order::Little,
        origin: 0,
        unit,
    };
    let blocks = Blocks {
        file: file.clone(),
        table,
        group: (sector << 23) / unit,
    };
    let mut image = Mapped::new(blocks, file, len, None).audited(KIND, opening)?;
    // A lost header may have been the newer one, which alone says whether the log is in use.
    if is_log_in_use && !log.is_readable() || !has_both_headers && !log.is_applied() {
        let why = "the vhdx file's log may hold changes that are not in place";
        image = opening.distrust(&image, why, why);
    }
    let facts = vec![
        ("block size", text::size(unit)),
        ("sector size", sector.to_string()),
    ];
    Ok(Some(Unwrapped {
        sector_size: Some(sector),
        ..Unwrapped::new(KIND, image, facts)
    }))
}

impl BlockMap for Blocks {
    fn runs(&self, wanted: Span) -> Vec<Run> {
        let group_len = self.group * self.table.unit;
        let passed = wanted.start / group_len;
        let first = passed * (self.group + 1);
        let group = Numbers {
            offset: self.table.offset.saturating_add(first * 8),
            count: self.table.count.saturating_sub(first).min(self.group),
            origin: passed * group_len,
            ..self.table
        };
        group.runs(&self.file, wanted, |slot| {
            match (slot.number % MIB, slot.number / MIB * MIB) {
                (0..=3, _) => Place::Zeros,
                (6, offset @ MIB..=crate::image::mapped::LARGEST_DISK) => Place::Stored(offset),
                _ => DAMAGED,
            }
        })
    }
}
