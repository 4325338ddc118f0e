//! The journal of ext3 and ext4 (jbd2).
//!
//! Before the kernel changes blocks of the volume, it writes their new bytes to the journal as one
//! *transaction*. After a crash, the committed transactions are *replayed*. Old transactions stay
//! until they are overwritten, so the journal also remembers files that have since been deleted.
//!
//! - [`locate`] finds the journal, and [`log`] and [`descriptor`] read its transactions.
//! - [`external`] opens one on another device. That is used for replay alone.
//! - [`replay`] shows the volume as it would be after replay, without writing anything.
//! - [`mend`] makes that real for a repair, and rebuilds the journal's superblock.
//! - [`history`] finds deleted files and their names in old transactions.
//! - [`audit`] is the journal's part of `check`, and [`outline`] shows its blocks to the user.
//!
//! The format is specified in the kernel's `Documentation/filesystems/ext4/journal.rst`, which
//! these modules call `journal.rst`. Its fields are in [`super::fields`].

mod audit;
mod change;
mod checksums;
mod descriptor;
mod external;
mod fast_commit;
mod history;
mod inode_tables;
mod locate;
mod log;
mod mend;
mod outline;
mod plan;
mod replay;
mod stale;
mod view;

pub use audit::JournalAudit;
pub use change::Change;
#[cfg(test)]
pub use change::Entry;
pub use external::is_external_journal;
pub use history::read_history;
pub use locate::JournalLocator;
pub use mend::{mend_superblock, stage_replay};
pub use replay::{Replay, recover};

use super::fields::*;
use super::volume::Ext;
use crate::base::Span;
use crate::image::Image;
use crate::model::{Content, Node};
use crate::record::Field;
use log::Transaction;
use std::ops::Range;
use std::sync::OnceLock;

/// mke2fs makes no journal of more blocks than this.
const MAX_JOURNAL_BLOCKS: u64 = 10_240_000;
/// What the kernel sets aside for fast commits if the journal's superblock gives no number.
const DEFAULT_FAST_COMMIT_BLOCKS: u64 = 256;

/// A journal that is stored in a file of the volume, or on a device of its own.
///
/// A *position* counts blocks from the start of that file, and a *block* is one of the volume.
/// Position 0 holds the journal's superblock. The ring of transactions follows, and then the area
/// for fast commits if there is one. See "Layout" and "Super Block" in `journal.rst`.
pub struct Journal {
    /// The volume, or that device.
    image: Image,
    /// Where the journal's file lies in the volume.
    content: Content,
    block_size: u64,
    /// The journal's own superblock.
    superblock: Vec<u8>,
    /// The positions that hold transactions. After the last, the log goes on at the first.
    ring: Range<u64>,
    /// See [`Journal::transactions`].
    transactions: OnceLock<Vec<Transaction>>,
}

impl Journal {
    /// The file `node` as a journal of which nothing has been read, not even its superblock.
    fn unopened(ext: &Ext, node: &Node) -> Self {
        Self {
            image: ext.image.clone(),
            content: ext.files().content_of(node),
            block_size: ext.geometry.block_size,
            superblock: Vec::new(),
            ring: 0..0,
            transactions: OnceLock::new(),
        }
    }

