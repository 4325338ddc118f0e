//! FAT's records. The names are the specification's, without their prefixes and spelt out.

use crate::record::fields;

pub mod attribute {
    pub const VOLUME_LABEL: u64 = 0x08;
    pub const DIRECTORY: u64 = 0x10;
    /// These four together, in the low six bits, mark a slot of a long name.
    pub const LONG_NAME: u64 = 0x0f;
    pub const DEFINED: u64 = 0x3f;
}

/// Windows NT's flags, which show a short name in small letters. They are observed, not specified.
pub mod case {
    pub const LOWER_BASE: u64 = 0x08;
    pub const LOWER_EXTENSION: u64 = 0x10;
    /// Some Linux drivers set this where the 8.3 name is only filler for a long one.
    pub const NO_SHORT_NAME: u64 = 0x20;
}

const ATTRIBUTE_NAMES: &[(u64, &str)] = &[
    (0x01, "read-only"),
    (0x02, "hidden"),
    (0x04, "system"),
    (0x08, "volume-label"),
    (0x10, "directory"),
    (0x20, "archive"),
];
const CASE_NAMES: &[(u64, &str)] = &[
    (case::LOWER_BASE, "lower-base"),
    (case::LOWER_EXTENSION, "lower-extension"),
];
const STATE_NAMES: &[(u64, &str)] = &[(1, "dirty"), (2, "surface-scan")];

fields! {
    /// The BIOS parameter block, which all three kinds start with. See "Boot Sector and BPB".
    pub mod bpb {
        /// A jump to the boot code
        JUMP: 0, 3, Bytes;
        /// The program that formatted the volume
        OEM_NAME: 3, 8, Text;
        /// 512, 1024, 2048 or 4096
        BYTES_PER_SECTOR: 11, 2, Size;
        /// A power of two
        SECTORS_PER_CLUSTER: 13, 1, Uint;
        /// The sectors before the first FAT, this one included
        RESERVED_SECTORS: 14, 2, Uint;
        /// How many copies of the FAT there are
        FAT_COUNT: 16, 1, Uint;
        /// The slots of the fixed root directory; 0 in FAT32
        ROOT_ENTRIES: 17, 2, Uint;
        /// The volume's sectors, or 0 if total_sectors_32 has them
        TOTAL_SECTORS_16: 19, 2, Uint;
        /// 0xf8 for a fixed disk, 0xf0 for most floppies; each FAT starts with it
        MEDIA: 21, 1, Hex;
        /// The sectors of one FAT; 0 in FAT32
        FAT_SECTORS_16: 22, 2, Uint;
        /// The geometry that the BIOS was told
        SECTORS_PER_TRACK: 24, 2, Uint;
        /// The geometry that the BIOS was told
        HEADS: 26, 2, Uint;
        /// The sectors before this volume on its disk
        HIDDEN_SECTORS: 28, 4, Uint;
        /// The volume's sectors, if total_sectors_16 is 0
        TOTAL_SECTORS_32: 32, 4, Uint;
    }
}

fields! {
    /// What FAT32 adds. See "FAT32 Structure Starting at Offset 36".
    pub mod bpb32 {
        /// The sectors of one FAT
        FAT_SECTORS_32: 36, 4, Uint;
        /// With bit 7 set, only the FAT numbered in the low four bits is kept current
        EXT_FLAGS: 40, 2, Hex;
        /// 0
        VERSION: 42, 2, Hex;
        /// The first cluster of the root directory
        ROOT_CLUSTER: 44, 4, Block(Null::Never);
        /// The sector of the FSInfo structure
        FSINFO_SECTOR: 48, 2, Uint;
        /// The sector of this one's backup
        BACKUP_SECTOR: 50, 2, Uint;
    }
}

/// FAT32 has the fields of [`volume_id`] this much further in.
pub const FAT32_SHIFT: usize = 28;
/// The value of `boot_signature` with which the fields after it exist.
pub const HAS_VOLUME_ID: u64 = 0x29;
pub const STATE_DIRTY: u64 = 1;

