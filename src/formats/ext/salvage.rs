//! What can stand in for a damaged superblock: a backup, or the same superblock with one field put right.

use super::fields::{MKFS_TIME, SUPERBLOCK, SUPERBLOCK_MAGIC, superblock};
use super::geometry::{ExtGeometry, ROOT};
use super::groups::Trust;
use super::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Content, EntryRole, Report, Volume};
use crate::record::Field;

/// The first groups that hold a backup on any volume but one with sparse_super2, which has at least the first.
const BACKUP_GROUPS: [u64; 8] = [1, 3, 5, 7, 9, 25, 27, 49];

pub fn has_root(ext: &Ext) -> bool {
    ext.inodes()
        .stored(ROOT)
        .is_some_and(|root| root.is_directory() && ext.inodes().is_convincing(&root))
}

/// Finds the backup superblock of the format that was made last.
///
/// Formatting does not clear a disk, so the backups of an earlier format with another geometry may lie beside them.
pub fn find_backup(image: &Image) -> Option<Ext> {
    /// Opening costs more than looking for a signature, and an image may be full of signatures.
    const MOST_OPENED: usize = 64;
    let shapes = backup_places(image.len())
        .filter_map(|start| backup_at(image, start))
        .take(MOST_OPENED);
    let mut best: Option<(Rank, Ext)> = None;
    for ext in shapes.map(|geometry| Ext::new(image.clone(), geometry)) {
        // A copy that says "group 0" may be the first superblock of another volume, which happens to start here.
        let states_group = ext.geometry.get(superblock::BLOCK_GROUP_NR) != 0
            || ext.geometry.get(superblock::REV_LEVEL) == 0;
        if ext.groups().get(0).is_none()
            || !(states_group || is_current(&ext) || has_root(&ext) || has_fellows(&ext))
        {
            continue;
        }
        if is_current(&ext) {
            return Some(ext);
        }
        let rank = Rank::of(&ext);
        if best.as_ref().is_none_or(|(highest, _)| rank > *highest) {
            best = Some((rank, ext));
        }
    }
    best.map(|(_, ext)| ext)
}

/// Whether what is left at the volume's start, which every format overwrites, was written by this backup's format.
pub fn is_current(backup: &Ext) -> bool {
    let remains = backup
        .image
        .read_or_zeros(SUPERBLOCK.start, SUPERBLOCK.len as usize);
    let is_left = |field: Field| {
        !is_zeros(field.bytes(&remains))
            && field.bytes(&remains) == field.bytes(&backup.geometry.raw)
    };
    // A script may give each format the same UUID, so that counts only where the hash seed is gone.
    let is_named = is_left(superblock::HASH_SEED)
        || is_left(superblock::UUID) && is_zeros(superblock::HASH_SEED.bytes(&remains));
    let has_own_descriptors = backup.geometry.seals_descriptors()
        && backup
            .groups()
            .get(0)
            .is_some_and(|group| group.trust == Trust::Sound);
    is_named || has_own_descriptors
}

/// How likely a backup is to be of the latest format, where the volume's start does not tell. Earlier fields count more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// Whether the first descriptors fit its geometry and lead to a root that lists itself.
    leads_to_root: bool,
    made: u64,
    has_root: bool,
    /// A later format overwrites some backups of an earlier one, and never the other way round.
    has_all_backups: bool,
}

impl Rank {
    fn of(ext: &Ext) -> Self {
        let has_root = root_lists_itself(ext);
        let has_descriptors = ext
            .groups()
            .get(0)
            .is_some_and(|group| group.trust == Trust::Sound);
        Self {
            leads_to_root: has_descriptors && has_root,
            made: MKFS_TIME.get(&ext.geometry.raw),
            has_root,
            has_all_backups: other_backups(ext).all(|is_there| is_there),
        }
    }
}

