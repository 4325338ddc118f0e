//! Reads single clusters of the B-tree, and looks up one record in a tree that is sound.
//!
//! A cluster holds 2 × degree pointers to children, then 2 × degree − 1 records in order of id.
//! See "B-Tree Nodes (Clusters)" in the specification. We never call such a cluster a node, since a
//! node is a file or a directory. It is observed that a leaf's first child is none, that an unused
//! record's id is none, and that clusters above the leaves hold records too.

use super::descriptors::DescriptorTables;
use super::fields::{NONE, RECORD_LEN, branch, root, tag};
use super::geometry::ClusterGeometry;
use super::record::TreeRecord;
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use std::ops::Range;

/// No balanced tree of 32-bit ids is deeper.
const MAX_DEPTH: usize = 32;
/// Every id that a record can have.
pub const ALL_IDS: Range<u64> = 0..NONE;

/// How many bytes of a cluster the B-tree uses, for a degree of 1 or more.
pub fn used_len(degree: usize) -> usize {
    children_len(degree) + (2 * degree - 1) * RECORD_LEN
}

/// The length of the pointers at the start of a B-tree cluster, padding included.
pub fn children_len(degree: usize) -> usize {
    (2 * degree * branch::CHILD.width).next_multiple_of(RECORD_LEN)
}

/// What it takes to read the B-tree. It keeps no records; `RecordIndex` does that.
#[derive(Clone)]
pub struct BTree {
    pub image: Image,
    pub geometry: ClusterGeometry,
    pub degree: usize,
    /// The pointer to the top cluster, if a `ROOT` descriptor survives. We say "top", and keep
    /// "root" for the root directory.
    pub top: Option<ClusterPointer>,
}

/// A stored pointer to a cluster of the B-tree.
#[derive(Clone, Copy)]
pub struct ClusterPointer {
    pub cluster: u64,
    /// Where the pointer itself is.
    pub span: Span,
}

/// A cluster, decoded as a part of the B-tree. It may be damaged, or be something else altogether.
pub struct BTreeCluster {
    pub number: u64,
    /// All 2 × degree pointers, used or not.
    pub children: Vec<u64>,
    /// By position, up to the last that is in use. `None` is an unused or a wiped one among them.
    pub records: Vec<Option<TreeRecord>>,
    /// Whether some records are zeros or cannot be read.
    has_wiped_records: bool,
}

impl BTree {
    pub fn new(image: Image, geometry: ClusterGeometry, tables: &DescriptorTables) -> Self {
        let top = tables.find(tag::ROOT).map(|entry| ClusterPointer {
            cluster: root::ROOT_CLUSTER.get(&entry.raw),
            span: root::ROOT_CLUSTER.span(entry.offset),
        });
        Self {
            image,
            geometry,
            degree: tables.degree,
            top,
        }
    }

    /// The most records that a cluster holds.
    pub fn capacity(&self) -> usize {
        2 * self.degree - 1
    }

    /// Whether the top cluster holds at least one plausible record.
    pub fn has_plausible_top(&self) -> bool {
        self.top
            .and_then(|top| self.read_cluster(top.cluster))
            .is_some_and(|cluster| cluster.has_plausible_record())
    }

    /// Reads any cluster as if it were part of the tree. `None` if it is outside the volume.
    pub fn read_cluster(&self, number: u64) -> Option<BTreeCluster> {
        if number >= self.geometry.total_clusters {
            return None;
        }
        let start = self.geometry.offset_of(number);
        let mut bytes = vec![0; used_len(self.degree)];
        let gaps = self.image.read_at(start, &mut bytes);
        let children = branch::CHILD.times(2 * self.degree).each(&bytes).collect();

        let mut records = Vec::with_capacity(self.capacity());
        let mut has_wiped_records = false;
        for offset in (children_len(self.degree)..bytes.len()).step_by(RECORD_LEN) {
            let record = TreeRecord::new(start + offset as u64, &bytes[offset..]);
            let is_zeroed = record.id() == 0 && is_zeros(&record.raw);
            let is_unreadable = gaps
                .iter()
                .any(|gap| gap.span.intersection(record.span()).is_some());
            let is_wiped = is_zeroed || is_unreadable;
            has_wiped_records |= is_wiped;
            records.push((!is_wiped && record.id() != NONE).then_some(record));
        }
        while let Some(None) = records.last() {
            records.pop();
        }
        Some(BTreeCluster {
            number,
            children,
            records,
            has_wiped_records,
        })
    }

