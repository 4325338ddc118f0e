//! A volume's geometry, and the three places that state it.

use super::fields::{DESCRIPTOR_LEN, NONE, RECORD_LEN, SIGNATURE, descriptor, fscb, head, tag};
use crate::base::Span;
use crate::model::Geometry;
use std::ops::{Range, RangeInclusive};

pub const VERSION: u64 = 1;
pub const CLUSTER_SIZES: RangeInclusive<u64> = 512..=1 << 20;
/// The original tool reads every bitmap as one of 1024 clusters, whatever the header says. This is observed.
pub const TOOL_LOG_BLOCK: u64 = 10;
/// Bounds the work that is done for every block. It allows 4 TiB in the usual geometry.
const MOST_BLOCKS: u64 = 1 << 20;
const MAGIC_AS_NUMBER: u64 = 0x5346_6f43;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Spec,
    Tool,
}

impl Layout {
    pub const ALL: [Self; 2] = [Self::Spec, Self::Tool];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Spec => "spec",
            Self::Tool => "tool",
        }
    }

    pub fn named(name: &str) -> Self {
        if name == Self::Tool.name() {
            Self::Tool
        } else {
            Self::Spec
        }
    }

    pub fn checksum(self, header: &[u8]) -> u64 {
        let summed = fscb::TABLE
            .iter()
            .filter(|field| summed_bytes().contains(field.offset as u64));
        let sum = summed.map(|field| field.get(header)).sum::<u64>() & fscb::CHECKSUM.max();
        if self == Self::Tool {
            sum ^ MAGIC_AS_NUMBER
        } else {
            sum
        }
    }

    /// The layout in which the header's checksum is right.
    pub fn by_checksum(header: &[u8]) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|layout| layout.checksum(header) == fscb::CHECKSUM.get(header))
    }
}

/// The bytes of the header that its checksum covers.
pub fn summed_bytes() -> Span {
    Span::between(fscb::VERSION.offset as u64, fscb::CHECKSUM.offset as u64)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub sector: u64,
    pub sectors_per_cluster: u64,
    /// The logarithm of the clusters in a block.
    pub log_block: u64,
    pub clusters: u64,
    pub table_cluster: u64,
}

impl Shape {
    pub fn from_header(header: &[u8]) -> Option<Self> {
        Self {
            sector: fscb::BYTES_PER_SECTOR.get(header),
            sectors_per_cluster: fscb::SECTORS_PER_CLUSTER.get(header),
            log_block: fscb::LOG_CLUSTERS_PER_BLOCK.get(header),
            clusters: fscb::TOTAL_CLUSTERS.get(header),
            table_cluster: fscb::MDT_CLUSTER.get(header),
        }
        .checked()
    }

    /// From the first descriptor of a table.
    pub fn from_head(raw: &[u8], layout: Layout) -> Option<Self> {
        let stored = head::LOG_SECTORS_PER_CLUSTER.get(raw);
        let shape = Self {
            sector: head::BYTES_PER_SECTOR.get(raw),
            sectors_per_cluster: if layout == Layout::Tool {
                stored
            } else {
                1u64.checked_shl(stored as u32)?
            },
            log_block: head::LOG_CLUSTERS_PER_BLOCK.get(raw),
            clusters: head::TOTAL_CLUSTERS.get(raw),
            table_cluster: head::MDT_CLUSTER.get(raw),
        };
        shape
            .checked()
            .filter(|_| descriptor::TAG.bytes(raw) == tag::HEAD)
    }

    /// The layout in which a table's first descriptor states this shape.
    pub fn stated_by(self, raw: &[u8]) -> Option<Layout> {
        Layout::ALL
            .into_iter()
            .find(|&layout| Self::from_head(raw, layout) == Some(self))
    }

    /// A volume whose descriptor table follows the first block's header.
    pub fn usual(sector: u64, cluster_size: u64, log_block: u64, clusters: u64) -> Option<Self> {
        let sectors_per_cluster = cluster_size / sector;
        let shape = Self {
            sector,
            sectors_per_cluster,
            log_block,
            clusters,
            table_cluster: 1,
        }
        .checked()?;
        Self {
            table_cluster: shape.header_clusters(),
            ..shape
        }
        .checked()
    }

    /// The other methods rely on these bounds.
    fn checked(self) -> Option<Self> {
        let is_valid = self.sector.is_power_of_two()
            && (DESCRIPTOR_LEN as u64..=fscb::BYTES_PER_SECTOR.max()).contains(&self.sector)
            && self.sectors_per_cluster.is_power_of_two()
            && self.sectors_per_cluster <= fscb::SECTORS_PER_CLUSTER.max()
            && CLUSTER_SIZES.contains(&self.cluster_size())
            && (2..=24).contains(&self.log_block)
            && self.clusters <= NONE
            && self.whole_blocks() <= MOST_BLOCKS
            && (1..self.clusters).contains(&self.table_cluster);
        is_valid.then_some(self)
    }

