//! The binary headers of LUKS.
//!
//! See the LUKS1 On-Disk Format Specification 1.2.3, section 3.1, and the LUKS2 On-Disk Format
//! Specification 1.1, section 2.1.

use crate::record::fields;

pub const MAGIC: &[u8] = b"LUKS\xba\xbe";
/// The magic of the second header of LUKS2.
pub const BACKUP_MAGIC: &[u8] = b"SKUL\xba\xbe";

pub const SLOTS_AT: usize = 208;
pub const SLOT_LEN: usize = 48;
pub const SLOT_COUNT: usize = 8;
pub const IS_ACTIVE: u64 = 0x00ac_71f3;
pub const VERSION1_LEN: u64 = (SLOTS_AT + SLOT_COUNT * SLOT_LEN) as u64;
/// The JSON follows this many bytes of binary header.
pub const VERSION2_LEN: u64 = 4096;

fields! {
    /// The header of LUKS1. Eight key slots follow it.
    pub mod version1(Big) {
        /// "LUKS", 0xba, 0xbe
        MAGIC: 0, 6, Text;
        /// 1
        VERSION: 6, 2, Uint;
        /// The block cipher
        CIPHER_NAME: 8, 32, Text;
        /// Its mode, and how a sector's IV is made
        CIPHER_MODE: 40, 32, Text;
        /// The hash for PBKDF2 and for merging stripes
        HASH_SPEC: 72, 32, Text;
        /// The sector at which the encrypted data starts
        PAYLOAD_OFFSET: 104, 4, Block(Null::Never);
        /// The length of the volume key
        KEY_BYTES: 108, 4, Size;
        /// PBKDF2 of the volume key, which tells whether a key is right
        KEY_DIGEST: 112, 20, Bytes;
        /// The salt for key_digest
        KEY_DIGEST_SALT: 132, 32, Bytes;
        /// The iterations for key_digest
        KEY_DIGEST_ITERATIONS: 164, 4, Uint;
        /// Identifies the device
        UUID: 168, 40, Text;
    }
}

fields! {
    /// A key slot of LUKS1, which holds the volume key under one passphrase.
    pub mod slot(Big) {
        /// Whether the slot is in use
        STATE: 0, 4, Enum(&[(IS_ACTIVE, "active"), (0xdead, "unused")]);
        /// The iterations of PBKDF2 on the passphrase
        ITERATIONS: 4, 4, Uint;
        /// The salt for the passphrase
        SALT: 8, 32, Bytes;
        /// The sector at which the encrypted stripes start
        MATERIAL_OFFSET: 40, 4, Block(Null::Never);
        /// How many stripes the key is spread over
        STRIPES: 44, 4, Uint;
    }
}

fields! {
    /// Either binary header of LUKS2.
    pub mod version2(Big) {
        /// "LUKS" in the first header and "SKUL" in the second, then 0xba, 0xbe
        MAGIC: 0, 6, Text;
        /// 2
        VERSION: 6, 2, Uint;
        /// The length of this header with its JSON
        HEADER_SIZE: 8, 8, Size;
        /// Counts changes. The header with the higher count is the newer
        SEQUENCE: 16, 8, Uint;
        /// A name for the device
        LABEL: 24, 48, Text;
        /// The hash for checksum
        CHECKSUM_ALGORITHM: 72, 32, Text;
        /// Makes each header unique
        SALT: 104, 64, Bytes;
        /// Identifies the device
        UUID: 168, 40, Text;
        /// A second label
        SUBSYSTEM: 208, 48, Text;
        /// Where this header is on the device
        HEADER_OFFSET: 256, 8, Hex;
        /// The hash of this header and its JSON, with this field as zeros
        CHECKSUM: 448, 64, Bytes;
    }
}
