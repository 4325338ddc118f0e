//! The values of attributes. See "NTFS Documentation", chapter 2, unless another source is given.

use super::KINDS;
use crate::record::fields;

pub mod file_flag {
    pub const SYSTEM: u64 = 0x4;
}

/// See [MS-FSCC], section 2.6.
const FILE_FLAGS: &[(u64, &str)] = &[
    (0x1, "read_only"),
    (0x2, "hidden"),
    (file_flag::SYSTEM, "system"),
    (0x20, "archive"),
    (0x100, "temporary"),
    (0x200, "sparse"),
    (0x400, "reparse_point"),
    (0x800, "compressed"),
    (0x1000, "offline"),
    (0x2000, "not_indexed"),
    (0x4000, "encrypted"),
    (0x4_0000, "recall_on_open"),
    (0x8_0000, "pinned"),
    (0x10_0000, "unpinned"),
    (0x40_0000, "recall_on_access"),
    (0x1000_0000, "directory"),
    (0x2000_0000, "view_index"),
];

fields! {
    /// The fields from `OWNER_ID` on came with Windows 2000, and ntfs-3g may leave them out.
    pub mod standard_information {
        /// When the file was made
        CREATED: 0, 8, Time(Clock::Windows);
        /// When its contents were last written
        MODIFIED: 8, 8, Time(Clock::Windows);
        /// When its record last changed
        CHANGED: 16, 8, Time(Clock::Windows);
        /// When it was last read
        ACCESSED: 24, 8, Time(Clock::Windows);
        /// Its attributes, as Windows shows them
        FILE_FLAGS: 32, 4, Flags(super::FILE_FLAGS);
        /// Not used
        VERSIONS: 36, 12, Bytes;
        /// Its owner's entry in $Quota
        OWNER_ID: 48, 4, Uint;
        /// Its security descriptor's entry in $Secure
        SECURITY_ID: 52, 4, Uint;
        /// Bytes that count against the quota
        QUOTA_CHARGED: 56, 8, Size;
        /// The place in $UsnJrnl of the last change
        USN: 64, 8, Uint;
    }
}

/// The namespace of an 8.3 alias, beside which the file has a long name.
pub const DOS_NAMESPACE: u64 = 2;

const NAMESPACES: &[(u64, &str)] = &[
    (0, "posix"),
    (1, "win32"),
    (DOS_NAMESPACE, "dos"),
    (3, "win32 and dos"),
];

fields! {
    /// Also the key of a directory's entries. The name follows.
    pub mod file_name {
        /// The directory's MFT record
        PARENT: 0, 6, Node(Null::Never);
        /// The sequence number that the directory's record must have
        PARENT_SEQUENCE: 6, 2, Uint;
        /// When the file was made, as of the last rename
        CREATED: 8, 8, Time(Clock::Windows);
        /// When its contents were last written, as of the last rename
        MODIFIED: 16, 8, Time(Clock::Windows);
        /// When its record last changed, as of the last rename
        CHANGED: 24, 8, Time(Clock::Windows);
        /// When it was last read, as of the last rename
        ACCESSED: 32, 8, Time(Clock::Windows);
        /// A copy that may be out of date
        ALLOCATED_SIZE: 40, 8, Size;
        /// A copy that may be out of date
        FILE_SIZE: 48, 8, Size;
        /// A copy that may be out of date
        FILE_FLAGS: 56, 4, Flags(super::FILE_FLAGS);
        /// Its reparse tag, or the size of its extended attributes
        REPARSE_TAG: 60, 4, Hex;
        /// UTF-16 units in the name
        FILE_NAME_LENGTH: 64, 1, Uint;
        /// The rules that the name follows
        NAMESPACE: 65, 1, Enum(NAMESPACES);
    }
}

fields! {
    /// One for each attribute of a file whose attributes fill several records. Its name follows.
    pub mod list_entry {
        /// The attribute's type
        TYPE: 0, 4, Enum(KINDS);
        /// Bytes in this entry
        LENGTH: 4, 2, Size;
        /// UTF-16 units in the attribute's name
        NAME_LENGTH: 6, 1, Uint;
        /// Where that name is
        NAME_OFFSET: 7, 1, Uint;
        /// The first cluster of the value that the attribute covers
        FIRST_VCN: 8, 8, Uint;
        /// The MFT record that holds the attribute
        RECORD: 16, 6, Node(Null::Never);
        /// The sequence number that the record must have
        SEQUENCE: 22, 2, Uint;
        /// The attribute's id in that record
        ID: 24, 2, Uint;
    }
}

pub mod volume_flag {
    pub const DIRTY: u64 = 1;
}

const VOLUME_FLAGS: &[(u64, &str)] = &[
    (volume_flag::DIRTY, "dirty"),
    (0x2, "resize_log"),
    (0x4, "upgrade_on_mount"),
    (0x8, "mounted_on_nt4"),
    (0x10, "deleting_usn"),
    (0x20, "repair_object_ids"),
    (0x4000, "chkdsk_underway"),
    (0x8000, "modified_by_chkdsk"),
];

fields! {
    pub mod volume_information {
        /// 3 since Windows 2000
        MAJOR_VERSION: 8, 1, Uint;
        /// 1 since Windows XP
        MINOR_VERSION: 9, 1, Uint;
        /// What is to be done at the next mount
        VOLUME_FLAGS: 10, 2, Flags(super::VOLUME_FLAGS);
    }
}

fields! {
    /// An index node follows.
    pub mod index_root {
        /// The type of attribute that the keys are copies of, or 0
        KEY_TYPE: 0, 4, Hex;
        /// The rule by which keys are sorted; 1 for file names
        COLLATION: 4, 4, Uint;
        /// Bytes in an index block
        BLOCK_SIZE: 8, 4, Size;
        /// The same in clusters, or in sectors if a cluster is larger
        BLOCK_CLUSTERS: 12, 1, Uint;
    }
}

fields! {
    /// See [MS-FSCC], section 2.1.2.
    pub mod reparse_point {
        /// Which driver gives the file its meaning
        TAG: 0, 4, Hex;
        /// Bytes of data after this header
        DATA_LENGTH: 4, 2, Size;
    }
}

fields! {
    /// See [MS-DTYP], section 2.4.6. Offsets count from its start.
    pub mod security_descriptor {
        /// 1
        REVISION: 0, 1, Uint;
        /// Which parts it has, and how they are inherited
        CONTROL: 2, 2, Hex;
        /// Where the owner's SID is
        OWNER_OFFSET: 4, 4, Uint;
        /// Where the group's SID is
        GROUP_OFFSET: 8, 4, Uint;
        /// Where the list for auditing is
        SACL_OFFSET: 12, 4, Uint;
        /// Where the access control list is
        DACL_OFFSET: 16, 4, Uint;
    }
}

fields! {
    /// An extended attribute. Its name, a zero and its value follow. See [MS-FSCC], section 2.4.15.
    pub mod extended_attribute {
        /// Bytes from here to the next
        NEXT: 0, 4, Uint;
        /// Bytes in the name
        NAME_LENGTH: 5, 1, Uint;
        /// Bytes in the value
        VALUE_LENGTH: 6, 2, Size;
    }
}
