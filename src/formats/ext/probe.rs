//! Recognises ext, finds a backup where the superblock is no help, and replays a pending journal.

use super::fields::{SUPERBLOCK, SUPERBLOCK_MAGIC, compat, incompat, ro_compat, state, superblock};
use super::geometry::{ExtGeometry, ROOT};
use super::groups::{MOST_GROUPS, Trust};
use super::volume::Ext;
use super::{journal, salvage};
use crate::base::text;
use crate::formats::shared::evidence::note_inferred;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Scope, Summary};

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let open = |geometry: ExtGeometry| Ext::new(image.clone(), geometry);
    let primary = ExtGeometry::read(image, SUPERBLOCK.start).map(open);
    let is_usable = primary.as_ref().is_ok_and(is_borne_out);
    // A group is laid out like the first, so a backup that a scan has come upon can lead to a directory too.
    let is_first = |ext: &Ext| {
        ext.geometry.checksum_holds() && ext.geometry.get(superblock::BLOCK_GROUP_NR) == 0
    };
    let is_trusted = is_usable && primary.as_ref().is_ok_and(is_first);
    let backup = if probe.salvage && !is_trusted {
        salvage::find_backup(image)
    } else {
        None
    };
    // A backup that the volume's start does not bear out may be an earlier format's, so it is the last resort.
    let is_current = backup.as_ref().is_some_and(salvage::is_current);
    let backup = backup.filter(|_| is_current || !is_usable);
    let mended = if probe.salvage && !is_usable && !is_current {
        salvage::mend_field(image)
    } else {
        None
    };
    // Where both are of one volume, a backup is better than a guess.
    let uuid_of = |geometry: &ExtGeometry| superblock::UUID.bytes(&geometry.raw).to_vec();
    let mended = mended.filter(|(geometry, _)| {
        backup
            .as_ref()
            .is_none_or(|ext| uuid_of(&ext.geometry) != uuid_of(geometry))
    });
    let stand_in = mended
        .as_ref()
        .map(|(geometry, _)| open(geometry.clone()))
        .or(backup);
    let (score, ext) = match (primary, stand_in) {
        (Ok(ext), Some(other)) if ext.geometry.agrees_with(&other.geometry) => {
            (Score::Confirmed, ext)
        }
        (_, Some(other)) => (Score::Inferred, other),
        (Ok(ext), None) if is_trusted || probe.salvage && is_usable => (Score::Confirmed, ext),
        (Ok(ext), None) => (Score::Weak, ext),
        (Err(why), None) if probe.salvage => {
            return Verdict::no(format!("{why}, and no backup superblock"));
        }
        (Err(why), None) => return Verdict::no(why),
    };
    let mut ext = journal::recover(ext, probe.no_replay);
    if let Some((geometry, field)) = mended {
        let inferred = format!(
            "{} {}",
            field.name.to_ascii_lowercase(),
            geometry.get(field)
        );
        note_inferred(
            &mut ext.summary,
            field.span(geometry.start),
            true,
            &inferred,
        );
    }
    describe(&mut ext);
    Verdict::fits(score, ext)
}

/// Whether the descriptors, or the root, are where the superblock puts them.
fn is_borne_out(ext: &Ext) -> bool {
    let is_sealed = ext.geometry.seed.is_some()
        && ext
            .groups()
            .get(0)
            .is_some_and(|group| group.trust == Trust::Sound);
    // A backup that a scan has come upon is followed by descriptors too, but not by the inodes that they lead to.
    is_sealed && ext.geometry.get(superblock::BLOCK_GROUP_NR) == 0 || salvage::has_root(ext)
}

pub fn summarize(geometry: &ExtGeometry) -> Summary {
    let mut summary = Summary::new(super::FORMAT.id, geometry.for_model());
    summary.label = superblock::VOLUME_NAME.text(&geometry.raw).to_vec();
    summary.uuid = text::uuid(superblock::UUID.bytes(&geometry.raw));
    summary.nodes = 1..geometry.inodes + 1;
    summary.root = Some(ROOT);
    if !geometry.is_backup() {
        let used_inodes = geometry
            .inodes
            .checked_sub(geometry.get(superblock::FREE_INODES_COUNT));
        summary.stated_use = (
            used_inodes,
            geometry.blocks.checked_sub(geometry.free_blocks()),
        );
    }
    summary
}

