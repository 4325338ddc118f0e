//! What can stand in for a damaged superblock: a backup, or the same superblock with one field
//! corrected.
//!
//! Backups lie at the starts of groups ("Super Block" in `super.rst`), but the size of a group was
//! in the superblock that is lost. So each possible size is tried, the usual ones first. What is
//! found there counts only if its own geometry puts a backup at that very offset.
//!
//! Formatting does not clear a disk, so the backups of an earlier format with another geometry
//! may lie beside the right ones. One that matches what is left at the volume's start wins at
//! once. Failing that, the candidates are ranked by [`BackupRank`].

use super::fields::special_inode::{FIRST_ORDINARY, ROOT};
use super::fields::{LONG_DESCRIPTOR_LEN, MKFS_TIME, SUPERBLOCK, SUPERBLOCK_MAGIC, superblock};
use super::geometry::{ExtGeometry, LARGEST_LOG_BLOCK_SIZE, SMALLEST_BLOCK_SIZE};
use super::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::image::Image;
use crate::model::{Content, EntryRole, Report, Volume};
use crate::record::Field;
use std::ops::Range;

/// The first groups that hold a backup, which are the powers of 3, 5 and 7. Under sparse_super2,
/// only the first of them need to. With groups of the usual length, the last is 2.4 TiB in.
const BACKUP_GROUPS: [u64; 21] = [
    1, 3, 5, 7, 9, 25, 27, 49, 81, 125, 243, 343, 625, 729, 2187, 2401, 3125, 6561, 15625, 16807,
    19683,
];
/// How long mke2fs makes a group, with blocks of 1 KiB and of 4 KiB.
const DEFAULT_GROUP_LENS: [u64; 2] = [8 << 20, 128 << 20];
/// Opening a backup costs more than looking for a signature, and an image may be full of those.
const MAX_BACKUPS_OPENED: usize = 64;
/// A group is usually a power of two bytes long. These exponents cover 256 KiB to 128 TiB.
const USUAL_LOG_GROUP_SIZES: Range<u32> = 18..48;
/// The search for groups of other lengths goes up to this many blocks.
const MAX_ODD_GROUP_BLOCKS: u64 = 65536;

/// Where the groups with a backup start in a volume that mke2fs made with its defaults.
pub fn usual_backup_offsets() -> impl Iterator<Item = u64> {
    let lens = DEFAULT_GROUP_LENS.into_iter();
    lens.flat_map(|len| BACKUP_GROUPS.map(|group| group * len))
}

/// Whether the geometry leads to a convincing root directory.
pub fn has_root(ext: &Ext) -> bool {
    let inodes = ext.inodes();
    inodes
        .stored(ROOT)
        .is_some_and(|root| root.is_directory() && inodes.is_convincing(&root))
}

/// Whether the geometry leads to the root's entries too: its `..` names the root itself.
pub fn root_lists_itself(ext: &Ext) -> bool {
    let Some(root) = ext.inodes().stored(ROOT).filter(|_| has_root(ext)) else {
        return false;
    };
    let mut content = Content::default();
    ext.map(&root, &mut content, &mut Report::muted());
    content.extents.truncate(1);
    let mut is_listed = false;
    ext.entries(&root, &content, &mut Report::muted(), &mut |entry| {
        is_listed |= entry.role == EntryRole::Parent && entry.node == ROOT;
    });
    is_listed
}

/// Opens the volume with a backup superblock of the format that was made last.
pub fn find_backup(image: &Image) -> Option<Ext> {
    let backups = possible_backup_offsets(image.len()).filter_map(|start| backup_at(image, start));
    let mut best: Option<(BackupRank, Ext)> = None;
    for geometry in backups.take(MAX_BACKUPS_OPENED) {
        let ext = Ext::new(image.clone(), geometry);
        // Under meta_bg, the only copies of the first descriptors are near the start.
        let groups = [0, ext.geometry.own_group()];
        if groups.iter().all(|&it| ext.groups().get(it).is_none()) {
            continue;
        }
        if is_current(&ext) {
            return Some(ext);
        }
        if !is_of_this_volume(&ext) {
            continue;
        }
        let rank = BackupRank::of(&ext);
        if best.as_ref().is_none_or(|(highest, _)| rank > *highest) {
            best = Some((rank, ext));
        }
    }
    best.map(|(_, ext)| ext)
}

