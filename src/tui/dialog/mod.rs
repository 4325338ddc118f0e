//! What takes the keys for a while: a prompt, a question, a page of text.
//!
//! A dialog only collects an [`Answer`]. Acting on it is left to the app.

mod completion;
mod menu;
mod modal;
mod prompt;

pub use menu::{Choice, Menu, MenuItem, describe_order};
pub use modal::Modal;
pub use prompt::{Prompt, PromptContext};

use super::document::Document;
use super::edit::Edit;
use super::finder::Wish;
use super::handover::{Chosen, Handover};
use super::keys::Motion;
use super::layout::Pane;
use super::navigator::Destination;
use super::prose::Note;
use super::save::Save;
use super::search::Query;
use crate::base::Error;
use crate::export::Selection;
use crate::model::Content;
use std::path::PathBuf;
use tui_input::Input;

/// A dialog, and how far the user has come in it.
pub enum Dialog {
    Prompt(Box<Prompt>),
    /// Text that is typed in the status line, and acts with every key.
    Line(LinePurpose, Input),
    Menu(Menu),
    /// Hex digits replace the bytes at the cursor. It holds the first digit of a half-typed byte.
    Overtype(Option<u8>),
    Question(Question),
    /// A report. `top` is the first line that is shown.
    Page {
        title: String,
        notes: Vec<Note>,
        top: usize,
    },
    Help {
        top: usize,
    },
    /// The choice of a device, by its index among the tree's exact names. 0 is the disk itself.
    Devices {
        selected: usize,
    },
    /// The progress of the scan for lost volumes.
    Scanning,
    /// What that has found. `selected` counts only lost volumes.
    LostVolumes {
        selected: usize,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LinePurpose {
    /// It narrows the list.
    Filter,
    /// It is the finder's query.
    Find,
    /// It is searched for in the selected file.
    Search,
}

impl LinePurpose {
    fn answer(self, typed: String) -> Answer {
        match self {
            Self::Filter => Answer::Filter(typed),
            Self::Find => Answer::Find(typed),
            Self::Search => Answer::SearchInFile(typed),
        }
    }
}

/// Something that one key answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    Save,
    /// Whether to leave with unsaved changes.
    Quit,
    UndoSave,
    /// Whether to drop unsaved changes, and open the device at this index of the tree.
    SwitchDevice(usize),
}

/// What the user has asked for through a dialog.
pub enum Answer {
    GoTo(Destination),
    Search(Box<Query>),
    Compare(PathBuf),
    Filter(String),
    Find(String),
    /// Do this with what the finder finds.
    Wish(Wish),
    LeaveFinder,
    SearchInFile(String),
    Choose(Choice),
    Move(Pane, Motion),
    ScrollPage(Motion),
    Edit(Edit),
    /// Replace the byte at the cursor, and move on.
    Overtype(u8),
    UndoOvertype,
    Extract(Box<Selection>, PathBuf),
    SaveBytes(Box<Content>, PathBuf),
    HandOver(Handover, Box<Chosen>, PathBuf),
    AskToSave,
    Save(Save),
    /// Open this device, once it is settled what becomes of unsaved changes.
    ChooseDevice(usize),
    /// Open this device, and drop any unsaved changes.
    OpenDevice(usize),
    /// Read the whole disk for lost volumes.
    Scan,
    StopScan,
    Quit,
    /// What was typed passed its check, and then could not be used after all.
    Failed(Error),
}

impl From<Prompt> for Dialog {
    fn from(prompt: Prompt) -> Self {
        Self::Prompt(Box::new(prompt))
    }
}

impl From<Question> for Dialog {
    fn from(question: Question) -> Self {
        Self::Question(question)
    }
}

impl Dialog {
    pub fn page(title: &str, notes: Vec<Note>) -> Self {
        Self::Page {
            title: title.into(),
            notes,
            top: 0,
        }
    }

    /// The choice of a device, starting on the one that is open.
    pub fn devices(document: &Document) -> Self {
        let opened = &document.opened;
        let names = opened.disk.exact_names();
        let current = names.iter().position(|name| name == opened.exact_name());
        Self::Devices {
            selected: current.unwrap_or(0),
        }
    }

    /// The keys and words for the hint line.
    pub fn hints(&self) -> Vec<(&'static str, &'static str)> {
        match self {
            Self::Prompt(prompt) if prompt.takes_path() => {
                vec![("Enter", "accept"), ("Tab", "complete"), ("Esc", "cancel")]
            }
            Self::Prompt(_) => vec![("Enter", "accept"), ("Esc", "cancel")],
            Self::Line(LinePurpose::Filter, _) => {
                vec![("Enter", "keep"), ("↑↓", "move"), ("Esc", "clear")]
            }
            Self::Line(LinePurpose::Find, _) => vec![
                ("Enter", "go there"),
                ("Ctrl-a", "mark all"),
                ("Tab", "to the list"),
                ("↑↓", "move"),
                ("Esc", "close"),
            ],
            Self::Line(LinePurpose::Search, _) => vec![("Enter", "keep"), ("Esc", "clear")],
            Self::Menu(_) => vec![("↑↓", "choose"), ("Enter", "accept"), ("Esc", "cancel")],
            Self::Scanning => vec![("Tab", "browse meanwhile"), ("Esc", "stop")],
            Self::LostVolumes { .. } => vec![
                ("Enter", "open"),
                ("↑↓", "choose"),
                ("s", "scan again"),
                ("Esc", "close"),
            ],
            Self::Overtype(_) => {
                vec![
                    ("0-9 a-f", "overtype"),
                    ("←→↑↓", "move"),
                    ("Bksp", "undo"),
                    ("Esc", "done"),
                ]
            }
            Self::Question(Question::Save) => {
                vec![
                    ("y", "write the image"),
                    ("c", "save a copy"),
                    ("Esc", "cancel"),
                ]
            }
            Self::Question(Question::UndoSave) => vec![("y", "undo the save"), ("Esc", "cancel")],
            Self::Question(_) => vec![("w", "save"), ("y", "drop the changes"), ("Esc", "stay")],
            Self::Page { .. } | Self::Help { .. } => vec![("↑↓", "scroll"), ("Esc", "close")],
            Self::Devices { .. } => vec![
                ("Enter", "open"),
                ("s", "scan for lost volumes"),
                ("↑↓", "choose"),
                ("Esc", "close"),
            ],
        }
    }
}
