//! Marks files, and gets the selection out: files into a folder, or plain bytes into a file.

use super::analysis::with_survey;
use super::dialog::{Dialog, Prompt};
use super::document::{Document, Stage};
use super::jobs::{Job, Jobs, Output};
use super::layout::Pane;
use super::navigator::{Lists, Navigator};
use super::prose::Note;
use super::reply::Reply;
use super::theme;
use super::views::ViewId;
use crate::analysis::{Handle, Integrity, LOST_AND_FOUND, Status};
use crate::base::temporary::TemporaryFile;
use crate::base::{Error, Progress, Result, Span, text};
use crate::export::{DirectoryOptions, Outcome, Selection, Totals, Transfer, write_directory};
use crate::image::Image;
use crate::model::{Content, ContentReader};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// The report of an extraction names this many files at most.
const MAX_REMARKS: usize = 1000;
/// How many bytes are copied between two looks at whether the user has pressed Esc.
const COPY_BUFFER_LEN: usize = 1 << 20;

/// The marked files of one volume, and where its files were last extracted to.
#[derive(Default)]
pub struct Exporter {
    marks: BTreeSet<Handle>,
    last_folder: Option<String>,
}

/// How an extraction went.
pub struct Extraction {
    folder: PathBuf,
    totals: Totals,
    /// A line for each file that is not complete, or has notes.
    remarks: Vec<Note>,
}

impl Exporter {
    pub fn marks(&self) -> &BTreeSet<Handle> {
        &self.marks
    }

    pub fn toggle_mark(&mut self, handle: Handle) {
        if !self.marks.remove(&handle) {
            self.marks.insert(handle);
        }
    }

    pub fn clear_marks(&mut self) {
        self.marks.clear();
    }

    /// Unmarks deleted and carved files. Their handles hold only for the tree that gave them.
    pub fn unmark_deleted(&mut self) {
        self.marks.retain(|handle| !handle.is_deleted());
    }

    /// Responds to `x`: asks where to put the marked files, or the selected file, or the bytes.
    pub fn ask(&self, navigator: &Navigator, document: &Document, jobs: &Jobs) -> Reply {
        if !self.marks.is_empty() {
            let what = text::counted(self.marks.len() as u64, "marked file");
            let selection = Selection::Scattered(self.marks.iter().copied().collect());
            return self.ask_for_folder(selection, &what, document, jobs);
        }
        // A row of the Volume view stands for its bytes, even if they start with a file's inode.
        let is_structure =
            navigator.lists.id == ViewId::Volume && navigator.focus.pane == Pane::List;
        if !is_structure
            && let Some(handle) = navigator.inspector.handle()
            && let Some((row, path)) = document.tree.row_of(handle)
        {
            let what = if path == b"/" {
                "every file".into()
            } else {
                text::escape(&row.name).into_owned()
            };
            return self.ask_for_folder(Selection::Branch(row, path), &what, document, jobs);
        }
        let Some(span) = selected_bytes(navigator, document) else {
            return Reply::hint("Select a file or some bytes first. X extracts every file.");
        };
        let name = unused_name(document, &format!("{:x}.bin", span.start));
        Reply::open(Prompt::save_bytes(
            span,
            document.tree.content_of_spans([span]),
            name,
        ))
    }

    /// Responds to `X`: asks where to put every file, or in the Recover view all that it lists.
    pub fn ask_for_all(&self, lists: &Lists, document: &Document, jobs: &Jobs) -> Reply {
        if lists.id != ViewId::Recover {
            let Ok((root, path)) = document.tree.resolve(b"/") else {
                return Reply::warning(
                    "There is no filesystem here. 5 lists the files that carving finds.",
                );
            };
            return self.ask_for_folder(
                Selection::Branch(root, path),
                "every file",
                document,
                jobs,
            );
        }
        if document.is_pending(Stage::Carved) {
            return Reply::warning("The list is not finished yet.");
        }
        let handles = lists.listed_files(document);
        if handles.is_empty() {
            return Reply::hint("Nothing is listed.");
        }
        let what = format!("the {} listed", text::counted(handles.len() as u64, "file"));
        self.ask_for_folder(Selection::Scattered(handles), &what, document, jobs)
    }

    fn ask_for_folder(
        &self,
        selection: Selection,
        what: &str,
        document: &Document,
        jobs: &Jobs,
    ) -> Reply {
        if jobs.is_running(Job::Extract) {
            return Reply::warning("Files are still being written. Esc stops that.");
        }
        let folder = self
            .last_folder
            .clone()
            .unwrap_or_else(|| unused_name(document, "files"));
        Reply::open(Prompt::extract(selection, what, folder))
    }

