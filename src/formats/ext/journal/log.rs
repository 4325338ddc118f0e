//! Reads transactions out of the ring.
//!
//! A transaction is a series of descriptors, each followed by its copies, and of revoke blocks. A
//! commit block ends it. Those three kinds are its *control blocks*, and each states the
//! transaction's sequence number. See "Layout" and "Commit Block" in `journal.rst`.

use super::descriptor::BlockCopy;
use super::{Journal, type_of};
use crate::base::{Span, Time};
use crate::formats::ext::fields::*;
use std::collections::{HashMap, HashSet};

/// Bounds the memory that revoke blocks can ask for. The kernel revokes far fewer blocks in one
/// transaction.
const MAX_REVOKED: usize = 1 << 22;
/// A scan of the ring gives up when the transactions that it has read would fill the ring this many
/// times. Real ones hardly overlap, but in a forged journal each block could start one that runs
/// all the way round.
const MAX_SCAN_ROUNDS: u64 = 4;
/// Towards that limit, this many revoked blocks count as one block of the ring.
const REVOKED_PER_BLOCK: u64 = 64;
const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// A transaction, or as much of one as is left.
#[derive(Clone, Debug, Default)]
pub struct Transaction {
    pub sequence: u32,
    /// The position of its first block.
    pub start: u64,
    /// How many blocks of the ring it takes.
    pub len: u64,
    pub controls: Vec<ControlBlock>,
    pub copies: Vec<BlockCopy>,
    /// The blocks of the volume that it revokes.
    pub revoked: Vec<u64>,
    /// When it was committed, if it has a sound commit block. Old kernels leave the time at 0.
    pub committed: Option<Time>,
    /// Whether it ends at a control block whose checksum fails.
    pub is_damaged: bool,
}

/// A descriptor, a revoke block or a commit block.
#[derive(Clone, Copy, Debug)]
pub struct ControlBlock {
    pub position: u64,
    /// One of [`block_type`].
    pub kind: u64,
    pub sequence: u32,
}

impl Transaction {
    pub fn is_committed(&self) -> bool {
        self.committed.is_some()
    }

    /// The position of its commit block, even if the checksum of that fails.
    pub fn commit_position(&self) -> Option<u64> {
        let last = self.controls.last()?;
        (last.kind == block_type::COMMIT).then_some(last.position)
    }

    /// Compares two readings of one transaction. A committed one wins, and then the longer.
    fn is_more_complete_than(&self, other: &Self) -> bool {
        (self.is_committed(), self.len) > (other.is_committed(), other.len)
    }
}

impl Journal {
    /// Reads as much of transaction `sequence` as there is from `start` on, in at most `max_len`
    /// blocks.
    pub(super) fn transaction_at(&self, start: u64, sequence: u32, max_len: u64) -> Transaction {
        let mut transaction = Transaction {
            sequence,
            start,
            ..Transaction::default()
        };
        while transaction.len < max_len && !transaction.is_committed() {
            let position = self.advance(start, transaction.len);
            let Some(control) = self.control_at(position) else {
                break;
            };
            if control.sequence != sequence {
                break;
            }
            let Some(block) = self.read(position) else {
                break;
            };
            transaction.controls.push(control);
            transaction.len += 1;
            if !self.control_checksum_holds(&block) {
                transaction.is_damaged = true;
                break;
            }
            match control.kind {
                block_type::DESCRIPTOR => {
                    let is_whole = self.add_copies(&mut transaction, position, &block, max_len);
                    if !is_whole {
                        break;
                    }
                }
                block_type::REVOKE => {
                    let room = MAX_REVOKED - transaction.revoked.len();
                    let field = self.revoked_field(&block);
                    transaction.revoked.extend(field.each(&block).take(room));
                }
                _ => transaction.committed = Some(commit_time(&block)),
            }
        }
        transaction
    }

    /// Adds the copies that follow the descriptor `block`, which is at position `descriptor`.
    /// Returns whether all of them are there.
    fn add_copies(
        &self,
        transaction: &mut Transaction,
        descriptor: u64,
        block: &[u8],
        max_len: u64,
    ) -> bool {
        let layout = self.tag_layout();
        for tag_offset in self.tag_offsets(block) {
            if transaction.len == max_len {
                return false;
            }
            let position = self.advance(transaction.start, transaction.len);
            // A new mount starts at the ring's first block, and so may cut into an old transaction.
            if position == self.ring.start && self.control_at(position).is_some() {
                return false;
            }
            let tag = &block[tag_offset..];
            transaction.copies.push(BlockCopy {
                target: self.target_of(tag),
                position,
                is_escaped: layout.flags.get(tag) & tag_flag::ESCAPED != 0,
                descriptor,
                tag_offset,
                checksum: layout.checksum.get(tag) as u32,
            });
            transaction.len += 1;
        }
        true
    }

