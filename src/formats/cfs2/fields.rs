//! The on-disk records of cfs2, from the specification's C structures. See docs/formats/cfs2.md.
//!
//! Its `unsigned long` is taken as 8 bytes, since only then do its recommended counts fit their
//! drives. It states no byte order. The tables are little-endian, and
//! [`super::geometry::Cfs2Geometry::field`] gives a field in a volume's own order.

use crate::record::fields;

pub const BLOCK_SIZE: u64 = 1024;
pub const INODE_LEN: u64 = 64;
// The values of the header's status.
pub const STATUS_INVALID: u64 = 0;
pub const STATUS_CLEAN: u64 = 1;
pub const STATUS_NOT_CLEAN: u64 = 2;

/// The specification's ids for operating systems.
const SYSTEMS: &[(u64, &str)] = &[
    (0, "unspecified"),
    (1, "OpenOS"),
    (2, "Plan9K"),
    (3, "PsychOS"),
    (4, "MiniOS NT"),
    (5, "Cynosure"),
    (6, "Tsuki"),
    (69, "Fuchas"),
    (127, "BIOS"),
    (255, "Linux"),
];
const STATUSES: &[(u64, &str)] = &[
    (STATUS_INVALID, "invalid"),
    (STATUS_CLEAN, "clean"),
    (STATUS_NOT_CLEAN, "not-clean"),
];
/// An entry's type is the top four bits of its inode's mode. This is our choice.
const FILE_TYPES: &[(u64, &str)] = &[
    (1, "fifo"),
    (2, "char-device"),
    (4, "directory"),
    (6, "block-device"),
    (8, "file"),
    (10, "symlink"),
    (12, "socket"),
];

/// How far a mode is shifted down to give an entry's type.
pub const FILE_TYPE_SHIFT: u32 = 12;

fields! {
    /// The header, at byte 512. It has no signature.
    pub mod superblock {
        /// Revision of the format
        REVISION: 0, 1, Uint;
        /// The system that made the volume
        OSID: 1, 1, Enum(SYSTEMS);
        /// Unused in revision 0
        FLAGS: 2, 1, Hex;
        /// Whether it was unmounted cleanly
        STATUS: 3, 1, Enum(STATUSES);
        /// When the volume was made
        CTIME: 4, 8, Time(Clock::Unix);
        /// Identifies the volume
        UUID: 12, 16, Uuid;
        /// How many inodes there are
        INODES: 28, 8, Uint;
        /// How many 1 KiB blocks there are
        BLOCKS: 36, 8, Uint;
        /// How many inodes are in use
        USED_INODES: 44, 8, Uint;
        /// How many blocks are in use
        USED_BLOCKS: 52, 8, Uint;
        /// The label
        LABEL: 60, 64, Text;
        /// The rest of the sector
        UNUSED: 124, 388, Bytes;
    }
}

fields! {
    /// A file or directory. Its names are in directory entries.
    pub mod inode {
        /// Type and permissions
        MODE: 0, 2, Mode;
        /// Owner
        UID: 2, 2, Uint;
        /// Group
        GID: 4, 2, Uint;
        /// Created
        CTIME: 6, 8, Time(Clock::Unix);
        /// Last read
        ATIME: 14, 8, Time(Clock::Unix);
        /// Last written
        MTIME: 22, 8, Time(Clock::Unix);
        /// Length in bytes
        SIZE: 30, 8, Size;
        /// How many entries name it. 0 once deleted
        NLINK: 38, 2, Uint;
        /// The first block of its chain
        DBLOCK: 40, 8, Block(Null::Zero);
        /// For the operating system's own use
        OSD: 48, 16, Bytes;
    }
}

fields! {
    /// What a device keeps in `osd`.
    pub mod device {
        /// Major device number
        MAJOR: 48, 4, Uint;
        /// Minor device number
        MINOR: 52, 4, Uint;
    }
}

fields! {
    /// The end of every block, a directory's too.
    pub mod data_block {
        /// The next block of the chain. 0 ends it
        NEXT: 1016, 8, Block(Null::Zero);
    }
}

fields! {
    /// A directory entry. The last two fields get their lengths from the entry itself.
    pub mod entry {
        /// How far on the next entry starts
        ENT_LEN: 0, 2, Uint;
        /// The inode that it names
        INODE: 2, 8, Node(Null::Never);
        /// That inode's type
        FILE_TYPE: 10, 1, Enum(FILE_TYPES);
        /// The length of the name. An entry without one is only skipped
        NAME_LEN: 11, 1, Uint;
        /// The name
        NAME: 12, 0, Text;
        /// Skipped bytes, where the names of deleted files stay
        GAP: 12, 0, Bytes;
    }
}
