//! A thin volume, whose blocks lie wherever its pool's B-tree says.
//!
//! The tree has two levels: from a device's id to that device's own tree, and from its blocks to
//! those of the pool. Nodes are read when they are needed. See Linux's
//! `drivers/md/dm-thin-metadata.c` and `drivers/md/persistent-data/dm-btree-internal.h`.

use super::builder::Built;
use crate::image::GapCause;
use crate::record::fields;
use crate::stack::device::Refusal;
use crate::stack::mapping::{Mapping, Piece, Place};
use crate::stack::{BlockDevice, Remarks, sectors};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

const BLOCK_LEN: usize = 4096;
const MAGIC: u64 = 27_022_010;
/// Each kind of block mixes its own number into its checksum.
const SUPERBLOCK_SALT: u32 = 160_774;
const NODE_SALT: u32 = 121_107;
const NEEDS_CHECK: u64 = 0x1;
const IS_LEAF: u64 = 0x2;
const KEYS_AT: usize = 32;
/// A leaf's value is a block of the pool, above this many bits of time.
const TIME_BITS: u32 = 24;
/// A sound tree of this depth holds more blocks than any pool has.
const MOST_DEPTH: usize = 10;
/// All cached nodes are forgotten when there are this many.
const NODES_CACHED: usize = 256;

const UNCHECKED: &str = "the kernel found errors in the metadata of its thin pool";

fields! {
    /// The first block of the pool's metadata.
    mod superblock {
        /// CRC-32C of the rest of the block
        CHECKSUM: 0, 4, Checksum;
        /// Whether the pool needs checking
        FLAGS: 4, 4, Hex;
        /// 27022010
        MAGIC: 32, 8, Uint;
        /// The root of the tree of devices
        MAPPING_ROOT: 320, 8, Uint;
        /// The sectors in a block of data
        DATA_BLOCK_SIZE: 336, 4, Uint;
    }
}

fields! {
    /// The start of a node. Room for max_entries keys follows, and then for as many values.
    mod node {
        /// 1 for an inner node, 2 for a leaf
        FLAGS: 4, 4, Hex;
        /// The block that holds this node
        BLOCK: 8, 8, Uint;
        /// How many entries are used
        ENTRY_COUNT: 16, 4, Uint;
        /// How many there is room for
        MAX_ENTRIES: 20, 4, Uint;
        /// The bytes in a value
        VALUE_SIZE: 24, 4, Size;
    }
}

/// The devices that a thin volume is read from.
pub(super) struct Parts {
    pub metadata: BlockDevice,
    pub data: BlockDevice,
    /// What shows where the volume has no block of its own, if not zeros.
    pub origin: Option<BlockDevice>,
    /// Whether the pool has no other volume, with which this one could share blocks.
    pub is_alone: bool,
}

struct Thin {
    parts: Parts,
    len: u64,
    block_len: u64,
    root: u64,
    needs_check: bool,
    /// `None` for a block that holds no sound node.
    nodes: Mutex<HashMap<u64, Option<Arc<Node>>>>,
}

struct Node {
    is_leaf: bool,
    /// Keys and values, by ascending key.
    entries: Vec<(u64, u64)>,
}

/// What a tree says about a key, and about those after it.
enum Found {
    /// The key is at this index of this leaf.
    At(Arc<Node>, usize),
    /// No key before this one is in the tree.
    AbsentUntil(u64),
    /// The node for the keys before this one is damaged.
    DamagedUntil(u64),
}

pub(super) fn open(parts: Parts, device_id: u64, len: u64, remarks: &mut Remarks) -> Built {
    let bytes = read_block(&parts.metadata, 0, SUPERBLOCK_SALT).unwrap_or_default();
    let block_len = sectors(superblock::DATA_BLOCK_SIZE.get(&bytes));
    if superblock::MAGIC.get(&bytes) != MAGIC || block_len == 0 {
        return Err("the superblock of its thin pool is missing or damaged".into());
    }
    let mut thin = Thin {
        parts,
        len,
        block_len,
        root: superblock::MAPPING_ROOT.get(&bytes),
        needs_check: superblock::FLAGS.get(&bytes) & NEEDS_CHECK != 0,
        nodes: Mutex::default(),
    };
    let Found::At(leaf, index) = thin.find(device_id) else {
        return Err(format!(
            "the metadata of its thin pool lacks device {device_id}"
        ));
    };
    thin.root = leaf.entries[index].1;
    if thin.needs_check {
        remarks.problem("its thin pool is marked as needing a check");
    }
    Ok(thin.into_device())
}

