//! The hint line: the keys that are worth showing now, each with a word for what it would do.

use super::app::{App, Escape};
use super::dialog::Dialog;
use super::inspector::Tab;
use super::keys::{Action, BINDINGS, Motion};
use super::layout::Pane;
use super::operation::Operation;
use super::prose::keep_what_fits;
use super::views::ViewId;

/// The spaces that are drawn around a key and its word.
const PADDING: usize = 3;

/// A key, and a word for what it does.
type Hint = (&'static str, &'static str);

/// The keys and words for the hint line, as many as fit `width`.
pub fn fitting(app: &App, width: usize) -> Vec<Hint> {
    let mut ranked = Vec::new();
    for binding in BINDINGS {
        if let Some((rank, word)) = hint_for(binding.main_action(), app) {
            ranked.push((rank, (binding.main_key(), word)));
        }
    }
    keep_fitting(ranked, width)
}

/// As [`fitting`], for a dialog. Its last key is the way out, which is always shown.
pub fn fitting_in(dialog: &Dialog, width: usize) -> Vec<Hint> {
    let mut ranked: Vec<_> = (1..).zip(dialog.hints()).collect();
    if let Some((rank, _)) = ranked.last_mut() {
        *rank = 0;
    }
    keep_fitting(ranked, width)
}

fn keep_fitting(ranked: Vec<(u8, Hint)>, width: usize) -> Vec<Hint> {
    keep_what_fits(ranked, width, |(key, word)| {
        key.chars().count() + word.len() + PADDING
    })
}

/// The rank and the word of an action that is worth showing. The lowest rank is kept longest.
fn hint_for(action: Action, app: &App) -> Option<(u8, &'static str)> {
    let document = &app.document;
    let navigator = &app.navigator;
    let inspector = &navigator.inspector;
    let view = navigator.lists.id;
    let pane = navigator.focus.pane;
    let in_list = pane == Pane::List;
    let has_file = inspector.subject.is_some();
    let has_marks = !app.exporter.marks().is_empty();
    let is_grid = navigator.lists.arrangement().is_grid;
    let is_in_text = navigator.is_in_text();
    let has_no_files = document.summary().root.is_none();
    let can_filter = || in_list && view != ViewId::Map && navigator.lists.view().len(document) > 1;
    let can_edit = inspector.has_bytes && inspector.tab == Tab::Record;
    Some(match action {
        Action::Move(Motion::Columns(_)) if navigator.is_in_picture() => (1, "other pictures"),
        Action::Follow if navigator.is_in_picture() => return None,
        Action::Follow if in_list && has_marks => (3, navigator.follow_word(document)?),
        Action::Follow => (1, navigator.follow_word(document)?),
        // The keys that get files out matter more there.
        Action::Back
            if in_list && (has_marks || matches!(view, ViewId::Recover | ViewId::Found)) =>
        {
            return navigator.can_go_back().then_some((5, "back"));
        }
        Action::Back if navigator.can_go_back() => (2, "back"),
        Action::NextPane if inspector.has_bytes => match pane {
            Pane::List if view.previews() => (5, "fields"),
            Pane::List => (3, "fields"),
            Pane::Fields => (5, "hex"),
            Pane::Bytes => (5, "list"),
        },
        Action::GoTo => (7, "go to"),
        Action::Find if view == ViewId::Found => (3, "query"),
        Action::Find if in_list && view == ViewId::Files => (2, "find"),
        Action::Filter if is_in_text => (2, "search"),
        Action::Next if is_in_text && !inspector.sought.is_empty() => (1, "next"),
        Action::Sort if view.can_sort() && can_filter() => (4, "sort"),
        Action::Thumbnails if in_list && is_grid => (1, "list"),
        Action::Thumbnails if in_list && has_file && view == ViewId::Recover => (1, "thumbnails"),
        Action::Thumbnails if in_list && inspector.shows_picture() => (3, "thumbnails"),
        Action::Scan if has_no_files => (1, "scan"),
        Action::Scan if matches!(view, ViewId::Volume | ViewId::Recover) => (4, "scan disk"),
        Action::Filter if view == ViewId::Found => return None,
        Action::Search if is_in_text => return None,
        Action::Filter if view == ViewId::Inodes && can_filter() => (2, "filter"),
        Action::Filter if can_filter() => (6, "filter"),
        Action::Search if view == ViewId::Search => (1, "search"),
        Action::Search => (5, "search"),
        Action::NextTab if has_file && pane == Pane::Bytes => (2, "view"),
        Action::NextTab if has_file && in_list => (6, "view"),
        Action::TextOrHex if pane == Pane::Bytes && inspector.tab == Tab::Contents => {
            (3, "text/hex")
        }
        Action::Maximise if navigator.focus.is_maximised => (4, "shrink"),
        Action::Maximise if !in_list => (4, "enlarge"),
        Action::ZoomIn if view == ViewId::Map => (1, "zoom"),
        Action::Next if view == ViewId::Map && document.digest.as_ref()?.has_alerts() => {
            (2, "next damage")
        }
        Action::Compare if view == ViewId::Diff => (1, "compare"),
        Action::Partitions if document.has_partitions() => (3, "partitions"),
        Action::HandOver if has_marks => (1, "report"),
        Action::HandOver if in_list && has_file => (7, "report"),
        Action::Extract if has_marks => (1, "extract"),
        Action::Extract if has_file => (2, "extract"),
        Action::Extract if inspector.has_bytes => (6, "save bytes"),
        Action::ExtractAll if in_list && has_file && view.previews() && !has_marks => (4, "all"),
        Action::Mark if in_list && matches!(view, ViewId::Recover | ViewId::Found) && has_file => {
            (3, "mark")
        }
        Action::MarkAll if in_list && view == ViewId::Found && !has_marks => (2, "mark all"),
        Action::Mark if in_list && has_file => (8, "mark"),
        Action::CarveText if view == ViewId::Recover => (6, "carve text"),
        Action::Edit if can_edit && (!in_list || view == ViewId::Findings) => (2, "edit"),
        Action::ToggleBit if matches!(view, ViewId::Inodes | ViewId::Map) => (5, "flip bit"),
        Action::Fix if has_fix(app) => (1, "fix"),
        Action::FixAll if has_fix(app) => (2, "fix all"),
        Action::Undelete
            if has_marks
                && Operation::can_undelete(*app.exporter.marks().last()?, &document.tree) =>
        {
            (2, "undelete")
        }
        Action::Undelete if Operation::can_undelete(inspector.handle()?, &document.tree) => {
            (2, "undelete")
        }
        Action::Undo if document.is_changed() || document.saves > 0 => match view {
            ViewId::Changes => (0, "undo"),
            _ => (2, "undo"),
        },
        Action::Redo if document.can_redo() => (2, "redo"),
        Action::Save if document.is_changed() => (0, "save"),
        Action::Escape => match app.escape_would()? {
            Escape::Stop => (0, "stop"),
            Escape::ClearFilter => (0, "clear filter"),
            Escape::Unmark => (0, "unmark"),
            Escape::LeaveFinder => (2, "close"),
        },
        Action::Help => (0, "help"),
        Action::Quit => (0, "quit"),
        _ => return None,
    })
}

/// Whether a finding is selected that has a fix.
fn has_fix(app: &App) -> bool {
    let selected = app.navigator.lists.selected_finding(&app.document);
    selected.is_some_and(|row| app.document.tree.fix_for(row.finding.problem).is_some())
}
