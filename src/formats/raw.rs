//! Bytes with no known filesystem, which can still be viewed, searched and carved.

use crate::base::Span;
use crate::image::Image;
use crate::model::{Geometry, Region, RegionKind, Summary, Volume};
use crate::record::Record;

pub const ID: &str = "raw";

pub struct Raw {
    image: Image,
    summary: Summary,
}

impl Raw {
    pub fn new(image: Image) -> Self {
        let geometry = Geometry { block_word: "sector", ..Geometry::plain(0, 512, 0..image.len().div_ceil(512)) };
        let summary = Summary { size: image.len(), min_image_len: image.len(), ..Summary::new(ID, geometry) };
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

    fn headers(&self) -> Vec<Record> {
        Vec::new()
    }

    fn regions(&self) -> Vec<Region> {
        vec![Region::new("unknown bytes", RegionKind::Data, Span::new(0, self.image.len()))]
    }

    fn record_in(&self, _region: &Region, _offset: u64) -> Option<Record> {
        None
    }
}
