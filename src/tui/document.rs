//! The open volume, the changes staged on it, and how much is known about the result.

use super::digest::Digest;
use crate::analysis::Tree;
use crate::base::{Result, text};
use crate::edit::commit::{self, Lock};
use crate::image::{Image, Staging};
use crate::model::{Geometry, Summary};
use crate::open::Opened;
use std::path::Path;
use std::sync::{Arc, Mutex};

const NO_TIME_ZONE: &str = "times are local, and taken as UTC; --volume-timezone gives their zone";

/// How far the analysis of the tree has come. Each stage includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Only the headers are read. Directories are read as they are entered.
    Opened,
    /// Every node is read, so the findings and the owner of each block are known.
    Surveyed,
    WithDeleted,
    Carved,
    CarvedWithText,
}

/// One thing that the user did, which is undone and redone as a whole.
pub struct Step {
    pub title: String,
    /// What the operation wants the user to know about it.
    pub notes: Vec<String>,
    /// The patches of this step and of all the steps before it.
    pub staging: Staging,
}

/// The volume that is being browsed.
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
    /// `None` until the tree is surveyed.
    pub digest: Option<Arc<Digest>>,
    /// Why the analysis cannot go further, if it cannot.
    pub failure: Option<String>,
    steps: Vec<Step>,
    /// The steps after this many are undone, and can be redone.
    applied: usize,
    /// The staging before the first step.
    unchanged: Staging,
    /// Whether the changes as they stand have been saved in a copy.
    is_copied: bool,
}

impl Document {
    pub fn new(opened: Opened, lock: Option<Arc<Mutex<Lock>>>) -> Self {
        let tree = Tree::new(Arc::clone(opened.volume()));
        let saves = match lock {
            Some(_) => commit::history(&opened.disk.container.path).map_or(0, |saves| saves.len()),
            None => 0,
        };
        Self {
            unchanged: Staging::new(opened.image.clone()),
            saves,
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

    /// The volume's bytes, with the staged changes.
    pub fn image(&self) -> &Image {
        self.tree.volume().image()
    }

    pub fn summary(&self) -> &Summary {
        self.tree.volume().summary()
    }

    pub fn geometry(&self) -> &Geometry {
        &self.summary().geometry
    }

    /// The image file on the host.
    pub fn path(&self) -> &Path {
        &self.opened.disk.container.path
    }

    /// Whether the bytes were recognised as a filesystem or a partition table.
    pub fn is_recognised(&self) -> bool {
        self.opened.detection.score.is_some()
    }

    /// Whether there is another device, or a layer's header, to choose.
    pub fn has_partitions(&self) -> bool {
        let disk = &self.opened.disk;
        disk.scheme().is_some() || disk.devices().len() > 1 || !disk.header_names().is_empty()
    }

    /// The index of each lost volume among the disk's devices.
    pub fn lost_volumes(&self) -> Vec<usize> {
        let devices = self.opened.disk.devices();
        (0..devices.len())
            .filter(|&index| devices[index].lost.is_some())
            .collect()
    }

    /// Such as `2 lost volumes`.
    pub fn describe_lost_volumes(&self) -> String {
        match self.lost_volumes().len() {
            0 => "no lost volume".into(),
            count => text::counted(count as u64, "lost volume"),
        }
    }

    /// How many problems `check` would report. `None` until the tree is surveyed.
    pub fn problem_count(&self) -> Option<u64> {
        Some(self.digest.as_ref()?.report.problems())
    }

    /// What the user should know as soon as the volume is open, as a clause.
    pub fn opening_warning(&self) -> Option<String> {
        commit::interrupted(self.path())
            .or_else(|| self.opened.disk.container.problems.first().cloned())
            .or_else(|| self.opened.layer_problems().first().cloned())
            .or_else(|| self.opened.announcements().into_iter().next())
            .or_else(|| self.summary().lacks_time_zone.then(|| NO_TIME_ZONE.into()))
    }

    /// A name in the current folder that starts with the image's, and is not taken.
    pub fn unused_name(&self, ending: &str) -> String {
        let stem = self
            .path()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let stem: String = stem.chars().filter(|&c| !text::is_active(c)).collect();
        let mut name = format!("{stem}-{ending}");
        let mut number = 1;
        while std::fs::symlink_metadata(&name).is_ok() {
            number += 1;
            name = format!("{stem}-{number}-{ending}");
        }
        name
    }

    /// The patches of all the steps that are not undone.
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

    /// Records that the changes are safe in a copy, so that leaving need not ask.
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

    /// Undoes the last step, and returns its title. `None` if there is no step.
    pub fn undo(&mut self) -> Result<Option<String>> {
        let Some(step) = self.steps().last() else {
            return Ok(None);
        };
        let title = step.title.clone();
        self.apply_first(self.applied - 1)?;
        Ok(Some(title))
    }

    /// Redoes the step that was undone last, and returns its title. `None` if there is none.
    pub fn redo(&mut self) -> Result<Option<String>> {
        let Some(step) = self.steps.get(self.applied) else {
            return Ok(None);
        };
        let title = step.title.clone();
        self.apply_first(self.applied + 1)?;
        Ok(Some(title))
    }

    fn apply_first(&mut self, count: usize) -> Result<()> {
        self.applied = count;
        let volume = if self.is_changed() {
            self.opened.reread(&self.staging().image())?
        } else {
            Arc::clone(self.opened.volume())
        };
        self.start_over_with(Tree::new(volume));
        Ok(())
    }

    /// The stage to work on next, if any. Carving reads all free space, so it waits until wanted.
    pub fn next_stage(&self, wants_carving: bool) -> Option<Stage> {
        if self.failure.is_some() {
            return None;
        }
        match self.stage {
            Stage::Opened => Some(Stage::Surveyed),
            Stage::Surveyed => Some(Stage::WithDeleted),
            Stage::WithDeleted if wants_carving => Some(Stage::Carved),
            _ => None,
        }
    }

    /// Takes a tree of the same bytes at a further stage.
    pub fn advance(&mut self, stage: Stage, tree: Tree, digest: Digest) {
        if !self.is_changed() {
            self.stored = tree.clone();
        }
        self.stage = stage;
        self.tree = tree;
        self.digest = Some(Arc::new(digest));
    }

    /// Whether `stage` is not reached yet, and still can be.
    pub fn is_pending(&self, stage: Stage) -> bool {
        self.stage < stage && self.failure.is_none()
    }

    /// Why a view that needs `stage` has nothing to show yet, if that is so.
    pub fn waiting_for(&self, stage: Stage) -> Option<String> {
        if self.stage >= stage {
            return None;
        }
        Some(
            self.failure
                .as_deref()
                .unwrap_or("Reading the volume…")
                .into(),
        )
    }

    fn start_over_with(&mut self, tree: Tree) {
        self.tree = tree;
        self.stage = Stage::Opened;
        self.digest = None;
        self.failure = None;
        self.is_copied = false;
    }
}
