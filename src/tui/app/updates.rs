//! Keeps the parts in step when a job ends, when the bytes change, and when another volume opens.

use super::App;
use crate::base::{Error, text};
use crate::open::{Device, DeviceTree, ScanDepth};
use crate::tui::analysis::{Analyser, Analysis};
use crate::tui::dialog::{Dialog, Question};
use crate::tui::document::{Document, Stage, Step};
use crate::tui::edit::Edit;
use crate::tui::export::Exporter;
use crate::tui::jobs::{Job, Output};
use crate::tui::navigator::Navigator;
use crate::tui::prose::as_sentence;
use crate::tui::reply::Reply;
use crate::tui::theme;
use crate::tui::views::ViewId;

/// The jobs whose results hold only for the tree that they were started on.
const TIED_TO_THE_TREE: [Job; 6] = [
    Job::Analysis,
    Job::Preview,
    Job::Outline,
    Job::Listing,
    Job::File,
    Job::Search,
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
        self.navigator.lists.start_listing(document, &mut self.jobs);
        self.navigator
            .inspector
            .start_mapping(&document.tree, &mut self.jobs);
    }

    pub(super) fn start_diff(&mut self) {
        self.navigator
            .lists
            .views
            .diff
            .start(&self.document, &mut self.jobs);
    }

    pub(super) fn take_output(&mut self, output: Output) -> Reply {
        let navigator = &mut self.navigator;
        let document = &self.document;
        match output {
            Output::Saved { message, opened } => {
                self.document = Document::new(*opened, document.lock.clone());
                self.jobs.cancel(Job::Scan);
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
            Output::BytesSaved(message) => return Reply::Say(message),
            Output::Search(results) => {
                navigator.lists.views.search.hits = Some(results.hits);
                navigator.lists.views.search.is_truncated = results.is_truncated;
                self.take_analysis(results.analysis);
                self.navigator.refresh_selection(&self.document);
            }
            Output::Diff(differences) => {
                navigator.lists.views.diff.found = Some(Ok(differences));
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
            self.exporter.unmark_deleted();
        }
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

    /// Shows the volume as it reads after a change, an undo or a save.
    fn reread(&mut self) {
        for job in TIED_TO_THE_TREE {
            self.jobs.cancel(job);
        }
        self.exporter.unmark_deleted();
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

    pub(super) fn start_scan(&mut self) -> Reply {
        let disk = self.document.opened.disk.clone();
        self.jobs.spawn(Job::Scan, move |progress| {
            let scanned = disk.scanned(ScanDepth::Whole, progress)?;
            Ok(Output::Scanned(Box::new(scanned)))
        });
        Reply::Nothing
    }

    /// Lists the devices with the lost volumes among them, unless the user is in another dialog.
    fn show_scanned(&mut self, disk: DeviceTree) -> Reply {
        let is_lost = |device: &Device| device.lost.is_some();
        let first = disk.devices().iter().position(is_lost);
        let count = disk.devices().iter().filter(|it| is_lost(it)).count();
        let mut message = format!(
            "The scan found {}",
            text::counted(count as u64, "lost volume")
        );
        if let Some(offset) = disk.scan_report().stopped_at {
            message += &format!(" before it stopped at {offset:#x}");
        }
        self.document.opened.disk = disk;
        match first {
            Some(selected) if !self.modal.is_open() => {
                self.modal.open(Dialog::Devices { selected })
            }
            Some(_) => message += "; p lists them",
            None => {}
        }
        Reply::Say((message + ".", theme::PLAIN))
    }

    pub(super) fn choose_partition(&mut self, number: u32) -> Reply {
        let opened = &self.document.opened;
        let inner = format!("{}/p{number}", opened.selector());
        let mut devices = opened.disk.devices().iter();
        let index = devices.position(|device| device.selector == inner);
        match index.or_else(|| opened.disk.index_of_partition(number)) {
            Some(index) => self.choose_device(index),
            None => Reply::warning("That partition is only staged. Save the table first."),
        }
    }

    /// Opens the device at `index` of the tree, or first asks what becomes of unsaved changes.
    pub(super) fn choose_device(&mut self, index: usize) -> Reply {
        if self.document.has_unsaved_changes() {
            return Reply::open(Question::SwitchDevice(index));
        }
        self.open_device(index)
    }

    pub(super) fn open_device(&mut self, index: usize) -> Reply {
        if self.jobs.is_running(Job::Save) {
            return Reply::warning("Wait for the save to end.");
        }
        let disk = &self.document.opened.disk;
        // A save that ended while the user was choosing may have changed the table.
        let names = disk.exact_names();
        let Some(name) = names.get(index) else {
            return Reply::warning("The partitions have changed. Choose again with p.");
        };
        let opened = match disk.open_named(name) {
            Ok(opened) => opened,
            Err(error) => return Reply::Fail(error),
        };
        for job in TIED_TO_THE_TREE.into_iter().chain([Job::Change, Job::Diff]) {
            self.jobs.cancel(job);
        }
        self.document = Document::new(opened, self.document.lock.take());
        self.navigator = Navigator::new(&self.document, self.navigator.focus);
        // This also forgets the last folder: the files of two volumes must not mix unasked.
        self.exporter = Exporter::default();
        self.warn_about_volume();
        Reply::Nothing
    }
}

/// A sentence on how the count of problems has changed, after a space. Empty if it has not.
fn describe_effect(before: Option<u64>, after: Option<u64>) -> String {
    match (before, after) {
        (Some(before), Some(after)) if before != after => format!(" Problems: {before} → {after}."),
        _ => String::new(),
    }
}
