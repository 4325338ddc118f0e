//! The on-disk records of an md member.
//!
//! See `struct mdp_superblock_1` and `mdp_super_t` in Linux's `include/uapi/linux/raid/md_p.h`.

use crate::record::fields;

pub const MAGIC: u64 = 0xa92b_4efc;

pub const HAS_RECOVERY_OFFSET: u64 = 0x2;
pub const IS_RESHAPING: u64 = 0x4;
pub const HAS_BAD_BLOCKS: u64 = 0x8;
pub const HAS_JOURNAL: u64 = 0x200;
pub const HAS_RAID0_LAYOUT: u64 = 0x1000;
pub const KNOWN_FEATURES: u64 = 0x1fff;

const FEATURES: &[(u64, &str)] = &[
    (0x1, "bitmap"),
    (HAS_RECOVERY_OFFSET, "recovery_offset"),
    (IS_RESHAPING, "reshape_active"),
    (HAS_BAD_BLOCKS, "bad_blocks"),
    (0x10, "replacement"),
    (0x20, "reshape_backwards"),
    (0x40, "new_offset"),
    (0x80, "recovery_bitmap"),
    (0x100, "clustered"),
    (HAS_JOURNAL, "journal"),
    (0x400, "ppl"),
    (0x800, "multiple_ppls"),
    (HAS_RAID0_LAYOUT, "raid0_layout"),
];

const LEVELS: &[(u64, &str)] = &[
    (0xffff_fffc, "multipath"),
    (0xffff_ffff, "linear"),
    (0, "raid0"),
    (1, "raid1"),
    (4, "raid4"),
    (5, "raid5"),
    (6, "raid6"),
    (10, "raid10"),
];

/// In the table of roles, values from this one up mean spare, faulty or journal.
pub const FIRST_SPECIAL_ROLE: u64 = 0xff00;
const ROLES: &[(u64, &str)] = &[(0xffff, "spare"), (0xfffe, "faulty"), (0xfffd, "journal")];

fields! {
    /// The superblock of metadata 1.0, 1.1 and 1.2, which differ only in where it lies.
    pub mod version1 {
        /// 0xa92b4efc
        MAGIC: 0, 4, Hex;
        /// 1
        MAJOR_VERSION: 4, 4, Uint;
        /// Which optional fields count
        FEATURE_MAP: 8, 4, Flags(FEATURES);
        /// Identifies the array
        SET_UUID: 16, 16, Uuid;
        /// The array's name, after that of its host
        SET_NAME: 32, 32, Text;
        /// When the array was made
        CTIME: 64, 5, Time(Clock::Unix);
        /// The RAID level
        LEVEL: 72, 4, Enum(LEVELS);
        /// Where parity or copies lie. 2 is left-symmetric
        LAYOUT: 76, 4, Uint;
        /// The sectors that the array uses of each member
        SIZE: 80, 8, Uint;
        /// The sectors in a chunk
        CHUNK_SIZE: 88, 4, Uint;
        /// How many members the array has when it is whole
        RAID_DISKS: 92, 4, Uint;
        /// Signed sectors from the superblock to the write-intent bitmap
        BITMAP_OFFSET: 96, 4, Uint;
        /// The level after a reshape
        NEW_LEVEL: 100, 4, Uint;
        /// The sector of the array that a reshape has reached
        RESHAPE_POSITION: 104, 8, Uint;
        /// How many members a reshape adds, with a sign
        DELTA_DISKS: 112, 4, Uint;
        /// The layout after a reshape
        NEW_LAYOUT: 116, 4, Uint;
        /// The sectors in a chunk after a reshape
        NEW_CHUNK: 120, 4, Uint;
        /// Signed sectors by which a reshape moves the data
        NEW_OFFSET: 124, 4, Uint;
        /// The sector of this member at which the data starts
        DATA_OFFSET: 128, 8, Block(Null::Never);
        /// The sectors of this member that can hold data
        DATA_SIZE: 136, 8, Uint;
        /// The sector of this superblock
        SUPER_OFFSET: 144, 8, Block(Null::Never);
        /// How many sectors of this member have been rebuilt
        RECOVERY_OFFSET: 152, 8, Uint;
        /// This member's index in dev_roles
        DEV_NUMBER: 160, 4, Uint;
        /// How many read errors were mended by rewriting
        CORRECTED_READS: 164, 4, Uint;
        /// Identifies this member
        DEVICE_UUID: 168, 16, Uuid;
        /// How this member is used
        DEV_FLAGS: 184, 1, Flags(&[(1, "write_mostly"), (2, "failfast")]);
        /// The list of bad blocks counts in 2 to this power of sectors
        BBLOG_SHIFT: 185, 1, Uint;
        /// The sectors that are set aside for the list of bad blocks
        BBLOG_SIZE: 186, 2, Uint;
        /// Signed sectors from the superblock to the list of bad blocks
        BBLOG_OFFSET: 188, 4, Uint;
        /// When this superblock was last written
        UTIME: 192, 5, Time(Clock::Unix);
        /// Counts changes of the array's state. A stale member has a lower count
        EVENTS: 200, 8, Uint;
        /// The sector up to which the members agree. All ones if the array is clean
        RESYNC_OFFSET: 208, 8, Hex;
        /// The sum of the superblock's words, with this field as 0
        CHECKSUM: 216, 4, Checksum;
        /// How many entries dev_roles has
        MAX_DEV: 220, 4, Uint;
        /// The role of each member that the array has had
        DEV_ROLES: 256, 2, Enum(ROLES);
    }
}

