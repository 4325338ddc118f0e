//! Opening dialogs, and what the keys do while one is open.

use super::following::Destination;
use super::{App, as_sentence};
use crate::analysis::search::Pattern;
use crate::base::{Error, ErrorKind, Result, text};
use crate::edit::{commit, field};
use crate::tui::dialog::{Dialog, Prompt, Purpose, Question};
use crate::tui::keys::{self, Action, Motion};
use crate::tui::layout::Pane;
use crate::tui::theme;
use crate::tui::views::ViewId;
use crate::tui::widgets::page_overflow;
use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use std::path::PathBuf;
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

/// Text, or with a prefix `hex:` bytes and `re:` a regular expression. Capitals make the case matter.
fn pattern_of(typed: &str) -> Result<Pattern> {
    let ignores_case = !typed.chars().any(char::is_uppercase);
    match typed.split_once(':') {
        Some(("hex", bytes)) => Pattern::hex(bytes),
        Some(("re", regex)) => Pattern::regex(regex, ignores_case),
        _ => Pattern::text(typed, ignores_case),
    }
}

/// A path of the host as typed, with `~/` for the home folder.
fn host_path(typed: &str) -> Result<PathBuf> {
    match (typed.strip_prefix("~/"), std::env::home_dir()) {
        _ if typed.is_empty() => Err(Error::new(ErrorKind::Invalid, "type a path")),
        (Some(rest), Some(home)) => Ok(home.join(rest)),
        _ => Ok(typed.into()),
    }
}

impl App {
    pub(super) fn ask(
        &mut self,
        purpose: Purpose,
        title: impl Into<String>,
        about: impl Into<String>,
        suggestion: String,
    ) {
        self.show_prompt(Prompt::new(purpose, title, about, suggestion));
    }

    pub(super) fn ask_where_to_go(&mut self) {
        let word = self.document.tree.volume().summary().geometry.block_word;
        self.ask(
            Purpose::GoTo,
            "Go to",
            format!("A path, inode 17, {word} 93, or an offset such as 0x2824"),
            String::new(),
        );
    }

    pub(super) fn ask_what_to_search(&mut self) {
        self.ask(
            Purpose::Search,
            "Search files, deleted files and free space",
            "Text, hex:89 50 4e 47, or re:a regular expression",
            String::new(),
        );
    }

    pub(super) fn ask_what_to_compare(&mut self) {
        let last = self
            .views
            .diff
            .other
            .as_ref()
            .map_or(String::new(), |other| other.to_string_lossy().into_owned());
        self.ask(
            Purpose::Compare,
            "Compare with",
            "The path of an earlier image of this volume",
            last,
        );
    }

    pub(super) fn ask_for_filter(&mut self) {
        if self.view == ViewId::Map {
            return self.say("The map has no filter. g goes to a block.", theme::FAINT);
        }
        self.set_focus(Pane::List);
        self.dialog = Some(Dialog::Filter(Input::new(self.cursor().filter.clone())));
    }

    pub(super) fn ask_for_partition(&mut self) {
        let opened = &self.document.opened;
        if opened.disk.scheme().is_none() {
            return self.say(
                "This image is one volume, with no partitions.",
                theme::FAINT,
            );
        }
        let current = opened
            .disk
            .devices()
            .iter()
            .position(|device| device.selector == opened.selector());
        self.dialog = Some(Dialog::Devices {
            selected: current.unwrap_or(0),
        });
    }

    pub(super) fn filter_by(&mut self, filter: String) {
        self.cursor_mut().filter = filter;
        self.cursors[self.view as usize].refilter(self.views.get(self.view), &self.document);
        self.show_row();
    }

    pub(super) fn paste(&mut self, text: &str) {
        let is_typing = matches!(
            self.dialog,
            Some(Dialog::Prompt(_) | Dialog::Filter(_) | Dialog::Overtype(_))
        );
        for c in text.chars().filter(|&c| is_typing && !text::is_active(c)) {
            self.dialog
                .take()
                .into_iter()
                .for_each(|dialog| self.answer(dialog, KeyCode::Char(c).into()));
        }
    }

