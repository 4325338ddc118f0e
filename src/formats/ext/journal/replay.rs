//! Shows the volume as replaying its journal would leave it. Nothing is written, and no block is held in memory.

use super::Journal;
use crate::base::{Span, text};
use crate::formats::ext::fields::*;
use crate::formats::ext::shape::Shape;
use crate::formats::ext::volume::Ext;
use crate::image::{Gap, Image, Source};
use crate::model::{Problem, Report};
use std::collections::BTreeMap;

const FAST_COMMIT_HEAD: u64 = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    NotNeeded,
    /// In memory.
    Done,
    /// It is needed, and was not wanted or not possible.
    Left,
}

/// The stored image, with some blocks read from their copies in the journal.
struct Replayed {
    stored: Image,
    block_size: u64,
    /// For each such block, the offset of its copy and whether that is escaped.
    copies: BTreeMap<u64, (u64, bool)>,
}

struct Plan {
    view: Replayed,
    transactions: u64,
    findings: Report,
}

/// Gives the volume with its journal replayed, if that is needed, and says so in its summary.
pub fn recover(mut stored: Ext, no_replay: bool) -> Ext {
    // The kernel sets the flag in the first superblock only, so with a backup the journal itself must tell.
    let has_log = |ext: &Ext| ext.journal().is_some_and(|journal| journal.get(journal_superblock::START) != 0);
    if !(stored.shape.incompat(incompat::RECOVER) || stored.shape.is_backup() && has_log(&stored)) {
        return stored;
    }
    let flag = superblock::FEATURE_INCOMPAT.span(stored.shape.start);
    stored.replay = Replay::Left;
    let Plan { view, transactions, findings } = match stored.opened_journal() {
        Ok(journal) => journal.plan(stored.shape.blocks),
        Err(why) => {
            let problem =
                if stored.journal_inode().is_some() { Problem::JournalDamaged } else { Problem::JournalPending };
            stored.summary.findings.add(problem, flag, || why.into());
            stored
                .summary
                .assumptions
                .push(format!("the journal needs replay, but {why}; recent changes may be missing"));
            return stored;
        }
    };
    let pending = format!(
        "{} with {}",
        text::counted(transactions, "transaction"),
        text::counted(view.copies.len() as u64, "block")
    );
    let mut ext = if no_replay || transactions == 0 { stored } else { reopen(&stored, Image::new(view)) };
    ext.summary.findings.absorb(&findings);
    if transactions == 0 {
        ext.summary.findings.add(Problem::NotClean, flag, || "it was still mounted, and its journal is empty".into());
        return ext;
    }
    ext.summary.assumptions.push(match ext.replay {
        Replay::Done => format!("the journal's {pending} replayed in memory; --no-replay shows the volume as stored"),
        _ => format!("the journal's {pending} left unreplayed, so the volume may contradict itself"),
    });
    ext.summary.findings.add(Problem::JournalPending, flag, || pending);
    ext
}

/// The journal may hold a newer superblock too.
fn reopen(stored: &Ext, view: Image) -> Ext {
    let newer = Shape::read(&view, SUPERBLOCK.start)
        .ok()
        .filter(|shape| shape.block_size == stored.shape.block_size && shape.is_sealed());
    let mut ext = Ext::new(view, newer.unwrap_or_else(|| stored.shape.clone()));
    if stored.shape.is_backup() && !ext.shape.is_backup() {
        ext.summary.findings.add(Problem::HeaderMissing, SUPERBLOCK, || "the journal's copy stands in for it".into());
        ext.summary.assumptions.push("the superblock is damaged; reading the journal's copy".into());
    }
    ext.replay = Replay::Done;
    ext
}

