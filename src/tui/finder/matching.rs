//! Runs a query over the index on every core, and ranks what it finds.

use super::index::{Chunk, Index};
use super::query::Query;
use crate::analysis::{Filter, SortOrder, Tree};
use crate::base::{Progress, Result};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

/// A query that takes longer than this shows what it has found by then.
const FIRST_REPORT: Duration = Duration::from_millis(20);
const REPORT_INTERVAL: Duration = Duration::from_millis(150);
/// A rank is the sum of the words' grades, and then the length of the name, each up to these.
const WORST_GRADES: usize = 31;
const LONGEST_NAME: usize = 127;
const RANKS: usize = (WORST_GRADES + 1) * (LONGEST_NAME + 1);

/// A file that was found, by its place in the index.
#[derive(Clone, Copy, Default)]
struct Hit {
    chunk: u32,
    file: u16,
    /// The lower the better.
    rank: u16,
}

/// The files that a query has found, in the order in which they are listed.
#[derive(Default)]
pub struct Matches {
    pub index: Index,
    hits: Vec<Hit>,
}

impl Matches {
    /// The best fit comes first, and files that fit alike are in the order of the tree.
    pub fn find(
        query: &Query,
        index: &Index,
        tree: &Tree,
        progress: &Progress,
        report: &dyn Fn(Self),
    ) -> Result<Self> {
        let next_chunk = AtomicUsize::new(0);
        let work = |sender: mpsc::Sender<_>| {
            // Threads that share a regular expression wait for one another.
            let filter = query.filter.clone();
            while !progress.is_cancelled() {
                let number = next_chunk.fetch_add(1, Ordering::Relaxed);
                let Some(chunk) = index.chunks.get(number) else {
                    return;
                };
                let hits = match_chunk(query, &filter, chunk, number as u32, tree);
                // The receiver outlives this thread.
                let _ = sender.send((number, hits));
            }
        };
        let mut hits_by_chunk = vec![Vec::new(); index.chunks.len()];
        // These are threads of their own, since the survey may have all of the shared pool's.
        std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            for sender in std::iter::repeat_n(sender, cores) {
                scope.spawn(move || work(sender));
            }
            let mut next_report = Instant::now() + FIRST_REPORT;
            loop {
                match receiver.recv_timeout(next_report.saturating_duration_since(Instant::now())) {
                    Ok((number, hits)) => hits_by_chunk[number] = hits,
                    Err(RecvTimeoutError::Timeout) => {
                        report(Self::ranked(index, &hits_by_chunk));
                        next_report = Instant::now() + REPORT_INTERVAL;
                    }
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        });
        progress.advance(0)?;
        Ok(Self::ranked(index, &hits_by_chunk))
    }

    /// A counting sort, since there are few ranks and may be a million hits.
    fn ranked(index: &Index, hits_by_chunk: &[Vec<Hit>]) -> Self {
        let mut places = vec![0; RANKS];
        for hit in hits_by_chunk.iter().flatten() {
            places[usize::from(hit.rank)] += 1;
        }
        let mut total = 0;
        for place in &mut places {
            total += std::mem::replace(place, total);
        }
        let mut hits = vec![Hit::default(); total];
        for &hit in hits_by_chunk.iter().flatten() {
            let place = &mut places[usize::from(hit.rank)];
            hits[*place] = hit;
            *place += 1;
        }
        let index = index.clone();
        Self { index, hits }
    }

    pub fn sort(&mut self, order: SortOrder, tree: &Tree) {
        let described = |number| {
            let (chunk, file) = self.get(number);
            let row = chunk.row(file);
            let path = [&chunk.folder_of(file).path[..], &row.name].concat();
            (self.hits[number], tree, row, path)
        };
        let mut files: Vec<_> = (0..self.len()).map(described).collect();
        order.sort_with(&mut files, |(_, tree, row, path)| (*tree, row, path));
        self.hits = files.into_iter().map(|(hit, ..)| hit).collect();
    }

    pub fn len(&self) -> usize {
        self.hits.len()
    }

    /// The chunk that has the hit with this number, and the file's number in it.
    pub fn get(&self, number: usize) -> (&Chunk, usize) {
        let hit = self.hits[number];
        (&self.index.chunks[hit.chunk as usize], hit.file.into())
    }
}

fn match_chunk(
    query: &Query,
    filter: &Filter,
    chunk: &Chunk,
    number: u32,
    tree: &Tree,
) -> Vec<Hit> {
    let has_filter = !filter.is_empty();
    let mut hits = Vec::new();
    let mut words = Vec::new();
    let mut path = Vec::new();
    for (folder, files) in &chunk.folders {
        words.clear();
        let all_words = query.words.iter();
        words.extend(all_words.map(|word| word.in_folder(&folder.lower_path)));
        path.clone_from(&folder.path);
        for file in files.clone() {
            let name = chunk.lower_name(file);
            let grades = words.iter().map(|word| Some(word.grade(name)? as usize));
            let Some(grades) = grades.sum::<Option<usize>>() else {
                continue;
            };
            if has_filter {
                let row = chunk.row(file);
                path.truncate(folder.path.len());
                path.extend(&row.name);
                if !filter.matches(tree, &row, &path) {
                    continue;
                }
            }
            let name_len = if words.is_empty() { 0 } else { name.len() };
            let rank = grades.min(WORST_GRADES) * (LONGEST_NAME + 1) + name_len.min(LONGEST_NAME);
            hits.push(Hit {
                chunk: number,
                file: file as u16,
                rank: rank as u16,
            });
        }
    }
    hits
}
