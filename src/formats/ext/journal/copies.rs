//! The blocks of the volume as they were at a transaction. A *step* counts the committed transactions, oldest first.

use super::log::{Logged, Transaction};
use super::{Journal, Replay};
use crate::base::Span;
use crate::formats::ext::volume::Ext;
use crate::model::{Content, Node, Report, Role, Stored};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;

/// Unmounting and mounting again skips two sequence numbers.
const LONGEST_STRIDE: u32 = 3;

pub struct Copies<'a> {
    ext: &'a Ext,
    pub journal: &'a Journal,
    pub steps: Vec<&'a Transaction>,
    /// The transactions after the last step, which were not committed or not replayed. The volume is shown without
    /// them, yet the data that they allocated blocks for may have been written. They are numbered on from the steps.
    unapplied: Vec<&'a Transaction>,
    /// By block and step.
    copies: BTreeMap<(u64, usize), &'a Logged>,
    revoked: BTreeSet<(u64, usize)>,
    /// The steps before which some transactions are missing.
    breaks: BTreeSet<usize>,
}

impl Journal {
    /// Whether no transaction is missing between two. A new mount goes on where the last one stopped, or starts again
    /// at the ring's first block.
    fn follows(&self, earlier: &Transaction, later: &Transaction) -> bool {
        let stride = later.sequence.wrapping_sub(earlier.sequence);
        let may_be_new_mount =
            later.start == self.ring.start || later.start == self.after(earlier.start, earlier.len);
        stride == 1 || stride <= LONGEST_STRIDE && may_be_new_mount
    }
}

impl<'a> Copies<'a> {
    pub fn new(ext: &'a Ext, journal: &'a Journal) -> Self {
        let has_happened = |one: &&Transaction| {
            one.committed.is_some() && (ext.replay == Replay::Done || !journal.is_pending(one))
        };
        let (steps, mut unapplied): (Vec<_>, Vec<_>) =
            journal.transactions().iter().partition(has_happened);
        unapplied.retain(|one| journal.is_pending(one));
        let mut copies = BTreeMap::new();
        let mut revoked = BTreeSet::new();
        for (step, transaction) in steps.iter().chain(&unapplied).copied().enumerate() {
            copies.extend(
                transaction
                    .copies
                    .iter()
                    .map(|copy| ((copy.target, step), copy)),
            );
            revoked.extend(transaction.revoked.iter().map(|&block| (block, step)));
        }
        let breaks = (1..steps.len())
            .filter(|&step| !journal.follows(steps[step - 1], steps[step]))
            .collect();
        Self {
            ext,
            journal,
            steps,
            unapplied,
            copies,
            revoked,
            breaks,
        }
    }

    /// A copy's bytes, and where they are in the volume.
    pub fn read(&self, step: usize, copy: &Logged) -> Option<(Vec<u8>, u64)> {
        let transaction = self
            .steps
            .get(step)
            .or_else(|| self.unapplied.get(step - self.steps.len()))?;
        Some((
            self.journal.read_copy(transaction.sequence, copy)?,
            self.journal.span_of(copy.position)?.start,
        ))
    }

    /// Each copy of `block` with its step, those that were not applied included.
    pub fn newest_first(&self, block: u64) -> impl Iterator<Item = (usize, &'a Logged)> {
        self.copies
            .range((block, 0)..=(block, usize::MAX))
            .rev()
            .map(|(&(_, step), &copy)| (step, copy))
    }

    /// Those of `blocks` that have a copy, in ascending order.
    pub fn logged_in(&self, blocks: Range<u64>) -> impl Iterator<Item = u64> {
        let from = move |first: u64| {
            self.copies
                .range((first, 0)..)
                .next()
                .map(|(&(block, _), _)| block)
                .filter(|&block| block < blocks.end)
        };
        std::iter::successors(from(blocks.start), move |block| from(block + 1))
    }

    /// Whether transactions are missing between two steps.
    pub fn has_break(&self, from: usize, to: usize) -> bool {
        self.breaks
            .range(from + 1..)
            .next()
            .is_some_and(|&step| step <= to)
    }

    /// Maps a node through the blocks of pointers that it had at `step`. Gives a measure of the work done.
    pub fn map(&self, node: &Node, step: usize, content: &mut Content) -> u64 {
        let (remembered, mut report) = (RefCell::new(HashSet::new()), Report::muted());
        let read = |block| match self.current_at(block, step) {
            Some((step, copy)) => self
                .read(step, copy)
                .map(|(bytes, _)| bytes)
                .inspect(|_| _ = remembered.borrow_mut().insert(block)),
            None => self.ext.read_block(block),
        };
        self.ext.files().map_with(node, &read, content, &mut report);
        if report.problems() > 0 {
            content.cast_doubt("its pointers, as far as the journal has them, are damaged");
        }
        let work = self.cost(node, content);
        // What has become of a block does not matter if its copy was read.
        let remembered = remembered.into_inner();
        content.block_runs.retain(|held| {
            held.role != Role::Pointers
                || !held.blocks.clone().all(|block| remembered.contains(&block))
        });
        work
    }

    /// A measure of the work of mapping a node and, if it is a directory, of reading its names later.
    pub fn cost(&self, node: &Node, content: &Content) -> u64 {
        let pointers =
            content.blocks_as(&[Role::Pointers]).count() as u64 * self.ext.geometry.block_size;
        let entries = if node.is_directory() {
            content.stored_len()
        } else {
            0
        };
        (content.block_runs.len() + content.extents.len()) as u64 + pointers / 512 + entries / 4096
    }

    /// Where a file's data went through the journal during its `life`, it may never have reached its blocks. This
    /// reads such data from the journal, and loses what the journal shows to have been overwritten afterwards. Gives a
    /// measure of the work done.
    pub fn settle_data(&self, life: Range<usize>, content: &mut Content) -> u64 {
        let (size, mut work) = (self.ext.geometry.block_size, 0);
        for extent in std::mem::take(&mut content.extents) {
            let (Stored::Data(_), Some(source)) = (extent.stored, extent.source()) else {
                content.append(extent.span.len, extent.stored);
                continue;
            };
            let mut next = source.start;
            for block in self.logged_in(source.start / size..source.end().div_ceil(size)) {
                let part = Span::between(block * size, source.end().min((block + 1) * size));
                let own = self
                    .current_at(block, life.end - 1)
                    .filter(|&(step, _)| step >= life.start);
                let stored = match own
                    .map(|(step, copy)| self.read(step, copy).filter(|_| !copy.is_escaped))
                {
                    Some(Some((_, start))) => Stored::Inline(start),
                    Some(None) => Stored::Lost("their copy in the journal cannot be used"),
                    None if self
                        .copies
                        .range((block, life.end)..(block + 1, 0))
                        .next()
                        .is_some() =>
                    {
                        Stored::Lost("the journal shows that their blocks were reused")
                    }
                    None => Stored::Data(part.start),
                };
                content.append(part.start - next, Stored::Data(next));
                content.append(part.len, stored);
                (next, work) = (part.end(), work + 1);
            }
            content.append(source.end() - next, Stored::Data(next));
        }
        work
    }

    /// The last copy of `block` up to `step`, unless the block was freed since.
    fn current_at(&self, block: u64, step: usize) -> Option<(usize, &'a Logged)> {
        let (&(_, logged), &copy) = self.copies.range((block, 0)..=(block, step)).next_back()?;
        self.revoked
            .range((block, logged)..=(block, step))
            .next()
            .is_none()
            .then_some((logged, copy))
    }
}
