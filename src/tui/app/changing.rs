//! Stages edits, fixes and undeletions. Nothing here writes to the image.

use super::App;
use crate::analysis::{Handle, Origin, Tree};
use crate::base::{Result, text};
use crate::edit::Workbench;
use crate::edit::field::{self, Checksums};
use crate::edit::undelete::Wanted;
use crate::image::{Canvas, Staging};
use crate::model::Link;
use crate::record::{Kind, Value};
use crate::tui::dialog::{Dialog, Purpose, Question};
use crate::tui::document::Step;
use crate::tui::inspector::Tab;
use crate::tui::jobs::Job;
use crate::tui::keys::Motion;
use crate::tui::layout::Pane;
use crate::tui::theme;
use crate::tui::views::ViewId;
use crossterm::event::{KeyCode, KeyEvent};

impl App {
    pub fn can_undelete(&self) -> bool {
        let item = self
            .inspector
            .subject
            .as_ref()
            .and_then(|subject| self.document.tree.recoverable(subject.handle));
        item.is_some_and(|item| item.origin == Origin::Deleted)
            && self.document.tree.volume().editing().writer().is_ok()
    }

    /// Whether a hand edit can be made now. If not, it says why.
    fn may_edit(&mut self) -> bool {
        if let Err(refusal) = self.document.tree.volume().editing().allow_edits() {
            self.fail(&refusal);
        } else if !self.inspector.has_bytes {
            self.say("Select a field or a byte first.", theme::FAINT);
        } else if let Some(why) = self
            .document
            .waiting_for(crate::tui::document::Stage::Surveyed)
            .filter(|_| self.document.failure.is_none())
        {
            // Checksums in a file's blocks can follow an edit only when the block's owner is known.
            self.say(
                format!("{why} Edits can be made once that is done."),
                theme::WARNING,
            );
        } else {
            return true;
        }
        false
    }

    pub(super) fn edit(&mut self) {
        if !self.may_edit() {
            return;
        }
        let is_file_row = self.focus == Pane::List
            && self.inspector.value().is_some()
            && self.inspector.highlight.is_empty();
        match self.inspector.value().cloned() {
            _ if is_file_row || self.focus == Pane::Bytes && self.inspector.tab != Tab::Record => {
                self.set_focus(Pane::Fields);
                self.say(
                    "Choose the field, and press e again. In the hex, e overtypes bytes.",
                    theme::FAINT,
                );
            }
            Some(value) if self.focus != Pane::Bytes => {
                self.set_focus(Pane::Fields);
                let title = format!(
                    "{} of {}",
                    value.name,
                    self.inspector.record().map_or("", |record| &record.title)
                );
                let (about, now) = (value.field.about, field::typed_form(&value));
                self.ask(Purpose::Edit(Box::new(value)), title, about, now);
            }
            _ => {
                (self.focus, self.inspector.tab, self.dialog) =
                    (Pane::Bytes, Tab::Record, Some(Dialog::Overtype(None)))
            }
        }
    }

    pub(super) fn set_value(&mut self, value: &Value, bytes: &[u8]) {
        let title = format!(
            "{} {} → {}",
            value.name,
            value.text(),
            value.with_bytes(bytes.to_vec()).text()
        );
        self.stage(title, |tree, staging| {
            field::stage_value(tree, staging, value, bytes, Checksums::Follow)
        });
    }

    pub(super) fn overtype(
        &mut self,
        first_digit: Option<u8>,
        key: KeyEvent,
        motion: Option<Motion>,
    ) {
        let digit = key.code.as_char().and_then(|c| c.to_digit(16)).filter(|_| {
            key.modifiers
                .difference(crossterm::event::KeyModifiers::SHIFT)
                .is_empty()
        });
        let mut pending = None;
        match (first_digit, digit.map(|digit| digit as u8), key.code) {
            (_, _, KeyCode::Enter) => return,
            (None, Some(high), _) => pending = Some(high),
            (Some(high), Some(low), _) => {
                let (offset, byte) = (self.inspector.cursor(), high << 4 | low);
                let title = format!("byte {offset:#x} → {byte:02x}");
                self.stage(title, |tree, staging| {
                    field::stage_bytes(tree, staging, offset, &[byte], Checksums::Follow)
                });
                self.move_in(Pane::Bytes, Motion::Columns(1));
            }
            (None, _, KeyCode::Backspace) if self.document.is_changed() => {
                self.travel(false);
                self.move_in(Pane::Bytes, Motion::Columns(-1));
            }
            _ => _ = motion.inspect(|&motion| self.move_in(Pane::Bytes, motion)),
        }
        self.dialog.get_or_insert(Dialog::Overtype(pending));
    }

