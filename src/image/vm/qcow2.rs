//! QEMU's qcow2: two levels of tables, over clusters that may be compressed or cut into 32 parts.

use crate::base::{Result, Span, text};
use crate::field::{Field, Kind, Order, fields};
use crate::image::Image;
use crate::image::container::{Opening, Unwrapped};
use crate::image::mapped::{BlockMap, DAMAGED, Mapped, Numbers, Place, Run, inflate};
use std::io::Read;

const KIND: &str = "qcow2";
const V2_HEADER_LEN: u64 = 72;
const LONGEST_NAME: u64 = 1023;
const BACKING_FORMAT_EXTENSION: u64 = 0xe279_2aca;

const CORRUPT: u64 = 2;
const EXTERNAL_DATA: u64 = 4;
const OTHER_COMPRESSION: u64 = 8;
const SUBCLUSTERS: u64 = 16;
const KNOWN_FEATURES: u64 = 31;

const OFFSET_BITS: u64 = 0x00ff_ffff_ffff_fe00;
const READS_AS_ZEROS: u64 = 1;
const COMPRESSED: u64 = 1 << 62;
const UNSHARED: u64 = 1 << 63;
const SUBCLUSTER_BITS: Field = Field::new("", 8, 8, Kind::Hex).ordered(Order::Big);