/// Adds the evidence, and what is wrong with the superblock.
fn describe(ext: &mut Ext) {
    let first_trust = ext
        .groups()
        .descriptor(0)
        .map_or(Trust::Lost, |group| group.trust);
    let has_root = salvage::has_root(ext);
    let Ext {
        geometry,
        summary,
        image,
        ..
    } = ext;
    summary
        .evidence
        .push(format!("a superblock at {}", geometry.start));
    summary
        .evidence
        .push(format!("the features of {}", geometry.generation()));
    summary
        .evidence
        .extend(has_root.then(|| "inode 2 is a directory".into()));
    if geometry.is_backup() {
        let is_there = superblock::MAGIC
            .get(&image.read_or_zeros(SUPERBLOCK.start, SUPERBLOCK.len as usize))
            == SUPERBLOCK_MAGIC;
        let (problem, fate) = if is_there {
            (Problem::HeaderInvalid, "damaged")
        } else {
            (Problem::HeaderMissing, "gone")
        };
        let backup = format!(
            "the backup in block {}",
            geometry.start / geometry.block_size
        );
        summary
            .assumptions
            .push(format!("the superblock is {fate}; reading {backup}"));
        summary
            .findings
            .add_scoped(Scope::NoFile, problem, SUPERBLOCK, || {
                format!("{backup} stands in for it")
            });
    } else if !geometry.checksum_holds() {
        // Inodes and directories have checksums of their own, which hold only if the geometry is right.
        let scope = if has_root && first_trust >= Trust::Stale {
            Scope::NoFile
        } else {
            Scope::Volume
        };
        summary.findings.add_scoped(
            scope,
            Problem::HeaderChecksum,
            superblock::CHECKSUM.span(geometry.start),
            || "the superblock".into(),
        );
    }
    if first_trust == Trust::Stale {
        summary
            .assumptions
            .push("group descriptors are damaged; reading backups, without trusting their flags and counts".into());
    }
    if geometry.groups > MOST_GROUPS {
        let limit = format!(
            "it has {}, and only the first {MOST_GROUPS} are read",
            text::counted(geometry.groups, "group")
        );
        let unread = Scope::Nodes(geometry.inodes_of(MOST_GROUPS).start..geometry.inodes + 1);
        summary
            .findings
            .add_scoped(unread, Problem::Unreadable, SUPERBLOCK, || limit.clone());
        summary.assumptions.push(limit);
    }
    note_features(geometry, summary);
    note_impossible_fields(geometry, summary);
    let state_field = superblock::STATE.span(geometry.start);
    match geometry.get(superblock::STATE) {
        _ if geometry.is_backup() => {}
        left if left & state::ERRORS != 0 => {
            summary
                .findings
                .add_scoped(Scope::NoFile, Problem::NotClean, state_field, || {
                    "the kernel met errors in it".into()
                })
        }
        left if left & state::CLEAN == 0 => {
            summary
                .findings
                .add_scoped(Scope::NoFile, Problem::NotClean, state_field, || {
                    "it was still mounted".into()
                })
        }
        _ => {}
    }
}

/// Fields that reading does not depend on.
fn note_impossible_fields(geometry: &ExtGeometry, summary: &mut Summary) {
    use superblock::*;
    let rules = [
        (REV_LEVEL, geometry.get(REV_LEVEL) <= 1),
        (
            R_BLOCKS_COUNT,
            geometry.get(R_BLOCKS_COUNT) <= geometry.blocks / 2,
        ),
        (
            CLUSTERS_PER_GROUP,
            geometry.get(CLUSTERS_PER_GROUP) * geometry.cluster_blocks == geometry.blocks_per_group,
        ),
        (
            RESERVED_GDT_BLOCKS,
            geometry.get(RESERVED_GDT_BLOCKS) <= geometry.block_size / 4,
        ),
    ];
    for (field, _) in rules.into_iter().filter(|(_, holds)| !holds) {
        summary.findings.add_scoped(
            Scope::NoFile,
            Problem::HeaderInvalid,
            field.span(geometry.start),
            || {
                format!(
                    "{} cannot be {}",
                    field.name.to_ascii_lowercase(),
                    geometry.get(field)
                )
            },
        );
    }
}

fn note_features(geometry: &ExtGeometry, summary: &mut Summary) {
    let sets = [
        (superblock::FEATURE_COMPAT, compat::NAMES, 0),
        (
            superblock::FEATURE_INCOMPAT,
            incompat::NAMES,
            incompat::COMPRESSION | incompat::DIRDATA,
        ),
        (superblock::FEATURE_RO_COMPAT, ro_compat::NAMES, 0),
    ];
    for (field, names, only_named) in sets {
        for bit in (0..32)
            .map(|bit| 1 << bit)
            .filter(|bit| geometry.get(field) & bit != 0)
        {
            let name = match names.iter().find(|(known, _)| *known == bit) {
                Some(_) if bit & only_named == 0 => continue,
                Some((_, name)) => (*name).to_owned(),
                None => format!("{bit:#x} in {}", field.name.to_ascii_lowercase()),
            };
            if field == superblock::FEATURE_INCOMPAT {
                summary.assumptions.push(format!(
                    "the feature {name} is unknown; reading the volume as if it were not set"
                ));
            }
            // A driver that only reads may ignore any feature but an incompatible one.
            let scope = if field == superblock::FEATURE_INCOMPAT {
                Scope::Volume
            } else {
                Scope::NoFile
            };
            summary.findings.add_scoped(
                scope,
                Problem::UnknownFeature,
                field.span(geometry.start),
                || name,
            );
        }
    }
}
