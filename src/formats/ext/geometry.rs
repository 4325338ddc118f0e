//! The volume's geometry: what a superblock says about sizes, features and where things are.
//!
//! See "Super Block" in `super.rst`, and "Layout" and "Meta Block Groups" in `blockgroup.rst`.

use super::checksum;
use super::fields::{
    BASE_INODE_LEN, LONG_DESCRIPTOR_LEN, SHORT_DESCRIPTOR_LEN, SUPERBLOCK, SUPERBLOCK_MAGIC, Split,
    compat, incompat, ro_compat, special_inode, superblock,
};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, NodeId};
use crate::record::Field;
use std::ops::{Range, RangeBounds};

/// `log_block_size` and `log_cluster_size` say how often to double this.
pub const SMALLEST_BLOCK_SIZE: u64 = 1024;
/// Blocks of 64 KiB.
pub const LARGEST_LOG_BLOCK_SIZE: u64 = 6;
/// Clusters of 1 GiB.
const LARGEST_LOG_CLUSTER_SIZE: u64 = 20;
/// A descriptor must fit in the smallest block.
const LARGEST_DESCRIPTOR_LEN: u64 = SMALLEST_BLOCK_SIZE;
/// Our own bound, in bytes. It leaves room to add any two offsets without overflow.
const LARGEST_VOLUME: u64 = 1 << 62;
/// The `start` of a superblock that was inferred. No stored one lies there.
pub const NOWHERE: u64 = 0;
/// The group with the original descriptors, and the first that hold backups under sparse_super.
const FIRST_GROUPS_WITH_DESCRIPTORS: [u64; 6] = [0, 1, 3, 5, 7, 9];

/// A superblock whose numbers agree with each other, so that their sums and products cannot
/// overflow.
#[derive(Clone, Debug)]
pub struct ExtGeometry {
    /// The offset of this copy of the superblock.
    pub start: u64,
    /// The superblock's bytes.
    pub raw: Vec<u8>,
    pub block_size: u64,
    /// How many blocks the volume has.
    pub blocks: u64,
    /// The block with which group 0 starts: 1 if clusters are 1 KiB, and otherwise 0.
    pub first_block: u64,
    pub blocks_per_group: u64,
    /// How many blocks are allocated at a time. It is 1 without bigalloc.
    pub cluster_blocks: u64,
    /// How many block groups the volume has.
    pub groups: u64,
    /// How many inodes the volume has. They are numbered from 1.
    pub inodes: u64,
    pub inodes_per_group: u64,
    pub inode_size: u64,
    /// The first inode that is not reserved.
    pub first_inode: u64,
    pub descriptor_size: u64,
    /// What checksums start from, or `None` if the volume lacks metadata_csum.
    pub checksum_seed: Option<u32>,
    /// The inodes of the journal, the quota files and the orphan file. 0 stands for none.
    pub system_inodes: [u64; 5],
    /// The same blocks, as the code that formats share describes them.
    pub model: Geometry,
}

/// The blocks of group descriptors that one group holds.
pub struct DescriptorBlocks {
    pub blocks: Range<u64>,
    /// Which block of the whole descriptor table the first of them is.
    pub table_index: u64,
}

/// Fails with the name of `field` unless its value is possible.
fn require(is_possible: bool, field: Field) -> Result<(), &'static str> {
    if is_possible { Ok(()) } else { Err(field.name) }
}

/// Reads a field, and fails with its name unless the value is in `allowed`.
fn get_within(
    raw: &[u8],
    field: Field,
    allowed: impl RangeBounds<u64>,
) -> Result<u64, &'static str> {
    let value = field.get(raw);
    require(allowed.contains(&value), field)?;
    Ok(value)
}

/// As [`get_within`], for a size that must be a power of two.
fn get_power_of_two(
    raw: &[u8],
    field: Field,
    allowed: impl RangeBounds<u64>,
) -> Result<u64, &'static str> {
    require(field.get(raw).is_power_of_two(), field)?;
    get_within(raw, field, allowed)
}

