use super::blocks::Block;
use super::descriptors::Tables;
use super::fields::{NONE, fscb, journal, node, root, tag};
use super::index::Index;
use super::page::{ALL_IDS, Tree};
use super::parts::{Extensions, Parts, RecordLookup};
use super::record::{ROOT, TreeRecord};
use super::shape::{Layout, Shape, summed_bytes};
use super::write::CobaltWriter;
use crate::base::{Progress, Result, Runs, Span, text};
use crate::image::{Canvas, Image};
use crate::model::{
    Allocation, Checks, Content, Editing, Event, History, Link, Node, NodeId, NodeKind, NodeState,
    Outline, Records, Region, Remnants, Report, Role, StoredEntry, Summary, Times, Usage, Volume,
    Writer,
};
use crate::record::Record;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};

/// After this many searches down the tree, reading all of it once is cheaper.
const SEARCHES_BEFORE_INDEXING: usize = 256;
/// A name behind no more extension records than this is read again whenever it is needed.
const CHEAP_CHAIN: usize = 8;

pub struct Cobalt {
    pub tree: Tree,
    pub layout: Layout,
    pub tables: Tables,
    pub extensions: Extensions,
    summary: Summary,
    /// Whether nothing that remains states the cluster size.
    pub is_guessed: bool,
    index: OnceLock<Index>,
    searches: AtomicUsize,
    /// The names that run on into a chain, which may be long, by where their record is.
    long_names: Mutex<HashMap<u64, Vec<u8>>>,
}

impl Cobalt {
    pub fn open(
        image: Image,
        shape: Shape,
        layout: Layout,
        tables: Tables,
        summary: Summary,
        is_guessed: bool,
    ) -> Self {
        let mut volume = Self {
            tree: Tree::new(image, shape, &tables),
            extensions: Extensions(tables.extension_sizes()),
            index: OnceLock::new(),
            searches: AtomicUsize::new(0),
            long_names: Mutex::default(),
            layout,
            tables,
            summary,
            is_guessed,
        };
        volume.summary.root = Some(NodeId(ROOT));
        volume.summary.label = volume
            .node_record(ROOT)
            .map(|root| volume.name_of(&root))
            .unwrap_or_default();
        let index = volume.index.get();
        let end = volume
            .next_id()
            .into_iter()
            .chain(index.map(Index::end))
            .max();
        volume.summary.nodes = 0..end.unwrap_or(NONE).max(1);
        if index.is_some_and(|index| index.clusters.iter().any(|cluster| !cluster.is_reached)) {
            let count = text::counted(
                index.map_or(0, |index| index.clusters.len() as u64),
                "cluster",
            );
            volume.summary.assumptions.push(format!(
                "the B-tree is broken; pieced it together from {count}"
            ));
        }
        volume
    }

    pub fn shape(&self) -> Shape {
        self.tree.shape
    }

    pub fn index(&self) -> &Index {
        self.index
            .get_or_init(|| Index::build(&self.tree, self.next_id()))
    }

    /// By the descriptor's account.
    pub fn next_id(&self) -> Option<u64> {
        self.tables
            .current_root(self.layout)
            .map(|entry| root::NEXT_NODE_ID.get(&entry.raw))
    }

    /// Finds a record without reading the whole tree, if that is possible and still worthwhile.
    fn search(&self, id: u64) -> Option<TreeRecord> {
        let is_worthwhile = self.index.get().is_none()
            && self.searches.fetch_add(1, Relaxed) < SEARCHES_BEFORE_INDEXING;
        is_worthwhile
            .then(|| self.tree.descend(id))?
            .filter(TreeRecord::is_plausible)
    }

    /// A record that is no extension of another.
    pub fn node_record(&self, id: u64) -> Option<TreeRecord> {
        self.search(id)
            .filter(|record| !record.looks_like_extension())
            .or_else(|| self.index().node(id).copied())
    }

    /// How many slots the node's size calls for, unless it is more than any file could have.
    fn slots_due(&self, record: &TreeRecord) -> Option<u64> {
        let size = record.get(node::DATA_SIZE);
        let clusters = Some(size.div_ceil(self.shape().cluster_size()))
            .filter(|&due| due <= self.shape().clusters);
        if record.is_directory() {
            Some(size)
        } else {
            clusters
        }
    }

    pub fn parts_of(&self, record: &TreeRecord, records: &dyn RecordLookup) -> Parts {
        Parts::gather(record, records, self.extensions, self.slots_due(record))
    }

