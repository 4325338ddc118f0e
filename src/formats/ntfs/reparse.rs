//! Files that are more than their `$DATA`: links, devices, and those that a driver fills in.
//!
//! A reparse point has a tag that names the driver, and data for it. See [MS-FSCC], section 2.1.2.
//! Interix and ntfs-3g store links and devices without one: as a file with the system flag, whose
//! data starts with a magic. That was observed.

use super::compression::wof;
use super::fields::{file_flag, kind, reparse_point, standard_information};
use super::file::File;
use super::mft::Mft;
use crate::base::Span;
use crate::formats::shared::utf16;
use crate::model::{Codec, Content, Encoding, Node, NodeKind, Problem, Report, Stored, Unit};
use crate::record::{Field, Kind};

/// The longest reparse point that Windows takes.
const LONGEST: usize = 16 << 10;
const HEADER_LEN: usize = 8;

mod tag {
    pub const JUNCTION: u64 = 0xa000_0003;
    pub const SYMLINK: u64 = 0xa000_000c;
    pub const WSL_SYMLINK: u64 = 0xa000_001d;
    pub const WOF: u64 = 0x8000_0017;
    pub const DEDUPLICATED: u64 = 0x8000_0013;
    pub const SINGLE_INSTANCE: u64 = 0x8000_0007;
    pub const ARCHIVED: [u64; 2] = [0xc000_0004, 0x8000_0006];
    pub const PLACEHOLDER: [u64; 3] = [0x8000_0015, 0x8000_0021, 0x9000_001c];
    pub const CONTAINER_LAYER: [u64; 2] = [0x8000_0018, 0x9000_1018];
    pub const CLOUD: u64 = 0x9000_001a;
    /// The bits that tell the sixteen cloud tags apart.
    pub const CLOUD_VARIANTS: u64 = 0xf000;
    pub const SOCKET: u64 = 0x8000_0023;
    pub const WSL_FIFO: u64 = 0x8000_0024;
    pub const WSL_CHAR_DEVICE: u64 = 0x8000_0025;
    pub const WSL_BLOCK_DEVICE: u64 = 0x8000_0026;
}

/// In the data of a link or a junction: where the path that the system follows is, and its length.
const TARGET_OFFSET: Field = Field::new("TARGET_OFFSET", HEADER_LEN, 2, Kind::Uint);
const TARGET_LENGTH: Field = Field::new("TARGET_LENGTH", HEADER_LEN + 2, 2, Kind::Uint);
/// Where the paths start in each kind of link.
const JUNCTION_PATHS: usize = HEADER_LEN + 8;
const SYMLINK_PATHS: usize = HEADER_LEN + 12;
const WSL_PATH: usize = HEADER_LEN + 4;

const INTERIX_LINK: &[u8] = b"IntxLNK\x01";
const INTERIX_DEVICES: [(&[u8], NodeKind); 2] = [
    (b"IntxCHR\0", NodeKind::CharDevice),
    (b"IntxBLK\0", NodeKind::BlockDevice),
];
const INTERIX_MAJOR: Field = Field::new("MAJOR", 8, 8, Kind::Uint);
const INTERIX_MINOR: Field = Field::new("MINOR", 16, 8, Kind::Uint);
/// A magic, and 4096 UTF-16 units.
const LONGEST_INTERIX: u64 = 8 + 8192;

/// How the target of a link is stored, and how it becomes a path.
#[derive(Clone, Copy)]
pub struct TargetForm {
    codec: &'static Codec,
    convert: fn(&[u8]) -> Vec<u8>,
}

const WINDOWS_TARGET: TargetForm = TargetForm {
    codec: &Codec {
        name: "Windows path",
        decode: |stored, decoded| fill(decoded, &windows_path(stored)),
    },
    convert: windows_path,
};
const UTF16_TARGET: TargetForm = TargetForm {
    codec: &Codec {
        name: "UTF-16",
        decode: |stored, decoded| fill(decoded, &utf16::decode(stored)),
    },
    convert: utf16::decode,
};
const UTF8_TARGET: TargetForm = TargetForm {
    codec: &Codec {
        name: "UTF-8",
        decode: |stored, decoded| fill(decoded, stored),
    },
    convert: <[u8]>::to_vec,
};

