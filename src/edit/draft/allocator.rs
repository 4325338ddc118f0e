//! Hands out free inodes and blocks, and keeps the account of what is marked.

use crate::analysis::{Origin, Survey, Tree};
use crate::base::{Error, ErrorKind, Result, Runs};
use crate::model::{BlockId, Content, NodeId, Problem, Rules, Space};
use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

/// A free block may start with a mark of the format's own. Anything after that is somebody's old data.
const FREE_MARK: usize = 16;

pub struct Allocator<'a> {
    tree: &'a Tree,
    survey: &'a Survey,
    nodes: Ledger,
    blocks: Ledger,
    /// Whether a free block that holds old data is used only when no empty one is left. It might still be carved.
    spares_old_data: bool,
}

/// The account of one kind of number.
struct Ledger {
    /// What is marked, apart from the changes since.
    marked: Runs,
    taken: BTreeSet<u64>,
    released: BTreeSet<u64>,
    /// Free numbers: first those that nobody would miss, then those put off, then those of deleted files.
    pools: [VecDeque<Range<u64>>; 3],
    usable: Range<u64>,
    highest_first: bool,
}

impl Ledger {
    fn new(marked: Runs, usable: Range<u64>, precious: &Runs, highest_first: bool) -> Self {
        let free = Runs::of(usable.clone()).without(&marked);
        let pools = [
            free.without(precious),
            Runs::default(),
            free.intersection(precious),
        ]
        .map(|pool| pool.iter().collect());
        Self {
            marked,
            taken: BTreeSet::new(),
            released: BTreeSet::new(),
            pools,
            usable,
            highest_first,
        }
    }

    fn is_marked(&self, number: u64) -> bool {
        self.taken.contains(&number)
            || self.marked.contains(number) && !self.released.contains(&number)
    }

    fn claim(&mut self, number: u64) -> bool {
        let is_free = !self.is_marked(number);
        if is_free && !self.released.remove(&number) {
            self.taken.insert(number);
        }
        is_free
    }

    fn release(&mut self, number: u64) {
        if self.taken.remove(&number) {
            self.pools[1].push_back(number..number + 1);
        } else if self.marked.contains(number) {
            self.released.insert(number);
        }
    }

    fn next_of(&mut self, pool: usize) -> Option<u64> {
        let pool = &mut self.pools[pool];
        loop {
            let number = if self.highest_first {
                pool.back_mut()?.next_back()
            } else {
                pool.front_mut()?.next()
            };
            match number {
                Some(number) => return Some(number),
                None if self.highest_first => pool.pop_back(),
                None => pool.pop_front(),
            };
        }
    }

    /// `is_welcome` says whether a number from the first pool may be used at once.
    fn take(&mut self, is_welcome: impl Fn(u64) -> bool) -> Option<u64> {
        for pool in 0..self.pools.len() {
            while let Some(number) = self.next_of(pool) {
                if pool == 0 && !is_welcome(number) {
                    self.pools[1].push_back(number..number + 1);
                } else if self.claim(number) {
                    return Some(number);
                }
            }
        }
        let number = *self
            .released
            .range(self.usable.start..self.usable.end.max(self.usable.start))
            .next()?;
        self.claim(number).then_some(number)
    }

    fn now_marked(&self) -> Runs {
        self.marked
            .without(&self.released.iter().copied().collect())
            .union(&self.taken.iter().copied().collect())
    }
}

impl<'a> Allocator<'a> {
    /// Whatever is in use counts as marked, whether or not it is.
    pub fn new(tree: &'a Tree, survey: &'a Survey, rules: &Rules) -> Self {
        let deleted = || {
            tree.deleted()
                .into_iter()
                .flat_map(|deleted| deleted.items())
                .filter(|item| item.origin != Origin::Name)
        };
        let precious_nodes = deleted().filter_map(|item| Some(item.inode?.0)).collect();
        let precious_blocks = Content::held_by(deleted().map(|item| &item.content));
        let usage = &survey.usage;
        let marked = |used: &Runs, marked: &Option<Runs>| {
            marked
                .as_ref()
                .map_or_else(|| used.clone(), |marked| used.union(marked))
        };
        let nodes = Ledger::new(
            marked(&usage.nodes, &usage.allocated_nodes),
            rules.usable_nodes.clone(),
            &precious_nodes,
            false,
        );
        let blocks = marked(&usage.blocks, &usage.allocated_blocks);
        let blocks = Ledger::new(
            blocks,
            rules.usable_blocks.clone(),
            &precious_blocks,
            rules.highest_first,
        );
        Self {
            tree,
            survey,
            nodes,
            blocks,
            spares_old_data: !rules.dense,
        }
    }

