//! The journal's checksums.

use super::Journal;
use super::log::Transaction;
use crate::formats::ext::checksum::{Checksum, crc, over_whole_record};
use crate::formats::ext::checksum_update::rewrite;
use crate::formats::ext::fields::*;
use crate::image::Canvas;

impl Journal {
    /// What version 2 and 3 checksums start from, if the journal has them.
    pub(super) fn seed(&self) -> Option<u32> {
        self.has(journal_incompat::CHECKSUM_V2 | journal_incompat::CHECKSUM_V3)
            .then(|| crc(!0, journal_superblock::UUID.bytes(&self.header)))
    }

    pub(super) fn header_seal(&self, header: &[u8]) -> Option<Checksum> {
        self.seed()
            .and(header.get(..JOURNAL_SUPERBLOCK_LEN))
            .map(|header| over_whole_record(!0, header, journal_superblock::CHECKSUM))
    }

    /// True also where the journal has no checksums.
    pub(super) fn is_header_sealed(&self) -> bool {
        self.header_seal(&self.header)
            .is_none_or(|seal| seal.holds(&self.header))
    }

    /// For a descriptor, a revoke block or a commit block.
    pub(super) fn control_seal(&self, block: &[u8]) -> Option<Checksum> {
        let is_commit = log_header::BLOCKTYPE.get(block) == block_type::COMMIT;
        Some(over_whole_record(
            self.seed()?,
            block,
            if is_commit {
                commit::CHECKSUM
            } else {
                log_tail::CHECKSUM.shifted(self.usable_len())
            },
        ))
    }

    pub(super) fn copy_checksum(&self, sequence: u32, stored: &[u8]) -> Option<u32> {
        Some(crc(crc(self.seed()?, &sequence.to_be_bytes()), stored))
    }

    /// Under version 1, the commit block has one checksum for the descriptors and copies before it. Gives the commit
    /// block's position and its seal.
    pub(super) fn transaction_seal(
        &self,
        transaction: &Transaction,
        read: impl Fn(u64) -> Option<Vec<u8>>,
    ) -> Option<(u64, Checksum)> {
        let &(commit, _) = transaction
            .controls
            .last()
            .filter(|(_, kind)| *kind == block_type::COMMIT)?;
        if self.get(journal_superblock::FEATURE_COMPAT) & journal_compat::CHECKSUM_V1 == 0
            || commit::CHKSUM_TYPE.get(&read(commit)?) == 0
        {
            return None;
        }
        // It is CRC-32 with the highest bit first, which is the usual one in a mirror.
        let mut mirrored = crc32fast::Hasher::new();
        for step in 0..transaction.len - 1 {
            let mut block = read(self.after(transaction.start, step))?;
            if (
                log_header::MAGIC.get(&block),
                log_header::BLOCKTYPE.get(&block),
            ) != (JOURNAL_MAGIC, block_type::REVOKE)
            {
                block
                    .iter_mut()
                    .for_each(|byte| *byte = byte.reverse_bits());
                mirrored.update(&block);
            }
        }
        Some((
            commit,
            Checksum::new(commit::CHECKSUM, (!mirrored.finalize()).reverse_bits()),
        ))
    }

    /// Recomputes whatever covers the journal's block at `offset` in the volume.
    pub fn update_checksums(&self, offset: u64, canvas: &mut dyn Canvas) {
        let Some(position) = self
            .content
            .position_of(offset)
            .map(|byte| byte / self.block_size)
        else {
            return;
        };
        let span_of = |position| self.span_of(position).unwrap_or_default();
        if position == 0 {
            return rewrite(canvas, span_of(0), |block| self.header_seal(block));
        }
        let Some((transaction, copy)) = self.occupant(position) else {
            return;
        };
        if let Some(copy) = copy {
            let stored = canvas.read(span_of(position).start, self.block_size as usize);
            let field = self.tag_layout().checksum.shifted(copy.tag.1);
            rewrite(canvas, span_of(copy.tag.0), |_| {
                Some(Checksum::new(
                    field,
                    self.copy_checksum(transaction.sequence, &stored)?,
                ))
            });
        }
        rewrite(
            canvas,
            span_of(copy.map_or(position, |copy| copy.tag.0)),
            |block| self.control_seal(block),
        );
        let read =
            |position| Some(canvas.read(self.span_of(position)?.start, self.block_size as usize));
        if let Some((commit, seal)) = self.transaction_seal(transaction, read) {
            rewrite(canvas, span_of(commit), |_| Some(seal));
        }
    }
}
