//! The chosen files of one volume in the report: a gallery of its pictures, and a table of all.

use super::ReportOptions;
use super::html::Html;
use crate::analysis::{ContentKind, ContentType, Status, Tree};
use crate::base::{Algorithm, ErrorKind, Progress, Result, Zone, text};
use crate::library::{Files, Filesystem, HashOptions, HashTotals, Hashed};
use crate::model::NodeKind;
use crate::preview::{Picture, file_image};
use base64ct::{Base64, Encoding};
use rayon::prelude::*;

/// The most pixels of a thumbnail. It is shown at about half of that, for dense screens.
const THUMBNAIL_BOUNDS: (u32, u32) = (360, 270);
/// How many pictures are decoded at once, which bounds the memory.
const PICTURES_AT_ONCE: usize = 4;
/// No more are tried after so many have hit a decoder's caps, since each may have taken seconds.
const MOST_PAST_CAPS: usize = 8;

const STATUSES: [(Status, &str); 4] = [
    (
        Status::Complete,
        "Every byte was read from where sound metadata, or the file's own structure, says.",
    ),
    (
        Status::Uncertain,
        "Every byte was read, but some may not be the file's own.",
    ),
    (
        Status::Partial,
        "Some bytes are lost, and were read as zeros.",
    ),
    (Status::Failed, "Nothing of the file could be read."),
];

pub struct FileList {
    rows: Vec<Row>,
    pub totals: HashTotals,
}

struct Row {
    file: Hashed,
    content_type: Option<ContentType>,
    /// `None` if none was tried. The error says why there is none.
    thumbnail: Option<Result<Thumbnail>>,
}

struct Thumbnail {
    /// A `data:` URL.
    source: String,
    /// The picture's size, camera and date, and why a part of it is missing.
    facts: Vec<String>,
}

impl FileList {
    pub fn read(
        filesystem: &Filesystem,
        chosen: &[Files],
        options: &ReportOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let tree = &filesystem.tree;
        let mut rows = Vec::new();
        let mut totals = HashTotals::default();
        for files in chosen {
            let hash_options = HashOptions {
                streams: options.streams,
                max_bytes: options.max_bytes,
                max_files: Some(options.max_files.saturating_sub(rows.len() as u64)),
                ..HashOptions::default()
            };
            totals += files.hash(&hash_options, progress, |file| {
                let node = tree.node(file.handle).filter(|_| file.metadata.is_some());
                rows.push(Row {
                    content_type: node.and_then(|node| tree.content_type(file.handle, &node)),
                    file,
                    thumbnail: None,
                });
                Ok(())
            })?;
        }
        let most = usize::try_from(options.max_thumbnails).unwrap_or(usize::MAX);
        let pictures = rows.iter_mut().filter(|row| row.is_picture());
        add_thumbnails(tree, pictures.take(most).collect(), progress)?;
        Ok(Self { rows, totals })
    }

    /// `volume` is the number of its volume on the page.
    pub fn write(&self, html: &mut Html, volume: usize) {
        let id_of = |index: usize| format!("file-{volume}-{index}");
        self.write_gallery(html, id_of);
        html.leaf("h3", "Files");
        html.leaf("p.quiet", format!("{}.", self.totals));
        if self.totals.left_out > 0 {
            let listed = text::counted(self.rows.len() as u64, "file");
            let more = self.totals.left_out;
            html.leaf(
                "p.warning",
                format!("The list stops after {listed}; {more} more were chosen."),
            );
        }
        if self.rows.is_empty() {
            return;
        }
        let modified = format!("Modified ({})", Zone::for_display());
        let headings = [
            ("th", "File"),
            ("th", "Status"),
            ("th.number", "Bytes"),
            ("th", modified.as_str()),
        ];
        html.table(&headings, |html| {
            for (index, row) in self.rows.iter().enumerate() {
                html.element("tr", &[("id", &id_of(index))], |html| row.write(html));
            }
        });
    }

    fn write_gallery(&self, html: &mut Html, id_of: impl Fn(usize) -> String) {
        let pictures = self.rows.iter().filter(|row| row.is_picture()).count();
        if pictures == 0 {
            return;
        }
        html.leaf("h3", "Pictures");
        let mut shown = 0;
        html.within("div.gallery", |html| {
            for (index, row) in self.rows.iter().enumerate() {
                if let Some(Ok(thumbnail)) = &row.thumbnail {
                    html.within("figure", |html| {
                        row.write_figure(html, thumbnail, &id_of(index))
                    });
                    shown += 1;
                }
            }
        });
        if shown < pictures {
            let rest = text::counted((pictures - shown) as u64, "picture");
            html.leaf(
                "p.quiet",
                format!("The list below has {rest} without a thumbnail."),
            );
        }
    }
}

