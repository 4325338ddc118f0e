//! Recognises ext, finds a backup where the superblock is no help, and replays a pending journal.

use super::fields::{SUPERBLOCK, SUPERBLOCK_MAGIC, compat, incompat, ro_compat, state, superblock};
use super::groups::{MOST_GROUPS, Trust};
use super::journal;
use super::shape::{ROOT, Shape};
use super::volume::Ext;
use crate::base::text;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Summary};

/// The first groups that hold a backup on any volume but one with sparse_super2, which has at least the first.
const BACKUP_GROUPS: [u64; 8] = [1, 3, 5, 7, 9, 25, 27, 49];

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let open = |shape: Shape| Ext::new(image.clone(), shape);
    let primary = Shape::read(image, SUPERBLOCK.start).map(open);
    let is_trusted = primary.as_ref().is_ok_and(|ext| ext.shape.is_sealed() && is_borne_out(ext));
    let backup = if probe.salvage && !is_trusted { find_backup(image) } else { None };
    let (score, ext) = match (primary, backup) {
        (Ok(ext), Some(backup)) if ext.shape.agrees_with(&backup.shape) => (Score::Confirmed, ext),
        (_, Some(backup)) => (Score::Inferred, backup),
        (Ok(ext), None) if is_trusted || probe.salvage && is_borne_out(&ext) => (Score::Confirmed, ext),
        (Ok(ext), None) => (Score::Weak, ext),
        (Err(why), None) if probe.salvage => return Verdict::no(format!("{why}, and no backup superblock")),
        (Err(why), None) => return Verdict::no(why),
    };
    let mut ext = journal::recover(ext, probe.no_replay);
    describe(&mut ext);
    Verdict::fits(score, ext)
}

/// Whether the descriptors, or the root, are where the superblock puts them.
fn is_borne_out(ext: &Ext) -> bool {
    let is_sealed = ext.shape.seed.is_some() && ext.group(0).is_some_and(|group| group.trust == Trust::Sound);
    let is_root = |root: crate::model::Node| root.is_directory() && ext.is_convincing(&root);
    // A backup that a scan has come upon is followed by descriptors too, but not by the inodes that they lead to.
    is_sealed && ext.shape.get(superblock::BLOCK_GROUP_NR) == 0 || ext.stored_node(ROOT).is_some_and(is_root)
}

fn find_backup(image: &Image) -> Option<Ext> {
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

pub fn summarize(shape: &Shape) -> Summary {
    let mut summary = Summary::new(super::FORMAT.id, shape.geometry());
    summary.label = superblock::VOLUME_NAME.text(&shape.raw).to_vec();
    summary.nodes = 1..shape.inodes + 1;
    summary.root = Some(ROOT);
    if !shape.is_backup() {
        let used_inodes = shape.inodes.checked_sub(shape.get(superblock::FREE_INODES_COUNT));
        summary.stated_use = (used_inodes, shape.blocks.checked_sub(shape.free_blocks()));
    }
    summary
}

/// Adds the evidence, and what is wrong with the superblock.
fn describe(ext: &mut Ext) {
    let first_trust = ext.descriptor(0).map_or(Trust::Lost, |group| group.trust);
    let has_root = ext.stored_node(ROOT).is_some_and(|root| root.is_directory());
    let Ext { shape, summary, image, .. } = ext;
    summary.evidence.push(format!("signature at {}", superblock::MAGIC.span(shape.start).start));
    summary.evidence.push(format!("the features of {}", shape.generation()));
    summary.evidence.extend(has_root.then(|| "inode 2 is a directory".into()));
    if shape.is_backup() {
        let is_there =
            superblock::MAGIC.get(&image.read_or_zeros(SUPERBLOCK.start, SUPERBLOCK.len as usize)) == SUPERBLOCK_MAGIC;
        let (problem, fate) =
            if is_there { (Problem::HeaderInvalid, "damaged") } else { (Problem::HeaderMissing, "gone") };
        let backup = format!("the backup in block {}", shape.start / shape.block_size);
        summary.assumptions.push(format!("the superblock is {fate}; reading {backup}"));
        summary.findings.add(problem, SUPERBLOCK, || format!("{backup} stands in for it"));
    } else if !shape.is_sealed() {
        summary
            .findings
            .add(Problem::HeaderChecksum, superblock::CHECKSUM.span(shape.start), || "the superblock".into());
    }
    if first_trust == Trust::Stale {
        summary
            .assumptions
            .push("group descriptors are damaged; reading backups, without trusting their flags and counts".into());
    }
    if shape.groups > MOST_GROUPS {
        let limit =
            format!("it has {}, and only the first {MOST_GROUPS} are read", text::counted(shape.groups, "group"));
        summary.findings.add(Problem::Unreadable, SUPERBLOCK, || limit.clone());
        summary.assumptions.push(limit);
    }
    note_features(shape, summary);
    note_impossible_fields(shape, summary);
    let state_field = superblock::STATE.span(shape.start);
    match shape.get(superblock::STATE) {
        _ if shape.is_backup() => {}
        left if left & state::ERRORS != 0 => {
            summary.findings.add(Problem::NotClean, state_field, || "the kernel met errors in it".into())
        }
        left if left & state::CLEAN == 0 => {
            summary.findings.add(Problem::NotClean, state_field, || "it was still mounted".into())
        }
        _ => {}
    }
}

/// Fields that reading does not depend on.
fn note_impossible_fields(shape: &Shape, summary: &mut Summary) {
    use superblock::*;
    let rules = [
        (REV_LEVEL, shape.get(REV_LEVEL) <= 1),
        (R_BLOCKS_COUNT, shape.get(R_BLOCKS_COUNT) <= shape.blocks / 2),
        (CLUSTERS_PER_GROUP, shape.get(CLUSTERS_PER_GROUP) * shape.cluster_blocks == shape.blocks_per_group),
        (RESERVED_GDT_BLOCKS, shape.get(RESERVED_GDT_BLOCKS) <= shape.block_size / 4),
    ];
    for (field, _) in rules.into_iter().filter(|(_, holds)| !holds) {
        summary.findings.add(Problem::HeaderInvalid, field.span(shape.start), || {
            format!("{} cannot be {}", field.name.to_ascii_lowercase(), shape.get(field))
        });
    }
}

fn note_features(shape: &Shape, summary: &mut Summary) {
    let sets = [
        (superblock::FEATURE_COMPAT, compat::NAMES, 0),
        (superblock::FEATURE_INCOMPAT, incompat::NAMES, incompat::COMPRESSION | incompat::DIRDATA),
        (superblock::FEATURE_RO_COMPAT, ro_compat::NAMES, ro_compat::SHARED_BLOCKS),
    ];
    for (field, names, only_named) in sets {
        for bit in (0..32).map(|bit| 1 << bit).filter(|bit| shape.get(field) & bit != 0) {
            let name = match names.iter().find(|(known, _)| *known == bit) {
                Some(_) if bit & only_named == 0 => continue,
                Some((_, name)) => (*name).to_owned(),
                None => format!("{bit:#x} in {}", field.name.to_ascii_lowercase()),
            };
            if field == superblock::FEATURE_INCOMPAT {
                summary
                    .assumptions
                    .push(format!("the feature {name} is unknown; reading the volume as if it were not set"));
            }
            summary.findings.add(Problem::UnknownFeature, field.span(shape.start), || name);
        }
    }
}
