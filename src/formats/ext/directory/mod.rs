//! Reads directories. See "Directory Entries" in `directory.rst`.
//!
//! A directory is a file whose blocks each hold a chain of entries. A large one also has a hash
//! tree, whose nodes look like unused entries, so listing reads every block in order and never
//! needs the tree. A small one may be inline, in its inode.

mod block;
mod checks;
mod hash;
mod htree;
mod removed;

pub use block::{
    DirectoryBlock, ENTRY_ALIGNMENT, RawEntry, dir_entry_tail_start, file_type_of, inline_blocks,
    inline_parts,
};
pub use htree::DxNode;

use super::blocks::Blocks;
use super::checksum;
use super::encryption;
use super::fields::{DIR_ENTRY_HEADER_LEN, inline_directory, inode_flag};
use super::inode::{Inodes, has_flag};
use crate::base::Span;
use crate::model::{Content, EntryRole, Node, NodeId, NodeState, Problem, Report, StoredEntry};
use htree::HtreeCheck;

/// How much of a directory is read at once. It is a multiple of every block size.
const BYTES_PER_READ: u64 = 256 << 10;

/// Lists directories. Wherever a method takes `content`, that is what mapping the directory gave.
#[derive(Clone, Copy)]
pub struct Directories<'a> {
    pub inodes: Inodes<'a>,
}

impl Directories<'_> {
    /// Visits the entries that are in use, in stored order, and reports what is wrong with them.
    pub fn read_entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let geometry = self.inodes.geometry();
        if has_flag(directory, inode_flag::INLINE_DATA) {
            visit(inline_parent(directory));
        }
        // These checks cost time, and change nothing but the report.
        let is_checked = !report.is_muted() && directory.state == NodeState::Live;
        let seed = checksum::inode_seed(geometry, directory).filter(|_| is_checked);
        let checks_names =
            is_checked && has_flag(directory, inode_flag::ENCRYPTED | inode_flag::CASEFOLD);
        let checks_htree = is_checked && has_flag(directory, inode_flag::INDEXED);
        let mut htree = checks_htree.then(|| HtreeCheck::new(geometry, directory));

        let unreadable = self.each_block(directory, content, &mut |block| {
            if let Some(seed) = seed {
                checks::check_checksum(geometry, directory, seed, block, report);
            }
            self.entries_in(directory, block, report, visit);
            if checks_names {
                checks::check_names(self.inodes, directory, block, report);
            }
            if let Some(htree) = &mut htree {
                htree.add_block(block);
            }
        });

        if let Some(span) = unreadable {
            report.about(directory.id, Problem::Unreadable, span, || {
                "some of its entries cannot be read".into()
            });
        } else if let Some(htree) = htree {
            htree.finish(report);
        }
        checks::check_holes(geometry, directory, content, report);
    }

    /// Visits the entries that are in use in one block, and reports those that are malformed.
    #[inline]
    pub fn entries_in(
        &self,
        directory: &Node,
        block: DirectoryBlock,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let geometry = self.inodes.geometry();
        let block_len = block.bytes.len();
        // `suspect` is the part of the block whose entries may name the wrong file.
        let mut flag = |offset: usize, suspect: Span, fault: &str| {
            let header = block.span_of(offset..block_len.min(offset + DIR_ENTRY_HEADER_LEN));
            checks::report_entries(
                report,
                directory,
                Problem::EntryInvalid,
                header,
                suspect,
                || fault.into(),
            );
        };
        let mut previous = 0;
        for (ordinal, entry) in block.entries().enumerate() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(offset) => {
                    // Whatever overwrote this entry may have started in the name before it.
                    let suspect = block.span_of(previous..block_len);
                    let fault =
                        "an entry's length is impossible, which hides the rest of its block";
                    flag(offset, suspect, fault);
                    return;
                }
            };
            previous = entry.offset;
            let role = role_of(block, ordinal, entry);
            checks::check_entry(geometry, block, ordinal, entry, role, |fault| {
                flag(entry.offset, block.span_of_entry(entry), fault);
            });
            if entry.inode != 0 {
                visit_entry(directory, block, entry, role, visit);
            }
        }
    }

    /// Visits the removed entries that are still legible in a directory.
    pub fn removed_entries(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.each_block(directory, content, &mut |block| {
            self.removed_entries_in(directory, block, visit);
        });
    }

    /// Visits the removed entries that are still legible in one block.
    pub fn removed_entries_in(
        &self,
        directory: &Node,
        block: DirectoryBlock,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        removed::search_slack(self.inodes.geometry(), directory, block, |entry| {
            visit_entry(directory, block, entry, EntryRole::Child, visit);
        });
    }

    /// Visits a directory's blocks in order. Returns the first bytes that could not be read.
    ///
    /// Damaged pointers can repeat the same blocks, so no more is read than the image holds.
    pub fn each_block(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(DirectoryBlock),
    ) -> Option<Span> {
        if has_flag(directory, inode_flag::INLINE_DATA) {
            if !content.extents.is_empty() {
                for block in inline_blocks(directory) {
                    visit(block);
                }
            }
            return None;
        }
        let blocks = self.inodes.groups.blocks;
        let image_len = blocks.image.len();
        let mut buffer = Vec::new();
        let mut unreadable = None;
        let mut bytes_left = image_len;
        for extent in &content.extents {
            let Some(source) = extent.source() else {
                continue;
            };
            let in_image = image_len.saturating_sub(source.start);
            let available = source.len.min(in_image).min(bytes_left);
            let len = available - available % blocks.geometry.block_size;
            bytes_left -= len;

            let run = Span::new(source.start, len);
            let gap = visit_run(blocks, run, extent.span.start, &mut buffer, visit);
            let left_out = (len < source.len).then(|| Span::between(run.end(), source.end()));
            unreadable = unreadable.or(gap).or(left_out);
        }
        unreadable
    }
}

