//! Which files are out of date because changes in the journal were not applied.

use super::Journal;
use crate::base::{Runs, Span};
use crate::formats::ext::fields::block_type;
use crate::formats::ext::volume::Ext;
use crate::model::{Problem, Report, Scope};
use std::collections::{BTreeMap, HashSet};

/// A block that the journal would write.
pub struct Write {
    pub block: u64,
    /// Where its new bytes are in the volume, if they can be used as they stand.
    pub copy: Option<u64>,
}

/// Finds the inodes in a block of an inode table.
pub struct InodeTables {
    /// For each table, by its first block: its end, and its first inode.
    by_first_block: BTreeMap<u64, (u64, u64)>,
    inodes_per_block: u64,
}

impl InodeTables {
    pub fn new(ext: &Ext) -> Self {
        let tables = ext.groups().found().map(|group| {
            let table = group.inode_table(&ext.geometry);
            (
                table.start,
                (table.end, ext.geometry.inodes_of(group.number).start),
            )
        });
        Self {
            by_first_block: tables.collect(),
            inodes_per_block: ext.geometry.block_size / ext.geometry.inode_size,
        }
    }

    /// The number of the first inode in `block`, if that is part of a table.
    pub fn first_inode_in(&self, block: u64) -> Option<u64> {
        let (&start, &(end, first)) = self.by_first_block.range(..=block).next_back()?;
        (block < end).then(|| first + (block - start) * self.inodes_per_block)
    }
}

impl Journal {
    /// What the log would write from transaction `sequence` on, which is damaged and starts at `position`. Also gives
    /// the number of the transaction that would come next.
    ///
    /// Gives `None` unless the damage is in commit blocks alone, since only sound descriptors list every block.
    pub(super) fn writes_from(&self, mut position: u64, first: u32) -> Option<(Vec<Write>, u32)> {
        let mut writes = Vec::new();
        let mut starts = HashSet::new();
        let mut sequence = first;
        let mut steps_left = self.most_steps();
        loop {
            let transaction = self.transaction_at(position, sequence, steps_left);
            let reaches_commit = transaction
                .controls
                .last()
                .is_some_and(|&(_, kind)| kind == block_type::COMMIT);
            // A version 1 checksum covers the descriptors too, so its failure leaves them in doubt.
            if self.is_torn(&transaction) || transaction.is_damaged && !reaches_commit {
                return None;
            }
            if !reaches_commit {
                break;
            }
            for logged in &transaction.copies {
                let is_usable = !logged.is_escaped && self.read_copy(sequence, logged).is_some();
                let copy = self.span_of(logged.position).filter(|_| is_usable);
                writes.push(Write {
                    block: logged.target,
                    copy: copy.map(|span| span.start),
                });
            }
            starts.insert(position);
            position = self.after(position, transaction.len);
            steps_left -= transaction.len;
            sequence = sequence.wrapping_add(1);
        }
        let mut later = self
            .transactions()
            .iter()
            .filter(|one| one.sequence.wrapping_sub(first).cast_signed() >= 0);
        let has_missed_some =
            later.any(|one| one.committed.is_some() && !starts.contains(&one.start));
        (!has_missed_some).then_some((writes, sequence))
    }
}

impl Ext {
    /// Widens the last finding of kind `problem` to the files that `writes` would change in this view of the volume.
    pub(super) fn touch_changed(&self, writes: &[Write], problem: Problem, report: &mut Report) {
        if writes.is_empty() {
            return;
        }
        let tables = InodeTables::new(self);
        let block_size = self.geometry.block_size;
        let inode_size = self.geometry.inode_size as usize;
        let read = |start| self.image.read(start, block_size as usize);
        let mut blocks = Vec::new();
        let mut inodes = Vec::new();
        for write in writes
            .iter()
            .filter(|write| write.block < self.geometry.blocks)
        {
            let shown = read(write.block * block_size);
            match (
                shown.zip(write.copy.and_then(read)),
                tables.first_inode_in(write.block),
            ) {
                (Some((shown, due)), _) if shown == due => {}
                (Some((shown, due)), Some(first)) => {
                    let pairs = shown.chunks(inode_size).zip(due.chunks(inode_size));
                    let changed = (first..)
                        .zip(pairs)
                        .filter(|(_, (shown, due))| shown != due);
                    inodes.extend(changed.map(|(number, _)| number));
                }
                _ => blocks.push(write.block),
            }
        }
        for run in Runs::from_iter(inodes).iter() {
            report.widen(problem, Scope::Nodes(run));
        }
        for run in Runs::from_iter(blocks).iter() {
            report.widen(
                problem,
                Scope::Bytes(Span::between(run.start * block_size, run.end * block_size)),
            );
        }
    }
}
