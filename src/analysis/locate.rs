//! What a byte of the volume belongs to.

use super::{Handle, Tree};
use crate::base::text;
use crate::model::{BlockId, Content, Node, Region, RegionKind, Role};
use crate::record::{Record, Value};
use std::sync::Arc;

/// How many owners of one block are named.
const HOLDERS_NAMED: usize = 4;
/// Looking through this many extents costs about as much as decoding a field.
const EXTENTS_PER_FIELD: u64 = 128;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockState {
    Held,
    Free,
    /// Marked used, and held by nothing.
    Orphaned,
    /// There is no survey yet.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Holder {
    pub handle: Handle,
    pub role: Role,
    /// The byte's position in the file. `None` in slack, in framing and in blocks of pointers.
    pub position: Option<u64>,
}

impl BlockState {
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
    /// Ends the trail with the record and the field that hold the byte.
    fn down_to_the_field(mut self) -> Self {
        self.record.take_if(|record| !record.contains(self.offset));
        if let Some(record) = self
            .record
            .as_ref()
            .filter(|record| !self.trail.contains(&record.title))
        {
            self.trail.push(record.title.clone());
        }
        self.trail
            .extend(self.value().map(|value| value.name.clone()));
        self
    }

    /// The field that holds the byte.
    pub fn value(&self) -> Option<&Value> {
        let record = self.record.as_ref()?;
        record.values.get(record.index_at(self.offset)?)
    }
}

/// Answers for one tree. It remembers the last files, since the next byte asked about is usually in them too.
#[derive(Default)]
pub struct Locator {
    /// The latest last, and as many as one block has owners named.
    files: Vec<(Handle, Arc<(Node, Content)>)>,
    work: u64,
    /// Larger files are left unmapped, so that no answer takes long.
    most_blocks: Option<u64>,
    /// All the records in the block of the last place, unless the place has the only one.
    neighbours: Option<Vec<Record>>,
}

impl Locator {
    pub fn mapping_at_most(blocks: u64) -> Self {
        Self {
            most_blocks: Some(blocks),
            ..Self::default()
        }
    }

    /// Takes a file that was mapped elsewhere.
    pub fn remember(&mut self, handle: Handle, file: Arc<(Node, Content)>) {
        self.files.retain(|(known, _)| *known != handle);
        self.files
            .drain(..self.files.len().saturating_sub(HOLDERS_NAMED - 1));
        self.files.push((handle, file));
    }

    /// A measure of what the answers so far have cost, in fields decoded.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// See [`Locator::neighbours`]. `None` unless a file holds that block.
    pub(super) fn take_neighbours(&mut self) -> Option<Vec<Record>> {
        self.neighbours.take()
    }

    /// The place of a node's first byte. It reads nothing but the node's record.
    pub fn locate_node(&self, tree: &Tree, node: &Node) -> Place {
        let offset = node.span.start;
        let region = tree
            .region_map_if_read()
            .and_then(|regions| regions.at(offset));
        let block = tree
            .volume()
            .summary()
            .geometry
            .block_at(offset)
            .map(|block| (block, state_of(tree, block)));
        let record = tree
            .volume()
            .records()
            .node_records(node)
            .into_iter()
            .next();
        let trail = Vec::from_iter(
            region
                .filter(|region| region.kind != RegionKind::Data)
                .map(|region| region.to_string()),
        );
        Place {
            offset,
            region,
            block,
            holders: Vec::new(),
            record,
            trail,
        }
        .down_to_the_field()
    }

    /// A file's node and content, unless it is too large to map now.
    pub fn file(&mut self, tree: &Tree, handle: Handle) -> Option<Arc<(Node, Content)>> {
        let file = match self.files.iter().find(|(known, _)| *known == handle) {
            Some((_, file)) => Arc::clone(file),
            None => {
                let geometry = &tree.volume().summary().geometry;
                let is_small = |node: &Node| {
                    self.most_blocks
                        .is_none_or(|most| node.size / geometry.block_size <= most)
                };
                let node = tree.node(handle).filter(is_small)?;
                let content = tree.content(handle, &node);
                self.work += content.cost(geometry);
                Arc::new((node, content))
            }
        };
        self.remember(handle, Arc::clone(&file));
        Some(file)
    }

    pub fn locate(&mut self, tree: &Tree, offset: u64) -> Place {
        let (volume, summary) = (tree.volume(), tree.volume().summary());
        let region = tree.region_map().at(offset);
        self.neighbours = None;
        let mut place = Place {
            offset,
            region,
            ..Place::default()
        };
        let block = summary.geometry.block_at(offset);
        match (region, block) {
            (Some(region), _) if region.kind != RegionKind::Data => {
                place.block = block.map(|block| (block, BlockState::Held));
                place.record = volume.records().record_in(&region, offset);
                place.trail.push(region.to_string());
            }
            (_, Some(block)) => self.locate_in_block(tree, block, &mut place),
            _ if offset >= summary.size => place.trail.push("after the end of the volume".into()),
            _ => place.trail.push("unused".into()),
        }
        self.work += place
            .record
            .iter()
            .chain(self.neighbours.iter().flatten())
            .map(|record| record.values.len() as u64)
            .sum::<u64>();
        let mut place = place.down_to_the_field();
        if offset >= volume.image().len() {
            place.trail.push("past the end of the image".into());
        }
        place
    }

