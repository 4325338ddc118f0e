//! What `check` needs from CFS: what is allocated, and the format's own rules.
//!
//! Most of the rules warn of what the reference driver would destroy if it wrote to the volume
//! next. All that is said of the driver here was observed. See docs/formats/cfs.md.

use super::fields::{CLEARED_START, HEADER, fis};
use super::geometry::ROOT;
use super::volume::Cfs;
use crate::base::{Runs, Span, text};
use crate::formats::shared::header::{acceptable_counts, audit_count};
use crate::model::{Allocation, Checks, Link, NodeId, NodeKind, Problem, Report, Usage};

impl Allocation for Cfs {
    fn allocated_nodes(&self) -> Option<Runs> {
        let bits = self.geometry.inode_bitmap().read(&self.image);
        if !self.is_driver() {
            return Some(bits);
        }
        // The driver keeps the root's bit at 0, and never sets bit 1.
        let mut allocated = bits.without(&Runs::of(0..2));
        if bits.contains(0) {
            allocated.insert(ROOT.0..ROOT.0 + 1);
        }
        Some(allocated)
    }

    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        Some(self.geometry.block_bitmap().read(&self.image))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Node(ROOT) if self.is_driver() => self.geometry.inode_bitmap().allocation_bit(0),
            _ => self.sections().allocation_bit(what),
        }
    }

    fn deleting_only_clears_the_bit(&self) -> bool {
        true
    }
}

impl Checks for Cfs {
    fn expected_links(
        &self,
        kind: NodeKind,
        stored: u32,
        names: u32,
        _subdirectories: u32,
    ) -> Option<u32> {
        let expected = if kind == NodeKind::Directory {
            1
        } else {
            names
        };
        // The driver makes a hard link without raising the count.
        let is_excused = self.is_driver() && stored == 1;
        (stored != expected && !is_excused).then_some(expected)
    }

    fn audit(&self, usage: &Usage, report: &mut Report) {
        if !self.header_is_sound {
            return;
        }
        let header = self.image.read_or_zeros(HEADER.start, HEADER.len as usize);
        let inodes = acceptable_counts(&usage.nodes, usage.allocated_nodes.as_ref());
        audit_count(fis::USED_INODES, &header, HEADER.start, &inodes, report);

        // The driver leaves the root's block out of its count. The specification does not say.
        let with_root = acceptable_counts(&usage.blocks, usage.allocated_blocks.as_ref());
        let without_root = with_root.map(|count| count.saturating_sub(1));
        let blocks: &[u64] = if self.is_driver() {
            &without_root
        } else {
            &[with_root, without_root].concat()
        };
        audit_count(fis::USED_BLOCKS, &header, HEADER.start, blocks, report);
        if self.is_driver() {
            report.add(Problem::Quirk, Span::default(), || {
                "it is in the reference driver's layout".into()
            });
            self.audit_next_allocation(&header, usage, report);
        }
    }
}

impl Cfs {
    /// Warns of what the driver would overwrite. It hands out the number after its count of used
    /// ones without looking at the bitmap, so after a deletion it hands out numbers in use.
    fn audit_next_allocation(&self, header: &[u8], usage: &Usage, report: &mut Report) {
        let next_inode = fis::USED_INODES.get(header) + 1;
        if let Some(in_use) = usage.nodes.within(next_inode..u64::MAX).next() {
            let victim = in_use.start;
            let count = fis::USED_INODES.span(HEADER.start);
            report.about(NodeId(victim), Problem::OverwriteAhead, count, || {
                format!(
                    "the driver hands out inode {next_inode} next, \
                     and inode {victim} is in use"
                )
            });
        }
        let next_block = fis::USED_BLOCKS.get(header) + 1;
        if let Some(in_use) = usage.blocks.within(next_block..u64::MAX).next() {
            let victim = in_use.start;
            let span = self.summary.geometry.run_span(victim..victim + 1);
            report.add(Problem::OverwriteAhead, span, || {
                format!(
                    "the driver hands out block {next_block} next, \
                     and block {victim} is in use"
                )
            });
        }
        self.audit_free_blocks(next_block, usage, report);
        self.audit_next_inode_place(NodeId(next_inode), usage, report);
    }

    /// Warns of free blocks that do not start with zeros. The driver would read their old bytes as
    /// a new file's pointers.
    fn audit_free_blocks(&self, next_block: u64, usage: &Usage, report: &mut Report) {
        let block_geometry = &self.summary.geometry;
        let ahead = Runs::of(next_block..block_geometry.blocks.end).without(&usage.blocks);
        let is_uncleared = |&block: &u64| {
            let start = self.image.read_array(block_geometry.offset_of(block));
            start.is_some_and(|start| start != [0; CLEARED_START])
        };
        // Reading past the end of a cut image tells nothing.
        let is_present = |&block: &u64| block_geometry.offset_of(block + 1) <= self.image.len();
        let uncleared: Runs = ahead
            .iter()
            .flatten()
            .take_while(is_present)
            .filter(is_uncleared)
            .collect();
        let Some(first) = uncleared.first() else {
            return;
        };
        let span = Span::new(block_geometry.offset_of(first), CLEARED_START as u64);
        report.add(Problem::OverwriteAhead, span, || {
            let count = text::counted(uncleared.count(), "free block");
            format!("the driver would take old data for pointers in {count}, from block {first}")
        });
    }

    /// Warns if the driver's next inode would lie on top of a block that is in use.
    fn audit_next_inode_place(&self, next: NodeId, usage: &Usage, report: &mut Report) {
        let Some(span) = self.geometry.inode_span(next) else {
            return;
        };
        let block = self.summary.geometry.block_at(span.start);
        if let Some(block) = block.filter(|block| usage.blocks.contains(block.0)) {
            report.add(Problem::DriverLimit, span, || {
                format!(
                    "the driver has no room for more files: \
                     it would write inode {next} over block {block}"
                )
            });
        }
    }
}
