//! Dates the journal's copies, so that a block can be read as it was at an earlier moment.
//!
//! A copy is dated by its transaction, and transactions by their sequence numbers. The clock is not
//! used for this, since it can jump and old kernels record no time. The transactions that have
//! taken effect are numbered from the oldest, and each is called a *step*.
//!
//! At a given step, a block holds its newest copy from that step or before, unless it was revoked
//! in between: then it had been freed, and the copy is from an earlier use. Where there is no such
//! copy, the best that is left is the block as it is now.
//!
//! Steps need not be adjacent in time, because a new mount may overwrite the start of the ring and
//! leave older transactions further on. Such a hole in the sequence numbers is a *break*. Anything
//! may have happened during one, so what is concluded across a break is doubted.

use super::budget::WorkBudget;
use crate::base::{Result, Span};
use crate::formats::ext::journal::descriptor::BlockCopy;
use crate::formats::ext::journal::log::Transaction;
use crate::formats::ext::journal::{Journal, Replay};
use crate::formats::ext::volume::Ext;
use crate::model::{Content, Node, Report, Role, Stored};
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;

/// How far the sequence number may advance with no transaction missing. Unmounting and mounting
/// again skips two numbers.
const MAX_REMOUNT_STRIDE: u32 = 3;

/// Every copy in the journal, by block and step.
pub struct CopyIndex<'a> {
    ext: &'a Ext,
    journal: &'a Journal,
    /// The transactions that have taken effect, oldest first. A step is an index into these.
    pub steps: Vec<&'a Transaction>,
    /// The transactions after the last step, which were not committed or not replayed. The volume
    /// is shown without them, yet the data that they allocated blocks for may have been written.
    /// They are numbered on from the steps.
    unapplied: Vec<&'a Transaction>,
    /// By block and step.
    copies: BTreeMap<(u64, usize), &'a BlockCopy>,
    /// Each block that was revoked, with the step that did so.
    revoked: BTreeSet<(u64, usize)>,
    /// The steps before which some transactions are missing.
    breaks: BTreeSet<usize>,
}

