//! Limits the work of reading history.
//!
//! Reading each copy once takes time in proportion to the journal. Following old inodes does not: a
//! forged journal can hold a million inodes that all point to the same huge tree of extents. So all
//! such work is counted, in units of about one extent, and reading stops with an error when it is
//! far beyond what a real journal of that size needs. The numbers are our own choice.

use crate::base::{Error, ErrorKind, Result};
use crate::model::{Content, Node, Role};

/// The units that any journal may use, and how many more each of its copies allows.
const BASE_UNITS: u64 = 1 << 21;
const UNITS_PER_COPY: u64 = 64;

/// How many bytes of each kind count as one unit.
pub const BITMAP_BYTES_PER_UNIT: u64 = 512;
const POINTER_BYTES_PER_UNIT: u64 = 512;
const DIRECTORY_BYTES_PER_UNIT: u64 = 4096;

/// The work that may still be done.
pub struct WorkBudget {
    units_left: u64,
}

impl WorkBudget {
    pub fn for_copies(count: u64) -> Self {
        Self {
            units_left: BASE_UNITS + UNITS_PER_COPY * count,
        }
    }

    /// Fails if the budget does not cover `units`.
    pub fn spend(&mut self, units: u64) -> Result<()> {
        self.units_left = self.units_left.checked_sub(units).ok_or_else(past_limit)?;
        Ok(())
    }

    /// Pays for having mapped a node and, if it is a directory, for reading its names later.
    pub fn spend_on_map(&mut self, node: &Node, content: &Content, block_size: u64) -> Result<()> {
        let pointer_bytes = content.blocks_as(&[Role::Pointers]).count() as u64 * block_size;
        let mut units = (content.block_runs.len() + content.extents.len()) as u64;
        units += pointer_bytes / POINTER_BYTES_PER_UNIT;
        if node.is_directory() {
            units += content.stored_len() / DIRECTORY_BYTES_PER_UNIT;
        }
        self.spend(units)
    }
}

fn past_limit() -> Error {
    let message = "the inodes in the journal claim the same blocks many times over, \
                   which is past the limit";
    Error::new(ErrorKind::Limit, message).advise("`cat --inode 8` still gives the journal's bytes.")
}
