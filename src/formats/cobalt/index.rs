//! Reads the whole B-tree into memory, and reports what is wrong with it.
//!
//! It takes four steps. A walk from the top collects the records that the pointers lead to. If some
//! seem to be missing, `salvage` searches the other clusters. `copies` then picks one record for
//! each id. Last, the chains are followed, to tell extension records from nodes.

use super::btree::{ALL_IDS, BTree, BTreeCluster, ClusterPointer};
use super::chain::{ExtensionChain, RecordLookup};
use super::copies::{self, ClusterEvidence, RecordCopy};
use super::fields::{NONE, branch};
use super::record::{ROOT_ID, TreeRecord};
use super::salvage;
use crate::base::{Span, text};
use crate::model::{Problem, Report, Scope};
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

/// The current record for each id, however it was found.
#[derive(Default)]
pub struct RecordIndex {
    /// In ascending order of id, which is unique.
    records: Vec<TreeRecord>,
    /// For each of `records`, whether it is an extension record.
    is_extension: Vec<bool>,
    /// Extension records that a broken chain no longer reaches, by their node.
    cut_off: BTreeMap<u64, Vec<TreeRecord>>,
    /// The ids of extension records whose node is gone, or has a whole chain without them.
    pub ownerless: HashSet<u64>,
    /// The clusters that the walk reached, from left to right, and then those that were salvaged.
    pub clusters: Vec<IndexedCluster>,
    pub findings: Report,
}

/// A cluster that is taken for a part of the B-tree.
#[derive(Clone, Copy)]
pub struct IndexedCluster {
    pub number: u64,
    pub is_leaf: bool,
    pub evidence: ClusterEvidence,
}

impl IndexedCluster {
    /// Whether it was found by searching, and not by following the pointers.
    pub fn is_salvaged(&self) -> bool {
        self.evidence != ClusterEvidence::Reached
    }
}

/// A subtree that the walk has yet to visit.
struct Subtree {
    pointer: ClusterPointer,
    /// The ids that belong in it.
    ids: Range<u64>,
    depth: u64,
}

impl Subtree {
    /// Whether the cluster that the pointer leads to can be a part of the B-tree, if a damaged one.
    fn accepts(&self, cluster: &BTreeCluster) -> bool {
        let may_be_empty = self.depth == 0;
        cluster.has_plausible_record()
            || (cluster.is_sound(&self.ids) && (may_be_empty || !cluster.records.is_empty()))
    }
}

impl RecordIndex {
    /// `next_id` is the one in the `ROOT` descriptor, if that is current.
    pub fn build(tree: &BTree, next_id: Option<u64>) -> Self {
        let mut index = Self::default();
        let mut found = index.walk(tree);
        salvage::add_lost_clusters(tree, next_id, &mut found, &mut index);
        index.records = copies::choose(found, next_id);
        index.records.shrink_to_fit();
        index.classify_records();
        index
    }

    /// Nodes and extension records alike, in order of id.
    pub fn records(&self) -> &[TreeRecord] {
        &self.records
    }

    /// The records that are files or directories.
    pub fn nodes_in(&self, ids: Range<u64>) -> impl Iterator<Item = &TreeRecord> {
        let first = self
            .records
            .partition_point(|record| record.id() < ids.start);
        self.records[first..]
            .iter()
            .zip(&self.is_extension[first..])
            .take_while(move |(record, _)| record.id() < ids.end)
            .filter_map(|(record, is_extension)| (!is_extension).then_some(record))
    }

    /// The record with this id, if it is a file or a directory.
    pub fn node(&self, id: u64) -> Option<&TreeRecord> {
        self.nodes_in(id..id.checked_add(1)?).next()
    }

    /// One past the highest id.
    pub fn end(&self) -> u64 {
        self.records.last().map_or(ROOT_ID, TreeRecord::id) + 1
    }

    fn position(&self, id: u64) -> Option<usize> {
        // Ids mostly count from 0 without gaps, which saves the search.
        if let Ok(guess) = usize::try_from(id)
            && self
                .records
                .get(guess)
                .is_some_and(|record| record.id() == id)
        {
            return Some(guess);
        }
        self.records.binary_search_by_key(&id, TreeRecord::id).ok()
    }

    /// Reports a break in the B-tree.
    ///
    /// It touches no file by itself. A record that is found by other means carries its own doubt,
    /// and one that is not found leaves a dangling entry in its directory.
    pub fn report_break(&mut self, span: Span, detail: impl FnOnce() -> String) {
        self.findings
            .add_scoped(Scope::NoFile, Problem::TreeBroken, span, detail);
    }

