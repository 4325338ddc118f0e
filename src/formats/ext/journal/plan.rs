//! Works out what replaying the journal would do, and what damage makes it leave out.
//!
//! The journal's superblock gives the position and the sequence number of the first transaction to
//! replay. Each further one lies right behind the last and has the next number. A copy takes the
//! place of the earlier copies of its block, and a revoke cancels them. The log ends at the first
//! transaction that is not wholly committed. See "Layout" and "Revocation Block" in `journal.rst`.
//!
//! Such an end is normal after a crash. If it is due to damage instead, committed changes are lost,
//! and the plan lists the blocks that they were for, so that only the files concerned are doubted.

use super::Journal;
use super::fast_commit::FastCommits;
use super::log::Transaction;
use super::stale::BlockWrite;
use super::view::{Redirect, ReplayedView};
use crate::formats::ext::fields::{journal_incompat, journal_superblock};
use crate::formats::ext::volume::Ext;
use crate::model::{Problem, Report, Scope};
use std::collections::{BTreeSet, HashSet};

/// What replaying would do, and what it would have to leave out.
pub struct ReplayPlan {
    pub view: ReplayedView,
    /// How many transactions `view` includes.
    pub transactions: u64,
    /// The damage. Where it is known which blocks a finding costs, those are in `left_out`, and the
    /// finding touches no file yet.
    pub findings: Report,
    /// The committed writes that damage keeps out of `view`.
    pub left_out: Vec<BlockWrite>,
    pub fast_commits: Option<FastCommits>,
}

impl ReplayPlan {
    pub fn new(journal: &Journal, ext: &Ext) -> Self {
        let plan = Self {
            view: ReplayedView::new(ext.image.clone(), journal.image.clone(), journal.block_size),
            transactions: 0,
            findings: Report::default(),
            left_out: Vec::new(),
            fast_commits: None,
        };
        let planner = Planner {
            journal,
            volume_blocks: ext.geometry.blocks,
            is_external: ext.journal_inode().is_none(),
            plan,
            damaged_blocks: BTreeSet::new(),
        };
        planner.run()
    }

    /// Whether the journal holds anything to replay.
    pub fn has_changes(&self) -> bool {
        self.transactions > 0 || self.fast_commits.is_some()
    }
}

/// The state of a [`ReplayPlan`] while it is being made.
struct Planner<'a> {
    journal: &'a Journal,
    volume_blocks: u64,
    is_external: bool,
    plan: ReplayPlan,
    /// The blocks whose latest copy so far is damaged.
    damaged_blocks: BTreeSet<u64>,
}

