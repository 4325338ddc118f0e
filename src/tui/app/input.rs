//! Routes keys, pastes and the mouse, and the answers that dialogs make of them.

use super::{App, Pause};
use crate::base::text;
use crate::tui::analysis::Analyser;
use crate::tui::dialog::{Answer, Choice, Dialog, Prompt, PromptContext, Question};
use crate::tui::document::Stage;
use crate::tui::edit::Edit;
use crate::tui::export;
use crate::tui::finder::Wish;
use crate::tui::graphics::cell_of_window;
use crate::tui::handover::Handover;
use crate::tui::jobs::Job;
use crate::tui::keys::{self, Action, Motion};
use crate::tui::layout::Pane;
use crate::tui::operation::Operation;
use crate::tui::reply::Reply;
use crate::tui::save::Save;
use crate::tui::views::ViewId;
use crate::tui::widgets::page_overflow;
use crossterm::event::{
    Event, KeyCode, KeyEvent, KeyEventKind, MouseButton, MouseEvent, MouseEventKind,
};
use ratatui::layout::Position;

/// The jobs that Esc stops.
const STOPPABLE: [Job; 6] = [
    Job::Extract,
    Job::Scan,
    Job::Search,
    Job::SearchInFile,
    Job::Diff,
    Job::Change,
];
/// How far one notch of the wheel scrolls.
const WHEEL_ROWS: i64 = 3;

/// What Esc does, apart from going back to the list.
#[derive(Clone, Copy)]
pub enum Escape {
    Stop,
    ClearFilter,
    Unmark,
    LeaveFinder,
}

impl App {
    pub(super) fn handle_event(&mut self, event: Event) -> Reply {
        match event {
            Event::Key(key) if key.kind != KeyEventKind::Release => return self.press(key),
            Event::Mouse(mouse) => return self.point(mouse),
            Event::Paste(pasted) => self.paste(&pasted),
            Event::Resize(width, height) => {
                // The font may have changed its size.
                let mut graphics = self.previews.graphics();
                if graphics.cell.is_some() {
                    graphics.cell = cell_of_window().or(graphics.cell);
                }
                self.previews.set_graphics(graphics, &mut self.jobs);
                self.resize(width, height);
            }
            _ => {}
        }
        Reply::Nothing
    }

    fn press(&mut self, key: KeyEvent) -> Reply {
        self.status.clear();
        let action = keys::action_in(self.navigator.lists.id, key);
        if action != Some(Action::Suspend) {
            // The user has not waited for that, and has gone on.
            let wish = &mut self.navigator.lists.views.found.wish;
            wish.take_if(|wish| *wish == Wish::Jump);
            if self.modal.is_open() {
                return self.press_in_dialog(key);
            }
        }
        match action {
            Some(action) => self.act(action),
            None => Reply::hint("That key does nothing here. ? lists the keys."),
        }
    }

    fn press_in_dialog(&mut self, key: KeyEvent) -> Reply {
        let files = &self.navigator.lists.views.files;
        match self.modal.press(
            key,
            PromptContext {
                document: &self.document,
                files,
            },
        ) {
            Some(answer) => self.act_on_answer(answer),
            None => Reply::Nothing,
        }
    }

    /// Types pasted text into a dialog. It is never taken for commands.
    fn paste(&mut self, pasted: &str) {
        if !self.modal.takes_text() {
            return;
        }
        for c in pasted.chars().filter(|&c| !text::is_active(c)) {
            let reply = self.press_in_dialog(KeyCode::Char(c).into());
            self.carry_out(reply);
        }
    }

    fn point(&mut self, mouse: MouseEvent) -> Reply {
        let wheel = match mouse.kind {
            MouseEventKind::ScrollUp => Some(Motion::Rows(-WHEEL_ROWS)),
            MouseEventKind::ScrollDown => Some(Motion::Rows(WHEEL_ROWS)),
            MouseEventKind::Down(MouseButton::Left) => None,
            _ => return Reply::Nothing,
        };
        self.status.clear();
        // A click ends the typing, and keeps what was typed.
        if matches!(self.modal.dialog(), Some(Dialog::Line(..))) && wheel.is_none() {
            self.modal.close();
        }
        if matches!(self.modal.dialog(), None | Some(Dialog::Line(..))) {
            let at = Position::new(mouse.column, mouse.row);
            return match wheel {
                Some(motion) => self.navigator.wheel(at, motion, &self.document),
                None => self.navigator.click(at, &self.document),
            };
        }
        if self.modal.is_page() {
            match wheel {
                Some(motion) => self.scroll_page(motion),
                None => self.modal.close(),
            }
        }
        Reply::Nothing
    }

