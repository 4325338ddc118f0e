//! Gathers the entries of a walk into batches, and writes one batch while the next is gathered.

use super::folder::OpenFolder;
use super::writer::EntryWriter;
use crate::analysis::{Handle, Status};
use crate::base::Result;
use crate::export::Outcome;
use crate::export::selection::Item;
use crate::export::transfer::BUFFER_LEN;
use crate::image::ReadAhead;
use cap_std::fs::Dir;
use rayon::prelude::*;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::thread::{Scope, ScopedJoinHandle};

/// A batch is written once it reaches any of these. They bound its memory, and the number of open
/// folders, which count against the limit on open files.
const BATCH_ENTRIES: usize = 4096;
const BATCH_FOLDERS: usize = 100;
const BATCH_PATH_BYTES: usize = 4 << 20;

/// What is left to do for one entry.
enum Job {
    /// It only has to be reported.
    Done(Outcome),
    /// It has to be written into this folder.
    Write(Outcome, Arc<Dir>),
    /// It is another name of a file that an earlier job writes.
    Link(Outcome, Arc<Dir>),
}

#[derive(Default)]
struct Batch {
    jobs: Vec<Job>,
    /// The folders that can be finished once the jobs are done.
    left_folders: Vec<OpenFolder>,
    /// The length of all the jobs' paths.
    path_bytes: usize,
}

/// A batch whose files are written. Its hard links and its folders are still to be done.
struct Written {
    jobs: Vec<Result<Job>>,
    left_folders: Vec<OpenFolder>,
}

pub struct Batches<'scope, 'env> {
    writer: &'env EntryWriter<'env>,
    scope: &'scope Scope<'scope, 'env>,
    report: &'env mut dyn FnMut(Outcome) -> Result<()>,
    gathered: Batch,
    running: Option<ScopedJoinHandle<'scope, Written>>,
    /// The files with several names that have had a job to write them.
    hard_linked: HashSet<Handle>,
    /// The first copy of each that reached the host.
    first_copies: HashMap<Handle, Outcome>,
}

impl<'scope, 'env> Batches<'scope, 'env> {
    pub fn new(
        writer: &'env EntryWriter<'env>,
        scope: &'scope Scope<'scope, 'env>,
        report: &'env mut dyn FnMut(Outcome) -> Result<()>,
    ) -> Self {
        Self {
            writer,
            scope,
            report,
            gathered: Batch::default(),
            running: None,
            hard_linked: HashSet::new(),
            first_copies: HashMap::new(),
        }
    }

    /// Adds a folder that has been made, so that it is reported in its turn.
    pub fn add_folder(&mut self, item: &Item, outcome: Option<Outcome>) {
        self.gathered.path_bytes += item.path.len();
        self.gathered.jobs.extend(outcome.map(Job::Done));
    }

    /// `folder` is `None` if it could not be made.
    pub fn add_leaf(&mut self, folder: Option<Arc<Dir>>, item: &Item) {
        self.gathered.path_bytes += item.path.len();
        if let Some(outcome) = Outcome::of(item) {
            let job = self.job_for(folder, outcome);
            self.gathered.jobs.push(job);
        }
    }

    /// Notes that nothing more goes into `folder`.
    pub fn leave(&mut self, folder: Option<OpenFolder>) {
        self.gathered.left_folders.extend(folder);
    }

    fn job_for(&mut self, folder: Option<Arc<Dir>>, outcome: Outcome) -> Job {
        if outcome.status() == Status::Failed {
            return Job::Done(outcome);
        }
        let Some(folder) = folder else {
            return Job::Done(outcome.failed("its folder could not be made"));
        };
        if self.writer.transfer.has_other_names(&outcome) {
            let is_first_name = self.hard_linked.insert(outcome.handle);
            if !is_first_name {
                return Job::Link(outcome, folder);
            }
        }
        Job::Write(outcome, folder)
    }

    pub fn start_if_full(&mut self) -> Result<()> {
        let is_full = self.gathered.jobs.len() >= BATCH_ENTRIES
            || self.gathered.left_folders.len() >= BATCH_FOLDERS
            || self.gathered.path_bytes >= BATCH_PATH_BYTES;
        if is_full { self.start() } else { Ok(()) }
    }

    /// Writes what is left, unless the walk has failed. Whatever was written is reported.
    pub fn finish(mut self, walked: Result<()>) -> Result<()> {
        let started = walked.and_then(|()| self.start());
        let last = self.wait().map_or(Ok(()), |written| self.complete(written));
        started.and(last)
    }

    /// Starts writing the gathered batch, and completes the one before it meanwhile.
    fn start(&mut self) -> Result<()> {
        let earlier = self.wait();
        let has_failed = |it: &Written| it.jobs.iter().any(Result::is_err);
        if !earlier.as_ref().is_some_and(has_failed) {
            let batch = std::mem::take(&mut self.gathered);
            let writer = self.writer;
            self.running = Some(self.scope.spawn(move || batch.write(writer)));
        }
        earlier.map_or(Ok(()), |written| self.complete(written))
    }

    fn wait(&mut self) -> Option<Written> {
        let joined = self.running.take()?.join();
        Some(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }

    /// If one job has to stop the extraction, what the others wrote is still reported.
    fn complete(&mut self, written: Written) -> Result<()> {
        let mut first_error = None;
        for job in written.jobs {
            match job.and_then(|job| self.complete_job(job)) {
                Ok(outcome) => (self.report)(outcome)?,
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        for folder in written.left_folders {
            folder.finish(self.writer.options);
        }
        first_error.map_or(Ok(()), Err)
    }

    /// Makes the job's hard link, if it is one, now that the files before it are written.
    fn complete_job(&mut self, job: Job) -> Result<Outcome> {
        let outcome = match job {
            Job::Link(outcome, folder) => {
                let first = self.first_copies.get(&outcome.handle);
                self.writer.link(&folder, first, outcome)?
            }
            Job::Done(outcome) | Job::Write(outcome, _) => outcome,
        };
        if self.hard_linked.contains(&outcome.handle) && outcome.output.is_some() {
            self.first_copies
                .entry(outcome.handle)
                .or_insert_with(|| outcome.clone());
        }
        Ok(outcome)
    }
}

impl Batch {
    /// Writes the files on all cores.
    fn write(self, writer: &EntryWriter) -> Written {
        let equip = || (vec![0; BUFFER_LEN], ReadAhead::begin());
        let write_file = |(buffer, _): &mut (Vec<u8>, ReadAhead), job: Job| match job {
            Job::Write(outcome, folder) => match writer.resume(&folder, &outcome, buffer)? {
                Some(settled) => Ok(Job::Done(settled)),
                None => writer.write(&folder, outcome, buffer).map(Job::Done),
            },
            Job::Link(outcome, folder) => match writer.resume(&folder, &outcome, buffer)? {
                Some(settled) => Ok(Job::Done(settled)),
                None => Ok(Job::Link(outcome, folder)),
            },
            done @ Job::Done(_) => Ok(done),
        };
        let jobs = self.jobs.into_par_iter().map_init(equip, write_file);
        Written {
            jobs: jobs.collect(),
            left_folders: self.left_folders,
        }
    }
}
