//! `repair`: applies the fixes that findings carry.
//!
//! A repair works in rounds, because one fix can uncover the need for another: a new root leaves
//! every old file an orphan. Each round surveys the volume with the patches so far, and applies
//! the fixes of all chosen findings in one draft ([`round`]). The rounds end when no chosen finding
//! is left, or when a round changes nothing. So the survey that `check` uses is also the judge of
//! whether the repair is done.
//!
//! A round may free blocks that had no owner, and those may be all that is left of a file. After
//! the last round they are made into files ([`strays`]). If that cannot be done, the whole repair
//! starts over and leaves them allocated: a finding that stays is better than data that goes.
//!
//! Last, the volume is made safe for its original driver ([`super::drivers`]).

mod doubts;
mod packing;
mod resize;
mod round;
mod strays;

use super::Workbench;
use super::draft::MAX_COPIED_BYTES;
use crate::analysis::Tree;
use crate::base::Result;
use crate::model::{Fix, NodeId, Problem};
use round::Round;
use std::collections::{BTreeMap, HashSet};
use strays::Strays;

/// Ends a repair whose fixes keep undoing each other. Real ones need far fewer rounds.
const MAX_ROUNDS: usize = 16;
/// Once the notes on single files take this many bytes, further ones are only counted. Each has a
/// path, and a hostile volume can have very many, very long paths.
const MAX_NOTE_BYTES: usize = 16 << 20;

/// Says whether to fix the findings of a kind, about one node or about the whole volume.
type FindingFilter<'a> = &'a dyn Fn(Problem, Option<NodeId>) -> bool;

/// The findings that one round deals with, grouped by their fix. Fixes apply in this map's order.
type ChosenFixes = BTreeMap<Fix, Vec<(Problem, Option<NodeId>)>>;

/// What carries over from round to round.
#[derive(Default)]
struct RepairState {
    /// What is left of [`MAX_COPIED_BYTES`].
    copy_budget: Option<u64>,
    /// The length of all notes on single files so far.
    note_bytes: usize,
    notes_omitted: u64,
    /// What each round has freed or dropped.
    strays: Vec<Strays>,
    /// Whether anything has changed, or safety for the original driver was asked for.
    must_be_made_safe: bool,
}

impl RepairState {
    /// Adds a note on a single file, or only counts it if there are too many.
    fn add_note(&mut self, notes: &mut Vec<String>, note: impl FnOnce() -> String) {
        if self.note_bytes > MAX_NOTE_BYTES {
            self.notes_omitted += 1;
            return;
        }
        let note = note();
        self.note_bytes += note.len();
        notes.push(note);
    }
}

impl Workbench<'_> {
    /// Fixes the findings that `is_chosen` accepts, by their kind and their node.
    ///
    /// Orphaned blocks that hold data become files. Where they cannot, they stay allocated, and so
    /// remain a problem.
    pub fn repair(&mut self, is_chosen: FindingFilter) -> Result<()> {
        let before = self.tree_in_use()?;
        let untouched = self.clone();
        let earlier_notes = self.notes.len();
        let frees_orphaned_blocks = is_chosen(Problem::OrphanBlock, None)
            && before
                .survey()
                .is_some_and(|survey| survey.report.has(Problem::OrphanBlock, None));

        let mut state = self.run_rounds(is_chosen)?;
        let mut obstacle = self.salvage_all(&state.strays)?;
        if let Some(cause) = obstacle.take_if(|_| frees_orphaned_blocks) {
            *self = untouched;
            let is_still_chosen =
                |problem, node| problem != Problem::OrphanBlock && is_chosen(problem, node);
            state = self.run_rounds(&is_still_chosen)?;
            obstacle = self.salvage_all(&state.strays)?;
            self.note_left_allocated(&before, cause.message());
        }
        if let Some(cause) = obstacle {
            self.note_not_salvaged(&before, cause.message());
        }

        let rules = before.volume().editing().writer()?.rules();
        if rules.names_doubted_files && state.must_be_made_safe {
            self.note_doubted_files(&before, &mut state)?;
        }
        let mut seen = HashSet::new();
        let mut new_notes = self.notes.split_off(earlier_notes);
        // A remark on the whole volume may come from several rounds.
        new_notes.retain(|note| note.starts_with('/') || seen.insert(note.clone()));
        self.notes.extend(new_notes);
        if state.notes_omitted > 0 {
            let count = state.notes_omitted;
            let note = format!("{count} more notes on single files were only counted");
            self.notes.push(note);
        }
        if state.must_be_made_safe {
            self.make_safe_for_driver()?;
        }
        Ok(())
    }

    fn run_rounds(&mut self, is_chosen: FindingFilter) -> Result<RepairState> {
        let mut state = RepairState {
            copy_budget: Some(MAX_COPIED_BYTES),
            ..RepairState::default()
        };
        for _ in 0..MAX_ROUNDS {
            let mut chosen = choose_fixes(&self.tree_in_use()?, is_chosen);
            // Closing gaps has to wait until everything else is repaired.
            state.must_be_made_safe |= chosen.remove(&Fix::Compact).is_some();
            if chosen.is_empty() {
                break;
            }
            if self.prepare()? {
                state.must_be_made_safe = true;
                continue;
            }

            let before = self.tree()?;
            let earlier_patches = self.staging.patches().len();
            let mut freed = Default::default();
            self.apply(&before, |draft| {
                freed = Round::new(draft, &chosen, &mut state).run()?;
                Ok(())
            })?;
            if self.staging.patches().len() == earlier_patches {
                break;
            }

            state.must_be_made_safe = true;
            let after = self.tree_in_use()?;
            state
                .strays
                .extend(Strays::of_round(&before, &after, freed)?);
        }
        Ok(state)
    }

    fn note_left_allocated(&mut self, before: &Tree, why: &str) {
        let word = before.volume().summary().geometry.block_word;
        self.notes.push(format!(
            "orphaned {word}s hold data and stay marked as used, since they cannot become files: \
             {why}. `carve --text` gets their data out, and a later repair tries again"
        ));
    }
}

fn choose_fixes(tree: &Tree, is_chosen: FindingFilter) -> ChosenFixes {
    let mut chosen = ChosenFixes::new();
    let Some(survey) = tree.survey() else {
        return chosen;
    };
    for (problem, node) in survey.report.faults() {
        if is_chosen(problem, node)
            && let Some(fix) = tree.volume().editing().fix_for(problem, node)
        {
            chosen.entry(fix).or_default().push((problem, node));
        }
    }
    if survey.report.problems() > 0 {
        chosen.remove(&Fix::Clean);
    }
    chosen
}
