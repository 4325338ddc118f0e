//! A device as the layers work on it: its bytes, and all that has been learned about them.

use super::{Device, DeviceKind, LostVolume};
use crate::base::{Runs, Span, text};
use crate::formats::{Detection, Score};
use crate::image::{Container, Image, ImageOrigin};
use crate::model::{Summary, Unsupported, Volume};
use crate::partition::{PartitionEntry, PartitionTable};
use crate::stack::lvm::PhysicalVolume;
use crate::stack::{BlockDevice, Headers, Remarks, md};
use std::sync::Arc;

/// The selector of the tree's root.
const DISK: &str = "disk";

/// One device of the tree. The fields that [`Device`] has too are explained there.
#[derive(Clone)]
pub(super) struct DeviceNode {
    pub selector: String,
    pub kind: DeviceKind,
    pub depth: usize,
    /// Its depth, and one more for each time that it or a device around it was unwrapped.
    pub levels: usize,
    /// Where the device that it lies within is in the list of nodes.
    pub parent: Option<usize>,
    pub description: String,
    /// Its stated place in the device that a table divides, which may reach past that one's end.
    pub span: Span,
    /// Those of its bytes that exist.
    pub image: Image,
    /// The same bytes, with the way by which a change to them reaches the disk.
    pub block: BlockDevice,
    /// The name of the file that it is a part of, already escaped. `None` above an array or LVM.
    pub file_name: Option<String>,
    /// The length of its sectors, where a container states it.
    pub sector_size: Option<u64>,
    /// The ids of the layers that were taken off to get `image`, from the outside in.
    pub wrappings: Vec<&'static str>,
    /// The image whose containers are still to be taken off. Until then the device has no bytes.
    pub origin: Option<ImageOrigin>,
    /// What taking them off gave.
    pub container: Option<Container>,
    /// The number that `--partition` knows it by.
    pub number: Option<u32>,
    /// Further names that `--volume` knows it by, such as a GPT partition's name and UUID.
    pub aliases: Vec<String>,
    /// Whether no table lists it, and only scanning found it.
    pub is_unlisted: bool,
    /// What its bytes are as one volume, if that has been worked out.
    pub detection: Option<Detection>,
    /// The table that divides it.
    pub table: Option<Arc<PartitionTable>>,
    /// The devices that a layer has made of it. The worklist takes them out.
    pub children: Vec<DeviceNode>,
    /// The headers of md, LVM and LUKS on it, from the outside in, each with the bytes around it.
    pub headers: Vec<(Headers, BlockDevice)>,
    pub contents: Contents,
    /// The member that it is, until the layer has gathered the others.
    pub waiting: Option<Waiting>,
    /// What the layers on the way to its bytes have to say.
    pub remarks: Remarks,
    /// Whether its bytes lie on the main disk just where they would be looked for without md, LVM
    /// and LUKS. That holds for a partition, and for a mirror whose superblock is at the end.
    pub shows_through: bool,
    /// Whether it is a logical volume that only earlier metadata lists.
    pub is_removed: bool,
    pub lost: Option<LostVolume>,
    /// Those of its bytes that something else may have been written over.
    pub overwritten: Runs,
}

/// What md, LVM and LUKS have made of a device.
#[derive(Clone)]
pub(super) enum Contents {
    /// Its bytes are a volume, a partition table, or unknown.
    Plain,
    /// It is a part of the devices under the one with the selector `host`. `part` may say which.
    Member { host: String, part: String },
    /// It is encrypted. The clause says why a key slot could not be tried, if so.
    Locked(Option<String>),
    /// The clause says why it cannot be read.
    Unreadable(String),
}

/// A member that waits for the others of its set.
#[derive(Clone)]
pub(super) enum Waiting {
    Array(Arc<md::Member>),
    Group(Arc<PhysicalVolume>),
}

impl DeviceNode {
    fn new(selector: String, kind: DeviceKind, span: Span, image: Image) -> Self {
        Self {
            selector,
            kind,
            depth: 0,
            levels: 0,
            parent: None,
            description: String::new(),
            span,
            block: BlockDevice::main_disk(image.clone()),
            image,
            file_name: None,
            sector_size: None,
            wrappings: Vec::new(),
            origin: None,
            container: None,
            number: None,
            aliases: Vec::new(),
            is_unlisted: false,
            detection: None,
            table: None,
            children: Vec::new(),
            headers: Vec::new(),
            contents: Contents::Plain,
            waiting: None,
            remarks: Remarks::default(),
            shows_through: true,
            is_removed: false,
            lost: None,
            overwritten: Runs::default(),
        }
    }

