//! The selector of a lost volume, which says all that is needed to open it.

use crate::base::{Span, text};
use crate::formats::{self, Choice, Detection, FORMATS, Score};
use crate::image::{Image, Signature, Witness};
use crate::model::{PartitionType, Volume};
use crate::open::node::DeviceNode;
use crate::stack::{luks, lvm, md};
use std::fmt;

/// A filesystem's format, or a layer.
#[derive(Clone, Copy)]
pub struct Kind {
    pub id: &'static str,
    pub signatures: &'static [Signature],
    /// `None` for a filesystem.
    layer: Option<Layer>,
}

#[derive(Clone, Copy)]
struct Layer {
    has_header: fn(&Image) -> bool,
    partition_type: PartitionType,
}

const LAYERS: [Kind; 3] = [
    Kind {
        id: "md",
        signatures: md::SIGNATURES,
        layer: Some(Layer {
            has_header: |image| md::Superblock::find(image).is_some_and(|it| it.is_checksum_right),
            partition_type: PartitionType::Raid,
        }),
    },
    Kind {
        id: "luks",
        signatures: luks::SIGNATURES,
        layer: Some(Layer {
            has_header: |image| luks::Header::find(image).is_some(),
            partition_type: PartitionType::Linux,
        }),
    },
    Kind {
        id: "lvm",
        signatures: lvm::SIGNATURES,
        layer: Some(Layer {
            has_header: |image| lvm::Label::find(image).is_some(),
            partition_type: PartitionType::Lvm,
        }),
    },
];

impl Kind {
    /// Layers come first, because a mirror's member may start with its array's filesystem.
    pub fn all() -> impl Iterator<Item = Self> {
        let formats = FORMATS.iter().map(|format| Self {
            id: format.id,
            signatures: format.signatures,
            layer: None,
        });
        LAYERS.into_iter().chain(formats)
    }

    pub fn is_layer(self) -> bool {
        self.layer.is_some()
    }

    pub fn named(id: &str) -> Option<Self> {
        Self::all().find(|kind| kind.id == id)
    }

    pub fn partition_type_of_layer(self) -> Option<PartitionType> {
        Some(self.layer?.partition_type)
    }

    pub fn at(self, start: u64) -> Place {
        Place {
            kind: self,
            start,
            len: None,
            rivals: Vec::new(),
        }
    }
}

/// Written as `KIND@START`, then `+LENGTH` if the volume cannot be opened without that, and then
/// `~START+LENGTH` for each other lost volume that may have overwritten a part of it.
#[derive(Clone)]
pub struct Place {
    pub kind: Kind,
    pub start: u64,
    pub len: Option<u64>,
    pub rivals: Vec<Span>,
}

/// A volume, or a layer's member, that is where a [`Place`] says.
pub struct Found {
    pub place: Place,
    /// Its extent by its own account, which may reach past the end of the disk.
    pub span: Span,
    /// `None` for a layer.
    pub detection: Option<Detection>,
    /// The best evidence for where it starts.
    pub witness: Witness,
}

impl Found {
    /// The filesystem of a partition that no table lists. It was numbered on opening, and is no
    /// surer of its bytes than any lost volume.
    pub fn of_unlisted(node: &DeviceNode) -> Option<Self> {
        let summary = node.filesystem().filter(|_| node.headers.is_empty())?;
        let found = Self {
            place: Kind::named(summary.format)?.at(node.span.start),
            span: node.span,
            detection: node.detection.clone(),
            witness: match node.score() {
                Some(Score::Confirmed) => Witness::Header,
                _ => Witness::Backup,
            },
        };
        found.is_volume_of(node).then_some(found)
    }

    /// Whether `node` is the partition without an entry that has this volume.
    pub fn is_volume_of(&self, node: &DeviceNode) -> bool {
        node.is_unlisted
            && node.span.start == self.span.start
            && node.filesystem().map(|it| it.format) == Some(self.place.kind.id)
    }

    pub fn volume(&self) -> Option<&dyn Volume> {
        Some(&*self.detection.as_ref()?.volume)
    }
}

impl Place {
    /// Reads a selector. What follows a slash names a device within the lost one, and is ignored.
    pub fn parse(selector: &str) -> Option<Self> {
        let (id, rest) = selector.split('/').next()?.split_once('@')?;
        let mut extents = rest.split('~').map(parse_extent);
        let (start, len) = extents.next()??;
        let rivals =
            extents.map(|extent| extent.and_then(|(start, len)| Some(Span::new(start, len?))));
        Some(Self {
            kind: Kind::named(id)?,
            start,
            len,
            rivals: rivals.collect::<Option<_>>()?,
        })
    }

    /// Opens what is there. Without `salvage`, a filesystem needs a sound header.
    pub fn open(&self, disk: &Image, choice: &Choice, salvage: bool) -> Option<Found> {
        let len = self.len.unwrap_or(disk.len().checked_sub(self.start)?);
        let mut found = Found {
            place: self.clone(),
            span: Span::new(self.start, len),
            detection: None,
            witness: Witness::Header,
        };
        let image = disk.slice(found.span);
        if let Some(layer) = self.kind.layer {
            return (layer.has_header)(&image).then_some(found);
        }
        let mut detection = self.detect(&image, choice, salvage)?;
        let summary = detection.volume.summary();
        found.span.len = summary.size.max(summary.min_image_len);
        if found.span.len < image.len() {
            // What follows the volume must not count as its own, as for carving.
            let exact = self.detect(&disk.slice(found.span), choice, salvage);
            detection = exact.unwrap_or(detection);
        }
        if detection.score != Some(Score::Confirmed) {
            found.witness = Witness::Backup;
        }
        found.detection = Some(detection);
        Some(found)
    }

    fn detect(&self, image: &Image, choice: &Choice, salvage: bool) -> Option<Detection> {
        let choice = Choice {
            format: Some(self.kind.id.into()),
            ..choice.clone()
        };
        let (detection, least) = if salvage {
            (formats::detect(image, &choice), Score::Inferred)
        } else {
            (formats::detect_readable(image, &choice), Score::Confirmed)
        };
        detection.ok().filter(|it| it.score >= Some(least))
    }
}

fn parse_extent(typed: &str) -> Option<(u64, Option<u64>)> {
    match typed.split_once('+') {
        Some((start, len)) => Some((text::parse_number(start)?, Some(text::parse_number(len)?))),
        None => Some((text::parse_number(typed)?, None)),
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}@{:#x}", self.kind.id, self.start)?;
        if let Some(len) = self.len {
            write!(out, "+{len:#x}")?;
        }
        for rival in &self.rivals {
            write!(out, "~{:#x}+{:#x}", rival.start, rival.len)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_reads_back_as_it_was_written() {
        for selector in ["ext@0x100000", "ntfs@0x7e00+0x400000~0x0+0x200~0x400+0x200"] {
            assert_eq!(Place::parse(selector).unwrap().to_string(), selector);
        }
        assert_eq!(
            Place::parse("lvm@1M+8M/vg0/root").unwrap().len,
            Some(8 << 20)
        );
        for other in ["p1", "me@home", "ext@", "ext@1~2", "zfs@0"] {
            assert!(Place::parse(other).is_none(), "{other}");
        }
    }
}
