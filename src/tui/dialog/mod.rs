//! What takes the keys for a while: a prompt, a question, a page of text.
//!
//! A dialog only collects an [`Answer`]. Acting on it is left to the app.

mod prompt;

pub use prompt::{Prompt, PromptContext};

use super::document::Document;
use super::edit::Edit;
use super::keys::{self, Action, Motion};
use super::layout::Pane;
use super::navigator::Destination;
use super::prose::Note;
use super::save::Save;
use super::search::Query;
use crate::base::Error;
use crate::export::Selection;
use crate::model::Content;
use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use std::path::PathBuf;
use tui_input::Input;
use tui_input::backend::crossterm::EventHandler;

/// A dialog, and how far the user has come in it.
pub enum Dialog {
    Prompt(Box<Prompt>),
    /// Typing narrows the list.
    Filter(Input),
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
    Move(Pane, Motion),
    ScrollPage(Motion),
    Edit(Edit),
    /// Replace the byte at the cursor, and move on.
    Overtype(u8),
    UndoOvertype,
    Extract(Box<Selection>, PathBuf),
    SaveBytes(Box<Content>, PathBuf),
    AskToSave,
    Save(Save),
    /// Open this device, once it is settled what becomes of unsaved changes.
    ChooseDevice(usize),
    /// Open this device, and drop any unsaved changes.
    OpenDevice(usize),
    /// Read the whole disk for lost volumes.
    Scan,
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
            Self::Prompt(_) => vec![("Enter", "accept"), ("Esc", "cancel")],
            Self::Filter(_) => vec![("Enter", "keep"), ("↑↓", "move"), ("Esc", "clear")],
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
                ("↑↓", "choose"),
                ("Enter", "open"),
                ("s", "scan for lost volumes"),
                ("Esc", "close"),
            ],
        }
    }
}

/// The dialog that is open, if one is, and what the keys do in it.
#[derive(Default)]
pub struct Modal {
    dialog: Option<Dialog>,
}

impl Modal {
    pub fn dialog(&self) -> Option<&Dialog> {
        self.dialog.as_ref()
    }

    pub fn is_open(&self) -> bool {
        self.dialog.is_some()
    }

    /// Whether the open dialog takes text, so that a paste may go into it.
    pub fn takes_text(&self) -> bool {
        matches!(
            self.dialog,
            Some(Dialog::Prompt(_) | Dialog::Filter(_) | Dialog::Overtype(_))
        )
    }

    /// Whether the open dialog is only there to be read.
    pub fn is_page(&self) -> bool {
        matches!(self.dialog, Some(Dialog::Page { .. } | Dialog::Help { .. }))
    }

    /// Opens `dialog` in place of any other.
    pub fn open(&mut self, dialog: impl Into<Dialog>) {
        self.dialog = Some(dialog.into());
    }

    /// As [`Modal::open`], but a prompt first gets its verdict on the text that it suggests.
    pub fn open_checked(&mut self, mut dialog: Dialog, context: PromptContext) {
        if let Dialog::Prompt(prompt) = &mut dialog {
            prompt.check(context);
        }
        self.open(dialog);
    }

    pub fn close(&mut self) {
        self.dialog = None;
    }

    /// Scrolls an open page. `overflow` is how many of its lines do not fit the screen.
    pub fn scroll(&mut self, motion: Motion, screen_height: u16, overflow: usize) {
        let rows = match motion {
            Motion::Rows(rows) => rows,
            Motion::Pages(pages) | Motion::Columns(pages) => pages * i64::from(screen_height / 2),
            Motion::Start => i64::MIN,
            Motion::End => i64::MAX,
        };
        if let Some(Dialog::Page { top, .. } | Dialog::Help { top }) = &mut self.dialog {
            *top = top.saturating_add_signed(rows as isize).min(overflow);
        }
    }

    /// Gives a key to the open dialog.
    ///
    /// The dialog is taken out first, so it closes unless its handler below opens it again.
    pub fn press(&mut self, key: KeyEvent, context: PromptContext) -> Option<Answer> {
        let dialog = self.dialog.take()?;
        if is_cancel(key) {
            let was_filter = matches!(dialog, Dialog::Filter(_));
            return was_filter.then(|| Answer::Filter(String::new()));
        }
        match dialog {
            Dialog::Prompt(prompt) => self.press_in_prompt(*prompt, key, context),
            Dialog::Filter(input) => self.press_in_filter(input, key),
            Dialog::Overtype(high) => self.press_in_overtype(high, key, context.document),
            Dialog::Question(question) => self.press_in_question(question, key, context),
            Dialog::Devices { selected } => self.press_in_devices(selected, key, context.document),
            Dialog::Page { .. } | Dialog::Help { .. } => {
                let motion = motion_of(key)?;
                self.open(dialog);
                Some(Answer::ScrollPage(motion))
            }
        }
    }

