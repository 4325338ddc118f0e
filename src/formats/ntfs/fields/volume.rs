//! The boot sector, and the structures that hold attributes and index entries.
//!
//! See "NTFS Documentation": the file $Boot, and the concepts "File Record", "Attribute Header" and
//! "Index Record".

use crate::record::fields;

pub const SIGNATURE: &[u8] = b"NTFS    ";
pub const FILE_MAGIC: &[u8] = b"FILE";
pub const INDEX_MAGIC: &[u8] = b"INDX";
/// What Windows puts in place of either magic once the fix-ups have failed.
pub const TORN_MAGIC: &[u8] = b"BAAD";

fields! {
    pub mod boot {
        /// A jump to the boot code
        JUMP: 0, 3, Bytes;
        /// "NTFS" and four spaces
        OEM_ID: 3, 8, Text;
        /// Bytes in a sector
        SECTOR_SIZE: 11, 2, Size;
        /// Sectors in a cluster. Above 128, it is 256 minus the power of two
        SECTORS_PER_CLUSTER: 13, 1, Uint;
        /// Fields of FAT that must be 0
        UNUSED: 14, 7, Bytes;
        /// 0xf8 for a hard disk
        MEDIA: 21, 1, Hex;
        /// The disk's geometry, for the boot code
        SECTORS_PER_TRACK: 24, 2, Uint;
        /// The disk's geometry, for the boot code
        HEADS: 26, 2, Uint;
        /// Sectors on the disk before this volume
        HIDDEN_SECTORS: 28, 4, Uint;
        /// Sectors in the volume. The backup of this sector follows them
        SECTORS: 40, 8, Uint;
        /// The first cluster of the MFT
        MFT_CLUSTER: 48, 8, Block(Null::Never);
        /// The first cluster of the MFT's mirror
        MIRROR_CLUSTER: 56, 8, Block(Null::Never);
        /// Clusters in an MFT record. If negative, minus the power of two of its bytes
        RECORD_SIZE: 64, 1, Int;
        /// Clusters in an index block. If negative, minus the power of two of its bytes
        INDEX_BLOCK_SIZE: 68, 1, Int;
        /// The volume's serial number
        SERIAL: 72, 8, Hex;
        /// Code that loads the system
        BOOT_CODE: 84, 426, Bytes;
        /// 0xaa55
        END_MARK: 510, 2, Hex;
    }
}

fields! {
    /// What MFT records and index blocks both start with.
    pub mod protected {
        /// "FILE" or "INDX"; "BAAD" once Windows has found it torn
        MAGIC: 0, 4, Text;
        /// Where the update sequence number is, with the fix-ups after it
        FIXUP_OFFSET: 4, 2, Uint;
        /// One for the number, and one for each 512 bytes
        FIXUP_COUNT: 6, 2, Uint;
        /// The place in $LogFile of the last change
        LSN: 8, 8, Uint;
    }
}

pub mod record_flag {
    pub const IN_USE: u64 = 1;
    pub const DIRECTORY: u64 = 2;
}

const RECORD_FLAGS: &[(u64, &str)] = &[
    (record_flag::IN_USE, "in_use"),
    (record_flag::DIRECTORY, "directory"),
    (4, "in_extend"),
    (8, "view_index"),
];

fields! {
    pub mod file_record {
        /// Raised each time that the record is freed, so that old references do not match
        SEQUENCE: 16, 2, Uint;
        /// How many names the file has, 8.3 aliases included
        LINKS: 18, 2, Uint;
        /// Where the first attribute is
        FIRST_ATTRIBUTE: 20, 2, Uint;
        /// Whether it is in use, and a directory
        FLAGS: 22, 2, Flags(RECORD_FLAGS);
        /// Bytes of the record that are in use
        USED_SIZE: 24, 4, Size;
        /// Bytes in the record
        RECORD_SIZE: 28, 4, Size;
        /// The file's first record, if this one only continues it
        BASE_RECORD: 32, 6, Node(Null::Zero);
        /// The sequence number of that record
        BASE_SEQUENCE: 38, 2, Uint;
        /// The id for the next attribute
        NEXT_ATTRIBUTE_ID: 40, 2, Uint;
        /// The record's own number, since Windows XP
        NUMBER: 44, 4, Uint;
    }
}

/// The types of attribute.
pub mod kind {
    pub const STANDARD_INFORMATION: u64 = 0x10;
    pub const ATTRIBUTE_LIST: u64 = 0x20;
    pub const FILE_NAME: u64 = 0x30;
    pub const OBJECT_ID: u64 = 0x40;
    pub const SECURITY_DESCRIPTOR: u64 = 0x50;
    pub const VOLUME_NAME: u64 = 0x60;
    pub const VOLUME_INFORMATION: u64 = 0x70;
    pub const DATA: u64 = 0x80;
    pub const INDEX_ROOT: u64 = 0x90;
    pub const INDEX_ALLOCATION: u64 = 0xa0;
    pub const BITMAP: u64 = 0xb0;
    pub const REPARSE_POINT: u64 = 0xc0;
    pub const EA_INFORMATION: u64 = 0xd0;
    pub const EA: u64 = 0xe0;
    pub const LOGGED_UTILITY_STREAM: u64 = 0x100;
    /// Stands in place of a type after the last attribute.
    pub const END: u64 = 0xffff_ffff;
}

