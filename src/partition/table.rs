//! A partition table of any scheme, and the checks that all schemes share.

use crate::base::{Runs, Span, text};
use crate::image::{Canvas, Image};
use crate::model::{
    Content, Editing, Geometry, Node, NodeId, Problem, Records, Region, RegionKind, Report, Role,
    StoredEntry, Summary, Volume,
};
use crate::record::Record;
use std::sync::Arc;

/// The most partitions that are listed. Each one is probed, so this bounds the work of opening.
pub const MOST_PARTITIONS: usize = 256;

/// A whole disk, seen as its table, its partitions and the gaps between them.
#[derive(Clone)]
pub struct PartitionTable {
    /// The partitions, in the table's order.
    pub entries: Vec<PartitionEntry>,
    /// The scheme, its sector length, and what is wrong with the table.
    pub summary: Summary,
    /// Whether the bytes may well be something else, such as boot code.
    pub is_doubtful: bool,
    image: Image,
    /// Where the table itself is stored.
    pub structures: Vec<Region>,
    /// `None` for a table that is stored nowhere.
    records: Option<Arc<dyn TableRecords>>,
}

/// A partition.
#[derive(Clone, Debug)]
pub struct PartitionEntry {
    /// The number that `--partition` takes.
    pub number: u32,
    /// Where it is on the disk. It may reach past the end of the image.
    pub span: Span,
    /// Its type and name, already escaped.
    pub description: String,
    /// The name and the UUID that the table gives it, if any, already escaped.
    pub aliases: Vec<String>,
    /// The bytes of the table that declare it.
    pub declared_at: Span,
}

/// What a scheme knows about its own bytes. The methods are those of [`Records`] and [`Editing`].
pub(super) trait TableRecords: Send + Sync {
    fn headers(&self, disk: &Image) -> Vec<Record>;

    fn record_in(&self, disk: &Image, region: &Region, offset: u64) -> Option<Record>;

    fn update_checksums(&self, _changed: Span, _canvas: &mut dyn Canvas) {}
}

impl PartitionTable {
    /// An empty list of partitions that is stored nowhere, such as one that a scan fills in.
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

    /// An empty table of the scheme `id`, with sectors of `sector` bytes.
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

    /// Whether it is on the disk, and not only a list of what a scan has found.
    pub(super) fn is_stored(&self) -> bool {
        self.records.is_some()
    }

    /// The length of a sector in bytes.
    pub fn sector(&self) -> u64 {
        self.summary.geometry.block_size
    }

    /// The bytes of `count` sectors from `first`. It saturates, so any numbers are safe.
    pub(super) fn sectors(&self, first: u64, count: u64) -> Span {
        Span::new(
            first.saturating_mul(self.sector()),
            count.saturating_mul(self.sector()),
        )
    }

    /// Reports damage to the table, at `span`.
    pub fn flag(&mut self, span: Span, detail: impl Into<String>) {
        self.summary
            .findings
            .add(Problem::TableDamaged, span, || detail.into());
    }

    /// Applies the rules that all schemes share. A scheme calls it last.
    pub(super) fn checked(mut self) -> Self {
        if let Some(dropped) = self.entries.get(MOST_PARTITIONS) {
            let detail = format!("only the first {MOST_PARTITIONS} partitions are listed");
            self.flag(dropped.declared_at, detail);
            self.entries.truncate(MOST_PARTITIONS);
        }
        let mut by_start = self.entries.clone();
        by_start.sort_by_key(|entry| entry.span.start);
        let mut furthest: Option<&PartitionEntry> = None;
        for entry in &by_start {
            self.check_place(entry, furthest);
            if furthest.is_none_or(|earlier| earlier.span.end() <= entry.span.end()) {
                furthest = Some(entry);
            }
        }
        self
    }

    /// Reports a partition that overruns the disk, another partition or the table.
    ///
    /// `furthest` is the one that ends last of those that start before it. If any of them overlaps
    /// it, that one does.
    fn check_place(&mut self, entry: &PartitionEntry, furthest: Option<&PartitionEntry>) {
        let PartitionEntry {
            number,
            span,
            declared_at,
            ..
        } = *entry;
        if span.end() > self.image.len() {
            let excess = text::size(span.end() - self.image.len());
            let detail = format!("partition {number} ends {excess} past the end of the disk");
            self.flag(declared_at, detail);
        }
        if let Some(earlier) = furthest
            && earlier.span.end() > span.start
        {
            let detail = format!("partitions {} and {number} overlap", earlier.number);
            self.flag(declared_at, detail);
        }
        // A volume that leaves sector 0 to boot code can hold the table that lists it.
        let is_covered =
            |part: &&Region| part.span.start > 0 && part.span.intersection(span).is_some();
        if let Some(&part) = self.structures.iter().find(is_covered) {
            self.flag(declared_at, format!("partition {number} covers the {part}"));
        }
    }

    /// Whether a partition holds the start of any part of the table, which is allowed but rare.
    pub fn lists_itself(&self) -> bool {
        let is_in_partition = |offset| self.entries.iter().any(|entry| entry.span.contains(offset));
        self.structures
            .iter()
            .any(|part| is_in_partition(part.span.start))
    }

    /// The stretches that neither the table nor a partition takes.
    pub fn gaps(&self) -> Vec<Span> {
        let structures = self.structures.iter().map(|part| part.span);
        let partitions = self.entries.iter().map(|entry| entry.span);
        let taken: Runs = structures
            .chain(partitions)
            .map(|span| span.start..span.end())
            .collect();
        let gaps = Runs::of(0..self.image.len()).without(&taken);
        gaps.iter()
            .map(|gap| Span::between(gap.start, gap.end))
            .collect()
    }
}

impl Volume for PartitionTable {
    fn image(&self) -> &Image {
        &self.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let disk = Span::new(0, self.image.len());
        let mut regions = self.structures.clone();
        for entry in &self.entries {
            if let Some(present) = entry.span.intersection(disk) {
                let partition = Region::new("partition", RegionKind::Partition, present);
                regions.push(partition.numbered(entry.number.into()));
            }
        }
        for (number, gap) in (1..).zip(self.gaps()) {
            regions.push(Region::new("gap", RegionKind::Data, gap).numbered(number));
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

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Records for PartitionTable {
    fn headers(&self) -> Vec<Record> {
        match &self.records {
            Some(records) => records.headers(&self.image),
            None => Vec::new(),
        }
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        if !self.structures.contains(region) {
            return None;
        }
        let records = self.records.as_ref()?;
        records.record_in(&self.image, region, offset)
    }
}

impl Editing for PartitionTable {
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
