//! The one table of keys. Dispatch, the hint line and the help all read it.

use super::views::ViewId;
use Key::{Control, InFindings, Plain};
use crossterm::event::KeyCode::{
    self, BackTab, Backspace, Char, Down, End, Enter, Esc, Home, Left, PageDown, PageUp, Right, Up,
};
use crossterm::event::{KeyEvent, KeyModifiers};

/// What a key asks for. [`BINDINGS`] describes each.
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
    Find,
    Filter,
    Sort,
    Thumbnails,
    NextTab,
    TextOrHex,
    Maximise,
    ZoomIn,
    ZoomOut,
    Next,
    Previous,
    Partitions,
    Scan,
    Search,
    Compare,
    CarveText,
    Mark,
    MarkAll,
    Extract,
    ExtractAll,
    HandOver,
    Edit,
    ToggleBit,
    Fix,
    FixAll,
    Undelete,
    Undo,
    Redo,
    Save,
    Help,
    Suspend,
    Quit,
}

impl Action {
    /// Whether it changes what is staged or saved, and so must wait for the last such change.
    pub fn is_change(self) -> bool {
        matches!(
            self,
            Self::Edit
                | Self::ToggleBit
                | Self::Fix
                | Self::FixAll
                | Self::Undelete
                | Self::Undo
                | Self::Redo
                | Self::Save
        )
    }
}

/// A move of the selection. Negative counts go up or left.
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
    /// In the Findings view, it goes before the plain key.
    InFindings(char),
}

/// One line of the help, and the keys that it describes.
pub struct Binding {
    /// The heading that it stands under.
    pub group: &'static str,
    /// The keys as the help shows them.
    pub label: &'static str,
    pub help: &'static str,
    keys: &'static [(Key, Action)],
}

impl Binding {
    /// The key that stands for them all in the hint line.
    pub fn main_key(&self) -> &'static str {
        self.label.split(' ').next().unwrap_or_default()
    }

    /// What that key does.
    pub fn main_action(&self) -> Action {
        self.keys[0].1
    }
}

const fn key(c: char) -> Key {
    Key::Plain(Char(c))
}

const MOVE: &str = "Move";
const FIND: &str = "Find";
const LOOK: &str = "Look";
const GET: &str = "Get files out";
const CHANGE: &str = "Change (staged until you save)";
const LEAVE: &str = "Help and leaving";

