//! Checks the volume's marks of what is allocated, in bitmaps or a free list, against what is really in use.
//!
//! A file whose blocks are marked free is in doubt, since a damaged pointer looks just like that. But a damaged bitmap
//! looks like it too, and harms no file. The two are told apart by how many files are hit: a damaged inode or pointer
//! block unmarks one file or a few, while a damaged sector of the bitmap unmarks a good part of all the files that have
//! their marks in it. Only a damaged bitmap unmarks the volume's own structures.

use super::Owners;
use crate::base::{Runs, Span, text};
use crate::model::{BlockId, Link, NodeId, Problem, Report, Scope, Usage, Volume};
use std::collections::{BTreeMap, BTreeSet};

const SECTOR_SIZE: u64 = 512;
/// A sector of a bitmap counts as damaged if it unmarks at least this many files. A sector of inodes holds fewer.
const FILES_THAT_BLAME_A_SECTOR: usize = 9;
/// They must also be at least one in this many of the files that have marks there. Noise unmarks about half.
const SHARE_THAT_BLAMES_A_SECTOR: usize = 3;

/// Reports inodes and blocks whose marks disagree with their use.
pub fn check(volume: &dyn Volume, usage: &Usage, owners: &Owners, report: &mut Report) {
    if let Some(marked) = &usage.allocated_nodes {
        check_nodes(volume, &usage.nodes, marked, report);
    }
    if let Some(marked) = &usage.allocated_blocks {
        check_unmarked_blocks(volume, owners, &usage.blocks.without(marked), report);
        check_leaked_blocks(volume, &marked.without(&usage.blocks), report);
    }
}

fn check_nodes(volume: &dyn Volume, in_use: &Runs, marked: &Runs, report: &mut Report) {
    let link = |number| Link::Node(NodeId(number));
    let place_of_mark = |number| {
        volume
            .allocation()
            .allocation_bit(link(number))
            .map_or(Span::default(), |(byte, _)| Span::new(byte, 1))
    };

    let unmarked = in_use.without(marked);
    let mut sectors = Sectors::default();
    if !unmarked.is_empty() {
        for number in in_use.iter().flatten() {
            sectors.count(
                volume,
                link(number),
                NodeId(number),
                unmarked.contains(number),
            );
        }
    }
    for run in unmarked.iter() {
        let scope = if sectors.is_damaged(volume, link(run.start)) {
            Scope::NoFile
        } else {
            Scope::Nodes(run.clone())
        };
        report.add_scoped(
            scope,
            Problem::NodeUnmarked,
            place_of_mark(run.start),
            || text::numbered("inode", &run),
        );
    }
    for run in marked.without(in_use).iter() {
        report.add(Problem::NodeLeaked, place_of_mark(run.start), || {
            text::numbered("inode", &run)
        });
    }
}

fn check_unmarked_blocks(
    volume: &dyn Volume,
    owners: &Owners,
    unmarked: &Runs,
    report: &mut Report,
) {
    if unmarked.is_empty() {
        return;
    }
    let link = |number| Link::Block(BlockId(number));
    let mut sectors = Sectors::default();
    for claim in owners.claims_in(0..u64::MAX) {
        match unmarked.within(claim.blocks.clone()).next() {
            Some(run) => sectors.count(volume, link(run.start), claim.node, true),
            None => sectors.count(volume, link(claim.blocks.start), claim.node, false),
        }
    }
    for run in unmarked.intersection(owners.reserved()).iter() {
        sectors.blame(volume, link(run.start));
    }
    let geometry = &volume.summary().geometry;
    for run in unmarked.iter() {
        let span = geometry.run_span(run.clone());
        let scope = if sectors.is_damaged(volume, link(run.start)) {
            Scope::NoFile
        } else {
            Scope::Bytes(span)
        };
        report.add_scoped(scope, Problem::BlockUnmarked, span, || {
            text::numbered(geometry.block_word, &run)
        });
    }
}

fn check_leaked_blocks(volume: &dyn Volume, leaked: &Runs, report: &mut Report) {
    let summary = volume.summary();
    let geometry = &summary.geometry;
    // Where a pointer of zero means a hole, wiped pointers leave just this behind: holes, and blocks with no owner.
    let scope = if volume.checks().wiped_pointers_pass_for_holes() {
        Scope::FilesWithHoles
    } else {
        Scope::NoFile
    };
    for run in leaked.without(&volume.allocation().harmless_leaks()).iter() {
        let span = geometry.run_span(run.clone());
        report.add_scoped(scope.clone(), Problem::BlockLeaked, span, || {
            text::numbered(geometry.block_word, &run)
        });
    }
    for run in leaked
        .intersection(&volume.allocation().harmless_leaks())
        .iter()
    {
        report.add(Problem::Quirk, geometry.run_span(run.clone()), || {
            format!(
                "{} left marked by the original tool",
                text::numbered(geometry.block_word, &run)
            )
        });
    }
}

/// The files that have marks in each sector of a bitmap.
#[derive(Default)]
struct Sectors(BTreeMap<u64, SectorFiles>);

#[derive(Default)]
struct SectorFiles {
    all: BTreeSet<NodeId>,
    unmarked: BTreeSet<NodeId>,
    unmarks_a_structure: bool,
}

impl Sectors {
    fn count(&mut self, volume: &dyn Volume, what: Link, file: NodeId, is_unmarked: bool) {
        let Some(sector) = sector_of_mark(volume, what) else {
            return;
        };
        let files = self.0.entry(sector).or_default();
        files.all.insert(file);
        if is_unmarked {
            files.unmarked.insert(file);
        }
    }

    /// Records that `what` is a part of the volume's own structures, and is marked free.
    fn blame(&mut self, volume: &dyn Volume, what: Link) {
        if let Some(sector) = sector_of_mark(volume, what) {
            self.0.entry(sector).or_default().unmarks_a_structure = true;
        }
    }

    /// Whether the sector that holds the mark of `what` is itself what is damaged.
    fn is_damaged(&self, volume: &dyn Volume, what: Link) -> bool {
        // After a crash the bitmap may merely be behind, and then the files' data may not have been written either.
        if volume.summary().findings.has(Problem::NotClean, None) {
            return false;
        }
        let files = sector_of_mark(volume, what).and_then(|sector| self.0.get(&sector));
        files.is_some_and(|files| {
            let unmarked = files.unmarked.len();
            let unmarks_many = unmarked >= FILES_THAT_BLAME_A_SECTOR
                && unmarked * SHARE_THAT_BLAMES_A_SECTOR >= files.all.len();
            unmarks_many || files.unmarks_a_structure
        })
    }
}

fn sector_of_mark(volume: &dyn Volume, what: Link) -> Option<u64> {
    volume
        .allocation()
        .allocation_bit(what)
        .map(|(byte, _)| byte / SECTOR_SIZE)
}
