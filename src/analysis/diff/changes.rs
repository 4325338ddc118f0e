//! Names the bytes that differ: as fields where a record holds them, and otherwise by their owner.

use super::block_locator::BlockLocator;
use super::scanner::{Scanner, Tally};
use super::values;
use crate::analysis::{Handle, Place, Tree};
use crate::base::{Progress, Result, RunTree, Runs, Span, text};
use crate::model::{NodeId, RegionKind, Role};
use std::ops::Range;

/// Changes in bytes that have no structure are shown as hex up to this length, and counted above
/// it.
const SHOWN_AS_HEX: u64 = 16;
/// How far one step goes where a record could start anywhere.
const SHORT_STEP: u64 = 512;
const LONG_STEP: u64 = 1 << 20;
/// A look at the volume's structure counts as one step, and decoding this many fields does too.
const FIELDS_PER_STEP: u64 = 60;
const THE_REST: &str = "the rest of the volume";

/// One thing that differs. All its text is escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub kind: ChangeKind,
    pub span: Span,
    /// The first byte that differs.
    pub first: u64,
    /// Such as `header`, `inode 17 (/notes.txt)` or `block bitmap`.
    pub owner: String,
    /// Such as `size` or `blocks 93-97`. For plain bytes, how many differ.
    pub name: String,
    /// Both are empty where there are too many bytes to show.
    pub old: String,
    pub new: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Field,
    /// Bits of a bitmap, with the noun and the numbers that they stand for.
    Marks(&'static str, Range<u64>),
    /// This many bytes in the data blocks of a file, slack included.
    Data(NodeId, u64),
    /// This many bytes that are in no field and no file.
    Bytes(u64),
}

impl Change {
    /// `size: 5 → 6`, without the owner.
    pub fn what(&self) -> String {
        if self.new.is_empty() {
            self.name.clone()
        } else {
            format!("{}: {} → {}", self.name, self.old, self.new)
        }
    }

    /// `inode 17 (/notes.txt) › size: 5 → 6`.
    pub fn describe(&self) -> String {
        format!("{} › {}", self.owner, self.what())
    }

    /// Whether it stands for all the changes past the limit.
    pub fn is_the_rest(&self) -> bool {
        self.owner == THE_REST
    }

    /// Adds it to the list, as a part of the last change if it continues that.
    pub(super) fn push_onto(self, changes: &mut Vec<Change>) {
        use ChangeKind::{Bytes, Data, Marks};
        let Some(last) = changes.last_mut().filter(|last| last.owner == self.owner) else {
            return changes.push(self);
        };
        let are_both_shown = !last.new.is_empty() && !self.new.is_empty();
        match (&mut last.kind, &self.kind) {
            (Marks(noun, run), Marks(next_noun, next))
                if noun == next_noun && run.end == next.start && last.new == self.new =>
            {
                run.end = next.end;
                last.name = text::numbered(noun, run);
            }
            (Data(_, count), Data(_, more)) | (Bytes(count), Bytes(more)) if !are_both_shown => {
                *count += more;
                (last.name, last.old, last.new) =
                    (bytes_changed(*count), String::new(), String::new());
            }
            _ => return changes.push(self),
        }
        last.span = Span::between(last.span.start, self.span.end());
    }
}

fn bytes_changed(count: u64) -> String {
    format!("{} changed", text::counted(count, "byte"))
}

/// Collects the changes between two trees, in bounded time and memory.
pub struct Changes<'a> {
    trees: [&'a Tree; 2],
    locators: [BlockLocator; 2],
    scanner: Scanner<'a>,
    /// For each tree, the start of every node's record, in ascending order.
    records: [Vec<(u64, NodeId)>; 2],
    /// The bytes of the fields that have been compared.
    compared: RunTree,
    most_steps: usize,
    steps: usize,
    list: Vec<Change>,
}

