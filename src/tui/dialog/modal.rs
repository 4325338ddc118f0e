//! Holds the open dialog, and turns the keys that it gets into answers.

use super::{Answer, Dialog, LinePurpose, Menu, Prompt, PromptContext, Question};
use crate::tui::document::Document;
use crate::tui::finder::Wish;
use crate::tui::keys::{self, Action, Motion};
use crate::tui::layout::Pane;
use crate::tui::save::Save;
use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use tui_input::Input;
use tui_input::backend::crossterm::EventHandler;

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
            Some(Dialog::Prompt(_) | Dialog::Line(..) | Dialog::Overtype(_))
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
            return match dialog {
                Dialog::Line(LinePurpose::Find, _) => Some(Answer::LeaveFinder),
                Dialog::Line(purpose, _) => Some(purpose.answer(String::new())),
                // It stays open until the scan has handed over what it found.
                Dialog::Scanning => {
                    self.open(dialog);
                    Some(Answer::StopScan)
                }
                _ => None,
            };
        }
        match dialog {
            Dialog::Prompt(prompt) => self.press_in_prompt(*prompt, key, context),
            Dialog::Line(purpose, input) => self.press_in_line(purpose, input, key),
            Dialog::Menu(menu) => self.press_in_menu(menu, key),
            Dialog::Scanning => {
                if !matches!(key.code, KeyCode::Tab | KeyCode::Char('q')) {
                    self.open(dialog);
                }
                None
            }
            Dialog::LostVolumes { selected } => {
                self.press_in_lost_volumes(selected, key, context.document)
            }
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

    fn press_in_line(
        &mut self,
        purpose: LinePurpose,
        mut input: Input,
        key: KeyEvent,
    ) -> Option<Answer> {
        let is_finder = purpose == LinePurpose::Find;
        let has_control = key.modifiers.contains(KeyModifiers::CONTROL);
        let answer = match key.code {
            KeyCode::Enter => return is_finder.then_some(Answer::Wish(Wish::Jump)),
            KeyCode::Tab if is_finder => return None,
            KeyCode::Char('a') if is_finder && has_control => {
                return Some(Answer::Wish(Wish::MarkAll));
            }
            KeyCode::Up | KeyCode::Down | KeyCode::PageUp | KeyCode::PageDown => {
                let pane = match purpose {
                    LinePurpose::Search => Pane::Bytes,
                    _ => Pane::List,
                };
                motion_of(key).map(|motion| Answer::Move(pane, motion))
            }
            _ => {
                let change = input.handle_event(&Event::Key(key));
                let change = change.filter(|change| change.value);
                change.map(|_| purpose.answer(input.value().into()))
            }
        };
        self.open(Dialog::Line(purpose, input));
        answer
    }

    fn press_in_menu(&mut self, mut menu: Menu, key: KeyEvent) -> Option<Answer> {
        let chosen = match key.code {
            KeyCode::Enter => menu.items.get(menu.selected),
            KeyCode::Char('q') => return None,
            code => menu
                .items
                .iter()
                .find(|item| code == KeyCode::Char(item.key)),
        };
        if let Some(item) = chosen {
            return Some(Answer::Choose(item.choice));
        }
        menu.selected = selection_after(key, menu.selected, menu.items.len());
        self.open(Dialog::Menu(menu));
        None
    }

    fn press_in_lost_volumes(
        &mut self,
        selected: usize,
        key: KeyEvent,
        document: &Document,
    ) -> Option<Answer> {
        let lost = document.lost_volumes();
        match key.code {
            KeyCode::Enter => {
                let &index = lost.get(selected)?;
                // A lost volume group or array holds volumes, of which one must be chosen.
                if !document.opened.disk.devices()[index].is_divided {
                    return Some(Answer::ChooseDevice(index));
                }
                self.open(Dialog::Devices { selected: index });
            }
            KeyCode::Char('s' | 'S') => return Some(Answer::Scan),
            KeyCode::Char('q') => {}
            _ => {
                let selected = selection_after(key, selected, lost.len());
                self.open(Dialog::LostVolumes { selected });
            }
        }
        None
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
            KeyCode::Char('s' | 'S') => return Some(Answer::Scan),
            KeyCode::Char('q') => return None,
            _ => {}
        }
        selected = selection_after(key, selected, document.opened.disk.exact_names().len());
        self.open(Dialog::Devices { selected });
        None
    }
}

/// Where a key moves the selection among `count` choices.
fn selection_after(key: KeyEvent, selected: usize, count: usize) -> usize {
    let last = count.saturating_sub(1);
    match motion_of(key) {
        Some(Motion::Rows(rows)) => selected.saturating_add_signed(rows as isize).min(last),
        Some(Motion::Start) => 0,
        Some(Motion::End) => last,
        _ => selected,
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
