//! The headers and the B+trees of an allocation group. See "Allocation Groups".

use crate::record::fields;

/// The bits of the superblock's `versionnum`. The low four hold the version.
pub mod version {
    pub const NUMBER: u64 = 0xf;
    pub const DIRV2: u64 = 0x2000;
    pub const ASCII_CI: u64 = 0x4000;
    pub const NAMES: &[(u64, &str)] = &[
        (0x10, "attr"),
        (0x20, "nlink"),
        (0x40, "quota"),
        (0x80, "align"),
        (0x100, "dalign"),
        (0x200, "shared"),
        (0x400, "logv2"),
        (0x800, "sector"),
        (0x1000, "extflg"),
        (DIRV2, "dirv2"),
        (ASCII_CI, "ascii_ci"),
        (0x8000, "morebits"),
    ];
}

pub mod features2 {
    pub const LAZY_COUNT: u64 = 0x2;
    pub const FTYPE: u64 = 0x200;
    pub const NAMES: &[(u64, &str)] = &[
        (LAZY_COUNT, "lazysbcount"),
        (0x8, "attr2"),
        (0x80, "projid32bit"),
        (0x100, "crc"),
        (FTYPE, "ftype"),
    ];
}

/// Features that a driver must know to write the volume.
pub mod ro_compat {
    pub const FINOBT: u64 = 0x1;
    pub const RMAPBT: u64 = 0x2;
    pub const REFLINK: u64 = 0x4;
    pub const INOBTCOUNT: u64 = 0x8;
    pub const NAMES: &[(u64, &str)] = &[
        (FINOBT, "finobt"),
        (RMAPBT, "rmapbt"),
        (REFLINK, "reflink"),
        (INOBTCOUNT, "inobtcount"),
    ];
}

/// Features that a driver must know to read the volume.
pub mod incompat {
    pub const FTYPE: u64 = 0x1;
    pub const SPARSE_INODES: u64 = 0x2;
    pub const META_UUID: u64 = 0x4;
    pub const NEEDS_REPAIR: u64 = 0x10;
    pub const METADIR: u64 = 0x100;
    pub const NAMES: &[(u64, &str)] = &[
        (FTYPE, "ftype"),
        (SPARSE_INODES, "sparse"),
        (META_UUID, "meta_uuid"),
        (0x8, "bigtime"),
        (NEEDS_REPAIR, "needsrepair"),
        (0x20, "nrext64"),
        (0x40, "exchange"),
        (0x80, "parent"),
        (METADIR, "metadir"),
    ];
}

