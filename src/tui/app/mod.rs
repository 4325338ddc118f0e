//! The browser's state, and what each action does to it.

mod analysing;
mod asking;
mod changing;
mod exporting;
mod focusing;
mod folders;
mod following;
mod history;
mod mouse;
mod moving;
mod saving;
mod searching;

use super::Start;
use super::dialog::{Dialog, Question};
use super::document::Document;
use super::inspector::{Inspector, Tab};
use super::jobs::{Job, Jobs, Message};
use super::keys::{self, Action};
use super::layout::{Needs, Pane, Panes};
use super::prose::{Note, capitalised};
use super::theme;
use super::views::{Cursor, View, ViewId, Views};
use crate::analysis::Handle;
use crate::base::{ErrorKind, Result};
use crate::model::Problem;
use crossterm::event::{Event, KeyEventKind};
use history::Spot;
use ratatui::layout::Rect;
use ratatui::style::Style;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

const STOPPABLE: [Job; 4] = [Job::Extract, Job::Search, Job::Diff, Job::Change];

#[derive(Clone, Copy)]
pub enum Escape {
    Stop,
    ClearFilter,
    Unmark,
}

impl Escape {
    pub fn word(self) -> &'static str {
        match self {
            Self::Stop => "stop",
            Self::ClearFilter => "clear filter",
            Self::Unmark => "unmark",
        }
    }
}

pub struct App {
    pub document: Document,
    pub views: Views,
    pub view: ViewId,
    cursors: [Cursor; ViewId::ALL.len()],
    pub inspector: Inspector,
    pub focus: Pane,
    pub is_zoomed: bool,
    pub marks: BTreeSet<Handle>,
    pub dialog: Option<Dialog>,
    /// Shown in place of the status line until the next key.
    pub message: Option<Note>,
    pub jobs: Jobs,
    pub has_colour: bool,
    screen: Rect,
    history: Vec<Spot>,
    /// What the lower pane shows for a file while the list has the keys.
    preview: Tab,
    /// Whether the cursor is where the list's row put it, so that new knowledge may put it there again.
    is_on_row: bool,
    /// Where files were last extracted to.
    last_folder: Option<String>,
    wants_to_leave: bool,
}

impl App {
    /// Reads only what the first screen shows. [`App::start_jobs`] begins the rest.
    pub fn new(start: Start) -> Result<Self> {
        let (opened, must_choose) = match start.disk.open_default() {
            Err(several) if several.kind() == ErrorKind::Ambiguous => {
                (start.disk.open_partition(0)?, true)
            }
            opened => (opened?, false),
        };
        let first_volume = start
            .disk
            .devices()
            .iter()
            .position(|device| device.has_filesystem);
        let mut app = Self {
            document: Document::new(opened, start.lock.map(|lock| Arc::new(Mutex::new(lock)))),
            views: Views::default(),
            view: ViewId::Files,
            cursors: Default::default(),
            inspector: Inspector::new(),
            focus: Pane::List,
            is_zoomed: false,
            marks: BTreeSet::new(),
            dialog: must_choose.then_some(Dialog::Devices {
                selected: first_volume.unwrap_or(0),
            }),
            message: None,
            jobs: Jobs::new(),
            has_colour: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            screen: Rect::new(0, 0, 80, 24),
            history: Vec::new(),
            preview: Tab::Contents,
            is_on_row: true,
            last_folder: None,
            wants_to_leave: false,
        };
        app.begin_volume();
        if start.diff.is_some() {
            (app.views.diff.other, app.view) = (start.diff, ViewId::Diff);
            app.show_row();
        }
        Ok(app)
    }

    pub fn start_jobs(&mut self) {
        self.analyse();
        self.compare();
    }

    /// A save is never cut off by leaving.
    pub fn is_leaving(&self) -> bool {
        self.wants_to_leave
            && !self.jobs.is_running(Job::Save)
            && !self.jobs.is_running(Job::Extract)
    }

    pub fn resize(&mut self, width: u16, height: u16) {
        self.screen = Rect::new(0, 0, width, height);
        self.keep_in_sight();
    }