    /// `disk` for the image that the user named, which has index 0, and then `disk2` and so on.
    pub fn selector_of_disk(index: usize) -> String {
        match index {
            0 => DISK.into(),
            _ => format!("{DISK}{}", index + 1),
        }
    }

    /// The root for the image with this index, before it has been looked at.
    pub fn unopened(index: usize, origin: ImageOrigin) -> Self {
        Self {
            origin: Some(origin),
            selector: Self::selector_of_disk(index),
            ..Self::disk(Image::new(Vec::<u8>::new()), None)
        }
    }

    /// A root with this selector, for an image whose containers are off.
    pub fn of_container(selector: String, container: Container) -> Self {
        let mut node = Self::disk(container.image.clone(), container.sector_size());
        node.selector = selector;
        // The first of a container's layers is the file itself.
        node.wrappings = container.layers.iter().skip(1).map(|it| it.kind).collect();
        let name = container.path.file_name();
        node.file_name = name.map(|name| text::escape(name.as_encoded_bytes()).into_owned());
        if node.selector != DISK {
            node.block = BlockDevice::other_disk(node.image.clone());
            node.shows_through = false;
            let own = Remarks {
                notes: container.notes.clone(),
                problems: container.problems.clone(),
            };
            let prefix = format!("{}: ", text::escape_path(&container.path));
            node.remarks.absorb_as(&prefix, &own);
        }
        node.container = Some(container);
        node
    }

    /// An array or a logical volume.
    pub fn derived(
        selector: String,
        kind: DeviceKind,
        block: BlockDevice,
        remarks: Remarks,
    ) -> Self {
        let span = Span::new(0, block.len());
        let node = Self::new(selector, kind, span, block.image().clone());
        Self {
            block,
            remarks,
            shows_through: false,
            ..node
        }
    }

    /// The root of a tree, for a disk whose containers are off.
    pub fn disk(image: Image, sector_size: Option<u64>) -> Self {
        let span = Span::new(0, image.len());
        Self {
            sector_size,
            ..Self::new(DISK.into(), DeviceKind::Disk, span, image)
        }
    }

    /// The partition of `disk` that `entry` describes.
    pub fn partition(disk: &Image, entry: &PartitionEntry) -> Self {
        let selector = format!("p{}", entry.number);
        Self {
            description: entry.description.clone(),
            number: Some(entry.number),
            aliases: entry.aliases.clone(),
            ..Self::new(
                selector,
                DeviceKind::Partition,
                entry.span,
                disk.slice(entry.span),
            )
        }
    }

    /// Records a volume, unless nothing is known about the bytes.
    pub fn set_volume(&mut self, detection: Detection) {
        let is_known = detection.score.is_some() || detection.unsupported().is_some();
        self.detection = is_known.then_some(detection);
    }

    /// Makes `partitions` and the gaps between them this device's children, in the order of the
    /// disk.
    pub fn divide(&mut self, table: PartitionTable, partitions: Vec<DeviceNode>) {
        self.children = partitions;
        for (index, span) in table.gaps().into_iter().enumerate() {
            let selector = format!("gap{}", index + 1);
            self.children.push(Self::new(
                selector,
                DeviceKind::Gap,
                span,
                self.image.slice(span),
            ));
        }
        self.children.sort_by_key(|child| child.span.start);

        // The table of the main disk reports on itself, to every volume.
        let mut remarks = self.remarks.clone();
        if self.selector != DISK {
            let findings = table.summary.findings.findings().iter();
            let of_table = Remarks {
                notes: table.summary.assumptions.clone(),
                problems: findings.map(|finding| finding.detail.clone()).collect(),
            };
            remarks.absorb_as(&format!("{}: ", self.selector), &of_table);
        }
        for child in &mut self.children {
            child.block = self.block.slice(child.span);
            if !child.overwritten.is_empty() {
                child.block = (child.block).read_only("its volume runs on into another partition");
            }
            child.file_name.clone_from(&self.file_name);
            child.remarks = remarks.clone();
            child.shows_through = self.shows_through;
            if self.selector != DISK {
                // The table on a mirror of whole disks is also the table of each disk.
                if self.shows_through && self.depth == 1 {
                    child.aliases.push(child.selector.clone());
                } else {
                    child.number = None;
                }
                child.selector = format!("{}/{}", self.selector, child.selector);
            }
        }
        self.table = Some(Arc::new(table));
    }

    /// Whether it is the disk that the user named, as that is stored.
    pub fn is_main_disk(&self) -> bool {
        self.kind == DeviceKind::Disk && self.block.is_on_main_disk()
    }