    /// Flips the bit of the selected inode or block. In a bitmap itself, it asks which.
    pub(super) fn toggle_bit(&mut self) {
        if !self.may_edit() {
            return;
        }
        if let Some((value, Kind::Bitmap(first))) = self
            .inspector
            .value()
            .map(|value| (value, value.field.kind))
        {
            let (at, bits) = (value.start(), value.bytes.len() as u64 * 8);
            let under_cursor = first + self.inspector.cursor().saturating_sub(at) * 8;
            return self.ask(
                Purpose::Bit { first, at, bits },
                "Flip a bit",
                "The number that the bit stands for",
                under_cursor.to_string(),
            );
        }
        let inode = self
            .inspector
            .record()
            .and_then(|record| record.inode())
            .filter(|_| self.view != ViewId::Map)
            .map(Link::Node);
        let Some(what) = inode.or(self
            .inspector
            .place
            .block
            .map(|(block, _)| Link::Block(block)))
        else {
            return self.say(
                "This is neither an inode nor a block, so it has no bit.",
                theme::FAINT,
            );
        };
        let mut staging = self.document.staging().clone();
        match field::toggle_mark(&self.document.tree, &mut staging, what, Checksums::Follow) {
            Ok(_) => {
                let title = staging
                    .patches()
                    .get(self.document.staging().patches().len())
                    .map(|patch| patch.reason.to_string());
                self.push_step(Step {
                    title: title.unwrap_or_default(),
                    notes: Vec::new(),
                    staging,
                });
            }
            Err(error) => self.fail(&error),
        }
    }

    pub(super) fn flip(&mut self, offset: u64, mask: u8) {
        self.stage(
            format!("flip bit {} of byte {offset:#x}", mask.trailing_zeros()),
            |tree, staging| {
                let byte = staging.read(offset, 1)[0] ^ mask;
                field::stage_bytes(tree, staging, offset, &[byte], Checksums::Follow)
            },
        );
    }

    pub(super) fn fix_selected(&mut self) {
        let selected = self
            .row()
            .filter(|_| self.view == ViewId::Findings)
            .and_then(|row| self.views.findings.finding(row, &self.document));
        let Some((finding, is_whole_kind)) =
            selected.map(|(finding, is_whole_kind)| (finding.clone(), is_whole_kind))
        else {
            self.show_view(ViewId::Findings);
            return self.say("Choose the finding, and press f again.", theme::FAINT);
        };
        if finding.problem.fix().is_none() {
            return self.say(
                "This finding has no safe fix. e edits its bytes by hand.",
                theme::WARNING,
            );
        }
        let title = format!("fix {}", finding.problem.code());
        let is_chosen = move |problem, node| {
            problem == finding.problem && (is_whole_kind || node == finding.node)
        };
        self.operate(title, move |bench| bench.repair(&is_chosen));
    }

    pub(super) fn fix_all(&mut self) {
        self.operate("repair".into(), |bench| bench.repair(&|_, _| true));
    }

    /// Undeletes the marked files, or else the selected one.
    pub(super) fn undelete(&mut self) {
        if !self.marks.is_empty() {
            return self.undelete_marked();
        }
        let tree = &self.document.tree;
        let handle = self
            .inspector
            .subject
            .as_ref()
            .map(|subject| subject.handle)
            .filter(|handle| matches!(handle, Handle::Deleted(_)));
        let Some((handle, item)) =
            handle.and_then(|handle| Some((handle, tree.recoverable(handle)?)))
        else {
            return self.say("Select a deleted file first. 5 lists them.", theme::FAINT);
        };
        let Some(wanted) = item
            .inode
            .filter(|_| item.origin == Origin::Deleted)
            .map(Wanted::Inode)
        else {
            return self.say(
                "It has no inode to bring back. x extracts what there is.",
                theme::WARNING,
            );
        };
        let title = format!(
            "undelete {}",
            text::escape(&tree.path_of(handle).unwrap_or_default())
        );
        self.operate(title, move |bench| bench.undelete(&wanted, None).map(drop));
    }