/// Whether what is left at the volume's start was written by the same format as this backup.
/// Every format overwrites the start, so the backup is then of the latest.
pub fn is_current(backup: &Ext) -> bool {
    let remains = backup
        .image
        .read_or_zeros(SUPERBLOCK.start, SUPERBLOCK.len as usize);
    let is_gone = |field: Field| is_zeros(field.bytes(&remains));
    let matches = |field: Field| {
        !is_gone(field) && field.bytes(&remains) == field.bytes(&backup.geometry.raw)
    };
    // A script may give each format the same UUID, so that counts only if the hash seed is gone.
    let has_same_identity = matches(superblock::HASH_SEED)
        || (matches(superblock::UUID) && is_gone(superblock::HASH_SEED));
    let has_same_descriptors =
        backup.geometry.has_descriptor_checksums() && backup.groups().is_sound(0);
    has_same_identity || has_same_descriptors
}

/// A copy that says "group 0" may be the first superblock of another volume, which happens to
/// start at that offset. It needs a root, or other backups where it puts them, to count.
fn is_of_this_volume(backup: &Ext) -> bool {
    let geometry = &backup.geometry;
    geometry.get(superblock::BLOCK_GROUP_NR) != 0
        || geometry.get(superblock::REV_LEVEL) == 0
        || has_root(backup)
        || (other_backup_offsets(backup).next().is_some() && has_all_backups(backup))
}

/// How likely a backup is to be of the latest format. Earlier fields count for more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BackupRank {
    /// Whether the original descriptors fit its geometry, and lead to a root that lists itself.
    original_leads_to_root: bool,
    mkfs_time: u64,
    /// Whether any copy of the descriptors leads to such a root.
    leads_to_root: bool,
    /// A later format overwrites some backups of an earlier one, and never the other way round.
    has_all_backups: bool,
}

impl BackupRank {
    fn of(backup: &Ext) -> Self {
        let leads_to_root = root_lists_itself(backup);
        Self {
            original_leads_to_root: leads_to_root && backup.groups().is_sound(0),
            mkfs_time: MKFS_TIME.get(&backup.geometry.raw),
            leads_to_root,
            has_all_backups: has_all_backups(backup),
        }
    }
}

/// Where this backup's geometry puts the other backups in [`BACKUP_GROUPS`], within the image.
fn other_backup_offsets(backup: &Ext) -> impl Iterator<Item = u64> {
    BACKUP_GROUPS
        .into_iter()
        .filter_map(|group| backup.geometry.superblock_in(group))
        .filter(|&start| start != backup.geometry.start && start < backup.image.len())
}

/// Whether each of the [`other_backup_offsets`] holds a backup with the same UUID.
fn has_all_backups(backup: &Ext) -> bool {
    other_backup_offsets(backup).all(|start| {
        backup_at(&backup.image, start).is_some_and(|other| other.uuid() == backup.geometry.uuid())
    })
}

/// The undamaged superblock at `start`, if its own geometry puts a backup there.
fn backup_at(image: &Image, start: u64) -> Option<ExtGeometry> {
    // Nearly every offset fails here, at the cost of reading two bytes.
    let magic = image.read_array(superblock::MAGIC.span(start).start)?;
    if u64::from(u16::from_le_bytes(magic)) != SUPERBLOCK_MAGIC {
        return None;
    }
    let geometry = ExtGeometry::read(image, start).ok()?;
    let group = geometry.own_group();
    // Revision 0 stores no group number. And kernels before late 2022 copied the first superblock
    // to each backup, with its 0, when they grew a mounted volume.
    let stated_group = geometry.get(superblock::BLOCK_GROUP_NR);
    let number_fits =
        stated_group == group || stated_group == 0 || geometry.get(superblock::REV_LEVEL) == 0;
    let place_fits = geometry.superblock_in(group) == Some(start);
    (number_fits && place_fits && geometry.checksum_holds()).then_some(geometry)
}

