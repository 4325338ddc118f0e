//! Checks the inodes that the format keeps for itself, and the superblock's pointers to them.
//!
//! See "Special inodes" in the kernel's `filesystems/ext4/special_inodes.rst`. No file is read through these, so their
//! faults touch no other inode.

use super::fields::{block_map, inode, inode_flag, ro_compat, superblock};
use super::geometry::{BAD_BLOCKS, RESIZE, ROOT};
use super::inode::has_flag;
use super::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::model::{Node, NodeId, NodeKind, NodeState, Problem, Report, Scope};
use crate::record::{Field, Kind};

const USER_QUOTA: NodeId = NodeId(3);
const GROUP_QUOTA: NodeId = NodeId(4);
const BOOT_LOADER: NodeId = NodeId(5);
const JOURNAL: NodeId = NodeId(8);
/// The inodes before this one have a meaning of their own.
const FIRST_UNASSIGNED: u64 = 11;
const SHORTEST_JOURNAL_BLOCKS: u64 = 1024;

/// The pointer to each quota file, and the signature that the file starts with.
const QUOTA_FILES: [(Field, u64); 3] = [
    (superblock::USR_QUOTA_INUM, 0xd9c0_1f11),
    (superblock::GRP_QUOTA_INUM, 0xd9c0_1927),
    (superblock::PRJ_QUOTA_INUM, 0xd9c0_3f14),
];
/// The start of a quota file: `v2_disk_dqheader` and `v2_disk_dqinfo` in the kernel's `fs/quota/quotaio_v2.h`.
const QUOTA_MAGIC: Field = Field::new("MAGIC", 0x0, 4, Kind::Hex);
const QUOTA_VERSION: Field = Field::new("VERSION", 0x4, 4, Kind::Uint);
const QUOTA_BLOCKS: Field = Field::new("BLOCKS", 0x14, 4, Kind::Uint);
const QUOTA_FREE_BLOCK: Field = Field::new("FREE_BLK", 0x18, 4, Kind::Uint);
const QUOTA_FREE_ENTRY: Field = Field::new("FREE_ENTRY", 0x1c, 4, Kind::Uint);
const QUOTA_BLOCK_SIZE: u64 = 1024;
const LATEST_QUOTA_VERSION: u64 = 1;

impl Ext {
    pub fn audit_reserved_inodes(&self, report: &mut Report) {
        let journal_elsewhere = self.journal_inode().filter(|id| id.0 >= FIRST_UNASSIGNED);
        for id in (1..FIRST_UNASSIGNED).map(NodeId).chain(journal_elsewhere) {
            // A wiped inode has nothing more to say than that it is gone, which other checks report.
            let Some(node) = self.inodes().stored(id).filter(|node| !is_zeros(&node.raw)) else {
                continue;
            };
            if let Some(fault) = self.reserved_inode_fault(&node) {
                report.about(id, Problem::NodeInvalid, node.span, || fault.into());
            }
        }
        for (pointer, magic) in QUOTA_FILES {
            let Some(number) = pointer.pointer(&self.geometry.raw) else {
                continue;
            };
            if let Some(fault) = self.quota_fault(NodeId(number), magic) {
                report.add_scoped(
                    Scope::NoFile,
                    Problem::HeaderInvalid,
                    pointer.span(self.geometry.start),
                    || {
                        format!(
                            "{} names inode {number}, which {fault}",
                            pointer.name.to_ascii_lowercase()
                        )
                    },
                );
            }
        }
    }

    fn reserved_inode_fault(&self, node: &Node) -> Option<&'static str> {
        let has_mode = inode::MODE.get(&node.raw) != 0;
        let is_file = node.kind == NodeKind::File;
        let holds_something = node.links != Some(0)
            || inode::BLOCKS.get(&node.raw) != 0
            || block_map::DIRECT.nth(0).get(&node.raw) != 0;
        let is_quota_file = self.geometry.ro_compat(ro_compat::QUOTA)
            && QUOTA_FILES
                .iter()
                .any(|(pointer, _)| self.geometry.get(*pointer) == node.id.0);
        let wrong_type = "it is reserved, and has a type that its purpose rules out";
        match node.id {
            ROOT => None,
            id if Some(id) == self.journal_inode() => self.journal_inode_fault(node),
            BAD_BLOCKS => {
                let is_like_a_file =
                    has_mode || node.links != Some(0) || node.owner != Some((0, 0));
                is_like_a_file.then_some("it lists bad blocks, and has a mode, an owner or links")
            }
            USER_QUOTA | GROUP_QUOTA if is_quota_file => None,
            USER_QUOTA | GROUP_QUOTA => {
                holds_something.then_some("it holds quotas that the superblock does not name")
            }
            JOURNAL => {
                holds_something.then_some("it holds a journal that the superblock does not name")
            }
            BOOT_LOADER => node.is_directory().then_some(wrong_type),
            RESIZE => (has_mode && !is_file).then_some(wrong_type),
            _ => has_mode.then_some(wrong_type),
        }
    }

    fn journal_inode_fault(&self, node: &Node) -> Option<&'static str> {
        if node.kind != NodeKind::File {
            Some("it is the journal, and is not a regular file")
        } else if has_flag(node, inode_flag::ENCRYPTED | inode_flag::INLINE_DATA) {
            Some("it is the journal, and is flagged as encrypted or inline")
        } else if node.size / self.geometry.block_size < SHORTEST_JOURNAL_BLOCKS {
            Some("it is too short to be a journal")
        } else {
            None
        }
    }

    fn quota_fault(&self, id: NodeId, magic: u64) -> Option<&'static str> {
        if id.0 > self.geometry.inodes {
            return Some("does not exist");
        }
        if id.0 < FIRST_UNASSIGNED && ![USER_QUOTA, GROUP_QUOTA].contains(&id) {
            return Some("is reserved for another purpose");
        }
        let node = self
            .inodes()
            .stored(id)
            .filter(|_| self.geometry.ro_compat(ro_compat::QUOTA))?;
        if node.kind != NodeKind::File || node.state != NodeState::Reserved {
            return Some("is not a regular file in use");
        }
        let content = self.files().content_of(&node);
        let header = match content.extents.first().and_then(|extent| extent.source()) {
            Some(first) => self.image.read(first.start, QUOTA_FREE_ENTRY.end())?,
            None => Vec::new(),
        };
        let blocks = QUOTA_BLOCKS.get(&header);
        let is_sound = QUOTA_MAGIC.get(&header) == magic
            && QUOTA_VERSION.get(&header) <= LATEST_QUOTA_VERSION
            && blocks <= node.size.div_ceil(QUOTA_BLOCK_SIZE)
            && QUOTA_FREE_BLOCK.get(&header) < blocks
            && QUOTA_FREE_ENTRY.get(&header) < blocks;
        (!is_sound).then_some("does not start as such a quota file does")
    }
}
