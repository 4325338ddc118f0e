//! An inode, and what its two forks can hold. See "On-disk Inode" and "Data Extents".

use crate::record::{Field, fields};

pub const INODE_MAGIC: &[u8] = b"IN";

/// How a fork is stored.
pub mod fork_format {
    pub const DEVICE: u64 = 0;
    pub const LOCAL: u64 = 1;
    pub const EXTENTS: u64 = 2;
    pub const BTREE: u64 = 3;
    pub const NAMES: &[(u64, &str)] = &[
        (DEVICE, "dev"),
        (LOCAL, "local"),
        (EXTENTS, "extents"),
        (BTREE, "btree"),
        (5, "meta_btree"),
    ];
}

pub mod inode_flag {
    pub const REALTIME: u64 = 0x1;
    pub const NAMES: &[(u64, &str)] = &[
        (REALTIME, "realtime"),
        (0x2, "prealloc"),
        (0x4, "newrtbm"),
        (0x8, "immutable"),
        (0x10, "append"),
        (0x20, "sync"),
        (0x40, "noatime"),
        (0x80, "nodump"),
        (0x100, "rtinherit"),
        (0x200, "projinherit"),
        (0x400, "nosymlinks"),
        (0x800, "extsize"),
        (0x1000, "extszinherit"),
        (0x2000, "nodefrag"),
        (0x4000, "filestream"),
    ];
}

pub mod inode_flag2 {
    pub const BIGTIME: u64 = 0x8;
    pub const NREXT64: u64 = 0x10;
    pub const METADATA: u64 = 0x20;
    pub const NAMES: &[(u64, &str)] = &[
        (0x1, "dax"),
        (0x2, "reflink"),
        (0x4, "cowextsize"),
        (BIGTIME, "bigtime"),
        (NREXT64, "nrext64"),
        (METADATA, "metadata"),
    ];
}

fields! {
    /// `xfs_dinode`. See "Inode Core". The flags `bigtime` and `nrext64` change some of it.
    pub mod inode(Big) {
        /// IN, as a number
        MAGIC: 0, 2, Hex;
        /// Type and permissions, or 0 if the inode is free
        MODE: 2, 2, Mode;
        /// 3 on a volume of version 5, and otherwise 1 or 2
        VERSION: 4, 1, Uint;
        /// How the data fork is stored
        FORMAT: 5, 1, Enum(fork_format::NAMES);
        /// The link count of an inode of version 1
        ONLINK: 6, 2, Uint;
        /// The owner
        UID: 8, 4, Uint;
        /// The group
        GID: 12, 4, Uint;
        /// How many entries name it
        NLINK: 16, 4, Uint;
        /// The low half of its project's number
        PROJID_LO: 20, 2, Uint;
        /// The high half of its project's number
        PROJID_HI: 22, 2, Uint;
        /// Counts the writes of an inode of version 2
        FLUSHITER: 30, 2, Uint;
        /// When it was last read
        ATIME: 32, 4, Time(Clock::UnixSigned);
        /// The nanoseconds of atime
        ATIME_NSEC: 36, 4, Uint;
        /// When its contents were last written
        MTIME: 40, 4, Time(Clock::UnixSigned);
        /// The nanoseconds of mtime
        MTIME_NSEC: 44, 4, Uint;
        /// When the inode last changed, or was freed
        CTIME: 48, 4, Time(Clock::UnixSigned);
        /// The nanoseconds of ctime
        CTIME_NSEC: 52, 4, Uint;
        /// Length in bytes
        SIZE: 56, 8, Size;
        /// The blocks that both forks and their trees hold
        NBLOCKS: 64, 8, Uint;
        /// How many blocks to allocate at a time
        EXTSIZE: 72, 4, Uint;
        /// Extents in the data fork
        NEXTENTS: 76, 4, Uint;
        /// Extents in the attribute fork
        ANEXTENTS: 80, 2, Uint;
        /// The length of the data fork in units of 8 bytes, or 0 if there is no attribute fork
        FORKOFF: 82, 1, Uint;
        /// How the attribute fork is stored
        AFORMAT: 83, 1, Enum(fork_format::NAMES);
        /// Not used on Linux
        DMEVMASK: 84, 4, Hex;
        /// Not used on Linux
        DMSTATE: 88, 2, Hex;
        /// How the file is to be treated
        FLAGS: 90, 2, Flags(inode_flag::NAMES);
        /// Goes up each time that the inode is freed
        GEN: 92, 4, Uint;
        /// The next inode that was deleted while open, counted in the group
        NEXT_UNLINKED: 96, 4, Node(Null::AllOnes);
    }
}

