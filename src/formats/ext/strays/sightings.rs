//! Finds the bytes that look like inodes, directory blocks, extent blocks and journal blocks.
//!
//! These tests are quick, and other data may pass them. Later steps believe a sighting only where
//! it agrees with others.

use super::over_budget;
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::earlier::Present;
use crate::formats::ext::fields::*;
use crate::formats::ext::geometry::{ExtGeometry, SMALLEST_BLOCK_SIZE};
use crate::image::Image;
use crate::model::NodeKind;
use rayon::prelude::*;
use std::ops::Range;

/// Every block starts at a multiple of this.
const UNIT: u64 = SMALLEST_BLOCK_SIZE;
/// Where in a unit a quick look expects inodes. A table starts with some that have no type.
const INODES_TRIED: [usize; 2] = [0, 768];
/// How far from a sign inodes are sought, since the quick look passes over most of them.
const NEAR: u64 = 4 * UNIT;
const BYTES_PER_READ: u64 = 256 << 10;
const READS_PER_ROUND: usize = 1024;
/// How many uncleared runs, and how much of each, [`is_in_sight`] reads.
const RUNS_GLANCED_AT: usize = 4;
pub const BYTES_GLANCED_AT: u64 = 16 << 10;
/// Bounds the memory.
const MAX_SIGHTINGS: usize = 1 << 24;
/// The first entry of a directory block is hardly ever longer, or names a higher inode.
const LONGEST_FIRST_ENTRY: u64 = 4096;
const HIGHEST_LIKELY_INODE: u64 = 1 << 29;
const LAST_FILE_TYPE: u64 = 7;

/// The offsets of what was seen, each list in ascending order.
#[derive(Default)]
pub struct Sightings {
    pub inodes: Vec<u64>,
    pub directories: Vec<u64>,
    /// Blocks of an extent tree at depth 0.
    pub leaves: Vec<u64>,
    /// The journal's own blocks: its superblock, and descriptor, revoke and commit blocks.
    pub journal: Vec<u64>,
    /// The bytes of ext volumes that start elsewhere, as image files do. Pointers in them count
    /// from their own start.
    pub other_volumes: Runs,
}

impl Sightings {
    pub fn gather(present: &Present, signs: &Runs, progress: &Progress) -> Result<Self> {
        let image = present.image;
        let near_signs: Runs = signs
            .iter()
            .map(|run| run.start.saturating_sub(NEAR)..run.end.saturating_add(NEAR))
            .collect();
        let area = near_signs
            .intersection(&present.free)
            .union(&present.uncleared);
        progress.begin("searching for an earlier volume", area.count());
        let mut reads = area.iter().flat_map(|run| reads_of(image, run));
        let mut all = Self::default();
        loop {
            let round: Vec<Span> = reads.by_ref().take(READS_PER_ROUND).collect();
            if round.is_empty() {
                return Ok(all);
            }
            let search = |span: Span| {
                progress.advance(span.len)?;
                Ok(Self::within(image, span))
            };
            let parts: Vec<Self> = round.into_par_iter().map(search).collect::<Result<_>>()?;
            for part in parts {
                all.append(part);
            }
            let lists = [&all.inodes, &all.directories, &all.leaves, &all.journal];
            if lists.iter().any(|list| list.len() > MAX_SIGHTINGS) {
                return Err(over_budget());
            }
        }
    }

    fn within(image: &Image, span: Span) -> Self {
        let bytes = image.read_or_zeros(span.start, span.len as usize);
        let mut seen = Self::default();
        for (offset, head) in aligned_heads(span.start, &bytes, BASE_INODE_LEN as u64) {
            if is_inode(head) {
                seen.inodes.push(offset);
            } else if !offset.is_multiple_of(UNIT) {
                continue;
            } else if is_journal_block(head) {
                seen.journal.push(offset);
            } else if is_leaf(head) {
                seen.leaves.push(offset);
            } else if is_directory_block(head) {
                seen.directories.push(offset);
            }
        }
        // A cluster of the present volume may start in the middle of a unit.
        for (offset, head) in aligned_heads(span.start, &bytes, UNIT / 2) {
            if is_first_superblock(head) {
                seen.other_volumes.insert(volume_at(image, offset));
            }
        }
        seen
    }

    fn append(&mut self, later: Self) {
        self.inodes.extend(later.inodes);
        self.directories.extend(later.directories);
        self.leaves.extend(later.leaves);
        self.journal.extend(later.journal);
        for run in later.other_volumes.iter() {
            self.other_volumes.insert(run);
        }
    }
}

