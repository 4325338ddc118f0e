//! Gets the selection out: files into a folder, or plain bytes into a file.

use super::App;
use crate::analysis::{Handle, Integrity, Status};
use crate::base::temporary::TemporaryFile;
use crate::base::{Error, Progress, Span, text};
use crate::export::{DirectoryOptions, Outcome, Selection, Totals, Transfer, write_directory};
use crate::model::{Content, ContentReader};
use crate::tui::dialog::{Dialog, Purpose};
use crate::tui::document::Stage;
use crate::tui::jobs::Job;
use crate::tui::keys::Motion;
use crate::tui::layout::Pane;
use crate::tui::prose::Note;
use crate::tui::theme;
use crate::tui::views::ViewId;
use std::path::PathBuf;

const FLAWS_LISTED: usize = 1000;

impl App {
    pub(super) fn mark(&mut self) {
        let Some(handle) = self
            .inspector
            .subject
            .as_ref()
            .map(|subject| subject.handle)
        else {
            return self.say("Only files can be marked.", theme::FAINT);
        };
        if !self.marks.remove(&handle) {
            self.marks.insert(handle);
        }
        if self.focus == Pane::List {
            self.move_in(Pane::List, Motion::Rows(1));
        }
    }

    pub(super) fn ask_where_to_extract(&mut self) {
        let subject = self
            .inspector
            .subject
            .as_ref()
            .filter(|_| self.view != ViewId::Volume || self.focus != Pane::List);
        match subject.and_then(|subject| self.document.tree.row_of(subject.handle)) {
            _ if !self.marks.is_empty() => {
                let what = text::counted(self.marks.len() as u64, "marked file");
                self.ask_for_folder(
                    Selection::Scattered(self.marks.iter().copied().collect()),
                    &what,
                );
            }
            Some((row, path)) => {
                let what = if path == b"/" {
                    "every file".into()
                } else {
                    text::escape(&row.name).into_owned()
                };
                self.ask_for_folder(Selection::Branch(row, path), &what);
            }
            None => self.ask_where_to_save_bytes(),
        }
    }

    pub(super) fn ask_where_to_extract_all(&mut self) {
        if self.view == ViewId::Recover {
            let (cursor, len) = (self.cursor(), self.current().len(&self.document));
            let rows = (0..cursor.count(len)).filter_map(|position| cursor.row_at(position, len));
            let handles: Vec<_> = rows
                .filter_map(|row| self.current().target(row, &self.document).handle)
                .collect();
            return match self
                .document
                .waiting_for(Stage::Carved)
                .filter(|_| self.document.failure.is_none())
            {
                Some(_) => self.say("The list is not finished yet.", theme::WARNING),
                None if handles.is_empty() => self.say("Nothing is listed.", theme::FAINT),
                None => {
                    let what =
                        format!("the {} listed", text::counted(handles.len() as u64, "file"));
                    self.ask_for_folder(Selection::Scattered(handles), &what);
                }
            };
        }
        match self.document.tree.resolve(b"/") {
            Ok((root, path)) => self.ask_for_folder(Selection::Branch(root, path), "every file"),
            Err(_) => self.say(
                "There is no filesystem here. 5 lists the files that carving finds.",
                theme::WARNING,
            ),
        }
    }

    fn ask_for_folder(&mut self, selection: Selection, what: &str) {
        if self.jobs.is_running(Job::Extract) {
            return self.say(
                "Files are still being written. Esc stops that.",
                theme::WARNING,
            );
        }
        let folder = self
            .last_folder
            .clone()
            .unwrap_or_else(|| self.free_name_for_volume("files"));
        self.ask(
            Purpose::Extract(selection),
            format!("Extract {what} into"),
            "A folder of this machine",
            folder,
        );
    }

    /// As [`App::free_name`], for what comes out of the open volume. No other volume of the image gets that name.
    fn free_name_for_volume(&self, ending: &str) -> String {
        match self.document.opened.distinguishing_name() {
            Some(volume) => self.free_name(&format!("{volume}-{ending}")),
            None => self.free_name(ending),
        }
    }