    fn act(&mut self, action: Action) -> Reply {
        let is_changing = self.jobs.is_running(Job::Save) || self.jobs.is_running(Job::Change);
        if is_changing && action.is_change() {
            return Reply::warning("The last change is still being made.");
        }
        let navigator = &mut self.navigator;
        let document = &self.document;
        match action {
            Action::Move(motion) => navigator.move_in(navigator.focus.pane, motion, document),
            Action::NextPane => navigator.focus_next(Pane::next, document),
            Action::PreviousPane => navigator.focus_next(Pane::previous, document),
            Action::Show(view) => {
                navigator.show_view(view, document);
                Reply::Nothing
            }
            Action::Follow => navigator.follow(document),
            Action::Back => {
                navigator.go_back(document);
                Reply::Nothing
            }
            Action::Escape => self.escape(),
            Action::GoTo => Reply::open(Prompt::go_to(document)),
            Action::Find => navigator.ask_to_find(document),
            Action::Filter => self.ask_to_narrow(),
            Action::Sort => self.ask_for_order(),
            Action::Thumbnails => {
                navigator.switch_thumbnails(document);
                Reply::Nothing
            }
            Action::NextTab => navigator.show_tab(navigator.inspector.tab.next()),
            Action::TextOrHex => navigator.switch_text_and_hex(),
            Action::Maximise => {
                navigator.focus.is_maximised = !navigator.focus.is_maximised;
                Reply::Nothing
            }
            Action::ZoomIn => navigator.zoom_map(-1, document),
            Action::ZoomOut => navigator.zoom_map(1, document),
            Action::Next => self.go_to_match(1),
            Action::Previous => self.go_to_match(-1),
            Action::Scan => self.show_scan(),
            Action::Partitions => Reply::open(Dialog::devices(document)),
            Action::Search => Reply::open(Prompt::search()),
            Action::Compare => {
                Reply::open(Prompt::compare(navigator.lists.views.diff.other.as_deref()))
            }
            Action::CarveText => self.carve_text(),
            Action::Mark => self.mark(),
            Action::MarkAll => self.mark_all(),
            Action::Extract => self.exporter.ask(navigator, document, &self.jobs),
            Action::ExtractAll => self
                .exporter
                .ask_for_all(&navigator.lists, document, &self.jobs),
            Action::HandOver => match self.exporter.to_hand_over(navigator, document, &self.jobs) {
                Ok(chosen) => Handover::menu(&chosen),
                Err(reply) => reply,
            },
            Action::Edit => Edit::ask(navigator, document),
            Action::ToggleBit => {
                match Edit::toggle_allocation(navigator, self.exporter.marks(), document) {
                    Ok(edit) => self.stage_edit(edit),
                    Err(reply) => reply,
                }
            }
            Action::Fix => self.fix_selected(),
            Action::FixAll => self.start_operation(Ok(Operation::fix_all())),
            Action::Undelete => self.undelete(),
            Action::Undo => self.undo(),
            Action::Redo => self.redo(),
            Action::Save => Save::ask(document),
            Action::Help => Reply::open(Dialog::Help { top: 0 }),
            Action::Suspend => {
                self.pause = Some(Pause::Suspend);
                Reply::Nothing
            }
            Action::Quit if document.has_unsaved_changes() && !self.jobs.is_running(Job::Save) => {
                Reply::open(Question::Quit)
            }
            Action::Quit => self.leave(),
        }
    }

