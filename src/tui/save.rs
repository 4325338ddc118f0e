//! Writes the staged changes, or takes a save back. Nothing else in the browser changes the image.

use super::dialog::{Prompt, Question};
use super::document::{Document, Step};
use super::jobs::{Job, Jobs, Output};
use super::reply::Reply;
use super::theme;
use crate::base::{Progress, Result, text};
use crate::edit::commit::{self, Lock};
use crate::open::Opened;
use std::path::PathBuf;
use std::sync::PoisonError;

/// How many steps are named in the title that the undo history shows.
const STEPS_IN_TITLE: usize = 3;

/// A write that the user has agreed to.
pub enum Save {
    InPlace,
    /// Writes a new image with the changes, and leaves this one as it is.
    Copy(PathBuf),
    /// Restores the bytes that the last save changed.
    Undo,
}

impl Save {
    /// Responds to `w`: asks whether to write the image, or where to put a copy if it is read-only.
    pub fn ask(document: &Document) -> Reply {
        if !document.is_changed() {
            Reply::hint("Nothing is staged, so there is nothing to save.")
        } else if document.lock.is_some() {
            Reply::open(Question::Save)
        } else {
            Reply::open(Prompt::save_copy(document))
        }
    }

    pub fn start(self, document: &Document, jobs: &mut Jobs) {
        match self {
            Self::InPlace => write_in_place(document, jobs),
            Self::Copy(path) => write_copy(path, document, jobs),
            Self::Undo => change_image(document, jobs, |lock, _, progress| {
                let undone = commit::undo(lock, false, progress)?;
                Ok(format!("Took back the save of: {}.", undone.title))
            }),
        }
    }
}

fn write_in_place(document: &Document, jobs: &mut Jobs) {
    let staging = document.staging().clone();
    let title = title_of(document.steps());
    change_image(document, jobs, move |lock, opened, progress| {
        let message = match commit::write_in_place(lock, opened, &staging, &title, progress)? {
            Some(_) => "Saved. u takes it back.",
            None => "The changes cancel out, so nothing was written.",
        };
        Ok(message.into())
    });
}

fn title_of(steps: &[Step]) -> String {
    let named = steps.iter().take(STEPS_IN_TITLE);
    let mut titles: Vec<_> = named.map(|step| step.title.clone()).collect();
    if steps.len() > STEPS_IN_TITLE {
        titles.push(format!("and {} more", steps.len() - STEPS_IN_TITLE));
    }
    titles.join("; ")
}

fn write_copy(path: PathBuf, document: &Document, jobs: &mut Jobs) {
    let opened = document.opened.clone();
    let staging = document.staging().clone();
    jobs.spawn(Job::Save, move |progress| {
        let copied = commit::write_copy(&opened, &staging, &path, false, progress)?;
        let path = text::escape_path(&path);
        let note = if copied.lost == 0 {
            (
                format!("Saved a copy as {path}. The image is unchanged."),
                theme::GOOD,
            )
        } else {
            let lost = text::size(copied.lost);
            (
                format!("Saved {path}, with zeros for {lost} that cannot be read."),
                theme::WARNING,
            )
        };
        Ok(Output::Copied(note))
    });
}

/// Runs `change` under the lock, and then opens the image again. `change` returns what to say.
fn change_image(
    document: &Document,
    jobs: &mut Jobs,
    change: impl FnOnce(&mut Lock, &Opened, &Progress) -> Result<String> + Send + 'static,
) {
    let Some(lock) = document.lock.clone() else {
        return;
    };
    let opened = document.opened.clone();
    jobs.spawn(Job::Save, move |progress| {
        let message = {
            let mut lock = lock.lock().unwrap_or_else(PoisonError::into_inner);
            change(&mut lock, &opened, progress)?
        };
        let reopened = opened.same_place_in(&opened.disk.container.path, progress)?;
        Ok(Output::Saved {
            message,
            opened: Box::new(reopened),
        })
    });
}
