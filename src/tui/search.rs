//! Searches every byte of the volume in the background, for the Search view.

use super::analysis::{Analyser, Analysis};
use super::document::{Document, Stage};
use super::jobs::{Job, Jobs, Output};
use super::views::NamedHit;
use crate::analysis::Tree;
use crate::analysis::search::{Hit, Pattern, search};
use crate::base::{ErrorKind, Progress, Result, text};
use std::ops::ControlFlow;

/// A search stops after this many hits.
const MAX_HITS: usize = 10_000;

/// Something to search for.
pub struct Query {
    pattern: Pattern,
    /// What was typed, escaped and in quotes.
    pub label: String,
}

/// What a search found.
pub struct SearchResults {
    /// The tree that was searched. The handles in the hits hold only for it.
    pub analysis: Analysis,
    pub hits: Vec<NamedHit>,
    /// Whether the search ended early, so that there may be more.
    pub is_truncated: bool,
}

impl Query {
    /// Reads text, or bytes after `hex:`, or a regular expression after `re:`.
    ///
    /// Case matters only if a capital letter is typed.
    pub fn parse(typed: &str) -> Result<Self> {
        let ignores_case = !typed.chars().any(char::is_uppercase);
        let pattern = match typed.split_once(':') {
            Some(("hex", bytes)) => Pattern::hex(bytes),
            Some(("re", regex)) => Pattern::regex(regex, ignores_case),
            _ => Pattern::text(typed, ignores_case),
        }?;
        let label = format!("\"{}\"", text::escape(typed.as_bytes()));
        Ok(Self { pattern, label })
    }

    pub fn start(self, document: &Document, jobs: &mut Jobs) {
        let analyser = Analyser::of(document);
        jobs.spawn(Job::Search, move |progress| {
            let results = self.run(&analyser, progress)?;
            Ok(Output::Search(Box::new(results)))
        });
    }

    fn run(&self, analyser: &Analyser, progress: &Progress) -> Result<SearchResults> {
        // Carving comes first where it can, so that a hit in a carved file can be extracted.
        let analysis = analyser
            .run(Stage::Carved, progress)
            .or_else(|_| analyser.run(Stage::WithDeleted, progress))?;
        let mut hits = Vec::new();
        let searched = search(&analysis.tree, &self.pattern, progress, &mut |hit| {
            hits.push(name_owner(&analysis.tree, hit));
            if hits.len() < MAX_HITS {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        let is_truncated = match searched {
            Ok(_) => hits.len() == MAX_HITS,
            // A search that the user stopped still shows what it had found.
            Err(error) if error.kind() == ErrorKind::Cancelled && !hits.is_empty() => true,
            Err(error) => return Err(error),
        };
        Ok(SearchResults {
            analysis,
            hits,
            is_truncated,
        })
    }
}

fn name_owner(tree: &Tree, hit: Hit) -> NamedHit {
    let path = hit.owner.and_then(|owner| tree.shown_path(owner));
    let owner = path.unwrap_or_else(|| format!("{} at {:#x}", hit.area.word(), hit.offset));
    NamedHit { hit, owner }
}
