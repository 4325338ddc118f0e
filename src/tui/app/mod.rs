//! The browser as a whole: its parts, and which of them each message goes to.
//!
//! `input` routes what the user does. `updates` takes the results of jobs, and keeps the parts in
//! step when the volume or the knowledge of it changes. `looking` has the actions that find files
//! and show what is in them, and `volumes` those that choose and scan for volumes.

mod input;
mod looking;
mod updates;
mod volumes;

pub use input::Escape;

use super::Start;
use super::advice::with_keys;
use super::dialog::{Dialog, Modal, PromptContext};
use super::document::Document;
use super::export::Exporter;
use super::jobs::{Job, Jobs, Message};
use super::navigator::{Focus, Navigator};
use super::previews::Previews;
use super::prose::sentence;
use super::reply::Reply;
use super::status::StatusLine;
use super::views::{Structure, ViewId};
use crate::base::{ErrorKind, Result, text};
use std::sync::{Arc, Mutex};

/// All the state of the browser.
pub struct App {
    pub document: Document,
    pub navigator: Navigator,
    pub exporter: Exporter,
    pub previews: Previews,
    pub modal: Modal,
    pub status: StatusLine,
    pub jobs: Jobs,
    pub has_colour: bool,
    /// What the main loop is to do with the terminal before the next frame.
    pub pause: Option<Pause>,
    /// Whether the whole disk has been scanned, at least in part, for lost volumes.
    has_scanned: bool,
    wants_to_leave: bool,
    /// What ended the browser, as a clause, unless the user did.
    ended_by: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pause {
    /// Give it back to the shell, and stop until the program is continued.
    Suspend,
    /// Take it over again, since another program has had it.
    Resume,
}

impl App {
    /// Reads only what the first screen shows. [`App::start_jobs`] begins the rest.
    pub fn new(start: Start) -> Result<Self> {
        let mut modal = Modal::default();
        let opened = match start.disk.open_default() {
            // There are several volumes, so the disk itself is shown while the user chooses.
            Err(error) if error.kind() == ErrorKind::Ambiguous => {
                let devices = start.disk.devices();
                let first_volume = devices.iter().position(|device| device.has_filesystem);
                modal.open(Dialog::Devices {
                    selected: first_volume.unwrap_or(0),
                });
                start.disk.open_partition(0)?
            }
            opened => opened?,
        };
        let settings = start.disk.settings();
        let is_chosen = settings.names_a_volume() || start.diff.is_some();
        let starts_at_tree = !modal.is_open() && !is_chosen && start.disk.offers_a_choice();
        let lock = start.lock.map(|lock| Arc::new(Mutex::new(lock)));
        let document = Document::new(opened, lock);
        if starts_at_tree {
            modal.open(Dialog::devices(&document));
        }
        let mut app = Self {
            navigator: Navigator::new(&document, Focus::default()),
            document,
            exporter: Exporter::default(),
            previews: Previews::default(),
            modal,
            status: StatusLine::default(),
            jobs: Jobs::new(),
            has_colour: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            pause: None,
            has_scanned: false,
            wants_to_leave: false,
            ended_by: None,
        };
        app.warn_about_volume();
        if start.diff.is_some() {
            app.navigator.lists.views.diff.other = start.diff;
            app.navigator.show_view(ViewId::Diff, &app.document);
        }
        Ok(app)
    }

    /// Starts the background work on a volume that has just been opened.
    pub fn start_jobs(&mut self) {
        self.start_wanted_jobs();
        self.start_diff();
    }

    /// Whether the browser can close now. It waits for any job that is writing.
    pub fn is_leaving(&self) -> bool {
        let is_writing = self.jobs.is_running(Job::Save) || self.jobs.is_running(Job::Extract);
        self.wants_to_leave && !is_writing
    }

    /// What to tell the user afterwards, if a signal has cost changes that were staged.
    pub fn loss(&self) -> Option<String> {
        let cause = self.ended_by.as_ref()?;
        let steps = self.document.steps();
        let changes = text::counted(steps.len() as u64, "staged change");
        let image = text::escape_path(self.document.path());
        let mut loss = format!("{cause}, and dropped {changes} without writing to {image}:");
        for step in steps {
            loss += &format!("\n  {}", step.title);
        }
        self.document.has_unsaved_changes().then_some(loss)
    }

    pub fn resize(&mut self, width: u16, height: u16) {
        self.navigator.focus.resize(width, height);
        self.navigator.scroll_into_view(&self.document);
    }

    /// Responds to one message. The next frame may be drawn straight afterwards.
    pub fn handle(&mut self, message: Message) {
        let reply = match message {
            Message::Input(event) => self.handle_event(event),
            Message::Done {
                job,
                ticket,
                result,
            } if self.jobs.accept(job, ticket) => match result {
                Ok(output) => self.take_output(output),
                Err(error) => self.take_failure(job, error),
            },
            Message::Report {
                job,
                ticket,
                output,
            } if self.jobs.is_newest(job, ticket) => self.take_output(output),
            Message::Done { .. } | Message::Report { .. } => Reply::Nothing,
            Message::Graphics(graphics) => {
                self.previews.set_graphics(graphics, &mut self.jobs);
                Reply::Nothing
            }
            Message::Continued => {
                self.pause = Some(Pause::Resume);
                Reply::Nothing
            }
            Message::Terminate(cause) => {
                self.ended_by = Some(cause);
                self.leave()
            }
        };
        self.carry_out(reply);
        let reply = self.grant_wish();
        self.carry_out(reply);
        self.navigator.scroll_into_view(&self.document);
        self.start_wanted_jobs();
    }

    fn carry_out(&mut self, reply: Reply) {
        match reply {
            Reply::Nothing => {}
            Reply::Say(message) => self.status.say(message),
            Reply::Fail(error) => {
                if let Some(page) = self
                    .status
                    .report(&error, self.navigator.focus.screen.width)
                {
                    self.modal.open(page);
                }
            }
            Reply::Open(dialog) => {
                let files = &self.navigator.lists.views.files;
                self.modal.open_checked(
                    *dialog,
                    PromptContext {
                        document: &self.document,
                        files,
                    },
                );
            }
            Reply::OpenPartition(number) => {
                let reply = self.choose_partition(number);
                self.carry_out(reply);
            }
            Reply::ReadOutline { row, key } => {
                Structure::read_outline(row, key, &self.document, &mut self.jobs);
            }
        }
    }

    fn warn_about_volume(&mut self) {
        if let Some(warning) = self.document.opening_warning() {
            self.carry_out(Reply::warning(sentence(&with_keys(&warning))));
        }
    }

    fn leave(&mut self) -> Reply {
        self.jobs.interrupt(Job::Extract);
        self.wants_to_leave = true;
        Reply::Nothing
    }
}
