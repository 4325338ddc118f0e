//! The blocks that an inode holds for its extent trees, entries, attributes, target and quotas.

use super::attribute_flag;
use crate::model::NodeKind;
use crate::record::fields;

fields! {
    /// `xfs_btree_block` as an extent tree has it. See "Long Format B+trees".
    pub mod long_block(Big) {
        /// BMAP, or BMA3 in version 5
        MAGIC: 0, 4, Text;
        /// 0 for a leaf
        LEVEL: 4, 2, Uint;
        /// How many extents or keys it holds
        NUMRECS: 6, 2, Uint;
        /// The block before it on this level
        LEFTSIB: 8, 8, Block(Null::AllOnes);
        /// The block after it on this level
        RIGHTSIB: 16, 8, Block(Null::AllOnes);
    }
}

fields! {
    pub mod long_stamp(Big) {
        /// Its own place, in units of 512 bytes
        BLKNO: 24, 8, Uint;
        /// The place in the log of its last change
        LSN: 32, 8, Hex;
        /// The volume's id
        UUID: 40, 16, Uuid;
        /// The inode that holds it
        OWNER: 56, 8, Node(Null::Never);
        /// CRC-32C of the block
        CRC: 64, 4, Checksum;
    }
}

fields! {
    /// The start of a block of entries, and of a free index block. See "Block Directories".
    pub mod directory_block(Big) {
        /// Says what the block holds
        MAGIC: 0, 4, Text;
    }
}

fields! {
    /// `xfs_dir3_blk_hdr`.
    pub mod directory_stamp(Big) {
        /// CRC-32C of the directory block
        CRC: 4, 4, Checksum;
        /// Its own place, in units of 512 bytes
        BLKNO: 8, 8, Uint;
        /// The place in the log of its last change
        LSN: 16, 8, Hex;
        /// The volume's id
        UUID: 24, 16, Uuid;
        /// The directory that holds it
        OWNER: 40, 8, Node(Null::Never);
    }
}

fields! {
    /// One of the three longest gaps in a block of entries or of attributes.
    pub mod best_free(Big) {
        /// Where the gap starts in the block
        OFFSET: 0, 2, Uint;
        /// Bytes in the gap
        LENGTH: 2, 2, Uint;
    }
}

/// The types that an entry can state, in the order of their numbers from 1. A whiteout, which is
/// the last, is a character device.
pub const ENTRY_KINDS: [NodeKind; 8] = [
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
    NodeKind::Symlink,
    NodeKind::CharDevice,
];

const ENTRY_TYPES: &[(u64, &str)] = &[
    (1, "file"),
    (2, "directory"),
    (3, "char-device"),
    (4, "block-device"),
    (5, "fifo"),
    (6, "socket"),
    (7, "symlink"),
    (8, "whiteout"),
];

fields! {
    /// The start of `xfs_dir2_data_entry`. See "Block Directories".
    pub mod entry(Big) {
        /// The inode that it names
        INUMBER: 0, 8, Node(Null::Never);
        /// Bytes in the name
        NAMELEN: 8, 1, Uint;
    }
}

fields! {
    /// The parts of entries and attributes whose place or length depends on the name.
    pub mod varying(Big) {
        /// The name
        NAME: 0, 1, Text;
        /// The type of the file
        FILETYPE: 0, 1, Enum(ENTRY_TYPES);
        /// Where this starts in its block
        TAG: 0, 2, Uint;
        /// The attribute's value
        VALUE: 0, 1, Bytes;
        /// Where the link leads
        TARGET: 0, 1, Text;
    }
}

/// Marks a gap, in place of the top of an inode's number.
pub const FREE_TAG: u64 = 0xffff;

fields! {
    /// The start of `xfs_dir2_data_unused`. It ends with a tag, as an entry does.
    pub mod gap(Big) {
        /// Always 0xffff
        FREETAG: 0, 2, Hex;
        /// Bytes in the gap
        LENGTH: 2, 2, Uint;
    }
}

