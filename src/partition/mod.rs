//! Partition tables. Each is read into a [`Table`], which is a volume without files.

mod gpt;
mod mbr;
mod simple;
mod table;

pub use table::{PartitionEntry, Table};

use crate::image::Image;

const LARGEST_SECTOR: u64 = 64 << 10;

/// Every table that `disk` may have, the likeliest scheme first.
///
/// Some tables do not say how long a sector is, or where counting starts. Such a table gives several readings, the
/// usual one first, and only what lies in its partitions can tell which is meant. `stated_sector` is the length
/// of a sector by the container's word, which makes it the usual one.
pub fn readings(disk: &Image, stated_sector: Option<u64>) -> Vec<Vec<Table>> {
    let mbr = mbr::readings(disk, &sector_sizes(stated_sector, &[512, 4096]));
    let gpt = Vec::from_iter(gpt::read(
        disk,
        &sector_sizes(stated_sector, &[512, 4096, 1024, 2048]),
    ));
    let mut schemes = match mbr::is_protective(disk) {
        true if !gpt.is_empty() => vec![gpt],
        // A GPT behind an ordinary MBR is left over from the disk's earlier life.
        _ => vec![mbr, gpt],
    };
    schemes.extend([simple::OSDI.readings(disk), simple::MTPT.readings(disk)]);
    schemes.retain(|readings| !readings.is_empty());
    schemes
}

/// The lengths of a sector to try, in order.
fn sector_sizes(stated: Option<u64>, usual: &[u64]) -> Vec<u64> {
    let stated =
        stated.filter(|size| size.is_power_of_two() && (512..=LARGEST_SECTOR).contains(size));
    let others = usual.iter().copied().filter(|&size| Some(size) != stated);
    stated.into_iter().chain(others).collect()
}
