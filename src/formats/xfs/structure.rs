//! Tells the kinds of metadata apart by their magic numbers, and checks their stamps.
//!
//! In version 5 each structure describes itself. Its *stamp* is a CRC-32C, the volume's id, the
//! place in the log of its last change and, in most, its own address and its owner. So a block
//! that is sound in itself is still known if it is stale or was written to the wrong place.
//! See "Self Describing Metadata".

use super::fields::*;
use super::geometry::XfsGeometry;
use crate::model::Problem;
use crate::record::Field;

/// A kind of metadata that has a magic number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    Superblock,
    FreeSpaceHeader,
    InodeHeader,
    FreeList,
    FreeByBlock,
    FreeByLength,
    Chunks,
    FreeChunks,
    ReverseMappings,
    ReferenceCounts,
    ExtentTree,
    /// The only block of a directory, with both its entries and their hashes.
    WholeDirectory,
    Entries,
    FreeIndex,
    /// The only leaf of a directory.
    OnlyLeaf,
    Leaf,
    /// An inner block above the leaves of a directory or of attributes.
    Branches,
    Attributes,
    AttributeValue,
    Target,
    Inode,
    Quota,
}

/// Each kind with the offset of its magic number, and that number in versions 4 and 5. An empty
/// one means that version 4 has no such header.
const MAGIC_NUMBERS: [(Structure, usize, &[u8], &[u8]); 22] = [
    (Structure::Superblock, 0, b"XFSB", b"XFSB"),
    (Structure::FreeSpaceHeader, 0, b"XAGF", b"XAGF"),
    (Structure::InodeHeader, 0, b"XAGI", b"XAGI"),
    (Structure::FreeList, 0, b"", b"XAFL"),
    (Structure::FreeByBlock, 0, b"ABTB", b"AB3B"),
    (Structure::FreeByLength, 0, b"ABTC", b"AB3C"),
    (Structure::Chunks, 0, b"IABT", b"IAB3"),
    (Structure::FreeChunks, 0, b"", b"FIB3"),
    (Structure::ReverseMappings, 0, b"", b"RMB3"),
    (Structure::ReferenceCounts, 0, b"", b"R3FC"),
    (Structure::ExtentTree, 0, b"BMAP", b"BMA3"),
    (Structure::WholeDirectory, 0, b"XD2B", b"XDB3"),
    (Structure::Entries, 0, b"XD2D", b"XDD3"),
    (Structure::FreeIndex, 0, b"XD2F", b"XDF3"),
    (Structure::AttributeValue, 0, b"", b"XARM"),
    (Structure::Target, 0, b"", b"XSLM"),
    (Structure::Inode, 0, INODE_MAGIC, INODE_MAGIC),
    (Structure::Quota, 0, b"DQ", b"DQ"),
    (Structure::OnlyLeaf, 8, b"\xd2\xf1", b"\x3d\xf1"),
    (Structure::Leaf, 8, b"\xd2\xff", b"\x3d\xff"),
    (Structure::Branches, 8, b"\xfe\xbe", b"\x3e\xbe"),
    (Structure::Attributes, 8, b"\xfb\xee", b"\x3b\xee"),
];

/// Where a kind of structure keeps its stamp.
pub struct Stamp {
    pub crc: Field,
    pub lsn: Field,
    uuid: Option<Field>,
    address: Option<Field>,
    /// The number of the group or the inode that it belongs to.
    owner: Option<Field>,
}

/// What is wrong with a structure as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Unreadable,
    /// It lacks the magic number of what should be there.
    Missing,
    Checksum,
    /// Its checksum holds, and its stamp is that of another place, owner or volume.
    Foreign,
}

macro_rules! stamp {
    ($table:ident) => {
        stamp!($table, Some($table::BLKNO), Some($table::OWNER))
    };
    ($table:ident, $address:expr, $owner:expr) => {
        Stamp {
            crc: $table::CRC,
            lsn: $table::LSN,
            uuid: Some($table::UUID),
            address: $address,
            owner: $owner,
        }
    };
}

impl Structure {
    /// What `bytes` start with, by the magic number alone.
    pub fn of(geometry: &XfsGeometry, bytes: &[u8]) -> Option<Self> {
        MAGIC_NUMBERS.iter().find_map(|&(kind, offset, v4, v5)| {
            let magic = if geometry.is_v5 { v5 } else { v4 };
            (!magic.is_empty() && bytes.get(offset..)?.starts_with(magic)).then_some(kind)
        })
    }

