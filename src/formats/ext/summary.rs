//! Fills in a volume's [`Summary`]: what it is, how it was opened, and what is wrong with its
//! superblock.

use super::fields::{
    SUPERBLOCK, SUPERBLOCK_MAGIC, compat, incompat, indirect, ro_compat, special_inode, state,
    superblock,
};
use super::geometry::ExtGeometry;
use super::groups::{DescriptorState, MAX_GROUPS};
use super::volume::Ext;
use super::{salvage, strays};
use crate::base::text;
use crate::formats::shared::evidence::note_inferred;
use crate::image::Image;
use crate::model::{Problem, Scope, Summary};
use crate::record::Field;
use std::ops::RangeInclusive;

/// The incompatible features that we have a name for, but cannot read.
const UNSUPPORTED_INCOMPAT: u64 = incompat::COMPRESSION | incompat::DIRDATA;
const FEATURE_SETS: [(Field, &[(u64, &str)]); 3] = [
    (superblock::FEATURE_COMPAT, compat::NAMES),
    (superblock::FEATURE_INCOMPAT, incompat::NAMES),
    (superblock::FEATURE_RO_COMPAT, ro_compat::NAMES),
];

/// What the superblock alone says.
pub fn from_superblock(geometry: &ExtGeometry) -> Summary {
    let mut summary = Summary::new(super::FORMAT.id, geometry.model.clone());
    summary.label = superblock::VOLUME_NAME.text(&geometry.raw).to_vec();
    summary.uuid = text::uuid(geometry.uuid());
    summary.nodes = 1..geometry.inodes + 1;
    summary.root = Some(special_inode::ROOT);
    if !geometry.is_backup() {
        let used_inodes = geometry
            .inodes
            .checked_sub(geometry.get(superblock::FREE_INODES_COUNT));
        let used_blocks = geometry.blocks.checked_sub(geometry.free_blocks());
        summary.stated_use = (used_inodes, used_blocks);
    }
    summary
}

/// Adds the evidence, the assumptions and the findings, once a superblock has been chosen.
pub fn describe_opening(ext: &mut Ext) {
    let first_group = ext.groups().descriptor(0);
    let first_descriptor = first_group.map_or(DescriptorState::Lost, |group| group.state);
    let has_root = salvage::has_root(ext);
    if strays::shows_earlier_inodes(ext) {
        let clause = "inodes of an earlier volume follow this one's; \
                      `ls --deleted` lists its files, and `carve` recovers them";
        ext.summary.assumptions.push(clause.into());
    }
    let geometry = &ext.geometry;
    let summary = &mut ext.summary;

    summary.evidence.push(match geometry.is_inferred() {
        true => "group descriptors".into(),
        false => format!("a superblock at {}", geometry.start),
    });
    summary
        .evidence
        .push(format!("the features of {}", geometry.common_name()));
    if has_root {
        summary.evidence.push("inode 2 is a directory".into());
    }

    if geometry.is_inferred() {
        note_inferred_geometry(geometry, summary);
    } else if geometry.is_backup() {
        note_backup(&ext.image, geometry, summary);
    } else if !geometry.checksum_holds() {
        // Inodes and descriptors have checksums of their own, which hold only if the geometry is
        // right.
        let is_borne_out = has_root && first_descriptor >= DescriptorState::FromBackup;
        let scope = if is_borne_out {
            Scope::NoFile
        } else {
            Scope::Volume
        };
        let span = superblock::CHECKSUM.span(geometry.start);
        let detail = || "the superblock".into();
        summary
            .findings
            .add_scoped(scope, Problem::HeaderChecksum, span, detail);
    }
    if first_descriptor == DescriptorState::FromBackup {
        let assumption = "group descriptors are damaged; \
                          reading backups, without trusting their flags and counts";
        summary.assumptions.push(assumption.into());
    }
    note_unread_groups(geometry, summary);
    note_unknown_features(geometry, summary);
    note_impossible_fields(geometry, summary);
    note_unclean_state(geometry, summary);
}

/// Says that every superblock is gone. Only checksums can show that the inferred one gives each
/// inode its true number, and so each file its true contents.
fn note_inferred_geometry(geometry: &ExtGeometry, summary: &mut Summary) {
    let inferred = format!(
        "{} of {} and {} inodes in each",
        text::counted(geometry.groups, "group"),
        text::size(geometry.blocks_per_group * geometry.block_size),
        geometry.inodes_per_group
    );
    note_inferred(summary, SUPERBLOCK, false, &inferred);
    if geometry.checksum_seed.is_none() {
        let detail = || "no checksum confirms the inferred geometry".into();
        (summary.findings).add_scoped(Scope::Volume, Problem::HeaderInvalid, SUPERBLOCK, detail);
    }
}

/// Says that a backup stands in for the first superblock.
fn note_backup(image: &Image, geometry: &ExtGeometry, summary: &mut Summary) {
    let first = image.read_or_zeros(SUPERBLOCK.start, SUPERBLOCK.len as usize);
    let is_there = superblock::MAGIC.get(&first) == SUPERBLOCK_MAGIC;
    let problem = if is_there {
        Problem::HeaderInvalid
    } else {
        Problem::HeaderMissing
    };
    let condition = if is_there { "damaged" } else { "gone" };
    let backup = format!(
        "the backup in block {}",
        geometry.start / geometry.block_size
    );
    summary
        .assumptions
        .push(format!("the superblock is {condition}; reading {backup}"));
    let detail = || format!("{backup} stands in for it");
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, SUPERBLOCK, detail);
}

