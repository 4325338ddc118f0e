//! Checks a directory's index of hashes against its entries.
//!
//! The kernel finds a name only through the index, so a wrong one hides files from it. It can also
//! be the only sign, in version 4, that a name was changed. See "Leaf Directories" and "Node
//! Directories".

use super::block::{self, ALIGNMENT, Slot};
use super::{BAD_BLOCKS_TRIED, INDEX_START, each_block, is_short_form};
use crate::formats::xfs::disk::{Disk, Metadata};
use crate::formats::xfs::extents::Extents;
use crate::formats::xfs::fields::{hash_branch, hash_entry, leaf_counts};
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::inode::Fork;
use crate::formats::xfs::mapping;
use crate::formats::xfs::structure::{Flaw, Structure};
use crate::model::{Content, Node, Problem, Report, Scope};
use std::collections::BTreeMap;

/// The length of a leaf's entry, and of a branch.
pub const HASH_ENTRY_LEN: usize = 8;
const INDEX_BLOCKS: [Structure; 4] = [
    Structure::OnlyLeaf,
    Structure::Leaf,
    Structure::Branches,
    Structure::FreeIndex,
];

/// An entry's address, and the hash of its name.
type Hashed = (u64, u64);

/// The hash of a name or of an attribute's name. See "Variable Length Record B+trees".
pub fn hash(name: &[u8]) -> u64 {
    let add = |hash: u32, &byte: &u8| hash.rotate_left(7) ^ u32::from(byte);
    name.iter().fold(0, add).into()
}

/// Where the counts are in a block that is ordered by hash.
pub fn counts_offset(geometry: &XfsGeometry) -> usize {
    geometry.by_version(12, 56)
}

/// The entries of a leaf or an inner block, as far as they fit.
pub fn entries_of<'a>(geometry: &XfsGeometry, block: &'a [u8]) -> &'a [u8] {
    let count = leaf_counts::COUNT
        .shifted(counts_offset(geometry))
        .get(block) as usize;
    let room = &block[block::header_len(geometry)..];
    &room[..room.len().min(count * HASH_ENTRY_LEN)]
}

/// Checks one directory. What listing it reports is not reported again.
pub fn check(disk: &Disk, directory: &Node, report: &mut Report) {
    let geometry = &disk.geometry;
    if is_short_form(geometry, directory) {
        return;
    }
    let mut content = Content::default();
    mapping::map(disk, directory, &mut content, &mut Report::muted());
    let mut index = Index {
        disk,
        directory,
        hashed: Vec::new(),
        is_whole: !content.has_lost_bytes(),
        is_ordered: true,
    };
    let mut listed = Vec::new();
    each_block(disk, directory, &content, &mut |block| {
        let Ok(found) = &block.found else {
            index.is_whole = false;
            return;
        };
        index.is_whole &= found.checksum_holds;
        index.add_leaf(&found.bytes[block::hashes_range(geometry, found)]);
        for slot in block::slots(geometry, found) {
            match slot {
                Slot::Entry(entry) => {
                    let address = (block.position + entry.range.start as u64) / ALIGNMENT as u64;
                    listed.push((address, hash_of_name(geometry, entry.name)));
                }
                Slot::Gap(_) => {}
                Slot::Malformed(_) => index.is_whole = false,
            }
        }
    });
    index.add_blocks(report);
    index.hashed.sort_unstable();
    let fault = if !index.is_ordered {
        "is out of order"
    } else if index.is_whole && index.hashed != listed {
        "disagrees with its entries"
    } else {
        return;
    };
    let detail = || format!("its index of hashes {fault}");
    report.about(directory.id, Problem::TreeOrder, directory.span, detail);
}

fn hash_of_name(geometry: &XfsGeometry, name: &[u8]) -> u64 {
    if geometry.ignores_case() {
        hash(&fold_case(name))
    } else {
        hash(name)
    }
}

/// Lowers the capitals of Latin-1, as a volume that was made with `version=ci` does.
pub fn fold_case(name: &[u8]) -> Vec<u8> {
    let lowered = |&byte: &u8| match byte {
        b'A'..=b'Z' | 0xc0..=0xd6 | 0xd8..=0xde => byte + 0x20,
        _ => byte,
    };
    name.iter().map(lowered).collect()
}

/// What a directory's index says.
struct Index<'a> {
    disk: &'a Disk,
    directory: &'a Node,
    hashed: Vec<Hashed>,
    /// Whether every block was sound, so that the index and the entries can be compared.
    is_whole: bool,
    is_ordered: bool,
}

impl Index<'_> {
    fn add_leaf(&mut self, entries: &[u8]) {
        let entries = entries.chunks(HASH_ENTRY_LEN);
        self.is_ordered &= (entries.clone()).is_sorted_by_key(|it| hash_entry::HASHVAL.get(it));
        for entry in entries {
            let address = hash_entry::ADDRESS.get(entry);
            if address != 0 {
                self.hashed.push((address, hash_entry::HASHVAL.get(entry)));
            }
        }
    }

    /// Reads every block past the entries, and checks each branch against the block below it.
    fn add_blocks(&mut self, report: &mut Report) {
        let geometry = &self.disk.geometry;
        let fork = Fork::data(geometry, &self.directory.raw);
        let extents = Extents::read(self.disk, self.directory, &fork);
        self.is_whole &= extents.faults.is_empty();
        let step = geometry.directory_block_size / geometry.block_size;
        let mut highest_hashes = BTreeMap::new();
        let mut branches = Vec::new();
        let mut next = INDEX_START / geometry.block_size;
        for mapping in &extents.mappings {
            next = next.max(mapping.logical.start / step * step);
            let mut bad_blocks = 0;
            while next < mapping.logical.end && bad_blocks < BAD_BLOCKS_TRIED {
                let logical = next;
                next += step;
                let Some(block) = self.read_block(&extents, logical..next, report) else {
                    bad_blocks += 1;
                    continue;
                };
                let entries = entries_of(geometry, &block.bytes);
                let each = entries.chunks(HASH_ENTRY_LEN);
                highest_hashes.insert(logical, each.clone().last().map(hash_in));
                match block.kind {
                    Structure::FreeIndex => {}
                    Structure::Branches => {
                        branches.extend(each.map(|it| (hash_branch::BEFORE.get(it), hash_in(it))))
                    }
                    _ => self.add_leaf(entries),
                }
            }
        }
        let leads_right = |&(child, hash): &(u64, u64)| {
            let highest = highest_hashes.get(&child);
            highest.is_some_and(|highest| highest.is_none_or(|highest| highest == hash))
        };
        self.is_ordered &= !self.is_whole || branches.iter().all(leads_right);
    }

    fn read_block(
        &mut self,
        extents: &Extents,
        logical: std::ops::Range<u64>,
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

fn hash_in(entry: &[u8]) -> u64 {
    hash_entry::HASHVAL.get(entry)
}
