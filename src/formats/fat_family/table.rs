//! One copy of the file allocation table, in which each cluster's entry names the next cluster.
//!
//! See the Microsoft FAT specification, section 4, and the exFAT specification, section 4.1.
//!
//! The table is read a page at a time, when it is first needed, and kept as runs of clusters that
//! each lead to the next. Following a chain then costs one step for each fragment, however long the
//! file is.

use super::FIRST_CLUSTER;
use crate::base::{RunTree, Runs, Span};
use crate::image::Image;
use std::ops::Range;
use std::sync::OnceLock;

/// It is even, so that a page of 12-bit entries starts on a byte.
const ENTRIES_PER_PAGE: u64 = 1 << 15;

/// The width of a table's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryWidth {
    Fat12,
    Fat16,
    /// 32 bits, of which only the low 28 count. Some drivers keep flags in the rest.
    Fat32,
    ExFat,
}

pub struct Table {
    image: Image,
    span: Span,
    width: EntryWidth,
    /// One more than the highest cluster.
    cluster_end: u64,
    pages: Vec<OnceLock<Vec<LinkedRun>>>,
}

/// Clusters that each lead to the next, with the entry of the last. Free clusters are in no run.
#[derive(Clone, Copy, PartialEq, Eq)]
struct LinkedRun {
    first: u32,
    last: u32,
    entry: u32,
}

/// The clusters of a file, in order, as far as a table gives them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Chain {
    pub runs: Vec<Range<u64>>,
    pub end: ChainEnd,
}

/// Why a chain goes no further.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChainEnd {
    /// Its last cluster has an end mark, as it should.
    #[default]
    Marked,
    /// Its last cluster is marked free.
    Free,
    /// Its last cluster is marked bad.
    Bad,
    /// It leads to this number, which is no cluster of the volume.
    OutOfRange(u64),
    /// It leads to this cluster, which was met before.
    Repeated(u64),
}

impl EntryWidth {
    pub fn bits(self) -> u64 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 | Self::ExFat => 32,
        }
    }

    /// The bits of an entry that count. This is also the usual end mark.
    pub fn mask(self) -> u64 {
        match self {
            Self::Fat32 => 0x0fff_ffff,
            _ => (1 << self.bits()) - 1,
        }
    }

    /// The entry of a bad cluster. Every higher one ends a chain.
    pub fn bad_mark(self) -> u64 {
        self.mask() - 8
    }

    /// How many bytes hold so many entries.
    pub fn bytes_for(self, entries: u64) -> u64 {
        (entries * self.bits()).div_ceil(8)
    }

    /// The entry with this index in `bytes`, or 0 past their end.
    #[inline]
    pub fn entry(self, bytes: &[u8], index: usize) -> u64 {
        let start = index * self.bits() as usize / 8;
        let rest = bytes.get(start..).unwrap_or_default();
        let number = match self {
            Self::Fat32 | Self::ExFat => rest
                .first_chunk()
                .map_or(0, |&four| u32::from_le_bytes(four)),
            _ => rest
                .first_chunk()
                .map_or(0, |&two| u16::from_le_bytes(two).into()),
        };
        // Two 12-bit entries share three bytes, and the second starts in the middle one.
        let shift = if self == Self::Fat12 && index % 2 == 1 {
            4
        } else {
            0
        };
        u64::from(number >> shift) & self.mask()
    }
}

impl Chain {
    pub fn cluster_count(&self) -> u64 {
        self.runs.iter().map(|run| run.end - run.start).sum()
    }

    pub fn last_cluster(&self) -> Option<u64> {
        self.runs.last().map(|run| run.end - 1)
    }

    pub fn push(&mut self, run: Range<u64>) {
        match self.runs.last_mut() {
            _ if run.is_empty() => {}
            Some(last) if last.end == run.start => last.end = run.end,
            _ => self.runs.push(run),
        }
    }
}

impl Table {
    /// Reads nothing. `cluster_end` is one more than the highest cluster, and fits in 32 bits.
    pub fn new(image: &Image, span: Span, width: EntryWidth, cluster_end: u64) -> Self {
        let page_count = cluster_end.div_ceil(ENTRIES_PER_PAGE);
        let pages = (0..page_count).map(|_| OnceLock::new()).collect();
        Self {
            image: image.clone(),
            span,
            width,
            cluster_end,
            pages,
        }
    }

