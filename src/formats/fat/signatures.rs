//! Finds FAT by its boot sector, by FAT32's backup of it, by the start of a FAT, or by its
//! subdirectories.

use super::folders::{ROOM_BEFORE_CLUSTERS, heap_guesses};
use super::geometry::FatGeometry;
use super::probe::BACKUP_SECTOR;
use super::slots::DOT;
use crate::formats::fat_family::clue_of_table;
use crate::image::{Clue, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: 510,
        bytes: &[0x55, 0xaa],
        read_clues: of_boot_sector,
    },
    Signature {
        offset: 0,
        bytes: &[0xf8, 0xff, 0xff, 0x0f],
        read_clues: |sighting| Vec::from_iter(clue_of_table(sighting, 4)),
    },
    Signature {
        offset: 0,
        bytes: &[0xf8, 0xff, 0xff, 0xff],
        read_clues: |sighting| Vec::from_iter(clue_of_table(sighting, 2)),
    },
    Signature {
        offset: 0,
        bytes: DOT,
        read_clues: of_subdirectory,
    },
];

/// Nothing says how much lay before the clusters, so the start is put just before them.
fn of_subdirectory(sighting: &Sighting) -> Vec<Clue> {
    let clues = heap_guesses(sighting.offset, sighting.sector).map(|heap| Clue {
        witness: Witness::Remains,
        start: heap.start.saturating_sub(ROOM_BEFORE_CLUSTERS),
        len: None,
        assumption: Some(heap.cluster_size),
    });
    clues.collect()
}

/// Nothing tells a boot sector from its backup, so it gives a clue as each.
fn of_boot_sector(sighting: &Sighting) -> Vec<Clue> {
    let Ok(geometry) = FatGeometry::from_boot_sector(sighting.sector) else {
        return Vec::new();
    };
    let mut clues = sighting.header_at(0);
    if geometry.is_fat32() {
        let distance = BACKUP_SECTOR * geometry.sector_size;
        clues.extend(sighting.clue(Witness::Backup, distance, None));
    }
    clues
}
