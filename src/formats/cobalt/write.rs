//! Collects changed records, and writes the B-tree, the tables and the bitmaps at the end.

use super::blocks::Block;
use super::descriptors::Descriptor;
use super::fields::{NONE, attribute, fscb, node, root, tag};
use super::index::free_ids;
use super::make::{journal_descriptor, no_boot_loader, root_descriptor};
use super::pack;
use super::parts::{Chain, RecordLookup, Slot};
use super::record::{ROOT, TreeRecord};
use super::rivals::Trust;
use super::shape::Layout;
use super::volume::Cobalt;
use crate::base::{Error, ErrorKind, Result, text};
use crate::formats::shared::header::refuse_to_format;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Node, NodeId, NodeKind, NodePlan, NodeState, Remnant, Report, Rules,
    Space, Volume, Writer,
};
use std::collections::{BTreeMap, HashSet};

const MOST_NEW_HEADERS: usize = 1 << 16;
const TOOL_ADVICE: &str = "A volume made with `--layout spec` has no such limit.";

pub struct CobaltWriter<'a> {
    volume: &'a Cobalt,
    /// By id. `None` is a record that is taken out of the tree.
    changes: BTreeMap<u64, Option<Box<TreeRecord>>>,
    last_id_taken: Option<u64>,
    /// The first thing stored that the original tool could not read.
    too_much_for_tool: Option<String>,
}

impl RecordLookup for CobaltWriter<'_> {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        self.changes.get(&id).map_or_else(
            || self.volume.index().record(id),
            |changed| changed.as_deref().copied(),
        )
    }

    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord> {
        let mut cut_off = self.volume.index().cut_off_from(owner);
        cut_off.retain(|record| !self.changes.contains_key(&record.id()));
        cut_off
    }
}

impl<'a> CobaltWriter<'a> {
    pub fn new(volume: &'a Cobalt) -> Self {
        Self {
            volume,
            changes: BTreeMap::new(),
            last_id_taken: None,
            too_much_for_tool: None,
        }
    }

    fn is_tool(&self) -> bool {
        self.volume.layout == Layout::Tool
    }

    /// Ids only rise, so that nothing which still names a lost record comes to name a new one.
    fn next_id(&self) -> u64 {
        let stated = || {
            self.volume
                .next_id()
                .unwrap_or(0)
                .max(self.volume.index().end())
        };
        self.last_id_taken.map_or_else(stated, |last| last + 1)
    }

    fn take_id(&mut self) -> Result<u64> {
        let id = free_ids(self.next_id(), |id| self.record(id).is_some()).next();
        self.last_id_taken = id;
        id.ok_or_else(|| Error::new(ErrorKind::NoRoom, "every node id is taken"))
    }

    /// Every record as it is to be, in order.
    fn all_records(&self) -> Vec<TreeRecord> {
        let index = self.volume.index();
        let is_kept = |record: &&TreeRecord| {
            !self.changes.contains_key(&record.id()) && !index.ownerless.contains(&record.id())
        };
        let mut records: Vec<_> = index
            .records()
            .iter()
            .filter(is_kept)
            .chain(self.changes.values().filter_map(Option::as_deref))
            .copied()
            .collect();
        records.sort_by_cached_key(TreeRecord::id);
        records
    }

    /// Drops deleted nodes, lowest id first, until the number of records `fits`. Says whether it then does.
    fn forget_deleted(&self, records: &mut Vec<TreeRecord>, fits: impl Fn(usize) -> bool) -> bool {
        let mut dropped = HashSet::new();
        for record in records
            .iter()
            .filter(|record| record.is_deleted() && !record.looks_like_extension())
        {
            if fits(records.len().saturating_sub(dropped.len())) {
                break;
            }
            dropped.insert(record.id());
            dropped.extend(
                Chain::of(record, self)
                    .records
                    .iter()
                    .chain(&self.cut_off_from(record.id()))
                    .map(TreeRecord::id),
            );
        }
        let is_enough = fits(records.len().saturating_sub(dropped.len()));
        records.retain(|record| !is_enough || !dropped.contains(&record.id()));
        is_enough
    }

