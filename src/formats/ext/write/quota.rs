//! Brings the figures in the quota files up to date.
//!
//! A quota file is a tree of four levels, with one for each byte of an id. Its leaves hold the
//! records. See the kernel's `fs/quota/quota_tree.h`, and `v2r1_disk_dqblk` in `quotaio_v2.h`.

use super::ExtWriter;
use crate::base::{Runs, Span, text};
use crate::formats::ext::fields::{Split, incompat, inode, ro_compat, superblock};
use crate::formats::ext::inode::has_field;
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Node, NodeId, NodeState};
use crate::record::{Field, fields};
use std::collections::{BTreeMap, BTreeSet};

const BLOCK_LEN: u64 = 1024;
const ROOT_BLOCK: u64 = 1;
const LEVELS: usize = 4;
const LEAF_HEADER_LEN: usize = 16;
const RECORD_LEN: usize = 72;

fields! {
    /// What one user, group or project holds.
    mod record {
        /// Whose it is
        ID: 0x0, 4, Uint;
        /// Inodes in use
        CURINODES: 0x18, 8, Uint;
        /// Bytes in use
        CURSPACE: 0x30, 8, Size;
        /// When the grace for inodes ends
        ITIME: 0x40, 8, Uint;
    }
}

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
            for leaf in self.quota_leaves(&file) {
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

    /// Where the leaves of a quota file are in the volume.
    fn quota_leaves(&self, file: &Node) -> Vec<Span> {
        let content = self.ext.files().content_of(file);
        let place_of = |block: u64| {
            let sources = content.sources_of(Span::new(block * BLOCK_LEN, BLOCK_LEN));
            sources
                .first()
                .copied()
                .filter(|span| span.len == BLOCK_LEN)
        };
        let mut seen = BTreeSet::from([0, ROOT_BLOCK]);
        let mut level = Vec::from_iter(place_of(ROOT_BLOCK));
        for _ in 0..LEVELS {
            let mut next = Vec::new();
            for span in level {
                let bytes = self.ext.image.read_or_zeros(span.start, span.len as usize);
                let children = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&it| u32::from_le_bytes(it).into());
                for child in children {
                    next.extend(place_of(child).filter(|_| seen.insert(child)));
                }
            }
            level = next;
        }
        level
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
