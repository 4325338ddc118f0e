//! One cluster of the B-tree, and the search down a tree that is sound.

use super::descriptors::Tables;
use super::fields::{NONE, RECORD_LEN, branch, root, tag};
use super::record::TreeRecord;
use super::shape::{Shape, branch_len, page_len};
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use std::ops::Range;

/// No balanced tree of 32-bit ids is deeper.
const MOST_LEVELS: usize = 32;
pub const ALL_IDS: Range<u64> = 0..NONE;

#[derive(Clone)]
pub struct Tree {
    pub image: Image,
    pub shape: Shape,
    pub degree: usize,
    /// The top cluster, and the pointer to it.
    pub top: Option<(u64, Span)>,
}

pub struct Page {
    pub cluster: u64,
    pub children: Vec<u64>,
    /// By position, up to the last that is in use. `None` is an unused or a wiped one among them.
    pub records: Vec<Option<TreeRecord>>,
    /// Whether some records are zeros or cannot be read.
    is_wiped: bool,
}

impl Tree {
    pub fn new(image: Image, shape: Shape, tables: &Tables) -> Self {
        let top = tables.find(tag::ROOT).map(|entry| {
            (
                root::ROOT_CLUSTER.get(&entry.raw),
                root::ROOT_CLUSTER.span(entry.at),
            )
        });
        Self {
            image,
            shape,
            degree: tables.degree,
            top,
        }
    }

    /// The most records that a cluster holds.
    pub fn capacity(&self) -> usize {
        2 * self.degree - 1
    }

    pub fn page_len(&self) -> usize {
        page_len(self.degree)
    }

    pub fn has_top(&self) -> bool {
        self.top
            .and_then(|(cluster, _)| self.page(cluster))
            .is_some_and(|page| page.has_plausible_record())
    }

    /// Reads any cluster of the volume as if it were part of the tree.
    pub fn page(&self, cluster: u64) -> Option<Page> {
        if cluster >= self.shape.clusters {
            return None;
        }
        let (start, mut bytes) = (self.shape.offset_of(cluster), vec![0; self.page_len()]);
        let gaps = self.image.read_at(start, &mut bytes);
        let children = branch::CHILD.times(2 * self.degree).each(&bytes).collect();
        let (mut records, mut is_wiped) = (Vec::with_capacity(self.capacity()), false);
        for offset in (branch_len(self.degree)..bytes.len()).step_by(RECORD_LEN) {
            let record = TreeRecord::new(start + offset as u64, &bytes[offset..]);
            let is_lost = record.id() == 0 && is_zeros(&record.raw)
                || gaps
                    .iter()
                    .any(|gap| gap.span.intersection(record.span()).is_some());
            is_wiped |= is_lost;
            records.push((!is_lost && record.id() != NONE).then_some(record));
        }
        while records.pop_if(|record| record.is_none()).is_some() {}
        Some(Page {
            cluster,
            children,
            records,
            is_wiped,
        })
    }

    /// Finds a record if every cluster on the way to it is in order. `None` does not mean that there is none.
    pub fn descend(&self, id: u64) -> Option<TreeRecord> {
        let (mut cluster, mut ids) = (self.top?.0, ALL_IDS);
        for _ in 0..MOST_LEVELS {
            let page = self
                .page(cluster)
                .filter(|page| page.flaw().is_none() && page.is_ordered(&ids))?;
            let position = page.used().take_while(|record| record.id() < id).count();
            if let Some(found) = page.used().nth(position).filter(|record| record.id() == id) {
                return Some(*found);
            }
            (cluster, ids) = page.subtrees(&ids).nth(position)?;
        }
        None
    }
}

impl Page {
    pub fn is_leaf(&self) -> bool {
        self.children[0] == NONE
    }

    pub fn used(&self) -> impl Iterator<Item = &TreeRecord> {
        self.records.iter().flatten()
    }

    pub fn has_plausible_record(&self) -> bool {
        self.used().any(TreeRecord::is_plausible)
    }

    /// Whether it starts as a cluster of the tree does: with none, or with distinct clusters and then none.
    pub fn has_plausible_children(&self, shape: Shape) -> bool {
        let count = self
            .children
            .iter()
            .take_while(|&&child| child != NONE)
            .count();
        let (used, unused) = self.children.split_at(count);
        let are_clusters = used.iter().all(|&child| shape.is_usable(child))
            && used.windows(2).all(|two| two[0] != two[1]);
        self.is_leaf() || count >= 2 && are_clusters && unused.iter().all(|&child| child == NONE)
    }

    /// What is wrong with it apart from the order of its records. Completes "cluster N …".
    pub fn flaw(&self) -> Option<&'static str> {
        let count = self.children.iter().filter(|&&child| child != NONE).count();
        if self.is_wiped || self.records.contains(&None) {
            Some("has lost some of its records")
        } else if !self.is_leaf()
            && (count != self.records.len() + 1 || self.children[..count].contains(&NONE))
        {
            Some("does not have one more child than it has records")
        } else {
            None
        }
    }

    pub fn is_ordered(&self, ids: &Range<u64>) -> bool {
        self.used().all(|record| ids.contains(&record.id()))
            && self.used().is_sorted_by(|one, next| one.id() < next.id())
    }

    /// Each child, with the ids that belong under it.
    pub fn subtrees(&self, ids: &Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
        let id_at = |position: usize| self.records.get(position)?.as_ref().map(TreeRecord::id);
        let count = if self.is_leaf() {
            0
        } else {
            self.records.len() + 1
        };
        self.children
            .iter()
            .take(count)
            .enumerate()
            .map(move |(position, &child)| {
                let start = position
                    .checked_sub(1)
                    .and_then(id_at)
                    .map_or(ids.start, |before| before + 1);
                (child, start..id_at(position).unwrap_or(ids.end))
            })
    }
}
