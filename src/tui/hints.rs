//! The hint line: the keys that are worth showing now, each with a word for what it would do.

use super::app::{App, Escape};
use super::inspector::Tab;
use super::keys::{Action, BINDINGS};
use super::layout::Pane;
use super::operation::Operation;
use super::prose::keep_what_fits;
use super::views::ViewId;

/// The spaces that are drawn around a key and its word.
const PADDING: usize = 3;

/// The keys and words for the hint line, as many as fit `width`.
pub fn fitting(app: &App, width: usize) -> Vec<(&'static str, &'static str)> {
    let mut ranked = Vec::new();
    for binding in BINDINGS {
        if let Some((rank, word)) = hint_for(binding.main_action(), app) {
            ranked.push((rank, (binding.main_key(), word)));
        }
    }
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
    let can_filter = || in_list && view != ViewId::Map && navigator.lists.view().len(document) > 1;
    let can_edit = inspector.has_bytes && inspector.tab == Tab::Record;
    Some(match action {
        Action::Follow => (1, navigator.follow_word(document)?),
        Action::Back if navigator.can_go_back() => (2, "back"),
        Action::NextPane if inspector.has_bytes => match pane {
            Pane::List => (3, "fields"),
            Pane::Fields => (5, "hex"),
            Pane::Bytes => (5, "list"),
        },
        Action::GoTo => (7, "go to"),
        Action::Filter if view == ViewId::Inodes && can_filter() => (2, "filter"),
        Action::Filter if can_filter() => (6, "filter"),
        Action::Search if view == ViewId::Search => (1, "search"),
        Action::Search => (4, "search"),
        Action::NextTab if has_file && pane == Pane::Bytes => (2, "view"),
        Action::NextTab if has_file && in_list => (6, "view"),
        Action::TextOrHex if pane == Pane::Bytes && inspector.tab == Tab::Contents => {
            (3, "text/hex")
        }
        Action::Maximise if navigator.focus.is_maximised => (4, "shrink"),
        Action::Maximise if !in_list => (4, "enlarge"),
        Action::ZoomIn if view == ViewId::Map => (1, "zoom"),
        Action::NextAlert if view == ViewId::Map && document.digest.as_ref()?.has_alerts() => {
            (2, "next damage")
        }
        Action::Compare if view == ViewId::Diff => (1, "compare"),
        Action::Partitions if document.has_partitions() => (3, "partitions"),
        Action::Extract if has_file || !app.exporter.marks().is_empty() => (2, "extract"),
        Action::Extract if inspector.has_bytes => (6, "save bytes"),
        Action::ExtractAll if in_list && has_file && view.previews() => (2, "all"),
        Action::Mark if in_list && has_file && view == ViewId::Recover => (3, "mark"),
        Action::Mark if in_list && has_file => (8, "mark"),
        Action::CarveText if view == ViewId::Recover => (6, "carve text"),
        Action::Edit if can_edit && (!in_list || view == ViewId::Findings) => (2, "edit"),
        Action::ToggleBit if matches!(view, ViewId::Inodes | ViewId::Map) => (5, "flip bit"),
        Action::Fix if has_fix(app) => (1, "fix"),
        Action::FixAll if has_fix(app) => (2, "fix all"),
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
