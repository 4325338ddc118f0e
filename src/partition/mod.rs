//! Partition tables. Each is read into a [`Table`], which is a volume without files.

mod gpt;
mod mbr;
mod simple;
mod table;

pub use table::{Entry, Table};

use crate::image::Image;

/// Every table that `disk` may have, the likeliest scheme first.
///
/// Some tables do not say how long a sector is, or where counting starts. Such a table gives several readings, the
/// usual one first, and only what lies in its partitions can tell which is meant.
pub fn readings(disk: &Image) -> Vec<Vec<Table>> {
    let (mbr, gpt) = (mbr::readings(disk), Vec::from_iter(gpt::read(disk)));
    let mut schemes = match mbr::is_protective(disk) {
        true if !gpt.is_empty() => vec![gpt],
        // A GPT behind an ordinary MBR is left over from the disk's earlier life.
        _ => vec![mbr, gpt],
    };
    schemes.extend([simple::OSDI.readings(disk), simple::MTPT.readings(disk)]);
    schemes.retain(|readings| !readings.is_empty());
    schemes
}