    /// Records the headers that a layer has found on it, and what follows from them.
    pub fn keep_headers(&mut self, headers: Headers, contents: Contents) {
        self.wrappings.push(headers.summary().format);
        self.headers.push((headers, self.block.clone()));
        self.contents = contents;
    }

    /// Gives it the bytes that lie within its last headers.
    pub fn unwrap(&mut self, inner: BlockDevice) {
        self.image = inner.image().clone();
        self.block = inner;
        self.shows_through = false;
    }

    /// The index of the headers that are on its bytes as they are now, if any are.
    pub fn own_headers(&self) -> Option<usize> {
        let (_, around) = self.headers.last()?;
        // Unwrapping always leaves the headers' own bytes behind.
        (around.len() == self.block.len()).then(|| self.headers.len() - 1)
    }

    /// Such as `p3:luks2`. A second header of one kind is `p3:luks2~2`.
    pub fn name_of_headers(&self, index: usize) -> String {
        let id_at = |index: usize| self.headers[index].0.summary().format;
        let name = format!("{}:{}", self.selector, id_at(index));
        match (0..index)
            .filter(|&outer| id_at(outer) == id_at(index))
            .count()
        {
            0 => name,
            earlier => format!("{name}~{}", earlier + 1),
        }
    }

    /// See [`super::DeviceTree::exact_names`].
    pub fn exact_name(&self) -> String {
        let own = self.own_headers().map(|index| self.name_of_headers(index));
        own.unwrap_or_else(|| self.selector.clone())
    }

    fn is_divided(&self) -> bool {
        self.table.is_some() || matches!(self.contents, Contents::Member { .. })
    }

    /// Whether it is meant to hold a volume, and not other devices.
    pub fn is_leaf(&self) -> bool {
        self.kind != DeviceKind::Gap && !self.is_divided()
    }

    /// How sure it is that the device holds a volume.
    pub fn score(&self) -> Option<Score> {
        self.detection.as_ref()?.score
    }

    /// How sure it is that the device holds a volume of `format`, or of any format if that is
    /// `None`.
    pub fn score_as(&self, format: Option<&str>) -> Option<Score> {
        let Some(format) = format else {
            return self.score();
        };
        let attempts = &self.detection.as_ref()?.attempts;
        attempts
            .iter()
            .find(|attempt| attempt.format.eq_ignore_ascii_case(format))?
            .score
    }

    /// See [`crate::formats::Format::is_often_secondary`].
    pub fn is_often_secondary(&self) -> bool {
        self.detection
            .as_ref()
            .is_some_and(Detection::is_often_secondary)
    }

    /// The filesystem on it. A device with a partition table has none, whatever faint traces of one
    /// it shows.
    pub fn filesystem(&self) -> Option<&Summary> {
        if self.table.is_some() || self.score().is_none() {
            return None;
        }
        Some(self.detection.as_ref()?.volume.summary())
    }

    /// The volume on it, if that is of a kind that is known and not read.
    pub fn unsupported(&self) -> Option<&Unsupported> {
        self.named_volume()?.unsupported.as_ref()
    }

    /// The filesystem or the unsupported volume on it, for its label and its UUID.
    pub fn named_volume(&self) -> Option<&Summary> {
        let detection = self.detection.as_ref().filter(|_| self.table.is_none())?;
        let is_known = detection.score.is_some() || detection.unsupported().is_some();
        is_known.then(|| detection.volume.summary())
    }

    pub fn describe(&self) -> Device {
        let mut layers = self.wrappings.clone();
        layers.extend(self.table.as_ref().map(|table| table.summary.format));
        let filesystem = self.filesystem();
        let named = self.named_volume();
        Device {
            selector: self.selector.clone(),
            kind: self.kind,
            depth: self.depth,
            offset: self.span.start,
            size: self.span.len,
            layers,
            description: self.description.clone(),
            has_filesystem: filesystem.is_some(),
            format: filesystem.map(|summary| summary.format),
            unsupported: self.unsupported().map(|unsupported| unsupported.id),
            label: named
                .map(|summary| summary.label.clone())
                .unwrap_or_default(),
            uuid: named.and_then(|summary| summary.uuid.clone()),
            is_divided: self.is_divided(),
            lost: self.lost.clone(),
            is_locked: matches!(self.contents, Contents::Locked(_)),
            obstacle: match &self.contents {
                Contents::Locked(why) => why.clone(),
                Contents::Unreadable(why) => Some(why.clone()),
                Contents::Plain | Contents::Member { .. } => None,
            },
        }
    }
}