    fn act_on_answer(&mut self, answer: Answer) -> Reply {
        let navigator = &mut self.navigator;
        let document = &self.document;
        let jobs = &mut self.jobs;
        match answer {
            Answer::GoTo(destination) => return navigator.go_to(destination, document),
            Answer::Move(pane, motion) => return navigator.move_in(pane, motion, document),
            Answer::Edit(edit) => return self.stage_edit(edit),
            Answer::AskToSave => return Save::ask(document),
            Answer::ChooseDevice(index) => return self.choose_device(index),
            Answer::OpenDevice(index) => return self.open_device(index),
            Answer::Scan => return self.start_scan(),
            Answer::Failed(error) => return Reply::Fail(error),
            Answer::Quit => return self.leave(),
            Answer::Search(query) => {
                navigator.lists.begin_search(query.label.clone());
                navigator.show_view(ViewId::Search, document);
                query.start(document, jobs);
            }
            Answer::Compare(other) => {
                navigator.lists.views.diff.other = Some(other);
                navigator.lists.views.diff.start(document, jobs);
                navigator.lists.rows_have_changed(ViewId::Diff);
                navigator.lists.refilter(ViewId::Diff, document);
                navigator.show_view(ViewId::Diff, document);
            }
            Answer::StopScan => jobs.interrupt(Job::Scan),
            Answer::Find(typed) => navigator.find(typed, document),
            Answer::Wish(wish) => self.make_wish(wish),
            Answer::LeaveFinder => navigator.leave_finder(document),
            Answer::SearchInFile(typed) => {
                navigator.inspector.sought = typed;
                navigator.inspector.search_contents(0, &document.tree, jobs);
            }
            Answer::Choose(Choice::Sort(order)) => navigator.sort(order, document),
            Answer::Choose(Choice::HandOver(handover)) => {
                return match self.exporter.to_hand_over(navigator, document, jobs) {
                    Ok(chosen) => handover.ask(chosen, document),
                    Err(reply) => reply,
                };
            }
            Answer::HandOver(what, chosen, path) => what.start(*chosen, path, document, jobs),
            Answer::Filter(filter) => navigator.filter_by(filter, document),
            Answer::ScrollPage(motion) => self.scroll_page(motion),
            Answer::Overtype(byte) => {
                let offset = navigator.inspector.cursor();
                let reply = self.stage_edit(Edit::SetByte { offset, byte });
                self.navigator
                    .move_in_bytes(Motion::Columns(1), &self.document);
                return reply;
            }
            Answer::UndoOvertype => {
                let reply = self.undo();
                self.navigator
                    .move_in_bytes(Motion::Columns(-1), &self.document);
                return reply;
            }
            Answer::Extract(selection, folder) => {
                self.exporter.extract(*selection, folder, document, jobs);
            }
            Answer::SaveBytes(content, path) => export::save_bytes(*content, path, document, jobs),
            Answer::Save(save) => save.start(document, jobs),
        }
        Reply::Nothing
    }

    /// What Esc would do now, unless that is only to go back to the list.
    pub fn escape_would(&self) -> Option<Escape> {
        if STOPPABLE.iter().any(|&job| self.jobs.is_running(job)) {
            Some(Escape::Stop)
        } else if self.navigator.focus.pane != Pane::List {
            None
        } else if !self.navigator.lists.cursor().filter.is_empty() {
            Some(Escape::ClearFilter)
        } else if !self.exporter.marks().is_empty() {
            Some(Escape::Unmark)
        } else if self.navigator.lists.id == ViewId::Found {
            Some(Escape::LeaveFinder)
        } else {
            None
        }
    }

    fn escape(&mut self) -> Reply {
        match self.escape_would() {
            Some(Escape::Stop) => {
                for job in STOPPABLE {
                    self.jobs.interrupt(job);
                }
            }
            Some(Escape::ClearFilter) => self.navigator.filter_by(String::new(), &self.document),
            Some(Escape::Unmark) => self.exporter.clear_marks(),
            Some(Escape::LeaveFinder) => self.navigator.leave_finder(&self.document),
            None => self.navigator.return_to_list(),
        }
        Reply::Nothing
    }

    fn scroll_page(&mut self, motion: Motion) {
        let body = self.navigator.panes(&self.document).body;
        if let Some(dialog) = self.modal.dialog() {
            let overflow = page_overflow(dialog, self, body);
            self.modal
                .scroll(motion, self.navigator.focus.screen.height, overflow);
        }
    }

    fn carve_text(&mut self) -> Reply {
        self.navigator.show_view(ViewId::Recover, &self.document);
        if self.document.stage < Stage::CarvedWithText {
            Analyser::of(&self.document).start(Stage::CarvedWithText, &mut self.jobs);
        }
        Reply::Nothing
    }

    fn mark(&mut self) -> Reply {
        let Some(handle) = self.navigator.inspector.handle() else {
            return Reply::hint("Only files can be marked.");
        };
        self.exporter.toggle_mark(handle);
        if self.navigator.focus.pane != Pane::List {
            return Reply::Nothing;
        }
        let next = if self.navigator.lists.arrangement().is_grid {
            Motion::Columns(1)
        } else {
            Motion::Rows(1)
        };
        self.navigator.move_in(Pane::List, next, &self.document)
    }

    fn fix_selected(&mut self) -> Reply {
        let Some(row) = self.navigator.lists.selected_finding(&self.document) else {
            return Reply::hint("There is no finding to fix.");
        };
        self.start_operation(Operation::fix(row, &self.document.tree))
    }

    /// Undeletes the marked files, or else the selected one.
    fn undelete(&mut self) -> Reply {
        let marks = self.exporter.marks();
        let operation = if marks.is_empty() {
            Operation::undelete(self.navigator.inspector.handle(), &self.document.tree)
        } else {
            Operation::undelete_marked(marks, &self.document.tree)
        };
        self.start_operation(operation)
    }

    fn start_operation(&mut self, operation: Result<Operation, Reply>) -> Reply {
        match operation {
            Ok(operation) => {
                operation.start(&self.document, &mut self.jobs);
                Reply::Nothing
            }
            Err(refusal) => refusal,
        }
    }
}
