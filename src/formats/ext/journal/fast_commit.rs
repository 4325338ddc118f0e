//! Fast commits: short records of what changed in single files since the last full transaction.
//!
//! They are not replayed. They are read only to learn which files are out of date without them. See "Fast commits" in
//! the kernel's `Documentation/filesystems/ext4/journal.rst`, and `fs/ext4/fast_commit.h` for the records.

use super::Journal;
use crate::base::{Runs, Span};
use crate::formats::ext::checksum::crc;
use crate::formats::ext::fields::{fast_commit_head, journal_superblock};

/// A record starts with a tag and the length of its value, of two bytes each.
const RECORD_HEADER_LEN: usize = 4;

mod tag {
    pub const ADD_RANGE: u64 = 1;
    pub const DEL_RANGE: u64 = 2;
    pub const CREAT: u64 = 3;
    pub const LINK: u64 = 4;
    pub const UNLINK: u64 = 5;
    pub const INODE: u64 = 6;
    pub const PAD: u64 = 7;
    pub const TAIL: u64 = 8;
    pub const HEAD: u64 = 9;
}

/// The fast commits that belong to one transaction.
pub struct FastCommits {
    /// The first block of their area.
    pub span: Span,
    /// The files and directories that they change, or `None` if they cannot be parsed.
    pub inodes: Option<Runs>,
}

/// Reads the area record by record. Behind the current fast commits it holds those of older transactions, or nothing.
#[derive(Default)]
struct Parser {
    sequence: u32,
    /// Whether any head or tail names the transaction.
    is_present: bool,
    /// Whether something other than a sound fast commit of the transaction has been passed.
    is_past_end: bool,
    /// Whether a fast commit of the transaction fails its checksum, or lies past the end.
    is_damaged: bool,
    /// The checksum of the records since the last tail.
    checksum: u32,
    inodes: Vec<u64>,
    /// How many of `inodes` a sound tail covers.
    committed: usize,
}

impl Journal {
    /// The fast commits that wait for transaction `sequence`, if there are any.
    pub(super) fn fast_commits_of(&self, sequence: u32) -> Option<FastCommits> {
        let start = self.fast_commit_start()?;
        let end = self
            .get(journal_superblock::MAXLEN)
            .min(start + self.most_steps());
        let mut parser = Parser {
            sequence,
            ..Parser::default()
        };
        for position in start..end {
            let is_legible = self
                .read(position)
                .is_some_and(|block| parser.take_block(&block).is_some());
            parser.is_past_end |= !is_legible;
        }
        if !parser.is_present {
            return None;
        }
        parser.inodes.truncate(parser.committed);
        let is_parsed = parser.committed > 0 && !parser.is_damaged;
        let inodes = is_parsed.then(|| parser.inodes.into_iter().collect());
        Some(FastCommits {
            span: self.span_of(start).unwrap_or_default(),
            inodes,
        })
    }
}

impl Parser {
    /// No record crosses the end of a block. Gives `None` at the first one that makes no sense.
    fn take_block(&mut self, mut rest: &[u8]) -> Option<()> {
        while rest.len() >= RECORD_HEADER_LEN {
            let len = RECORD_HEADER_LEN + fast_commit_head::LEN.get(rest) as usize;
            let (record, after) = rest.split_at_checked(len)?;
            self.take_record(record)?;
            rest = after;
        }
        Some(())
    }

    fn take_record(&mut self, record: &[u8]) -> Option<()> {
        let (words, _) = record[RECORD_HEADER_LEN..].as_chunks();
        let word = |index: usize| words.get(index).map(|&bytes| u32::from_le_bytes(bytes));
        match fast_commit_head::TAG.get(record) {
            tag::ADD_RANGE | tag::DEL_RANGE | tag::INODE => self.inodes.push(word(0)?.into()),
            // The directory, and then the file.
            tag::CREAT | tag::LINK | tag::UNLINK => {
                self.inodes.extend([word(0)?, word(1)?].map(u64::from))
            }
            tag::PAD => {}
            // The features that a reader needs, of which none are defined, and then the transaction.
            tag::HEAD => {
                self.is_present |= word(1)? == self.sequence;
                self.is_past_end |= word(0)? != 0;
            }
            // The transaction, and then a checksum of everything before that checksum.
            tag::TAIL => {
                let stated = word(1)?;
                let due = crc(
                    self.checksum,
                    &record[..RECORD_HEADER_LEN + size_of::<u32>()],
                );
                self.take_tail(word(0)?, stated == due);
                return Some(());
            }
            _ => return None,
        }
        self.checksum = crc(self.checksum, record);
        Some(())
    }

    fn take_tail(&mut self, sequence: u32, is_sealed: bool) {
        if sequence == self.sequence {
            self.is_present = true;
            self.is_damaged |= self.is_past_end || !is_sealed;
            self.committed = self.inodes.len();
        } else {
            self.is_past_end = true;
            self.inodes.truncate(self.committed);
        }
        self.checksum = 0;
    }
}
