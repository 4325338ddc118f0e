//! Inodes that the kernel had yet to delete or truncate: those on the superblock's list, and those in the orphan file.

use super::checksum;
use super::fields::{
    ORPHAN_MAGIC, ORPHAN_TAIL_LEN, compat, inode, orphan_slot, orphan_tail, superblock,
};
use super::volume::Ext;
use crate::base::Span;
use crate::model::{
    Content, Mapper, Node, NodeId, NodeKind, NodeState, OldNode, Problem, Report, Role, Scope,
};
use std::collections::BTreeSet;

/// The kernel accepts no longer orphan file.
const MOST_BLOCKS: usize = 512;
const LONGEST_LIST: usize = 1 << 20;
/// Bounds the memory for files that were deleted while open.
const MOST_EXTENTS: usize = 1 << 21;

#[derive(Default)]
pub struct Orphans {
    pub ids: BTreeSet<NodeId>,
    pub findings: Report,
}

impl Ext {
    pub fn orphans(&self) -> &Orphans {
        self.orphans.get_or_init(|| {
            let mut orphans = Orphans::default();
            self.follow_orphan_list(&mut orphans);
            if let Some(file) = self.orphan_file().and_then(|id| self.inodes().stored(id)) {
                self.read_orphan_file(&file, &mut orphans);
            }
            orphans
        })
    }

    pub fn is_orphan(&self, id: NodeId) -> bool {
        self.orphans().ids.contains(&id)
    }

    pub fn orphan_file(&self) -> Option<NodeId> {
        superblock::ORPHAN_FILE_INUM
            .pointer(&self.geometry.raw)
            .filter(|_| self.geometry.compat(compat::ORPHAN_FILE))
            .map(NodeId)
    }

    /// The files that were deleted while they were open, and so are still whole.
    pub fn files_held_open(&self) -> Vec<OldNode> {
        let nodes = self
            .orphans()
            .ids
            .iter()
            .filter_map(|&id| self.inodes().read(id));
        let open = nodes.filter(|node| {
            node.state == NodeState::Reserved && node.kind == NodeKind::File && node.size > 0
        });
        let mut extents_left = MOST_EXTENTS;
        let recover = |node| {
            let content = self.files().content_of(&node);
            extents_left =
                extents_left.checked_sub(content.extents.len() + content.block_runs.len())?;
            let source = "deleted while open".into();
            Some(OldNode {
                node,
                content,
                place: None,
                old_directory: None,
                reallocated: Default::default(),
                source,
            })
        };
        open.map_while(recover).collect()
    }

    fn follow_orphan_list(&self, orphans: &mut Orphans) {
        let mut next = self.geometry.get(superblock::LAST_ORPHAN);
        let mut pointer = superblock::LAST_ORPHAN.span(self.geometry.start);
        while next != 0 && orphans.ids.len() < LONGEST_LIST {
            let node = self
                .inodes()
                .stored(NodeId(next))
                .filter(|_| next >= self.geometry.first_inode);
            let Some(node) = node.filter(|node| orphans.ids.insert(node.id)) else {
                return orphans.findings.add_scoped(
                    Scope::NoFile,
                    Problem::HeaderInvalid,
                    pointer,
                    || format!("the orphan list breaks at inode {next}"),
                );
            };
            (next, pointer) = (
                inode::DTIME.get(&node.raw),
                inode::DTIME.span(node.span.start),
            );
        }
    }

    fn read_orphan_file(&self, file: &Node, orphans: &mut Orphans) {
        let (mut content, mut unwanted) = (Content::default(), Report::muted());
        let mut mapper = Mapper::new(&self.summary.geometry, file, &mut content, &mut unwanted);
        self.walk_pointers(file, &|block| self.read_block(block), &mut mapper);
        for number in content.blocks_as(&[Role::Data]).take(MOST_BLOCKS) {
            let Some(block) = self.read_block(number) else {
                continue;
            };
            let (slots, tail) = block.split_at(block.len() - ORPHAN_TAIL_LEN);
            let seal = checksum::node_seed(&self.geometry, file)
                .and_then(|seed| checksum::orphan_block(seed, number, &block));
            if orphan_tail::MAGIC.get(tail) != ORPHAN_MAGIC
                || seal.is_some_and(|seal| !seal.holds(&block))
            {
                let span = Span::new(
                    self.geometry.block_span(number).start + slots.len() as u64,
                    tail.len() as u64,
                );
                orphans
                    .findings
                    .add_scoped(Scope::NoFile, Problem::Checksum, span, || {
                        format!("block {number}, of the orphan file")
                    });
                continue;
            }
            let listed = slots
                .chunks_exact(orphan_slot::INODE.width)
                .filter_map(|slot| orphan_slot::INODE.pointer(slot));
            orphans.ids.extend(
                listed
                    .map(NodeId)
                    .take(LONGEST_LIST.saturating_sub(orphans.ids.len())),
            );
        }
    }
}
