//! The inode, and the structures in the blocks that an inode holds.
//!
//! | Structures | Specified in |
//! |---|---|
//! | The inode | "Index Nodes" in `inodes.rst` |
//! | Block maps and extent trees | "The Contents of inode.i_block" in `ifork.rst` |
//! | Directories and their hash trees | "Directory Entries" in `directory.rst` |
//! | Attributes | "Extended Attributes" in `attributes.rst` |
//! | The orphan file | "Orphan file" in `orphan.rst` |

use super::{HASHES, Split, flags};
use crate::record::fields;

/// The length of the original inode. Longer ones add fields, and then attributes.
pub const BASE_INODE_LEN: usize = 128;
pub const DIRECT_POINTERS: usize = 12;
/// How many blocks a file can have at most, since extents number them with 32 bits.
pub const LOGICAL_BLOCKS: u64 = 1 << 32;
pub const EXTENT_MAGIC: u64 = 0xf30a;
/// The length of an extent node's header, and of each entry after it.
pub const EXTENT_LEN: usize = 12;
/// The most blocks in an extent. An unwritten extent stores its length plus this.
pub const LONGEST_EXTENT: u64 = 32768;
/// The length of a directory entry without its name.
pub const DIR_ENTRY_HEADER_LEN: usize = 8;
pub const DIR_ENTRY_TAIL_LEN: usize = 12;
/// The `file_type` that tells a block's tail from an unused entry.
pub const DIR_ENTRY_TAIL_TYPE: u64 = 0xde;
/// The length of an entry in a node of a hash tree, and of the node's tail.
pub const DX_ENTRY_LEN: usize = 8;
pub const XATTR_MAGIC: u64 = 0xea02_0000;
pub const ORPHAN_MAGIC: u64 = 0x0b10_ca04;
pub const ORPHAN_TAIL_LEN: usize = 8;

pub const FILE_SIZE: Split = Split(inode::SIZE, inode::SIZE_HIGH);
pub const ATTRIBUTE_BLOCK: Split = Split(inode::FILE_ACL, inode::FILE_ACL_HIGH);
pub const EXTENT_START: Split = Split(extent::START, extent::START_HI);
pub const EXTENT_CHILD: Split = Split(extent_idx::LEAF, extent_idx::LEAF_HI);

/// The inodes whose numbers are fixed. See "Special inodes" in `special_inodes.rst`.
pub mod special_inode {
    use crate::model::NodeId;

    pub const BAD_BLOCKS: NodeId = NodeId(1);
    pub const ROOT: NodeId = NodeId(2);
    pub const USER_QUOTA: NodeId = NodeId(3);
    pub const GROUP_QUOTA: NodeId = NodeId(4);
    pub const BOOT_LOADER: NodeId = NodeId(5);
    /// Holds the reserved GDT blocks, into which the descriptor table can grow.
    pub const RESIZE: NodeId = NodeId(7);
    pub const JOURNAL: NodeId = NodeId(8);
    /// The lowest number that a file can have. A superblock's `first_ino` may reserve more.
    pub const FIRST_ORDINARY: u64 = 11;
}

/// The values of a directory entry's `file_type`.
const FILE_TYPES: &[(u64, &str)] = &[
    (0, "not stated"),
    (1, "file"),
    (2, "directory"),
    (3, "char-device"),
    (4, "block-device"),
    (5, "fifo"),
    (6, "socket"),
    (7, "symlink"),
];

/// The start of an attribute's name, for each `name_index`.
pub const XATTR_PREFIXES: &[(u64, &str)] = &[
    (0, ""),
    (1, "user."),
    (2, "system.posix_acl_access"),
    (3, "system.posix_acl_default"),
    (4, "trusted."),
    (6, "security."),
    (7, "system."),
    (8, "system.richacl"),
    (9, "encryption."),
    (10, "gnu."),
];

