//! The hash tree of a large directory. Listing never needs it, since its nodes look like unused entries.

use super::directory::{DirectoryBlock, Slot};
use super::fields::*;
use super::geometry::ExtGeometry;
use super::hash::Hasher;
use super::inode::has_flag;
use crate::base::Span;
use crate::model::{Node, Problem, Report, Scope};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// The upper bits of an entry's block number are reserved.
const BLOCK_MASK: u64 = 0x0fff_ffff;

/// The list of entries in a node of the tree.
#[derive(Clone, Copy)]
pub struct Level {
    pub is_root: bool,
    pub first: usize,
    pub count: usize,
    limit: usize,
}

impl Level {
    /// `None` unless the block has the form of a node.
    pub fn of(block: &[u8]) -> Option<Self> {
        let own = Slot::read(block, 0)?;
        let is_root = own.raw.len() < block.len();
        let first = if is_root {
            index_root::UNUSED_FLAGS.end()
        } else {
            ENTRY_HEADER_LEN
        };
        let has_form = match is_root {
            true => {
                own.raw.len() == 12
                    && Slot::read(block, 12)?.raw.len() == block.len() - 12
                    && index_root::RESERVED_ZERO.get(block) == 0
                    && index_root::INFO_LENGTH.get(block) == 8
            }
            false => own.node == 0 && own.name.is_empty(),
        };
        let [limit, count] = [index_count::LIMIT, index_count::COUNT]
            .map(|field| field.shifted(first).get(block) as usize);
        let level = Self {
            is_root,
            first,
            count,
            limit,
        };
        (has_form && (1..=limit).contains(&count) && level.tail() <= block.len()).then_some(level)
    }

    /// Where the entries in use end.
    pub fn end(self) -> usize {
        self.first + self.count * INDEX_ENTRY_LEN
    }

    /// Where the room for entries ends.
    pub fn tail(self) -> usize {
        self.first + self.limit * INDEX_ENTRY_LEN
    }

    /// Each child's lowest hash and its block. The first child's hash is not stored, and is given as 0.
    fn children(self, block: &[u8]) -> Vec<(u32, u64)> {
        let child = |(index, raw)| {
            (
                if index == 0 {
                    0
                } else {
                    index_entry::HASH.get(raw) as u32 & !1
                },
                index_entry::BLOCK.get(raw) & BLOCK_MASK,
            )
        };
        block[self.first..self.end()]
            .chunks_exact(INDEX_ENTRY_LEN)
            .enumerate()
            .map(child)
            .collect()
    }
}

enum Seen {
    Node(Vec<(u32, u64)>),
    /// The lowest and the highest hash of its names, if there are any and they can be hashed.
    Leaf(Option<(u32, u32)>, Span),
}

/// Takes a directory's blocks as they are read, and then checks that a look-up would find every name.
pub struct IndexCheck<'a> {
    geometry: &'a ExtGeometry,
    directory: &'a Node,
    hasher: Option<Hasher>,
    levels: u64,
    blocks: BTreeMap<u64, Seen>,
    fault: Option<String>,
    /// A block with a name that the index would not find there.
    misplaced: Option<Span>,
}

impl<'a> IndexCheck<'a> {
    pub fn new(geometry: &'a ExtGeometry, directory: &'a Node) -> Self {
        Self {
            geometry,
            directory,
            hasher: None,
            levels: 0,
            blocks: BTreeMap::new(),
            fault: None,
            misplaced: None,
        }
    }

    pub fn take(&mut self, page: DirectoryBlock) {
        let Some(index) = page.index else { return };
        let seen = match Level::of(page.bytes).filter(|level| level.is_root == (index == 0)) {
            Some(level) => {
                let tail_len = if self.geometry.seed.is_some() {
                    INDEX_ENTRY_LEN
                } else {
                    0
                };
                if level.tail() + tail_len != page.bytes.len() {
                    self.fault
                        .get_or_insert_with(|| format!("its block {index} has the wrong limit"));
                }
                if level.is_root {
                    self.take_root(page.bytes);
                }
                Seen::Node(level.children(page.bytes))
            }
            None => Seen::Leaf(
                self.hasher.as_ref().and_then(|hasher| {
                    let hashes = page
                        .slots()
                        .flatten()
                        .filter(|slot| slot.node != 0)
                        .map(|slot| hasher.hash(slot.name));
                    hashes
                        .map(|hash| (hash, hash))
                        .reduce(|(low, high), (hash, _)| (low.min(hash), high.max(hash)))
                }),
                page.span_of(0..page.bytes.len()),
            ),
        };
        self.blocks.insert(index, seen);
    }

    pub fn finish(mut self, report: &mut Report) {
        let fault = self
            .fault
            .take()
            .or_else(|| self.descend(0, self.levels + 1, 0..=u32::MAX).err());
        let unlisted = || {
            self.blocks
                .keys()
                .next()
                .map(|index| format!("its block {index} is not in the tree"))
        };
        let Some(fault) = fault.or_else(unlisted) else {
            return;
        };
        let directory = self.directory;
        match self.misplaced.filter(|_| self.geometry.seed.is_none()) {
            // Without checksums, nothing tells whether the index is damaged or the name.
            Some(block) => {
                report.about(directory.id, Problem::TreeBroken, directory.span, || {
                    format!("in its hash index, {fault}")
                });
                report.widen(Problem::TreeBroken, Scope::Bytes(block));
            }
            None => report.add_scoped(Scope::NoFile, Problem::TreeBroken, directory.span, || {
                format!(
                    "in the hash index of directory inode {}, {fault}; listing does not need it",
                    directory.id
                )
            }),
        }
    }

    fn take_root(&mut self, block: &[u8]) {
        let version = index_root::HASH_VERSION.get(block);
        self.levels = index_root::INDIRECT_LEVELS.get(block);
        if self.levels > 1 + u64::from(self.geometry.incompat(incompat::LARGEDIR))
            || version >= HASHES.len() as u64
        {
            self.fault = Some("the root's depth or hash is impossible".into());
        }
        // Such a directory hashes the folded names, which need Unicode's tables or a key.
        if !has_flag(self.directory, inode_flag::CASEFOLD) {
            self.hasher = Hasher::new(self.geometry, version);
        }
    }

    /// Takes each block out of `blocks` as it is reached, so none is visited twice.
    fn descend(
        &mut self,
        index: u64,
        levels: u64,
        hashes: RangeInclusive<u32>,
    ) -> Result<(), String> {
        match self.blocks.remove(&index) {
            None => Err(format!("its block {index} is missing or listed twice")),
            Some(Seen::Leaf(Some((low, high)), span))
                if levels == 0 && !(hashes.contains(&low) && hashes.contains(&high)) =>
            {
                self.misplaced = Some(span);
                Err(format!(
                    "its block {index} holds a name that belongs elsewhere"
                ))
            }
            Some(Seen::Leaf(..)) if levels == 0 => Ok(()),
            Some(Seen::Node(children)) if levels > 0 => {
                children
                    .iter()
                    .enumerate()
                    .try_for_each(|(place, &(low, child))| {
                        let high = children.get(place + 1).map_or(*hashes.end(), |next| next.0);
                        self.descend(child, levels - 1, low.max(*hashes.start())..=high)
                    })
            }
            Some(_) => Err(format!("its block {index} is at the wrong level")),
        }
    }
}
