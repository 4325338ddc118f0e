//! A line of text that the user types, and that is checked with every key.

use super::{Answer, completion};
use crate::base::{Error, ErrorKind, Span, text};
use crate::edit::{commit, field};
use crate::export::Selection;
use crate::model::Content;
use crate::record::Value;
use crate::tui::advice::as_sentence;
use crate::tui::document::Document;
use crate::tui::edit::Edit;
use crate::tui::handover::{Chosen, Handover};
use crate::tui::navigator::Destination;
use crate::tui::save::Save;
use crate::tui::search::Query;
use crate::tui::views::Files;
use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use std::path::{Path, PathBuf};
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

/// A question whose answer is typed.
pub struct Prompt {
    purpose: Purpose,
    pub title: String,
    /// What can be typed.
    pub about: String,
    pub input: Input,
    /// What the text so far would do, or what is wrong with it.
    pub verdict: Result<String, String>,
    /// Whether the text is still the suggestion, which typing replaces.
    pub is_pristine: bool,
}

/// What typed text is checked against.
#[derive(Clone, Copy)]
pub struct PromptContext<'a> {
    pub document: &'a Document,
    /// A relative path starts from the directory that this has open.
    pub files: &'a Files,
}

enum Purpose {
    GoTo,
    Field(Box<Value>),
    Bit(BitmapRow),
    Search,
    Compare,
    Extract(Box<Selection>),
    SaveBytes(Box<Content>),
    HandOver(Handover, Box<Chosen>),
    SaveCopy,
}

/// The piece of a bitmap that one field shows.
struct BitmapRow {
    offset: u64,
    /// The number of the inode or block that the first bit stands for.
    first: u64,
    bits: u64,
}

impl Prompt {
    fn new(purpose: Purpose, title: &str, about: &str, suggestion: String) -> Self {
        Self {
            purpose,
            title: title.into(),
            about: about.into(),
            input: Input::new(suggestion),
            verdict: Ok(String::new()),
            is_pristine: true,
        }
    }

    pub fn go_to(document: &Document) -> Self {
        let block = document.geometry().block_word;
        let about = format!("A path, inode 17, {block} 93, or an offset such as 0x2824");
        Self::new(Purpose::GoTo, "Go to", &about, String::new())
    }

    pub fn search() -> Self {
        let title = "Search files, deleted files and free space";
        let about = "Text, hex:89 50 4e 47, or re:a regular expression";
        Self::new(Purpose::Search, title, about, String::new())
    }

    /// `last` is the image that was compared with before, if one was.
    pub fn compare(last: Option<&Path>) -> Self {
        let suggestion = last.map_or(String::new(), |path| path.to_string_lossy().into_owned());
        let about = "The path of an earlier image of this volume";
        Self::new(Purpose::Compare, "Compare with", about, suggestion)
    }

    /// Asks for a field's new value.
    pub fn field(value: &Value, record_title: &str) -> Self {
        let title = format!("{} of {record_title}", value.name);
        let purpose = Purpose::Field(Box::new(value.clone()));
        Self::new(purpose, &title, value.field.about, field::typed_form(value))
    }

    /// Asks which bit of a bitmap's field to flip, and suggests the first of the cursor's byte.
    pub fn bit(value: &Value, first: u64, cursor: u64) -> Self {
        let row = BitmapRow {
            offset: value.start(),
            first,
            bits: value.bytes.len() as u64 * 8,
        };
        let under_cursor = first + cursor.saturating_sub(row.offset) * 8;
        let about = "The number that the bit stands for";
        Self::new(
            Purpose::Bit(row),
            "Flip a bit",
            about,
            under_cursor.to_string(),
        )
    }

    /// `what` names the selection in the title.
    pub fn extract(selection: Selection, what: &str, folder: String) -> Self {
        let title = format!("Extract {what} into");
        let purpose = Purpose::Extract(Box::new(selection));
        Self::new(purpose, &title, "A folder of this machine", folder)
    }

    pub fn save_bytes(span: Span, content: Content, name: String) -> Self {
        let title = format!("Save the {} at {:#x} as", text::size(span.len), span.start);
        let purpose = Purpose::SaveBytes(Box::new(content));
        Self::new(purpose, &title, "A new file of this machine", name)
    }

    pub fn hand_over(handover: Handover, chosen: Chosen, title: &str, name: String) -> Self {
        let purpose = Purpose::HandOver(handover, Box::new(chosen));
        Self::new(purpose, title, "A new file of this machine", name)
    }

    pub fn save_copy(document: &Document) -> Self {
        let about = match document.lock {
            Some(_) => "The image itself stays as it is",
            None => "The image is open read-only. Start with --write to change it in place",
        };
        let name = document.unused_name("changed.img");
        Self::new(Purpose::SaveCopy, "Save a changed copy as", about, name)
    }

    /// Whether the text is a path, which Tab completes.
    pub(super) fn takes_path(&self) -> bool {
        !matches!(
            self.purpose,
            Purpose::Field(_) | Purpose::Bit(_) | Purpose::Search
        )
    }

    fn complete(&mut self, context: PromptContext) {
        let typed = self.input.value();
        let completion = match self.purpose {
            Purpose::GoTo => completion::in_volume(typed, context),
            _ => completion::on_host(typed, |folder| host_path(folder).unwrap_or_default()),
        };
        self.input = Input::new(completion.typed);
        self.is_pristine = false;
        self.check(context);
        if completion.verdict != Ok(String::new()) {
            self.verdict = completion.verdict;
        }
    }

