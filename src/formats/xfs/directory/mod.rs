//! Reads a directory's entries. See "Directories".
//!
//! A small directory keeps them in its inode, which `short_form` reads. Any other keeps them in
//! directory blocks, which `block` reads. The four larger forms (block, leaf, node and B+tree)
//! differ only in their index of hashes. Listing does not need that, so damage to it loses no
//! name, and only `index` looks at it. `removed` finds the entries that are left in gaps.

pub mod block;
pub mod index;
pub mod removed;
pub mod short_form;

use super::disk::{Disk, Metadata};
use super::fields::{ENTRY_KINDS, fork_format};
use super::geometry::XfsGeometry;
use super::inode::Fork;
use super::structure::{Flaw, Structure};
use crate::base::Span;
use crate::model::{
    Content, EntryRole, Node, NodeId, NodeKind, Problem, Report, Scope, StoredEntry,
};
use block::Slot;
use short_form::ShortForm;
use std::ops::Range;

/// Where in a directory the blocks of hashes start. The entries lie before.
pub const INDEX_START: u64 = 32 << 30;
/// After this many bad blocks in a row, the rest of an extent is taken for no part of a directory.
pub const BAD_BLOCKS_TRIED: u32 = 64;

/// An entry, in any form of directory.
#[derive(Clone, Debug)]
pub struct Entry<'a> {
    /// Where it is in its block or its fork.
    pub range: Range<usize>,
    pub name: &'a [u8],
    pub inode: u64,
    /// The number of its type, or 0 if entries state none.
    pub file_type: u8,
}

impl<'a> Entry<'a> {
    pub fn kind(&self) -> Option<NodeKind> {
        let index = usize::from(self.file_type).checked_sub(1)?;
        Some(ENTRY_KINDS.get(index).copied().unwrap_or_default())
    }

    pub fn as_child(&self, span: Span) -> StoredEntry<'a> {
        StoredEntry {
            name: self.name,
            node: NodeId(self.inode),
            kind: self.kind(),
            span,
            role: EntryRole::Child,
        }
    }
}

/// A directory block that should hold entries.
pub struct EntryBlock {
    /// Where it is in the directory.
    pub position: u64,
    /// Where it is in the volume. There are several if it is longer than a block.
    pub pieces: Vec<Span>,
    pub found: Result<Metadata, Flaw>,
}

impl EntryBlock {
    /// Where some of its bytes are in the volume, up to the end of their piece.
    pub fn span_of(&self, range: &Range<usize>) -> Span {
        let mut skipped = range.start as u64;
        for piece in &self.pieces {
            if skipped < piece.len {
                let len = (range.len() as u64).min(piece.len - skipped);
                return Span::new(piece.start + skipped, len);
            }
            skipped -= piece.len;
        }
        Span::default()
    }
}

pub fn is_short_form(geometry: &XfsGeometry, directory: &Node) -> bool {
    Fork::data(geometry, &directory.raw).format == fork_format::LOCAL
}

/// Visits each directory block of which any part is stored, in order.
pub fn each_block(
    disk: &Disk,
    directory: &Node,
    content: &Content,
    visit: &mut dyn FnMut(&EntryBlock),
) {
    let size = disk.geometry.directory_block_size;
    let kinds = [Structure::WholeDirectory, Structure::Entries];
    let mut position = 0;
    for extent in content.extents.iter().filter(|it| it.source().is_some()) {
        position = position.max(extent.span.start / size * size);
        let mut bad_blocks = 0;
        while position < extent.span.end().min(INDEX_START) && bad_blocks < BAD_BLOCKS_TRIED {
            let pieces = content.sources_of(Span::new(position, size));
            let found = if pieces.iter().map(|piece| piece.len).sum::<u64>() == size {
                disk.read_metadata(&pieces, &kinds, directory.id.0)
            } else {
                Err(Flaw::Unreadable)
            };
            bad_blocks = if found.is_ok() { 0 } else { bad_blocks + 1 };
            visit(&EntryBlock {
                position,
                pieces,
                found,
            });
            position += size;
        }
    }
}

/// See [`crate::model::Volume::entries`].
pub fn entries(
    disk: &Disk,
    directory: &Node,
    content: &Content,
    report: &mut Report,
    visit: &mut dyn FnMut(StoredEntry),
) {
    if is_short_form(&disk.geometry, directory) {
        return short_entries(&disk.geometry, directory, report, visit);
    }
    each_block(disk, directory, content, &mut |block| {
        block_entries(&disk.geometry, directory, block, report, visit);
    });
}

fn short_entries(
    geometry: &XfsGeometry,
    directory: &Node,
    report: &mut Report,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let fork = Fork::data(geometry, &directory.raw);
    let start = fork.start(directory);
    let listing = ShortForm::new(geometry, fork.bytes(&directory.raw));
    visit(StoredEntry {
        name: b"..",
        node: NodeId(listing.parent()),
        kind: None,
        span: listing.parent_field().span(start),
        role: EntryRole::Parent,
    });
    let mut end = listing.parent_field().end();
    let mut count = 0;
    for entry in (listing.entries()).take_while(|it| it.range.end as u64 <= directory.size) {
        let span = Span::new(start + entry.range.start as u64, entry.range.len() as u64);
        visit(entry.as_child(span));
        end = entry.range.end;
        count += 1;
    }
    if count != listing.count() || end as u64 != directory.size {
        let span = Span::new(start, fork.range.len() as u64);
        let stated = listing.count();
        let size = directory.size;
        let detail = || format!("its {stated} entries do not add up to its size of {size}");
        report.about(directory.id, Problem::EntryInvalid, span, detail);
        // One wrong length shifts every name and number after it.
        report.widen(Problem::EntryInvalid, Scope::Bytes(span));
    }
}

fn block_entries(
    geometry: &XfsGeometry,
    directory: &Node,
    block: &EntryBlock,
    report: &mut Report,
    visit: &mut dyn FnMut(StoredEntry),
) {
    let number = block.position / geometry.directory_block_size;
    let flag = |report: &mut Report, problem, span, fault: &str| {
        let detail = || format!("its directory block {number} {fault}");
        report.about(directory.id, problem, span, detail);
    };
    let first_piece = block.pieces.first().copied().unwrap_or_default();
    let found = match &block.found {
        Ok(found) => found,
        Err(flaw) => {
            let problem = flaw.problem(Problem::EntryInvalid);
            return flag(report, problem, first_piece, flaw.describe());
        }
    };
    if !found.checksum_holds {
        let fault = Flaw::Checksum.describe();
        flag(report, Problem::Checksum, first_piece, fault);
        for piece in &block.pieces {
            report.widen(Problem::Checksum, Scope::Bytes(*piece));
        }
    }
    for slot in block::slots(geometry, found) {
        match slot {
            Slot::Entry(entry) => visit(StoredEntry {
                role: match entry.name {
                    b"." if block.position == 0 => EntryRole::Own,
                    b".." if block.position == 0 => EntryRole::Parent,
                    _ => EntryRole::Child,
                },
                ..entry.as_child(block.span_of(&entry.range))
            }),
            Slot::Gap(_) => {}
            Slot::Malformed(range) => {
                let fault = "has bytes that are neither an entry nor a gap";
                flag(report, Problem::EntryInvalid, block.span_of(&range), fault);
            }
        }
    }
}
