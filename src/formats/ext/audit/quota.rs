//! Checks that the superblock's pointers to quota files lead to such files.
//!
//! Each file's header and tree are checked, and not the figures in it.

use crate::formats::ext::fields::special_inode::{FIRST_ORDINARY, GROUP_QUOTA, USER_QUOTA};
use crate::formats::ext::fields::{ro_compat, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::mapping::Files;
use crate::formats::ext::quota_tree;
use crate::model::{NodeId, NodeKind, NodeState, Problem, Report, Scope};
use crate::record::{Field, fields};

/// The superblock's pointer to each quota file, and the signature that the file starts with.
const QUOTA_FILES: [(Field, u64); 3] = [
    (superblock::USR_QUOTA_INUM, 0xd9c0_1f11),
    (superblock::GRP_QUOTA_INUM, 0xd9c0_1927),
    (superblock::PRJ_QUOTA_INUM, 0xd9c0_3f14),
];
const LATEST_VERSION: u64 = 1;

fields! {
    /// The start of a quota file: `v2_disk_dqheader` and `v2_disk_dqinfo` in the kernel's
    /// `fs/quota/quotaio_v2.h`.
    mod quota_header {
        /// Says whose quotas the file holds
        MAGIC: 0x0, 4, Hex;
        /// The version of the file's format
        VERSION: 0x4, 4, Uint;
        /// Blocks in the file
        BLOCKS: 0x14, 4, Uint;
        /// The first free block
        FREE_BLK: 0x18, 4, Uint;
        /// The first block with a free entry
        FREE_ENTRY: 0x1c, 4, Uint;
    }
}

pub fn check(files: Files, report: &mut Report) {
    let geometry = files.inodes.geometry();
    for (pointer, magic) in QUOTA_FILES {
        if let Some(number) = pointer.pointer(&geometry.raw)
            && let Some(fault) = find_fault(files, NodeId(number), magic)
        {
            let span = pointer.span(geometry.start);
            report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                let name = pointer.name.to_ascii_lowercase();
                format!("{name} names inode {number}, which {fault}")
            });
        }
    }
}

/// Whether quotas are on, and the superblock names this inode for some of them.
pub fn is_quota_file(geometry: &ExtGeometry, id: NodeId) -> bool {
    geometry.ro_compat(ro_compat::QUOTA)
        && QUOTA_FILES
            .iter()
            .any(|&(pointer, _)| geometry.get(pointer) == id.0)
}

/// Why an inode is not a quota file with the signature `magic`, if it is not.
fn find_fault(files: Files, id: NodeId, magic: u64) -> Option<&'static str> {
    let blocks = files.inodes.groups.blocks;
    if id.0 > blocks.geometry.inodes {
        return Some("does not exist");
    }
    if id.0 < FIRST_ORDINARY && !matches!(id, USER_QUOTA | GROUP_QUOTA) {
        return Some("is reserved for another purpose");
    }
    if !blocks.geometry.ro_compat(ro_compat::QUOTA) {
        return None;
    }
    let node = files.inodes.stored(id)?;
    if node.kind != NodeKind::File || node.state != NodeState::Reserved {
        return Some("is not a regular file in use");
    }
    let content = files.content_of(&node);
    let header = match content.extents.first().and_then(|extent| extent.source()) {
        Some(first) => blocks
            .image
            .read(first.start, quota_header::FREE_ENTRY.end())?,
        None => Vec::new(),
    };
    let file_blocks = quota_header::BLOCKS.get(&header);
    let is_sound = quota_header::MAGIC.get(&header) == magic
        && quota_header::VERSION.get(&header) <= LATEST_VERSION
        && file_blocks <= node.size.div_ceil(quota_tree::BLOCK_LEN)
        && quota_header::FREE_BLK.get(&header) < file_blocks
        && quota_header::FREE_ENTRY.get(&header) < file_blocks;
    if !is_sound {
        return Some("does not start as such a quota file does");
    }
    quota_tree::leaves(files, &node).err()
}