flags! {
    /// An inode's `flags`.
    mod inode_flag {
        SECURE_DELETE 0x1 "secure_delete",
        UNDELETE 0x2 "undelete",
        COMPRESSED 0x4 "compressed",
        SYNC 0x8 "sync",
        IMMUTABLE 0x10 "immutable",
        APPEND 0x20 "append",
        NO_DUMP 0x40 "no_dump",
        NO_ATIME 0x80 "no_atime",
        ENCRYPTED 0x800 "encrypted",
        INDEXED 0x1000 "indexed",
        IMAGIC 0x2000 "imagic",
        JOURNAL_DATA 0x4000 "journal_data",
        NO_TAIL 0x8000 "no_tail",
        DIR_SYNC 0x10000 "dir_sync",
        TOP_DIR 0x20000 "top_dir",
        HUGE_FILE 0x40000 "huge_file",
        EXTENTS 0x80000 "extents",
        VERITY 0x100000 "verity",
        EA_INODE 0x200000 "ea_inode",
        NO_COW 0x800000 "no_cow",
        DAX 0x2000000 "dax",
        INLINE_DATA 0x10000000 "inline_data",
        PROJECT_INHERIT 0x20000000 "project_inherit",
        CASEFOLD 0x40000000 "casefold",
    }
}

fields! {
    /// `struct ext4_inode`, with the fields that Linux has in `i_osd1` and `i_osd2`.
    pub mod inode {
        /// Type and permissions
        MODE: 0x0, 2, Mode;
        /// Owner
        UID: 0x2, 2, Uint;
        /// Length in bytes
        SIZE: 0x4, 4, Size;
        /// Last read
        ATIME: 0x8, 4, Time(Clock::UnixSigned);
        /// When the inode last changed
        CTIME: 0xc, 4, Time(Clock::UnixSigned);
        /// Last written
        MTIME: 0x10, 4, Time(Clock::UnixSigned);
        /// Deleted. On the orphan list, the next inode
        DTIME: 0x14, 4, Time(Clock::Unix);
        /// Group
        GID: 0x18, 2, Uint;
        /// How many entries name it. 0 once deleted
        LINKS_COUNT: 0x1a, 2, Uint;
        /// The room that it holds, in units of 512 bytes
        BLOCKS: 0x1c, 4, Uint;
        /// How it is stored and treated
        FLAGS: 0x20, 4, Flags(inode_flag::NAMES);
        /// Counts changes
        VERSION: 0x24, 4, Uint;
        /// Pointers, the root of an extent tree, or the content itself
        BLOCK: 0x28, 60, Bytes;
        /// Tells apart the files that have had this number
        GENERATION: 0x64, 4, Hex;
        /// The block of extended attributes
        FILE_ACL: 0x68, 4, Block(Null::Zero);
        /// Upper half of size
        SIZE_HIGH: 0x6c, 4, Uint;
        /// Unused: a fragment's address
        FADDR: 0x70, 4, Uint;
        /// Upper part of blocks
        BLOCKS_HIGH: 0x74, 2, Uint;
        /// Upper part of file_acl
        FILE_ACL_HIGH: 0x76, 2, Uint;
        /// Upper half of uid
        UID_HIGH: 0x78, 2, Uint;
        /// Upper half of gid
        GID_HIGH: 0x7a, 2, Uint;
        /// Covers the inode
        CHECKSUM: 0x7c, 2, Checksum;
        /// Reserved
        RESERVED: 0x7e, 2, Hex;
        /// How many bytes of fields there are from here on
        EXTRA_ISIZE: 0x80, 2, Uint;
        /// Upper half of checksum
        CHECKSUM_HI: 0x82, 2, Checksum;
        /// Nanoseconds of ctime, above two more bits of its seconds
        CTIME_EXTRA: 0x84, 4, Hex;
        /// Nanoseconds of mtime, above two more bits of its seconds
        MTIME_EXTRA: 0x88, 4, Hex;
        /// Nanoseconds of atime, above two more bits of its seconds
        ATIME_EXTRA: 0x8c, 4, Hex;
        /// Created
        CRTIME: 0x90, 4, Time(Clock::UnixSigned);
        /// Nanoseconds of crtime, above two more bits of its seconds
        CRTIME_EXTRA: 0x94, 4, Hex;
        /// Upper half of version
        VERSION_HI: 0x98, 4, Uint;
        /// Project, for quotas
        PROJID: 0x9c, 4, Uint;
    }
}

