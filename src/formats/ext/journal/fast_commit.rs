//! Fast commits: short records of what changed in single files since the last full transaction.
//!
//! This module reads them, and [`crate::formats::ext::write`] applies them. See
//! "Fast commits" in the kernel's `Documentation/filesystems/ext4/journal.rst`, and
//! `fs/ext4/fast_commit.h` for the records.

use super::{Change, Journal};
use crate::base::{Runs, Span};
use crate::formats::ext::checksum::crc;
use crate::formats::ext::fields::{fast_commit_head, journal_superblock};

/// A record starts with a tag and the length of its value, of two bytes each.
const RECORD_HEADER_LEN: usize = 4;
/// Bounds memory. The usual area of 1 MiB holds far fewer.
const MAX_CHANGES: usize = 1 << 20;

/// The kinds of record, by the names that they have after `EXT4_FC_TAG_` in the kernel.
pub mod tag {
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
    /// What they say, in order, or `None` if they cannot be parsed.
    pub changes: Option<Vec<Change>>,
}

/// Reads the area record by record.
///
/// The area starts with a head record. Each fast commit is a series of records that ends with a
/// tail, which names the transaction and holds a checksum. The area is not cleared between
/// transactions, so behind the current fast commits lie older ones, or nothing. The first thing
/// that does not belong therefore marks the end, and is no damage in itself. Only if a tail of the
/// current transaction turns up beyond that end has something in between been lost.
#[derive(Default)]
struct Parser {
    /// The transaction whose fast commits are wanted.
    sequence: u32,
    /// Whether any head or tail names the transaction.
    is_present: bool,
    /// Whether something other than a sound fast commit of the transaction has been passed.
    is_past_end: bool,
    /// Whether a fast commit of the transaction fails its checksum, or lies past the end.
    is_damaged: bool,
    /// The checksum of the records since the last tail.
    checksum: u32,
    /// What the records so far say.
    changes: Vec<Change>,
    /// How many of `changes` a sound tail covers.
    committed: usize,
}

impl FastCommits {
    /// Reads the fast commits that belong to transaction `sequence`, if there are any.
    pub fn read(journal: &Journal, sequence: u32) -> Option<Self> {
        let start = journal.fast_commit_start()?;
        let journal_len = journal.get(journal_superblock::MAXLEN);
        let end = journal_len.min(start + journal.max_walk());
        let mut parser = Parser {
            sequence,
            ..Parser::default()
        };
        for position in start..end {
            let parsed = match journal.read(position) {
                Some(block) => parser.parse_block(&block),
                None => None,
            };
            parser.is_past_end |= parsed.is_none();
        }
        if !parser.is_present {
            return None;
        }
        Some(Self {
            span: journal.span_of(start).unwrap_or_default(),
            changes: parser.into_committed_changes(),
        })
    }

    /// The files and directories that they change, or `None` if they cannot be parsed.
    pub fn inodes(&self) -> Option<Runs> {
        let changes = self.changes.as_ref()?.iter();
        Some(changes.flat_map(Change::inodes).map(|id| id.0).collect())
    }
}

impl Parser {
    fn into_committed_changes(mut self) -> Option<Vec<Change>> {
        if self.committed == 0 || self.is_damaged {
            return None;
        }
        self.changes.truncate(self.committed);
        Some(self.changes)
    }

    /// Returns `None` at the first record that makes no sense. No record crosses the end of a
    /// block.
    fn parse_block(&mut self, mut rest: &[u8]) -> Option<()> {
        while rest.len() >= RECORD_HEADER_LEN {
            let len = RECORD_HEADER_LEN + fast_commit_head::LEN.get(rest) as usize;
            let (record, after) = rest.split_at_checked(len)?;
            self.parse_record(record)?;
            rest = after;
        }
        Some(())
    }

    /// Returns `None` if the record is too short or of an unknown kind. Each value starts with
    /// little-endian words of 32 bits.
    fn parse_record(&mut self, record: &[u8]) -> Option<()> {
        let (words, _) = record[RECORD_HEADER_LEN..].as_chunks();
        let word = |index: usize| words.get(index).map(|&bytes| u32::from_le_bytes(bytes));
        match fast_commit_head::TAG.get(record) {
            tag::PAD => {}
            // The features that a reader needs, of which none are defined, and then the
            // transaction.
            tag::HEAD => {
                self.is_present |= word(1)? == self.sequence;
                self.is_past_end |= word(0)? != 0;
            }
            // The transaction, and then a checksum of everything before that checksum.
            tag::TAIL => {
                let stated = word(1)?;
                let covered = &record[..RECORD_HEADER_LEN + size_of::<u32>()];
                let computed = crc(self.checksum, covered);
                self.end_fast_commit(word(0)?, stated == computed);
                return Some(());
            }
            _ if self.changes.len() == MAX_CHANGES => return None,
            kind => {
                let change = Change::parse(kind, &record[RECORD_HEADER_LEN..])?;
                self.changes.push(change);
            }
        }
        self.checksum = crc(self.checksum, record);
        Some(())
    }

    /// Acts on a tail that names transaction `sequence`.
    fn end_fast_commit(&mut self, sequence: u32, checksum_holds: bool) {
        if sequence == self.sequence {
            self.is_present = true;
            self.is_damaged |= self.is_past_end || !checksum_holds;
            self.committed = self.changes.len();
        } else {
            self.is_past_end = true;
            self.changes.truncate(self.committed);
        }
        self.checksum = 0;
    }
}