/// For each other group among the first that should hold a backup of this volume, whether it does.
fn other_backups(ext: &Ext) -> impl Iterator<Item = bool> {
    let places = BACKUP_GROUPS
        .into_iter()
        .filter_map(|group| ext.geometry.superblock_in(group));
    places
        .filter(|&start| start != ext.geometry.start && start < ext.image.len())
        .map(|start| {
            let uuid = superblock::UUID.bytes(&ext.geometry.raw);
            backup_at(&ext.image, start)
                .is_some_and(|other| superblock::UUID.bytes(&other.raw) == uuid)
        })
}

/// Whether the volume has more backups, all where this one puts them.
fn has_fellows(ext: &Ext) -> bool {
    other_backups(ext).next().is_some() && other_backups(ext).all(|is_there| is_there)
}

/// The sound superblock at `start`, if its own geometry puts a backup there.
fn backup_at(image: &Image, start: u64) -> Option<ExtGeometry> {
    let magic = image
        .read_array(superblock::MAGIC.span(start).start)
        .map(u16::from_le_bytes)?;
    if u64::from(magic) != SUPERBLOCK_MAGIC {
        return None;
    }
    let geometry = ExtGeometry::read(image, start).ok()?;
    let group = start / geometry.block_size / geometry.blocks_per_group;
    // Until late 2022, growing a mounted volume copied the first superblock to each backup, with its group number.
    let has_number = [group, 0].contains(&geometry.get(superblock::BLOCK_GROUP_NR))
        || geometry.get(superblock::REV_LEVEL) == 0;
    (geometry.superblock_in(group) == Some(start) && has_number && geometry.checksum_holds())
        .then_some(geometry)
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
    let small_blocks = BACKUP_GROUPS[..3]
        .iter()
        .flat_map(move |&group| (10..=12).flat_map(move |log| any_size(group, 1 << log)));
    let large_blocks = (13..=16).flat_map(move |log| any_size(1, 1 << log));
    usual
        .filter(move |&start| start < image_len)
        .chain(small_blocks)
        .chain(large_blocks)
}

/// A volume of one group has no backup. This tries the values that each field of the geometry could have had, and
/// takes one with which the checksum holds, if there is one, and the root lists itself.
pub fn mend_field(image: &Image) -> Option<(ExtGeometry, Field)> {
    use superblock::*;
    let raw = image.read(SUPERBLOCK.start, SUPERBLOCK.len as usize)?;
    let get = |field: Field| field.get(&raw);
    let groups = get(BLOCKS_COUNT)
        .saturating_sub(get(FIRST_DATA_BLOCK))
        .div_ceil(get(BLOCKS_PER_GROUP).max(1))
        .max(1);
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
        (
            BLOCKS_COUNT,
            vec![image.len() >> (10 + get(LOG_BLOCK_SIZE).min(6))],
        ),
        (
            INODES_COUNT,
            vec![get(INODES_PER_GROUP).saturating_mul(groups)],
        ),
    ];
    let guesses = guesses
        .into_iter()
        .flat_map(|(field, values)| values.into_iter().map(move |value| (field, value)));
    let shapes = guesses
        .filter(|&(field, value)| value != get(field))
        .filter_map(|(field, value)| {
            let mut mended = raw.clone();
            field.put(&mut mended, value);
            let geometry = ExtGeometry::parse(mended, SUPERBLOCK.start).ok()?;
            (geometry.get(MAGIC) == SUPERBLOCK_MAGIC && geometry.checksum_holds())
                .then_some((geometry, field))
        });
    shapes
        .into_iter()
        .find(|(geometry, _)| root_lists_itself(&Ext::new(image.clone(), geometry.clone())))
}

fn root_lists_itself(ext: &Ext) -> bool {
    let Some(root) = ext.inodes().stored(ROOT).filter(|_| has_root(ext)) else {
        return false;
    };
    let (mut content, mut is_listed) = (Content::default(), false);
    ext.map(&root, &mut content, &mut Report::muted());
    content.extents.truncate(1);
    ext.entries(&root, &content, &mut Report::muted(), &mut |entry| {
        is_listed |= entry.role == EntryRole::Parent && entry.node == ROOT
    });
    is_listed
}