    /// Edits the text, and checks it again.
    pub(super) fn press(&mut self, key: KeyEvent, context: PromptContext) {
        if key.code == KeyCode::Tab && self.takes_path() {
            self.complete(context);
            return;
        }
        let is_typing =
            matches!(key.code, KeyCode::Char(_)) && !key.modifiers.contains(KeyModifiers::CONTROL);
        if self.is_pristine && is_typing {
            self.input.handle(InputRequest::DeleteLine);
        }
        self.is_pristine = false;
        self.input.handle_event(&Event::Key(key));
        self.check(context);
    }

    /// Brings the verdict up to date.
    pub(super) fn check(&mut self, context: PromptContext) {
        let typed = self.input.value();
        // A path that must exist is looked up only on Enter, since every half-typed one is wrong.
        let waits_for_enter = matches!(self.purpose, Purpose::GoTo | Purpose::Compare);
        self.verdict = if typed.is_empty() || waits_for_enter {
            Ok(String::new())
        } else {
            self.purpose
                .preview(typed, context)
                .map_err(|error| as_sentence(&error))
        };
    }

    /// The answer that the text gives, or else the prompt again with what is wrong.
    pub(super) fn submit(mut self, context: PromptContext) -> Result<Answer, Box<Self>> {
        let typed = self.input.value();
        if let Err(error) = self.purpose.preview(typed, context) {
            self.verdict = Err(as_sentence(&error));
            return Err(Box::new(self));
        }
        Ok(self
            .purpose
            .into_answer(typed, context)
            .unwrap_or_else(Answer::Failed))
    }
}

impl Purpose {
    /// Says what `typed` would do, if that is worth saying, or fails with why it cannot be done.
    fn preview(&self, typed: &str, context: PromptContext) -> Result<String, Error> {
        match self {
            Self::Field(value) => {
                let changed = value.with_bytes(field::parse_value(value, typed)?);
                Ok(format!("{} → {}", value.text(), changed.summary()))
            }
            Self::Extract(_) => preview_folder(&host_path(typed)?),
            Self::SaveBytes(_) | Self::HandOver(..) | Self::SaveCopy => {
                let path = host_path(typed)?;
                if commit::check_copy(&context.document.opened, &path, false).is_err() {
                    let why = "that name is taken; choose a new one";
                    return Err(Error::new(ErrorKind::Refused, why));
                }
                Ok("A new file.".into())
            }
            Self::GoTo => {
                Destination::parse(typed, context.files, context.document).map(|_| String::new())
            }
            Self::Bit(row) => row.flip(typed).map(|_| String::new()),
            Self::Search => Query::parse(typed).map(|_| String::new()),
            Self::Compare => existing_path(typed).map(|_| String::new()),
        }
    }

    fn into_answer(self, typed: &str, context: PromptContext) -> Result<Answer, Error> {
        Ok(match self {
            Self::GoTo => Answer::GoTo(Destination::parse(typed, context.files, context.document)?),
            Self::Field(value) => {
                let bytes = field::parse_value(&value, typed)?;
                Answer::Edit(Edit::SetField { value, bytes })
            }
            Self::Bit(row) => Answer::Edit(row.flip(typed)?),
            Self::Search => Answer::Search(Box::new(Query::parse(typed)?)),
            Self::Compare => Answer::Compare(existing_path(typed)?),
            Self::Extract(selection) => Answer::Extract(selection, host_path(typed)?),
            Self::SaveBytes(content) => Answer::SaveBytes(content, host_path(typed)?),
            Self::HandOver(what, chosen) => Answer::HandOver(what, chosen, host_path(typed)?),
            Self::SaveCopy => Answer::Save(Save::Copy(host_path(typed)?)),
        })
    }
}

impl BitmapRow {
    /// The edit that flips the bit for the typed inode or block number.
    fn flip(&self, typed: &str) -> Result<Edit, Error> {
        let numbers = self.first..self.first + self.bits;
        let Some(number) = text::parse_number(typed).filter(|number| numbers.contains(number))
        else {
            let why = format!("this row has {} to {}", numbers.start, numbers.end - 1);
            return Err(Error::new(ErrorKind::Invalid, why));
        };
        let bit = number - self.first;
        Ok(Edit::FlipBit {
            offset: self.offset + bit / 8,
            mask: 1 << (bit % 8),
        })
    }
}

fn preview_folder(path: &Path) -> Result<String, Error> {
    if path.is_dir() {
        Ok("That folder is there. Nothing in it is overwritten.".into())
    } else if path.exists() {
        Err(Error::new(
            ErrorKind::Refused,
            "that is a file, and a folder is needed",
        ))
    } else {
        Ok("A new folder.".into())
    }
}

fn existing_path(typed: &str) -> Result<PathBuf, Error> {
    let path = host_path(typed)?;
    path.metadata()
        .map_err(|cause| Error::io("open", &path, cause))?;
    Ok(path)
}

/// A path of the host as typed, with `~/` for the home folder.
fn host_path(typed: &str) -> Result<PathBuf, Error> {
    if typed.is_empty() {
        return Err(Error::new(ErrorKind::Invalid, "type a path"));
    }
    match (typed.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => Ok(home.join(rest)),
        _ => Ok(typed.into()),
    }
}