fields! {
    /// `xfs_dir2_block_tail`, which ends a directory that has one block.
    pub mod block_tail(Big) {
        /// How many hashes come before this
        COUNT: 0, 4, Uint;
        /// How many of them lead nowhere
        STALE: 4, 4, Uint;
    }
}

fields! {
    /// `xfs_dir2_leaf_entry`. See "Leaf Directories".
    pub mod hash_entry(Big) {
        /// The hash of a name
        HASHVAL: 0, 4, Hex;
        /// Where its entry is in the directory, in units of 8 bytes. 0 if it was removed
        ADDRESS: 4, 4, Uint;
    }
}

fields! {
    /// `xfs_da_blkinfo`, which starts the blocks that are ordered by hash. See "Variable Length
    /// Record B+trees".
    pub mod hashed_block(Big) {
        /// The next block on this level, counted in the fork
        FORW: 0, 4, Uint;
        /// The block before it on this level, counted in the fork
        BACK: 4, 4, Uint;
        /// Says what the block holds
        MAGIC: 8, 2, Hex;
    }
}

fields! {
    pub mod hashed_stamp(Big) {
        /// CRC-32C of the block
        CRC: 12, 4, Checksum;
        /// Its own place, in units of 512 bytes
        BLKNO: 16, 8, Uint;
        /// The place in the log of its last change
        LSN: 24, 8, Hex;
        /// The volume's id
        UUID: 32, 16, Uuid;
        /// The inode that holds it
        OWNER: 48, 8, Node(Null::Never);
    }
}

fields! {
    /// What follows the header in a directory's leaf.
    pub mod leaf_counts(Big) {
        /// How many hashes follow
        COUNT: 0, 2, Uint;
        /// How many of them lead nowhere
        STALE: 2, 2, Uint;
    }
}

fields! {
    /// What follows the header in an inner block. See "Internal Nodes".
    pub mod node_counts(Big) {
        /// How many branches follow
        COUNT: 0, 2, Uint;
        /// How many levels lie below it
        LEVEL: 2, 2, Uint;
    }
}

fields! {
    /// `xfs_da_node_entry`.
    pub mod hash_branch(Big) {
        /// The highest hash in this branch
        HASHVAL: 0, 4, Hex;
        /// The block that holds this branch, counted in the fork
        BEFORE: 4, 4, Uint;
    }
}

fields! {
    /// What follows the header in `xfs_dir2_free`. See "Node Directories".
    pub mod free_index(Big) {
        /// The first block of entries that it tells of
        FIRSTDB: 0, 4, Uint;
        /// How many blocks it tells of
        NVALID: 4, 4, Uint;
        /// How many of them exist
        NUSED: 8, 4, Uint;
    }
}

fields! {
    /// The lengths in a free index block, and at the end of a directory's only leaf.
    pub mod longest_gaps(Big) {
        /// The longest gap in a block of entries, or 0xffff if there is no such block
        BESTS: 0, 2, Uint;
        /// How many lengths come before this
        BESTCOUNT: 0, 4, Uint;
    }
}

fields! {
    /// What follows the header in `xfs_attr_leafblock`. See "Leaf Attributes".
    pub mod attribute_leaf(Big) {
        /// How many attributes it holds
        COUNT: 0, 2, Uint;
        /// Bytes in their names and values
        USEDBYTES: 2, 2, Uint;
        /// Where the first name starts
        FIRSTUSED: 4, 2, Uint;
        /// Whether there are gaps between the names
        HOLES: 6, 1, Uint;
    }
}

fields! {
    /// `xfs_attr_leaf_entry`.
    pub mod attribute_entry(Big) {
        /// The hash of the name
        HASHVAL: 0, 4, Hex;
        /// Where the name's record starts in the block
        NAMEIDX: 4, 2, Uint;
        /// Its namespace, and whether the value is in this block
        FLAGS: 6, 1, Flags(attribute_flag::NAMES);
    }
}