    /// Undeletes all the marked files in one step, or none of them. The marks stay if that fails.
    fn undelete_marked(&mut self) {
        let tree = &self.document.tree;
        let mut wanted = Vec::new();
        for &handle in &self.marks {
            let inode = tree
                .recoverable(handle)
                .filter(|item| item.origin == Origin::Deleted)
                .and_then(|item| item.inode);
            let Some(inode) = inode else {
                let path = tree.shown_path(handle).unwrap_or_default();
                return self.say(
                    format!("{path} is marked, and has no deleted inode to bring back."),
                    theme::WARNING,
                );
            };
            // A folder brings back all that was in it.
            let mut above =
                std::iter::successors(Some(handle), |&below| tree.recoverable(below)?.directory)
                    .skip(1);
            if !above.any(|folder| self.marks.contains(&folder)) {
                wanted.push(Wanted::Inode(inode));
            }
        }
        let title = format!(
            "undelete {}",
            text::counted(self.marks.len() as u64, "marked file")
        );
        self.operate(title, move |bench| bench.undelete_all(&wanted));
    }

    pub(super) fn travel(&mut self, forwards: bool) {
        let problems = self.problems();
        match self.document.travel(forwards) {
            Ok(Some(title)) => {
                self.reread();
                self.say(
                    format!(
                        "{}: {title}.{}",
                        if forwards { "Redone" } else { "Undone" },
                        self.effect_since(problems)
                    ),
                    theme::PLAIN,
                );
            }
            Ok(None) if !forwards && self.document.saves > 0 => {
                self.dialog = Some(Dialog::Question(Question::UndoSave))
            }
            Ok(None) => self.say(
                if forwards {
                    "There is nothing to redo."
                } else {
                    "There is nothing to undo."
                },
                theme::FAINT,
            ),
            Err(error) => self.fail(&error),
        }
    }

    fn stage(&mut self, title: String, edit: impl FnOnce(&Tree, &mut Staging) -> Result<()>) {
        let mut staging = self.document.staging().clone();
        match edit(&self.document.tree, &mut staging) {
            Ok(()) => self.push_step(Step {
                title,
                notes: Vec::new(),
                staging,
            }),
            Err(error) => self.fail(&error),
        }
    }

    fn operate(
        &mut self,
        title: String,
        operation: impl FnOnce(&mut Workbench) -> Result<()> + Send + 'static,
    ) {
        let (opened, staging) = (
            self.document.opened.clone(),
            self.document.staging().clone(),
        );
        let work = move |progress: &_| {
            let mut bench = Workbench::new(&opened, staging, progress);
            operation(&mut bench).map(|()| Step {
                title,
                notes: bench.notes,
                staging: bench.staging,
            })
        };
        self.jobs.spawn(Job::Change, work, |app, step| match step {
            Ok(step) => app.push_step(step),
            Err(error) => app.fail(&error),
        });
    }

    fn push_step(&mut self, step: Step) {
        if step.staging.patches().len() == self.document.staging().patches().len() {
            return self.say("That changes nothing.", theme::FAINT);
        }
        let (title, has_notes, problems) =
            (step.title.clone(), !step.notes.is_empty(), self.problems());
        if let Err(error) = self.document.push(step) {
            return self.fail(&error);
        }
        self.reread();
        let is_worse = self.problems() > problems;
        let more = if has_notes { " 7 has notes on it." } else { "" };
        self.say(
            format!("Staged: {title}.{}{more}", self.effect_since(problems)),
            if is_worse {
                theme::WARNING
            } else {
                theme::GOOD
            },
        );
    }

    fn problems(&self) -> Option<u64> {
        self.document
            .digest
            .as_ref()
            .map(|digest| digest.report.problems())
    }

    fn effect_since(&self, before: Option<u64>) -> String {
        match (before, self.problems()) {
            (Some(before), Some(after)) if before != after => {
                format!(" Problems: {before} → {after}.")
            }
            _ => String::new(),
        }
    }
}
