//! Marks files, and gets the selection out: files into a folder, or plain bytes into a file.

use super::advice::with_keys;
use super::analysis::with_survey;
use super::dialog::{Dialog, Prompt};
use super::document::Document;
use super::handover::Chosen;
use super::jobs::{Job, Jobs, Output};
use super::layout::Pane;
use super::navigator::{Lists, Navigator};
use super::prose::Note;
use super::reply::Reply;
use super::theme;
use super::views::ViewId;
use crate::analysis::{Handle, Integrity, LOST_AND_FOUND, Status, Tree};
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

const STILL_WRITING: &str = "Files are still being written. Esc stops that.";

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

    /// Marks all these files, or unmarks them if they are all marked.
    pub fn toggle_all(&mut self, files: Vec<Handle>) -> Reply {
        let mut files = BTreeSet::from_iter(files);
        let count = text::counted(files.len() as u64, "file");
        if files.is_empty() {
            Reply::hint("No file is listed.")
        } else if files.is_subset(&self.marks) {
            self.marks.retain(|handle| !files.contains(handle));
            Reply::hint(format!("Unmarked {count}."))
        } else {
            self.marks.append(&mut files);
            Reply::success(format!("Marked {count}."))
        }
    }

    pub fn clear_marks(&mut self) {
        self.marks.clear();
    }

    /// Unmarks deleted and carved files. Their handles hold only for the tree that gave them.
    pub fn unmark_deleted(&mut self) {
        self.marks.retain(|handle| !handle.is_deleted());
    }

    /// The marked files, or else the selected one.
    pub fn chosen(&self, navigator: &Navigator, document: &Document) -> Option<Chosen> {
        if !self.marks.is_empty() {
            return Some(Chosen {
                selection: Selection::Scattered(self.marks.iter().copied().collect()),
                what: text::counted(self.marks.len() as u64, "marked file"),
            });
        }
        // A row of the Volume view stands for its bytes, even if they start with a file's inode.
        if navigator.lists.id == ViewId::Volume && navigator.focus.pane == Pane::List {
            return None;
        }
        let (row, path) = document.tree.row_of(navigator.inspector.handle()?)?;
        let what = if path == b"/" {
            "every file".into()
        } else {
            text::escape(&row.name).into_owned()
        };
        let selection = Selection::Branch(row, path);
        Some(Chosen { selection, what })
    }

    /// As [`Exporter::chosen`], and every file where none is selected. It fails with what to say.
    pub fn to_hand_over(
        &self,
        navigator: &Navigator,
        document: &Document,
        jobs: &Jobs,
    ) -> std::result::Result<Chosen, Reply> {
        if jobs.is_running(Job::Extract) {
            return Err(Reply::warning(STILL_WRITING));
        }
        if let Some(chosen) = self.chosen(navigator, document) {
            return Ok(chosen);
        }
        let root = document.tree.resolve(b"/");
        let (row, path) = root.map_err(|_| Reply::hint("Select or mark some files first."))?;
        Ok(Chosen {
            selection: Selection::Branch(row, path),
            what: "every file".into(),
        })
    }

    /// Responds to `x`: asks where to put the marked files, or the selected file, or the bytes.
    pub fn ask(&self, navigator: &Navigator, document: &Document, jobs: &Jobs) -> Reply {
        if let Some(Chosen { selection, what }) = self.chosen(navigator, document) {
            return self.ask_for_folder(selection, &what, document, jobs);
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

    /// Responds to `X`: asks where to put every file, or all that Recover or the finder lists.
    pub fn ask_for_all(&self, lists: &Lists, document: &Document, jobs: &Jobs) -> Reply {
        if !matches!(lists.id, ViewId::Recover | ViewId::Found) {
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
        if !lists.is_finished(document) {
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
            return Reply::warning(STILL_WRITING);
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
        let tree = tree_for(&selection, document);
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
            let why = with_keys(&outcome.explanation());
            let line = format!("{}: {path} ({why})", status.word());
            self.remarks.push((line, theme::of_status(status)));
        }
    }
}

/// The tree to read a selection from. A folder in use goes out without the deleted files that the
/// browser shows in it.
pub fn tree_for(selection: &Selection, document: &Document) -> Tree {
    let is_in_use = |handle| matches!(handle, Handle::Node(id) if id != LOST_AND_FOUND);
    match selection {
        Selection::Branch(row, _) if is_in_use(row.handle) => document.tree.without_deleted(),
        _ => document.tree.clone(),
    }
}

/// As [`Document::unused_name`], and such that no other volume of the image gets the same name.
pub fn unused_name(document: &Document, ending: &str) -> String {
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
        Ok(Output::Written(note))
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
