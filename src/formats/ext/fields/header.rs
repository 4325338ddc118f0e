//! The superblock, group descriptors, and the block for multiple mount protection.

use super::{Split, flags};
use crate::base::Span;
use crate::record::fields;

/// Where the first superblock is, whatever the block size. A boot loader may come before it.
pub const SUPERBLOCK: Span = Span::new(1024, 1024);
pub const SUPERBLOCK_MAGIC: u64 = 0xef53;
/// The value of `creator_os` under which inodes have the fields that Linux gives them.
pub const CREATOR_LINUX: u64 = 0;
/// The bit of `encoding_flags` that forbids names outside the encoding.
pub const STRICT_ENCODING: u64 = 1;
/// The letters "MMP".
pub const MMP_MAGIC: u64 = 0x004d_4d50;
/// The length of a group descriptor without 64bit.
pub const SHORT_DESCRIPTOR_LEN: u64 = 32;
/// The least length of a group descriptor with 64bit. A longer one has no more fields.
pub const LONG_DESCRIPTOR_LEN: u64 = 64;

pub const BLOCK_BITMAP: Split = Split(group_desc::BLOCK_BITMAP, group_desc::BLOCK_BITMAP_HI);
pub const INODE_BITMAP: Split = Split(group_desc::INODE_BITMAP, group_desc::INODE_BITMAP_HI);
pub const INODE_TABLE: Split = Split(group_desc::INODE_TABLE, group_desc::INODE_TABLE_HI);

pub const MKFS_TIME: Split = Split(superblock::MKFS_TIME, superblock::MKFS_TIME_HI);
/// When the volume was made, mounted, written and checked, and met its first and last errors.
pub const VOLUME_TIMES: [Split; 6] = [
    MKFS_TIME,
    Split(superblock::MTIME, superblock::MTIME_HI),
    Split(superblock::WTIME, superblock::WTIME_HI),
    Split(superblock::LASTCHECK, superblock::LASTCHECK_HI),
    Split(
        superblock::FIRST_ERROR_TIME,
        superblock::FIRST_ERROR_TIME_HI,
    ),
    Split(superblock::LAST_ERROR_TIME, superblock::LAST_ERROR_TIME_HI),
];

const CREATORS: &[(u64, &str)] = &[
    (CREATOR_LINUX, "Linux"),
    (1, "Hurd"),
    (2, "Masix"),
    (3, "FreeBSD"),
    (4, "Lites"),
];

/// The hashes by which a directory's hash tree may order names.
pub const HASHES: &[(u64, &str)] = &[
    (0, "legacy"),
    (1, "half_md4"),
    (2, "tea"),
    (3, "legacy, unsigned"),
    (4, "half_md4, unsigned"),
    (5, "tea, unsigned"),
    (6, "siphash"),
];

flags! {
    /// Features that a driver may ignore.
    mod compat {
        DIR_PREALLOC 0x1 "dir_prealloc",
        IMAGIC_INODES 0x2 "imagic_inodes",
        HAS_JOURNAL 0x4 "has_journal",
        EXT_ATTR 0x8 "ext_attr",
        RESIZE_INODE 0x10 "resize_inode",
        DIR_INDEX 0x20 "dir_index",
        LAZY_BG 0x40 "lazy_bg",
        SPARSE_SUPER2 0x200 "sparse_super2",
        FAST_COMMIT 0x400 "fast_commit",
        STABLE_INODES 0x800 "stable_inodes",
        ORPHAN_FILE 0x1000 "orphan_file",
    }
}

flags! {
    /// Features that a driver must know to read the volume.
    mod incompat {
        COMPRESSION 0x1 "compression",
        FILETYPE 0x2 "filetype",
        RECOVER 0x4 "needs_recovery",
        JOURNAL_DEV 0x8 "journal_dev",
        META_BG 0x10 "meta_bg",
        EXTENTS 0x40 "extent",
        IS_64BIT 0x80 "64bit",
        MMP 0x100 "mmp",
        FLEX_BG 0x200 "flex_bg",
        EA_INODE 0x400 "ea_inode",
        DIRDATA 0x1000 "dirdata",
        CSUM_SEED 0x2000 "metadata_csum_seed",
        LARGEDIR 0x4000 "large_dir",
        INLINE_DATA 0x8000 "inline_data",
        ENCRYPT 0x10000 "encrypt",
        CASEFOLD 0x20000 "casefold",
    }
}

