//! Gets files out of a volume: into a folder, an archive or a mount point.

mod acl;
mod archive;
mod attributes;
mod directory;
mod entry;
mod host;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mount;
mod names;
mod outcome;
mod pax;
mod selection;
mod transfer;

pub use archive::{append_to_tar, end_tar};
pub use directory::{DirectoryOptions, write_directory};
pub use outcome::{Outcome, Totals};
pub use selection::Selection;
pub use transfer::Transfer;
