//! One block of a directory, and the chain of entries in it.
//!
//! Each entry's `rec_len` leads to the next, and the last one's to the end of the block. See
//! "Linear (Classic) Directories" in `directory.rst`.

use crate::base::Span;
use crate::formats::ext::attributes;
use crate::formats::ext::fields::{
    DIR_ENTRY_HEADER_LEN, DIR_ENTRY_TAIL_LEN, DIR_ENTRY_TAIL_TYPE, dir_entry, dir_entry_tail,
    inline_directory, inode,
};
use crate::model::{Node, NodeKind};
use std::ops::Range;

/// Entries start at multiples of this.
pub const ENTRY_ALIGNMENT: usize = 4;
/// The highest `file_type` that has a meaning. 0 means that the entry states no type.
pub const LAST_FILE_TYPE: u64 = KINDS.len() as u64;
/// The kind of file for each `file_type`, from 1 on.
const KINDS: [NodeKind; 7] = [
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
    NodeKind::Symlink,
];
/// This length does not fit in `rec_len`, so an entry that fills such a block stores 0 or 0xffff.
const LARGEST_BLOCK: usize = 65536;

/// A block of a directory, or one of the two parts of an inline one. No entry crosses its ends.
#[derive(Clone, Copy)]
pub struct DirectoryBlock<'a> {
    pub bytes: &'a [u8],
    /// Its offset in the volume.
    pub start: u64,
    /// Which block of the directory it is. `None` for a part of an inline one.
    pub index: Option<u64>,
}

impl<'a> DirectoryBlock<'a> {
    /// Its entries in order, used or not. An error gives the offset of a malformed one, and is the
    /// last item.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = Result<RawEntry<'a>, usize>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let offset = next;
            if offset >= self.bytes.len() {
                return None;
            }
            let entry = RawEntry::parse(self.bytes, offset);
            next = entry.map_or(self.bytes.len(), |entry| entry.end());
            Some(entry.ok_or(offset))
        })
    }

    /// The entries that name an inode, up to the first malformed one.
    #[inline]
    pub fn used_entries(self) -> impl Iterator<Item = RawEntry<'a>> {
        self.entries().flatten().filter(|entry| entry.inode != 0)
    }

    /// Where a part of the block is in the volume.
    pub fn span_of(self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start as u64, range.len() as u64)
    }

    /// Where an entry is in the volume, without its slack.
    #[inline]
    pub fn span_of_entry(self, entry: RawEntry) -> Span {
        self.span_of(entry.offset..entry.slack_start())
    }
}

/// A `struct ext4_dir_entry_2` as it lies in a block, used or not.
#[derive(Clone, Copy)]
pub struct RawEntry<'a> {
    /// Where it starts in its block.
    pub offset: usize,
    /// Its bytes, with the slack up to the next entry.
    pub raw: &'a [u8],
    pub name: &'a [u8],
    /// 0 if the entry is unused.
    pub inode: u64,
}

impl<'a> RawEntry<'a> {
    /// Returns `None` if the lengths at `offset` are impossible.
    #[inline]
    pub fn parse(block: &'a [u8], offset: usize) -> Option<Self> {
        let rest = block.get(offset..)?;
        let len = match dir_entry::REC_LEN.get(rest) as usize {
            0 | 0xffff if block.len() == LARGEST_BLOCK => LARGEST_BLOCK,
            len => len,
        };
        if !len.is_multiple_of(ENTRY_ALIGNMENT) || len <= DIR_ENTRY_HEADER_LEN {
            return None;
        }
        let raw = rest.get(..len)?;
        let name_len = dir_entry::NAME_LEN.get(raw) as usize;
        let name = raw[DIR_ENTRY_HEADER_LEN..].get(..name_len)?;
        Some(Self {
            offset,
            raw,
            name,
            inode: dir_entry::INODE.get(raw),
        })
    }

    /// Where in the block its name and padding end.
    #[inline]
    pub fn slack_start(&self) -> usize {
        self.offset + (DIR_ENTRY_HEADER_LEN + self.name.len()).next_multiple_of(ENTRY_ALIGNMENT)
    }

    /// Where in the block the next entry starts.
    #[inline]
    pub fn end(&self) -> usize {
        self.offset + self.raw.len()
    }

    #[inline]
    pub fn file_type(&self) -> u64 {
        dir_entry::FILE_TYPE.get(self.raw)
    }

    /// The kind of file that it claims to name, if it states one that exists.
    #[inline]
    pub fn kind(&self) -> Option<NodeKind> {
        let index = (self.file_type() as usize).checked_sub(1)?;
        KINDS.get(index).copied()
    }
}

/// The `file_type` of an entry that names this kind of file. An unknown kind counts as a file.
pub fn file_type_of(kind: NodeKind) -> u64 {
    1 + KINDS.iter().position(|&known| known == kind).unwrap_or(0) as u64
}

/// The offset of the `struct ext4_dir_entry_tail` that holds a block's checksum, if it has one.
#[inline]
pub fn dir_entry_tail_start(block: &[u8]) -> Option<usize> {
    let start = block.len().checked_sub(DIR_ENTRY_TAIL_LEN)?;
    let tail = &block[start..];
    let is_tail = dir_entry_tail::RESERVED_ZERO.get(tail) == 0
        && dir_entry_tail::NAME_LEN.get(tail) == 0
        && dir_entry_tail::REC_LEN.get(tail) == DIR_ENTRY_TAIL_LEN as u64
        && dir_entry_tail::FILE_TYPE.get(tail) == DIR_ENTRY_TAIL_TYPE;
    is_tail.then_some(start)
}

/// Where an inline directory keeps entries: after its parent's number, and in `system.data`.
pub fn inline_parts(directory: &Node) -> impl Iterator<Item = Span> {
    let parent = inline_directory::PARENT.span(directory.span.start);
    let block_field = inode::BLOCK.span(directory.span.start);
    let first = Span::between(parent.end(), block_field.end());
    std::iter::once(first).chain(attributes::inline_data(directory))
}

/// The [`inline_parts`] of a directory, with their bytes.
pub fn inline_blocks(directory: &Node) -> impl Iterator<Item = DirectoryBlock<'_>> {
    inline_parts(directory).map(|part| DirectoryBlock {
        bytes: &directory.raw[part.within(directory.span.start)],
        start: part.start,
        index: None,
    })
}
