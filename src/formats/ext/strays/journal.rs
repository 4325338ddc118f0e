//! Reads what is left of an earlier volume's journal, without its superblock or its inode.
//!
//! A copy in the journal looks just like the block that it stands for, but it lies elsewhere and
//! may be out of date. Its descriptor says which block that is: its *home*. The descriptor's layout
//! depends on features that we no longer know, so each is tried. A reading counts only if a block
//! of the same transaction follows the last copy, which also gives the block size. See "Descriptor
//! Block" in `journal.rst`.

use super::disk::block_sizes;
use crate::base::{Runs, Span};
use crate::formats::ext::fields::{LOG_HEADER_LEN, block_type, log_header, tag, tag_flag};
use crate::image::Image;
use std::collections::BTreeMap;

/// The distance between tags under each set of features. All keep the low half of the block's
/// number and the flags in the same places.
const TAG_LENS: [usize; 5] = [16, 12, 8, 14, 10];
const UUID_LEN: usize = 16;
/// Only so much of a descriptor is read, which is all of it with the usual block sizes.
const DESCRIPTOR_LEN: usize = 4096;
/// The most that the copies of one such descriptor take: 512 blocks of 4 KiB.
const LONGEST_RUN_OF_COPIES: u64 = 2 << 20;
/// Bounds the memory. A journal of 4 GiB has this many blocks.
const MAX_COPIES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct LoggedBlock {
    /// Where the copy is.
    pub span: Span,
    /// The offset of the block that it stands for.
    pub home: u64,
    pub transaction: u64,
}

#[derive(Default)]
pub struct OldJournal {
    /// The bytes that may hold copies, whether or not a descriptor is left for them.
    pub area: Runs,
    by_offset: BTreeMap<u64, LoggedBlock>,
    /// The last copy of each block.
    by_home: BTreeMap<u64, LoggedBlock>,
}

impl OldJournal {
    /// `headers` are the offsets of the journal's own blocks, in ascending order.
    pub fn read(image: &Image, headers: &[u64]) -> Self {
        let mut journal = Self::default();
        let mut area = Vec::new();
        // Copies whose descriptor is overwritten precede a header, but not the journal's start.
        let mut journal_start = 0;
        for &offset in headers {
            let block = image.read_or_zeros(offset, DESCRIPTOR_LEN);
            let kind = log_header::BLOCKTYPE.get(&block);
            if matches!(kind, block_type::SUPERBLOCK_V1 | block_type::SUPERBLOCK_V2) {
                journal_start = offset;
            }
            let reach = offset.saturating_sub(LONGEST_RUN_OF_COPIES);
            area.push(reach.max(journal_start)..offset);
            if kind == block_type::DESCRIPTOR && !journal.add(image, headers, offset, &block) {
                area.push(offset..offset.saturating_add(LONGEST_RUN_OF_COPIES));
            }
        }
        journal.area = area.into_iter().collect();
        journal
    }

    /// The copy that holds the byte at `offset`.
    pub fn copy_at(&self, offset: u64) -> Option<LoggedBlock> {
        let (_, &copy) = self.by_offset.range(..=offset).next_back()?;
        (offset < copy.span.end()).then_some(copy)
    }

    /// Whether a copy stands for the block that holds the byte at `offset`.
    pub fn is_home(&self, offset: u64) -> bool {
        let before = self.by_home.range(..=offset).next_back();
        before.is_some_and(|(home, copy)| offset - home < copy.span.len)
    }

    pub fn last_copy_of(&self, home: Span) -> Option<LoggedBlock> {
        let copy = self.by_home.get(&home.start).copied();
        copy.filter(|copy| copy.span.len == home.len)
    }

    /// Adds the copies that follow a descriptor. Returns whether it could be read.
    fn add(&mut self, image: &Image, headers: &[u64], offset: u64, descriptor: &[u8]) -> bool {
        let transaction = log_header::TRANSACTION.get(descriptor);
        let Some(&next) = headers.get(headers.partition_point(|&other| other <= offset)) else {
            return false;
        };
        let following = image.read_or_zeros(next, LOG_HEADER_LEN);
        if log_header::TRANSACTION.get(&following) != transaction {
            return false;
        }
        let reading = TAG_LENS.into_iter().find_map(|tag_len| {
            let targets = targets_in(descriptor, tag_len)?;
            let blocks = targets.len() as u64 + 1;
            let block_size = block_sizes().find(|size| size * blocks == next - offset)?;
            Some((targets, block_size))
        });
        let Some((targets, block_size)) = reading else {
            return false;
        };
        if self.by_offset.len() > MAX_COPIES {
            return false;
        }
        for (position, target) in (1..).zip(targets) {
            let copy = LoggedBlock {
                span: Span::new(offset + position * block_size, block_size),
                home: target * block_size,
                transaction,
            };
            self.by_offset.insert(copy.span.start, copy);
            let last = self.by_home.entry(copy.home).or_insert(copy);
            if last.transaction < transaction {
                *last = copy;
            }
        }
        true
    }
}

/// The blocks that a descriptor names, if its tags make sense at this length.
fn targets_in(descriptor: &[u8], tag_len: usize) -> Option<Vec<u64>> {
    let mut targets = Vec::new();
    let mut offset = LOG_HEADER_LEN;
    loop {
        let raw = descriptor.get(offset..offset + tag_len)?;
        let flags = tag::FLAGS.get(raw);
        // Only the first tag is followed by the journal's UUID.
        let has_uuid = flags & tag_flag::SAME_UUID == 0;
        if flags >= 2 * tag_flag::LAST || has_uuid != targets.is_empty() {
            return None;
        }
        targets.push(tag::BLOCKNR.get(raw));
        if flags & tag_flag::LAST != 0 {
            return Some(targets);
        }
        offset += tag_len + if has_uuid { UUID_LEN } else { 0 };
    }
}
