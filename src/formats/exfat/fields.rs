//! exFAT's records, and its three checksums.

use crate::record::fields;

pub const SIGNATURE: &[u8] = b"EXFAT   ";

/// The first byte of each kind of slot while it is in use. See section 6.2.1.
pub mod entry_type {
    /// Cleared when a slot is deleted.
    pub const IN_USE: u8 = 0x80;
    /// Set in a slot that belongs to the one before it.
    pub const SECONDARY: u8 = 0x40;
    /// Set in a slot that a driver may ignore.
    pub const BENIGN: u8 = 0x20;

    pub const BITMAP: u8 = 0x81;
    pub const UP_CASE: u8 = 0x82;
    pub const LABEL: u8 = 0x83;
    pub const FILE: u8 = 0x85;
    pub const STREAM: u8 = 0xc0;
    pub const NAME: u8 = 0xc1;
}

pub mod volume_flag {
    pub const SECOND_FAT_IS_ACTIVE: u64 = 1;
    pub const DIRTY: u64 = 2;
    pub const MEDIA_FAILURE: u64 = 4;
}

pub const ATTRIBUTE_DIRECTORY: u64 = 0x10;
pub const NO_FAT_CHAIN: u64 = 2;
pub const UNITS_PER_NAME_SLOT: usize = 15;

const VOLUME_FLAG_NAMES: &[(u64, &str)] = &[
    (1, "second-fat"),
    (2, "dirty"),
    (4, "media-failure"),
    (8, "clear-to-zero"),
];
const ATTRIBUTE_NAMES: &[(u64, &str)] = &[
    (0x01, "read-only"),
    (0x02, "hidden"),
    (0x04, "system"),
    (0x10, "directory"),
    (0x20, "archive"),
];
const STREAM_FLAG_NAMES: &[(u64, &str)] =
    &[(1, "allocation-possible"), (NO_FAT_CHAIN, "no-fat-chain")];
const TYPE_NAMES: &[(u64, &str)] = &[
    (0x00, "end of directory"),
    (0x81, "allocation bitmap"),
    (0x82, "up-case table"),
    (0x83, "volume label"),
    (0x03, "no volume label"),
    (0x85, "file"),
    (0x05, "deleted file"),
    (0xa0, "volume GUID"),
    (0xc0, "stream extension"),
    (0x40, "deleted stream extension"),
    (0xc1, "file name"),
    (0x41, "deleted file name"),
    (0xe0, "vendor extension"),
    (0xe1, "vendor allocation"),
];

fields! {
    /// The main and the backup boot sector. See section 3.1.
    pub mod boot {
        /// A jump to the boot code
        JUMP: 0, 3, Bytes;
        /// "EXFAT   "
        FILE_SYSTEM_NAME: 3, 8, Text;
        /// Zeros, so that no FAT driver takes the volume for its own
        MUST_BE_ZERO: 11, 53, Bytes;
        /// The sectors before this volume on its disk
        PARTITION_OFFSET: 64, 8, Uint;
        /// The volume's sectors
        VOLUME_LENGTH: 72, 8, Uint;
        /// The sector of the first FAT
        FAT_OFFSET: 80, 4, Uint;
        /// The sectors of one FAT
        FAT_LENGTH: 84, 4, Uint;
        /// The sector of cluster 2
        CLUSTER_HEAP_OFFSET: 88, 4, Uint;
        CLUSTER_COUNT: 92, 4, Uint;
        /// The first cluster of the root directory
        ROOT_CLUSTER: 96, 4, Block(Null::Never);
        /// Chosen at formatting
        SERIAL: 100, 4, Hex;
        /// The major version in the high byte, which is 1
        REVISION: 104, 2, Hex;
        /// Outside the checksum, and current only in the main boot sector
        VOLUME_FLAGS: 106, 2, Flags(VOLUME_FLAG_NAMES);
        /// A sector has two to the power of this many bytes
        BYTES_PER_SECTOR_SHIFT: 108, 1, Uint;
        /// A cluster has two to the power of this many sectors
        SECTORS_PER_CLUSTER_SHIFT: 109, 1, Uint;
        /// 1, or 2 in TexFAT
        FAT_COUNT: 110, 1, Uint;
        /// The BIOS drive number
        DRIVE: 111, 1, Hex;
        /// A hint, or 255; outside the checksum
        PERCENT_IN_USE: 112, 1, Uint;
        /// 0xaa55
        SIGNATURE: 510, 2, Hex;
    }
}

fields! {
    /// The twelfth sector of a boot region, which repeats this value. See section 3.4.
    pub mod boot_checksum {
        /// Of the eleven sectors before
        CHECKSUM: 0, 4, Checksum;
    }
}

