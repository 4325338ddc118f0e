//! Block groups, as their descriptors describe them.
//!
//! Descriptors are read a block at a time, when first needed, so opening a large volume is quick.
//! Each damaged descriptor falls back on its backups. See "Block Group Descriptors" in
//! `group_descr.rst`.

use super::blocks::Blocks;
use super::checksum;
use super::fields::{
    BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE, LONG_DESCRIPTOR_LEN, Split, group_desc, group_flag,
    incompat,
};
use super::geometry::ExtGeometry;
use std::ops::Range;
use std::sync::OnceLock;

/// No more groups than this are read, which bounds memory. With 4 KiB blocks they make 128 TiB.
pub const MAX_GROUPS: u64 = 1 << 20;

/// How far the best copy of a descriptor can be believed, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DescriptorState {
    /// No copy gives possible places for the group's bitmaps and inode table.
    Lost,
    /// Its places are possible, but its checksum fails.
    BadChecksum,
    /// A backup stands in. The places never change, but its flags and counts may be stale.
    FromBackup,
    /// The original, undamaged.
    Sound,
}

/// A block group, with the best copy of its descriptor.
#[derive(Clone, Debug)]
pub struct Group {
    pub number: u64,
    pub state: DescriptorState,
    /// The offset of the original descriptor, whichever copy was read.
    pub start: u64,
    /// The descriptor's fields. Those that a short descriptor lacks are zero.
    pub raw: [u8; LONG_DESCRIPTOR_LEN as usize],
}

impl Group {
    /// Reads one copy of a descriptor. It gets `state_if_intact` if nothing is wrong with it.
    fn parse(
        geometry: &ExtGeometry,
        number: u64,
        start: u64,
        bytes: &[u8],
        state_if_intact: DescriptorState,
    ) -> Self {
        let mut raw = [0; LONG_DESCRIPTOR_LEN as usize];
        let len = bytes.len().min(raw.len());
        raw[..len].copy_from_slice(&bytes[..len]);
        let mut group = Self {
            number,
            state: state_if_intact,
            start,
            raw,
        };
        if !group.has_possible_places(geometry) {
            group.state = DescriptorState::Lost;
        } else if checksum::fails(checksum::descriptor(geometry, number, bytes), bytes) {
            group.state = DescriptorState::BadChecksum;
        }
        group
    }

    /// Whether the bitmaps and the inode table lie apart from each other, after the first
    /// descriptors, and within the group. With flex_bg they may be in any group.
    fn has_possible_places(&self, geometry: &ExtGeometry) -> bool {
        let mut allowed = if geometry.incompat(incompat::FLEX_BG) {
            0..geometry.blocks
        } else {
            geometry.blocks_of(self.number)
        };
        allowed.start = allowed.start.max(geometry.end_of_first_descriptors());

        let table = self.inode_table(geometry);
        let block_bitmap = BLOCK_BITMAP.get(&self.raw);
        let inode_bitmap = INODE_BITMAP.get(&self.raw);
        let can_be_bitmap = |block| allowed.contains(&block) && !table.contains(&block);
        block_bitmap != inode_bitmap
            && can_be_bitmap(block_bitmap)
            && can_be_bitmap(inode_bitmap)
            && table.start >= allowed.start
            && table.end <= allowed.end
    }

    pub fn is_sound(&self) -> bool {
        self.state == DescriptorState::Sound
    }

    /// The blocks of its inode table.
    pub fn inode_table(&self, geometry: &ExtGeometry) -> Range<u64> {
        let first = INODE_TABLE.get(&self.raw);
        first..first.saturating_add(geometry.inode_table_blocks())
    }

    /// Whether one of the [`group_flag`]s is set, on a volume where they count.
    pub fn has_flag(&self, geometry: &ExtGeometry, flag: u64) -> bool {
        geometry.has_descriptor_checksums() && group_desc::FLAGS.get(&self.raw) & flag != 0
    }

    /// How many inodes at the end of its table the descriptor says were never used.
    pub fn itable_unused(&self) -> u64 {
        Split(group_desc::ITABLE_UNUSED, group_desc::ITABLE_UNUSED_HI).get(&self.raw)
    }

    /// How many inodes at the start of its table had been written when this descriptor was. The
    /// rest of the table may hold anything.
    pub fn written_inodes(&self, geometry: &ExtGeometry) -> u64 {
        if !geometry.has_descriptor_checksums() {
            geometry.inodes_per_group
        } else if self.has_flag(geometry, group_flag::INODE_UNINIT) {
            0
        } else {
            geometry
                .inodes_per_group
                .saturating_sub(self.itable_unused())
        }
    }

