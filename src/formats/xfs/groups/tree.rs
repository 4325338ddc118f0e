//! Walks one of a group's B+trees, and checks its shape. See "Fixed Length Record B+trees".

use super::Header;
use crate::base::{Runs, Span};
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::siblings::{DEEPEST_TREE, Siblings};
use crate::formats::xfs::structure::Structure;
use crate::model::{Problem, Region, RegionKind, Report, Scope};
use crate::record::Field;
use std::collections::HashSet;

/// One of the six kinds of tree that a group can have.
pub struct Tree {
    pub name: &'static str,
    pub kind: Structure,
    /// The fields of a leaf's record.
    pub record: &'static [Field],
    /// The fields that order the records. A key starts with the same.
    pub key: &'static [Field],
    pub key_len: usize,
    root: Field,
    levels: Field,
}

pub const FREE_BY_BLOCK: Tree = Tree {
    name: "free space tree by block",
    kind: Structure::FreeByBlock,
    record: free_run::TABLE,
    key: &[free_run::STARTBLOCK],
    key_len: 8,
    root: agf::BNOROOT,
    levels: agf::BNOLEVEL,
};
pub const FREE_BY_LENGTH: Tree = Tree {
    name: "free space tree by length",
    kind: Structure::FreeByLength,
    key: &[free_run::BLOCKCOUNT, free_run::STARTBLOCK],
    root: agf::CNTROOT,
    levels: agf::CNTLEVEL,
    ..FREE_BY_BLOCK
};
pub const CHUNKS: Tree = Tree {
    name: "inode tree",
    kind: Structure::Chunks,
    record: chunk::TABLE,
    key: &[chunk::STARTINO],
    key_len: 4,
    root: agi::ROOT,
    levels: agi::LEVEL,
};
pub const FREE_CHUNKS: Tree = Tree {
    name: "free inode tree",
    kind: Structure::FreeChunks,
    root: agi_stamp::FREE_ROOT,
    levels: agi_stamp::FREE_LEVEL,
    ..CHUNKS
};
/// Its records overlap, so each branch has both a lowest and a highest key.
pub const REVERSE_MAPPINGS: Tree = Tree {
    name: "reverse mapping tree",
    kind: Structure::ReverseMappings,
    record: reverse_mapping::TABLE,
    key: &[reverse_mapping::STARTBLOCK],
    key_len: 40,
    root: agf::RMAPROOT,
    levels: agf::RMAPLEVEL,
};
pub const REFERENCE_COUNTS: Tree = Tree {
    name: "reference count tree",
    kind: Structure::ReferenceCounts,
    record: refcount::TABLE,
    key: &[refcount::STARTBLOCK],
    key_len: 4,
    root: agf_stamp::REFCNTROOT,
    levels: agf_stamp::REFCNTLEVEL,
};
pub const ALL: [&Tree; 6] = [
    &FREE_BY_BLOCK,
    &FREE_BY_LENGTH,
    &CHUNKS,
    &FREE_CHUNKS,
    &REVERSE_MAPPINGS,
    &REFERENCE_COUNTS,
];

/// What a walk has met.
pub struct Walked {
    pub blocks: Runs,
    /// Whether nothing was wrong, so that every record was visited.
    pub is_sound: bool,
}

pub fn header_len(geometry: &XfsGeometry) -> usize {
    geometry.by_version(short_block::RIGHTSIB.end(), short_stamp::CRC.end())
}

impl Tree {
    pub fn record_len(&self) -> usize {
        self.record.last().map_or(1, |field| field.end())
    }

    /// How many records or keys a block on `level` has room for.
    pub fn capacity(&self, geometry: &XfsGeometry, level: u64) -> usize {
        let room = geometry.block_size as usize - header_len(geometry);
        match level {
            0 => room / self.record_len(),
            _ => room / (self.key_len + short_pointer::PTR.width),
        }
    }

    /// The pointer that goes with a key of an inner block.
    pub fn pointer(&self, geometry: &XfsGeometry, index: usize) -> Field {
        let keys_end = header_len(geometry) + self.capacity(geometry, 1) * self.key_len;
        short_pointer::PTR.shifted(keys_end).nth(index)
    }

    fn key_of(&self, record_or_key: &[u8]) -> u64 {
        (self.key.iter()).fold(0, |key, field| key << 32 | field.get(record_or_key))
    }