impl ExtGeometry {
    /// Reads the superblock at `start`. The error is a clause that says why it is unusable.
    pub fn read(image: &Image, start: u64) -> Result<Self, String> {
        let raw = image.read(start, SUPERBLOCK.len as usize);
        let Some(raw) = raw.filter(|raw| superblock::MAGIC.get(raw) == SUPERBLOCK_MAGIC) else {
            let offset = superblock::MAGIC.span(start).start;
            return Err(format!("no signature at {offset}"));
        };
        if superblock::FEATURE_INCOMPAT.get(&raw) & incompat::JOURNAL_DEV != 0 {
            return Err("it is the external journal of another volume, and holds no files".into());
        }
        Self::parse(raw, start).map_err(|field| {
            let field = field.to_ascii_lowercase();
            format!("the superblock's {field} is impossible")
        })
    }

    /// Checks a superblock's numbers. The error names the first field that is impossible.
    pub fn parse(raw: Vec<u8>, start: u64) -> Result<Self, &'static str> {
        use superblock::*;
        let is_64bit = FEATURE_INCOMPAT.get(&raw) & incompat::IS_64BIT != 0;
        let has_bigalloc = FEATURE_RO_COMPAT.get(&raw) & ro_compat::BIGALLOC != 0;
        // Revision 0 has no fields for the inode size and the first inode.
        let is_revision_0 = REV_LEVEL.get(&raw) == 0;

        let log_block = get_within(&raw, LOG_BLOCK_SIZE, ..=LARGEST_LOG_BLOCK_SIZE)?;
        let log_cluster = if has_bigalloc {
            get_within(&raw, LOG_CLUSTER_SIZE, log_block..=LARGEST_LOG_CLUSTER_SIZE)?
        } else {
            log_block
        };
        let block_size = SMALLEST_BLOCK_SIZE << log_block;
        let cluster_blocks = 1 << (log_cluster - log_block);
        // Each of a group's bitmaps is one block long.
        let bitmap_bits = 8 * block_size;

        let first_block = FIRST_DATA_BLOCK.get(&raw);
        require(first_block == u64::from(log_cluster == 0), FIRST_DATA_BLOCK)?;
        let blocks = Split(BLOCKS_COUNT, BLOCKS_COUNT_HI).get_if(is_64bit, &raw);
        require(blocks > first_block + 1, BLOCKS_COUNT)?;
        require(blocks < LARGEST_VOLUME / block_size, BLOCKS_COUNT)?;
        let group_sizes = 8 * cluster_blocks..=bitmap_bits * cluster_blocks;
        let blocks_per_group = get_within(&raw, BLOCKS_PER_GROUP, group_sizes)?;
        require(
            blocks_per_group.is_multiple_of(cluster_blocks),
            BLOCKS_PER_GROUP,
        )?;
        let groups = (blocks - first_block).div_ceil(blocks_per_group);

        let inode_size = if is_revision_0 {
            BASE_INODE_LEN as u64
        } else {
            get_power_of_two(&raw, INODE_SIZE, BASE_INODE_LEN as u64..=block_size)?
        };
        let inodes_per_group = get_within(&raw, INODES_PER_GROUP, 1..=bitmap_bits)?;
        let inodes = INODES_COUNT.get(&raw);
        require(
            groups.checked_mul(inodes_per_group) == Some(inodes),
            INODES_COUNT,
        )?;
        let first_inode = if is_revision_0 {
            special_inode::FIRST_ORDINARY
        } else {
            get_within(&raw, FIRST_INO, special_inode::FIRST_ORDINARY..=inodes)?
        };
        let descriptor_size = if is_64bit {
            get_power_of_two(
                &raw,
                DESC_SIZE,
                LONG_DESCRIPTOR_LEN..=LARGEST_DESCRIPTOR_LEN,
            )?
        } else {
            SHORT_DESCRIPTOR_LEN
        };

