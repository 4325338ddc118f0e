//! Finds the blocks of deleted files that were allocated again, from the journal's copies of the
//! block bitmaps.
//!
//! That a block is free today proves little: another file may have had it and been deleted in turn.
//! But every transaction that allocates or frees a block logs that block's bitmap. So if any copy
//! shows a block as allocated, from the step that freed it onwards, it has gone to something else,
//! even if no inode tells of that any more.
//!
//! Checking each file against each later copy would take quadratic time. Instead the files' blocks
//! are sorted by group, and each group is gone through once, backwards in time. Its bitmaps are
//! merged with OR on the way, so on reaching the step that freed a file, the merged bitmap holds
//! exactly the blocks that were allocated then or at some time since.
//!
//! A block that is allocated and freed within one transaction shows in no copy.
//! [`super::overwrites`] looks for those.

use super::budget::{BITMAP_BYTES_PER_UNIT, WorkBudget};
use super::copies::CopyIndex;
use crate::base::{Result, Runs};
use crate::formats::ext::bitmaps::{BitmapKind, clusters_under};
use crate::formats::ext::volume::Ext;
use crate::model::{OldNode, Role};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

const DAMAGED_BITMAP: &str =
    "the journal's copy of a block bitmap is damaged, so its blocks may have been reused";

/// A deleted file whose blocks are to be followed.
pub struct FreedFile<'a> {
    pub old: &'a mut OldNode,
    /// The step that freed its blocks.
    pub step: usize,
    /// Whether a later transaction allocated or freed blocks in one of its groups, and so may have
    /// used the file's blocks and freed them again unseen.
    pub has_later_activity: bool,
}

/// A run of one deleted file's blocks that lies within one group.
struct FreedRun {
    /// An index into the list of files.
    file: usize,
    /// The step that freed it.
    step: usize,
    blocks: Range<u64>,
}

/// Where a group's block bitmap is, and what it covers.
struct GroupBitmap {
    block: u64,
    /// The cluster that its first bit stands for.
    first_cluster: u64,
}

struct ReuseSearch<'a> {
    ext: &'a Ext,
    copies: &'a CopyIndex<'a>,
    budget: &'a mut WorkBudget,
    /// For each file, the runs of its blocks that were found to be allocated again.
    reallocated: Vec<Vec<Range<u64>>>,
}

/// Fills in [`OldNode::reallocated`] and [`FreedFile::has_later_activity`] for each of `files`.
pub fn find_reallocated(
    ext: &Ext,
    copies: &CopyIndex,
    files: &mut [FreedFile],
    budget: &mut WorkBudget,
) -> Result<()> {
    let mut search = ReuseSearch {
        ext,
        copies,
        budget,
        reallocated: vec![Vec::new(); files.len()],
    };
    for (group, runs) in search.runs_by_group(files)? {
        search.search_group(group, runs, files)?;
    }
    for (file, runs) in files.iter_mut().zip(search.reallocated) {
        file.old.reallocated = runs.into_iter().collect();
    }
    Ok(())
}

impl ReuseSearch<'_> {
    /// Cuts the files' runs at the borders of groups. Groups whose bitmap has no copy are left out.
    fn runs_by_group(&mut self, files: &[FreedFile]) -> Result<BTreeMap<u64, Vec<FreedRun>>> {
        let geometry = &self.ext.geometry;
        let mut by_group: BTreeMap<u64, Vec<FreedRun>> = BTreeMap::new();
        for (index, file) in files.iter().enumerate() {
            for run in &file.old.content.block_runs {
                // Files may share a block of attributes, so it can stay allocated without reuse.
                if run.role == Role::Attributes {
                    continue;
                }
                let mut start = run.blocks.start.max(geometry.first_block);
                while start < run.blocks.end.min(geometry.blocks) {
                    self.budget.spend(1)?;
                    let group = (start - geometry.first_block) / geometry.blocks_per_group;
                    let end = run.blocks.end.min(geometry.blocks_of(group).end);
                    if self.is_bitmap_logged(group) {
                        by_group.entry(group).or_default().push(FreedRun {
                            file: index,
                            step: file.step,
                            blocks: start..end,
                        });
                    }
                    start = end;
                }
            }
        }
        Ok(by_group)
    }

    fn bitmap_of(&self, group: u64) -> Option<GroupBitmap> {
        let geometry = &self.ext.geometry;
        let bitmap = BitmapKind::Blocks.bitmap(geometry, self.ext.groups().get(group)?);
        Some(GroupBitmap {
            block: bitmap.span.start / geometry.block_size,
            first_cluster: bitmap.numbers.start,
        })
    }

    fn is_bitmap_logged(&self, group: u64) -> bool {
        self.bitmap_of(group)
            .is_some_and(|bitmap| self.copies.newest_first(bitmap.block).next().is_some())
    }

    /// Goes back through the copies of one group's bitmap, as the module's comment describes.
    fn search_group(
        &mut self,
        group: u64,
        mut runs: Vec<FreedRun>,
        files: &mut [FreedFile],
    ) -> Result<()> {
        let Some(bitmap) = self.bitmap_of(group) else {
            return Ok(());
        };
        let copies = self.copies;
        let block_size = self.ext.geometry.block_size;
        let mut versions = copies.newest_first(bitmap.block).peekable();
        let last_change = versions.peek().map_or(0, |&(step, _)| step);
        let mut merged = vec![0; block_size as usize];
        let mut is_any_unreadable = false;
        runs.sort_by_key(|run| Reverse(run.step));
        for run in runs {
            while let Some((step, copy)) = versions.next_if(|&(step, _)| step >= run.step) {
                self.budget.spend(block_size / BITMAP_BYTES_PER_UNIT)?;
                let Some((bytes, _)) = copies.read(step, copy) else {
                    is_any_unreadable = true;
                    continue;
                };
                for (bits, byte) in merged.iter_mut().zip(bytes) {
                    *bits |= byte;
                }
            }
            let file = &mut files[run.file];
            if is_any_unreadable {
                file.old.content.cast_doubt(DAMAGED_BITMAP);
            }
            file.has_later_activity |= last_change > run.step;
            let allocated = self.allocated_in(&merged, bitmap.first_cluster, run.blocks)?;
            self.reallocated[run.file].extend(allocated);
        }
        Ok(())
    }

    /// Those of `blocks` that are allocated in `bitmap`, whose first bit stands for
    /// `first_cluster`.
    fn allocated_in(
        &mut self,
        bitmap: &[u8],
        first_cluster: u64,
        blocks: Range<u64>,
    ) -> Result<Vec<Range<u64>>> {
        let geometry = &self.ext.geometry;
        let clusters = clusters_under(geometry, blocks.clone());
        let skipped_bytes = (clusters.start - first_cluster) / 8;
        let bits = bitmap.get(skipped_bytes as usize..).unwrap_or_default();
        let mut allocated = Runs::default();
        allocated.insert_bits(bits, first_cluster + skipped_bytes * 8..clusters.end);

        let mut runs = Vec::new();
        for run in allocated.within(clusters.clone()) {
            let start = run.start * geometry.cluster_blocks;
            let end = run.end * geometry.cluster_blocks;
            runs.push(start.max(blocks.start)..end.min(blocks.end));
        }
        let bytes_read = (clusters.end - clusters.start) / 8;
        self.budget
            .spend(runs.len() as u64 + bytes_read / BITMAP_BYTES_PER_UNIT)?;
        Ok(runs)
    }
}
