//! A device as the layers work on it: its bytes, and all that has been learned about them.

use super::{Device, DeviceKind};
use crate::base::Span;
use crate::formats::{Detection, Score};
use crate::image::{Container, Image, ImageOrigin};
use crate::model::{Summary, Unsupported};
use crate::partition::{PartitionEntry, PartitionTable};
use std::sync::Arc;

/// The selector of the tree's root.
const DISK: &str = "disk";

/// One device of the tree. The fields that [`Device`] has too are explained there.
#[derive(Clone)]
pub(super) struct DeviceNode {
    pub selector: String,
    pub kind: DeviceKind,
    pub depth: usize,
    pub description: String,
    /// Its stated place on the disk, which may reach past the disk's end.
    pub span: Span,
    /// Those of its bytes that exist.
    pub image: Image,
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
}

impl DeviceNode {
    fn new(selector: String, kind: DeviceKind, span: Span, image: Image) -> Self {
        Self {
            selector,
            kind,
            depth: 0,
            description: String::new(),
            span,
            image,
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
        }
    }

    /// The root of a tree, for an image that has not been looked at yet.
    pub fn unopened(origin: ImageOrigin) -> Self {
        Self {
            origin: Some(origin),
            ..Self::disk(Image::new(Vec::<u8>::new()), None)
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
        self.table = Some(Arc::new(table));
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
        }
    }
}