/// Every key, in the order of the help. `docs/browser.md` has the same table.
pub const BINDINGS: &[Binding] = &[
    Binding {
        group: MOVE,
        label: "↑↓ j k",
        help: "Up and down",
        keys: &[
            (Plain(Up), Action::Move(Motion::Rows(-1))),
            (key('k'), Action::Move(Motion::Rows(-1))),
            (Plain(Down), Action::Move(Motion::Rows(1))),
            (key('j'), Action::Move(Motion::Rows(1))),
        ],
    },
    Binding {
        group: MOVE,
        label: "←→ h l",
        help: "Left and right; out of and into a folder",
        keys: &[
            (Plain(Left), Action::Move(Motion::Columns(-1))),
            (key('h'), Action::Move(Motion::Columns(-1))),
            (Plain(Right), Action::Move(Motion::Columns(1))),
            (key('l'), Action::Move(Motion::Columns(1))),
        ],
    },
    Binding {
        group: MOVE,
        label: "PgUp PgDn",
        help: "A page, as do Ctrl-u and Ctrl-d",
        keys: &[
            (Plain(PageUp), Action::Move(Motion::Pages(-1))),
            (Control('u'), Action::Move(Motion::Pages(-1))),
            (Control('b'), Action::Move(Motion::Pages(-1))),
            (Plain(PageDown), Action::Move(Motion::Pages(1))),
            (Control('d'), Action::Move(Motion::Pages(1))),
            (Control('f'), Action::Move(Motion::Pages(1))),
        ],
    },
    Binding {
        group: MOVE,
        label: "Home End",
        help: "The start and the end, as do 0 and G",
        keys: &[
            (Plain(Home), Action::Move(Motion::Start)),
            (key('0'), Action::Move(Motion::Start)),
            (Plain(End), Action::Move(Motion::End)),
            (key('G'), Action::Move(Motion::End)),
        ],
    },
    Binding {
        group: MOVE,
        label: "Enter",
        help: "Open the row, or follow the pointer",
        keys: &[(Plain(Enter), Action::Follow)],
    },
    Binding {
        group: MOVE,
        label: "Bksp",
        help: "Come back",
        keys: &[
            (Plain(Backspace), Action::Back),
            (Control('h'), Action::Back),
        ],
    },
    Binding {
        group: MOVE,
        label: "Tab",
        help: "The next pane: list, fields, bytes",
        keys: &[
            (Plain(KeyCode::Tab), Action::NextPane),
            (Plain(BackTab), Action::PreviousPane),
        ],
    },
    Binding {
        group: MOVE,
        label: "1-9",
        help: "The views in the top row",
        keys: &[
            (key('1'), Action::Show(ViewId::Files)),
            (key('2'), Action::Show(ViewId::Volume)),
            (key('3'), Action::Show(ViewId::Inodes)),
            (key('4'), Action::Show(ViewId::Map)),
            (key('5'), Action::Show(ViewId::Recover)),
            (key('6'), Action::Show(ViewId::Findings)),
            (key('7'), Action::Show(ViewId::Changes)),
            (key('8'), Action::Show(ViewId::Search)),
            (key('9'), Action::Show(ViewId::Diff)),
        ],
    },
    Binding {
        group: MOVE,
        label: "g :",
        help: "Go to a path, inode, block or offset",
        keys: &[(key('g'), Action::GoTo), (key(':'), Action::GoTo)],
    },
    Binding {
        group: FIND,
        label: "f Ctrl-p",
        help: "Find files by name, type, size or date",
        keys: &[(key('f'), Action::Find), (Control('p'), Action::Find)],
    },
    Binding {
        group: FIND,
        label: "/",
        help: "Filter the list, or search the file's text",
        keys: &[(key('/'), Action::Filter)],
    },
    Binding {
        group: FIND,
        label: "n N",
        help: "The next and previous match; damage on the map",
        keys: &[(key('n'), Action::Next), (key('N'), Action::Previous)],
    },
    Binding {
        group: FIND,
        label: "s",
        help: "Search every byte, deleted files too",
        keys: &[(key('s'), Action::Search)],
    },
    Binding {
        group: FIND,
        label: "S",
        help: "Scan the disk for lost volumes",
        keys: &[(key('S'), Action::Scan)],
    },
    Binding {
        group: FIND,
        label: "T",
        help: "Carve runs of text too",
        keys: &[(key('T'), Action::CarveText)],
    },
    Binding {
        group: LOOK,
        label: "o",
        help: "Sort by name, size, time or status",
        keys: &[(key('o'), Action::Sort)],
    },
    Binding {
        group: LOOK,
        label: "i",
        help: "Show the files as thumbnails, and back",
        keys: &[(key('i'), Action::Thumbnails)],
    },
    Binding {
        group: LOOK,
        label: "v",
        help: "Switch between record, contents and extents",
        keys: &[(key('v'), Action::NextTab)],
    },
    Binding {
        group: LOOK,
        label: "t",
        help: "Show contents as they are, as hex or as text",
        keys: &[(key('t'), Action::TextOrHex)],
    },
    Binding {
        group: LOOK,
        label: "z",
        help: "Let the pane fill the screen, and back",
        keys: &[(key('z'), Action::Maximise)],
    },
    Binding {
        group: LOOK,
        label: "+/-",
        help: "Zoom the map",
        keys: &[
            (key('+'), Action::ZoomIn),
            (key('='), Action::ZoomIn),
            (key('-'), Action::ZoomOut),
        ],
    },
    Binding {
        group: LOOK,
        label: "d",
        help: "Compare with an earlier image",
        keys: &[(key('d'), Action::Compare)],
    },
    Binding {
        group: LOOK,
        label: "p",
        help: "Choose a partition or volume",
        keys: &[(key('p'), Action::Partitions)],
    },
    Binding {
        group: GET,
        label: "x",
        help: "Extract the selection, or the marked files",
        keys: &[(key('x'), Action::Extract)],
    },
    Binding {
        group: GET,
        label: "X",
        help: "Extract all: in Recover or the finder, the list",
        keys: &[(key('X'), Action::ExtractAll)],
    },
    Binding {
        group: GET,
        label: "H",
        help: "Hand over: a report or a list of hashes",
        keys: &[(key('H'), Action::HandOver)],
    },
    Binding {
        group: GET,
        label: "Space",
        help: "Mark a file",
        keys: &[(key(' '), Action::Mark)],
    },
    Binding {
        group: GET,
        label: "a",
        help: "Mark all the listed files",
        keys: &[(key('a'), Action::MarkAll)],
    },
    Binding {
        group: CHANGE,
        label: "e",
        help: "Edit the field, or overtype the hex",
        keys: &[(key('e'), Action::Edit)],
    },
    Binding {
        group: CHANGE,
        label: "b",
        help: "Flip the inode's or block's bit in its bitmap",
        keys: &[(key('b'), Action::ToggleBit)],
    },
    Binding {
        group: CHANGE,
        label: "f",
        help: "In Findings, apply the finding's fix",
        keys: &[(InFindings('f'), Action::Fix)],
    },
    Binding {
        group: CHANGE,
        label: "F",
        help: "Apply every fix",
        keys: &[(key('F'), Action::FixAll)],
    },
    Binding {
        group: CHANGE,
        label: "r",
        help: "Restore the deleted file, or the marked ones",
        keys: &[(key('r'), Action::Undelete)],
    },
    Binding {
        group: CHANGE,
        label: "u",
        help: "Undo a change, or else the last save",
        keys: &[(key('u'), Action::Undo)],
    },
    Binding {
        group: CHANGE,
        label: "U",
        help: "Redo, as does Ctrl-r",
        keys: &[(key('U'), Action::Redo), (Control('r'), Action::Redo)],
    },
    Binding {
        group: CHANGE,
        label: "w",
        help: "Save: to a copy, or with --write to the image",
        keys: &[(key('w'), Action::Save), (Control('s'), Action::Save)],
    },
    Binding {
        group: LEAVE,
        label: "Esc",
        help: "Stop a job, clear the filter, leave the pane",
        keys: &[(Plain(Esc), Action::Escape)],
    },
    Binding {
        group: LEAVE,
        label: "?",
        help: "This help",
        keys: &[
            (key('?'), Action::Help),
            (Plain(KeyCode::F(1)), Action::Help),
        ],
    },
    Binding {
        group: LEAVE,
        label: "Ctrl-z",
        help: "Suspend; fg in the shell comes back",
        keys: &[(Control('z'), Action::Suspend)],
    },
    Binding {
        group: LEAVE,
        label: "q",
        help: "Leave, as does Ctrl-c",
        keys: &[(key('q'), Action::Quit), (Control('c'), Action::Quit)],
    },
];

/// What a key does in this view.
pub fn action_in(view: ViewId, event: KeyEvent) -> Option<Action> {
    match key_of(event) {
        Plain(Char(c)) if view == ViewId::Findings => bound_to(InFindings(c)).or(action_for(event)),
        key => bound_to(key),
    }
}

/// What a key does wherever no view gives it a meaning of its own.
pub fn action_for(event: KeyEvent) -> Option<Action> {
    bound_to(key_of(event))
}

fn key_of(event: KeyEvent) -> Key {
    match event.code {
        Char(c) if event.modifiers.contains(KeyModifiers::CONTROL) => Control(c),
        code => Plain(code),
    }
}

fn bound_to(pressed: Key) -> Option<Action> {
    BINDINGS
        .iter()
        .flat_map(|binding| binding.keys)
        .find(|(key, _)| *key == pressed)
        .map(|&(_, action)| action)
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
        for (index, key) in keys.iter().enumerate() {
            assert!(!keys[..index].contains(key));
        }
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
