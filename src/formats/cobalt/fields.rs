//! The fields of every on-disk structure, and the constants that they hold.
//!
//! Each table names its heading in the specification "CobaltFS". The comment on a field is the
//! help that users see beside its value.

use crate::record::fields;

/// The cluster or node id that stands for none.
pub const NONE: u64 = 0xffff_ffff;
/// The length of a Node and of an ExtensionNode, the two kinds of record in the B-tree.
pub const RECORD_LEN: usize = 128;
/// The length of an entry of the MasterDescriptorTable.
pub const DESCRIPTOR_LEN: usize = 32;

/// The magic of the FileSystemConfigBlock.
pub const SIGNATURE: &[u8] = b"CoFS";
/// The magic of a block's header.
pub const BLOCK_SIGNATURE: &[u8] = b"BLOK";

/// The first four bytes of each kind of descriptor. See "MasterDescriptorTable".
pub mod tag {
    pub const MDT: &[u8] = b"MDT\x7f";
    pub const JRNL: &[u8] = b"JRNL";
    pub const ROOT: &[u8] = b"ROOT";
    pub const BOOT: &[u8] = b"BOOT";
    pub const NDXT: &[u8] = b"NDXT";
    pub const MDXT: &[u8] = b"MDXT";
}

/// The bits of a node's attributes. See "Attributes".
pub mod attribute {
    pub const DIRECTORY: u64 = 0x01;
    pub const EXTENDED: u64 = 0x08;
    pub const RESERVED: u64 = 0x70;
    pub const DELETED: u64 = 0x80;
    pub const NAMES: &[(u64, &str)] = &[
        (DIRECTORY, "directory"),
        (0x02, "read-only"),
        (0x04, "hidden"),
        (EXTENDED, "extended"),
        (DELETED, "deleted"),
    ];
}

/// What a region of an extension record continues. See "ExtensionNode".
pub mod region_type {
    pub const END: u64 = 0;
    pub const NAME: u64 = 1;
    pub const SLOTS: u64 = 2;
    pub const EXTENSIONS: u64 = 3;
    pub const NAMES: &[(u64, &str)] = &[
        (END, "end"),
        (NAME, "name"),
        (SLOTS, "slots"),
        (EXTENSIONS, "node-extensions"),
    ];
}

fields! {
    /// The header, in sector 0. See "FileSystemConfigBlock".
    pub mod fscb {
        /// Code that jumps over these fields
        JUMP: 0, 8, Bytes;
        /// "CoFS"
        MAGIC: 8, 4, Text;
        /// Always 1
        VERSION: 12, 1, Uint;
        /// The medium's sector size
        BYTES_PER_SECTOR: 13, 2, Uint;
        /// How many sectors make a cluster
        SECTORS_PER_CLUSTER: 15, 1, Uint;
        /// A block has 2 to this power clusters
        LOG_CLUSTERS_PER_BLOCK: 16, 1, Uint;
        /// How many clusters follow sector 0
        TOTAL_CLUSTERS: 17, 4, Uint;
        /// The descriptor table
        MDT_CLUSTER: 21, 4, Block(Null::AllOnes);
        /// The sum of the six fields after the magic. The tool XORs it with the magic
        CHECKSUM: 25, 4, Checksum;
    }
}

fields! {
    /// The start of a block. See "Block". The tool leaves out the 3 bytes after the status.
    pub mod blok {
        /// "BLOK"
        MAGIC: 0, 4, Text;
        /// Whether no cluster is free
        STATUS: 4, 1, Flags(&[(1, "full")]);
        /// Where to look for a free cluster, counted from the block's start
        FIRST_FREE_FULL: 8, 4, Uint;
        /// The same for half clusters, whose bits follow those of the full ones
        FIRST_FREE_HALF: 12, 4, Uint;
    }
}

fields! {
    /// A descriptor of any kind. See "MasterDescriptorTable".
    pub mod descriptor {
        /// The kind of descriptor. Zeros end the table
        TAG: 0, 4, Text;
        /// Its meaning depends on the tag
        DATA: 4, 28, Bytes;
    }
}

fields! {
    /// The first descriptor of a table, which repeats the geometry. See "MDT Descriptor".
    pub mod mdt {
        /// Which of the two tables this is
        COPY: 4, 1, Enum(&[(0, "primary"), (1, "mirror")]);
        /// A copy of the B-tree's degree
        ROOT_DEGREE: 7, 1, Uint;
        /// A copy of the header's field
        BYTES_PER_SECTOR: 8, 2, Uint;
        /// A cluster has 2 to this power sectors. The tool stores the plain count
        LOG_SECTORS_PER_CLUSTER: 10, 1, Uint;
        /// A copy of the header's field
        LOG_CLUSTERS_PER_BLOCK: 11, 1, Uint;
        /// A copy of the header's field
        TOTAL_CLUSTERS: 12, 4, Uint;
        /// A copy of the header's field
        MDT_CLUSTER: 16, 4, Block(Null::AllOnes);
        /// The table's mirror
        MIRROR_CLUSTER: 20, 4, Block(Null::AllOnes);
    }
}

