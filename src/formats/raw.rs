//! The volume that stands in where no format fits.
//!
//! It has no files, but its bytes can still be viewed, searched and carved.

use super::shared::bitmap::SECTOR;
use crate::base::{Error, ErrorKind, Result, Span};
use crate::image::Image;
use crate::model::{
    Content, Editing, Geometry, Node, NodeId, Region, RegionKind, Report, StoredEntry, Summary,
    Unsupported, Volume, Writer,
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

    /// The bytes of a volume that can only be named.
    pub fn of_unsupported(image: Image, unsupported: Unsupported) -> Self {
        let mut raw = Self::new(image);
        raw.summary.label.clone_from(&unsupported.label);
        raw.summary.uuid.clone_from(&unsupported.uuid);
        raw.summary.unsupported = Some(unsupported);
        raw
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
        let unsupported = self.summary.unsupported.as_ref();
        vec![Region::new(
            unsupported.map_or("unknown bytes", |unsupported| unsupported.id),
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

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Editing for Raw {
    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let message = match &self.summary.unsupported {
            Some(unsupported) => format!("this is {}", unsupported.describe()),
            None => "there is no filesystem here whose files inodium can change".into(),
        };
        Err(Error::new(ErrorKind::Unsupported, message)
            .advise("`inodium set` changes fields and bytes anywhere."))
    }
}
