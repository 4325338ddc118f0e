//! Finds the inodes of a group whose inode tree is damaged, by reading its blocks.

use crate::base::{Runs, Span};
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::inode::is_convincing;
use crate::model::NodeId;

/// How many bytes are read at a time. It is a multiple of every block size.
const BYTES_AT_ONCE: u64 = 1 << 20;

/// The numbers of the inodes in those of `blocks` that hold inodes.
pub fn inodes_in(disk: &Disk, blocks: &Runs) -> Runs {
    let geometry = &disk.geometry;
    let block_size = geometry.block_size;
    let mut found = Runs::default();
    for span in blocks.iter().map(|run| geometry.model.run_span(run)) {
        let end = span.end().min(disk.image.len());
        let mut start = span.start;
        while start < end {
            start = start.max(disk.image.next_data(start) / block_size * block_size);
            let part = Span::between(start, end.min(start + BYTES_AT_ONCE));
            let bytes = disk.image.read_or_zeros(start, part.len as usize);
            let offsets = (start..).step_by(block_size as usize);
            for (block, offset) in bytes.chunks_exact(block_size as usize).zip(offsets) {
                let first = geometry.inode_at(offset).0;
                let mut verdicts = (first..)
                    .zip(block.chunks(geometry.inode_size as usize))
                    .map(|(id, raw)| is_convincing(geometry, NodeId(id), raw));
                // An inode of version 4 does not state its number, so one alone may be chance.
                let holds_inodes = if geometry.is_v5 {
                    verdicts.any(|is_one| is_one)
                } else {
                    verdicts.all(|is_one| is_one)
                };
                if holds_inodes && geometry.inode_span(NodeId(first)).is_some() {
                    found.insert(first..first + block_size / geometry.inode_size);
                }
            }
            start += BYTES_AT_ONCE;
        }
    }
    found
}