fields! {
    /// The start of `xfs_attr_leaf_name_local`. The name and the value follow.
    pub mod local_name(Big) {
        /// Bytes in the value
        VALUELEN: 0, 2, Uint;
        /// Bytes in the name
        NAMELEN: 2, 1, Uint;
    }
}

fields! {
    /// The start of `xfs_attr_leaf_name_remote`. The name follows.
    pub mod remote_name(Big) {
        /// The value's first block, counted in the fork
        VALUEBLK: 0, 4, Uint;
        /// Bytes in the value
        VALUELEN: 4, 4, Uint;
        /// Bytes in the name
        NAMELEN: 8, 1, Uint;
    }
}

fields! {
    /// `xfs_attr3_rmt_hdr` and `xfs_dsymlink_hdr`, which are alike. See "Remote Attribute Values"
    /// and "Extent Symbolic Links".
    pub mod remote_stamp(Big) {
        /// XARM for a value, or XSLM for a link's target
        MAGIC: 0, 4, Text;
        /// How many bytes of the whole come before these
        OFFSET: 4, 4, Uint;
        /// How many bytes follow this header
        BYTES: 8, 4, Uint;
        /// CRC-32C of the block
        CRC: 12, 4, Checksum;
        /// The volume's id
        UUID: 16, 16, Uuid;
        /// The inode that holds it
        OWNER: 32, 8, Node(Null::Never);
        /// Its own place, in units of 512 bytes
        BLKNO: 40, 8, Uint;
        /// The place in the log of its last change
        LSN: 48, 8, Hex;
    }
}

pub const QUOTA_LEN: usize = 136;

fields! {
    /// `xfs_disk_dquot`. See "Quota Inodes".
    pub mod quota(Big) {
        /// DQ
        MAGIC: 0, 2, Text;
        /// Always 1
        VERSION: 2, 1, Uint;
        /// Whose quota it is
        TYPE: 3, 1, Flags(&[(1, "user"), (2, "project"), (4, "group"), (0x80, "bigtime")]);
        /// The number of the user, the group or the project
        ID: 4, 4, Uint;
        /// The most blocks allowed
        BLK_HARDLIMIT: 8, 8, Uint;
        /// The most blocks allowed for long
        BLK_SOFTLIMIT: 16, 8, Uint;
        /// The most inodes allowed
        INO_HARDLIMIT: 24, 8, Uint;
        /// The most inodes allowed for long
        INO_SOFTLIMIT: 32, 8, Uint;
        /// Blocks in use
        BCOUNT: 40, 8, Uint;
        /// Inodes in use
        ICOUNT: 48, 8, Uint;
        /// When the soft limit on inodes takes hold
        ITIMER: 56, 4, Uint;
        /// When the soft limit on blocks takes hold
        BTIMER: 60, 4, Uint;
        /// Warnings given about inodes
        IWARNS: 64, 2, Uint;
        /// Warnings given about blocks
        BWARNS: 66, 2, Uint;
        /// The most realtime blocks allowed
        RTB_HARDLIMIT: 72, 8, Uint;
        /// The most realtime blocks allowed for long
        RTB_SOFTLIMIT: 80, 8, Uint;
        /// Realtime blocks in use
        RTBCOUNT: 88, 8, Uint;
        /// When the soft limit on realtime blocks takes hold
        RTBTIMER: 96, 4, Uint;
        /// Warnings given about realtime blocks
        RTBWARNS: 100, 2, Uint;
    }
}

fields! {
    pub mod quota_stamp(Big) {
        /// CRC-32C of this quota
        CRC: 108, 4, Checksum;
        /// The place in the log of its last change
        LSN: 112, 8, Hex;
        /// The volume's id
        UUID: 120, 16, Uuid;
    }
}