    /// Reads the superblock of the journal in `node`. The error is a clause that says what is
    /// wrong.
    fn open(ext: &Ext, node: &Node) -> Result<Self, &'static str> {
        Self::unopened(ext, node).checked(ext.summary.size)
    }

    /// Reads the superblock. `room` is the size of what holds the journal.
    fn checked(self, room: u64) -> Result<Self, &'static str> {
        let mut journal = self;
        journal.superblock = journal.read_superblock()?;
        journal.ring = journal.stated_ring();
        if !journal.fits(room) {
            return Err("its superblock does not fit its inode");
        }
        let known_features = journal_incompat::NAMES
            .iter()
            .fold(0, |known, (bit, _)| known | bit);
        if journal.has_feature(!known_features) {
            return Err("it has an unknown feature");
        }
        Ok(journal)
    }

    /// A version 1 superblock is cut off after its last field, so that the later fields read as 0.
    fn read_superblock(&self) -> Result<Vec<u8>, &'static str> {
        let mut block = self.read(0).ok_or("its inode leads to no superblock")?;
        let len = match type_of(&block) {
            Some(block_type::SUPERBLOCK_V1) => journal_superblock::ERRNO.end(),
            Some(block_type::SUPERBLOCK_V2) => JOURNAL_SUPERBLOCK_LEN,
            _ => return Err("its superblock is gone"),
        };
        block.truncate(len);
        Ok(block)
    }

    fn stated_ring(&self) -> Range<u64> {
        let len = self.get(journal_superblock::MAXLEN);
        self.get(journal_superblock::FIRST)..len.saturating_sub(self.fast_commit_blocks())
    }

    fn fast_commit_blocks(&self) -> u64 {
        if !self.has_feature(journal_incompat::FAST_COMMIT) {
            return 0;
        }
        match self.get(journal_superblock::NUM_FC_BLKS) {
            0 => DEFAULT_FAST_COMMIT_BLOCKS,
            blocks => blocks,
        }
    }

    /// Whether the superblock describes a journal that its file, and the volume, have room for.
    fn fits(&self, volume_size: u64) -> bool {
        let room = self.content.stored_len().min(volume_size) / self.block_size;
        self.get(journal_superblock::MAXLEN) <= room
            && self.get(journal_superblock::BLOCKSIZE) == self.block_size
            && self.ring.start > 0
            && !self.ring.is_empty()
    }

    /// Whether the superblock of a journal inside a volume has a value that reading does not depend
    /// on, and that e2fsck or Linux refuses.
    fn has_impossible_field(&self) -> bool {
        self.get(journal_superblock::NR_USERS) > 1
            || self.get(journal_superblock::FEATURE_RO_COMPAT) != 0
    }

    /// Where the journal lies in the volume.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.content
            .extents
            .iter()
            .filter_map(|extent| extent.source())
    }

    /// Reads a field of the journal's superblock.
    fn get(&self, field: Field) -> u64 {
        field.get(&self.superblock)
    }

    /// Whether any of these bits of [`journal_incompat`] is set.
    fn has_feature(&self, features: u64) -> bool {
        self.get(journal_superblock::FEATURE_INCOMPAT) & features != 0
    }

    /// Whether the superblock points to transactions that have yet to be replayed.
    fn has_pending_log(&self) -> bool {
        self.get(journal_superblock::START) != 0
    }

    /// Where the block at `position` lies in the volume.
    fn span_of(&self, position: u64) -> Option<Span> {
        let wanted = Span::new(position * self.block_size, self.block_size);
        let span = self.content.extents_in(wanted).next()?.source()?;
        (span.len == self.block_size).then_some(span)
    }

    /// The position of the block that holds the volume's byte `offset`, if that is the journal's.
    fn position_at(&self, offset: u64) -> Option<u64> {
        Some(self.content.position_of(offset)? / self.block_size)
    }

    fn read(&self, position: u64) -> Option<Vec<u8>> {
        let span = self.span_of(position)?;
        self.image.read(span.start, self.block_size as usize)
    }

    /// The position of the first fast commit. The kernel leaves one block unused after the ring.
    fn fast_commit_start(&self) -> Option<u64> {
        self.has_feature(journal_incompat::FAST_COMMIT)
            .then_some(self.ring.end + 1)
    }

    fn ring_len(&self) -> u64 {
        self.ring.end - self.ring.start
    }

    /// How many blocks a walk along the log may visit. That is once round the ring, unless the
    /// superblock claims a ring that is longer than the image or than any real journal.
    fn max_walk(&self) -> u64 {
        let image_blocks = self.image.len() / self.block_size;
        self.ring_len().min(image_blocks).min(MAX_JOURNAL_BLOCKS)
    }

    /// The position that lies `blocks` after `position`, going round the ring.
    fn advance(&self, position: u64, blocks: u64) -> u64 {
        self.ring.start + (position - self.ring.start + blocks) % self.ring_len()
    }
}

/// The [`block_type`] of a block of the journal, or `None` if it lacks the journal's signature, as
/// every copy does. See "Block Header" in `journal.rst`.
fn type_of(block: &[u8]) -> Option<u64> {
    let has_signature = log_header::MAGIC.get(block) == JOURNAL_MAGIC;
    has_signature.then(|| log_header::BLOCKTYPE.get(block))
}