fields! {
    /// What an inode without extents keeps in `BLOCK`.
    pub mod block_map {
        /// A block of data. 0 is a hole
        DIRECT[12]: 0x28, 4, Block(Null::Zero);
        /// A block of pointers to data
        INDIRECT: 0x58, 4, Block(Null::Zero);
        /// A block of pointers to indirect blocks
        DOUBLE_INDIRECT: 0x5c, 4, Block(Null::Zero);
        /// A block of pointers to double indirect blocks
        TRIPLE_INDIRECT: 0x60, 4, Block(Null::Zero);
    }
}

fields! {
    /// What a device keeps in `BLOCK`.
    pub mod device {
        /// Major and minor number, where each fits a byte
        OLD_DEVICE: 0x28, 4, Hex;
        /// Major and minor number otherwise
        NEW_DEVICE: 0x2c, 4, Hex;
    }
}

fields! {
    /// An indirect block is an array of these.
    pub mod indirect {
        /// A block of data, or of more pointers. 0 is a hole
        POINTER: 0x0, 4, Block(Null::Zero);
    }
}

fields! {
    /// `struct ext4_extent_header`, which starts each node of an extent tree.
    pub mod extent_header {
        /// 0xf30a
        MAGIC: 0x0, 2, Hex;
        /// Entries in use
        ENTRIES: 0x2, 2, Uint;
        /// Entries that fit
        MAX: 0x4, 2, Uint;
        /// Levels under this node. At 0 the entries are extents
        DEPTH: 0x6, 2, Uint;
        /// Unused
        TREE_GENERATION: 0x8, 4, Uint;
    }
}

fields! {
    /// `struct ext4_extent`, an entry in a leaf of an extent tree.
    pub mod extent {
        /// Its first block in the file
        BLOCK: 0x0, 4, Uint;
        /// Blocks. 32768 is added if they are unwritten
        LEN: 0x4, 2, Uint;
        /// Upper part of start
        START_HI: 0x6, 2, Uint;
        /// Its first block in the volume
        START: 0x8, 4, Block(Null::Zero);
    }
}

fields! {
    /// `struct ext4_extent_idx`, an entry in any other node of an extent tree.
    pub mod extent_idx {
        /// The first block of the file that the child maps
        BLOCK: 0x0, 4, Uint;
        /// The child
        LEAF: 0x4, 4, Block(Null::Zero);
        /// Upper part of leaf
        LEAF_HI: 0x8, 2, Uint;
        /// Unused
        UNUSED: 0xa, 2, Hex;
    }
}

fields! {
    /// `struct ext4_extent_tail`, which follows the last entry that fits in a block.
    pub mod extent_tail {
        /// Covers the node
        CHECKSUM: 0x0, 4, Checksum;
    }
}

fields! {
    /// `struct ext4_dir_entry_2`. Without the filetype feature, `FILE_TYPE` is 0.
    pub mod dir_entry {
        /// The file. 0 if the entry is unused
        INODE: 0x0, 4, Node(Null::Zero);
        /// Bytes from this entry to the next
        REC_LEN: 0x4, 2, Uint;
        /// Bytes in the name
        NAME_LEN: 0x6, 1, Uint;
        /// The file's type
        FILE_TYPE: 0x7, 1, Enum(FILE_TYPES);
        /// The name
        NAME: 0x8, 255, Text;
    }
}

fields! {
    /// `struct ext4_dir_entry_tail`, which ends a block of entries and looks like an unused one.
    pub mod dir_entry_tail {
        /// 0
        RESERVED_ZERO: 0x0, 4, Uint;
        /// 12
        REC_LEN: 0x4, 2, Uint;
        /// 0
        NAME_LEN: 0x6, 1, Uint;
        /// 0xde
        FILE_TYPE: 0x7, 1, Hex;
        /// Covers the block
        CHECKSUM: 0x8, 4, Checksum;
    }
}