impl<'a> CopyIndex<'a> {
    pub fn new(ext: &'a Ext, journal: &'a Journal) -> Self {
        let mut steps = Vec::new();
        let mut unapplied = Vec::new();
        for transaction in journal.transactions() {
            let is_pending = journal.is_pending(transaction);
            if transaction.is_committed() && (!is_pending || ext.replay == Replay::Done) {
                steps.push(transaction);
            } else if is_pending {
                unapplied.push(transaction);
            }
        }
        let mut copies = BTreeMap::new();
        let mut revoked = BTreeSet::new();
        for (step, &transaction) in steps.iter().chain(&unapplied).enumerate() {
            for copy in &transaction.copies {
                copies.insert((copy.target, step), copy);
            }
            for &block in &transaction.revoked {
                revoked.insert((block, step));
            }
        }
        let breaks = (1..steps.len())
            .filter(|&step| !are_adjacent(journal, steps[step - 1], steps[step]))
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

    /// A copy's bytes and their offset in the volume, unless it is damaged or overwritten.
    pub fn read(&self, step: usize, copy: &BlockCopy) -> Option<(Vec<u8>, u64)> {
        let transaction = match self.steps.get(step) {
            Some(transaction) => transaction,
            None => self.unapplied.get(step - self.steps.len())?,
        };
        let bytes = self.journal.read_copy(transaction.sequence, copy)?;
        let offset = self.journal.span_of(copy.position)?.start;
        Some((bytes, offset))
    }

    /// Each copy of `block` with its step, those that were not applied included.
    pub fn newest_first(&self, block: u64) -> impl Iterator<Item = (usize, &'a BlockCopy)> {
        let oldest_first = self.copies.range((block, 0)..=(block, usize::MAX));
        oldest_first.rev().map(|(&(_, step), &copy)| (step, copy))
    }

    /// Those of `blocks` that have a copy, in ascending order.
    pub fn logged_in(&self, blocks: Range<u64>) -> impl Iterator<Item = u64> {
        let first_from = move |first: u64| {
            let (&(block, _), _) = self.copies.range((first, 0)..).next()?;
            (block < blocks.end).then_some(block)
        };
        std::iter::successors(first_from(blocks.start), move |block| first_from(block + 1))
    }

    /// Whether transactions are missing between two steps.
    pub fn has_break(&self, from: usize, to: usize) -> bool {
        let next_break = self.breaks.range(from + 1..).next();
        next_break.is_some_and(|&step| step <= to)
    }

    /// The copy that `block` held at `step`, with the step that wrote it.
    fn current_at(&self, block: u64, step: usize) -> Option<(usize, &'a BlockCopy)> {
        let (&(_, written), &copy) = self.copies.range((block, 0)..=(block, step)).next_back()?;
        let mut revokes_since = self.revoked.range((block, written)..=(block, step));
        revokes_since.next().is_none().then_some((written, copy))
    }

    /// Maps a node through the blocks of pointers that it had at `step`.
    pub fn map(&self, node: &Node, step: usize, budget: &mut WorkBudget) -> Result<Content> {
        let read_from_journal = RefCell::new(HashSet::new());
        let read = |block| {
            let Some((written, copy)) = self.current_at(block, step) else {
                return self.ext.read_block(block);
            };
            let (bytes, _) = self.read(written, copy)?;
            read_from_journal.borrow_mut().insert(block);
            Some(bytes)
        };
        let mut content = Content::default();
        let mut report = Report::muted();
        self.ext
            .files()
            .map_with(node, &read, &mut content, &mut report);
        if report.problems() > 0 {
            content.cast_doubt("its pointers, as far as the journal has them, are damaged");
        }
        budget.spend_on_map(node, &content, self.ext.geometry.block_size)?;
        // If a block of pointers was read from its copy, its reuse does the file no harm.
        let read_from_journal = read_from_journal.into_inner();
        content.block_runs.retain(|run| {
            let is_copied = |block| read_from_journal.contains(&block);
            run.role != Role::Pointers || !run.blocks.clone().all(is_copied)
        });
        Ok(content)
    }

    /// Corrects the extents of a file that existed during the steps `life`, for those of its data
    /// blocks that have copies.
    ///
    /// Data that went through the journal, as under `data=journal`, may never have reached its
    /// blocks, so it is read from its copy. And a copy from after the file's life shows that the
    /// block was overwritten.
    pub fn apply_logged_data(
        &self,
        life: Range<usize>,
        content: &mut Content,
        budget: &mut WorkBudget,
    ) -> Result<()> {
        let block_size = self.ext.geometry.block_size;
        for extent in std::mem::take(&mut content.extents) {
            let source = match extent.source() {
                Some(source) if matches!(extent.stored, Stored::Data(_)) => source,
                _ => {
                    content.append(extent.span.len, extent.stored);
                    continue;
                }
            };
            let blocks = source.start / block_size..source.end().div_ceil(block_size);
            let mut next = source.start;
            for block in self.logged_in(blocks) {
                budget.spend(1)?;
                let end = source.end().min((block + 1) * block_size);
                let part = Span::between(block * block_size, end);
                content.append(part.start - next, Stored::Data(next));
                content.append(part.len, self.locate_data(block, &life));
                next = part.end();
            }
            content.append(source.end() - next, Stored::Data(next));
        }
        Ok(())
    }

    /// Where to find the data that `block` held at the end of a file's `life`.
    fn locate_data(&self, block: u64, life: &Range<usize>) -> Stored {
        if let Some((written, copy)) = self.current_at(block, life.end - 1)
            && written >= life.start
        {
            return match self.read(written, copy) {
                // An extent can only point to bytes as they are stored, and escaped ones differ.
                Some((_, offset)) if !copy.is_escaped => Stored::Inline(offset),
                _ => Stored::Lost("their copy in the journal cannot be used"),
            };
        }
        let mut later_copies = self.copies.range((block, life.end)..(block + 1, 0));
        if later_copies.next().is_some() {
            return Stored::Lost("the journal shows that their blocks were reused");
        }
        Stored::Data(block * self.ext.geometry.block_size)
    }
}

/// Whether no transaction is missing between two. Numbers may be skipped at a new mount, which goes
/// on where the last one stopped or starts again at the ring's first block.
fn are_adjacent(journal: &Journal, earlier: &Transaction, later: &Transaction) -> bool {
    let stride = later.sequence.wrapping_sub(earlier.sequence);
    let after_earlier = journal.advance(earlier.start, earlier.len);
    let may_be_new_mount = later.start == journal.ring.start || later.start == after_earlier;
    stride == 1 || (stride <= MAX_REMOUNT_STRIDE && may_be_new_mount)
}