    /// Gives the top cluster.
    fn store_tree(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Option<u64>> {
        let (index, shape) = (self.volume.index(), self.volume.shape());
        let top = self.volume.tree.top.map(|(cluster, _)| cluster);
        let is_in_the_way = index.clusters.iter().any(|cluster| {
            !shape.is_usable(cluster.number) || cluster.number == shape.table_cluster
        });
        let keys_differ = self
            .changes
            .iter()
            .any(|(&id, record)| record.is_some() != index.record(id).is_some());
        let is_unfit_for_changes = index.findings.problems() > 0 && !self.changes.is_empty();
        if closing.index || top.is_none() || is_in_the_way || keys_differ || is_unfit_for_changes {
            return self.rebuild_tree(closing, space, canvas).map(Some);
        }
        for (old, new) in self
            .changes
            .iter()
            .filter_map(|(&id, new)| index.record(id).zip(new.as_deref()))
        {
            canvas.write(old.at, &new.raw);
        }
        Ok(top)
    }

    fn rebuild_tree(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let (index, tree, shape) = (self.volume.index(), &self.volume.tree, self.volume.shape());
        let mut records = self.all_records();
        let allowed = tree.capacity().max(index.records().len());
        if self.is_tool()
            && !closing.is_repair
            && !self.forget_deleted(&mut records, |count| count <= allowed)
        {
            let limit = format!(
                "{} files and directories, the root included",
                tree.capacity()
            );
            self.too_much_for_tool.get_or_insert(limit);
        }
        if let Some(limit) = self
            .too_much_for_tool
            .as_ref()
            .filter(|_| !closing.is_repair)
        {
            return Err(Error::new(
                ErrorKind::NoRoom,
                format!("the tool's layout holds at most {limit}"),
            )
            .advise(TOOL_ADVICE));
        }

        let mut old = index.clusters.clone();
        old.retain(|cluster| {
            shape.is_usable(cluster.number) && cluster.number != shape.table_cluster
        });
        // A doubtful cluster may be what is left of a deleted file, so it is given up untouched.
        old.extract_if(.., |cluster| cluster.trust <= Trust::Stale)
            .for_each(|cluster| space.release_block(BlockId(cluster.number)));
        old.sort_by_key(|cluster| {
            (
                tree.top.is_none_or(|(top, _)| top != cluster.number),
                !cluster.is_leaf,
            )
        });
        let mut clusters: Vec<_> = old.iter().map(|cluster| cluster.number).collect();
        while clusters.len() < pack::tree_clusters(records.len(), tree.degree) {
            match space.take_block() {
                Ok(block) => clusters.push(block.0),
                Err(_)
                    if self.forget_deleted(&mut records, |count| {
                        pack::tree_clusters(count, tree.degree) <= clusters.len()
                    }) => {}
                Err(no_room) => return Err(no_room),
            }
        }
        // RecordLookup left in a free cluster could be taken for current ones after a later accident.
        for spare in clusters.split_off(pack::tree_clusters(records.len(), tree.degree)) {
            canvas.write(shape.offset_of(spare), &vec![0; tree.page_len()]);
            space.release_block(BlockId(spare));
        }
        pack::write_tree(shape, tree.degree, &records, &clusters, canvas);
        Ok(clusters[0])
    }

    fn store_tables(
        &self,
        top: u64,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let Cobalt { tables, layout, .. } = self.volume;
        let next_id = self.next_id().max(self.volume.index().end()).min(NONE);
        let mut entry = root_descriptor(top, next_id, tables.degree);
        if let Some(old) = tables.find(tag::ROOT) {
            entry.raw[root::DEGREE.end()..].copy_from_slice(&old.raw[root::DEGREE.end()..]);
        }
        let mut faults = Report::muted();
        tables.audit(
            self.volume.image(),
            self.volume.shape(),
            *layout,
            &mut faults,
        );
        if closing.header && faults.problems() > 0 || tables.primary.find(tag::ROOT).is_none() {
            return self.rewrite_tables(entry, space, canvas);
        }
        let current = tables.both().take(if self.is_tool() { 1 } else { 2 });
        current
            .filter_map(|table| table.find(tag::ROOT))
            .for_each(|old| canvas.write(old.at, &entry.raw));
        Ok(())
    }

    fn rewrite_tables(
        &self,
        root: Descriptor,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let (tables, layout, shape) =
            (&self.volume.tables, self.volume.layout, self.volume.shape());
        let mut take = |wanted: Option<u64>| match wanted
            .filter(|&at| shape.is_usable(at) && space.claim_block(BlockId(at)))
        {
            Some(cluster) => Ok(cluster),
            None => space.take_block().map(|block| block.0),
        };
        let first_in = |block: u64| shape.clusters_of(block).start + shape.header_clusters();
        let mut features = tables.features.clone();
        match features.iter_mut().find(|entry| entry.tag() == tag::ROOT) {
            Some(old) => *old = root,
            None => features.push(root),
        }
        if self.is_tool() && tables.find(tag::JOURNAL).is_none() {
            let cluster = take(Some(first_in(shape.whole_blocks() / 2)))?;
            canvas.write(shape.offset_of(cluster), &vec![0; shape.sector as usize]);
            features.insert(0, journal_descriptor(layout, cluster));
        }
        if self.is_tool() && tables.find(tag::BOOT).is_none() {
            features.push(no_boot_loader());
        }
        let mirror = match &tables.mirror {
            Some(mirror) => Some(mirror.clusters[0]),
            // A volume that is too full for a mirror does without one.
            None => take(
                tables
                    .stated_mirror(shape)
                    .or(Some(first_in(shape.whole_blocks().saturating_sub(1)))),
            )
            .ok(),
        };
        let mut more: Vec<_> = tables
            .both()
            .flat_map(|table| &table.clusters[1..])
            .copied()
            .collect();
        more.retain(|&cluster| cluster != shape.table_cluster && Some(cluster) != mirror);
        more.sort_unstable();
        more.dedup();
        let needed = pack::table_continuations(shape, features.len());
        while more.len() < needed {
            more.push(take(None)?);
        }
        more.drain(needed..)
            .for_each(|spare| space.release_block(BlockId(spare)));
        pack::write_tables(
            shape,
            shape.head(layout, tables.degree, mirror),
            &features,
            &more,
            canvas,
        );
        Ok(())
    }
}

impl Writer for CobaltWriter<'_> {
    fn rules(&self) -> Rules {
        let shape = self.volume.shape();

        let longest_name = if self.is_tool() {
            node::NAME.width
        } else {
            node::NAME_SIZE.max() as usize
        };
        Rules {
            largest_file: if self.is_tool() {
                node::SLOT.count as u64 * shape.cluster_size()
            } else {
                u64::MAX
            },
            usable_nodes: ROOT + 1..NONE,
            ..Rules::new(
                &[NodeKind::File, NodeKind::Directory],
                longest_name,
                0..shape.tail().start,
            )
        }
    }