impl Journal {
    /// Follows the log from its start for as long as transactions are committed.
    fn plan(&self, volume_blocks: u64) -> Plan {
        let view = Replayed { stored: self.image.clone(), block_size: self.block_size, copies: BTreeMap::new() };
        let mut plan = Plan { view, transactions: 0, findings: Report::default() };
        let (mut position, mut steps_left) = (self.get(journal_superblock::START), self.most_steps());
        let mut sequence = self.get(journal_superblock::SEQUENCE) as u32;
        let mut flag = |position, fault: String| {
            plan.findings.add(Problem::JournalDamaged, self.span_of(position).unwrap_or_default(), || fault)
        };
        if position != 0 && !self.ring.contains(&position) {
            flag(0, format!("its log starts at block {position}, outside it"));
        }
        while self.ring.contains(&position) {
            let transaction = self.transaction_at(position, sequence, steps_left);
            let whole_seal = self.transaction_seal(&transaction, |position| self.read(position));
            let is_torn =
                whole_seal.is_some_and(|(commit, seal)| !self.read(commit).is_some_and(|block| seal.holds(&block)));
            if transaction.committed.is_none() || is_torn {
                // A crash may tear the last transaction. Only damage leaves a committed one behind the break.
                let is_behind = |later: &super::Transaction| {
                    later.committed.is_some() && later.sequence == sequence.wrapping_add(1)
                };
                if (transaction.is_damaged || is_torn) && !self.has(journal_incompat::ASYNC_COMMIT)
                    || self.transactions().iter().any(is_behind)
                {
                    flag(position, format!("transaction {sequence} is damaged, so replay stops before it"));
                }
                break;
            }
            for copy in &transaction.copies {
                let is_sound =
                    copy.target < volume_blocks && (self.seed().is_none() || self.read_copy(sequence, copy).is_some());
                match self.span_of(copy.position).filter(|_| is_sound) {
                    Some(span) => _ = plan.view.copies.insert(copy.target, (span.start, copy.is_escaped)),
                    None => flag(
                        copy.position,
                        format!("the copy of block {} in transaction {sequence} is damaged", copy.target),
                    ),
                }
            }
            transaction.revoked.iter().for_each(|block| _ = plan.view.copies.remove(block));
            plan.transactions += 1;
            (position, steps_left, sequence) =
                (self.after(position, transaction.len), steps_left - transaction.len, sequence.wrapping_add(1));
        }
        if let Some(span) = self.fast_commits_of(sequence).filter(|_| position != 0) {
            plan.findings.add(Problem::UnknownFeature, span, || {
                "fast commits are not replayed, so the last changes are missing".into()
            });
        }
        plan
    }

    fn fast_commits_of(&self, sequence: u32) -> Option<Span> {
        let position = self.fast_commit_start()?;
        let head = self.read(position)?;
        self.span_of(position).filter(|_| {
            fast_commit_head::TAG.get(&head) == FAST_COMMIT_HEAD
                && fast_commit_head::TID.get(&head) == u64::from(sequence)
        })
    }
}

impl Replayed {
    fn copies_in(&self, span: Span) -> impl Iterator<Item = (Span, u64, bool)> {
        let blocks = self.copies.range(span.start / self.block_size..span.end().div_ceil(self.block_size));
        blocks
            .map(|(block, &(copy, is_escaped))| (Span::new(block * self.block_size, self.block_size), copy, is_escaped))
    }

    /// What is left of the stored image's gaps where copies do not cover them.
    fn uncovered(&self, gaps: Vec<Gap>) -> Vec<Gap> {
        let mut left = Vec::new();
        for gap in gaps {
            let mut next = gap.span.start;
            for (block, ..) in self.copies_in(gap.span) {
                left.push(Gap { span: Span::between(next, block.start), ..gap });
                next = block.end();
            }
            left.push(Gap { span: Span::between(next, gap.span.end()), ..gap });
        }
        left.retain(|gap| !gap.span.is_empty());
        left
    }
}

impl Source for Replayed {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let wanted = Span::new(offset, buffer.len() as u64);
        let mut gaps = self.uncovered(self.stored.read_at(offset, buffer));
        for (block, copy, is_escaped) in self.copies_in(wanted) {
            let Some(part) = block.intersection(wanted) else { continue };
            let (skipped, bytes) = (part.start - block.start, &mut buffer[part.within(offset)]);
            let in_volume =
                |gap: Gap| Gap { span: Span::new(gap.span.start - copy + block.start, gap.span.len), ..gap };
            gaps.extend(self.stored.read_at(copy + skipped, bytes).into_iter().map(in_volume));
            if is_escaped {
                let magic = (JOURNAL_MAGIC as u32).to_be_bytes().into_iter().skip(skipped as usize);
                bytes.iter_mut().zip(magic).for_each(|(byte, restored)| *byte = restored);
            }
        }
        gaps.sort_by_key(|gap| gap.span.start);
        gaps
    }

    fn known_gaps(&self) -> Vec<Gap> {
        self.uncovered(self.stored.known_gaps())
    }

    fn doubt(&self) -> Option<&'static str> {
        self.stored.doubt()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let replaced =
            self.copies_in(Span::between(offset, self.len())).next().map_or(u64::MAX, |(block, ..)| block.start);
        replaced.min(self.stored.next_data(offset)).max(offset)
    }
}
