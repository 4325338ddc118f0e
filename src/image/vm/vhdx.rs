//! Microsoft's VHDX.
//!
//! The file starts with two headers and two copies of a region table. That table leads to the
//! metadata, which gives the geometry, and to the block allocation table (BAT). See MS-VHDX,
//! "Virtual Hard Disk v2 (VHDX) File Format", section 2.

use super::parent::REVISION;
use super::vhdx_log::Log;
use super::vhdx_parent;
use crate::base::{Result, Span, text};
use crate::field::{Field, Kind, Order, fields};
use crate::image::Image;
use crate::image::mapped::{
    BlockMap, BlockTable, DAMAGED, LARGEST_DISK, MappedDisk, MappedRun, PartialBlock, Place,
};
use crate::image::opening::{Opening, Unwrapped};
use uuid::{Uuid, uuid};

pub const KIND: &str = "vhdx";
const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

const HEADER_OFFSET: u64 = 64 * KIB;
const HEADER_LEN: usize = 4096;
const REGION_TABLE_OFFSET: u64 = 192 * KIB;
/// The second copy of the header, and of the region table, lies this far after the first.
const COPY_DISTANCE: u64 = 64 * KIB;

// The region table and the metadata table are each a header, and entries that start with a GUID.
const TABLE_LEN: usize = 64 << 10;
const TABLE_ENTRY_LEN: usize = 32;
const REGION_TABLE_HEADER_LEN: usize = 16;
const METADATA_TABLE_HEADER_LEN: usize = 32;
const REGION_OFFSET: Field = Field::new("", 16, 8, Kind::Uint);
const REGION_LEN: Field = Field::new("", 24, 4, Kind::Size);
const ITEM_OFFSET: Field = Field::new("", 16, 4, Kind::Uint);
const ITEM_LEN: Field = Field::new("", 20, 4, Kind::Size);

const BAT_REGION: Uuid = uuid!("2dc27766-f623-4200-9d64-115e9bfd4a08");
const METADATA_REGION: Uuid = uuid!("8b7ca206-4790-4b9a-b8fe-575f050f886e");
const FILE_PARAMETERS: Uuid = uuid!("caa16737-fa36-4d43-b3b6-33f0aa44e76b");
const DISK_SIZE: Uuid = uuid!("2fa54224-cd1b-4876-b211-5dbed83bf4b8");
const SECTOR_SIZE: Uuid = uuid!("8141bf1d-a96f-4709-ba47-f233a8faab5f");
const PARENT_LOCATOR: Uuid = uuid!("a8d35f2d-b30b-454d-abf7-d3d84834ab0c");

// The file parameters are the block size in 32 bits, and then flags.
const BLOCK_SIZE_BITS: u64 = 0xffff_ffff;
const HAS_PARENT: u64 = 2 << 32;

const BAT_ENTRY_LEN: u64 = 8;
const NOT_PRESENT: u64 = 0;
/// The states "undefined", "zero" and "unmapped", which all hide what the parent has.
const EMPTY_STATES: std::ops::RangeInclusive<u64> = 1..=3;
const FULLY_PRESENT: u64 = 6;
const PARTIALLY_PRESENT: u64 = 7;
/// A sector bitmap takes 1 MiB, and so covers this many sectors. The blocks under one are a chunk.
const SECTORS_PER_CHUNK: u64 = 1 << 23;

fields! {
    /// The region table has its checksum in the same place.
    mod header {
        CHECKSUM: 4, 4, Checksum;
        SEQUENCE: 8, 8, Uint;
        /// It changes whenever the disk does
        DATA_WRITE_ID: 32, 16, Uuid;
        LOG_ID: 48, 16, Uuid;
        VERSION: 66, 2, Uint;
        LOG_LEN: 68, 4, Size;
        LOG_OFFSET: 72, 8, Uint;
    }
}

/// The metadata items that reading needs.
struct Metadata {
    block_len: u64,
    /// The parent locator of a differencing disk. It is empty if it is lost.
    parent: Option<Vec<u8>>,
    disk_len: u64,
    sector_len: u64,
}

struct Bat {
    file: Image,
    table: BlockTable,
    /// After this many entries for blocks comes one for a sector bitmap, which covers them.
    chunk_ratio: u64,
    sector_len: u64,
    has_parent: bool,
}