    pub fn name_of(&self, record: &TreeRecord) -> Vec<u8> {
        let (field, len) = (
            self.extensions.name_field(record),
            record.get(node::NAME_SIZE) as usize,
        );
        if len <= field.width && self.extensions.declares(record) {
            return field.sized(len).bytes(&record.raw).to_vec();
        }
        let names = || {
            self.long_names
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let known = names().get(&record.at).cloned();
        known.unwrap_or_else(|| {
            let parts = self.parts_of(record, self);
            if parts.chain.len() > CHEAP_CHAIN {
                names().insert(record.at, parts.name.clone());
            }
            parts.name
        })
    }

    pub fn to_node(&self, record: &TreeRecord) -> Node {
        let (is_root, time) = (record.id() == ROOT, |field: crate::record::Field| {
            Some(field.time(&record.raw))
        });
        Node {
            id: NodeId(record.id()),
            span: record.span(),
            state: if record.is_deleted() {
                NodeState::Deleted
            } else {
                NodeState::Live
            },
            kind: if record.is_directory() {
                NodeKind::Directory
            } else {
                NodeKind::File
            },
            size: record.get(node::DATA_SIZE),
            times: Times {
                modified: time(node::MODIFIED),
                accessed: time(node::ACCESSED),
                created: time(node::CREATED),
                ..Times::default()
            },
            name: Some(if is_root {
                Vec::new()
            } else {
                self.name_of(record)
            }),
            parent: (!is_root).then(|| NodeId(record.parent())),
            raw: record.raw.to_vec(),
            ..Node::default()
        }
    }

    /// The record that `node` was read from. A placeholder has none.
    pub fn record_of(&self, node: &Node) -> Option<TreeRecord> {
        let indexed = self.index.get().and_then(|index| index.node(node.id.0));
        let doubt = indexed.and_then(|record| record.doubt);
        (!node.raw.is_empty()).then(|| TreeRecord {
            doubt,
            ..TreeRecord::new(node.span.start, &node.raw)
        })
    }
}

impl RecordLookup for Cobalt {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        self.search(id).or_else(|| self.index().record(id))
    }

    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord> {
        self.index().cut_off_from(owner)
    }
}

impl Volume for Cobalt {
    fn image(&self) -> &Image {
        &self.tree.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        super::view::regions(self)
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.node_record(id.0).map(|record| self.to_node(&record))
    }

    fn node_ranges(&self) -> Runs {
        self.index().nodes_in(ALL_IDS).map(TreeRecord::id).collect()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.index()
            .nodes_in(ids)
            .for_each(|record| visit(&self.to_node(record)));
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.map_node(node, content, report);
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        _report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.visit_children(directory, false, visit);
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn checks(&self) -> &dyn Checks {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Records for Cobalt {
    fn headers(&self) -> Vec<Record> {
        super::view::headers(self)
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        super::view::record_in(self, region, offset)
    }

    fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        super::outline::rows(self, under)
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        self.record_of(node).map_or(Vec::new(), |record| {
            super::view::node_records(self, &record)
        })
    }
}

impl Allocation for Cobalt {
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        let mut marked = Runs::default();
        for block in Block::all(self.image(), self.shape()) {
            block
                .marked(self.image())
                .iter()
                .for_each(|run| marked.insert(run));
        }
        Some(marked.union(&self.tail_in_use()))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        let Link::Block(cluster) = what else {
            return None;
        };
        Block::holding(self.shape(), cluster.0)?
            .bitmap()
            .allocation_bit(cluster.0)
    }
}

impl Checks for Cobalt {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        self.audit_volume(usage, report);
    }
}

impl Remnants for Cobalt {
    fn removed_entries(
        &self,
        directory: &Node,
        _content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.visit_children(directory, true, visit);
    }

    fn history(&self, _progress: &Progress) -> Result<History> {
        let start = self
            .tables
            .clusters_of(tag::JOURNAL)
            .map(|clusters| self.shape().offset_of(clusters.start));
        let mounted = start.and_then(|start| {
            let header = self.image().read(start, journal::LAST_MOUNT.end())?;
            let (time, span) = (
                journal::LAST_MOUNT.time(&header),
                journal::LAST_MOUNT.span(start),
            );
            (journal::LAST_MOUNT.get(&header) != 0).then(|| Event {
                time,
                what: "last mounted".into(),
                span,
            })
        });
        Ok(History {
            events: mounted.into_iter().collect(),
            ..History::default()
        })
    }
}

impl Editing for Cobalt {
    fn update_checksums(
        &self,
        changed: Span,
        _holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        if changed.intersection(summed_bytes()).is_some()
            && changed.intersection(fscb::CHECKSUM.span(0)).is_none()
        {
            let mut header = canvas.read(0, fscb::CHECKSUM.end());
            let checksum = self.layout.checksum(&header);
            fscb::CHECKSUM.put(&mut header, checksum);
            canvas.write(0, &header);
        }
    }

    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        Ok(Box::new(CobaltWriter::new(self)))
    }
}
