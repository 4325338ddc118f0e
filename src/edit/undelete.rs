//! Brings a deleted file back, in its old inode and blocks where they are still free.

use super::Workbench;
use super::draft::{Draft, Placement};
use super::files::{directory_id, refuse_unless, split};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{EntryState, Handle, Recoverable, Status, Tree};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{BlockId, Body, Node, NodeId, NodeKind, NodeState, Role, Space};

/// A deleted file, as the user named it.
#[derive(Clone, Debug)]
pub enum Wanted {
    Path(Vec<u8>),
    Inode(NodeId),
}

impl Workbench<'_> {
    /// Undeletes a file, or a directory with all that is left of its files. Without `to` it goes to its old
    /// directory, which is undeleted too if need be, or to `lost+found` if that is unknown.
    ///
    /// Says whether everything came back complete. Where not, the notes say why.
    pub fn undelete(&mut self, wanted: &Wanted, to: Option<&[u8]>) -> Result<bool> {
        let earlier_notes = self.notes.len();
        self.bring_back(wanted, to)?;
        let is_complete = self.notes.len() == earlier_notes;
        self.make_safe_for_driver()?;
        Ok(is_complete)
    }

    /// Undeletes several files into their old directories.
    ///
    /// Making the volume safe for its driver costs deleted files bytes, so that waits until all of them are back.
    pub fn undelete_all(&mut self, all: &[Wanted]) -> Result<()> {
        for wanted in all {
            self.bring_back(wanted, None)?;
        }
        self.make_safe_for_driver()
    }

    fn bring_back(&mut self, wanted: &Wanted, to: Option<&[u8]>) -> Result<()> {
        let mut tree = self.sound_tree()?;
        let handle = find(&tree, wanted)?;
        // Some formats keep the name and wipe the pointers. Carving can join the name to its contents.
        if tree.deleted().is_some_and(|deleted| {
            deleted
                .items()
                .iter()
                .any(|item| item.content.stored_len() == 0 && item.node.size > 0)
        }) {
            tree = carve(&tree, &CarveOptions::default(), self.progress)?;
        }
        let reason = format!(
            "undelete {}",
            text::escape(&tree.path_of(handle).unwrap_or_default())
        );
        self.apply(&tree, |draft| {
            let mut reviver = Reviver {
                draft,
                reason: &reason,
            };
            let (directory, name) = reviver.destination(handle, to)?;
            reviver.revive_all(handle, directory, name)
        })
    }
}

fn find(tree: &Tree, wanted: &Wanted) -> Result<Handle> {
    let (handle, shown) = match wanted {
        Wanted::Inode(id) => (tree.handle_of(*id), format!("inode {id}")),
        Wanted::Path(path) => {
            let (row, whole) = tree.resolve(path)?;
            let directory = tree.resolve(&whole[..whole.len() - row.name.len()])?.0;
            let deleted = tree
                .list(directory.handle)
                .into_iter()
                .rfind(|other| other.name == row.name && other.state == EntryState::Deleted);
            (
                deleted.map_or(row.handle, |deleted| deleted.handle),
                text::escape(&whole).into_owned(),
            )
        }
    };
    match handle {
        Handle::Deleted(_) => Ok(handle),
        Handle::Node(_) => Err(Error::new(
            ErrorKind::NotFound,
            format!("{shown} is not a deleted file"),
        )
        .advise("`inodium ls -R --deleted` lists those.")),
    }
}

struct Reviver<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    reason: &'a str,
}