    /// Leaves the boot code around the fields alone, and a later version if the checksum vouches for it.
    pub fn put_header(self, header: &mut [u8], layout: Layout) {
        if Layout::by_checksum(header).is_none() || fscb::VERSION.get(header) == 0 {
            fscb::VERSION.put(header, VERSION);
        }
        fscb::MAGIC.put_bytes(header, SIGNATURE);
        fscb::BYTES_PER_SECTOR.put(header, self.sector);
        fscb::SECTORS_PER_CLUSTER.put(header, self.sectors_per_cluster);
        fscb::LOG_CLUSTERS_PER_BLOCK.put(header, self.log_block);
        fscb::TOTAL_CLUSTERS.put(header, self.clusters);
        fscb::MDT_CLUSTER.put(header, self.table_cluster);
        fscb::CHECKSUM.put(header, layout.checksum(header));
    }

    /// The first descriptor of the primary table.
    pub fn head(self, layout: Layout, degree: usize, mirror: Option<u64>) -> [u8; DESCRIPTOR_LEN] {
        let mut raw = [0; _];
        let sectors = self.sectors_per_cluster;
        descriptor::TAG.put_bytes(&mut raw, tag::HEAD);
        head::ROOT_DEGREE.put(&mut raw, degree as u64);
        head::BYTES_PER_SECTOR.put(&mut raw, self.sector);
        head::LOG_SECTORS_PER_CLUSTER.put(
            &mut raw,
            if layout == Layout::Tool {
                sectors
            } else {
                sectors.ilog2().into()
            },
        );
        head::LOG_CLUSTERS_PER_BLOCK.put(&mut raw, self.log_block);
        head::TOTAL_CLUSTERS.put(&mut raw, self.clusters);
        head::MDT_CLUSTER.put(&mut raw, self.table_cluster);
        head::MIRROR_CLUSTER.put_pointer(&mut raw, mirror);
        raw
    }

    pub fn geometry(self) -> Geometry {
        Geometry {
            block_word: "cluster",
            ..Geometry::plain(self.sector, self.cluster_size(), 0..self.clusters)
        }
    }

    pub fn cluster_size(self) -> u64 {
        self.sector * self.sectors_per_cluster
    }

    /// For any number that fits a pointer.
    pub fn offset_of(self, cluster: u64) -> u64 {
        self.sector + cluster * self.cluster_size()
    }

    pub fn span_of(self, cluster: u64) -> Span {
        Span::new(self.offset_of(cluster), self.cluster_size())
    }

    /// How many whole clusters an image of this length holds.
    pub fn clusters_in(self, len: u64) -> u64 {
        len.saturating_sub(self.sector) / self.cluster_size()
    }

    pub fn per_block(self) -> u64 {
        1 << self.log_block
    }

    /// Only these have a header and a bitmap.
    pub fn whole_blocks(self) -> u64 {
        self.clusters >> self.log_block
    }

    /// The whole blocks that start within an image of this length.
    pub fn blocks_in(self, len: u64) -> Range<u64> {
        0..self.whole_blocks().min(
            len.saturating_sub(self.sector)
                .div_ceil(self.per_block() * self.cluster_size()),
        )
    }

    pub fn clusters_of(self, block: u64) -> Range<u64> {
        block << self.log_block..(block + 1) << self.log_block
    }

    /// The clusters after the last whole block, which no bitmap covers.
    pub fn tail(self) -> Range<u64> {
        self.whole_blocks() << self.log_block..self.clusters
    }

    /// A bit for each cluster, and half as many again for half clusters.
    pub fn bitmap_len(self) -> u64 {
        (self.per_block() * 3 / 2).div_ceil(8)
    }

    /// How many clusters a block's header and bitmap take.
    pub fn header_clusters(self) -> u64 {
        (self.sector + self.bitmap_len()).div_ceil(self.cluster_size())
    }

    /// Whether a table, the journal or a part of the B-tree could be in this cluster.
    pub fn is_usable(self, cluster: u64) -> bool {
        self.tail().contains(&cluster)
            || cluster < self.clusters && cluster % self.per_block() >= self.header_clusters()
    }

    pub fn fits_degree(self, degree: usize) -> bool {
        degree >= 2 && page_len(degree) as u64 <= self.cluster_size()
    }

    pub fn largest_degree(self) -> usize {
        (2..=usize::from(u8::MAX))
            .rfind(|&degree| self.fits_degree(degree))
            .unwrap_or(2)
    }

    pub fn describe(self) -> String {
        format!(
            "{} clusters of {} bytes, {} to a block",
            self.clusters,
            self.cluster_size(),
            self.per_block()
        )
    }
}

/// How much of a cluster the B-tree uses, for a degree of 1 or more.
pub fn page_len(degree: usize) -> usize {
    branch_len(degree) + (2 * degree - 1) * RECORD_LEN
}

/// The length of the children at the start of a B-tree cluster, padding included.
pub fn branch_len(degree: usize) -> usize {
    (2 * degree * 4).next_multiple_of(RECORD_LEN)
}
