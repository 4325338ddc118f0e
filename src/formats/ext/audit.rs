//! The checks that concern the volume as a whole: descriptors, counts, and the format's own inodes.

use super::bitmaps::{BitmapKind, clusters_under};
use super::checksum;
use super::fields::*;
use super::geometry::RESIZE;
use super::groups::{Group, Trust};
use super::journal::JournalAudit;
use super::volume::Ext;
use crate::base::{Runs, Span, text};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::model::{NodeState, Problem, RegionKind, Report, Scope, Usage};

impl Ext {
    pub fn audit_volume(&self, usage: &Usage, report: &mut Report) {
        // The marks themselves were read earlier, when there was no report to take what is wrong with their blocks.
        let nodes = &self.read_marks(BitmapKind::Inodes, report);
        let blocks = usage.allocated_blocks.as_ref().unwrap_or(&usage.blocks);
        self.audit_descriptors(report);
        for group in self
            .groups()
            .all()
            .filter(|group| group.trust == Trust::Sound)
        {
            self.audit_counts(group, blocks, nodes, &usage.directories, report);
            self.audit_unused_part(group, &usage.nodes, report);
        }
        self.audit_totals(blocks, nodes, report);
        self.audit_overlaps(report);
        self.audit_deleted_inodes(usage, report);
        self.audit_attribute_counts(&usage.nodes, report);
        self.audit_bad_blocks(&usage.nodes, report);
        self.audit_reserved_inodes(report);
        self.audit_resize_inode(report);
        self.audit_mount_guard(report);
        JournalAudit::new(self, report).run();
        report.absorb(&self.orphans().findings);
        for node in self
            .orphans()
            .ids
            .iter()
            .filter_map(|&id| self.inodes().read(id))
        {
            let fate = if node.state == NodeState::Live {
                "truncate"
            } else {
                "delete"
            };
            report.about(node.id, Problem::NotClean, node.span, || {
                format!("the next mount will {fate} it")
            });
        }
    }

    fn audit_descriptors(&self, report: &mut Report) {
        let groups: Vec<_> = self.groups().all().collect();
        for run in groups.chunk_by(|one, next| {
            one.trust == next.trust && one.start + self.geometry.descriptor_size == next.start
        }) {
            let (problem, fate) = match run[0].trust {
                Trust::Sound => continue,
                Trust::Stale => (Problem::HeaderInvalid, "damaged, so a backup is read"),
                Trust::Unsealed => (
                    Problem::HeaderChecksum,
                    "read as stored, for lack of a sound backup",
                ),
                Trust::Lost => (
                    Problem::HeaderMissing,
                    "lost with every backup, so the inodes there cannot be found",
                ),
            };
            let numbers = run[0].number..run[0].number + run.len() as u64;
            let span = Span::new(
                run[0].start,
                run.len() as u64 * self.geometry.descriptor_size,
            );
            // A descriptor places only its own group's inodes, and a sound backup places them as well as it did.
            let inodes = self.geometry.inodes_of(numbers.start).start
                ..self.geometry.inodes_of(numbers.end - 1).end;
            let scope = if run[0].trust == Trust::Stale {
                Scope::NoFile
            } else {
                Scope::Nodes(inodes)
            };
            report.add_scoped(scope, problem, span, || {
                format!(
                    "the descriptors of {}: {fate}",
                    text::numbered("group", &numbers)
                )
            });
        }
    }

