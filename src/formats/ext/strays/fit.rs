//! Tries a block size on files whose directories are gone.
//!
//! The rest of a file's last block is filled with zeros. At a wrong block size, or with pointers
//! that count from another start, the data would hardly ever end just where the size says.

use super::disk::Disk;
use crate::base::{Result, Span};
use crate::formats::ext::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::model::Node;

/// A file's end is evidence only if at least so many zeros follow it.
const SHORTEST_SLACK: u64 = 8;

/// How well some files fit a block size. A higher one is better.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fit {
    /// How many end just where zeros start to fill their last block.
    pub ends_met: usize,
    /// How many hold as many blocks as they count.
    pub sound: usize,
    /// How many have data past their end.
    pub ends_missed: usize,
}

impl Fit {
    pub fn of(disk: &Disk, trial: &Ext, files: &[Node]) -> Result<Self> {
        let block_size = trial.geometry.block_size;
        let mut fit = Self::default();
        for node in files {
            let content = disk.map(trial, node)?;
            if content.doubt.is_some() {
                continue;
            }
            fit.sound += 1;
            let slack = (block_size - node.size % block_size) % block_size;
            let last_byte = content.offset_at(node.size.saturating_sub(1));
            let end = last_byte
                .filter(|_| slack >= SHORTEST_SLACK)
                .and_then(|start| disk.read(Span::new(start, 1 + slack)));
            match end.as_deref() {
                Some([1..=u8::MAX, rest @ ..]) if is_zeros(rest) => fit.ends_met += 1,
                Some(end) if !is_zeros(end) => fit.ends_missed += 1,
                _ => {}
            }
        }
        Ok(fit)
    }
}
