//! The checks that only `check` and a full survey make: of the groups, the superblocks, the free
//! inodes, the indexes of directories, and the attributes. None of that holds a file's contents.

use super::attributes::Attributes;
use super::directory::index;
use super::disk::Disk;
use super::fields::{fork_format, inode as core, inode_flag2, superblock};
use super::geometry::{HeaderSector, XfsGeometry};
use super::groups::{self, unlinked_inodes};
use super::inode::{self, Fork};
use super::structure::Structure;
use super::volume::Xfs;
use crate::base::text;
use crate::model::{Node, NodeState, Problem, Report, Scope, Usage};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many inodes one thread checks at a time.
const INODES_PER_TASK: u64 = 1024;
/// Reading the attributes of a sound volume never costs this many times its bytes in use.
const ATTRIBUTE_PASSES: u64 = 8;

/// See [`crate::model::Checks::audit`].
pub fn audit(xfs: &Xfs, usage: &Usage, report: &mut Report) {
    let inodes = xfs.inode_index();
    report.absorb(&inodes.report);
    report.absorb(&xfs.space_index().report);
    check_secondaries(&xfs.disk, report);
    check_totals(xfs, report);
    check_unlinked(&xfs.disk, report);
    for run in usage.orphans.intersection(&inodes.unvouched).iter() {
        let span = (xfs.disk.geometry.inodes_span(run.clone())).unwrap_or_default();
        let numbers = text::numbered("inode", &run);
        let detail = || format!("nothing says whether {numbers} had been deleted");
        report.add_scoped(Scope::Nodes(run), Problem::TreeBroken, span, detail);
    }

    let split = |run: Range<u64>| {
        let starts = run.clone().step_by(INODES_PER_TASK as usize);
        starts.map(move |start| start..run.end.min(start + INODES_PER_TASK))
    };
    let tasks: Vec<_> = inodes.existing.iter().flat_map(split).collect();
    let checker = InodeChecker {
        disk: &xfs.disk,
        usage,
        attribute_bytes_read: AtomicU64::new(0),
        bytes_in_use: usage.blocks.count() * xfs.disk.geometry.block_size,
    };
    let parts: Vec<_> = (tasks.into_par_iter().map(|ids| checker.check(ids))).collect();
    parts.iter().for_each(|part| report.absorb(part));
}

/// Compares the other groups' superblocks with the one that is in use.
fn check_secondaries(disk: &Disk, report: &mut Report) {
    let geometry = &disk.geometry;
    let mut agreeing = 0;
    let mut differing = 0;
    for group in groups::present(disk).skip(1) {
        let span = geometry.header_span(group, HeaderSector::Superblock);
        let (problem, fault) = match XfsGeometry::read(&disk.image, span.start) {
            Err(why) => (Problem::HeaderInvalid, format!("is unusable: {why}")),
            Ok(copy) if !copy.checksum_holds() => {
                (Problem::HeaderChecksum, "fails its checksum".into())
            }
            Ok(copy) => {
                let Some(field) = geometry.first_difference(&copy) else {
                    agreeing += 1;
                    continue;
                };
                differing += 1;
                let name = field.name.to_ascii_lowercase();
                (Problem::HeaderInvalid, format!("has another {name}"))
            }
        };
        let detail = || format!("the superblock of group {group} {fault}");
        report.add_scoped(Scope::NoFile, problem, span, detail);
    }
    // With no checksum to vouch for it, the one in use may be the one that is wrong.
    if !geometry.is_v5 && differing > agreeing {
        report.widen(Problem::HeaderInvalid, Scope::Volume);
    }
}

/// The superblock's counts are brought up to date only when the volume is unmounted.
fn check_totals(xfs: &Xfs, report: &mut Report) {
    let geometry = &xfs.disk.geometry;
    if !xfs.log.is_clean || geometry.is_secondary() {
        return;
    }
    let inodes = xfs.inode_index();
    let space = xfs.space_index();
    let existing = inodes.existing.count();
    let totals = [
        (superblock::ICOUNT, existing, inodes.is_sound),
        (
            superblock::IFREE,
            existing - inodes.allocated.count(),
            inodes.is_sound,
        ),
        (
            superblock::FDBLOCKS,
            space.countable,
            space.unknown.is_empty(),
        ),
    ];
    for (field, actual, is_known) in totals {
        let stated = geometry.get(field);
        if is_known && stated != actual {
            let name = field.name.to_ascii_lowercase();
            let detail = || format!("the superblock's {name} is {stated}, and should be {actual}");
            report.add_scoped(Scope::NoFile, Problem::CountWrong, field.span(0), detail);
        }
    }
}