    pub fn width(&self) -> EntryWidth {
        self.width
    }

    pub fn span(&self) -> Span {
        self.span
    }

    /// The bytes that hold a cluster's entry.
    pub fn span_of(&self, cluster: u64) -> Span {
        let start = self.span.start + cluster * self.width.bits() / 8;
        Span::new(start, self.width.bits().div_ceil(8))
    }

    /// Follows the chain from `first`, until it ends or comes back to itself.
    pub fn chain(&self, first: u64) -> Chain {
        // Most files are in one piece, and need no record of where the chain has been.
        if self.has(first)
            && let Some(run) = self.run_holding(first)
            && u64::from(run.entry) > self.width.bad_mark()
        {
            let whole = first..u64::from(run.last) + 1;
            return Chain {
                runs: vec![whole],
                end: ChainEnd::Marked,
            };
        }
        self.chain_avoiding(first, &mut RunTree::default())
    }

    /// As [`Table::chain`], but it also stops at a cluster in `met`, and adds its own to them.
    pub fn chain_avoiding(&self, first: u64, met: &mut RunTree) -> Chain {
        let mut chain = Chain {
            runs: Vec::new(),
            end: ChainEnd::Marked,
        };
        let mut cluster = first;
        chain.end = loop {
            if !self.has(cluster) {
                break ChainEnd::OutOfRange(cluster);
            }
            let (last, entry) = match self.run_holding(cluster) {
                Some(run) => (u64::from(run.last), u64::from(run.entry)),
                None => (cluster, 0),
            };
            // A run is always entered on its way to its end, so what is new of it is its start.
            let mut new_end = cluster;
            met.insert_and_visit_new(cluster..last + 1, |new| {
                if new.start == cluster {
                    new_end = new.end;
                }
            });
            chain.push(cluster..new_end);
            match entry {
                _ if new_end <= last => break ChainEnd::Repeated(new_end),
                0 => break ChainEnd::Free,
                _ if entry == self.width.bad_mark() => break ChainEnd::Bad,
                _ if entry > self.width.bad_mark() => break ChainEnd::Marked,
                next => cluster = next,
            }
        };
        chain
    }

    /// The cluster that follows this one in its chain, if any does.
    pub fn next_cluster(&self, cluster: u64) -> Option<u64> {
        let run = self.run_holding(cluster)?;
        let next = if cluster < run.last.into() {
            cluster + 1
        } else {
            run.entry.into()
        };
        self.has(next).then_some(next)
    }

    /// The first cluster in `clusters` whose entry is not free, or the end of the range.
    pub fn first_in_use(&self, clusters: Range<u64>) -> u64 {
        let pages = clusters.start / ENTRIES_PER_PAGE..clusters.end.div_ceil(ENTRIES_PER_PAGE);
        for page in pages.map(|number| self.page(number)) {
            let index = page.partition_point(|run| u64::from(run.last) < clusters.start);
            if let Some(run) = page.get(index) {
                return u64::from(run.first).clamp(clusters.start, clusters.end);
            }
        }
        clusters.end
    }

    /// The clusters that are marked as part of a chain, and those that are marked bad.
    pub fn in_use_and_bad(&self) -> (Runs, Runs) {
        let mut in_use = Runs::default();
        let mut bad = Runs::default();
        for run in (0..self.pages.len() as u64).flat_map(|number| self.page(number)) {
            let last = u64::from(run.last);
            if u64::from(run.entry) == self.width.bad_mark() {
                in_use.insert(run.first.into()..last);
                bad.insert_one(last);
            } else {
                in_use.insert(run.first.into()..last + 1);
            }
        }
        (in_use, bad)
    }

    /// The first cluster whose entry differs in the other table, if any does.
    pub fn first_difference(&self, other: &Table) -> Option<u64> {
        let number =
            (0..self.pages.len() as u64).find(|&number| self.page(number) != other.page(number))?;
        let ours = self.page_bytes(number);
        let theirs = other.page_bytes(number);
        let differs =
            |&index: &usize| self.width.entry(&ours, index) != self.width.entry(&theirs, index);
        let clusters = (0..ENTRIES_PER_PAGE as usize).filter(differs);
        clusters
            .map(|index| number * ENTRIES_PER_PAGE + index as u64)
            .find(|&cluster| self.has(cluster))
    }

