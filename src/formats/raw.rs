//! The volume that stands in where no format fits.
//!
//! It has no files, but its bytes can still be viewed, searched and carved.

use super::shared::bitmap::SECTOR;
use crate::base::Span;
use crate::image::Image;
use crate::model::{
    Content, Geometry, Node, NodeId, Region, RegionKind, Report, StoredEntry, Summary, Volume,
};

/// What `--format` accepts to turn detection off.
pub const ID: &str = "raw";

/// An image as one region of sectors.
pub struct Raw {
    image: Image,
    summary: Summary,
}

impl Raw {
    pub fn new(image: Image) -> Self {
        let geometry = Geometry {
            block_word: "sector",
            ..Geometry::plain(0, SECTOR, 0..image.len().div_ceil(SECTOR))
        };
        let summary = Summary {
            size: image.len(),
            min_image_len: image.len(),
            ..Summary::new(ID, geometry)
        };
        Self { image, summary }
    }
}

impl Volume for Raw {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        vec![Region::new(
            "unknown bytes",
            RegionKind::Data,
            Span::new(0, self.image.len()),
        )]
    }

    fn node(&self, _id: NodeId) -> Option<Node> {
        None
    }

    fn map(&self, _node: &Node, content: &mut Content, _report: &mut Report) {
        content.clear();
    }

    fn entries(
        &self,
        _directory: &Node,
        _content: &Content,
        _report: &mut Report,
        _visit: &mut dyn FnMut(StoredEntry),
    ) {
    }
}
