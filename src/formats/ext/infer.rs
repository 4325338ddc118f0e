//! Works out a superblock from the group descriptors, for a volume that has lost every copy.
//!
//! The descriptors follow the superblock, and the first names the table with the root's inode. That
//! gives the size of a block and of an inode. Bitmaps are padded with ones ("Block and inode
//! Bitmaps" in `bitmaps.rst`), which gives the number of inodes in a group and the length of the
//! last group. The root directory's checksum gives the seed of all the others, and those then
//! confirm or refute the guess for each file.

use super::fields::special_inode::{FIRST_ORDINARY, JOURNAL, ROOT};
use super::fields::{
    LONG_DESCRIPTOR_LEN, ORPHAN_MAGIC, ORPHAN_TAIL_LEN, SHORT_DESCRIPTOR_LEN, SUPERBLOCK,
    SUPERBLOCK_MAGIC, compat, group_desc, group_flag, incompat, inode, inode_flag, orphan_tail,
    ro_compat, superblock,
};
use super::geometry::{ExtGeometry, LARGEST_LOG_BLOCK_SIZE, NOWHERE, SMALLEST_BLOCK_SIZE};
use super::groups::MAX_GROUPS;
use super::strays::seeds;
use super::volume::Ext;
use super::{checksum, salvage};
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Content, Node, NodeId, NodeState, Report, Role, Volume};

const INODE_SIZES: [u64; 4] = [128, 256, 512, 1024];
/// Group 0 has the descriptors, and group 1 their first backup.
const HOLDERS: [u64; 2] = [0, 1];
/// No group is longer, whatever its bitmap could cover.
const LONGEST_GROUP: u64 = 65_528;
const KNOWN_GROUP_FLAGS: u64 =
    group_flag::INODE_UNINIT | group_flag::BLOCK_UNINIT | group_flag::ITABLE_ZEROED;
/// The bytes of a descriptor that give the places of its bitmaps and its table.
const PLACES_LEN: usize = 12;
const BITMAPS_READ: usize = 64;
/// With more inodes than this, they are not all read to learn where the volume ends.
const MOST_INODES_READ: u64 = 1 << 20;
const TYPE_BITS: u64 = 0o170_000;
const DIRECTORY: u64 = 0o040_000;

/// Where a copy of the descriptor table may be, if groups have their usual length.
#[derive(Clone, Copy)]
pub struct TablePlace {
    /// From the start of the volume.
    pub offset: u64,
    block_size: u64,
}

impl TablePlace {
    pub fn all() -> impl Iterator<Item = Self> {
        HOLDERS.into_iter().flat_map(|group| {
            (0..=LARGEST_LOG_BLOCK_SIZE).map(move |log| {
                let block_size = SMALLEST_BLOCK_SIZE << log;
                let block = first_block(block_size) + group * longest_group(block_size) + 1;
                Self {
                    offset: block * block_size,
                    block_size,
                }
            })
        })
    }

    /// The size of an inode, if `descriptor` leads to a root in a volume that starts at `start`.
    pub fn inode_size(self, image: &Image, start: u64, descriptor: &[u8]) -> Option<u64> {
        let table = group_desc::INODE_TABLE.get(descriptor) * self.block_size;
        let inodes = image.read(start.checked_add(table)?, 2 * SMALLEST_BLOCK_SIZE as usize)?;
        // The inode before the root lists bad blocks, and is no file.
        if inode::MODE.get(&inodes) != 0 {
            return None;
        }
        INODE_SIZES.into_iter().find(|&size| {
            let root = &inodes[size as usize..];
            let len = inode::SIZE.get(root);
            inode::MODE.get(root) & TYPE_BITS == DIRECTORY
                && inode::LINKS_COUNT.get(root) > 0
                && len > 0
                && len.is_multiple_of(self.block_size)
        })
    }
}

fn first_block(block_size: u64) -> u64 {
    u64::from(block_size == SMALLEST_BLOCK_SIZE)
}

fn longest_group(block_size: u64) -> u64 {
    LONGEST_GROUP.min(8 * block_size)
}

