//! Extended attributes as they are stored. See "Extended Attributes" in `attributes.rst`.
//!
//! They lie in two areas: after an inode's fields, and in a block that inodes may share. Each area
//! has a header, then entries that grow upwards, and values that grow down from its end. Under
//! ea_inode, a long value is the content of an inode of its own.

mod checks;
mod mend;
mod values;

pub use checks::{AttributeBlockCache, AttributeChecker};
pub use values::read_all;

use super::checksum::Checksum;
use super::fields::{XATTR_MAGIC, XATTR_PREFIXES, xattr_entry, xattr_header};
use super::inode::fields_end;
use crate::base::{Span, text};
use crate::model::Node;
use std::ops::Range;

/// Entries and values are padded to multiples of this.
const ALIGNMENT: usize = 4;
/// Takes the place of an entry after the last one.
const END_OF_ENTRIES: [u8; 4] = [0; 4];

// The values of `name_index` that are treated specially. `XATTR_PREFIXES` has them all.
const NO_PREFIX: u64 = 0;
const ACCESS_ACL_PREFIX: u64 = 2;
const DEFAULT_ACL_PREFIX: u64 = 3;
const SYSTEM_PREFIX: u64 = 7;
const ENCRYPTION_PREFIX: u64 = 9;

/// Where an inline file keeps the part of its content that does not fit in its `block` field.
pub fn inline_data(node: &Node) -> Option<Span> {
    let area = AttributeArea::in_inode(node)?;
    let entry = area.entries().find(AttributeEntry::is_inline_data)?;
    Some(area.span_of(entry.value?))
}

/// An inode or a block that holds attributes.
#[derive(Clone, Copy)]
pub struct AttributeArea<'a> {
    /// The whole inode or block. The other offsets, but for `start`, are in these bytes.
    pub bytes: &'a [u8],
    /// The offset of `bytes` in the volume.
    pub start: u64,
    pub header_start: usize,
    pub entries_start: usize,
    /// What each entry's `value_offs` is counted from.
    values_base: usize,
}

impl<'a> AttributeArea<'a> {
    /// The area after an inode's fields, if it has one. Its header is only the signature.
    #[inline]
    pub fn in_inode(node: &'a Node) -> Option<Self> {
        let header_start = fields_end(&node.raw);
        let magic = xattr_header::MAGIC.shifted(header_start);
        (magic.get(&node.raw) == XATTR_MAGIC).then_some(Self {
            bytes: &node.raw,
            start: node.span.start,
            header_start,
            entries_start: magic.end(),
            values_base: magic.end(),
        })
    }

    /// The area in the block at offset `start`, if that is a block of attributes.
    pub fn in_block(bytes: &'a [u8], start: u64) -> Option<Self> {
        let has_header =
            xattr_header::MAGIC.get(bytes) == XATTR_MAGIC && xattr_header::BLOCKS.get(bytes) == 1;
        has_header.then_some(Self {
            bytes,
            start,
            header_start: 0,
            entries_start: xattr_header::RESERVED.end(),
            values_base: 0,
        })
    }

    fn is_block(self) -> bool {
        self.header_start == 0
    }