pub const KINDS: &[(u64, &str)] = &[
    (kind::STANDARD_INFORMATION, "$STANDARD_INFORMATION"),
    (kind::ATTRIBUTE_LIST, "$ATTRIBUTE_LIST"),
    (kind::FILE_NAME, "$FILE_NAME"),
    (kind::OBJECT_ID, "$OBJECT_ID"),
    (kind::SECURITY_DESCRIPTOR, "$SECURITY_DESCRIPTOR"),
    (kind::VOLUME_NAME, "$VOLUME_NAME"),
    (kind::VOLUME_INFORMATION, "$VOLUME_INFORMATION"),
    (kind::DATA, "$DATA"),
    (kind::INDEX_ROOT, "$INDEX_ROOT"),
    (kind::INDEX_ALLOCATION, "$INDEX_ALLOCATION"),
    (kind::BITMAP, "$BITMAP"),
    (kind::REPARSE_POINT, "$REPARSE_POINT"),
    (kind::EA_INFORMATION, "$EA_INFORMATION"),
    (kind::EA, "$EA"),
    (kind::LOGGED_UTILITY_STREAM, "$LOGGED_UTILITY_STREAM"),
];

/// The name of a type of attribute, if NTFS defines it.
pub fn kind_name(kind: u64) -> Option<&'static str> {
    let known = KINDS.iter().find(|(number, _)| *number == kind);
    known.map(|(_, name)| *name)
}

pub mod attribute_flag {
    pub const COMPRESSED: u64 = 0x0001;
    pub const ENCRYPTED: u64 = 0x4000;
    pub const SPARSE: u64 = 0x8000;
}

const ATTRIBUTE_FLAGS: &[(u64, &str)] = &[
    (attribute_flag::COMPRESSED, "compressed"),
    (attribute_flag::ENCRYPTED, "encrypted"),
    (attribute_flag::SPARSE, "sparse"),
];

fields! {
    pub mod attribute {
        /// What the attribute holds
        TYPE: 0, 4, Enum(KINDS);
        /// Bytes that it takes in the record
        LENGTH: 4, 4, Size;
        /// 1 if its value is in clusters, and 0 if it is here
        NON_RESIDENT: 8, 1, Uint;
        /// UTF-16 units in its name
        NAME_LENGTH: 9, 1, Uint;
        /// Where its name is
        NAME_OFFSET: 10, 2, Uint;
        /// How its value is stored
        FLAGS: 12, 2, Flags(ATTRIBUTE_FLAGS);
        /// Tells it from the record's other attributes
        ID: 14, 2, Uint;
    }
}

fields! {
    pub mod resident {
        /// Bytes in the value
        SIZE: 16, 4, Size;
        /// Where the value is
        VALUE_OFFSET: 20, 2, Uint;
        /// 1 if an index has a copy of the value
        INDEXED: 22, 1, Uint;
    }
}

fields! {
    pub mod non_resident {
        /// The first cluster of the value that this attribute's runs cover
        FIRST_VCN: 16, 8, Uint;
        /// The last one
        LAST_VCN: 24, 8, Int;
        /// Where the run list is
        RUNS_OFFSET: 32, 2, Uint;
        /// The clusters that are compressed together, as a power of two
        COMPRESSION_UNIT: 34, 1, Uint;
        /// Bytes that all runs cover, holes included
        ALLOCATED_SIZE: 40, 8, Size;
        /// Bytes in the value
        SIZE: 48, 8, Size;
        /// Bytes that have been written. The rest reads as zeros
        INITIALIZED_SIZE: 56, 8, Size;
    }
}

fields! {
    /// Follows [`non_resident`] in a compressed or sparse attribute.
    pub mod sparse {
        /// Bytes in the clusters that are really allocated
        STORED_SIZE: 64, 8, Size;
    }
}

fields! {
    pub mod index_block {
        /// Its place in the index allocation
        VCN: 16, 8, Uint;
    }
}

fields! {
    /// Comes before the entries, in an index root and in an index block. Offsets count from it.
    pub mod index_node {
        /// Where the first entry is
        FIRST_ENTRY: 0, 4, Uint;
        /// Where the entries end
        USED_SIZE: 4, 4, Size;
        /// Where the room for them ends
        ROOM: 8, 4, Size;
        /// 1 if its entries lead to further blocks
        HAS_CHILDREN: 12, 1, Uint;
    }
}

pub mod entry_flag {
    pub const HAS_CHILD: u64 = 1;
    pub const LAST: u64 = 2;
}

const ENTRY_FLAGS: &[(u64, &str)] = &[
    (entry_flag::HAS_CHILD, "has_child"),
    (entry_flag::LAST, "last"),
];

fields! {
    /// The key follows. An entry with a child ends with that block's VCN.
    pub mod index_entry {
        /// The file's MFT record
        RECORD: 0, 6, Node(Null::Never);
        /// The sequence number that the record must have
        SEQUENCE: 6, 2, Uint;
        /// Bytes in the entry
        LENGTH: 8, 2, Size;
        /// Bytes in its key
        KEY_LENGTH: 10, 2, Size;
        /// Whether lower keys are in a child block; the last entry has no key
        FLAGS: 12, 2, Flags(ENTRY_FLAGS);
    }
}
