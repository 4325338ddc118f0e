//! Background work. Of each kind, the newest request wins: it cancels the one before, whose result is dropped.

use super::app::App;
use crate::base::{Progress, Result};
use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

/// In the order in which their progress is worth showing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Job {
    Save,
    Change,
    Extract,
    Search,
    Diff,
    Analysis,
    Preview,
    Outline,
    Listing,
    File,
}

/// What a finished job does to the browser.
pub type Effect = Box<dyn FnOnce(&mut App) + Send>;

pub enum Message {
    Input(crossterm::event::Event),
    Done(Job, u64, Effect),
    /// A signal has come, or the terminal is gone.
    Terminate,
}

pub struct Jobs {
    sender: Sender<Message>,
    receiver: Receiver<Message>,
    running: BTreeMap<Job, (u64, Progress)>,
    tickets: u64,
}

impl Jobs {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            sender,
            receiver,
            running: BTreeMap::new(),
            tickets: 0,
        }
    }

    pub fn sender(&self) -> Sender<Message> {
        self.sender.clone()
    }

    /// Runs `work` on a thread of its own, and then `finish` on the browser's.
    pub fn spawn<T: Send + 'static>(
        &mut self,
        job: Job,
        work: impl FnOnce(&Progress) -> Result<T> + Send + 'static,
        finish: impl FnOnce(&mut App, Result<T>) + Send + 'static,
    ) {
        self.cancel(job);
        self.tickets += 1;
        let (ticket, progress, sender) = (self.tickets, Progress::default(), self.sender());
        self.running.insert(job, (ticket, progress.clone()));
        std::thread::spawn(move || {
            yield_to_the_screen();
            let result = work(&progress);
            // Nobody is listening once the browser has closed.
            let _ = sender.send(Message::Done(
                job,
                ticket,
                Box::new(move |app| finish(app, result)),
            ));
        });
    }

    pub fn cancel(&mut self, job: Job) {
        self.running
            .remove(&job)
            .inspect(|(_, progress)| progress.cancel());
    }

    /// Asks a job to stop, and still takes its result.
    pub fn interrupt(&self, job: Job) {
        self.running
            .get(&job)
            .inspect(|(_, progress)| progress.cancel());
    }

    /// Whether a result is that of the newest request, which is then over.
    pub fn accept(&mut self, job: Job, ticket: u64) -> bool {
        self.running
            .get(&job)
            .is_some_and(|(newest, _)| *newest == ticket)
            && self.running.remove(&job).is_some()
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
            .map(|(_, progress)| progress)
            .find(|progress| !progress.stage().is_empty())?;
        Some(match progress.fraction() {
            Some(fraction) => format!("{} {:.0}%", progress.stage(), fraction * 100.0),
            None => format!("{}…", progress.stage()),
        })
    }

    pub fn wait(&self, patience: Option<Duration>) -> Option<Message> {
        patience.map_or_else(
            || self.receiver.recv().ok(),
            |patience| self.receiver.recv_timeout(patience).ok(),
        )
    }
}

/// Lowers this thread's priority, and so that of the threads which it starts, so that keys are answered at once
/// even while every core is scanning.
fn yield_to_the_screen() {
    // Only on Linux is the priority a thread's own. Failing to lower it costs nothing but that.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
