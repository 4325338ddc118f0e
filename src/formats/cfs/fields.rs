//! The on-disk records of CFS, as the specification ("CFS") gives them. See docs/formats/cfs.md.

use crate::record::fields;

pub use crate::formats::shared::sections::HEADER;

pub const SIGNATURE: &[u8] = b"\x1bCFS";
pub const BLOCK_SIZE: u64 = 1024;
pub const POINTERS_PER_BLOCK: usize = 510;
/// The most inodes, and the most blocks, that the header's 16-bit counts allow.
pub const LARGEST_COUNT: u64 = u16::MAX as u64;
/// How many bytes at the start of a free block must be zeros for the driver to be safe.
///
/// It takes a free block as an empty list without clearing it, so the first pointer has to be 0
/// already. This is observed.
pub const CLEARED_START: usize = 2;

fields! {
    /// The header, which the specification calls the Filesystem Information Sector.
    pub mod fis {
        /// 1B and "CFS"
        SIGNATURE: 0, 4, Text;
        /// Major revision
        REV_MAJOR: 4, 4, Uint;
        /// Minor revision
        REV_MINOR: 8, 4, Uint;
        /// The system that made the volume
        OSID: 12, 4, Uint;
        /// Identifies the volume
        UUID: 16, 16, Uuid;
        /// How many inodes there are
        INODES: 32, 2, Uint;
        /// How many 1 KiB blocks there are
        BLOCKS: 34, 2, Uint;
        /// How many inodes are in use
        USED_INODES: 36, 2, Uint;
        /// How many blocks are in use
        USED_BLOCKS: 38, 2, Uint;
        /// The label
        VOLUME_NAME: 40, 32, Text;
        /// Where it was last mounted
        LAST_MOUNT_PATH: 72, 64, Text;
        /// Reserved
        PADDING: 136, 376, Bytes;
    }
}

fields! {
    /// A file or directory. The driver cuts `extended_data` to 64 bytes.
    pub mod inode {
        /// Type and permissions
        MODE: 0, 2, Mode;
        /// Owner
        UID: 2, 2, Uint;
        /// Group
        GID: 4, 2, Uint;
        /// Last read
        ACCESS: 6, 8, Time(Clock::Unix);
        /// Created
        CREATE: 14, 8, Time(Clock::Unix);
        /// Last written
        MODIFY: 22, 8, Time(Clock::Unix);
        /// Length in bytes. A directory's means nothing
        SIZE: 30, 4, Size;
        /// How many directories list it. 0 once deleted
        REFERENCES: 34, 2, Uint;
        /// The first pointer block, or a long link's target
        DATABLOCK: 36, 4, Block(Null::Zero);
        /// The name
        FILENAME: 40, 64, Text;
        /// A short link's target, or a device's numbers
        EXTENDED_DATA: 104, 152, Bytes;
    }
}

fields! {
    /// What a device keeps in `extended_data`.
    pub mod device {
        /// Major device number
        MAJOR: 104, 4, Uint;
        /// Minor device number
        MINOR: 108, 4, Uint;
    }
}

fields! {
    /// A list of a file's data blocks, or of a directory's children.
    pub mod pointer_block {
        /// A data block of a file, or a child of a directory. 0 ends the list
        POINTER[POINTERS_PER_BLOCK]: 0, 2, Block(Null::Zero);
        /// The pointer block that continues the list
        NEXT: 1020, 4, Block(Null::Zero);
    }
}

fields! {
    /// A data block in the driver's layout, as observed. In the other layout it is all data.
    pub mod data_block {
        /// The file's bytes
        DATA: 0, 1020, Bytes;
        /// Kept free by the driver, and usually 0
        NEXT: 1020, 4, Uint;
    }
}
