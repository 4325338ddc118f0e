//! Follows directory entries downwards, and gives each node that they lead to its place.
//!
//! A file may have many names, but a directory has only one place, or a walk could go round for
//! ever. So has a node that states its parent. When several entries name such a node, one must be
//! chosen, and the others become [`EntryState::Repeated`]. Two rules choose:
//!
//! - The walk is breadth-first, so an entry that points back up the tree comes too late.
//! - An entry whose child states another parent is put off until nothing else is left, in case that
//!   parent lists the child too.

use super::{Graph, Reachability};
use crate::analysis::EntryState;
use crate::model::NodeId;
use std::collections::VecDeque;

/// Places the root and all that it leads to. A root that is no directory in use is replaced by a
/// placeholder.
pub fn from_root(graph: &mut Graph, root: NodeId) {
    match graph.facts_mut(root) {
        Some(facts) if facts.is_directory() && facts.was_read => {
            facts.reachability = Reachability::InTree;
        }
        _ => graph.add_placeholder(root),
    }
    below(graph, root, Reachability::InTree);
}

/// Gives `reachability` to whatever can be reached from `start` and has no place yet.
pub fn below(graph: &mut Graph, start: NodeId, reachability: Reachability) {
    let mut walk = GraphWalk {
        graph,
        reachability,
        directories: VecDeque::from([start]),
        deferred_edges: VecDeque::new(),
    };
    let mut indices = Vec::new();
    loop {
        if let Some(directory) = walk.directories.pop_front() {
            indices.clear();
            indices.extend(walk.graph.edge_indices(directory));
            for &index in &indices {
                walk.follow(index, OtherParent::Defer);
            }
        } else if let Some(index) = walk.deferred_edges.pop_front() {
            walk.follow(index, OtherParent::Accept);
        } else {
            return;
        }
    }
}

/// What to do with an entry whose child says that it belongs in another directory.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OtherParent {
    Defer,
    Accept,
}

struct GraphWalk<'a> {
    graph: &'a mut Graph,
    /// What the nodes that are reached become.
    reachability: Reachability,
    /// Directories that have a place, and whose entries are still to be followed.
    directories: VecDeque<NodeId>,
    deferred_edges: VecDeque<u32>,
}

impl GraphWalk<'_> {
    /// Follows one edge. It stays dangling if its child is not in use.
    fn follow(&mut self, index: u32, other_parent: OtherParent) {
        let edge = &self.graph.edges[index as usize];
        let directory = edge.directory;
        let child = edge.child;
        let was_dangling = edge.kind == EntryState::Dangling;
        let is_root = Some(child) == self.graph.root;
        // A stored entry for a placeholder is never sound, since the node that it names is gone.
        if was_dangling && !is_root && self.graph.placeholders.contains_key(&child) {
            return;
        }
        let Some(facts) = self.graph.facts_mut(child).filter(|facts| facts.was_read) else {
            return;
        };
        let is_placed = facts.path_edge.is_some() || is_root;
        let has_only_one_place = facts.is_directory() || facts.stated_parent.is_some();
        if is_placed && has_only_one_place {
            self.graph.edges[index as usize].kind = EntryState::Repeated;
            return;
        }
        let states_other_parent = facts
            .stated_parent
            .is_some_and(|parent| parent != directory);
        if states_other_parent && other_parent == OtherParent::Defer {
            self.deferred_edges.push_back(index);
            return;
        }

        facts.names = facts.names.saturating_add(1);
        facts.path_edge.get_or_insert(index);
        if facts.reachability == Reachability::Deleted {
            facts.reachability = self.reachability;
        }
        if facts.is_directory() {
            self.directories.push_back(child);
        }
        if was_dangling {
            self.graph.edges[index as usize].kind = EntryState::Listed;
        }
    }
}
