//! What takes the keys for a while: a prompt, a question, a page of text.

use super::prose::Note;
use crate::export::Selection;
use crate::model::Content;
use crate::record::Value;
use tui_input::Input;

pub enum Dialog {
    Prompt(Prompt),
    /// Typing narrows the list.
    Filter(Input),
    /// Hex digits replace the bytes at the cursor. It holds the first digit of a byte.
    Overtype(Option<u8>),
    Question(Question),
    /// A report, and the first line that is shown.
    Page {
        title: String,
        notes: Vec<Note>,
        top: usize,
    },
    Help {
        top: usize,
    },
    /// The choice of a partition. 0 is the disk itself.
    Devices {
        selected: usize,
    },
}

pub struct Prompt {
    pub purpose: Purpose,
    pub title: String,
    /// What can be typed.
    pub about: String,
    pub input: Input,
    /// What the text so far would do, or what is wrong with it.
    pub verdict: Result<String, String>,
    /// Whether the text is still the suggestion, which typing replaces.
    pub is_pristine: bool,
}

pub enum Purpose {
    GoTo,
    Edit(Box<Value>),
    Bit { first: u64, at: u64, bits: u64 },
    Search,
    Compare,
    Extract(Selection),
    SaveBytes(Content),
    SaveCopy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    Save,
    Quit,
    UndoSave,
    /// To the device at this index of the tree.
    SwitchDevice(usize),
}

impl Dialog {
    /// The keys and words for the hint line.
    pub fn hints(&self) -> Vec<(&'static str, &'static str)> {
        match self {
            Self::Prompt(_) => vec![("Enter", "accept"), ("Esc", "cancel")],
            Self::Filter(_) => vec![("Enter", "keep"), ("↑↓", "move"), ("Esc", "clear")],
            Self::Overtype(_) => vec![
                ("0-9 a-f", "overtype"),
                ("←→↑↓", "move"),
                ("Bksp", "undo"),
                ("Esc", "done"),
            ],
            Self::Question(Question::Save) => vec![
                ("y", "write the image"),
                ("c", "save a copy"),
                ("Esc", "cancel"),
            ],
            Self::Question(Question::UndoSave) => vec![("y", "undo the save"), ("Esc", "cancel")],
            Self::Question(_) => vec![("w", "save"), ("y", "drop the changes"), ("Esc", "stay")],
            Self::Page { .. } | Self::Help { .. } => vec![("↑↓", "scroll"), ("Esc", "close")],
            Self::Devices { .. } => vec![("↑↓", "choose"), ("Enter", "open"), ("Esc", "close")],
        }
    }
}

impl Prompt {
    pub fn new(
        purpose: Purpose,
        title: impl Into<String>,
        about: impl Into<String>,
        suggestion: String,
    ) -> Self {
        let (title, about, input) = (title.into(), about.into(), Input::new(suggestion));
        Self {
            purpose,
            title,
            about,
            input,
            verdict: Ok(String::new()),
            is_pristine: true,
        }
    }
}
