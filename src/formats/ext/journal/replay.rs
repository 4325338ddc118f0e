//! Opens a volume whose journal needs replay, and tells the user what was done about that.
//!
//! [`ReplayPlan`] works out what replay would change. This module opens the volume again on the
//! replayed view, and turns whatever is left unapplied into findings on the files concerned.

use super::fast_commit::FastCommits;
use super::plan::ReplayPlan;
use super::stale::StaleFiles;
use super::{Change, Journal, JournalLocator};
use crate::base::{Span, text};
use crate::formats::ext::fields::{SUPERBLOCK, incompat, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::volume::Ext;
use crate::formats::ext::write;
use crate::image::{Image, Staging};
use crate::model::{Problem, Report, Scope};

const FAST_COMMITS_SKIPPED: &str = "fast commits are not replayed, so the last changes are missing";

/// Whether a volume is shown with its journal replayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    NotNeeded,
    /// It was done in memory. The image is unchanged.
    Done,
    /// It is needed, and was not wanted or not possible.
    Skipped,
}

/// Returns the volume with its journal replayed, if that is needed, and says so in its summary.
/// With `no_replay` the volume stays as stored, and the files that replay would change are doubted.
/// An external journal is looked for among `devices`.
pub fn recover(mut stored: Ext, no_replay: bool, devices: &[Image]) -> Ext {
    let is_external = stored.journal_inode().is_none();
    let external = is_external.then(|| Journal::open_external(&stored, devices));
    if !needs_replay(&stored, external.as_ref().and_then(|it| it.as_ref().ok())) {
        return stored;
    }
    stored.replay = Replay::Skipped;
    let journal = match &external {
        Some(opened) => opened.as_ref().map_err(|why| *why),
        None => JournalLocator(&stored).open(),
    };
    match journal {
        Ok(journal) => {
            let plan = ReplayPlan::new(journal, &stored);
            carry_out(plan, stored, no_replay)
        }
        Err(why) => {
            report_unusable_journal(&mut stored, why);
            stored
        }
    }
}

/// The kernel sets the flag in the first superblock only, so with a backup the journal must tell.
fn needs_replay(ext: &Ext, external: Option<&Journal>) -> bool {
    if ext.geometry.incompat(incompat::RECOVER) {
        return true;
    }
    ext.geometry.is_backup()
        && ext
            .journal()
            .or(external)
            .is_some_and(Journal::has_pending_log)
}

/// Where the superblock asks for replay.
fn recover_flag_span(ext: &Ext) -> Span {
    superblock::FEATURE_INCOMPAT.span(ext.geometry.start)
}

fn report_unusable_journal(ext: &mut Ext, why: &str) {
    // A journal on another device is out of reach, but may well be sound.
    let problem = match JournalLocator(ext).inode() {
        Some(_) => Problem::JournalDamaged,
        None => Problem::JournalPending,
    };
    let flag = recover_flag_span(ext);
    ext.summary.findings.add(problem, flag, || why.into());
    let assumption = format!("the journal needs replay, but {why}; recent changes may be missing");
    ext.summary.assumptions.push(assumption);
}

