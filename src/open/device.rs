//! The description of a device that callers see. It is plain data, and holds no file open.

use super::LostVolume;

/// A disk, or a part of one, that may hold a filesystem.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// The name that opens it, which no other device of the image has: `disk` for the whole disk,
    /// `p1` for partition 1, `gap1` for the first gap, `md/home` for an array, `vg0/root` for a
    /// logical volume, `disk2` for the first further image, `disk2/p1` for a partition of that,
    /// `ext@0x100000` for a lost volume.
    pub selector: String,
    /// What sort of device it is.
    pub kind: DeviceKind,
    /// How many devices it lies within. That is 0 for the whole disk.
    pub depth: usize,
    /// Where it starts, in bytes, in the device that it is a partition, a gap or a lost volume of.
    /// Otherwise 0.
    pub offset: u64,
    /// Its length in bytes. For a partition this is what the table states, or its volume if that is
    /// longer. A cut image may not hold it all.
    pub size: u64,
    /// The ids of the containers, ciphers, headers and partition table on it, from the outside in,
    /// such as `e01` and `gpt`, or `luks2` and `lvm`.
    pub layers: Vec<&'static str>,
    /// The type and name that the partition table gives it, or what kind of array or logical volume
    /// it is. It is safe to print, and may be empty.
    pub description: String,
    /// Whether it holds a filesystem that can be read. False for a partition table and for unknown
    /// bytes.
    pub has_filesystem: bool,
    /// The id of its filesystem's format, such as `ext`.
    pub format: Option<&'static str>,
    /// The id of a volume on it that inodium can name and cannot read, such as `btrfs` or `swap`.
    /// `label` and `uuid` are then that volume's.
    pub unsupported: Option<&'static str>,
    /// Its filesystem's label as it is stored, or empty. It is untrusted: it may hold any bytes.
    pub label: Vec<u8>,
    /// Its filesystem's UUID in lower case, if the format keeps one.
    pub uuid: Option<String>,
    /// Whether other devices show its contents: it has a partition table, or is a member of an
    /// array or a volume group.
    pub is_divided: bool,
    /// Whether it is encrypted, and no passphrase that was given opens it.
    pub is_locked: bool,
    /// Why an array, a logical volume or a cipher here cannot be read, as a clause that is safe to
    /// print.
    pub obstacle: Option<String>,
    /// What is known of it, if no partition table leads to it.
    pub lost: Option<LostVolume>,
}

/// What sort of thing a [`Device`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceKind {
    /// A whole disk, with its containers taken off.
    Disk,
    /// A partition that a table lists, or a volume that scanning found.
    Partition,
    /// A stretch of the disk that neither the table nor a partition takes.
    Gap,
    /// A Linux md array. It comes after its first member.
    Array,
    /// A logical volume of LVM. It comes after the first physical volume of its group.
    LogicalVolume,
    /// A volume that the partition table does not lead to. It may overlap other devices.
    Lost,
}

impl DeviceKind {
    /// The stable word for it in JSON output.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Disk => "disk",
            Self::Partition => "partition",
            Self::Gap => "gap",
            Self::Array => "array",
            Self::LogicalVolume => "logical-volume",
            Self::Lost => "lost",
        }
    }
}
