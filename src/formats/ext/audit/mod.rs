//! The checks that concern the volume as a whole. They run after the survey, which has mapped
//! every file and so knows what is really in use.

mod groups;
mod quota;
mod special_inodes;

pub use quota::check as check_quota_files;
pub use special_inodes::{can_be_journal, check_reserved, check_resize_inode};

use super::blocks::Blocks;
use super::fields::{MMP_MAGIC, inode, mmp};
use super::inode::Inodes;
use super::journal::JournalAudit;
use super::volume::Ext;
use super::{checksum, regions};
use crate::base::{Runs, text};
use crate::model::{NodeState, Problem, Region, RegionKind, Report, Scope, Usage, Volume};

/// Makes every check of the whole volume.
pub fn audit(ext: &Ext, usage: &Usage, report: &mut Report) {
    let inodes = ext.inodes();
    // The survey read these bitmaps too, but with no report to take what is wrong with them.
    let allocated_inodes = ext.bitmaps().allocated_inodes(report);
    groups::check(ext.groups(), usage, &allocated_inodes, report);
    check_overlaps(ext.regions(), report);
    check_deleted_inodes(inodes, &usage.nodes, report);
    ext.files()
        .attribute_checker()
        .check_refcounts(&usage.nodes, report);
    check_bad_blocks(inodes, &usage.nodes, report);
    check_reserved(inodes, ext.journal_inode(), report);
    check_quota_files(ext.files(), report);
    check_resize_inode(inodes, report);
    check_mmp_block(ext.blocks(), report);
    JournalAudit::new(ext, report).run();
    report_listed_orphans(inodes, report);
}

/// Reports structures that lie on each other. `regions` are sorted by their start.
fn check_overlaps(mut regions: Vec<Region>, report: &mut Report) {
    regions.retain(|region| region.kind != RegionKind::Data);
    for pair in regions.windows(2) {
        if let Some(shared) = pair[0].span.intersection(pair[1].span) {
            report.add_scoped(Scope::Bytes(shared), Problem::BlockShared, shared, || {
                format!("{} lies on {}", pair[1], pair[0])
            });
        }
    }
}

/// Deleting leaves an inode with a right checksum and a time of deletion. On a volume without
/// checksums, the free inodes are not worth reading again.
fn check_deleted_inodes(inodes: Inodes, in_use: &Runs, report: &mut Report) {
    if inodes.geometry().checksum_seed.is_none() {
        return;
    }
    for free in inodes.written_ranges().without(in_use).iter() {
        inodes.scan(free, &mut |node| {
            let id = node.id;
            let scope = Scope::Nodes(id.0..id.0 + 1);
            if !inodes.checksum_holds(node) {
                let span = inode::CHECKSUM.span(node.span.start);
                report.add_scoped(scope, Problem::Checksum, span, || {
                    format!("inode {id}, which is deleted")
                });
            } else if node.state == NodeState::Deleted && node.times.deleted.is_none() {
                let span = inode::DTIME.span(node.span.start);
                report.add_scoped(scope, Problem::NodeInvalid, span, || {
                    format!("inode {id} is deleted, and does not say when")
                });
            }
        });
    }
}

/// A bad block in a structure that can do without it is a note. One under an inode that is in
/// use is a problem.
fn check_bad_blocks(inodes: Inodes, in_use: &Runs, report: &mut Report) {
    let bad = inodes.bad_blocks();
    for run in bad.in_structures.iter() {
        let span = inodes.geometry().model.run_span(run.clone());
        report.add_scoped(Scope::NoFile, Problem::Quirk, span, || {
            let blocks = text::numbered("block", &run);
            format!("the list of bad blocks names {blocks}, in the volume's own structures")
        });
    }
    for ids in bad.inodes.intersection(in_use).iter() {
        inodes.scan(ids, &mut |node| {
            report.about(node.id, Problem::BlockShared, node.span, || {
                "its inode lies in a block that is listed as bad".into()
            });
        });
    }
}

/// Checks the signature and the checksum of the block for multiple mount protection.
fn check_mmp_block(blocks: Blocks, report: &mut Report) {
    let Some(block) = regions::mmp_block(blocks.geometry) else {
        return;
    };
    let Some(bytes) = blocks.read(block) else {
        return;
    };
    let expected = checksum::mmp_block(blocks.geometry, &bytes);
    if mmp::MAGIC.get(&bytes) != MMP_MAGIC || checksum::fails(expected, &bytes) {
        let span = blocks.geometry.block_span(block);
        report.add_scoped(Scope::NoFile, Problem::Checksum, span, || {
            format!("block {block}, the guard against two mounts")
        });
    }
}

fn report_listed_orphans(inodes: Inodes, report: &mut Report) {
    let orphans = inodes.orphans();
    report.absorb(&orphans.findings);
    for node in orphans.ids.iter().filter_map(|&id| inodes.read(id)) {
        let action = if node.state == NodeState::Live {
            "truncate"
        } else {
            "delete"
        };
        report.about(node.id, Problem::NotClean, node.span, || {
            format!("the next mount will {action} it")
        });
    }
}
