//! Says what a byte of the volume belongs to: its region, block, file, record and field.
//!
//! The hex view asks this at every move of the cursor, and `diff` for every change, so a
//! [`Locator`] remembers the files that it has mapped, and counts its work.

use super::{Handle, Tree};
use crate::base::text;
use crate::model::{BlockId, Content, Node, Region, RegionKind, Role};
use crate::record::{Kind, Record, Value};
use std::sync::Arc;

/// How many owners of one block are named.
const HOLDERS_NAMED: usize = 4;
/// Looking through this many extents costs about as much as decoding a field.
const EXTENTS_PER_FIELD: u64 = 128;

/// All that is known about one byte of the volume.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub offset: u64,
    pub region: Option<Region>,
    pub block: Option<(BlockId, BlockState)>,
    /// The files that hold the block, or the deleted ones that did.
    pub holders: Vec<Holder>,
    /// The record that holds the byte.
    pub record: Option<Record>,
    /// The path from the volume down to the byte, escaped: `inode table`, `inode 17`, `size`.
    pub trail: Vec<String>,
}

/// Whether a block is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockState {
    /// A file in use holds it, or the format does.
    Held,
    /// Nothing holds it, and it is not allocated.
    Free,
    /// Allocated, and held by nothing.
    Orphaned,
    /// There is no survey yet.
    Unknown,
}

/// A file that holds a block, and what it holds it for.
#[derive(Clone, Debug)]
pub struct Holder {
    pub handle: Handle,
    pub role: Role,
    /// The byte's position in the file. `None` in slack, in framing and in blocks of pointers.
    pub position: Option<u64>,
}

impl BlockState {
    /// The words that the hex view and `diff` use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Held => "used",
            Self::Free => "free",
            Self::Orphaned => "orphaned",
            Self::Unknown => "not surveyed",
        }
    }
}

impl Place {
    /// Ends the trail with the record and the field that hold the byte. A record that does not hold
    /// it is dropped.
    fn add_record_and_field_to_trail(&mut self) {
        self.record.take_if(|record| !record.contains(self.offset));
        if let Some(record) = &self.record
            && !self.trail.contains(&record.title)
        {
            self.trail.push(record.title.clone());
        }
        if let Some(value) = self.value() {
            self.trail.push(value.name.clone());
        }
    }

    /// The field that holds the byte.
    pub fn value(&self) -> Option<&Value> {
        let record = self.record.as_ref()?;
        record.values.get(record.index_at(self.offset)?)
    }
}

/// Locates bytes in one tree. It remembers the last files, since the next byte asked about is
/// usually in them too.
#[derive(Default)]
pub struct Locator {
    /// The files that were used last, the latest at the end. At most [`HOLDERS_NAMED`].
    files: Vec<(Handle, Arc<(Node, Content)>)>,
    work: u64,
    /// Larger files are left unmapped, so that no answer takes long.
    most_blocks: Option<u64>,
    /// All the records in the block of the last place, unless the place has the only one.
    neighbours: Option<Vec<Record>>,
}

impl Locator {
    /// A locator that does not map files of more blocks than this, and gives no position in them.
    pub fn mapping_at_most(blocks: u64) -> Self {
        Self {
            most_blocks: Some(blocks),
            ..Self::default()
        }
    }

    /// Takes a file that was mapped elsewhere.
    pub fn remember(&mut self, handle: Handle, file: Arc<(Node, Content)>) {
        self.files.retain(|(known, _)| *known != handle);
        let excess = self.files.len().saturating_sub(HOLDERS_NAMED - 1);
        self.files.drain(..excess);
        self.files.push((handle, file));
    }

    /// A measure of what the answers so far have cost, in fields decoded.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// All the records in the block that was located last. `None` unless a file holds that block,
    /// or if the place had the only record.
    pub(in crate::analysis) fn take_neighbours(&mut self) -> Option<Vec<Record>> {
        self.neighbours.take()
    }