fields! {
    /// See "Fat12 and Fat16 Structure Starting at Offset 36".
    pub mod volume_id {
        /// The BIOS drive number
        DRIVE: 36, 1, Hex;
        /// Reserved; Windows and Linux mark a mounted volume here
        STATE: 37, 1, Flags(STATE_NAMES);
        /// 0x29 if the next three fields exist
        BOOT_SIGNATURE: 38, 1, Hex;
        /// The serial number, chosen at formatting
        SERIAL: 39, 4, Hex;
        /// A copy of the label in the root directory
        LABEL: 43, 11, Text;
        /// For people only; the other fields decide the type
        TYPE_NAME: 54, 8, Text;
    }
}

fields! {
    pub mod boot_end {
        /// 0xaa55
        SIGNATURE: 510, 2, Hex;
    }
}

pub const FSINFO_LEAD: u64 = 0x4161_5252;
/// The value of `free_count` or `next_free` that means "not known".
pub const FSINFO_UNKNOWN: u64 = 0xffff_ffff;

fields! {
    /// See "FAT32 FSInfo Sector Structure and Backup Boot Sector".
    pub mod fsinfo {
        /// 0x41615252
        LEAD_SIGNATURE: 0, 4, Hex;
        /// 0x61417272
        STRUCT_SIGNATURE: 484, 4, Hex;
        /// The free clusters at the last count, or all ones
        FREE_COUNT: 488, 4, Uint;
        /// Where to start looking for a free cluster, or all ones
        NEXT_FREE: 492, 4, Block(Null::AllOnes);
        /// 0xaa550000
        TRAIL_SIGNATURE: 508, 4, Hex;
    }
}

/// The first byte of a slot that is free.
pub const DELETED: u8 = 0xe5;
/// The first byte of a name that really starts with the byte 0xe5.
pub const ESCAPED_E5: u8 = 0x05;

fields! {
    /// A file's short entry. See "FAT Directory Structure".
    pub mod short {
        /// The 8.3 name, padded with spaces and without its dot; 0xe5 first if deleted
        NAME: 0, 11, Text;
        ATTRIBUTES: 11, 1, Flags(ATTRIBUTE_NAMES);
        /// Which parts of the 8.3 name are shown in small letters
        CASE: 12, 1, Flags(CASE_NAMES);
        /// Hundredths of a second to add to the time of creation, up to 199
        CREATED_10MS: 13, 1, Uint;
        /// Local time, in steps of two seconds
        CREATED: 14, 4, Time(Clock::Dos);
        /// The local day of the last access
        ACCESSED: 18, 2, Time(Clock::DosDate);
        /// The upper 16 bits of the first cluster, in FAT32
        CLUSTER_HIGH: 20, 2, Uint;
        /// Local time, in steps of two seconds
        MODIFIED: 22, 4, Time(Clock::Dos);
        /// The first cluster, or its lower 16 bits
        CLUSTER: 26, 2, Block(Null::Zero);
        /// 0 for a directory
        SIZE: 28, 4, Size;
    }
}

/// Set in the `order` of the slot that holds the end of a long name, which is stored first.
pub const LAST_OF_NAME: u64 = 0x40;

fields! {
    /// Thirteen units of a long name. See "FAT Long Directory Entries".
    pub mod long {
        /// Which part of the name this is, from 1; 0x40 is added to the last; 0xe5 if deleted
        ORDER: 0, 1, Hex;
        /// Units 1 to 5 of this part
        NAME1: 1, 10, Utf16;
        /// 0x0f
        ATTRIBUTES: 11, 1, Hex;
        /// 0
        TYPE: 12, 1, Uint;
        /// Of the 8.3 name in the short entry that follows
        CHECKSUM: 13, 1, Checksum;
        /// Units 6 to 11
        NAME2: 14, 12, Utf16;
        /// 0
        CLUSTER: 26, 2, Uint;
        /// Units 12 and 13
        NAME3: 28, 4, Utf16;
    }
}
