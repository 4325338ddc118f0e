//! What a superblock says about where things are.

use super::checksum;
use super::fields::{
    BASE_INODE_LEN, SUPERBLOCK, SUPERBLOCK_MAGIC, Split, compat, incompat, ro_compat, superblock,
};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, NodeId};
use crate::record::Field;
use std::ops::Range;

pub const BAD_BLOCKS: NodeId = NodeId(1);
pub const ROOT: NodeId = NodeId(2);
pub const RESIZE: NodeId = NodeId(7);
const FIRST_ORDINARY_INODE: u64 = 11;
const LARGEST_LOG_BLOCK_SIZE: u64 = 6;
const LARGEST_LOG_CLUSTER_SIZE: u64 = 20;

/// A superblock whose numbers agree with each other, so that sums and products of them cannot overflow.
#[derive(Clone, Debug)]
pub struct ExtGeometry {
    /// Where this copy of the superblock is.
    pub start: u64,
    pub raw: Vec<u8>,
    pub block_size: u64,
    pub blocks: u64,
    pub first_block: u64,
    pub blocks_per_group: u64,
    pub cluster_blocks: u64,
    pub groups: u64,
    pub inodes: u64,
    pub inodes_per_group: u64,
    pub inode_size: u64,
    pub first_inode: u64,
    pub descriptor_size: u64,
    /// What metadata checksums start from, if the volume has them.
    pub seed: Option<u32>,
    /// The inodes that the superblock names for the format's own use.
    pub own_inodes: [u64; 5],
}

impl ExtGeometry {
    /// The error is a clause that says why there is no usable superblock at `start`.
    pub fn read(image: &Image, start: u64) -> Result<Self, String> {
        let raw = image
            .read(start, SUPERBLOCK.len as usize)
            .filter(|raw| superblock::MAGIC.get(raw) == SUPERBLOCK_MAGIC);
        let raw =
            raw.ok_or_else(|| format!("no signature at {}", superblock::MAGIC.span(start).start))?;
        if superblock::FEATURE_INCOMPAT.get(&raw) & incompat::JOURNAL_DEV != 0 {
            return Err("it is the external journal of another volume, and holds no files".into());
        }
        Self::parse(raw, start).map_err(|field| {
            format!(
                "the superblock's {} is impossible",
                field.to_ascii_lowercase()
            )
        })
    }

    /// The error names the first field that is impossible.
    pub fn parse(raw: Vec<u8>, start: u64) -> Result<Self, &'static str> {
        use superblock::*;
        let checked = |field: Field, fits: &dyn Fn(u64) -> bool| {
            Some(field.get(&raw)).filter(|&n| fits(n)).ok_or(field.name)
        };
        let is_wide = FEATURE_INCOMPAT.get(&raw) & incompat::WIDE != 0;
        let is_original = REV_LEVEL.get(&raw) == 0;

        let log_block = checked(LOG_BLOCK_SIZE, &|log| log <= LARGEST_LOG_BLOCK_SIZE)?;
        let log_cluster = match FEATURE_RO_COMPAT.get(&raw) & ro_compat::BIGALLOC {
            0 => log_block,
            _ => checked(LOG_CLUSTER_SIZE, &|log| {
                (log_block..=LARGEST_LOG_CLUSTER_SIZE).contains(&log)
            })?,
        };
        let (block_size, cluster_blocks) = (1024 << log_block, 1 << (log_cluster - log_block));
        let first_block = checked(FIRST_DATA_BLOCK, &|first| {
            first == u64::from(log_cluster == 0)
        })?;
        let blocks = Split(BLOCKS_COUNT, BLOCKS_COUNT_HI).get_if(is_wide, &raw);
        checked(BLOCKS_COUNT, &|_| {
            blocks > first_block + 1 && blocks < (1 << 62) / block_size
        })?;
        let blocks_per_group = checked(BLOCKS_PER_GROUP, &|count| {
            count.is_multiple_of(cluster_blocks)
                && (8..=8 * block_size).contains(&(count / cluster_blocks))
        })?;
        let groups = (blocks - first_block).div_ceil(blocks_per_group);