    /// Writes the selected files into `folder` in the background.
    pub fn extract(
        &mut self,
        selection: Selection,
        folder: PathBuf,
        document: &Document,
        jobs: &mut Jobs,
    ) {
        let tree = if is_in_use(&selection) {
            document.tree.without_deleted()
        } else {
            document.tree.clone()
        };
        let image_files = document.opened.image_files().to_vec();
        self.last_folder = folder.to_str().map(String::from);
        jobs.spawn(Job::Extract, move |progress| {
            let tree = with_survey(tree, progress)?;
            progress.begin("writing files", selection.estimated_bytes(&tree));
            let transfer = Transfer::new(&tree, &selection, false, None, progress)?;
            let options = DirectoryOptions {
                keep: &image_files,
                ..DirectoryOptions::default()
            };
            let mut extraction = Extraction {
                folder: folder.clone(),
                totals: Totals::before(&selection, &tree),
                remarks: Vec::new(),
            };
            write_directory(&transfer, &selection, &folder, options, &mut |outcome| {
                extraction.add(&outcome);
                Ok(())
            })?;
            Ok(Output::Extracted(Box::new(extraction)))
        });
    }

    /// Reports an extraction. The marks are cleared only if there is nothing to remark on.
    pub fn finish(&mut self, extraction: Extraction) -> Reply {
        let folder = text::escape_path(&extraction.folder);
        let summary = format!("Wrote to {folder}: {}.", extraction.totals);
        if extraction.remarks.is_empty() {
            self.clear_marks();
            return Reply::success(summary);
        }
        let mut notes = vec![(summary, theme::STRONG), (String::new(), theme::PLAIN)];
        notes.extend(extraction.remarks);
        Reply::open(Dialog::page("Extracted", notes))
    }
}

impl Extraction {
    fn add(&mut self, outcome: &Outcome) {
        self.totals.add(outcome);
        let status = outcome.status();
        let is_notable = status != Status::Complete || !outcome.notes.is_empty();
        if is_notable && self.remarks.len() < MAX_REMARKS {
            let path = text::escape(&outcome.path);
            let line = format!("{}: {path} ({})", status.word(), outcome.explanation());
            self.remarks.push((line, theme::of_status(status)));
        }
    }
}

/// Whether the selection is a file or folder in use. Such a folder is extracted without the deleted
/// files that the browser shows in it.
fn is_in_use(selection: &Selection) -> bool {
    let Selection::Branch(row, _) = selection else {
        return false;
    };
    matches!(row.handle, Handle::Node(id) if id != LOST_AND_FOUND)
}

/// As [`Document::unused_name`], and such that no other volume of the image gets the same name.
fn unused_name(document: &Document, ending: &str) -> String {
    match document.opened.distinguishing_name() {
        Some(volume) => document.unused_name(&format!("{volume}-{ending}")),
        None => document.unused_name(ending),
    }
}

/// The bytes of the list's row if the cursor is in them, or else the cursor's block or region.
fn selected_bytes(navigator: &Navigator, document: &Document) -> Option<Span> {
    let inspector = &navigator.inspector;
    if !inspector.has_bytes {
        return None;
    }
    // A search hit is only the few bytes that were typed, so its surroundings are what is wanted.
    let is_hit = navigator.lists.id == ViewId::Search;
    let span = if !is_hit && inspector.highlight.contains(inspector.cursor()) {
        inspector.highlight
    } else {
        let place = &inspector.place;
        let block = place
            .block
            .and_then(|(block, _)| document.geometry().block_span(block));
        block.or(place.region.map(|region| region.span))?
    };
    span.intersection(Span::new(0, document.image().len()))
}

/// Writes `content` to a new file in the background.
pub fn save_bytes(content: Content, path: PathBuf, document: &Document, jobs: &mut Jobs) {
    let image = document.image().clone();
    let image_files = document.opened.image_files().to_vec();
    jobs.spawn(Job::Extract, move |progress| {
        let integrity = write_new_file(&image, &content, &path, &image_files, progress)?;
        let path = text::escape_path(&path);
        let note = if integrity.status == Status::Complete {
            (format!("Wrote {path}."), theme::GOOD)
        } else {
            (
                format!("Wrote {path}: {}.", integrity.explanation()),
                theme::WARNING,
            )
        };
        Ok(Output::BytesSaved(note))
    });
}

fn write_new_file(
    image: &Image,
    content: &Content,
    path: &Path,
    image_files: &[PathBuf],
    progress: &Progress,
) -> Result<Integrity> {
    progress.begin("writing", content.len());
    let failed = |cause| Error::io("write", path, cause);
    if path.symlink_metadata().is_ok() {
        return Err(failed(std::io::ErrorKind::AlreadyExists.into()));
    }
    let mut temporary = TemporaryFile::for_path(path, 0o666, image_files).map_err(failed)?;
    let mut reader = ContentReader::new(image, content);
    reader.stream(&mut vec![0; COPY_BUFFER_LEN], |piece| {
        piece.write_to(&mut temporary.file()).map_err(failed)?;
        progress.advance(COPY_BUFFER_LEN as u64)
    })?;
    temporary.publish(false).map_err(failed)?;
    Ok(Integrity::after_reading(content, reader.losses()))
}