    /// Handles a key for `dialog`, which closes unless this opens it again.
    pub(super) fn answer(&mut self, dialog: Dialog, key: KeyEvent) {
        let is_cancel = key.code == KeyCode::Esc
            || key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL);
        let motion = match keys::action_for(key) {
            Some(Action::Move(motion)) => Some(motion),
            _ => None,
        };
        match dialog {
            Dialog::Filter(_) if is_cancel => self.filter_by(String::new()),
            _ if is_cancel => {}
            Dialog::Prompt(prompt) => self.answer_prompt(prompt, key),
            Dialog::Filter(_) if key.code == KeyCode::Enter => {}
            Dialog::Filter(mut input) => {
                match motion.filter(|_| {
                    matches!(
                        key.code,
                        KeyCode::Up | KeyCode::Down | KeyCode::PageUp | KeyCode::PageDown
                    )
                }) {
                    Some(motion) => self.move_in(Pane::List, motion),
                    None => {
                        _ = input
                            .handle_event(&Event::Key(key))
                            .inspect(|_| self.filter_by(input.value().into()))
                    }
                }
                self.dialog = Some(Dialog::Filter(input));
            }
            Dialog::Overtype(first_digit) => self.overtype(first_digit, key, motion),
            Dialog::Question(question) => self.answer_question(question, key.code),
            Dialog::Devices { selected } => self.answer_devices(selected, key.code, motion),
            page @ (Dialog::Page { .. } | Dialog::Help { .. }) => {
                let Some(motion) = motion else { return };
                self.dialog = Some(page);
                self.scroll_page(match motion {
                    Motion::Rows(rows) => rows,
                    Motion::Pages(pages) | Motion::Columns(pages) => {
                        pages * i64::from(self.screen.height / 2)
                    }
                    Motion::Start => i64::MIN,
                    Motion::End => i64::MAX,
                });
            }
        }
    }

    pub(super) fn scroll_page(&mut self, rows: i64) {
        let overflow = page_overflow(self);
        if let Some(Dialog::Page { top, .. } | Dialog::Help { top }) = &mut self.dialog {
            *top = top.saturating_add_signed(rows as isize).min(overflow);
        }
    }

    fn answer_devices(&mut self, selected: usize, code: KeyCode, motion: Option<Motion>) {
        let last = self.document.opened.disk.devices().len() - 1;
        match (code, motion) {
            (KeyCode::Enter, _) => self.choose_device(selected),
            (KeyCode::Char('q'), _) => {}
            (_, Some(Motion::Rows(rows))) => {
                self.dialog = Some(Dialog::Devices {
                    selected: selected.saturating_add_signed(rows as isize).min(last),
                });
            }
            _ => self.dialog = Some(Dialog::Devices { selected }),
        }
    }

    fn answer_question(&mut self, question: Question, code: KeyCode) {
        match (question, code) {
            (Question::Save, KeyCode::Char('y')) => self.save(),
            (Question::Save, KeyCode::Char('c')) => self.ask_where_to_copy(),
            (Question::UndoSave, KeyCode::Char('y')) => self.undo_save(),
            (Question::Quit, KeyCode::Char('y')) => self.leave(),
            (Question::SwitchDevice(index), KeyCode::Char('y')) => self.open_device(index),
            (Question::Quit | Question::SwitchDevice(_), KeyCode::Char('w')) => self.ask_to_save(),
            (_, KeyCode::Char('n')) => {}
            _ => self.dialog = Some(Dialog::Question(question)),
        }
    }

    fn answer_prompt(&mut self, mut prompt: Prompt, key: KeyEvent) {
        if key.code == KeyCode::Enter {
            match self.judge(&prompt.purpose, prompt.input.value()) {
                Ok(_) => {
                    return self
                        .carry_out(prompt.purpose, prompt.input.value())
                        .unwrap_or_else(|error| self.fail(&error));
                }
                Err(error) => prompt.verdict = Err(as_sentence(&error)),
            }
            self.dialog = Some(Dialog::Prompt(prompt));
            return;
        }
        if std::mem::take(&mut prompt.is_pristine)
            && matches!(key.code, KeyCode::Char(_))
            && !key.modifiers.contains(KeyModifiers::CONTROL)
        {
            prompt.input.handle(InputRequest::DeleteLine);
        }
        prompt.input.handle_event(&Event::Key(key));
        self.show_prompt(prompt);
    }

    fn show_prompt(&mut self, mut prompt: Prompt) {
        // A path in the volume is looked up only on Enter, since every half-typed one is wrong.
        prompt.verdict = match (prompt.input.value(), &prompt.purpose) {
            ("", _) | (_, Purpose::GoTo | Purpose::Compare) => Ok(String::new()),
            (typed, purpose) => self
                .judge(purpose, typed)
                .map_err(|error| as_sentence(&error)),
        };
        self.dialog = Some(Dialog::Prompt(prompt));
    }

    /// Says what `typed` would do, or why it cannot.
    fn judge(&self, purpose: &Purpose, typed: &str) -> Result<String> {
        match purpose {
            Purpose::GoTo => self.destination(typed).map(|_: Destination| String::new()),
            Purpose::Search => pattern_of(typed).map(|_| String::new()),
            Purpose::Edit(value) => Ok(format!(
                "{} → {}",
                value.text(),
                value
                    .with_bytes(field::parse_value(value, typed)?)
                    .summary()
            )),
            Purpose::Bit { first, bits, .. } => {
                let number = text::parse_number(typed)
                    .filter(|number| (*first..first + bits).contains(number));
                number.map(|_| String::new()).ok_or_else(|| {
                    Error::new(
                        ErrorKind::Invalid,
                        format!("this row has {first} to {}", first + bits - 1),
                    )
                })
            }
            Purpose::Compare => host_path(typed)
                .and_then(|path| {
                    path.metadata()
                        .map_err(|cause| Error::io("open", &path, cause))
                })
                .map(|_| String::new()),
            Purpose::Extract(_) => match host_path(typed)? {
                path if path.is_dir() => {
                    Ok("That folder is there. Nothing in it is overwritten.".into())
                }
                path if path.exists() => Err(Error::new(
                    ErrorKind::Refused,
                    "that is a file, and a folder is needed",
                )),
                _ => Ok("A new folder.".into()),
            },
            Purpose::SaveBytes(_) | Purpose::SaveCopy => {
                let refused =
                    |_| Error::new(ErrorKind::Refused, "that name is taken; choose a new one");
                commit::check_copy(&self.document.opened, &host_path(typed)?, false)
                    .map(|()| "A new file.".into())
                    .map_err(refused)
            }
        }
    }

    fn carry_out(&mut self, purpose: Purpose, typed: &str) -> Result<()> {
        match purpose {
            Purpose::GoTo => self.go_to(self.destination(typed)?),
            Purpose::Search => self.search(pattern_of(typed)?, typed),
            Purpose::Edit(value) => self.set_value(&value, &field::parse_value(&value, typed)?),
            Purpose::Bit { first, at, .. } => {
                let bit = text::parse_number(typed).unwrap_or(first) - first;
                self.flip(at + bit / 8, 1 << (bit % 8));
            }
            Purpose::Compare => {
                self.views.diff.other = Some(host_path(typed)?);
                self.compare();
                self.show_view(ViewId::Diff);
            }
            Purpose::Extract(selection) => self.extract(selection, host_path(typed)?),
            Purpose::SaveBytes(content) => self.save_bytes(content, host_path(typed)?),
            Purpose::SaveCopy => self.save_copy(host_path(typed)?),
        }
        Ok(())
    }
}
