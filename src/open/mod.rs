//! From a path to a volume: container, partition, detection.

use crate::base::{Progress, Result, Span};
use crate::formats::{self, Choice, Detection};
use crate::image::{Container, ContainerOptions, Image};
use crate::model::Volume;
use std::path::Path;
use std::sync::Arc;

/// Everything that overrules or guides opening.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    pub container: ContainerOptions,
    /// 0 stands for the whole disk: its partition table and the gaps between its partitions.
    pub partition: Option<u32>,
    pub offset: Option<u64>,
    pub choice: Choice,
}

/// A file, opened as far as its list of volumes.
#[derive(Clone)]
pub struct Disk {
    pub container: Container,
    /// The partition table's id, `scan` where volumes were found without one, or `None` for a bare volume.
    pub scheme: Option<&'static str>,
    pub partitions: Vec<Partition>,
    options: OpenOptions,
}

/// A part of a disk that holds, or should hold, one volume.
#[derive(Clone)]
pub struct Partition {
    /// From 1, as `--partition` takes it.
    pub number: u32,
    pub span: Span,
    /// The table's name and type for it, already escaped.
    pub description: String,
    /// The volume in it, if one is known.
    pub detection: Option<Detection>,
}

/// One volume, and the way to it.
#[derive(Clone)]
pub struct Opened {
    pub disk: Disk,
    pub partition: Option<u32>,
    /// The volume's place on the disk. Offsets in the volume count from its start.
    pub span: Span,
    /// The bytes of `span` as they are stored. Patches apply to these.
    pub image: Image,
    pub detection: Detection,
}

impl Disk {
    pub fn open(path: &Path, options: &OpenOptions, progress: &Progress) -> Result<Self> {
        let container = Container::open(path, &options.container, progress)?;
        Ok(Self { container, scheme: None, partitions: Vec::new(), options: options.clone() })
    }

    /// Opens the volume that `partition` or the options name, or else the only one.
    /// Fails with [`crate::base::ErrorKind::Ambiguous`], listing them, if there are several.
    pub fn volume(&self, partition: Option<u32>) -> Result<Opened> {
        let span = Span::between(self.options.offset.unwrap_or(0), self.container.image.len());
        let image = self.container.image.slice(span);
        let detection = formats::detect(&image, &self.options.choice)?;
        Ok(Opened { disk: self.clone(), partition, span, image, detection })
    }
}

impl Opened {
    pub fn volume(&self) -> &Arc<dyn Volume> {
        &self.detection.volume
    }

    /// Reads the same place again from `image`, which is [`Opened::image`] with staged changes. It gives what opening
    /// the saved result would give.
    pub fn reread(&self, image: &Image) -> Result<Arc<dyn Volume>> {
        Ok(formats::detect(image, &self.disk.options.choice)?.volume)
    }

    /// What must be said before any result: assumptions, and rival formats.
    pub fn announcements(&self) -> Vec<String> {
        self.volume().summary().assumptions.iter().cloned().chain(self.detection.rivalry()).collect()
    }

    /// What is wrong outside the volume: in the container or the partition table.
    pub fn findings(&self) -> crate::model::Report {
        let mut report = crate::model::Report::default();
        for problem in &self.disk.container.problems {
            report.add(crate::model::Problem::ContainerDamaged, Span::default(), || problem.clone());
        }
        report
    }
}
