//! Brings the figures in the quota files up to date.

use super::ExtWriter;
use crate::base::{Runs, Span, text};
use crate::formats::ext::fields::{Split, incompat, inode, ro_compat, superblock};
use crate::formats::ext::inode::has_field;
use crate::formats::ext::quota_tree::{self, LEAF_HEADER_LEN, RECORD_LEN, record};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Node, NodeId, NodeState};
use crate::record::Field;
use std::collections::BTreeMap;

/// The inodes and the bytes that each id holds.
type Holdings = BTreeMap<u64, (u64, u64)>;

/// The superblock's pointer to each quota file, in the order of [`ids_of`].
const FILES: [Field; 3] = [
    superblock::USR_QUOTA_INUM,
    superblock::GRP_QUOTA_INUM,
    superblock::PRJ_QUOTA_INUM,
];

/// An inode's user, group and project.
fn ids_of(node: &Node) -> [u64; 3] {
    let (user, group) = node.owner.unwrap_or_default();
    let project = has_field(&node.raw, inode::PROJID).then(|| inode::PROJID.get(&node.raw));
    [user.into(), group.into(), project.unwrap_or(0)]
}

impl ExtWriter<'_> {
    /// `in_use` are the inodes to count. No record is added, and a note says if one is missing.
    pub(super) fn update_quotas(&mut self, in_use: &Runs, canvas: &mut dyn Canvas) {
        if superblock::FEATURE_RO_COMPAT.get(&self.superblock) & ro_compat::QUOTA == 0 {
            return;
        }
        if self.geometry.incompat(incompat::EA_INODE) {
            self.note(
                None,
                "the quota figures were not updated; e2fsck counts them anew",
            );
            return;
        }
        let mut all = <[Holdings; 3]>::default();
        self.visit_current(in_use, &mut |node| {
            // Linux charges for a file that was deleted while open until it frees its blocks.
            if node.state != NodeState::Live && !self.ext.inodes().is_listed_orphan(node.id) {
                return;
            }
            let bytes = Split(inode::BLOCKS, inode::BLOCKS_HIGH).get(&node.raw) * SECTOR;
            for (holdings, id) in all.iter_mut().zip(ids_of(node)) {
                let (inodes, space) = holdings.entry(id).or_default();
                *inodes += 1;
                *space = space.saturating_add(bytes);
            }
        });
        canvas.because("count what each owner holds, for quotas");
        for (pointer, mut holdings) in FILES.into_iter().zip(all) {
            let file = pointer
                .pointer(&self.superblock)
                .and_then(|id| self.current(NodeId(id)));
            let Some(file) = file.filter(|file| self.is_sound_system_file(file)) else {
                continue;
            };
            for leaf in quota_tree::leaves(self.ext.files(), &file).unwrap_or_default() {
                update_leaf(leaf, &mut holdings, canvas);
            }
            if !holdings.is_empty() {
                let owners = text::counted(holdings.len() as u64, "owner");
                let id = file.id;
                let note = format!("the quota file in inode {id} lacks {owners}; e2fsck adds them");
                self.note(None, note);
            }
        }
    }
}

/// Writes the figures of each record in a leaf, and takes its id out of `holdings`.
fn update_leaf(leaf: Span, holdings: &mut Holdings, canvas: &mut dyn Canvas) {
    let mut bytes = canvas.read(leaf.start, leaf.len as usize);
    for raw in bytes[LEAF_HEADER_LEN..].chunks_exact_mut(RECORD_LEN) {
        if is_zeros(raw) {
            continue;
        }
        let (inodes, space) = holdings.remove(&record::ID.get(raw)).unwrap_or_default();
        record::CURINODES.put(raw, inodes);
        record::CURSPACE.put(raw, space);
        if is_zeros(raw) {
            // This is how Linux tells an empty record of id 0 from an unused one.
            record::ITIME.put(raw, 1);
        }
    }
    canvas.write(leaf.start, &bytes);
}
