//! The log's records, and the items in them. See "Journaling Log".
//!
//! An item is in the byte order of the machine that wrote it, which its record states. The tables
//! of items are little-endian, and are turned round where need be.

use crate::record::fields;

pub const LOG_MAGIC: u64 = 0xfeed_babe;
/// The value of `fmt` in the records that little-endian Linux writes.
pub const LITTLE_ENDIAN_LINUX: u64 = 1;
const WRITERS: &[(u64, &str)] = &[
    (LITTLE_ENDIAN_LINUX, "little-endian Linux"),
    (2, "big-endian Linux"),
    (3, "IRIX"),
];

fields! {
    /// `xlog_rec_header`. See "Log Records".
    pub mod log_header(Big) {
        /// Always 0xfeedbabe
        MAGICNO: 0, 4, Hex;
        /// Counts the passes through the log
        CYCLE: 4, 4, Uint;
        /// 1 or 2
        VERSION: 8, 4, Uint;
        /// Bytes in the operations
        LEN: 12, 4, Size;
        /// Its own place: the cycle, and the sector in the log
        LSN: 16, 8, Hex;
        /// The place of the oldest record whose changes had not all reached the volume
        TAIL_LSN: 24, 8, Hex;
        /// CRC-32C of the header and the operations, or 0
        CRC: 32, 4, Checksum;
        /// The sector of the record before it
        PREV_BLOCK: 36, 4, Uint;
        /// How many operations follow
        NUM_LOGOPS: 40, 4, Uint;
        /// The first four bytes of each sector that follows, where the cycle now stands
        CYCLE_DATA: 44, 256, Bytes;
        /// The kind of machine that wrote it
        FMT: 300, 4, Enum(WRITERS);
        /// The volume's id
        FS_UUID: 304, 16, Uuid;
        /// The largest length of a record, which decides how many sectors the header takes
        SIZE: 320, 4, Size;
    }
}

fields! {
    /// `xlog_rec_ext_header`. A record has one for every 32 KiB after its first.
    pub mod log_extra_header(Big) {
        CYCLE: 0, 4, Uint;
        CYCLE_DATA: 4, 256, Bytes;
    }
}

pub mod operation_flag {
    pub const START: u64 = 0x1;
    pub const COMMIT: u64 = 0x2;
    pub const CONTINUED: u64 = 0x8;
    pub const UNMOUNT: u64 = 0x20;
    pub const NAMES: &[(u64, &str)] = &[
        (START, "start"),
        (COMMIT, "commit"),
        (0x4, "continues"),
        (CONTINUED, "continued"),
        (0x10, "end"),
        (UNMOUNT, "unmount"),
    ];
}

fields! {
    /// `xlog_op_header`. See "Log Operations".
    pub mod operation(Big) {
        /// The transaction that it belongs to
        TID: 0, 4, Hex;
        /// Bytes after this header
        LEN: 4, 4, Uint;
        /// Who wrote it
        CLIENTID: 8, 1, Enum(&[(0x69, "a transaction"), (0xaa, "the log")]);
        /// Its place in the transaction
        FLAGS: 9, 1, Flags(operation_flag::NAMES);
        /// Not used
        RES2: 10, 2, Bytes;
    }
}

pub mod item_type {
    pub const INODE: u64 = 0x123b;
    pub const BUFFER: u64 = 0x123c;
    pub const QUOTA: u64 = 0x123d;
    pub const QUOTA_OFF: u64 = 0x123e;
    pub const CREATE_INODES: u64 = 0x123f;
    /// An intent has an even number, and the item which says that it is done has the next one.
    pub const FREE_INTENT: u64 = 0x1236;
    pub const FREE_DONE: u64 = 0x1237;
    pub const OTHER_INTENTS: std::ops::Range<u64> = 0x1240..0x1250;
    pub const REFCOUNT_INTENT: u64 = 0x1242;
    pub const MAPPING_INTENT: u64 = 0x1244;
    pub const EXCHANGE_INTENT: u64 = 0x1248;
}

fields! {
    /// The start of every item. See "Log Items".
    pub mod item {
        TYPE: 0, 2, Hex;
        /// How many regions it has, with this one
        SIZE: 2, 2, Uint;
    }
}

pub mod buffer_flag {
    /// Only the `next_unlinked` of each inode is to be taken.
    pub const INODES: u64 = 0x1;
    /// The blocks were freed, so no earlier change to them may be replayed.
    pub const CANCEL: u64 = 0x2;
}

fields! {
    /// `xfs_buf_log_format`. A bit for every 128 bytes that were logged follows it.
    pub mod buffer_item {
        FLAGS: 4, 2, Hex;
        LEN: 6, 2, Uint;
        BLKNO: 8, 8, Uint;
        MAP_SIZE: 16, 4, Uint;
        DATA_MAP: 20, 4, Hex;
    }
}

/// Which parts of an inode an item holds, besides its core.
pub mod logged {
    pub const DATA: u64 = 0x2 | 0x4;
    pub const DATA_ROOT: u64 = 0x8;
    pub const DEVICE: u64 = 0x10;
    pub const ATTRIBUTES: u64 = 0x40 | 0x80;
    pub const ATTRIBUTE_ROOT: u64 = 0x100;
}

fields! {
    /// `xfs_inode_log_format`. Old 32-bit kernels leave out the four bytes before `ino`.
    pub mod inode_item {
        FIELDS: 4, 4, Hex;
        INO: 16, 8, Uint;
        RDEV: 24, 4, Hex;
        BLKNO: 40, 8, Uint;
        LEN: 48, 4, Uint;
        BOFFSET: 52, 4, Uint;
    }
}

fields! {
    /// `xfs_icreate_log`, which alone is big-endian.
    pub mod create_item(Big) {
        AG: 4, 4, Uint;
        AGBNO: 8, 4, Uint;
        LENGTH: 20, 4, Uint;
        GEN: 24, 4, Uint;
    }
}

fields! {
    /// A run of blocks in an intent to free them or to count them down.
    pub mod intent_run {
        START: 0, 8, Uint;
        LEN: 8, 4, Uint;
    }
}

fields! {
    /// What all intents share, and the inodes of those that change the extents of files.
    pub mod intent_item {
        NEXTENTS: 4, 4, Uint;
        ID: 8, 8, Hex;
        INODE: 16, 8, Uint;
        OTHER_INODE: 24, 8, Uint;
    }
}
