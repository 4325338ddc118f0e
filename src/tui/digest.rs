//! What the views need to know about a whole volume, worked out once in the background.

use crate::analysis::{Handle, Reachability, Status, Tree};
use crate::base::Runs;
use crate::model::{Content, NodeId, Problem, Report, Role, Severity};
use std::collections::BTreeSet;

/// How many damaged files in use are weighed for the Recover view.
const DAMAGED_WEIGHED: usize = 20_000;

/// What a block is used for. Where a cell of the map stands for several, an earlier alert wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    Shared,
    Orphaned,
    Unreadable,
    Structure,
    Directory,
    Pointers,
    Data,
    Deleted,
    Free,
}

/// A row of the Recover view.
#[derive(Clone, Copy)]
pub struct Rescue {
    pub handle: Handle,
    /// `damaged`, `orphan`, `deleted` or `carved`.
    pub kind: &'static str,
    pub status: Status,
    pub size: u64,
}

#[derive(Default)]
pub struct Digest {
    /// With the findings about the container and the partition table.
    pub report: Report,
    /// The nodes in use that have a problem or lack bytes.
    pub troubled: BTreeSet<NodeId>,
    pub layers: Vec<(Use, Runs)>,
    pub rescues: Vec<Rescue>,
}

impl Use {
    pub fn is_alert(self) -> bool {
        self <= Use::Unreadable
    }
}

impl Digest {
    /// `outside` has the findings from outside the volume.
    pub fn of(tree: &Tree, outside: Report) -> Self {
        let Some(survey) = tree.survey() else {
            return Self::default();
        };
        let report = tree.findings_with(outside);
        let geometry = &tree.volume().summary().geometry;
        let unreadable: Runs = tree
            .gaps()
            .iter()
            .map(|gap| geometry.blocks_under(gap.span))
            .collect();

        let is_own_fault = |problem: Problem| {
            problem.severity() == Severity::Problem && problem != Problem::OrphanNode
        };
        let at_fault = report
            .faults()
            .filter_map(|(problem, node)| node.filter(|_| is_own_fault(problem)));
        let hit_by_gaps = unreadable
            .iter()
            .flat_map(|run| survey.owners.claims_in(run))
            .map(|claim| claim.node);
        let troubled: BTreeSet<_> = at_fault.chain(hit_by_gaps).collect();

        let (mut directories, mut pointers, mut data) = <(Runs, Runs, Runs)>::default();
        for claim in survey.owners.claims_in(0..u64::MAX) {
            match claim.role {
                _ if survey.usage.directories.contains(claim.node.0) => &mut directories,
                Role::Data | Role::Spare => &mut data,
                _ => &mut pointers,
            }
            .insert(claim.blocks.clone());
        }
        let items = tree.deleted().map_or(&[][..], |deleted| deleted.items());
        let deleted = Content::held_by(items.iter().map(|item| &item.content));
        let marked = survey.usage.allocated_blocks.as_ref();
        let layers = vec![
            (Use::Shared, survey.owners.shared().clone()),
            (
                Use::Orphaned,
                marked.map_or(Runs::default(), |marked| {
                    marked.without(&survey.usage.blocks)
                }),
            ),
            (
                Use::Unreadable,
                unreadable.without(&Runs::of(geometry.blocks_under(
                    crate::base::Span::between(tree.volume().summary().min_image_len, u64::MAX),
                ))),
            ),
            (Use::Structure, survey.owners.reserved().clone()),
            (Use::Directory, directories),
            (Use::Pointers, pointers),
            (Use::Data, data),
            (Use::Deleted, deleted.without(survey.owners.held())),
        ];
        Self {
            rescues: rescues(tree, &troubled),
            report,
            troubled,
            layers,
        }
    }

    pub fn has_alerts(&self) -> bool {
        self.layers
            .iter()
            .any(|(kind, blocks)| kind.is_alert() && !blocks.is_empty())
    }
}

fn rescues(tree: &Tree, troubled: &BTreeSet<NodeId>) -> Vec<Rescue> {
    let weigh = |handle: Handle, kind: &'static str| {
        let node = tree.node(handle)?;
        let content = tree.content(handle, &node);
        Some(Rescue {
            handle,
            kind,
            status: tree.integrity(handle, &node, &content).status,
            size: content.len(),
        })
    };
    let in_tree = troubled
        .iter()
        .filter(|&&id| tree.reachability(id) == Some(Reachability::InTree))
        .take(DAMAGED_WEIGHED);
    let damaged = in_tree
        .filter_map(|&id| weigh(Handle::Node(id), "damaged"))
        .filter(|rescue| rescue.status != Status::Complete);
    let nodes = tree.survey().map_or(&[][..], |survey| survey.graph.nodes());
    let orphans = nodes
        .iter()
        .filter(|facts| facts.reachability == Reachability::Orphan)
        .filter_map(|facts| weigh(Handle::Node(facts.id), "orphan"));
    let items = tree
        .deleted()
        .map_or(&[][..], |deleted| deleted.items())
        .iter()
        .enumerate();
    let gone = items.filter_map(|(index, item)| {
        weigh(
            Handle::Deleted(index),
            if item.inode.is_some() {
                "deleted"
            } else {
                "carved"
            },
        )
    });
    let mut rescues: Vec<_> = damaged.chain(orphans).chain(gone).collect();
    rescues.sort_by_key(|rescue| {
        (
            !matches!(rescue.handle, Handle::Node(_)),
            rescue.status == Status::Failed,
        )
    });
    rescues
}
