//! Which blocks are free, and which are shared. See "AG Free Space Management".
//!
//! Each group lists its free runs twice, by block and by length, so either tree can stand in for
//! the other.

use super::tree::{self, Tree, Walked};
use super::{Header, present};
use crate::base::Runs;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::*;
use crate::formats::xfs::geometry::{HeaderSector, XfsGeometry};
use crate::formats::xfs::structure::{Flaw, Structure};
use crate::model::{Problem, Region, RegionKind, Report, Scope, SharedRun};
use crate::record::Field;
use std::ops::Range;

/// Set in the first block of a reference count that stands for a copy which is being written.
pub const STAGING_BIT: u64 = 1 << 31;

/// The space of all groups.
#[derive(Default)]
pub struct SpaceIndex {
    pub free: Runs,
    /// The blocks of the groups that have no sound tree of free space.
    pub unknown: Runs,
    /// `None` if some group's reference counts are damaged.
    pub shared: Option<Vec<SharedRun>>,
    /// What the superblock should count as free. That takes in the free lists and most tree blocks.
    pub countable: u64,
    /// The blocks of the trees, and those that are set aside.
    pub regions: Vec<Region>,
    pub report: Report,
}

/// All slots of a free list, as one array. It is used as a ring.
pub fn free_list_slots(geometry: &XfsGeometry) -> Field {
    let start = geometry.by_version(0, agfl_stamp::CRC.end());
    let count = (geometry.sector_size as usize - start) / agfl::BNO.width;
    agfl::BNO.shifted(start).times(count)
}

impl SpaceIndex {
    pub fn read(disk: &Disk) -> Self {
        let geometry = &disk.geometry;
        let mut index = Self {
            shared: Some(Vec::new()),
            ..Self::default()
        };
        for group in present(disk) {
            let Some(header) =
                Header::read(disk, group, HeaderSector::FreeSpace, &mut index.report)
            else {
                index.lose(geometry, geometry.blocks_of(group));
                continue;
            };
            index.read_free_space(disk, &header);
            index.read_free_list(disk, &header);
            if geometry.ro_compat(ro_compat::REFLINK) {
                index.read_reference_counts(disk, &header);
            }
            let counts = [agf::FREEBLKS, agf::FLCOUNT, agf::BTREEBLKS];
            index.countable += counts.map(|field| header.get(field)).iter().sum::<u64>();
        }
        let absent = present(disk).end * geometry.group_blocks..geometry.model.blocks.end;
        if !absent.is_empty() {
            index.lose(geometry, absent);
        }
        index
    }

    /// Records that nothing is known of these blocks.
    fn lose(&mut self, geometry: &XfsGeometry, blocks: Range<u64>) {
        self.unknown.insert(blocks);
        if geometry.ro_compat(ro_compat::REFLINK) {
            self.shared = None;
        }
    }

