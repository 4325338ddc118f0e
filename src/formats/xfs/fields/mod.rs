//! The field tables of every on-disk structure. Fields have the kernel's names without the prefix.
//!
//! Numbers are big-endian, except inside the log's items. A table whose name ends in `_stamp` is
//! the part of a header that version 5 added, with which a block describes itself.

mod blocks;
mod header;
mod inodes;
mod log;

pub use blocks::*;
pub use header::*;
pub use inodes::*;
pub use log::*;

/// The unit of disk addresses and of the log, whatever the sector size. XFS calls it a basic block.
pub const BASIC_BLOCK: u64 = 512;
