//! `undelete`: brings a deleted file back into the volume.
//!
//! It gets its old inode and blocks where they are still free, and new ones where they are not.
//! Bytes that were overwritten become zeros, and a note says so.

use super::draft::{Draft, Placement};
use super::files::{name_taken, parent_of, resolve_destination};
use super::{Workbench, deleted_items};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{EntryState, Handle, Recoverable, Status, Tree};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{BlockId, Body, NodeId, NodeKind, NodePlan, NodeState, Role, Space};

/// A deleted file, as the user named it.
#[derive(Clone, Debug)]
pub enum Wanted {
    Path(Vec<u8>),
    Inode(NodeId),
}

impl Workbench<'_> {
    /// Undeletes a file, or a directory with all that is left of its files.
    ///
    /// Without `to` it goes to its old directory, which is undeleted too if need be, or to
    /// `lost+found` if that is unknown. Returns whether everything came back complete. Where not,
    /// the notes say why.
    pub fn undelete(&mut self, wanted: &Wanted, to: Option<&[u8]>) -> Result<bool> {
        self.prepare()?;
        let earlier_notes = self.notes.len();
        self.stage_undelete(wanted, to)?;
        let is_complete = self.notes.len() == earlier_notes;
        self.make_safe_for_driver()?;
        Ok(is_complete)
    }

    /// Undeletes several files into their old directories.
    ///
    /// Making the volume safe for its driver costs deleted files bytes, so that waits until all of
    /// them are back.
    pub fn undelete_all(&mut self, all: &[Wanted]) -> Result<()> {
        self.prepare()?;
        for wanted in all {
            self.stage_undelete(wanted, None)?;
        }
        self.make_safe_for_driver()
    }

    fn stage_undelete(&mut self, wanted: &Wanted, to: Option<&[u8]>) -> Result<()> {
        let mut tree = self.sound_tree()?;
        let handle = find_deleted(&tree, wanted)?;
        // Some formats keep the name and wipe the pointers. Carving can join the name to its bytes.
        let has_no_bytes =
            |item: &Recoverable| item.content.stored_len() == 0 && item.node.size > 0;
        if deleted_items(&tree).iter().any(has_no_bytes) {
            tree = carve(&tree, &CarveOptions::default(), self.progress)?;
        }
        let path = tree.path_of(handle).unwrap_or_default();
        let reason = format!("undelete {}", text::escape(&path));
        self.apply(&tree, |draft| {
            let mut undeleter = Undeleter {
                draft,
                reason: &reason,
            };
            let (directory, name) = undeleter.destination(handle, to)?;
            undeleter.restore_with_children(handle, directory, &name)
        })
    }
}

fn find_deleted(tree: &Tree, wanted: &Wanted) -> Result<Handle> {
    let (handle, shown) = match wanted {
        Wanted::Inode(id) => (tree.handle_of(*id), format!("inode {id}")),
        Wanted::Path(path) => {
            // A file in use may have the same path. The user means the deleted one.
            let (entry, whole_path) = tree.resolve(path)?;
            let siblings = tree.list(parent_of(tree, &entry, &whole_path)?.handle);
            let deleted = siblings
                .iter()
                .rfind(|other| other.name == entry.name && other.state == EntryState::Deleted);
            let handle = deleted.unwrap_or(&entry).handle;
            (handle, text::escape(&whole_path).into_owned())
        }
    };
    if let Handle::Node(_) = handle {
        let message = format!("{shown} is not a deleted file");
        let advice = "`inodium ls -R --deleted` lists those.";
        return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
    }
    Ok(handle)
}

/// Plans deleted files as files in use.
struct Undeleter<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    reason: &'a str,
}