        let system_inode_fields = [
            JOURNAL_INUM,
            USR_QUOTA_INUM,
            GRP_QUOTA_INUM,
            PRJ_QUOTA_INUM,
            ORPHAN_FILE_INUM,
        ];
        let model = Geometry {
            cluster_blocks,
            ..Geometry::plain(0, block_size, 0..blocks)
        };
        Ok(Self {
            start,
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
            checksum_seed: checksum::volume_seed(&raw),
            system_inodes: system_inode_fields.map(|field| field.get(&raw)),
            model,
            raw,
        })
    }

    /// Reads a field of the superblock.
    #[inline]
    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.raw)
    }

    /// Whether the volume has any of these compatible features.
    #[inline]
    pub fn compat(&self, features: u64) -> bool {
        self.get(superblock::FEATURE_COMPAT) & features != 0
    }

    /// Whether the volume has any of these incompatible features.
    #[inline]
    pub fn incompat(&self, features: u64) -> bool {
        self.get(superblock::FEATURE_INCOMPAT) & features != 0
    }

    /// Whether the volume has any of these read-only compatible features.
    #[inline]
    pub fn ro_compat(&self, features: u64) -> bool {
        self.get(superblock::FEATURE_RO_COMPAT) & features != 0
    }

    /// The name by which people know a volume with these features: ext2, ext3 or ext4.
    pub fn common_name(&self) -> &'static str {
        const EXT3_INCOMPAT: u64 = incompat::FILETYPE | incompat::RECOVER | incompat::META_BG;
        const EXT3_RO_COMPAT: u64 = ro_compat::SPARSE_SUPER | ro_compat::LARGE_FILE;
        if self.incompat(!EXT3_INCOMPAT) || self.ro_compat(!EXT3_RO_COMPAT) {
            "ext4"
        } else if self.compat(compat::HAS_JOURNAL) {
            "ext3"
        } else {
            "ext2"
        }
    }

    /// Whether this superblock is stored nowhere, and was worked out from the descriptors.
    pub fn is_inferred(&self) -> bool {
        self.start == NOWHERE
    }

    /// Whether this superblock is a backup or inferred. Its counts, state and newer features may be
    /// stale or missing.
    pub fn is_backup(&self) -> bool {
        self.start != SUPERBLOCK.start
    }

    /// Whether the superblock's checksum is right. It is true if the volume has none.
    pub fn checksum_holds(&self) -> bool {
        checksum::superblock(&self.raw).is_none_or(|checksum| checksum.holds(&self.raw))
    }

    pub fn uuid(&self) -> &[u8] {
        superblock::UUID.bytes(&self.raw)
    }

    /// Whether both put everything in the same place, and check it in the same way.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.block_size == other.block_size
            && self.cluster_blocks == other.cluster_blocks
            && self.inode_size == other.inode_size
            && self.descriptor_size == other.descriptor_size
            && self.blocks == other.blocks
            && self.blocks_per_group == other.blocks_per_group
            && self.inodes == other.inodes
            && self.first_inode == other.first_inode
            && self.checksum_seed == other.checksum_seed
            && self.descriptor_table_blocks() == other.descriptor_table_blocks()
    }

    /// The volume's length in bytes.
    pub fn size(&self) -> u64 {
        self.blocks * self.block_size
    }

    /// A block's bytes. The offset saturates for a block that is far outside the volume.
    #[inline]
    pub fn block_span(&self, block: u64) -> Span {
        Span::new(block.saturating_mul(self.block_size), self.block_size)
    }

    pub fn cluster_size(&self) -> u64 {
        self.cluster_blocks * self.block_size
    }

    /// How many blocks the superblock says are free.
    pub fn free_blocks(&self) -> u64 {
        let count = Split(
            superblock::FREE_BLOCKS_COUNT,
            superblock::FREE_BLOCKS_COUNT_HI,
        );
        count.get_if(self.incompat(incompat::IS_64BIT), &self.raw)
    }

    /// The blocks of a group. The last group may be short.
    pub fn blocks_of(&self, group: u64) -> Range<u64> {
        let first = self.first_block + group * self.blocks_per_group;
        first..self.blocks.min(first + self.blocks_per_group)
    }

    /// The inode numbers of a group.
    pub fn inodes_of(&self, group: u64) -> Range<u64> {
        let first = 1 + group * self.inodes_per_group;
        first..first + self.inodes_per_group
    }

    /// The group of an inode, and its index in that group's table.
    pub fn locate_inode(&self, id: NodeId) -> Option<(u64, u64)> {
        let index = id.0.checked_sub(1).filter(|&index| index < self.inodes)?;
        Some((index / self.inodes_per_group, index % self.inodes_per_group))
    }

    /// The length of each group's inode table.
    pub fn inode_table_blocks(&self) -> u64 {
        (self.inodes_per_group * self.inode_size).div_ceil(self.block_size)
    }

    /// Whether descriptors have checksums. Only then do their flags and `itable_unused` count.
    pub fn has_descriptor_checksums(&self) -> bool {
        self.ro_compat(ro_compat::GDT_CSUM | ro_compat::METADATA_CSUM)
    }

    pub fn descriptors_per_block(&self) -> u64 {
        self.block_size / self.descriptor_size
    }

    /// How many blocks of descriptors follow each superblock. meta_bg spreads the rest of the
    /// table over the volume.
    fn descriptor_table_blocks(&self) -> u64 {
        let all = self.groups.div_ceil(self.descriptors_per_block());
        if self.incompat(incompat::META_BG) {
            all.min(self.get(superblock::FIRST_META_BG))
        } else {
            all
        }
    }

    /// The first block after group 0's descriptors, where the reserved GDT blocks start.
    pub fn end_of_first_descriptors(&self) -> u64 {
        self.descriptors_in(0).map_or(0, |held| held.blocks.end)
    }

    /// The offset of a group's copy of the superblock, if it has one.
    pub fn superblock_in(&self, group: u64) -> Option<u64> {
        if group == 0 {
            return Some(SUPERBLOCK.start);
        }
        if group >= self.groups || !self.has_backup_in(group) {
            return None;
        }
        Some(self.blocks_of(group).start * self.block_size)
    }

    /// sparse_super2 names two groups for backups, and sparse_super takes the powers of 3, 5 and
    /// 7. Without either, every group has one. `group` must not be 0.
    fn has_backup_in(&self, group: u64) -> bool {
        if self.compat(compat::SPARSE_SUPER2) {
            return superblock::BACKUP_BGS
                .each(&self.raw)
                .any(|named| named == group);
        }
        let is_power_of = |base: u64| base.pow(group.ilog(base)) == group;
        !self.ro_compat(ro_compat::SPARSE_SUPER) || [3, 5, 7].into_iter().any(is_power_of)
    }

    /// Under meta_bg, the groups that one block of descriptors describes form a meta group. Its
    /// first, second and last groups each hold that block.
    fn meta_group_holders(&self, table_index: u64) -> [u64; 3] {
        let per_block = self.descriptors_per_block();
        let first = table_index * per_block;
        [first, first + 1, first + per_block - 1]
    }

    /// The descriptors that a group holds, as the original or as a backup.
    pub fn descriptors_in(&self, group: u64) -> Option<DescriptorBlocks> {
        let table_index = group / self.descriptors_per_block();
        let after_superblock = self
            .superblock_in(group)
            .map(|start| start / self.block_size + 1);
        if table_index < self.descriptor_table_blocks() {
            let first = after_superblock?;
            let blocks = first..first + self.descriptor_table_blocks();
            return Some(DescriptorBlocks {
                blocks,
                table_index: 0,
            });
        }
        if group >= self.groups || !self.meta_group_holders(table_index).contains(&group) {
            return None;
        }
        let first = after_superblock.unwrap_or(self.blocks_of(group).start);
        Some(DescriptorBlocks {
            blocks: first..first + 1,
            table_index,
        })
    }

    /// The number of the group whose descriptor comes first among those that `holder` holds.
    pub fn first_group_described_in(&self, holder: u64) -> Option<u64> {
        Some(self.descriptors_in(holder)?.table_index * self.descriptors_per_block())
    }

    /// The blocks that hold one block of the descriptor table: the original, the nearest backups,
    /// and last the backup beside this superblock.
    pub fn descriptor_copies(&self, table_index: u64) -> impl Iterator<Item = u64> {
        let mut holders = Vec::new();
        if table_index < self.descriptor_table_blocks() {
            holders.extend(FIRST_GROUPS_WITH_DESCRIPTORS);
            holders.extend(superblock::BACKUP_BGS.each(&self.raw));
        } else {
            holders.extend(self.meta_group_holders(table_index));
        }
        holders.push(self.own_group());
        holders.into_iter().filter_map(move |group| {
            let held = self.descriptors_in(group)?;
            let block = held.blocks.start + table_index.checked_sub(held.table_index)?;
            held.blocks.contains(&block).then_some(block)
        })
    }

    /// The group that this copy of the superblock starts, judging by where it was found.
    pub fn own_group(&self) -> u64 {
        self.start / self.block_size / self.blocks_per_group
    }
}
