//! The on-disk records of a GPT, and how their values are written for people.
//!
//! See the UEFI Specification 2.11, chapter 5, "GUID Partition Table (GPT) Disk Layout".

use crate::base::text;
use crate::record::fields;

pub const SIGNATURE: &[u8] = b"EFI PART";
/// The length of a header's fields. A header may state that it is longer.
pub const HEADER_LEN: u64 = 92;
/// The length of an entry's fields. A header may state that entries are longer.
pub const ENTRY_LEN: u64 = 128;

fields! {
    /// The primary header, in sector 1, or the backup, usually in the last sector.
    pub mod header {
        /// "EFI PART"
        SIGNATURE: 0, 8, Text;
        /// 0x10000 is 1.0
        REVISION: 8, 4, Hex;
        /// How many bytes header_crc covers
        HEADER_SIZE: 12, 4, Size;
        /// CRC-32 of this header, with this field as 0
        HEADER_CRC: 16, 4, Checksum;
        /// 0
        RESERVED: 20, 4, Hex;
        /// Where this header is
        THIS_SECTOR: 24, 8, Block(Null::Never);
        /// Where the other header is
        OTHER_SECTOR: 32, 8, Block(Null::Never);
        /// The first sector that partitions may take
        FIRST_USABLE: 40, 8, Block(Null::Never);
        /// The last sector that partitions may take
        LAST_USABLE: 48, 8, Block(Null::Never);
        /// Identifies the disk
        DISK_GUID: 56, 16, Bytes;
        /// Where this header's entries are
        ENTRIES_SECTOR: 72, 8, Block(Null::Never);
        /// How many entries there are, used or not
        ENTRY_COUNT: 80, 4, Uint;
        /// The length of one entry
        ENTRY_SIZE: 84, 4, Size;
        /// CRC-32 of all entries
        ENTRIES_CRC: 88, 4, Checksum;
    }
}

fields! {
    /// A partition.
    pub mod entry {
        /// What it is meant to hold. Zeros in an unused entry
        TYPE: 0, 16, Bytes;
        /// Identifies the partition
        GUID: 16, 16, Bytes;
        /// Its first sector
        FIRST_SECTOR: 32, 8, Block(Null::Zero);
        /// Its last sector
        LAST_SECTOR: 40, 8, Block(Null::Zero);
        /// The top 16 bits depend on the type
        ATTRIBUTES: 48, 8, Flags(&[(1, "required"), (2, "no-block-io"), (4, "bios-bootable")]);
        /// In UTF-16
        NAME: 56, 72, Bytes;
    }
}

/// The common types. They only describe a partition: what it holds is found by probing.
const TYPES: &[(&str, &str)] = &[
    ("c12a7328-f81f-11d2-ba4b-00a0c93ec93b", "EFI system"),
    ("21686148-6449-6e6f-744e-656564454649", "BIOS boot"),
    ("0fc63daf-8483-4772-8e79-3d69d8477de4", "Linux"),
    (
        "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
        "Linux root (x86-64)",
    ),
    (
        "b921b045-1df0-41c3-af44-4c6f280d3fae",
        "Linux root (ARM-64)",
    ),
    ("933ac7e1-2eb4-4f13-b844-0e14e2aef915", "Linux home"),
    ("bc13c2ff-59e6-4262-a352-b275fd6f7172", "Linux boot"),
    ("0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", "Linux swap"),
    ("e6d6d379-f507-44c2-a23c-238f2a3df928", "Linux LVM"),
    ("a19d880f-05fc-4d3b-a006-743f0f84911e", "Linux RAID"),
    ("ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", "Microsoft data"),
    ("e3c9e316-0b5c-4db8-817d-f92df00215ae", "Microsoft reserved"),
    ("de94bba4-06d1-4d40-a16a-bfd50179d6ac", "Windows recovery"),
    (
        "5808c8aa-7e8f-42e0-85d2-e1e90434cfb3",
        "Windows LDM metadata",
    ),
    ("af9b60a0-1431-4f62-bc68-3311714a69ad", "Windows LDM data"),
    ("7c3457ef-0000-11aa-aa11-00306543ecac", "APFS"),
    ("48465300-0000-11aa-aa11-00306543ecac", "HFS+"),
];

/// A GUID as it is written for people. Its first three groups are stored backwards.
pub fn guid(bytes: &[u8]) -> String {
    uuid::Uuid::from_slice_le(bytes)
        .unwrap_or_default()
        .to_string()
}

pub fn is_used(entry: &[u8]) -> bool {
    entry::TYPE.bytes(entry).iter().any(|&byte| byte != 0)
}

/// The name of an entry's type if it is a common one, or else its GUID.
pub fn type_name(entry: &[u8]) -> String {
    let guid = guid(entry::TYPE.bytes(entry));
    TYPES
        .iter()
        .find(|(known, _)| *known == guid)
        .map_or(guid, |(_, name)| (*name).into())
}

/// An entry's name, escaped and in quotes. Empty if it has none.
pub fn quoted_name(entry: &[u8]) -> String {
    let name = name(entry);
    if name.is_empty() {
        name
    } else {
        format!("\"{name}\"")
    }
}

/// An entry's name, escaped.
pub fn name(entry: &[u8]) -> String {
    let (pairs, _) = entry::NAME.bytes(entry).as_chunks();
    let units: Vec<u16> = pairs
        .iter()
        .map(|&pair| u16::from_le_bytes(pair))
        .take_while(|&unit| unit != 0)
        .collect();
    let name = String::from_utf16_lossy(&units);
    text::escape(name.as_bytes()).into_owned()
}

/// The checksum that a header should hold. `sector` starts with the header.
pub fn header_crc(sector: &[u8]) -> u64 {
    let stated_len = header::HEADER_SIZE.get(sector).max(HEADER_LEN) as usize;
    let mut covered = sector[..stated_len.min(sector.len())].to_vec();
    header::HEADER_CRC.put(&mut covered, 0);
    crc32fast::hash(&covered).into()
}
