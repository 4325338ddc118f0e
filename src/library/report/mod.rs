//! One self-contained HTML page about an image, to hand to someone else.
//!
//! The page has no script, and its content security policy lets it load nothing. Its pictures are
//! thumbnails that were decoded and encoded anew, so it holds no bytes of the image but text.
//!
//! `html` keeps that text inert. `disk` and `volume` write the facts, `block_map` and `activity` the
//! two charts, and `files` the chosen files.

mod activity;
mod block_map;
mod disk;
mod files;
mod html;
mod volume;

use super::{Disk, Files, Filesystem, HashTotals};
use crate::base::{Error, Progress, Result, Time, Zone, text};
use crate::export::NewFile;
use crate::image::ImageHashes;
use files::FileList;
use html::Html;
use std::io::{self, Write};
use std::path::Path;

const HEAD: &str = concat!(
    "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n",
    "<meta http-equiv=\"Content-Security-Policy\" ",
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n",
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n",
    "<style>\n",
    include_str!("style.css"),
    "</style>\n",
);
const PROGRAM: &str = concat!("inodium ", env!("CARGO_PKG_VERSION"));

/// What an [`HtmlReport`] says of itself, and its limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReportOptions {
    /// The heading. The default is the image's name.
    pub title: Option<String>,
    /// Paragraphs that go under it, such as a case number and an examiner.
    pub notes: Vec<String>,
    /// The command that made the report, or other words for how it was made.
    pub command: Option<String>,
    /// Lists named streams too.
    pub streams: bool,
    /// The most files that are listed for one volume. The page says how many more there are.
    pub max_files: u64,
    /// The most thumbnails for one volume.
    pub max_thumbnails: u64,
    /// See [`HashOptions::max_bytes`](crate::HashOptions::max_bytes).
    pub max_bytes: Option<u64>,
}

/// One self-contained HTML page with the hashes and details of a disk and, for each volume that is
/// added, its findings, a map of its blocks, its activity over time, and chosen files.
///
/// ```
/// use inodium::{Disk, HtmlReport, Progress, ReportOptions};
///
/// let progress = Progress::default();
/// let disk = Disk::open("samples/ext4.img.gz")?;
/// let mut filesystem = disk.filesystem()?;
/// filesystem.survey(&progress)?;
/// let files = filesystem.select(&filesystem.entry("/etc")?)?;
///
/// let mut report = HtmlReport::new(&disk, ReportOptions::default());
/// report.hash_image(&progress)?;
/// report.add_volume(&filesystem, &[files], &progress)?;
/// let mut page = Vec::new();
/// report.write_to(&mut page)?;
/// assert!(String::from_utf8(page)?.contains("/etc/motd"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct HtmlReport {
    disk: Disk,
    options: ReportOptions,
    hashes: Option<ImageHashes>,
    volumes: Vec<VolumeSection>,
    warnings: Vec<String>,
}

/// A volume's part of the page, with the figures that the overview adds up.
struct VolumeSection {
    selector: String,
    title: String,
    html: Html,
    problems: u64,
    totals: HashTotals,
}

impl Default for ReportOptions {
    fn default() -> Self {
        Self {
            title: None,
            notes: Vec::new(),
            command: None,
            streams: false,
            max_files: 5000,
            max_thumbnails: 500,
            max_bytes: None,
        }
    }
}

