//! Saves staged changes, takes a save back, and opens the image again.

use super::App;
use crate::base::{Progress, Result, text};
use crate::edit::commit::{self, Lock};
use crate::open::Opened;
use crate::tui::dialog::{Dialog, Purpose, Question};
use crate::tui::document::Document;
use crate::tui::jobs::Job;
use crate::tui::theme;
use std::path::PathBuf;
use std::sync::{Arc, PoisonError};

/// How many steps are named in the title that the undo history shows.
const STEPS_NAMED: usize = 3;

impl App {
    pub(super) fn ask_to_save(&mut self) {
        if !self.document.is_changed() {
            self.say(
                "Nothing is staged, so there is nothing to save.",
                theme::FAINT,
            );
        } else if self.document.lock.is_some() {
            self.dialog = Some(Dialog::Question(Question::Save));
        } else {
            self.ask_where_to_copy();
        }
    }

    pub(super) fn ask_where_to_copy(&mut self) {
        let about = match self.document.lock {
            Some(_) => "The image itself stays as it is",
            None => "The image is open read-only. Start with --write to change it in place",
        };
        self.ask(
            Purpose::SaveCopy,
            "Save a changed copy as",
            about,
            self.free_name("changed.img"),
        );
    }

    /// A name in the current folder that starts with the image's and is not taken.
    pub(super) fn free_name(&self, ending: &str) -> String {
        let stem = self
            .document
            .opened
            .disk
            .container
            .path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let stem: String = stem.chars().filter(|&c| !text::is_active(c)).collect();
        let mut names = (1..).map(|nth| {
            if nth == 1 {
                format!("{stem}-{ending}")
            } else {
                format!("{stem}-{nth}-{ending}")
            }
        });
        names
            .find(|name| std::fs::symlink_metadata(name).is_err())
            .unwrap_or_default()
    }

    pub(super) fn save_copy(&mut self, path: PathBuf) {
        let (opened, staging, shown) = (
            self.document.opened.clone(),
            self.document.staging().clone(),
            text::escape_path(&path),
        );
        self.jobs.spawn(
            Job::Save,
            move |progress| commit::write_copy(&opened, &staging, &path, false, progress),
            move |app, copied| match copied {
                Ok(copied) => {
                    app.document.note_copied();
                    match copied.lost {
                        0 => app.say(
                            format!("Saved a copy as {shown}. The image is unchanged."),
                            theme::GOOD,
                        ),
                        lost => app.say(
                            format!(
                                "Saved {shown}, with zeros for {} that cannot be read.",
                                text::size(lost)
                            ),
                            theme::WARNING,
                        ),
                    }
                }
                Err(error) => app.fail(&error),
            },
        );
    }

    pub(super) fn save(&mut self) {
        let (staging, steps) = (self.document.staging().clone(), self.document.steps());
        let mut titles: Vec<_> = steps
            .iter()
            .take(STEPS_NAMED)
            .map(|step| step.title.clone())
            .collect();
        titles.extend(
            (steps.len() > STEPS_NAMED).then(|| format!("and {} more", steps.len() - STEPS_NAMED)),
        );
        self.write(move |lock, opened, progress| {
            let saved =
                commit::write_in_place(lock, opened, &staging, &titles.join("; "), progress)?;
            Ok(if saved.is_some() {
                "Saved. u takes it back."
            } else {
                "The changes cancel out, so nothing was written."
            }
            .into())
        });
    }

    pub(super) fn undo_save(&mut self) {
        self.write(|lock, _, progress| {
            Ok(format!(
                "Took back the save of: {}.",
                commit::undo(lock, false, progress)?.title
            ))
        });
    }

    /// Changes the image, and reads it again. `change` gives what to say.
    fn write(
        &mut self,
        change: impl FnOnce(&mut Lock, &Opened, &Progress) -> Result<String> + Send + 'static,
    ) {
        let (Some(lock), opened) = (self.document.lock.clone(), self.document.opened.clone())
        else {
            return;
        };
        let work = move |progress: &Progress| {
            let said = change(
                &mut lock.lock().unwrap_or_else(PoisonError::into_inner),
                &opened,
                progress,
            )?;
            Ok((
                said,
                opened.same_place_in(&opened.disk.container.path, progress)?,
            ))
        };
        self.jobs
            .spawn(Job::Save, work, |app, written| match written {
                Ok((said, opened)) => {
                    app.document =
                        Document::new(opened, app.document.lock.as_ref().map(Arc::clone));
                    app.reread();
                    app.say(said, theme::GOOD);
                }
                Err(error) => app.fail(&error),
            });
    }

    pub(super) fn choose_partition(&mut self, number: u32) {
        match self.document.opened.disk.index_of_partition(number) {
            Some(index) => self.choose_device(index),
            None => self.say(
                "That partition is only staged. Save the table first.",
                theme::WARNING,
            ),
        }
    }

    /// Switches to the device at `index` of the tree, or first asks what becomes of unsaved changes.
    pub(super) fn choose_device(&mut self, index: usize) {
        if self.document.has_unsaved_changes() {
            self.dialog = Some(Dialog::Question(Question::SwitchDevice(index)));
        } else {
            self.open_device(index);
        }
    }

    pub(super) fn open_device(&mut self, index: usize) {
        if self.jobs.is_running(Job::Save) {
            return self.say("Wait for the save to end.", theme::WARNING);
        }
        let disk = &self.document.opened.disk;
        // A save that ended while the user was choosing may have changed the table.
        let Some(device) = disk.devices().get(index) else {
            return self.say(
                "The partitions have changed. Choose again with p.",
                theme::WARNING,
            );
        };
        match disk.open_named(&device.selector) {
            Ok(opened) => {
                [Job::Change, Job::Diff]
                    .into_iter()
                    .for_each(|job| self.jobs.cancel(job));
                self.document = Document::new(opened, self.document.lock.take());
                self.marks.clear();
                // The files of two volumes must not land in one folder unasked.
                self.last_folder = None;
                self.begin_volume();
                self.start_jobs();
            }
            Err(error) => self.fail(&error),
        }
    }
}