fields! {
    /// The descriptor that points to the journal. See "MDT JRNL".
    pub mod jrnl {
        /// Which checks and features are on
        FLAGS: 4, 1, Flags(&[(1, "mount-count"), (2, "mount-time"), (4, "journaling")]);
        /// The journal's header
        JOURNAL_CLUSTER: 8, 4, Block(Null::AllOnes);
    }
}

fields! {
    /// The descriptor that points to the B-tree. See "MDT ROOT".
    pub mod root {
        /// The top of the B-tree
        ROOT_CLUSTER: 4, 4, Block(Null::AllOnes);
        /// The id that the next record takes
        NEXT_NODE_ID: 8, 4, Uint;
        /// A B-tree cluster has at most twice this many children
        DEGREE: 12, 1, Uint;
    }
}

fields! {
    /// The descriptor that points to the boot loader. See "MDT BOOT".
    pub mod boot {
        /// The boot loader's first cluster
        CLUSTER: 4, 4, Block(Null::AllOnes);
        /// Its length in clusters
        SIZE: 8, 4, Uint;
    }
}

fields! {
    /// The descriptor that declares a node extension. See "MDT NDXT".
    pub mod ndxt {
        /// Names the extension to the driver that knows it
        TYPE: 4, 4, Text;
        /// Its bit in a node's ext_flags, from 0
        ORDINAL: 8, 1, Uint;
        /// How many bytes it takes in a node
        SIZE: 9, 1, Uint;
    }
}

fields! {
    /// The descriptor that continues a table in another cluster. See "MDT MDXT".
    pub mod mdxt {
        /// The cluster that continues the table
        NEXT_CLUSTER: 4, 4, Block(Null::AllOnes);
    }
}

fields! {
    /// The journal's header, which is all that is specified of it. See "Journal SuperCluster".
    pub mod journal {
        /// Mounts since the volume was last checked
        MOUNTS_SINCE_LAST_CHECK: 0, 2, Uint;
        /// Last mounted
        LAST_MOUNT: 2, 4, Time(Clock::Since2000);
        /// Whether it is mounted now
        MOUNT_STATE: 6, 1, Flags(&[(1, "mounted")]);
    }
}

fields! {
    /// A B-tree cluster starts with 2 × degree of these. See "B-Tree Nodes (Clusters)".
    pub mod branch {
        /// The subtree before the record of the same position. A leaf's first is none
        CHILD: 0, 4, Block(Null::AllOnes);
    }
}

fields! {
    /// The record of a file or a directory. See "Node". That a directory's slots hold node ids,
    /// and its size their number, is observed.
    pub mod node {
        /// Its key in the B-tree. All ones in an unused record
        ID: 0, 4, Uint;
        /// The directory that lists it
        PARENT: 4, 4, Node(Null::AllOnes);
        /// Its first extension record
        EXTENSION: 8, 4, Node(Null::AllOnes);
        /// Type and flags. The root's mean nothing
        ATTRIBUTES: 12, 1, Flags(attribute::NAMES);
        /// The node extensions that it holds, by ordinal
        EXT_FLAGS: 13, 1, Hex;
        /// The whole name's length in bytes
        NAME_SIZE: 14, 1, Uint;
        /// Reserved
        RESERVED: 15, 1, Hex;
        /// A file's length in bytes, or a directory's number of children
        DATA_SIZE: 16, 8, Size;
        /// Created
        CREATED: 24, 4, Time(Clock::Since2000);
        /// Last read
        ACCESSED: 28, 4, Time(Clock::Since2000);
        /// Last written
        MODIFIED: 32, 4, Time(Clock::Since2000);
        /// A cluster of a file, or a child of a directory
        SLOT[16]: 36, 4, Block(Null::Zero);
        /// The name, or its start. The root's is the volume's label
        NAME: 100, 28, Text;
    }
}

fields! {
    /// An extension record. Regions follow these fields. See "ExtensionNode".
    pub mod extension {
        /// Its key in the B-tree
        ID: 0, 4, Uint;
        /// The node that it extends
        PARENT: 4, 4, Node(Null::AllOnes);
        /// The next extension record
        EXTENSION: 8, 4, Node(Null::AllOnes);
    }
}

fields! {
    /// The start of a region in an extension record. See "ExtensionNode".
    pub mod region {
        /// What the region continues
        TYPE: 0, 1, Enum(region_type::NAMES);
        /// How many bytes of data follow
        LENGTH: 1, 1, Uint;
        /// Reserved
        RESERVED: 2, 2, Hex;
    }
}
