//! Reads transactions out of the ring.

use super::Journal;
use crate::base::{Span, Time};
use crate::formats::ext::fields::*;
use crate::record::Field;
use std::collections::{HashMap, HashSet};

const UUID_LEN: usize = 16;
/// Bounds the memory that revoke blocks can ask for. The kernel revokes far fewer blocks in one transaction.
const MOST_REVOKED: usize = 1 << 22;

#[derive(Clone, Debug, Default)]
pub struct Transaction {
    pub sequence: u32,
    /// The position of its first block, and how many it takes.
    pub start: u64,
    pub len: u64,
    /// The position and type of each block that is not a copy.
    pub controls: Vec<(u64, u64)>,
    pub copies: Vec<Logged>,
    pub revoked: Vec<u64>,
    /// When, if it has a sound commit block. Old kernels leave the time at 0.
    pub committed: Option<Time>,
    /// Whether it ends at a block whose checksum fails.
    pub is_damaged: bool,
}

/// A copy of a block of the volume.
#[derive(Clone, Copy, Debug)]
pub struct Logged {
    pub target: u64,
    pub position: u64,
    /// Whether the block starts with the journal's signature, which the copy has zeros for.
    pub is_escaped: bool,
    /// The position of its descriptor, and its tag's place there.
    pub tag: (u64, usize),
    pub checksum: u32,
}

/// The fields of a tag, which depend on the journal's features.
pub struct TagLayout {
    pub table: &'static [Field],
    pub checksum: Field,
    flags: Field,
    len: usize,
}

impl Journal {
    pub(super) fn tag_layout(&self) -> TagLayout {
        if self.has(journal_incompat::CHECKSUM_V3) {
            return TagLayout {
                table: tag_v3::TABLE,
                checksum: tag_v3::CHECKSUM,
                flags: tag_v3::FLAGS,
                len: tag_v3::CHECKSUM.end(),
            };
        }
        let table =
            &tag::TABLE[..tag::TABLE.len() - usize::from(!self.has(journal_incompat::WIDE))];
        let padding = if self.has(journal_incompat::CHECKSUM_V2) {
            2
        } else {
            0
        };
        TagLayout {
            table,
            checksum: tag::CHECKSUM,
            flags: tag::FLAGS,
            len: table.iter().map(|field| field.width).sum::<usize>() + padding,
        }
    }

    /// Where each tag of a descriptor starts.
    pub(super) fn tags(&self, descriptor: &[u8]) -> Vec<usize> {
        let (layout, mut tags, mut at) = (self.tag_layout(), Vec::new(), LOG_HEADER_LEN);
        while at + layout.len <= self.usable_len() {
            tags.push(at);
            let flags = layout.flags.get(&descriptor[at..]);
            if flags & tag_flag::LAST != 0 {
                break;
            }
            at += layout.len
                + if flags & tag_flag::SAME_UUID == 0 {
                    UUID_LEN
                } else {
                    0
                };
        }
        tags
    }

    pub(super) fn target_of(&self, tag: &[u8]) -> u64 {
        Split(tag::BLOCKNR, tag::BLOCKNR_HIGH).get_if(self.has(journal_incompat::WIDE), tag)
    }

    /// The array of numbers in a revoke block.
    pub(super) fn revoked_field(&self, block: &[u8]) -> Field {
        let field = revoke::BLOCK.sized(if self.has(journal_incompat::WIDE) {
            8
        } else {
            4
        });
        field.times(
            (revoke::COUNT.get(block) as usize)
                .min(self.usable_len())
                .saturating_sub(field.offset)
                / field.width,
        )
    }

    /// The bytes that a copy stands for, unless its checksum fails or it has been overwritten.
    pub(super) fn read_copy(&self, sequence: u32, copy: &Logged) -> Option<Vec<u8>> {
        let mut bytes = self
            .read(copy.position)
            .filter(|bytes| log_header::MAGIC.get(bytes) != JOURNAL_MAGIC)?;
        let mask = self.tag_layout().checksum.max() as u32;
        if self
            .copy_checksum(sequence, &bytes)
            .is_some_and(|due| due & mask != copy.checksum)
        {
            return None;
        }
        if copy.is_escaped {
            log_header::MAGIC.put(&mut bytes, JOURNAL_MAGIC);
        }
        Some(bytes)
    }

