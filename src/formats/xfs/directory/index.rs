//! Checks what a directory keeps beside its entries: their hashes, and the lengths of its gaps.
//!
//! The kernel finds a name only through its hash, so a wrong one hides a file from it. That can
//! also be the only sign, in version 4, that a name was changed. See "Leaf Directories" and "Node
//! Directories".

use super::block::{self, ALIGNMENT, BEST_GAPS, Slot};
use super::{BAD_BLOCKS_TRIED, EntryBlock, INDEX_START, each_block, is_short_form};
use crate::formats::xfs::disk::{Disk, Metadata};
use crate::formats::xfs::extents::Extents;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::hash_tree::{self, HASH_ENTRY_LEN, Shape};
use crate::formats::xfs::inode::Fork;
use crate::formats::xfs::mapping;
use crate::formats::xfs::structure::{Flaw, Structure};
use crate::model::{Content, Node, Problem, Report, Scope};
use crate::record::Field;
use std::collections::BTreeMap;
use std::ops::Range;

/// Where in a directory the free index starts.
const FREE_INDEX_START: u64 = 2 * INDEX_START;
/// Stands for a block of entries that does not exist, in place of its longest gap.
const NO_BLOCK: u64 = 0xffff;
const INDEX_BLOCKS: [Structure; 4] = [
    Structure::OnlyLeaf,
    Structure::Leaf,
    Structure::Branches,
    Structure::FreeIndex,
];

/// Checks one directory. What listing it reports is not reported again.
pub fn check(disk: &Disk, directory: &Node, report: &mut Report) {
    if is_short_form(&disk.geometry, directory) {
        return;
    }
    let mut content = Content::default();
    mapping::map(disk, directory, &mut content, &mut Report::muted());
    let mut check = Check {
        disk,
        directory,
        actual: Account::default(),
        stated: Account::default(),
        shape: Shape::default(),
        is_whole: !content.has_lost_bytes(),
        is_sorted: true,
        counts_hold: true,
    };
    each_block(disk, directory, &content, &mut |it| check.add_entries(it));
    check.add_index(report);
    if !check.is_whole {
        return;
    }
    check.stated.hashes.sort_unstable();
    let root = INDEX_START / disk.geometry.block_size;
    let fault = if !(check.is_sorted && check.shape.verify(root)) {
        "its index of hashes is out of order"
    } else if check.stated.hashes != check.actual.hashes {
        "its index of hashes disagrees with its entries"
    } else if !check.counts_hold || check.stated.longest_gaps != check.actual.longest_gaps {
        "its account of gaps and stale hashes is wrong"
    } else {
        return;
    };
    report.about(directory.id, Problem::TreeOrder, directory.span, || {
        fault.into()
    });
}

/// Lowers the capitals of Latin-1, as a volume that was made with `version=ci` does.
pub fn fold_case(name: &[u8]) -> Vec<u8> {
    let lowered = |&byte: &u8| match byte {
        b'A'..=b'Z' | 0xc0..=0xd6 | 0xd8..=0xde => byte + 0x20,
        _ => byte,
    };
    name.iter().map(lowered).collect()
}

/// The lengths of the longest gaps, before the tail of a directory's only leaf.
pub fn bests_in_leaf(geometry: &XfsGeometry, leaf: &[u8]) -> Field {
    let tail = leaf.len() - longest_gaps::BESTCOUNT.width;
    let width = longest_gaps::BESTS.width;
    let stated = longest_gaps::BESTCOUNT.at(tail).get(leaf) as usize;
    let count = stated.min((tail - block::header_len(geometry)) / width);
    longest_gaps::BESTS.at(tail - count * width).times(count)
}

/// What the entries show, or what the index says of them.
#[derive(Default)]
struct Account {
    /// Each entry's address, and the hash of its name.
    hashes: Vec<(u64, u64)>,
    /// By the number of the directory block.
    longest_gaps: BTreeMap<u64, u64>,
}

struct Check<'a> {
    disk: &'a Disk,
    directory: &'a Node,
    actual: Account,
    stated: Account,
    shape: Shape,
    /// Whether every block was sound, so that the two accounts can be compared.
    is_whole: bool,
    /// For the hashes in a directory's only block.
    is_sorted: bool,
    counts_hold: bool,
}

