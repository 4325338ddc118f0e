//! Group descriptors. They are read a block at a time, when first needed, and each falls back on its backups.

use super::checksum;
use super::fields::{
    BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE, Split, descriptor, group_flag, incompat,
};
use super::geometry::ExtGeometry;
use crate::image::Image;
use std::ops::Range;
use std::sync::OnceLock;

/// With 4 KiB blocks this is 128 TiB.
pub const MOST_GROUPS: u64 = 1 << 20;
/// The part of a descriptor that has fields.
const FIELDS_LEN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trust {
    /// No copy gives possible places for the group's tables.
    Lost,
    /// Its places are possible, and its checksum fails.
    Unsealed,
    /// From a backup, so only its places are current.
    Stale,
    Sound,
}

#[derive(Clone, Debug)]
pub struct Group {
    pub number: u64,
    pub trust: Trust,
    /// Where the original descriptor is, whichever copy was read.
    pub start: u64,
    pub raw: [u8; FIELDS_LEN],
}

pub struct DescriptorCache {
    /// How many are read: no more than the image has room for.
    count: u64,
    by_block: Vec<OnceLock<Vec<Group>>>,
}

impl DescriptorCache {
    pub fn new(image: &Image, geometry: &ExtGeometry) -> Self {
        let count = geometry
            .groups
            .min(image.len() / geometry.block_size)
            .min(MOST_GROUPS);
        let blocks = count.div_ceil(geometry.descriptors_per_block());
        Self {
            count,
            by_block: (0..blocks).map(|_| OnceLock::new()).collect(),
        }
    }
}

impl Group {
    fn parse(
        geometry: &ExtGeometry,
        number: u64,
        start: u64,
        bytes: &[u8],
        is_backup: bool,
    ) -> Self {
        let mut group = Self {
            number,
            trust: Trust::Lost,
            start,
            raw: [0; FIELDS_LEN],
        };
        let len = bytes.len().min(FIELDS_LEN);
        group.raw[..len].copy_from_slice(&bytes[..len]);
        let is_sealed =
            checksum::descriptor(geometry, number, bytes).is_none_or(|seal| seal.holds(bytes));
        group.trust = match (group.is_possible(geometry), is_sealed, is_backup) {
            (false, ..) => Trust::Lost,
            (true, false, _) => Trust::Unsealed,
            (true, true, true) => Trust::Stale,
            (true, true, false) => Trust::Sound,
        };
        group
    }

    fn is_possible(&self, geometry: &ExtGeometry) -> bool {
        let room = if geometry.incompat(incompat::FLEX_BG) {
            0..geometry.blocks
        } else {
            geometry.blocks_of(self.number)
        };
        let first = room.start.max(
            geometry
                .descriptors_in(0)
                .map_or(0, |(blocks, _)| blocks.end),
        );
        let (bitmaps, table) = (
            [BLOCK_BITMAP.get(&self.raw), INODE_BITMAP.get(&self.raw)],
            self.inode_table(geometry),
        );
        bitmaps[0] != bitmaps[1]
            && bitmaps
                .iter()
                .all(|block| (first..room.end).contains(block) && !table.contains(block))
            && table.start >= first
            && table.end <= room.end
    }

    /// The blocks of its inode table.
    pub fn inode_table(&self, geometry: &ExtGeometry) -> Range<u64> {
        let first = INODE_TABLE.get(&self.raw);
        first..first.saturating_add(geometry.inode_table_blocks())
    }

    pub fn says(&self, geometry: &ExtGeometry, flag: u64) -> bool {
        geometry.seals_descriptors() && descriptor::FLAGS.get(&self.raw) & flag != 0
    }

    pub fn unused_inodes(&self) -> u64 {
        Split(descriptor::ITABLE_UNUSED, descriptor::ITABLE_UNUSED_HI).get(&self.raw)
    }

    /// How many inodes at the start of its table had been written when this descriptor was. The rest may hold anything.
    pub fn written_inodes(&self, geometry: &ExtGeometry) -> u64 {
        match geometry.seals_descriptors() {
            true if self.says(geometry, group_flag::INODE_UNINIT) => 0,
            true => geometry
                .inodes_per_group
                .saturating_sub(self.unused_inodes()),
            false => geometry.inodes_per_group,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Groups<'a> {
    pub image: &'a Image,
    pub geometry: &'a ExtGeometry,
    pub cache: &'a DescriptorCache,
}

impl<'a> Groups<'a> {
    /// A group's descriptor, even if it is lost.
    pub fn descriptor(self, number: u64) -> Option<&'a Group> {
        let per_block = self.geometry.descriptors_per_block();
        let slot = self
            .cache
            .by_block
            .get(usize::try_from(number / per_block).ok()?)?;
        slot.get_or_init(|| self.read_descriptors(number / per_block))
            .get((number % per_block) as usize)
    }

    pub fn all(self) -> impl Iterator<Item = &'a Group> {
        (0..self.cache.count).filter_map(move |number| self.descriptor(number))
    }

    /// A group whose tables can be found.
    pub fn get(self, number: u64) -> Option<&'a Group> {
        self.descriptor(number)
            .filter(|group| group.trust != Trust::Lost)
    }

    pub fn found(self) -> impl Iterator<Item = &'a Group> {
        self.all().filter(|group| group.trust != Trust::Lost)
    }

    fn read_descriptors(&self, index: u64) -> Vec<Group> {
        let geometry = &self.geometry;
        let first = index * geometry.descriptors_per_block();
        let numbers = first
            ..self
                .cache
                .count
                .min(first + geometry.descriptors_per_block());
        let mut best: Vec<Group> = Vec::new();
        for block in geometry.descriptor_copies(index) {
            let span = geometry.block_span(block);
            let bytes = self.image.read_or_zeros(span.start, span.len as usize);
            let copies = numbers
                .clone()
                .zip(bytes.chunks_exact(geometry.descriptor_size as usize));
            if best.is_empty() {
                let start_of = |number| span.start + (number - first) * geometry.descriptor_size;
                best = copies
                    .map(|(number, raw)| {
                        Group::parse(geometry, number, start_of(number), raw, false)
                    })
                    .collect();
            } else {
                for (group, (number, raw)) in best
                    .iter_mut()
                    .zip(copies)
                    .filter(|(group, _)| group.trust < Trust::Stale)
                {
                    let backup = Group::parse(geometry, number, group.start, raw, true);
                    if backup.trust > group.trust {
                        *group = backup;
                    }
                }
            }
            if best.iter().all(|group| group.trust >= Trust::Stale) {
                break;
            }
        }
        best
    }
}
