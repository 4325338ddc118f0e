//! What reading every directory finds out: which there are, and which clusters are held.

use super::directory::Directory;
use super::mapping::tail_of_wiped_chain;
use super::{ChainEnd, FileFields, FileTree, Heap, lost};
use crate::base::RunTree;
use std::collections::VecDeque;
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
}

impl Index {
    /// Reads the directories below the root, and then those that no entry leads to.
    pub fn read(tree: &FileTree) -> Self {
        let mut index = Self::default();
        for run in tree.dialect.structure_clusters().iter() {
            index.held.insert(run);
        }
        index.add_tree(tree, tree.root_directory());
        lost::add_lost_directories(tree, &mut index);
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
            for file in &directory.files {
                let fields = tree.dialect.fields(&file.raw);
                if fields.is_directory {
                    let node = tree.node_of(&directory.slots, file, directory.id);
                    waiting.push_back(tree.directory(&node));
                } else {
                    self.hold_clusters_of(&tree.heap, &fields);
                }
            }
            self.directories.push(directory);
        }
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
