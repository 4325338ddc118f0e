//! Rebuilds the tree of an earlier volume from *strays*: MFT records that lie outside the MFT.
//!
//! A quick format writes a short new MFT, and leaves most of the old one. Each old record still has
//! its number, its runs, its name and the number of its directory, which is all that a tree needs.
//! Where a directory's record is gone, one is made up, so that its files stay together.
//!
//! Several tables may have left records with one number. A reference is resolved by its sequence
//! number, and among those that match to the record that lies as if in the same piece.
//!
//! A stray's own number may be a present file's, so it is known by its sector, counted on from the
//! last number of the MFT.

use super::activity::{Activity, life_of};
use super::attribute::FileName;
use super::fields::{FILE_MAGIC, protected};
use super::file::File;
use super::fixup::STRIDE;
use super::mft::Mft;
use super::rebuild::{origin_of, parts_with_data, records_in};
use super::record::{MftRecord, Reference, number};
use super::volume::Ntfs;
use super::{contents, node};
use crate::base::{Progress, Result, Runs, Span};
use crate::model::{Content, Node, NodeId, NodeState, OldNode, PERHAPS_OVERWRITTEN, Report, Role};
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

/// How much is read after the MFT's records, to see whether older ones go on there.
const LOOKED_AT: u64 = 256 << 10;
/// No more records than this with one number are kept, which bounds the choice among them.
const MOST_OF_A_NUMBER: usize = 16;
/// How deep the volume's own files lie below `$Extend`.
const SYSTEM_DEPTH: usize = 3;

/// Where the strays are, by the numbers that they give themselves.
#[derive(Default)]
pub struct StrayTable(BTreeMap<u64, Vec<Stray>>);

#[derive(Clone, Copy)]
struct Stray {
    span: Span,
    /// That of references to its file.
    sequence: u16,
}

impl StrayTable {
    /// The candidates for record `number` of the table that `from` is in, the likeliest first.
    fn candidates(&self, number: u64, from: &MftRecord) -> Vec<Stray> {
        let origin = origin_of(from.own_number().unwrap_or(0), from.place.first);
        let mut found = self.0.get(&number).cloned().unwrap_or_default();
        found.sort_by_key(|stray| origin_of(number, stray.span).abs_diff(origin));
        found
    }

    /// The file whose first record is the stray `base`.
    pub fn file<'a>(&self, mft: &Mft, base: MftRecord<'a>) -> File<'a> {
        let number = base.own_number().unwrap_or(0);
        let from = base.clone();
        File::gather(mft, number, base, &|wanted| {
            mft.record_at(self.candidates(wanted, &from).first()?.span.start)
        })
    }

    fn resolve(&self, reference: Reference, from: &MftRecord) -> Option<Span> {
        let mut candidates = self.candidates(reference.number, from).into_iter();
        let found = candidates.find(|stray| stray.sequence == reference.sequence)?;
        Some(found.span)
    }
}

fn id_at(mft: &Mft, offset: u64) -> NodeId {
    NodeId(mft.count() + offset / STRIDE as u64)
}

/// The bytes that the MFT has set aside and not used yet.
fn unused_part(mft: &Mft) -> Runs {
    let held = mft.content.block_runs.iter();
    let spans = held.map(|run| mft.clusters.run_span(run.blocks.clone()));
    let used = mft.content.placements().map(|placed| placed.source);
    let bytes = |span: Span| span.start..span.end();
    spans
        .map(bytes)
        .collect::<Runs>()
        .without(&used.map(bytes).collect())
}

/// Whether older records go on where those of the MFT's first run end.
pub fn are_in_sight(mft: &Mft) -> bool {
    let after = mft
        .content
        .placements()
        .next()
        .map_or(0, |placed| placed.source.end());
    let mut is_found = false;
    records_in(
        &mft.image,
        Span::new(after, LOOKED_AT),
        &mut |number, record| {
            let span = record.place.first;
            is_found |= origin_of(number, span) == mft.geometry.mft_start().into()
                && mft.number_at(span.start).is_none()
                && life_of(&record).is_some();
        },
    );
    is_found
}

