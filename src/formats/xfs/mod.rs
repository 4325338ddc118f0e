//! XFS, versions 4 and 5.
//!
//! The format is specified in "XFS Algorithms & Data Structures", from the xfs-documentation
//! project, and in the kernel's `xfs_format.h`, `xfs_da_format.h` and `xfs_log_format.h`. A title
//! in quotes in these modules means a section of that book. What inodium does with a volume is
//! described in `docs/formats/xfs.md`.
//!
//! A volume is divided into allocation groups. Each has B+trees that list its free space and its
//! chunks of inodes. An inode's number says where it is, and its forks map its data and its
//! attributes.
//!
//! | To | See |
//! |---|---|
//! | Look up an on-disk field | `fields` |
//! | Open a volume, a damaged one too | `probe`, `secondary`, `log`, `summary` |
//! | See how the parts fit together | `volume` |
//! | Find a structure, and check its stamp | `geometry`, `structure`, `disk`, `groups` |
//! | Read a file | `inode`, `extents`, `mapping`, `directory`, `attributes` |
//! | Check a volume | `audit`, `hash_tree`, `siblings` |
//! | Show and edit structures | `records`, `checksum_update` |
//! | Find deleted files | `deleted` |

mod attributes;
mod audit;
mod checksum_update;
mod deleted;
mod directory;
mod disk;
mod extents;
mod fields;
mod geometry;
mod groups;
mod hash_tree;
mod inode;
mod log;
mod mapping;
mod probe;
mod records;
mod secondary;
mod siblings;
mod signatures;
mod structure;
mod summary;
mod volume;

use super::Format;
use crate::base::{Error, ErrorKind};

/// The entry for XFS in the table of formats.
pub const FORMAT: Format = Format {
    id: "xfs",
    name: "XFS",
    layouts: &[],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: Some(|_, _| Err(mkfs_is_unsupported())),
    is_often_secondary: false,
};

fn mkfs_is_unsupported() -> Error {
    Error::new(ErrorKind::Unsupported, "mkfs is not available for XFS")
        .advise("`mkfs.xfs IMAGE`, from xfsprogs, does.")
}
