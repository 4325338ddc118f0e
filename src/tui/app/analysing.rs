//! Keeps what is on screen in step with what is known, as background work finishes.

use super::{App, as_sentence};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{Handle, SurveyDepth, Tree};
use crate::base::{Progress, Result};
use crate::edit::commit;
use crate::edit::preview::Preview;
use crate::model::{Outline, Report};
use crate::tui::digest::Digest;
use crate::tui::document::Stage;
use crate::tui::inspector::Subject;
use crate::tui::jobs::Job;
use crate::tui::layout::Pane;
use crate::tui::prose::capitalised;
use crate::tui::theme;
use crate::tui::views::{Folder, ViewId};
use std::sync::Arc;

/// Up to this size, an edit is followed by a new survey at once, so that nothing flickers.
const SURVEYED_AT_ONCE: u64 = 32 << 20;

/// A tree at a further stage, with what the views need of it.
pub struct Analysed {
    stage: Stage,
    pub tree: Tree,
    digest: Digest,
    outline: Vec<Outline>,
}

/// Takes `tree` from the stage `from` to the stage `to`.
pub fn analysed(
    tree: &Tree,
    (from, to): (Stage, Stage),
    outside: Report,
    progress: &Progress,
) -> Result<Analysed> {
    let tree = match to {
        _ if from >= to => tree.clone(),
        Stage::Opened | Stage::Surveyed => tree.surveyed(SurveyDepth::Full, progress)?,
        Stage::WithDeleted => tree.with_deleted(progress)?,
        Stage::Carved if from == Stage::WithDeleted => {
            carve(tree, &CarveOptions::default(), progress)?
        }
        _ => carve(
            &tree.without_deleted(),
            &CarveOptions {
                text: to == Stage::CarvedWithText,
                ..CarveOptions::default()
            },
            progress,
        )?,
    };
    tree.regions();
    Ok(Analysed {
        stage: to.max(from),
        digest: Digest::of(&tree, outside),
        outline: tree.volume().records().outline(None),
        tree,
    })
}

impl App {
    /// Starts afresh on the document's volume.
    pub(super) fn begin_volume(&mut self) {
        (self.views, self.cursors, self.history, self.focus) = (
            Default::default(),
            Default::default(),
            Vec::new(),
            Pane::List,
        );
        self.views.files.trail =
            Vec::from_iter(self.document.tree.root().ok().map(|handle| Folder {
                handle,
                name: Vec::new(),
            }));
        self.view = if self.views.files.trail.is_empty() {
            ViewId::Volume
        } else {
            ViewId::Files
        };
        self.is_on_row = true;
        self.tree_is_another();
        self.refresh_views(None);
        if self.document.opened.detection.score.is_none() {
            self.inspector.move_to(&self.document.tree, 0);
            self.inspector.notes = self.current().target(0, &self.document).notes;
            self.inspector.highlight = crate::base::Span::new(0, 1);
        }
        let opened = &self.document.opened;
        let warning = commit::interrupted(&opened.disk.container.path).or(opened
            .disk
            .container
            .problems
            .first()
            .cloned());
        if let Some(warning) = warning.or(opened.announcements().into_iter().next()) {
            self.say(format!("{}.", capitalised(&warning)), theme::WARNING);
        }
    }

    /// Drops what belonged to the tree before a change.
    pub(super) fn tree_is_another(&mut self) {
        [
            Job::Analysis,
            Job::Preview,
            Job::Outline,
            Job::Listing,
            Job::File,
            Job::Search,
        ]
        .into_iter()
        .for_each(|job| self.jobs.cancel(job));
        self.views.search.found.get_or_insert_default();
        self.marks
            .retain(|handle| matches!(handle, Handle::Node(_)));
        self.history.retain(|spot| {
            spot.trail
                .iter()
                .all(|folder| matches!(folder.handle, Handle::Node(_)))
        });
        let trail = &mut self.views.files.trail;
        trail.truncate(
            trail
                .iter()
                .take_while(|folder| matches!(folder.handle, Handle::Node(_)))
                .count(),
        );
    }

    /// Shows the volume as it reads after a change, an undo or a save.
    pub(super) fn reread(&mut self) {
        self.tree_is_another();
        let (tree, outside) = (&self.document.tree, self.document.opened.findings());
        let is_small = tree.volume().image().len() <= SURVEYED_AT_ONCE;
        match is_small.then(|| {
            analysed(
                tree,
                (Stage::Opened, Stage::WithDeleted),
                outside,
                &Progress::default(),
            )
        }) {
            Some(Ok(done)) => self.take_analysis(done),
            _ => self.refresh_views(None),
        }
        self.analyse();
        self.compare();
    }

    /// Starts the next stage of analysis, unless one runs or the current view needs no more.
    pub(super) fn analyse(&mut self) {
        let next = match self.document.stage {
            _ if self.jobs.is_running(Job::Analysis) || self.document.failure.is_some() => return,
            Stage::Opened => Stage::Surveyed,
            Stage::Surveyed => Stage::WithDeleted,
            Stage::WithDeleted if self.view == ViewId::Recover => Stage::Carved,
            _ => return,
        };
        self.analyse_to(next);
    }

