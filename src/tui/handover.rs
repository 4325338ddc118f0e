//! Writes a list of hashes or an HTML report of the marked files, or else of the selection.
//!
//! The paths in a list are those that extracting the same files gives, so `sha256sum -c` checks
//! that folder.

use super::analysis::with_survey;
use super::dialog::{Choice, Dialog, Menu, MenuItem, Prompt};
use super::document::Document;
use super::export::{tree_for, unused_name};
use super::jobs::{Job, Jobs, Output};
use super::prose::Note;
use super::reply::Reply;
use super::theme;
use crate::base::{Algorithm, Error, Progress, Result, text};
use crate::export::{NewFile, Selection};
use crate::library::{
    Disk, Files, Filesystem, HashOptions, HashTotals, Hashed, HtmlReport, ReportOptions,
};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

/// What can be handed over.
#[derive(Clone, Copy)]
pub enum Handover {
    Hashes(Algorithm),
    Report { hashes_image: bool },
}

const CHOICES: [(char, &str, &str, Handover); 5] = [
    (
        'r',
        "report",
        "one HTML page, with thumbnails",
        Handover::Report { hashes_image: true },
    ),
    (
        'f',
        "fast report",
        "the same, but no hash of the disk",
        Handover::Report {
            hashes_image: false,
        },
    ),
    (
        'h',
        "SHA-256",
        "a list that sha256sum -c reads",
        Handover::Hashes(Algorithm::Sha256),
    ),
    (
        's',
        "SHA-1",
        "the same for sha1sum",
        Handover::Hashes(Algorithm::Sha1),
    ),
    (
        'm',
        "MD5",
        "the same for md5sum",
        Handover::Hashes(Algorithm::Md5),
    ),
];

/// The files to hand over, and what to call them.
pub struct Chosen {
    pub selection: Selection,
    /// Such as `3 marked files`.
    pub what: String,
}

impl Handover {
    pub fn menu(chosen: &Chosen) -> Reply {
        let item = |(key, name, about, handover): (_, _, &str, _)| MenuItem {
            key,
            name,
            about: about.into(),
            choice: Choice::HandOver(handover),
        };
        Reply::open(Dialog::Menu(Menu {
            title: format!("Hand over {}", chosen.what),
            items: CHOICES.map(item).into(),
            selected: 0,
        }))
    }

    /// Asks for the name of the file to write.
    pub fn ask(self, chosen: Chosen, document: &Document) -> Reply {
        let (title, ending) = match self {
            Self::Hashes(algorithm) => ("the hashes of", format!("files.{}", algorithm.word())),
            Self::Report { .. } => ("a report on", "report.html".into()),
        };
        let title = format!("Write {title} {} to", chosen.what);
        let name = unused_name(document, &ending);
        Reply::open(Prompt::hand_over(self, chosen, &title, name))
    }

    pub fn start(self, chosen: Chosen, path: PathBuf, document: &Document, jobs: &mut Jobs) {
        let tree = tree_for(&chosen.selection, document);
        let opened = Arc::new(document.opened.clone());
        let warning = staged_changes(document);
        jobs.spawn(Job::Extract, move |progress| {
            let file = NewFile::create(&path, false, opened.image_files())?;
            let tree = with_survey(tree, progress)?;
            let filesystem = Filesystem { opened, tree };
            let files = filesystem.select_as(chosen.selection);
            let mut out = BufWriter::new(file.writer()?);
            let failed = |cause| Error::io("write to", &path, cause);
            let totals = match self {
                Self::Hashes(algorithm) => {
                    if let Some(warning) = warning {
                        writeln!(out, "# {warning}").map_err(failed)?;
                    }
                    write_hashes(&files, algorithm, &mut out, progress)?
                }
                Self::Report { hashes_image } => {
                    let mut report = new_report(&filesystem, &chosen.what, warning);
                    let totals = report.add_volume(&filesystem, &[files], progress)?;
                    if hashes_image && report.hash_image(progress)?.is_trouble() {
                        let trouble = "The image has unreadable bytes, or fails a stored hash.";
                        report.add_warning(trouble);
                    }
                    report.write_to(&mut out).map_err(failed)?;
                    totals
                }
            };
            out.flush().map_err(failed)?;
            file.publish()?;
            Ok(Output::Written(summary(&text::escape_path(&path), totals)))
        });
    }
}

/// The reader must know if the files are not those of the image as it is stored.
fn staged_changes(document: &Document) -> Option<String> {
    let titles: Vec<_> = document.steps().iter().map(|step| &*step.title).collect();
    let changes = text::counted(titles.len() as u64, "staged change");
    let titles = titles.join("; ");
    document
        .is_changed()
        .then(|| format!("The volume was read with {changes} that the image lacks: {titles}."))
}

fn new_report(filesystem: &Filesystem, what: &str, warning: Option<String>) -> HtmlReport {
    let words = std::env::args_os().skip(1);
    let words: Vec<_> = words.map(|word| text::escape_path(word.as_ref())).collect();
    let options = ReportOptions {
        command: Some(format!(
            "inodium {}  # in the browser, on {what}",
            words.join(" ")
        )),
        ..ReportOptions::default()
    };
    let tree = filesystem.opened.disk.clone();
    let mut report = HtmlReport::new(&Disk { tree }, options);
    if let Some(warning) = warning {
        report.add_warning(warning);
    }
    report
}

/// A file that is not complete has no true hash, and gets a comment that says why.
fn write_hashes(
    files: &Files,
    algorithm: Algorithm,
    out: &mut impl Write,
    progress: &Progress,
) -> Result<HashTotals> {
    let options = HashOptions {
        algorithms: vec![algorithm],
        ..HashOptions::default()
    };
    files.hash(&options, progress, |file| -> io::Result<()> {
        let hash = file.hashes().and_then(|hashes| hashes.hex(algorithm));
        let Some((hash, output)) = hash.zip(file.output.as_ref()) else {
            return writeln!(out, "{}", file.comment(&file.path));
        };
        let (mark, name) = Hashed::name_for_checking(output);
        write!(out, "{mark}{hash}  ")?;
        out.write_all(&name)?;
        writeln!(out)
    })
}

fn summary(path: &str, totals: HashTotals) -> Note {
    let style = if totals.is_all_complete() {
        theme::GOOD
    } else {
        theme::WARNING
    };
    (format!("Wrote {path}: {totals}."), style)
}
