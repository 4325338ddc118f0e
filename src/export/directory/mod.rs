//! Writes files into a folder of the host, on all cores, and reports them in a fixed order.
//!
//! One thread walks the selection. It makes each folder at once, and adds each file to a batch. A
//! full batch is written in parallel. Then, in the order of the walk, its hard links are made and
//! its outcomes are reported. Last, the folders that the walk has left get their own metadata.
//!
//! Every entry is made through the open handle of its folder, never by a path. So neither a link
//! from the volume nor one that is there already can lead outside the destination.

mod folder;
mod host;
mod metadata;
mod writer;

use super::selection::{Item, Visit};
use super::transfer::BUFFER_LEN;
use super::{Outcome, Selection, Transfer};
use crate::analysis::{Handle, Status};
use crate::base::temporary::remove_leftovers;
use crate::base::{Error, Result};
use crate::edit::commit::loop_devices;
use cap_std::fs::Dir;
use folder::OpenFolder;
use rayon::prelude::*;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use writer::EntryWriter;

/// A batch is written once it reaches any of these. They bound its memory, and the number of open
/// folders, which count against the limit on open files.
const BATCH_ENTRIES: usize = 8192;
const BATCH_FOLDERS: usize = 200;
const BATCH_PATH_BYTES: usize = 8 << 20;

/// What is done only when asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct DirectoryOptions<'a> {
    /// Whether entries that are there already are replaced.
    pub overwrite: bool,
    /// Whether files get their user and group.
    pub owners: bool,
    /// Whether setuid and setgid bits, and file capabilities, are kept.
    pub setuid: bool,
    /// Whether device nodes are made.
    pub devices: bool,
    /// Whether extended attributes and ACLs are kept.
    pub xattrs: bool,
    /// The files that even `overwrite` leaves alone: those of the image.
    pub keep: &'a [PathBuf],
}

/// Writes `selection` into `destination`, which is made if need be, and reports each outcome.
///
/// A file that fails is reported as such, and the others go on.
pub fn write_directory(
    transfer: &Transfer,
    selection: &Selection,
    destination: &Path,
    options: DirectoryOptions,
    report: &mut dyn FnMut(Outcome) -> Result<()>,
) -> Result<()> {
    let top = std::fs::create_dir_all(destination)
        .and_then(|()| Dir::open_ambient_dir(destination, cap_std::ambient_authority()))
        .map_err(|cause| {
            Error::io("make the folder", destination, cause)
                .advise("Choose another place for the output.")
        })?;
    remove_leftovers(&top, options.keep);
    let loop_devices = if options.overwrite {
        loop_devices()
    } else {
        Vec::new()
    };
    let writer = EntryWriter {
        transfer,
        options,
        destination,
        top: Arc::new(top),
        loop_devices,
    };
    let mut batch = Batch::default();
    // The folders that the walk is in, the innermost last.
    let mut open = vec![OpenFolder::top(Arc::clone(&writer.top))];
    selection.for_each(transfer.tree, &mut |visit| {
        let parent = open.last().and_then(|folder| folder.dir.clone());
        match visit {
            Visit::Enter(item) => {
                let (outcome, folder) = writer.make_folder(parent.as_deref(), &item);
                batch.path_bytes += item.path.len();
                batch.jobs.extend(outcome.map(Job::Done));
                open.push(folder);
            }
            Visit::Leaf(item) => batch.add(transfer, parent, &item),
            Visit::Leave => batch.left_folders.extend(open.pop()),
        }
        if batch.is_full() {
            batch.write(&writer, report)?;
        }
        Ok(())
    })?;
    batch.write(&writer, report)
}

/// What is left to do for one entry.
enum Job {
    /// It only has to be reported.
    Done(Outcome),
    /// It has to be written into this folder.
    Write(Outcome, Arc<Dir>),
    /// It is another name of a file that an earlier job writes.
    Link(Outcome, Arc<Dir>),
}

/// The work that the walk has gathered, and what is known of hard links from batch to batch.
#[derive(Default)]
struct Batch {
    jobs: Vec<Job>,
    /// The folders that can be finished once the jobs are done.
    left_folders: Vec<OpenFolder>,
    /// The length of all the jobs' paths.
    path_bytes: usize,
    /// The files with several names that have had a job to write them.
    hard_linked: HashSet<Handle>,
    /// The first copy of each that reached the host.
    first_copies: HashMap<Handle, Outcome>,
}

impl Batch {
    fn is_full(&self) -> bool {
        self.jobs.len() >= BATCH_ENTRIES
            || self.left_folders.len() >= BATCH_FOLDERS
            || self.path_bytes >= BATCH_PATH_BYTES
    }

    /// `folder` is `None` if it could not be made.
    fn add(&mut self, transfer: &Transfer, folder: Option<Arc<Dir>>, item: &Item) {
        self.path_bytes += item.path.len();
        if let Some(outcome) = Outcome::of(item) {
            let job = self.job_for(transfer, folder, outcome);
            self.jobs.push(job);
        }
    }

    fn job_for(&mut self, transfer: &Transfer, folder: Option<Arc<Dir>>, outcome: Outcome) -> Job {
        if outcome.status() == Status::Failed {
            return Job::Done(outcome);
        }
        let Some(folder) = folder else {
            return Job::Done(outcome.failed("its folder could not be made"));
        };
        if transfer.has_other_names(&outcome) {
            let is_first_name = self.hard_linked.insert(outcome.handle);
            if !is_first_name {
                return Job::Link(outcome, folder);
            }
        }
        Job::Write(outcome, folder)
    }

    /// Does all jobs. If one has to stop the extraction, what the others wrote is still reported.
    fn write(
        &mut self,
        writer: &EntryWriter,
        report: &mut dyn FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let write_file = |buffer: &mut Vec<u8>, job: Job| match job {
            Job::Write(outcome, folder) => writer.write(&folder, outcome, buffer).map(Job::Done),
            other => Ok(other),
        };
        let jobs: Vec<Result<Job>> = self
            .jobs
            .par_drain(..)
            .map_init(|| vec![0; BUFFER_LEN], write_file)
            .collect();
        self.path_bytes = 0;

        let mut first_error = None;
        for job in jobs {
            match job.and_then(|job| self.complete(writer, job)) {
                Ok(outcome) => report(outcome)?,
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        for folder in self.left_folders.drain(..) {
            folder.finish(writer.options);
        }
        first_error.map_or(Ok(()), Err)
    }

    /// Makes the job's hard link, if it is one, now that the files before it are written.
    fn complete(&mut self, writer: &EntryWriter, job: Job) -> Result<Outcome> {
        let outcome = match job {
            Job::Link(outcome, folder) => {
                writer.link(&folder, self.first_copies.get(&outcome.handle), outcome)?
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
