use crate::base::{Runs, Span, text};
use crate::image::{Canvas, Image};
use crate::model::{
    Content, Editing, Geometry, Node, NodeId, Problem, Records, Region, RegionKind, Report, Role,
    StoredEntry, Summary, Volume,
};
use crate::record::Record;
use std::sync::Arc;

/// The most partitions that are listed.
pub const MOST_PARTITIONS: usize = 256;

/// A whole disk, seen as its table, its partitions and the gaps between them.
#[derive(Clone)]
pub struct Table {
    pub entries: Vec<PartitionEntry>,
    pub summary: Summary,
    /// Whether the bytes may well be something else, such as boot code.
    pub is_doubtful: bool,
    image: Image,
    /// Where the table itself is stored.
    pub(super) structures: Vec<Region>,
    records: Option<Arc<dyn TableRecords>>,
}

/// A partition.
#[derive(Clone, Debug)]
pub struct PartitionEntry {
    pub number: u32,
    pub span: Span,
    /// Its type and name, already escaped.
    pub description: String,
    /// The name and the UUID that the table gives it, if any, already escaped.
    pub aliases: Vec<String>,
    /// The bytes of the table that declare it.
    pub declared_at: Span,
}

/// What a scheme knows about its own bytes. See the methods of [`Volume`] that have the same names.
pub(super) trait TableRecords: Send + Sync {
    fn headers(&self, disk: &Image) -> Vec<Record>;

    fn record_in(&self, disk: &Image, region: &Region, offset: u64) -> Option<Record>;

    fn update_checksums(&self, _changed: Span, _canvas: &mut dyn Canvas) {}
}

impl Table {
    /// A list of partitions that is stored nowhere.
    pub fn unwritten(id: &'static str, disk: &Image, sector: u64) -> Self {
        let sectors = 0..disk.len().div_ceil(sector);
        let geometry = Geometry {
            block_word: "sector",
            ..Geometry::plain(0, sector, sectors)
        };
        let summary = Summary {
            size: disk.len(),
            min_image_len: disk.len(),
            ..Summary::new(id, geometry)
        };
        let image = disk.clone();
        Self {
            entries: Vec::new(),
            summary,
            is_doubtful: false,
            image,
            structures: Vec::new(),
            records: None,
        }
    }

    pub(super) fn new(
        id: &'static str,
        disk: &Image,
        sector: u64,
        records: impl TableRecords + 'static,
    ) -> Self {
        Self {
            records: Some(Arc::new(records)),
            ..Self::unwritten(id, disk, sector)
        }
    }

    pub fn sector(&self) -> u64 {
        self.summary.geometry.block_size
    }

    pub(super) fn sectors(&self, first: u64, count: u64) -> Span {
        Span::new(
            first.saturating_mul(self.sector()),
            count.saturating_mul(self.sector()),
        )
    }

    pub(super) fn flag(&mut self, span: Span, detail: impl Into<String>) {
        self.summary
            .findings
            .add(Problem::TableDamaged, span, || detail.into());
    }

    /// Applies the rules that all schemes share.
    pub(super) fn checked(mut self) -> Self {
        if let Some(dropped) = self.entries.get(MOST_PARTITIONS) {
            self.flag(
                dropped.declared_at,
                format!("only the first {MOST_PARTITIONS} partitions are listed"),
            );
            self.entries.truncate(MOST_PARTITIONS);
        }
        let mut by_start = self.entries.clone();
        by_start.sort_by_key(|entry| entry.span.start);
        let mut furthest: Option<&PartitionEntry> = None;
        for entry in &by_start {
            let (number, span) = (entry.number, entry.span);
            if span.end() > self.image.len() {
                let excess = text::size(span.end() - self.image.len());
                self.flag(
                    entry.declared_at,
                    format!("partition {number} ends {excess} past the end of the disk"),
                );
            }
            if let Some(earlier) = furthest.filter(|earlier| earlier.span.end() > span.start) {
                self.flag(
                    entry.declared_at,
                    format!("partitions {} and {number} overlap", earlier.number),
                );
            }
            // A volume that leaves sector 0 to boot code can hold the table that lists it.
            let covers =
                |part: &&Region| part.span.start > 0 && part.span.intersection(span).is_some();
            if let Some(&part) = self.structures.iter().find(covers) {
                self.flag(
                    entry.declared_at,
                    format!("partition {number} covers the {part}"),
                );
            }
            furthest = furthest
                .filter(|earlier| earlier.span.end() > span.end())
                .or(Some(entry));
        }
        self
    }

    /// Whether a partition starts in the table's first sector, which is allowed but rare.
    pub fn lists_itself(&self) -> bool {
        self.structures.iter().any(|part| {
            self.entries
                .iter()
                .any(|entry| entry.span.contains(part.span.start))
        })
    }

    /// The stretches that neither the table nor a partition takes.
    pub fn gaps(&self) -> Vec<Span> {
        let taken = self
            .structures
            .iter()
            .map(|part| part.span)
            .chain(self.entries.iter().map(|entry| entry.span));
        let taken: Runs = taken.map(|span| span.start..span.end()).collect();
        Runs::of(0..self.image.len())
            .without(&taken)
            .iter()
            .map(|gap| Span::between(gap.start, gap.end))
            .collect()
    }
}

impl Volume for Table {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let partitions = self.entries.iter().filter_map(|entry| {
            let present = entry.span.intersection(Span::new(0, self.image.len()))?;
            Some(
                Region::new("partition", RegionKind::Partition, present)
                    .numbered(entry.number.into()),
            )
        });
        let gaps = self.gaps().into_iter().zip(1..);
        let gaps =
            gaps.map(|(span, number)| Region::new("gap", RegionKind::Data, span).numbered(number));
        let mut regions: Vec<_> = self
            .structures
            .iter()
            .copied()
            .chain(partitions)
            .chain(gaps)
            .collect();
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

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Records for Table {
    fn headers(&self) -> Vec<Record> {
        self.records
            .as_ref()
            .map_or(Vec::new(), |records| records.headers(&self.image))
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        self.records
            .as_ref()
            .filter(|_| self.structures.contains(region))?
            .record_in(&self.image, region, offset)
    }
}

impl Editing for Table {
    fn update_checksums(
        &self,
        changed: Span,
        _holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        if let Some(records) = &self.records {
            records.update_checksums(changed, canvas);
        }
    }
}