fn check_unlinked(disk: &Disk, report: &mut Report) {
    for id in unlinked_inodes(disk, report) {
        let span = disk.geometry.inode_span(id).unwrap_or_default();
        let detail = || "it was deleted while open, and waits to be freed".into();
        report.about(id, Problem::NotClean, span, detail);
    }
}

/// What the threads that check inodes share.
struct InodeChecker<'a> {
    disk: &'a Disk,
    usage: &'a Usage,
    attribute_bytes_read: AtomicU64,
    bytes_in_use: u64,
}

impl InodeChecker<'_> {
    fn check(&self, ids: Range<u64>) -> Report {
        let mut report = Report::default();
        inode::read_many(self.disk, ids, &mut |node| {
            if !self.usage.nodes.contains(node.id.0) {
                return self.check_free(node, &mut report);
            }
            if node.is_directory() && node.state == NodeState::Live && node.links != Some(0) {
                index::check(self.disk, node, &mut report);
            }
            self.check_unread_fields(node, &mut report);
            self.check_attributes(node, &mut report);
        });
        report
    }

    /// The kernel refuses all inodes of a buffer if one of them is malformed, even a free one.
    fn check_free(&self, node: &Node, report: &mut Report) {
        let geometry = &self.disk.geometry;
        let flaw = Structure::Inode.flaw(geometry, &node.raw, node.span.start, node.id.0);
        let is_well_formed = inode::is_convincing(geometry, node.id, &node.raw)
            && core::NLINK.get(&node.raw) == 0
            && core::NEXT_UNLINKED.pointer(&node.raw).is_none();
        let (problem, fault) = match flaw {
            Some(flaw) => (flaw.problem(Problem::NodeInvalid), flaw.describe()),
            None if is_well_formed => return,
            None => (Problem::NodeInvalid, "is malformed"),
        };
        let detail = || format!("inode {}, which is not in use, {fault}", node.id);
        report.add_scoped(Scope::NoFile, problem, node.span, detail);
    }

    /// Checks the fields that reading the file does not depend on.
    fn check_unread_fields(&self, node: &Node, report: &mut Report) {
        let geometry = &self.disk.geometry;
        let raw = &node.raw;
        let mut rules = Vec::new();
        // An inode without links may be on an unlinked list.
        if node.state == NodeState::Live && node.links != Some(0) {
            rules.push((
                core::NEXT_UNLINKED,
                core::NEXT_UNLINKED.pointer(raw).is_none(),
            ));
            rules.push((
                core::ONLINK,
                core::VERSION.get(raw) == 1 || core::ONLINK.get(raw) == 0,
            ));
        }
        if !inode::has_flag2(geometry, raw, inode_flag2::BIGTIME) {
            let fields = [core::ATIME_NSEC, core::MTIME_NSEC, core::CTIME_NSEC];
            rules.extend(fields.map(|field| (field, field.get(raw) <= inode::LAST_NANOSECOND)));
        }
        let forks = [
            Some(Fork::data(geometry, raw)),
            Fork::attributes(geometry, raw),
        ];
        for fork in forks
            .into_iter()
            .flatten()
            .filter(|it| it.format <= fork_format::LOCAL)
        {
            rules.push((fork.extent_count, fork.extent_count.get(raw) == 0));
        }
        for (field, _) in rules.into_iter().filter(|&(_, holds)| !holds) {
            let name = field.name.to_ascii_lowercase();
            let detail = || format!("{name} of inode {} cannot be {}", node.id, field.get(raw));
            let span = field.span(node.span.start);
            report.add_scoped(Scope::NoFile, Problem::NodeInvalid, span, detail);
        }
    }

    fn check_attributes(&self, node: &Node, report: &mut Report) {
        // Past this, inodes share their attribute blocks, which is reported by itself.
        if self.attribute_bytes_read.load(Relaxed) / ATTRIBUTE_PASSES > self.bytes_in_use {
            return;
        }
        let attributes = Attributes::read(self.disk, node);
        (self.attribute_bytes_read).fetch_add(attributes.bytes_read, Relaxed);
        for fault in attributes.faults {
            report.add_scoped(Scope::NoFile, fault.problem, fault.span, || fault.detail);
        }
    }
}