    /// Visits the records of the sound blocks in order. `visit` says whether a record is possible.
    pub fn walk(
        &self,
        disk: &Disk,
        header: &Header,
        report: &mut Report,
        visit: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Walked {
        let mut walk = Walk {
            tree: self,
            disk,
            group: header.group,
            report,
            visit,
            entered: HashSet::new(),
            blocks: Vec::new(),
            siblings: Siblings::default(),
            last_key: 0,
            is_sound: true,
        };
        let levels = header.get(self.levels);
        let root_span = header.span_of(self.root);
        if (1..=DEEPEST_TREE).contains(&levels) {
            walk.enter(header.get(self.root), root_span, levels - 1, None);
        } else {
            let fault = format!("cannot have {levels} levels");
            walk.flag(Problem::TreeBroken, header.span_of(self.levels), &fault);
        }
        if walk.is_sound && !walk.siblings.are_linked() {
            walk.flag(
                Problem::TreeOrder,
                root_span,
                "has blocks that name the wrong siblings",
            );
        }
        Walked {
            blocks: walk.blocks.into_iter().collect(),
            is_sound: walk.is_sound,
        }
    }

    /// A region for each run of the tree's blocks.
    pub fn regions(&self, geometry: &XfsGeometry, group: u64, walked: &Walked) -> Vec<Region> {
        let region = |run| {
            Region::new(self.name, RegionKind::Index, geometry.model.run_span(run)).numbered(group)
        };
        walked.blocks.iter().map(region).collect()
    }
}

struct Walk<'a> {
    tree: &'a Tree,
    disk: &'a Disk,
    group: u64,
    report: &'a mut Report,
    visit: &'a mut dyn FnMut(&[u8]) -> bool,
    entered: HashSet<u64>,
    blocks: Vec<u64>,
    siblings: Siblings,
    last_key: u64,
    is_sound: bool,
}

impl Walk<'_> {
    fn flag(&mut self, problem: Problem, span: Span, fault: &str) {
        self.is_sound = false;
        let detail = || format!("the {} of group {} {fault}", self.tree.name, self.group);
        self.report.add_scoped(Scope::NoFile, problem, span, detail);
    }

    /// `number` counts from the group's start. `key` is what the parent says of its first record.
    fn enter(&mut self, number: u64, pointer: Span, level: u64, key: Option<u64>) {
        let geometry = &self.disk.geometry;
        let run = geometry.run_in_group(self.group, number, 1);
        let Some(run) = run.filter(|_| self.entered.insert(number)) else {
            let fault = "leads outside the group, or back into itself";
            return self.flag(Problem::TreeBroken, pointer, fault);
        };
        let span = geometry.block_span(run.start);
        let found = (self.disk).read_metadata(&[span], &[self.tree.kind], self.group);
        if found.is_ok() {
            self.blocks.push(run.start);
        }
        let bytes = match found.and_then(|found| found.into_sound()) {
            Ok(bytes) => bytes,
            Err(flaw) => {
                let fault = format!("has a block that {}", flaw.describe());
                return self.flag(flaw.problem(Problem::TreeBroken), span, &fault);
            }
        };
        let count = short_block::NUMRECS.get(&bytes) as usize;
        let may_be_empty = key.is_none() && level == 0;
        let counts = usize::from(!may_be_empty)..=self.tree.capacity(geometry, level);
        if short_block::LEVEL.get(&bytes) != level || !counts.contains(&count) {
            let fault = "has a block with a wrong level or count";
            return self.flag(Problem::TreeBroken, span, fault);
        }
        let body = &bytes[header_len(geometry)..];
        let links = [short_block::LEFTSIB, short_block::RIGHTSIB].map(|it| it.pointer(&bytes));
        self.siblings.add(level, number, links);
        if key.is_some_and(|key| key != self.tree.key_of(body)) {
            self.flag(Problem::TreeOrder, span, "has a wrong key");
        }
        if level == 0 {
            return self.visit_leaf(&body[..count * self.tree.record_len()], span);
        }
        for (index, key) in body.chunks(self.tree.key_len).take(count).enumerate() {
            let pointer = self.tree.pointer(geometry, index);
            let key = Some(self.tree.key_of(key));
            self.enter(
                pointer.get(&bytes),
                pointer.span(span.start),
                level - 1,
                key,
            );
        }
    }

    fn visit_leaf(&mut self, records: &[u8], span: Span) {
        for record in records.chunks(self.tree.record_len()) {
            let key = self.tree.key_of(record);
            if key < self.last_key {
                return self.flag(Problem::TreeOrder, span, "has records out of order");
            }
            if !(self.visit)(record) {
                return self.flag(Problem::TreeBroken, span, "has an impossible record");
            }
            self.last_key = key;
        }
    }
}
