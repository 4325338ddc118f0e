//! Finds NTFS by its boot sector, by the backup in its last sector, or by the MFT's own record.

use super::fields::{FILE_MAGIC, SIGNATURE, boot, file_record, kind, non_resident};
use super::geometry::NtfsGeometry;
use super::infer::mirror_cluster;
use super::rebuild::numbered_record;
use super::record::number;
use crate::image::{Clue, Sighting, Signature, Witness};

const LONGEST_RECORD: usize = 4096;
const HALVINGS_TRIED: u32 = 3;

pub const SIGNATURES: &[Signature] = &[
    Signature {
        offset: boot::OEM_ID.offset,
        bytes: SIGNATURE,
        read_clues: of_boot_sector,
    },
    Signature {
        offset: 0,
        bytes: FILE_MAGIC,
        read_clues: |sighting| of_own_record(sighting).unwrap_or_default(),
    },
];

/// Nothing tells a boot sector from its backup, so it gives a clue as each.
fn of_boot_sector(sighting: &Sighting) -> Vec<Clue> {
    let Ok(geometry) = NtfsGeometry::from_boot_sector(sighting.sector) else {
        return Vec::new();
    };
    let len = Some(geometry.backup_boot_sector().end());
    let as_header = sighting.clue(Witness::Header, 0, len);
    let as_backup = sighting.clue(Witness::Backup, geometry.len, len);
    as_header.into_iter().chain(as_backup).collect()
}

/// The record states the cluster of the MFT, and the next one that of the mirror. It lies at one of
/// the two.
fn of_own_record(sighting: &Sighting) -> Option<Vec<Clue>> {
    if file_record::NUMBER.get(sighting.sector) != number::MFT {
        return None;
    }
    let bytes = sighting.disk.read_or_zeros(sighting.offset, LONGEST_RECORD);
    let record = numbered_record(&bytes, sighting.offset)?;
    let data = record
        .attributes()
        .find(|found| found.is(kind::DATA, "") && !found.is_resident())?;
    let cluster_count = data.get(non_resident::LAST_VCN).wrapping_add(1);
    let by_size = (data.get(non_resident::ALLOCATED_SIZE)).checked_div(cluster_count)?;
    // With an attribute list, the size counts more clusters than this record has.
    let halvings = if by_size.is_power_of_two() {
        1
    } else {
        HALVINGS_TRIED
    };
    let largest = 1u64 << by_size.checked_ilog2()?;
    let clusters = [
        data.runs().next()?.cluster,
        mirror_cluster(sighting.disk, &record),
    ];
    let mut clues = Vec::new();
    for cluster in clusters.into_iter().flatten() {
        let distances = (0..halvings).filter_map(|shift| cluster.checked_mul(largest >> shift));
        clues.extend(distances.filter_map(|it| sighting.clue(Witness::Backup, it, None)));
    }
    Some(clues)
}
