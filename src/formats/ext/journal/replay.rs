//! Shows the volume as replaying its journal would leave it. Nothing is written, and no block is held in memory.

use super::Journal;
use super::fast_commit::FastCommits;
use super::log::Transaction;
use super::unapplied::Write;
use crate::base::{Span, text};
use crate::formats::ext::fields::*;
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::volume::Ext;
use crate::image::{Gap, Image, Source};
use crate::model::{Problem, Report, Scope};
use std::collections::{BTreeMap, BTreeSet};

const FAST_COMMITS_SKIPPED: &str = "fast commits are not replayed, so the last changes are missing";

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

/// What replaying would do, and what it would have to leave out.
struct Plan {
    view: Replayed,
    transactions: u64,
    /// The damage. A finding whose reach is known touches no file yet, and has its blocks in `left_out`.
    findings: Report,
    left_out: Vec<Write>,
    fast_commits: Option<FastCommits>,
}

/// Gives the volume with its journal replayed, if that is needed, and says so in its summary.
pub fn recover(mut stored: Ext, no_replay: bool) -> Ext {
    // The kernel sets the flag in the first superblock only, so with a backup the journal itself must tell.
    let has_log = |ext: &Ext| {
        ext.journal()
            .is_some_and(|journal| journal.get(journal_superblock::START) != 0)
    };
    if !(stored.geometry.incompat(incompat::RECOVER)
        || stored.geometry.is_backup() && has_log(&stored))
    {
        return stored;
    }
    let flag = superblock::FEATURE_INCOMPAT.span(stored.geometry.start);
    stored.replay = Replay::Left;
    let Plan {
        view,
        transactions,
        mut findings,
        left_out,
        fast_commits,
    } = match stored.opened_journal() {
        Ok(journal) => journal.plan(stored.geometry.blocks),
        Err(why) => {
            let problem = if stored.journal_inode().is_some() {
                Problem::JournalDamaged
            } else {
                Problem::JournalPending
            };
            stored.summary.findings.add(problem, flag, || why.into());
            stored.summary.assumptions.push(format!(
                "the journal needs replay, but {why}; recent changes may be missing"
            ));
            return stored;
        }
    };
    let pending = format!(
        "{} with {}",
        text::counted(transactions, "transaction"),
        text::counted(view.copies.len() as u64, "block")
    );
    let unreplayed = if no_replay { view.writes() } else { Vec::new() };
    let mut ext = if no_replay || transactions == 0 {
        stored
    } else {
        reopen(&stored, Image::new(view))
    };
    ext.touch_changed(&left_out, Problem::JournalDamaged, &mut findings);
    if transactions > 0 {
        ext.summary.assumptions.push(match ext.replay {
            Replay::Done => {
                format!("the journal's {pending} replayed in memory; --no-replay shows the volume as stored")
            }
            _ => format!("the journal's {pending} left unreplayed, so the volume may contradict itself"),
        });
        findings.add_scoped(Scope::NoFile, Problem::JournalPending, flag, || pending);
        ext.touch_changed(&unreplayed, Problem::JournalPending, &mut findings);
    } else if fast_commits.is_none() {
        let detail = "it was still mounted, and its journal is empty";
        findings.add_scoped(Scope::NoFile, Problem::NotClean, flag, || detail.into());
    }
    if let Some(fast_commits) = fast_commits {
        ext.summary.assumptions.push(FAST_COMMITS_SKIPPED.into());
        report_fast_commits(&fast_commits, &mut findings);
    }
    ext.summary.findings.absorb(&findings);
    ext
}

/// The feature is what makes `check` fail. The changes that wait are what casts doubt on files.
fn report_fast_commits(fast_commits: &FastCommits, findings: &mut Report) {
    let span = fast_commits.span;
    findings.add_scoped(Scope::NoFile, Problem::UnknownFeature, span, || {
        FAST_COMMITS_SKIPPED.into()
    });
    let Some(inodes) = &fast_commits.inodes else {
        return findings.add(Problem::JournalPending, span, || {
            "fast commits that cannot be parsed".into()
        });
    };
    let detail = || {
        format!(
            "fast commits that change {}",
            text::counted(inodes.count(), "inode")
        )
    };
    findings.add_scoped(Scope::NoFile, Problem::JournalPending, span, detail);
    for run in inodes.iter() {
        findings.widen(Problem::JournalPending, Scope::Nodes(run));
    }
}

