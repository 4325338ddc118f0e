//! The orders in which a file's blocks may lie in the free space.
//!
//! A signature tells only where a file starts. Filesystems fragment files in a few predictable
//! ways, such as around blocks that were in use, or around the file's own blocks of pointers. Each
//! [`BlockOrder`] is a hypothesis of that kind, which [`super::by_content`] tests by walking the
//! file along it.

use super::free_space::FreeSpace;
use crate::base::Runs;
use std::collections::HashSet;
use std::iter;
use std::ops::Range;

/// No format nests its blocks of pointers deeper than ext's triple indirect block.
const MAX_POINTER_DEPTH: usize = 3;

/// Runs of blocks, in file order.
///
/// An empty run stands for a step that gave no data, so that the reader pays for every step. The
/// sequence may go round for ever: the reader's budget ends it.
pub type BlockSequence<'a> = Box<dyn Iterator<Item = Range<u64>> + 'a>;

/// A rule for which block comes next in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockOrder {
    /// Along the links at the ends of the blocks.
    Linked,
    /// As the stray block of pointers with this number says.
    ListedIn(u64),
    /// Up to the next block in use.
    Consecutive,
    /// Stepping over blocks in use.
    SkippingUsed,
    /// Stepping over blocks in use, and following any block of pointers that it meets.
    FollowingPointers,
    /// Stepping over all that is unlikely to be this file's data: blocks in use, pointers, zeros
    /// and the blocks of deleted files.
    SkippingForeign,
}

impl BlockOrder {
    /// The orders worth trying for a file that starts at block `start`, the likeliest first.
    pub fn to_try(space: &FreeSpace, start: u64) -> Vec<Self> {
        if space.geometry.link.is_some() {
            return vec![Self::Linked];
        }
        let mut orders = Vec::new();
        if let Some(&block) = space.pointer_block_starting_with.get(&start) {
            orders.push(Self::ListedIn(block));
        }
        orders.extend([
            Self::Consecutive,
            Self::SkippingUsed,
            Self::FollowingPointers,
            Self::SkippingForeign,
        ]);
        orders
    }

    /// Whether it joins fragments without evidence that they belong together.
    pub fn is_guess(self) -> bool {
        matches!(
            self,
            Self::SkippingUsed | Self::FollowingPointers | Self::SkippingForeign
        )
    }

    /// A phrase for the user. `word` is what the format calls a block.
    pub fn describe(self, word: &str) -> String {
        match self {
            Self::Linked => format!("along the links of its {word}s"),
            Self::ListedIn(block) => format!("along the pointers in {word} {block}"),
            Self::Consecutive => format!("in consecutive {word}s"),
            Self::SkippingUsed => format!("stepping over {word}s in use"),
            Self::FollowingPointers => format!("following the pointers between its {word}s"),
            Self::SkippingForeign => format!("stepping over {word}s that are not its own"),
        }
    }
}

/// From `start` to the next block in use.
pub fn consecutive<'a>(space: &'a FreeSpace, start: u64) -> BlockSequence<'a> {
    Box::new(space.free.within(start..u64::MAX).take(1))
}

/// `start`, and then those of `blocks` that come after it.
pub fn through(blocks: &Runs, start: u64) -> BlockSequence<'_> {
    Box::new(iter::once(start..start + 1).chain(blocks.within(start + 1..u64::MAX)))
}

/// Along the links, until one is missing, leads to a block in use, or closes a loop.
pub fn linked<'a>(space: &'a FreeSpace, start: u64) -> BlockSequence<'a> {
    let mut visited = HashSet::new();
    let blocks = iter::successors(Some(start), |&block| space.link_from(block))
        .take_while(move |&block| space.free.contains(block) && visited.insert(block));
    Box::new(blocks.map(|block| block..block + 1))
}

/// Through the free blocks from `start`. At a block of pointers it goes where those say, and then
/// on from the last block that they name.
pub fn following_pointers<'a>(space: &'a FreeSpace, start: u64) -> BlockSequence<'a> {
    Box::new(PointerFollower {
        space,
        next: start,
        stack: Vec::new(),
    })
}

struct PointerFollower<'a> {
    space: &'a FreeSpace<'a>,
    /// Where it goes on once the stack is empty.
    next: u64,
    /// The pointer blocks being followed, the innermost last.
    stack: Vec<PendingPointers>,
}

/// The pointers of one block that have not been followed yet.
struct PendingPointers {
    pointers: std::vec::IntoIter<u64>,
    /// Whether they lead to further blocks of pointers, and not to data.
    is_indirect: bool,
}

impl PointerFollower<'_> {
    /// Starts on a block of pointers. Returns the empty run that stands for this step.
    fn enter(&mut self, block: u64) -> Range<u64> {
        let pointers = self.space.pointers_in(block);
        let pointer_blocks = &self.space.pointer_blocks;
        let is_indirect = self.stack.len() + 1 < MAX_POINTER_DEPTH
            && pointers.iter().all(|&to| pointer_blocks.contains(to));
        self.stack.push(PendingPointers {
            pointers: pointers.into_iter(),
            is_indirect,
        });
        0..0
    }
}

impl Iterator for PointerFollower<'_> {
    type Item = Range<u64>;

    fn next(&mut self) -> Option<Range<u64>> {
        while let Some(pending) = self.stack.last_mut() {
            let Some(block) = pending.pointers.next() else {
                self.stack.pop();
                continue;
            };
            if !self.space.free.contains(block) {
                return None;
            }
            if pending.is_indirect {
                return Some(self.enter(block));
            }
            self.next = block + 1;
            return Some(block..block + 1);
        }
        let run = self.space.free.within(self.next..u64::MAX).next()?;
        let next_pointers = self.space.pointer_blocks.within(run.clone()).next();
        let data_end = next_pointers.map_or(run.end, |blocks| blocks.start);
        if data_end == run.start {
            self.next = run.start + 1;
            return Some(self.enter(run.start));
        }
        self.next = data_end;
        Some(run.start..data_end)
    }
}
