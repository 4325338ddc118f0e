//! Finds the blocks of deleted files that were allocated again, from the journal's copies of the block bitmaps.
//!
//! Every transaction that allocates or frees a block logs that block's bitmap. So a block that any copy marks as used,
//! from the transaction that freed it onwards, has gone to something else, even if no inode tells of that any more.
//! A block that is allocated and freed within one transaction leaves no mark; `remains` looks for those.

use super::copies::Copies;
use super::history::past_limit;
use crate::base::{Result, Runs};
use crate::formats::ext::bitmaps::{BitmapKind, clusters_under};
use crate::formats::ext::volume::Ext;
use crate::model::{OldNode, Role};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

/// How many bytes of a bitmap count as one unit of work.
const BYTES_PER_UNIT: u64 = 512;

/// A deleted file whose blocks are to be followed.
pub struct Freed<'a> {
    pub old: &'a mut OldNode,
    /// The step that freed its blocks.
    pub step: usize,
    /// Whether a later transaction allocated or freed blocks in one of its groups, and so may have lent them out unseen.
    pub is_exposed: bool,
}

/// Blocks of one deleted file that lie in one group.
struct Piece {
    /// An index into the list of files.
    file: usize,
    /// The step that freed them.
    freed: usize,
    blocks: Range<u64>,
}

struct Search<'a> {
    ext: &'a Ext,
    copies: &'a Copies<'a>,
    work_left: u64,
}

/// Fills in [`OldNode::reallocated`]. Also finds which files are exposed.
pub fn find_reallocated(
    ext: &Ext,
    copies: &Copies,
    files: &mut [Freed],
    work_left: u64,
) -> Result<()> {
    let mut search = Search {
        ext,
        copies,
        work_left,
    };
    let mut found = vec![Vec::new(); files.len()];
    for (number, mut pieces) in search.pieces_by_group(files)? {
        let Some(group) = ext.groups().get(number) else {
            continue;
        };
        let bitmap = BitmapKind::Blocks.bitmap(&ext.geometry, group);
        let mut versions = copies
            .newest_first(bitmap.span.start / ext.geometry.block_size)
            .peekable();
        let last_change = versions.peek().map_or(0, |&(step, _)| step);
        // Going back in time, this gathers each bit that is set in any version so far.
        let mut marks = vec![0; ext.geometry.block_size as usize];
        let mut is_any_unreadable = false;
        pieces.sort_by_key(|piece| Reverse(piece.freed));
        for piece in pieces {
            while let Some((step, copy)) = versions.next_if(|&(step, _)| step >= piece.freed) {
                search.spend(ext.geometry.block_size / BYTES_PER_UNIT)?;
                match copies.read(step, copy) {
                    Some((bytes, _)) => marks
                        .iter_mut()
                        .zip(bytes)
                        .for_each(|(mark, byte)| *mark |= byte),
                    None => is_any_unreadable = true,
                }
            }
            if is_any_unreadable {
                let why = "the journal's copy of a block bitmap is damaged, so its blocks may have been reused";
                files[piece.file].old.content.cast_doubt(why);
            }
            files[piece.file].is_exposed |= last_change > piece.freed;
            found[piece.file].extend(search.marked_in(
                &marks,
                bitmap.numbers.start,
                piece.blocks,
            )?);
        }
    }
    for (file, runs) in files.iter_mut().zip(found) {
        file.old.reallocated = runs.into_iter().collect();
    }
    Ok(())
}

impl Search<'_> {
    fn pieces_by_group(&mut self, files: &[Freed]) -> Result<BTreeMap<u64, Vec<Piece>>> {
        let geometry = &self.ext.geometry;
        let mut by_group: BTreeMap<u64, Vec<Piece>> = BTreeMap::new();
        for (file, Freed { old, step, .. }) in files.iter().enumerate() {
            for held in old
                .content
                .block_runs
                .iter()
                .filter(|held| held.role != Role::Attributes)
            {
                let mut start = held.blocks.start.max(geometry.first_block);
                while start < held.blocks.end.min(geometry.blocks) {
                    self.spend(1)?;
                    let group = (start - geometry.first_block) / geometry.blocks_per_group;
                    let end = held.blocks.end.min(geometry.blocks_of(group).end);
                    if self.is_logged(group) {
                        by_group.entry(group).or_default().push(Piece {
                            file,
                            freed: *step,
                            blocks: start..end,
                        });
                    }
                    start = end;
                }
            }
        }
        Ok(by_group)
    }

    /// Whether the journal has any copy of a group's block bitmap.
    fn is_logged(&self, number: u64) -> bool {
        let geometry = &self.ext.geometry;
        let Some(group) = self.ext.groups().get(number) else {
            return false;
        };
        let block = BitmapKind::Blocks.bitmap(geometry, group).span.start / geometry.block_size;
        self.copies.newest_first(block).next().is_some()
    }

    /// Those of `blocks` that are set in `marks`, whose first bit stands for the cluster `first`.
    fn marked_in(
        &mut self,
        marks: &[u8],
        first: u64,
        blocks: Range<u64>,
    ) -> Result<Vec<Range<u64>>> {
        let geometry = &self.ext.geometry;
        let clusters = clusters_under(geometry, blocks.clone());
        let skipped_bytes = (clusters.start - first) / 8;
        let mut marked = Runs::default();
        marked.insert_bits(
            marks.get(skipped_bytes as usize..).unwrap_or_default(),
            first + skipped_bytes * 8..clusters.end,
        );
        let size = geometry.cluster_blocks;
        let as_blocks = |run: Range<u64>| {
            (run.start * size).max(blocks.start)..(run.end * size).min(blocks.end)
        };
        let runs: Vec<_> = marked.within(clusters.clone()).map(as_blocks).collect();
        self.spend(runs.len() as u64 + (clusters.end - clusters.start) / 8 / BYTES_PER_UNIT)?;
        Ok(runs)
    }

    fn spend(&mut self, work: u64) -> Result<()> {
        self.work_left = self.work_left.checked_sub(work).ok_or_else(past_limit)?;
        Ok(())
    }
}
