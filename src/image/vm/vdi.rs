//! VirtualBox's VDI.
//!
//! A header leads to a table that gives each block of the disk its index among those in the file.
//! A snapshot knows its parent only by a UUID. See `VDIHEADER1` in VirtualBox's `VDICore.h`.

use super::parent::{self, ID, REVISION};
use crate::base::{Result, Span, text};
use crate::field::{Field, Order, fields};
use crate::image::mapped::{BlockMap, BlockTable, DAMAGED, MappedDisk, MappedRun, Place};
use crate::image::opening::{Opening, Unwrapped};
use crate::image::{FileSource, Image};
use std::path::PathBuf;
use uuid::Uuid;

const KIND: &str = "vdi";
const SIGNATURE: u64 = 0xbeda_107f;
const SECTOR: u64 = 512;

// The types of disk.
const DYNAMIC: u64 = 1;
const FIXED: u64 = 2;
const DIFFERENCING: u64 = 4;

// The table's entries for a block that was never written, and for one of zeros.
const UNALLOCATED: u64 = 0xffff_ffff;
const ZEROS: u64 = 0xffff_fffe;

fields! {
    mod header {
        SIGNATURE: 64, 4, Hex;
        MAJOR_VERSION: 70, 2, Uint;
        TYPE: 76, 4, Uint;
        TABLE_OFFSET: 340, 4, Uint;
        DATA_OFFSET: 344, 4, Uint;
        SIZE: 368, 8, Size;
        BLOCK_SIZE: 376, 4, Size;
        /// The bytes before each block that are no part of it
        BLOCK_PREFIX: 380, 4, Size;
        BLOCKS: 384, 4, Uint;
        ID: 392, 16, Uuid;
        /// It changes whenever the disk does
        REVISION: 408, 16, Uuid;
        PARENT_ID: 424, 16, Uuid;
        PARENT_REVISION: 440, 16, Uuid;
    }
}

struct Blocks {
    file: Image,
    table: BlockTable,
    /// Where the bytes of the file's first block are.
    first: u64,
    /// How far apart the blocks are.
    stride: u64,
}

fn read_header(file: &Image) -> Option<Vec<u8>> {
    let bytes = file.read(0, header::PARENT_REVISION.end())?;
    (header::SIGNATURE.get(&bytes) == SIGNATURE).then_some(bytes)
}

/// Whether `file` starts with a VDI header.
pub fn is_vdi(file: &Image) -> bool {
    read_header(file).is_some()
}

fn uuid_in(header: &[u8], field: Field) -> Uuid {
    Uuid::from_slice_le(field.bytes(header)).unwrap_or_default()
}

/// The disk in `file`, if it is a VDI file.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(header) = read_header(file) else {
        return Ok(None);
    };
    let version = header::MAJOR_VERSION.get(&header);
    let kind = match header::TYPE.get(&header) {
        DYNAMIC if version == 1 => "dynamic",
        FIXED if version == 1 => "fixed",
        DIFFERENCING if version == 1 => "differencing",
        other => {
            let what = format!("a VDI disk of version {version} and type {other}");
            let advice = "Convert it: VBoxManage clonemedium --format RAW";
            return Err(opening.unsupported(&what).advise(advice));
        }
    };
    let len = super::disk_len(header::SIZE.get(&header), KIND, opening)?;
    let blocks = Blocks::new(file, &header, opening)?;
    let facts = vec![
        ("type", kind.into()),
        ("block size", text::size(blocks.table.unit)),
        (ID, uuid_in(&header, header::ID).to_string()),
        (REVISION, uuid_in(&header, header::REVISION).to_string()),
    ];
    let backing = match header::TYPE.get(&header) {
        DIFFERENCING => Some(open_parent(&header, len, opening)?),
        _ => None,
    };
    let image = MappedDisk::new(blocks, file, len, backing).audited(KIND, opening)?;
    Ok(Some(Unwrapped::new(KIND, image, facts)))
}

fn open_parent(header: &[u8], len: u64, opening: &mut Opening) -> Result<Image> {
    let id = uuid_in(header, header::PARENT_ID);
    let Some(path) = find_parent(id, opening) else {
        let why = if opening.options.allow_backing {
            "which is neither in its folder nor in the one above"
        } else {
            "which --allow-backing looks for"
        };
        opening.problem(format!(
            "the disk builds on the VDI file with the UUID {id}, {why}"
        ));
        return Ok(super::unknown_backing(len));
    };
    let revision = uuid_in(header, header::PARENT_REVISION);
    let revisions = Vec::from_iter((!revision.is_nil()).then_some(revision));
    parent::open(&path, KIND, (REVISION, &revisions), len, opening)
}

/// VirtualBox keeps a machine's snapshots in a folder inside the one with its disk.
fn find_parent(id: Uuid, opening: &Opening) -> Option<PathBuf> {
    if !opening.options.allow_backing || !opening.is_file {
        return None;
    }
    let is_parent = |path: &PathBuf| {
        let is_named_so = path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case(KIND));
        let header = || read_header(&Image::new(FileSource::open(path).ok()?));
        is_named_so && path.is_file() && header().is_some_and(|it| uuid_in(&it, header::ID) == id)
    };
    [".", ".."].into_iter().find_map(|folder| {
        let entries = std::fs::read_dir(opening.path.with_file_name(folder)).ok()?;
        entries
            .flatten()
            .map(|entry| entry.path())
            .filter(is_parent)
            .min()
    })
}

impl Blocks {
    fn new(file: &Image, header: &[u8], opening: &Opening) -> Result<Self> {
        let unit = header::BLOCK_SIZE.get(header);
        if unit < SECTOR || !unit.is_power_of_two() {
            return Err(opening.damaged(KIND, &format!("it claims blocks of {unit} bytes")));
        }
        let table = BlockTable {
            offset: header::TABLE_OFFSET.get(header),
            count: header::BLOCKS.get(header),
            width: 4,
            order: Order::Little,
            origin: 0,
            unit,
        };
        let data = header::DATA_OFFSET.get(header);
        let table_end = table.offset + table.count * table.width as u64;
        if table.offset < header.len() as u64 || table_end > data {
            return Err(opening.damaged(KIND, "its header, its table and its blocks overlap"));
        }
        let prefix = header::BLOCK_PREFIX.get(header);
        Ok(Self {
            file: file.clone(),
            table,
            first: data + prefix,
            stride: prefix + unit,
        })
    }
}

impl BlockMap for Blocks {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        self.table
            .runs(&self.file, wanted, |entry| match entry.number {
                UNALLOCATED => Place::Unallocated,
                ZEROS => Place::Zeros,
                index if index >= self.table.count => DAMAGED,
                index => Place::Stored(self.first + index * self.stride),
            })
    }
}