/// Whether `bytes` start with what could be the descriptor of some group.
fn is_descriptor(bytes: &[u8]) -> bool {
    let block_bitmap = group_desc::BLOCK_BITMAP.get(bytes);
    let inode_bitmap = group_desc::INODE_BITMAP.get(bytes);
    let table = group_desc::INODE_TABLE.get(bytes);
    block_bitmap.min(inode_bitmap).min(table) > 1
        && block_bitmap != inode_bitmap
        && group_desc::EXCLUDE_BITMAP.get(bytes) == 0
        && group_desc::FLAGS.get(bytes) & !KNOWN_GROUP_FLAGS == 0
}

/// Whether it could be that of group 0, which holds the root and its own inode table.
pub fn is_first_descriptor(bytes: &[u8]) -> bool {
    let table = group_desc::INODE_TABLE.get(bytes);
    (group_desc::INODE_BITMAP.get(bytes) + 1..LONGEST_GROUP).contains(&table)
        && group_desc::USED_DIRS_COUNT.get(bytes) > 0
        && is_descriptor(bytes)
}

/// Opens the volume with an inferred superblock, if that leads to a root which lists itself.
pub fn from_descriptors(image: &Image) -> Option<Ext> {
    TablePlace::all().find_map(|place| {
        let first = image.read(place.offset, LONG_DESCRIPTOR_LEN as usize)?;
        if !is_first_descriptor(&first) {
            return None;
        }
        let table = DescriptorTable::read(image, place, &first)?;
        let mut raw = table.superblock(place.inode_size(image, 0, &first)?);
        add_features_in_use(&open(image, &raw)?, &mut raw)?;
        let generous = open(image, &raw).filter(salvage::root_lists_itself)?;
        if let Some(blocks) = true_block_count(&generous) {
            superblock::BLOCKS_COUNT.put(&mut raw, blocks);
        }
        open(image, &raw).or(Some(generous))
    })
}

fn open(image: &Image, raw: &[u8]) -> Option<Ext> {
    let mut raw = raw.to_vec();
    if let Some(checksum) = checksum::superblock(&raw) {
        checksum.apply(&mut raw);
    }
    let geometry = ExtGeometry::parse(raw, NOWHERE).ok()?;
    Some(Ext::new(image.clone(), geometry))
}

/// The descriptors of all groups.
struct DescriptorTable<'a> {
    image: &'a Image,
    block_size: u64,
    descriptor_size: u64,
    blocks_per_group: u64,
    /// Under meta_bg, how many blocks of descriptors follow each superblock.
    first_meta_bg: Option<u64>,
    descriptors: Vec<[u8; SHORT_DESCRIPTOR_LEN as usize]>,
}

impl<'a> DescriptorTable<'a> {
    /// `head` is the start of the table, as long as a long descriptor.
    fn read(image: &'a Image, place: TablePlace, head: &[u8]) -> Option<Self> {
        // A long descriptor has the high halves of its block numbers where a short one's neighbour
        // would be. Those are zero for group 0.
        let second_half = &head[SHORT_DESCRIPTOR_LEN as usize..];
        let descriptor_size = if is_zeros(&second_half[..PLACES_LEN]) && !is_zeros(second_half) {
            LONG_DESCRIPTOR_LEN
        } else if is_descriptor(second_half) {
            SHORT_DESCRIPTOR_LEN
        } else {
            // Either the volume has one group, or the second half is blank and a long one follows.
            let next = image.read(place.offset + LONG_DESCRIPTOR_LEN, head.len())?;
            match is_descriptor(&next) {
                true => LONG_DESCRIPTOR_LEN,
                false => SHORT_DESCRIPTOR_LEN,
            }
        };
        let mut table = Self {
            image,
            block_size: place.block_size,
            descriptor_size,
            blocks_per_group: longest_group(place.block_size),
            first_meta_bg: None,
            descriptors: Vec::new(),
        };
        table.append(place.offset, MAX_GROUPS);
        if let Some(blocks) = table.distance_to_backup() {
            table.blocks_per_group = blocks;
        }
        table.append_meta_groups();
        Some(table)
    }

    /// Adds up to `most` descriptors that follow each other from `offset`.
    fn append(&mut self, offset: u64, most: u64) {
        let offsets = (0..most).map(|index| offset + index * self.descriptor_size);
        let stored = offsets.map_while(|offset| self.image.read_array(offset));
        let descriptors: Vec<_> = stored.take_while(|bytes| is_descriptor(bytes)).collect();
        self.descriptors.extend(descriptors);
    }

