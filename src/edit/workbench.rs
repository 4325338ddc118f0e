use super::draft::Draft;
use crate::analysis::{SurveyDepth, Tree};
use crate::base::{Error, ErrorKind, Progress, Result};
use crate::image::Staging;
use crate::open::Opened;

/// Staged patches, and the volume as it reads through them. Operations that fail leave it as it was.
#[derive(Clone)]
pub struct Workbench<'a> {
    opened: &'a Opened,
    pub(super) progress: &'a Progress,
    pub staging: Staging,
    /// What the operations so far have to tell, such as what was lost. Already escaped.
    pub notes: Vec<String>,
    /// `None` once it is out of date.
    tree: Option<Tree>,
    unpatched: Option<Tree>,
}

impl<'a> Workbench<'a> {
    pub fn new(opened: &'a Opened, staging: Staging, progress: &'a Progress) -> Self {
        Self {
            opened,
            progress,
            staging,
            notes: Vec::new(),
            tree: None,
            unpatched: None,
        }
    }

    /// The volume with the patches so far: surveyed, and with its deleted files.
    pub fn tree(&mut self) -> Result<Tree> {
        if let Some(tree) = self.tree.as_ref().filter(|tree| tree.deleted().is_some()) {
            return Ok(tree.clone());
        }
        let tree = self.tree_in_use()?.with_deleted(self.progress)?;
        Ok(self.tree.insert(tree).clone())
    }

    /// As [`Workbench::tree`], without the deleted files. Only a draft needs those, to spare their blocks.
    pub(super) fn tree_in_use(&mut self) -> Result<Tree> {
        if let Some(tree) = &self.tree {
            return Ok(tree.without_deleted());
        }
        let volume = match self.staging.patches() {
            [] => std::sync::Arc::clone(self.opened.volume()),
            _ => self.opened.reread(&self.staging.image())?,
        };
        volume.editing().writer()?;
        let tree = Tree::new(volume).surveyed(SurveyDepth::Full, self.progress)?;
        refuse_if_incomplete(&tree)?;
        if self.staging.patches().is_empty() {
            self.unpatched = Some(tree.clone());
        }
        Ok(self.tree.insert(tree).clone())
    }

    /// The volume without any patch and with them all, where it has been surveyed so already.
    pub fn surveyed(&self) -> [Option<Tree>; 2] {
        [
            self.unpatched.clone(),
            self.tree.as_ref().map(Tree::without_deleted),
        ]
    }

    /// Takes back the steps of an `operation` that fails part of the way.
    pub(super) fn all_or_nothing(
        &mut self,
        operation: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (staging, notes) = (self.staging.clone(), self.notes.len());
        operation(self).inspect_err(|_| {
            self.notes.truncate(notes);
            if self.staging.patches().len() > staging.patches().len() {
                (self.staging, self.tree) = (staging, None);
            }
        })
    }

    /// Drafts a change to `tree`, which is [`Workbench::tree`] or that with carved files, and stages it.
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
            (self.staging, self.tree) = (staging, None);
        }
        Ok(())
    }
}

/// Writing would put zeros where bytes are missing, and they would then pass for the files' own.
fn refuse_if_incomplete(tree: &Tree) -> Result<()> {
    match tree.survey().and_then(|survey| survey.missing_bytes()) {
        Some(finding) => Err(Error::new(
            ErrorKind::Refused,
            format!(
                "a volume with missing bytes cannot be changed: {}",
                finding.detail
            ),
        )
        .advise(
            "`inodium extract` gets its files out, and `mkfs --from` makes a sound volume of them.",
        )),
        None => Ok(()),
    }
}