fn note_unread_groups(geometry: &ExtGeometry, summary: &mut Summary) {
    if geometry.groups <= MAX_GROUPS {
        return;
    }
    let groups = text::counted(geometry.groups, "group");
    let limit = format!("it has {groups}, and only the first {MAX_GROUPS} are read");
    let unread = Scope::Nodes(geometry.inodes_of(MAX_GROUPS).start..geometry.inodes + 1);
    summary
        .findings
        .add_scoped(unread, Problem::Unreadable, SUPERBLOCK, || limit.clone());
    summary.assumptions.push(limit);
}

/// Names a feature that is set, and that we cannot read.
pub fn first_unknown_feature(geometry: &ExtGeometry) -> Option<String> {
    let mut sets = FEATURE_SETS.into_iter();
    sets.find_map(|(field, names)| unknown_features(geometry, field, names).into_iter().next())
}

fn note_unknown_features(geometry: &ExtGeometry, summary: &mut Summary) {
    for (field, names) in FEATURE_SETS {
        for name in unknown_features(geometry, field, names) {
            // A driver that only reads may ignore any feature but an incompatible one.
            let mut scope = Scope::NoFile;
            if field == superblock::FEATURE_INCOMPAT {
                scope = Scope::Volume;
                summary.assumptions.push(format!(
                    "the feature {name} is unknown; reading the volume as if it were not set"
                ));
            }
            let span = field.span(geometry.start);
            summary
                .findings
                .add_scoped(scope, Problem::UnknownFeature, span, || name);
        }
    }
}

/// Names each feature that is set in `field`, and that we cannot read.
fn unknown_features(geometry: &ExtGeometry, field: Field, names: &[(u64, &str)]) -> Vec<String> {
    let unsupported = if field == superblock::FEATURE_INCOMPAT {
        UNSUPPORTED_INCOMPAT
    } else {
        0
    };
    let mut unknown = Vec::new();
    for bit in (0..u32::BITS).map(|shift| 1 << shift) {
        if geometry.get(field) & bit == 0 {
            continue;
        }
        match names.iter().find(|(known, _)| *known == bit) {
            Some(&(_, name)) if bit & unsupported != 0 => unknown.push(name.to_owned()),
            Some(_) => {}
            None => unknown.push(format!("{bit:#x} in {}", field.name.to_ascii_lowercase())),
        }
    }
    unknown
}

/// Checks the fields that reading does not depend on, and that the geometry has not checked.
fn note_impossible_fields(geometry: &ExtGeometry, summary: &mut Summary) {
    use superblock::*;
    let clusters_per_group = geometry.blocks_per_group / geometry.cluster_blocks;
    // One block of the resize inode must be able to list all the reserved GDT blocks.
    let pointers_per_block = geometry.block_size / indirect::POINTER.width as u64;
    let rules = [
        (REV_LEVEL, 0..=1),
        (R_BLOCKS_COUNT, 0..=geometry.blocks / 2),
        (CLUSTERS_PER_GROUP, clusters_per_group..=clusters_per_group),
        (RESERVED_GDT_BLOCKS, 0..=pointers_per_block),
    ];
    for (field, allowed) in rules
        .into_iter()
        .chain(settings_that_linux_checks(geometry))
    {
        let value = geometry.get(field);
        if !allowed.contains(&value) {
            let span = field.span(geometry.start);
            let detail = || format!("{} cannot be {value}", field.name.to_ascii_lowercase());
            summary
                .findings
                .add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
        }
    }
}

/// Settings with the values that they may have. Linux refuses to mount a volume with any other, and
/// e2fsck does not look at them all. The lowest value is always safe.
pub fn settings_that_linux_checks(geometry: &ExtGeometry) -> [(Field, RangeInclusive<u64>); 3] {
    use superblock::*;
    /// SipHash, which comes after it, is only for directories that are encrypted and ignore case.
    const LAST_DEFAULT_HASH: u64 = 5;
    let has_own_journal = geometry.compat(compat::HAS_JOURNAL) && geometry.get(JOURNAL_INUM) != 0;
    let highest_device = if has_own_journal { 0 } else { u64::MAX };
    [
        (DEF_HASH_VERSION, 0..=LAST_DEFAULT_HASH),
        (ENCRYPTION_LEVEL, 0..=0),
        (JOURNAL_DEV, 0..=highest_device),
    ]
}

/// A backup does not follow the volume's state, so it has nothing to say here.
fn note_unclean_state(geometry: &ExtGeometry, summary: &mut Summary) {
    if geometry.is_backup() {
        return;
    }
    let flags = geometry.get(superblock::STATE);
    let detail = if flags & state::ERRORS != 0 {
        "the kernel met errors in it"
    } else if flags & state::CLEAN == 0 {
        "it was still mounted"
    } else {
        return;
    };
    let span = superblock::STATE.span(geometry.start);
    summary
        .findings
        .add_scoped(Scope::NoFile, Problem::NotClean, span, || detail.into());
}
