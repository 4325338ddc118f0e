//! How a volume is divided into sectors, clusters and blocks.
//!
//! The geometry is stored three times: in the header, and in the first descriptor of both the
//! descriptor table and its mirror. See "Disk Structure", "FileSystemConfigBlock" and
//! "MDT Descriptor" in the specification.

use super::btree::used_len;
use super::fields::{DESCRIPTOR_LEN, NONE, SIGNATURE, descriptor, fscb, mdt, tag};
use super::layout::Layout;
use crate::base::Span;
use crate::model::Geometry;
use std::ops::{Range, RangeInclusive};

/// The only version that the specification describes.
pub const VERSION: u64 = 1;
/// The original tool reads every bitmap as one of 1024 clusters, whatever the header says
/// (observed).
pub const TOOL_LOG_CLUSTERS_PER_BLOCK: u64 = 10;
/// The cluster sizes that we read. The smallest just holds a B-tree cluster of the least degree.
const CLUSTER_SIZES: RangeInclusive<u64> = 512..=1 << 20;
/// The block sizes that we read: from 4 clusters to about 16 million.
const LOG_CLUSTERS_PER_BLOCK: RangeInclusive<u64> = 2..=24;
/// Bounds the work that is done for every block. It allows 4 TiB in the usual geometry.
const MAX_BLOCKS: u64 = 1 << 20;
/// No B-tree has a lower degree.
pub const MIN_DEGREE: usize = 2;

/// The five numbers that place everything on a volume, named as in the header.
///
/// Every constructor checks their bounds, so the methods cannot overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClusterGeometry {
    pub bytes_per_sector: u64,
    pub sectors_per_cluster: u64,
    pub log_clusters_per_block: u64,
    pub total_clusters: u64,
    /// The first cluster of the primary descriptor table.
    pub mdt_cluster: u64,
}

impl ClusterGeometry {
    /// The geometry that a header states, if it is a possible one.
    pub fn from_header(header: &[u8]) -> Option<Self> {
        let geometry = Self {
            bytes_per_sector: fscb::BYTES_PER_SECTOR.get(header),
            sectors_per_cluster: fscb::SECTORS_PER_CLUSTER.get(header),
            log_clusters_per_block: fscb::LOG_CLUSTERS_PER_BLOCK.get(header),
            total_clusters: fscb::TOTAL_CLUSTERS.get(header),
            mdt_cluster: fscb::MDT_CLUSTER.get(header),
        };
        geometry.checked()
    }

    /// The geometry that a table's first descriptor states, if it is a possible one.
    pub fn from_mdt_descriptor(raw: &[u8], layout: Layout) -> Option<Self> {
        if descriptor::TAG.bytes(raw) != tag::MDT {
            return None;
        }
        let stored_sectors = mdt::LOG_SECTORS_PER_CLUSTER.get(raw);
        let geometry = Self {
            bytes_per_sector: mdt::BYTES_PER_SECTOR.get(raw),
            sectors_per_cluster: match layout {
                Layout::Spec => 1u64.checked_shl(stored_sectors as u32)?,
                Layout::Tool => stored_sectors,
            },
            log_clusters_per_block: mdt::LOG_CLUSTERS_PER_BLOCK.get(raw),
            total_clusters: mdt::TOTAL_CLUSTERS.get(raw),
            mdt_cluster: mdt::MDT_CLUSTER.get(raw),
        };
        geometry.checked()
    }

    /// The layout in which a table's first descriptor states this geometry.
    pub fn stated_by(self, raw: &[u8]) -> Option<Layout> {
        Layout::ALL
            .into_iter()
            .find(|&layout| Self::from_mdt_descriptor(raw, layout) == Some(self))
    }

    /// A volume whose descriptor table follows the first block's header.
    pub fn usual(
        bytes_per_sector: u64,
        cluster_size: u64,
        log_clusters_per_block: u64,
        total_clusters: u64,
    ) -> Option<Self> {
        let mut geometry = Self {
            bytes_per_sector,
            sectors_per_cluster: cluster_size / bytes_per_sector,
            log_clusters_per_block,
            total_clusters,
            mdt_cluster: 1,
        };
        geometry.mdt_cluster = geometry.checked()?.header_clusters();
        geometry.checked()
    }

    fn checked(self) -> Option<Self> {
        let sector_sizes = DESCRIPTOR_LEN as u64..=fscb::BYTES_PER_SECTOR.max();
        let is_valid = self.bytes_per_sector.is_power_of_two()
            && sector_sizes.contains(&self.bytes_per_sector)
            && self.sectors_per_cluster.is_power_of_two()
            && self.sectors_per_cluster <= fscb::SECTORS_PER_CLUSTER.max()
            && CLUSTER_SIZES.contains(&self.cluster_size())
            && LOG_CLUSTERS_PER_BLOCK.contains(&self.log_clusters_per_block)
            && self.total_clusters <= NONE
            && self.whole_blocks() <= MAX_BLOCKS
            && (1..self.total_clusters).contains(&self.mdt_cluster);
        is_valid.then_some(self)
    }

    /// Writes the geometry into a header, and updates its checksum.
    ///
    /// The boot code stays. So does a later version number, if the old checksum is right.
    pub fn put_header(self, header: &mut [u8], layout: Layout) {
        if Layout::by_checksum(header).is_none() || fscb::VERSION.get(header) == 0 {
            fscb::VERSION.put(header, VERSION);
        }
        fscb::MAGIC.put_bytes(header, SIGNATURE);
        fscb::BYTES_PER_SECTOR.put(header, self.bytes_per_sector);
        fscb::SECTORS_PER_CLUSTER.put(header, self.sectors_per_cluster);
        fscb::LOG_CLUSTERS_PER_BLOCK.put(header, self.log_clusters_per_block);
        fscb::TOTAL_CLUSTERS.put(header, self.total_clusters);
        fscb::MDT_CLUSTER.put(header, self.mdt_cluster);
        fscb::CHECKSUM.put(header, layout.checksum(header));
    }