fn add_thumbnails(tree: &Tree, mut pictures: Vec<&mut Row>, progress: &Progress) -> Result<()> {
    progress.begin("making thumbnails", pictures.len() as u64);
    let mut past_caps = 0;
    for batch in pictures.chunks_mut(PICTURES_AT_ONCE) {
        batch
            .par_iter_mut()
            .for_each(|row| row.thumbnail = Thumbnail::of(tree, &row.file, progress));
        progress.advance(batch.len() as u64)?;
        let errors = batch
            .iter()
            .filter_map(|row| row.thumbnail.as_ref()?.as_ref().err());
        past_caps += errors
            .filter(|error| error.kind() == ErrorKind::Limit)
            .count();
        if past_caps >= MOST_PAST_CAPS {
            break;
        }
    }
    Ok(())
}

impl Thumbnail {
    fn of(tree: &Tree, file: &Hashed, progress: &Progress) -> Option<Result<Self>> {
        let content = tree.content(file.handle, &tree.node(file.handle)?);
        let bytes = file_image(tree.volume().image(), &content);
        let picture = Picture::decode(&bytes, THUMBNAIL_BOUNDS, progress);
        Some(picture.and_then(|picture| {
            let jpeg = Base64::encode_string(&picture.to_jpeg()?);
            Ok(Self {
                source: format!("data:image/jpeg;base64,{jpeg}"),
                facts: picture.facts().into_iter().chain(picture.damage).collect(),
            })
        }))
    }
}

impl Row {
    fn is_picture(&self) -> bool {
        self.content_type
            .is_some_and(|found| found.kind() == ContentKind::Image)
    }

    fn name(&self) -> &[u8] {
        self.file
            .path
            .rsplit(|&byte| byte == b'/')
            .next()
            .unwrap_or_default()
    }

    fn write_figure(&self, html: &mut Html, thumbnail: &Thumbnail, row_id: &str) {
        let name = text::escape(self.name());
        html.element("a", &[("href", &format!("#{row_id}"))], |html| {
            html.start("img", &[("src", &thumbnail.source), ("alt", &name)]);
        });
        html.within("figcaption", |html| {
            html.leaf("b", &name);
            for fact in &thumbnail.facts {
                html.leaf("div.quiet", fact);
            }
            self.write_badges(html);
        });
    }

    fn write_badges(&self, html: &mut Html) {
        write_status(html, self.file.integrity.status);
        if self.file.is_deleted {
            let is_carved = self.file.inode.is_none() && self.file.path.starts_with(b"/carved/");
            html.leaf(
                "span.badge.removed",
                if is_carved { "carved" } else { "deleted" },
            );
        }
    }

    fn write(&self, html: &mut Html) {
        let file = &self.file;
        let metadata = file.metadata.as_ref();
        html.within("td.wide", |html| {
            html.leaf("b.path", text::escape(&file.path));
            html.leaf("span.quiet.aside", self.details().join(" · "));
            let explanation = file.explanation();
            if !explanation.is_empty() {
                html.leaf("div.doubt", explanation);
            }
            if let Some(Err(why)) = &self.thumbnail {
                html.leaf("div.quiet", format!("No thumbnail: {}", why.message()));
            }
            self.write_hashes(html);
        });
        html.within("td", |html| self.write_badges(html));
        html.leaf(
            "td.number",
            metadata.map_or(String::new(), |metadata| metadata.size.to_string()),
        );
        let modified = metadata.and_then(|metadata| metadata.times.modified);
        let zone = Zone::for_display();
        html.leaf(
            "td.time",
            modified.map_or(String::new(), |time| zone.show_to_digits(time, 0)),
        );
    }

    fn details(&self) -> Vec<String> {
        let file = &self.file;
        let is_mismatch =
            self.content_type.is_some() && ContentType::is_mismatch(self.content_type, self.name());
        let details = [
            (file.kind == NodeKind::Directory).then(|| "directory".into()),
            self.content_type.map(|found| found.name().into()),
            is_mismatch.then(|| "the extension does not match".into()),
            file.inode.map(|inode| format!("inode {inode}")),
            file.recovery
                .as_ref()
                .map(|recovery| recovery.source.clone()),
        ];
        details.into_iter().flatten().collect()
    }

    fn write_hashes(&self, html: &mut Html) {
        let Some(hashes) = self.file.hashes_as_read() else {
            return;
        };
        let is_true = self.file.hashes().is_some();
        if !is_true {
            html.leaf(
                "div.doubt",
                "These are hashes of the bytes as read, and may not be the file's:",
            );
        }
        html.within(
            if is_true {
                "dl.hashes"
            } else {
                "dl.hashes.as-read"
            },
            |html| {
                for &algorithm in Algorithm::ALL {
                    html.leaf("dt", algorithm.name());
                    html.leaf("dd", hashes.hex(algorithm).unwrap_or_default());
                }
            },
        );
    }
}

fn write_status(html: &mut Html, status: Status) {
    let class = format!("badge {}", status.word());
    html.element("span", &[("class", &class)], |html| {
        html.text(status.word())
    });
}

/// Says what each status means, for a reader who has never seen the program.
pub fn write_key_to_statuses(html: &mut Html) {
    html.leaf("h3", "What a status means");
    html.within("dl", |html| {
        for (status, meaning) in STATUSES {
            html.within("dt", |html| write_status(html, status));
            html.leaf("dd", meaning);
        }
    });
}
