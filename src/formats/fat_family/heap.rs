//! The cluster heap, with every copy of the table that chains its clusters.

use super::table::Chain;
use super::{ChainEnd, FileFields, Table};
use crate::base::{Runs, Span, text};
use crate::image::Image;
use crate::model::{Geometry, Problem};
use std::ops::Range;

/// The number of the heap's first cluster. The table's entries 0 and 1 serve other purposes.
pub const FIRST_CLUSTER: u64 = 2;

pub struct Heap {
    pub image: Image,
    /// Its blocks are the clusters.
    pub geometry: Geometry,
    /// The copies that are meant to be current, the preferred one first. There is at least one.
    pub tables: Vec<Table>,
}

/// The clusters of a file that is in use.
pub struct Clusters {
    pub chain: Chain,
    /// Whether another copy of the table gives a chain that is different and looks as sound.
    pub is_disputed: bool,
}

/// Something that is wrong, kept until there is a report to put it in.
#[derive(Clone)]
pub struct PendingFinding {
    pub problem: Problem,
    pub span: Span,
    pub detail: String,
}

impl Heap {
    pub fn cluster_size(&self) -> u64 {
        self.geometry.block_size
    }

    pub fn has(&self, cluster: u64) -> bool {
        self.geometry.blocks.contains(&cluster)
    }

    /// How many clusters hold so many bytes.
    pub fn clusters_for(&self, size: u64) -> u64 {
        size.div_ceil(self.cluster_size())
    }

    /// A cluster's bytes, with zeros where they cannot be read. Zeros end a directory.
    pub fn read_cluster(&self, cluster: u64) -> Vec<u8> {
        self.image.read_or_zeros(
            self.geometry.offset_of(cluster),
            self.cluster_size() as usize,
        )
    }

    /// The clusters that any copy of the table has in a chain.
    pub fn chained_clusters(&self) -> Runs {
        let each = self.tables.iter().map(|table| table.in_use_and_bad().0);
        each.reduce(|all, next| all.union(&next))
            .unwrap_or_default()
    }

    /// Finds a file's clusters.
    ///
    /// Where the copies of the table differ, each file takes the first in which its own chain is
    /// sound: it ends with a mark, after as many clusters as the size needs. So damage to one copy
    /// costs nothing, and damage to different parts of both costs little.
    pub fn clusters_of(&self, file: &FileFields) -> Clusters {
        let needed = file.size.map(|size| self.clusters_for(size));
        if file.first_cluster == 0 || file.is_contiguous {
            let mut count = needed.unwrap_or(0);
            // A directory's two sizes must be equal. Too many clusters would take others' entries.
            if file.is_directory && file.valid_size > 0 {
                count = count.min(self.clusters_for(file.valid_size));
            }
            return Clusters {
                chain: self.contiguous(file.first_cluster, count),
                is_disputed: false,
            };
        }
        let is_sound = |chain: &Chain| {
            chain.end == ChainEnd::Marked
                && needed.is_none_or(|needed| needed == chain.cluster_count())
        };
        let mut chains = self
            .tables
            .iter()
            .map(|table| table.chain(file.first_cluster));
        let mut best = chains.next().unwrap_or_default();
        let mut is_disputed = false;
        for other in chains {
            if is_sound(&best) {
                is_disputed |= is_sound(&other) && other != best;
            } else if is_sound(&other)
                || best.end == ChainEnd::Free && other.cluster_count() > best.cluster_count()
            {
                best = other;
            }
        }
        Clusters {
            chain: best,
            is_disputed,
        }
    }

    /// Whether only its size says that a file with no chain has some of its clusters.
    ///
    /// Nothing but the size ends such a file, so one that is too large would claim the clusters of
    /// every file after it. Only the [index](super::index::Index) can tell.
    pub fn may_be_oversized(&self, file: &FileFields) -> bool {
        let stated = self.clusters_for(file.size.unwrap_or(0));
        file.is_contiguous
            && self.has(file.first_cluster)
            && self.certain_run(file).end - file.first_cluster < stated
    }

    /// The clusters of a file with no chain that both its sizes ask for. If the heap is too small
    /// for those, it is only the first.
    pub fn certain_run(&self, file: &FileFields) -> Range<u64> {
        let first = file.first_cluster;
        let written = self.clusters_for(file.valid_size.min(file.size.unwrap_or(0)));
        match first.saturating_add(written.max(1)) {
            end if end <= self.geometry.blocks.end => first..end,
            _ => first..first + 1,
        }
    }

    /// `count` clusters from `first`, as far as the heap has them. From 0 there are none.
    pub fn contiguous(&self, first: u64, count: u64) -> Chain {
        let mut chain = Chain::default();
        let wanted_end = first.saturating_add(count);
        if first == 0 || count == 0 {
            return chain;
        }
        if !self.has(first) {
            chain.end = ChainEnd::OutOfRange(first);
            return chain;
        }
        chain.push(first..wanted_end.min(self.geometry.blocks.end));
        if wanted_end > self.geometry.blocks.end {
            chain.end = ChainEnd::OutOfRange(self.geometry.blocks.end);
        }
        chain
    }

    /// What is wrong with a file's clusters, if anything. `entry` is the place of its main slot.
    pub fn fault_in(&self, clusters: &Clusters, entry: Span) -> Option<PendingFinding> {
        let last = clusters.chain.last_cluster();
        let (problem, detail) = match clusters.chain.end {
            ChainEnd::Marked if clusters.is_disputed => (
                Problem::PointersInvalid,
                "the copies of the FAT give it different chains".into(),
            ),
            ChainEnd::Marked => return None,
            ChainEnd::Free => (
                Problem::PointersInvalid,
                format!("its chain ends in cluster {}, which is marked free", last?),
            ),
            ChainEnd::Bad => (
                Problem::PointersInvalid,
                format!("its chain ends in cluster {}, which is marked bad", last?),
            ),
            ChainEnd::Repeated(cluster) => (
                Problem::ChainLoop,
                format!("a link leads back to cluster {cluster}"),
            ),
            ChainEnd::OutOfRange(number) => {
                let all = text::numbered("cluster", &self.geometry.blocks);
                (
                    Problem::PointerOutOfRange,
                    format!("it leads to cluster {number}, and the volume has {all}"),
                )
            }
        };
        let link = last
            .zip(self.tables.first())
            .map(|(last, table)| table.span_of(last));
        Some(PendingFinding {
            problem,
            span: link.unwrap_or(entry),
            detail,
        })
    }
}
