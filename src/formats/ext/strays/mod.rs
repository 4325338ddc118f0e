//! Recovers the files of an ext volume that has been formatted over, by any filesystem.
//!
//! Formatting writes little. Most of the old inodes, directory blocks and extent blocks stay where
//! they were, as *strays*. No superblock is needed: the earlier volume is taken to start where the
//! present one does, and the rest of its geometry is worked out from the strays.
//!
//! | Step | Module |
//! |---|---|
//! | Tell where a present ext volume has left old bytes in its tables | `uncleared` |
//! | Find the bytes that look like ext's structures | `sightings` |
//! | Tell the old journal's copies from the blocks themselves | `journal` |
//! | Read old blocks and map old inodes | `disk` |
//! | Give inodes their numbers, and sort them into volumes | `tables`, `seeds`, `fit` |
//! | Read the old directories | `names` |
//! | Judge each file's bytes | `contents` |
//! | Put the files in their directories | `tree` |
//! | Make files of extent blocks whose inode is gone | `leaves` |

mod contents;
mod disk;
mod fit;
mod journal;
mod leaves;
mod names;
pub(super) mod seeds;
mod sightings;
mod tables;
mod tree;
mod uncleared;

pub use sightings::{is_in_sight, note_signs};
pub use uncleared::{shows_earlier_inodes, uncleared_part};

use crate::base::{Error, ErrorKind, Progress, Result, Runs};
use crate::formats::earlier::{EarlierFile, NamelessFile, Present};
use disk::Disk;
use sightings::Sightings;

/// The files of earlier volumes. Their structures are sought in the uncleared bytes of the present
/// one, and in its free bytes at and near `signs`.
pub fn files(present: &Present, signs: &Runs, progress: &Progress) -> Result<Vec<EarlierFile>> {
    let seen = Sightings::gather(present, signs, progress)?;
    if seen.inodes.is_empty() && seen.directories.is_empty() {
        return Ok(Vec::new());
    }
    let disk = Disk::new(present, &seen, progress);
    let volumes = tables::sort_into_volumes(&disk, &seen)?;
    tree::build(&disk, &seen, volumes)
}

/// The files that extent blocks in the free bytes at `signs` describe.
pub fn nameless_files(
    present: &Present,
    signs: &Runs,
    progress: &Progress,
) -> Result<Vec<NamelessFile>> {
    let seen = Sightings::gather(present, signs, progress)?;
    if seen.leaves.is_empty() {
        return Ok(Vec::new());
    }
    leaves::files(&Disk::new(present, &seen, progress), &seen)
}

fn over_budget() -> Error {
    let message = "the inodes of an earlier volume describe more than the image can hold, \
                   so the search for its files was stopped";
    Error::new(ErrorKind::Limit, message).advise("`carve --format raw` carves by content alone.")
}
