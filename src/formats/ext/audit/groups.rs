//! Checks the group descriptors, and the counts that they and the superblock keep.
//!
//! The counts of free blocks and inodes are compared with the bitmaps. The shared checks compare
//! the bitmaps with what is really in use.

use crate::base::{Runs, Span, text};
use crate::formats::ext::bitmaps::clusters_under;
use crate::formats::ext::fields::{Split, group_desc, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::groups::{DescriptorState, Group, Groups};
use crate::model::{Problem, Report, Scope, Usage};
use crate::record::Field;

pub fn check(groups: Groups, usage: &Usage, allocated_inodes: &Runs, report: &mut Report) {
    report_damaged_descriptors(groups, report);
    let counts = CountCheck {
        geometry: groups.blocks.geometry,
        allocated_blocks: usage.allocated_blocks.as_ref().unwrap_or(&usage.blocks),
        allocated_inodes,
        usage,
    };
    for group in groups.sound() {
        counts.check_group(group, report);
    }
    counts.check_totals(report);
}

/// Makes one finding for each run of adjacent descriptors that are damaged alike.
fn report_damaged_descriptors(groups: Groups, report: &mut Report) {
    let geometry = groups.blocks.geometry;
    let size = geometry.descriptor_size;
    let all: Vec<_> = groups.all().collect();
    for run in all.chunk_by(|one, next| one.state == next.state && one.start + size == next.start) {
        let first = run[0];
        let (problem, outcome) = match first.state {
            DescriptorState::Sound => continue,
            DescriptorState::FromBackup => (Problem::HeaderInvalid, "damaged, so a backup is read"),
            DescriptorState::BadChecksum => (
                Problem::HeaderChecksum,
                "read as stored, for lack of a sound backup",
            ),
            DescriptorState::Lost => (
                Problem::HeaderMissing,
                "lost with every backup, so the inodes there cannot be found",
            ),
        };
        let count = run.len() as u64;
        let numbers = first.number..first.number + count;
        // A descriptor places only its own group's inodes, and a sound backup does that as well.
        let scope = if first.state == DescriptorState::FromBackup {
            Scope::NoFile
        } else {
            let start = geometry.inodes_of(numbers.start).start;
            Scope::Nodes(start..geometry.inodes_of(numbers.end - 1).end)
        };
        report.add_scoped(scope, problem, Span::new(first.start, count * size), || {
            format!(
                "the descriptors of {}: {outcome}",
                text::numbered("group", &numbers)
            )
        });
    }
}

/// What the stored counts are compared with.
struct CountCheck<'a> {
    geometry: &'a ExtGeometry,
    allocated_blocks: &'a Runs,
    allocated_inodes: &'a Runs,
    usage: &'a Usage,
}

impl CountCheck<'_> {
    fn check_group(&self, group: &Group, report: &mut Report) {
        use group_desc::*;
        let geometry = self.geometry;
        let number = group.number;
        let mut flag = |field: Field, detail: String| {
            let span = field.span(group.start);
            report.add_scoped(Scope::NoFile, Problem::CountWrong, span, || detail);
        };

        let ids = geometry.inodes_of(number);
        let directories = self.usage.directories.count_within(ids.clone());
        let free_inodes = geometry.inodes_per_group - self.allocated_inodes.count_within(ids);
        let counts = [
            (
                Split(FREE_BLOCKS_COUNT, FREE_BLOCKS_COUNT_HI),
                self.free_clusters_in(number),
            ),
            (Split(FREE_INODES_COUNT, FREE_INODES_COUNT_HI), free_inodes),
            (Split(USED_DIRS_COUNT, USED_DIRS_COUNT_HI), directories),
        ];
        for (fields, actual) in counts {
            let stated = fields.get(&group.raw);
            if stated != actual {
                let name = fields.0.name.to_ascii_lowercase();
                let detail =
                    format!("{name} of group {number} is {stated}, and should be {actual}");
                flag(fields.0, detail);
            }
        }

        let unused = group.itable_unused();
        if geometry.has_descriptor_checksums() && unused > free_inodes {
            let detail =
                format!("itable_unused of group {number} is {unused}, which is more than are free");
            flag(ITABLE_UNUSED, detail);
        }
        if let Some(hidden) = self
            .usage
            .nodes
            .within(group.unused_inodes(geometry))
            .next()
        {
            let id = hidden.start;
            let detail =
                format!("group {number} counts inode {id} as never used, and it is in use");
            flag(ITABLE_UNUSED, detail);
        }
    }

    /// Despite its name, a descriptor's `free_blocks_count` counts these.
    fn free_clusters_in(&self, group: u64) -> u64 {
        let count_clusters = |blocks| clusters_under(self.geometry, blocks).count() as u64;
        let blocks = self.geometry.blocks_of(group);
        let allocated: u64 = self
            .allocated_blocks
            .within(blocks.clone())
            .map(count_clusters)
            .sum();
        count_clusters(blocks).saturating_sub(allocated)
    }

    /// The kernel keeps the superblock's counts only roughly, and counts afresh at each mount, so
    /// a wrong one is only a note. A backup's are not kept up at all.
    fn check_totals(&self, report: &mut Report) {
        let geometry = self.geometry;
        if geometry.is_backup() {
            return;
        }
        let mut compare = |field: Field, stated: u64, actual: u64| {
            if stated == actual {
                return;
            }
            report.add_scoped(
                Scope::NoFile,
                Problem::Quirk,
                field.span(geometry.start),
                || {
                    let name = field.name.to_ascii_lowercase();
                    format!(
                        "{name} is {stated} where {actual} are free; the kernel does not rely on it"
                    )
                },
            );
        };
        let free_blocks = geometry
            .blocks
            .saturating_sub(self.allocated_blocks.count());
        compare(
            superblock::FREE_BLOCKS_COUNT,
            geometry.free_blocks(),
            free_blocks,
        );
        let free_inodes = geometry
            .inodes
            .saturating_sub(self.allocated_inodes.count());
        let stated_inodes = geometry.get(superblock::FREE_INODES_COUNT);
        compare(superblock::FREE_INODES_COUNT, stated_inodes, free_inodes);
    }
}