    /// Follows the B-tree from its top, depth first, and visits no cluster twice.
    fn walk(&mut self, tree: &BTree) -> Vec<RecordCopy> {
        let mut found = Vec::new();
        let Some(top) = tree.top else {
            let table = tree.geometry.span_of(tree.geometry.mdt_cluster);
            self.report_break(table, || "no descriptor says where its top is".into());
            return found;
        };
        let mut visited = HashSet::new();
        let mut first_leaf_depth = None;
        let mut stack = vec![Subtree {
            pointer: top,
            ids: ALL_IDS,
            depth: 0,
        }];
        while let Some(subtree) = stack.pop() {
            let number = subtree.pointer.cluster;
            if !visited.insert(number) {
                self.report_bad_pointer(subtree.pointer, "which is in the tree already");
                continue;
            }
            let cluster = tree.read_cluster(number);
            let Some(cluster) = cluster.filter(|cluster| subtree.accepts(cluster)) else {
                self.report_bad_pointer(subtree.pointer, "which is no part of a B-tree");
                continue;
            };
            if cluster.is_leaf() {
                first_leaf_depth.get_or_insert(subtree.depth);
            }
            if let Some((problem, what)) = first_problem(tree, &cluster, &subtree, first_leaf_depth)
            {
                let span = tree.geometry.span_of(number);
                let detail = || format!("cluster {number} {what}");
                self.findings
                    .add_scoped(Scope::NoFile, problem, span, detail);
            }
            let evidence = ClusterEvidence::Reached;
            self.clusters.push(IndexedCluster {
                number,
                is_leaf: cluster.is_leaf(),
                evidence,
            });
            // Grow by an eighth. Doubling could waste as much memory as all the records take.
            if found.capacity() - found.len() < cluster.records.len() {
                found.reserve_exact(cluster.records.len() + found.len() / 8);
            }
            found.extend(RecordCopy::all_in(&cluster, &subtree.ids, evidence));
            push_children(tree, &cluster, &subtree, &mut stack);
        }
        found
    }

    fn report_bad_pointer(&mut self, pointer: ClusterPointer, why: &str) {
        let detail = || format!("it leads to cluster {}, {why}", pointer.cluster);
        self.report_break(pointer.span, detail);
    }

    /// Tells extension records from nodes.
    ///
    /// Whatever is on a node's chain is an extension record. So is a stray one that looks the part.
    fn classify_records(&mut self) {
        let mut is_chained = vec![false; self.records.len()];
        let mut nodes_with_broken_chain = HashSet::new();
        for (position, record) in self.records.iter().enumerate() {
            if record.next().is_none() || is_chained[position] || record.looks_like_extension() {
                continue;
            }
            let chain = ExtensionChain::of(record, self);
            for link in &chain.records {
                if let Some(link_position) = self.position(link.id()) {
                    is_chained[link_position] = true;
                }
            }
            if chain.broken.is_some() {
                nodes_with_broken_chain.insert(record.id());
            }
        }
        for (record, is_chained) in self.records.iter().zip(is_chained) {
            let is_stray = !is_chained && record.looks_like_extension();
            self.is_extension.push(is_chained || is_stray);
            if !is_stray {
                continue;
            }
            let owner = record.parent();
            if nodes_with_broken_chain.contains(&owner) {
                self.cut_off.entry(owner).or_default().push(*record);
            } else {
                let id = record.id();
                self.ownerless.insert(id);
                let detail =
                    || format!("record {id} extends inode {owner}, which does not lead to it");
                self.findings
                    .add_scoped(Scope::NoFile, Problem::TreeBroken, record.span(), detail);
            }
        }
    }
}

impl RecordLookup for RecordIndex {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        self.position(id).map(|position| self.records[position])
    }

    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord> {
        self.cut_off.get(&owner).cloned().unwrap_or_default()
    }
}

/// Pushes the cluster's children so that the leftmost is popped first.
fn push_children(tree: &BTree, cluster: &BTreeCluster, parent: &Subtree, stack: &mut Vec<Subtree>) {
    let start = tree.geometry.offset_of(cluster.number);
    let first = stack.len();
    for (position, (child, ids)) in cluster.subtrees(&parent.ids).enumerate() {
        let pointer = ClusterPointer {
            cluster: child,
            span: branch::CHILD.nth(position).span(start),
        };
        stack.push(Subtree {
            pointer,
            ids,
            depth: parent.depth + 1,
        });
    }
    stack[first..].reverse();
}

/// The first rule of B-trees that the cluster breaks. The text completes "cluster N …".
fn first_problem(
    tree: &BTree,
    cluster: &BTreeCluster,
    subtree: &Subtree,
    first_leaf_depth: Option<u64>,
) -> Option<(Problem, String)> {
    if let Some(defect) = cluster.defect() {
        return Some((Problem::TreeBroken, defect.into()));
    }
    if !tree.geometry.is_unreserved(cluster.number) {
        let what = "lies on top of the volume's own structures";
        return Some((Problem::TreeBroken, what.into()));
    }
    if !cluster.is_ordered(&subtree.ids) {
        return Some((Problem::TreeOrder, "has ids that are out of order".into()));
    }
    let depth = subtree.depth;
    if cluster.is_leaf()
        && let Some(expected) = first_leaf_depth
        && expected != depth
    {
        let what = format!("is a leaf at depth {depth}, and the first leaf is at depth {expected}");
        return Some((Problem::TreeOrder, what));
    }
    let fewest = if depth > 0 {
        tree.degree - 1
    } else {
        usize::from(!cluster.is_leaf())
    };
    if cluster.records.len() < fewest {
        let count = text::counted(cluster.records.len() as u64, "record");
        let what = format!("has {count}, and needs {fewest}");
        return Some((Problem::TreeOrder, what));
    }
    None
}

/// The ids from `first` up that are free. When those run out, the gaps below follow.
pub fn free_ids(first: u64, is_taken: impl Fn(u64) -> bool) -> impl Iterator<Item = u64> {
    (first..NONE)
        .chain(ROOT_ID + 1..first.min(NONE))
        .filter(move |&id| !is_taken(id))
}
