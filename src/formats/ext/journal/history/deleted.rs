//! Rebuilds the files that the journal has seen and that are gone now, and says how far each can be
//! trusted.
//!
//! A file is rebuilt from the last copy of its inode that has content. It goes undoubted only if
//! the journal is unbroken from that copy to the deletion, so that the file cannot have changed
//! unseen, and from there to the end, so that any reuse of its blocks would show.

use super::budget::WorkBudget;
use super::copies::CopyIndex;
use super::overwrites::OverwriteCheck;
use super::reuse::{FreedFile, find_reallocated};
use super::tracer::{FileId, Life, Trace};
use crate::base::{Result, Runs};
use crate::formats::ext::fields::inode;
use crate::formats::ext::volume::Ext;
use crate::model::{Content, Node, NodeKind, NodeState, OldNode, Stored};
use std::collections::HashMap;

/// The kernel starts to write data out half a minute after it was changed. This leaves it time to
/// finish.
const WRITEBACK_SECONDS: i64 = 60;

/// Turns a [`Trace`] into deleted files.
pub struct DeletedFiles<'a> {
    pub ext: &'a Ext,
    pub copies: &'a CopyIndex<'a>,
    pub trace: &'a Trace,
}

/// A deleted file, with what it was rebuilt from.
struct Rebuilt<'a> {
    id: FileId,
    life: &'a Life,
    old: OldNode,
}

impl<'a> DeletedFiles<'a> {
    /// Returns the files in the order of the states that they were rebuilt from, oldest first.
    pub fn rebuild(&self, budget: &mut WorkBudget) -> Result<Vec<OldNode>> {
        let mut files = self.rebuild_each(budget)?;
        files.sort_by_key(|file| (file.life.best.step, file.id));
        self.link_to_deleted_directories(&mut files);
        self.check_for_reuse(&mut files, budget)?;
        Ok(files.into_iter().map(|file| file.old).collect())
    }

