//! Mends the inodes that the format keeps for itself. See `special_inodes.rst`.
//!
//! What can be worked out is rebuilt: the resize inode from the geometry, and the journal's from
//! the superblock's copy. A feature whose file is lost is turned off, as tune2fs can turn it on
//! again. The blocks that such a file leaves behind are orphaned, and the next round sees to them.

use super::ExtWriter;
use crate::base::{Result, Time};
use crate::formats::ext::audit;
use crate::formats::ext::fields::special_inode::{BAD_BLOCKS, JOURNAL, RESIZE, ROOT};
use crate::formats::ext::fields::{
    DIRECT_POINTERS, FILE_SIZE, block_map, compat, indirect, inode, ro_compat, superblock,
};
use crate::formats::ext::inode::{Timestamp, orphan_file};
use crate::formats::ext::journal::{self, JournalLocator};
use crate::formats::shared::table::is_zeros;
use crate::image::Canvas;
use crate::model::{Node, NodeId, NodeKind, NodeState, Report, Space};

/// A regular file that only its owner may read and write.
const SYSTEM_FILE_MODE: u64 = 0o100_600;

impl ExtWriter<'_> {
    pub(super) fn mend_reserved_inodes(
        &mut self,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.geometry;
        canvas.because("mend the journal");
        self.mend_journal(canvas)?;
        canvas.because("mend a reserved inode");
        self.drop_damaged_quotas(canvas);
        if let Some(id) = orphan_file(geometry)
            && !self
                .current(id)
                .is_some_and(|it| self.is_sound_system_file(&it))
        {
            self.change_bits(superblock::FEATURE_COMPAT, 0, compat::ORPHAN_FILE);
            self.change_bits(superblock::FEATURE_RO_COMPAT, 0, ro_compat::ORPHAN_PRESENT);
            superblock::ORPHAN_FILE_INUM.put(&mut self.superblock, 0);
            self.give_up(id, canvas);
            self.note(
                None,
                "the orphan file is lost; `tune2fs -O orphan_file` makes a new one",
            );
        }

        let mut report = Report::default();
        audit::check_reserved(self.ext.inodes(), self.ext.journal_inode(), &mut report);
        audit::check_resize_inode(self.ext.inodes(), &mut report);
        for id in (1..geometry.first_inode).map(NodeId) {
            let Some(node) = self.ext.inodes().stored(id) else {
                continue;
            };
            let is_damaged =
                report.faults().any(|(_, about)| about == Some(id)) || self.has_findings(&node);
            if id == RESIZE && geometry.compat(compat::RESIZE_INODE) {
                if is_damaged || node.kind != NodeKind::File || node.links == Some(0) {
                    self.rebuild_resize_inode(&node, space, canvas)?;
                }
            } else if is_damaged && id != ROOT && !geometry.system_inodes.contains(&id.0) {
                if id == BAD_BLOCKS && !is_zeros(inode::BLOCK.bytes(&node.raw)) {
                    let note = "the list of bad blocks was damaged; `e2fsck -c` makes a new one";
                    self.note(None, note);
                }
                self.wipe(&node, canvas);
            }
        }
        Ok(())
    }

    fn has_findings(&self, node: &Node) -> bool {
        let mut report = Report::default();
        self.ext
            .files()
            .map(node, &mut Default::default(), &mut report);
        report.problems() > 0
    }

    pub(super) fn is_sound_system_file(&self, node: &Node) -> bool {
        node.kind == NodeKind::File
            && node.state == NodeState::Reserved
            && node.links != Some(0)
            && !self.has_findings(node)
    }

    fn wipe(&mut self, node: &Node, canvas: &mut dyn Canvas) {
        let zeros = vec![0; node.raw.len()];
        canvas.write(node.span.start, &zeros);
        let wiped = self.ext.inodes().parse(node.id, node.span.start, &zeros);
        self.written.insert(node.id, wiped);
    }

    /// For an inode that the superblock no longer names. One with an ordinary number stays, since
    /// it may be a user's file that a damaged superblock named.
    fn give_up(&mut self, id: NodeId, canvas: &mut dyn Canvas) {
        if id != ROOT
            && id.0 < self.geometry.first_inode
            && let Some(node) = self.current(id)
        {
            self.wipe(&node, canvas);
        }
    }

    fn drop_damaged_quotas(&mut self, canvas: &mut dyn Canvas) {
        use superblock::*;
        let fields = [USR_QUOTA_INUM, GRP_QUOTA_INUM, PRJ_QUOTA_INUM];
        let ids = fields.map(|field| field.pointer(&self.geometry.raw).map(NodeId));
        let mut report = Report::default();
        audit::check_quota_files(self.ext.files(), &mut report);
        let mut files = ids.into_iter().flatten().filter_map(|id| self.current(id));
        if report.problems() == 0 && !files.any(|file| self.has_findings(&file)) {
            return;
        }
        for field in fields {
            field.put(&mut self.superblock, 0);
        }
        if self.geometry.ro_compat(ro_compat::QUOTA) {
            self.change_bits(FEATURE_RO_COMPAT, 0, ro_compat::QUOTA);
            ids.into_iter()
                .flatten()
                .for_each(|id| self.give_up(id, canvas));
            self.note(
                None,
                "a quota file is damaged, so quotas and their limits are dropped; `tune2fs -O quota` makes new ones",
            );
        }
    }

    fn mend_journal(&mut self, canvas: &mut dyn Canvas) -> Result<()> {
        let locator = JournalLocator(self.ext);
        let Some(id) = locator.inode() else {
            return Ok(());
        };
        let can_be_journal = |node: &Node| audit::can_be_journal(self.geometry, node);
        let stored = self.current(id);
        let sound = stored.filter(|node| self.is_sound_system_file(node) && can_be_journal(node));
        if let Some(node) = sound
            && journal::mend_superblock(self.ext, &node, id == JOURNAL, canvas)
        {
            return Ok(());
        }

        let mut raw = locator.backup_inode(JOURNAL).raw;
        raw.extend(&self.empty_inode()[raw.len()..]);
        let mut node = self.ext.inodes().parse(JOURNAL, 0, &raw);
        // Only the journal's own superblock shows that the copied pointers are still right.
        if can_be_journal(&node)
            && journal::mend_superblock(self.ext, &node, false, canvas)
            && let Some(clusters) = self.reseal_pointers(&mut node, canvas)
        {
            self.set_block_count(&mut node, clusters);
            superblock::JOURNAL_INUM.put(&mut self.superblock, JOURNAL.0);
            return self.write_inode(JOURNAL, node.raw, canvas);
        }
        let features = compat::HAS_JOURNAL | compat::FAST_COMMIT;
        self.change_bits(superblock::FEATURE_COMPAT, 0, features);
        superblock::JOURNAL_INUM.put(&mut self.superblock, 0);
        self.give_up(JOURNAL, canvas);
        self.note(None, "the journal is lost; `tune2fs -j` makes a new one");
        Ok(())
    }

    /// Its double indirect block lists the reserved GDT blocks, and each of those its own backups.
    fn rebuild_resize_inode(
        &mut self,
        old: &Node,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.geometry;
        let block_size = geometry.block_size as usize;
        let fanout = (block_size / indirect::POINTER.width) as u64;
        let table = geometry.descriptors_in(0).map_or(0..0, |held| held.blocks);
        let count = geometry.get(superblock::RESERVED_GDT_BLOCKS).min(fanout);
        let backups: Vec<u64> = (1..geometry.groups)
            .filter(|&group| geometry.superblock_in(group).is_some())
            .take(fanout as usize)
            .collect();

        let mut top = vec![0; block_size];
        for block in table.end..geometry.blocks.min(table.end + count) {
            let slot = (block - table.start) % fanout;
            indirect::POINTER.nth(slot as usize).put(&mut top, block);
            let mut bytes = vec![0; block_size];
            for (slot, group) in backups.iter().enumerate() {
                let backup = block + group * geometry.blocks_per_group;
                indirect::POINTER.nth(slot).put(&mut bytes, backup);
            }
            canvas.write(geometry.block_span(block).start, &bytes);
        }
        let old_block = block_map::DOUBLE_INDIRECT.get(&old.raw);
        let is_reusable = self.ext.read_block(old_block).as_ref() == Some(&top) && count > 0;
        let block = if is_reusable {
            old_block
        } else {
            self.clusters.take(space)?
        };
        canvas.write(geometry.block_span(block).start, &top);

        let mut raw = self.empty_inode();
        inode::MODE.put(&mut raw, SYSTEM_FILE_MODE);
        inode::LINKS_COUNT.put(&mut raw, 1);
        block_map::DOUBLE_INDIRECT.put(&mut raw, block);
        let blocks = DIRECT_POINTERS as u64 + fanout + fanout * fanout;
        FILE_SIZE.put(&mut raw, blocks * geometry.block_size);
        self.change_bits(superblock::FEATURE_RO_COMPAT, ro_compat::LARGE_FILE, 0);
        for fields in Timestamp::ALL {
            fields.write(&mut raw, old.times.created.unwrap_or_else(Time::now));
        }
        let mut node = self.ext.inodes().parse(RESIZE, old.span.start, &raw);
        self.set_block_count(&mut node, 1 + count * (1 + backups.len() as u64));
        self.write_inode(RESIZE, node.raw, canvas)
    }
}