pub const IS_CLEAN: u64 = 0x1;
pub const IS_FAULTY: u64 = 0x1;
pub const IS_ACTIVE: u64 = 0x2;
pub const IS_SYNCED: u64 = 0x4;
const DISK_STATES: &[(u64, &str)] = &[
    (IS_FAULTY, "faulty"),
    (IS_ACTIVE, "active"),
    (IS_SYNCED, "sync"),
    (0x8, "removed"),
];

/// Where the descriptors of all members are in a superblock of 0.90, and that of this one.
pub const DESCRIPTORS_AT: usize = 512;
pub const THIS_DISK_AT: usize = 3968;
pub const DESCRIPTOR_LEN: usize = 128;
pub const DESCRIPTOR_COUNT: usize = 27;

fields! {
    /// The superblock of metadata 0.90, as a little-endian machine writes it.
    pub mod version0 {
        /// 0xa92b4efc
        MAGIC: 0, 4, Hex;
        /// 0
        MAJOR_VERSION: 4, 4, Uint;
        /// 90, or 91 during a reshape
        MINOR_VERSION: 8, 4, Uint;
        /// The first word of the array's UUID
        SET_UUID0: 20, 4, Hex;
        /// When the array was made
        CTIME: 24, 4, Time(Clock::Unix);
        /// The RAID level
        LEVEL: 28, 4, Enum(LEVELS);
        /// The KiB that the array uses of each member
        SIZE: 32, 4, Uint;
        /// How many members there are, with the spares
        NR_DISKS: 36, 4, Uint;
        /// How many members the array has when it is whole
        RAID_DISKS: 40, 4, Uint;
        /// The N of /dev/mdN
        MD_MINOR: 44, 4, Uint;
        /// The other words of the array's UUID
        SET_UUID[3]: 52, 4, Hex;
        /// When this superblock was last written
        UTIME: 128, 4, Time(Clock::Unix);
        /// The state of the array
        STATE: 132, 4, Flags(&[(IS_CLEAN, "clean"), (0x2, "errors"), (0x100, "bitmap")]);
        /// How many members are in use
        ACTIVE_DISKS: 136, 4, Uint;
        /// How many members work, with the spares
        WORKING_DISKS: 140, 4, Uint;
        /// How many members have failed
        FAILED_DISKS: 144, 4, Uint;
        /// How many members are spare
        SPARE_DISKS: 148, 4, Uint;
        /// The sum of the superblock's words, with this field as 0
        CHECKSUM: 152, 4, Checksum;
        /// Counts changes of the array's state. A stale member has a lower count
        EVENTS: 156, 8, Uint;
        /// The sector up to which the members agree, if the array is not clean
        RECOVERY_CP: 172, 4, Hex;
        /// Where parity or copies lie. 2 is left-symmetric
        LAYOUT: 256, 4, Uint;
        /// The bytes in a chunk
        CHUNK_SIZE: 260, 4, Size;
    }
}

fields! {
    /// One member, in a superblock of 0.90.
    pub mod descriptor {
        /// Its index among the descriptors
        NUMBER: 0, 4, Uint;
        /// Its role in the array
        RAID_DISK: 12, 4, Uint;
        /// Whether it is in use
        STATE: 16, 4, Flags(DISK_STATES);
    }
}