impl Check<'_> {
    fn add_entries(&mut self, block: &EntryBlock) {
        let geometry = &self.disk.geometry;
        let Some(found) = block.found.as_ref().ok().filter(|it| it.checksum_holds) else {
            self.is_whole = false;
            return;
        };
        let mut gaps = Vec::new();
        for slot in block::slots(geometry, found) {
            match slot {
                Slot::Entry(entry) => {
                    let address = (block.position + entry.range.start as u64) / ALIGNMENT as u64;
                    let hash = if geometry.ignores_case() {
                        hash_tree::hash(&fold_case(entry.name))
                    } else {
                        hash_tree::hash(entry.name)
                    };
                    self.actual.hashes.push((address, hash));
                }
                Slot::Gap(gap) => gaps.push(gap),
                Slot::Malformed(_) => self.is_whole = false,
            }
        }
        gaps.sort_by_key(|gap| std::cmp::Reverse(gap.len()));
        self.counts_hold &= names_best_gaps(geometry, &found.bytes, &gaps);
        if found.kind == Structure::Entries {
            let number = block.position / geometry.directory_block_size;
            let longest = gaps.first().map_or(0, |gap| gap.len() as u64);
            self.actual.longest_gaps.insert(number, longest);
            return;
        }
        let range = block::hashes_range(geometry, found);
        let stale = block_tail::STALE.shifted(range.end).get(&found.bytes);
        let entries = &found.bytes[range];
        self.is_sorted &=
            (entries.chunks(HASH_ENTRY_LEN)).is_sorted_by_key(|it| hash_entry::HASHVAL.get(it));
        self.add_hashes(entries, stale);
    }

    /// `stale` is how many of `entries` are said to lead nowhere.
    fn add_hashes(&mut self, entries: &[u8], stale: u64) {
        let mut unused = 0;
        for entry in entries.chunks(HASH_ENTRY_LEN) {
            match hash_entry::ADDRESS.get(entry) {
                0 => unused += 1,
                address => (self.stated.hashes).push((address, hash_entry::HASHVAL.get(entry))),
            }
        }
        self.counts_hold &= unused == stale;
    }

    /// Reads every block past the entries.
    fn add_index(&mut self, report: &mut Report) {
        let geometry = &self.disk.geometry;
        let fork = Fork::data(geometry, &self.directory.raw);
        let extents = Extents::read(self.disk, self.directory, &fork);
        self.is_whole &= extents.faults.is_empty();
        let step = geometry.directory_block_size / geometry.block_size;
        let mut logical = INDEX_START / geometry.block_size;
        for mapping in &extents.mappings {
            logical = logical.max(mapping.logical.start / step * step);
            let mut bad_blocks = 0;
            while logical < mapping.logical.end && bad_blocks < BAD_BLOCKS_TRIED {
                match self.read_block(&extents, logical..logical + step, report) {
                    Some(block) => self.add_index_block(logical, &block),
                    None => bad_blocks += 1,
                }
                logical += step;
            }
        }
    }

    fn add_index_block(&mut self, logical: u64, block: &Metadata) {
        let geometry = &self.disk.geometry;
        let bytes = &block.bytes;
        match block.kind {
            Structure::Branches => return self.shape.add_branches(geometry, logical, bytes),
            Structure::FreeIndex => return self.add_free_index(logical, bytes),
            Structure::OnlyLeaf => {
                self.add_bests(0, bests_in_leaf(geometry, bytes), bytes);
            }
            _ => {}
        }
        let entries = hash_tree::entries_of(geometry, bytes);
        let counts = &bytes[hash_tree::counts_offset(geometry)..];
        self.shape.add_leaf(logical, bytes, entries);
        self.add_hashes(entries, leaf_counts::STALE.get(counts));
    }

    fn add_free_index(&mut self, logical: u64, bytes: &[u8]) {
        let geometry = &self.disk.geometry;
        let header_len = block::header_len(geometry);
        let capacity = (bytes.len() - header_len) / longest_gaps::BESTS.width;
        let position = logical.saturating_mul(geometry.block_size);
        let index = position.saturating_sub(FREE_INDEX_START) / geometry.directory_block_size;
        let first = index * capacity as u64;
        let counts = &bytes[block::stamp_end(geometry)..];
        let valid = free_index::NVALID.get(counts) as usize;
        let bests = longest_gaps::BESTS
            .at(header_len)
            .times(valid.min(capacity));
        let used = self.add_bests(first, bests, bytes);
        self.counts_hold &= valid <= capacity
            && free_index::FIRSTDB.get(counts) == first
            && free_index::NUSED.get(counts) == used;
    }

    /// Adds the longest gaps of the blocks from number `first` on, and counts those that exist.
    fn add_bests(&mut self, first: u64, bests: Field, bytes: &[u8]) -> u64 {
        let known = self.stated.longest_gaps.len();
        let existing = (first..)
            .zip(bests.each(bytes))
            .filter(|&(_, len)| len != NO_BLOCK);
        self.stated.longest_gaps.extend(existing);
        (self.stated.longest_gaps.len() - known) as u64
    }

    fn read_block(
        &mut self,
        extents: &Extents,
        logical: Range<u64>,
        report: &mut Report,
    ) -> Option<Metadata> {
        let id = self.directory.id;
        let pieces = (extents.spans_of(&self.disk.geometry, logical)).unwrap_or_default();
        let flaw = match self.disk.read_metadata(&pieces, &INDEX_BLOCKS, id.0) {
            Ok(block) if block.checksum_holds => return Some(block),
            Ok(_) => Flaw::Checksum,
            Err(flaw) => flaw,
        };
        self.is_whole = false;
        let span = pieces.first().copied().unwrap_or(self.directory.span);
        let detail = || format!("an index block of directory {id} {}", flaw.describe());
        report.add_scoped(
            Scope::NoFile,
            flaw.problem(Problem::TreeBroken),
            span,
            detail,
        );
        None
    }
}

/// Whether a block's header names its longest gaps. `gaps` has the longest first.
fn names_best_gaps(geometry: &XfsGeometry, bytes: &[u8], gaps: &[Range<usize>]) -> bool {
    let stated = bytes[block::stamp_end(geometry)..].chunks(best_free::LENGTH.end());
    stated.take(BEST_GAPS).enumerate().all(|(rank, best)| {
        let start = best_free::OFFSET.get(best) as usize;
        let range = start..start + best_free::LENGTH.get(best) as usize;
        match gaps.get(rank) {
            Some(gap) => gap.len() == range.len() && gaps.contains(&range),
            None => range == (0..0),
        }
    })
}