    fn audit_counts(
        &self,
        group: &Group,
        blocks: &Runs,
        nodes: &Runs,
        directories: &Runs,
        report: &mut Report,
    ) {
        use descriptor::*;
        let (geometry, number) = (&self.geometry, group.number);
        let count_clusters = |run| clusters_under(geometry, run).count() as u64;
        let used_clusters: u64 = blocks
            .within(geometry.blocks_of(number))
            .map(count_clusters)
            .sum();
        let counts = [
            (
                Split(FREE_BLOCKS_COUNT, FREE_BLOCKS_COUNT_HI),
                count_clusters(geometry.blocks_of(number)).saturating_sub(used_clusters),
            ),
            (
                Split(FREE_INODES_COUNT, FREE_INODES_COUNT_HI),
                geometry.inodes_per_group - nodes.count_within(geometry.inodes_of(number)),
            ),
            (
                Split(USED_DIRS_COUNT, USED_DIRS_COUNT_HI),
                directories.count_within(geometry.inodes_of(number)),
            ),
        ];
        for (fields, actual) in counts
            .into_iter()
            .filter(|(fields, actual)| fields.get(&group.raw) != *actual)
        {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                fields.0.span(group.start),
                || {
                    let (name, stated) =
                        (fields.0.name.to_ascii_lowercase(), fields.get(&group.raw));
                    format!("{name} of group {number} is {stated}, and should be {actual}")
                },
            );
        }
        if geometry.seals_descriptors() && group.unused_inodes() > counts[1].1 {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                ITABLE_UNUSED.span(group.start),
                || {
                    format!(
                        "itable_unused of group {number} is {}, which is more than are free",
                        group.unused_inodes()
                    )
                },
            );
        }
    }

    fn audit_unused_part(&self, group: &Group, in_use: &Runs, report: &mut Report) {
        if let Some(hidden) = in_use.within(self.unused_part(group)).next() {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                descriptor::ITABLE_UNUSED.span(group.start),
                || {
                    format!(
                        "group {} counts inode {} as never used, and it is in use",
                        group.number, hidden.start
                    )
                },
            );
        }
    }

    /// The kernel keeps these only roughly, and counts afresh at each mount.
    fn audit_totals(&self, blocks: &Runs, nodes: &Runs, report: &mut Report) {
        let geometry = &self.geometry;
        let totals = [
            (
                superblock::FREE_BLOCKS_COUNT,
                geometry.free_blocks(),
                geometry.blocks.saturating_sub(blocks.count()),
            ),
            (
                superblock::FREE_INODES_COUNT,
                geometry.get(superblock::FREE_INODES_COUNT),
                geometry.inodes.saturating_sub(nodes.count()),
            ),
        ];
        for (field, stated, actual) in totals
            .into_iter()
            .filter(|(_, stated, actual)| stated != actual && !geometry.is_backup())
        {
            report.add_scoped(
                Scope::NoFile,
                Problem::Quirk,
                field.span(geometry.start),
                || {
                    format!(
                        "{} is {stated} where {actual} are free; the kernel does not rely on it",
                        field.name.to_ascii_lowercase()
                    )
                },
            );
        }
    }

    fn audit_overlaps(&self, report: &mut Report) {
        let mut regions = self.all_regions();
        regions.retain(|region| region.kind != RegionKind::Data);
        for pair in regions.windows(2) {
            if let Some(shared) = pair[0].span.intersection(pair[1].span) {
                report.add_scoped(Scope::Bytes(shared), Problem::BlockShared, shared, || {
                    format!("{} lies on {}", pair[1], pair[0])
                });
            }
        }
    }

    /// Deleting leaves an inode sealed, and with a time. Without checksums the tables' free parts are not read again.
    fn audit_deleted_inodes(&self, usage: &Usage, report: &mut Report) {
        if self.geometry.seed.is_none() {
            return;
        }
        for free in self.inodes().written_ranges().without(&usage.nodes).iter() {
            self.inodes().scan(free, &mut |node| {
                let scope = Scope::Nodes(node.id.0..node.id.0 + 1);
                if !self.inodes().checksum_holds(node) {
                    report.add_scoped(
                        scope,
                        Problem::Checksum,
                        inode::CHECKSUM.span(node.span.start),
                        || format!("inode {}, which is deleted", node.id),
                    );
                } else if node.state == NodeState::Deleted && node.times.deleted.is_none() {
                    report.add_scoped(
                        scope,
                        Problem::NodeInvalid,
                        inode::DTIME.span(node.span.start),
                        || format!("inode {} is deleted, and does not say when", node.id),
                    );
                }
            });
        }
    }

    /// Its double indirect block lists the blocks that are kept for more descriptors, and each of those its backups.
    fn audit_resize_inode(&self, report: &mut Report) {
        let geometry = &self.geometry;
        let Some(node) = self
            .inodes()
            .stored(RESIZE)
            .filter(|_| geometry.compat(compat::RESIZE_INODE))
        else {
            return;
        };
        let slots = indirect::POINTER.times(geometry.block_size as usize / indirect::POINTER.width);
        let listed_in = |block: u64| -> Vec<u64> {
            let bytes = self
                .read_block(block)
                .filter(|bytes| !is_zeros(bytes))
                .unwrap_or_default();
            bytes
                .chunks_exact(slots.width)
                .filter_map(|slot| indirect::POINTER.pointer(slot))
                .collect()
        };
        let first = geometry.descriptors_in(0).map_or(0, |(table, _)| table.end);
        let kept: Vec<_> = (first..first + geometry.get(superblock::RESERVED_GDT_BLOCKS)).collect();
        let mut listed = listed_in(block_map::DOUBLE_INDIRECT.get(&node.raw));
        listed.sort_unstable();
        let backups = listed.iter().flat_map(|&block| listed_in(block));
        let (count, highest) = backups
            .chain(listed.iter().copied())
            .fold((1, 0), |(count, highest), block| {
                (count + 1, block.max(highest))
            });
        let is_counted = geometry.cluster_blocks > 1
            || inode::BLOCKS.get(&node.raw) * SECTOR == count * geometry.block_size;
        if highest >= geometry.blocks || !is_counted && self.image.len() >= self.summary.size {
            report.about(RESIZE, Problem::StructureInvalid, node.span, || {
                "its list of room for descriptors is damaged".into()
            });
        } else if listed != kept {
            report.about(RESIZE, Problem::Quirk, node.span, || {
                "it lists the wrong room for descriptors, which only growing the volume needs"
                    .into()
            });
        }
    }

    fn audit_mount_guard(&self, report: &mut Report) {
        let Some((block, bytes)) = self
            .mount_guard()
            .and_then(|block| Some((block, self.read_block(block)?)))
        else {
            return;
        };
        if mmp::MAGIC.get(&bytes) != MMP_MAGIC
            || checksum::mount_guard(&self.geometry, &bytes).is_some_and(|seal| !seal.holds(&bytes))
        {
            report.add_scoped(
                Scope::NoFile,
                Problem::Checksum,
                self.geometry.block_span(block),
                || format!("block {block}, the guard against two mounts"),
            );
        }
    }
}