    /// The place of a node's first byte. It reads nothing but the node's record.
    pub fn locate_node(&self, tree: &Tree, node: &Node) -> Place {
        let volume = tree.volume();
        let offset = node.span.start;
        let block = volume.summary().geometry.block_at(offset);
        let mut place = Place {
            offset,
            region: tree.region_map_if_read().and_then(|map| map.at(offset)),
            block: block.map(|block| (block, block_state(tree, block))),
            record: volume.records().node_records(node).into_iter().next(),
            ..Place::default()
        };
        if let Some(region) = place.region
            && region.kind != RegionKind::Data
        {
            place.trail.push(region.to_string());
        }
        place.add_record_and_field_to_trail();
        place
    }

    /// A file's node and content, unless it is too large to map now.
    pub fn file(&mut self, tree: &Tree, handle: Handle) -> Option<Arc<(Node, Content)>> {
        let file = match self.files.iter().find(|(known, _)| *known == handle) {
            Some((_, file)) => Arc::clone(file),
            None => Arc::new(self.map_file(tree, handle)?),
        };
        self.remember(handle, Arc::clone(&file));
        Some(file)
    }

    fn map_file(&mut self, tree: &Tree, handle: Handle) -> Option<(Node, Content)> {
        let geometry = &tree.volume().summary().geometry;
        let node = tree.node(handle)?;
        if let Some(most) = self.most_blocks
            && node.size / geometry.block_size > most
        {
            return None;
        }
        let content = tree.content(handle, &node);
        self.work += content.cost(geometry);
        Some((node, content))
    }

    /// Says what the byte at `offset` belongs to. Without a survey, the only files that it can name
    /// are those that it remembers.
    pub fn locate(&mut self, tree: &Tree, offset: u64) -> Place {
        let volume = tree.volume();
        let summary = volume.summary();
        let region = tree.region_map().at(offset);
        let block = summary.geometry.block_at(offset);
        self.neighbours = None;
        let mut place = Place {
            offset,
            region,
            ..Place::default()
        };
        if let Some(region) = region
            && region.kind != RegionKind::Data
        {
            place.block = block.map(|block| (block, BlockState::Held));
            place.record = volume.records().record_in(&region, offset);
            place.trail.push(region.to_string());
        } else if let Some(block) = block {
            self.locate_in_block(tree, block, &mut place);
        } else if offset >= summary.size {
            place.trail.push("after the end of the volume".into());
        } else {
            place.trail.push("unused".into());
        }
        for record in place.record.iter().chain(self.neighbours.iter().flatten()) {
            self.work += record.values.len() as u64;
        }
        place.add_record_and_field_to_trail();
        if offset >= volume.image().len() {
            place.trail.push("past the end of the image".into());
        }
        place
    }

    /// Fills in `place` for a block that is not under the format's own structures.
    fn locate_in_block(&mut self, tree: &Tree, block: BlockId, place: &mut Place) {
        let state = block_state(tree, block);
        place.block = Some((block, state));
        let mut all_are_mapped = true;
        for (handle, role) in self.holders_of(tree, block) {
            let mut position = None;
            if let Some(file) = self.file(tree, handle) {
                let (node, content) = &*file;
                self.work += content.extents.len() as u64 / EXTENTS_PER_FIELD;
                position = content.position_of(place.offset);
                if place.record.is_none() {
                    let records = tree.volume().records();
                    let in_block = records.block_records(node, content, block, role);
                    place.record = self.pick_record(in_block, place.offset);
                }
            } else {
                all_are_mapped = false;
            }
            place.holders.push(Holder {
                handle,
                role,
                position,
            });
        }
        let block_name = format!("{} {block}", tree.volume().summary().geometry.block_word);
        if place.holders.is_empty() {
            describe_unheld_block(tree, block_name, state, place);
        } else {
            describe_held_block(tree, block_name, all_are_mapped, place);
        }
    }

