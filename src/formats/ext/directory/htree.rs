//! The hash tree (htree) of a large directory. See "Hash Tree Directories" in `directory.rst`.
//!
//! The root is the directory's first block. Each node lists its children with the lowest hash in
//! each, and the leaves are ordinary blocks of entries. Listing never needs the tree, but the
//! kernel looks names up through it, so it is checked.

use super::block::{DirectoryBlock, RawEntry};
use super::hash::NameHasher;
use crate::base::Span;
use crate::formats::ext::fields::{
    DIR_ENTRY_HEADER_LEN, DX_ENTRY_LEN, HASHES, dx_countlimit, dx_entry, dx_root, incompat,
    inode_flag,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::has_flag;
use crate::model::{Node, Problem, Report, Scope};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// The upper bits of a child's block number are reserved.
const BLOCK_MASK: u64 = 0x0fff_ffff;
/// Set in a child's hash if names with that hash continue from the child before.
const COLLISION_BIT: u32 = 1;
/// The length of the `.` entry with which a root starts.
const DOT_LEN: usize = 12;
/// The length of `struct dx_root_info`, which it states itself.
const ROOT_INFO_LEN: u64 = 8;

/// Where a `struct dx_root` or a `struct dx_node` keeps its entries. Offsets are in its block.
#[derive(Clone, Copy)]
pub struct DxNode {
    pub is_root: bool,
    pub entries_start: usize,
    /// How many entries are in use.
    count: usize,
    /// How many entries there is room for.
    limit: usize,
}

/// A child of a node.
#[derive(Clone, Copy)]
struct DxChild {
    lowest_hash: u32,
    /// Which block of the directory it is.
    index: u64,
}

impl DxNode {
    /// Returns `None` unless the block has the form of a node.
    ///
    /// A root hides in the slack of `..`, and any other node in an unused entry that fills the
    /// block.
    pub fn parse(block: &[u8]) -> Option<Self> {
        let first = RawEntry::parse(block, 0)?;
        let is_root = first.end() < block.len();
        let has_form = if is_root {
            first.end() == DOT_LEN
                && RawEntry::parse(block, DOT_LEN)?.end() == block.len()
                && dx_root::RESERVED_ZERO.get(block) == 0
                && dx_root::INFO_LENGTH.get(block) == ROOT_INFO_LEN
        } else {
            first.inode == 0 && first.name.is_empty()
        };
        let entries_start = if is_root {
            dx_root::UNUSED_FLAGS.end()
        } else {
            DIR_ENTRY_HEADER_LEN
        };
        let node = Self {
            is_root,
            entries_start,
            count: dx_countlimit::COUNT.shifted(entries_start).get(block) as usize,
            limit: dx_countlimit::LIMIT.shifted(entries_start).get(block) as usize,
        };
        let fits = (1..=node.limit).contains(&node.count) && node.tail_start() <= block.len();
        (has_form && fits).then_some(node)
    }

    /// Where the entries in use end.
    pub fn entries_end(self) -> usize {
        self.entries_start + self.count * DX_ENTRY_LEN
    }

    /// Where the room for entries ends. On a volume with checksums, the tail follows.
    pub fn tail_start(self) -> usize {
        self.entries_start + self.limit * DX_ENTRY_LEN
    }

    fn children(self, block: &[u8]) -> Vec<DxChild> {
        let mut children: Vec<_> = block[self.entries_start..self.entries_end()]
            .chunks_exact(DX_ENTRY_LEN)
            .map(|entry| DxChild {
                lowest_hash: dx_entry::HASH.get(entry) as u32 & !COLLISION_BIT,
                index: dx_entry::BLOCK.get(entry) & BLOCK_MASK,
            })
            .collect();
        // The first entry holds the count and the limit in place of a hash.
        children[0].lowest_hash = 0;
        children
    }
}

/// What the check keeps of a block.
enum TreeBlock {
    Node(Vec<DxChild>),
    Leaf {
        /// From the lowest hash of its names to the highest, if it has any that can be hashed.
        hashes: Option<RangeInclusive<u32>>,
        span: Span,
    },
}

/// Checks that a look-up through the tree would find every name.
///
/// Blocks arrive in the directory's order, not the tree's, so a summary of each is kept. At the
/// end the tree is walked from its root, narrowing the range of hashes at each level. It is sound
/// if each leaf's names hash within its range, and each block is reached exactly once.
pub struct HtreeCheck<'a> {
    geometry: &'a ExtGeometry,
    directory: &'a Node,
    /// `None` until the root is seen, and if the names cannot be hashed.
    hasher: Option<NameHasher>,
    /// How many levels of nodes the root says are under it.
    indirect_levels: u64,
    /// The blocks that the walk has yet to reach, by their index in the directory.
    blocks: BTreeMap<u64, TreeBlock>,
    /// A fault that was plain from one block alone.
    block_fault: Option<String>,
    /// A leaf with a name that a look-up would not find there.
    misplaced: Option<Span>,
}

