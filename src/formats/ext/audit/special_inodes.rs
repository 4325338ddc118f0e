//! Checks the inodes that the format keeps for itself.
//!
//! No file is read through these, so their faults touch no other inode. See "Special inodes" in
//! `special_inodes.rst`.

use super::quota::is_quota_file;
use crate::formats::ext::blocks::Blocks;
use crate::formats::ext::fields::special_inode::{
    BAD_BLOCKS, BOOT_LOADER, FIRST_ORDINARY, GROUP_QUOTA, JOURNAL, RESIZE, ROOT, USER_QUOTA,
};
use crate::formats::ext::fields::{block_map, compat, indirect, inode, inode_flag, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{Inodes, has_flag};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::model::{Node, NodeId, NodeKind, Problem, Report};

const SHORTEST_JOURNAL_BLOCKS: u64 = 1024;

/// Checks that each reserved inode suits its purpose. `journal` is the inode that the superblock
/// names for the journal, which need not be a reserved one.
pub fn check_reserved(inodes: Inodes, journal: Option<NodeId>, report: &mut Report) {
    let journal_elsewhere = journal.filter(|id| id.0 >= FIRST_ORDINARY);
    for id in (1..FIRST_ORDINARY).map(NodeId).chain(journal_elsewhere) {
        // If an inode that is needed has been wiped, other checks report that it is gone.
        let Some(node) = inodes.stored(id).filter(|node| !is_zeros(&node.raw)) else {
            continue;
        };
        if let Some(fault) = reserved_inode_fault(inodes.geometry(), &node, journal) {
            report.about(id, Problem::NodeInvalid, node.span, || fault.into());
        }
    }
}

fn reserved_inode_fault(
    geometry: &ExtGeometry,
    node: &Node,
    journal: Option<NodeId>,
) -> Option<&'static str> {
    const WRONG_TYPE: &str = "it is reserved, and has a type that its purpose rules out";
    let has_mode = inode::MODE.get(&node.raw) != 0;
    let has_links = node.links != Some(0);
    let is_in_use = has_links
        || inode::BLOCKS.get(&node.raw) != 0
        || block_map::DIRECT.nth(0).get(&node.raw) != 0;
    match node.id {
        ROOT => None,
        id if Some(id) == journal => journal_inode_fault(geometry, node),
        BAD_BLOCKS => {
            let is_like_a_file = has_mode || has_links || node.owner != Some((0, 0));
            is_like_a_file.then_some("it lists bad blocks, and has a mode, an owner or links")
        }
        USER_QUOTA | GROUP_QUOTA => {
            let is_stray = is_in_use && !is_quota_file(geometry, node.id);
            is_stray.then_some("it holds quotas that the superblock does not name")
        }
        JOURNAL => is_in_use.then_some("it holds a journal that the superblock does not name"),
        BOOT_LOADER => node.is_directory().then_some(WRONG_TYPE),
        RESIZE => (has_mode && node.kind != NodeKind::File).then_some(WRONG_TYPE),
        _ => has_mode.then_some(WRONG_TYPE),
    }
}

pub fn can_be_journal(geometry: &ExtGeometry, node: &Node) -> bool {
    journal_inode_fault(geometry, node).is_none()
}

fn journal_inode_fault(geometry: &ExtGeometry, node: &Node) -> Option<&'static str> {
    if node.kind != NodeKind::File {
        Some("it is the journal, and is not a regular file")
    } else if has_flag(node, inode_flag::ENCRYPTED | inode_flag::INLINE_DATA) {
        Some("it is the journal, and is flagged as encrypted or inline")
    } else if node.size / geometry.block_size < SHORTEST_JOURNAL_BLOCKS {
        Some("it is too short to be a journal")
    } else {
        None
    }
}

/// Checks the inode that keeps room for more descriptors, so that the volume can grow.
///
/// Its double indirect block lists the reserved GDT blocks of group 0. Each of those is in turn
/// an indirect block that lists its own backups.
pub fn check_resize_inode(inodes: Inodes, report: &mut Report) {
    let blocks = inodes.groups.blocks;
    let geometry = blocks.geometry;
    if !geometry.compat(compat::RESIZE_INODE) {
        return;
    }
    let Some(node) = inodes.stored(RESIZE) else {
        return;
    };
    let mut listed = pointers_in(blocks, block_map::DOUBLE_INDIRECT.get(&node.raw));
    listed.sort_unstable();

    // The count starts with the double indirect block itself.
    let mut held_blocks = 1;
    let mut highest = 0;
    let backups = listed.iter().flat_map(|&block| pointers_in(blocks, block));
    for block in backups.chain(listed.iter().copied()) {
        held_blocks += 1;
        highest = highest.max(block);
    }
    // Under bigalloc, tools differ in how they count. There the count is compared only if it is
    // that of a whole list, with a cluster for each block.
    let stated_bytes = inode::BLOCKS.get(&node.raw) * SECTOR;
    let groups = inodes.groups.all();
    let copies = groups.filter(|group| geometry.superblock_in(group.number).is_some());
    let whole_list = 1 + geometry.get(superblock::RESERVED_GDT_BLOCKS) * copies.count() as u64;
    let is_in_clusters = whole_list.checked_mul(geometry.cluster_size()) == Some(stated_bytes);
    let can_count =
        (geometry.cluster_blocks == 1 || is_in_clusters) && blocks.image.len() >= geometry.size();
    let is_miscounted = can_count && stated_bytes != held_blocks * geometry.cluster_size();

    let first = geometry.end_of_first_descriptors();
    let reserved = first..first + geometry.get(superblock::RESERVED_GDT_BLOCKS);
    if highest >= geometry.blocks || is_miscounted {
        report.about(RESIZE, Problem::PointersInvalid, node.span, || {
            "its list of room for descriptors is damaged".into()
        });
    } else if !listed.into_iter().eq(reserved) {
        report.about(RESIZE, Problem::Quirk, node.span, || {
            "it lists the wrong room for descriptors, which only growing the volume needs".into()
        });
    }
}

/// The blocks that an indirect block lists. One that cannot be read lists none.
fn pointers_in(blocks: Blocks, block: u64) -> Vec<u64> {
    let Some(bytes) = blocks.read(block).filter(|bytes| !is_zeros(bytes)) else {
        return Vec::new();
    };
    bytes
        .chunks_exact(indirect::POINTER.width)
        .filter_map(|slot| indirect::POINTER.pointer(slot))
        .collect()
}
