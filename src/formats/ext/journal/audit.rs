//! The journal's part of `check`.
//!
//! Most of it concerns a journal that needs no replay. Where replay is needed, opening the volume
//! has already reported whatever stands in its way.

use super::plan::ReplayPlan;
use super::stale::StaleFiles;
use super::{Journal, JournalLocator, Replay};
use crate::base::Span;
use crate::formats::ext::fields::superblock;
use crate::formats::ext::volume::Ext;
use crate::model::{NodeId, Problem, Report, Scope};

/// Checks one volume's journal.
pub struct JournalAudit<'a> {
    ext: &'a Ext,
    report: &'a mut Report,
}

impl<'a> JournalAudit<'a> {
    pub fn new(ext: &'a Ext, report: &'a mut Report) -> Self {
        Self { ext, report }
    }

    /// Reports the first fault that it finds.
    pub fn run(mut self) {
        let locator = JournalLocator(self.ext);
        let Some(id) = locator.inode() else { return };
        let pointer = superblock::JOURNAL_INUM.span(self.ext.geometry.start);
        let is_idle = self.ext.replay == Replay::NotNeeded;
        let journal = match locator.open() {
            Ok(journal) => journal,
            Err(why) => {
                if is_idle {
                    self.add_damage(self.scope_if_unusable(), pointer, why);
                }
                return;
            }
        };
        let span = journal.span_of(0).unwrap_or(pointer);
        if is_idle && !journal.superblock_checksum_holds() {
            let detail = "the checksum of its superblock fails";
            self.add_damage(self.scope_if_unusable(), span, detail);
        } else if is_idle && journal.has_pending_log() {
            self.report_unexpected_log(journal, span);
        } else if journal.has_impossible_field() {
            self.add_damage(
                Scope::NoFile,
                span,
                "its superblock has an impossible value",
            );
        } else if self.is_unlinked(id) {
            self.add_damage(Scope::NoFile, span, "its inode is gone");
        }
    }

    /// A journal that needs no replay holds nothing that a file depends on. But a backup superblock
    /// does not say whether replay is needed, so there only a sound journal can rule that out.
    fn scope_if_unusable(&self) -> Scope {
        if self.ext.geometry.is_backup() {
            Scope::Volume
        } else {
            Scope::NoFile
        }
    }

    fn is_unlinked(&self, id: NodeId) -> bool {
        let node = self.ext.inodes().stored(id);
        node.is_some_and(|node| node.links == Some(0))
    }

    /// Reports a log that holds transactions though the volume does not ask for their replay.
    /// Either may be wrong, so each file that replay would change is in doubt.
    fn report_unexpected_log(&mut self, journal: &Journal, span: Span) {
        let plan = ReplayPlan::new(journal, self.ext);
        let scope = if plan.findings.problems() > 0 {
            Scope::Volume
        } else {
            Scope::NoFile
        };
        let detail = "it holds transactions, and the volume does not ask for their replay";
        self.add_damage(scope, span, detail);
        StaleFiles::find(self.ext, &journal.image, &plan.view.writes())
            .widen(Problem::JournalDamaged, self.report);
    }

    fn add_damage(&mut self, scope: Scope, span: Span, detail: &str) {
        self.report
            .add_scoped(scope, Problem::JournalDamaged, span, || detail.into());
    }
}