impl Ext {
    /// Reports a log that holds transactions though the volume does not ask for their replay. Either may be wrong.
    pub(super) fn report_unwanted_log(&self, journal: &Journal, span: Span, report: &mut Report) {
        let plan = journal.plan(self.geometry.blocks);
        let scope = if plan.findings.problems() > 0 {
            Scope::Volume
        } else {
            Scope::NoFile
        };
        let detail = "it holds transactions, and the volume does not ask for their replay";
        report.add_scoped(scope, Problem::JournalDamaged, span, || detail.into());
        self.touch_changed(&plan.view.writes(), Problem::JournalDamaged, report);
    }
}

/// The journal may hold a newer superblock too.
fn reopen(stored: &Ext, view: Image) -> Ext {
    let newer = ExtGeometry::read(&view, SUPERBLOCK.start)
        .ok()
        .filter(|geometry| {
            geometry.block_size == stored.geometry.block_size && geometry.checksum_holds()
        });
    let mut ext = Ext::new(view, newer.unwrap_or_else(|| stored.geometry.clone()));
    if stored.geometry.is_backup() && !ext.geometry.is_backup() {
        let detail = "the journal's copy stands in for it";
        ext.summary
            .findings
            .add_scoped(Scope::NoFile, Problem::HeaderMissing, SUPERBLOCK, || {
                detail.into()
            });
        ext.summary
            .assumptions
            .push("the superblock is damaged; reading the journal's copy".into());
    }
    ext.replay = Replay::Done;
    ext
}

impl Journal {
    /// Follows the log from its start for as long as transactions are committed.
    fn plan(&self, volume_blocks: u64) -> Plan {
        let view = Replayed {
            stored: self.image.clone(),
            block_size: self.block_size,
            copies: BTreeMap::new(),
        };
        let mut plan = Plan {
            view,
            transactions: 0,
            findings: Report::default(),
            left_out: Vec::new(),
            fast_commits: None,
        };
        let start = self.get(journal_superblock::START);
        let mut position = start;
        let mut steps_left = self.most_steps();
        let mut sequence = self.get(journal_superblock::SEQUENCE) as u32;
        // The blocks whose latest copy is damaged.
        let mut skipped = BTreeSet::new();
        if !self.is_header_sealed() {
            self.flag(
                &mut plan,
                Scope::Volume,
                0,
                "the checksum of its superblock fails".into(),
            );
        }
        if start != 0 && !self.ring.contains(&start) {
            self.flag(
                &mut plan,
                Scope::Volume,
                0,
                format!("its log starts at block {start}, outside it"),
            );
        }
        while self.ring.contains(&position) {
            let transaction = self.transaction_at(position, sequence, steps_left);
            if transaction.committed.is_none() || self.is_torn(&transaction) {
                if self.ends_by_damage(&transaction) {
                    let rest = self.writes_from(position, sequence);
                    let scope = if rest.is_some() {
                        Scope::NoFile
                    } else {
                        Scope::Volume
                    };
                    let fault =
                        format!("transaction {sequence} is damaged, so replay stops before it");
                    self.flag(&mut plan, scope, position, fault);
                    (plan.left_out, sequence) = rest.unwrap_or((Vec::new(), sequence));
                }
                break;
            }
            self.apply(&transaction, volume_blocks, &mut plan, &mut skipped);
            position = self.after(position, transaction.len);
            steps_left -= transaction.len;
            sequence = sequence.wrapping_add(1);
        }
        plan.left_out
            .extend(skipped.into_iter().map(|block| Write { block, copy: None }));
        plan.fast_commits = self.fast_commits_of(sequence);
        if start == 0 && plan.fast_commits.is_none() {
            // Mounting a volume whose log is empty skips a sequence number.
            plan.fast_commits = self.fast_commits_of(sequence.wrapping_add(1));
        }
        plan
    }

