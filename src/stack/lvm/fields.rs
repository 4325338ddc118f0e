//! The binary records of a physical volume.
//!
//! See `lib/label/label.h` and `lib/format_text/layout.h` in the source of LVM2.

use crate::record::fields;

pub const LABEL_SIGNATURE: &[u8] = b"LABELONE";
pub const LABEL_TYPE: &[u8] = b"LVM2 001";
pub const AREA_SIGNATURE: &[u8] = b" LVM2 x[5A%r0N*>";
/// The area's copy of the metadata is not kept up to date.
pub const IS_IGNORED: u64 = 0x1;
pub const LOCATION_LEN: usize = 16;

fields! {
    /// The label, in one of the first four sectors.
    pub mod label {
        /// "LABELONE"
        SIGNATURE: 0, 8, Text;
        /// The sector that holds this label
        SECTOR: 8, 8, Block(Null::Never);
        /// CRC-32 of the rest of the sector
        CRC: 16, 4, Checksum;
        /// Where in the sector the header of the physical volume starts
        HEADER_OFFSET: 20, 4, Uint;
        /// "LVM2 001"
        TYPE: 24, 8, Text;
    }
}

fields! {
    /// The header of the physical volume. Two lists of locations follow it, each ended by zeros:
    /// the data areas, and the metadata areas.
    pub mod volume {
        /// Identifies the physical volume
        PV_UUID: 0, 32, Text;
        /// The length of the device when this was written
        DEVICE_SIZE: 32, 8, Size;
    }
}

fields! {
    /// The place of an area on the device.
    pub mod location {
        /// Where the area starts, in bytes
        OFFSET: 0, 8, Hex;
        /// Its length. For a data area, 0 means up to the end
        SIZE: 8, 8, Size;
    }
}

fields! {
    /// The first sector of a metadata area. The rest is a ring buffer of texts.
    pub mod area {
        /// CRC-32 of the rest of the sector
        CRC: 0, 4, Checksum;
        /// " LVM2 x[5A%r0N*>"
        SIGNATURE: 4, 16, Text;
        /// 1
        VERSION: 20, 4, Uint;
        /// Where the area starts on the device
        START: 24, 8, Hex;
        /// The length of the area
        SIZE: 32, 8, Size;
        /// Where in the area the current text starts
        TEXT_OFFSET: 40, 8, Hex;
        /// The length of the current text
        TEXT_SIZE: 48, 8, Size;
        /// CRC-32 of the current text
        TEXT_CRC: 56, 4, Checksum;
        /// Whether this copy is kept up to date
        FLAGS: 60, 4, Flags(&[(IS_IGNORED, "ignored")]);
    }
}

/// LVM's CRC-32 starts from its own value, and is not inverted at the end.
pub fn crc(bytes: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0xf597_a6cf);
    hasher.update(bytes);
    (!hasher.finalize()).into()
}
