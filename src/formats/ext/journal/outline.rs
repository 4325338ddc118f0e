//! The journal for people: a list of transactions, and the fields of each block.

use super::Journal;
use super::log::{Logged, Transaction};
use crate::base::{Span, text};
use crate::formats::ext::fields::*;
use crate::model::{BlockId, Event, Link, Outline};
use crate::record::Record;

fn type_name(kind: u64) -> &'static str {
    block_type::NAMES
        .iter()
        .find(|(known, _)| *known == kind)
        .map_or("block", |(_, name)| name)
}

impl Journal {
    /// Key 0 is the journal, and a transaction's key is its index from 1.
    pub fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        match under {
            None => vec![Outline {
                title: "journal".into(),
                span: self.span_of(0).unwrap_or_default(),
                key: Some(0),
            }],
            Some(0) => (1..)
                .zip(self.transactions())
                .map(|(key, transaction)| {
                    let time = transaction
                        .committed
                        .filter(|time| time.seconds != 0)
                        .map_or(String::new(), |time| format!(", {time}"));
                    Outline {
                        title: self.describe(transaction) + &time,
                        span: self.first_span(transaction),
                        key: Some(key),
                    }
                })
                .collect(),
            Some(key) => self
                .transactions()
                .get(key as usize - 1)
                .map_or(Vec::new(), |one| self.blocks_of(one)),
        }
    }

    pub fn header_record(&self) -> Record {
        let span = Span::new(
            self.span_of(0).unwrap_or_default().start,
            JOURNAL_SUPERBLOCK_LEN as u64,
        );
        Record::read(&self.image, "journal superblock", span)
            .with(log_header::TABLE)
            .with(journal_superblock::TABLE)
    }

    /// The block that the journal's bytes at `offset` in the volume are a copy of, and the copy's transaction.
    pub fn copy_at(&self, offset: u64) -> Option<(u64, u32)> {
        let (transaction, copy) =
            self.occupant(self.content.position_of(offset)? / self.block_size)?;
        Some((copy?.target, transaction.sequence))
    }

    /// The journal's own record at `offset` in the volume. A copy is none.
    pub fn record_at(&self, offset: u64) -> Option<Record> {
        let position = self.content.position_of(offset)? / self.block_size;
        if position == 0 {
            return Some(self.header_record());
        }
        if Some(position) == self.fast_commit_start() {
            return Some(
                Record::read(&self.image, "fast commits", self.span_of(position)?)
                    .with(fast_commit_head::TABLE),
            );
        }
        let block = self
            .read(position)
            .filter(|block| log_header::MAGIC.get(block) == JOURNAL_MAGIC)?;
        let kind = log_header::BLOCKTYPE.get(&block);
        let title = format!(
            "{} of transaction {}",
            type_name(kind),
            log_header::TRANSACTION.get(&block)
        );
        let mut record =
            Record::read(&self.image, title, self.span_of(position)?).with(log_header::TABLE);
        match kind {
            block_type::COMMIT => return Some(record.with(commit::TABLE)),
            block_type::REVOKE => {
                record = record.with(&[revoke::COUNT, self.revoked_field(&block)])
            }
            block_type::DESCRIPTOR => {
                for (index, at) in self.tags(&block).into_iter().enumerate() {
                    self.tag_layout().table.iter().for_each(|field| {
                        record.push_as(&format!("tag[{index}]."), field.shifted(at))
                    });
                    record.point(
                        tag::BLOCKNR.shifted(at),
                        Some(Link::Block(BlockId(self.target_of(&block[at..])))),
                    );
                }
            }
            _ => {}
        }
        record.push(log_tail::CHECKSUM.shifted(self.usable_len()));
        Some(record)
    }

    pub(super) fn events(&self) -> impl Iterator<Item = Event> {
        self.transactions().iter().filter_map(|transaction| {
            let time = transaction.committed.filter(|time| time.seconds != 0)?;
            Some(Event {
                time,
                what: format!("journal {}", self.describe(transaction)),
                span: self.first_span(transaction),
            })
        })
    }

    /// The newest transaction that has a block at `position`, and that block if it is a copy.
    pub(super) fn occupant(&self, position: u64) -> Option<(&Transaction, Option<&Logged>)> {
        let ring_len = self.ring.end - self.ring.start;
        let covers = |one: &&Transaction| {
            self.ring.contains(&position) && (position + ring_len - one.start) % ring_len < one.len
        };
        let transaction = self.transactions().iter().rfind(covers)?;
        Some((
            transaction,
            transaction
                .copies
                .iter()
                .find(|copy| copy.position == position),
        ))
    }

    fn describe(&self, transaction: &Transaction) -> String {
        let revoked = match transaction.revoked.len() {
            0 => String::new(),
            count => format!(", {count} revoked"),
        };
        let state = match transaction.committed {
            _ if transaction.is_damaged => ", damaged",
            None => ", not committed",
            Some(_) if self.is_pending(transaction) => ", needs replay",
            Some(_) => "",
        };
        format!(
            "transaction {}: {}{revoked}{state}",
            transaction.sequence,
            text::counted(transaction.copies.len() as u64, "block")
        )
    }

    fn blocks_of(&self, transaction: &Transaction) -> Vec<Outline> {
        let controls = transaction
            .controls
            .iter()
            .map(|&(position, kind)| (position, type_name(kind).to_owned()));
        let copies = transaction
            .copies
            .iter()
            .map(|copy| (copy.position, format!("copy of block {}", copy.target)));
        let mut rows: Vec<_> = controls.chain(copies).collect();
        rows.sort_by_key(|&(position, _)| (position < transaction.start, position));
        rows.into_iter()
            .filter_map(|(position, title)| {
                Some(Outline {
                    title,
                    span: self.span_of(position)?,
                    key: None,
                })
            })
            .collect()
    }
}
