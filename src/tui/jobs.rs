//! Background work, and the queue through which its results and the user's input arrive.
//!
//! At most one job of each kind counts. A new one cancels the one before it, whose result is
//! dropped if it still comes. Each job has a ticket number for telling the two apart.

use super::analysis::Analysis;
use super::document::Step;
use super::export::Extraction;
use super::finder::{Index, Matches};
use super::graphics::Graphics;
use super::previews::Preview as FilePreview;
use super::prose::Note;
use super::search::SearchResults;
use super::views::ViewId;
use crate::analysis::diff::Difference;
use crate::analysis::{Handle, TreeEntry};
use crate::base::{Progress, Result, Span};
use crate::edit::preview::Preview;
use crate::model::{Content, Node, Outline};
use crate::open::{DeviceTree, Opened};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

/// A kind of job. Where several run, the progress of the earliest in this list is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Job {
    /// Writes the image, or a changed copy of it.
    Save,
    /// Stages a fix or an undeletion.
    Change,
    /// Writes files, bytes, hashes or a report to the host.
    Extract,
    /// Reads the whole disk for lost volumes.
    Scan,
    Search,
    /// Searches the contents of the selected file.
    SearchInFile,
    Diff,
    /// Takes the tree to its next [`super::document::Stage`].
    Analysis,
    /// Works out what the staged changes do.
    Preview,
    /// Reads the rows under a row of the Volume view.
    Outline,
    /// Lists a large directory.
    Listing,
    /// Maps a large file.
    File,
    /// Sorts a list, or picks out its pictures.
    Arrange,
    /// Gathers all paths for the finder.
    Index,
    /// Runs the finder's query.
    Find,
    /// Decodes a picture, or unpacks an archive.
    Decode,
}

/// What a job that succeeded hands back.
pub enum Output {
    /// The image was written, and has been opened again.
    Saved {
        message: String,
        opened: Box<Opened>,
    },
    /// A changed copy was written.
    Copied(Note),
    Scanned(Box<DeviceTree>),
    Step(Box<Step>),
    Extracted(Box<Extraction>),
    /// Bytes, a list of hashes or a report went into a file.
    Written(Note),
    Search(Box<SearchResults>),
    Diff(Vec<Difference>),
    Analysis(Box<Analysis>),
    Preview(Box<Preview>),
    Outline {
        row: usize,
        key: u64,
        rows: Vec<Outline>,
    },
    Listing(Vec<TreeEntry>),
    File(Handle, Arc<(Node, Content)>),
    /// Where the text is in that file, if anywhere.
    FoundInFile(Handle, Option<Span>),
    Arranged(ViewId, Arc<[usize]>),
    Index(Index),
    Matches(Matches),
    /// `None` if the job was stopped.
    Decoded(Option<FilePreview>),
}

/// Something that the browser must respond to.
pub enum Message {
    Input(crossterm::event::Event),
    Done {
        job: Job,
        ticket: u64,
        result: Result<Output>,
    },
    /// What a job that is still running has so far.
    Report {
        job: Job,
        ticket: u64,
        output: Output,
    },
    /// The terminal has said how it shows pictures.
    Graphics(Graphics),
    /// The program was stopped from outside, and runs again.
    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix suspends a program"))]
    Continued,
    /// A signal has come, or the terminal is gone. It holds a clause that says which.
    Terminate(String),
}

struct Running {
    ticket: u64,
    progress: Progress,
}

/// The jobs that are running, and both ends of the message queue.
pub struct Jobs {
    sender: Sender<Message>,
    receiver: Receiver<Message>,
    running: BTreeMap<Job, Running>,
    last_ticket: u64,
}

impl Jobs {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            sender,
            receiver,
            running: BTreeMap::new(),
            last_ticket: 0,
        }
    }

    pub fn sender(&self) -> Sender<Message> {
        self.sender.clone()
    }

    /// Runs `work` on a thread of its own. Its result arrives as a [`Message::Done`].
    pub fn spawn(
        &mut self,
        job: Job,
        work: impl FnOnce(&Progress) -> Result<Output> + Send + 'static,
    ) {
        self.spawn_reporting(job, |progress, _| work(progress));
    }

    /// As [`Jobs::spawn`]. `work` also gets a function that sends a [`Message::Report`].
    pub fn spawn_reporting(
        &mut self,
        job: Job,
        work: impl FnOnce(&Progress, &dyn Fn(Output)) -> Result<Output> + Send + 'static,
    ) {
        self.cancel(job);
        self.last_ticket += 1;
        let ticket = self.last_ticket;
        let progress = Progress::default();
        let sender = self.sender();
        self.running.insert(
            job,
            Running {
                ticket,
                progress: progress.clone(),
            },
        );
        std::thread::spawn(move || {
            // The user is waiting for these, so they go before the survey.
            if !matches!(job, Job::Find | Job::Decode) {
                lower_thread_priority();
            }
            // Nobody is listening once the browser has closed.
            let report = |output| {
                _ = sender.send(Message::Report {
                    job,
                    ticket,
                    output,
                })
            };
            let result = work(&progress, &report);
            let _ = sender.send(Message::Done {
                job,
                ticket,
                result,
            });
        });
    }

    /// Asks a job to stop, and drops its result.
    pub fn cancel(&mut self, job: Job) {
        self.interrupt(job);
        self.running.remove(&job);
    }

    /// Asks a job to stop, and still takes its result.
    pub fn interrupt(&self, job: Job) {
        if let Some(running) = self.running.get(&job) {
            running.progress.cancel();
        }
    }

    /// Whether a result is that of the newest job of its kind. If so, that job is now over.
    pub fn accept(&mut self, job: Job, ticket: u64) -> bool {
        let is_newest = self.is_newest(job, ticket);
        if is_newest {
            self.running.remove(&job);
        }
        is_newest
    }

    pub fn is_newest(&self, job: Job, ticket: u64) -> bool {
        let running = self.running.get(&job);
        running.is_some_and(|running| running.ticket == ticket)
    }

    /// `None` unless the job is running.
    pub fn progress_of(&self, job: Job) -> Option<&Progress> {
        Some(&self.running.get(&job)?.progress)
    }

    pub fn is_running(&self, job: Job) -> bool {
        self.running.contains_key(&job)
    }

    pub fn is_busy(&self) -> bool {
        !self.running.is_empty()
    }

    /// What the foremost job is doing, such as `reading inodes 40%`.
    pub fn activity(&self) -> Option<String> {
        let progress = self
            .running
            .values()
            .map(|running| &running.progress)
            .find(|progress| !progress.stage().is_empty())?;
        Some(match progress.fraction() {
            Some(fraction) => format!("{} {:.0}%", progress.stage(), fraction * 100.0),
            None => format!("{}…", progress.stage()),
        })
    }

    /// The next message, or `None` if `timeout` passes first.
    pub fn wait(&self, timeout: Option<Duration>) -> Option<Message> {
        match timeout {
            Some(timeout) => self.receiver.recv_timeout(timeout).ok(),
            None => self.receiver.recv().ok(),
        }
    }
}

/// Lowers the priority of this thread and of those that it starts, so that keys are answered at
/// once even while every core is scanning.
fn lower_thread_priority() {
    // Only on Linux is the priority a thread's own. If it cannot be lowered, the job still works.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