impl<'a> HtreeCheck<'a> {
    pub fn new(geometry: &'a ExtGeometry, directory: &'a Node) -> Self {
        Self {
            geometry,
            directory,
            hasher: None,
            indirect_levels: 0,
            blocks: BTreeMap::new(),
            block_fault: None,
            misplaced: None,
        }
    }

    /// Takes the directory's next block.
    pub fn add_block(&mut self, block: DirectoryBlock) {
        let Some(index) = block.index else {
            return;
        };
        let summary = match DxNode::parse(block.bytes) {
            Some(node) if node.is_root == (index == 0) => {
                self.check_limit(node, index, block.bytes);
                if node.is_root {
                    self.read_root(block.bytes);
                }
                TreeBlock::Node(node.children(block.bytes))
            }
            _ => TreeBlock::Leaf {
                hashes: self.hashes_in(block),
                span: block.span_of(0..block.bytes.len()),
            },
        };
        self.blocks.insert(index, summary);
    }

    /// Reports the first fault, once every block has been added.
    pub fn finish(mut self, report: &mut Report) {
        let Err(fault) = self.check_tree() else {
            return;
        };
        let Node { id, span, .. } = *self.directory;
        if let Some(leaf) = self.misplaced
            && self.geometry.checksum_seed.is_none()
        {
            // Without checksums, nothing tells whether the tree is damaged or the name.
            report.about(id, Problem::TreeBroken, span, || {
                format!("in its hash index, {fault}")
            });
            report.widen(Problem::TreeBroken, Scope::Bytes(leaf));
            return;
        }
        report.about_unharmed(id, Problem::TreeBroken, span, || {
            format!("in its hash index, {fault}; listing does not need it")
        });
    }

    /// The room for entries must fill the block, but for the tail with its checksum.
    fn check_limit(&mut self, node: DxNode, index: u64, block: &[u8]) {
        let tail_len = if self.geometry.checksum_seed.is_some() {
            DX_ENTRY_LEN
        } else {
            0
        };
        if node.tail_start() + tail_len != block.len() && self.block_fault.is_none() {
            self.block_fault = Some(format!("its block {index} has the wrong limit"));
        }
    }

    fn read_root(&mut self, block: &[u8]) {
        let version = dx_root::HASH_VERSION.get(block);
        let max_levels = if self.geometry.incompat(incompat::LARGEDIR) {
            2
        } else {
            1
        };
        self.indirect_levels = dx_root::INDIRECT_LEVELS.get(block);
        if self.indirect_levels > max_levels || version >= HASHES.len() as u64 {
            self.block_fault = Some("the root's depth or hash is impossible".into());
        }
        // A casefolded directory hashes the folded names, which need Unicode's tables or a key.
        if !has_flag(self.directory, inode_flag::CASEFOLD) {
            self.hasher = NameHasher::new(self.geometry, version);
        }
    }

    fn hashes_in(&self, leaf: DirectoryBlock) -> Option<RangeInclusive<u32>> {
        let hasher = self.hasher.as_ref()?;
        let mut hashes = leaf.used_entries().map(|entry| hasher.hash(entry.name));
        let mut lowest = hashes.next()?;
        let mut highest = lowest;
        for hash in hashes {
            lowest = lowest.min(hash);
            highest = highest.max(hash);
        }
        Some(lowest..=highest)
    }

    fn check_tree(&mut self) -> Result<(), String> {
        if let Some(fault) = self.block_fault.take() {
            return Err(fault);
        }
        self.check_subtree(0, self.indirect_levels + 1, 0..=u32::MAX)?;
        match self.blocks.keys().next() {
            Some(index) => Err(format!("its block {index} is not in the tree")),
            None => Ok(()),
        }
    }

    /// Checks the block at `index`, which is `height` levels above the leaves and may hold only
    /// the `allowed` hashes. Each block is removed as it is reached, so none is visited twice.
    fn check_subtree(
        &mut self,
        index: u64,
        height: u64,
        allowed: RangeInclusive<u32>,
    ) -> Result<(), String> {
        match self.blocks.remove(&index) {
            Some(TreeBlock::Leaf { hashes, span }) if height == 0 => {
                let belongs = hashes.is_none_or(|hashes| {
                    allowed.contains(hashes.start()) && allowed.contains(hashes.end())
                });
                if belongs {
                    return Ok(());
                }
                self.misplaced = Some(span);
                Err(format!(
                    "its block {index} holds a name that belongs elsewhere"
                ))
            }
            Some(TreeBlock::Node(children)) if height > 0 => {
                for (ordinal, child) in children.iter().enumerate() {
                    let low = child.lowest_hash.max(*allowed.start());
                    let next = children.get(ordinal + 1);
                    let high = next.map_or(*allowed.end(), |next| next.lowest_hash);
                    self.check_subtree(child.index, height - 1, low..=high)?;
                }
                Ok(())
            }
            Some(_) => Err(format!("its block {index} is at the wrong level")),
            None => Err(format!("its block {index} is missing or listed twice")),
        }
    }
}
