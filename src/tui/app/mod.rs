//! The browser as a whole: its parts, and which of them each message goes to.
//!
//! `input` routes what the user does. `updates` takes the results of jobs, and keeps the parts in
//! step when the volume or the knowledge of it changes.

mod input;
mod updates;

pub use input::Escape;

use super::Start;
use super::dialog::{Dialog, Modal, PromptContext};
use super::document::Document;
use super::export::Exporter;
use super::jobs::{Job, Jobs, Message};
use super::navigator::{Focus, Navigator};
use super::prose::sentence;
use super::reply::Reply;
use super::status::StatusLine;
use super::views::{Structure, ViewId};
use crate::base::{ErrorKind, Result};
use std::sync::{Arc, Mutex};

/// All the state of the browser.
pub struct App {
    pub document: Document,
    pub navigator: Navigator,
    pub exporter: Exporter,
    pub modal: Modal,
    pub status: StatusLine,
    pub jobs: Jobs,
    pub has_colour: bool,
    wants_to_leave: bool,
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
            modal,
            status: StatusLine::default(),
            jobs: Jobs::new(),
            has_colour: std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            wants_to_leave: false,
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
            Message::Done { .. } => Reply::Nothing,
            Message::Terminate => self.leave(),
        };
        self.carry_out(reply);
        self.start_wanted_jobs();
        self.navigator.scroll_into_view(&self.document);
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
            self.carry_out(Reply::warning(sentence(&warning)));
        }
    }

    fn leave(&mut self) -> Reply {
        self.jobs.interrupt(Job::Extract);
        self.wants_to_leave = true;
        Reply::Nothing
    }
}