fields! {
    /// `xfs_dsb`, in the first sector of every group. See "Superblocks".
    pub mod superblock(Big) {
        /// XFSB
        MAGICNUM: 0, 4, Text;
        /// Bytes in a block
        BLOCKSIZE: 4, 4, Size;
        /// Blocks in the volume
        DBLOCKS: 8, 8, Uint;
        /// Blocks on the realtime device
        RBLOCKS: 16, 8, Uint;
        /// Extents on the realtime device
        REXTENTS: 24, 8, Uint;
        /// The volume's id
        UUID: 32, 16, Uuid;
        /// The log's first block, or 0 if it is on another device
        LOGSTART: 48, 8, Block(Null::Zero);
        /// The root directory
        ROOTINO: 56, 8, Node(Null::AllOnes);
        /// The inode of the realtime bitmap
        RBMINO: 64, 8, Node(Null::AllOnes);
        /// The inode of the realtime summary
        RSUMINO: 72, 8, Node(Null::AllOnes);
        /// Blocks in a realtime extent
        REXTSIZE: 80, 4, Uint;
        /// Blocks in each allocation group but the last
        AGBLOCKS: 84, 4, Uint;
        /// How many allocation groups there are
        AGCOUNT: 88, 4, Uint;
        /// Blocks in the realtime bitmap
        RBMBLOCKS: 92, 4, Uint;
        /// Blocks in the log
        LOGBLOCKS: 96, 4, Uint;
        /// The version in the low four bits, and features above them
        VERSIONNUM: 100, 2, Flags(version::NAMES);
        /// Bytes in a sector
        SECTSIZE: 102, 2, Size;
        /// Bytes in an inode
        INODESIZE: 104, 2, Size;
        /// Inodes in a block
        INOPBLOCK: 106, 2, Uint;
        /// The volume's label
        FNAME: 108, 12, Text;
        /// log2 of blocksize
        BLOCKLOG: 120, 1, Uint;
        /// log2 of sectsize
        SECTLOG: 121, 1, Uint;
        /// log2 of inodesize
        INODELOG: 122, 1, Uint;
        /// log2 of inopblock
        INOPBLOG: 123, 1, Uint;
        /// log2 of agblocks, rounded up. A pointer has its group above this many bits
        AGBLKLOG: 124, 1, Uint;
        /// log2 of rextents
        REXTSLOG: 125, 1, Uint;
        /// Whether mkfs had yet to finish. It stays set in the secondary superblocks
        INPROGRESS: 126, 1, Uint;
        /// The percentage of the volume that inodes may take
        IMAX_PCT: 127, 1, Uint;
        /// Inodes in all chunks, as of the last unmount
        ICOUNT: 128, 8, Uint;
        /// Free inodes in all chunks, as of the last unmount
        IFREE: 136, 8, Uint;
        /// Free blocks, as of the last unmount
        FDBLOCKS: 144, 8, Uint;
        /// Free realtime extents
        FREXTENTS: 152, 8, Uint;
        /// The inode of the users' quotas
        UQUOTINO: 160, 8, Node(Null::AllOnes);
        /// The inode of the groups' quotas
        GQUOTINO: 168, 8, Node(Null::AllOnes);
        /// Which quotas are counted, enforced and checked
        QFLAGS: 176, 2, Hex;
        /// 1 if the volume is read-only
        FLAGS: 178, 1, Hex;
        /// Always 0
        SHARED_VN: 179, 1, Uint;
        /// A chunk of inodes starts at a multiple of this many blocks
        INOALIGNMT: 180, 4, Uint;
        /// Blocks in a RAID stripe unit
        UNIT: 184, 4, Uint;
        /// Blocks in a whole RAID stripe
        WIDTH: 188, 4, Uint;
        /// log2 of the blocks in a directory block
        DIRBLKLOG: 192, 1, Uint;
        /// log2 of logsectsize
        LOGSECTLOG: 193, 1, Uint;
        /// Bytes in a sector of the log, or 0 for 512
        LOGSECTSIZE: 194, 2, Size;
        /// Bytes that a write to the log is a multiple of
        LOGSUNIT: 196, 4, Size;
        /// More features
        FEATURES2: 200, 4, Flags(features2::NAMES);
        /// A copy of features2, where some old kernels kept it
        BAD_FEATURES2: 204, 4, Flags(features2::NAMES);
    }
}

fields! {
    /// The rest of a superblock of version 5.
    pub mod superblock_stamp(Big) {
        /// Features that any driver may ignore
        FEATURES_COMPAT: 208, 4, Hex;
        /// Features that a driver must know to write the volume
        FEATURES_RO_COMPAT: 212, 4, Flags(ro_compat::NAMES);
        /// Features that a driver must know to read the volume
        FEATURES_INCOMPAT: 216, 4, Flags(incompat::NAMES);
        /// Features that a driver must know to replay the log
        FEATURES_LOG_INCOMPAT: 220, 4, Hex;
        /// CRC-32C of the sector
        CRC: 224, 4, Checksum;
        /// A sparse chunk of inodes starts at a multiple of this many blocks
        SPINO_ALIGN: 228, 4, Uint;
        /// The inode of the projects' quotas
        PQUOTINO: 232, 8, Node(Null::AllOnes);
        /// The place in the log of its last change
        LSN: 240, 8, Hex;
        /// The id that the metadata carries, if uuid was changed later
        META_UUID: 248, 16, Uuid;
    }
}