    pub(super) fn carve_text(&mut self) {
        self.show_view(ViewId::Recover);
        if self.document.stage < Stage::CarvedWithText {
            self.analyse_to(Stage::CarvedWithText);
        }
    }

    fn analyse_to(&mut self, stage: Stage) {
        let (tree, stages, outside) = (
            self.document.tree.clone(),
            (self.document.stage, stage),
            self.document.opened.findings(),
        );
        self.jobs.spawn(
            Job::Analysis,
            move |progress| analysed(&tree, stages, outside, progress),
            |app, done| match done {
                Ok(done) => {
                    app.take_analysis(done);
                    app.analyse();
                }
                Err(error) => {
                    app.document.failure = Some(as_sentence(&error));
                    app.fail(&error);
                }
            },
        );
    }

    pub(super) fn take_analysis(&mut self, done: Analysed) {
        if done.stage <= self.document.stage {
            return;
        }
        // Carving again may number its finds differently.
        if self.document.stage >= Stage::Carved {
            self.marks
                .retain(|handle| matches!(handle, Handle::Node(_)));
        }
        let is_first = self.document.digest.is_none();
        self.document.advance(done.stage, done.tree, done.digest);
        self.refresh_views(is_first.then_some(done.outline));
        if is_first {
            self.preview_changes();
        }
    }

    /// `outline` is given when the Volume view should be rebuilt whole.
    fn refresh_views(&mut self, outline: Option<Vec<Outline>>) {
        if outline.is_some() || self.document.digest.is_none() {
            self.views.volume.rebuild(&self.document, outline);
        }
        if self.document.digest.is_none() || !self.document.is_changed() {
            self.views.changes.rebuild(&self.document, None);
        }
        self.views.findings.rebuild(&self.document);
        self.fit_map();
        let selected = self.cursors[ViewId::Files as usize]
            .row_at(self.cursors[ViewId::Files as usize].position, usize::MAX);
        let name = selected
            .and_then(|row| self.views.files.listed(row))
            .map(|row| row.name.clone());
        self.list_directory(super::folders::Select::Keep(name));
        self.rows_have_changed();
    }

    /// Filters every list again, and reads what is under the cursor again.
    pub(super) fn rows_have_changed(&mut self) {
        for (view, _) in ViewId::ALL {
            self.cursors[view as usize].refilter(self.views.get(view), &self.document);
        }
        let inspector = &mut self.inspector;
        let (cursor, tab, hex_top, fields_top) = (
            inspector.cursor(),
            inspector.tab,
            inspector.hex_top,
            inspector.fields_top,
        );
        let scrolled = inspector.subject.take();
        inspector.forget();
        if self.is_on_row
            && self.focus == Pane::List
            && self.document.opened.detection.score.is_some()
        {
            return self.show_row();
        }
        if inspector.has_bytes {
            inspector.move_to(&self.document.tree, cursor);
            (inspector.tab, inspector.hex_top, inspector.fields_top) = (tab, hex_top, fields_top);
        }
        if let (Some(new), Some(old)) = (&mut inspector.subject, scrolled) {
            new.scroll_as(&old);
        }
    }

    fn preview_changes(&mut self) {
        if !self.document.is_changed() {
            return;
        }
        self.views.changes.rebuild(&self.document, None);
        let (before, after, staging) = (
            self.document.stored.clone(),
            self.document.tree.clone(),
            self.document.staging().clone(),
        );
        let work = move |progress: &Progress| {
            let before = if before.survey().is_some() {
                before
            } else {
                before.surveyed(SurveyDepth::Full, progress)?
            };
            Ok(Preview::of(&before, &after, &staging))
        };
        self.jobs.spawn(Job::Preview, work, |app, preview| {
            app.views
                .changes
                .rebuild(&app.document, preview.ok().as_ref());
            if app.view == ViewId::Changes {
                app.rows_have_changed();
            }
        });
    }

    /// Maps the selected file in the background, if it was too large to map at once.
    pub(super) fn map_subject(&mut self) {
        let Some(subject) = self
            .inspector
            .subject
            .as_ref()
            .filter(|subject| subject.content().is_none())
        else {
            return;
        };
        if self.jobs.is_running(Job::File) {
            return;
        }
        let (tree, handle, node) = (
            self.document.tree.clone(),
            subject.handle,
            subject.node.clone(),
        );
        let work = move |_: &Progress| Ok(Arc::new((node.clone(), tree.content(handle, &node))));
        self.jobs.spawn(Job::File, work, move |app, file| {
            if let (Ok(file), Some(subject)) = (
                file,
                app.inspector
                    .subject
                    .as_mut()
                    .filter(|subject| subject.handle == handle),
            ) {
                app.inspector.locator.remember(handle, Arc::clone(&file));
                *subject = Subject::mapped(&app.document.tree, handle, file);
            }
        });
    }
}
