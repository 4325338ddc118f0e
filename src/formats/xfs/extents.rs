//! Reads the extents of a fork, from the inode or from the B+tree whose root it holds.
//!
//! See "Extent List" and "B+tree Extent List". What is wrong is collected and not reported, since
//! it harms a file's contents only if this is the data fork.

use super::disk::Disk;
use super::fields::*;
use super::geometry::XfsGeometry;
use super::inode::Fork;
use super::siblings::{DEEPEST_TREE, Siblings};
use super::structure::{Flaw, Structure};
use crate::base::Span;
use crate::model::{Node, Problem};
use crate::record::Field;
use std::collections::HashSet;
use std::ops::Range;

/// How many faults of one fork are described.
const FAULTS_KEPT: usize = 16;

/// A run of a fork's blocks that lie together in the volume.
#[derive(Clone, Debug)]
pub struct Mapping {
    /// Which blocks of the fork these are.
    pub logical: Range<u64>,
    /// The first of them in the volume. `None` if the pointer is out of range.
    pub block: Option<u64>,
    pub is_unwritten: bool,
    /// Whether extents before it are lost, so that the gap up to it need not be a hole.
    pub follows_loss: bool,
    /// Where its record is.
    pub record: Span,
}

impl Mapping {
    /// Its blocks in the volume. There are none if the pointer is out of range.
    pub fn blocks(&self) -> Range<u64> {
        let count = self.logical.end - self.logical.start;
        self.block.map_or(0..0, |first| first..first + count)
    }
}

/// Something that is wrong with a fork.
pub struct Fault {
    pub problem: Problem,
    pub span: Span,
    pub detail: String,
}

/// All that a fork maps.
#[derive(Default)]
pub struct Extents {
    /// In ascending order, without overlaps.
    pub mappings: Vec<Mapping>,
    pub tree_blocks: Vec<u64>,
    /// Whether extents after the last one are lost.
    pub ends_in_loss: bool,
    pub faults: Vec<Fault>,
}

/// Where the keys and the pointers of a root or an inner block are.
pub struct Branches {
    keys: usize,
    /// How many of each there is room for.
    pub capacity: usize,
}

impl Branches {
    /// For a block or a fork of `len` bytes that starts with `header_len` bytes of header.
    pub fn new(header_len: usize, len: usize) -> Self {
        Self {
            keys: header_len,
            capacity: len.saturating_sub(header_len) / (branch::KEY.width + branch::PTR.width),
        }
    }

    pub fn of_root(fork_len: usize) -> Self {
        Self::new(tree_root::NUMRECS.end(), fork_len)
    }

    pub fn key(&self, index: usize) -> Field {
        branch::KEY.shifted(self.keys).nth(index)
    }

    pub fn pointer(&self, index: usize) -> Field {
        branch::PTR.shifted(self.keys).nth(self.capacity + index)
    }
}

/// The length of the header of a block of an extent tree.
pub fn tree_header_len(geometry: &XfsGeometry) -> usize {
    geometry.by_version(24, 72)
}

impl Extents {
    /// Reads a fork. One that is stored in any other way has no extents.
    pub fn read(disk: &Disk, node: &Node, fork: &Fork) -> Self {
        let mut walk = Walk {
            disk,
            owner: node.id.0,
            entered: HashSet::new(),
            siblings: Siblings::default(),
            extents: Self::default(),
        };
        let bytes = fork.bytes(&node.raw);
        let start = fork.start(node);
        let stated = fork.extent_count.get(&node.raw);
        let count_span = fork.extent_count.span(node.span.start);
        match fork.format {
            fork_format::EXTENTS if stated > (bytes.len() / EXTENT_LEN) as u64 => {
                let detail = format!("{stated} extents do not fit the inode");
                walk.lose(Problem::PointersInvalid, count_span, detail);
            }
            fork_format::EXTENTS => walk.add_all(&bytes[..stated as usize * EXTENT_LEN], start),
            fork_format::BTREE => walk.enter_root(bytes, start),
            _ => return walk.extents,
        }
        let mut extents = walk.extents;
        let found = extents.mappings.len() as u64;
        if found != stated && extents.faults.is_empty() {
            let detail = format!("it counts {stated} extents, and its tree holds {found}");
            extents.add_fault(Problem::CountWrong, count_span, detail);
        }
        if !walk.siblings.are_linked() && extents.faults.is_empty() {
            let detail = "the blocks of its extent tree name the wrong siblings".into();
            extents.add_fault(Problem::TreeOrder, node.span, detail);
        }
        extents
    }