    /// As much of transaction `sequence` as there is from `start` on, in at most `most` blocks.
    pub(super) fn transaction_at(&self, start: u64, sequence: u32, most: u64) -> Transaction {
        let mut found = Transaction {
            sequence,
            start,
            ..Transaction::default()
        };
        while found.len < most && found.committed.is_none() {
            let position = self.after(start, found.len);
            let Some((kind, _)) = self
                .header_at(position)
                .filter(|&(_, stated)| stated == sequence)
            else {
                break;
            };
            let Some(block) = self.read(position) else {
                break;
            };
            found.controls.push((position, kind));
            found.len += 1;
            if self
                .control_seal(&block)
                .is_some_and(|seal| !seal.holds(&block))
            {
                found.is_damaged = true;
                break;
            }
            match kind {
                block_type::DESCRIPTOR if self.add_copies(&mut found, position, &block, most) => {}
                block_type::DESCRIPTOR => break,
                block_type::REVOKE => found.revoked.extend(
                    self.revoked_field(&block)
                        .each(&block)
                        .take(MOST_REVOKED - found.revoked.len()),
                ),
                _ => {
                    let nanos = commit::COMMIT_NSEC.get(&block) as u32 % 1_000_000_000;
                    found.committed = Some(Time {
                        nanos,
                        ..commit::COMMIT_SEC.time(&block)
                    });
                }
            }
        }
        found
    }

    /// Every transaction of which something is left, replayed or not, oldest first.
    pub(super) fn transactions(&self) -> &[Transaction] {
        self.transactions.get_or_init(|| {
            let (mut by_sequence, mut seen) = (HashMap::<u32, Transaction>::new(), HashSet::new());
            // A ring holds each block once. Where descriptors claim much more, the rest is not worth reading.
            let (mut position, mut steps_left) = (self.ring.start, 4 * self.most_steps());
            while position < self.ring.start + self.most_steps() && steps_left > 0 {
                let Some((_, sequence)) = self
                    .header_at(position)
                    .filter(|_| !seen.contains(&position))
                else {
                    position += 1;
                    continue;
                };
                let found = self.transaction_at(position, sequence, self.most_steps());
                seen.extend(found.controls.iter().map(|&(position, _)| position));
                steps_left = steps_left.saturating_sub(found.len + found.revoked.len() as u64 / 64);
                position += if found.committed.is_some() {
                    found.len
                } else {
                    1
                };
                // One that wraps round the ring is met twice: its end first.
                let rank = |one: &Transaction| (one.committed.is_some(), one.len);
                if by_sequence
                    .get(&sequence)
                    .is_none_or(|known| rank(known) < rank(&found))
                {
                    by_sequence.insert(sequence, found);
                }
            }
            let mut all: Vec<_> = by_sequence.into_values().collect();
            all.sort_by_key(|transaction| self.age_order(transaction));
            all
        })
    }

    /// Whether replay has yet to reach it.
    pub(super) fn is_pending(&self, transaction: &Transaction) -> bool {
        self.get(journal_superblock::START) != 0 && self.age_order(transaction) >= 0
    }

    /// Its blocks, as far as they lie together in the volume.
    pub(super) fn first_span(&self, transaction: &Transaction) -> Span {
        let len = transaction.len.min(self.ring.end - transaction.start);
        let wanted = Span::new(transaction.start * self.block_size, len * self.block_size);
        self.content
            .extents_in(wanted)
            .next()
            .and_then(|extent| extent.source())
            .unwrap_or_default()
    }

    /// Sequence numbers wrap, so they are ordered by their distance from the one that the superblock expects.
    fn age_order(&self, transaction: &Transaction) -> i32 {
        transaction
            .sequence
            .wrapping_sub(self.get(journal_superblock::SEQUENCE) as u32)
            .cast_signed()
    }

    /// The type and the transaction of a block of the log that is not a copy.
    fn header_at(&self, position: u64) -> Option<(u64, u32)> {
        let header: [u8; LOG_HEADER_LEN] = self.image.read_array(self.span_of(position)?.start)?;
        let kind = log_header::BLOCKTYPE.get(&header);
        let is_control = log_header::MAGIC.get(&header) == JOURNAL_MAGIC
            && matches!(
                kind,
                block_type::DESCRIPTOR | block_type::COMMIT | block_type::REVOKE
            );
        is_control.then(|| (kind, log_header::TRANSACTION.get(&header) as u32))
    }

    /// Says whether all of the descriptor's copies are there.
    fn add_copies(
        &self,
        found: &mut Transaction,
        descriptor: u64,
        block: &[u8],
        most: u64,
    ) -> bool {
        let layout = self.tag_layout();
        for at in self.tags(block) {
            let (tag, position) = (&block[at..], self.after(found.start, found.len));
            // A new mount starts at the ring's first block, and so may cut into an old transaction.
            if found.len == most
                || position == self.ring.start && self.header_at(position).is_some()
            {
                return false;
            }
            let (is_escaped, checksum) = (
                layout.flags.get(tag) & tag_flag::ESCAPED != 0,
                layout.checksum.get(tag) as u32,
            );
            found.copies.push(Logged {
                target: self.target_of(tag),
                position,
                is_escaped,
                tag: (descriptor, at),
                checksum,
            });
            found.len += 1;
        }
        true
    }

    /// The length of a descriptor or a revoke block without its checksum.
    pub(super) fn usable_len(&self) -> usize {
        self.block_size as usize
            - if self.seed().is_some() {
                log_tail::CHECKSUM.width
            } else {
                0
            }
    }
}
