//! QEMU's qcow2: two levels of tables over clusters, which may be compressed or cut into
//! subclusters.
//!
//! An entry of the L1 table leads to an L2 table, and an entry of that to a cluster. Reference
//! counts and internal snapshots are not needed to read the present state. See
//! docs/interop/qcow2.rst in QEMU's source.

use crate::base::{Result, Span, text};
use crate::field::{Field, Kind, Order, fields};
use crate::image::Image;
use crate::image::mapped::{
    BlockMap, BlockTable, DAMAGED, Framing, MappedDisk, MappedRun, Place, TableEntry, inflate,
};
use crate::image::opening::{Opening, Unwrapped};
use std::io::Read;

const KIND: &str = "qcow2";
const MAGIC: [u8; 4] = *b"QFI\xfb";
const SECTOR: u64 = 512;
const V2_HEADER_LEN: u64 = 72;
const LONGEST_BACKING_NAME: u64 = 1023;

// Header extensions follow the header. Each has a type, a length, and data padded to 8 bytes.
const EXTENSION_HEADER_LEN: u64 = 8;
const END_OF_EXTENSIONS: u64 = 0;
const BACKING_FORMAT_EXTENSION: u64 = 0xe279_2aca;
const LONGEST_FORMAT_NAME: u64 = 16;

// The incompatible features. `DIRTY` concerns only reference counts.
const DIRTY: u64 = 1 << 0;
const CORRUPT: u64 = 1 << 1;
const EXTERNAL_DATA: u64 = 1 << 2;
const OTHER_COMPRESSION: u64 = 1 << 3;
const SUBCLUSTERS: u64 = 1 << 4;
const KNOWN_FEATURES: u64 = DIRTY | CORRUPT | EXTERNAL_DATA | OTHER_COMPRESSION | SUBCLUSTERS;

// The types of compression.
const DEFLATE: u64 = 0;
const ZSTD: u64 = 1;

// The bits of L1 and L2 entries. See "Cluster mapping".
const OFFSET_BITS: u64 = 0x00ff_ffff_ffff_fe00;
const READS_AS_ZEROS: u64 = 1;
const COMPRESSED: u64 = 1 << 62;
const UNSHARED: u64 = 1 << 63;

// See "Extended L2 Entries".
const SUBCLUSTER_BITMAP: Field = Field::new("", 8, 8, Kind::Hex).ordered(Order::Big);
const SUBCLUSTER_COUNT: u64 = 32;

fields! {
    /// Version 2 has only the fields before `FEATURES`.
    mod header(Big) {
        VERSION: 4, 4, Uint;
        BACKING_OFFSET: 8, 8, Uint;
        BACKING_LEN: 16, 4, Uint;
        CLUSTER_BITS: 20, 4, Uint;
        SIZE: 24, 8, Size;
        ENCRYPTION: 32, 4, Uint;
        L1_COUNT: 36, 4, Uint;
        L1_OFFSET: 40, 8, Uint;
        SNAPSHOTS: 60, 4, Uint;
        FEATURES: 72, 8, Hex;
        HEADER_LEN: 100, 4, Size;
        COMPRESSION: 104, 1, Uint;
    }
}

fields! {
    mod extension(Big) {
        TYPE: 0, 4, Hex;
        LEN: 4, 4, Size;
    }
}

/// The header, with defaults for the fields that its version or its features leave out.
struct Header {
    bytes: Vec<u8>,
    version: u64,
    len: u64,
    features: u64,
    compression: u64,
}

struct ClusterMap {
    file: Image,
    l1_table: BlockTable,
    cluster_len: u64,
    has_subclusters: bool,
    is_zstd: bool,
}

