//! What reading every directory finds out: which there are, and which clusters are held.

use super::directory::Directory;
use super::mapping::tail_of_wiped_chain;
use super::{ChainEnd, FileFields, FileTree, Heap, lost, past_end};
use crate::base::{RunTree, Runs};
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

#[derive(Default)]
pub struct Index {
    /// The root first, and each directory before those in it.
    pub directories: Vec<Arc<Directory>>,
    /// The clusters that files in use and the format's own structures hold.
    pub held: RunTree,
    /// Clusters that a file with a wiped chain probably holds. They join `held` last, so that a
    /// wrong guess hides neither another file's chain nor a lost directory.
    guessed: Vec<Range<u64>>,
    /// For each file that [`Heap::may_be_oversized`], by its first cluster: where its run ends.
    run_ends: HashMap<u64, u64>,
    /// Those files, until all others are known.
    oversized: Vec<FileFields>,
}

impl Index {
    /// Reads the directories below the root, and then those that no entry leads to.
    pub fn read(tree: &FileTree) -> Self {
        let mut index = Self::default();
        for run in tree.dialect.structure_clusters().iter() {
            index.held.insert(run);
        }
        index.add_tree(tree, tree.root_directory());
        let allocated = tree.dialect.allocated(&tree.heap).unwrap_or_default();
        past_end::add_hidden_files(tree, &mut index, 0, &allocated);
        let first_lost = index.directories.len();
        // Without a table, any cluster may be in use.
        let has_table = tree.heap.tables.iter().any(|table| table.span().len > 0);
        let all = Runs::of(tree.heap.geometry.blocks.clone());
        lost::add_lost_directories(tree, &mut index, if has_table { &allocated } else { &all });
        past_end::add_hidden_files(tree, &mut index, first_lost, &allocated);
        index.hold_oversized(&tree.heap, &allocated);
        for run in std::mem::take(&mut index.guessed) {
            index.held.insert(run);
        }
        index
    }

    /// Adds a directory and all below it.
    pub fn add_tree(&mut self, tree: &FileTree, top: Arc<Directory>) {
        let mut waiting = VecDeque::from([top]);
        while let Some(directory) = waiting.pop_front() {
            for run in &directory.chain.runs {
                self.held.insert(run.clone());
            }
            waiting.extend(self.add_files(tree, &directory, 0));
            self.directories.push(directory);
        }
    }

    /// Holds the clusters of a directory's files from the index `first` on. Returns those of them
    /// that are directories, which are still to be added.
    pub fn add_files(
        &mut self,
        tree: &FileTree,
        directory: &Directory,
        first: usize,
    ) -> Vec<Arc<Directory>> {
        let mut directories = Vec::new();
        for file in &directory.files[first..] {
            let fields = tree.dialect.fields(&file.raw);
            if fields.is_directory {
                let node = tree.node_of(&directory.slots, file, directory.id);
                directories.push(tree.directory(&node));
            } else if tree.heap.may_be_oversized(&fields) {
                self.held.insert(tree.heap.certain_run(&fields));
                self.oversized.push(fields);
            } else {
                self.hold_clusters_of(&tree.heap, &fields);
            }
        }
        directories
    }

    /// Lets the run of each file that may be oversized go on until a cluster is free or another's.
    fn hold_oversized(&mut self, heap: &Heap, allocated: &Runs) {
        if self.oversized.is_empty() {
            return;
        }
        let unheld = Runs::of(heap.geometry.blocks.clone()).without(&self.held.runs());
        let spare = unheld.intersection(allocated);
        for file in std::mem::take(&mut self.oversized) {
            let first = file.first_cluster;
            let certain_end = heap.certain_run(&file).end;
            let stated_end = first.saturating_add(heap.clusters_for(file.size.unwrap_or(0)));
            // A bitmap that lacks the file's first cluster says nothing of its others.
            let room = if allocated.contains(first) {
                &spare
            } else {
                &unheld
            };
            let end = room
                .run_containing(certain_end)
                .map_or(certain_end, |run| run.end);
            let end = end.min(stated_end);
            self.held.insert(first..end);
            self.run_ends.insert(first, end);
        }
    }

    /// How many clusters a file that may be oversized has.
    pub fn run_len(&self, file: &FileFields) -> Option<u64> {
        let end = self.run_ends.get(&file.first_cluster)?;
        Some(end - file.first_cluster)
    }

    /// A chain that joins one which is held already is left there, so no cluster is walked twice.
    fn hold_clusters_of(&mut self, heap: &Heap, file: &FileFields) {
        let first = file.first_cluster;
        let is_walked = !file.is_contiguous && self.held.contains(first);
        if first == 0 || is_walked {
            return;
        }
        let [table, other_tables @ ..] = heap.tables.as_slice() else {
            return;
        };
        let needed = heap.clusters_for(file.size.unwrap_or(0));
        let mut chain = if file.is_contiguous {
            heap.contiguous(first, needed)
        } else {
            table.chain_avoiding(first, &mut self.held)
        };
        let is_broken = !matches!(chain.end, ChainEnd::Marked | ChainEnd::Repeated(_));
        if is_broken && !other_tables.is_empty() {
            chain = heap.clusters_of(file).chain;
        }
        let missing = needed.saturating_sub(chain.cluster_count());
        let tail = tail_of_wiped_chain(heap, &chain, missing);
        self.guessed.extend(tail.filter(|tail| !tail.is_empty()));
        for run in chain.runs {
            self.held.insert(run);
        }
    }
}
