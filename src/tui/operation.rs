//! Fixes and undeletions. Like edits they are only staged, but they may survey the whole volume, so
//! they run in the background.

use super::document::{Document, Step};
use super::jobs::{Job, Jobs, Output};
use super::reply::Reply;
use super::views::FindingRow;
use crate::analysis::{Handle, Origin, Tree};
use crate::base::text;
use crate::edit::Workbench;
use crate::edit::undelete::Wanted;
use crate::model::{NodeId, Problem};
use std::collections::BTreeSet;

/// A change that becomes one [`Step`]. Where one cannot be made, the [`Reply`] says why.
pub struct Operation {
    title: String,
    task: Task,
}

enum Task {
    /// Fixes one kind of problem in one node, or in the volume itself.
    FixOne(Problem, Option<NodeId>),
    FixKind(Problem),
    FixAll,
    Undelete(Wanted),
    UndeleteAll(Vec<Wanted>),
}

impl Operation {
    /// Fixes what a row of the Findings view stands for.
    pub fn fix(row: FindingRow, tree: &Tree) -> Result<Self, Reply> {
        let problem = row.finding.problem;
        if tree.volume().editing().fix_for(problem, None).is_none() {
            return Err(Reply::warning(
                "This finding has no safe fix. e edits its bytes by hand.",
            ));
        }
        let task = if row.is_group {
            Task::FixKind(problem)
        } else {
            Task::FixOne(problem, row.finding.node)
        };
        Ok(Self {
            title: format!("fix {}", problem.code()),
            task,
        })
    }

    pub fn fix_all() -> Self {
        Self {
            title: "repair".into(),
            task: Task::FixAll,
        }
    }

    /// Whether to offer undeleting this file.
    pub fn can_undelete(handle: Handle, tree: &Tree) -> bool {
        let is_deleted = tree
            .recoverable(handle)
            .is_some_and(|item| item.origin == Origin::Deleted);
        is_deleted && tree.volume().editing().writer().is_ok()
    }

    pub fn undelete(selected: Option<Handle>, tree: &Tree) -> Result<Self, Reply> {
        let handle = match selected {
            Some(handle @ Handle::Deleted(_)) if tree.recoverable(handle).is_some() => handle,
            _ => return Err(Reply::hint("Select a deleted file first. 5 lists them.")),
        };
        let Some(inode) = deleted_inode(handle, tree) else {
            return Err(Reply::warning(
                "It has no inode to bring back. x extracts what there is.",
            ));
        };
        let path = tree.path_of(handle).unwrap_or_default();
        Ok(Self {
            title: format!("undelete {}", text::escape(&path)),
            task: Task::Undelete(Wanted::Inode(inode)),
        })
    }

    /// Undeletes all the marked files that have a deleted inode, or none of them.
    pub fn undelete_marked(marks: &BTreeSet<Handle>, tree: &Tree) -> Result<Self, Reply> {
        let mut wanted = Vec::new();
        let mut count = 0;
        for &handle in marks {
            let Some(inode) = deleted_inode(handle, tree) else {
                continue;
            };
            count += 1;
            // A folder brings back all that was in it.
            let parent_of = |child: &Handle| tree.recoverable(*child)?.directory;
            let mut ancestors = std::iter::successors(parent_of(&handle), parent_of);
            if !ancestors
                .any(|folder| marks.contains(&folder) && deleted_inode(folder, tree).is_some())
            {
                wanted.push(Wanted::Inode(inode));
            }
        }
        let marked = text::counted(marks.len() as u64, "marked file");
        let title = match count {
            0 => {
                let why = "No marked file has a deleted inode to bring back. x extracts them.";
                return Err(Reply::warning(why));
            }
            _ if count == marks.len() => format!("undelete {marked}"),
            _ => format!("undelete the {count} deleted of {marked}"),
        };
        Ok(Self {
            title,
            task: Task::UndeleteAll(wanted),
        })
    }

    pub fn start(self, document: &Document, jobs: &mut Jobs) {
        let opened = document.opened.clone();
        let staging = document.staging().clone();
        jobs.spawn(Job::Change, move |progress| {
            let mut bench = Workbench::new(&opened, staging, progress);
            match self.task {
                Task::FixOne(chosen, chosen_node) => {
                    bench.repair(&move |problem, node| problem == chosen && node == chosen_node)?;
                }
                Task::FixKind(chosen) => bench.repair(&move |problem, _| problem == chosen)?,
                Task::FixAll => bench.repair(&|_, _| true)?,
                Task::Undelete(wanted) => {
                    bench.undelete(&wanted, None)?;
                }
                Task::UndeleteAll(wanted) => bench.undelete_all(&wanted)?,
            }
            let step = Step {
                title: self.title,
                notes: bench.notes,
                staging: bench.staging,
            };
            Ok(Output::Step(Box::new(step)))
        });
    }
}

/// The inode that undeleting would bring back. A carved file, for one, has none.
fn deleted_inode(handle: Handle, tree: &Tree) -> Option<NodeId> {
    let item = tree.recoverable(handle)?;
    item.inode.filter(|_| item.origin == Origin::Deleted)
}