impl HtmlReport {
    /// Starts a report. Nothing is read yet.
    pub fn new(disk: &Disk, options: ReportOptions) -> Self {
        Self {
            disk: disk.clone(),
            options,
            hashes: None,
            volumes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Reads the whole disk for its hashes. Without this, the page says that it has none.
    pub fn hash_image(&mut self, progress: &Progress) -> Result<&ImageHashes> {
        Ok(self.hashes.insert(self.disk.hash(progress)?))
    }

    /// Adds a volume, which must have been [surveyed](Filesystem::survey), and hashes `files`, which
    /// were chosen from it.
    pub fn add_volume(
        &mut self,
        filesystem: &Filesystem,
        files: &[Files],
        progress: &Progress,
    ) -> Result<HashTotals> {
        filesystem.check_surveyed()?;
        let list = FileList::read(filesystem, files, &self.options, progress)?;
        let mut html = Html::default();
        volume::write_facts(&mut html, filesystem);
        volume::write_findings(&mut html, filesystem);
        block_map::write(&mut html, &filesystem.tree);
        activity::write(&mut html, &filesystem.tree, progress)?;
        list.write(&mut html, self.volumes.len());
        self.volumes.push(VolumeSection {
            selector: filesystem.selector().into(),
            title: volume::title(filesystem),
            html,
            problems: filesystem.findings().problems(),
            totals: list.totals,
        });
        Ok(list.totals)
    }

    /// Adds a sentence that the reader must not miss, such as that a file was not found.
    pub fn add_warning(&mut self, sentence: impl Into<String>) {
        self.warnings.push(sentence.into());
    }

    /// Writes the page.
    pub fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(self.page().as_str().as_bytes())?;
        out.flush()
    }

    /// Writes the page to a file, which gets its name once it is whole. It never replaces the image.
    pub fn save(&self, path: impl AsRef<Path>, overwrite: bool) -> Result<()> {
        let path = path.as_ref();
        let file = NewFile::create(path, overwrite, &self.disk.tree.container.files)?;
        let written = self.write_to(file.writer()?);
        written.map_err(|cause| Error::io("write to", path, cause))?;
        file.publish()
    }

    fn title(&self) -> String {
        let name = self.disk.tree.container.path.file_name();
        let name = name.map_or("Disk image".into(), |name| text::escape_path(name.as_ref()));
        self.options.title.clone().unwrap_or(name)
    }

    fn page(&self) -> Html {
        let mut html = Html::default();
        html.markup(HEAD);
        html.leaf("title", self.title());
        html.markup("</head>\n<body>");
        html.within("header", |html| self.write_header(html));
        html.within("main", |html| {
            self.write_overview(html);
            disk::write(html, &self.disk.tree, self.hashes.as_ref());
            for (number, volume) in self.volumes.iter().enumerate() {
                html.element("section", &[("id", &format!("volume-{number}"))], |html| {
                    html.leaf("h2", &volume.title);
                    html.append(&volume.html);
                });
            }
            self.write_making(html);
        });
        html.markup("</body></html>\n");
        html
    }

    fn write_header(&self, html: &mut Html) {
        html.leaf("p.kicker", "Disk image report");
        html.leaf("h1", self.title());
        for note in &self.options.notes {
            html.leaf("p", note);
        }
        html.within("nav", |html| {
            html.markup("<a href=\"#image\">Image</a>");
            for (number, volume) in self.volumes.iter().enumerate() {
                let target = format!("#volume-{number}");
                html.element("a", &[("href", &target)], |html| html.text(&volume.title));
            }
            html.markup("<a href=\"#making\">How this was made</a>");
        });
    }

    fn write_overview(&self, html: &mut Html) {
        let sum = |figure: fn(&VolumeSection) -> u64| self.volumes.iter().map(figure).sum::<u64>();
        let problems = sum(|volume| volume.problems);
        let complete = sum(|volume| volume.totals.complete);
        let incomplete = sum(|volume| volume.totals.incomplete);
        let tile = |html: &mut Html, figure: String, caption: &str, is_bad: bool| {
            html.within(if is_bad { "li.bad" } else { "li" }, |html| {
                html.leaf("b", figure);
                html.text(caption);
            });
        };
        html.within("ul.tiles", |html| {
            let size = text::size(self.disk.tree.container.image.len());
            tile(html, size, "size of the disk", false);
            tile(html, problems.to_string(), "problems found", problems > 0);
            tile(html, complete.to_string(), "files listed, complete", false);
            tile(
                html,
                incomplete.to_string(),
                "files listed, not complete",
                incomplete > 0,
            );
        });
        if self.hashes.as_ref().is_some_and(ImageHashes::is_trouble) {
            html.leaf(
                "p.warning",
                "The image is not whole, or not as it was acquired. See its hashes.",
            );
        }
        let is_added = |selector: &str| self.volumes.iter().any(|added| added.selector == selector);
        let devices = self.disk.devices().iter();
        let volumes = devices.filter(|device| {
            device.has_filesystem || device.is_locked || device.unsupported.is_some()
        });
        let selectors = volumes.map(|device| device.selector.as_str());
        let left_out: Vec<_> = selectors.filter(|selector| !is_added(selector)).collect();
        if !left_out.is_empty() {
            html.leaf(
                "p.warning",
                format!("This report leaves out {}.", left_out.join(", ")),
            );
        }
        for warning in &self.warnings {
            html.leaf("p.warning", warning);
        }
    }

    fn write_making(&self, html: &mut Html) {
        let zone = Zone::for_display();
        html.element("section", &[("id", &"making")], |html| {
            html.leaf("h2", "How this was made");
            html.within("dl", |html| {
                html.fact("Program", "div", [PROGRAM]);
                html.fact("Command", "code", &self.options.command);
                html.fact("Made", "div", [zone.show_to_digits(Time::now(), 0)]);
                html.fact("Time zone", "div", [zone]);
            });
            files::write_key_to_statuses(html);
        });
    }
}
