//! Reads the files of a disk image, a damaged one too, and says how whole each is.
//!
//! It knows ext2, ext3, ext4, XFS, NTFS, FAT, exFAT, three Cynosure formats, sfs, CobaltFS and
//! SimpleFS, inside compressed files, E01 evidence files, VM disks and partition tables. The
//! library never changes an image, and prints nothing.
//! Editing and repair are in the `inodium` program, whose
//! `--json` output is a stable interface too.
//!
//! ```
//! use inodium::{Filesystem, Status};
//!
//! let drive = Filesystem::open("samples/cfs-damaged.img.gz")?;
//! assert_eq!(drive.format(), "cfs");
//! assert_eq!(drive.list("/var/log")?[0].name, b"reactor.log");
//!
//! let mut log = Vec::new();
//! let integrity = drive.read("/var/log/reactor.log", &mut log)?;
//! assert!(log.starts_with(b"00:00 core 600 C"));
//! assert_eq!(integrity.status, Status::Partial);
//! assert_eq!(integrity.lost[0], 5100..6120);
//!
//! assert!(drive.check().iter().any(|finding| finding.code == "pointer-out-of-range"));
//! # Ok::<(), inodium::Error>(())
//! ```
//!
//! # Where to start
//!
//! | To | Use |
//! |---|---|
//! | Open a file, or any reader, and see its volumes | [`Disk`], [`ReadAt`], [`Device`] |
//! | Find and walk files | [`Filesystem`], [`DirEntry`], [`Walk`], [`Metadata`] |
//! | Read a file, and know how far to trust it | [`File`], [`Integrity`] |
//! | Get deleted files back | [`Filesystem::find_deleted`], [`Filesystem::carve`] |
//! | See what is damaged | [`Filesystem::findings`] |
//! | Choose files by name, size, time or content | [`Filter`], [`ContentType`], [`SortOrder`] |
//! | Hash files, or the disk | [`Files::hash`], [`HashList`], [`Disk::hash`] |
//! | Copy files out safely | [`Files::extract_to`], [`TarWriter`] |
//! | Write a page to hand over | [`HtmlReport`] |
//! | Watch or cancel a long job | [`Progress`] |
//!
//! # Features
//!
//! The default features, `cli` and `mount`, build the program. The library needs neither, so depend
//! on it with `default-features = false`.
#![warn(missing_docs)]
// Editing, searching, timelines and comparing have no caller without the program.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod analysis;
mod base;
#[cfg(feature = "cli")]
mod cli;
mod edit;
mod export;
mod field;
mod formats;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod image;
mod library;
mod model;
mod open;
mod partition;
mod preview;
mod record;
mod stack;
#[cfg(test)]
mod testing;
#[cfg(feature = "cli")]
mod tui;

pub use analysis::carve::CarveOptions;
pub use analysis::{
    ContentKind, ContentType, EntryState, Filter, Integrity, Origin, Period, SortKey, SortOrder,
    Status, TimeKind,
};
pub use base::text::escape;
pub use base::{Algorithm, Error, ErrorKind, Hashes, Progress, Result, Time, Zone};
pub use export::{HashList, Totals};
pub use image::{ImageHashes, StoredHash};
pub use library::{
    AffectedFile, Chunk, DirEntry, Disk, Entry, Extent, ExtentKind, ExtractOptions, Extracted,
    File, Files, Filesystem, Finding, FindingKind, Findings, HashOptions, HashTotals, Hashed,
    HtmlReport, Metadata, OpenOptions, ReadAt, Recovery, ReportOptions, ReusedRange, TarWriter,
    Walk,
};
pub use model::{Attribute, NodeKind, Recycled, Times};
pub use open::{Device, DeviceKind, LostVolume};
pub use stack::luks::Passphrase;

/// The `inodium` program. It is here for the binary alone, and is no part of the library's
/// interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_program;

/// Writes hostile volumes for this package's tests and benchmarks. It is no part of the library's
/// interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use edit::forge;
