//! Finds directories that are still allocated although no entry leads to them, as below a wiped
//! root.
//!
//! Their files are in use, so they become orphans: each states a parent that has no slot, and the
//! survey makes a placeholder of that parent in `lost+found`.

use super::directory::Dots;
use super::index::Index;
use super::{FileFields, FileTree, Item, Look, fragments};
use crate::base::{Progress, Runs, Span};
use std::collections::{BTreeMap, HashSet};

/// Adds to the index every directory in the clusters that are allocated and held by no file.
pub fn add_lost_directories(tree: &FileTree, index: &mut Index, allocated: &Runs) {
    let unheld = allocated.without(&index.held.runs());
    if unheld.is_empty() {
        return;
    }
    let looks = fragments::scan(&tree.heap, &*tree.dialect, &unheld, &Progress::default())
        .unwrap_or_default();
    for cluster in tops_first(tree, &looks) {
        if index.held.contains(cluster) {
            continue;
        }
        // exFAT keeps no chain for a directory in one piece, and its length went with its entry.
        let is_chained = tree
            .heap
            .tables
            .iter()
            .any(|table| table.first_in_use(cluster..cluster + 1) == cluster);
        let fields = FileFields {
            first_cluster: cluster,
            is_contiguous: !is_chained,
            size: (!is_chained).then(|| tree.heap.cluster_size()),
            ..FileFields::default()
        };
        let dots = matches!(looks[&cluster], Look::First { .. }).then_some(Dots {
            own: cluster,
            parent: None,
        });
        let id = tree.id_of_lost_directory(cluster);
        let directory = tree.cache.load(tree, id, &fields, Span::default(), dots);
        index.add_tree(tree, directory);
    }
}

/// The clusters of `looks`, in the order in which to try each as the top of a tree.
///
/// One that another names as its subdirectory, or that continues another, comes late. By then it
/// has usually been reached from above, where it keeps its name.
pub fn tops_first(tree: &FileTree, looks: &BTreeMap<u64, Look>) -> Vec<u64> {
    let mut named = HashSet::new();
    let mut later = HashSet::new();
    for &cluster in looks.keys() {
        tree.dialect
            .parse(&tree.heap.read_cluster(cluster), &mut |item| {
                if let Item::File(file) = item {
                    let fields = tree.dialect.fields(&file.raw);
                    named.extend(fields.is_directory.then_some(fields.first_cluster));
                }
            });
        for table in &tree.heap.tables {
            later.extend(table.next_cluster(cluster));
        }
    }
    let mut clusters: Vec<u64> = looks.keys().copied().collect();
    clusters.sort_by_key(|cluster| match looks[cluster] {
        _ if named.contains(cluster) => 3,
        Look::First { .. } => 0,
        Look::Whole if !later.contains(cluster) => 1,
        Look::Whole | Look::Continued => 2,
    });
    clusters
}