/// Visits the blocks in `run`, which is at byte `position` of the directory. Returns the first
/// block that could not be read.
fn visit_run(
    blocks: Blocks,
    run: Span,
    position: u64,
    buffer: &mut Vec<u8>,
    visit: &mut dyn FnMut(DirectoryBlock),
) -> Option<Span> {
    let size = blocks.geometry.block_size;
    let mut unreadable = None;
    let mut done = 0;
    while done < run.len {
        buffer.resize((run.len - done).min(BYTES_PER_READ) as usize, 0);
        let gaps = blocks.image.read_at(run.start + done, buffer);
        for bytes in buffer.chunks_exact(size as usize) {
            let span = Span::new(run.start + done, size);
            if gaps.iter().any(|gap| gap.span.intersection(span).is_some()) {
                unreadable = unreadable.or(Some(span));
            } else {
                let index = Some((position + done) / size);
                visit(DirectoryBlock {
                    bytes,
                    start: span.start,
                    index,
                });
            }
            done += size;
        }
    }
    unreadable
}

/// An inline directory has no `.`, and keeps only the inode number of its `..`.
fn inline_parent(directory: &Node) -> StoredEntry<'static> {
    StoredEntry {
        name: b"..",
        node: NodeId(inline_directory::PARENT.get(&directory.raw)),
        kind: None,
        span: inline_directory::PARENT.span(directory.span.start),
        role: EntryRole::Parent,
    }
}

/// `.` and `..` count as such only as the first two entries of the first block.
#[inline]
fn role_of(block: DirectoryBlock, ordinal: usize, entry: RawEntry) -> EntryRole {
    if block.index != Some(0) || entry.inode == 0 {
        return EntryRole::Child;
    }
    match (ordinal, entry.name) {
        (0, b".") => EntryRole::Own,
        (1, b"..") => EntryRole::Parent,
        _ => EntryRole::Child,
    }
}

/// Hands an entry to `visit`, with its name spelled out if it is encrypted.
#[inline]
fn visit_entry(
    directory: &Node,
    block: DirectoryBlock,
    entry: RawEntry,
    role: EntryRole,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let stored = StoredEntry {
        name: entry.name,
        node: NodeId(entry.inode),
        kind: entry.kind(),
        span: block.span_of_entry(entry),
        role,
    };
    if role == EntryRole::Child && has_flag(directory, inode_flag::ENCRYPTED) {
        let name = encryption::spell_name(entry.name);
        visit(StoredEntry {
            name: &name,
            ..stored
        });
    } else {
        visit(stored);
    }
}
