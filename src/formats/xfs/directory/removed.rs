//! Finds the removed entries that are still legible in a directory.
//!
//! Removing an entry from a block writes a gap's header over the upper half of its inode number,
//! and may change its tag to that of the gap. The name and the lower half stay. In a short form
//! directory the later entries move down over the removed one, so only what lay at the end stays.

use super::block::{self, ALIGNMENT, Slot};
use super::short_form::ShortForm;
use super::{Entry, each_block, is_short_form};
use crate::base::Span;
use crate::formats::xfs::disk::{Disk, Metadata};
use crate::formats::xfs::fields::{ENTRY_KINDS, FREE_TAG, gap, short_entry};
use crate::formats::xfs::geometry::XfsGeometry;
use crate::formats::xfs::inode::Fork;
use crate::model::{Content, Node, NodeId, StoredEntry};
use std::ops::Range;

const LOWER_HALF: u64 = u32::MAX as u64;

/// See [`crate::model::Remnants::removed_entries`].
pub fn entries(
    disk: &Disk,
    directory: &Node,
    content: &Content,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let geometry = &disk.geometry;
    if is_short_form(geometry, directory) {
        return after_short_form(geometry, directory, visit);
    }
    each_block(disk, directory, content, &mut |block| {
        let Ok(found) = &block.found else { return };
        for slot in block::slots(geometry, found) {
            if let Slot::Gap(gap) = slot {
                for entry in in_gap(geometry, directory.id, found, gap) {
                    visit(entry.as_child(block.span_of(&entry.range)));
                }
            }
        }
    });
}

/// The entries that a gap has swallowed.
pub fn in_gap<'a>(
    geometry: &XfsGeometry,
    directory: NodeId,
    block: &'a Metadata,
    gap: Range<usize>,
) -> Vec<Entry<'a>> {
    let bytes = &block.bytes[..gap.end];
    let mut entries = Vec::new();
    let mut start = gap.start;
    while start < gap.end {
        let Some(mut entry) = block::entry_at(bytes, start, geometry.has_entry_types) else {
            start += ALIGNMENT;
            continue;
        };
        if gap::FREETAG.shifted(start).get(bytes) == FREE_TAG {
            // A file's inode is put in its directory's group if it can be. The upper half is not 0
            // only past the first 2 TiB or so.
            entry.inode = directory.0 & !LOWER_HALF | entry.inode & LOWER_HALF;
        }
        let tag = block::tag_before(bytes, entry.range.end);
        let is_tag_possible = (block::header_len(geometry)..entry.range.end).contains(&tag)
            && tag.is_multiple_of(ALIGNMENT);
        if is_tag_possible && is_plausible(geometry, &entry) {
            start = entry.range.end;
            entries.push(entry);
        } else {
            start += ALIGNMENT;
        }
    }
    entries
}

fn after_short_form(geometry: &XfsGeometry, directory: &Node, visit: &mut dyn FnMut(StoredEntry)) {
    let fork = Fork::data(geometry, &directory.raw);
    let bytes = fork.bytes(&directory.raw);
    let listing = ShortForm::new(geometry, bytes);
    let offsets = block::header_len(geometry) as u64..geometry.directory_block_size;
    let mut start = listing.len().unwrap_or(bytes.len());
    while start < bytes.len() {
        let offset = short_entry::OFFSET.shifted(start).get(bytes);
        if offsets.contains(&offset)
            && offset.is_multiple_of(ALIGNMENT as u64)
            && let Some(entry) = listing.entry_at(start)
            && is_plausible(geometry, &entry)
        {
            let len = entry.range.len() as u64;
            visit(entry.as_child(Span::new(fork.start(directory) + start as u64, len)));
            start = entry.range.end;
        } else {
            start += 1;
        }
    }
}

/// A name may hold control characters, but stale bytes that do are seldom a name.
fn is_plausible(geometry: &XfsGeometry, entry: &Entry) -> bool {
    let has_type = (1..=ENTRY_KINDS.len()).contains(&entry.file_type.into());
    has_type == geometry.has_entry_types
        && !matches!(entry.name, b"." | b"..")
        && (entry.name.iter()).all(|&byte| byte != b'/' && !byte.is_ascii_control())
        && geometry.inode_span(NodeId(entry.inode)).is_some()
}