fields! {
    /// Starts a directory that is kept in its inode.
    pub mod inline_directory {
        /// Stands for `..`
        PARENT: 0x28, 4, Node(Null::Zero);
    }
}

fields! {
    /// The `dx_root_info` of `struct dx_root`. It follows `.` and `..` in the first block of a
    /// directory with a hash tree. Offsets are in that block.
    pub mod dx_root {
        /// 0
        RESERVED_ZERO: 0x18, 4, Uint;
        /// The hash of names
        HASH_VERSION: 0x1c, 1, Enum(HASHES);
        /// 8
        INFO_LENGTH: 0x1d, 1, Uint;
        /// Levels of the index under this one
        INDIRECT_LEVELS: 0x1e, 1, Uint;
        /// Unused
        UNUSED_FLAGS: 0x1f, 1, Hex;
    }
}

fields! {
    /// Takes the place of the hash in the first entry of each node of a hash tree.
    pub mod dx_countlimit {
        /// Entries that fit
        LIMIT: 0x0, 2, Uint;
        /// Entries in use
        COUNT: 0x2, 2, Uint;
    }
}

fields! {
    /// `struct dx_entry`, which leads from a node of a hash tree to a child.
    pub mod dx_entry {
        /// The lowest hash in the child. Bit 0 is set if it continues from the child before
        HASH: 0x0, 4, Hex;
        /// The child, as a block of the directory
        BLOCK: 0x4, 4, Uint;
    }
}

fields! {
    /// `struct dx_tail`, which follows the last entry that fits in a node of a hash tree.
    pub mod dx_tail {
        /// Reserved
        RESERVED: 0x0, 4, Hex;
        /// Covers the entries in use
        CHECKSUM: 0x4, 4, Checksum;
    }
}

fields! {
    /// `struct ext4_xattr_header`, which starts a block of attributes. In an inode there is only
    /// `MAGIC`.
    pub mod xattr_header {
        /// 0xea020000
        MAGIC: 0x0, 4, Hex;
        /// How many inodes share the block
        REFCOUNT: 0x4, 4, Uint;
        /// 1
        BLOCKS: 0x8, 4, Uint;
        /// A hash of the attributes' hashes
        HASH: 0xc, 4, Hex;
        /// Covers the block
        CHECKSUM: 0x10, 4, Checksum;
        /// Reserved
        RESERVED: 0x14, 12, Bytes;
    }
}

fields! {
    /// `struct ext4_xattr_entry`. `VALUE` is not part of it: a record joins the value on.
    pub mod xattr_entry {
        /// Bytes in the name
        NAME_LEN: 0x0, 1, Uint;
        /// Stands for the start of the name
        NAME_INDEX: 0x1, 1, Enum(XATTR_PREFIXES);
        /// Where the value is, from the block's start or from the inode's first attribute
        VALUE_OFFS: 0x2, 2, Uint;
        /// The inode that holds a long value
        VALUE_INUM: 0x4, 4, Node(Null::Zero);
        /// Bytes in the value
        VALUE_SIZE: 0x8, 4, Size;
        /// Covers the name and the value
        HASH: 0xc, 4, Checksum;
        /// The rest of the name
        NAME: 0x10, 255, Text;
        /// The value
        VALUE: 0x0, 0, Bytes;
    }
}

fields! {
    /// A block of the orphan file is an array of these, and a tail.
    pub mod orphan_slot {
        /// An inode that waits to be deleted or truncated
        INODE: 0x0, 4, Node(Null::Zero);
    }
}

fields! {
    /// Ends each block of the orphan file.
    pub mod orphan_tail {
        /// 0x0b10ca04
        MAGIC: 0x0, 4, Hex;
        /// Covers the block
        CHECKSUM: 0x4, 4, Checksum;
    }
}