fields! {
    /// What every slot starts with. See section 6.2.
    pub mod slot {
        /// Without its top bit, the slot is free
        ENTRY_TYPE: 0, 1, Enum(TYPE_NAMES);
    }
}

fields! {
    /// The File directory entry. See section 7.4.
    pub mod file {
        /// How many more slots the file has
        SECONDARY_COUNT: 1, 1, Uint;
        /// Of all the file's slots
        SET_CHECKSUM: 2, 2, Checksum;
        ATTRIBUTES: 4, 2, Flags(ATTRIBUTE_NAMES);
        /// Local time, in steps of two seconds
        CREATED: 8, 4, Time(Clock::Dos);
        /// Local time, in steps of two seconds
        MODIFIED: 12, 4, Time(Clock::Dos);
        /// Local time, in steps of two seconds
        ACCESSED: 16, 4, Time(Clock::Dos);
        /// Hundredths of a second to add, up to 199
        CREATED_10MS: 20, 1, Uint;
        /// Hundredths of a second to add, up to 199
        MODIFIED_10MS: 21, 1, Uint;
        /// With the top bit set, the quarter hours that local time was ahead of UTC
        CREATED_UTC_OFFSET: 22, 1, Hex;
        /// As created_utc_offset
        MODIFIED_UTC_OFFSET: 23, 1, Hex;
        /// As created_utc_offset
        ACCESSED_UTC_OFFSET: 24, 1, Hex;
    }
}

fields! {
    /// The Stream Extension directory entry. See section 7.6.
    pub mod stream {
        /// With no-fat-chain, the clusters follow one another
        FLAGS: 1, 1, Flags(STREAM_FLAG_NAMES);
        /// In UTF-16 units
        NAME_LENGTH: 3, 1, Uint;
        /// Of the name in capitals
        NAME_HASH: 4, 2, Checksum;
        /// How much has been written; the rest reads as zeros
        VALID_SIZE: 8, 8, Size;
    }
}

fields! {
    /// The end of every slot that holds clusters. See sections 6.2.2 and 6.2.3.
    pub mod allocation {
        /// The first cluster
        CLUSTER: 20, 4, Block(Null::Zero);
        SIZE: 24, 8, Size;
    }
}

fields! {
    /// The File Name directory entry. See section 7.7.
    pub mod name {
        /// Fifteen units of the name
        NAME: 2, 30, Utf16;
    }
}

fields! {
    /// The Allocation Bitmap directory entry. See section 7.1.
    pub mod bitmap {
        /// 1 if it goes with the second FAT
        BITMAP_FLAGS: 1, 1, Hex;
    }
}

fields! {
    /// The Up-case Table directory entry. See section 7.2.
    pub mod up_case {
        /// Of the table as it is stored
        TABLE_CHECKSUM: 4, 4, Checksum;
    }
}

fields! {
    /// The Volume Label directory entry. See section 7.3.
    pub mod label {
        /// In UTF-16 units, up to 11
        CHARACTER_COUNT: 1, 1, Uint;
        LABEL: 2, 22, Utf16;
    }
}

/// The checksum of the boot region and of the up-case table.
pub fn checksum32(bytes: impl IntoIterator<Item = u8>) -> u32 {
    bytes.into_iter().fold(0, |sum: u32, byte| {
        sum.rotate_right(1).wrapping_add(byte.into())
    })
}

fn checksum16(bytes: impl IntoIterator<Item = u8>) -> u16 {
    bytes.into_iter().fold(0, |sum: u16, byte| {
        sum.rotate_right(1).wrapping_add(byte.into())
    })
}

/// The checksum of the first eleven sectors of a boot region. See section 3.4.
pub fn boot_region_checksum(sectors: &[u8]) -> u32 {
    let changing =
        [boot::VOLUME_FLAGS, boot::PERCENT_IN_USE].map(|field| field.offset..field.end());
    let counted = sectors
        .iter()
        .enumerate()
        .filter(|(offset, _)| !changing.iter().any(|field| field.contains(offset)));
    checksum32(counted.map(|(_, &byte)| byte))
}

/// The checksum of a file's slots, as it was while they were in use. See section 6.3.3.
pub fn set_checksum(slots: &[u8]) -> u16 {
    let own = file::SET_CHECKSUM.offset..file::SET_CHECKSUM.end();
    let counted = slots
        .iter()
        .enumerate()
        .filter(|(offset, _)| !own.contains(offset));
    checksum16(counted.map(|(offset, &byte)| {
        if offset % 32 == 0 {
            byte | entry_type::IN_USE
        } else {
            byte
        }
    }))
}

/// The hash of a name that is in capitals already. See section 7.6.4.
pub fn name_hash(capitals: impl IntoIterator<Item = u16>) -> u16 {
    checksum16(capitals.into_iter().flat_map(u16::to_le_bytes))
}
