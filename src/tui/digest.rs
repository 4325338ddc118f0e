//! What the views need to know about a whole volume, worked out once in the background.

use crate::analysis::{Handle, Reachability, Status, Survey, Tree};
use crate::base::{Runs, Span};
use crate::model::{Content, NodeId, Problem, Report, Role, Severity};
use std::collections::BTreeSet;

/// The Recover view looks at this many damaged files at most, since each must be mapped.
const MAX_DAMAGED_FILES: usize = 20_000;

/// What a block is used for. The first three are alerts, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BlockUse {
    /// Two owners hold it.
    Shared,
    /// It is allocated, and nothing holds it.
    Orphaned,
    Unreadable,
    /// It belongs to the format itself.
    Structure,
    Directory,
    Pointers,
    Data,
    /// Only a deleted or carved file holds it.
    Deleted,
    Free,
}

impl BlockUse {
    pub fn is_alert(self) -> bool {
        self <= Self::Unreadable
    }
}

/// Why a file is listed in the Recover view.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RecoverKind {
    Damaged,
    Orphan,
    Deleted,
    Carved,
}

impl RecoverKind {
    pub fn word(self) -> &'static str {
        match self {
            Self::Damaged => "damaged",
            Self::Orphan => "orphan",
            Self::Deleted => "deleted",
            Self::Carved => "carved",
        }
    }
}

/// A row of the Recover view.
#[derive(Clone, Copy)]
pub struct RecoverRow {
    pub handle: Handle,
    pub kind: RecoverKind,
    pub status: Status,
    pub size: u64,
}

/// The facts about a surveyed tree that would be too slow to gather for each frame.
#[derive(Default)]
pub struct Digest {
    /// All findings, with those about the container and the partition table.
    pub report: Report,
    /// The nodes in use that have a problem or lack bytes.
    pub damaged: BTreeSet<NodeId>,
    /// The blocks of each use, for the map. A block that is in none is free.
    pub layers: Vec<(BlockUse, Runs)>,
    pub recover_rows: Vec<RecoverRow>,
}

impl Digest {
    /// `outer_findings` are those from outside the volume.
    pub fn of(tree: &Tree, outer_findings: Report) -> Self {
        let Some(survey) = tree.survey() else {
            return Self::default();
        };
        let report = tree.findings_with(outer_findings);
        let geometry = &tree.volume().summary().geometry;
        let unreadable: Runs = tree
            .gaps()
            .iter()
            .map(|gap| geometry.blocks_under(gap.span))
            .collect();
        let damaged = damaged_nodes(&report, survey, &unreadable);
        Self {
            layers: layers(tree, survey, &unreadable),
            recover_rows: recover_rows(tree, survey, &damaged),
            report,
            damaged,
        }
    }

    /// The blocks of each use that is an alert.
    pub fn alerts(&self) -> impl Iterator<Item = &Runs> {
        self.layers
            .iter()
            .filter(|(kind, _)| kind.is_alert())
            .map(|(_, blocks)| blocks)
    }

    pub fn has_alerts(&self) -> bool {
        self.alerts().any(|blocks| !blocks.is_empty())
    }
}

fn damaged_nodes(report: &Report, survey: &Survey, unreadable: &Runs) -> BTreeSet<NodeId> {
    let mut damaged = BTreeSet::new();
    for (problem, node) in report.faults() {
        // An orphan has lost its name, and may be whole otherwise.
        if problem.severity() == Severity::Problem && problem != Problem::OrphanNode {
            damaged.extend(node);
        }
    }
    for run in unreadable.iter() {
        damaged.extend(survey.owners.claims_in(run).map(|claim| claim.node));
    }
    damaged
}

fn layers(tree: &Tree, survey: &Survey, unreadable: &Runs) -> Vec<(BlockUse, Runs)> {
    let mut directories = Runs::default();
    let mut pointers = Runs::default();
    let mut data = Runs::default();
    for claim in survey.owners.claims_in(0..u64::MAX) {
        let layer = match claim.role {
            _ if survey.usage.directories.contains(claim.node.0) => &mut directories,
            Role::Data | Role::Spare | Role::Stream => &mut data,
            _ => &mut pointers,
        };
        layer.insert(claim.blocks.clone());
    }
    let orphaned = match &survey.usage.allocated_blocks {
        Some(allocated) => allocated.without(&survey.usage.blocks),
        None => Runs::default(),
    };
    // Some formats let the image end before the volume does. The blocks after that are not lost.
    let summary = tree.volume().summary();
    let optional_tail = Span::between(summary.min_image_len, u64::MAX);
    let optional_blocks = Runs::of(summary.geometry.blocks_under(optional_tail));
    let deleted_files = tree.deleted().map_or(&[][..], |deleted| deleted.items());
    let deleted = Content::held_by(deleted_files.iter().map(|item| &item.content));
    vec![
        (BlockUse::Shared, survey.owners.shared().clone()),
        (BlockUse::Orphaned, orphaned),
        (BlockUse::Unreadable, unreadable.without(&optional_blocks)),
        (BlockUse::Structure, survey.owners.reserved().clone()),
        (BlockUse::Directory, directories),
        (BlockUse::Pointers, pointers),
        (BlockUse::Data, data),
        (BlockUse::Deleted, deleted.without(survey.owners.held())),
    ]
}

/// Files in use come before deleted ones, and among each, those with nothing left come last.
fn recover_rows(tree: &Tree, survey: &Survey, damaged: &BTreeSet<NodeId>) -> Vec<RecoverRow> {
    let mut rows = Vec::new();
    let in_tree = damaged
        .iter()
        .filter(|&&id| tree.reachability(id) == Some(Reachability::InTree));
    for &id in in_tree.take(MAX_DAMAGED_FILES) {
        let row = recover_row(tree, Handle::Node(id), RecoverKind::Damaged);
        rows.extend(row.filter(|row| row.status != Status::Complete));
    }
    for facts in survey.graph.nodes() {
        if facts.reachability == Reachability::Orphan {
            rows.extend(recover_row(
                tree,
                Handle::Node(facts.id),
                RecoverKind::Orphan,
            ));
        }
    }
    let deleted_files = tree.deleted().map_or(&[][..], |deleted| deleted.items());
    for (index, item) in deleted_files.iter().enumerate() {
        let kind = match item.inode {
            Some(_) => RecoverKind::Deleted,
            None => RecoverKind::Carved,
        };
        rows.extend(recover_row(tree, Handle::Deleted(index), kind));
    }
    rows.sort_by_key(|row| {
        let is_in_use = matches!(row.handle, Handle::Node(_));
        (!is_in_use, row.status == Status::Failed)
    });
    rows
}

fn recover_row(tree: &Tree, handle: Handle, kind: RecoverKind) -> Option<RecoverRow> {
    let node = tree.node(handle)?;
    let content = tree.content(handle, &node);
    let status = tree.integrity(handle, &node, &content).status;
    Some(RecoverRow {
        handle,
        kind,
        status,
        size: content.len(),
    })
}