impl<'a> Changes<'a> {
    /// The changes in `spans`, which ascend. Every byte that differs is in one of them. After
    /// `most_steps` steps or changes, the remaining bytes are only counted.
    pub fn within(
        trees: [&'a Tree; 2],
        spans: impl IntoIterator<Item = Span>,
        most_steps: usize,
        progress: &'a Progress,
    ) -> Result<Vec<Change>> {
        let records = trees.map(|tree| {
            let nodes = tree.survey().map_or(&[][..], |survey| survey.graph.nodes());
            let mut starts: Vec<_> = nodes.iter().map(|facts| (facts.offset, facts.id)).collect();
            starts.sort_unstable();
            starts
        });
        let scanner = Scanner::new(
            trees[0].volume().image(),
            trees[1].volume().image(),
            progress,
        );
        let (locators, compared, list) = Default::default();
        let mut changes = Self {
            trees,
            locators,
            scanner,
            records,
            compared,
            most_steps,
            steps: 0,
            list,
        };
        for span in spans {
            let mut next = span.start;
            while let Some(offset) = changes.scanner.first_in(Span::between(next, span.end()))? {
                next = changes
                    .step(Span::between(offset, span.end()))?
                    .max(offset + 1);
            }
        }
        Ok(changes.list)
    }

    /// Names the changed byte at the start of `rest` and those that belong with it, and gives the
    /// offset after them.
    fn step(&mut self, rest: Span) -> Result<u64> {
        let offset = rest.start;
        if let Some(end) = self.compared.end_of_run_at(offset) {
            return Ok(end);
        }
        self.steps += 1;
        let work = self.locators.iter().map(BlockLocator::work).sum::<u64>() / FIELDS_PER_STEP;
        if self.steps.max(self.list.len()) > self.most_steps || work > self.most_steps as u64 {
            self.push_bytes(rest, THE_REST.into(), None, false)?;
            return Ok(rest.end());
        }
        let places = [0, 1].map(|side| self.locators[side].locate(self.trees[side], offset));

        // What has been freed is best described as what it was.
        let is_known = |place: &Place| place.record.is_some() || !place.holders.is_empty();
        let side = usize::from(is_known(&places[1]) || !is_known(&places[0]));
        let (place, file) = (&places[side], self.file_with_data(side, &places[side]));
        let owner = self.owner_of(side, place, file.is_some());
        if let Some(record) = place.record.as_ref().filter(|_| place.value().is_some()) {
            let records = [places[0].record.as_ref(), (side == 1).then_some(record)];
            for change in values::compare(self.trees, records, &owner) {
                if !self.compared.contains(change.first) {
                    change.push_onto(&mut self.list);
                }
            }
            let spans = record.values.iter().flat_map(|value| &value.spans);
            spans
                .map(|span| span.start..span.end())
                .collect::<Runs>()
                .iter()
                .for_each(|run| self.compared.insert(run));
            let field = place
                .value()
                .into_iter()
                .flat_map(|value| &value.spans)
                .find(|span| span.contains(offset));
            return Ok(field.map_or(offset, |span| span.end()));
        }
        let end = match file {
            Some(file) => self.end_of_data(side, &places, file, rest)?,
            None => self.end_of_stretch(side, place),
        };
        let span = Span::between(offset, end.clamp(offset + 1, rest.end()));
        self.push_bytes(span, owner, file, true)?;
        Ok(span.end())
    }

    /// The file, other than a directory, in whose data block the byte is.
    fn file_with_data(&self, side: usize, place: &Place) -> Option<NodeId> {
        let holder = place
            .holders
            .first()
            .filter(|holder| holder.role == Role::Data && place.record.is_none())?;
        let Handle::Node(id) = holder.handle else {
            return None;
        };
        (!self.trees[side].survey()?.graph.facts(id)?.is_directory()).then_some(id)
    }

    fn owner_of(&self, side: usize, place: &Place, is_data: bool) -> String {
        let (tree, starts) = (self.trees[side], &self.records[side]);
        let own = place.record.as_ref().and_then(|record| {
            Some(Handle::Node(
                starts[starts
                    .binary_search_by_key(&record.start(), |&(start, _)| start)
                    .ok()?]
                .1,
            ))
        });
        let handle = own.or(place.holders.first().map(|holder| holder.handle));
        let path = handle.and_then(|handle| {
            tree.shown_path(handle)
                .or_else(|| self.trees[1 - side].shown_path(handle))
        });
        let word = tree.volume().summary().geometry.block_word;
        let what = match (
            &place.record,
            place.holders.first(),
            place.region,
            place.block,
        ) {
            (Some(record), ..) => record.title.clone(),
            _ if is_data => "data".into(),
            (_, Some(holder), ..) => format!("{} {word}s", holder.role.word()),
            (.., Some(region), _) if region.kind != RegionKind::Data => region.to_string(),
            (.., Some((_, state))) if tree.volume().summary().root.is_some() => {
                format!("{} {word}s", state.word())
            }
            (.., Some(region), _) => region.to_string(),
            _ => place.trail.first().cloned().unwrap_or_default(),
        };
        path.map_or_else(|| what.clone(), |path| format!("{what} ({path})"))
    }

    /// The end of the file's run of blocks. If the file had them before, a link that has changed
    /// ends it sooner.
    fn end_of_data(
        &mut self,
        side: usize,
        places: &[Place; 2],
        file: NodeId,
        rest: Span,
    ) -> Result<u64> {
        let (tree, Some((block, _))) = (self.trees[side], places[side].block) else {
            return Ok(rest.start);
        };
        let geometry = &tree.volume().summary().geometry;
        let mut claims = tree
            .survey()
            .into_iter()
            .flat_map(|survey| survey.owners.claims_in(block.0..block.0 + 1));
        let end = claims
            .find(|claim| claim.node == file)
            .map_or(block.0 + 1, |claim| claim.blocks.end);
        // Blocks that the file has given up may hold something else by now.
        let held_now = self.trees[1]
            .survey()
            .filter(|_| side == 0)
            .map(|survey| survey.owners.held());
        let end = held_now
            .and_then(|held| held.within(block.0 + 1..end).next())
            .map_or(end, |reused| reused.start);
        let was_its_own = places[1 - side]
            .holders
            .first()
            .is_some_and(|holder| holder.handle == Handle::Node(file));
        if let Some(link) = geometry.link.filter(|_| was_its_own) {
            for link in (block.0..end)
                .map_while(|block| link.span(geometry.offset_of(block)).intersection(rest))
            {
                let [old, new] = self
                    .trees
                    .map(|tree| tree.volume().image().read(link.start, link.len as usize));
                if old != new {
                    return Ok(link.start);
                }
            }
        }
        Ok(geometry.offset_of(end))
    }

    /// How far the bytes from a place that is in no field surely have the same owner.
    fn end_of_stretch(&self, side: usize, place: &Place) -> u64 {
        let (tree, offset) = (self.trees[side], place.offset);
        let geometry = &tree.volume().summary().geometry;
        let next_border = |step: u64| (offset / step + 1).saturating_mul(step);
        let end = match (&place.record, place.block) {
            (Some(record), _) => {
                let fields = record
                    .values
                    .iter()
                    .flat_map(|value| &value.spans)
                    .map(|span| span.start);
                let borders = fields.chain(record.spans.iter().map(|span| span.end()));
                borders
                    .filter(|&border| border > offset)
                    .min()
                    .unwrap_or(offset)
            }
            _ if tree.volume().summary().root.is_none() && place.region.is_some() => {
                next_border(SHORT_STEP << 3)
            }
            _ if place
                .region
                .is_some_and(|region| region.kind == RegionKind::Journal) =>
            {
                next_border(LONG_STEP)
            }
            (_, Some((block, _)))
                if place.holders.is_empty()
                    && place.region.is_none_or(|r| r.kind == RegionKind::Data) =>
            {
                let next_held = self.trees.iter().map(|tree| {
                    let held = tree
                        .survey()?
                        .owners
                        .held()
                        .within(block.0 + 1..u64::MAX)
                        .next();
                    Some(held.map_or(geometry.blocks.end, |run| run.start))
                });
                geometry.offset_of(next_held.min().flatten().unwrap_or(block.0 + 1))
            }
            (_, Some((block, _))) => geometry.offset_of(block.0 + 1).min(next_border(SHORT_STEP)),
            _ if offset >= tree.volume().summary().size && place.region.is_none() => u64::MAX,
            _ => next_border(SHORT_STEP),
        };
        end.min(place.region.map_or(u64::MAX, |region| region.span.end()))
    }

    fn push_bytes(
        &mut self,
        within: Span,
        owner: String,
        file: Option<NodeId>,
        may_show: bool,
    ) -> Result<()> {
        let Some(Tally { span, count }) = self.scanner.tally(within)? else {
            return Ok(());
        };
        let is_shown = may_show && span.len <= SHOWN_AS_HEX;
        let [old, new] = self.trees.map(|tree| match is_shown {
            true => values::some_hex(
                &tree
                    .volume()
                    .image()
                    .read_or_zeros(span.start, span.len as usize),
            ),
            false => String::new(),
        });
        let name = if is_shown {
            text::counted(span.len, "byte")
        } else {
            bytes_changed(count)
        };
        let kind = file.map_or(ChangeKind::Bytes(count), |file| {
            ChangeKind::Data(file, count)
        });
        Change {
            kind,
            span,
            first: span.start,
            owner,
            name,
            old,
            new,
        }
        .push_onto(&mut self.list);
        Ok(())
    }
}
