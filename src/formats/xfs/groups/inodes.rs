//! Which inodes exist, and which of them are allocated. See "Inode B+trees".
//!
//! XFS has no inode table. It makes inodes in chunks of 64 wherever there is room, and each group's
//! inode tree lists its chunks. Where that tree is damaged, the group is searched for them.

use super::space::SpaceIndex;
use super::tree::{self, Walked};
use super::{Header, present, search};
use crate::base::Runs;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::fields::{agi, agi_stamp, chunk, incompat, inode as core, ro_compat};
use crate::formats::xfs::geometry::HeaderSector;
use crate::formats::xfs::inode;
use crate::model::{Node, NodeId, NodeState, Problem, Region, RegionKind, Report, Scope};
use std::collections::BTreeSet;

pub const CHUNK_LEN: u64 = 64;
const INODES_PER_HOLE_BIT: u64 = 4;

/// The inodes of all groups.
#[derive(Default)]
pub struct InodeIndex {
    /// Those that lie in a chunk, in use or not.
    pub existing: Runs,
    pub allocated: Runs,
    /// Those that a search found where nothing says whether their chunk has been freed.
    pub unvouched: Runs,
    /// Whether every group's tree was sound.
    pub is_sound: bool,
    /// The chunks, and the blocks of the trees.
    pub regions: Vec<Region>,
    pub report: Report,
}

/// What one inode tree lists.
#[derive(Default)]
struct Listed {
    existing: Runs,
    free: Runs,
}

impl InodeIndex {
    /// `space` is asked for only if a group has to be searched.
    pub fn read<'a>(disk: &Disk, space: impl Fn() -> &'a SpaceIndex) -> Self {
        let mut index = Self {
            is_sound: present(disk).end == disk.geometry.groups,
            ..Self::default()
        };
        for group in present(disk) {
            let mut listed = Listed::default();
            let header = Header::read(disk, group, HeaderSector::Inodes, &mut index.report);
            let is_sound = header.is_some_and(|it| index.read_trees(disk, &it, &mut listed));
            if !is_sound {
                index.is_sound = false;
                index.add_found(disk, group, space(), &mut listed);
            }
            for run in listed.existing.without(&listed.free).iter() {
                index.allocated.insert(run);
            }
            for run in listed.existing.iter() {
                let span = disk.geometry.inodes_span(run.clone()).unwrap_or_default();
                let region = Region::new("inodes from", RegionKind::NodeTable, span);
                index.regions.push(region.numbered(run.start));
                index.existing.insert(run);
            }
        }
        index
    }

    /// Returns whether the inode tree can be believed to list every chunk.
    fn read_trees(&mut self, disk: &Disk, header: &Header, listed: &mut Listed) -> bool {
        let geometry = &disk.geometry;
        let report = &mut self.report;
        let mut with_free_inodes = Vec::new();
        let chunks = tree::CHUNKS.walk(disk, header, report, &mut |record| {
            if chunk::FREECOUNT.get(record) > 0 {
                with_free_inodes.extend_from_slice(record);
            }
            listed.add(disk, header.group, record)
        });
        let regions = tree::CHUNKS.regions(geometry, header.group, &chunks);
        self.regions.extend(regions);
        let is_sound =
            chunks.is_sound && header.check_count(agi::COUNT, listed.existing.count(), report);
        if is_sound {
            header.check_count(agi::FREECOUNT, listed.free.count(), report);
        }
        if !geometry.ro_compat(ro_compat::FINOBT) {
            return is_sound;
        }

        let mut records = Vec::new();
        let free_chunks = tree::FREE_CHUNKS.walk(disk, header, report, &mut |record| {
            records.extend_from_slice(record);
            true
        });
        let regions = tree::FREE_CHUNKS.regions(geometry, header.group, &free_chunks);
        self.regions.extend(regions);
        if is_sound && free_chunks.is_sound && records != with_free_inodes {
            let span = header.span_of(agi_stamp::FREE_ROOT);
            let detail = || format!("the two inode trees of group {} disagree", header.group);
            report.add_scoped(Scope::NoFile, Problem::TreeBroken, span, detail);
        }
        let mut check_blocks = |field, walked: &Walked| {
            if walked.is_sound && geometry.ro_compat(ro_compat::INOBTCOUNT) {
                header.check_count(field, walked.blocks.count(), report);
            }
        };
        check_blocks(agi_stamp::INO_BLOCKS, &chunks);
        check_blocks(agi_stamp::FINO_BLOCKS, &free_chunks);
        is_sound
    }

    /// Adds the inodes that a search finds. Each of those says for itself whether it is free.
    fn add_found(&mut self, disk: &Disk, group: u64, space: &SpaceIndex, listed: &mut Listed) {
        let blocks = disk.geometry.blocks_of(group);
        let in_use = Runs::of(blocks.clone()).without(&space.free);
        let found = search::inodes_in(disk, &in_use).without(&listed.existing);
        let mut free = Runs::default();
        for run in found.iter() {
            inode::read_many(disk, run.clone(), &mut |node| {
                if matches!(node.state, NodeState::Blank | NodeState::Deleted) {
                    free.insert_one(node.id.0);
                }
            });
            if space.unknown.contains(blocks.start) {
                self.unvouched.insert(run);
            }
        }
        listed.existing = listed.existing.union(&found);
        listed.free = listed.free.union(&free);
    }
}