fields! {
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

struct Tables {
    file: Image,
    directory: Numbers,
    cluster: u64,
    has_subclusters: bool,
    is_zstd: bool,
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if file.read_array(0) != Some(*b"QFI\xfb") {
        return Ok(None);
    }
    let bytes = file
        .read(0, header::COMPRESSION.end())
        .ok_or_else(|| opening.damaged(KIND, "its header is cut"))?;
    let version = header::VERSION.get(&bytes);
    let features = if version == 3 {
        header::FEATURES.get(&bytes)
    } else {
        0
    };
    let compression = if features & OTHER_COMPRESSION != 0 {
        header::COMPRESSION.get(&bytes)
    } else {
        0
    };
    refuse_unsupported(&bytes, features, compression, opening)?;
    let cluster = match header::CLUSTER_BITS.get(&bytes) {
        bits @ 9..=21 => 1 << bits,
        bits => return Err(opening.damaged(KIND, &format!("it claims clusters of 2^{bits} bytes"))),
    };
    let len = super::disk_len(header::SIZE.get(&bytes), KIND, opening)?;
    let (offset, count) = (header::L1_OFFSET.get(&bytes), header::L1_COUNT.get(&bytes));
    if offset == 0 || offset % cluster != 0 {
        return Err(opening.damaged(KIND, &format!("its first table cannot be at {offset:#x}")));
    }
    let mut facts = vec![
        ("version", version.to_string()),
        ("cluster size", text::size(cluster)),
    ];
    if let count @ 1.. = header::SNAPSHOTS.get(&bytes) {
        facts.push(("snapshots", format!("{count}; the present state is shown")));
    }
    let mut backing = None;
    if let Some(name) = backing_name(file, &bytes, opening)? {
        let extensions = if version == 3 {
            header::HEADER_LEN.get(&bytes)
        } else {
            V2_HEADER_LEN
        };
        let format = backing_format(file, extensions, cluster);
        let path = super::named_path(&name, opening);
        backing = Some(super::backing(&path, format.as_deref(), len, opening)?.0);
        facts.push(("backing file", text::escape(&name).into()));
    }
    let has_subclusters = features & SUBCLUSTERS != 0;
    let unit = cluster * (cluster / if has_subclusters { 16 } else { 8 });
    let count = count.min(len.div_ceil(unit));
    let directory = Numbers {
        offset,
        count,
        width: 8,
        order: Order::Big,
        origin: 0,
        unit,
    };
    if !directory.tables_fit(file, cluster, |entry| entry & OFFSET_BITS) {
        return Err(opening.damaged(KIND, "it lists more tables than it has room for"));
    }
    let tables = Tables {
        file: file.clone(),
        directory,
        cluster,
        has_subclusters,
        is_zstd: compression == 1,
    };
    let mut image = Mapped::new(tables, file, len, backing).audited(KIND, opening)?;
    if features & CORRUPT != 0 {
        let why = "QEMU has marked the qcow2 file as corrupt";
        image = opening.distrust(&image, why, why);
    }
    Ok(Some(Unwrapped::new(KIND, image, facts)))
}

fn refuse_unsupported(
    bytes: &[u8],
    features: u64,
    compression: u64,
    opening: &Opening,
) -> Result<()> {
    let what = match header::VERSION.get(bytes) {
        2 | 3 if header::ENCRYPTION.get(bytes) != 0 => {
            return Err(opening.unsupported("an encrypted qcow2 disk").advise(format!(
                "Convert it: qemu-img convert --object secret,id=key,file=PASSWORD_FILE --image-opts \
                 driver=qcow2,encrypt.key-secret=key,file.filename={} -O raw disk.img",
                opening.quoted_name()
            )));
        }
        2 | 3 if features & EXTERNAL_DATA != 0 => "a qcow2 disk with an external data file".into(),
        2 | 3 if features & !KNOWN_FEATURES != 0 || compression > 1 => {
            "a qcow2 disk with unknown features".into()
        }
        2 | 3 => return Ok(()),
        version => format!("a qcow disk of version {version}"),
    };
    Err(opening.needs_converting(&what))
}

fn backing_name(file: &Image, bytes: &[u8], opening: &Opening) -> Result<Option<Vec<u8>>> {
    let (offset, len) = (
        header::BACKING_OFFSET.get(bytes),
        header::BACKING_LEN.get(bytes),
    );
    if offset == 0 || len == 0 {
        return Ok(None);
    }
    let name = (len <= LONGEST_NAME)
        .then(|| file.read(offset, len as usize))
        .flatten();
    name.map(Some)
        .ok_or_else(|| opening.damaged(KIND, "the name of its backing file cannot be read"))
}

fn backing_format(file: &Image, mut offset: u64, cluster: u64) -> Option<Vec<u8>> {
    while offset < cluster {
        let head = file.read_array::<8>(offset)?;
        match (extension::TYPE.get(&head), extension::LEN.get(&head)) {
            (0, _) => break,
            (BACKING_FORMAT_EXTENSION, len) => return file.read(offset + 8, len.min(16) as usize),
            (_, len) => offset += 8 + len.next_multiple_of(8),
        }
    }
    None
}

impl Tables {
    /// The cluster that an entry names, unless bits are set that never are.
    fn cluster_in(&self, entry: u64, flags: u64) -> Option<u64> {
        Some(entry & OFFSET_BITS)
            .filter(|offset| offset % self.cluster == 0 && entry & !(OFFSET_BITS | flags) == 0)
    }

    fn compressed(&self, entry: u64) -> Place {
        let offset_bits = 62 - (self.cluster.ilog2() - 8);
        let start = entry & ((1 << offset_bits) - 1);
        let last_sector = start / 512 + ((entry & (COMPRESSED - 1)) >> offset_bits);
        let (span, certain) = (
            Span::between(start, (last_sector + 1) * 512),
            (last_sector * 512).saturating_sub(start),
        );
        Place::Packed {
            span,
            certain,
            is_compressed: true,
        }
    }

    fn runs_of(&self, span: Span, entry: u64, subcluster_bits: u64) -> Vec<Run> {
        let place = match self.cluster_in(entry, UNSHARED | READS_AS_ZEROS) {
            _ if entry & COMPRESSED != 0 => self.compressed(entry),
            None => DAMAGED,
            Some(offset) if self.has_subclusters && subcluster_bits != 0 => {
                return subclusters(span, offset, subcluster_bits);
            }
            Some(_) if self.has_subclusters => Place::Unwritten,
            Some(_) if entry & READS_AS_ZEROS != 0 => Place::Zeros,
            Some(0) => Place::Unwritten,
            Some(offset) => Place::Stored(offset),
        };
        vec![Run { span, place }]
    }
}

/// The low 32 bits mark the parts that are stored, and the high ones those that are zeros.
fn subclusters(cluster: Span, offset: u64, bits: u64) -> Vec<Run> {
    let len = cluster.len / 32;
    let run = |index: u64| {
        let place = match (bits >> index & 1, bits >> (32 + index) & 1) {
            (0, 0) => Place::Unwritten,
            (0, _) => Place::Zeros,
            (_, 0) if offset != 0 => Place::Stored(offset + index * len),
            _ => DAMAGED,
        };
        Run {
            span: Span::new(cluster.start + index * len, len),
            place,
        }
    };
    (0..32).map(run).collect()
}

impl BlockMap for Tables {
    fn runs(&self, wanted: Span) -> Vec<Run> {
        let (width, unit) = (if self.has_subclusters { 16 } else { 8 }, self.cluster);
        let table = Numbers {
            width,
            unit,
            count: unit / width as u64,
            ..self.directory
        };
        self.directory.nested_runs(
            &self.file,
            wanted,
            |slot| match self.cluster_in(slot.number, UNSHARED) {
                Some(0) => Err(Place::Unwritten),
                Some(offset) => Ok(Numbers {
                    offset,
                    origin: slot.span.start,
                    ..table
                }),
                None => Err(DAMAGED),
            },
            |table, part| {
                table.split_runs(&self.file, part, |slot| {
                    self.runs_of(slot.span, slot.number, SUBCLUSTER_BITS.get(slot.bytes))
                })
            },
        )
    }

    fn unpack(&self, block: Span, packed: &[u8], _is_compressed: bool) -> Option<Vec<u8>> {
        if !self.is_zstd {
            return inflate(packed, block.len, false).map(|(bytes, _)| bytes);
        }
        let mut bytes = vec![0; block.len as usize];
        zstd::Decoder::with_buffer(packed)
            .and_then(|mut decoder| decoder.read_exact(&mut bytes))
            .ok()
            .map(|()| bytes)
    }
}