    fn new_node(&mut self, _space: &mut dyn Space) -> Result<NodeId> {
        self.take_id().map(NodeId)
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        _canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let (id, wanted) = (plan.node.id.0, &plan.node);
        let old = self
            .record(id)
            .filter(|record| !record.looks_like_extension());
        let mut record = old.unwrap_or_else(|| TreeRecord::with_id(id));
        let mut parts = self.volume.parts_of(&record, self);
        let slots: Option<Vec<u64>> = match &plan.body {
            Body::Unchanged => None,
            Body::Children(children) => Some(children.iter().map(|child| child.node.0).collect()),
            Body::Blocks(blocks) => Some(
                blocks
                    .iter()
                    .map(|block| block.map_or(NONE, |block| block.0))
                    .collect(),
            ),
            Body::Inline(_) => {
                return Err(Error::new(
                    ErrorKind::Unsupported,
                    "cobalt keeps no data in a record",
                ));
            }
        };
        let name = wanted
            .name
            .as_ref()
            .filter(|&name| id != ROOT && *name != parts.name);
        if slots.is_some() || name.is_some() {
            if let Some(slots) = slots {
                plan.structure(0, space)?;
                record.put(
                    node::DATA_SIZE,
                    if wanted.is_directory() {
                        slots.len() as u64
                    } else {
                        wanted.size
                    },
                );
                parts.slots = slots
                    .into_iter()
                    .map(|value| Slot { value, at: 0 })
                    .collect();
            } else if parts.fault.is_some() && !record.is_directory() {
                let message =
                    format!("inode {id} cannot be renamed while its extension records are damaged");
                return Err(Error::new(ErrorKind::Damaged, message)
                    .advise("Let `inodium repair` mend everything."));
            }
            parts.name = name.cloned().unwrap_or(parts.name);
            let mut old_ids = parts.chain.iter().map(TreeRecord::id);
            let extensions = self.volume.extensions;
            let chain = parts.spread(&mut record, extensions, || {
                old_ids.next().map_or_else(|| self.take_id(), Ok)
            })?;
            if self.is_tool() && chain.len() > parts.chain.len() {
                let limit = format!(
                    "16 entries in a directory, and \"{}\" would have more",
                    text::escape(&parts.name)
                );
                self.too_much_for_tool.get_or_insert(limit);
            }
            self.changes.extend(
                old_ids
                    .map(|id| (id, None))
                    .chain(chain.into_iter().map(|link| (link.id(), Some(link.into())))),
            );
        }

        let kept = record.get(node::ATTRIBUTES)
            & !(attribute::DIRECTORY | attribute::RESERVED | attribute::DELETED);
        let directory = if wanted.is_directory() {
            attribute::DIRECTORY
        } else {
            0
        };
        let deleted = if wanted.state == NodeState::Deleted {
            attribute::DELETED
        } else {
            0
        };
        record.put(node::ATTRIBUTES, kept | directory | deleted);
        record.put(node::RESERVED, 0);
        record.put(
            node::PARENT,
            if id == ROOT {
                NONE
            } else {
                wanted.parent.map_or(record.parent(), |parent| parent.0)
            },
        );
        node::CREATED.put_time(&mut record.raw, wanted.times.created);
        node::ACCESSED.put_time(&mut record.raw, wanted.times.accessed);
        node::MODIFIED.put_time(&mut record.raw, wanted.times.modified);
        self.changes.insert(id, Some(record.into()));
        Ok(())
    }

