//! The sizes and places that the boot sector states.

use super::fields::{SIGNATURE, boot};
use crate::base::{Span, text};
use crate::model::Geometry;
use std::ops::RangeInclusive;

/// The part of the first sector that has fields.
pub const BOOT_LEN: usize = 512;
pub const SECTOR_SIZES: [u64; 4] = [512, 1024, 2048, 4096];
pub const CLUSTER_SIZES: RangeInclusive<u64> = 512..=2 << 20;
/// Windows writes 1024, or 4096 on a disk with such sectors.
pub const RECORD_SIZES: [u64; 3] = [1024, 2048, 4096];
/// Keeps every offset far from overflowing.
const LARGEST_VOLUME: u64 = 1 << 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NtfsGeometry {
    pub sector_size: u64,
    pub cluster_size: u64,
    pub record_size: u64,
    /// The volume's bytes, without the backup boot sector that follows them.
    pub len: u64,
    pub mft_cluster: u64,
    pub mirror_cluster: u64,
}

impl NtfsGeometry {
    /// The error says what is wrong with the sector.
    pub fn from_boot_sector(sector: &[u8]) -> Result<Self, &'static str> {
        if boot::OEM_ID.bytes(sector) != SIGNATURE {
            return Err("no signature at 3");
        }
        let sector_size = boot::SECTOR_SIZE.get(sector);
        if !SECTOR_SIZES.contains(&sector_size) {
            return Err("an impossible sector size");
        }
        let sectors_per_cluster = match boot::SECTORS_PER_CLUSTER.get(sector) {
            count @ ..=128 => count,
            negated => 1 << (256 - negated).min(32),
        };
        let cluster_size = sector_size * sectors_per_cluster;
        let record_size = match boot::RECORD_SIZE.get_signed(sector) {
            clusters @ 0.. => clusters.unsigned_abs() * cluster_size,
            negated => 1 << negated.unsigned_abs().min(32),
        };
        Self {
            sector_size,
            cluster_size,
            record_size,
            len: boot::SECTORS.get(sector).saturating_mul(sector_size),
            mft_cluster: boot::MFT_CLUSTER.get(sector),
            mirror_cluster: boot::MIRROR_CLUSTER.get(sector),
        }
        .validated()
    }

    /// The same geometry, if a volume can have it.
    pub fn validated(self) -> Result<Self, &'static str> {
        if !self.cluster_size.is_power_of_two() || !CLUSTER_SIZES.contains(&self.cluster_size) {
            return Err("an impossible cluster size");
        }
        if !RECORD_SIZES.contains(&self.record_size) {
            return Err("an impossible record size");
        }
        if self.len > LARGEST_VOLUME {
            return Err("an impossible number of sectors");
        }
        if self.mft_cluster.max(self.mirror_cluster) >= self.cluster_count() {
            return Err("an MFT outside the volume");
        }
        Ok(self)
    }

    pub fn cluster_count(self) -> u64 {
        self.len / self.cluster_size
    }

    pub fn clusters(self) -> Geometry {
        Geometry {
            block_word: "cluster",
            ..Geometry::plain(0, self.cluster_size, 0..self.cluster_count())
        }
    }

    pub fn mft_start(self) -> u64 {
        self.mft_cluster * self.cluster_size
    }

    pub fn mirror_start(self) -> u64 {
        self.mirror_cluster * self.cluster_size
    }

    pub fn backup_boot_sector(self) -> Span {
        Span::new(self.len, self.sector_size)
    }

    /// Such as `4 KiB clusters and the MFT at cluster 4`.
    pub fn describe(self) -> String {
        let size = text::size(self.cluster_size);
        format!(
            "{size} clusters and the MFT at cluster {}",
            self.mft_cluster
        )
    }
}
