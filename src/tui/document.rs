//! The open volume, the changes staged on it, and how much is known about the result.

use super::digest::Digest;
use crate::analysis::Tree;
use crate::base::Result;
use crate::edit::commit::{self, Lock};
use crate::image::Staging;
use crate::open::Opened;
use std::sync::{Arc, Mutex};

/// How far the analysis of the tree has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Opened,
    Surveyed,
    WithDeleted,
    Carved,
    CarvedWithText,
}

/// One thing that the user did, and all the patches up to and with it.
pub struct Step {
    pub title: String,
    pub notes: Vec<String>,
    pub staging: Staging,
}

pub struct Document {
    pub opened: Opened,
    /// Present if the image may be written.
    pub lock: Option<Arc<Mutex<Lock>>>,
    /// How many saves can be undone.
    pub saves: usize,
    /// The volume with the staged changes.
    pub tree: Tree,
    /// The volume without them.
    pub stored: Tree,
    pub stage: Stage,
    pub digest: Option<Arc<Digest>>,
    /// Why the analysis cannot go further, if it cannot.
    pub failure: Option<String>,
    steps: Vec<Step>,
    /// The steps after this many are undone, and can be redone.
    applied: usize,
    unchanged: Staging,
    /// Whether the changes as they stand have been saved in a copy.
    is_copied: bool,
}

impl Document {
    pub fn new(opened: Opened, lock: Option<Arc<Mutex<Lock>>>) -> Self {
        let tree = Tree::new(Arc::clone(opened.volume()));
        let history = lock
            .as_ref()
            .and_then(|_| commit::history(&opened.disk.container.path).ok());
        Self {
            unchanged: Staging::new(opened.image.clone()),
            saves: history.map_or(0, |saves| saves.len()),
            stored: tree.clone(),
            stage: Stage::Opened,
            digest: None,
            failure: None,
            steps: Vec::new(),
            applied: 0,
            is_copied: false,
            opened,
            lock,
            tree,
        }
    }

    pub fn staging(&self) -> &Staging {
        self.steps()
            .last()
            .map_or(&self.unchanged, |step| &step.staging)
    }

    /// The steps that are not undone.
    pub fn steps(&self) -> &[Step] {
        &self.steps[..self.applied]
    }

    pub fn is_changed(&self) -> bool {
        self.applied > 0
    }

    pub fn has_unsaved_changes(&self) -> bool {
        self.is_changed() && !self.is_copied
    }

    pub fn note_copied(&mut self) {
        self.is_copied = true;
    }

    pub fn can_redo(&self) -> bool {
        self.applied < self.steps.len()
    }

    /// Adds a step, unless it would leave bytes that cannot be opened.
    pub fn push(&mut self, step: Step) -> Result<()> {
        commit::check_growth(&self.opened, &step.staging)?;
        let tree = Tree::new(self.opened.reread(&step.staging.image())?);
        self.steps.truncate(self.applied);
        self.steps.push(step);
        self.applied += 1;
        self.start_over_with(tree);
        Ok(())
    }

    /// Undoes or redoes one step, and gives its title. `None` if there is none in that direction.
    pub fn travel(&mut self, forwards: bool) -> Result<Option<String>> {
        let index = if forwards {
            Some(self.applied)
        } else {
            self.applied.checked_sub(1)
        };
        let Some(title) = index
            .and_then(|index| self.steps.get(index))
            .map(|step| step.title.clone())
        else {
            return Ok(None);
        };
        self.applied = if forwards {
            self.applied + 1
        } else {
            self.applied - 1
        };
        let volume = if self.is_changed() {
            self.opened.reread(&self.staging().image())?
        } else {
            Arc::clone(self.opened.volume())
        };
        self.start_over_with(Tree::new(volume));
        Ok(Some(title))
    }

    pub fn advance(&mut self, stage: Stage, tree: Tree, digest: Digest) {
        if !self.is_changed() {
            self.stored = tree.clone();
        }
        (self.stage, self.tree, self.digest) = (stage, tree, Some(Arc::new(digest)));
    }

    /// Why a view that needs `stage` has nothing to show yet, if that is so.
    pub fn waiting_for(&self, stage: Stage) -> Option<String> {
        (self.stage < stage).then(|| {
            self.failure
                .clone()
                .unwrap_or_else(|| "Reading the volume…".into())
        })
    }

    fn start_over_with(&mut self, tree: Tree) {
        (
            self.tree,
            self.stage,
            self.digest,
            self.failure,
            self.is_copied,
        ) = (tree, Stage::Opened, None, None, false);
    }
}
