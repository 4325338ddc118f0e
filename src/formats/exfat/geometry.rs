//! Where the parts of an exFAT volume lie: two boot regions, the FAT, and the cluster heap.

use super::fields::{SIGNATURE, boot, volume_flag};
use crate::base::{Span, text};
use crate::formats::fat_family::{EntryWidth, FIRST_CLUSTER, Heap, Table};
use crate::image::Image;
use crate::model::Geometry;

/// Every field of a boot sector lies in this many bytes, whatever the size of a sector.
pub const BOOT_LEN: usize = 512;
/// The sectors of a boot region. The last holds the checksum, and the backup region follows.
pub const BOOT_REGION_SECTORS: u64 = 12;
/// A cluster has 32 MiB at most. See section 3.1.15.
pub const LARGEST_CLUSTER_SHIFT: u64 = 25;
/// See section 3.1.9.
const MOST_CLUSTERS: u64 = 0xffff_fff5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExFatGeometry {
    pub sector_size: u64,
    pub cluster_size: u64,
    pub fat_start: u64,
    /// The length of each FAT.
    pub fat_len: u64,
    pub fat_count: u64,
    /// The index of the FAT, and of the bitmap, that is current.
    pub active_fat: u64,
    pub heap_start: u64,
    pub cluster_count: u64,
    pub root_cluster: u64,
    /// The length of the volume.
    pub len: u64,
}

impl ExFatGeometry {
    /// Reads a boot sector. The error is a clause that says what rules it out.
    pub fn from_boot_sector(sector: &[u8]) -> Result<Self, &'static str> {
        if boot::FILE_SYSTEM_NAME.bytes(sector) != SIGNATURE {
            return Err("no signature at 3");
        }
        let sector_shift = boot::BYTES_PER_SECTOR_SHIFT.get(sector);
        let cluster_shift = sector_shift + boot::SECTORS_PER_CLUSTER_SHIFT.get(sector);
        let fat_count = boot::FAT_COUNT.get(sector);
        if !(9..=12).contains(&sector_shift)
            || cluster_shift > LARGEST_CLUSTER_SHIFT
            || !(1..=2).contains(&fat_count)
        {
            return Err("a signature, but impossible sizes");
        }
        let is_second_active =
            boot::VOLUME_FLAGS.get(sector) & volume_flag::SECOND_FAT_IS_ACTIVE != 0;
        let geometry = Self {
            sector_size: 1 << sector_shift,
            cluster_size: 1 << cluster_shift,
            fat_start: boot::FAT_OFFSET.get(sector) << sector_shift,
            fat_len: boot::FAT_LENGTH.get(sector) << sector_shift,
            fat_count,
            active_fat: u64::from(is_second_active && fat_count == 2),
            heap_start: boot::CLUSTER_HEAP_OFFSET.get(sector) << sector_shift,
            cluster_count: boot::CLUSTER_COUNT.get(sector),
            root_cluster: boot::ROOT_CLUSTER.get(sector),
            len: boot::VOLUME_LENGTH
                .get(sector)
                .saturating_mul(1 << sector_shift),
        };
        if geometry.is_consistent() {
            Ok(geometry)
        } else {
            Err("a signature, but parts that overlap")
        }
    }

    /// Whether the parts come in their order, and the FAT has an entry for each cluster.
    pub fn is_consistent(&self) -> bool {
        let clusters = self.clusters();
        (1..=MOST_CLUSTERS).contains(&self.cluster_count)
            && self.fat_start >= self.boot_region(1).end()
            && self.fat(self.fat_count).start <= self.heap_start
            && EntryWidth::ExFat.bytes_for(clusters.blocks.end) <= self.fat_len
            && clusters.offset_of(clusters.blocks.end) <= self.len
            && clusters.blocks.contains(&self.root_cluster)
    }

    /// The main boot region for 0, and its backup for 1.
    pub fn boot_region(&self, index: u64) -> Span {
        let len = BOOT_REGION_SECTORS * self.sector_size;
        Span::new(index * len, len)
    }

    /// The bytes of the FAT with this index, from 0.
    pub fn fat(&self, index: u64) -> Span {
        Span::new(self.fat_start + index * self.fat_len, self.fat_len)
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
        let table = Table::new(
            image,
            self.fat(self.active_fat),
            EntryWidth::ExFat,
            geometry.blocks.end,
        );
        Heap {
            image: image.clone(),
            tables: vec![table],
            geometry,
        }
    }

    pub fn describe(&self) -> String {
        let clusters = text::counted(self.cluster_count, "cluster");
        format!(
            "{clusters} of {} from {:#x}",
            text::size(self.cluster_size),
            self.heap_start
        )
    }
}
