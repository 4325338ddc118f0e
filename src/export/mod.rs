//! Gets files out of a volume: into a folder, an archive or a mount point.
//!
//! A [`Selection`] says which files go out, and under which safe names. A [`Transfer`] reads their
//! bytes, within a limit. [`write_directory`] and [`append_to_tar`] put the two together, and
//! report one [`Outcome`] for each file, so that none is left behind in silence.
//! [`hash_files`] reads the same files and keeps only their hashes.

mod acl;
mod archive;
mod attributes;
mod directory;
mod hash_list;
mod hashing;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mount;
mod names;
mod narrowed;
mod new_file;
mod outcome;
mod pax;
mod scattered;
mod selection;
mod transfer;

pub use archive::{append_to_tar, end_tar};
pub use directory::{DirectoryOptions, write_directory};
pub use hash_list::HashList;
pub use hashing::{HashedFile, hash_files};
pub use narrowed::Paths;
pub use new_file::NewFile;
pub use outcome::{Outcome, Totals};
pub use selection::Selection;
pub use transfer::Transfer;