pub fn may_be_in(cluster: &[u8]) -> bool {
    cluster
        .chunks(STRIDE)
        .any(|sector| sector.starts_with(FILE_MAGIC))
}

/// Finds the strays in `clusters`, and in the part of the MFT that is not used yet.
pub fn find(mft: &Mft, clusters: &Runs, progress: &Progress) -> Result<StrayTable> {
    let spans = clusters.iter().map(|run| mft.clusters.run_span(run));
    let bytes = unused_part(mft).union(&spans.map(|span| span.start..span.end()).collect());
    progress.begin("searching for old MFT records", bytes.count());
    let parts: Vec<Span> = bytes
        .iter()
        .flat_map(|run| parts_with_data(&mft.image, Span::between(run.start, run.end)))
        .collect();
    let search = |part: Span| {
        progress.advance(part.len)?;
        let mut found = Vec::new();
        records_in(&mft.image, part, &mut |number, record| {
            let span = record.place.first;
            let is_ordinary = number >= number::FIRST_ORDINARY && record.attributes().count() > 0;
            if is_ordinary && span.len == mft.geometry.record_size {
                let sequence = record.file_sequence();
                found.push((number, Stray { span, sequence }));
            }
        });
        Ok(found)
    };
    let found: Vec<_> = parts.into_par_iter().map(search).collect::<Result<_>>()?;
    let mut table = StrayTable::default();
    for (number, stray) in found.into_iter().flatten() {
        let same_number = table.0.entry(number).or_default();
        if same_number.len() < MOST_OF_A_NUMBER {
            same_number.push(stray);
        }
    }
    Ok(table)
}

/// The files that the strays describe, each in its directory.
pub fn old_nodes(volume: &Ntfs, table: &StrayTable, activity: &Activity) -> Vec<OldNode> {
    let mut tree = OldTree {
        volume,
        table,
        nodes: Vec::new(),
        parents: Vec::new(),
        by_offset: HashMap::new(),
        made_up: HashMap::new(),
        in_use: Vec::new(),
    };
    for (&number, strays) in &table.0 {
        tree.add_number(number, strays);
    }
    tree.weigh_clusters(activity);
    for index in 0..tree.parents.len() {
        tree.place(index);
    }
    tree.nodes
}

struct OldTree<'a> {
    volume: &'a Ntfs,
    table: &'a StrayTable,
    nodes: Vec<OldNode>,
    /// For each node from a record, its directory, and where that directory's stray is.
    parents: Vec<Option<(Reference, Option<Span>)>>,
    /// The node of the record at each offset. Copies of a record share one.
    by_offset: HashMap<u64, usize>,
    /// The node that stands for each directory whose record is gone.
    made_up: HashMap<Reference, usize>,
    /// For each node from a record, whether its file was in use when its table was given up.
    in_use: Vec<bool>,
}

