//! An open CobaltFS volume, and how it answers the model's traits.
//!
//! Records are looked up in two ways. At first each lookup descends the B-tree, so that opening a
//! volume and reading one file cost little whatever its size. When a descent fails, or when there
//! have been many, the whole tree is read into a [`RecordIndex`], which answers from then on.

use super::assembled::AssembledNode;
use super::blocks::Block;
use super::btree::{ALL_IDS, BTree};
use super::chain::RecordLookup;
use super::contents::{self, DirectorySlots};
use super::descriptors::DescriptorTables;
use super::fields::{NONE, fscb, journal, node, root};
use super::geometry::ClusterGeometry;
use super::index::{IndexedCluster, RecordIndex};
use super::layout::{Layout, checksummed_span};
use super::node_extensions::NodeExtensions;
use super::record::{ROOT_ID, TreeRecord};
use super::write::CobaltWriter;
use super::{audit, outline, view};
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
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// After this many descents of the tree, reading all of it once is cheaper.
const MAX_DESCENTS: usize = 256;
/// The name of a node with more extension records than this is cached.
const MAX_UNCACHED_CHAIN: usize = 8;

/// A CobaltFS volume whose geometry and layout are decided.
pub struct Cobalt {
    pub tree: BTree,
    pub layout: Layout,
    pub tables: DescriptorTables,
    pub extensions: NodeExtensions,
    /// Whether nothing that remains confirms the cluster size. Every file then carries a doubt.
    pub is_cluster_size_guessed: bool,
    summary: Summary,
    index: OnceLock<RecordIndex>,
    descents: AtomicUsize,
    /// Names that took a long chain to read, by the offset of their record. Without it, many slots
    /// that list one such node would each pay for the whole chain.
    name_cache: Mutex<HashMap<u64, Vec<u8>>>,
}

impl Cobalt {
    /// Takes over what probing found, and completes the summary from the B-tree.
    pub fn open(
        image: Image,
        geometry: ClusterGeometry,
        layout: Layout,
        tables: DescriptorTables,
        summary: Summary,
        is_cluster_size_guessed: bool,
    ) -> Self {
        let mut volume = Self {
            tree: BTree::new(image, geometry, &tables),
            layout,
            extensions: tables.node_extensions(),
            tables,
            is_cluster_size_guessed,
            summary,
            index: OnceLock::new(),
            descents: AtomicUsize::new(0),
            name_cache: Mutex::default(),
        };
        volume.complete_summary();
        volume
    }

    fn complete_summary(&mut self) {
        self.summary.root = Some(NodeId(ROOT_ID));
        let root = self.node_record(ROOT_ID);
        self.summary.label = root.map_or(Vec::new(), |root| self.name_of(&root));

        // There is an index by now only if it took one to read the root.
        let index = self.index.get();
        let end_of_ids = self.next_id().max(index.map(RecordIndex::end));
        self.summary.nodes = 0..end_of_ids.unwrap_or(NONE).max(1);
        if let Some(index) = index
            && index.clusters.iter().any(IndexedCluster::is_salvaged)
        {
            let count = text::counted(index.clusters.len() as u64, "cluster");
            let assumption = format!("the B-tree is broken; pieced it together from {count}");
            self.summary.assumptions.push(assumption);
        }
    }

    pub fn geometry(&self) -> ClusterGeometry {
        self.tree.geometry
    }

    /// Every record. The first call reads the whole B-tree.
    pub fn index(&self) -> &RecordIndex {
        self.index
            .get_or_init(|| RecordIndex::build(&self.tree, self.next_id()))
    }

    /// The id that the next record takes, if a current `ROOT` descriptor says so.
    pub fn next_id(&self) -> Option<u64> {
        let entry = self.tables.current_root(self.layout)?;
        Some(root::NEXT_NODE_ID.get(&entry.raw))
    }

    /// Finds a record without reading the whole tree, if that is possible and still worthwhile.
    fn descend_to(&self, id: u64) -> Option<TreeRecord> {
        if self.index.get().is_some() || self.descents.fetch_add(1, Relaxed) >= MAX_DESCENTS {
            return None;
        }
        self.tree.look_up(id).filter(TreeRecord::is_plausible)
    }

    /// The record with this id, if it is a file or a directory.
    pub fn node_record(&self, id: u64) -> Option<TreeRecord> {
        match self.descend_to(id) {
            Some(record) if !record.looks_like_extension() => Some(record),
            _ => self.index().node(id).copied(),
        }
    }

    /// How many slots the node's size calls for, unless it is more than any file could have.
    fn expected_slots(&self, record: &TreeRecord) -> Option<u64> {
        let size = record.get(node::DATA_SIZE);
        if record.is_directory() {
            return Some(size);
        }
        let clusters = size.div_ceil(self.geometry().cluster_size());
        (clusters <= self.geometry().total_clusters).then_some(clusters)
    }

    /// Joins a node's record with its extension records, as `lookup` has them.
    pub fn assemble(&self, record: &TreeRecord, lookup: &dyn RecordLookup) -> AssembledNode {
        AssembledNode::read(record, lookup, self.extensions, self.expected_slots(record))
    }

