//! Joins the operations of records into transactions, and splits those into items.
//!
//! A transaction is a list of *regions*, each of which is one operation, or several where it
//! crosses from one record to the next. The first region is a header. After it, each item says in
//! its first region how many it has. See "Log Operations" and "Log Items".

use super::ring::{LogRecord, RecordHeader};
use crate::base::Span;
use crate::formats::xfs::fields::*;
use crate::record::{Field, Order};
use std::collections::HashMap;

/// The bytes of a buffer that one bit of its item stands for.
const LOGGED_UNIT: usize = 128;
/// These bound the memory that many tiny operations can take. No kernel comes near either.
const MOST_OPEN: usize = 1 << 12;
const MOST_REGIONS: usize = 1 << 22;

/// Changes that were committed together. With delayed logging each is a checkpoint of many.
pub struct Transaction {
    /// The record that it starts in.
    pub first_record: RecordHeader,
    /// The regions, one after another.
    bytes: Vec<u8>,
    /// Where each region starts in `bytes`.
    starts: Vec<usize>,
}

/// One change in a transaction.
pub struct Item<'a> {
    pub order: Order,
    /// There is at least one.
    pub regions: Vec<&'a [u8]>,
}

/// Collects the transactions that have started and not yet committed.
#[derive(Default)]
pub struct Assembler {
    open: HashMap<u64, Transaction>,
}

impl Assembler {
    /// Takes the next record, and gives the transactions that it commits. `None` if it is
    /// malformed.
    pub fn add(&mut self, record: &LogRecord) -> Option<Vec<Transaction>> {
        let mut committed = Vec::new();
        let mut count = 0;
        for operation in record.operations() {
            count += 1;
            if operation.flags & operation_flag::START != 0 {
                let started = Transaction {
                    first_record: record.header,
                    bytes: Vec::new(),
                    starts: Vec::new(),
                };
                self.open.insert(operation.transaction, started);
            } else if operation.flags & operation_flag::COMMIT != 0 {
                committed.extend(self.open.remove(&operation.transaction));
            } else if let Some(open) = self.open.get_mut(&operation.transaction) {
                if operation.flags & operation_flag::CONTINUED == 0 && !operation.bytes.is_empty() {
                    open.starts.push(open.bytes.len());
                }
                open.bytes.extend_from_slice(operation.bytes);
                if open.starts.len() > MOST_REGIONS {
                    return None;
                }
            }
        }
        (count == record.header.operations && self.open.len() <= MOST_OPEN).then_some(committed)
    }
}

impl Transaction {
    /// `None` if an item lacks some of its regions.
    pub fn items(&self) -> Option<Vec<Item<'_>>> {
        let order = self.first_record.order;
        let ends = self
            .starts
            .iter()
            .copied()
            .skip(1)
            .chain([self.bytes.len()]);
        let bounds = self.starts.iter().zip(ends).skip(1);
        let mut regions = bounds
            .map(|(&start, end)| &self.bytes[start..end])
            .peekable();
        let mut items = Vec::new();
        while let Some(first) = regions.peek() {
            let count = item::SIZE.ordered(order).get(first) as usize;
            let regions: Vec<_> = regions.by_ref().take(count).collect();
            if count == 0 || regions.len() < count {
                return None;
            }
            items.push(Item { order, regions });
        }
        Some(items)
    }
}

impl Item<'_> {
    /// A field of its first region.
    pub fn get(&self, field: Field) -> u64 {
        field.ordered(self.order).get(self.regions[0])
    }

    pub fn kind(&self) -> u64 {
        self.get(item::TYPE)
    }

    /// For a buffer: where it is in the volume, and its length.
    pub fn buffer_span(&self) -> Span {
        sectors(self.get(buffer_item::BLKNO), self.get(buffer_item::LEN))
    }

    /// For a buffer: each logged piece with its offset in the buffer.
    pub fn logged_pieces(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let word_bits = u32::BITS as usize;
        let words = (self.get(buffer_item::MAP_SIZE) as usize).min(self.regions[0].len());
        let is_set = move |&bit: &usize| {
            self.get(buffer_item::DATA_MAP.nth(bit / word_bits)) >> (bit % word_bits) & 1 == 1
        };
        let offsets = (0..words * word_bits)
            .filter(is_set)
            .map(|bit| bit * LOGGED_UNIT);
        offsets.zip((self.regions[1..].iter()).flat_map(|region| region.chunks(LOGGED_UNIT)))
    }
}

/// The bytes of a run of basic blocks.
pub fn sectors(first: u64, count: u64) -> Span {
    Span::new(
        first.saturating_mul(BASIC_BLOCK),
        count.saturating_mul(BASIC_BLOCK),
    )
}