fields! {
    pub mod inode_stamp(Big) {
        /// CRC-32C of the inode
        CRC: 100, 4, Checksum;
        /// Counts the changes to the inode
        CHANGECOUNT: 104, 8, Uint;
        /// The place in the log of its last change
        LSN: 112, 8, Hex;
        /// More flags
        FLAGS2: 120, 8, Flags(inode_flag2::NAMES);
        /// How many blocks to allocate at a time for a copy on write
        COWEXTSIZE: 128, 4, Uint;
        /// When it was made
        CRTIME: 144, 4, Time(Clock::UnixSigned);
        /// The nanoseconds of crtime
        CRTIME_NSEC: 148, 4, Uint;
        /// Its own number
        INO: 152, 8, Uint;
        /// The volume's id
        UUID: 160, 16, Uuid;
    }
}

fields! {
    /// Where an inode with the flag `nrext64` counts its extents.
    pub mod large_counts(Big) {
        /// Extents in the data fork
        NEXTENTS: 24, 8, Uint;
        /// Extents in the attribute fork
        ANEXTENTS: 76, 4, Uint;
    }
}

fields! {
    /// The data fork of a device.
    pub mod device(Big) {
        /// The major number, above 18 bits of minor number
        RDEV: 0, 4, Hex;
    }
}

pub const EXTENT_LEN: usize = 16;

fields! {
    /// The bytes that hold each part of an `xfs_bmbt_rec`, which is one number of 128 bits.
    mod extent_bytes(Big) {
        /// 1 if the blocks were never written, and read as zeros
        UNWRITTEN: 0, 1, Uint;
        /// Which block of the file it starts at
        STARTOFF: 0, 8, Uint;
        /// Its first block in the volume
        STARTBLOCK: 6, 8, Block(Null::Never);
        /// How many blocks
        BLOCKCOUNT: 13, 3, Uint;
    }
}

/// `xfs_bmbt_rec`. See "Data Extents".
pub mod extent {
    use super::{Field, extent_bytes};

    pub const UNWRITTEN: Field = extent_bytes::UNWRITTEN.bits(7, 1);
    pub const STARTOFF: Field = extent_bytes::STARTOFF.bits(9, 54);
    pub const STARTBLOCK: Field = extent_bytes::STARTBLOCK.bits(5, 52);
    pub const BLOCKCOUNT: Field = extent_bytes::BLOCKCOUNT.bits(0, 21);
    pub const TABLE: &[Field] = &[UNWRITTEN, STARTOFF, STARTBLOCK, BLOCKCOUNT];
}

fields! {
    /// `xfs_bmdr_block`, the root of an extent tree in a fork. See "B+tree Extent List".
    pub mod tree_root(Big) {
        /// How many levels lie below it
        LEVEL: 0, 2, Uint;
        /// How many keys it holds
        NUMRECS: 2, 2, Uint;
    }
}

fields! {
    /// A key and a pointer of an extent tree. The keys come first, and the pointers start half-way.
    pub mod branch(Big) {
        /// The first block of the file that this branch maps
        KEY: 0, 8, Uint;
        /// The block that holds this branch
        PTR: 0, 8, Block(Null::AllOnes);
    }
}

fields! {
    /// `xfs_dir2_sf_hdr`. See "Short Form Directories".
    pub mod short_directory(Big) {
        /// How many entries follow
        COUNT: 0, 1, Uint;
        /// How many inode numbers need 8 bytes. If any does, all take 8
        I8COUNT: 1, 1, Uint;
        /// The directory that lists this one
        PARENT: 2, 4, Node(Null::Never);
    }
}

fields! {
    /// The start of `xfs_dir2_sf_entry`. The name, the type and the inode's number follow.
    pub mod short_entry(Big) {
        /// Bytes in the name
        NAMELEN: 0, 1, Uint;
        /// Where the entry would lie in a directory block
        OFFSET: 1, 2, Uint;
    }
}

fields! {
    /// `xfs_attr_sf_hdr`. See "Short Form Attributes".
    pub mod short_attributes(Big) {
        /// Bytes in this header and its entries
        TOTSIZE: 0, 2, Size;
        /// How many entries follow
        COUNT: 2, 1, Uint;
        /// Not used
        PADDING: 3, 1, Bytes;
    }
}

pub mod attribute_flag {
    pub const LOCAL: u64 = 0x1;
    pub const ROOT: u64 = 0x2;
    pub const SECURE: u64 = 0x4;
    pub const PARENT: u64 = 0x8;
    pub const INCOMPLETE: u64 = 0x80;
    pub const NAMES: &[(u64, &str)] = &[
        (LOCAL, "local"),
        (ROOT, "trusted"),
        (SECURE, "security"),
        (PARENT, "parent"),
        (INCOMPLETE, "incomplete"),
    ];
}

fields! {
    /// The start of `xfs_attr_sf_entry`. The name and the value follow.
    pub mod short_attribute(Big) {
        /// Bytes in the name
        NAMELEN: 0, 1, Uint;
        /// Bytes in the value
        VALUELEN: 1, 1, Uint;
        /// Its namespace, which is `user` if none is set
        FLAGS: 2, 1, Flags(attribute_flag::NAMES);
    }
}
