//! The journal: a ring of transactions, each holding new copies of some blocks of the volume.

mod allocation;
mod copies;
mod fast_commit;
mod history;
mod log;
mod old_files;
mod outline;
mod remains;
mod replay;
mod seal;
mod unapplied;

pub use replay::{Replay, recover};

use super::fields::*;
use super::volume::Ext;
use crate::base::Span;
use crate::image::Image;
use crate::model::{Content, Node, NodeId, Problem, Report, Scope};
use log::Transaction;
use std::ops::Range;
use std::sync::OnceLock;

/// In blocks. mke2fs makes none longer.
const LONGEST_JOURNAL: u64 = 10_240_000;
const DEFAULT_FAST_COMMIT_BLOCKS: u64 = 256;

/// A journal inside the volume. A *position* counts blocks from the journal's start.
pub struct Journal {
    image: Image,
    content: Content,
    block_size: u64,
    /// The journal's own superblock.
    header: Vec<u8>,
    /// The positions that the log goes round.
    ring: Range<u64>,
    transactions: OnceLock<Vec<Transaction>>,
}

impl Journal {
    fn open(ext: &Ext, node: &Node) -> Result<Self, &'static str> {
        let content = ext.files().content_of(node);
        let block_size = ext.geometry.block_size;
        let mut journal = Self {
            image: ext.image.clone(),
            content,
            block_size,
            header: Vec::new(),
            ring: 0..0,
            transactions: OnceLock::new(),
        };
        journal.header = journal.read(0).ok_or("its inode leads to no superblock")?;
        journal.header.truncate(JOURNAL_SUPERBLOCK_LEN);
        match (
            log_header::MAGIC.get(&journal.header),
            log_header::BLOCKTYPE.get(&journal.header),
        ) {
            (JOURNAL_MAGIC, block_type::SUPERBLOCK_V1) => {
                journal.header.truncate(journal_superblock::ERRNO.end())
            }
            (JOURNAL_MAGIC, block_type::SUPERBLOCK_V2) => {}
            _ => return Err("its superblock is gone"),
        }
        let fast_blocks = match journal.get(journal_superblock::NUM_FC_BLKS) {
            _ if !journal.has(journal_incompat::FAST_COMMIT) => 0,
            0 => DEFAULT_FAST_COMMIT_BLOCKS,
            blocks => blocks,
        };
        let len = journal.get(journal_superblock::MAXLEN);
        journal.ring = journal.get(journal_superblock::FIRST)..len.saturating_sub(fast_blocks);
        let fits = len <= journal.content.stored_len().min(ext.summary.size) / block_size
            && journal.get(journal_superblock::BLOCKSIZE) == block_size;
        if !fits || journal.ring.start == 0 || journal.ring.is_empty() {
            return Err("its superblock does not fit its inode");
        }
        let known = journal_incompat::NAMES
            .iter()
            .fold(0, |known, (bit, _)| known | bit);
        if journal.has(!known) {
            Err("it has an unknown feature")
        } else {
            Ok(journal)
        }
    }

    /// Where it lies in the volume.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.content
            .extents
            .iter()
            .filter_map(|extent| extent.source())
    }

    fn get(&self, field: crate::record::Field) -> u64 {
        field.get(&self.header)
    }

    fn has(&self, feature: u64) -> bool {
        self.get(journal_superblock::FEATURE_INCOMPAT) & feature != 0
    }

    fn span_of(&self, position: u64) -> Option<Span> {
        let wanted = Span::new(position * self.block_size, self.block_size);
        self.content
            .extents_in(wanted)
            .next()?
            .source()
            .filter(|span| span.len == self.block_size)
    }

    fn read(&self, position: u64) -> Option<Vec<u8>> {
        self.image
            .read(self.span_of(position)?.start, self.block_size as usize)
    }

    fn fast_commit_start(&self) -> Option<u64> {
        self.has(journal_incompat::FAST_COMMIT)
            .then_some(self.ring.end + 1)
    }

    /// How many blocks a walk may visit: one round, and no more than the image has.
    fn most_steps(&self) -> u64 {
        (self.ring.end - self.ring.start)
            .min(self.image.len() / self.block_size)
            .min(LONGEST_JOURNAL)
    }

    /// The position `steps` after one in the ring.
    fn after(&self, position: u64, steps: u64) -> u64 {
        self.ring.start + (position - self.ring.start + steps) % (self.ring.end - self.ring.start)
    }
}

impl Ext {
    pub fn journal_inode(&self) -> Option<NodeId> {
        superblock::JOURNAL_INUM
            .pointer(&self.geometry.raw)
            .filter(|_| self.geometry.compat(compat::HAS_JOURNAL))
            .map(NodeId)
    }

    pub fn journal(&self) -> Option<&Journal> {
        self.opened_journal().ok()
    }

    fn opened_journal(&self) -> Result<&Journal, &'static str> {
        let open = || {
            let id = self.journal_inode().ok_or("it is on another device")?;
            let by_inode = self
                .inodes()
                .stored(id)
                .ok_or("its inode cannot be read")
                .and_then(|node| Journal::open(self, &node));
            by_inode.or_else(|why| Journal::open(self, &self.journal_inode_backup(id)).or(Err(why)))
        };
        self.journal.get_or_init(open).as_ref().map_err(|why| *why)
    }

    /// The journal's inode, rebuilt from the superblock's copy of its pointers and size.
    fn journal_inode_backup(&self, id: NodeId) -> Node {
        let (pointers, mut raw) = (
            superblock::JNL_BLOCKS.bytes(&self.geometry.raw),
            [0; BASE_INODE_LEN],
        );
        inode::MODE.put(&mut raw, 0o100_600);
        inode::LINKS_COUNT.put(&mut raw, 1);
        inode::BLOCK.put_bytes(&mut raw, pointers);
        inode::SIZE.put(&mut raw, self.geometry.get(superblock::JNL_SIZE));
        inode::SIZE_HIGH.put(&mut raw, self.geometry.get(superblock::JNL_SIZE_HIGH));
        if extent_header::MAGIC.get(pointers) == EXTENT_MAGIC {
            inode::FLAGS.put(&mut raw, inode_flag::EXTENTS);
        }
        self.inodes().parse(id, self.geometry.start, &raw)
    }

    pub fn audit_journal(&self, report: &mut Report) {
        let Some(id) = self.journal_inode() else {
            return;
        };
        let pointer = superblock::JOURNAL_INUM.span(self.geometry.start);
        // Where replay is needed, opening has reported all that stands in its way.
        let is_idle = self.replay == Replay::NotNeeded;
        // A backup superblock does not say whether replay is needed, so only a sound journal can rule that out.
        let scope = if self.geometry.is_backup() {
            Scope::Volume
        } else {
            Scope::NoFile
        };
        let journal = match self.opened_journal() {
            Ok(journal) => journal,
            Err(why) if is_idle => {
                return report.add_scoped(scope, Problem::JournalDamaged, pointer, || why.into());
            }
            Err(_) => return,
        };
        let span = journal.span_of(0).unwrap_or(pointer);
        if is_idle && !journal.is_header_sealed() {
            report.add_scoped(scope, Problem::JournalDamaged, span, || {
                "the checksum of its superblock fails".into()
            });
        } else if is_idle && journal.get(journal_superblock::START) != 0 {
            self.report_unwanted_log(journal, span, report);
        } else if self
            .inodes()
            .stored(id)
            .is_some_and(|node| node.links == Some(0))
        {
            report.add_scoped(Scope::NoFile, Problem::JournalDamaged, span, || {
                "its inode is gone".into()
            });
        }
    }
}