impl<'draft> Reviver<'_, 'draft> {
    fn item(&self, handle: Handle) -> Result<&'draft Recoverable> {
        self.draft
            .tree
            .recoverable(handle)
            .ok_or_else(|| Error::new(ErrorKind::NotFound, "that file is not deleted"))
    }

    fn destination(&mut self, handle: Handle, to: Option<&[u8]>) -> Result<(NodeId, Vec<u8>)> {
        let (live, item) = (self.draft.tree.without_deleted(), self.item(handle)?);
        if let Some(to) = to {
            return match live.resolve(to) {
                Ok((row, _)) if row.kind == NodeKind::Directory => {
                    Ok((directory_id(&row)?, item.name.clone()))
                }
                _ => split(&live, to),
            };
        }
        let mut above = Vec::new();
        let mut place = item.directory;
        while let Some(deleted @ Handle::Deleted(_)) = place {
            above.push(deleted);
            place = self.item(deleted)?.directory;
        }
        let mut directory = match place {
            Some(Handle::Node(id)) => id,
            _ => self.draft.lost_and_found(self.reason)?,
        };
        let earlier_notes = self.draft.notes.len();
        for deleted in above.into_iter().rev() {
            let name = &self.item(deleted)?.name;
            let children = self.draft.children(directory, self.reason)?;
            let namesake = children
                .iter()
                .find(|child| child.name == *name && child.kind == NodeKind::Directory)
                .map(|child| child.node);
            directory = namesake.map_or_else(|| self.revive(deleted, directory, name), Ok)?;
        }
        // These directories come back only to hold the file, so it does not matter what else they once held.
        self.draft.notes.truncate(earlier_notes);
        Ok((directory, item.name.clone()))
    }

    fn revive_all(&mut self, handle: Handle, directory: NodeId, name: Vec<u8>) -> Result<()> {
        let tree = self.draft.tree;
        let mut waiting = vec![(handle, self.revive(handle, directory, &name)?)];
        while let Some((deleted, revived)) = waiting.pop() {
            for row in tree.list(deleted) {
                let item = self.item(row.handle)?;
                if tree.integrity(row.handle, &item.node, &item.content).status == Status::Failed {
                    self.draft.notes.push(format!(
                        "nothing is left of \"{}\"",
                        text::escape(&row.name)
                    ));
                    continue;
                }
                let name = self
                    .draft
                    .free_name(revived, &row.name, item.node.id, self.reason)?;
                waiting.push((row.handle, self.revive(row.handle, revived, &name)?));
            }
        }
        Ok(())
    }

    fn revive(&mut self, handle: Handle, directory: NodeId, name: &[u8]) -> Result<NodeId> {
        let (tree, item, shown) = (self.draft.tree, self.item(handle)?, text::escape(name));
        let integrity = tree.integrity(handle, &item.node, &item.content);
        match integrity.status {
            Status::Failed => {
                return Err(Error::new(
                    ErrorKind::Damaged,
                    format!(
                        "nothing is left of \"{shown}\": {}",
                        integrity.explanation()
                    ),
                )
                .advise("`inodium carve` may find its contents without the name."));
            }
            Status::Complete => {}
            status => self.draft.notes.push(format!(
                "\"{shown}\" comes back {}: {}",
                status.word(),
                integrity.explanation()
            )),
        }
        self.draft.check_name(name)?;
        refuse_unless(
            !self.draft.has_name(directory, name, self.reason)?,
            name,
            "Give it another name with --to.",
        )?;

        let is_record_free = tree
            .volume()
            .node(item.node.id)
            .is_some_and(|node| node.state != NodeState::Blank)
            && !self.draft.survey.graph.is_in_use(item.node.id)
            && item
                .content
                .blocks_as(&[Role::Record])
                .all(|block| self.draft.space.claim_block(BlockId(block)))
            && self.draft.space.claim_node(item.node.id);
        let id = if is_record_free {
            item.node.id
        } else {
            self.draft.new_number()?
        };
        let node = Node {
            links: None,
            times: crate::model::Times {
                deleted: None,
                ..item.node.times
            },
            ..item.node.clone()
        };
        self.draft.because(self.reason);
        let (node, body, old_structure) = if node.is_directory() {
            let blocks = item
                .content
                .blocks_as(&[Role::Pointers, Role::Data])
                .map(BlockId);
            (
                node,
                Body::Children(Vec::new()),
                blocks
                    .filter(|&block| self.draft.space.claim_block(block))
                    .collect(),
            )
        } else {
            let plan = self
                .draft
                .plan_around(node, &item.content, Placement::Reclaim)?;
            (plan.node, plan.body, plan.old_structure)
        };
        self.draft.create(node, Some(id), body, self.reason)?;
        self.draft.plan(id, self.reason)?.old_structure = old_structure;
        self.draft
            .link(directory, name, id, self.reason)
            .map(|()| id)
    }
}