fields! {
    /// `xfs_agf`, in a group's second sector. See "AG Free Space Block".
    pub mod agf(Big) {
        /// XAGF
        MAGICNUM: 0, 4, Text;
        /// Always 1
        VERSIONNUM: 4, 4, Uint;
        /// The group's number
        SEQNO: 8, 4, Uint;
        /// Blocks in the group
        LENGTH: 12, 4, Uint;
        /// The root of the tree of free space by block
        BNOROOT: 16, 4, Block(Null::Zero);
        /// The root of the tree of free space by length
        CNTROOT: 20, 4, Block(Null::Zero);
        /// The root of the reverse mapping tree
        RMAPROOT: 24, 4, Block(Null::Zero);
        /// Levels in the tree of free space by block
        BNOLEVEL: 28, 4, Uint;
        /// Levels in the tree of free space by length
        CNTLEVEL: 32, 4, Uint;
        /// Levels in the reverse mapping tree
        RMAPLEVEL: 36, 4, Uint;
        /// The first slot of the free list that is in use
        FLFIRST: 40, 4, Uint;
        /// The last slot of the free list that is in use
        FLLAST: 44, 4, Uint;
        /// Blocks on the free list
        FLCOUNT: 48, 4, Uint;
        /// Free blocks in the group
        FREEBLKS: 52, 4, Uint;
        /// Blocks in the longest free run
        LONGEST: 56, 4, Uint;
        /// Blocks in these three trees, apart from their roots
        BTREEBLKS: 60, 4, Uint;
    }
}

fields! {
    pub mod agf_stamp(Big) {
        /// The volume's id
        UUID: 64, 16, Uuid;
        /// Blocks in the reverse mapping tree
        RMAPBLOCKS: 80, 4, Uint;
        /// Blocks in the reference count tree
        REFCNTBLOCKS: 84, 4, Uint;
        /// The root of the reference count tree
        REFCNTROOT: 88, 4, Block(Null::Zero);
        /// Levels in the reference count tree
        REFCNTLEVEL: 92, 4, Uint;
        /// The place in the log of its last change
        LSN: 208, 8, Hex;
        /// CRC-32C of the sector
        CRC: 216, 4, Checksum;
    }
}

fields! {
    /// `xfs_agi`, in a group's third sector. See "Inode Information".
    pub mod agi(Big) {
        /// XAGI
        MAGICNUM: 0, 4, Text;
        /// Always 1
        VERSIONNUM: 4, 4, Uint;
        /// The group's number
        SEQNO: 8, 4, Uint;
        /// Blocks in the group
        LENGTH: 12, 4, Uint;
        /// Inodes in the group's chunks
        COUNT: 16, 4, Uint;
        /// The root of the inode tree
        ROOT: 20, 4, Block(Null::Zero);
        /// Levels in the inode tree
        LEVEL: 24, 4, Uint;
        /// Free inodes in the group's chunks
        FREECOUNT: 28, 4, Uint;
        /// The first inode of the newest chunk
        NEWINO: 32, 4, Node(Null::AllOnes);
        /// Not used
        DIRINO: 36, 4, Hex;
        /// The start of a list of inodes that were deleted while open
        UNLINKED[64]: 40, 4, Node(Null::AllOnes);
    }
}

fields! {
    pub mod agi_stamp(Big) {
        /// The volume's id
        UUID: 296, 16, Uuid;
        /// CRC-32C of the sector
        CRC: 312, 4, Checksum;
        /// The place in the log of its last change
        LSN: 320, 8, Hex;
        /// The root of the tree of chunks that have free inodes
        FREE_ROOT: 328, 4, Block(Null::Zero);
        /// Levels in the tree of chunks that have free inodes
        FREE_LEVEL: 332, 4, Uint;
        /// Blocks in the inode tree
        INO_BLOCKS: 336, 4, Uint;
        /// Blocks in the tree of chunks that have free inodes
        FINO_BLOCKS: 340, 4, Uint;
    }
}

