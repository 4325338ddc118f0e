//! Hands out free inodes and blocks, and keeps account of which are allocated.
//!
//! Free space is not worthless in a forensics tool: it is where deleted files are. So free numbers
//! are handed out in the order of what their use would destroy, the least first:
//!
//! 1. Those that nobody would miss.
//! 2. Blocks with old data that no known file accounts for. Carving might still find a file there.
//! 3. The inodes and blocks of deleted files, and orphaned blocks that a repair has just freed.
//! 4. Those that this very draft has released, such as the blocks of a file that it replaces.
//!
//! Reading all free blocks to tell the first kind from the second would take too long. A block is
//! read when its turn comes, and is deferred then if it holds anything.
//!
//! The bitmaps are not trusted. Whatever the survey found in use counts as allocated too.

use crate::analysis::{Origin, Survey, Tree};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::edit::deleted_items;
use crate::model::{BlockId, Content, NodeId, Problem, Rules, Space};
use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

/// How many bytes at the start of a free block may be the format's own, such as the link of a free
/// list. Only bytes after these count as old data. The number is our choice.
const FREE_BLOCK_HEADER_LEN: usize = 16;

/// The inodes and blocks of a volume, as a draft allocates and releases them.
pub struct Allocator<'a> {
    tree: &'a Tree,
    survey: &'a Survey,
    nodes: Ledger,
    blocks: Ledger,
    /// Whether a free block with old data is used only when no empty one is left. Not so where
    /// used numbers must have no gaps.
    defers_old_data: bool,
}

impl<'a> Allocator<'a> {
    /// Deleted files are spared only if `tree` has them.
    pub fn new(tree: &'a Tree, survey: &'a Survey, rules: &Rules) -> Self {
        let recoverable = || {
            deleted_items(tree)
                .iter()
                .filter(|item| item.origin != Origin::Name)
        };
        let recoverable_nodes = recoverable()
            .filter_map(|item| Some(item.inode?.0))
            .collect();
        let recoverable_blocks = Content::held_by(recoverable().map(|item| &item.content));

        let usage = &survey.usage;
        let nodes = Ledger::new(
            used_or_allocated(&usage.nodes, usage.allocated_nodes.as_ref()),
            rules.usable_nodes.clone(),
            &recoverable_nodes,
        );
        let mut blocks = Ledger::new(
            used_or_allocated(&usage.blocks, usage.allocated_blocks.as_ref()),
            rules.usable_blocks.clone(),
            &recoverable_blocks,
        );
        blocks.highest_first = rules.highest_first;
        blocks.bad.clone_from(&rules.bad_blocks);
        Self {
            tree,
            survey,
            nodes,
            blocks,
            defers_old_data: !rules.dense,
        }
    }

    /// For a volume that was just made, where looking for old data would be wasted.
    pub fn assume_no_old_data(&mut self) {
        self.defers_old_data = false;
    }

    /// From now on hands out only the free numbers among these, in order, whoever had them before.
    pub fn confine(&mut self, nodes: Runs, blocks: Runs) {
        self.nodes.confine(&nodes);
        self.blocks.confine(&blocks);
    }

    /// Frees the inodes that are allocated and hold no file.
    pub fn drop_leaked_nodes(&mut self) {
        self.nodes.allocated = self.survey.usage.nodes.clone();
    }

    /// Frees the blocks that are allocated and have no owner, and returns them.
    ///
    /// They may hold lost data, so they are handed out after all other free blocks.
    pub fn drop_leaked_blocks(&mut self) -> Runs {
        let blocks = &mut self.blocks;
        let harmless = self.tree.volume().allocation().harmless_leaks();
        let unowned = blocks.allocated.without(&self.survey.usage.blocks);
        let leaked = unowned.without(&harmless);
        blocks
            .recoverable
            .0
            .extend(leaked.within(blocks.usable.clone()));
        blocks.allocated = blocks.allocated.without(&leaked);
        leaked
    }

    /// Whether some blocks are in use and not allocated, and others are allocated and not in use.
    pub(super) fn is_bitmap_wrong_both_ways(&self) -> bool {
        let report = &self.survey.report;
        report.has(Problem::BlockMarkedFree, None) && report.has(Problem::OrphanBlock, None)
    }

    /// Forgets all that was taken or released, so that what was written stays unallocated, as a
    /// deleted file must.
    pub fn forget_changes(&mut self) {
        for ledger in [&mut self.nodes, &mut self.blocks] {
            ledger.taken.clear();
            ledger.released.clear();
        }
    }

    /// Whether anything has been taken or released.
    pub fn has_changed(&self) -> bool {
        self.nodes.has_changed() || self.blocks.has_changed()
    }

    /// Takes a particular inode. Returns whether it was free.
    pub fn claim_node(&mut self, id: NodeId) -> bool {
        self.nodes.claim(id.0)
    }

    pub fn release_node(&mut self, id: NodeId) {
        self.nodes.release(id.0);
    }
}

