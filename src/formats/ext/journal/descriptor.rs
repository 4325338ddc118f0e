//! Descriptor blocks and revoke blocks, which list blocks of the volume, and the copies that follow
//! a descriptor.
//!
//! A descriptor holds one *tag* for each copy, which names the block that the copy is for. A revoke
//! block names blocks that were freed, whose copies so far must not be replayed. See "Descriptor
//! Block", "Data Block" and "Revocation Block" in `journal.rst`.

use super::{Journal, type_of};
use crate::formats::ext::fields::*;
use crate::record::Field;

/// The journal's UUID follows a tag, unless the tag has the flag `SAME_UUID`.
const UUID_LEN: usize = 16;
/// Under version 2 checksums, tags lie this much further apart than their fields need.
/// `journal.rst` does not mention it; see `journal_tag_bytes` in the kernel's jbd2.
const CHECKSUM_V2_PADDING: usize = 2;

/// The journal's copy of a block of the volume, as its tag describes it.
#[derive(Clone, Copy, Debug)]
pub struct BlockCopy {
    /// The block of the volume.
    pub target: u64,
    /// Where the copy is.
    pub position: u64,
    /// Whether the block starts with the journal's signature. The copy then has zeros there, so
    /// that it cannot be mistaken for one of the journal's own blocks.
    pub is_escaped: bool,
    /// The position of its descriptor.
    pub descriptor: u64,
    /// Where its tag starts in the descriptor.
    pub tag_offset: usize,
    pub checksum: u32,
}

/// The fields of a tag, which depend on the journal's features.
pub struct TagLayout {
    pub fields: &'static [Field],
    pub checksum: Field,
    pub flags: Field,
    /// In bytes, without the UUID that may follow.
    len: usize,
}

impl Journal {
    pub(super) fn tag_layout(&self) -> TagLayout {
        if self.has_feature(journal_incompat::CHECKSUM_V3) {
            return TagLayout {
                fields: tag_v3::TABLE,
                checksum: tag_v3::CHECKSUM,
                flags: tag_v3::FLAGS,
                len: tag_v3::CHECKSUM.end(),
            };
        }
        let mut fields: &[Field] = tag::TABLE;
        if !self.has_64_bit_blocks() {
            // The last field is the upper half of the block's number.
            fields = &fields[..fields.len() - 1];
        }
        let mut len = fields.iter().map(|field| field.width).sum();
        if self.has_feature(journal_incompat::CHECKSUM_V2) {
            len += CHECKSUM_V2_PADDING;
        }
        TagLayout {
            fields,
            checksum: tag::CHECKSUM,
            flags: tag::FLAGS,
            len,
        }
    }

    /// Where each tag of a descriptor starts.
    pub(super) fn tag_offsets(&self, descriptor: &[u8]) -> Vec<usize> {
        let layout = self.tag_layout();
        let mut offsets = Vec::new();
        let mut offset = LOG_HEADER_LEN;
        while offset + layout.len <= self.len_before_tail() {
            offsets.push(offset);
            let flags = layout.flags.get(&descriptor[offset..]);
            if flags & tag_flag::LAST != 0 {
                break;
            }
            offset += layout.len;
            if flags & tag_flag::SAME_UUID == 0 {
                offset += UUID_LEN;
            }
        }
        offsets
    }

    /// The block that a tag names. Every kind of tag keeps it in the same two places.
    pub(super) fn target_of(&self, tag: &[u8]) -> u64 {
        Split(tag::BLOCKNR, tag::BLOCKNR_HIGH).get_if(self.has_64_bit_blocks(), tag)
    }

    /// The array of block numbers in a revoke block.
    pub(super) fn revoked_field(&self, block: &[u8]) -> Field {
        let width = if self.has_64_bit_blocks() { 8 } else { 4 };
        let field = revoke::BLOCK.sized(width);
        let stated_end = revoke::COUNT.get(block) as usize;
        let end = stated_end.min(self.len_before_tail());
        field.times(end.saturating_sub(field.offset) / field.width)
    }

    /// The bytes that a copy in transaction `sequence` stands for, unless its checksum fails or it
    /// has been overwritten.
    pub(super) fn read_copy(&self, sequence: u32, copy: &BlockCopy) -> Option<Vec<u8>> {
        let mut bytes = self.read(copy.position)?;
        let is_overwritten = type_of(&bytes).is_some();
        if is_overwritten {
            return None;
        }
        if let Some(computed) = self.copy_checksum(sequence, &bytes) {
            // A version 2 tag has room only for the low half.
            let mask = self.tag_layout().checksum.max() as u32;
            if computed & mask != copy.checksum {
                return None;
            }
        }
        if copy.is_escaped {
            log_header::MAGIC.put(&mut bytes, JOURNAL_MAGIC);
        }
        Some(bytes)
    }

    /// The length of a descriptor or a revoke block without the checksum at its end.
    pub(super) fn len_before_tail(&self) -> usize {
        let tail_len = if self.has_block_checksums() {
            log_tail::CHECKSUM.width
        } else {
            0
        };
        self.block_size as usize - tail_len
    }

    fn has_64_bit_blocks(&self) -> bool {
        self.has_feature(journal_incompat::WIDE)
    }
}
