//! Shows the journal to the user: a list of its transactions, the fields of each block, and the
//! commits for the timeline.

use super::log::Transaction;
use super::{Journal, type_of};
use crate::base::{Span, Time, text};
use crate::formats::ext::fields::*;
use crate::model::{BlockId, Event, Link, Outline};
use crate::record::Record;

/// The outline's key for the journal itself. The transactions' keys count up from 1.
const JOURNAL_KEY: u64 = 0;

impl Journal {
    /// The rows under a key: the journal at the top, its transactions under that, and their blocks
    /// under those.
    pub fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        match under {
            None => vec![Outline {
                title: "journal".into(),
                span: self.span_of(0).unwrap_or_default(),
                key: Some(JOURNAL_KEY),
            }],
            Some(JOURNAL_KEY) => self.transaction_rows(),
            Some(key) => match self.transactions().get(key as usize - 1) {
                Some(transaction) => self.block_rows(transaction),
                None => Vec::new(),
            },
        }
    }

    fn transaction_rows(&self) -> Vec<Outline> {
        let mut rows = Vec::new();
        for (key, transaction) in (1..).zip(self.transactions()) {
            let mut title = self.describe(transaction);
            if let Some(time) = stated_time(transaction) {
                title += &format!(", {}", time.shown());
            }
            rows.push(Outline {
                title,
                span: self.first_span(transaction),
                key: Some(key),
            });
        }
        rows
    }

    fn block_rows(&self, transaction: &Transaction) -> Vec<Outline> {
        let mut titles = Vec::new();
        for control in &transaction.controls {
            titles.push((control.position, type_name(control.kind).to_owned()));
        }
        for copy in &transaction.copies {
            titles.push((copy.position, format!("copy of block {}", copy.target)));
        }
        // The blocks that have wrapped round to the start of the ring come last.
        titles.sort_by_key(|&(position, _)| (position < transaction.start, position));
        let mut rows = Vec::new();
        for (position, title) in titles {
            if let Some(span) = self.span_of(position) {
                rows.push(Outline {
                    title,
                    span,
                    key: None,
                });
            }
        }
        rows
    }

    /// For example "transaction 7: 12 blocks, 2 revoked, needs replay".
    fn describe(&self, transaction: &Transaction) -> String {
        let blocks = text::counted(transaction.copies.len() as u64, "block");
        let mut description = format!("transaction {}: {blocks}", transaction.sequence);
        if !transaction.revoked.is_empty() {
            description += &format!(", {} revoked", transaction.revoked.len());
        }
        if transaction.is_damaged {
            description += ", damaged";
        } else if !transaction.is_committed() {
            description += ", not committed";
        } else if self.is_pending(transaction) {
            description += ", needs replay";
        }
        description
    }

    /// One event for each commit whose time is known.
    pub(super) fn events(&self) -> impl Iterator<Item = Event> {
        self.transactions().iter().filter_map(|transaction| {
            Some(Event {
                time: stated_time(transaction)?,
                what: format!("journal {}", self.describe(transaction)),
                span: self.first_span(transaction),
            })
        })
    }

    /// The fields of the journal's superblock.
    pub fn header_record(&self) -> Record {
        let start = self.span_of(0).unwrap_or_default().start;
        let span = Span::new(start, JOURNAL_SUPERBLOCK_LEN as u64);
        Record::read(&self.image, "journal superblock", span)
            .with(log_header::TABLE)
            .with(journal_superblock::TABLE)
    }

    /// If the volume's byte `offset` lies in a copy, returns the block that it is a copy of and the
    /// sequence number of its transaction.
    pub fn copy_at(&self, offset: u64) -> Option<(u64, u32)> {
        let (transaction, copy) = self.owner_of(self.position_at(offset)?)?;
        Some((copy?.target, transaction.sequence))
    }

    /// The fields of the journal's own block at `offset` in the volume. Returns `None` for a copy.
    pub fn record_at(&self, offset: u64) -> Option<Record> {
        let position = self.position_at(offset)?;
        if position == 0 {
            return Some(self.header_record());
        }
        let span = self.span_of(position)?;
        if Some(position) == self.fast_commit_start() {
            let record = Record::read(&self.image, "fast commits", span);
            return Some(record.with(fast_commit_head::TABLE));
        }
        let block = self.read(position)?;
        let kind = type_of(&block)?;
        let sequence = log_header::TRANSACTION.get(&block);
        let title = format!("{} of transaction {sequence}", type_name(kind));
        let mut record = Record::read(&self.image, title, span).with(log_header::TABLE);
        match kind {
            block_type::COMMIT => return Some(record.with(commit::TABLE)),
            block_type::REVOKE => {
                record = record.with(&[revoke::COUNT, self.revoked_field(&block)]);
            }
            block_type::DESCRIPTOR => self.push_tags(&mut record, &block),
            _ => {}
        }
        record.push(log_tail::CHECKSUM.shifted(self.len_before_tail()));
        Some(record)
    }

    /// Adds the fields of each tag, with a link to the block that it names.
    fn push_tags(&self, record: &mut Record, descriptor: &[u8]) {
        let layout = self.tag_layout();
        for (index, offset) in self.tag_offsets(descriptor).into_iter().enumerate() {
            let prefix = format!("tag[{index}].");
            for field in layout.fields {
                record.push_as(&prefix, field.shifted(offset));
            }
            let target = BlockId(self.target_of(&descriptor[offset..]));
            record.point(tag::BLOCKNR.shifted(offset), Some(Link::Block(target)));
        }
    }
}

fn type_name(kind: u64) -> &'static str {
    let known = block_type::NAMES.iter().find(|(known, _)| *known == kind);
    known.map_or("block", |(_, name)| name)
}

/// When a transaction was committed, unless it was not or the kernel left the time at 0.
fn stated_time(transaction: &Transaction) -> Option<Time> {
    transaction.committed.filter(|time| time.seconds != 0)
}