/// Adds to `signs` the places in `bytes`, which lie at `offset`, that are worth a closer look.
#[inline]
pub fn note_signs(offset: u64, bytes: &[u8], signs: &mut Runs) {
    for (start, head) in aligned_heads(offset, bytes, UNIT) {
        let has_inode = |&at: &usize| head.get(at..).is_some_and(is_inode);
        if INODES_TRIED.iter().any(has_inode)
            || is_journal_block(head)
            || is_leaf(head)
            || is_directory_block(head)
            || is_first_superblock(head)
        {
            signs.insert(start..start + UNIT);
        }
    }
}

/// Whether old inodes go on where the present volume's end. It takes a few small reads.
pub fn is_in_sight(image: &Image, uncleared: &Runs) -> bool {
    uncleared.iter().take(RUNS_GLANCED_AT).any(|run| {
        let span = Span::new(run.start, BYTES_GLANCED_AT.min(run.end - run.start));
        !Sightings::within(image, span).inodes.is_empty()
    })
}

/// Cuts a run of bytes into reads, and leaves out the image's holes.
fn reads_of(image: &Image, run: Range<u64>) -> impl Iterator<Item = Span> {
    let end = run.end.min(image.len());
    let read_from = move |offset: u64| {
        let data = image.next_data(offset);
        let start = (data - data % UNIT).max(offset);
        let limit = (start - start % BYTES_PER_READ).saturating_add(BYTES_PER_READ);
        (data < end).then(|| Span::between(start, end.min(limit)))
    };
    std::iter::successors(read_from(run.start), move |last| read_from(last.end()))
}

/// Each multiple of `step` among `bytes`, which lie at `offset`, with the bytes from there on.
#[inline]
fn aligned_heads(offset: u64, bytes: &[u8], step: u64) -> impl Iterator<Item = (u64, &[u8])> {
    let first = ((step - offset % step) % step) as usize;
    let starts = (first..bytes.len()).step_by(step as usize);
    starts.map(move |at| (offset + at as u64, &bytes[at..]))
}

/// Whether these bytes start with an inode that is or was in use.
#[inline]
pub fn is_inode(raw: &[u8]) -> bool {
    if raw.len() < BASE_INODE_LEN || inode::FADDR.get(raw) != 0 {
        return false;
    }
    let is_deleted = inode::LINKS_COUNT.get(raw) == 0;
    let has_extents = inode::FLAGS.get(raw) & inode_flag::EXTENTS != 0;
    NodeKind::from_mode(inode::MODE.get(raw)) != NodeKind::Unknown
        && inode::RESERVED.get(raw) == 0
        && inode::FILE_ACL_HIGH.get(raw) == 0
        && inode::BLOCKS.get(raw).is_multiple_of(2)
        && is_deleted == (inode::DTIME.get(raw) != 0)
        && (!has_extents || extent_header::MAGIC.get(inode::BLOCK.bytes(raw)) == EXTENT_MAGIC)
}

#[inline]
fn is_journal_block(block: &[u8]) -> bool {
    log_header::MAGIC.get(block) == JOURNAL_MAGIC
}

#[inline]
fn is_leaf(block: &[u8]) -> bool {
    extent_header::MAGIC.get(block) == EXTENT_MAGIC
        && extent_header::DEPTH.get(block) == 0
        && extent_header::ENTRIES.get(block) > 0
}

#[inline]
fn is_directory_block(block: &[u8]) -> bool {
    let len = dir_entry::REC_LEN.get(block);
    let name_len = dir_entry::NAME_LEN.get(block);
    len <= LONGEST_FIRST_ENTRY
        && len.is_multiple_of(4)
        && name_len > 0
        && DIR_ENTRY_HEADER_LEN as u64 + name_len <= len
        && dir_entry::FILE_TYPE.get(block) <= LAST_FILE_TYPE
        && dir_entry::INODE.get(block) < HIGHEST_LIKELY_INODE
        && dir_entry::NAME.text(block).len() as u64 >= name_len
}

#[inline]
fn is_first_superblock(bytes: &[u8]) -> bool {
    superblock::MAGIC.get(bytes) == SUPERBLOCK_MAGIC && superblock::BLOCK_GROUP_NR.get(bytes) == 0
}

/// The bytes of the volume whose superblock is at `offset`. There are none if it would not fit in
/// the image, as when this is a journal's copy of the superblock.
fn volume_at(image: &Image, offset: u64) -> Range<u64> {
    let Ok(geometry) = ExtGeometry::read(image, offset) else {
        return 0..0;
    };
    let start = offset.saturating_sub(SUPERBLOCK.start);
    let end = start.saturating_add(geometry.size());
    if start > 0 && end <= image.len() {
        start..end
    } else {
        0..0
    }
}
