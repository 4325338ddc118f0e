//! The filesystems, each in a folder of its own, and the detection that chooses among them.
//!
//! A format is a [`Format`] in the list [`FORMATS`]. Its probe gives a [`crate::model::Volume`],
//! and all other code reads through that trait, so none of it asks which format it has. To add one,
//! start from `simplefs/` and "Adding a format" in docs/architecture.md.

mod cfs;
mod cfs2;
mod cfsdrive;
mod cobalt;
mod detect;
pub mod earlier;
mod exfat;
mod ext;
mod fat;
mod fat_family;
mod format;
mod locale;
mod ntfs;
mod raw;
mod sfs;
mod shared;
mod simplefs;
mod unsupported;
mod xfs;

pub use detect::{
    Attempt, Choice, Detection, describe, detect, detect_by_header, detect_readable, format_named,
};
pub use ext::usual_backup_offsets;
pub use format::{Format, Probe, Score, Verdict};
pub use locale::Locale;
pub use shared::chain::read_link;
pub use unsupported::{LDM, dynamic_disk_data};

/// Every format. Where two fit equally well, the earlier one is opened.
pub const FORMATS: &[&Format] = &[
    &ext::FORMAT,
    &cfs::FORMAT,
    &cfsdrive::FORMAT,
    &sfs::FORMAT,
    &cobalt::FORMAT,
    &simplefs::FORMAT,
    &ntfs::FORMAT,
    &exfat::FORMAT,
    &fat::FORMAT,
    &cfs2::FORMAT,
    &xfs::FORMAT,
];