flags! {
    /// Features that a driver must know to write to the volume.
    mod ro_compat {
        SPARSE_SUPER 0x1 "sparse_super",
        LARGE_FILE 0x2 "large_file",
        HUGE_FILE 0x8 "huge_file",
        GDT_CSUM 0x10 "uninit_bg",
        DIR_NLINK 0x20 "dir_nlink",
        EXTRA_ISIZE 0x40 "extra_isize",
        QUOTA 0x100 "quota",
        BIGALLOC 0x200 "bigalloc",
        METADATA_CSUM 0x400 "metadata_csum",
        READONLY 0x1000 "read-only",
        PROJECT 0x2000 "project",
        SHARED_BLOCKS 0x4000 "shared_blocks",
        VERITY 0x8000 "verity",
        ORPHAN_PRESENT 0x10000 "orphan_present",
    }
}

flags! {
    /// How the volume was left: the superblock's `state`.
    mod state {
        CLEAN 0x1 "clean",
        ERRORS 0x2 "errors",
        RECOVERING_ORPHANS 0x4 "recovering_orphans",
    }
}

flags! {
    /// The superblock's `flags`.
    mod volume_flag {
        SIGNED_HASH 0x1 "signed_directory_hash",
        UNSIGNED_HASH 0x2 "unsigned_directory_hash",
        TEST 0x4 "test_filesystem",
    }
}

flags! {
    /// A descriptor's `flags`. See "Lazy Block Group Initialization" in `blockgroup.rst`.
    mod group_flag {
        INODE_UNINIT 0x1 "inode_uninit",
        BLOCK_UNINIT 0x2 "block_uninit",
        ITABLE_ZEROED 0x4 "itable_zeroed",
    }
}

