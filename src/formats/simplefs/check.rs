//! What `check` needs from SimpleFS: which blocks are allocated, and the format's own rules.
//!
//! The rules that all formats share, such as that no two files hold one block, are applied
//! elsewhere. What the original tools always do is reported as a note, not as a problem.

use super::fields::{HEADER, superblock};
use super::geometry::{NARROW, ROOT};
use super::volume::SimpleFs;
use crate::base::{Runs, Span};
use crate::formats::shared::header::audit_count;
use crate::formats::shared::table::is_zeros;
use crate::model::{Allocation, Checks, Link, NodeId, Problem, Report, Usage, Volume};

impl Allocation for SimpleFs {
    /// Adds block 0, the header's, whose bit the formatter never sets.
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        let allocated = self.geometry.bitmap().read(&self.image);
        Some(allocated.union(&Runs::of(0..1)))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        match what {
            Link::Block(block) => self.geometry.bitmap().allocation_bit(block.0),
            _ => None,
        }
    }

    fn harmless_leaks(&self) -> Runs {
        let geometry = self.geometry;
        let first_data = geometry.reserved_block() + 1;
        if geometry.layout == NARROW {
            // The older driver never frees a deleted file's blocks.
            return Runs::of(first_data..geometry.blocks);
        }
        // On a drive whose size is no round number, the formatter allocates one block too many.
        // On other drives, data in that block belongs to a file that is lost.
        let is_round = geometry.blocks.is_multiple_of(16)
            && self.image.len() == geometry.blocks * geometry.block_size;
        let start = self.summary.geometry.offset_of(first_data);
        let bytes = self
            .image
            .read_or_zeros(start, geometry.block_size as usize);
        if is_round && !is_zeros(&bytes) {
            return Runs::default();
        }
        Runs::of(first_data..first_data + 1)
    }
}

impl Checks for SimpleFs {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        self.audit_names(usage, report);
        if self.header_is_sound
            && let Some(header) = self.image.read(HEADER.start, HEADER.len as usize)
        {
            self.audit_bitmap(&header, report);
        }
    }
}

impl SimpleFs {
    /// Notes the names that the kernel cannot open, since it splits paths at a backslash too.
    fn audit_names(&self, usage: &Usage, report: &mut Report) {
        for id in usage.nodes.iter().flatten().map(NodeId) {
            if id != ROOT
                && let Some(node) = self.node(id)
                && node.name.is_some_and(|name| name.contains(&b'\\'))
            {
                let name = self.geometry.name_field().span(node.span.start);
                report.about(id, Problem::DriverLimit, name, || {
                    "the Cynosure kernel cannot open a name that holds a backslash".into()
                });
            }
        }
    }

    /// Compares the header's count with the bitmap, and notes the formatter's quirks in both.
    fn audit_bitmap(&self, header: &[u8], report: &mut Report) {
        let bitmap = self.geometry.bitmap();
        let allocated = bitmap.read(&self.image);
        let acceptable = [allocated.count().saturating_sub(1), allocated.count()];
        audit_count(superblock::USED, header, HEADER.start, &acceptable, report);

        let mut note = |span, quirk: &str| report.add(Problem::Quirk, span, || quirk.into());
        if !allocated.contains(0) {
            let first_byte = Span::new(bitmap.span.start, 1);
            note(first_byte, "the header's block is not marked");
        }
        let reserved = self.geometry.reserved_block();
        if allocated.contains(reserved) {
            let block = self.summary.geometry.run_span(reserved..reserved + 1);
            note(block, "the block after the entries is marked, and unused");
        }
        if superblock::USED.get(header) + 1 == allocated.count() {
            let used = superblock::USED.span(HEADER.start);
            note(used, "used is one less than the bits set");
        }
    }
}