    /// Under meta_bg, each further block of descriptors starts the first group that it describes.
    fn append_meta_groups(&mut self) {
        let per_block = self.block_size / self.descriptor_size;
        let plain_count = self.descriptors.len() as u64;
        let plain_blocks = plain_count / per_block;
        for group in (plain_blocks * per_block..MAX_GROUPS).step_by(per_block as usize) {
            if group != self.descriptors.len() as u64 {
                break;
            }
            let block = first_block(self.block_size) + group * self.blocks_per_group;
            self.append(block * self.block_size, per_block);
        }
        if self.descriptors.len() as u64 > plain_count {
            // A volume that had meta_bg from the start also has its first block there.
            self.first_meta_bg = Some(if plain_blocks == 1 { 0 } else { plain_blocks });
        }
    }

    /// A superblock whose last group is whole, with the features that do no harm where a volume
    /// lacks them.
    fn superblock(&self, inode_size: u64) -> Vec<u8> {
        use superblock::*;
        let groups = self.descriptors.len() as u64;
        let first_block = first_block(self.block_size);
        let blocks_per_group = self.blocks_per_group;
        let inodes_per_group = self.inodes_per_group();
        let log_block_size = (self.block_size / SMALLEST_BLOCK_SIZE).ilog2().into();
        let mut incompatible = incompat::FILETYPE | incompat::FLEX_BG | incompat::EA_INODE;
        if self.descriptor_size == LONG_DESCRIPTOR_LEN {
            incompatible |= incompat::IS_64BIT;
        }
        if self.first_meta_bg.is_some() {
            incompatible |= incompat::META_BG;
        }
        let read_only = ro_compat::SPARSE_SUPER
            | ro_compat::LARGE_FILE
            | ro_compat::HUGE_FILE
            | ro_compat::DIR_NLINK;
        let values = [
            (MAGIC, SUPERBLOCK_MAGIC),
            (REV_LEVEL, 1),
            (LOG_BLOCK_SIZE, log_block_size),
            (LOG_CLUSTER_SIZE, log_block_size),
            (FIRST_DATA_BLOCK, first_block),
            (BLOCKS_COUNT, first_block + groups * blocks_per_group),
            (BLOCKS_PER_GROUP, blocks_per_group),
            (CLUSTERS_PER_GROUP, blocks_per_group),
            (INODES_COUNT, groups * inodes_per_group),
            (INODES_PER_GROUP, inodes_per_group),
            (INODE_SIZE, inode_size),
            (FIRST_INO, FIRST_ORDINARY),
            (FIRST_META_BG, self.first_meta_bg.unwrap_or(0)),
            (DESC_SIZE, self.descriptor_size),
            (FEATURE_COMPAT, compat::EXT_ATTR | compat::DIR_INDEX),
            (FEATURE_INCOMPAT, incompatible),
            (FEATURE_RO_COMPAT, read_only),
        ];
        let mut raw = vec![0; SUPERBLOCK.len as usize];
        for (field, value) in values {
            field.put(&mut raw, value.min(field.max()));
        }
        raw
    }

    /// How many blocks after the descriptors their first backup lies, which is the length of a group.
    fn distance_to_backup(&self) -> Option<u64> {
        let [first, _, ..] = &self.descriptors[..] else {
            return None;
        };
        let has_copy_after = |&blocks: &u64| {
            let offset = (first_block(self.block_size) + blocks + 1) * self.block_size;
            let copy = self.image.read_array::<PLACES_LEN>(offset);
            copy.is_some_and(|copy| first.starts_with(&copy))
        };
        let mut lengths = (8..=longest_group(self.block_size)).step_by(8);
        lengths.find(has_copy_after)
    }

    /// Neither a group's count of free inodes nor its last free inode can be past the true number,
    /// and one of them nearly always reaches it.
    fn inodes_per_group(&self) -> u64 {
        let all = self.descriptors.iter();
        let free_counts = (all.clone()).map(|it| group_desc::FREE_INODES_COUNT.get(it));
        let most_free = free_counts.max().unwrap_or(0);
        let has_unused_group = (all.clone()).any(|it| !has_inode_bitmap(it));
        if has_unused_group {
            return most_free;
        }
        let ends = all.take(BITMAPS_READ).filter_map(|descriptor| {
            let block = group_desc::INODE_BITMAP.get(descriptor);
            end_of_free_bits(self.image, block, self.block_size)
        });
        ends.fold(most_free, u64::max).next_multiple_of(8)
    }
}