    /// How many blocks the fork and its tree hold.
    pub fn block_count(&self) -> u64 {
        let lengths = (self.mappings.iter()).map(|it| it.logical.end - it.logical.start);
        lengths.sum::<u64>() + self.tree_blocks.len() as u64
    }

    /// The blocks of the volume that the fork maps, in its order.
    pub fn blocks(&self) -> impl Iterator<Item = u64> {
        self.mappings.iter().flat_map(Mapping::blocks)
    }

    /// Where some of the fork's blocks are in the volume. `None` unless all of them are mapped.
    pub fn spans_of(&self, geometry: &XfsGeometry, mut wanted: Range<u64>) -> Option<Vec<Span>> {
        let first = (self.mappings).partition_point(|it| it.logical.end <= wanted.start);
        let mut mappings = self.mappings[first..].iter();
        let mut spans = Vec::new();
        while !wanted.is_empty() {
            let mapping = mappings.next()?;
            let start = mapping.block? + wanted.start.checked_sub(mapping.logical.start)?;
            let count = wanted.end.min(mapping.logical.end) - wanted.start;
            spans.push(geometry.model.run_span(start..start + count));
            wanted.start += count;
        }
        Some(spans)
    }

    /// Which block of the fork a block of the volume is.
    pub fn logical_of(&self, block: u64) -> Option<u64> {
        self.mappings.iter().find_map(|mapping| {
            let logical = mapping.logical.start + block.checked_sub(mapping.block?)?;
            mapping.logical.contains(&logical).then_some(logical)
        })
    }

    /// Reports the extents whose pointers lead nowhere. A file on the realtime device has no such
    /// check, since its pointers count that device's blocks.
    pub fn check_pointers(&mut self) {
        let stray = self.mappings.iter().filter(|it| it.block.is_none());
        for mapping in stray.take(FAULTS_KEPT).cloned().collect::<Vec<_>>() {
            let first = mapping.logical.start;
            let detail = format!("the extent for its block {first} lies in no allocation group");
            self.add_fault(Problem::PointerOutOfRange, mapping.record, detail);
        }
    }

    fn add_fault(&mut self, problem: Problem, span: Span, detail: String) {
        if self.faults.len() < FAULTS_KEPT {
            self.faults.push(Fault {
                problem,
                span,
                detail,
            });
        }
    }
}

/// A walk through one fork, from its first block to its last.
struct Walk<'a> {
    disk: &'a Disk,
    owner: u64,
    entered: HashSet<u64>,
    siblings: Siblings,
    extents: Extents,
}

