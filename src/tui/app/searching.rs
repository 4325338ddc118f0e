//! Starts a search or a comparison, and takes its results.

use super::analysing::analysed;
use super::{App, as_sentence};
use crate::analysis::search::{Pattern, search};
use crate::analysis::{Tree, diff};
use crate::base::{ErrorKind, Progress, text};
use crate::tui::document::Stage;
use crate::tui::jobs::Job;
use crate::tui::views::{Found, ViewId};
use std::ops::ControlFlow;
use std::sync::Arc;

const HITS_LISTED: usize = 10_000;

impl App {
    /// Searches with the carved files too, so that a hit in one can be saved.
    pub(super) fn search(&mut self, pattern: Pattern, typed: &str) {
        self.views.search = crate::tui::views::Hits {
            pattern: format!("\"{}\"", text::escape(typed.as_bytes())),
            found: None,
            is_cut: false,
        };
        self.cursors[ViewId::Search as usize] = Default::default();
        self.show_view(ViewId::Search);
        let (tree, stage, outside) = (
            self.document.tree.clone(),
            self.document.stage,
            self.document.opened.findings(),
        );
        let work = move |progress: &Progress| {
            let done = analysed(&tree, (stage, Stage::Carved), outside.clone(), progress)
                .or_else(|_| analysed(&tree, (stage, Stage::WithDeleted), outside, progress))?;
            let mut found = Vec::new();
            let searched = search(&done.tree, &pattern, progress, &mut |hit| {
                let path = hit.owner.and_then(|owner| done.tree.shown_path(owner));
                let owner =
                    path.unwrap_or_else(|| format!("{} at {:#x}", hit.area.word(), hit.offset));
                found.push(Found { hit, owner });
                if found.len() < HITS_LISTED {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
            let was_stopped = searched
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::Cancelled && !found.is_empty());
            searched.or_else(|error| if was_stopped { Ok(()) } else { Err(error) })?;
            Ok((done, was_stopped || found.len() == HITS_LISTED, found))
        };
        self.jobs
            .spawn(Job::Search, work, |app, result| match result {
                Ok((done, is_cut, found)) => {
                    (app.views.search.found, app.views.search.is_cut) = (Some(found), is_cut);
                    app.take_analysis(done);
                    app.rows_have_changed();
                }
                Err(error) => {
                    app.views.search = Default::default();
                    app.fail(&error);
                }
            });
    }

    /// Compares with the other image, if one is named.
    pub(super) fn compare(&mut self) {
        let Some(other) = self.views.diff.other.clone() else {
            return;
        };
        self.views.diff.found = None;
        let (opened, tree) = (self.document.opened.clone(), self.document.tree.clone());
        let work = move |progress: &Progress| {
            let earlier = opened.same_place_in(&other, progress)?;
            diff::diff(&Tree::new(Arc::clone(earlier.volume())), &tree, progress)
        };
        self.jobs.spawn(Job::Diff, work, |app, found| {
            app.views.diff.found = Some(found.map_err(|error| as_sentence(&error)));
            if app.view == ViewId::Diff {
                app.rows_have_changed();
            }
        });
    }
}
