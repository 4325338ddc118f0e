//! Changes and repairs a volume.
//!
//! Changed records are collected in memory. Only `finish` writes: first the B-tree (`btree`), then
//! the descriptor tables that point to it (`tables`), and last the header and the bitmaps.

mod btree;
mod tables;

use super::assembled::{AssembledNode, Slot};
use super::blocks::Block;
use super::chain::RecordLookup;
use super::fields::{NONE, attribute, fscb, node};
use super::index::free_ids;
use super::layout::Layout;
use super::record::{ROOT_ID, TreeRecord};
use super::volume::Cobalt;
use crate::base::{Error, ErrorKind, Result, text};
use crate::formats::shared::header::refuse_to_format;
use crate::image::Canvas;
use crate::model::{
    Body, Closing, Node, NodeId, NodeKind, NodePlan, NodeState, Remnant, Rules, Space, Volume,
    Writer,
};
use std::collections::BTreeMap;

/// How many blocks may get their header back in one repair. Each is a patch in memory.
const MAX_NEW_BLOCK_HEADERS: usize = 1 << 16;

/// The changes to a volume that are not written yet.
pub struct CobaltWriter<'a> {
    volume: &'a Cobalt,
    /// By id. `None` is a record that is taken out of the tree.
    changes: BTreeMap<u64, Option<Box<TreeRecord>>>,
    last_id_taken: Option<u64>,
    /// The first of the original tool's limits that the changes pass. Completes "at most …".
    passed_tool_limit: Option<String>,
}

impl RecordLookup for CobaltWriter<'_> {
    fn record(&self, id: u64) -> Option<TreeRecord> {
        match self.changes.get(&id) {
            Some(changed) => changed.as_deref().copied(),
            None => self.volume.index().record(id),
        }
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
            passed_tool_limit: None,
        }
    }

    fn is_tool_layout(&self) -> bool {
        self.volume.layout == Layout::Tool
    }

    /// Ids only rise, so that nothing which still names a lost record comes to name a new one.
    fn next_id(&self) -> u64 {
        if let Some(last) = self.last_id_taken {
            return last + 1;
        }
        let stated = self.volume.next_id().unwrap_or(0);
        stated.max(self.volume.index().end())
    }

    fn take_id(&mut self) -> Result<u64> {
        let id = free_ids(self.next_id(), |id| self.record(id).is_some()).next();
        self.last_id_taken = id;
        id.ok_or_else(|| Error::new(ErrorKind::NoRoom, "every node id is taken"))
    }

    fn put_record(&mut self, record: TreeRecord) {
        self.changes.insert(record.id(), Some(Box::new(record)));
    }

    /// Writes `assembled` into `record` and a new chain, which reuses the ids of the old one.
    fn replace_chain(&mut self, record: &mut TreeRecord, assembled: &AssembledNode) -> Result<()> {
        let mut old_ids = assembled.chain.iter().map(TreeRecord::id);
        let extensions = self.volume.extensions;
        let chain = assembled.write_into(record, extensions, || match old_ids.next() {
            Some(id) => Ok(id),
            None => self.take_id(),
        })?;
        // The rules keep names and files within the tool's limits, which leaves directories.
        if self.is_tool_layout() && chain.len() > assembled.chain.len() {
            let name = text::escape(&assembled.name);
            let limit = format!("16 entries in a directory, and \"{name}\" would have more");
            self.passed_tool_limit.get_or_insert(limit);
        }
        for unused in old_ids {
            self.changes.insert(unused, None);
        }
        for link in chain {
            self.put_record(link);
        }
        Ok(())
    }
}