fields! {
    /// `struct ext4_super_block`. See "Super Block" in `super.rst`.
    pub mod superblock {
        /// How many inodes there are
        INODES_COUNT: 0x0, 4, Uint;
        /// How many blocks there are
        BLOCKS_COUNT: 0x4, 4, Uint;
        /// Blocks kept for the privileged user
        R_BLOCKS_COUNT: 0x8, 4, Uint;
        /// Free blocks, as of the last unmount
        FREE_BLOCKS_COUNT: 0xc, 4, Uint;
        /// Free inodes, as of the last unmount
        FREE_INODES_COUNT: 0x10, 4, Uint;
        /// Where group 0 starts
        FIRST_DATA_BLOCK: 0x14, 4, Uint;
        /// A block is 1024 bytes, doubled this often
        LOG_BLOCK_SIZE: 0x18, 4, Uint;
        /// A cluster is 1024 bytes, doubled this often
        LOG_CLUSTER_SIZE: 0x1c, 4, Uint;
        /// Blocks in a group
        BLOCKS_PER_GROUP: 0x20, 4, Uint;
        /// Clusters in a group
        CLUSTERS_PER_GROUP: 0x24, 4, Uint;
        /// Inodes in a group
        INODES_PER_GROUP: 0x28, 4, Uint;
        /// Last mounted
        MTIME: 0x2c, 4, Time(Clock::Unix);
        /// Last written
        WTIME: 0x30, 4, Time(Clock::Unix);
        /// Mounts since the last check
        MNT_COUNT: 0x34, 2, Uint;
        /// Mounts after which a check is due
        MAX_MNT_COUNT: 0x36, 2, Uint;
        /// 0xef53
        MAGIC: 0x38, 2, Hex;
        /// How it was left
        STATE: 0x3a, 2, Flags(state::NAMES);
        /// What the kernel does about an error
        ERRORS: 0x3c, 2, Enum(&[(1, "continue"), (2, "remount read-only"), (3, "panic")]);
        /// Minor revision
        MINOR_REV_LEVEL: 0x3e, 2, Uint;
        /// Last checked
        LASTCHECK: 0x40, 4, Time(Clock::Unix);
        /// Seconds after which a check is due
        CHECKINTERVAL: 0x44, 4, Uint;
        /// The system that made the volume
        CREATOR_OS: 0x48, 4, Enum(CREATORS);
        /// 0 has fixed inodes of 128 bytes
        REV_LEVEL: 0x4c, 4, Uint;
        /// The user who may use the kept blocks
        DEF_RESUID: 0x50, 2, Uint;
        /// The group that may use the kept blocks
        DEF_RESGID: 0x52, 2, Uint;
        /// The first inode that is not reserved
        FIRST_INO: 0x54, 4, Uint;
        /// Bytes in an inode
        INODE_SIZE: 0x58, 2, Size;
        /// The group that holds this copy
        BLOCK_GROUP_NR: 0x5a, 2, Uint;
        /// Features that a driver may ignore
        FEATURE_COMPAT: 0x5c, 4, Flags(compat::NAMES);
        /// Features needed for reading
        FEATURE_INCOMPAT: 0x60, 4, Flags(incompat::NAMES);
        /// Features needed for writing
        FEATURE_RO_COMPAT: 0x64, 4, Flags(ro_compat::NAMES);
        /// Identifies the volume
        UUID: 0x68, 16, Uuid;
        /// The label
        VOLUME_NAME: 0x78, 16, Text;
        /// Where it was last mounted
        LAST_MOUNTED: 0x88, 64, Text;
        /// Compression methods in use
        ALGORITHM_USAGE_BITMAP: 0xc8, 4, Hex;
        /// Blocks to allocate ahead for a file
        PREALLOC_BLOCKS: 0xcc, 1, Uint;
        /// Blocks to allocate ahead for a directory
        PREALLOC_DIR_BLOCKS: 0xcd, 1, Uint;
        /// Blocks kept for more descriptors
        RESERVED_GDT_BLOCKS: 0xce, 2, Uint;
        /// Identifies an external journal
        JOURNAL_UUID: 0xd0, 16, Uuid;
        /// The journal
        JOURNAL_INUM: 0xe0, 4, Node(Null::Zero);
        /// The device of an external journal
        JOURNAL_DEV: 0xe4, 4, Hex;
        /// The first inode that waits to be deleted or truncated
        LAST_ORPHAN: 0xe8, 4, Node(Null::Zero);
        /// Seeds the hash of names
        HASH_SEED: 0xec, 16, Uuid;
        /// The hash for new directory indexes
        DEF_HASH_VERSION: 0xfc, 1, Enum(HASHES);
        /// 1 if jnl_blocks is filled in
        JNL_BACKUP_TYPE: 0xfd, 1, Uint;
        /// Bytes in a group descriptor, with 64bit
        DESC_SIZE: 0xfe, 2, Size;
        /// Mount options
        DEFAULT_MOUNT_OPTS: 0x100, 4, Hex;
        /// The first block of descriptors that meta_bg places
        FIRST_META_BG: 0x104, 4, Uint;
        /// Made
        MKFS_TIME: 0x108, 4, Time(Clock::Unix);
        /// A copy of the journal inode's pointers
        JNL_BLOCKS: 0x10c, 60, Bytes;
        /// Upper half of jnl_size
        JNL_SIZE_HIGH: 0x148, 4, Uint;
        /// A copy of the journal inode's size
        JNL_SIZE: 0x14c, 4, Size;
        /// Upper half of blocks_count
        BLOCKS_COUNT_HI: 0x150, 4, Uint;
        /// Upper half of r_blocks_count
        R_BLOCKS_COUNT_HI: 0x154, 4, Uint;
        /// Upper half of free_blocks_count
        FREE_BLOCKS_COUNT_HI: 0x158, 4, Uint;
        /// Bytes past 128 that every inode uses
        MIN_EXTRA_ISIZE: 0x15c, 2, Uint;
        /// Bytes past 128 that a new inode uses
        WANT_EXTRA_ISIZE: 0x15e, 2, Uint;
        /// Other properties
        FLAGS: 0x160, 4, Flags(volume_flag::NAMES);
        /// Blocks on one disk of an array before the next
        RAID_STRIDE: 0x164, 2, Uint;
        /// Seconds between updates of the mount guard
        MMP_INTERVAL: 0x166, 2, Uint;
        /// The guard against two mounts
        MMP_BLOCK: 0x168, 8, Block(Null::Zero);
        /// Blocks in a stripe of an array
        RAID_STRIPE_WIDTH: 0x170, 4, Uint;
        /// Groups that keep their tables together: 1, doubled this often
        LOG_GROUPS_PER_FLEX: 0x174, 1, Uint;
        /// The checksum for metadata
        CHECKSUM_TYPE: 0x175, 1, Enum(&[(0, "none"), (1, "crc32c")]);
        /// Version of encryption
        ENCRYPTION_LEVEL: 0x176, 1, Uint;
        /// Reserved
        RESERVED_PAD: 0x177, 1, Hex;
        /// KiB written in its life
        KBYTES_WRITTEN: 0x178, 8, Uint;
        /// The active snapshot
        SNAPSHOT_INUM: 0x180, 4, Node(Null::Zero);
        /// Its number
        SNAPSHOT_ID: 0x184, 4, Uint;
        /// Blocks kept for it
        SNAPSHOT_R_BLOCKS_COUNT: 0x188, 8, Uint;
        /// The first snapshot
        SNAPSHOT_LIST: 0x190, 4, Node(Null::Zero);
        /// Errors that the kernel has met
        ERROR_COUNT: 0x194, 4, Uint;
        /// When it met the first
        FIRST_ERROR_TIME: 0x198, 4, Time(Clock::Unix);
        /// The inode concerned
        FIRST_ERROR_INO: 0x19c, 4, Node(Null::Zero);
        /// The block concerned
        FIRST_ERROR_BLOCK: 0x1a0, 8, Block(Null::Zero);
        /// The kernel function that met it
        FIRST_ERROR_FUNC: 0x1a8, 32, Text;
        /// The line in that function's file
        FIRST_ERROR_LINE: 0x1c8, 4, Uint;
        /// When it met the last
        LAST_ERROR_TIME: 0x1cc, 4, Time(Clock::Unix);
        /// The inode concerned
        LAST_ERROR_INO: 0x1d0, 4, Node(Null::Zero);
        /// The line in the kernel's source
        LAST_ERROR_LINE: 0x1d4, 4, Uint;
        /// The block concerned
        LAST_ERROR_BLOCK: 0x1d8, 8, Block(Null::Zero);
        /// The kernel function that met it
        LAST_ERROR_FUNC: 0x1e0, 32, Text;
        /// More mount options
        MOUNT_OPTS: 0x200, 64, Text;
        /// Quotas of users
        USR_QUOTA_INUM: 0x240, 4, Node(Null::Zero);
        /// Quotas of groups
        GRP_QUOTA_INUM: 0x244, 4, Node(Null::Zero);
        /// Clusters that the format itself takes
        OVERHEAD_CLUSTERS: 0x248, 4, Uint;
        /// A group with a backup, under sparse_super2
        BACKUP_BGS[2]: 0x24c, 4, Uint;
        /// Ciphers in use
        ENCRYPT_ALGOS: 0x254, 4, Bytes;
        /// Salt for keys made from a password
        ENCRYPT_PW_SALT: 0x258, 16, Uuid;
        /// lost+found
        LPF_INO: 0x268, 4, Node(Null::Zero);
        /// Quotas of projects
        PRJ_QUOTA_INUM: 0x26c, 4, Node(Null::Zero);
        /// Seeds the checksums in place of the UUID
        CHECKSUM_SEED: 0x270, 4, Hex;
        /// Upper byte of wtime
        WTIME_HI: 0x274, 1, Uint;
        /// Upper byte of mtime
        MTIME_HI: 0x275, 1, Uint;
        /// Upper byte of mkfs_time
        MKFS_TIME_HI: 0x276, 1, Uint;
        /// Upper byte of lastcheck
        LASTCHECK_HI: 0x277, 1, Uint;
        /// Upper byte of first_error_time
        FIRST_ERROR_TIME_HI: 0x278, 1, Uint;
        /// Upper byte of last_error_time
        LAST_ERROR_TIME_HI: 0x279, 1, Uint;
        /// The kind of the first error
        FIRST_ERROR_ERRCODE: 0x27a, 1, Uint;
        /// The kind of the last error
        LAST_ERROR_ERRCODE: 0x27b, 1, Uint;
        /// The encoding of names, under casefold
        ENCODING: 0x27c, 2, Enum(&[(0, "none"), (1, "UTF-8 12.1")]);
        /// 1 refuses names that are not in it
        ENCODING_FLAGS: 0x27e, 2, Hex;
        /// The file that lists inodes waiting to be deleted or truncated
        ORPHAN_FILE_INUM: 0x280, 4, Node(Null::Zero);
        /// Reserved
        RESERVED: 0x284, 376, Bytes;
        /// Covers the superblock
        CHECKSUM: 0x3fc, 4, Checksum;
    }
}