/// A block of metadata, if it matches its checksum.
fn read_block(metadata: &BlockDevice, block: u64, salt: u32) -> Option<Vec<u8>> {
    let bytes = (metadata.image()).read(block.checked_mul(BLOCK_LEN as u64)?, BLOCK_LEN)?;
    let computed = !crc32c::crc32c(&bytes[superblock::CHECKSUM.end()..]) ^ salt;
    (superblock::CHECKSUM.get(&bytes) == u64::from(computed)).then_some(bytes)
}

impl Node {
    fn read(metadata: &BlockDevice, block: u64) -> Option<Self> {
        let bytes = read_block(metadata, block, NODE_SALT)?;
        let count = node::ENTRY_COUNT.get(&bytes) as usize;
        let room = node::MAX_ENTRIES.get(&bytes) as usize;
        if node::BLOCK.get(&bytes) != block || node::VALUE_SIZE.get(&bytes) != 8 || count > room {
            return None;
        }
        let (keys, values) = bytes[KEYS_AT..].as_chunks().0.split_at_checked(room)?;
        let entries: Vec<_> = (keys.iter().zip(values.get(..count)?))
            .map(|(&key, &value)| (u64::from_le_bytes(key), u64::from_le_bytes(value)))
            .collect();
        let is_leaf = node::FLAGS.get(&bytes) & IS_LEAF != 0;
        let is_sorted = entries.is_sorted_by(|one, next| one.0 < next.0);
        is_sorted.then_some(Self { is_leaf, entries })
    }
}

impl Thin {
    fn node(&self, block: u64) -> Option<Arc<Node>> {
        let mut nodes = self.nodes.lock().unwrap_or_else(PoisonError::into_inner);
        if nodes.len() >= NODES_CACHED {
            nodes.clear();
        }
        let read = || Node::read(&self.parts.metadata, block).map(Arc::new);
        nodes.entry(block).or_insert_with(read).clone()
    }

    fn find(&self, key: u64) -> Found {
        let mut block = self.root;
        // The keys that the node at `block` is responsible for.
        let mut keys = 0..u64::MAX;
        for _ in 0..MOST_DEPTH {
            let Some(node) = self.node(block) else {
                break;
            };
            let ends = [node.entries.first(), node.entries.last()];
            if ends.iter().flatten().any(|entry| !keys.contains(&entry.0)) {
                break;
            }
            let after = node.entries.partition_point(|entry| entry.0 <= key);
            keys.end = node.entries.get(after).map_or(keys.end, |entry| entry.0);
            match node.entries[..after].last() {
                Some(&(first, child)) if !node.is_leaf => {
                    keys.start = first;
                    block = child;
                }
                Some(&(found, _)) if found == key => return Found::At(node, after - 1),
                _ => return Found::AbsentUntil(keys.end),
            }
        }
        Found::DamagedUntil(keys.end)
    }
}

impl Mapping for Thin {
    fn len(&self) -> u64 {
        self.len
    }

    fn members(&self) -> Vec<&BlockDevice> {
        let parts = &self.parts;
        let own = [&parts.metadata, &parts.data].into_iter();
        own.chain(&parts.origin).collect()
    }

    fn fan_out(&self) -> u64 {
        let parts = &self.parts;
        let of_origin = parts.origin.as_ref().map_or(0, BlockDevice::fan_out);
        MOST_DEPTH as u64 * parts.metadata.fan_out() + parts.data.fan_out().max(of_origin)
    }

    fn piece_at(&self, offset: u64) -> Piece<'_> {
        let key = offset / self.block_len;
        let until = |end: u64, place| Piece {
            len: end.saturating_mul(self.block_len) - offset,
            place,
        };
        match self.find(key) {
            Found::At(leaf, index) => {
                let first = leaf.entries[index].1 >> TIME_BITS;
                let following = (0..).zip(&leaf.entries[index..]);
                let run = following.take_while(|&(step, entry)| {
                    entry.0 == key + step && entry.1 >> TIME_BITS == first + step
                });
                let start = first.saturating_mul(self.block_len);
                let at = start.saturating_add(offset % self.block_len);
                until(key + run.count() as u64, Place::On(&self.parts.data, at))
            }
            Found::AbsentUntil(end) => match &self.parts.origin {
                Some(origin) if offset < origin.len() => {
                    let mut piece = until(end, Place::On(origin, offset));
                    piece.len = piece.len.min(origin.len() - offset);
                    piece
                }
                _ => until(end, Place::Zeros),
            },
            Found::DamagedUntil(end) => until(end, Place::Lost(GapCause::BadMapping)),
        }
    }

    fn refusal(&self) -> Option<Refusal> {
        let may_share = !self.parts.is_alone || self.parts.origin.is_some();
        may_share.then_some("it is a thin volume that may share blocks with others")
    }

    fn doubt(&self) -> Option<&'static str> {
        self.needs_check.then_some(UNCHECKED)
    }
}
