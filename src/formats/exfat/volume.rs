//! An exFAT volume, as the rest of inodium sees it.

use super::fields::boot;
use super::geometry::ExFatGeometry;
use super::slots::ExFatSlots;
use super::structures::Structures;
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::Locale;
use crate::formats::fat_family::{Dialect, FIRST_CLUSTER, FileTree, ROOT, Root};
use crate::image::Image;
use crate::model::{
    Allocation, Content, Editing, History, Link, Names, Node, NodeId, PartitionType, Records,
    Region, RegionKind, Remnants, Report, StoredEntry, Summary, Volume,
};
use std::ops::Range;
use std::sync::Arc;

pub struct ExFat {
    pub geometry: ExFatGeometry,
    pub summary: Summary,
    pub slots: Arc<ExFatSlots>,
    pub files: FileTree,
}

impl ExFat {
    /// Reads the start of the root directory, and the up-case table.
    pub fn new(image: &Image, geometry: ExFatGeometry, locale: &Locale) -> Self {
        let heap = geometry.heap(image);
        let mut summary = Summary {
            has_sparse_numbers: true,
            root: Some(ROOT),
            size: geometry.len,
            remarks: vec![
                "exFAT has no owners, permissions or inodes. \
                 A file's number is the offset of its entry, divided by 32.",
                "A time that is stored with no UTC offset is shown as if in UTC, \
                 unless --volume-timezone gives the zone.",
            ],
            partition_type: PartitionType::Windows,
            ..Summary::new(super::FORMAT.id, geometry.clusters())
        };
        let structures = Structures::read(&heap, &geometry, &mut summary.findings);
        summary.label.clone_from(&structures.label);
        let slots = Arc::new(ExFatSlots {
            structures,
            locale: locale.clone(),
        });
        let files = FileTree::new(
            heap,
            slots.clone(),
            Root::Chain(geometry.root_cluster),
            boot::ROOT_CLUSTER.span(0),
        );
        summary.nodes = files.node_numbers();
        Self {
            geometry,
            summary,
            slots,
            files,
        }
    }

    /// Whether the FAT or the root is where the geometry puts it, or the image ends before them.
    pub fn has_its_structures(&self) -> bool {
        let fat = self.image().read_array(self.geometry.fat_start);
        fat.is_none_or(|head| head == [0xf8, 0xff, 0xff, 0xff])
            || self.slots.structures.named().next().is_some()
    }
}

impl Volume for ExFat {
    fn image(&self) -> &Image {
        &self.files.heap.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let geometry = &self.geometry;
        let clusters = &self.summary.geometry;
        let mut regions = vec![
            Region::new("boot region", RegionKind::Header, geometry.boot_region(0)),
            Region::new(
                "backup boot region",
                RegionKind::Header,
                geometry.boot_region(1),
            ),
            Region::new(
                "clusters",
                RegionKind::Data,
                clusters.run_span(clusters.blocks.clone()),
            ),
        ];
        for index in 0..geometry.fat_count {
            regions.push(
                Region::new("FAT", RegionKind::Index, geometry.fat(index)).numbered(index + 1),
            );
        }
        for (name, structure) in self.slots.structures.named() {
            let kind = if name.ends_with("bitmap") {
                RegionKind::Bitmap
            } else {
                RegionKind::Reserved
            };
            regions.extend(
                structure
                    .clusters
                    .iter()
                    .map(|run| Region::new(name, kind, clusters.run_span(run.clone()))),
            );
        }
        regions.sort_by_key(|region| region.span.start);
        regions
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.files.node(id)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.files.map(node, content, report);
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.files.entries(directory, report, visit);
    }

    fn node_ranges(&self) -> Runs {
        self.files.node_ranges()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.files.scan_nodes(ids, visit);
    }

    fn names(&self) -> &dyn Names {
        self
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Names for ExFat {
    fn fold(&self, name: &[u8]) -> Option<Vec<u8>> {
        Some(self.slots.fold(name))
    }
}

impl Allocation for ExFat {
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        self.slots.allocated(&self.files.heap)
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        let Link::Block(cluster) = what else {
            return None;
        };
        let bit = Some(cluster.0).filter(|&cluster| self.files.heap.has(cluster))? - FIRST_CLUSTER;
        let bitmap = &self.slots.structures.bitmap.as_ref()?.content;
        let byte = bitmap.extents_in(Span::new(bit / 8, 1)).next()?.source()?;
        Some((byte.start, 1 << (bit % 8)))
    }
}

impl Remnants for ExFat {
    fn history(&self, progress: &Progress) -> Result<History> {
        self.files.history(progress)
    }
}
