//! Keeps the parts in step when a job ends, when the bytes change, and when another volume opens.

use super::App;
use crate::base::Error;
use crate::tui::advice::as_sentence;
use crate::tui::analysis::{Analyser, Analysis};
use crate::tui::dialog::Question;
use crate::tui::document::{Document, Stage, Step};
use crate::tui::edit::Edit;
use crate::tui::jobs::{Job, Output};
use crate::tui::reply::Reply;
use crate::tui::theme;
use crate::tui::views::ViewId;

/// The jobs whose results hold only for the tree that they were started on.
pub(super) const TIED_TO_THE_TREE: [Job; 8] = [
    Job::Analysis,
    Job::Preview,
    Job::Outline,
    Job::Listing,
    Job::File,
    Job::Search,
    Job::SearchInFile,
    Job::Arrange,
];

impl App {
    /// Starts whatever the screen now needs and does not have.
    pub(super) fn start_wanted_jobs(&mut self) {
        let document = &self.document;
        let wants_carving = self.navigator.lists.id == ViewId::Recover;
        if !self.jobs.is_running(Job::Analysis)
            && let Some(stage) = document.next_stage(wants_carving)
        {
            Analyser::of(document).start(stage, &mut self.jobs);
        }
        self.navigator.lists.start_jobs(document, &mut self.jobs);
        self.navigator
            .inspector
            .start_mapping(&document.tree, &mut self.jobs);
        self.start_previews();
    }

    pub(super) fn start_diff(&mut self) {
        self.navigator
            .lists
            .views
            .diff
            .start(&self.document, &mut self.jobs);
        self.navigator.lists.rows_have_changed(ViewId::Diff);
        self.navigator.lists.refilter(ViewId::Diff, &self.document);
    }

    pub(super) fn take_output(&mut self, output: Output) -> Reply {
        let navigator = &mut self.navigator;
        let document = &self.document;
        match output {
            Output::Saved { message, opened } => {
                self.document = Document::new(*opened, document.lock.clone());
                self.jobs.cancel(Job::Scan);
                self.close_scanning();
                self.has_scanned = false;
                self.reread();
                return Reply::success(message);
            }
            Output::Copied(message) => {
                self.document.note_copied();
                return Reply::Say(message);
            }
            Output::Scanned(disk) => return self.show_scanned(*disk),
            Output::Step(step) => return self.push_step(*step),
            Output::Extracted(extraction) => return self.exporter.finish(*extraction),
            Output::Written(message) => return Reply::Say(message),
            Output::Search(results) => {
                navigator.lists.views.search.hits = Some(results.hits);
                navigator.lists.views.search.is_truncated = results.is_truncated;
                navigator.lists.rows_have_changed(ViewId::Search);
                self.take_analysis(results.analysis);
                self.navigator.refresh_selection(&self.document);
            }
            Output::Diff(differences) => {
                navigator.lists.views.diff.found = Some(Ok(differences));
                navigator.lists.rows_have_changed(ViewId::Diff);
                navigator.lists.refilter(ViewId::Diff, document);
                navigator.refresh_if_showing(ViewId::Diff, document);
            }
            Output::Analysis(analysis) => self.take_analysis(*analysis),
            Output::Preview(preview) => {
                navigator
                    .lists
                    .views
                    .changes
                    .rebuild(document, Some(&preview));
                navigator.refresh_if_showing(ViewId::Changes, document);
            }
            Output::Outline { row, key, rows } => {
                let is_empty = rows.is_empty();
                navigator.lists.views.volume.insert(row, key, rows);
                navigator.refresh_selection(document);
                if is_empty {
                    return Reply::hint("There is nothing under it.");
                }
            }
            Output::Listing(rows) => {
                navigator.lists.finish_listing(rows, document);
                navigator.refresh_selection(document);
            }
            Output::Arranged(view, rows) => {
                navigator.lists.finish_arranging(view, rows, document);
                navigator.refresh_if_showing(view, document);
            }
            Output::Index(index) => {
                let is_last = !self.jobs.is_running(Job::Index);
                navigator.lists.views.found.take_index(index, is_last);
            }
            Output::Matches(matches) => {
                navigator.show_matches(matches, !self.jobs.is_running(Job::Find), document);
            }
            Output::Decoded(preview) => self.previews.finish(preview),
            Output::FoundInFile(handle, found) => return self.show_match(handle, found),
            Output::File(handle, file) => {
                navigator
                    .inspector
                    .finish_mapping(&document.tree, handle, file);
            }
        }
        Reply::Nothing
    }