    pub fn handle(&mut self, message: Message) {
        match message {
            Message::Input(Event::Key(key)) if key.kind != KeyEventKind::Release => {
                self.message = None;
                match (self.dialog.take(), keys::action_for(key)) {
                    (Some(dialog), _) => self.answer(dialog, key),
                    (None, Some(action)) => self.act(action),
                    (None, None) => self.say(
                        "That key does nothing here. ? lists the keys.",
                        theme::FAINT,
                    ),
                }
            }
            Message::Input(Event::Paste(text)) => self.paste(&text),
            Message::Input(Event::Mouse(mouse)) => self.point(mouse),
            Message::Input(Event::Resize(width, height)) => self.resize(width, height),
            Message::Input(_) => {}
            Message::Done(job, ticket, effect) if self.jobs.accept(job, ticket) => effect(self),
            Message::Done(..) => {}
            Message::Terminate => self.leave(),
        }
        self.map_subject();
        self.keep_in_sight();
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Move(motion) => self.move_in(self.focus, motion),
            Action::NextPane => self.cycle_focus(1),
            Action::PreviousPane => self.cycle_focus(2),
            Action::Show(view) => self.show_view(view),
            Action::Follow => self.follow(),
            Action::Back => self.go_back(),
            Action::Escape => self.escape(),
            Action::GoTo => self.ask_where_to_go(),
            Action::Filter => self.ask_for_filter(),
            Action::NextTab => self.show_tab(self.inspector.tab.next()),
            Action::TextOrHex => self.switch_text_and_hex(),
            Action::Maximise => self.is_zoomed = !self.is_zoomed,
            Action::ZoomIn => self.zoom_map(-1),
            Action::ZoomOut => self.zoom_map(1),
            Action::NextAlert => self.go_to_next_alert(),
            Action::Partitions => self.ask_for_partition(),
            Action::Search => self.ask_what_to_search(),
            Action::Compare => self.ask_what_to_compare(),
            Action::CarveText => self.carve_text(),
            Action::Mark => self.mark(),
            Action::Extract => self.ask_where_to_extract(),
            Action::ExtractAll => self.ask_where_to_extract_all(),
            Action::Help => self.dialog = Some(Dialog::Help { top: 0 }),
            Action::Quit
                if self.document.has_unsaved_changes() && !self.jobs.is_running(Job::Save) =>
            {
                self.dialog = Some(Dialog::Question(Question::Quit));
            }
            Action::Quit => self.leave(),
            _ if self.jobs.is_running(Job::Save) || self.jobs.is_running(Job::Change) => {
                self.say("The last change is still being made.", theme::WARNING);
            }
            Action::Edit => self.edit(),
            Action::ToggleBit => self.toggle_bit(),
            Action::Fix => self.fix_selected(),
            Action::FixAll => self.fix_all(),
            Action::Undelete => self.undelete(),
            Action::Undo => self.travel(false),
            Action::Redo => self.travel(true),
            Action::Save => self.ask_to_save(),
        }
    }

    fn leave(&mut self) {
        self.jobs.interrupt(Job::Extract);
        self.wants_to_leave = true;
    }

    /// What Esc would do now, unless that is only to go back to the list.
    pub fn escape_would(&self) -> Option<Escape> {
        if STOPPABLE.iter().any(|&job| self.jobs.is_running(job)) {
            Some(Escape::Stop)
        } else if self.focus != Pane::List {
            None
        } else if !self.cursor().filter.is_empty() {
            Some(Escape::ClearFilter)
        } else {
            (!self.marks.is_empty()).then_some(Escape::Unmark)
        }
    }

    fn escape(&mut self) {
        match self.escape_would() {
            Some(Escape::Stop) => STOPPABLE.iter().for_each(|&job| self.jobs.interrupt(job)),
            Some(Escape::ClearFilter) => self.filter_by(String::new()),
            Some(Escape::Unmark) => self.marks.clear(),
            None => {
                self.is_zoomed = false;
                self.set_focus(Pane::List);
            }
        }
    }

    fn say(&mut self, text: impl Into<String>, style: Style) {
        self.message = Some((text.into(), style));
    }

    /// Shows why something could not be done: in the status line, or on a page if it is too long for that.
    fn fail(&mut self, error: &crate::base::Error) {
        let text = as_sentence(error);
        if error.kind() == ErrorKind::Cancelled {
            self.say("Stopped.", theme::WARNING);
        } else if text.chars().count() < self.screen.width.into() {
            self.say(text, theme::BAD);
        } else {
            self.dialog = Some(Dialog::Page {
                title: "That did not work".into(),
                notes: vec![(text, theme::PLAIN)],
                top: 0,
            });
        }
    }

    pub fn current(&self) -> &dyn View {
        self.views.get(self.view)
    }

    pub fn cursor(&self) -> &Cursor {
        &self.cursors[self.view as usize]
    }

    fn cursor_mut(&mut self) -> &mut Cursor {
        &mut self.cursors[self.view as usize]
    }

    /// The selected row of the current view.
    pub fn row(&self) -> Option<usize> {
        self.cursor()
            .row_at(self.cursor().position, self.current().len(&self.document))
    }

    pub fn selected_problem(&self) -> Option<Problem> {
        let row = self.row().filter(|_| self.view == ViewId::Findings)?;
        Some(self.views.findings.finding(row, &self.document)?.0.problem)
    }

    pub fn panes(&self) -> Panes {
        let needs = Needs {
            has_long_rows: self.view.has_long_rows(),
            rows: if self.view == ViewId::Map {
                usize::MAX
            } else {
                self.current().len(&self.document).max(3)
            },
            has_bytes: self.inspector.has_bytes,
            has_details: self.row().is_some() || self.inspector.has_bytes,
            zoomed: self.is_zoomed.then_some(self.focus),
        };
        Panes::of(self.screen, needs)
    }
}

fn as_sentence(error: &crate::base::Error) -> String {
    let text = error.to_string();
    let starts_with_a_name = text
        .split(' ')
        .next()
        .is_some_and(|word| word.contains(['/', '.', '_']));
    format!(
        "{}{}",
        if starts_with_a_name {
            text.clone()
        } else {
            capitalised(&text)
        },
        if text.ends_with('.') { "" } else { "." }
    )
}
