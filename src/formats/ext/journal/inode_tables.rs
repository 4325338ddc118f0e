//! Tells which inodes a block holds. A tag in the journal gives only the block's number.

use crate::formats::ext::volume::Ext;
use std::collections::BTreeMap;

/// Where the inode tables of all groups are.
pub struct InodeTables {
    by_first_block: BTreeMap<u64, InodeTable>,
    inodes_per_block: u64,
}

struct InodeTable {
    /// The block after its last.
    end: u64,
    first_inode: u64,
}

impl InodeTables {
    pub fn new(ext: &Ext) -> Self {
        let geometry = &ext.geometry;
        let tables = ext.groups().found().map(|group| {
            let blocks = group.inode_table(geometry);
            let table = InodeTable {
                end: blocks.end,
                first_inode: geometry.inodes_of(group.number).start,
            };
            (blocks.start, table)
        });
        Self {
            by_first_block: tables.collect(),
            inodes_per_block: geometry.block_size / geometry.inode_size,
        }
    }

    /// The number of the first inode in `block`, if that is part of a table.
    pub fn first_inode_in(&self, block: u64) -> Option<u64> {
        let (&start, table) = self.by_first_block.range(..=block).next_back()?;
        (block < table.end).then(|| table.first_inode + (block - start) * self.inodes_per_block)
    }
}