    /// Builds the first descriptor of the primary table.
    pub fn to_mdt_descriptor(
        self,
        layout: Layout,
        degree: usize,
        mirror: Option<u64>,
    ) -> [u8; DESCRIPTOR_LEN] {
        let stored_sectors = match layout {
            Layout::Spec => self.sectors_per_cluster.ilog2().into(),
            Layout::Tool => self.sectors_per_cluster,
        };
        let mut raw = [0; _];
        descriptor::TAG.put_bytes(&mut raw, tag::MDT);
        mdt::ROOT_DEGREE.put(&mut raw, degree as u64);
        mdt::BYTES_PER_SECTOR.put(&mut raw, self.bytes_per_sector);
        mdt::LOG_SECTORS_PER_CLUSTER.put(&mut raw, stored_sectors);
        mdt::LOG_CLUSTERS_PER_BLOCK.put(&mut raw, self.log_clusters_per_block);
        mdt::TOTAL_CLUSTERS.put(&mut raw, self.total_clusters);
        mdt::MDT_CLUSTER.put(&mut raw, self.mdt_cluster);
        mdt::MIRROR_CLUSTER.put_pointer(&mut raw, mirror);
        raw
    }

    /// The same in the terms that all formats share, where a cluster is the unit called a block.
    pub fn to_model(self) -> Geometry {
        Geometry {
            block_word: "cluster",
            ..Geometry::plain(
                self.bytes_per_sector,
                self.cluster_size(),
                0..self.total_clusters,
            )
        }
    }

    pub fn cluster_size(self) -> u64 {
        self.bytes_per_sector * self.sectors_per_cluster
    }

    /// Where a cluster starts. Any 32-bit number is safe, even one outside the volume.
    pub fn offset_of(self, cluster: u64) -> u64 {
        self.bytes_per_sector + cluster * self.cluster_size()
    }

    pub fn span_of(self, cluster: u64) -> Span {
        Span::new(self.offset_of(cluster), self.cluster_size())
    }

    /// How many whole clusters lie before `offset`, which is also the number of the cluster there.
    pub fn clusters_before(self, offset: u64) -> u64 {
        offset.saturating_sub(self.bytes_per_sector) / self.cluster_size()
    }

    pub fn clusters_per_block(self) -> u64 {
        1 << self.log_clusters_per_block
    }

    /// How many blocks have all their clusters. Only those have a header and a bitmap (observed).
    pub fn whole_blocks(self) -> u64 {
        self.total_clusters >> self.log_clusters_per_block
    }

    /// The whole blocks that start within an image of this length.
    pub fn blocks_in(self, image_len: u64) -> Range<u64> {
        let block_size = self.clusters_per_block() * self.cluster_size();
        let started = image_len
            .saturating_sub(self.bytes_per_sector)
            .div_ceil(block_size);
        0..self.whole_blocks().min(started)
    }

    pub fn clusters_of(self, block: u64) -> Range<u64> {
        block << self.log_clusters_per_block..(block + 1) << self.log_clusters_per_block
    }

    /// The block's first cluster after its header and bitmap.
    pub fn first_usable_in(self, block: u64) -> u64 {
        self.clusters_of(block).start + self.header_clusters()
    }

    /// The clusters after the last whole block, which no bitmap covers.
    pub fn tail(self) -> Range<u64> {
        self.whole_blocks() << self.log_clusters_per_block..self.total_clusters
    }

    /// The bytes in a block's bitmap: a bit for each cluster, and half as many for half clusters.
    pub fn bitmap_len(self) -> u64 {
        (self.clusters_per_block() * 3 / 2).div_ceil(8)
    }

    /// How many clusters a block's header and bitmap take.
    pub fn header_clusters(self) -> u64 {
        (self.bytes_per_sector + self.bitmap_len()).div_ceil(self.cluster_size())
    }

    /// Whether the cluster is in the volume, and holds no block's header or bitmap.
    pub fn is_usable(self, cluster: u64) -> bool {
        let is_after_header = cluster % self.clusters_per_block() >= self.header_clusters();
        cluster < self.total_clusters && (is_after_header || self.tail().contains(&cluster))
    }

    /// Whether the cluster is usable, and is not the primary descriptor table's. The B-tree and the
    /// table's mirror may lie only in such clusters.
    pub fn is_unreserved(self, cluster: u64) -> bool {
        self.is_usable(cluster) && cluster != self.mdt_cluster
    }

    /// Whether a B-tree of this degree fits in the clusters.
    pub fn fits_degree(self, degree: usize) -> bool {
        degree >= MIN_DEGREE && used_len(degree) as u64 <= self.cluster_size()
    }

    /// The largest degree that fits both a cluster and its one-byte field.
    pub fn largest_degree(self) -> usize {
        (MIN_DEGREE..=usize::from(u8::MAX))
            .rfind(|&degree| self.fits_degree(degree))
            .unwrap_or(MIN_DEGREE)
    }

    /// The geometry in words, for messages.
    pub fn describe(self) -> String {
        format!(
            "{} clusters of {} bytes, {} to a block",
            self.total_clusters,
            self.cluster_size(),
            self.clusters_per_block()
        )
    }
}