impl Space for Allocator<'_> {
    fn take_node(&mut self) -> Result<NodeId> {
        self.nodes.take(|_| false).map(NodeId).ok_or_else(|| {
            Error::new(ErrorKind::NoRoom, "the volume has no free inode left")
                .advise("Remove some files, or make a volume with more --inodes.")
        })
    }

    fn take_block(&mut self) -> Result<BlockId> {
        let should_defer = |block| self.defers_old_data && holds_old_data(self.tree, block);
        self.blocks.take(should_defer).map(BlockId).ok_or_else(|| {
            let word = self.tree.volume().summary().geometry.block_word;
            let message = format!("the volume has no free {word} left");
            Error::new(ErrorKind::NoRoom, message)
                .advise("Remove some files, or make a larger volume.")
        })
    }

    fn release_block(&mut self, block: BlockId) {
        self.blocks.release(block.0);
    }

    fn claim_block(&mut self, block: BlockId) -> bool {
        self.blocks.claim(block.0)
    }

    fn allocated_nodes(&self) -> Runs {
        self.nodes.allocated_now()
    }

    fn allocated_blocks(&self) -> Runs {
        self.blocks.allocated_now()
    }
}

fn used_or_allocated(used: &Runs, allocated: Option<&Runs>) -> Runs {
    match allocated {
        Some(allocated) => used.union(allocated),
        None => used.clone(),
    }
}

fn holds_old_data(tree: &Tree, block: u64) -> bool {
    let geometry = &tree.volume().summary().geometry;
    let image = tree.volume().image();
    let bytes = image.read_or_zeros(geometry.offset_of(block), geometry.block_size as usize);
    bytes
        .iter()
        .skip(FREE_BLOCK_HEADER_LEN)
        .any(|&byte| byte != 0)
}

/// The account of one kind of number: inodes or blocks.
///
/// A number that is claimed by name stays in its pool, and is skipped when its turn comes.
struct Ledger {
    /// What was allocated when the draft began.
    allocated: Runs,
    /// The numbers outside `allocated` that the draft has taken.
    taken: BTreeSet<u64>,
    /// The numbers in `allocated` that the draft has released.
    released: BTreeSet<u64>,
    /// Free numbers that no deleted file holds.
    unused: Pool,
    /// Free numbers that turned out to hold old data, or that the draft took and gave back.
    deferred: Pool,
    /// Free numbers that may hold a deleted or lost file.
    recoverable: Pool,
    /// The numbers that may be handed out. Empty once the ledger is confined to one pool.
    usable: Range<u64>,
    /// The numbers that are never handed out, whatever pool they are in.
    bad: Runs,
    highest_first: bool,
}

impl Ledger {
    fn new(allocated: Runs, usable: Range<u64>, recoverable: &Runs) -> Self {
        let free = Runs::of(usable.clone()).without(&allocated);
        Self {
            allocated,
            taken: BTreeSet::new(),
            released: BTreeSet::new(),
            unused: Pool::of(&free.without(recoverable)),
            deferred: Pool::default(),
            recoverable: Pool::of(&free.intersection(recoverable)),
            usable,
            bad: Runs::default(),
            highest_first: false,
        }
    }

    fn confine(&mut self, allowed: &Runs) {
        self.unused = Pool::of(&allowed.intersection(&Runs::of(self.usable.clone())));
        self.deferred = Pool::default();
        self.recoverable = Pool::default();
        self.usable = 0..0;
    }

    fn has_changed(&self) -> bool {
        !self.taken.is_empty() || !self.released.is_empty()
    }

    fn is_allocated(&self, number: u64) -> bool {
        self.taken.contains(&number)
            || (self.allocated.contains(number) && !self.released.contains(&number))
    }

    fn allocated_now(&self) -> Runs {
        let released = self.released.iter().copied().collect();
        let taken = self.taken.iter().copied().collect();
        self.allocated.without(&released).union(&taken)
    }

    /// Takes a particular number. Returns whether it was free.
    fn claim(&mut self, number: u64) -> bool {
        if self.is_allocated(number) || self.bad.contains(number) {
            return false;
        }
        let was_released = self.released.remove(&number);
        if !was_released {
            self.taken.insert(number);
        }
        true
    }

    fn release(&mut self, number: u64) {
        if self.taken.remove(&number) {
            self.deferred.push(number);
        } else if self.allocated.contains(number) {
            self.released.insert(number);
        }
    }

    /// Takes the free number whose use destroys the least, in the order that the module gives.
    ///
    /// `should_defer` says whether an unused number holds something after all.
    fn take(&mut self, should_defer: impl Fn(u64) -> bool) -> Option<u64> {
        while let Some(number) = self.unused.pop(self.highest_first) {
            if should_defer(number) {
                self.deferred.push(number);
            } else if self.claim(number) {
                return Some(number);
            }
        }
        while let Some(number) = self.deferred.pop(self.highest_first) {
            if self.claim(number) {
                return Some(number);
            }
        }
        while let Some(number) = self.recoverable.pop(self.highest_first) {
            if self.claim(number) {
                return Some(number);
            }
        }
        // A damaged header can put the end before the start, and `range` would panic on that.
        let usable = self.usable.start..self.usable.end.max(self.usable.start);
        let number = *self.released.range(usable).next()?;
        self.claim(number).then_some(number)
    }
}

/// A queue of numbers, kept as runs.
#[derive(Default)]
struct Pool(VecDeque<Range<u64>>);

impl Pool {
    fn of(numbers: &Runs) -> Self {
        Self(numbers.iter().collect())
    }

    fn push(&mut self, number: u64) {
        self.0.push_back(number..number + 1);
    }

    fn pop(&mut self, from_back: bool) -> Option<u64> {
        loop {
            if from_back {
                if let Some(number) = self.0.back_mut()?.next_back() {
                    return Some(number);
                }
                self.0.pop_back();
            } else {
                if let Some(number) = self.0.front_mut()?.next() {
                    return Some(number);
                }
                self.0.pop_front();
            }
        }
    }
}
