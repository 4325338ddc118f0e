//! The inodes that the kernel had yet to delete or truncate when the volume was last used.
//!
//! ext calls them orphans, and keeps them on a list that starts in the superblock, or in the
//! orphan file. They are not the survey's orphans, which are live inodes that no directory names.
//! See "Orphan file" in `orphan.rst`.

use super::Inodes;
use crate::base::Span;
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{
    ORPHAN_MAGIC, ORPHAN_TAIL_LEN, compat, inode, orphan_slot, orphan_tail, superblock,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::mapping::map_pointers_only;
use crate::model::{Node, NodeId, Problem, Report, Role, Scope};
use std::collections::BTreeSet;

/// The kernel accepts no longer orphan file.
const MAX_FILE_BLOCKS: usize = 512;
/// Bounds memory. No more orphans than this are kept.
const MAX_ORPHANS: usize = 1 << 20;

/// What the orphan list and the orphan file hold.
#[derive(Default)]
pub struct Orphans {
    pub ids: BTreeSet<NodeId>,
    /// What is wrong with the list or the file.
    pub findings: Report,
}

/// The inode of the orphan file, if the volume has one.
pub fn orphan_file(geometry: &ExtGeometry) -> Option<NodeId> {
    let number = superblock::ORPHAN_FILE_INUM.pointer(&geometry.raw)?;
    geometry
        .compat(compat::ORPHAN_FILE)
        .then_some(NodeId(number))
}

impl Orphans {
    /// This must use [`Inodes::stored`] alone, since [`Inodes::read`] asks for the orphans.
    pub(super) fn read(inodes: Inodes) -> Self {
        let mut orphans = Self::default();
        orphans.follow_list(inodes);
        if let Some(file) = orphan_file(inodes.geometry()).and_then(|id| inodes.stored(id)) {
            orphans.read_file(inodes, &file);
        }
        orphans
    }

    /// The superblock names the first orphan, and each one's `dtime` names the next.
    fn follow_list(&mut self, inodes: Inodes) {
        let geometry = inodes.geometry();
        let mut next = geometry.get(superblock::LAST_ORPHAN);
        let mut pointer = superblock::LAST_ORPHAN.span(geometry.start);
        while next != 0 && self.ids.len() < MAX_ORPHANS {
            let id = NodeId(next);
            let can_be_next = next >= geometry.first_inode && !self.ids.contains(&id);
            let Some(node) = inodes.stored(id).filter(|_| can_be_next) else {
                self.findings
                    .add_scoped(Scope::NoFile, Problem::HeaderInvalid, pointer, || {
                        format!("the orphan list breaks at inode {next}")
                    });
                return;
            };
            self.ids.insert(id);
            next = inode::DTIME.get(&node.raw);
            pointer = inode::DTIME.span(node.span.start);
        }
    }

    /// Each block of the file is an array of inode numbers, and then a tail.
    fn read_file(&mut self, inodes: Inodes, file: &Node) {
        let blocks = inodes.groups.blocks;
        let seed = checksum::inode_seed(blocks.geometry, file);
        let content = map_pointers_only(blocks, file);
        for number in content.blocks_as(&[Role::Data]).take(MAX_FILE_BLOCKS) {
            let Some(block) = blocks.read(number) else {
                continue;
            };
            let (slots, tail) = block.split_at(block.len() - ORPHAN_TAIL_LEN);
            let expected = seed.and_then(|seed| checksum::orphan_block(seed, number, &block));
            if orphan_tail::MAGIC.get(tail) != ORPHAN_MAGIC || checksum::fails(expected, &block) {
                let tail_start = blocks.geometry.block_span(number).start + slots.len() as u64;
                let span = Span::new(tail_start, tail.len() as u64);
                self.findings
                    .add_scoped(Scope::NoFile, Problem::Checksum, span, || {
                        format!("block {number}, of the orphan file")
                    });
                continue;
            }
            let listed = slots
                .chunks_exact(orphan_slot::INODE.width)
                .filter_map(|slot| orphan_slot::INODE.pointer(slot));
            let room = MAX_ORPHANS.saturating_sub(self.ids.len());
            self.ids.extend(listed.map(NodeId).take(room));
        }
    }
}
