//! The journal's own blocks. Unlike the rest of the volume, their numbers are big-endian.
//!
//! See "Journal (jbd2)" in `journal.rst`.

use super::flags;
use crate::record::fields;

pub const JOURNAL_MAGIC: u64 = 0xc03b_3998;
pub const JOURNAL_SUPERBLOCK_LEN: usize = 1024;
pub const LOG_HEADER_LEN: usize = 12;

/// The values of a header's `blocktype`.
pub mod block_type {
    pub const DESCRIPTOR: u64 = 1;
    pub const COMMIT: u64 = 2;
    pub const SUPERBLOCK_V1: u64 = 3;
    pub const SUPERBLOCK_V2: u64 = 4;
    pub const REVOKE: u64 = 5;
    pub const NAMES: &[(u64, &str)] = &[
        (DESCRIPTOR, "descriptor"),
        (COMMIT, "commit"),
        (SUPERBLOCK_V1, "superblock, version 1"),
        (SUPERBLOCK_V2, "superblock"),
        (REVOKE, "revoke"),
    ];
}

flags! {
    /// Features of the journal that a driver may ignore.
    mod journal_compat {
        CHECKSUM_V1 0x1 "checksum",
    }
}

flags! {
    /// Features that a driver must know to read the journal.
    mod journal_incompat {
        REVOKE 0x1 "revoke",
        WIDE 0x2 "64bit",
        ASYNC_COMMIT 0x4 "async_commit",
        CHECKSUM_V2 0x8 "checksum_v2",
        CHECKSUM_V3 0x10 "checksum_v3",
        FAST_COMMIT 0x20 "fast_commit",
    }
}

flags! {
    /// A tag's `flags`.
    mod tag_flag {
        ESCAPED 0x1 "escaped",
        SAME_UUID 0x2 "same_uuid",
        DELETED 0x4 "deleted",
        LAST 0x8 "last",
    }
}

fields! {
    /// `struct journal_header_s`, which starts every block of the journal that is not a copy.
    pub mod log_header(Big) {
        /// 0xc03b3998
        MAGIC: 0x0, 4, Hex;
        /// What the block is
        BLOCKTYPE: 0x4, 4, Enum(block_type::NAMES);
        /// The transaction that it belongs to
        TRANSACTION: 0x8, 4, Uint;
    }
}

fields! {
    /// `struct journal_superblock_s`, the journal's first block, after its header.
    pub mod journal_superblock(Big) {
        /// Bytes in a block
        BLOCKSIZE: 0xc, 4, Size;
        /// Blocks in the journal
        MAXLEN: 0x10, 4, Uint;
        /// The first block of the log
        FIRST: 0x14, 4, Uint;
        /// The transaction that replay starts with
        SEQUENCE: 0x18, 4, Uint;
        /// Where that transaction is. 0 if there is nothing to replay
        START: 0x1c, 4, Uint;
        /// The error that stopped the journal
        ERRNO: 0x20, 4, Uint;
        /// Features that a driver may ignore
        FEATURE_COMPAT: 0x24, 4, Flags(journal_compat::NAMES);
        /// Features needed for reading
        FEATURE_INCOMPAT: 0x28, 4, Flags(journal_incompat::NAMES);
        /// Features needed for writing
        FEATURE_RO_COMPAT: 0x2c, 4, Hex;
        /// Identifies the journal, and seeds its checksums
        UUID: 0x30, 16, Uuid;
        /// Volumes that use it
        NR_USERS: 0x40, 4, Uint;
        /// Unused
        DYNSUPER: 0x44, 4, Uint;
        /// Unused
        MAX_TRANSACTION: 0x48, 4, Uint;
        /// Unused
        MAX_TRANS_DATA: 0x4c, 4, Uint;
        /// The checksum in use
        CHECKSUM_TYPE: 0x50, 1, Enum(&[(0, "none"), (1, "crc32"), (4, "crc32c")]);
        /// Reserved
        PADDING2: 0x51, 3, Bytes;
        /// Blocks at the end for fast commits. 0 means 256
        NUM_FC_BLKS: 0x54, 4, Uint;
        /// Where the next transaction goes, while the log is empty
        HEAD: 0x58, 4, Uint;
        /// Reserved
        PADDING: 0x5c, 160, Bytes;
        /// Covers this superblock
        CHECKSUM: 0xfc, 4, Checksum;
        /// The UUIDs of the volumes that use it
        USERS: 0x100, 768, Bytes;
    }
}

fields! {
    /// `struct journal_block_tag_s`, which says what one of the copies after a descriptor block
    /// stands for. `BLOCKNR_HIGH` is there only with 64bit.
    pub mod tag(Big) {
        /// The block of the volume
        BLOCKNR: 0x0, 4, Block(Null::Never);
        /// Covers the copy
        CHECKSUM: 0x4, 2, Checksum;
        /// How the copy and the next tag are stored
        FLAGS: 0x6, 2, Flags(tag_flag::NAMES);
        /// Upper half of blocknr
        BLOCKNR_HIGH: 0x8, 4, Uint;
    }
}

fields! {
    /// `struct journal_block_tag3_s`, a tag under version 3 checksums.
    pub mod tag_v3(Big) {
        /// The block of the volume
        BLOCKNR: 0x0, 4, Block(Null::Never);
        /// How the copy and the next tag are stored
        FLAGS: 0x4, 4, Flags(tag_flag::NAMES);
        /// Upper half of blocknr
        BLOCKNR_HIGH: 0x8, 4, Uint;
        /// Covers the copy
        CHECKSUM: 0xc, 4, Checksum;
    }
}

fields! {
    /// A commit block, which ends a transaction, after its header.
    pub mod commit(Big) {
        /// 1 under version 1 checksums
        CHKSUM_TYPE: 0xc, 1, Uint;
        /// 4 under version 1 checksums
        CHKSUM_SIZE: 0xd, 1, Uint;
        /// Reserved
        PADDING: 0xe, 2, Hex;
        /// Covers this block, or under version 1 the transaction
        CHECKSUM: 0x10, 4, Checksum;
        /// Room for a longer checksum
        UNUSED: 0x14, 28, Bytes;
        /// Committed
        COMMIT_SEC: 0x30, 8, Time(Clock::Unix);
        /// Nanoseconds of that
        COMMIT_NSEC: 0x38, 4, Uint;
    }
}

fields! {
    /// `struct jbd2_journal_revoke_header_s`. `BLOCK` repeats, and is twice as wide with 64bit.
    pub mod revoke(Big) {
        /// Bytes of this block in use
        COUNT: 0xc, 4, Uint;
        /// A block whose copies so far must not be replayed
        BLOCK: 0x10, 4, Block(Null::Never);
    }
}

fields! {
    /// Ends a descriptor or a revoke block, under version 2 and 3 checksums.
    pub mod log_tail(Big) {
        /// Covers the block
        CHECKSUM: 0x0, 4, Checksum;
    }
}

fields! {
    /// Starts the area for fast commits. It is little-endian.
    pub mod fast_commit_head {
        /// 9
        TAG: 0x0, 2, Uint;
        /// 8
        LEN: 0x2, 2, Uint;
        /// Features needed for reading
        FEATURES: 0x4, 4, Hex;
        /// The transaction that the fast commits are part of
        TID: 0x8, 4, Uint;
    }
}