fn fill(decoded: &mut [u8], bytes: &[u8]) -> Option<()> {
    (decoded.len() == bytes.len()).then(|| decoded.copy_from_slice(bytes))
}

/// Turns `\??\C:\Users` into `C:/Users`, so that a relative link still works once it is extracted.
fn windows_path(stored: &[u8]) -> Vec<u8> {
    let path = utf16::decode(stored);
    let path = path.strip_prefix(br"\??\").unwrap_or(&path);
    let forward = |&byte: &u8| if byte == b'\\' { b'/' } else { byte };
    path.iter().map(forward).collect()
}

pub enum Special {
    Link {
        /// What users call this kind of link.
        what: &'static str,
        /// The type of attribute that holds the target.
        holder: u64,
        /// Where the target is in that value.
        stored: Span,
        form: TargetForm,
        /// Its length as a path.
        len: u64,
    },
    /// A device, a pipe or a socket, with the numbers of a device if they are known.
    Dataless(NodeKind, Option<(u32, u32)>),
    /// Windows has compressed it into a stream.
    Compacted(&'static wof::Algorithm),
    /// Its holes stand for bytes that a driver fetches. The clause says from where.
    Elsewhere(&'static str),
    /// It has a reparse point with this tag, which says nothing that we know of its contents.
    Unknown(u64),
    /// It has a reparse point that cannot be read.
    Malformed,
}

impl Special {
    /// `None` for an ordinary file or directory.
    pub fn of(mft: &Mft, file: &File) -> Option<Self> {
        if file.find(kind::REPARSE_POINT, "").is_none() {
            return Self::of_interix(mft, file);
        }
        let point = file.read(mft, kind::REPARSE_POINT, "", LONGEST);
        let parsed = point.and_then(|point| Self::of_reparse_point(&point));
        Some(parsed.unwrap_or(Self::Malformed))
    }

    fn of_reparse_point(point: &[u8]) -> Option<Self> {
        let point = point.get(..HEADER_LEN + reparse_point::DATA_LENGTH.get(point) as usize)?;
        let link = |what, stored, form| Self::link(what, kind::REPARSE_POINT, point, stored, form);
        let target_after = |paths: usize| {
            Span::new(
                paths as u64 + TARGET_OFFSET.get(point),
                TARGET_LENGTH.get(point),
            )
        };
        Some(match reparse_point::TAG.get(point) {
            tag::JUNCTION => link("a junction", target_after(JUNCTION_PATHS), WINDOWS_TARGET)?,
            tag::SYMLINK => link(
                "a symbolic link",
                target_after(SYMLINK_PATHS),
                WINDOWS_TARGET,
            )?,
            tag::WSL_SYMLINK => {
                let stored = Span::between(WSL_PATH as u64, point.len() as u64);
                link("a symbolic link of WSL", stored, UTF8_TARGET)?
            }
            tag::SOCKET => Self::Dataless(NodeKind::Socket, None),
            tag::WSL_FIFO => Self::Dataless(NodeKind::Fifo, None),
            tag::WSL_CHAR_DEVICE => Self::Dataless(NodeKind::CharDevice, None),
            tag::WSL_BLOCK_DEVICE => Self::Dataless(NodeKind::BlockDevice, None),
            tag::WOF => match wof::Algorithm::of(&point[HEADER_LEN..]) {
                Some(algorithm) => Self::Compacted(algorithm),
                None => {
                    Self::Elsewhere("it is backed by a WIM file, or compacted in an unknown way")
                }
            },
            tag::DEDUPLICATED | tag::SINGLE_INSTANCE => {
                Self::Elsewhere("it is deduplicated, and its contents are in the chunk store")
            }
            tag if tag & !tag::CLOUD_VARIANTS == tag::CLOUD || tag::PLACEHOLDER.contains(&tag) => {
                Self::Elsewhere("it is a cloud placeholder, whose contents are on a server")
            }
            tag if tag::ARCHIVED.contains(&tag) => {
                Self::Elsewhere("it has been moved to remote storage")
            }
            tag if tag::CONTAINER_LAYER.contains(&tag) => {
                Self::Elsewhere("it stands for a file in another layer of a container")
            }
            tag => Self::Unknown(tag),
        })
    }

    fn of_interix(mft: &Mft, file: &File) -> Option<Self> {
        let flags = standard_information::FILE_FLAGS.get(file.standard_information());
        if flags & file_flag::SYSTEM == 0 || file.find(kind::DATA, "")?.size() > LONGEST_INTERIX {
            return None;
        }
        let data = file.read(mft, kind::DATA, "", LONGEST_INTERIX as usize)?;
        if data.starts_with(INTERIX_LINK) {
            let stored = Span::between(INTERIX_LINK.len() as u64, data.len() as u64);
            return Self::link(
                "a symbolic link of Interix",
                kind::DATA,
                &data,
                stored,
                UTF16_TARGET,
            );
        }
        let (_, kind) = INTERIX_DEVICES
            .into_iter()
            .find(|(magic, _)| data.starts_with(magic) && data.len() == INTERIX_MINOR.end())?;
        let numbers = (
            INTERIX_MAJOR.get(&data) as u32,
            INTERIX_MINOR.get(&data) as u32,
        );
        Some(Self::Dataless(kind, Some(numbers)))
    }

    fn link(
        what: &'static str,
        holder: u64,
        value: &[u8],
        stored: Span,
        form: TargetForm,
    ) -> Option<Self> {
        let len = (form.convert)(value.get(stored.within(0))?).len() as u64;
        (len > 0).then_some(Self::Link {
            what,
            holder,
            stored,
            form,
            len,
        })
    }

    pub fn is_compacted(&self) -> bool {
        matches!(self, Self::Compacted(_))
    }

    pub fn is_link_in_reparse_point(&self) -> bool {
        matches!(self, Self::Link { holder, .. } if *holder == kind::REPARSE_POINT)
    }

    /// What it is, as a clause.
    pub fn describe(&self) -> String {
        match self {
            Self::Link { what, .. } => format!("it is {what}"),
            Self::Dataless(kind, _) => format!("it stands for a {}", kind.word()),
            Self::Compacted(how) => format!("Windows has compacted it with {}", how.codec.name),
            Self::Elsewhere(why) => (*why).into(),
            Self::Unknown(tag) => format!("it has a reparse point with the tag {tag:#010x}"),
            Self::Malformed => "its reparse point is malformed".into(),
        }
    }

    /// Corrects the type and the size that the file's other attributes gave.
    pub fn adjust(&self, node: &mut Node) {
        match *self {
            Self::Link { len, .. } => {
                node.kind = NodeKind::Symlink;
                node.size = len;
            }
            Self::Dataless(kind, numbers) => {
                node.kind = kind;
                node.device = numbers;
                node.size = 0;
            }
            _ => {}
        }
    }

    /// Turns the value that holds the file, in `content`, into the file's real contents.
    pub fn transform(&self, mft: &Mft, node: &Node, content: &mut Content, report: &mut Report) {
        match *self {
            Self::Link {
                stored, form, len, ..
            } => {
                let decoded = Span::new(0, len);
                let encoding = Encoding {
                    codec: form.codec,
                    stored: content.take_extents(),
                    units: vec![Unit { decoded, stored }],
                };
                content.append(len, Stored::Encoded);
                content.encoding = Some(Box::new(encoding));
            }
            Self::Dataless(..) => content.extents.clear(),
            Self::Compacted(algorithm) => algorithm.map(mft, node, content, report),
            Self::Elsewhere(why) if !node.is_directory() => {
                content.lose(&holes_of(content), why);
                if !content.has_lost_bytes() {
                    content.cast_doubt(why);
                }
                report.about(node.id, Problem::StoredElsewhere, node.span, || why.into());
            }
            Self::Unknown(_) if !holes_of(content).is_empty() => {
                content.cast_doubt(format!("{}, which may fill its holes", self.describe()));
            }
            Self::Malformed => {
                report.about(node.id, Problem::NodeInvalid, node.span, || self.describe());
            }
            Self::Elsewhere(_) | Self::Unknown(_) => {}
        }
    }
}

/// The parts of a file that read as zeros.
fn holes_of(content: &Content) -> Vec<Span> {
    let is_zeros = |stored| matches!(stored, Stored::Hole | Stored::Unwritten(_));
    let holes = content
        .extents
        .iter()
        .filter(|extent| is_zeros(extent.stored));
    holes.map(|extent| extent.span).collect()
}