    /// Returns the one of a block's `records` that holds `offset`, and keeps them as neighbours.
    fn pick_record(&mut self, mut records: Vec<Record>, offset: u64) -> Option<Record> {
        let index = records.iter().position(|record| record.contains(offset));
        if index.is_some() && records.len() == 1 {
            self.neighbours = None;
            return records.pop();
        }
        let record = index.map(|index| records[index].clone());
        self.neighbours = Some(records);
        record
    }

    /// The files in use that hold a block, or if there are none, the deleted ones that did.
    fn holders_of(&self, tree: &Tree, block: BlockId) -> Vec<(Handle, Role)> {
        let Some(survey) = tree.survey() else {
            let remembered = self.files.iter();
            return remembered
                .filter_map(|(handle, file)| Some((*handle, role_of(block, &file.1)?)))
                .collect();
        };
        let claims = survey.owners.claims_in(block.0..block.0.saturating_add(1));
        let in_use: Vec<_> = claims
            .take(HOLDERS_NAMED)
            .map(|claim| (Handle::Node(claim.node), claim.role))
            .collect();
        if !in_use.is_empty() {
            return in_use;
        }
        let Some(deleted) = tree.deleted() else {
            return Vec::new();
        };
        let items = deleted.items().iter().enumerate();
        items
            .filter_map(|(index, item)| {
                Some((Handle::Deleted(index), role_of(block, &item.content)?))
            })
            .take(HOLDERS_NAMED)
            .collect()
    }
}

/// What a file holds a block for, if it holds it.
fn role_of(block: BlockId, content: &Content) -> Option<Role> {
    let mut runs = content.block_runs.iter();
    runs.find(|run| run.blocks.contains(&block.0))
        .map(|run| run.role)
}

fn describe_unheld_block(tree: &Tree, block_name: String, state: BlockState, place: &mut Place) {
    let volume = tree.volume();
    if let Some(region) = place.region {
        place.record = volume.records().record_in(&region, place.offset);
        // Without a filesystem, it means nothing to call a block free or used.
        if volume.summary().root.is_none() {
            place.trail.extend([region.to_string(), block_name]);
            return;
        }
    }
    place.trail.push(format!("{block_name} ({})", state.word()));
}

/// `place` must have a holder. Unless `all_are_mapped`, a byte with no position need not be slack.
fn describe_held_block(tree: &Tree, block_name: String, all_are_mapped: bool, place: &mut Place) {
    let holders = place.holders.iter();
    let names: Vec<_> = holders
        .map(|holder| describe_file(tree, holder.handle))
        .collect();
    place.trail.push(names.join(" and "));

    // A block with a link at its end is a record, whose first field is the file's data.
    let is_plain_data = place
        .value()
        .is_none_or(|value| value.field.kind == Kind::Bytes && value.field.offset == 0);
    let first = &place.holders[0];
    match (first.role, first.position) {
        (Role::Data, Some(position)) if is_plain_data => {
            place.trail.extend([block_name, format!("byte {position}")]);
            place.record = None;
        }
        (Role::Data | Role::Spare, None) if is_plain_data && all_are_mapped => {
            place.trail.extend([block_name, "slack".into()]);
            place.record = None;
        }
        // The record's title will say what the block is.
        _ if place.record.is_some() => {}
        (role, _) => place.trail.push(format!("{block_name} ({})", role.word())),
    }
}

fn block_state(tree: &Tree, block: BlockId) -> BlockState {
    let Some(survey) = tree.survey() else {
        return BlockState::Unknown;
    };
    if survey.usage.blocks.contains(block.0) {
        return BlockState::Held;
    }
    match &survey.usage.allocated_blocks {
        Some(allocated) if allocated.contains(block.0) => BlockState::Orphaned,
        _ => BlockState::Free,
    }
}

fn describe_file(tree: &Tree, handle: Handle) -> String {
    if let Handle::Node(id) = handle {
        return tree.describe(id);
    }
    let path = tree.path_of(handle).unwrap_or_default();
    let state = tree
        .recoverable(handle)
        .map_or("deleted", |item| item.state_word());
    format!("{} ({state})", text::escape(&path))
}