impl<'draft> Undeleter<'_, 'draft> {
    fn item(&self, handle: Handle) -> Result<&'draft Recoverable> {
        let item = self.draft.tree.recoverable(handle);
        item.ok_or_else(|| Error::new(ErrorKind::NotFound, "that file is not deleted"))
    }

    /// The directory that a file goes to, and its name there.
    fn destination(&mut self, handle: Handle, to: Option<&[u8]>) -> Result<(NodeId, Vec<u8>)> {
        let item = self.item(handle)?;
        let (directory, name) = match to {
            Some(to) => resolve_destination(&self.draft.tree.without_deleted(), to)?,
            None => (self.restore_parents(item)?, None),
        };
        Ok((directory, name.unwrap_or_else(|| item.name.clone())))
    }

    /// Brings back the deleted directories above a file, and returns the one that it was in.
    ///
    /// A directory in use that has the same name stands in for a deleted one.
    fn restore_parents(&mut self, item: &Recoverable) -> Result<NodeId> {
        let mut deleted_parents = Vec::new();
        let mut parent = item.directory;
        while let Some(deleted @ Handle::Deleted(_)) = parent {
            deleted_parents.push(deleted);
            parent = self.item(deleted)?.directory;
        }
        let mut directory = match parent {
            Some(Handle::Node(id)) => id,
            _ => self.draft.lost_and_found(self.reason)?,
        };

        let earlier_notes = self.draft.notes.len();
        for deleted in deleted_parents.into_iter().rev() {
            let name = &self.item(deleted)?.name;
            let stored = self.draft.stored_name(directory, name, self.reason)?;
            let children = self.draft.children(directory, self.reason)?;
            let existing = children
                .iter()
                .find(|child| child.name == stored && child.kind == NodeKind::Directory);
            directory = match existing {
                Some(child) => child.node,
                None => self.restore(deleted, directory, name)?,
            };
        }
        // They come back only to hold the file, so it does not matter what else they once held.
        self.draft.notes.truncate(earlier_notes);
        Ok(directory)
    }

    fn restore_with_children(
        &mut self,
        handle: Handle,
        directory: NodeId,
        name: &[u8],
    ) -> Result<()> {
        let tree = self.draft.tree;
        let id = self.restore(handle, directory, name)?;
        let mut waiting = vec![(handle, id)];
        while let Some((deleted, restored)) = waiting.pop() {
            for entry in tree.list(deleted) {
                let item = self.item(entry.handle)?;
                let integrity = tree.integrity(entry.handle, &item.node, &item.content);
                if integrity.status == Status::Failed {
                    let note = format!("nothing is left of \"{}\"", text::escape(&entry.name));
                    self.draft.notes.push(note);
                    continue;
                }
                let name =
                    self.draft
                        .free_name(restored, &entry.name, item.node.id, self.reason)?;
                let id = self.restore(entry.handle, restored, &name)?;
                waiting.push((entry.handle, id));
            }
        }
        Ok(())
    }

    /// Brings back one file, or one directory as an empty one. Returns its inode.
    fn restore(&mut self, handle: Handle, directory: NodeId, name: &[u8]) -> Result<NodeId> {
        let item = self.item(handle)?;
        self.check_integrity(handle, item, name)?;
        self.draft.check_name(name)?;
        if self.draft.has_name(directory, name, self.reason)? {
            return Err(name_taken(name).advise("Give it another name with --to."));
        }

        let id = if self.claim_old_inode(item) {
            item.node.id
        } else {
            self.draft.new_number()?
        };
        let plan = self.reclaim_blocks(item)?;
        self.draft
            .create(plan.node, Some(id), plan.body, self.reason)?;
        self.draft.plan(id, self.reason)?.old_structure = plan.old_structure;
        self.draft.link(directory, name, id, self.reason)?;
        Ok(id)
    }

    /// Fails if nothing is left of a file, and leaves a note if it is not complete.
    fn check_integrity(&mut self, handle: Handle, item: &Recoverable, name: &[u8]) -> Result<()> {
        let integrity = self.draft.tree.integrity(handle, &item.node, &item.content);
        if integrity.status == Status::Complete {
            return Ok(());
        }
        let shown = text::escape(name);
        let explanation = integrity.explanation();
        if integrity.status == Status::Failed {
            let message = format!("nothing is left of \"{shown}\": {explanation}");
            let advice = "`inodium carve` may find its contents without the name.";
            return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
        }
        let status = integrity.status.word();
        let note = format!("\"{shown}\" comes back {status}: {explanation}");
        self.draft.notes.push(note);
        Ok(())
    }

    /// Allocates a file's old inode, and any block that it lies in. Returns whether they were free.
    fn claim_old_inode(&mut self, item: &Recoverable) -> bool {
        let id = item.node.id;
        let stored = self.draft.tree.volume().node(id);
        let exists = stored.is_some_and(|node| node.state != NodeState::Blank);
        if !exists || self.draft.survey.graph.is_in_use(id) {
            return false;
        }
        for block in item.content.blocks_as(&[Role::Record]) {
            if !self.draft.space.claim_block(BlockId(block)) {
                return false;
            }
        }
        self.draft.space.claim_node(id)
    }

    /// A plan for the file, in those of its old blocks that are still free.
    fn reclaim_blocks(&mut self, item: &Recoverable) -> Result<NodePlan> {
        let mut node = item.node.clone();
        node.links = None;
        node.times.deleted = None;
        self.draft.because(self.reason);
        if !node.is_directory() {
            return self
                .draft
                .place_existing(node, &item.content, Placement::Reclaim);
        }
        let old_structure = item
            .content
            .blocks_as(&[Role::Pointers, Role::Data])
            .map(BlockId)
            .filter(|&block| self.draft.space.claim_block(block))
            .collect();
        Ok(NodePlan {
            node,
            body: Body::Children(Vec::new()),
            old_structure,
        })
    }
}
