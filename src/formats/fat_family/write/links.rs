//! Edits the entries of every current copy of the table alike.

use crate::base::Span;
use crate::formats::fat_family::{EntryWidth, Heap};
use crate::image::Canvas;
use std::collections::BTreeMap;

/// It is even, so that a page of 12-bit entries starts on a byte.
const ENTRIES_PER_PAGE: u64 = 1024;

/// Gathers changes to the table, so that each page of it is written once.
pub struct TableEditor {
    width: EntryWidth,
    copies: Vec<Span>,
    /// The pages that were touched, by number. Each has its bytes in every copy.
    pages: BTreeMap<u64, Vec<Vec<u8>>>,
}

impl TableEditor {
    pub fn new(heap: &Heap) -> Self {
        let copies = heap.tables.iter().map(|table| table.span()).collect();
        Self::of_copies(heap.tables[0].width(), copies)
    }

    pub fn of_copies(width: EntryWidth, copies: Vec<Span>) -> Self {
        Self {
            width,
            copies,
            pages: BTreeMap::new(),
        }
    }

    /// A cluster's entry in each copy.
    pub fn entries(&mut self, cluster: u64, canvas: &dyn Canvas) -> Vec<u64> {
        let width = self.width;
        let index = (cluster % ENTRIES_PER_PAGE) as usize;
        let copies = self.page_holding(cluster, canvas).iter();
        copies.map(|bytes| width.entry(bytes, index)).collect()
    }

    pub fn set(&mut self, cluster: u64, entry: u64, canvas: &dyn Canvas) {
        let width = self.width;
        let index = (cluster % ENTRIES_PER_PAGE) as usize;
        for bytes in self.page_holding(cluster, canvas) {
            put_entry(width, bytes, index, entry);
        }
    }

    /// Gives every copy the entry of the first in which this cluster is not free.
    pub fn take_first_mark(&mut self, cluster: u64, canvas: &dyn Canvas) {
        let entries = self.entries(cluster, canvas);
        if let Some(&entry) = entries.iter().find(|&&entry| entry != 0) {
            self.set(cluster, entry, canvas);
        }
    }

    /// Chains the clusters in this order. There are several end marks, and one that is there stays.
    pub fn link(&mut self, clusters: impl IntoIterator<Item = u64>, canvas: &dyn Canvas) {
        let mut clusters = clusters.into_iter();
        let Some(mut last) = clusters.next() else {
            return;
        };
        for next in clusters {
            self.set(last, next, canvas);
            last = next;
        }
        let entries = self.entries(last, canvas);
        let old_mark = entries.iter().find(|&&entry| entry > self.width.bad_mark());
        self.set(last, old_mark.copied().unwrap_or(self.width.mask()), canvas);
    }

    pub fn write(self, canvas: &mut dyn Canvas) {
        let page_len = self.width.bytes_for(ENTRIES_PER_PAGE);
        for (index, copy) in self.copies.iter().enumerate() {
            for (number, page) in &self.pages {
                canvas.write(copy.start + number * page_len, &page[index]);
            }
        }
    }

    fn page_holding(&mut self, cluster: u64, canvas: &dyn Canvas) -> &mut [Vec<u8>] {
        let number = cluster / ENTRIES_PER_PAGE;
        let page_len = self.width.bytes_for(ENTRIES_PER_PAGE);
        let start = number * page_len;
        let read = |copy: &Span| {
            let len = page_len.min(copy.len.saturating_sub(start));
            canvas.read(copy.start + start, len as usize)
        };
        self.pages
            .entry(number)
            .or_insert_with(|| self.copies.iter().map(read).collect())
    }
}

/// Keeps the bits that are not the entry's: a neighbour's in FAT12, and the top four in FAT32.
fn put_entry(width: EntryWidth, bytes: &mut [u8], index: usize, entry: u64) {
    let first_bit = index * width.bits() as usize;
    let mask = (width.mask() << (first_bit % 8)).to_le_bytes();
    let value = (entry << (first_bit % 8)).to_le_bytes();
    let stored = bytes.iter_mut().skip(first_bit / 8);
    for ((byte, mask), value) in stored.zip(mask).zip(value) {
        *byte = *byte & !mask | value & mask;
    }
}