    fn remnants(&self) -> Vec<Remnant> {
        super::remnants::find(self.volume.index())
    }

    fn delete(&mut self, node: &Node, _canvas: &mut dyn Canvas) -> Result<()> {
        if let Some(mut record) = self.record(node.id.0) {
            record.put(
                node::ATTRIBUTES,
                record.get(node::ATTRIBUTES) | attribute::DELETED,
            );
            self.changes.insert(node.id.0, Some(record.into()));
        }
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let (shape, layout) = (self.volume.shape(), self.volume.layout);
        let image = self.volume.image();
        let unsigned =
            Block::all(image, shape).filter(|block| block.is_signed(image) == Some(false));
        refuse_to_format(unsigned, MOST_NEW_HEADERS, "new headers of blocks")?;
        let before = space.allocated_blocks();
        if let Some(top) = self.store_tree(closing, space, canvas)? {
            self.store_tables(top, closing, space, canvas)?;
        }
        if closing.header {
            let mut header = canvas.read(0, fscb::CHECKSUM.end());
            shape.put_header(&mut header, layout);
            canvas.write(0, &header);
        }
        let marked = space.allocated_blocks();
        let closing = Closing {
            marks: closing.marks || marked != before,
            ..closing
        };
        for block in Block::all(self.volume.image(), shape) {
            if closing.marks
                || closing.counts
                || closing.header && block.is_signed(self.volume.image()) == Some(false)
            {
                block.write(layout, closing, &marked, canvas);
            }
        }
        Ok(())
    }
}