impl Walk<'_> {
    /// Records that extents are missing at this point of the walk.
    fn lose(&mut self, problem: Problem, span: Span, detail: String) {
        self.extents.ends_in_loss = true;
        self.extents.add_fault(problem, span, detail);
    }

    /// Adds the extents in `records`, which start at `start` of the volume.
    fn add_all(&mut self, records: &[u8], start: u64) {
        for (record, offset) in records
            .chunks(EXTENT_LEN)
            .zip((start..).step_by(EXTENT_LEN))
        {
            let span = Span::new(offset, EXTENT_LEN as u64);
            let first = extent::STARTOFF.get(record);
            let count = extent::BLOCKCOUNT.get(record);
            let mapped = self.extents.mappings.last().map_or(0, |it| it.logical.end);
            if count == 0 || first < mapped {
                let detail = format!("the extent for its block {first} is empty or out of order");
                self.lose(Problem::PointersInvalid, span, detail);
                continue;
            }
            let pointer = extent::STARTBLOCK.get(record);
            let run = self.disk.geometry.run_at(pointer, count);
            self.extents.mappings.push(Mapping {
                logical: first..first + count,
                block: run.map(|run| run.start),
                is_unwritten: extent::UNWRITTEN.get(record) == 1,
                follows_loss: std::mem::take(&mut self.extents.ends_in_loss),
                record: span,
            });
        }
    }

    fn enter_root(&mut self, fork: &[u8], start: u64) {
        let branches = Branches::of_root(fork.len());
        let level = tree_root::LEVEL.get(fork);
        let count = tree_root::NUMRECS.get(fork) as usize;
        if !(1..=DEEPEST_TREE).contains(&level) || !(1..=branches.capacity).contains(&count) {
            let detail = format!("the root of its extent tree has level {level} and {count} keys");
            return self.lose(Problem::PointersInvalid, Span::new(start, 4), detail);
        }
        self.follow_branches(fork, start, &branches, count, level);
    }

    /// Enters each child of a root or an inner block that is on `level`.
    fn follow_branches(
        &mut self,
        bytes: &[u8],
        start: u64,
        branches: &Branches,
        count: usize,
        level: u64,
    ) {
        for index in 0..count {
            let pointer = branches.pointer(index);
            let known = self.extents.mappings.len();
            self.enter_block(pointer.get(bytes), pointer.span(start), level - 1);
            let key = branches.key(index);
            let stated = key.get(bytes);
            if let Some(first) = self.extents.mappings.get(known)
                && !first.follows_loss
                && first.logical.start != stated
            {
                let first = first.logical.start;
                let detail = format!("a key says block {stated}, and leads to block {first}");
                (self.extents).add_fault(Problem::PointersInvalid, key.span(start), detail);
            }
        }
    }

    fn enter_block(&mut self, pointer: u64, pointer_span: Span, level: u64) {
        let geometry = &self.disk.geometry;
        let Some(block) = geometry.block_at(pointer) else {
            let detail = format!("its extent tree leads to {pointer:#x}, which is no block");
            return self.lose(Problem::PointerOutOfRange, pointer_span, detail);
        };
        if !self.entered.insert(block) {
            let detail = format!("its extent tree leads to block {block} twice");
            return self.lose(Problem::ChainLoop, pointer_span, detail);
        }
        let span = geometry.block_span(block);
        let describe = |fault: &str| format!("block {block} of its extent tree {fault}");
        let kinds = [Structure::ExtentTree];
        let found = match self.disk.read_metadata(&[span], &kinds, self.owner) {
            Ok(found) => found,
            Err(flaw) => {
                let problem = flaw.problem(Problem::PointersInvalid);
                return self.lose(problem, span, describe(flaw.describe()));
            }
        };
        self.extents.tree_blocks.push(block);
        if !found.checksum_holds {
            let detail = describe(Flaw::Checksum.describe());
            self.extents.add_fault(Problem::Checksum, span, detail);
        }
        let bytes = &found.bytes;
        let links = [long_block::LEFTSIB, long_block::RIGHTSIB].map(|it| it.pointer(bytes));
        self.siblings.add(level, pointer, links);
        let header_len = tree_header_len(geometry);
        // An extent is as long as a key and a pointer, so a leaf has the same capacity.
        let branches = Branches::new(header_len, bytes.len());
        let count = long_block::NUMRECS.get(bytes) as usize;
        if long_block::LEVEL.get(bytes) != level || !(1..=branches.capacity).contains(&count) {
            let detail = describe("has a wrong level or count");
            self.lose(Problem::PointersInvalid, span, detail);
        } else if level == 0 {
            let records = &bytes[header_len..][..count * EXTENT_LEN];
            self.add_all(records, span.start + header_len as u64);
        } else {
            self.follow_branches(bytes, span.start, &branches, count, level);
        }
    }
}