    fn apply(
        &self,
        transaction: &Transaction,
        volume_blocks: u64,
        plan: &mut Plan,
        skipped: &mut BTreeSet<u64>,
    ) {
        let sequence = transaction.sequence;
        for copy in &transaction.copies {
            let is_inside = copy.target < volume_blocks;
            let is_sound =
                is_inside && (self.seed().is_none() || self.read_copy(sequence, copy).is_some());
            if let Some(span) = self.span_of(copy.position).filter(|_| is_sound) {
                plan.view
                    .copies
                    .insert(copy.target, (span.start, copy.is_escaped));
                skipped.remove(&copy.target);
            } else {
                // A number outside the volume is itself wrong, so any block may have been meant.
                let scope = if is_inside {
                    Scope::NoFile
                } else {
                    Scope::Volume
                };
                let fault = format!(
                    "the copy of block {} in transaction {sequence} is damaged",
                    copy.target
                );
                self.flag(plan, scope, copy.position, fault);
                skipped.insert(copy.target);
            }
        }
        for block in &transaction.revoked {
            plan.view.copies.remove(block);
            skipped.remove(block);
        }
        plan.transactions += 1;
    }

    /// Whether the version 1 checksum of a whole transaction fails.
    pub(super) fn is_torn(&self, transaction: &Transaction) -> bool {
        let seal = self.transaction_seal(transaction, |position| self.read(position));
        seal.is_some_and(|(commit, seal)| {
            !self.read(commit).is_some_and(|block| seal.holds(&block))
        })
    }

    /// Whether damage, and not a crash, is why `last` cannot be replayed.
    ///
    /// A crash may tear the last transaction, but leaves no committed one behind it. Unless commits are asynchronous,
    /// it also leaves no commit block whose transaction is not whole.
    fn ends_by_damage(&self, last: &Transaction) -> bool {
        let is_committed = |sequence| {
            self.transactions()
                .iter()
                .any(|one| one.sequence == sequence && one.committed.is_some())
        };
        let is_ordered = !self.has(journal_incompat::ASYNC_COMMIT);
        is_ordered && (last.is_damaged || is_committed(last.sequence))
            || is_committed(last.sequence.wrapping_add(1))
    }

    fn flag(&self, plan: &mut Plan, scope: Scope, position: u64, fault: String) {
        let span = self.span_of(position).unwrap_or_default();
        plan.findings
            .add_scoped(scope, Problem::JournalDamaged, span, || fault);
    }
}

impl Replayed {
    fn writes(&self) -> Vec<Write> {
        let copies = self.copies.iter();
        copies
            .map(|(&block, &(copy, is_escaped))| Write {
                block,
                copy: (!is_escaped).then_some(copy),
            })
            .collect()
    }

    fn copies_in(&self, span: Span) -> impl Iterator<Item = (Span, u64, bool)> {
        let blocks = self
            .copies
            .range(span.start / self.block_size..span.end().div_ceil(self.block_size));
        blocks.map(|(block, &(copy, is_escaped))| {
            (
                Span::new(block * self.block_size, self.block_size),
                copy,
                is_escaped,
            )
        })
    }

    /// What is left of the stored image's gaps where copies do not cover them.
    fn uncovered(&self, gaps: Vec<Gap>) -> Vec<Gap> {
        let mut left = Vec::new();
        for gap in gaps {
            let mut next = gap.span.start;
            for (block, ..) in self.copies_in(gap.span) {
                left.push(Gap {
                    span: Span::between(next, block.start),
                    ..gap
                });
                next = block.end();
            }
            left.push(Gap {
                span: Span::between(next, gap.span.end()),
                ..gap
            });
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
            let Some(part) = block.intersection(wanted) else {
                continue;
            };
            let (skipped, bytes) = (part.start - block.start, &mut buffer[part.within(offset)]);
            let in_volume = |gap: Gap| Gap {
                span: Span::new(gap.span.start - copy + block.start, gap.span.len),
                ..gap
            };
            gaps.extend(
                self.stored
                    .read_at(copy + skipped, bytes)
                    .into_iter()
                    .map(in_volume),
            );
            if is_escaped {
                let magic = (JOURNAL_MAGIC as u32)
                    .to_be_bytes()
                    .into_iter()
                    .skip(skipped as usize);
                bytes
                    .iter_mut()
                    .zip(magic)
                    .for_each(|(byte, restored)| *byte = restored);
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
        let replaced = self
            .copies_in(Span::between(offset, self.len()))
            .next()
            .map_or(u64::MAX, |(block, ..)| block.start);
        replaced.min(self.stored.next_data(offset)).max(offset)
    }
}