impl Planner<'_> {
    fn run(mut self) -> ReplayPlan {
        let journal = self.journal;
        self.check_superblock();
        let next_sequence = self.follow_log();
        let mut plan = self.plan;
        for block in self.damaged_blocks {
            plan.left_out.push(BlockWrite {
                block,
                source: None,
            });
        }
        plan.fast_commits = FastCommits::read(journal, next_sequence);
        if plan.fast_commits.is_none() && !journal.has_pending_log() {
            // Mounting a volume whose log is empty skips a sequence number.
            plan.fast_commits = FastCommits::read(journal, next_sequence.wrapping_add(1));
        }
        if let Some(fast_commits) = plan.fast_commits.as_mut().filter(|_| self.is_external) {
            fast_commits.span = Default::default();
        }
        plan
    }

    fn check_superblock(&mut self) {
        if !self.journal.superblock_checksum_holds() {
            let detail = "the checksum of its superblock fails".into();
            self.add_damage(Scope::Volume, 0, detail);
        }
        let start = self.journal.get(journal_superblock::START);
        if start != 0 && !self.journal.ring.contains(&start) {
            let detail = format!("its log starts at block {start}, outside it");
            self.add_damage(Scope::Volume, 0, detail);
        }
    }

    /// Applies transactions for as long as they are committed. Returns the sequence number of the
    /// one that was still open when the log ended.
    fn follow_log(&mut self) -> u32 {
        let journal = self.journal;
        let mut position = journal.get(journal_superblock::START);
        let mut sequence = journal.get(journal_superblock::SEQUENCE) as u32;
        let mut blocks_left = journal.max_walk();
        if !journal.ring.contains(&position) {
            return sequence;
        }
        loop {
            let transaction = journal.transaction_at(position, sequence, blocks_left);
            if !transaction.is_committed() || journal.is_torn(&transaction) {
                return self.stop_at(&transaction);
            }
            self.apply(&transaction);
            position = journal.advance(position, transaction.len);
            blocks_left -= transaction.len;
            sequence = sequence.wrapping_add(1);
        }
    }

    fn apply(&mut self, transaction: &Transaction) {
        let journal = self.journal;
        let sequence = transaction.sequence;
        for copy in &transaction.copies {
            let block = copy.target;
            let is_inside = block < self.volume_blocks;
            let is_sound = is_inside
                && (!journal.has_block_checksums() || journal.read_copy(sequence, copy).is_some());
            if is_sound && let Some(span) = journal.span_of(copy.position) {
                let redirect = Redirect {
                    offset: span.start,
                    is_escaped: copy.is_escaped,
                };
                self.plan.view.redirects.insert(block, redirect);
                self.damaged_blocks.remove(&block);
            } else {
                // A number outside the volume is itself wrong, so any block may have been meant.
                let scope = if is_inside {
                    Scope::NoFile
                } else {
                    Scope::Volume
                };
                let detail =
                    format!("the copy of block {block} in transaction {sequence} is damaged");
                self.add_damage(scope, copy.position, detail);
                self.damaged_blocks.insert(block);
            }
        }
        for block in &transaction.revoked {
            self.plan.view.redirects.remove(block);
            self.damaged_blocks.remove(block);
        }
        self.plan.transactions += 1;
    }

    /// Ends the log at a transaction that cannot be replayed. Returns the first sequence number
    /// that is not known to have been committed.
    fn stop_at(&mut self, last: &Transaction) -> u32 {
        let sequence = last.sequence;
        if !self.is_stopped_by_damage(last) {
            return sequence;
        }
        let detail = format!("transaction {sequence} is damaged, so replay stops before it");
        let Some((writes, next_sequence)) = self.writes_from(last) else {
            self.add_damage(Scope::Volume, last.start, detail);
            return sequence;
        };
        self.add_damage(Scope::NoFile, last.start, detail);
        self.plan.left_out = writes;
        next_sequence
    }

    /// Whether damage, and not a crash, is why `last` cannot be replayed.
    ///
    /// A crash may tear the last transaction, but leaves no committed one behind it. Unless commits
    /// are asynchronous, it also leaves no commit block whose transaction is not whole.
    fn is_stopped_by_damage(&self, last: &Transaction) -> bool {
        let is_commit_written_last = !self.journal.has_feature(journal_incompat::ASYNC_COMMIT);
        if is_commit_written_last && (last.is_damaged || self.has_commit(last.sequence)) {
            return true;
        }
        self.has_commit(last.sequence.wrapping_add(1))
    }

    /// Whether transaction `sequence` has a sound commit block anywhere in the ring.
    fn has_commit(&self, sequence: u32) -> bool {
        self.journal
            .transactions()
            .iter()
            .any(|other| other.sequence == sequence && other.is_committed())
    }

    /// Lists what the log would write from the transaction `damaged` on. Also returns the sequence
    /// number that would come next.
    ///
    /// Returns `None` unless the damage is in commit blocks alone, since only sound descriptors
    /// list every block.
    fn writes_from(&self, damaged: &Transaction) -> Option<(Vec<BlockWrite>, u32)> {
        let journal = self.journal;
        let mut writes = Vec::new();
        let mut starts = HashSet::new();
        let mut position = damaged.start;
        let mut sequence = damaged.sequence;
        let mut blocks_left = journal.max_walk();
        loop {
            let transaction = journal.transaction_at(position, sequence, blocks_left);
            // A version 1 checksum covers the descriptors too, so its failure leaves them in doubt.
            if journal.is_torn(&transaction) {
                return None;
            }
            if transaction.commit_position().is_none() {
                if transaction.is_damaged {
                    return None;
                }
                break;
            }
            for copy in &transaction.copies {
                let is_usable = !copy.is_escaped && journal.read_copy(sequence, copy).is_some();
                let span = journal.span_of(copy.position).filter(|_| is_usable);
                writes.push(BlockWrite {
                    block: copy.target,
                    source: span.map(|span| span.start),
                });
            }
            starts.insert(position);
            position = journal.advance(position, transaction.len);
            blocks_left -= transaction.len;
            sequence = sequence.wrapping_add(1);
        }
        // A committed transaction that this walk did not reach lies beyond further damage.
        let has_missed_some = journal.transactions().iter().any(|other| {
            let is_older = other.sequence.wrapping_sub(damaged.sequence).cast_signed() < 0;
            !is_older && other.is_committed() && !starts.contains(&other.start)
        });
        (!has_missed_some).then_some((writes, sequence))
    }

    fn add_damage(&mut self, scope: Scope, position: u64, detail: String) {
        // A finding can only point into the volume.
        let span = self.journal.span_of(position).filter(|_| !self.is_external);
        let span = span.unwrap_or_default();
        self.plan
            .findings
            .add_scoped(scope, Problem::JournalDamaged, span, || detail);
    }
}