/// The disk in `file`, if it is a qcow2 file.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if file.read_array(0) != Some(MAGIC) {
        return Ok(None);
    }
    let header = Header::read(file).ok_or_else(|| opening.damaged(KIND, "its header is cut"))?;
    header.refuse_unsupported(opening)?;
    let cluster_len = match header.get(header::CLUSTER_BITS) {
        bits @ 9..=21 => 1 << bits,
        bits => return Err(opening.damaged(KIND, &format!("it claims clusters of 2^{bits} bytes"))),
    };
    let len = super::disk_len(header.get(header::SIZE), KIND, opening)?;
    let l1_offset = header.get(header::L1_OFFSET);
    if l1_offset == 0 || !l1_offset.is_multiple_of(cluster_len) {
        let why = format!("its first table cannot be at {l1_offset:#x}");
        return Err(opening.damaged(KIND, &why));
    }

    let mut facts = vec![
        ("version", header.version.to_string()),
        ("cluster size", text::size(cluster_len)),
    ];
    if let count @ 1.. = header.get(header::SNAPSHOTS) {
        facts.push(("snapshots", format!("{count}; the present state is shown")));
    }
    let mut backing = None;
    if let Some(name) = backing_name(file, &header, opening)? {
        let format = backing_format(file, header.len, cluster_len);
        let path = super::named_path(&name, opening);
        let (inherited, _) = super::backing(&path, format.as_deref(), len, opening)?;
        backing = Some(inherited);
        facts.push(("backing file", text::escape(&name).into()));
    }

    let has_subclusters = header.features & SUBCLUSTERS != 0;
    let l2_entries = cluster_len / l2_entry_len(has_subclusters) as u64;
    let unit = cluster_len * l2_entries;
    let l1_table = BlockTable {
        offset: l1_offset,
        count: header.get(header::L1_COUNT).min(len.div_ceil(unit)),
        width: 8,
        order: Order::Big,
        origin: 0,
        unit,
    };
    if !l1_table.tables_fit(file, cluster_len, |entry| entry & OFFSET_BITS) {
        return Err(opening.damaged(KIND, "it lists more tables than it has room for"));
    }
    let map = ClusterMap {
        file: file.clone(),
        l1_table,
        cluster_len,
        has_subclusters,
        is_zstd: header.compression == ZSTD,
    };
    let mut image = MappedDisk::new(map, file, len, backing).audited(KIND, opening)?;
    if header.features & CORRUPT != 0 {
        let why = "QEMU has marked the qcow2 file as corrupt";
        image = opening.distrust(&image, why, why);
    }
    Ok(Some(Unwrapped::new(KIND, image, facts)))
}

fn l2_entry_len(has_subclusters: bool) -> usize {
    if has_subclusters { 16 } else { 8 }
}

impl Header {
    fn read(file: &Image) -> Option<Self> {
        let bytes = file.read(0, header::COMPRESSION.end())?;
        let mut header = Self {
            version: header::VERSION.get(&bytes),
            bytes,
            len: V2_HEADER_LEN,
            features: 0,
            compression: DEFLATE,
        };
        if header.version == 3 {
            header.len = header.get(header::HEADER_LEN);
            header.features = header.get(header::FEATURES);
        }
        if header.features & OTHER_COMPRESSION != 0 {
            header.compression = header.get(header::COMPRESSION);
        }
        Some(header)
    }

    fn get(&self, field: Field) -> u64 {
        field.get(&self.bytes)
    }

    fn refuse_unsupported(&self, opening: &Opening) -> Result<()> {
        if !matches!(self.version, 2 | 3) {
            let what = format!("a qcow disk of version {}", self.version);
            return Err(opening.needs_converting(&what));
        }
        if self.get(header::ENCRYPTION) != 0 {
            let name = opening.quoted_name();
            let advice = format!(
                "Convert it: qemu-img convert --object secret,id=key,file=PASSWORD_FILE \
                 --image-opts driver=qcow2,encrypt.key-secret=key,file.filename={name} \
                 -O raw disk.img"
            );
            return Err(opening
                .unsupported("an encrypted qcow2 disk")
                .advise(advice));
        }
        if self.features & EXTERNAL_DATA != 0 {
            return Err(opening.needs_converting("a qcow2 disk with an external data file"));
        }
        if self.features & !KNOWN_FEATURES != 0 || self.compression > ZSTD {
            return Err(opening.needs_converting("a qcow2 disk with unknown features"));
        }
        Ok(())
    }
}

/// The name of the backing file, if the disk has one.
fn backing_name(file: &Image, header: &Header, opening: &Opening) -> Result<Option<Vec<u8>>> {
    let offset = header.get(header::BACKING_OFFSET);
    let len = header.get(header::BACKING_LEN);
    if offset == 0 || len == 0 {
        return Ok(None);
    }
    if len <= LONGEST_BACKING_NAME
        && let Some(name) = file.read(offset, len as usize)
    {
        return Ok(Some(name));
    }
    Err(opening.damaged(KIND, "the name of its backing file cannot be read"))
}

/// The backing file's format, if one of the header extensions from `offset` states it. They all lie
/// in the first cluster.
fn backing_format(file: &Image, mut offset: u64, cluster_len: u64) -> Option<Vec<u8>> {
    while offset < cluster_len {
        let head: [u8; EXTENSION_HEADER_LEN as usize] = file.read_array(offset)?;
        let data_offset = offset + EXTENSION_HEADER_LEN;
        let len = extension::LEN.get(&head);
        match extension::TYPE.get(&head) {
            END_OF_EXTENSIONS => break,
            BACKING_FORMAT_EXTENSION => {
                return file.read(data_offset, len.min(LONGEST_FORMAT_NAME) as usize);
            }
            _ => offset = data_offset + len.next_multiple_of(8),
        }
    }
    None
}

