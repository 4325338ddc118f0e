//! Finds a LUKS device by its header, or by LUKS2's backup. Neither states the device's length.

use super::fields::{BACKUP_MAGIC, MAGIC, version2};
use crate::image::{Signature, Witness};

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: 0,
        bytes: MAGIC,
        read_clues: |sighting| sighting.header_at(0),
    },
    Signature {
        offset: 0,
        bytes: BACKUP_MAGIC,
        read_clues: |sighting| {
            let distance = version2::HEADER_OFFSET.get(sighting.sector);
            Vec::from_iter(sighting.clue(Witness::Backup, distance, None))
        },
    },
];
