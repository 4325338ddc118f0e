//! Learns more about the volume in the background, one [`Stage`] at a time.
//!
//! The browser opens on a tree that has read almost nothing. Each stage gives a new tree that knows
//! more, and the views are rebuilt from it. Any change to the bytes starts the stages over.

use super::digest::Digest;
use super::document::{Document, Stage};
use super::jobs::{Job, Jobs, Output};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{SurveyDepth, Tree};
use crate::base::{Progress, Result};
use crate::model::{Outline, Report};

/// Up to this size, a changed volume is analysed before the next frame, so that nothing flickers.
const ANALYSED_AT_ONCE: u64 = 32 << 20;

/// A tree at a further stage, with what the views need of it.
pub struct Analysis {
    pub stage: Stage,
    pub tree: Tree,
    pub digest: Digest,
    /// The top rows of the format's outline, for the Volume view.
    pub outline: Vec<Outline>,
}

/// A copy of what is known of a document, from which any thread can analyse further.
pub struct Analyser {
    tree: Tree,
    stage: Stage,
    /// The findings about the container and the partition table.
    outer_findings: Report,
}

impl Analyser {
    pub fn of(document: &Document) -> Self {
        Self {
            tree: document.tree.clone(),
            stage: document.stage,
            outer_findings: document.opened.findings(),
        }
    }

    /// Analyses up to `goal` in the background.
    pub fn start(self, goal: Stage, jobs: &mut Jobs) {
        jobs.spawn(Job::Analysis, move |progress| {
            let analysis = self.run(goal, progress)?;
            Ok(Output::Analysis(Box::new(analysis)))
        });
    }

    /// Analyses on this thread, if the volume is small enough for that to go unnoticed.
    pub fn run_if_quick(&self) -> Option<Analysis> {
        if self.tree.volume().image().len() > ANALYSED_AT_ONCE {
            return None;
        }
        self.run(Stage::WithDeleted, &Progress::default()).ok()
    }

    /// Analyses up to `goal` on this thread. A tree that is already further is kept.
    pub fn run(&self, goal: Stage, progress: &Progress) -> Result<Analysis> {
        let tree = self.tree_at(goal, progress)?;
        // The tree keeps its regions once they are read, so drawing never has to wait for them.
        tree.regions();
        Ok(Analysis {
            stage: goal.max(self.stage),
            digest: Digest::of(&tree, self.outer_findings.clone()),
            outline: tree.volume().records().outline(None),
            tree,
        })
    }

    fn tree_at(&self, goal: Stage, progress: &Progress) -> Result<Tree> {
        if self.stage >= goal {
            return Ok(self.tree.clone());
        }
        match goal {
            Stage::Opened | Stage::Surveyed => self.tree.surveyed(SurveyDepth::Full, progress),
            Stage::WithDeleted => self.tree.with_deleted(progress),
            Stage::Carved if self.stage == Stage::WithDeleted => {
                carve(&self.tree, &CarveOptions::default(), progress)
            }
            Stage::Carved | Stage::CarvedWithText => {
                let options = CarveOptions {
                    text: goal == Stage::CarvedWithText,
                    ..CarveOptions::default()
                };
                carve(&self.tree.without_deleted(), &options, progress)
            }
        }
    }
}

/// `tree` itself if it has a survey, or else a copy that has one.
pub fn with_survey(tree: Tree, progress: &Progress) -> Result<Tree> {
    if tree.survey().is_some() {
        return Ok(tree);
    }
    tree.surveyed(SurveyDepth::Full, progress)
}