    fn rebuild_each(&self, budget: &mut WorkBudget) -> Result<Vec<Rebuilt<'a>>> {
        let mut files = Vec::new();
        for (&inode, lives) in &self.trace.lives {
            let current = self.ext.inodes().read(inode);
            let surviving = match &current {
                Some(node) => self.surviving_generation(node, budget)?,
                None => None,
            };
            for (index, life) in lives.iter().enumerate() {
                if Some(life.generation) == surviving {
                    continue;
                }
                let id = FileId { inode, life: index };
                if let Some(node) = self.read_best_state(id, life, current.as_ref()) {
                    let old = self.rebuild_file(id, life, node, budget)?;
                    files.push(Rebuilt { id, life, old });
                }
            }
        }
        Ok(files)
    }

    /// The generation of the file that an inode holds now, if the journal has nothing to add to it.
    /// That is so for a file in use, and for a deleted one whose pointers were left whole.
    fn surviving_generation(&self, current: &Node, budget: &mut WorkBudget) -> Result<Option<u64>> {
        let survives = match current.state {
            NodeState::Blank => false,
            NodeState::Live | NodeState::Reserved => true,
            NodeState::Deleted => {
                let content = self.ext.files().content_of(current);
                budget.spend_on_map(current, &content, self.ext.geometry.block_size)?;
                content.stored_len() > 0 && content.doubt.is_none()
            }
        };
        Ok(survives.then(|| inode::GENERATION.get(&current.raw)))
    }

    /// Reads a file's inode from the journal. The time of deletion comes from the `current` inode,
    /// unless that has since held another file.
    fn read_best_state(&self, id: FileId, life: &Life, current: Option<&Node>) -> Option<Node> {
        let offset = life.best.offset;
        let inode_size = self.ext.geometry.inode_size as usize;
        let raw = self.ext.image.read(offset, inode_size)?;
        let mut node = self.ext.inodes().parse(id.inode, offset, &raw);
        let same_file = current.filter(|node| inode::GENERATION.get(&node.raw) == life.generation);
        node.times.deleted = same_file.and_then(|node| node.times.deleted);
        node.state = NodeState::Deleted;
        Some(node)
    }

    fn rebuild_file(
        &self,
        id: FileId,
        life: &Life,
        node: Node,
        budget: &mut WorkBudget,
    ) -> Result<OldNode> {
        let step = life.best.step;
        let mut content = self.copies.map(&node, step, budget)?;
        let end = life.end_step.unwrap_or(self.copies.steps.len());
        let steps = life.first_step..end.max(step + 1);
        self.copies.apply_logged_data(steps, &mut content, budget)?;
        if life.best.has_content {
            self.ext.files().doubt_remains(&node, &mut content);
        } else if node.kind.has_data() {
            content.cast_doubt(
                "it was empty when the journal last saw it, and may have been written afterwards",
            );
        }
        if let Some(why) = self.doubt_from_timing(&node, &content, life) {
            content.cast_doubt(why);
        }
        let last_name = self.trace.last_name_of(id);
        Ok(OldNode {
            node,
            content,
            place: last_name.map(|(directory, name)| (directory.inode, name.to_vec())),
            old_directory: None,
            reallocated: Runs::default(),
            source: format!("journal transaction {}", self.copies.steps[step].sequence),
        })
    }

    /// Says why the state that was found may not be the file's last, or may have been overwritten
    /// unseen.
    fn doubt_from_timing(
        &self,
        node: &Node,
        content: &Content,
        life: &Life,
    ) -> Option<&'static str> {
        if life.emptied_step.is_some() {
            return Some("it was emptied some time before it was deleted");
        }
        let step = life.best.step;
        if life
            .end_step
            .is_none_or(|end| self.copies.has_break(step, end))
        {
            return Some(
                "the journal does not reach from this state to its deletion, \
                 so it may have changed",
            );
        }
        let last_step = self.copies.steps.len() - 1;
        if self.copies.has_break(step, last_step)
            && has_extent(content, |stored| matches!(stored, Stored::Data(_)))
        {
            return Some(
                "the journal lacks transactions after its deletion, \
                 which may have reused its blocks",
            );
        }
        if self.may_be_half_written(node, content, life) {
            return Some(
                "it was deleted soon after a write, which the journal may show only in part",
            );
        }
        None
    }

    /// Whether the inode may lag behind what had been written to the file.
    ///
    /// Blocks are allocated, and the size on disk follows them, only as data is written out. Until
    /// then the size stops at the end of a block, and data that waits shows as a hole or an
    /// unwritten extent. A file that is deleted by then never catches up.
    fn may_be_half_written(&self, node: &Node, content: &Content, life: &Life) -> bool {
        let idle_seconds = self.seconds_from_write_to_deletion(node, life);
        let was_written_out = idle_seconds.is_some_and(|seconds| seconds > WRITEBACK_SECONDS);
        if node.kind != NodeKind::File || was_written_out {
            return false;
        }
        let last_extent = content.extents.last();
        let ends_in_hole = last_extent.is_some_and(|extent| extent.stored == Stored::Hole);
        let has_unwritten = has_extent(content, |stored| matches!(stored, Stored::Unwritten(_)));
        // A sparse file is written in whole blocks as a rule, so there a round size tells nothing.
        let is_sparse = has_extent(content, |stored| stored == Stored::Hole);
        let is_round = node.size.is_multiple_of(self.ext.geometry.block_size);
        ends_in_hole || has_unwritten || (is_round && !is_sparse)
    }

    fn seconds_from_write_to_deletion(&self, node: &Node, life: &Life) -> Option<i64> {
        let deleted = self.copies.steps[life.end_step?].committed?;
        let written = node.times.modified?;
        Some(deleted.seconds.saturating_sub(written.seconds))
    }

    /// Fills in [`OldNode::old_directory`], which is an index into `files`.
    fn link_to_deleted_directories(&self, files: &mut [Rebuilt]) {
        let indices: HashMap<FileId, usize> = files.iter().map(|file| file.id).zip(0..).collect();
        for file in files {
            if let Some((directory, _)) = self.trace.last_name_of(file.id) {
                file.old.old_directory = indices.get(&directory).copied();
            }
        }
    }

    /// Asks the bitmaps whether each file's blocks were reused, and then the bytes of the files
    /// that nothing speaks against so far.
    fn check_for_reuse(&self, files: &mut [Rebuilt], budget: &mut WorkBudget) -> Result<()> {
        let mut freed = Vec::new();
        for file in files {
            if let Some(step) = file.life.emptied_step.or(file.life.end_step) {
                freed.push(FreedFile {
                    old: &mut file.old,
                    step,
                    has_later_activity: false,
                });
            }
        }
        find_reallocated(self.ext, self.copies, &mut freed, budget)?;
        let mut overwrites = OverwriteCheck::new(self.ext);
        // Only so many bytes are read. The newest files are the likeliest to be whole, so they go
        // first.
        for file in freed.into_iter().rev() {
            let old = file.old;
            if old.content.doubt.is_none()
                && old.reallocated.is_empty()
                && let Some(why) =
                    overwrites.doubt(&old.node, &old.content, file.has_later_activity)
            {
                old.content.cast_doubt(why);
            }
        }
        Ok(())
    }
}

fn has_extent(content: &Content, is_wanted: impl Fn(Stored) -> bool) -> bool {
    content
        .extents
        .iter()
        .any(|extent| is_wanted(extent.stored))
}