/// The disk in `file`, if it is a VHDX file.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if file.read_array(0) != Some(*b"vhdxfile") {
        return Ok(None);
    }
    let headers = sound_copies(file, HEADER_OFFSET, HEADER_LEN, b"head", opening);
    let newest = headers
        .iter()
        .max_by_key(|header| header::SEQUENCE.get(header));
    let header = newest.ok_or_else(|| opening.damaged(KIND, "neither of its headers is sound"))?;
    let version = header::VERSION.get(header);
    if version != 1 {
        return Err(opening.needs_converting(&format!("a VHDX disk of version {version}")));
    }

    // A lost header may have been the newer one, which alone says whether the log is in use.
    let file = &replayed(file, header, headers.len() < 2, opening);

    let (bat, metadata) = read_regions(file, opening)?;
    let len = super::disk_len(metadata.disk_len, KIND, opening)?;
    let bat = Bat::new(file, bat, &metadata, opening)?;
    let backing = metadata
        .parent
        .as_ref()
        .map(|item| vhdx_parent::open(item, len, opening));
    let image = MappedDisk::new(bat, file, len, backing.transpose()?).audited(KIND, opening)?;
    let revision = Uuid::from_slice_le(header::DATA_WRITE_ID.bytes(header)).unwrap_or_default();
    let mut facts = vec![
        ("block size", text::size(metadata.block_len)),
        ("sector size", metadata.sector_len.to_string()),
        (REVISION, revision.to_string()),
    ];
    if metadata.parent.is_some() {
        facts.insert(0, ("type", "differencing".into()));
    }
    Ok(Some(Unwrapped {
        sector_size: Some(metadata.sector_len),
        ..Unwrapped::new(KIND, image, facts)
    }))
}

/// `file` with what is pending in its log, and with a doubt if more may be.
fn replayed(file: &Image, header: &[u8], has_lost_header: bool, opening: &mut Opening) -> Image {
    let log_id = Some(header::LOG_ID.bytes(header)).filter(|&id| id != [0; 16]);
    if log_id.is_none() && !has_lost_header {
        return file.clone();
    }
    let span = Span::new(header::LOG_OFFSET.get(header), header::LOG_LEN.get(header));
    let log = Log::read(file, span);
    let replayed = log_id.and_then(|id| log.replay(file, id));
    if replayed.is_some() {
        let note = "the vhdx file was not closed, so its log is replayed, in memory only";
        opening.notes.push(note.into());
    }
    let file = replayed.unwrap_or_else(|| file.clone());
    if log.is_applied(&file, log_id.filter(|_| !has_lost_header)) {
        return file;
    }
    let why = "the vhdx file's log may hold changes that are not in place";
    opening.distrust(&file, why, why)
}

/// Those of a structure's two copies that pass their checksum. Losing just one is a problem.
fn sound_copies(
    file: &Image,
    first_offset: u64,
    len: usize,
    signature: &[u8],
    opening: &mut Opening,
) -> Vec<Vec<u8>> {
    let mut copies = Vec::new();
    for offset in [first_offset, first_offset + COPY_DISTANCE] {
        let Some(mut bytes) = file.read(offset, len) else {
            continue;
        };
        let stored = header::CHECKSUM.get(&bytes);
        header::CHECKSUM.put(&mut bytes, 0);
        if bytes.starts_with(signature) && u64::from(crc32c::crc32c(&bytes)) == stored {
            copies.push(bytes);
        }
    }
    if copies.len() == 1 {
        let name = text::escape(signature);
        opening.problem(format!(
            "one of the vhdx file's two \"{name}\" records is damaged"
        ));
    }
    copies
}

/// Where the BAT is, and the metadata.
fn read_regions(file: &Image, opening: &mut Opening) -> Result<(Span, Metadata)> {
    let tables = sound_copies(file, REGION_TABLE_OFFSET, TABLE_LEN, b"regi", opening);
    let region = |id| {
        let entry = find_entry(&tables.first()?[REGION_TABLE_HEADER_LEN..], id)?;
        Some(Span::new(REGION_OFFSET.get(entry), REGION_LEN.get(entry)))
    };
    let (Some(bat), Some(metadata)) = (region(BAT_REGION), region(METADATA_REGION)) else {
        return Err(opening.damaged(KIND, "neither of its lists of regions is sound"));
    };
    let Some(metadata) = Metadata::read(file, metadata.start) else {
        return Err(opening.damaged(KIND, "its metadata cannot be read"));
    };
    Ok((bat, metadata))
}

fn find_entry(entries: &[u8], id: Uuid) -> Option<&[u8]> {
    entries
        .chunks_exact(TABLE_ENTRY_LEN)
        .find(|entry| entry.starts_with(&id.to_bytes_le()))
}

