//! Where operations on a volume are staged, one after another.
//!
//! Each operation has to see the volume as the earlier ones leave it. So the workbench reads the
//! volume again through the patches and surveys it, and keeps that survey until a patch is added.
//! The operations themselves are in [`super::files`], [`super::undelete`] and [`super::repair`].

use super::draft::Draft;
use crate::analysis::{SurveyDepth, Tree};
use crate::base::{Error, ErrorKind, Progress, Result};
use crate::image::Staging;
use crate::model::{Fix, Problem};
use crate::open::Opened;
use std::sync::Arc;

/// Ends preparations that never settle. Real ones take two steps at most.
const MAX_PREPARATIONS: usize = 4;

/// Staged patches, and the volume as it reads through them.
///
/// A draft that fails stages nothing. An operation may take several drafts, so a caller that goes
/// on after a failure should keep a clone from before it.
#[derive(Clone)]
pub struct Workbench<'a> {
    opened: &'a Opened,
    pub(super) progress: &'a Progress,
    pub staging: Staging,
    /// What the operations so far have to tell, such as what was lost. Already escaped.
    pub notes: Vec<String>,
    /// The volume with all patches, or `None` if it has not been surveyed since the last one.
    patched: Option<Tree>,
    /// The volume without any patch, if it was ever surveyed so.
    unpatched: Option<Tree>,
}

impl<'a> Workbench<'a> {
    /// `staging` lies over the image of `opened`, and may have patches already.
    pub fn new(opened: &'a Opened, staging: Staging, progress: &'a Progress) -> Self {
        Self {
            opened,
            progress,
            staging,
            notes: Vec::new(),
            patched: None,
            unpatched: None,
        }
    }

    /// The volume with the patches so far: surveyed, and with its deleted files.
    pub fn tree(&mut self) -> Result<Tree> {
        if let Some(tree) = self
            .patched
            .as_ref()
            .filter(|tree| tree.deleted().is_some())
        {
            return Ok(tree.clone());
        }
        let tree = self.tree_in_use()?.with_deleted(self.progress)?;
        self.patched = Some(tree.clone());
        Ok(tree)
    }

    /// As [`Workbench::tree`], without the search for deleted files. Only a draft needs those, to
    /// spare their blocks.
    pub(super) fn tree_in_use(&mut self) -> Result<Tree> {
        if let Some(tree) = &self.patched {
            return Ok(tree.without_deleted());
        }
        let is_unpatched = self.staging.patches().is_empty();
        let volume = if is_unpatched {
            Arc::clone(self.opened.volume())
        } else {
            self.opened.reread(&self.staging.image())?
        };
        // A format that cannot be written is refused before the survey, which may take long.
        volume.editing().writer()?;
        let tree = Tree::new(volume).surveyed(SurveyDepth::Full, self.progress)?;
        refuse_missing_bytes(&tree)?;
        if is_unpatched {
            self.unpatched = Some(tree.clone());
        }
        self.patched = Some(tree.clone());
        Ok(tree)
    }

    /// As [`Workbench::tree`], but refuses a volume whose header, index or root is damaged. Those
    /// must be repaired before any file can be changed safely.
    pub(super) fn sound_tree(&mut self) -> Result<Tree> {
        let tree = self.tree()?;
        if let Some(survey) = tree.survey() {
            let editing = tree.volume().editing();
            for (problem, node) in survey.report.faults() {
                use Fix::*;
                // Writing what fails its checksum would make it look sound.
                let fix = editing.fix_for(problem, node);
                if matches!(fix, Some(Header | Index | Root | Reseal)) {
                    let message = format!("the volume is damaged ({})", problem.code());
                    let advice = "Run `inodium repair` first.";
                    return Err(Error::new(ErrorKind::Refused, message).advise(advice));
                }
            }
        }
        Ok(tree)
    }

    /// The volume without any patch, and with them all. Each is `None` unless it has been surveyed
    /// already. A preview can use them, and save surveying again.
    pub fn surveyed(&self) -> [Option<Tree>; 2] {
        let patched = self.patched.as_ref().map(Tree::without_deleted);
        [self.unpatched.clone(), patched]
    }

    /// Stages what must come before any other change, such as a journal's replay. Returns whether
    /// there was anything.
    pub(super) fn prepare(&mut self) -> Result<bool> {
        let earlier_patches = self.staging.patches().len();
        for _ in 0..MAX_PREPARATIONS {
            let tree = self.tree_in_use()?;
            let mut staging = self.staging.clone();
            let notes = tree.volume().editing().prepare(&mut staging)?;
            if staging.patches().len() == self.staging.patches().len() {
                break;
            }
            self.notes.extend(notes);
            self.replace_staging(staging);
        }
        Ok(self.staging.patches().len() > earlier_patches)
    }

    /// As [`Workbench::sound_tree`], for adding and removing files.
    pub(super) fn tree_for_files(&mut self) -> Result<Tree> {
        self.opened.volume().editing().allow_file_operations()?;
        self.sound_tree()
    }

    /// Fails unless the format has a fix for each of these kinds of finding.
    pub fn require_fixes_for(&self, problems: &[Problem]) -> Result<()> {
        let editing = self.opened.volume().editing();
        let lacks_fix = |problem: &&Problem| editing.fix_for(**problem, None).is_none();
        let Some(problem) = problems.iter().find(lacks_fix) else {
            return Ok(());
        };
        let message = format!("{} has no safe fix", problem.code());
        Err(Error::new(ErrorKind::Unsupported, message)
            .advise("`inodium set` changes fields by hand."))
    }

    /// Runs `operation`, and takes back its patches and notes if it fails part of the way.
    pub(super) fn all_or_nothing(
        &mut self,
        operation: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let earlier_staging = self.staging.clone();
        let earlier_notes = self.notes.len();
        let outcome = operation(self);
        if outcome.is_err() {
            self.notes.truncate(earlier_notes);
            if self.staging.patches().len() > earlier_staging.patches().len() {
                self.replace_staging(earlier_staging);
            }
        }
        outcome
    }

    /// Lets `change` fill in a draft, and stages the result.
    ///
    /// `tree` is [`Workbench::tree`], or that with carved files.
    pub(super) fn apply(
        &mut self,
        tree: &Tree,
        change: impl FnOnce(&mut Draft) -> Result<()>,
    ) -> Result<()> {
        let mut staging = self.staging.clone();
        let mut draft = Draft::new(tree, &mut staging, self.progress)?;
        change(&mut draft)?;
        self.notes.extend(draft.finish()?);
        if staging.patches().len() > self.staging.patches().len() {
            self.replace_staging(staging);
        }
        Ok(())
    }

    fn replace_staging(&mut self, staging: Staging) {
        self.staging = staging;
        self.patched = None;
    }
}

/// Writing would put zeros where bytes are missing, and they would then pass for the files' own.
fn refuse_missing_bytes(tree: &Tree) -> Result<()> {
    let Some(finding) = tree.survey().and_then(|survey| survey.missing_bytes()) else {
        return Ok(());
    };
    let detail = &finding.detail;
    let message = format!("a volume with missing bytes cannot be changed: {detail}");
    let advice =
        "`inodium extract` gets its files out, and `mkfs --from` makes a sound volume of them.";
    Err(Error::new(ErrorKind::Refused, message).advise(advice))
}
