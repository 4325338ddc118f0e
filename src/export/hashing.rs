//! Hashes the files of a selection on all cores, and reports them in the order of the walk.
//!
//! A file is read through the same [`Transfer`] as for extracting, so its hashes and its status are
//! those of the copy that extracting would make.

use super::selection::Visit;
use super::transfer::BUFFER_LEN;
use super::{Outcome, Selection, Transfer};
use crate::analysis::Handle;
use crate::base::{Algorithm, Error, Hasher, Hashes, Result};
use crate::image::ReadAhead;
use crate::model::{Node, NodeKind};
use rayon::prelude::*;
use std::collections::HashMap;
use std::path::Path;

/// A batch is hashed once it reaches either of these, which bound its memory.
const BATCH_FILES: usize = 4096;
const BATCH_PATH_BYTES: usize = 8 << 20;

/// A file that was read, or that could not be.
pub struct HashedFile {
    pub outcome: Outcome,
    /// `None` if nothing of the file is left.
    pub node: Option<Node>,
    /// Of the bytes as they were read, whatever the status. `None` if they were not read.
    pub hashes: Option<Hashes>,
}

/// Hashes each regular file, up to `most_files`, and returns how many more there are. A directory
/// is reported only if it may hide files.
pub fn hash_files(
    transfer: &Transfer,
    selection: &Selection,
    algorithms: &[Algorithm],
    most_files: u64,
    report: &mut dyn FnMut(HashedFile) -> Result<()>,
) -> Result<u64> {
    let mut batch = Batch {
        transfer,
        algorithms,
        jobs: Vec::new(),
        path_bytes: 0,
        hard_linked: HashMap::new(),
    };
    let mut count: u64 = 0;
    selection.for_each(transfer.tree, transfer.name_rules, &mut |visit| {
        let (Visit::Enter(item) | Visit::Leaf(item)) = visit else {
            return Ok(());
        };
        let is_file =
            |outcome: &Outcome| matches!(outcome.kind, NodeKind::File | NodeKind::Unknown);
        let is_reported =
            |outcome: &Outcome| is_file(outcome) || item.may_hide_files(transfer.tree);
        let Some(outcome) = Outcome::of(&item).filter(is_reported) else {
            return Ok(());
        };
        count += 1;
        if count <= most_files {
            batch.add(outcome);
        }
        if batch.jobs.len() >= BATCH_FILES || batch.path_bytes >= BATCH_PATH_BYTES {
            batch.run(report)?;
        }
        Ok(())
    })?;
    batch.run(report)?;
    Ok(count.saturating_sub(most_files))
}

struct Batch<'a> {
    transfer: &'a Transfer<'a>,
    algorithms: &'a [Algorithm],
    jobs: Vec<Job>,
    path_bytes: usize,
    /// The files with several names that have had a job, with its result once that is in.
    hard_linked: HashMap<Handle, Option<(Outcome, Option<Hashes>)>>,
}

struct Job {
    outcome: Outcome,
    /// Whether an earlier job reads the same file under another name.
    is_further_name: bool,
}

impl Batch<'_> {
    fn add(&mut self, outcome: Outcome) {
        let mut is_further_name = false;
        if outcome.output.is_some() && self.transfer.has_other_names(&outcome) {
            is_further_name = self.hard_linked.contains_key(&outcome.handle);
            self.hard_linked.entry(outcome.handle).or_default();
        }
        self.path_bytes += outcome.path.len();
        self.jobs.push(Job {
            outcome,
            is_further_name,
        });
    }

    fn run(&mut self, report: &mut dyn FnMut(HashedFile) -> Result<()>) -> Result<()> {
        let jobs = std::mem::take(&mut self.jobs).into_par_iter();
        let equip = || (vec![0; BUFFER_LEN], ReadAhead::begin());
        let results: Vec<_> = jobs
            .map_init(equip, |(buffer, _), job| self.hash(job, buffer))
            .collect();
        self.path_bytes = 0;
        for result in results {
            let mut file = result?;
            let first = self.hard_linked.get_mut(&file.outcome.handle);
            match first.filter(|_| file.node.is_some()) {
                Some(Some((first, hashes))) => {
                    file.outcome = file.outcome.linked_to(first);
                    file.hashes = *hashes;
                }
                Some(first) => *first = Some((file.outcome.clone(), file.hashes)),
                None => {}
            }
            report(file)?;
        }
        Ok(())
    }

    fn hash(&self, job: Job, buffer: &mut [u8]) -> Result<HashedFile> {
        let transfer = self.transfer;
        transfer.progress.advance(0)?;
        let (mut outcome, file) = transfer.prepare(job.outcome);
        let (node, content) = file.unzip();
        let mut hashes = None;
        let is_read = outcome.kind != NodeKind::Directory && !job.is_further_name;
        if let Some(content) = content.filter(|_| is_read)
            && transfer.may_hash(&content, &mut outcome)
        {
            transfer.charge_file(&content, content.stored_len())?;
            let mut hasher = Hasher::new(self.algorithms);
            let read = transfer.copy(&content, buffer, &mut outcome, |piece| {
                piece.write_to(&mut hasher)
            });
            // A read that was cancelled shows as an I/O error, so that is checked first.
            transfer.progress.advance(0)?;
            read.map_err(|cause| Error::io("hash", Path::new("a file"), cause))?;
            hashes = Some(hasher.finish());
        }
        Ok(HashedFile {
            outcome,
            node,
            hashes,
        })
    }
}
