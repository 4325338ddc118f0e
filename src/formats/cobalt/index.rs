//! Every record of the B-tree, by id, and what is wrong with the tree.

use super::fields::{NONE, branch};
use super::page::{ALL_IDS, Page, Tree};
use super::parts::{Chain, RecordLookup};
use super::record::{ROOT, TreeRecord};
use super::rivals::{self, Found, Trust};
use super::salvage;
use crate::base::text;
use crate::model::{Problem, Report, Scope};
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

#[derive(Default)]
pub struct Index {
    /// In ascending order of id, which is unique.
    records: Vec<TreeRecord>,
    is_extension: Vec<bool>,
    /// Extension records that a broken chain no longer reaches, by their node.
    cut_off: BTreeMap<u64, Vec<TreeRecord>>,
    /// Extension records that belong to nothing.
    pub ownerless: HashSet<u64>,
    /// The tree's clusters: those that the walk reached, from left to right, and then those found by search.
    pub clusters: Vec<Cluster>,
    pub findings: Report,
}

#[derive(Clone, Copy)]
pub struct Cluster {
    pub number: u64,
    pub is_leaf: bool,
    pub is_reached: bool,
    pub trust: Trust,
}

impl Index {
    /// `next_id` is the descriptor's, if that is current.
    pub fn build(tree: &Tree, next_id: Option<u64>) -> Self {
        let mut index = Self::default();
        let mut found = index.walk(tree);
        salvage::add_lost_clusters(tree, next_id, &mut found, &mut index);
        index.records = rivals::settle(found, next_id);
        index.records.shrink_to_fit();
        index.classify();
        index
    }

    pub fn records(&self) -> &[TreeRecord] {
        &self.records
    }

    /// The records that are files or directories.
    pub fn nodes_in(&self, ids: Range<u64>) -> impl Iterator<Item = &TreeRecord> {
        let first = self
            .records
            .partition_point(|record| record.id() < ids.start);
        let from_first = self.records[first..]
            .iter()
            .zip(&self.is_extension[first..]);
        let within = from_first.take_while(move |(record, _)| record.id() < ids.end);
        within
            .filter(|(_, is_extension)| !**is_extension)
            .map(|(record, _)| record)
    }

    pub fn node(&self, id: u64) -> Option<&TreeRecord> {
        self.nodes_in(id..id.checked_add(1)?).next()
    }

    /// One past the highest id.
    pub fn end(&self) -> u64 {
        self.records.last().map_or(ROOT, TreeRecord::id) + 1
    }

    fn position(&self, id: u64) -> Option<usize> {
        // Ids mostly have no gaps.
        let guess = usize::try_from(id.wrapping_sub(ROOT)).ok();
        let guess =
            guess.filter(|&at| self.records.get(at).is_some_and(|record| record.id() == id));
        guess.or_else(|| self.records.binary_search_by_key(&id, TreeRecord::id).ok())
    }

    /// Follows the B-tree from its top. A break in it touches no file by itself: a record that is found by other means
    /// carries its own doubt, and one that is not found leaves a dangling entry in its directory.
    fn walk(&mut self, tree: &Tree) -> Vec<Found> {
        let (mut found, mut entered, mut leaf_depth) = (Vec::new(), HashSet::new(), None);
        let mut waiting: Vec<_> = tree
            .top
            .map(|(top, pointer)| (top, pointer, ALL_IDS, 0))
            .into_iter()
            .collect();
        if waiting.is_empty() {
            let table = tree.shape.span_of(tree.shape.table_cluster);
            self.findings
                .add_scoped(Scope::NoFile, Problem::TreeBroken, table, || {
                    "no descriptor says where its top is".into()
                });
        }
        while let Some((number, pointer, ids, depth)) = waiting.pop() {
            let is_tree = |page: &Page| {
                page.has_plausible_record()
                    || page.flaw().is_none()
                        && page.is_ordered(&ids)
                        && (depth == 0 || !page.records.is_empty())
            };
            let is_new = entered.insert(number);
            let Some(page) = is_new.then(|| tree.page(number)).flatten().filter(is_tree) else {
                let why = if is_new {
                    "which is no part of a B-tree"
                } else {
                    "which is in the tree already"
                };
                self.findings
                    .add_scoped(Scope::NoFile, Problem::TreeBroken, pointer, || {
                        format!("it leads to cluster {number}, {why}")
                    });
                continue;
            };
            let due_depth = page.is_leaf().then(|| *leaf_depth.get_or_insert(depth));
            self.audit_page(tree, &page, &ids, depth, due_depth);
            self.clusters.push(Cluster {
                number,
                is_leaf: page.is_leaf(),
                is_reached: true,
                trust: Trust::Reached,
            });
            // Doubling would waste as much memory as all the records take.
            if found.capacity() - found.len() < page.records.len() {
                found.reserve_exact(page.records.len() + found.len() / 8);
            }
            found.extend(Found::in_page(&page, &ids, Trust::Reached));
            let first = waiting.len();
            waiting.extend(
                page.subtrees(&ids)
                    .enumerate()
                    .map(|(position, (child, ids))| {
                        (
                            child,
                            branch::CHILD
                                .nth(position)
                                .span(tree.shape.offset_of(number)),
                            ids,
                            depth + 1,
                        )
                    }),
            );
            waiting[first..].reverse();
        }
        found
    }

