//! Writes files into a folder of the host, on all cores, and reports them in a fixed order.

use super::entry::{EntryWriter, Opened};
use super::selection::{Item, Stop};
use super::transfer::BUFFER_LEN;
use super::{Outcome, Selection, Transfer};
use crate::analysis::{Handle, Status};
use crate::base::temporary::remove_leftovers;
use crate::base::{Error, Result};
use crate::edit::commit::loop_devices;
use cap_std::fs::Dir;
use rayon::prelude::*;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A batch is written once it has this many entries, keeps this many folders open, or holds this much in paths.
const BATCH_ENTRIES: usize = 8192;
const BATCH_FOLDERS: usize = 200;
const BATCH_PATH_BYTES: usize = 8 << 20;

/// What is done only when asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct DirectoryOptions<'a> {
    pub overwrite: bool,
    pub owners: bool,
    pub setuid: bool,
    pub devices: bool,
    pub xattrs: bool,
    /// The files that even `overwrite` leaves alone: those of the image.
    pub keep: &'a [PathBuf],
}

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
    let mut open = vec![Opened {
        folder: Some(Arc::clone(&writer.top)),
        ..Opened::default()
    }];
    selection.for_each(transfer.tree, &mut |stop| {
        let folder = open.last().and_then(|opened| opened.folder.clone());
        if let Stop::Open(item) | Stop::Leaf(item) = &stop {
            batch.path_bytes += item.path.len();
        }
        match stop {
            Stop::Open(item) => {
                let (outcome, opened) = writer.make_folder(folder.as_deref(), &item);
                batch.jobs.extend(outcome.map(|outcome| Job {
                    outcome,
                    task: Task::Done,
                }));
                open.push(opened);
            }
            Stop::Leaf(item) => batch.add(transfer, folder, &item),
            Stop::Close => batch.closed.extend(open.pop()),
        }
        let is_full = batch.jobs.len() >= BATCH_ENTRIES
            || batch.closed.len() >= BATCH_FOLDERS
            || batch.path_bytes >= BATCH_PATH_BYTES;
        if is_full {
            batch.write(&writer, report)
        } else {
            Ok(())
        }
    })?;
    batch.write(&writer, report)
}

struct Job {
    outcome: Outcome,
    task: Task,
}

enum Task {
    Done,
    Write(Arc<Dir>),
    /// Another name of a file that an earlier job writes.
    Link(Arc<Dir>),
}

#[derive(Default)]
struct Batch {
    jobs: Vec<Job>,
    closed: Vec<Opened>,
    path_bytes: usize,
    /// Files with several names: those that have a job, and what became of it.
    begun: HashSet<Handle>,
    first_copies: HashMap<Handle, Outcome>,
}

impl Batch {
    fn add(&mut self, transfer: &Transfer, folder: Option<Arc<Dir>>, item: &Item) {
        let Some(outcome) = Outcome::of(item) else {
            return;
        };
        self.jobs.push(match folder {
            _ if outcome.status() == Status::Failed => Job {
                outcome,
                task: Task::Done,
            },
            None => Job {
                outcome: outcome.failed("its folder could not be made"),
                task: Task::Done,
            },
            Some(folder)
                if transfer.has_other_names(&outcome) && !self.begun.insert(outcome.handle) =>
            {
                Job {
                    outcome,
                    task: Task::Link(folder),
                }
            }
            Some(folder) => Job {
                outcome,
                task: Task::Write(folder),
            },
        });
    }

    fn write(
        &mut self,
        writer: &EntryWriter,
        report: &mut dyn FnMut(Outcome) -> Result<()>,
    ) -> Result<()> {
        let write = |buffer: &mut Vec<u8>, job: Job| match job.task {
            Task::Write(folder) => Ok(Job {
                outcome: writer.write(&folder, job.outcome, buffer)?,
                task: Task::Done,
            }),
            _ => Ok(job),
        };
        let done: Vec<Result<Job>> = self
            .jobs
            .par_drain(..)
            .map_init(|| vec![0; BUFFER_LEN], write)
            .collect();
        self.path_bytes = 0;
        let mut stopped = Ok(());
        for job in done {
            let outcome = match job {
                Ok(Job {
                    outcome,
                    task: Task::Link(folder),
                }) => writer.link(&folder, self.first_copies.get(&outcome.handle), outcome),
                other => other.map(|job| job.outcome),
            };
            match outcome {
                Ok(outcome) if self.begun.contains(&outcome.handle) && outcome.output.is_some() => {
                    self.first_copies
                        .entry(outcome.handle)
                        .or_insert_with(|| outcome.clone());
                    report(outcome)?;
                }
                Ok(outcome) => report(outcome)?,
                // Whatever else the batch has written is still reported.
                Err(error) => stopped = stopped.and(Err(error)),
            }
        }
        self.closed
            .drain(..)
            .for_each(|opened| writer.finish_folder(opened));
        stopped
    }
}