    fn locate_in_block(&mut self, tree: &Tree, block: BlockId, place: &mut Place) {
        let state = state_of(tree, block);
        let name = format!("{} {block}", tree.volume().summary().geometry.block_word);
        place.block = Some((block, state));
        let mut is_mapped = true;
        for (handle, role) in self.holders_of(tree, block) {
            let Some(file) = self.file(tree, handle) else {
                is_mapped = false;
                place.holders.push(Holder {
                    handle,
                    role,
                    position: None,
                });
                continue;
            };
            let (node, content) = &*file;
            self.work += content.extents.len() as u64 / EXTENTS_PER_FIELD;
            place.holders.push(Holder {
                handle,
                role,
                position: content.position_of(place.offset),
            });
            if place.record.is_none() {
                let mut records = tree
                    .volume()
                    .records()
                    .block_records(node, content, block, role);
                (place.record, self.neighbours) = match records
                    .iter()
                    .position(|record| record.contains(place.offset))
                {
                    Some(_) if records.len() == 1 => (records.pop(), None),
                    index => (index.map(|index| records[index].clone()), Some(records)),
                };
            }
        }
        let Some(first) = place.holders.first() else {
            place.record = place
                .region
                .and_then(|region| tree.volume().records().record_in(&region, place.offset));
            let region = place
                .region
                .filter(|_| tree.volume().summary().root.is_none());
            place.trail.extend(region.map(|region| region.to_string()));
            place.trail.push(if region.is_some() {
                name
            } else {
                format!("{name} ({})", state.word())
            });
            return;
        };
        let owners: Vec<_> = place
            .holders
            .iter()
            .map(|holder| describe(tree, holder.handle))
            .collect();
        place.trail.push(owners.join(" and "));
        let is_plain_data = place.value().is_none_or(|value| {
            value.field.kind == crate::record::Kind::Bytes && value.field.offset == 0
        });
        match (first.role, first.position) {
            (Role::Data, Some(position)) if is_plain_data => {
                place.trail.extend([name, format!("byte {position}")]);
                place.record = None;
            }
            (Role::Data | Role::Spare, None) if is_plain_data && is_mapped => {
                place.trail.extend([name, "slack".into()]);
                place.record = None;
            }
            _ if place.record.is_some() => {}
            (role, _) => place.trail.push(format!("{name} ({})", role.word())),
        }
    }

    fn holders_of(&self, tree: &Tree, block: BlockId) -> Vec<(Handle, Role)> {
        let role_in = |content: &Content| {
            Some(
                content
                    .block_runs
                    .iter()
                    .find(|held| held.blocks.contains(&block.0))?
                    .role,
            )
        };
        let Some(survey) = tree.survey() else {
            return self
                .files
                .iter()
                .filter_map(|(handle, file)| Some((*handle, role_in(&file.1)?)))
                .collect();
        };
        let claims = survey
            .owners
            .claims_in(block.0..block.0.saturating_add(1))
            .take(HOLDERS_NAMED);
        let in_use: Vec<_> = claims
            .map(|claim| (Handle::Node(claim.node), claim.role))
            .collect();
        if !in_use.is_empty() {
            return in_use;
        }
        let items = tree
            .deleted()
            .map_or(&[][..], |deleted| deleted.items())
            .iter()
            .enumerate();
        items
            .filter_map(|(index, item)| Some((Handle::Deleted(index), role_in(&item.content)?)))
            .take(HOLDERS_NAMED)
            .collect()
    }
}

fn state_of(tree: &Tree, block: BlockId) -> BlockState {
    match tree.survey().map(|survey| &survey.usage) {
        None => BlockState::Unknown,
        Some(usage) if usage.blocks.contains(block.0) => BlockState::Held,
        Some(usage)
            if usage
                .allocated_blocks
                .as_ref()
                .is_some_and(|marked| marked.contains(block.0)) =>
        {
            BlockState::Orphaned
        }
        Some(_) => BlockState::Free,
    }
}

fn describe(tree: &Tree, handle: Handle) -> String {
    match (handle, tree.recoverable(handle)) {
        (Handle::Node(id), _) => tree.describe(id),
        (_, item) => {
            let how = if item.is_some_and(|item| item.inode.is_none()) {
                "carved"
            } else {
                "deleted"
            };
            format!(
                "{} ({how})",
                text::escape(&tree.path_of(handle).unwrap_or_default())
            )
        }
    }
}
