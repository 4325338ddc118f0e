//! Finds the orphans, which are the nodes in use that the walk from the root missed, and the names
//! that they once had.

use super::{Facts, Graph, Reachability};
use crate::base::{Progress, Result, Runs};
use crate::model::{Content, NodeId, NodeState, Report, StoredEntry, Volume};
use std::collections::{BTreeSet, HashMap};

/// For each node, the directory that last listed it, and its name there.
pub type OldNames = HashMap<NodeId, (NodeId, Vec<u8>)>;

/// An inode bitmap that is empty, or misses more than half of the tree, has been wiped.
pub fn is_bitmap_trusted(graph: &Graph, allocated: &Runs) -> bool {
    let mut reached = 0_usize;
    let mut missed = 0;
    for facts in &graph.nodes {
        if facts.reachability == Reachability::InTree {
            reached += 1;
            missed += usize::from(!allocated.contains(facts.id.0));
        }
    }
    !allocated.is_empty() && missed * 2 <= reached
}

/// The live nodes that the walk missed.
///
/// `allocated` is given where deleting a file only clears its bit, so that a deleted inode looks
/// live. A node without its bit is then deleted. If the bitmap is not trusted, such a node is kept
/// as an orphan after all, except for a directory with no missed node in it.
pub fn find(graph: &Graph, allocated: Option<&Runs>, is_trusted: bool) -> BTreeSet<NodeId> {
    let mut orphans = BTreeSet::new();
    for facts in &graph.nodes {
        if !was_missed(facts) || Some(facts.id) == graph.root {
            continue;
        }
        let is_allocated = allocated.is_none_or(|allocated| allocated.contains(facts.id.0));
        if is_allocated || (!is_trusted && is_worth_salvaging(graph, facts)) {
            orphans.insert(facts.id);
        }
    }
    orphans
}

fn was_missed(facts: &Facts) -> bool {
    facts.state == NodeState::Live && facts.reachability == Reachability::Deleted
}

fn is_worth_salvaging(graph: &Graph, facts: &Facts) -> bool {
    let mut children = graph
        .edges_of(facts.id)
        .filter_map(|edge| graph.facts(edge.child));
    !facts.is_directory() || children.any(was_missed)
}

/// The names that removed entries gave the orphans. One from the volume's history goes first.
pub fn old_names(
    volume: &dyn Volume,
    graph: &Graph,
    orphans: &BTreeSet<NodeId>,
    progress: &Progress,
) -> Result<OldNames> {
    let mut names = OldNames::new();
    let mut content = Content::default();
    for facts in graph.nodes.iter().filter(|facts| facts.is_directory()) {
        if facts.reachability != Reachability::InTree && !orphans.contains(&facts.id) {
            continue;
        }
        let Some(directory) = volume.node(facts.id) else {
            continue;
        };
        volume.map(&directory, &mut content, &mut Report::muted());
        let mut keep = |entry: StoredEntry| {
            if orphans.contains(&entry.node) {
                names.insert(entry.node, (directory.id, entry.name.to_vec()));
            }
        };
        volume
            .remnants()
            .removed_entries(&directory, &content, &mut keep);
    }
    for old in volume.remnants().history(progress)?.names {
        if orphans.contains(&old.node) {
            names.insert(old.node, (old.directory, old.name));
        }
    }
    Ok(names)
}