    fn press_in_prompt(
        &mut self,
        mut prompt: Prompt,
        key: KeyEvent,
        context: PromptContext,
    ) -> Option<Answer> {
        if key.code != KeyCode::Enter {
            prompt.press(key, context);
            self.open(prompt);
            return None;
        }
        match prompt.submit(context) {
            Ok(answer) => Some(answer),
            Err(refused) => {
                self.open(Dialog::Prompt(refused));
                None
            }
        }
    }

    fn press_in_filter(&mut self, mut input: Input, key: KeyEvent) -> Option<Answer> {
        let answer = match key.code {
            KeyCode::Enter => return None,
            KeyCode::Up | KeyCode::Down | KeyCode::PageUp | KeyCode::PageDown => {
                motion_of(key).map(|motion| Answer::Move(Pane::List, motion))
            }
            _ => {
                let change = input.handle_event(&Event::Key(key));
                change.map(|_| Answer::Filter(input.value().into()))
            }
        };
        self.open(Dialog::Filter(input));
        answer
    }

    fn press_in_overtype(
        &mut self,
        high_digit: Option<u8>,
        key: KeyEvent,
        document: &Document,
    ) -> Option<Answer> {
        if key.code == KeyCode::Enter {
            return None;
        }
        self.open(Dialog::Overtype(None));
        match (high_digit, hex_digit_of(key)) {
            (None, Some(high)) => {
                self.open(Dialog::Overtype(Some(high)));
                None
            }
            (Some(high), Some(low)) => Some(Answer::Overtype(high << 4 | low)),
            (None, None) if key.code == KeyCode::Backspace && document.is_changed() => {
                Some(Answer::UndoOvertype)
            }
            _ => motion_of(key).map(|motion| Answer::Move(Pane::Bytes, motion)),
        }
    }

    fn press_in_question(
        &mut self,
        question: Question,
        key: KeyEvent,
        context: PromptContext,
    ) -> Option<Answer> {
        match (question, key.code.as_char()) {
            (Question::Save, Some('y')) => Some(Answer::Save(Save::InPlace)),
            (Question::Save, Some('c')) => {
                self.open_checked(Prompt::save_copy(context.document).into(), context);
                None
            }
            (Question::UndoSave, Some('y')) => Some(Answer::Save(Save::Undo)),
            (Question::Quit, Some('y')) => Some(Answer::Quit),
            (Question::SwitchDevice(index), Some('y')) => Some(Answer::OpenDevice(index)),
            (Question::Quit | Question::SwitchDevice(_), Some('w')) => Some(Answer::AskToSave),
            (_, Some('n')) => None,
            _ => {
                self.open(question);
                None
            }
        }
    }

    fn press_in_devices(
        &mut self,
        mut selected: usize,
        key: KeyEvent,
        document: &Document,
    ) -> Option<Answer> {
        match key.code {
            KeyCode::Enter => return Some(Answer::ChooseDevice(selected)),
            KeyCode::Char('s') => return Some(Answer::Scan),
            KeyCode::Char('q') => return None,
            _ => {}
        }
        let last = document.opened.disk.exact_names().len() - 1;
        selected = match motion_of(key) {
            Some(Motion::Rows(rows)) => selected.saturating_add_signed(rows as isize).min(last),
            Some(Motion::Start) => 0,
            Some(Motion::End) => last,
            _ => selected,
        };
        self.open(Dialog::Devices { selected });
        None
    }
}

/// Whether the key is Esc or Ctrl-c.
fn is_cancel(key: KeyEvent) -> bool {
    let has_control = key.modifiers.contains(KeyModifiers::CONTROL);
    key.code == KeyCode::Esc || (has_control && key.code == KeyCode::Char('c'))
}

fn motion_of(key: KeyEvent) -> Option<Motion> {
    match keys::action_for(key)? {
        Action::Move(motion) => Some(motion),
        _ => None,
    }
}

fn hex_digit_of(key: KeyEvent) -> Option<u8> {
    if !key.modifiers.difference(KeyModifiers::SHIFT).is_empty() {
        return None;
    }
    let digit = key.code.as_char()?.to_digit(16)?;
    Some(digit as u8)
}