    fn ask_where_to_save_bytes(&mut self) {
        let (inspector, geometry) = (
            &self.inspector,
            &self.document.tree.volume().summary().geometry,
        );
        let block = inspector
            .place
            .block
            .and_then(|(block, _)| geometry.block_span(block));
        let row = Some(inspector.highlight)
            .filter(|span| span.contains(inspector.cursor()) && self.view != ViewId::Search);
        let span = row
            .or(block)
            .or(inspector.place.region.map(|region| region.span))
            .filter(|_| inspector.has_bytes);
        match span.and_then(|span| {
            span.intersection(Span::new(0, self.document.tree.volume().image().len()))
        }) {
            Some(span) => {
                let (title, name) = (
                    format!("Save the {} at {:#x} as", text::size(span.len), span.start),
                    format!("{:x}.bin", span.start),
                );
                self.ask(
                    Purpose::SaveBytes(self.document.tree.content_of_spans([span])),
                    title,
                    "A new file of this machine",
                    self.free_name_for_volume(&name),
                );
            }
            None => self.say(
                "Select a file or some bytes first. X extracts every file.",
                theme::FAINT,
            ),
        }
    }

    pub(super) fn extract(&mut self, selection: Selection, folder: PathBuf) {
        // A folder in use goes out without the deleted files that the browser shows in it.
        let is_in_use = matches!(&selection, Selection::Branch(row, _) if matches!(row.handle, Handle::Node(id) if id != crate::analysis::LOST_AND_FOUND));
        let tree = if is_in_use {
            self.document.tree.without_deleted()
        } else {
            self.document.tree.clone()
        };
        let shown = text::escape_path(&folder);
        let image_files = self.document.opened.image_files().to_vec();
        self.last_folder = folder.to_str().map(String::from);
        let work = move |progress: &Progress| {
            let tree = if tree.survey().is_some() {
                tree
            } else {
                tree.surveyed(crate::analysis::SurveyDepth::Full, progress)?
            };
            let (mut totals, mut flaws) = (Totals::default(), Vec::new());
            progress.begin("writing files", selection.estimated_bytes(&tree));
            write_directory(
                &Transfer::new(&tree, &selection, false, None, progress)?,
                &selection,
                &folder,
                DirectoryOptions {
                    keep: &image_files,
                    ..DirectoryOptions::default()
                },
                &mut |outcome| {
                    totals.add(&outcome);
                    flaws.extend(flaw_of(&outcome).filter(|_| flaws.len() < FLAWS_LISTED));
                    Ok(())
                },
            )?;
            Ok((totals, flaws))
        };
        self.jobs
            .spawn(Job::Extract, work, move |app, result| match result {
                Ok((totals, flaws)) if flaws.is_empty() => {
                    app.marks.clear();
                    app.say(format!("Wrote to {shown}: {totals}."), theme::GOOD);
                }
                Ok((totals, flaws)) => {
                    let head = [
                        (format!("Wrote to {shown}: {totals}."), theme::STRONG),
                        (String::new(), theme::PLAIN),
                    ];
                    app.dialog = Some(Dialog::Page {
                        title: "Extracted".into(),
                        notes: head.into_iter().chain(flaws).collect(),
                        top: 0,
                    });
                }
                Err(error) => app.fail(&error),
            });
    }

    pub(super) fn save_bytes(&mut self, content: Content, path: PathBuf) {
        let (image, shown) = (
            self.document.tree.volume().image().clone(),
            text::escape_path(&path),
        );
        let image_files = self.document.opened.image_files().to_vec();
        let work = move |progress: &Progress| {
            progress.begin("writing", content.len());
            let failed = |cause| Error::io("write", &path, cause);
            if path.symlink_metadata().is_ok() {
                return Err(failed(std::io::ErrorKind::AlreadyExists.into()));
            }
            let mut temporary =
                TemporaryFile::for_path(&path, 0o666, &image_files).map_err(failed)?;
            let mut reader = ContentReader::new(&image, &content);
            reader.stream(&mut vec![0; 1 << 20], |piece| {
                piece
                    .write_to(&mut temporary.file())
                    .map_err(failed)
                    .and_then(|()| progress.advance(1 << 20))
            })?;
            temporary.publish(false).map_err(failed)?;
            Ok(Integrity::after_reading(&content, reader.losses()))
        };
        self.jobs
            .spawn(Job::Extract, work, move |app, result| match result {
                Ok(integrity) if integrity.status == Status::Complete => {
                    app.say(format!("Wrote {shown}."), theme::GOOD)
                }
                Ok(integrity) => app.say(
                    format!("Wrote {shown}: {}.", integrity.explanation()),
                    theme::WARNING,
                ),
                Err(error) => app.fail(&error),
            });
    }
}

fn flaw_of(outcome: &Outcome) -> Option<Note> {
    let line = || {
        format!(
            "{}: {} ({})",
            outcome.status().word(),
            text::escape(&outcome.path),
            outcome.explanation()
        )
    };
    (outcome.status() != Status::Complete || !outcome.notes.is_empty())
        .then(|| (line(), theme::of_status(outcome.status())))
}
