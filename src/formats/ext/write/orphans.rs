//! Takes off the orphan list, and out of the orphan file, the inodes that have been dealt with.
//!
//! See "Orphan file" in `orphan.rst`.

use super::ExtWriter;
use crate::base::{Result, Time};
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{
    ORPHAN_MAGIC, ORPHAN_TAIL_LEN, inode, orphan_tail, ro_compat, superblock,
};
use crate::formats::ext::inode::orphan_file;
use crate::image::Canvas;
use crate::model::{Closing, NodeState, Role};

impl ExtWriter<'_> {
    /// Empties the orphan file, and puts the orphans that still wait on the list, where Linux looks
    /// for them too.
    pub(super) fn update_orphan_list(
        &mut self,
        closing: Closing,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let orphans = self.ext.inodes().orphans();
        let is_damaged = orphans.findings.problems() > 0 && (closing.header || closing.marks);
        let is_flagged = closing.clean && self.geometry.ro_compat(ro_compat::ORPHAN_PRESENT);
        if !is_damaged && !is_flagged && orphans.ids.is_disjoint(&self.settled) {
            return Ok(());
        }
        canvas.because("write the list of inodes that wait to be deleted or truncated");
        let mut next = 0;
        for &id in &orphans.ids {
            let Some(mut node) = self
                .current(id)
                .filter(|_| id.0 >= self.geometry.first_inode)
            else {
                continue;
            };
            if node.state == NodeState::Blank {
                continue;
            } else if !self.settled.contains(&id) {
                inode::DTIME.put(&mut node.raw, next);
                next = id.0;
            } else if node.links == Some(0) {
                inode::DTIME.put_time(&mut node.raw, Some(Time::now()));
            } else {
                inode::DTIME.put(&mut node.raw, 0);
            }
            self.write_inode(id, node.raw, canvas)?;
        }
        superblock::LAST_ORPHAN.put(&mut self.superblock, next);
        self.change_bits(superblock::FEATURE_RO_COMPAT, 0, ro_compat::ORPHAN_PRESENT);
        self.empty_orphan_file(canvas);
        Ok(())
    }

    /// The pointers of an inode that fails its checksum may lead into a file, so it is left alone.
    fn empty_orphan_file(&self, canvas: &mut dyn Canvas) {
        let geometry = self.geometry;
        let file = orphan_file(geometry).and_then(|id| self.current(id));
        let Some(file) = file.filter(|file| self.is_sound_system_file(file)) else {
            return;
        };
        let seed = checksum::inode_seed(geometry, &file);
        for block in self.ext.files().content_of(&file).blocks_as(&[Role::Data]) {
            let mut bytes = vec![0; geometry.block_size as usize];
            let tail = orphan_tail::MAGIC.shifted(bytes.len() - ORPHAN_TAIL_LEN);
            tail.put(&mut bytes, ORPHAN_MAGIC);
            if let Some(sum) = seed.and_then(|seed| checksum::orphan_block(seed, block, &bytes)) {
                sum.apply(&mut bytes);
            }
            canvas.write(geometry.block_span(block).start, &bytes);
        }
    }
}