fn carry_out(plan: ReplayPlan, stored: Ext, no_replay: bool) -> Ext {
    let flag = recover_flag_span(&stored);
    let pending = format!(
        "{} with {}",
        text::counted(plan.transactions, "transaction"),
        text::counted(plan.view.redirects.len() as u64, "block")
    );
    let log = plan.view.log.clone();
    let has_changes = plan.has_changes();
    let unreplayed = if no_replay {
        plan.view.writes()
    } else {
        Vec::new()
    };
    let mut ext = if no_replay || plan.transactions == 0 {
        stored
    } else {
        let replayed_blocks = plan.view.redirects.keys().copied().collect();
        let mut ext = reopen(&stored, Image::new(plan.view));
        ext.replayed_blocks = replayed_blocks;
        ext
    };

    let mut findings = plan.findings;
    let mut fast_commits = plan.fast_commits;
    // Why the fast commits, if there are any, cannot be replayed.
    let mut obstacle = None;
    if let Some(FastCommits { changes, span }) = fast_commits.as_ref().filter(|_| !no_replay) {
        let outcome = match changes {
            None => Err("they cannot be parsed".into()),
            Some(_) if findings.problems() > 0 => Err("the journal is damaged".into()),
            Some(changes) => with_fast_commits(&ext, changes),
        };
        match outcome {
            Ok(replayed) => {
                ext = replayed;
                let count = changes.as_ref().map_or(0, Vec::len) as u64;
                let records = format!("fast commits with {}", text::counted(count, "record"));
                let assumption = format!("the journal's {records} replayed in memory");
                ext.summary.assumptions.push(assumption);
                findings.add_scoped(Scope::NoFile, Problem::JournalPending, *span, || records);
                fast_commits = None;
            }
            Err(why) => obstacle = Some(why),
        }
    }
    StaleFiles::find(&ext, &log, &plan.left_out).widen(Problem::JournalDamaged, &mut findings);
    if plan.transactions > 0 {
        let outcome = match ext.replay {
            Replay::Done => "replayed in memory; --no-replay shows the volume as stored",
            _ => "left unreplayed, so the volume may contradict itself",
        };
        ext.summary
            .assumptions
            .push(format!("the journal's {pending} {outcome}"));
        findings.add_scoped(Scope::NoFile, Problem::JournalPending, flag, || pending);
        StaleFiles::find(&ext, &log, &unreplayed).widen(Problem::JournalPending, &mut findings);
    } else if !has_changes {
        let detail = "it was still mounted, and its journal is empty";
        findings.add_scoped(Scope::NoFile, Problem::NotClean, flag, || detail.into());
    }
    if let Some(fast_commits) = &fast_commits {
        let mut skipped = FAST_COMMITS_SKIPPED.to_owned();
        if let Some(why) = obstacle {
            skipped = format!("{skipped}: {why}");
            // This makes `check` fail, which pending changes alone do not.
            let (problem, span) = (Problem::UnknownFeature, fast_commits.span);
            findings.add_scoped(Scope::NoFile, problem, span, || skipped.clone());
        }
        ext.summary.assumptions.push(skipped);
        report_fast_commits(fast_commits, &mut findings);
    }
    ext.summary.findings.absorb(&findings);
    ext
}

/// Opens the volume again on its replayed view, which may hold a newer superblock too.
fn reopen(stored: &Ext, view: Image) -> Ext {
    let block_size = stored.geometry.block_size;
    let geometry = match ExtGeometry::read(&view, SUPERBLOCK.start) {
        Ok(newer) if newer.block_size == block_size && newer.checksum_holds() => newer,
        _ => stored.geometry.clone(),
    };
    let mut ext = Ext::new(view, geometry);
    if stored.geometry.is_backup() && !ext.geometry.is_backup() {
        let detail = || "the journal's copy stands in for it".into();
        let findings = &mut ext.summary.findings;
        findings.add_scoped(Scope::NoFile, Problem::HeaderMissing, SUPERBLOCK, detail);
        let assumption = "the superblock is damaged; reading the journal's copy";
        ext.summary.assumptions.push(assumption.into());
    }
    ext.replay = Replay::Done;
    ext
}

/// Opens the volume again with `changes` laid over it. The error is a clause.
fn with_fast_commits(ext: &Ext, changes: &[Change]) -> Result<Ext, String> {
    let mut staging = Staging::new(ext.image.clone());
    write::apply_fast_commits(ext, changes, &mut staging).map_err(|it| it.message().to_owned())?;
    let view = staging.image();
    if view.len() > ext.image.len() {
        return Err("the image is cut short".into());
    }
    let mut replayed = reopen(ext, view);
    replayed.summary.findings.absorb(&ext.summary.findings);
    replayed
        .summary
        .assumptions
        .clone_from(&ext.summary.assumptions);
    let spans = staging.patches().iter().map(|patch| patch.span());
    let blocks = spans
        .map(|span| ext.geometry.model.blocks_under(span))
        .collect();
    replayed.replayed_blocks = ext.replayed_blocks.union(&blocks);
    Ok(replayed)
}

/// Casts doubt on the files that fast commits would change.
fn report_fast_commits(fast_commits: &FastCommits, findings: &mut Report) {
    let span = fast_commits.span;
    let Some(inodes) = fast_commits.inodes() else {
        let detail = || "fast commits that cannot be parsed".into();
        findings.add(Problem::JournalPending, span, detail);
        return;
    };
    let count = text::counted(inodes.count(), "inode");
    let detail = || format!("fast commits that change {count}");
    findings.add_scoped(Scope::NoFile, Problem::JournalPending, span, detail);
    for run in inodes.iter() {
        findings.widen(Problem::JournalPending, Scope::Nodes(run));
    }
}
