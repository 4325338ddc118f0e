//! The journal's checksums: what they should be, and how to update them after an edit.
//!
//! Under version 1, a commit block holds one CRC-32 for its whole transaction. Under versions 2 and
//! 3, each block has a CRC-32C of its own, which for a copy is kept in its tag. See "Super Block",
//! "Descriptor Block" and "Commit Block" in `journal.rst`.

use super::descriptor::BlockCopy;
use super::log::Transaction;
use super::{Journal, type_of};
use crate::formats::ext::checksum::{Checksum, crc, over_whole_record};
use crate::formats::ext::checksum_update::rewrite;
use crate::formats::ext::fields::*;
use crate::image::Canvas;

impl Journal {
    /// Whether the journal has version 2 or 3 checksums.
    pub(super) fn has_block_checksums(&self) -> bool {
        self.has_feature(journal_incompat::CHECKSUM_V2 | journal_incompat::CHECKSUM_V3)
    }

    /// Whether the journal has version 1 checksums.
    fn has_transaction_checksums(&self) -> bool {
        self.get(journal_superblock::FEATURE_COMPAT) & journal_compat::CHECKSUM_V1 != 0
    }

    /// What the checksum of each block starts from, if blocks have checksums.
    fn checksum_seed(&self) -> Option<u32> {
        let uuid = journal_superblock::UUID;
        self.has_block_checksums()
            .then(|| crc(!0, uuid.bytes(&self.superblock)))
    }

    fn superblock_checksum(&self, block: &[u8]) -> Option<Checksum> {
        if !self.has_block_checksums() {
            return None;
        }
        let superblock = block.get(..JOURNAL_SUPERBLOCK_LEN)?;
        Some(over_whole_record(
            !0,
            superblock,
            journal_superblock::CHECKSUM,
        ))
    }

    /// True also where the superblock has no checksum.
    pub(super) fn superblock_checksum_holds(&self) -> bool {
        self.superblock_checksum(&self.superblock)
            .is_none_or(|checksum| checksum.holds(&self.superblock))
    }

    fn control_checksum(&self, block: &[u8]) -> Option<Checksum> {
        let seed = self.checksum_seed()?;
        let field = match log_header::BLOCKTYPE.get(block) {
            block_type::COMMIT => commit::CHECKSUM,
            _ => log_tail::CHECKSUM.shifted(self.len_before_tail()),
        };
        Some(over_whole_record(seed, block, field))
    }

    /// Checks a descriptor, a revoke block or a commit block. True also where it has no checksum.
    pub(super) fn control_checksum_holds(&self, block: &[u8]) -> bool {
        self.control_checksum(block)
            .is_none_or(|checksum| checksum.holds(block))
    }

    /// The checksum of a copy in transaction `sequence`. It covers the copy as stored, still
    /// escaped.
    pub(super) fn copy_checksum(&self, sequence: u32, stored: &[u8]) -> Option<u32> {
        let seed = crc(self.checksum_seed()?, &sequence.to_be_bytes());
        Some(crc(seed, stored))
    }

    /// The position of a transaction's commit block and the version 1 checksum that belongs there,
    /// if it has one. `read` gives the block at a position.
    ///
    /// The checksum covers the descriptors and the copies, and leaves out the revoke blocks. It is
    /// a CRC-32 that takes the highest bit first, whereas `crc32fast` takes the lowest first.
    /// Reversing the bits of each byte, and then of the result, turns one into the other.
    fn transaction_checksum(
        &self,
        transaction: &Transaction,
        read: impl Fn(u64) -> Option<Vec<u8>>,
    ) -> Option<(u64, Checksum)> {
        let commit = transaction.commit_position()?;
        if !self.has_transaction_checksums() || commit::CHKSUM_TYPE.get(&read(commit)?) == 0 {
            return None;
        }
        let mut hasher = crc32fast::Hasher::new();
        for index in 0..transaction.len - 1 {
            let mut block = read(self.advance(transaction.start, index))?;
            if type_of(&block) == Some(block_type::REVOKE) {
                continue;
            }
            for byte in &mut block {
                *byte = byte.reverse_bits();
            }
            hasher.update(&block);
        }
        // `finalize` inverts its result, which the kernel does not.
        let value = (!hasher.finalize()).reverse_bits();
        Some((commit, Checksum::new(commit::CHECKSUM, value)))
    }

    /// Whether a transaction's version 1 checksum fails, as it does if only a part was written.
    pub(super) fn is_torn(&self, transaction: &Transaction) -> bool {
        let read = |position| self.read(position);
        let Some((commit, checksum)) = self.transaction_checksum(transaction, read) else {
            return false;
        };
        self.read(commit)
            .is_none_or(|block| !checksum.holds(&block))
    }

    /// Updates each checksum that covers the journal's block at `offset` in the volume.
    pub fn update_checksums(&self, offset: u64, canvas: &mut dyn Canvas) {
        let Some(position) = self.position_at(offset) else {
            return;
        };
        let span_of = |position| self.span_of(position).unwrap_or_default();
        if position == 0 {
            rewrite(canvas, span_of(0), |block| self.superblock_checksum(block));
            return;
        }
        let Some((transaction, copy)) = self.owner_of(position) else {
            return;
        };
        let changed_control = match copy {
            Some(copy) => {
                self.update_tag(transaction.sequence, copy, canvas);
                copy.descriptor
            }
            None => position,
        };
        rewrite(canvas, span_of(changed_control), |block| {
            self.control_checksum(block)
        });
        let read = |position| {
            let span = self.span_of(position)?;
            Some(canvas.read(span.start, self.block_size as usize))
        };
        if let Some((commit, checksum)) = self.transaction_checksum(transaction, read) {
            rewrite(canvas, span_of(commit), |_| Some(checksum));
        }
    }

    /// Puts a copy's checksum into its tag.
    fn update_tag(&self, sequence: u32, copy: &BlockCopy, canvas: &mut dyn Canvas) {
        let start = self.span_of(copy.position).unwrap_or_default().start;
        let stored = canvas.read(start, self.block_size as usize);
        let Some(value) = self.copy_checksum(sequence, &stored) else {
            return;
        };
        let field = self.tag_layout().checksum.shifted(copy.tag_offset);
        let descriptor = self.span_of(copy.descriptor).unwrap_or_default();
        rewrite(canvas, descriptor, |_| Some(Checksum::new(field, value)));
    }
}
