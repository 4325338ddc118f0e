//! Partition tables: MBR, GPT, and the OSDI and MTPT tables of OpenComputers drives.
//!
//! Each scheme is read into a [`PartitionTable`], which lists the partitions. A table is also a
//! volume without files, so every command that shows or edits structures works on it.

mod gpt;
mod mbr;
mod opencomputers;
mod restore;
mod table;

pub use restore::{Restored, WantedPartition, restore};
pub use table::{PartitionEntry, PartitionTable};

use crate::base::Span;
use crate::image::Image;

/// How the names of the types start that a Windows dynamic disk gives its partitions.
pub const LDM_TYPE_NAME: &str = "Windows LDM";

const EARLIER_ENTRIES: usize = 16;
/// A container that states a longer sector than this is not believed.
const LARGEST_SECTOR: u64 = 64 << 10;

/// Every table that `disk` may have, grouped by scheme, the likeliest scheme first.
///
/// Some schemes do not say how long a sector is, or where counting starts. Such a scheme gives
/// several readings, the usual one first, and only what lies in the partitions can tell which is
/// meant. `stated_sector` is the sector length that the container states, if any. It is tried
/// first.
pub fn readings(disk: &Image, stated_sector: Option<u64>) -> Vec<Vec<PartitionTable>> {
    let mbr = mbr::readings(disk, &sector_sizes(stated_sector, &[512, 4096]));
    let gpt = gpt::read(disk, &sector_sizes(stated_sector, &[512, 4096, 1024, 2048]));
    let mut schemes = match gpt {
        Some(gpt) if mbr::is_protective(disk) => vec![vec![gpt]],
        // A GPT behind an ordinary MBR is left over from the disk's earlier life.
        Some(gpt) => vec![mbr, vec![gpt]],
        None => vec![mbr],
    };
    schemes.extend([
        opencomputers::OSDI.readings(disk),
        opencomputers::MTPT.readings(disk),
    ]);
    schemes.retain(|readings| !readings.is_empty());
    schemes
}

/// The first partitions that a GPT's backup at the end of the disk lists. That copy outlives a new
/// table, or an image that was written over the start.
pub fn earlier_entries(disk: &Image) -> Vec<Span> {
    let by_sector_size = [512, 4096].map(|sector| gpt::spans_in_last_copy(disk, sector));
    by_sector_size
        .into_iter()
        .flatten()
        .take(EARLIER_ENTRIES)
        .collect()
}

/// The lengths of a sector to try, in order.
fn sector_sizes(stated: Option<u64>, usual: &[u64]) -> Vec<u64> {
    let stated =
        stated.filter(|size| size.is_power_of_two() && (512..=LARGEST_SECTOR).contains(size));
    let others = usual.iter().copied().filter(|&size| Some(size) != stated);
    stated.into_iter().chain(others).collect()
}