fn has_inode_bitmap(descriptor: &[u8]) -> bool {
    group_desc::FLAGS.get(descriptor) & group_flag::INODE_UNINIT == 0
}

/// The number of the bit after a bitmap's last zero.
fn end_of_free_bits(image: &Image, block: u64, block_size: u64) -> Option<u64> {
    let bitmap = image.read(block * block_size, block_size as usize)?;
    let index = bitmap.iter().rposition(|&byte| byte != 0xff)?;
    Some(8 * (index as u64 + 1) - u64::from(bitmap[index].leading_ones()))
}

/// Adds to the superblock `raw` the journal, the orphan file, extents and checksums, where `plain`
/// shows them.
fn add_features_in_use(plain: &Ext, raw: &mut [u8]) -> Option<()> {
    use superblock::*;
    let inodes = plain.inodes();
    if inodes.stored(JOURNAL).is_some_and(|it| it.size > 0) {
        FEATURE_COMPAT.put(raw, FEATURE_COMPAT.get(raw) | compat::HAS_JOURNAL);
        JOURNAL_INUM.put(raw, JOURNAL.0);
    }
    // mke2fs makes the orphan file straight after lost+found.
    let candidate = inodes.stored(NodeId(FIRST_ORDINARY + 1));
    if let Some(file) = candidate.filter(|it| is_orphan_file(plain, it)) {
        FEATURE_COMPAT.put(raw, FEATURE_COMPAT.get(raw) | compat::ORPHAN_FILE);
        ORPHAN_FILE_INUM.put(raw, file.id.0);
    }
    let root = inodes.stored(ROOT)?;
    if inode::FLAGS.get(&root.raw) & inode_flag::EXTENTS != 0 {
        FEATURE_INCOMPAT.put(raw, FEATURE_INCOMPAT.get(raw) | incompat::EXTENTS);
    }
    let block = first_block_of(plain, &root)?;
    let seed = seeds::of_directory(ROOT.0, &root.raw, &block);
    if let Some(seed) = seed.filter(|&seed| seeds::inode_holds(seed, ROOT.0, &root.raw)) {
        FEATURE_INCOMPAT.put(raw, FEATURE_INCOMPAT.get(raw) | incompat::CSUM_SEED);
        FEATURE_RO_COMPAT.put(raw, FEATURE_RO_COMPAT.get(raw) | ro_compat::METADATA_CSUM);
        CHECKSUM_SEED.put(raw, seed.into());
    }
    Some(())
}

fn first_block_of(ext: &Ext, node: &Node) -> Option<Vec<u8>> {
    let mut content = Content::default();
    ext.map(node, &mut content, &mut Report::muted());
    let mut data = (content.block_runs.iter()).filter(|run| run.role == Role::Data);
    ext.read_block(data.next()?.blocks.start)
}

fn is_orphan_file(ext: &Ext, node: &Node) -> bool {
    first_block_of(ext, node).is_some_and(|block| {
        orphan_tail::MAGIC.get(&block[block.len() - ORPHAN_TAIL_LEN..]) == ORPHAN_MAGIC
    })
}

/// Where the last group ends. Its bitmap's padding looks like blocks in use, so it ends after the
/// last block that is free, in a table or in a file.
fn true_block_count(ext: &Ext) -> Option<u64> {
    let geometry = &ext.geometry;
    let written = ext.node_ranges();
    if written.count() > MOST_INODES_READ {
        return None;
    }
    let last = ext.groups().get(geometry.groups - 1)?;
    let bitmap = group_desc::BLOCK_BITMAP.get(&last.raw);
    let free_end = end_of_free_bits(&ext.image, bitmap, geometry.block_size)?;
    let mut end = geometry.blocks_of(last.number).start + free_end;
    end = end.max(last.inode_table(geometry).end);
    let mut content = Content::default();
    for ids in written.iter() {
        ext.scan_nodes(ids, &mut |node| {
            if node.state == NodeState::Live {
                ext.map(node, &mut content, &mut Report::muted());
                let ends = content.block_runs.iter().map(|run| run.blocks.end);
                end = ends.fold(end, u64::max);
            }
        });
    }
    Some(end.min(geometry.blocks))
}
