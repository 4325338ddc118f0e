//! Where the parts of a FAT volume lie: reserved sectors, the FATs, a fixed root, the clusters.

use super::fields::{bpb, bpb32};
use crate::base::{Span, text};
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, Heap, Root, SLOT_LEN, Table};
use crate::image::Image;
use crate::model::Geometry;

/// Every field of a boot sector lies in this many bytes, whatever the size of a sector.
pub const BOOT_LEN: usize = 512;
/// A volume with fewer clusters than this is FAT12. See "FAT Type Determination".
const FEWEST_FAT16_CLUSTERS: u64 = 4085;
const MOST_FATS: u64 = 4;
const MIRRORING_IS_OFF: u64 = 0x80;
const ACTIVE_FAT_MASK: u64 = 0x0f;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FatGeometry {
    pub width: EntryWidth,
    pub sector_size: u64,
    pub cluster_size: u64,
    /// The offset of the first FAT.
    pub fat_start: u64,
    /// The length of each. It is 0 where they are gone, and their place is not known.
    pub fat_len: u64,
    pub fat_count: u64,
    /// The only FAT that is kept current, where FAT32's mirroring is off.
    pub active_fat: Option<u64>,
    /// The length of the fixed root directory. 0 in FAT32.
    pub root_len: u64,
    /// The first cluster of FAT32's root directory.
    pub root_cluster: u64,
    pub heap_start: u64,
    pub cluster_count: u64,
    /// The length of the volume.
    pub len: u64,
}

impl FatGeometry {
    /// Reads a boot sector. The error is a clause that says which field rules it out.
    pub fn from_boot_sector(boot: &[u8]) -> Result<Self, &'static str> {
        let sector_size = bpb::BYTES_PER_SECTOR.get(boot);
        let sectors_per_cluster = bpb::SECTORS_PER_CLUSTER.get(boot);
        let fat_count = bpb::FAT_COUNT.get(boot);
        if !sector_size.is_power_of_two() || !(512..=4096).contains(&sector_size) {
            return Err("no sector size at 11");
        }
        if !sectors_per_cluster.is_power_of_two() || !(1..=MOST_FATS).contains(&fat_count) {
            return Err("no cluster size at 13, or no number of FATs at 16");
        }

        // The count of clusters is meant to decide the type. But formatters make FAT32 volumes with
        // too few, and drivers go by this field.
        let is_fat32 = bpb::FAT_SECTORS_16.get(boot) == 0;
        let fat_sectors = if is_fat32 {
            bpb32::FAT_SECTORS_32
        } else {
            bpb::FAT_SECTORS_16
        }
        .get(boot);
        let total_sectors = match bpb::TOTAL_SECTORS_16.get(boot) {
            0 => bpb::TOTAL_SECTORS_32.get(boot),
            sectors => sectors,
        };
        let fat_start = bpb::RESERVED_SECTORS.get(boot) * sector_size;
        let fat_len = fat_sectors * sector_size;
        let root_len = if is_fat32 {
            0
        } else {
            bpb::ROOT_ENTRIES.get(boot) * SLOT_LEN as u64
        };
        let heap_start = fat_start + fat_count * fat_len + root_len.next_multiple_of(sector_size);
        let cluster_size = sectors_per_cluster * sector_size;
        let len = total_sectors * sector_size;
        let cluster_count = len.saturating_sub(heap_start) / cluster_size;
        if fat_start == 0 || fat_len == 0 || cluster_count == 0 || !is_fat32 && root_len == 0 {
            return Err("its counts of sectors leave no FAT, no root or no clusters");
        }

        let width = match cluster_count {
            _ if is_fat32 => EntryWidth::Fat32,
            ..FEWEST_FAT16_CLUSTERS => EntryWidth::Fat12,
            _ => EntryWidth::Fat16,
        };
        let flags = if is_fat32 {
            bpb32::EXT_FLAGS.get(boot)
        } else {
            0
        };
        let active_fat = Some(flags & ACTIVE_FAT_MASK)
            .filter(|&active| flags & MIRRORING_IS_OFF != 0 && active < fat_count);
        let root_cluster = if is_fat32 {
            bpb32::ROOT_CLUSTER.get(boot)
        } else {
            0
        };
        let geometry = Self {
            width,
            sector_size,
            cluster_size,
            fat_start,
            fat_len,
            fat_count,
            active_fat,
            root_len,
            root_cluster,
            heap_start,
            cluster_count,
            len,
        };
        Ok(geometry.with_reachable_clusters())
    }

    /// Leaves out the clusters that a FAT has no entry for, or that no entry can name.
    pub fn with_reachable_clusters(self) -> Self {
        let entries = (self.fat_len * 8 / self.width.bits()).min(self.width.bad_mark());
        Self {
            cluster_count: self
                .cluster_count
                .min(entries.saturating_sub(FIRST_CLUSTER)),
            ..self
        }
    }

    /// What `--layout` calls it.
    pub fn layout(&self) -> &'static str {
        match self.width {
            EntryWidth::Fat12 => "fat12",
            EntryWidth::Fat16 => "fat16",
            _ => "fat32",
        }
    }

    pub fn has_fat(&self) -> bool {
        self.fat_len > 0
    }

    pub fn is_fat32(&self) -> bool {
        self.width == EntryWidth::Fat32
    }

    /// The bytes of the FAT with this index, from 0.
    pub fn fat(&self, index: u64) -> Span {
        Span::new(self.fat_start + index * self.fat_len, self.fat_len)
    }

    pub fn root(&self) -> Root {
        if self.is_fat32() {
            return Root::Chain(self.root_cluster);
        }
        Root::Fixed(Span::new(self.fat(self.fat_count).start, self.root_len))
    }

    pub fn clusters(&self) -> Geometry {
        let numbers = FIRST_CLUSTER..FIRST_CLUSTER + self.cluster_count;
        Geometry {
            block_word: "cluster",
            ..Geometry::plain(self.heap_start, self.cluster_size, numbers)
        }
    }

    pub fn heap(&self, image: &Image) -> Heap {
        let geometry = self.clusters();
        let current = self
            .active_fat
            .map_or(0..self.fat_count, |active| active..active + 1);
        let tables = current
            .map(|index| Table::new(image, self.fat(index), self.width, geometry.blocks.end));
        Heap {
            image: image.clone(),
            tables: tables.collect(),
            geometry,
        }
    }

    /// Such as `fat16 and 8167 clusters of 2 KiB from 0x8a00`.
    pub fn describe(&self) -> String {
        let clusters = text::counted(self.cluster_count, "cluster");
        format!(
            "the {} layout and {clusters} of {} from {:#x}",
            self.layout(),
            text::size(self.cluster_size),
            self.heap_start
        )
    }
}