/// Where backups may be, the likeliest first.
fn possible_backup_offsets(image_len: u64) -> impl Iterator<Item = u64> {
    let usual = BACKUP_GROUPS.into_iter().flat_map(usual_offsets);
    let with_small_blocks = BACKUP_GROUPS[..3].iter().flat_map(move |&group| {
        let block_sizes = [1 << 10, 2 << 10, 4 << 10].into_iter();
        block_sizes.flat_map(move |size| odd_offsets(group, size, image_len))
    });
    let with_large_blocks = [8 << 10, 16 << 10, 32 << 10, 64 << 10]
        .into_iter()
        .flat_map(move |size| odd_offsets(1, size, image_len));
    usual
        .filter(move |&start| start < image_len)
        .chain(with_small_blocks)
        .chain(with_large_blocks)
}

/// Where `group` starts if groups are a power of two long. With 1 KiB blocks, groups are counted
/// from block 1, so each offset comes with that shift too.
fn usual_offsets(group: u64) -> impl Iterator<Item = u64> {
    USUAL_LOG_GROUP_SIZES.flat_map(move |log| {
        let start = group << log;
        [start, start + SMALLEST_BLOCK_SIZE]
    })
}

/// Where `group` starts for each length that a group can have: a multiple of 8 blocks, and no
/// more than one block of bitmap covers.
fn odd_offsets(group: u64, block_size: u64, image_len: u64) -> impl Iterator<Item = u64> {
    let first_block = u64::from(block_size == SMALLEST_BLOCK_SIZE);
    let longest = MAX_ODD_GROUP_BLOCKS.min(8 * block_size);
    (8..=longest)
        .step_by(8)
        .map(move |group_blocks| (first_block + group * group_blocks) * block_size)
        .take_while(move |&start| start < image_len)
}

/// The first superblock, with a guess in place of one field.
#[derive(Clone)]
pub struct CorrectedSuperblock {
    pub geometry: ExtGeometry,
    pub field: Field,
}

/// Corrects the first superblock, since a volume of one group has no backup.
///
/// Each field of the geometry can have few values, or follows from the others. They are tried one
/// at a time. A guess is accepted if the checksum then holds, where there is one, and the root
/// lists itself.
pub fn correct_one_field(image: &Image) -> Option<CorrectedSuperblock> {
    let damaged = image.read(SUPERBLOCK.start, SUPERBLOCK.len as usize)?;
    for (field, values) in guesses(&damaged, image.len()) {
        for value in values {
            if value == field.get(&damaged) {
                continue;
            }
            let mut raw = damaged.clone();
            field.put(&mut raw, value);
            if let Ok(geometry) = ExtGeometry::parse(raw, SUPERBLOCK.start)
                && geometry.get(superblock::MAGIC) == SUPERBLOCK_MAGIC
                && geometry.checksum_holds()
                && root_lists_itself(&Ext::new(image.clone(), geometry.clone()))
            {
                return Some(CorrectedSuperblock { geometry, field });
            }
        }
    }
    None
}

/// The values that each field of the superblock `raw` could have had, if the others are right.
fn guesses(raw: &[u8], image_len: u64) -> Vec<(Field, Vec<u64>)> {
    use superblock::*;
    let blocks_in_groups = BLOCKS_COUNT
        .get(raw)
        .saturating_sub(FIRST_DATA_BLOCK.get(raw));
    let groups = blocks_in_groups
        .div_ceil(BLOCKS_PER_GROUP.get(raw).max(1))
        .max(1);
    let block_size = SMALLEST_BLOCK_SIZE << LOG_BLOCK_SIZE.get(raw).min(LARGEST_LOG_BLOCK_SIZE);
    vec![
        (MAGIC, vec![SUPERBLOCK_MAGIC]),
        (FIRST_DATA_BLOCK, vec![0, 1]),
        (LOG_BLOCK_SIZE, (0..=LARGEST_LOG_BLOCK_SIZE).collect()),
        (INODE_SIZE, vec![128, 256, 512, 1024, 2048, 4096]),
        (FIRST_INO, vec![FIRST_ORDINARY]),
        (DESC_SIZE, vec![LONG_DESCRIPTOR_LEN]),
        (BLOCKS_COUNT_HI, vec![0]),
        (BLOCKS_PER_GROUP, vec![CLUSTERS_PER_GROUP.get(raw)]),
        (INODES_PER_GROUP, vec![INODES_COUNT.get(raw) / groups]),
        (BLOCKS_COUNT, vec![image_len / block_size]),
        (
            INODES_COUNT,
            vec![INODES_PER_GROUP.get(raw).saturating_mul(groups)],
        ),
    ]
}
