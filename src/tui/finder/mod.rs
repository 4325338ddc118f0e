//! The finder: lists the files, deleted ones too, whose paths and facts fit what is typed.
//!
//! Two jobs feed it. One makes the [`Index`] of all paths, and makes it again at each stage of the
//! analysis. The other runs the [`Query`] over as much of the index as there is. Both report as
//! they go, so no key waits for either. `views::found` shows the result.

mod fuzzy;
mod index;
mod matching;
mod query;

pub use index::Index;
pub use matching::Matches;
pub use query::TERMS;

use super::advice::as_sentence;
use super::document::{Document, Stage};
use super::jobs::{Job, Jobs, Output};
use crate::analysis::SortOrder;
use query::Query;
use std::sync::Arc;

/// What the user asked for before the files that it is about were all found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wish {
    Jump,
    MarkAll,
}

/// Why the listed files are out of date.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Staleness {
    NewQuery,
    NewIndex,
}

#[derive(Default)]
pub struct Finder {
    pub typed: String,
    /// What is wrong with that, as a sentence.
    pub fault: Option<String>,
    pub query: Arc<Query>,
    /// The files that are listed. They stay until those of a newer query arrive.
    pub matches: Matches,
    /// What was typed for those.
    pub answered: String,
    pub wish: Option<Wish>,
    index: Index,
    /// The stage of the tree that was last given to be indexed.
    indexed_stage: Option<Stage>,
    is_indexing: bool,
    is_matching: bool,
    staleness: Option<Staleness>,
}

impl Finder {
    pub fn set_query(&mut self, typed: String) {
        let query = Query::parse(&typed);
        self.fault = query.as_ref().err().map(as_sentence);
        self.query = Arc::new(query.unwrap_or_default());
        self.typed = typed;
        self.wish = None;
        self.match_again();
        if self.query.is_empty() {
            self.matches = Matches::default();
            self.answered.clone_from(&self.typed);
        }
    }

    /// Runs the query again, as when the order has changed.
    pub fn match_again(&mut self) {
        self.staleness = Some(Staleness::NewQuery);
    }

    /// Drops all but the query, because the handles of deleted files have changed their meaning.
    pub fn forget(&mut self, jobs: &mut Jobs) {
        jobs.cancel(Job::Index);
        jobs.cancel(Job::Find);
        let typed = std::mem::take(&mut self.typed);
        *self = Self::default();
        self.set_query(typed);
    }

    /// Whether the listed files are all that there will be.
    pub fn is_settled(&self, document: &Document) -> bool {
        let has_all_paths = self.indexed_stage == Some(document.stage)
            && !self.is_indexing
            && !document.is_pending(Stage::WithDeleted);
        has_all_paths && !self.is_matching && self.staleness.is_none()
    }

    /// How many paths are known so far, and whether a limit leaves some out.
    pub fn paths_known(&self) -> (usize, bool) {
        (self.index.len(), self.index.is_cut_short)
    }

    /// Starts whichever of the two jobs is due. Without an `order`, the best fit comes first.
    pub fn start_jobs(&mut self, order: Option<SortOrder>, document: &Document, jobs: &mut Jobs) {
        if self.indexed_stage != Some(document.stage) {
            self.indexed_stage = Some(document.stage);
            self.is_indexing = true;
            let tree = document.tree.clone();
            jobs.spawn_reporting(Job::Index, move |progress, report| {
                let report = |index| report(Output::Index(index));
                Index::of(&tree, progress, &report).map(Output::Index)
            });
        }
        // A run for a smaller index is left to end, or none might while the index grows.
        let is_due = |why: &mut Staleness| *why == Staleness::NewQuery || !self.is_matching;
        let Some(why) = self.staleness.take_if(is_due) else {
            return;
        };
        self.is_matching = !self.query.is_empty();
        if !self.is_matching {
            jobs.cancel(Job::Find);
            return;
        }
        let query = Arc::clone(&self.query);
        let index = self.index.clone();
        let tree = document.tree.clone();
        // The list must not shrink and grow again while the user reads it.
        let is_new = why == Staleness::NewQuery && order.is_none();
        let reports = is_new || self.matches.len() == 0;
        jobs.spawn_reporting(Job::Find, move |progress, report| {
            let report = |matches| {
                if reports {
                    report(Output::Matches(matches));
                }
            };
            let mut matches = Matches::find(&query, &index, &tree, progress, &report)?;
            if let Some(order) = order {
                progress.begin("sorting", 0);
                matches.sort(order, &tree);
            }
            Ok(Output::Matches(matches))
        });
    }

    /// The index of an earlier stage is kept until the next has outgrown it.
    pub fn take_index(&mut self, index: Index, is_last: bool) {
        self.is_indexing = !is_last;
        if is_last || index.len() > self.index.len() {
            self.index = index;
            self.staleness.get_or_insert(Staleness::NewIndex);
        }
    }

    pub fn take_matches(&mut self, matches: Matches, is_last: bool) {
        self.is_matching = !is_last;
        self.matches = matches;
        self.answered.clone_from(&self.typed);
    }
}
