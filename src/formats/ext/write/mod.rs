//! Writes what a repair or an undelete has planned, and what fast commits have recorded.
//!
//! A volume is changed as little as will make it sound, since every byte is evidence. An inode
//! keeps the fields that are not wrong, and a directory keeps its entries where they are.
//!
//! | To | See |
//! |---|---|
//! | Learn what is done about a finding, and what stops a repair | `fixes` |
//! | Write one file | `inode`, `pointers`, `directory`, `clusters` |
//! | Write bitmaps and counts | `accounts`, `quota` |
//! | Write the superblock, and the inodes that the format keeps for itself | `header`, `reserved` |
//! | Take inodes off the orphan list | `orphans` |
//! | Apply fast commits | `fast_commits`, `bitmap_space` |
//!
//! Nothing here goes through the journal, so that must have been replayed first.

mod accounts;
mod bitmap_space;
mod clusters;
mod directory;
mod fast_commits;
mod fixes;
mod header;
mod inode;
mod orphans;
mod pointers;
mod quota;
mod reserved;
#[cfg(test)]
mod tests;

pub use fast_commits::apply as apply_fast_commits;
pub use fixes::{fix_for, obstacle, prepare};
pub use header::store_superblock;
pub use pointers::Piece;

use super::fields::{LOGICAL_BLOCKS, incompat, inode as inode_field};
use super::geometry::ExtGeometry;
use super::volume::Ext;
use crate::base::{Result, Time};
use crate::image::Canvas;
use crate::model::{Body, Closing, Node, NodeId, NodeKind, NodePlan, Rules, Space, Writer};
use clusters::Clusters;
use std::collections::{BTreeMap, BTreeSet};

const LONGEST_NAME: usize = 255;
const KINDS: &[NodeKind] = &[
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::Symlink,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
];

/// Writes one draft's plans.
pub struct ExtWriter<'a> {
    /// The volume before the draft.
    ext: &'a Ext,
    geometry: &'a ExtGeometry,
    /// The superblock as it is to become.
    superblock: Vec<u8>,
    /// The inodes that have been written, as they are now.
    written: BTreeMap<NodeId, Node>,
    /// The inodes that need no deleting or truncating any more, if they ever did.
    settled: BTreeSet<NodeId>,
    clusters: Clusters,
    notes: Vec<(Option<NodeId>, String)>,
}

impl<'a> ExtWriter<'a> {
    pub fn new(ext: &'a Ext) -> Self {
        Self {
            ext,
            geometry: &ext.geometry,
            superblock: ext.geometry.raw.clone(),
            written: BTreeMap::new(),
            settled: BTreeSet::new(),
            clusters: Clusters::new(&ext.geometry),
            notes: Vec::new(),
        }
    }

    /// An inode as the draft has left it so far.
    fn current(&self, id: NodeId) -> Option<Node> {
        let written = self.written.get(&id).cloned();
        written.or_else(|| self.ext.inodes().stored(id))
    }

    fn note(&mut self, about: Option<NodeId>, text: impl Into<String>) {
        self.notes.push((about, text.into()));
    }
}

impl Writer for ExtWriter<'_> {
    fn rules(&self) -> Rules {
        let geometry = self.geometry;
        let (addressable, reachable) = if geometry.incompat(incompat::EXTENTS) {
            (LOGICAL_BLOCKS - 1, geometry.blocks)
        } else {
            let reachable = geometry.blocks.min(u32::MAX.into());
            (pointers::block_map_capacity(geometry), reachable)
        };
        Rules {
            largest_file: addressable * geometry.block_size,
            hard_links: true,
            name_in_node: false,
            holes: true,
            inline_target: inode_field::BLOCK.width - 1,
            usable_nodes: geometry.first_inode..geometry.inodes + 1,
            names_doubted_files: true,
            ..Rules::new(KINDS, LONGEST_NAME, 1..reachable)
        }
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        if !matches!(plan.body, Body::Unchanged) {
            self.settled.insert(plan.node.id);
        }
        let stored = self.ext.inodes().stored(plan.node.id);
        let is_revived =
            stored.is_none_or(|it| it.raw != plan.node.raw || it.times.deleted.is_some());
        self.store_plan(plan, is_revived, space, canvas)
    }

    /// The pointers stay, so that the file can still be recovered.
    fn delete(&mut self, node: &Node, canvas: &mut dyn Canvas) -> Result<()> {
        let mut raw = node.raw.clone();
        inode_field::LINKS_COUNT.put(&mut raw, 0);
        inode_field::DTIME.put_time(&mut raw, Some(Time::now()));
        self.settled.insert(node.id);
        self.write_inode(node.id, raw, canvas)
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        if closing.header {
            self.mend_superblock();
            self.mend_reserved_inodes(space, canvas)?;
        }
        self.update_orphan_list(closing, canvas)?;
        if closing.header || closing.marks || closing.counts || self.clusters.has_changed() {
            canvas.because("account for what is in use");
            self.write_accounts(closing, space, canvas)?;
        }
        self.update_quotas(&space.allocated_nodes(), canvas);
        canvas.because("write the superblock");
        self.write_superblock(closing, canvas);
        Ok(())
    }

    fn take_notes(&mut self) -> Vec<(Option<NodeId>, String)> {
        std::mem::take(&mut self.notes)
    }
}
