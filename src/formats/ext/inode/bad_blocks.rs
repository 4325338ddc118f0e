//! The list of bad blocks, which is inode 1.
//!
//! That inode holds each bad block, so that no file gets it. The format's own structures cannot
//! move, so the list may also name a block of an inode table or of a backup. e2fsck then allocates
//! the inodes in that block, to keep files out of them, and finds the volume sound.

use super::Inodes;
use crate::base::Runs;
use crate::formats::ext::fields::special_inode;
use crate::formats::ext::groups::Groups;
use crate::formats::ext::mapping::map_pointers_only;
use crate::formats::ext::regions;
use crate::model::{Content, NodeState, Region, RegionKind, Role};

/// Where the listed blocks meet the format's own structures.
#[derive(Default)]
pub struct BadBlocks {
    /// The listed blocks that lie in structures which can do without them.
    pub in_structures: Runs,
    /// The inodes that lie in listed blocks.
    pub inodes: Runs,
}

impl BadBlocks {
    /// This must use [`Inodes::stored`] alone, since [`Inodes::read`] asks for the bad blocks.
    pub(super) fn read(inodes: Inodes) -> Self {
        let listed = listed_blocks(inodes);
        if listed.is_empty() {
            return Self::default();
        }
        let tolerant: Runs = regions::fixed(inodes.groups)
            .into_iter()
            .filter(tolerates_bad_blocks)
            .map(|region| inodes.geometry().model.blocks_under(region.span))
            .collect();
        Self {
            in_structures: listed.intersection(&tolerant),
            inodes: inodes_in(inodes.groups, &listed),
        }
    }

    /// Takes the blocks of the format's structures out of what the bad blocks inode holds, so
    /// that they have only one owner.
    pub fn release_structures(&self, list: &mut Content) {
        if self.in_structures.is_empty() {
            return;
        }
        for run in std::mem::take(&mut list.block_runs) {
            let mut next = run.blocks.start;
            for released in self.in_structures.within(run.blocks.clone()) {
                list.hold(next..released.start, run.role);
                next = released.end;
            }
            list.hold(next..run.blocks.end, run.role);
        }
    }

    /// The inodes in bad blocks that hold no file. It is no leak if they are allocated.
    pub fn unusable_inodes(&self, table: Inodes) -> Runs {
        let mut in_use = Runs::default();
        for ids in self.inodes.iter() {
            table.scan(ids, &mut |node| {
                if node.state != NodeState::Deleted {
                    in_use.insert_one(node.id.0);
                }
            });
        }
        self.inodes.without(&in_use)
    }
}

/// The blocks on the list. One whose checksum fails lists none.
fn listed_blocks(inodes: Inodes) -> Runs {
    let list = inodes.stored(special_inode::BAD_BLOCKS);
    let Some(list) = list.filter(|list| inodes.checksum_holds(list)) else {
        return Runs::default();
    };
    map_pointers_only(inodes.groups.blocks, &list)
        .block_runs
        .into_iter()
        .filter(|run| run.role != Role::Pointers)
        .map(|run| run.blocks)
        .collect()
}

/// Whether the volume works with a bad block in this region: an inode table, a group's reserved
/// GDT blocks, or a backup.
fn tolerates_bad_blocks(region: &Region) -> bool {
    match region.kind {
        RegionKind::NodeTable => true,
        RegionKind::Reserved => region.number.is_some(),
        RegionKind::Header | RegionKind::Index => region.number != Some(0),
        _ => false,
    }
}

/// The inodes that lie in `blocks`.
fn inodes_in(groups: Groups, blocks: &Runs) -> Runs {
    let geometry = groups.blocks.geometry;
    let per_block = geometry.block_size / geometry.inode_size;
    let mut inodes = Runs::default();
    for group in groups.found() {
        let table = group.inode_table(geometry);
        let ids = geometry.inodes_of(group.number);
        let first_in = |block: u64| ids.end.min(ids.start + (block - table.start) * per_block);
        for run in blocks.within(table.clone()) {
            inodes.insert(first_in(run.start)..first_in(run.end));
        }
    }
    inodes
}