    fn walk(
        &mut self,
        tree: &Tree,
        disk: &Disk,
        header: &Header,
        visit: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Walked {
        let walked = tree.walk(disk, header, &mut self.report, visit);
        (self.regions).extend(tree.regions(&disk.geometry, header.group, &walked));
        walked
    }

    /// The runs that one tree of free space lists, by block.
    fn free_runs(
        &mut self,
        tree: &Tree,
        disk: &Disk,
        header: &Header,
    ) -> (Walked, Vec<Range<u64>>) {
        let mut runs = Vec::new();
        let walked = self.walk(tree, disk, header, &mut |record| {
            let run = run_of(disk, header, free_run::STARTBLOCK.get(record), record);
            run.map(|run| runs.push(run)).is_some()
        });
        runs.sort_unstable_by_key(|run| run.start);
        (walked, runs)
    }

    fn read_free_space(&mut self, disk: &Disk, header: &Header) {
        let geometry = &disk.geometry;
        let (by_block, runs) = self.free_runs(&tree::FREE_BY_BLOCK, disk, header);
        let (by_length, other_runs) = self.free_runs(&tree::FREE_BY_LENGTH, disk, header);
        let mut trees = vec![&by_block, &by_length];
        let reverse_mappings = geometry.ro_compat(ro_compat::RMAPBT).then(|| {
            self.walk(&tree::REVERSE_MAPPINGS, disk, header, &mut |record| {
                let first = reverse_mapping::STARTBLOCK.get(record);
                let end = first + reverse_mapping::BLOCKCOUNT.get(record);
                end > first && end <= header.get(agf::LENGTH)
            })
        });
        trees.extend(&reverse_mappings);

        let report = &mut self.report;
        let believed = match (by_block.is_sound, by_length.is_sound) {
            (true, true) if runs != other_runs => {
                let span = header.span_of(agf::CNTROOT);
                let group = header.group;
                let detail = || format!("the two free space trees of group {group} disagree");
                report.add_scoped(Scope::NoFile, Problem::FreeListBroken, span, detail);
                None
            }
            (true, _) => Some(runs),
            (false, true) => Some(other_runs),
            (false, false) => None,
        };
        let Some(runs) = believed else {
            return self.unknown.insert(geometry.blocks_of(header.group));
        };
        let longest = runs.iter().map(|run| run.end - run.start).max();
        let free: Runs = runs.into_iter().collect();
        header.check_count(agf::FREEBLKS, free.count(), report);
        header.check_count(agf::LONGEST, longest.unwrap_or(0), report);
        free.iter().for_each(|run| self.free.insert(run));

        let counts_lazily = geometry.get(superblock::FEATURES2) & features2::LAZY_COUNT != 0;
        if counts_lazily && trees.iter().all(|tree| tree.is_sound) {
            let below_roots = trees.iter().map(|tree| tree.blocks.count() - 1).sum();
            header.check_count(agf::BTREEBLKS, below_roots, report);
            if let Some(tree) = &reverse_mappings {
                header.check_count(agf_stamp::RMAPBLOCKS, tree.blocks.count(), report);
            }
        }
    }

    fn read_free_list(&mut self, disk: &Disk, header: &Header) {
        let geometry = &disk.geometry;
        let group = header.group;
        let span = geometry.header_span(group, HeaderSector::FreeList);
        let mut flag = |problem, fault: &str| {
            let detail = || format!("the free list of group {group} {fault}");
            self.report.add_scoped(Scope::NoFile, problem, span, detail);
        };
        let read = if geometry.is_v5 {
            disk.read_sound(span, Structure::FreeList, group)
        } else {
            disk.read(span).ok_or(Flaw::Unreadable)
        };
        let bytes = match read {
            Ok(bytes) => bytes,
            Err(flaw) => return flag(flaw.problem(Problem::FreeListBroken), flaw.describe()),
        };
        let slots = free_list_slots(geometry);
        let [first, last, count] =
            [agf::FLFIRST, agf::FLLAST, agf::FLCOUNT].map(|field| header.get(field) as usize);
        let ends_right = count == 0 || (first + count - 1) % slots.count == last;
        if first >= slots.count || count > slots.count || !ends_right {
            return flag(
                Problem::FreeListBroken,
                "has ends that do not fit its count",
            );
        }
        let block_in = |index| slots.nth(index % slots.count).get(&bytes);
        let blocks: Runs = (first..first + count)
            .filter_map(|index| geometry.run_in_group(group, block_in(index), 1))
            .collect();
        if blocks.count() != count as u64 {
            flag(
                Problem::FreeListBroken,
                "repeats a block, or leaves the group",
            );
        }
        self.set_aside("blocks on free list", geometry, group, blocks);
    }

    fn read_reference_counts(&mut self, disk: &Disk, header: &Header) {
        let mut shared = Vec::<SharedRun>::new();
        let mut staged = Runs::default();
        let walked = self.walk(&tree::REFERENCE_COUNTS, disk, header, &mut |record| {
            let first = refcount::STARTBLOCK.get(record);
            let Some(blocks) = run_of(disk, header, first & !STAGING_BIT, record) else {
                return false;
            };
            let follows_last = (shared.last()).is_none_or(|last| last.blocks.end <= blocks.start);
            match refcount::REFCOUNT.get(record) {
                1 => staged.insert(blocks),
                holders @ 2.. if follows_last => shared.push(SharedRun { blocks, holders }),
                _ => return false,
            }
            true
        });
        self.set_aside("copies being written", &disk.geometry, header.group, staged);
        if !walked.is_sound {
            self.shared = None;
            return;
        }
        header.check_count(
            agf_stamp::REFCNTBLOCKS,
            walked.blocks.count(),
            &mut self.report,
        );
        if let Some(all) = &mut self.shared {
            all.extend(shared);
        }
    }

    fn set_aside(&mut self, name: &'static str, geometry: &XfsGeometry, group: u64, blocks: Runs) {
        for span in blocks.iter().map(|run| geometry.model.run_span(run)) {
            (self.regions).push(Region::new(name, RegionKind::Reserved, span).numbered(group));
        }
    }
}

/// The blocks of a record that has their count in its second field, as these trees' records do.
fn run_of(disk: &Disk, header: &Header, first: u64, record: &[u8]) -> Option<Range<u64>> {
    (disk.geometry).run_in_group(header.group, first, free_run::BLOCKCOUNT.get(record))
}