    #[inline]
    pub fn stamp(self) -> Stamp {
        use Structure::*;
        match self {
            Superblock => Stamp {
                crc: superblock_stamp::CRC,
                lsn: superblock_stamp::LSN,
                uuid: None,
                address: None,
                owner: None,
            },
            FreeSpaceHeader => stamp!(agf_stamp, None, Some(agf::SEQNO)),
            InodeHeader => stamp!(agi_stamp, None, Some(agi::SEQNO)),
            FreeList => stamp!(agfl_stamp, None, Some(agfl_stamp::SEQNO)),
            FreeByBlock | FreeByLength | Chunks | FreeChunks => stamp!(short_stamp),
            ReverseMappings | ReferenceCounts => stamp!(short_stamp),
            ExtentTree => stamp!(long_stamp),
            WholeDirectory | Entries | FreeIndex => stamp!(directory_stamp),
            OnlyLeaf | Leaf | Branches | Attributes => stamp!(hashed_stamp),
            AttributeValue | Target => stamp!(remote_stamp),
            Inode => stamp!(inode_stamp, None, Some(inode_stamp::INO)),
            Quota => stamp!(quota_stamp, None, None),
        }
    }

    /// `bytes` are the whole structure, in version 5.
    pub fn checksum_holds(self, bytes: &[u8]) -> bool {
        let field = self.stamp().crc;
        field.bytes(bytes) == checksum(bytes, field).to_le_bytes()
    }

    /// Stores the checksum of a whole structure of version 5.
    pub fn update_checksum(self, bytes: &mut [u8]) {
        let field = self.stamp().crc;
        field.put_bytes(bytes, &checksum(bytes, field).to_le_bytes());
    }

    /// Checks the stamp of a structure of this kind that starts at `offset` of the volume.
    pub fn flaw(
        self,
        geometry: &XfsGeometry,
        bytes: &[u8],
        offset: u64,
        owner: u64,
    ) -> Option<Flaw> {
        if !geometry.is_v5 {
            return None;
        }
        if !self.checksum_holds(bytes) {
            return Some(Flaw::Checksum);
        }
        let stamp = self.stamp();
        let holds = |field: Option<Field>, value| field.is_none_or(|it| it.get(bytes) == value);
        let is_own = holds(stamp.address, offset / BASIC_BLOCK)
            && holds(stamp.owner, owner)
            && self.is_of_volume(geometry, bytes);
        (!is_own).then_some(Flaw::Foreign)
    }

    /// Whether its stamp has this volume's id, and so is not left from an earlier format.
    pub fn is_of_volume(self, geometry: &XfsGeometry, bytes: &[u8]) -> bool {
        let uuid = self.stamp().uuid;
        uuid.is_none_or(|field| field.bytes(bytes) == geometry.metadata_uuid())
    }

    /// Whether a whole structure of this kind can have this length.
    pub fn has_len(self, geometry: &XfsGeometry, len: u64) -> bool {
        use Structure::*;
        match self {
            Superblock | FreeSpaceHeader | InodeHeader | FreeList => len == geometry.sector_size,
            WholeDirectory | Entries | FreeIndex | OnlyLeaf | Leaf => {
                len == geometry.directory_block_size
            }
            Branches => [geometry.block_size, geometry.directory_block_size].contains(&len),
            Target => len >= geometry.block_size,
            Inode => len == geometry.inode_size,
            Quota => len == QUOTA_LEN as u64,
            _ => len == geometry.block_size,
        }
    }
}

/// The CRC-32C of `bytes`, with zeros in place of `field`. XFS stores it little-endian.
pub fn checksum(bytes: &[u8], field: Field) -> u32 {
    let before = &bytes[..field.offset.min(bytes.len())];
    let after = bytes.get(field.end()..).unwrap_or_default();
    let sum = crc32c::crc32c_append(crc32c::crc32c(before), &[0; 4]);
    crc32c::crc32c_append(sum, after)
}

impl Flaw {
    /// The kind of finding, where `if_gone` is the one for a structure that is not there.
    pub fn problem(self, if_gone: Problem) -> Problem {
        match self {
            Self::Unreadable => Problem::Unreadable,
            Self::Checksum => Problem::Checksum,
            Self::Missing | Self::Foreign => if_gone,
        }
    }

    /// What follows the structure's name in a finding.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Unreadable => "cannot be read",
            Self::Missing => "lacks its magic number",
            Self::Checksum => "fails its checksum",
            Self::Foreign => "is stamped for another place, owner or volume",
        }
    }
}