impl Listed {
    /// Adds a record of the inode tree, unless it is impossible.
    fn add(&mut self, disk: &Disk, group: u64, record: &[u8]) -> bool {
        let geometry = &disk.geometry;
        let first = geometry.inodes_of(group).start + chunk::STARTINO.get(record);
        let ids = first..first + CHUNK_LEN;
        let holes = chunk::HOLEMASK.get(record);
        let is_hole = |index: &u64| holes >> (index / INODES_PER_HOLE_BIT) & 1 == 1;
        let missing: u64 = (0..CHUNK_LEN).filter(is_hole).map(|index| 1 << index).sum();
        let free = chunk::FREE.get(record) & !missing;
        let count = if geometry.incompat(incompat::SPARSE_INODES) {
            chunk::COUNT.get(record)
        } else {
            CHUNK_LEN - chunk::COUNT.get(record).min(1)
        };
        let mut existing = Runs::default();
        existing.insert_bits(&(!missing).to_le_bytes(), ids.clone());
        // A forged tree could otherwise have all of a huge, sparse image read.
        let is_stored = |run| (geometry.inodes_span(run)).is_some_and(|it| !disk.image.is_hole(it));
        let is_possible = count == existing.count()
            && chunk::FREECOUNT.get(record) == u64::from(free.count_ones())
            && self.existing.last().is_none_or(|last| last < first)
            && geometry.inodes_of(group).contains(&first)
            && (existing.iter()).all(is_stored)
            && (geometry.is_v5 || starts_and_ends_with_inodes(disk, first));
        if is_possible {
            existing.iter().for_each(|run| self.existing.insert(run));
            self.free.insert_bits(&free.to_le_bytes(), ids);
        }
        is_possible
    }
}

/// Version 4 has no checksum to vouch for the place of a chunk.
fn starts_and_ends_with_inodes(disk: &Disk, first: u64) -> bool {
    [first, first + CHUNK_LEN - 1].into_iter().all(|id| {
        let node = inode::read(disk, NodeId(id));
        node.is_some_and(|node| inode::is_inode(&disk.geometry, node.id, &node.raw))
    })
}

/// The inodes that were deleted while open, and wait to be freed. See "Unlinked Pointer".
pub fn unlinked_inodes(disk: &Disk, report: &mut Report) -> BTreeSet<NodeId> {
    let mut unlinked = BTreeSet::new();
    for group in present(disk) {
        let Some(header) = Header::read(disk, group, HeaderSector::Inodes, &mut Report::muted())
        else {
            continue;
        };
        let first_of_group = disk.geometry.inodes_of(group).start;
        for list in (0..agi::UNLINKED.count).map(|index| agi::UNLINKED.nth(index)) {
            let mut next = list.pointer(&header.bytes);
            while let Some(id) = next.map(|number| NodeId(first_of_group + number)) {
                let is_unlinked = |node: &Node| {
                    node.state == NodeState::Live && node.links == Some(0) && unlinked.insert(id)
                };
                let Some(node) = inode::read(disk, id).filter(is_unlinked) else {
                    let span = header.span_of(list);
                    let detail = || format!("a list of unlinked inodes breaks at inode {id}");
                    report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
                    break;
                };
                next = core::NEXT_UNLINKED.pointer(&node.raw);
            }
        }
    }
    unlinked
}
