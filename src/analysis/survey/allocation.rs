//! Checks what the bitmaps or the free list say is allocated against what is really in use.
//!
//! A file whose blocks are unallocated is in doubt, since a damaged pointer looks just like that.
//! But a damaged bitmap looks like it too, and harms no file. The two are told apart by how many
//! files are hit. A damaged inode or block of pointers hits one file or a few, while a damaged
//! sector of the bitmap hits a good part of all the files that have their bits in it. And only a
//! damaged bitmap frees the volume's own structures.

use super::Owners;
use crate::base::{Runs, Span, text};
use crate::model::{BlockId, Link, NodeId, Problem, Report, Scope, Usage, Volume};
use std::collections::{BTreeMap, BTreeSet};

/// The unit in which a disk is damaged.
const SECTOR_SIZE: u64 = 512;
/// A sector of a bitmap counts as damaged if it frees at least this many files in use. A sector of
/// inodes holds fewer.
const FILES_THAT_BLAME_A_SECTOR: usize = 9;
/// They must also be at least one in this many of the files that have bits there. Noise clears
/// about half.
const SHARE_THAT_BLAMES_A_SECTOR: usize = 3;

/// Reports inodes and blocks that are in use and unallocated, or allocated and not in use.
pub fn check(volume: &dyn Volume, usage: &Usage, owners: &Owners, report: &mut Report) {
    if let Some(allocated) = &usage.allocated_nodes {
        check_unallocated_nodes(volume, &usage.nodes, allocated, report);
        for run in allocated.without(&usage.nodes).iter() {
            let span = bitmap_byte_of(volume, run.start);
            report.add(Problem::NodeMarkedUsed, span, || {
                text::numbered("inode", &run)
            });
        }
    }
    if let Some(allocated) = &usage.allocated_blocks {
        check_unallocated_blocks(volume, owners, &usage.blocks.without(allocated), report);
        check_leaked_blocks(volume, &allocated.without(&usage.blocks), report);
    }
}

fn check_unallocated_nodes(
    volume: &dyn Volume,
    in_use: &Runs,
    allocated: &Runs,
    report: &mut Report,
) {
    let unallocated = in_use.without(allocated);
    if unallocated.is_empty() {
        return;
    }
    let mut sectors = BitmapSectors::new(volume);
    for id in in_use.iter().flatten().map(NodeId) {
        sectors.count_file(Link::Node(id), id, unallocated.contains(id.0));
    }
    for run in unallocated.iter() {
        let scope = if sectors.is_damaged(Link::Node(NodeId(run.start))) {
            Scope::NoFile
        } else {
            Scope::Nodes(run.clone())
        };
        let span = bitmap_byte_of(volume, run.start);
        let detail = || text::numbered("inode", &run);
        report.add_scoped(scope, Problem::NodeMarkedFree, span, detail);
    }
}

/// The byte that holds an inode's bit, or an empty span if it has none.
fn bitmap_byte_of(volume: &dyn Volume, node: u64) -> Span {
    match volume.allocation().allocation_bit(Link::Node(NodeId(node))) {
        Some((offset, _)) => Span::new(offset, 1),
        None => Span::default(),
    }
}

/// `unallocated` holds the blocks that are in use, and that the volume says are free.
fn check_unallocated_blocks(
    volume: &dyn Volume,
    owners: &Owners,
    unallocated: &Runs,
    report: &mut Report,
) {
    if unallocated.is_empty() {
        return;
    }
    let block = |number| Link::Block(BlockId(number));
    let mut sectors = BitmapSectors::new(volume);
    for claim in owners.claims_in(0..u64::MAX) {
        match unallocated.within(claim.blocks.clone()).next() {
            Some(run) => sectors.count_file(block(run.start), claim.node, true),
            None => sectors.count_file(block(claim.blocks.start), claim.node, false),
        }
    }
    for run in unallocated.intersection(owners.reserved()).iter() {
        sectors.count_freed_structure(block(run.start));
    }
    let geometry = &volume.summary().geometry;
    for run in unallocated.iter() {
        let span = geometry.run_span(run.clone());
        let scope = if sectors.is_damaged(block(run.start)) {
            Scope::NoFile
        } else {
            Scope::Bytes(span)
        };
        let detail = || text::numbered(geometry.block_word, &run);
        report.add_scoped(scope, Problem::BlockMarkedFree, span, detail);
    }
}

/// `leaked` holds the blocks that are allocated, and that nothing holds.
fn check_leaked_blocks(volume: &dyn Volume, leaked: &Runs, report: &mut Report) {
    let geometry = &volume.summary().geometry;
    let harmless = volume.allocation().harmless_leaks();
    // Where a pointer of zero means a hole, wiped pointers leave just this behind: holes, and
    // blocks with no owner.
    let scope = if volume.checks().wiped_pointers_pass_for_holes() {
        Scope::FilesWithHoles
    } else {
        Scope::NoFile
    };
    for run in leaked.without(&harmless).iter() {
        let span = geometry.run_span(run.clone());
        let detail = || text::numbered(geometry.block_word, &run);
        report.add_scoped(scope.clone(), Problem::OrphanBlock, span, detail);
    }
    for run in leaked.intersection(&harmless).iter() {
        report.add(Problem::Quirk, geometry.run_span(run.clone()), || {
            let blocks = text::numbered(geometry.block_word, &run);
            format!("{blocks} left marked by the original tool")
        });
    }
}

/// The evidence for and against each sector of a bitmap.
struct BitmapSectors<'a> {
    volume: &'a dyn Volume,
    by_number: BTreeMap<u64, SectorEvidence>,
}

#[derive(Default)]
struct SectorEvidence {
    /// The files in use that have a bit in the sector.
    files: BTreeSet<NodeId>,
    /// Those of them that have a bit which says "free".
    freed_files: BTreeSet<NodeId>,
    frees_a_structure: bool,
}

impl<'a> BitmapSectors<'a> {
    fn new(volume: &'a dyn Volume) -> Self {
        Self {
            volume,
            by_number: BTreeMap::new(),
        }
    }

    /// Records that `file` uses `what`, and whether the bitmap says that it is free.
    fn count_file(&mut self, what: Link, file: NodeId, is_free: bool) {
        let Some(sector) = self.sector_of(what) else {
            return;
        };
        let evidence = self.by_number.entry(sector).or_default();
        evidence.files.insert(file);
        if is_free {
            evidence.freed_files.insert(file);
        }
    }

    /// Records that `what` is a part of the volume's own structures, and is said to be free.
    fn count_freed_structure(&mut self, what: Link) {
        if let Some(sector) = self.sector_of(what) {
            self.by_number.entry(sector).or_default().frees_a_structure = true;
        }
    }

    /// Whether the sector that holds the bit of `what` is itself what is damaged.
    fn is_damaged(&self, what: Link) -> bool {
        // After a crash the bitmap may merely be behind, and then the files' data may not have been
        // written either.
        if self.volume.summary().findings.has(Problem::NotClean, None) {
            return false;
        }
        let sector = self.sector_of(what);
        let Some(evidence) = sector.and_then(|sector| self.by_number.get(&sector)) else {
            return false;
        };
        let freed = evidence.freed_files.len();
        let frees_many = freed >= FILES_THAT_BLAME_A_SECTOR
            && freed * SHARE_THAT_BLAMES_A_SECTOR >= evidence.files.len();
        frees_many || evidence.frees_a_structure
    }

    fn sector_of(&self, what: Link) -> Option<u64> {
        let (offset, _) = self.volume.allocation().allocation_bit(what)?;
        Some(offset / SECTOR_SIZE)
    }
}
