//! Decides what the slots past a directory's end marker are, where they are marked as in use.
//!
//! Both specifications end a directory at the first slot that starts with a zero, and Windows stops
//! there. Linux and `fsck.fat` read on. One wiped byte or sector makes a stray marker, and the
//! files behind it still have their clusters. Other such slots are left over, and count as deleted.

use super::directory::{Directory, end_marker};
use super::index::Index;
use super::{ChainEnd, FileFields, FileTree, Item, SLOT_LEN, StoredFile};
use crate::base::Runs;
use crate::model::Problem;
use std::sync::Arc;

/// Whether any slot past the end marker is marked as in use. `head` is the first pieces, whole.
pub fn has_slots(tree: &FileTree, directory: &Directory, head: &[u8]) -> bool {
    let has_one = |slots: &[u8]| first_in_use(tree, slots).is_some();
    let piece_len = directory.slots.piece_len as usize;
    let mut unread = directory.slots.pieces.iter().skip(head.len() / piece_len);
    has_one(&head[directory.slot_count * SLOT_LEN..])
        || unread.any(|&piece| has_one(&tree.heap.image.read_or_zeros(piece, piece_len)))
}

fn first_in_use(tree: &FileTree, slots: &[u8]) -> Option<usize> {
    let mut slots = slots.chunks_exact(SLOT_LEN);
    slots.position(|slot| tree.dialect.is_in_use(slot))
}

/// Adds to the index the files that stray markers hide, in its directories from `first` on.
pub fn add_hidden_files(tree: &FileTree, index: &mut Index, first: usize, allocated: &Runs) {
    let mut position = first;
    // A hidden directory joins the list, and is looked at in its turn.
    while let Some(old) = index.directories.get(position).cloned() {
        if old.has_slots_past_end {
            let directory = tree
                .cache
                .replace(with_hidden_files(tree, index, &old, allocated));
            index.directories[position] = Arc::clone(&directory);
            for inner in index.add_files(tree, &directory, old.files.len()) {
                index.add_tree(tree, inner);
            }
        }
        position += 1;
    }
}

/// The directory up to the end marker that follows the last file with clusters of its own. Empty
/// files before that marker count as in use too.
fn with_hidden_files(
    tree: &FileTree,
    index: &Index,
    old: &Directory,
    allocated: &Runs,
) -> Directory {
    let bytes = old.slots.read(&tree.heap);
    let mut files = Vec::new();
    tree.dialect.parse(&bytes, &mut |item| {
        if let Item::File(file) = item
            && !file.is_deleted
            && file.main_slot as usize > old.slot_count
        {
            files.push(file);
        }
    });
    let is_in_use = |file: &StoredFile| {
        let fields = tree.dialect.fields(&file.raw);
        !file.is_damaged() && has_own_clusters(tree, index, &fields, allocated)
    };
    let mut directory = old.clone();
    if let Some(last) = files.iter().rfind(|file| is_in_use(file)) {
        let rest = &bytes[last.end_slot() as usize * SLOT_LEN..];
        let more = end_marker(rest).unwrap_or(rest.len() / SLOT_LEN);
        directory.slot_count = last.end_slot() as usize + more;
        files.retain(|file| {
            let is_empty = !file.is_damaged() && tree.dialect.fields(&file.raw).first_cluster == 0;
            file.end_slot() as usize <= directory.slot_count && (is_empty || is_in_use(file))
        });
        let detail = "files that hold clusters follow the end marker".into();
        directory.flag(old.slot_count as u32, Problem::EntryPastEnd, detail);
        directory.files.extend(files);
    }
    if let Some(slot) = first_in_use(tree, &bytes[directory.slot_count * SLOT_LEN..]) {
        let detail = "a slot past the end marker is marked as in use".into();
        directory.flag(
            (directory.slot_count + slot) as u32,
            Problem::StaleEntry,
            detail,
        );
    }
    directory
}

/// Whether a file has just the clusters that it needs, all allocated, and the first no other's.
fn has_own_clusters(tree: &FileTree, index: &Index, file: &FileFields, allocated: &Runs) -> bool {
    if !allocated.contains(file.first_cluster) || index.held.contains(file.first_cluster) {
        return false;
    }
    let chain = tree.heap.clusters_of(file).chain;
    let count = chain.cluster_count();
    let is_allocated = |run: &std::ops::Range<u64>| {
        let around = allocated.run_containing(run.start);
        around.is_some_and(|around| around.end >= run.end)
    };
    chain.end == ChainEnd::Marked
        && file
            .size
            .is_none_or(|size| tree.heap.clusters_for(size) == count)
        && chain.runs.iter().all(is_allocated)
}
