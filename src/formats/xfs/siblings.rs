//! Checks that the blocks on each level of a B+tree are linked to their neighbours.

/// No tree is deeper, even with the smallest blocks and the most records.
pub const DEEPEST_TREE: u64 = 12;

/// Follows a walk through a tree, which meets the blocks of each level from left to right.
#[derive(Default)]
pub struct Siblings {
    /// The last block on each level, and the right sibling that it names.
    last: Vec<Option<(u64, Option<u64>)>>,
    is_broken: bool,
}

impl Siblings {
    /// `level` is at most [`DEEPEST_TREE`]. The blocks are numbered as the tree's pointers do it.
    pub fn add(&mut self, level: u64, block: u64, [left, right]: [Option<u64>; 2]) {
        let level = level as usize;
        self.last.resize(self.last.len().max(level + 1), None);
        self.is_broken |= match self.last[level].replace((block, right)) {
            Some((last, its_right)) => left != Some(last) || its_right != Some(block),
            None => left.is_some(),
        };
    }

    /// The verdict after the whole walk.
    pub fn are_linked(&self) -> bool {
        let mut last_blocks = self.last.iter().flatten();
        !self.is_broken && last_blocks.all(|(_, right)| right.is_none())
    }
}