    /// Whether the reserved entries and the unused bits are the same in the other table too.
    pub fn has_the_bytes_of(&self, other: &Table) -> bool {
        let is_blank = |bytes: &[u8]| bytes.iter().fold(0, |bits, byte| bits | byte) == 0;
        (0..self.pages.len() as u64).all(|number| {
            let ours = self.page_bytes(number);
            let theirs = other.page_bytes(number);
            // A hole in the image reads as no bytes at all.
            ours == theirs || is_blank(&ours) && is_blank(&theirs)
        })
    }

    fn has(&self, cluster: u64) -> bool {
        (FIRST_CLUSTER..self.cluster_end).contains(&cluster)
    }

    fn run_holding(&self, cluster: u64) -> Option<LinkedRun> {
        let page = self.page(cluster / ENTRIES_PER_PAGE);
        let run = page.get(page.partition_point(|run| u64::from(run.last) < cluster))?;
        (u64::from(run.first) <= cluster).then_some(*run)
    }

    fn page(&self, number: u64) -> &[LinkedRun] {
        match self.pages.get(number as usize) {
            Some(page) => page.get_or_init(|| self.read_page(number)),
            None => &[],
        }
    }

    /// Entries that cannot be read come as free. The survey reports the gap, and a chain that runs
    /// into one is reported as broken.
    fn page_bytes(&self, number: u64) -> Vec<u8> {
        let page_len = self.width.bytes_for(ENTRIES_PER_PAGE);
        let page = Span::new(self.span.start + number * page_len, page_len);
        match page.intersection(self.span) {
            Some(span) if span.start < self.image.len() && !self.image.is_hole(span) => {
                self.image.read_or_zeros(span.start, span.len as usize)
            }
            _ => Vec::new(),
        }
    }

    fn read_page(&self, number: u64) -> Vec<LinkedRun> {
        let bytes = self.page_bytes(number);
        let mut runs: Vec<LinkedRun> = Vec::new();
        if bytes.iter().fold(0, |bits, byte| bits | byte) == 0 {
            return runs;
        }
        let page_start = number * ENTRIES_PER_PAGE;
        for cluster in
            page_start.max(FIRST_CLUSTER)..self.cluster_end.min(page_start + ENTRIES_PER_PAGE)
        {
            let entry = self.width.entry(&bytes, (cluster - page_start) as usize) as u32;
            let cluster = cluster as u32;
            match runs.last_mut() {
                _ if entry == 0 => {}
                Some(run) if run.last + 1 == cluster && run.entry == cluster => {
                    run.last = cluster;
                    run.entry = entry;
                }
                _ => runs.push(LinkedRun {
                    first: cluster,
                    last: cluster,
                    entry,
                }),
            }
        }
        runs.shrink_to_fit();
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(entries: &[u16]) -> Table {
        let bytes: Vec<u8> = entries
            .iter()
            .flat_map(|entry| entry.to_le_bytes())
            .collect();
        let span = Span::new(0, bytes.len() as u64);
        Table::new(
            &Image::new(bytes),
            span,
            EntryWidth::Fat16,
            entries.len() as u64,
        )
    }

    #[test]
    fn a_chain_says_why_it_ends() {
        let table = table(&[0xfff8, 0xffff, 3, 6, 0xfff8, 0, 4, 8, 9, 8, 5, 99, 0xfff7]);
        assert_eq!(
            table.chain(2),
            Chain {
                runs: vec![2..4, 6..7, 4..5],
                end: ChainEnd::Marked
            }
        );
        assert_eq!(table.chain(7).end, ChainEnd::Repeated(8));
        assert_eq!(table.chain(7).cluster_count(), 3);
        assert_eq!(
            table.chain(10),
            Chain {
                runs: vec![10..11, 5..6],
                end: ChainEnd::Free
            }
        );
        assert_eq!(table.chain(11).end, ChainEnd::OutOfRange(99));
        assert_eq!(table.chain(12).end, ChainEnd::Bad);
        assert_eq!(table.chain(1).end, ChainEnd::OutOfRange(1));
    }

    #[test]
    fn twelve_bit_entries_share_a_byte_and_fat32_ignores_its_top_bits() {
        let packed = [0x23, 0x61, 0x45];
        assert_eq!(
            [0, 1].map(|index| EntryWidth::Fat12.entry(&packed, index)),
            [0x123, 0x456]
        );
        assert_eq!(EntryWidth::Fat32.entry(&[5, 0, 0, 0xf0], 0), 5);
    }
}
