//! A member of an array or a volume group, or an encrypted device, as a volume without files. So
//! every command that shows structures works on its headers.

use super::{Remarks, SECTOR};
use crate::base::{Runs, Span};
use crate::image::Image;
use crate::model::{
    Content, Geometry, Node, NodeId, Problem, Records, Region, RegionKind, Report, StoredEntry,
    Summary, Volume,
};
use crate::record::Record;

/// Decodes the record that a region of the device holds, if it holds one.
pub(super) type Decoder = fn(&Image, &Region) -> Option<Record>;

/// The headers of one layer on one device.
#[derive(Clone)]
pub struct Headers {
    pub(super) summary: Summary,
    image: Image,
    regions: Vec<Region>,
    decoder: Decoder,
}

impl Headers {
    /// `remarks` are those about the headers themselves.
    pub(super) fn new(
        id: &'static str,
        image: &Image,
        decoder: Decoder,
        remarks: &Remarks,
    ) -> Self {
        let geometry = Geometry {
            block_word: "sector",
            ..Geometry::plain(0, SECTOR, 0..image.len().div_ceil(SECTOR))
        };
        let mut summary = Summary {
            size: image.len(),
            min_image_len: image.len(),
            assumptions: remarks.notes.clone(),
            ..Summary::new(id, geometry)
        };
        for problem in &remarks.problems {
            let findings = &mut summary.findings;
            findings.add(Problem::LayerDamaged, Span::default(), || problem.clone());
        }
        Self {
            summary,
            image: image.clone(),
            regions: Vec::new(),
            decoder,
        }
    }

    /// The same headers, with the clause that a command which needs files fails with.
    pub fn explained(mut self, why_no_files: String) -> Self {
        self.summary.why_no_files = Some(why_no_files);
        self
    }

    /// Adds a region, as far as the device holds it.
    pub(super) fn add(&mut self, region: Region) {
        if let Some(span) = region.span.intersection(Span::new(0, self.image.len())) {
            self.regions.push(Region { span, ..region });
        }
    }

    /// Adds the place of bytes that another device of the tree shows, so that a search of every
    /// device does not meet them twice.
    pub(super) fn add_mapped(&mut self, name: &'static str, span: Span) {
        self.add(Region::new(name, RegionKind::Partition, span));
    }
}

impl Volume for Headers {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let mut regions = self.regions.clone();
        let spans = regions.iter().map(|region| region.span);
        let taken: Runs = spans.map(|span| span.start..span.end()).collect();
        for run in Runs::of(0..self.image.len()).without(&taken).iter() {
            let span = Span::between(run.start, run.end);
            regions.push(Region::new("unmapped space", RegionKind::Data, span));
        }
        regions.sort_by_key(|region| region.span.start);
        regions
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

    fn records(&self) -> &dyn Records {
        self
    }
}

impl Records for Headers {
    fn headers(&self) -> Vec<Record> {
        let regions = self.regions.iter();
        let headers = regions.filter(|region| region.kind == RegionKind::Header);
        headers
            .filter_map(|region| (self.decoder)(&self.image, region))
            .collect()
    }

    fn record_in(&self, region: &Region, _offset: u64) -> Option<Record> {
        (self.decoder)(&self.image, region)
    }
}
