//! Finds exFAT by its boot region, by the backup of that, or by the start of its FAT.

use super::fields::SIGNATURE;
use super::geometry::{BOOT_REGION_SECTORS, ExFatGeometry};
use crate::formats::fat_family::clue_of_table;
use crate::image::{Clue, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: 3,
        bytes: SIGNATURE,
        read_clues: of_boot_sector,
    },
    Signature {
        offset: 0,
        bytes: &[0xf8, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff],
        read_clues: |sighting| Vec::from_iter(clue_of_table(sighting, 4)),
    },
];

/// Nothing tells a boot sector from its backup, so it gives a clue as each.
fn of_boot_sector(sighting: &Sighting) -> Vec<Clue> {
    let Ok(geometry) = ExFatGeometry::from_boot_sector(sighting.sector) else {
        return Vec::new();
    };
    let mut clues = sighting.header_at(0);
    let distance = BOOT_REGION_SECTORS * geometry.sector_size;
    clues.extend(sighting.clue(Witness::Backup, distance, None));
    clues
}
