//! Reads the files of a disk image, a damaged one too, and says how whole each is.
//!
//! It knows ext2, ext3, ext4, three Cynosure formats, sfs, CobaltFS and SimpleFS, inside compressed files, E01
//! evidence files, VM disks and partition tables. The library only reads, and prints nothing. Carving, editing and
//! repair are in the `inodium` program, whose `--json` output is a stable interface too.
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
#![warn(missing_docs)]
// Fuzzers are built without the command line and the browser, which halves the time that takes.
#![cfg_attr(fuzzing, allow(dead_code, unused_imports))]

mod analysis;
mod base;
#[cfg(not(fuzzing))]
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
mod record;
#[cfg(test)]
mod testing;
#[cfg(not(fuzzing))]
mod tui;

pub use analysis::Status;
pub use base::{Error, ErrorKind};
pub use library::{Entry, Filesystem, Finding, Integrity};
pub use model::NodeKind;

/// The `inodium` program. It is here for the binary alone, and is no part of the library's interface.
#[cfg(not(fuzzing))]
#[doc(hidden)]
pub use cli::main as run_program;

/// It is here for this crate's tests and benchmarks alone, and is no part of the library's interface.
#[cfg(feature = "forge")]
#[doc(hidden)]
pub use edit::forge;
