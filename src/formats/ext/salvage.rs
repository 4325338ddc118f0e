//! What can stand in for a damaged superblock: a backup, or the same superblock with one field put right.

use super::fields::{SUPERBLOCK, SUPERBLOCK_MAGIC, superblock};
use super::shape::{ROOT, Shape};
use super::volume::Ext;
use crate::image::Image;
use crate::model::{Content, EntryRole, Report, Volume};
use crate::record::Field;

/// The first groups that hold a backup on any volume but one with sparse_super2, which has at least the first.
const BACKUP_GROUPS: [u64; 8] = [1, 3, 5, 7, 9, 25, 27, 49];

pub fn has_root(ext: &Ext) -> bool {
    ext.stored_node(ROOT).is_some_and(|root| root.is_directory() && ext.is_convincing(&root))
}

pub fn find_backup(image: &Image) -> Option<Ext> {
    /// Opening costs more than looking for a signature, and an image may be full of signatures.
    const MOST_OPENED: usize = 64;
    let has_magic = |&start: &u64| {
        image.read_array(superblock::MAGIC.span(start).start).map(u16::from_le_bytes) == Some(SUPERBLOCK_MAGIC as u16)
    };
    let shapes = backup_places(image.len()).filter(has_magic).filter_map(|start| Shape::read(image, start).ok());
    let is_in_place = |shape: &Shape| {
        let (group, stated) =
            (shape.start / shape.block_size / shape.blocks_per_group, shape.get(superblock::BLOCK_GROUP_NR));
        shape.superblock_in(group) == Some(shape.start) && (stated == group || shape.get(superblock::REV_LEVEL) == 0)
    };
    let shapes = shapes.filter(|shape| is_in_place(shape) && shape.is_sealed()).take(MOST_OPENED);
    shapes.map(|shape| Ext::new(image.clone(), shape)).find(|ext| ext.group(0).is_some())
}

/// Where backups may be, the likeliest first. A group is a multiple of 8 clusters, and has one block of bitmap.
fn backup_places(image_len: u64) -> impl Iterator<Item = u64> {
    /// With 1 KiB blocks, groups are counted from block 1.
    const SHIFTS: [u64; 2] = [0, 1024];
    let usual = BACKUP_GROUPS
        .into_iter()
        .flat_map(|group| (18..48).flat_map(move |log| SHIFTS.map(|shift| (group << log) + shift)));
    let any_size = move |group: u64, block_size: u64| {
        let shift = SHIFTS[usize::from(block_size == 1024)];
        (1..=block_size.min(8192))
            .map(move |eights| group * eights * 8 * block_size + shift)
            .take_while(move |&start| start < image_len)
    };
    let small_blocks =
        BACKUP_GROUPS[..3].iter().flat_map(move |&group| (10..=12).flat_map(move |log| any_size(group, 1 << log)));
    let large_blocks = (13..=16).flat_map(move |log| any_size(1, 1 << log));
    usual.filter(move |&start| start < image_len).chain(small_blocks).chain(large_blocks)
}

/// A volume of one group has no backup. This tries the values that each field of the geometry could have had, and
/// takes one with which the checksum holds, if there is one, and the root lists itself.
pub fn mend_field(image: &Image) -> Option<(Shape, Field)> {
    use superblock::*;
    let raw = image.read(SUPERBLOCK.start, SUPERBLOCK.len as usize)?;
    let get = |field: Field| field.get(&raw);
    let groups = get(BLOCKS_COUNT).saturating_sub(get(FIRST_DATA_BLOCK)).div_ceil(get(BLOCKS_PER_GROUP).max(1)).max(1);
    let guesses = [
        (MAGIC, vec![SUPERBLOCK_MAGIC]),
        (FIRST_DATA_BLOCK, vec![0, 1]),
        (LOG_BLOCK_SIZE, (0..=6).collect()),
        (INODE_SIZE, (7..=12).map(|log| 1 << log).collect()),
        (FIRST_INO, vec![11]),
        (DESC_SIZE, vec![64]),
        (BLOCKS_COUNT_HI, vec![0]),
        (BLOCKS_PER_GROUP, vec![get(CLUSTERS_PER_GROUP)]),
        (INODES_PER_GROUP, vec![get(INODES_COUNT) / groups]),
        (BLOCKS_COUNT, vec![image.len() >> (10 + get(LOG_BLOCK_SIZE).min(6))]),
        (INODES_COUNT, vec![get(INODES_PER_GROUP).saturating_mul(groups)]),
    ];
    let guesses = guesses.into_iter().flat_map(|(field, values)| values.into_iter().map(move |value| (field, value)));
    let shapes = guesses.filter(|&(field, value)| value != get(field)).filter_map(|(field, value)| {
        let mut mended = raw.clone();
        field.put(&mut mended, value);
        let shape = Shape::parse(mended, SUPERBLOCK.start).ok()?;
        (shape.get(MAGIC) == SUPERBLOCK_MAGIC && shape.is_sealed()).then_some((shape, field))
    });
    shapes.into_iter().find(|(shape, _)| root_lists_itself(&Ext::new(image.clone(), shape.clone())))
}

fn root_lists_itself(ext: &Ext) -> bool {
    let Some(root) = ext.stored_node(ROOT).filter(|_| has_root(ext)) else { return false };
    let (mut content, mut is_listed) = (Content::default(), false);
    ext.map(&root, &mut content, &mut Report::muted());
    content.extents.truncate(1);
    ext.entries(&root, &content, &mut Report::muted(), &mut |entry| {
        is_listed |= entry.role == EntryRole::Parent && entry.node == ROOT
    });
    is_listed
}