    /// For a volume that was just made, where looking for old data would be wasted.
    pub fn assume_no_old_data(&mut self) {
        self.spares_old_data = false;
    }

    /// From now on hands out only numbers in these ranges, the lowest first, whoever had them before.
    pub fn confine(&mut self, nodes: Runs, blocks: Runs) {
        for (ledger, allowed) in [(&mut self.nodes, nodes), (&mut self.blocks, blocks)] {
            let free = allowed.intersection(&Runs::of(ledger.usable.clone()));
            (ledger.pools, ledger.usable) = (
                [free.iter().collect(), VecDeque::new(), VecDeque::new()],
                0..0,
            );
        }
    }

    /// Stops marking the inodes that hold no file.
    pub fn drop_leaked_nodes(&mut self) {
        self.nodes.marked = self.survey.usage.nodes.clone();
    }

    /// Stops marking the blocks that nothing owns. They may hold lost data, so they are handed out last of all.
    /// Gives them.
    pub fn drop_leaked_blocks(&mut self) -> Runs {
        let leaked = self
            .blocks
            .marked
            .without(&self.survey.usage.blocks)
            .without(&self.tree.volume().allocation().harmless_leaks());
        self.blocks.pools[2].extend(leaked.within(self.blocks.usable.clone()));
        self.blocks.marked = self.blocks.marked.without(&leaked);
        leaked
    }

    /// Whether the volume's marks are wrong in both directions.
    pub(super) fn has_unmarked_and_orphaned_blocks(&self) -> bool {
        let report = &self.survey.report;
        report.has(Problem::BlockUnmarked, None) && report.has(Problem::BlockLeaked, None)
    }

    /// Undoes every change to the account, so that what was written stays unmarked.
    pub fn forget_changes(&mut self) {
        for ledger in [&mut self.nodes, &mut self.blocks] {
            ledger.taken.clear();
            ledger.released.clear();
        }
    }

    pub fn has_changed(&self) -> bool {
        [&self.nodes, &self.blocks]
            .iter()
            .any(|ledger| !ledger.taken.is_empty() || !ledger.released.is_empty())
    }

    /// Takes a particular inode, if it is free.
    pub fn claim_node(&mut self, id: NodeId) -> bool {
        self.nodes.claim(id.0)
    }

    pub fn release_node(&mut self, id: NodeId) {
        self.nodes.release(id.0);
    }
}

impl Space for Allocator<'_> {
    fn take_node(&mut self) -> Result<NodeId> {
        self.nodes.take(|_| true).map(NodeId).ok_or_else(|| {
            Error::new(ErrorKind::NoRoom, "the volume has no free inode left")
                .advise("Remove some files, or make a volume with more --inodes.")
        })
    }

    fn take_block(&mut self) -> Result<BlockId> {
        let (image, geometry) = (
            self.tree.volume().image(),
            &self.tree.volume().summary().geometry,
        );
        let is_empty = |block: u64| {
            let bytes =
                image.read_or_zeros(geometry.offset_of(block), geometry.block_size as usize);
            bytes.iter().skip(FREE_MARK).all(|&byte| byte == 0)
        };
        self.blocks
            .take(|block| !self.spares_old_data || is_empty(block))
            .map(BlockId)
            .ok_or_else(|| {
                Error::new(
                    ErrorKind::NoRoom,
                    format!("the volume has no free {} left", geometry.block_word),
                )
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
        self.nodes.now_marked()
    }

    fn allocated_blocks(&self) -> Runs {
        self.blocks.now_marked()
    }
}