    /// A node's whole name. The root's is the volume's label.
    pub fn name_of(&self, record: &TreeRecord) -> Vec<u8> {
        let field = self.extensions.name_field(record);
        let len = record.get(node::NAME_SIZE) as usize;
        if len <= field.width && self.extensions.declares_all_in(record) {
            return field.sized(len).bytes(&record.raw).to_vec();
        }
        if let Some(name) = self.name_cache().get(&record.offset) {
            return name.clone();
        }
        let assembled = self.assemble(record, self);
        if assembled.chain.len() > MAX_UNCACHED_CHAIN {
            self.name_cache()
                .insert(record.offset, assembled.name.clone());
        }
        assembled.name
    }

    fn name_cache(&self) -> MutexGuard<'_, HashMap<u64, Vec<u8>>> {
        self.name_cache
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// A node's record in the model's terms.
    pub fn to_node(&self, record: &TreeRecord) -> Node {
        let is_root = record.id() == ROOT_ID;
        let name = if is_root {
            Vec::new()
        } else {
            self.name_of(record)
        };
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
                modified: Some(node::MODIFIED.time(&record.raw)),
                accessed: Some(node::ACCESSED.time(&record.raw)),
                created: Some(node::CREATED.time(&record.raw)),
                ..Times::default()
            },
            name: Some(name),
            parent: (!is_root).then(|| NodeId(record.parent())),
            raw: record.raw.to_vec(),
            ..Node::default()
        }
    }

    /// The record that `node` was read from. A placeholder has none.
    pub fn record_of(&self, node: &Node) -> Option<TreeRecord> {
        if node.raw.is_empty() {
            return None;
        }
        let mut record = TreeRecord::new(node.span.start, &node.raw);
        // Only the index knows of doubts. Without one, a sound descent found the record.
        let indexed = self.index.get().and_then(|index| index.node(node.id.0));
        record.doubt = indexed.and_then(|indexed| indexed.doubt);
        Some(record)
    }

    /// The one event that the journal's header records.
    fn last_mount(&self) -> Option<Event> {
        let start = self.tables.journal_offset(self.geometry())?;
        let header = self.image().read(start, journal::LAST_MOUNT.end())?;
        if journal::LAST_MOUNT.get(&header) == 0 {
            return None;
        }
        Some(Event {
            time: journal::LAST_MOUNT.time(&header),
            what: "last mounted".into(),
            span: journal::LAST_MOUNT.span(start),
        })
    }
}

impl RecordLookup for Cobalt {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        self.descend_to(id).or_else(|| self.index().record(id))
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
        view::regions(self)
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.node_record(id.0).map(|record| self.to_node(&record))
    }

    fn node_ranges(&self) -> Runs {
        self.index().nodes_in(ALL_IDS).map(TreeRecord::id).collect()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        for record in self.index().nodes_in(ids) {
            visit(&self.to_node(record));
        }
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        contents::map(self, node, content, report);
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        _report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        contents::visit_children(self, directory, DirectorySlots::Current, visit);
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
        view::headers(self)
    }

    fn record_in(&self, region: &Region, offset: u64) -> Option<Record> {
        view::record_in(self, region, offset)
    }

    fn outline(&self, under: Option<u64>) -> Vec<Outline> {
        outline::rows(self, under)
    }

    fn node_records(&self, node: &Node) -> Vec<Record> {
        match self.record_of(node) {
            Some(record) => view::node_records(self, &record),
            None => Vec::new(),
        }
    }
}

impl Allocation for Cobalt {
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        let mut allocated = Runs::default();
        for block in Block::all(self.image(), self.geometry()) {
            for run in block.allocated(self.image()).iter() {
                allocated.insert(run);
            }
        }
        Some(allocated.union(&audit::tail_in_use(self)))
    }

    fn allocation_bit(&self, what: Link) -> Option<(u64, u8)> {
        let Link::Block(cluster) = what else {
            return None;
        };
        Block::holding(self.geometry(), cluster.0)?
            .bitmap()
            .allocation_bit(cluster.0)
    }
}

impl Checks for Cobalt {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        audit::audit(self, usage, report);
    }
}

impl Remnants for Cobalt {
    fn removed_entries(
        &self,
        directory: &Node,
        _content: &Content,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        contents::visit_children(self, directory, DirectorySlots::Leftover, visit);
    }

    fn history(&self, _progress: &Progress) -> Result<History> {
        Ok(History {
            events: self.last_mount().into_iter().collect(),
            ..History::default()
        })
    }
}

impl Editing for Cobalt {
    /// Only the header has a checksum. An edit of the checksum itself is left as it was typed.
    fn update_checksums(
        &self,
        changed: Span,
        _holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        let touches_fields = changed.intersection(checksummed_span()).is_some();
        let touches_checksum = changed.intersection(fscb::CHECKSUM.span(0)).is_some();
        if touches_fields && !touches_checksum {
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