    /// The numbers of the inodes that follow [`Group::written_inodes`].
    pub fn unused_inodes(&self, geometry: &ExtGeometry) -> Range<u64> {
        let all = geometry.inodes_of(self.number);
        all.start + self.written_inodes(geometry)..all.end
    }
}

/// The descriptors that have been read so far.
pub struct DescriptorCache {
    /// How many groups are read at all: no more than the image has blocks.
    group_count: u64,
    /// One slot for each block of the descriptor table.
    by_block: Vec<OnceLock<Vec<Group>>>,
}

impl DescriptorCache {
    pub fn new(blocks: Blocks) -> Self {
        let group_count = blocks
            .geometry
            .groups
            .min(blocks.in_image())
            .min(MAX_GROUPS);
        let table_blocks = group_count.div_ceil(blocks.geometry.descriptors_per_block());
        Self {
            group_count,
            by_block: (0..table_blocks).map(|_| OnceLock::new()).collect(),
        }
    }
}

/// The volume's block groups.
#[derive(Clone, Copy)]
pub struct Groups<'a> {
    pub blocks: Blocks<'a>,
    pub cache: &'a DescriptorCache,
}

impl<'a> Groups<'a> {
    /// A group, even if its descriptor is lost.
    pub fn descriptor(self, number: u64) -> Option<&'a Group> {
        let per_block = self.blocks.geometry.descriptors_per_block();
        let table_index = number / per_block;
        let slot = self
            .cache
            .by_block
            .get(usize::try_from(table_index).ok()?)?;
        let groups = slot.get_or_init(|| self.read_table_block(table_index));
        groups.get((number % per_block) as usize)
    }

    /// A group, unless its descriptor is lost.
    pub fn get(self, number: u64) -> Option<&'a Group> {
        self.descriptor(number)
            .filter(|group| group.state != DescriptorState::Lost)
    }

    /// Whether a group's original descriptor is undamaged.
    pub fn is_sound(self, number: u64) -> bool {
        self.descriptor(number).is_some_and(Group::is_sound)
    }

    /// Every group, even those whose descriptors are lost.
    pub fn all(self) -> impl Iterator<Item = &'a Group> {
        (0..self.cache.group_count).filter_map(move |number| self.descriptor(number))
    }

    /// The groups whose bitmaps and inode tables can be found.
    pub fn found(self) -> impl Iterator<Item = &'a Group> {
        self.all()
            .filter(|group| group.state != DescriptorState::Lost)
    }

    /// The groups whose flags and counts can be believed too.
    pub fn sound(self) -> impl Iterator<Item = &'a Group> {
        self.all().filter(|group| group.is_sound())
    }

    /// Reads one block of the descriptor table, and then its backups for as long as any of its
    /// descriptors is still damaged.
    fn read_table_block(self, table_index: u64) -> Vec<Group> {
        let Blocks { image, geometry } = self.blocks;
        let size = geometry.descriptor_size;
        let first = table_index * geometry.descriptors_per_block();
        let end = self
            .cache
            .group_count
            .min(first + geometry.descriptors_per_block());
        let read = |block: u64| {
            image.read_or_zeros(
                geometry.block_span(block).start,
                geometry.block_size as usize,
            )
        };
        let is_damaged = |group: &Group| group.state < DescriptorState::FromBackup;

        let mut copies = geometry.descriptor_copies(table_index);
        let Some(original) = copies.next() else {
            return Vec::new();
        };
        let mut groups = Vec::with_capacity((end - first) as usize);
        for (number, raw) in (first..end).zip(read(original).chunks_exact(size as usize)) {
            let start = geometry.block_span(original).start + (number - first) * size;
            groups.push(Group::parse(
                geometry,
                number,
                start,
                raw,
                DescriptorState::Sound,
            ));
        }

        for backup in copies {
            if !groups.iter().any(is_damaged) {
                break;
            }
            for (group, raw) in groups
                .iter_mut()
                .zip(read(backup).chunks_exact(size as usize))
            {
                if !is_damaged(group) {
                    continue;
                }
                let state = DescriptorState::FromBackup;
                let copy = Group::parse(geometry, group.number, group.start, raw, state);
                if copy.state > group.state {
                    *group = copy;
                }
            }
        }
        groups
    }
}
