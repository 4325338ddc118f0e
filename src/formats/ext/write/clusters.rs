//! Allocates whole clusters from a [`Space`], which deals in single blocks.
//!
//! Without bigalloc a cluster is one block. With it, a cluster belongs to one file, and a block has
//! the same place in it as in its cluster of the file. See "Bigalloc" in `bigalloc.rst`.

use crate::base::{Result, Runs};
use crate::formats::ext::geometry::ExtGeometry;
use crate::model::{BlockId, Space};
use std::ops::Range;

/// Knows which clusters the files that have been written hold.
pub struct Clusters {
    /// In blocks.
    size: u64,
    volume_blocks: u64,
    /// Their blocks.
    held: Runs,
    /// Blocks that were taken and proved to lie in no free cluster. They stay taken until the end,
    /// so as not to be offered again.
    passed_over: Runs,
    has_changed: bool,
}

impl Clusters {
    pub fn new(geometry: &ExtGeometry) -> Self {
        Self {
            size: geometry.cluster_blocks,
            volume_blocks: geometry.blocks,
            held: Runs::default(),
            passed_over: Runs::default(),
            has_changed: false,
        }
    }

    /// Whether anything was taken or released here.
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// Takes a free cluster, and returns its first block.
    pub fn take(&mut self, space: &mut dyn Space) -> Result<u64> {
        self.has_changed = true;
        loop {
            let first = space.take_block()?.0;
            let mut end = first + 1;
            if self.can_start_at(first) {
                while end < first + self.size && space.claim_block(BlockId(end)) {
                    end += 1;
                }
                if end == first + self.size {
                    self.hold(first..end);
                    return Ok(first);
                }
            }
            self.passed_over.insert(first..end);
        }
    }

    /// Keeps the cluster that starts at `first`, if one does and no written file has it.
    pub fn keep(&mut self, first: u64) -> bool {
        let can_keep = self.can_start_at(first);
        if can_keep {
            self.hold(first..first + 1);
        }
        can_keep
    }

    fn can_start_at(&self, block: u64) -> bool {
        block.is_multiple_of(self.size)
            && block + self.size <= self.volume_blocks
            && !self.held.contains(block)
    }

    /// Records that a written file holds the clusters under `blocks`.
    pub fn hold(&mut self, blocks: Range<u64>) {
        let end = blocks.end.next_multiple_of(self.size);
        let start = blocks.start - blocks.start % self.size;
        self.held.insert(start..end.min(self.volume_blocks));
    }

    /// Frees the cluster of `block`, unless a written file holds it.
    pub fn release(&mut self, block: u64, space: &mut dyn Space) {
        if !self.held.contains(block) {
            self.has_changed = true;
            space.release_block(BlockId(block));
        }
    }

    /// The first block of the cluster for one cluster of a file, whose blocks are now at `places`.
    /// That is where they are, if they lie as they must.
    pub fn home_of(&mut self, places: &[Option<u64>], space: &mut dyn Space) -> Result<u64> {
        let mut starts = (0..)
            .zip(places)
            .filter_map(|(index, place)| Some((*place)?.wrapping_sub(index)));
        if let Some(first) = starts.next()
            && first < self.volume_blocks
            && starts.all(|other| other == first)
            && self.keep(first)
        {
            return Ok(first);
        }
        let first = self.take(space)?;
        for &block in places.iter().flatten() {
            self.release(block, space);
        }
        Ok(first)
    }

    /// The blocks that are to be marked used. A cluster that is allocated only in part is what a
    /// file has left behind, unless a written file holds it.
    pub fn allocated_blocks(&self, space: &dyn Space) -> Runs {
        let allocated = space.allocated_blocks().without(&self.passed_over);
        let mut whole = self.held.clone();
        for run in allocated.iter() {
            let start = run.start.next_multiple_of(self.size);
            let end = if run.end == self.volume_blocks {
                run.end
            } else {
                run.end - run.end % self.size
            };
            if start < end {
                whole.insert(start..end);
            }
        }
        whole
    }
}
