//! The one table of keys. It feeds the dispatch, the hint line and the help.

use super::app::App;
use super::inspector::Tab;
use super::layout::Pane;
use super::views::ViewId;
use crossterm::event::KeyCode::{
    self, BackTab, Backspace, Char, Down, End, Enter, Esc, Home, Left, PageDown, PageUp, Right, Up,
};
use crossterm::event::{KeyEvent, KeyModifiers};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Move(Motion),
    NextPane,
    PreviousPane,
    Show(ViewId),
    Follow,
    Back,
    Escape,
    GoTo,
    Filter,
    NextTab,
    TextOrHex,
    Maximise,
    ZoomIn,
    ZoomOut,
    NextAlert,
    Partitions,
    Search,
    Compare,
    CarveText,
    Mark,
    Extract,
    ExtractAll,
    Edit,
    ToggleBit,
    Fix,
    FixAll,
    Undelete,
    Undo,
    Redo,
    Save,
    Help,
    Quit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Motion {
    Rows(i64),
    Columns(i64),
    Pages(i64),
    Start,
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Key {
    Plain(KeyCode),
    Control(char),
}

pub struct Binding {
    pub group: &'static str,
    /// The keys as the help shows them. The first word is what the hint line shows.
    pub label: &'static str,
    pub help: &'static str,
    keys: &'static [(Key, Action)],
    /// The word for the hint line where the key is worth showing now, and its rank there: the lowest is kept longest.
    hint: fn(&App) -> Option<(u8, &'static str)>,
}

impl Binding {
    const fn new(
        group: &'static str,
        label: &'static str,
        help: &'static str,
        keys: &'static [(Key, Action)],
    ) -> Self {
        Self {
            group,
            label,
            help,
            keys,
            hint: |_| None,
        }
    }

    const fn hinted(self, hint: fn(&App) -> Option<(u8, &'static str)>) -> Self {
        Self { hint, ..self }
    }
}

const fn key(c: char) -> Key {
    Key::Plain(Char(c))
}

const MOVE: &str = "Move";
const LOOK: &str = "Look";
const GET: &str = "Get files out";
const CHANGE: &str = "Change (staged until you save)";
const LEAVE: &str = "Help and leaving";

use Action as A;
use Key::{Control, Plain};

#[rustfmt::skip]
pub const BINDINGS: &[Binding] = &[
    Binding::new(MOVE, "↑↓ j k", "Up and down", &[
        (Plain(Up), A::Move(Motion::Rows(-1))), (key('k'), A::Move(Motion::Rows(-1))),
        (Plain(Down), A::Move(Motion::Rows(1))), (key('j'), A::Move(Motion::Rows(1))),
    ]),
    Binding::new(MOVE, "←→ h l", "Left and right; out of and into a folder", &[
        (Plain(Left), A::Move(Motion::Columns(-1))), (key('h'), A::Move(Motion::Columns(-1))),
        (Plain(Right), A::Move(Motion::Columns(1))), (key('l'), A::Move(Motion::Columns(1))),
    ]),
    Binding::new(MOVE, "PgUp PgDn", "A page, as do Ctrl-u and Ctrl-d", &[
        (Plain(PageUp), A::Move(Motion::Pages(-1))), (Control('u'), A::Move(Motion::Pages(-1))), (Control('b'), A::Move(Motion::Pages(-1))),
        (Plain(PageDown), A::Move(Motion::Pages(1))), (Control('d'), A::Move(Motion::Pages(1))), (Control('f'), A::Move(Motion::Pages(1))),
    ]),
    Binding::new(MOVE, "Home End", "The start and the end, as do 0 and G", &[
        (Plain(Home), A::Move(Motion::Start)), (key('0'), A::Move(Motion::Start)),
        (Plain(End), A::Move(Motion::End)), (key('G'), A::Move(Motion::End)),
    ]),
    Binding::new(MOVE, "Enter", "Open the row, or follow the pointer", &[(Plain(Enter), A::Follow)])
        .hinted(|app| Some((1, app.follow_word()?))),
    Binding::new(MOVE, "Bksp", "Come back", &[(Plain(Backspace), A::Back), (Control('h'), A::Back)])
        .hinted(|app| app.can_go_back().then_some((2, "back"))),
    Binding::new(MOVE, "Tab", "The next pane: list, fields, bytes", &[(Plain(KeyCode::Tab), A::NextPane), (Plain(BackTab), A::PreviousPane)])
        .hinted(|app| app.inspector.has_bytes.then_some(match app.focus { Pane::List => (3, "fields"), Pane::Fields => (5, "hex"), Pane::Bytes => (5, "list") })),
    Binding::new(MOVE, "1-9", "The views in the top row", &[
        (key('1'), A::Show(ViewId::Files)), (key('2'), A::Show(ViewId::Volume)), (key('3'), A::Show(ViewId::Inodes)),
        (key('4'), A::Show(ViewId::Map)), (key('5'), A::Show(ViewId::Recover)), (key('6'), A::Show(ViewId::Findings)),
        (key('7'), A::Show(ViewId::Changes)), (key('8'), A::Show(ViewId::Search)), (key('9'), A::Show(ViewId::Diff)),
    ]),
    Binding::new(MOVE, "g :", "Go to a path, inode, block or offset", &[(key('g'), A::GoTo), (key(':'), A::GoTo)])
        .hinted(|_| Some((7, "go to"))),
    Binding::new(LOOK, "/", "Filter the list by typing", &[(key('/'), A::Filter)])
        .hinted(|app| (app.focus == Pane::List && app.view != ViewId::Map && app.current().len(&app.document) > 1).then_some((if app.view == ViewId::Inodes { 2 } else { 6 }, "filter"))),
    Binding::new(LOOK, "s", "Search every byte, deleted files too", &[(key('s'), A::Search)])
        .hinted(|app| Some((if app.view == ViewId::Search { 1 } else { 4 }, "search"))),
    Binding::new(LOOK, "v", "Switch between record, contents and extents", &[(key('v'), A::NextTab)])
        .hinted(|app| (app.inspector.subject.is_some() && app.focus != Pane::Fields).then_some((if app.focus == Pane::Bytes { 2 } else { 6 }, "view"))),
    Binding::new(LOOK, "t", "Show contents as text or as hex", &[(key('t'), A::TextOrHex)])
        .hinted(|app| (app.focus == Pane::Bytes && app.inspector.tab == Tab::Contents).then_some((3, "text/hex"))),
    Binding::new(LOOK, "z", "Let the pane fill the screen, and back", &[(key('z'), A::Maximise)])
        .hinted(|app| (app.focus != Pane::List || app.is_zoomed).then_some((4, if app.is_zoomed { "shrink" } else { "enlarge" }))),
    Binding::new(LOOK, "+/-", "Zoom the map", &[(key('+'), A::ZoomIn), (key('='), A::ZoomIn), (key('-'), A::ZoomOut)])
        .hinted(|app| (app.view == ViewId::Map).then_some((1, "zoom"))),
    Binding::new(LOOK, "n", "The next orphaned or shared block on the map", &[(key('n'), A::NextAlert)])
        .hinted(|app| (app.view == ViewId::Map && app.document.digest.as_ref().is_some_and(|digest| digest.has_alerts())).then_some((2, "next damage"))),
    Binding::new(LOOK, "d", "Compare with an earlier image", &[(key('d'), A::Compare)])
        .hinted(|app| (app.view == ViewId::Diff).then_some((1, "compare"))),
    Binding::new(LOOK, "p", "Choose another volume", &[(key('p'), A::Partitions)])
        .hinted(|app| app.document.opened.disk.scheme().is_some().then_some((3, "partitions"))),
    Binding::new(GET, "x", "Extract the selection, or the marked files", &[(key('x'), A::Extract)])
        .hinted(|app| (app.inspector.subject.is_some() || !app.marks.is_empty()).then_some((2, "extract")).or(app.inspector.has_bytes.then_some((6, "save bytes")))),
    Binding::new(GET, "X", "Extract every file; in Recover, all that it lists", &[(key('X'), A::ExtractAll)])
        .hinted(|app| (matches!(app.view, ViewId::Files | ViewId::Recover) && app.focus == Pane::List && app.inspector.subject.is_some()).then_some((2, "all"))),
    Binding::new(GET, "Space", "Mark a file", &[(key(' '), A::Mark)])
        .hinted(|app| (app.focus == Pane::List && app.inspector.subject.is_some()).then_some((if app.view == ViewId::Recover { 3 } else { 8 }, "mark"))),
    Binding::new(GET, "T", "Carve runs of text too", &[(key('T'), A::CarveText)])
        .hinted(|app| (app.view == ViewId::Recover).then_some((6, "carve text"))),
    Binding::new(CHANGE, "e", "Edit the field, or overtype the hex", &[(key('e'), A::Edit)])
        .hinted(|app| (app.inspector.has_bytes && (app.focus != Pane::List || app.view == ViewId::Findings) && app.inspector.tab == Tab::Record).then_some((2, "edit"))),
    Binding::new(CHANGE, "b", "Flip the inode's or block's bit in its bitmap", &[(key('b'), A::ToggleBit)])
        .hinted(|app| matches!(app.view, ViewId::Inodes | ViewId::Map).then_some((5, "flip bit"))),
    Binding::new(CHANGE, "f", "Apply the finding's fix", &[(key('f'), A::Fix)])
        .hinted(|app| app.selected_problem().is_some_and(|problem| app.document.tree.fix_for(problem).is_some()).then_some((1, "fix"))),
    Binding::new(CHANGE, "F", "Apply every fix", &[(key('F'), A::FixAll)])
        .hinted(|app| app.selected_problem().is_some_and(|problem| app.document.tree.fix_for(problem).is_some()).then_some((2, "fix all"))),
    Binding::new(CHANGE, "r", "Restore the deleted file", &[(key('r'), A::Undelete)])
        .hinted(|app| app.can_undelete().then_some((2, "undelete"))),
    Binding::new(CHANGE, "u", "Undo a change, or else the last save", &[(key('u'), A::Undo)])
        .hinted(|app| (app.document.is_changed() || app.document.saves > 0).then_some((if app.view == ViewId::Changes { 0 } else { 2 }, "undo"))),
    Binding::new(CHANGE, "U", "Redo, as does Ctrl-r", &[(key('U'), A::Redo), (Control('r'), A::Redo)])
        .hinted(|app| app.document.can_redo().then_some((2, "redo"))),
    Binding::new(CHANGE, "w", "Save: to a copy, or with --write to the image", &[(key('w'), A::Save), (Control('s'), A::Save)])
        .hinted(|app| app.document.is_changed().then_some((0, "save"))),
    Binding::new(LEAVE, "Esc", "Stop a job, clear the filter, leave the pane", &[(Plain(Esc), A::Escape)])
        .hinted(|app| Some((0, app.escape_would()?.word()))),
    Binding::new(LEAVE, "?", "This help", &[(key('?'), A::Help), (Plain(KeyCode::F(1)), A::Help)]).hinted(|_| Some((0, "help"))),
    Binding::new(LEAVE, "q", "Leave, as does Ctrl-c", &[(key('q'), A::Quit), (Control('c'), A::Quit)]).hinted(|_| Some((0, "quit"))),
];

pub fn action_for(event: KeyEvent) -> Option<Action> {
    let pressed = match event.code {
        Char(c) if event.modifiers.contains(KeyModifiers::CONTROL) => Control(c),
        code => Plain(code),
    };
    BINDINGS
        .iter()
        .flat_map(|binding| binding.keys)
        .find(|(key, _)| *key == pressed)
        .map(|&(_, action)| action)
}

/// The keys and words for the hint line, as many as fit `width`.
pub fn hints(app: &App, width: usize) -> Vec<(&'static str, &'static str)> {
    let hint_of = |binding: &Binding| {
        let (rank, word) = (binding.hint)(app)?;
        Some((rank, binding.label.split(' ').next()?, word))
    };
    let mut shown: Vec<_> = BINDINGS.iter().filter_map(hint_of).collect();
    while shown
        .iter()
        .map(|(_, key, word)| key.chars().count() + word.len() + 3)
        .sum::<usize>()
        > width
    {
        let Some(least) = (0..shown.len()).max_by_key(|&index| shown[index].0) else {
            break;
        };
        shown.remove(least);
    }
    shown
        .into_iter()
        .map(|(_, key, word)| (key, word))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_does_two_things() {
        let keys: Vec<_> = BINDINGS
            .iter()
            .flat_map(|binding| binding.keys)
            .map(|(key, _)| key)
            .collect();
        assert!(
            keys.iter()
                .enumerate()
                .all(|(index, key)| !keys[..index].contains(key))
        );
    }

    #[test]
    fn the_manual_lists_every_key() {
        let manual = include_str!("../../docs/browser.md");
        for Binding { label, help, .. } in BINDINGS {
            assert!(
                manual.contains(&format!("| `{label}` | {help} |")),
                "docs/browser.md lacks: | `{label}` | {help} |"
            );
        }
    }
}
