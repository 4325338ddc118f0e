//! Hands out what the bitmaps say is free. Replay uses it, since no survey has been made by then.

use crate::base::{Error, ErrorKind, Result, Runs};
use crate::model::{BlockId, NodeId, Space};
use std::ops::Range;

/// What is allocated.
pub struct BitmapSpace {
    pub nodes: Runs,
    pub blocks: Runs,
    pub volume_blocks: u64,
}

/// The blocks of the clusters that hold any of `blocks`. A cluster has `size` blocks.
pub fn whole_clusters(blocks: &Range<u64>, size: u64) -> Range<u64> {
    blocks.start - blocks.start % size..blocks.end.next_multiple_of(size)
}

impl BitmapSpace {
    pub fn free_clusters(&mut self, blocks: &Range<u64>, size: u64) {
        self.blocks.remove(whole_clusters(blocks, size));
    }
}

impl Space for BitmapSpace {
    fn take_node(&mut self) -> Result<NodeId> {
        Err(Error::new(ErrorKind::Invalid, "replay chooses no inode"))
    }

    fn take_block(&mut self) -> Result<BlockId> {
        let block = self.blocks.run_containing(1).map_or(1, |run| run.end);
        if block >= self.volume_blocks {
            return Err(Error::new(ErrorKind::NoRoom, "no block is free"));
        }
        self.blocks.insert_one(block);
        Ok(BlockId(block))
    }

    fn release_block(&mut self, block: BlockId) {
        self.blocks.remove(block.0..block.0 + 1);
    }

    fn claim_block(&mut self, block: BlockId) -> bool {
        let is_free = !self.blocks.contains(block.0);
        self.blocks.insert_one(block.0);
        is_free
    }

    fn allocated_nodes(&self) -> Runs {
        self.nodes.clone()
    }

    fn allocated_blocks(&self) -> Runs {
        self.blocks.clone()
    }
}
