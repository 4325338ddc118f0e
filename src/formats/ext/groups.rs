//! Group descriptors. They are read a block at a time, when first needed, and each falls back on its backups.

use super::fields::{
    BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE, Split, descriptor, group_flag, incompat,
};
use super::seal;
use super::shape::Shape;
use super::volume::Ext;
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

pub struct Groups {
    /// How many are read: no more than the image has room for.
    count: u64,
    by_block: Vec<OnceLock<Vec<Group>>>,
}

impl Groups {
    pub fn new(image: &Image, shape: &Shape) -> Self {
        let count = shape
            .groups
            .min(image.len() / shape.block_size)
            .min(MOST_GROUPS);
        let blocks = count.div_ceil(shape.descriptors_per_block());
        Self {
            count,
            by_block: (0..blocks).map(|_| OnceLock::new()).collect(),
        }
    }
}

impl Group {
    fn parse(shape: &Shape, number: u64, start: u64, bytes: &[u8], is_backup: bool) -> Self {
        let mut group = Self {
            number,
            trust: Trust::Lost,
            start,
            raw: [0; FIELDS_LEN],
        };
        let len = bytes.len().min(FIELDS_LEN);
        group.raw[..len].copy_from_slice(&bytes[..len]);
        let is_sealed = seal::descriptor(shape, number, bytes).is_none_or(|seal| seal.holds(bytes));
        group.trust = match (group.is_possible(shape), is_sealed, is_backup) {
            (false, ..) => Trust::Lost,
            (true, false, _) => Trust::Unsealed,
            (true, true, true) => Trust::Stale,
            (true, true, false) => Trust::Sound,
        };
        group
    }

    fn is_possible(&self, shape: &Shape) -> bool {
        let room = if shape.incompat(incompat::FLEX_BG) {
            0..shape.blocks
        } else {
            shape.blocks_of(self.number)
        };
        let first = room
            .start
            .max(shape.descriptors_in(0).map_or(0, |(blocks, _)| blocks.end));
        let (bitmaps, table) = (
            [BLOCK_BITMAP.get(&self.raw), INODE_BITMAP.get(&self.raw)],
            self.table(shape),
        );
        bitmaps[0] != bitmaps[1]
            && bitmaps
                .iter()
                .all(|block| (first..room.end).contains(block) && !table.contains(block))
            && table.start >= first
            && table.end <= room.end
    }

    /// The blocks of its inode table.
    pub fn table(&self, shape: &Shape) -> Range<u64> {
        let first = INODE_TABLE.get(&self.raw);
        first..first.saturating_add(shape.inode_table_blocks())
    }

    pub fn says(&self, shape: &Shape, flag: u64) -> bool {
        shape.seals_descriptors() && descriptor::FLAGS.get(&self.raw) & flag != 0
    }

    pub fn unused_inodes(&self) -> u64 {
        Split(descriptor::ITABLE_UNUSED, descriptor::ITABLE_UNUSED_HI).get(&self.raw)
    }

    /// How many inodes at the start of its table had been written when this descriptor was. The rest may hold anything.
    pub fn written_inodes(&self, shape: &Shape) -> u64 {
        match shape.seals_descriptors() {
            true if self.says(shape, group_flag::INODE_UNINIT) => 0,
            true => shape.inodes_per_group.saturating_sub(self.unused_inodes()),
            false => shape.inodes_per_group,
        }
    }
}

impl Ext {
    /// A group's descriptor, even if it is lost.
    pub fn descriptor(&self, number: u64) -> Option<&Group> {
        let per_block = self.shape.descriptors_per_block();
        let slot = self
            .groups
            .by_block
            .get(usize::try_from(number / per_block).ok()?)?;
        slot.get_or_init(|| self.read_descriptors(number / per_block))
            .get((number % per_block) as usize)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = &Group> {
        (0..self.groups.count).filter_map(|number| self.descriptor(number))
    }

    /// A group whose tables can be found.
    pub fn group(&self, number: u64) -> Option<&Group> {
        self.descriptor(number)
            .filter(|group| group.trust != Trust::Lost)
    }

    pub fn found_groups(&self) -> impl Iterator<Item = &Group> {
        self.descriptors()
            .filter(|group| group.trust != Trust::Lost)
    }

    fn read_descriptors(&self, index: u64) -> Vec<Group> {
        let shape = &self.shape;
        let first = index * shape.descriptors_per_block();
        let numbers = first..self.groups.count.min(first + shape.descriptors_per_block());
        let mut best: Vec<Group> = Vec::new();
        for block in shape.descriptor_copies(index) {
            let span = shape.block_span(block);
            let bytes = self.image.read_or_zeros(span.start, span.len as usize);
            let copies = numbers
                .clone()
                .zip(bytes.chunks_exact(shape.descriptor_size as usize));
            if best.is_empty() {
                let start_of = |number| span.start + (number - first) * shape.descriptor_size;
                best = copies
                    .map(|(number, raw)| Group::parse(shape, number, start_of(number), raw, false))
                    .collect();
            } else {
                for (group, (number, raw)) in best
                    .iter_mut()
                    .zip(copies)
                    .filter(|(group, _)| group.trust < Trust::Stale)
                {
                    let backup = Group::parse(shape, number, group.start, raw, true);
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