impl Metadata {
    fn read(file: &Image, region_start: u64) -> Option<Self> {
        let table = file
            .read(region_start, TABLE_LEN)
            .filter(|bytes| bytes.starts_with(b"metadata"))?;
        let item = |id, width| {
            let entry = find_entry(&table[METADATA_TABLE_HEADER_LEN..], id)?;
            let offset = region_start.checked_add(ITEM_OFFSET.get(entry))?;
            let bytes = file.read(offset, width)?;
            Some(Field::new("", 0, width, Kind::Uint).get(&bytes))
        };
        let locator = || {
            let entry = find_entry(&table[METADATA_TABLE_HEADER_LEN..], PARENT_LOCATOR)?;
            let offset = region_start.checked_add(ITEM_OFFSET.get(entry))?;
            file.read(offset, ITEM_LEN.get(entry).min(MIB) as usize)
        };
        let parameters = item(FILE_PARAMETERS, 8)?;
        Some(Self {
            block_len: parameters & BLOCK_SIZE_BITS,
            // No checksum covers the flag, so a locator is enough.
            parent: locator().or_else(|| (parameters & HAS_PARENT != 0).then(Vec::new)),
            disk_len: item(DISK_SIZE, 8)?,
            sector_len: item(SECTOR_SIZE, 4).filter(|len| matches!(len, 512 | 4096))?,
        })
    }
}

impl Bat {
    fn new(file: &Image, region: Span, metadata: &Metadata, opening: &Opening) -> Result<Self> {
        let unit = metadata.block_len;
        if !unit.is_power_of_two() || !(MIB..=256 * MIB).contains(&unit) {
            return Err(opening.damaged(KIND, &format!("it claims blocks of {unit} bytes")));
        }
        let table = BlockTable {
            offset: region.start,
            count: region.len / BAT_ENTRY_LEN,
            width: BAT_ENTRY_LEN as usize,
            order: Order::Little,
            origin: 0,
            unit,
        };
        let bat = Self {
            file: file.clone(),
            table,
            chunk_ratio: SECTORS_PER_CHUNK * metadata.sector_len / unit,
            sector_len: metadata.sector_len,
            has_parent: metadata.parent.is_some(),
        };
        // Bitmaps that share their bytes would let a small file take endless reading.
        let chunks = metadata.disk_len.div_ceil(bat.chunk_ratio * unit);
        let bitmaps = (0..chunks).filter_map(|chunk| bat.bitmap_of(chunk));
        if bitmaps.filter(|&offset| offset < file.len()).count() as u64 > file.len() / MIB {
            return Err(opening.damaged(KIND, "it has more bitmaps than it has room for"));
        }
        Ok(bat)
    }

    /// Where the sector bitmap of a chunk is, if it has one.
    fn bitmap_of(&self, chunk: u64) -> Option<u64> {
        let index = chunk * (self.chunk_ratio + 1) + self.chunk_ratio;
        if !self.has_parent || index >= self.table.count {
            return None;
        }
        let offset = self.table.offset.checked_add(index * BAT_ENTRY_LEN)?;
        match split_entry(u64::from_le_bytes(self.file.read_array(offset)?)) {
            (FULLY_PRESENT, offset) => offset,
            _ => None,
        }
    }

    /// The block at `start` of the disk if the file has it in part, or else its one place.
    fn block(&self, entry: u64, start: u64) -> std::result::Result<PartialBlock, Place> {
        let data = match split_entry(entry) {
            (NOT_PRESENT, _) => return Err(Place::Unallocated),
            (state, _) if EMPTY_STATES.contains(&state) => return Err(Place::Zeros),
            (FULLY_PRESENT, Some(offset)) => return Err(Place::Stored(offset)),
            (PARTIALLY_PRESENT, Some(offset)) => offset,
            _ => return Err(DAMAGED),
        };
        let sector = start / self.sector_len;
        let bitmap = self.bitmap_of(sector / SECTORS_PER_CHUNK).ok_or(DAMAGED)?;
        Ok(PartialBlock {
            data,
            bitmap: bitmap + sector % SECTORS_PER_CHUNK / 8,
            sector_len: self.sector_len,
            is_high_bit_first: false,
        })
    }
}

/// An entry is a block's state, plus an offset that is a multiple of 1 MiB.
fn split_entry(entry: u64) -> (u64, Option<u64>) {
    let state = entry % MIB;
    let offset = entry - state;
    (
        state,
        (MIB..=LARGEST_DISK).contains(&offset).then_some(offset),
    )
}

impl BlockMap for Bat {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        let chunk_len = self.chunk_ratio * self.table.unit;
        let chunk = wanted.start / chunk_len;
        let first_entry = chunk * (self.chunk_ratio + 1);
        let entries_left = self.table.count.saturating_sub(first_entry);
        let of_chunk = BlockTable {
            offset: self
                .table
                .offset
                .saturating_add(first_entry * BAT_ENTRY_LEN),
            count: entries_left.min(self.chunk_ratio),
            origin: chunk * chunk_len,
            ..self.table
        };
        of_chunk.partial_runs(&self.file, wanted, |entry| {
            self.block(entry.number, entry.span.start)
        })
    }
}
