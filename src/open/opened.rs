//! One volume of a device tree, opened, with all that must be said about the way to it.

use super::layers::Reading;
use super::node::{Contents, DeviceNode};
use super::placement::Placement;
use super::settings::RAW;
use super::{DeviceKind, DeviceTree, lost, worklist};
use crate::base::{Error, ErrorKind, Progress, Result, Span};
use crate::formats::{self, Choice, Detection, Score};
use crate::image::Image;
use crate::model::{Problem, Report, Volume};
use crate::partition::PartitionTable;
use crate::stack::Remarks;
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
    /// The volume's place on the disk, if [`Opened::is_on_disk`]. Offsets in the volume count from
    /// its start.
    pub span: Span,
    /// The bytes of `span` as they are stored. Patches apply to these.
    pub image: Image,
    pub detection: Detection,
    /// Where patches go on the disk.
    pub placement: Placement,
    pub(super) kind: DeviceKind,
    selector: String,
    is_unlisted: bool,
    is_on_disk: bool,
    pub(super) shown_as: ShownAs,
    /// The name that opens this again, where the selector alone may not.
    exact_name: String,
    remarks: Remarks,
}

/// How the bytes of a device are read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ShownAs {
    Volume,
    Table,
    /// As its layer's headers with this index.
    Headers(usize),
}