fields! {
    /// `struct ext4_group_desc`. Without 64bit it ends after `CHECKSUM`. See "Block Group
    /// Descriptors" in `group_descr.rst`.
    pub mod group_desc {
        /// The group's block bitmap
        BLOCK_BITMAP: 0x0, 4, Block(Null::Zero);
        /// The group's inode bitmap
        INODE_BITMAP: 0x4, 4, Block(Null::Zero);
        /// The start of the group's inodes
        INODE_TABLE: 0x8, 4, Block(Null::Zero);
        /// Free clusters
        FREE_BLOCKS_COUNT: 0xc, 2, Uint;
        /// Free inodes
        FREE_INODES_COUNT: 0xe, 2, Uint;
        /// Directories
        USED_DIRS_COUNT: 0x10, 2, Uint;
        /// Which parts have never been written
        FLAGS: 0x12, 2, Flags(group_flag::NAMES);
        /// Blocks that snapshots leave out
        EXCLUDE_BITMAP: 0x14, 4, Block(Null::Zero);
        /// Covers the block bitmap
        BLOCK_BITMAP_CSUM: 0x18, 2, Checksum;
        /// Covers the inode bitmap
        INODE_BITMAP_CSUM: 0x1a, 2, Checksum;
        /// Inodes at the table's end that were never used
        ITABLE_UNUSED: 0x1c, 2, Uint;
        /// Covers this descriptor
        CHECKSUM: 0x1e, 2, Checksum;
        /// Upper half of block_bitmap
        BLOCK_BITMAP_HI: 0x20, 4, Uint;
        /// Upper half of inode_bitmap
        INODE_BITMAP_HI: 0x24, 4, Uint;
        /// Upper half of inode_table
        INODE_TABLE_HI: 0x28, 4, Uint;
        /// Upper half of free_blocks_count
        FREE_BLOCKS_COUNT_HI: 0x2c, 2, Uint;
        /// Upper half of free_inodes_count
        FREE_INODES_COUNT_HI: 0x2e, 2, Uint;
        /// Upper half of used_dirs_count
        USED_DIRS_COUNT_HI: 0x30, 2, Uint;
        /// Upper half of itable_unused
        ITABLE_UNUSED_HI: 0x32, 2, Uint;
        /// Upper half of exclude_bitmap
        EXCLUDE_BITMAP_HI: 0x34, 4, Uint;
        /// Upper half of block_bitmap_csum
        BLOCK_BITMAP_CSUM_HI: 0x38, 2, Checksum;
        /// Upper half of inode_bitmap_csum
        INODE_BITMAP_CSUM_HI: 0x3a, 2, Checksum;
        /// Reserved
        RESERVED: 0x3c, 4, Hex;
    }
}

fields! {
    /// `struct mmp_struct`, which keeps two hosts from mounting the volume at once. See "Multiple
    /// Mount Protection" in `mmp.rst`.
    pub mod mmp {
        /// 0x004d4d50
        MAGIC: 0x0, 4, Hex;
        /// Changes while the volume is mounted
        SEQ: 0x4, 4, Hex;
        /// Last updated
        TIME: 0x8, 8, Time(Clock::Unix);
        /// The host that updated it
        NODENAME: 0x10, 64, Text;
        /// The device's name there
        BDEVNAME: 0x50, 32, Text;
        /// Seconds between updates
        CHECK_INTERVAL: 0x70, 2, Uint;
        /// Reserved
        PADDING: 0x72, 906, Bytes;
        /// Covers this record
        CHECKSUM: 0x3fc, 4, Checksum;
    }
}
