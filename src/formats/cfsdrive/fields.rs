//! The on-disk records of cfsdrive. See docs/formats/cfsdrive.md.
//!
//! They are as the specification gives them, except that its offsets in the inode overlap. Those
//! here were observed in the author's structure declarations.

use crate::model::NodeKind;
use crate::record::{Field, Kind, Null, fields};

pub const SIGNATURE: &[u8] = b"cfsdrive";
pub const INODE_LEN: u64 = 512;
pub const SMALLEST_BLOCK: u64 = 512;

/// The bits of a mode that give the type. Each type has a bit of its own.
pub const TYPE_MASK: u64 = 0x7f;
pub const TYPES: [(u64, NodeKind); 4] = [
    (1, NodeKind::File),
    (2, NodeKind::Directory),
    (4, NodeKind::CharDevice),
    (8, NodeKind::Fifo),
];
/// The position of the owner's read bit. The other eight permissions follow it upwards, in the
/// order that `ls -l` shows them.
pub const FIRST_PERMISSION: u32 = 7;

const MODE_BITS: &[(u64, &str)] = &[
    (0x1, "file"),
    (0x2, "directory"),
    (0x4, "char-device"),
    (0x8, "fifo"),
    (0x80, "owner-read"),
    (0x100, "owner-write"),
    (0x200, "owner-execute"),
    (0x400, "group-read"),
    (0x800, "group-write"),
    (0x1000, "group-execute"),
    (0x2000, "other-read"),
    (0x4000, "other-write"),
    (0x8000, "other-execute"),
];

/// An indirect block is an array of these.
pub const ID: Field =
    Field::new("ID", 0, 8, Kind::Block(Null::Zero)).about("A block id. 0 is a hole");

fields! {
    /// The header, at byte 512.
    pub mod superblock {
        /// "cfsdrive"
        SIGNATURE: 0, 8, Text;
        /// Bytes in a block, 512 or more
        BLOCK_SIZE: 8, 2, Size;
        /// How many blocks there are
        BLOCKS: 10, 8, Uint;
        /// How many inodes there are
        INODES: 18, 8, Uint;
        /// The size of the volume in KiB
        SIZE_KB: 26, 8, Uint;
        /// Revision of the format
        REVISION: 34, 2, Uint;
        /// The rest of the sector
        UNUSED: 36, 476, Bytes;
    }
}

fields! {
    /// A file. It has no name, here or anywhere.
    pub mod inode {
        /// Type and permissions. The bits are not POSIX's
        MODE: 0, 2, Flags(MODE_BITS);
        /// Owner
        UID: 2, 2, Uint;
        /// Group
        GID: 4, 2, Uint;
        /// Reference count. 0 once deleted
        REFERENCES: 6, 2, Uint;
        /// Length in bytes
        SIZE: 8, 8, Size;
        /// Created
        CREATED: 16, 8, Time(Clock::Unix);
        /// Last read
        ACCESSED: 24, 8, Time(Clock::Unix);
        /// Last written
        MODIFIED: 32, 8, Time(Clock::Unix);
        /// Reserved
        RESERVED: 40, 64, Bytes;
        /// A data block. 0 is a hole
        DIRECT[40]: 104, 8, Block(Null::Zero);
        /// A block of data block ids
        INDIRECT[8]: 424, 8, Block(Null::Zero);
        /// A block of indirect block ids
        DOUBLE[3]: 488, 8, Block(Null::Zero);
    }
}