    /// Reads the header at `position`, if that is a control block.
    fn control_at(&self, position: u64) -> Option<ControlBlock> {
        let start = self.span_of(position)?.start;
        let header: [u8; LOG_HEADER_LEN] = self.image.read_array(start)?;
        match type_of(&header)? {
            kind @ (block_type::DESCRIPTOR | block_type::COMMIT | block_type::REVOKE) => {
                Some(ControlBlock {
                    position,
                    kind,
                    sequence: log_header::TRANSACTION.get(&header) as u32,
                })
            }
            _ => None,
        }
    }

    /// Every transaction of which something is left, replayed or not, oldest first.
    pub(super) fn transactions(&self) -> &[Transaction] {
        self.transactions.get_or_init(|| self.scan_ring())
    }

    /// Nothing points to the transactions that no longer need replay. So this goes through the ring
    /// from its first block, and reads a transaction from each control block that is not part of
    /// one already read.
    fn scan_ring(&self) -> Vec<Transaction> {
        let mut by_sequence = HashMap::<u32, Transaction>::new();
        let mut seen = HashSet::new();
        let mut position = self.ring.start;
        let end = self.ring.start + self.max_walk();
        let mut blocks_left = MAX_SCAN_ROUNDS * self.max_walk();
        while position < end && blocks_left > 0 {
            let first = match self.control_at(position) {
                Some(control) if !seen.contains(&position) => control,
                _ => {
                    position += 1;
                    continue;
                }
            };
            let found = self.transaction_at(position, first.sequence, self.max_walk());
            seen.extend(found.controls.iter().map(|control| control.position));
            let cost = found.len + found.revoked.len() as u64 / REVOKED_PER_BLOCK;
            blocks_left = blocks_left.saturating_sub(cost);
            // Without a commit block, a later transaction may lie where the copies should be.
            position += if found.is_committed() { found.len } else { 1 };
            // A transaction that wraps round the ring is met twice: first its end, then all of it.
            let known = by_sequence.get(&found.sequence);
            if known.is_none_or(|known| found.is_more_complete_than(known)) {
                by_sequence.insert(found.sequence, found);
            }
        }
        let mut transactions: Vec<_> = by_sequence.into_values().collect();
        transactions.sort_by_key(|transaction| self.distance_from_log_start(transaction));
        transactions
    }

    /// Whether replay has yet to reach this transaction.
    pub(super) fn is_pending(&self, transaction: &Transaction) -> bool {
        self.has_pending_log() && self.distance_from_log_start(transaction) >= 0
    }

    /// How far a transaction comes after the one that replay starts with. It is negative for older
    /// ones. Sequence numbers wrap, so they can be ordered only by such a distance.
    fn distance_from_log_start(&self, transaction: &Transaction) -> i32 {
        let first = self.get(journal_superblock::SEQUENCE) as u32;
        transaction.sequence.wrapping_sub(first).cast_signed()
    }

    /// A transaction's blocks, as far as they lie together in the volume.
    pub(super) fn first_span(&self, transaction: &Transaction) -> Span {
        let len = transaction.len.min(self.ring.end - transaction.start);
        let wanted = Span::new(transaction.start * self.block_size, len * self.block_size);
        let first = self.content.extents_in(wanted).next();
        first.and_then(|extent| extent.source()).unwrap_or_default()
    }

    /// The newest transaction that has a block at `position`, and that block if it is a copy.
    pub(super) fn owner_of(&self, position: u64) -> Option<(&Transaction, Option<&BlockCopy>)> {
        if !self.ring.contains(&position) {
            return None;
        }
        let ring_len = self.ring_len();
        let transaction = self.transactions().iter().rfind(|transaction| {
            let distance = (position + ring_len - transaction.start) % ring_len;
            distance < transaction.len
        })?;
        let copy = transaction
            .copies
            .iter()
            .find(|copy| copy.position == position);
        Some((transaction, copy))
    }
}

fn commit_time(block: &[u8]) -> Time {
    Time {
        nanos: commit::COMMIT_NSEC.get(block) as u32 % NANOS_PER_SECOND,
        ..commit::COMMIT_SEC.time(block)
    }
}
