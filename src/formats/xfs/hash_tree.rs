//! The tree, ordered by the hashes of names, that large directories and attribute forks both have.
//!
//! See "Variable Length Record B+trees". Its blocks name each other by their place in the fork.

use super::directory::block::header_len;
use super::fields::{hash_branch, hash_entry, hashed_block, leaf_counts, node_counts};
use super::geometry::XfsGeometry;
use std::collections::HashMap;

/// The length of a branch, and of a leaf's entry. Each starts with its hash.
pub const HASH_ENTRY_LEN: usize = 8;

pub fn hash(name: &[u8]) -> u64 {
    let add = |hash: u32, &byte: &u8| hash.rotate_left(7) ^ u32::from(byte);
    name.iter().fold(0, add).into()
}

/// Where the counts are in a block.
pub fn counts_offset(geometry: &XfsGeometry) -> usize {
    geometry.by_version(12, 56)
}

/// The entries of an inner block or a directory's leaf, as far as they fit.
pub fn entries_of<'a>(geometry: &XfsGeometry, block: &'a [u8]) -> &'a [u8] {
    entries_from(geometry, block, header_len(geometry))
}

/// The entries of a block whose header is `start` bytes long, as far as they fit.
pub fn entries_from<'a>(geometry: &XfsGeometry, block: &'a [u8], start: usize) -> &'a [u8] {
    let count = leaf_counts::COUNT.get(&block[counts_offset(geometry)..]) as usize;
    let room = &block[start..];
    &room[..room.len().min(count * HASH_ENTRY_LEN)]
}

/// Collects the blocks of one tree, to check how they are linked.
#[derive(Default)]
pub struct Shape {
    blocks: HashMap<u64, Links>,
}

struct Links {
    level: u64,
    /// The blocks before and after it on its level, or 0.
    siblings: [u64; 2],
    is_sorted: bool,
    highest_hash: Option<u64>,
    /// Each child, with the highest hash that it should have.
    children: Vec<(u64, u64)>,
}

impl Shape {
    pub fn add_leaf(&mut self, logical: u64, block: &[u8], entries: &[u8]) {
        self.blocks.insert(logical, Links::new(block, entries));
    }

    pub fn add_branches(&mut self, geometry: &XfsGeometry, logical: u64, block: &[u8]) {
        let entries = entries_of(geometry, block);
        let child = |entry| {
            (
                hash_branch::BEFORE.get(entry),
                hash_branch::HASHVAL.get(entry),
            )
        };
        let links = Links {
            level: node_counts::LEVEL.get(&block[counts_offset(geometry)..]),
            children: entries.chunks(HASH_ENTRY_LEN).map(child).collect(),
            ..Links::new(block, entries)
        };
        self.blocks.insert(logical, links);
    }

    /// Whether the blocks form one tree under `root`, with the right keys, levels and siblings.
    pub fn verify(mut self, root: u64) -> bool {
        let Some(mut level) = self.blocks.get(&root).map(|root| root.level) else {
            return self.blocks.is_empty();
        };
        let mut row = vec![(root, None)];
        loop {
            let mut below = Vec::new();
            for (index, &(logical, key)) in row.iter().enumerate() {
                let neighbour = |index| row.get(index).map_or(0, |&(logical, _)| logical);
                let siblings = [neighbour(index.wrapping_sub(1)), neighbour(index + 1)];
                let Some(block) = self.blocks.remove(&logical) else {
                    return false;
                };
                let has_key = key
                    .zip(block.highest_hash)
                    .is_none_or(|(key, hash)| key == hash);
                if !(has_key && block.is_sorted && block.level == level)
                    || block.siblings != siblings
                {
                    return false;
                }
                below.extend((block.children.iter()).map(|&(child, key)| (child, Some(key))));
            }
            if level == 0 || below.is_empty() {
                return level == 0 && self.blocks.is_empty();
            }
            level -= 1;
            row = below;
        }
    }
}

impl Links {
    fn new(block: &[u8], entries: &[u8]) -> Self {
        let mut hashes = (entries.chunks(HASH_ENTRY_LEN)).map(|it| hash_entry::HASHVAL.get(it));
        Self {
            level: 0,
            siblings: [hashed_block::BACK, hashed_block::FORW].map(|field| field.get(block)),
            is_sorted: hashes.clone().is_sorted(),
            highest_hash: hashes.next_back(),
            children: Vec::new(),
        }
    }
}
