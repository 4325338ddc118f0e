//! Finds which files are out of date because changes in the journal were not applied.
//!
//! Each block that the journal would write is compared with the block as it is shown. If they are
//! equal, the change had already reached its place and nothing is stale. In an inode table, only
//! the inodes that differ are stale. Any other block is stale as a whole.

use super::inode_tables::InodeTables;
use crate::base::{Runs, Span};
use crate::formats::ext::volume::Ext;
use crate::image::Image;
use crate::model::{Problem, Report, Scope};

/// A block that the journal would write.
pub struct BlockWrite {
    pub block: u64,
    /// The offset of its new bytes in what holds the journal, unless they are damaged or escaped.
    pub source: Option<u64>,
}

/// The inodes and the blocks that some unapplied writes would change.
pub struct StaleFiles {
    inodes: Vec<u64>,
    blocks: Vec<u64>,
    block_size: u64,
}

impl StaleFiles {
    /// Finds what `writes` would change in this view of the volume. `log` holds the journal.
    pub fn find(ext: &Ext, log: &Image, writes: &[BlockWrite]) -> Self {
        let mut stale = Self {
            inodes: Vec::new(),
            blocks: Vec::new(),
            block_size: ext.geometry.block_size,
        };
        // Finding the tables means reading every group descriptor, which is seldom needed.
        if writes.is_empty() {
            return stale;
        }
        let tables = InodeTables::new(ext);
        for write in writes {
            if write.block < ext.geometry.blocks {
                stale.add(ext, log, &tables, write);
            }
        }
        stale
    }

    fn add(&mut self, ext: &Ext, log: &Image, tables: &InodeTables, write: &BlockWrite) {
        let read = |image: &Image, start| image.read(start, self.block_size as usize);
        let shown = read(&ext.image, write.block * self.block_size);
        let new = write.source.and_then(|start| read(log, start));
        let Some((shown, new)) = shown.zip(new) else {
            self.blocks.push(write.block);
            return;
        };
        if shown == new {
            return;
        }
        let Some(first_inode) = tables.first_inode_in(write.block) else {
            self.blocks.push(write.block);
            return;
        };
        let inode_size = ext.geometry.inode_size as usize;
        let pairs = shown.chunks(inode_size).zip(new.chunks(inode_size));
        for (number, (shown, new)) in (first_inode..).zip(pairs) {
            if shown != new {
                self.inodes.push(number);
            }
        }
    }

    /// Makes the findings of kind `problem` touch these files too.
    pub fn widen(self, problem: Problem, report: &mut Report) {
        for run in Runs::from_iter(self.inodes).iter() {
            report.widen(problem, Scope::Nodes(run));
        }
        for run in Runs::from_iter(self.blocks).iter() {
            let span = Span::between(run.start * self.block_size, run.end * self.block_size);
            report.widen(problem, Scope::Bytes(span));
        }
    }
}
