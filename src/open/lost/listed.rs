//! What is known of a disk before any search: its partitions, and the volumes in them.

use super::place::Found;
use crate::base::{Runs, Span};
use crate::formats::Score;
use crate::model::{Report, Volume};
use crate::open::DeviceKind;
use crate::open::node::DeviceNode;
use std::cell::OnceCell;
use std::sync::Arc;

/// The parts of a disk that are accounted for.
pub struct Listed {
    pub parts: Vec<Part>,
    /// What neither the table nor a partition takes.
    unlisted: Runs,
    disk_len: u64,
}

/// A partition, or a volume at the start of the disk.
pub struct Part {
    /// The place of its volume, or of the whole partition if that is not known.
    pub span: Span,
    pub contents: Holds,
    allocated: OnceCell<Option<Runs>>,
}

pub enum Holds {
    Filesystem(Arc<dyn Volume>),
    /// A layer, or a volume that cannot be read. Nothing tells its files from what lies under it.
    Opaque,
    Unknown,
}

impl Listed {
    /// A partition that no table lists is left out if its volume is among the `lost` ones.
    pub fn of(nodes: &[DeviceNode], lost: &[Found]) -> Self {
        let root = &nodes[0];
        let disk_len = root.image.len();
        let partitions =
            (nodes.iter()).filter(|it| it.parent == Some(0) && it.kind == DeviceKind::Partition);
        let is_lost = |node: &DeviceNode| lost.iter().any(|it| it.is_volume_of(node));
        let partitions = partitions.filter(|node| !is_lost(node));
        let at_start = Part::of(root).filter(|it| !matches!(it.contents, Holds::Unknown));
        let parts = at_start.into_iter().chain(partitions.filter_map(Part::of));
        let unlisted = match &root.table {
            Some(table) => table.gaps().into_iter().map(Span::range).collect(),
            None => Runs::of(0..disk_len),
        };
        Self {
            parts: parts.collect(),
            unlisted,
            disk_len,
        }
    }

    /// The bytes that no volume takes. A partition with unknown contents is among them.
    pub fn outside_volumes(&self) -> Runs {
        let volumes = (self.parts.iter()).filter(|it| !matches!(it.contents, Holds::Unknown));
        Runs::of(0..self.disk_len).without(&volumes.map(|it| it.span.range()).collect())
    }

    /// The bytes that neither a volume nor a partition takes.
    pub fn outside_partitions(&self) -> Runs {
        self.unlisted.intersection(&self.outside_volumes())
    }

    /// Whether a volume is using the byte, which is then its own metadata or lies in a file.
    pub fn is_in_use(&self, offset: u64) -> bool {
        (self.parts.iter()).any(|part| part.span.contains(offset) && part.uses(offset))
    }

    pub fn filesystems(&self) -> impl Iterator<Item = (Span, &dyn Volume)> {
        self.parts.iter().filter_map(|part| match &part.contents {
            Holds::Filesystem(volume) => Some((part.span, &**volume as &dyn Volume)),
            _ => None,
        })
    }
}

impl Part {
    fn of(node: &DeviceNode) -> Option<Self> {
        let detection = node.detection.as_ref();
        let unsupported = detection.and_then(|it| it.unsupported());
        let (contents, len) = if !node.headers.is_empty() {
            (Holds::Opaque, None)
        } else if let Some(unsupported) = unsupported {
            (Holds::Opaque, unsupported.size)
        } else if let Some(summary) = node.filesystem()
            && node.score() >= Some(Score::Inferred)
        {
            let volume = Arc::clone(&detection?.volume);
            let len = summary.size.max(summary.min_image_len);
            (Holds::Filesystem(volume), Some(len))
        } else {
            (Holds::Unknown, None)
        };
        Some(Self {
            span: Span::new(node.span.start, len.unwrap_or(u64::MAX).min(node.span.len)),
            contents,
            allocated: OnceCell::new(),
        })
    }

    fn uses(&self, offset: u64) -> bool {
        let volume = match &self.contents {
            Holds::Filesystem(volume) => volume,
            Holds::Opaque => return true,
            Holds::Unknown => return false,
        };
        let read_bitmap = || volume.allocation().allocated_blocks(&mut Report::muted());
        let Some(allocated) = self.allocated.get_or_init(read_bitmap) else {
            return true;
        };
        let block = volume.summary().geometry.block_at(offset - self.span.start);
        block.is_some_and(|block| allocated.contains(block.0))
    }
}