    /// The entries in stored order. One that the area's end cuts short is the last.
    pub fn entries(self) -> impl Iterator<Item = AttributeEntry<'a>> {
        let mut next = self.entries_start;
        std::iter::from_fn(move || {
            let offset = next;
            let rest = self.bytes.get(offset..)?;
            if rest.first_chunk()? == &END_OF_ENTRIES {
                return None;
            }
            let len = xattr_entry::NAME.offset + xattr_entry::NAME_LEN.get(rest) as usize;
            next += len.next_multiple_of(ALIGNMENT);
            Some(match rest.get(..len) {
                Some(raw) => AttributeEntry {
                    offset,
                    raw,
                    value: self.locate_value(raw, next),
                },
                None => AttributeEntry {
                    offset,
                    raw: rest,
                    value: None,
                },
            })
        })
    }

    /// Gives [`AttributeEntry::value`] for the entry `raw`. A value must lie after `entry_end`.
    #[inline]
    fn locate_value(self, raw: &[u8], entry_end: usize) -> Option<Range<usize>> {
        let size = xattr_entry::VALUE_SIZE.get(raw) as usize;
        if size == 0 || xattr_entry::VALUE_INUM.get(raw) != 0 {
            return Some(0..0);
        }
        let start = self.values_base + xattr_entry::VALUE_OFFS.get(raw) as usize;
        let end = start.saturating_add(size);
        (start >= entry_end && end <= self.bytes.len()).then_some(start..end)
    }

    /// Where a part of `bytes` is in the volume.
    pub fn span_of(self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start as u64, range.len() as u64)
    }

    /// If an entry stores a wrong hash of its name and value, returns the right one.
    ///
    /// Systems differ on whether a name's bytes are signed, so either hash is accepted. An entry
    /// in an inode may store 0 instead, and the hash of a value in another inode is not checked.
    pub fn corrected_hash(self, entry: &AttributeEntry) -> Option<Checksum> {
        let value = &self.bytes[entry.value.clone()?];
        let stored = xattr_entry::HASH.get(entry.raw) as u32;
        if entry.value_inode() != 0 || (stored == 0 && !self.is_block()) {
            return None;
        }
        let name = entry.stored_name();
        let unsigned = entry_hash(name, value, u32::from);
        let signed = || {
            entry_hash(name, value, |byte| {
                i32::from(byte.cast_signed()).cast_unsigned()
            })
        };
        if stored == unsigned || stored == signed() {
            return None;
        }
        Some(Checksum::new(
            xattr_entry::HASH.shifted(entry.offset),
            unsigned,
        ))
    }
}

/// Hashes a name byte by byte, and then a value word by word.
fn entry_hash(name: &[u8], value: &[u8], widen: impl Fn(u8) -> u32) -> u32 {
    const NAME_ROTATION: u32 = 5;
    const VALUE_ROTATION: u32 = 16;
    let mut hash: u32 = 0;
    for &byte in name {
        hash = hash.rotate_left(NAME_ROTATION) ^ widen(byte);
    }
    for chunk in value.chunks(4) {
        // The words are little-endian, and the last may be short.
        let word = chunk
            .iter()
            .rfold(0, |word, &byte| (word << 8) | u32::from(byte));
        hash = hash.rotate_left(VALUE_ROTATION) ^ word;
    }
    hash
}

/// A `struct ext4_xattr_entry`. Its offsets are in [`AttributeArea::bytes`].
pub struct AttributeEntry<'a> {
    pub offset: usize,
    /// The entry with its name.
    pub raw: &'a [u8],
    /// Empty if another inode holds the value, and `None` if it lies outside the area.
    pub value: Option<Range<usize>>,
}

impl AttributeEntry<'_> {
    /// Where the entry itself is, without its padding.
    pub fn range(&self) -> Range<usize> {
        self.offset..self.offset + self.raw.len()
    }

    /// Its name without the prefix.
    pub fn stored_name(&self) -> &[u8] {
        xattr_entry::NAME.bytes(self.raw)
    }

    /// Its whole name, escaped for showing.
    pub fn display_name(&self) -> String {
        format!("{}{}", self.prefix(), text::escape(self.stored_name()))
    }

    /// Whether it says how the file is encrypted. Old versions of debugfs store no prefix.
    pub fn is_encryption_context(&self) -> bool {
        matches!(self.name_index(), ENCRYPTION_PREFIX | NO_PREFIX) && self.stored_name() == b"c"
    }

    /// Whether it is `system.data`, which holds the rest of an inline file.
    fn is_inline_data(&self) -> bool {
        self.name_index() == SYSTEM_PREFIX && self.stored_name() == b"data"
    }

    fn is_acl(&self) -> bool {
        matches!(self.name_index(), ACCESS_ACL_PREFIX | DEFAULT_ACL_PREFIX)
    }

    fn name_index(&self) -> u64 {
        xattr_entry::NAME_INDEX.get(self.raw)
    }

    /// The start of its name, which `name_index` stands for.
    fn prefix(&self) -> &'static str {
        let known = XATTR_PREFIXES
            .iter()
            .find(|(index, _)| *index == self.name_index());
        known.map_or("unknown.", |(_, prefix)| prefix)
    }

    /// The number of the inode that holds its value, or 0 if the value is in the area.
    fn value_inode(&self) -> u64 {
        xattr_entry::VALUE_INUM.get(self.raw)
    }

    fn value_size(&self) -> u64 {
        xattr_entry::VALUE_SIZE.get(self.raw)
    }
}
