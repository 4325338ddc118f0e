//! The checks that concern the volume as a whole: descriptors, counts, and the format's own inodes.

use super::fields::*;
use super::groups::{Group, Trust};
use super::marks::{Marks, clusters_under};
use super::seal;
use super::shape::RESIZE;
use super::volume::Ext;
use crate::base::{Runs, Span, text};
use crate::model::{NodeState, Problem, Report, Usage};

impl Ext {
    pub fn audit_volume(&self, usage: &Usage, report: &mut Report) {
        // The marks themselves were read earlier, when there was no report to take what is wrong with their blocks.
        self.read_marks(Marks::Inodes, report);
        let blocks = usage.marked_blocks.as_ref().unwrap_or(&usage.blocks);
        let nodes = usage.marked_nodes.as_ref().unwrap_or(&usage.nodes);
        self.audit_descriptors(report);
        for group in self.descriptors().filter(|group| group.trust == Trust::Sound) {
            self.audit_counts(group, blocks, nodes, &usage.directories, report);
        }
        self.audit_totals(blocks, nodes, report);
        self.audit_overlaps(report);
        self.audit_resize_inode(report);
        self.audit_mount_guard(report);
        self.audit_journal(report);
        report.absorb(&self.orphans().findings);
        for node in self.orphans().ids.iter().filter_map(|&id| self.read_node(id)) {
            let fate = if node.state == NodeState::Live { "truncate" } else { "delete" };
            report.about(node.id, Problem::NotClean, node.span, || format!("the next mount will {fate} it"));
        }
    }

    fn audit_descriptors(&self, report: &mut Report) {
        let groups: Vec<_> = self.descriptors().collect();
        for run in
            groups.chunk_by(|one, next| one.trust == next.trust && one.start + self.shape.descriptor_size == next.start)
        {
            let (problem, fate) = match run[0].trust {
                Trust::Sound => continue,
                Trust::Stale => (Problem::HeaderInvalid, "damaged, so a backup is read"),
                Trust::Unsealed => (Problem::HeaderChecksum, "read as stored, for lack of a sound backup"),
                Trust::Lost => (Problem::HeaderMissing, "lost with every backup, so the inodes there cannot be found"),
            };
            let numbers = run[0].number..run[0].number + run.len() as u64;
            let span = Span::new(run[0].start, run.len() as u64 * self.shape.descriptor_size);
            report.add(problem, span, || format!("the descriptors of {}: {fate}", text::numbered("group", &numbers)));
        }
    }

    fn audit_counts(&self, group: &Group, blocks: &Runs, nodes: &Runs, directories: &Runs, report: &mut Report) {
        use descriptor::*;
        let (shape, number) = (&self.shape, group.number);
        let count_clusters = |run| clusters_under(shape, run).count() as u64;
        let used_clusters: u64 = blocks.within(shape.blocks_of(number)).map(count_clusters).sum();
        let counts = [
            (
                Split(FREE_BLOCKS_COUNT, FREE_BLOCKS_COUNT_HI),
                count_clusters(shape.blocks_of(number)).saturating_sub(used_clusters),
            ),
            (
                Split(FREE_INODES_COUNT, FREE_INODES_COUNT_HI),
                shape.inodes_per_group - nodes.count_within(shape.inodes_of(number)),
            ),
            (Split(USED_DIRS_COUNT, USED_DIRS_COUNT_HI), directories.count_within(shape.inodes_of(number))),
        ];
        for (fields, actual) in counts.into_iter().filter(|(fields, actual)| fields.get(&group.raw) != *actual) {
            report.add(Problem::CountWrong, fields.0.span(group.start), || {
                let (name, stated) = (fields.0.name.to_ascii_lowercase(), fields.get(&group.raw));
                format!("{name} of group {number} is {stated}, and should be {actual}")
            });
        }
        if shape.seals_descriptors() && group.unused_inodes() > counts[1].1 {
            report.add(Problem::CountWrong, ITABLE_UNUSED.span(group.start), || {
                format!("itable_unused of group {number} is {}, which is more than are free", group.unused_inodes())
            });
        }
    }

    /// The kernel keeps these only roughly, and counts afresh at each mount.
    fn audit_totals(&self, blocks: &Runs, nodes: &Runs, report: &mut Report) {
        let shape = &self.shape;
        let totals = [
            (superblock::FREE_BLOCKS_COUNT, shape.free_blocks(), shape.blocks.saturating_sub(blocks.count())),
            (
                superblock::FREE_INODES_COUNT,
                shape.get(superblock::FREE_INODES_COUNT),
                shape.inodes.saturating_sub(nodes.count()),
            ),
        ];
        for (field, stated, actual) in
            totals.into_iter().filter(|(_, stated, actual)| stated != actual && !shape.is_backup())
        {
            report.add(Problem::Quirk, field.span(shape.start), || {
                format!(
                    "{} is {stated} where {actual} are free; the kernel does not rely on it",
                    field.name.to_ascii_lowercase()
                )
            });
        }
    }

    fn audit_overlaps(&self, report: &mut Report) {
        let mut regions = self.all_regions();
        regions.retain(|region| region.kind != crate::model::RegionKind::Data);
        for pair in regions.windows(2) {
            if let Some(shared) = pair[0].span.intersection(pair[1].span) {
                report.add(Problem::BlockShared, shared, || format!("{} lies on {}", pair[1], pair[0]));
            }
        }
    }

    /// Its double indirect block lists the blocks that are kept for more descriptors.
    fn audit_resize_inode(&self, report: &mut Report) {
        let shape = &self.shape;
        let Some(node) = self.stored_node(RESIZE).filter(|_| shape.compat(compat::RESIZE_INODE)) else { return };
        let Some((table, _)) = shape.descriptors_in(0) else { return };
        let list = self.read_block(block_map::DOUBLE_INDIRECT.get(&node.raw));
        let lists = |list: &Vec<u8>, block: u64| {
            let slot = (block - table.start) as usize % (list.len() / indirect::POINTER.width);
            indirect::POINTER.nth(slot).get(list) == block
        };
        let mut kept = table.end..table.end + shape.get(superblock::RESERVED_GDT_BLOCKS);
        if !list.is_some_and(|list| kept.all(|block| lists(&list, block))) {
            report.about(RESIZE, Problem::StructureInvalid, node.span, || {
                "it does not list the room for descriptors".into()
            });
        }
    }

    fn audit_mount_guard(&self, report: &mut Report) {
        let Some((block, bytes)) = self.mount_guard().and_then(|block| Some((block, self.read_block(block)?))) else {
            return;
        };
        if mmp::MAGIC.get(&bytes) != MMP_MAGIC
            || seal::mount_guard(&self.shape, &bytes).is_some_and(|seal| !seal.holds(&bytes))
        {
            report.add(Problem::Checksum, self.shape.block_span(block), || {
                format!("block {block}, the guard against two mounts")
            });
        }
    }
}
