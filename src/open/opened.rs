//! One volume of a device tree, opened, with all that must be said about the way to it.

use super::layers::Reading;
use super::node::DeviceNode;
use super::placement::Placement;
use super::settings::RAW;
use super::{DeviceKind, DeviceTree, worklist};
use crate::base::{Error, ErrorKind, Progress, Result, Span};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;
use crate::model::{Problem, Report, Volume};
use crate::partition::PartitionTable;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// One volume, and the way to it.
#[derive(Clone)]
pub struct Opened {
    /// The tree that it was chosen from.
    pub disk: DeviceTree,
    /// The number of its partition, 0 for the disk as its table, or `None` where it is in no
    /// partition.
    pub partition: Option<u32>,
    /// The volume's place on the disk. Offsets in the volume count from its start.
    pub span: Span,
    /// The bytes of `span` as they are stored. Patches apply to these.
    pub image: Image,
    pub detection: Detection,
    /// Where patches go on the disk.
    pub placement: Placement,
    pub(super) kind: DeviceKind,
    selector: String,
    is_unlisted: bool,
}

impl Opened {
    /// Opens the filesystem on a device, or its raw bytes if no format fits them.
    pub(super) fn as_volume(tree: &DeviceTree, node: &DeviceNode) -> Result<Self> {
        let disk_len = tree.container.image.len();
        if node.span.start >= disk_len {
            let what = node
                .number
                .map_or("the offset".into(), |number| format!("partition {number}"));
            let message =
                format!("{what} lies past the end of the disk, which has {disk_len} bytes");
            let advice = "`inodium info` without it shows what the image holds.";
            return Err(Error::new(ErrorKind::Invalid, message)
                .at(node.span.start)
                .advise(advice));
        }
        let detection = match &node.detection {
            Some(known) if !tree.settings.forces_format() => known.clone(),
            _ => formats::detect(&node.image, &tree.settings.choice)?,
        };
        Ok(Self::new(tree, node, detection))
    }

    /// Opens the whole disk as its partition table, or as raw bytes if it has none.
    pub(super) fn as_table(tree: &DeviceTree) -> Result<Self> {
        let detection = table_or_raw(tree.table().cloned(), &tree.container.image)?;
        Ok(Self {
            partition: Some(0),
            ..Self::new(tree, tree.root(), detection)
        })
    }

    /// Opens the disk from `offset` to its end.
    pub(super) fn at_offset(tree: &DeviceTree, offset: u64) -> Result<Self> {
        let disk = &tree.container.image;
        let span = Span::between(offset, disk.len());
        let rest = DeviceNode {
            span,
            ..DeviceNode::disk(disk.slice(span), None)
        };
        Self::as_volume(tree, &rest)
    }

    fn new(tree: &DeviceTree, node: &DeviceNode, detection: Detection) -> Self {
        Self {
            disk: tree.clone(),
            partition: node.number,
            span: Span::new(node.span.start, node.image.len()),
            image: node.image.clone(),
            detection,
            placement: Placement::of(node, tree.container.image.len()),
            kind: node.kind,
            selector: node.selector.clone(),
            is_unlisted: node.is_unlisted,
        }
    }

    pub fn volume(&self) -> &Arc<dyn Volume> {
        &self.detection.volume
    }

    /// The selector of the device that it is on. That is `disk` for a volume that was opened by its
    /// offset.
    pub fn selector(&self) -> &str {
        &self.selector
    }

    /// A word for file names that tells this volume from the others of its image, such as `p2`. A
    /// volume at the start of an undivided disk needs none.
    pub fn distinguishing_name(&self) -> Option<String> {
        if self.kind == DeviceKind::Disk && self.span.start > 0 {
            return Some(format!("at-{:#x}", self.span.start));
        }
        self.disk.table().map(|_| self.selector.clone())
    }

    /// The file that the user named. It is empty for an image that is no file.
    pub fn image_path(&self) -> &Path {
        &self.disk.container.path
    }

    /// Every file that the disk is read from: segments, extents, backing files and a ddrescue map
    /// too.
    pub fn image_files(&self) -> &[PathBuf] {
        &self.disk.container.files
    }

    /// What must be said before any result: assumptions, and rival formats.
    pub fn announcements(&self) -> Vec<String> {
        let mut clauses = self.disk.container.notes.clone();
        clauses.extend_from_slice(&self.disk.notes);
        if let Some(table) = self.surrounding_table() {
            clauses.extend_from_slice(&table.summary.assumptions);
        }
        if self.is_unlisted {
            clauses.push(format!(
                "no partition table lists this volume; scanning found it at {:#x}",
                self.span.start
            ));
        }
        clauses.extend_from_slice(&self.volume().summary().assumptions);
        clauses.extend(self.detection.describe_rivals());
        clauses
    }

    /// What is wrong outside the volume: in the container or the partition table.
    pub fn findings(&self) -> Report {
        let mut report = Report::default();
        for problem in &self.disk.container.problems {
            report.add(Problem::ContainerDamaged, Span::default(), || {
                problem.clone()
            });
        }
        if let Some(table) = self.surrounding_table() {
            for finding in table.summary.findings.findings() {
                let detail = || {
                    format!(
                        "{} (at {:#x} of the disk)",
                        finding.detail, finding.span.start
                    )
                };
                report.add(finding.problem, Span::default(), detail);
            }
        }
        report
    }

    /// Reads the same place again from `image`, which is [`Opened::image`] with staged changes. It
    /// gives what opening the saved result would give.
    pub fn reread(&self, image: &Image) -> Result<Arc<dyn Volume>> {
        let settings = &self.disk.settings;
        if !self.is_table() {
            return Ok(formats::detect(image, &settings.choice)?.volume);
        }
        let sector_size = self.disk.container.sector_size();
        let choice = settings.unforced_choice();
        // Scanning again is too slow for every edit, and is needed only where the last scan found
        // something.
        let table = if self.disk.nodes.iter().any(|node| node.is_unlisted) {
            let mut explored =
                worklist::explore_disk(image, sector_size, choice, &Progress::default())?;
            explored.nodes[0].table.take()
        } else {
            Reading::best(image, sector_size, &choice, true)?.map(|reading| Arc::new(reading.table))
        };
        Ok(table_or_raw(table, image)?.volume)
    }

    /// Opens the same device of another file, or of the same one after a save, with the same
    /// settings.
    pub fn same_place_in(&self, path: &Path, progress: &Progress) -> Result<Opened> {
        let other = DeviceTree::open(path, &self.disk.settings, progress)?;
        let is_divided = other.table().is_some();
        match self.partition {
            Some(number) if is_divided => other.open_partition(number),
            None if is_divided && self.kind != DeviceKind::Disk => other.open_named(&self.selector),
            // The save may have changed the label that the volume was named by.
            _ if !is_divided && other.settings.volume.is_some() => {
                Self::as_volume(&other, other.root())
            }
            _ => other.open_default(),
        }
    }

    pub(super) fn is_table(&self) -> bool {
        self.partition == Some(0)
    }

    /// The disk's table, unless that is the volume itself, which reports on itself.
    fn surrounding_table(&self) -> Option<&Arc<PartitionTable>> {
        self.disk.table().filter(|_| !self.is_table())
    }
}

fn table_or_raw(table: Option<Arc<PartitionTable>>, disk: &Image) -> Result<Detection> {
    match table {
        Some(volume) => Ok(Detection {
            volume,
            score: Some(Score::Confirmed),
            attempts: Vec::new(),
            hidden: None,
        }),
        None => formats::detect(
            disk,
            &Choice {
                format: Some(RAW.into()),
                ..Choice::default()
            },
        ),
    }
}