    /// Finds a record by descending from the top.
    ///
    /// It gives up at the first damaged cluster, so `None` does not mean that there is no such
    /// record.
    pub fn look_up(&self, id: u64) -> Option<TreeRecord> {
        let mut number = self.top?.cluster;
        let mut ids = ALL_IDS;
        for _ in 0..MAX_DEPTH {
            let cluster = self.read_cluster(number)?;
            if !cluster.is_sound(&ids) {
                return None;
            }
            let position = cluster.used().take_while(|record| record.id() < id).count();
            if let Some(record) = cluster.used().nth(position)
                && record.id() == id
            {
                return Some(*record);
            }
            (number, ids) = cluster.subtrees(&ids).nth(position)?;
        }
        None
    }
}

impl BTreeCluster {
    pub fn is_leaf(&self) -> bool {
        self.children[0] == NONE
    }

    /// The records that are in use, in stored order.
    pub fn used(&self) -> impl Iterator<Item = &TreeRecord> {
        self.records.iter().flatten()
    }

    pub fn has_plausible_record(&self) -> bool {
        self.used().any(TreeRecord::is_plausible)
    }

    /// Whether it starts as a B-tree cluster does: as a leaf, or with two or more pointers to
    /// usable clusters, each unlike the one before, and then only unused pointers.
    pub fn has_plausible_children(&self, geometry: ClusterGeometry) -> bool {
        if self.is_leaf() {
            return true;
        }
        let count = self
            .children
            .iter()
            .take_while(|&&child| child != NONE)
            .count();
        let (used, unused) = self.children.split_at(count);
        count >= 2
            && used.iter().all(|&child| geometry.is_usable(child))
            && used.windows(2).all(|pair| pair[0] != pair[1])
            && unused.iter().all(|&child| child == NONE)
    }

    /// What is wrong with it apart from the order of its records. Completes "cluster N …".
    pub fn defect(&self) -> Option<&'static str> {
        if self.has_wiped_records || self.records.contains(&None) {
            return Some("has lost some of its records");
        }
        if self.is_leaf() {
            return None;
        }
        let count = self.children.iter().filter(|&&child| child != NONE).count();
        if count != self.records.len() + 1 || self.children[..count].contains(&NONE) {
            return Some("does not have one more child than it has records");
        }
        None
    }

    /// Whether the ids of its records ascend, and all lie in `ids`.
    pub fn is_ordered(&self, ids: &Range<u64>) -> bool {
        self.used().all(|record| ids.contains(&record.id()))
            && self.used().is_sorted_by(|one, next| one.id() < next.id())
    }

    /// Whether it has no defect, and is in order as the top of a subtree that holds `ids`.
    pub fn is_sound(&self, ids: &Range<u64>) -> bool {
        self.defect().is_none() && self.is_ordered(ids)
    }

    /// Each child's cluster, with the part of `ids` that belongs under it.
    pub fn subtrees(&self, ids: &Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
        let count = if self.is_leaf() {
            0
        } else {
            self.records.len() + 1
        };
        let children = self.children.iter().take(count).enumerate();
        children.map(move |(position, &child)| {
            let id_before = position
                .checked_sub(1)
                .and_then(|before| self.id_at(before));
            let start = id_before.map_or(ids.start, |id| id + 1);
            let end = self.id_at(position).unwrap_or(ids.end);
            (child, start..end)
        })
    }

    fn id_at(&self, position: usize) -> Option<u64> {
        self.records.get(position)?.as_ref().map(TreeRecord::id)
    }
}