impl ClusterMap {
    /// The offset in an entry. `None` if it is not that of a cluster, or the entry has bits other
    /// than `allowed_flags`.
    fn cluster_in(&self, entry: u64, allowed_flags: u64) -> Option<u64> {
        let offset = entry & OFFSET_BITS;
        let stray_bits = entry & !(OFFSET_BITS | allowed_flags);
        (offset.is_multiple_of(self.cluster_len) && stray_bits == 0).then_some(offset)
    }

    /// The L2 table that an L1 entry leads to, or else the place of all that it would cover.
    fn l2_table(&self, l1_entry: &TableEntry) -> std::result::Result<BlockTable, Place> {
        let offset = self.cluster_in(l1_entry.number, UNSHARED).ok_or(DAMAGED)?;
        if offset == 0 {
            return Err(Place::Unallocated);
        }
        let width = l2_entry_len(self.has_subclusters);
        Ok(BlockTable {
            offset,
            count: self.cluster_len / width as u64,
            width,
            order: Order::Big,
            origin: l1_entry.span.start,
            unit: self.cluster_len,
        })
    }

    /// A compressed cluster's entry has its offset in the low bits, and above them how many further
    /// sectors it reaches into. It may end anywhere in the last of those.
    fn compressed_place(&self, entry: u64) -> Place {
        let offset_bits = 62 - (self.cluster_len.ilog2() - 8);
        let start = entry & ((1 << offset_bits) - 1);
        let further_sectors = (entry & (COMPRESSED - 1)) >> offset_bits;
        let last_sector_start = (start / SECTOR + further_sectors) * SECTOR;
        Place::Packed {
            span: Span::between(start, last_sector_start + SECTOR),
            certain: last_sector_start.saturating_sub(start),
            is_compressed: true,
        }
    }

    fn cluster_runs(&self, l2_entry: TableEntry) -> Vec<MappedRun> {
        let span = l2_entry.span;
        let entry = l2_entry.number;
        let bitmap = SUBCLUSTER_BITMAP.get(l2_entry.bytes);
        let place = match self.cluster_in(entry, UNSHARED | READS_AS_ZEROS) {
            _ if entry & COMPRESSED != 0 => self.compressed_place(entry),
            None => DAMAGED,
            Some(offset) if self.has_subclusters && bitmap != 0 => {
                return subcluster_runs(span, offset, bitmap);
            }
            Some(_) if self.has_subclusters => Place::Unallocated,
            Some(_) if entry & READS_AS_ZEROS != 0 => Place::Zeros,
            Some(0) => Place::Unallocated,
            Some(offset) => Place::Stored(offset),
        };
        vec![MappedRun { span, place }]
    }
}

/// The low half of `bitmap` has the subclusters that are allocated, and the high half those that
/// read as zeros. None may be both.
fn subcluster_runs(cluster: Span, offset: u64, bitmap: u64) -> Vec<MappedRun> {
    let len = cluster.len / SUBCLUSTER_COUNT;
    let run = |index: u64| {
        let is_allocated = (bitmap >> index) & 1 != 0;
        let is_zeros = (bitmap >> (SUBCLUSTER_COUNT + index)) & 1 != 0;
        let place = match (is_allocated, is_zeros) {
            (false, false) => Place::Unallocated,
            (false, true) => Place::Zeros,
            (true, false) if offset != 0 => Place::Stored(offset + index * len),
            (true, _) => DAMAGED,
        };
        let span = Span::new(cluster.start + index * len, len);
        MappedRun { span, place }
    };
    (0..SUBCLUSTER_COUNT).map(run).collect()
}

impl BlockMap for ClusterMap {
    fn runs(&self, wanted: Span) -> Vec<MappedRun> {
        self.l1_table.nested_runs(
            &self.file,
            wanted,
            |l1_entry| self.l2_table(l1_entry),
            |l2_table, part| {
                l2_table.split_runs(&self.file, part, |entry| self.cluster_runs(entry))
            },
        )
    }

    fn unpack(&self, block: Span, packed: &[u8], _is_compressed: bool) -> Option<Vec<u8>> {
        if !self.is_zstd {
            return inflate(packed, block.len, Framing::Raw).map(|(bytes, _)| bytes);
        }
        let mut bytes = vec![0; block.len as usize];
        let mut decoder = zstd::Decoder::with_buffer(packed).ok()?;
        decoder.read_exact(&mut bytes).ok()?;
        Some(bytes)
    }
}