impl OldTree<'_> {
    /// Adds each file that has had this number once, as the newest copy of its record has it.
    fn add_number(&mut self, number: u64, strays: &[Stray]) {
        let mft = &self.volume.mft;
        let mut records: Vec<_> = strays
            .iter()
            .filter_map(|stray| mft.record_at(stray.span.start))
            .collect();
        records.sort_by_key(|record| Reverse(record.get(protected::LSN)));
        let identity = |record: &MftRecord| Some((record.file_sequence(), life_of(record)?.0));
        let present = mft.record(number).and_then(|record| identity(&record));
        let mut added = HashMap::new();
        for record in records {
            let offset = record.place.first.start;
            let Some(file) = identity(&record).filter(|&file| Some(file) != present) else {
                continue;
            };
            if let Some(index) = added.get(&file).copied().or_else(|| self.add(record)) {
                added.insert(file, index);
                self.by_offset.insert(offset, index);
            }
        }
    }

    fn add(&mut self, record: MftRecord) -> Option<usize> {
        let mft = &self.volume.mft;
        let offset = record.place.first.start;
        let file = self.table.file(mft, record);
        let mut node = node::of_file(mft, id_at(mft, offset), &file);
        if node.state == NodeState::Blank || self.is_system(&file.base, SYSTEM_DEPTH) {
            return None;
        }
        let mut content = Content::default();
        let mut report = Report::muted();
        contents::map(mft, &node, &file, &mut content, &mut report);
        if report.problems() > 0 {
            content.cast_doubt("its record or its runs are damaged");
        }
        node.state = NodeState::Deleted;
        let parent = file.names().next().map(|name| name.parent());
        self.parents
            .push(parent.map(|parent| (parent, self.table.resolve(parent, &file.base))));
        self.in_use.push(file.base.is_in_use());
        self.nodes.push(OldNode {
            node,
            content,
            place: None,
            old_directory: None,
            reallocated: Runs::default(),
            source: format!("record {} of an earlier MFT, at {offset:#x}", file.number),
        });
        Some(self.nodes.len() - 1)
    }

    /// Whether the record is of one of the earlier volume's own files, below `$Extend`.
    fn is_system(&self, record: &MftRecord, depth: usize) -> bool {
        let Some(name) = record.attributes().find_map(FileName::of) else {
            return false;
        };
        if !name.name().starts_with(b"$") || depth == 0 {
            return false;
        }
        let parent = self.table.resolve(name.parent(), record);
        let parent = parent.and_then(|span| self.volume.mft.record_at(span.start));
        name.parent().number == number::EXTEND
            || parent.is_some_and(|parent| self.is_system(&parent, depth - 1))
    }

    /// A file that was in use had its clusters after any that had been deleted by then.
    fn weigh_clusters(&mut self, activity: &Activity) {
        let files = self.nodes.iter().zip(&self.in_use);
        let last_held = Content::held_by(
            files
                .filter(|(_, used)| **used)
                .map(|(old, _)| &old.content),
        );
        for (old, &was_in_use) in self.nodes.iter_mut().zip(&self.in_use) {
            let content = &mut old.content;
            if !content.block_runs.iter().any(|run| run.role == Role::Data) {
                continue;
            }
            if !was_in_use {
                let runs = content.block_runs.iter();
                old.reallocated = runs
                    .flat_map(|run| last_held.within(run.blocks.clone()))
                    .collect();
                content.cast_doubt(
                    "it was deleted on the earlier volume, which may have reused its clusters",
                );
            } else if activity.has_marks() {
                content.cast_doubt(PERHAPS_OVERWRITTEN);
            }
        }
    }

    fn place(&mut self, index: usize) {
        let Some((parent, stray)) = self.parents[index] else {
            return;
        };
        let old_directory = stray
            .and_then(|span| self.by_offset.get(&span.start).copied())
            .filter(|&directory| self.nodes[directory].node.is_directory());
        if old_directory.is_some() {
            self.nodes[index].old_directory = old_directory;
        } else if self.is_present_directory(parent) {
            let name = self.nodes[index].node.name.clone().unwrap_or_default();
            self.nodes[index].place = Some((NodeId(parent.number), name));
        } else {
            self.nodes[index].old_directory = Some(self.make_up(parent));
        }
    }

    /// The root is the root of any volume. Other numbers mean the same only if the strays may be
    /// lost pieces of the present MFT.
    fn is_present_directory(&self, parent: Reference) -> bool {
        let matches =
            |record: MftRecord| record.is_flagged_as_directory() && record.matches(parent);
        parent.number == number::ROOT
            || (self.volume.has_lost_pieces()
                && self.volume.mft.record(parent.number).is_some_and(matches))
    }

    fn make_up(&mut self, directory: Reference) -> usize {
        let mft = &self.volume.mft;
        // Their numbers follow that of the last sector.
        let id = NodeId(id_at(mft, mft.image.len()).0 + self.made_up.len() as u64);
        *self.made_up.entry(directory).or_insert_with(|| {
            let node = Node {
                state: NodeState::Deleted,
                name: Some(format!("inode-{}", directory.number).into_bytes()),
                ..Node::placeholder_directory(id)
            };
            self.nodes.push(OldNode {
                node,
                content: Content::default(),
                place: None,
                old_directory: None,
                reallocated: Runs::default(),
                source: "the records of its files, in an earlier MFT".into(),
            });
            self.nodes.len() - 1
        })
    }
}