        let inode_size = match is_original {
            true => BASE_INODE_LEN as u64,
            false => checked(INODE_SIZE, &|size| {
                size.is_power_of_two() && (BASE_INODE_LEN as u64..=block_size).contains(&size)
            })?,
        };
        let inodes_per_group = checked(INODES_PER_GROUP, &|count| {
            (1..=8 * block_size).contains(&count)
        })?;
        let inodes = checked(INODES_COUNT, &|count| {
            Some(count) == groups.checked_mul(inodes_per_group)
        })?;
        let first_inode = match is_original {
            true => FIRST_ORDINARY_INODE,
            false => checked(FIRST_INO, &|first| {
                (FIRST_ORDINARY_INODE..=inodes).contains(&first)
            })?,
        };
        let descriptor_size = match is_wide {
            true => checked(DESC_SIZE, &|size| {
                size.is_power_of_two() && (64..=1024).contains(&size)
            })?,
            false => 32,
        };
        let own_inodes = [
            JOURNAL_INUM,
            USR_QUOTA_INUM,
            GRP_QUOTA_INUM,
            PRJ_QUOTA_INUM,
            ORPHAN_FILE_INUM,
        ]
        .map(|field| field.get(&raw));
        let seed = checksum::volume_seed(&raw);
        Ok(Self {
            start,
            raw,
            block_size,
            blocks,
            first_block,
            blocks_per_group,
            cluster_blocks,
            groups,
            inodes,
            inodes_per_group,
            inode_size,
            first_inode,
            descriptor_size,
            seed,
            own_inodes,
        })
    }

    #[inline]
    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.raw)
    }

    #[inline]
    pub fn compat(&self, feature: u64) -> bool {
        self.get(superblock::FEATURE_COMPAT) & feature != 0
    }

    #[inline]
    pub fn incompat(&self, feature: u64) -> bool {
        self.get(superblock::FEATURE_INCOMPAT) & feature != 0
    }

    #[inline]
    pub fn ro_compat(&self, feature: u64) -> bool {
        self.get(superblock::FEATURE_RO_COMPAT) & feature != 0
    }

    /// The name by which people know a volume with these features.
    pub fn generation(&self) -> &'static str {
        let is_ext4 = self.incompat(!(incompat::FILETYPE | incompat::RECOVER | incompat::META_BG))
            || self.ro_compat(!(ro_compat::SPARSE_SUPER | ro_compat::LARGE_FILE));
        match (is_ext4, self.compat(compat::HAS_JOURNAL)) {
            (true, _) => "ext4",
            (false, true) => "ext3",
            (false, false) => "ext2",
        }
    }

    pub fn is_backup(&self) -> bool {
        self.start != SUPERBLOCK.start
    }

    pub fn checksum_holds(&self) -> bool {
        checksum::superblock(&self.raw).is_none_or(|seal| seal.holds(&self.raw))
    }

    /// Whether both put everything in the same place, and check it in the same way.
    pub fn agrees_with(&self, other: &ExtGeometry) -> bool {
        let key = |geometry: &ExtGeometry| {
            let sizes = [
                geometry.block_size,
                geometry.cluster_blocks,
                geometry.inode_size,
                geometry.descriptor_size,
            ];
            (
                sizes,
                [
                    geometry.blocks,
                    geometry.blocks_per_group,
                    geometry.inodes,
                    geometry.first_inode,
                ],
                geometry.seed,
                geometry.table_blocks(),
            )
        };
        key(self) == key(other)
    }

    pub fn for_model(&self) -> Geometry {
        Geometry {
            cluster_blocks: self.cluster_blocks,
            ..Geometry::plain(0, self.block_size, 0..self.blocks)
        }
    }

    /// Saturates for a block that the volume lacks.
    #[inline]
    pub fn block_span(&self, block: u64) -> Span {
        Span::new(block.saturating_mul(self.block_size), self.block_size)
    }

    pub fn cluster_size(&self) -> u64 {
        self.cluster_blocks * self.block_size
    }

    pub fn free_blocks(&self) -> u64 {
        Split(
            superblock::FREE_BLOCKS_COUNT,
            superblock::FREE_BLOCKS_COUNT_HI,
        )
        .get_if(self.incompat(incompat::WIDE), &self.raw)
    }

    pub fn blocks_of(&self, group: u64) -> Range<u64> {
        let first = self.first_block + group * self.blocks_per_group;
        first..self.blocks.min(first + self.blocks_per_group)
    }

    pub fn inodes_of(&self, group: u64) -> Range<u64> {
        1 + group * self.inodes_per_group..1 + (group + 1) * self.inodes_per_group
    }

    /// The group of an inode, and its index there.
    pub fn place_of(&self, id: NodeId) -> Option<(u64, u64)> {
        let index = id.0.checked_sub(1).filter(|&index| index < self.inodes)?;
        Some((index / self.inodes_per_group, index % self.inodes_per_group))
    }

    pub fn inode_table_blocks(&self) -> u64 {
        (self.inodes_per_group * self.inode_size).div_ceil(self.block_size)
    }

    /// Whether descriptors have checksums. Only then do their flags and `itable_unused` mean anything.
    pub fn seals_descriptors(&self) -> bool {
        self.ro_compat(ro_compat::GDT_CSUM | ro_compat::METADATA_CSUM)
    }

    pub fn descriptors_per_block(&self) -> u64 {
        self.block_size / self.descriptor_size
    }

    /// How many blocks of descriptors follow each superblock. meta_bg spreads the others over the volume.
    pub fn table_blocks(&self) -> u64 {
        let all = self.groups.div_ceil(self.descriptors_per_block());
        if self.incompat(incompat::META_BG) {
            all.min(self.get(superblock::FIRST_META_BG))
        } else {
            all
        }
    }

    /// Where a group's copy of the superblock is, if it has one.
    pub fn superblock_in(&self, group: u64) -> Option<u64> {
        let is_power_of = |base: u64| base.pow(group.ilog(base)) == group;
        let has_one = match group {
            0 => return Some(SUPERBLOCK.start),
            _ if group >= self.groups => false,
            _ if self.compat(compat::SPARSE_SUPER2) => superblock::BACKUP_BGS
                .each(&self.raw)
                .any(|kept| kept == group),
            _ => !self.ro_compat(ro_compat::SPARSE_SUPER) || [3, 5, 7].into_iter().any(is_power_of),
        };
        has_one.then(|| self.blocks_of(group).start * self.block_size)
    }

    /// The blocks of descriptors that a group holds, and which block of the whole table is the first of them.
    pub fn descriptors_in(&self, group: u64) -> Option<(Range<u64>, u64)> {
        let per_block = self.descriptors_per_block();
        let after_superblock = self
            .superblock_in(group)
            .map(|start| start / self.block_size + 1);
        if group / per_block < self.table_blocks() {
            return after_superblock.map(|first| (first..first + self.table_blocks(), 0));
        }
        (group < self.groups && [0, 1, per_block - 1].contains(&(group % per_block))).then(|| {
            let first = after_superblock.unwrap_or(self.blocks_of(group).start);
            (first..first + 1, group / per_block)
        })
    }

    /// Where block `index` of the descriptor table is kept: the original, and then the nearest backups.
    pub fn descriptor_copies(&self, index: u64) -> impl Iterator<Item = u64> {
        let per_block = self.descriptors_per_block();
        let mut groups = match index < self.table_blocks() {
            true => [0, 1, 3, 5, 7, 9]
                .into_iter()
                .chain(superblock::BACKUP_BGS.each(&self.raw))
                .collect(),
            false => vec![
                index * per_block,
                index * per_block + 1,
                (index + 1) * per_block - 1,
            ],
        };
        groups.push(self.start / self.block_size / self.blocks_per_group);
        groups.into_iter().filter_map(move |group| {
            let (blocks, first) = self.descriptors_in(group)?;
            Some(blocks.start + index.checked_sub(first)?).filter(|block| blocks.contains(block))
        })
    }
}