fields! {
    /// A slot of `xfs_agfl`, in a group's fourth sector. See "AG Free List".
    pub mod agfl(Big) {
        /// A block that is set aside for the trees to grow into
        BNO: 0, 4, Block(Null::AllOnes);
    }
}

fields! {
    pub mod agfl_stamp(Big) {
        /// XAFL
        MAGICNUM: 0, 4, Text;
        /// The group's number
        SEQNO: 4, 4, Uint;
        /// The volume's id
        UUID: 8, 16, Uuid;
        /// The place in the log of its last change
        LSN: 24, 8, Hex;
        /// CRC-32C of the sector
        CRC: 32, 4, Checksum;
    }
}

fields! {
    /// `xfs_btree_block` as a group's trees have it. See "Short Format B+trees".
    pub mod short_block(Big) {
        /// Says which tree it is part of
        MAGIC: 0, 4, Text;
        /// 0 for a leaf
        LEVEL: 4, 2, Uint;
        /// How many records or keys it holds
        NUMRECS: 6, 2, Uint;
        /// The block before it on this level
        LEFTSIB: 8, 4, Block(Null::AllOnes);
        /// The block after it on this level
        RIGHTSIB: 12, 4, Block(Null::AllOnes);
    }
}

fields! {
    pub mod short_stamp(Big) {
        /// Its own place, in units of 512 bytes
        BLKNO: 16, 8, Uint;
        /// The place in the log of its last change
        LSN: 24, 8, Hex;
        /// The volume's id
        UUID: 32, 16, Uuid;
        /// The group's number
        OWNER: 48, 4, Uint;
        /// CRC-32C of the block
        CRC: 52, 4, Checksum;
    }
}

fields! {
    /// What follows the keys in an inner block of a group's tree.
    pub mod short_pointer(Big) {
        /// The block that holds the records from this key on
        PTR: 0, 4, Block(Null::AllOnes);
    }
}

fields! {
    /// `xfs_alloc_rec`. See "AG Free Space B+trees".
    pub mod free_run(Big) {
        /// The first free block, counted in the group
        STARTBLOCK: 0, 4, Block(Null::Never);
        /// How many blocks are free
        BLOCKCOUNT: 4, 4, Uint;
    }
}

fields! {
    /// `xfs_inobt_rec`. See "Inode B+trees" and "Sparse Inodes". Without sparse inodes the three
    /// fields in the middle are one count of free inodes, which then fits the last of them.
    pub mod chunk(Big) {
        /// The first of 64 inodes, counted in the group
        STARTINO: 0, 4, Node(Null::Never);
        /// A bit for every four inodes that do not exist
        HOLEMASK: 4, 2, Hex;
        /// How many of the inodes exist, if chunks may be sparse
        COUNT: 6, 1, Uint;
        /// How many of them are free
        FREECOUNT: 7, 1, Uint;
        /// A bit for each inode that is free
        FREE: 8, 8, Hex;
    }
}

fields! {
    /// `xfs_refcount_rec`. See "Reference Count B+tree".
    pub mod refcount(Big) {
        /// The first block, counted in the group. The top bit marks a copy that is being written
        STARTBLOCK: 0, 4, Block(Null::Never);
        /// How many blocks
        BLOCKCOUNT: 4, 4, Uint;
        /// How many extents hold them
        REFCOUNT: 8, 4, Uint;
    }
}

fields! {
    /// `xfs_rmap_rec`. See "Reverse-Mapping B+tree".
    pub mod reverse_mapping(Big) {
        /// The first block, counted in the group
        STARTBLOCK: 0, 4, Block(Null::Never);
        /// How many blocks
        BLOCKCOUNT: 4, 4, Uint;
        /// The inode that holds them, or a negative number for a part of the volume itself
        OWNER: 8, 8, Hex;
        /// Their place in the file. The top bits mark attributes, an extent tree, and unwritten
        OFFSET: 16, 8, Hex;
    }
}
