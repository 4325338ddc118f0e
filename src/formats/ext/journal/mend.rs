//! Changes the journal: makes its replay real, and mends its superblock.
//!
//! The old transactions stay in the ring, since they tell of deleted files. A later sequence number
//! in the superblock keeps them from being replayed again.

use super::plan::ReplayPlan;
use super::{Journal, JournalLocator, MAX_JOURNAL_BLOCKS, Replay, type_of};
use crate::formats::ext::checksum::over_whole_record;
use crate::formats::ext::fields::*;
use crate::formats::ext::volume::Ext;
use crate::formats::ext::write::store_superblock;
use crate::image::Canvas;
use crate::model::{Node, Problem};

/// The `checksum_type` of a journal with version 2 or 3 checksums.
const CRC32C: u64 = 4;

/// Writes to the volume what has been replayed in memory, and marks the journal as empty. Returns
/// notes on it, or a clause that says why it cannot be done.
pub fn stage_replay(ext: &Ext, canvas: &mut dyn Canvas) -> Result<Vec<String>, &'static str> {
    let geometry = &ext.geometry;
    if ext.replay == Replay::NotNeeded && !geometry.incompat(incompat::RECOVER) {
        return Ok(Vec::new());
    }
    if geometry.compat(compat::HAS_JOURNAL) && JournalLocator(ext).inode().is_none() {
        return Err("it is on another device, which is never written");
    }
    let journal = ext.journal();
    if ext.replay == Replay::Skipped
        && let Some(journal) = journal
        && ReplayPlan::new(journal, ext).has_changes()
    {
        return Err("--no-replay rules that out");
    }

    canvas.because("journal-pending: replay the journal");
    for block in ext.replayed_blocks.iter().flatten() {
        let span = geometry.block_span(block);
        canvas.write(
            span.start,
            &ext.image.read_or_zeros(span.start, span.len as usize),
        );
    }
    canvas.because("journal-pending: mark the journal as empty");
    if let Some(journal) = journal {
        journal.write_empty_superblock(ext, canvas);
    }
    if !geometry.is_backup() {
        let mut raw = geometry.raw.clone();
        let features = geometry.get(superblock::FEATURE_INCOMPAT) & !incompat::RECOVER;
        superblock::FEATURE_INCOMPAT.put(&mut raw, features);
        // A failing checksum must go on failing, until the superblock itself is repaired.
        if geometry.checksum_holds() {
            store_superblock(raw, geometry.start, canvas);
        } else {
            canvas.write(geometry.start, &raw);
        }
    }
    let mut problems = ext.summary.findings.counts().map(|(problem, _)| problem);
    let is_damaged = problems.any(|problem| problem == Problem::JournalDamaged);
    let note = "the journal was damaged, and the changes that could not be replayed are given up";
    Ok(Vec::from_iter(is_damaged.then(|| note.into())))
}

/// Leaves the journal in `node` with a sound superblock and nothing to replay. Returns whether it
/// could. A superblock that is gone is made anew only if the pointers of `node` are `trusted`.
pub fn mend_superblock(ext: &Ext, node: &Node, trusted: bool, canvas: &mut dyn Canvas) -> bool {
    if let Ok(journal) = Journal::open(ext, node) {
        if journal.has_pending_log() || !journal.is_superblock_intact() {
            journal.write_empty_superblock(ext, canvas);
        }
        return true;
    }
    let journal = Journal::unopened(ext, node);
    let can_rebuild = trusted && journal.content.stored_len() == node.size;
    if can_rebuild {
        journal.write_empty_superblock(ext, canvas);
    }
    can_rebuild
}

impl Journal {
    fn is_superblock_intact(&self) -> bool {
        !self.superblock.is_empty()
            && self.superblock_checksum_holds()
            && !self.has_impossible_field()
    }

    fn write_empty_superblock(&self, ext: &Ext, canvas: &mut dyn Canvas) {
        use journal_superblock::*;
        let Some(span) = self.span_of(0) else { return };
        let is_intact = self.is_superblock_intact();
        let mut raw = if is_intact {
            canvas.read(span.start, JOURNAL_SUPERBLOCK_LEN)
        } else {
            self.new_superblock(ext)
        };
        SEQUENCE.put(&mut raw, self.unused_sequence(is_intact).into());
        START.put(&mut raw, 0);
        let checksums = journal_incompat::CHECKSUM_V2 | journal_incompat::CHECKSUM_V3;
        if FEATURE_INCOMPAT.get(&raw) & checksums != 0 {
            over_whole_record(!0, &raw, CHECKSUM).apply(&mut raw);
        }
        canvas.write(span.start, &raw);
    }

    /// It has the features that Linux would give it, so that the old transactions stay legible.
    fn new_superblock(&self, ext: &Ext) -> Vec<u8> {
        use journal_superblock::*;
        let geometry = &ext.geometry;
        let mut raw = vec![0; JOURNAL_SUPERBLOCK_LEN];
        log_header::MAGIC.put(&mut raw, JOURNAL_MAGIC);
        log_header::BLOCKTYPE.put(&mut raw, block_type::SUPERBLOCK_V2);
        BLOCKSIZE.put(&mut raw, self.block_size);
        MAXLEN.put(&mut raw, self.file_blocks());
        FIRST.put(&mut raw, 1);
        UUID.put_bytes(&mut raw, geometry.uuid());
        NR_USERS.put(&mut raw, 1);
        let mut features = journal_incompat::REVOKE;
        if geometry.incompat(incompat::IS_64BIT) {
            features |= journal_incompat::WIDE;
        }
        if geometry.checksum_seed.is_some() {
            features |= journal_incompat::CHECKSUM_V3;
            CHECKSUM_TYPE.put(&mut raw, CRC32C);
        }
        FEATURE_INCOMPAT.put(&mut raw, features);
        if geometry.compat(compat::FAST_COMMIT) {
            // mke2fs adds one block for fast commits to every 64 of the ring.
            NUM_FC_BLKS.put(&mut raw, self.file_blocks() / 65);
        }
        raw
    }

    fn file_blocks(&self) -> u64 {
        (self.content.stored_len() / self.block_size).min(MAX_JOURNAL_BLOCKS)
    }

    /// A sequence number that is later than any in the journal, fast commits included.
    fn unused_sequence(&self, is_superblock_intact: bool) -> u32 {
        let stated = self.get(journal_superblock::SEQUENCE) as u32;
        let mut next = is_superblock_intact.then_some(stated);
        for position in 1..self.file_blocks() {
            let header = self
                .span_of(position)
                .and_then(|span| self.image.read(span.start, LOG_HEADER_LEN));
            if let Some(header) = header.filter(|header| type_of(header).is_some()) {
                let after = (log_header::TRANSACTION.get(&header) as u32).wrapping_add(1);
                // Sequence numbers wrap around.
                if next.is_none_or(|next| after.wrapping_sub(next).cast_signed() > 0) {
                    next = Some(after);
                }
            }
        }
        // Fast commits belong to the transaction that was open, or after a mount to the next.
        let skipped = if self.has_feature(journal_incompat::FAST_COMMIT) {
            2
        } else {
            0
        };
        next.unwrap_or(1).wrapping_add(skipped)
    }
}
