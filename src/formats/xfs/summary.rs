//! Fills in a volume's [`Summary`]: what it is, how it was opened, and what is wrong with its
//! superblock.

use super::disk::Disk;
use super::fields::{BASIC_BLOCK, incompat, ro_compat, superblock, superblock_stamp, version};
use super::geometry::XfsGeometry;
use super::groups::MOST_GROUPS;
use super::log::LogState;
use super::probe::has_root;
use crate::base::{Span, text};
use crate::model::{Problem, Scope, Summary};

pub fn describe(disk: &Disk, log: &LogState) -> Summary {
    let geometry = &disk.geometry;
    let mut summary = Summary::new(super::FORMAT.id, geometry.model.clone());
    summary.label = superblock::FNAME.text(&geometry.raw).to_vec();
    summary.uuid = text::uuid(superblock::UUID.bytes(&geometry.raw));
    summary.nodes = 0..geometry.inodes_of(geometry.groups - 1).end;
    summary.has_sparse_numbers = true;
    summary.root = Some(geometry.root);
    if !geometry.is_secondary() {
        let used = |all, free| geometry.get(all).checked_sub(geometry.get(free));
        summary.stated_use = (
            used(superblock::ICOUNT, superblock::IFREE),
            used(superblock::DBLOCKS, superblock::FDBLOCKS),
        );
    }
    let number = geometry.get(superblock::VERSIONNUM) & version::NUMBER;
    let start = geometry.start;
    (summary.evidence).push(format!("a superblock of version {number} at {start}"));
    let has_root = has_root(disk);
    if has_root {
        (summary.evidence).push(format!("inode {} is a directory", geometry.root));
    }
    if geometry.is_secondary() {
        note_secondary(disk, &mut summary);
    } else {
        check_primary(geometry, &mut summary);
    }
    note_unread_parts(geometry, &mut summary);
    note_unknown_features(geometry, &mut summary);
    summary.assumptions.extend_from_slice(&log.assumptions);
    summary.findings.absorb(&log.findings);
    summary
}

fn note_secondary(disk: &Disk, summary: &mut Summary) {
    let first = disk.image.read_or_zeros(0, BASIC_BLOCK as usize);
    let (problem, condition) = match XfsGeometry::read(&disk.image, 0) {
        Ok(primary) if !primary.checksum_holds() => (Problem::HeaderChecksum, "damaged"),
        _ if first.starts_with(b"XFSB") => (Problem::HeaderInvalid, "damaged"),
        _ => (Problem::HeaderMissing, "gone"),
    };
    let group = disk.geometry.start / disk.geometry.group_size();
    let copy = format!("the secondary superblock of group {group}");
    (summary.assumptions).push(format!("the superblock is {condition}; reading {copy}"));
    let span = Span::new(0, disk.geometry.sector_size);
    let detail = || format!("{copy} stands in for it");
    (summary.findings).add_scoped(Scope::NoFile, problem, span, detail);
}

fn check_primary(geometry: &XfsGeometry, summary: &mut Summary) {
    let findings = &mut summary.findings;
    if !geometry.checksum_holds() {
        let detail = || "the superblock, which has no sound copy".into();
        findings.add(
            Problem::HeaderChecksum,
            superblock_stamp::CRC.span(0),
            detail,
        );
    }
    if geometry.get(superblock::INPROGRESS) != 0 {
        let span = superblock::INPROGRESS.span(0);
        let detail = || "mkfs did not finish".into();
        findings.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
    }
    let realtime_extents =
        (geometry.get(superblock::RBLOCKS)).checked_div(geometry.get(superblock::REXTSIZE));
    if realtime_extents != Some(geometry.get(superblock::REXTENTS)) {
        let span = superblock::RBLOCKS.span(0);
        let detail = || "rblocks, rextsize and rextents disagree".into();
        findings.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
    }
    if geometry.incompat(incompat::NEEDS_REPAIR) {
        let span = superblock_stamp::FEATURES_INCOMPAT.span(0);
        let detail = || "a repair or an upgrade did not finish".into();
        findings.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
    }
}

fn note_unread_parts(geometry: &XfsGeometry, summary: &mut Summary) {
    if geometry.get(superblock::RBLOCKS) > 0 {
        let assumption = "it has a realtime device, and the data of the files there is not read";
        summary.assumptions.push(assumption.into());
    }
    if geometry.groups > MOST_GROUPS {
        let groups = text::counted(geometry.groups, "group");
        let limit = format!("it has {groups}, and only the first {MOST_GROUPS} are surveyed");
        let span = superblock::AGCOUNT.span(geometry.start);
        (summary.findings).add_scoped(Scope::NoFile, Problem::Unreadable, span, || limit.clone());
        summary.assumptions.push(limit);
    }
}

fn note_unknown_features(geometry: &XfsGeometry, summary: &mut Summary) {
    // A driver that only reads may ignore any feature but an incompatible one.
    let sets = [
        (
            superblock_stamp::FEATURES_INCOMPAT,
            incompat::NAMES,
            Scope::Volume,
        ),
        (
            superblock_stamp::FEATURES_RO_COMPAT,
            ro_compat::NAMES,
            Scope::NoFile,
        ),
    ];
    let mut unknown = Vec::new();
    for (field, names, scope) in sets {
        let known: u64 = names.iter().map(|(bit, _)| bit).sum();
        let bits = geometry.get_v5(field) & !known;
        if bits != 0 {
            let name = format!("{bits:#x} in {}", field.name.to_ascii_lowercase());
            unknown.push((field, name, scope));
        }
    }
    if geometry.get(superblock::VERSIONNUM) & version::DIRV2 == 0 && !geometry.is_v5 {
        let name = "of directories of version 1".into();
        unknown.push((superblock::VERSIONNUM, name, Scope::Volume));
    }
    for (field, name, scope) in unknown {
        if scope == Scope::Volume {
            summary.assumptions.push(format!(
                "the feature {name} is unknown; reading the volume as if it were not set"
            ));
        }
        let span = field.span(geometry.start);
        (summary.findings).add_scoped(scope, Problem::UnknownFeature, span, || name);
    }
}