    fn audit_page(
        &mut self,
        tree: &Tree,
        page: &Page,
        ids: &Range<u64>,
        depth: u64,
        due_depth: Option<u64>,
    ) {
        let (number, count) = (page.cluster, page.records.len());
        let fewest = if depth > 0 {
            tree.degree - 1
        } else {
            usize::from(!page.is_leaf())
        };
        let (problem, what) = if let Some(flaw) = page.flaw() {
            (Problem::TreeBroken, flaw.into())
        } else if !tree.shape.is_usable(number) || number == tree.shape.table_cluster {
            (
                Problem::TreeBroken,
                "lies on top of the volume's own structures".into(),
            )
        } else if !page.is_ordered(ids) {
            (Problem::TreeOrder, "has ids that are out of order".into())
        } else if let Some(due) = due_depth.filter(|&due| due != depth) {
            (
                Problem::TreeOrder,
                format!("is a leaf at depth {depth}, and the first leaf is at depth {due}"),
            )
        } else if count < fewest {
            (
                Problem::TreeOrder,
                format!(
                    "has {}, and needs {fewest}",
                    text::counted(count as u64, "record")
                ),
            )
        } else {
            return;
        };
        self.findings
            .add_scoped(Scope::NoFile, problem, tree.shape.span_of(number), || {
                format!("cluster {number} {what}")
            });
    }

    /// Tells extension records from nodes.
    fn classify(&mut self) {
        let mut is_chained = vec![false; self.records.len()];
        let mut broken = HashSet::new();
        for (position, record) in self.records.iter().enumerate() {
            if record.next().is_some() && !is_chained[position] && !record.looks_like_extension() {
                let chain = Chain::of(record, self);
                chain
                    .records
                    .iter()
                    .filter_map(|link| self.position(link.id()))
                    .for_each(|at| is_chained[at] = true);
                if chain.fault.is_some() {
                    broken.insert(record.id());
                }
            }
        }
        for (record, &is_chained) in self.records.iter().zip(&is_chained) {
            let is_stray = !is_chained && record.looks_like_extension();
            self.is_extension.push(is_chained || is_stray);
            if is_stray && broken.contains(&record.parent()) {
                self.cut_off
                    .entry(record.parent())
                    .or_default()
                    .push(*record);
            } else if is_stray {
                let (id, owner) = (record.id(), record.parent());
                self.ownerless.insert(id);
                self.findings
                    .add_scoped(Scope::NoFile, Problem::TreeBroken, record.span(), || {
                        format!("record {id} extends inode {owner}, which does not lead to it")
                    });
            }
        }
    }
}

impl RecordLookup for Index {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        self.position(id).map(|position| self.records[position])
    }

    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord> {
        self.cut_off.get(&owner).cloned().unwrap_or_default()
    }
}

/// The ids from `first` up that are free. When those run out, the gaps below follow.
pub fn free_ids(first: u64, is_taken: impl Fn(u64) -> bool) -> impl Iterator<Item = u64> {
    (first..NONE)
        .chain(ROOT + 1..first.min(NONE))
        .filter(move |&id| !is_taken(id))
}