    pub(super) fn take_failure(&mut self, job: Job, error: Error) -> Reply {
        let views = &mut self.navigator.lists.views;
        match job {
            // The Diff view itself says why it is empty.
            Job::Diff => {
                views.diff.found = Some(Err(as_sentence(&error)));
                self.navigator
                    .refresh_if_showing(ViewId::Diff, &self.document);
                return Reply::Nothing;
            }
            // The Changes view still lists the steps, without their effects.
            Job::Preview => {
                views.changes.rebuild(&self.document, None);
                self.navigator
                    .refresh_if_showing(ViewId::Changes, &self.document);
                return Reply::Nothing;
            }
            Job::Search => views.search = Default::default(),
            Job::Scan => _ = self.close_scanning(),
            Job::Analysis => self.document.failure = Some(as_sentence(&error)),
            _ => {}
        }
        Reply::Fail(error)
    }

    fn take_analysis(&mut self, analysis: Analysis) {
        // A search analyses too, and may have got further first.
        if analysis.stage <= self.document.stage {
            return;
        }
        // Carving again may number its finds differently.
        if self.document.stage >= Stage::Carved {
            self.forget_deleted_files();
        }
        // A later stage may know better where a file's bytes are.
        self.previews.forget(&mut self.jobs);
        self.jobs.cancel(Job::Arrange);
        let is_first = self.document.digest.is_none();
        self.document
            .advance(analysis.stage, analysis.tree, analysis.digest);
        self.navigator
            .rebuild_views(is_first.then_some(analysis.outline), &self.document);
        if is_first {
            self.navigator
                .lists
                .views
                .changes
                .start_preview(&self.document, &mut self.jobs);
        }
    }

    /// Drops all that names a deleted file by its handle, which is about to mean another.
    fn forget_deleted_files(&mut self) {
        self.exporter.unmark_deleted();
        self.previews.forget(&mut self.jobs);
        self.navigator.lists.views.found.forget(&mut self.jobs);
    }

    /// Shows the volume as it reads after a change, an undo or a save.
    fn reread(&mut self) {
        for job in TIED_TO_THE_TREE {
            self.jobs.cancel(job);
        }
        self.forget_deleted_files();
        self.navigator.forget_deleted();
        self.navigator.lists.views.search.abandon();
        match Analyser::of(&self.document).run_if_quick() {
            Some(analysis) => self.take_analysis(analysis),
            None => self.navigator.rebuild_views(None, &self.document),
        }
        self.start_diff();
    }

    pub(super) fn stage_edit(&mut self, edit: Edit) -> Reply {
        match edit.into_step(&self.document) {
            Ok(step) => self.push_step(step),
            Err(error) => Reply::Fail(error),
        }
    }

    fn push_step(&mut self, step: Step) -> Reply {
        if step.staging.patches().len() == self.document.staging().patches().len() {
            return Reply::hint("That changes nothing.");
        }
        let title = step.title.clone();
        let see_notes = if step.notes.is_empty() {
            ""
        } else {
            " 7 has notes on it."
        };
        let before = self.document.problem_count();
        if let Err(error) = self.document.push(step) {
            return Reply::Fail(error);
        }
        self.reread();
        let after = self.document.problem_count();
        let message = format!(
            "Staged: {title}.{}{see_notes}",
            describe_effect(before, after)
        );
        if after > before {
            Reply::warning(message)
        } else {
            Reply::success(message)
        }
    }

    /// Undoes the last step. With none staged, it offers to undo the last save.
    pub(super) fn undo(&mut self) -> Reply {
        let before = self.document.problem_count();
        match self.document.undo() {
            Ok(Some(title)) => self.reread_after(&format!("Undone: {title}."), before),
            Ok(None) if self.document.saves > 0 => Reply::open(Question::UndoSave),
            Ok(None) => Reply::hint("There is nothing to undo."),
            Err(error) => Reply::Fail(error),
        }
    }

    pub(super) fn redo(&mut self) -> Reply {
        let before = self.document.problem_count();
        match self.document.redo() {
            Ok(Some(title)) => self.reread_after(&format!("Redone: {title}."), before),
            Ok(None) => Reply::hint("There is nothing to redo."),
            Err(error) => Reply::Fail(error),
        }
    }

    fn reread_after(&mut self, what: &str, problems_before: Option<u64>) -> Reply {
        self.reread();
        let effect = describe_effect(problems_before, self.document.problem_count());
        Reply::Say((format!("{what}{effect}"), theme::PLAIN))
    }
}

/// A sentence on how the count of problems has changed, after a space. Empty if it has not.
fn describe_effect(before: Option<u64>, after: Option<u64>) -> String {
    match (before, after) {
        (Some(before), Some(after)) if before != after => format!(" Problems: {before} → {after}."),
        _ => String::new(),
    }
}
