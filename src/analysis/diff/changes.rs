//! Names the bytes that differ: as fields where a record holds them, and otherwise by their owner.
//!
//! The work goes in steps. Each finds the next byte that differs, locates it in both volumes, and
//! deals with as much as surely belongs with it: the whole record, the file's run of blocks, or the
//! bytes up to where another structure could start.
//!
//! # The work budget
//!
//! Locating a byte decodes records, and two unrelated images differ nearly everywhere. So the
//! steps, the changes and the decoded fields are counted. Past the budget, the bytes that differ
//! are only counted, as one change that is called "the rest of the volume".

use super::block_locator::BlockLocator;
use super::change::{THE_REST, bytes_changed};
use super::scanner::{Scanner, Tally};
use super::{Change, ChangeKind, NEW, OLD, other_side, values};
use crate::analysis::{Handle, Place, Tree};
use crate::base::{Progress, Result, RunTree, Runs, Span, text};
use crate::model::{BlockId, NodeId, RegionKind, Role};
use crate::record::Record;

/// Changes in bytes that have no structure are shown as hex up to this length, and counted above
/// it.
const SHOWN_AS_HEX: u64 = 16;
/// How far one step goes where a record could start at any sector.
const SECTOR_STEP: u64 = 512;
/// How far one step goes in a region of an image that holds no filesystem.
const NO_FILESYSTEM_STEP: u64 = 4096;
/// How far one step goes in a journal, outside its records.
const JOURNAL_STEP: u64 = 1 << 20;
/// Decoding this many fields takes as much of the budget as one step.
const FIELDS_PER_STEP: u64 = 60;

/// Collects the changes between two trees, in bounded time and memory.
pub struct Changes<'a> {
    trees: [&'a Tree; 2],
    locators: [BlockLocator; 2],
    scanner: Scanner<'a>,
    /// For each tree, the offset of every inode, in ascending order.
    inode_offsets: [Vec<(u64, NodeId)>; 2],
    /// The bytes of the fields that have been compared.
    compared: RunTree,
    most_steps: usize,
    steps: usize,
    list: Vec<Change>,
}