impl Opened {
    /// Opens the filesystem on a device, or its raw bytes if no format fits them.
    pub(super) fn as_volume(tree: &DeviceTree, node: &DeviceNode) -> Result<Self> {
        let disk_len = tree.container.image.len();
        if node.image.len() == 0 && !node.block.is_on_main_disk() {
            let message = format!("no byte of {} is in the image", node.selector);
            return Err(Error::new(ErrorKind::Invalid, message)
                .advise("`inodium info` without it shows what the image holds."));
        }
        if node.span.start >= disk_len && node.block.is_on_main_disk() {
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
        let detection = lost::with_doubt(detection, &node.overwritten);
        Ok(Self::new(tree, node, detection))
    }

    /// Opens a device as its partition table, or as raw bytes if it has none.
    pub(super) fn as_table(tree: &DeviceTree, node: &DeviceNode) -> Result<Self> {
        let detection = table_or_raw(node.table.clone(), &node.image)?;
        let is_root = node.selector == tree.root().selector;
        Ok(Self {
            partition: is_root.then_some(0),
            shown_as: ShownAs::Table,
            ..Self::new(tree, node, detection)
        })
    }

    /// Opens the headers that a layer has on a device.
    pub(super) fn as_headers(tree: &DeviceTree, node: &DeviceNode, index: usize) -> Self {
        let (headers, around) = &node.headers[index];
        let selector = &node.selector;
        let mut remarks = node.remarks.clone();
        let why_no_files = match &node.contents {
            _ if node.own_headers() != Some(index) => {
                format!("these are only headers; `--volume {selector}` opens what they hold")
            }
            Contents::Locked(_) => {
                remarks.note(format!(
                    "{selector} is encrypted with LUKS; --key-file unlocks it"
                ));
                format!("no file can be read while {selector} is locked")
            }
            Contents::Unreadable(why) => {
                let why = format!("{selector} cannot be read: {why}");
                remarks.problem(why.clone());
                why
            }
            _ => format!("{selector} holds other devices, and no files of its own"),
        };
        let exact_name = node.name_of_headers(index);
        let guarded = around.read_only("inodium never writes the headers of md, LVM or LUKS");
        let detection = of_sure_volume(Arc::new(headers.clone().explained(why_no_files)));
        Self {
            span: Span::new(node.span.start, around.len()),
            image: around.image().clone(),
            placement: Placement::layered(guarded, &exact_name),
            is_on_disk: around.is_on_main_disk(),
            shown_as: ShownAs::Headers(index),
            exact_name,
            remarks,
            ..Self::new(tree, node, detection)
        }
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
            is_on_disk: node.block.is_on_main_disk(),
            shown_as: ShownAs::Volume,
            exact_name: node.selector.clone(),
            remarks: node.remarks.clone(),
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

    /// Its name among [`DeviceTree::exact_names`].
    pub fn exact_name(&self) -> &str {
        &self.exact_name
    }

    /// Whether it is only the headers of a device whose contents stay encrypted.
    pub fn is_locked(&self) -> bool {
        let mut devices = self.disk.devices().iter();
        devices.any(|device| device.is_locked && device.selector == self.selector)
    }

    /// Whether its bytes are one range of the main disk, as they are stored there.
    pub fn is_on_disk(&self) -> bool {
        self.is_on_disk
    }

    /// A word for file names that tells this volume from the others of its image, such as `p2`. A
    /// volume at the start of an undivided disk needs none.
    pub fn distinguishing_name(&self) -> Option<String> {
        if self.kind == DeviceKind::Disk && self.span.start > 0 {
            return Some(format!("at-{:#x}", self.span.start));
        }
        let has_others = self.disk.table().is_some() || self.disk.devices().len() > 1;
        has_others.then(|| self.selector.replace('/', "-"))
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

    /// If it is a partition table, the places of the partitions and lost volumes that it divides
    /// its device into.
    pub fn inner_devices(&self) -> Vec<Span> {
        let nodes = &self.disk.nodes;
        let own = nodes.iter().position(|it| it.selector == self.selector);
        let own = own.filter(|_| self.shown_as == ShownAs::Table);
        let children = nodes.iter().filter(|it| own.is_some() && it.parent == own);
        let devices = children.filter(|it| it.kind != DeviceKind::Gap);
        devices.map(|it| it.span).collect()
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
        clauses.extend_from_slice(&self.remarks.notes);
        clauses.extend_from_slice(&self.volume().summary().assumptions);
        clauses.extend(self.detection.describe_rivals());
        clauses
    }

    /// What is wrong with the arrays, volume groups and LUKS headers on the way to it.
    pub fn layer_problems(&self) -> &[String] {
        &self.remarks.problems
    }

    /// What is wrong outside the volume: in the container, the partition table or another layer.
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
        for problem in &self.remarks.problems {
            report.add(Problem::LayerDamaged, Span::default(), || problem.clone());
        }
        report
    }

    /// Reads the same place again from `image`, which is [`Opened::image`] with staged changes. It
    /// gives what opening the saved result would give.
    pub fn reread(&self, image: &Image) -> Result<Arc<dyn Volume>> {
        let settings = &self.disk.settings;
        if let ShownAs::Headers(_) = self.shown_as {
            // No change to them can be saved, and there is nothing to work out from one.
            return Ok(table_or_raw(None, image)?.volume);
        }
        if self.shown_as == ShownAs::Volume {
            return Ok(formats::detect(image, &settings.choice)?.volume);
        }
        let sector_size = self.disk.container.sector_size();
        let choice = settings.unforced_choice();
        // Scanning again is too slow for every edit, and is needed only where the last scan found
        // something.
        let table = if self.is_table() && self.disk.nodes.iter().any(|node| node.is_unlisted) {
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
        if path != self.image_path() && !self.disk.settings.members.is_empty() {
            let message = "another image cannot be joined with the members that --with names";
            return Err(Error::new(ErrorKind::Unsupported, message)
                .advise("`inodium cat IMAGE --volume NAME --at 0` copies a volume to one file."));
        }
        let other = DeviceTree::open(path, &self.disk.settings, progress)?;
        if !self.is_on_disk
            || self.kind == DeviceKind::Lost
            || matches!(self.shown_as, ShownAs::Headers(_))
        {
            return other.open_named(&self.exact_name);
        }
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

    /// Whether it is the main disk as its table.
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
        Some(volume) => Ok(of_sure_volume(volume)),
        None => formats::detect(
            disk,
            &Choice {
                format: Some(RAW.into()),
                ..Choice::default()
            },
        ),
    }
}

/// The detection of a table or of headers, about which no format was asked.
fn of_sure_volume(volume: Arc<dyn Volume>) -> Detection {
    Detection {
        volume,
        score: Some(Score::Confirmed),
        attempts: Vec::new(),
        hidden: None,
    }
}