impl Writer for CobaltWriter<'_> {
    fn rules(&self) -> Rules {
        let geometry = self.volume.geometry();
        // The tool knows no extension records, so all must fit in the node's own.
        let longest_name = match self.volume.layout {
            Layout::Spec => node::NAME_SIZE.max() as usize,
            Layout::Tool => node::NAME.width,
        };
        let largest_file = match self.volume.layout {
            Layout::Spec => u64::MAX,
            Layout::Tool => node::SLOT.count as u64 * geometry.cluster_size(),
        };
        let kinds = &[NodeKind::File, NodeKind::Directory];
        Rules {
            largest_file,
            usable_nodes: ROOT_ID + 1..NONE,
            ..Rules::new(kinds, longest_name, 0..geometry.tail().start)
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
        let wanted = &plan.node;
        let id = wanted.id.0;
        let old = self
            .record(id)
            .filter(|record| !record.looks_like_extension());
        let mut record = old.unwrap_or_else(|| TreeRecord::with_id(id));
        let mut assembled = self.volume.assemble(&record, self);

        let mut is_chain_changed = false;
        if let Some(slots) = planned_slots(&plan.body)? {
            // Slots are kept in records, so the node needs no blocks for its own structure.
            plan.structure(0, space)?;
            let size = if wanted.is_directory() {
                slots.len() as u64
            } else {
                wanted.size
            };
            record.put(node::DATA_SIZE, size);
            assembled.slots = slots;
            is_chain_changed = true;
        }
        // The root's stored name is the volume's label, and stays.
        if let Some(name) = &wanted.name
            && id != ROOT_ID
            && *name != assembled.name
        {
            let keeps_slots = matches!(plan.body, Body::Unchanged);
            if keeps_slots && assembled.chain_break.is_some() && !record.is_directory() {
                let message =
                    format!("inode {id} cannot be renamed while its extension records are damaged");
                let advice = "Let `inodium repair` mend everything.";
                return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
            }
            assembled.name.clone_from(name);
            is_chain_changed = true;
        }
        if is_chain_changed {
            self.replace_chain(&mut record, &assembled)?;
        }
        put_metadata(&mut record, wanted);
        self.put_record(record);
        Ok(())
    }

    fn remnants(&self) -> Vec<Remnant> {
        super::remnants::find(self.volume.index())
    }

    /// We chose that a deleted node stays in the B-tree, with its attribute set.
    fn delete(&mut self, node: &Node, _canvas: &mut dyn Canvas) -> Result<()> {
        if let Some(mut record) = self.record(node.id.0) {
            record.set_attribute(attribute::DELETED, true);
            self.put_record(record);
        }
        Ok(())
    }

    fn finish(
        &mut self,
        mut closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.volume.geometry();
        let layout = self.volume.layout;
        let image = self.volume.image();
        let has_lost_header = |block: &Block| block.is_signed(image) == Some(false);
        let headerless = Block::all(image, geometry).filter(has_lost_header);
        refuse_to_format(headerless, MAX_NEW_BLOCK_HEADERS, "new headers of blocks")?;

        let allocated_before = space.allocated_blocks();
        let top = self.store_tree(closing, space, canvas)?;
        self.store_tables(top, closing, space, canvas)?;
        if closing.header {
            let mut header = canvas.read(0, fscb::CHECKSUM.end());
            geometry.put_header(&mut header, layout);
            canvas.write(0, &header);
        }
        // The B-tree and the tables may have taken or released clusters.
        let allocated = space.allocated_blocks();
        closing.marks |= allocated != allocated_before;
        for block in Block::all(image, geometry) {
            if closing.marks || closing.counts || (closing.header && has_lost_header(&block)) {
                block.write(layout, closing, &allocated, canvas);
            }
        }
        Ok(())
    }
}

/// The slots that hold `body`, or `None` if the node keeps its own.
fn planned_slots(body: &Body) -> Result<Option<Vec<Slot>>> {
    let slot = |value| Slot { value, offset: 0 };
    let slots = match body {
        Body::Unchanged => return Ok(None),
        Body::Children(children) => children.iter().map(|child| slot(child.node.0)).collect(),
        Body::Blocks(blocks) => blocks
            .iter()
            .map(|block| slot(block.map_or(NONE, |block| block.0)))
            .collect(),
        Body::Inline(_) => {
            let message = "cobalt keeps no data in a record";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
    };
    Ok(Some(slots))
}

/// Sets a node's attributes, parent and times, and clears what is reserved.
fn put_metadata(record: &mut TreeRecord, wanted: &Node) {
    record.set_attribute(attribute::DIRECTORY, wanted.is_directory());
    record.set_attribute(attribute::DELETED, wanted.state == NodeState::Deleted);
    record.set_attribute(attribute::RESERVED, false);
    record.put(node::RESERVED, 0);
    if record.id() == ROOT_ID {
        record.put(node::PARENT, NONE);
    } else if let Some(parent) = wanted.parent {
        record.put(node::PARENT, parent.0);
    }
    node::CREATED.put_time(&mut record.raw, wanted.times.created);
    node::ACCESSED.put_time(&mut record.raw, wanted.times.accessed);
    node::MODIFIED.put_time(&mut record.raw, wanted.times.modified);
}
