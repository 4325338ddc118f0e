//! Directory clusters that no chain leads to: how they are found, and put back in order.
//!
//! Deleting a FAT directory clears its chain, and so does formatting. Its clusters are then known
//! only by their looks. The first says which it is, with its `.` entry or through the entry that
//! names it. For each later one there are two kinds of evidence. Where a file's slots run over the
//! end of a cluster, the set's checksum picks out the cluster that completes it. Where a cluster
//! ends between two files, only the very next cluster is taken. A cluster that joins nothing is
//! read as a directory of its own, so its files are still found.

use super::directory::end_marker;
use super::{Dialect, Heap, Item, Look, SLOT_LEN};
use crate::base::{Progress, Result, Runs, Span};
use rayon::prelude::*;
use std::collections::{BTreeMap, HashSet};

/// How much of each cluster is looked at.
const HEAD_LEN: usize = 512;
/// Small clusters are read this much at a time, since a system call costs more than the copying.
const READ_LEN: u64 = 256 << 10;
/// A set of slots has 21 at most, so this many bytes of the next cluster always complete it.
const LONGEST_SET: usize = 21 * SLOT_LEN;
/// How many clusters are tried for one join, and for all the joins of one search. Past that the
/// clusters stay apart, which costs their files a path.
const TRIES_PER_JOIN: usize = 4096;
const TRIES_IN_ALL: usize = 1 << 20;
/// No directory is put together beyond this length, which is the most that FAT allows.
const LONGEST_JOINED: usize = 2 << 20;

/// Joins clusters that look like parts of directories.
pub struct Fragments<'a> {
    heap: &'a Heap,
    dialect: &'a dyn Dialect,
    looks: &'a BTreeMap<u64, Look>,
    /// The clusters that have been joined to a directory.
    used: HashSet<u64>,
    tries_left: usize,
}

/// Finds the clusters among `clusters` that look like a directory's, on all cores.
pub fn scan(
    heap: &Heap,
    dialect: &dyn Dialect,
    clusters: &Runs,
    progress: &Progress,
) -> Result<BTreeMap<u64, Look>> {
    let geometry = &heap.geometry;
    let present = geometry.blocks_under(Span::new(0, heap.image.len()));
    let per_read = if heap.cluster_size() <= 4096 {
        READ_LEN / heap.cluster_size()
    } else {
        1
    };
    let batch = per_read.max(256);
    let mut batches = Vec::new();
    for run in clusters.within(present) {
        let mut first = run.start;
        while first < run.end {
            let data = heap.image.next_data(geometry.offset_of(first));
            first = first.max(geometry.block_at(data).map_or(run.end, |cluster| cluster.0));
            let end = run.end.min(first.saturating_add(batch));
            batches.extend((first < end).then_some(first..end));
            first = end.max(first);
        }
    }
    progress.begin("looking for directories", clusters.count());
    let found = batches.into_par_iter().map_init(Vec::new, |buffer, batch| {
        progress.advance(batch.end - batch.start)?;
        let mut looks = Vec::new();
        for first in batch.clone().step_by(per_read as usize) {
            let count = per_read.min(batch.end - first);
            buffer.resize(((count - 1) * heap.cluster_size()) as usize + HEAD_LEN, 0);
            // A part that cannot be read is zeros, which look like no directory.
            let _gaps = heap.image.read_at(geometry.offset_of(first), buffer);
            for (cluster, bytes) in (first..).zip(buffer.chunks(heap.cluster_size() as usize)) {
                let head = &bytes[..bytes.len().min(HEAD_LEN)];
                looks.extend(dialect.look(cluster, head).map(|look| (cluster, look)));
            }
        }
        Ok(looks)
    });
    let found: Vec<Vec<_>> = found.collect::<Result<_>>()?;
    Ok(found.into_iter().flatten().collect())
}

impl<'a> Fragments<'a> {
    pub fn new(heap: &'a Heap, dialect: &'a dyn Dialect, looks: &'a BTreeMap<u64, Look>) -> Self {
        Self {
            heap,
            dialect,
            looks,
            used: HashSet::new(),
            tries_left: TRIES_IN_ALL,
        }
    }

    /// Adds to a directory the clusters that continue it, to `clusters` and to `bytes` alike.
    ///
    /// `is_taken` tells of clusters that belong elsewhere.
    pub fn extend(
        &mut self,
        clusters: &mut Vec<u64>,
        bytes: &mut Vec<u8>,
        is_taken: &dyn Fn(u64) -> bool,
    ) {
        let cluster_size = self.heap.cluster_size() as usize;
        while let Some(&last) = clusters.last()
            && bytes.len() < LONGEST_JOINED
            && end_marker(&bytes[bytes.len().saturating_sub(cluster_size)..]).is_none()
            && let Some(next) = self.continuation(last, bytes, is_taken)
        {
            self.used.insert(next);
            clusters.push(next);
            bytes.extend(self.heap.read_cluster(next));
        }
    }

    fn continuation(
        &mut self,
        last: u64,
        bytes: &[u8],
        is_taken: &dyn Fn(u64) -> bool,
    ) -> Option<u64> {
        let is_taken = |cluster| is_taken(cluster) || self.used.contains(&cluster);
        let unfinished = self.dialect.unfinished_slots(bytes);
        if unfinished == 0 {
            // In exFAT the start of another directory looks the same, so neighbours prove nothing.
            let next = last + 1;
            let is_later_cluster =
                self.dialect.has_dot_entries() && self.looks.get(&next) == Some(&Look::Whole);
            return (is_later_cluster && !is_taken(next)).then_some(next);
        }
        let tail = &bytes[bytes.len() - unfinished * SLOT_LEN..];
        // Drivers allocate upwards, so the nearest cluster above is the likeliest.
        let nearest_first = self.looks.range(last + 1..).chain(self.looks.range(..last));
        let mut found = None;
        for (&cluster, look) in nearest_first.take(TRIES_PER_JOIN.min(self.tries_left)) {
            self.tries_left -= 1;
            if !matches!(look, Look::First { .. })
                && !is_taken(cluster)
                && self.completes(tail, cluster)
            {
                found = Some(cluster);
                break;
            }
        }
        found
    }

    /// Whether the start of `cluster` makes a sound set of the slots in `tail`.
    fn completes(&self, tail: &[u8], cluster: u64) -> bool {
        let head_len = LONGEST_SET.min(self.heap.cluster_size() as usize);
        let head = self
            .heap
            .image
            .read_or_zeros(self.heap.geometry.offset_of(cluster), head_len);
        let border = (tail.len() / SLOT_LEN) as u32;
        let mut is_completed = false;
        self.dialect.parse(&[tail, &head].concat(), &mut |item| {
            if let Item::File(file) = item {
                let slots = file.first_slot..file.first_slot + u32::from(file.slot_count);
                is_completed |=
                    file.fault.is_none() && slots.start < border && slots.contains(&border);
            }
        });
        is_completed
    }
}
