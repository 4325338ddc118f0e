//! The library's public interface, which the `ls`, `cat`, `find`, `extract`, `hash` and `check`
//! commands use too.
//!
//! Every item here is kept working in later releases. The types wrap the crate's own, so that those
//! stay free to change, and whatever will grow is `#[non_exhaustive]`.

mod disk;
mod entry;
mod extract;
mod file;
mod filesystem;
mod findings;
mod hash;
mod leftovers;
mod metadata;
mod options;
mod read_at;
mod report;
mod select;
mod walk;

pub use disk::Disk;
pub use entry::{DirEntry, Entry, Recovery, ReusedRange};
pub use extract::{ExtractOptions, Extracted, TarWriter};
pub use file::{Chunk, Extent, ExtentKind, File};
pub use filesystem::Filesystem;
pub use findings::{AffectedFile, Finding, FindingKind, Findings};
pub use hash::{HashOptions, HashTotals, Hashed};
pub use metadata::Metadata;
pub use options::OpenOptions;
pub use read_at::ReadAt;
pub use report::{HtmlReport, ReportOptions};
pub use select::Files;
pub use walk::Walk;