impl<'a> Changes<'a> {
    /// The changes in `spans`, which must ascend. Every byte there that differs is in one of the
    /// changes. After `most_steps` steps or changes, the remaining bytes are only counted.
    pub fn within(
        trees: [&'a Tree; 2],
        spans: impl IntoIterator<Item = Span>,
        most_steps: usize,
        progress: &'a Progress,
    ) -> Result<Vec<Change>> {
        let [old_image, new_image] = trees.map(|tree| tree.volume().image());
        let mut changes = Self {
            trees,
            locators: Default::default(),
            scanner: Scanner::new(old_image, new_image, progress),
            inode_offsets: trees.map(inode_offsets),
            compared: RunTree::default(),
            most_steps,
            steps: 0,
            list: Vec::new(),
        };
        for span in spans {
            let mut next = span.start;
            while let Some(offset) = changes.scanner.first_in(Span::between(next, span.end()))? {
                let end = changes.step(Span::between(offset, span.end()))?;
                next = end.max(offset + 1);
            }
        }
        Ok(changes.list)
    }

    /// Names the changed byte at the start of `rest` and those that belong with it, and returns the
    /// offset after them.
    fn step(&mut self, rest: Span) -> Result<u64> {
        let offset = rest.start;
        if let Some(end) = self.compared.end_of_run_at(offset) {
            return Ok(end);
        }
        self.steps += 1;
        if self.is_over_budget() {
            if let Some(tally) = self.scanner.tally(rest)? {
                counted_change(tally, THE_REST.into(), None).push_onto(&mut self.list);
            }
            return Ok(rest.end());
        }
        let places = [OLD, NEW].map(|side| self.locators[side].locate(self.trees[side], offset));

        // The byte is described as what it is now, unless it has been freed.
        let is_known = |place: &Place| place.record.is_some() || !place.holders.is_empty();
        let was_freed = is_known(&places[OLD]) && !is_known(&places[NEW]);
        let side = if was_freed { OLD } else { NEW };
        let place = &places[side];
        let file = file_with_data(self.trees[side], place);
        let owner = self.owner_of(side, place, file.is_some());

        if let Some(record) = &place.record
            && let Some(value) = place.value()
        {
            let new_record = (side == NEW).then_some(record);
            self.push_fields([places[OLD].record.as_ref(), new_record], &owner);
            self.note_as_compared(record);
            let piece = value.spans.iter().find(|span| span.contains(offset));
            return Ok(piece.map_or(offset, |span| span.end()));
        }
        let end = match file {
            Some(file) => self.end_of_data(side, &places, file, rest),
            None => self.end_of_same_owner(side, place),
        };
        let span = Span::between(offset, end.clamp(offset + 1, rest.end()));
        self.push_bytes(span, owner, file)?;
        Ok(span.end())
    }

    fn is_over_budget(&self) -> bool {
        let fields: u64 = self.locators.iter().map(BlockLocator::work).sum();
        self.steps.max(self.list.len()) > self.most_steps
            || fields / FIELDS_PER_STEP > self.most_steps as u64
    }

    /// Adds the fields that differ, except for those that an overlapping record has given already.
    fn push_fields(&mut self, records: [Option<&Record>; 2], owner: &str) {
        for change in values::compare(self.trees, records, owner) {
            if !self.compared.contains(change.first) {
                change.push_onto(&mut self.list);
            }
        }
    }

    fn note_as_compared(&mut self, record: &Record) {
        let spans = record.values.iter().flat_map(|value| &value.spans);
        let bytes: Runs = spans.map(|span| span.start..span.end()).collect();
        for run in bytes.iter() {
            self.compared.insert(run);
        }
    }

    /// Adds one change for the bytes that differ `within` a span that has no fields.
    fn push_bytes(&mut self, within: Span, owner: String, file: Option<NodeId>) -> Result<()> {
        let Some(tally) = self.scanner.tally(within)? else {
            return Ok(());
        };
        let mut change = counted_change(tally, owner, file);
        let span = tally.span;
        if span.len <= SHOWN_AS_HEX {
            let hex_in = |tree: &Tree| {
                let image = tree.volume().image();
                values::short_hex(&image.read_or_zeros(span.start, span.len as usize))
            };
            change.name = text::counted(span.len, "byte");
            change.old = hex_in(self.trees[OLD]);
            change.new = hex_in(self.trees[NEW]);
        }
        change.push_onto(&mut self.list);
        Ok(())
    }

    /// See [`Change::owner`]. `is_data` says that the place is in a file's data.
    fn owner_of(&self, side: usize, place: &Place, is_data: bool) -> String {
        let what = structure_at(self.trees[side], place, is_data);
        let Some(file) = self.file_at(side, place) else {
            return what;
        };
        let path = self.trees[side].shown_path(file);
        match path.or_else(|| self.trees[other_side(side)].shown_path(file)) {
            Some(path) => format!("{what} ({path})"),
            None => what,
        }
    }

    /// The file whose inode is the place's record, or else the first that holds its block.
    fn file_at(&self, side: usize, place: &Place) -> Option<Handle> {
        let inodes = &self.inode_offsets[side];
        if let Some(record) = &place.record
            && let Ok(index) = inodes.binary_search_by_key(&record.start(), |&(start, _)| start)
        {
            let (_, id) = inodes[index];
            return Some(Handle::Node(id));
        }
        place.holders.first().map(|holder| holder.handle)
    }

    /// The end of the file's run of blocks. If the file has them on both sides, a link that has
    /// changed ends it sooner, so that the link is shown as a field.
    fn end_of_data(&self, side: usize, places: &[Place; 2], file: NodeId, rest: Span) -> u64 {
        let Some((BlockId(block), _)) = places[side].block else {
            return rest.start;
        };
        let geometry = &self.trees[side].volume().summary().geometry;
        let end = self.end_of_run(side, file, block);
        let other_holder = places[other_side(side)].holders.first();
        let is_on_both_sides =
            other_holder.is_some_and(|holder| holder.handle == Handle::Node(file));
        if is_on_both_sides && let Some(link) = geometry.link {
            for block in block..end {
                let Some(span) = link.span(geometry.offset_of(block)).intersection(rest) else {
                    break;
                };
                let [old, new] = self
                    .trees
                    .map(|tree| tree.volume().image().read(span.start, span.len as usize));
                if old != new {
                    return span.start;
                }
            }
        }
        geometry.offset_of(end)
    }

    /// The first block after `block` that is not in the same run of `file`.
    fn end_of_run(&self, side: usize, file: NodeId, block: u64) -> u64 {
        let mut end = block + 1;
        if let Some(survey) = self.trees[side].survey() {
            let mut claims = survey.owners.claims_in(block..block + 1);
            if let Some(claim) = claims.find(|claim| claim.node == file) {
                end = claim.blocks.end;
            }
        }
        // Blocks that the file has given up may hold something else by now.
        if side == OLD
            && let Some(survey) = self.trees[NEW].survey()
            && let Some(reused) = survey.owners.held().within(block + 1..end).next()
        {
            return reused.start;
        }
        end
    }

    /// How far the bytes from a place that is in no field surely have the same owner.
    fn end_of_same_owner(&self, side: usize, place: &Place) -> u64 {
        let summary = self.trees[side].volume().summary();
        let geometry = &summary.geometry;
        let offset = place.offset;
        let region_kind = place.region.map(|region| region.kind);
        let next_multiple_of = |step: u64| (offset / step + 1).saturating_mul(step);

        let end = if let Some(record) = &place.record {
            next_border_in(record, offset)
        } else if summary.root.is_none() && region_kind.is_some() {
            next_multiple_of(NO_FILESYSTEM_STEP)
        } else if region_kind == Some(RegionKind::Journal) {
            next_multiple_of(JOURNAL_STEP)
        } else if let Some((BlockId(block), _)) = place.block {
            let is_for_data = matches!(region_kind, None | Some(RegionKind::Data));
            if is_for_data && place.holders.is_empty() {
                geometry.offset_of(self.next_held_block(block, geometry.blocks.end))
            } else {
                geometry
                    .offset_of(block + 1)
                    .min(next_multiple_of(SECTOR_STEP))
            }
        } else if offset >= summary.size && region_kind.is_none() {
            u64::MAX
        } else {
            next_multiple_of(SECTOR_STEP)
        };
        end.min(place.region.map_or(u64::MAX, |region| region.span.end()))
    }

    /// The first block after `block` that may be held on either side, or else `end_of_blocks`.
    fn next_held_block(&self, block: u64, end_of_blocks: u64) -> u64 {
        let mut nearest = u64::MAX;
        for tree in self.trees {
            let Some(survey) = tree.survey() else {
                return block + 1;
            };
            let next_run = survey.owners.held().within(block + 1..u64::MAX).next();
            nearest = nearest.min(next_run.map_or(end_of_blocks, |run| run.start));
        }
        nearest
    }
}

fn inode_offsets(tree: &Tree) -> Vec<(u64, NodeId)> {
    let Some(survey) = tree.survey() else {
        return Vec::new();
    };
    let nodes = survey.graph.nodes().iter();
    let mut offsets: Vec<_> = nodes.map(|facts| (facts.offset, facts.id)).collect();
    offsets.sort_unstable();
    offsets
}

/// The file, other than a directory, in whose data block the byte is.
fn file_with_data(tree: &Tree, place: &Place) -> Option<NodeId> {
    let holder = place.holders.first()?;
    if holder.role != Role::Data || place.record.is_some() {
        return None;
    }
    let Handle::Node(id) = holder.handle else {
        return None;
    };
    let facts = tree.survey()?.graph.facts(id)?;
    (!facts.is_directory()).then_some(id)
}

/// The most exact name for what lies at a place, such as `inode 17`, `data` or `free blocks`.
fn structure_at(tree: &Tree, place: &Place, is_data: bool) -> String {
    let summary = tree.volume().summary();
    let block_word = summary.geometry.block_word;
    if let Some(record) = &place.record {
        return record.title.clone();
    }
    if is_data {
        return "data".into();
    }
    if let Some(holder) = place.holders.first() {
        return format!("{} {block_word}s", holder.role.word());
    }
    match (place.region, place.block) {
        (Some(region), _) if region.kind != RegionKind::Data => region.to_string(),
        (_, Some((_, state))) if summary.root.is_some() => {
            format!("{} {block_word}s", state.word())
        }
        (Some(region), _) => region.to_string(),
        _ => place.trail.first().cloned().unwrap_or_default(),
    }
}

/// Where the next field of a record starts after `offset`, or the record ends.
fn next_border_in(record: &Record, offset: u64) -> u64 {
    let fields = record.values.iter().flat_map(|value| &value.spans);
    let field_starts = fields.map(|span| span.start);
    let record_ends = record.spans.iter().map(|span| span.end());
    let borders = field_starts.chain(record_ends);
    borders
        .filter(|&border| border > offset)
        .min()
        .unwrap_or(offset)
}

/// A change that says how many bytes differ, and does not show them.
fn counted_change(tally: Tally, owner: String, file: Option<NodeId>) -> Change {
    Change {
        kind: match file {
            Some(file) => ChangeKind::Data(file, tally.count),
            None => ChangeKind::Bytes(tally.count),
        },
        span: tally.span,
        first: tally.span.start,
        owner,
        name: bytes_changed(tally.count),
        old: String::new(),
        new: String::new(),
    }
}
