//! ext2, ext3 and ext4. They are one format, whose features the superblock lists.
//!
//! The format is specified in the Linux kernel's `Documentation/filesystems/ext4/`. A bare file
//! name in these modules, such as `inodes.rst`, means a page there. What inodium does with a
//! volume is described in `docs/formats/ext.md`.
//!
//! A volume is divided into block groups. Each has a descriptor, which says where the group's two
//! bitmaps and its inode table are. An inode maps a file's blocks, and a directory is a file whose
//! blocks list names and inode numbers. The modules follow that order:
//!
//! | To | See |
//! |---|---|
//! | Look up an on-disk field | `fields` |
//! | Open a volume, a damaged one too | `probe`, `salvage`, `infer`, `summary` |
//! | See how the parts fit together | `volume` |
//! | Find a structure | `geometry`, `groups`, `regions` |
//! | Read a file | `inode`, `mapping`, `directory`, `attributes` |
//! | Check a volume | `checksum`, `bitmaps`, `encryption`, `quota_tree`, `audit` |
//! | Show and edit structures | `records`, `checksum_update` |
//! | Repair and undelete | `write` |
//! | Replay changes, or find deleted files | `journal` |
//! | Recover a volume that was formatted over | `strays` |

mod attributes;
mod audit;
mod bitmaps;
mod blocks;
mod checksum;
mod checksum_update;
mod directory;
mod encryption;
mod fields;
mod geometry;
mod groups;
mod infer;
mod inode;
mod journal;
mod mapping;
mod probe;
mod quota_tree;
mod records;
mod regions;
mod salvage;
mod signatures;
pub(super) mod strays;
mod summary;
#[cfg(test)]
mod tests;
mod volume;
mod write;

pub use journal::is_external_journal;
pub use salvage::usual_backup_offsets;

use super::Format;
use crate::base::{Error, ErrorKind};

/// The entry for ext in the table of formats.
pub const FORMAT: Format = Format {
    id: "ext",
    name: "ext2, ext3 or ext4",
    layouts: &[],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: Some(|_, _| Err(mkfs_is_unsupported())),
    is_often_secondary: false,
};

fn mkfs_is_unsupported() -> Error {
    Error::new(ErrorKind::Unsupported, "mkfs is not available for ext")
        .advise("`mke2fs -t ext4 -d FOLDER IMAGE SIZE`, from e2fsprogs, does.")
}
