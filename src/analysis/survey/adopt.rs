//! Gives every orphan a place in the tree, as near to its old one as the evidence allows.
//!
//! When a directory is destroyed, everything below it is orphaned, but the directories further down
//! still list their own children. So only the top of each lost subtree needs a new entry, and the
//! rest follows from there. The new entries exist only in the [`Graph`]. There are three steps:
//!
//! 1. Each orphan that no other orphan lists is attached to its likely parent, which is known from
//!    its own parent pointer or from a removed entry. If that parent's inode is gone, a placeholder
//!    directory is made with its number, so that siblings stay together. An orphan with no likely
//!    parent goes into `lost+found`.
//! 2. Each placeholder goes where a dangling entry still names its number, which also gives it its
//!    old name. Failing that, it goes into `lost+found`.
//! 3. The orphans that are still left are in or below a ring of directories that hold each other.
//!    They go into `lost+found` one at a time, and each brings along all that it leads to.
//!
//! A node is placed only under a directory that has a place already, so every path ends at the
//! root.

use super::orphans::OldNames;
use super::{Edge, Facts, Graph, Reachability, reach};
use crate::analysis::EntryState;
use crate::model::{NodeId, Volume};
use std::collections::{BTreeSet, HashSet};

/// The placeholder directory for orphans, on a volume that has no `lost+found` of its own.
pub const LOST_AND_FOUND: NodeId = NodeId(u64::MAX);
/// The name of the directory for orphans, in the root.
pub const LOST_AND_FOUND_NAME: &[u8] = b"lost+found";

/// The name for a node that has none.
pub fn numbered_name(id: NodeId) -> Vec<u8> {
    format!("inode-{id}").into_bytes()
}

/// Places all `orphans`. The walk from `root` must have been made.
pub fn adopt(
    volume: &dyn Volume,
    graph: &mut Graph,
    root: NodeId,
    orphans: BTreeSet<NodeId>,
    old_names: OldNames,
) {
    let mut adopter = Adopter {
        volume,
        graph,
        root,
        orphans,
        old_names,
        lost_and_found: None,
    };
    adopter.place_tops_of_subtrees();
    adopter.place_placeholders();
    adopter.place_rings();
}

struct Adopter<'a> {
    volume: &'a dyn Volume,
    graph: &'a mut Graph,
    root: NodeId,
    orphans: BTreeSet<NodeId>,
    old_names: OldNames,
    /// The volume's own `lost+found`, once it has been needed and found.
    lost_and_found: Option<NodeId>,
}

/// Where an orphan should go.
struct Destination {
    /// `None` for `lost+found`.
    directory: Option<NodeId>,
    name: Vec<u8>,
}

impl Adopter<'_> {
    fn place_tops_of_subtrees(&mut self) {
        let tops = self.unlisted_orphans();
        // All are decided before any is placed, so that the order of the orphans does not matter.
        let mut destinations = Vec::with_capacity(tops.len());
        for &top in &tops {
            destinations.push(self.destination_of(top));
        }
        let mut new_edges = Vec::new();
        for (top, destination) in tops.into_iter().zip(destinations) {
            let directory = destination
                .directory
                .unwrap_or_else(|| self.lost_and_found());
            new_edges.push(self.attach(directory, top, &destination.name));
        }
        // An edge from a directory that has no place yet is followed when that directory gets one.
        for index in new_edges {
            if self.is_placed(self.graph.edges[index as usize].directory) {
                self.place_by(index);
            }
        }
    }

    /// The orphans that no other orphan lists.
    fn unlisted_orphans(&self) -> Vec<NodeId> {
        let mut listed = HashSet::new();
        for &orphan in &self.orphans {
            let children = self.graph.edges_of(orphan).map(|edge| edge.child);
            listed.extend(children.filter(|&child| child != orphan));
        }
        let orphans = self.orphans.iter().copied();
        orphans.filter(|orphan| !listed.contains(orphan)).collect()
    }

    /// Weighs what an orphan says of itself against the entry that last named it. Makes a
    /// placeholder for the parent if that is gone.
    fn destination_of(&mut self, orphan: NodeId) -> Destination {
        let stated_parent = self
            .stated_parent(orphan)
            .filter(|&parent| parent != orphan);
        let mut destination = match (self.own_name(orphan), self.old_names.remove(&orphan)) {
            (Some(name), old) => Destination {
                directory: stated_parent.or(old.map(|(directory, _)| directory)),
                name,
            },
            (None, Some((directory, name))) if stated_parent == Some(directory) => Destination {
                directory: stated_parent,
                name,
            },
            // The number may have been another file's when that entry was made, so the name is only
            // a hint.
            (None, Some((_, name))) => Destination {
                directory: None,
                name: [&numbered_name(orphan), b".".as_slice(), &name].concat(),
            },
            // A made-up name is not put among the real ones of a directory in the tree.
            (None, None) => Destination {
                directory: stated_parent.filter(|&parent| !self.is_placed(parent)),
                name: numbered_name(orphan),
            },
        };
        if let Some(parent) = destination.directory
            && !self.ensure_directory(parent)
        {
            destination.directory = None;
        }
        destination
    }

    /// The directory that a node says it is in, unless the format can tell that it no longer is.
    fn stated_parent(&self, id: NodeId) -> Option<NodeId> {
        let node = self.volume.node(id);
        let names = node.map(|node| self.volume.names().stated_names(&node));
        match names.unwrap_or_default().first() {
            Some(first) => first.directory,
            None => self.graph.facts(id)?.stated_parent,
        }
    }

    /// Makes a placeholder for `id` if its inode is gone. Returns false if it cannot be a
    /// directory: it is a file in use, or the volume has no such number.
    fn ensure_directory(&mut self, id: NodeId) -> bool {
        if let Some(facts) = self.graph.facts(id)
            && (facts.reachability != Reachability::Deleted || self.orphans.contains(&id))
        {
            return facts.is_directory();
        }
        if !self.volume.summary().nodes.contains(&id.0) {
            return false;
        }
        self.graph.add_placeholder(id);
        true
    }

    fn place_placeholders(&mut self) {
        let placeholders = self.graph.placeholders.keys().copied();
        let unplaced: BTreeSet<_> = placeholders.filter(|&id| !self.is_placed(id)).collect();
        for index in 0..self.graph.edges.len() {
            let edge = &self.graph.edges[index];
            if edge.kind == EntryState::Dangling
                && edge.name_len > 0
                && unplaced.contains(&edge.child)
                && self.is_placed(edge.directory)
            {
                self.place_by(index as u32);
            }
        }
        for placeholder in unplaced {
            self.place_in_lost_and_found(placeholder);
        }
    }

    fn place_rings(&mut self) {
        let mut orphans: Vec<_> = self.orphans.iter().copied().collect();
        // Directories go first, so that they keep their children.
        orphans.sort_by_key(|&id| !self.graph.facts(id).is_some_and(Facts::is_directory));
        for orphan in orphans {
            self.place_in_lost_and_found(orphan);
        }
    }

    /// Does nothing to a node that has a place.
    fn place_in_lost_and_found(&mut self, id: NodeId) {
        if self.is_placed(id) {
            return;
        }
        let name = self.own_name(id).unwrap_or_else(|| numbered_name(id));
        let directory = self.lost_and_found();
        let index = self.attach(directory, id, &name);
        self.place_by(index);
    }

    /// The volume's own `lost+found`, or else a placeholder for it.
    fn lost_and_found(&mut self) -> NodeId {
        if self.graph.placeholders.contains_key(&LOST_AND_FOUND) {
            return LOST_AND_FOUND;
        }
        if self.lost_and_found.is_none() {
            self.lost_and_found = self.stored_lost_and_found();
        }
        if let Some(stored) = self.lost_and_found {
            return stored;
        }
        self.graph.add_placeholder(LOST_AND_FOUND);
        let index = self.attach(self.root, LOST_AND_FOUND, LOST_AND_FOUND_NAME);
        self.place_by(index);
        LOST_AND_FOUND
    }

    fn stored_lost_and_found(&self) -> Option<NodeId> {
        let graph = &*self.graph;
        let edge = graph.edges_of(self.root).find(|edge| {
            edge.kind == EntryState::Listed
                && graph.name_of(edge) == LOST_AND_FOUND_NAME
                && graph.facts(edge.child).is_some_and(Facts::is_directory)
        })?;
        Some(edge.child)
    }

    /// Adds a salvaged entry, and returns the index of its edge. The child is not placed yet.
    fn attach(&mut self, directory: NodeId, child: NodeId, name: &[u8]) -> u32 {
        let index = self.graph.push_edge(Edge::salvaged(directory, child), name);
        self.graph.adopted.entry(directory).or_default().push(index);
        index
    }

    /// Places the child of an edge by that edge, unless it has a place, and then all below it.
    fn place_by(&mut self, index: u32) {
        let child = self.graph.edges[index as usize].child;
        let Some(facts) = self.graph.facts_mut(child) else {
            return;
        };
        if facts.path_edge.is_some() {
            return;
        }
        facts.path_edge = Some(index);
        facts.names += 1;
        if facts.reachability == Reachability::Deleted {
            facts.reachability = Reachability::Orphan;
        }
        self.graph.edges[index as usize].kind = EntryState::Salvaged;
        reach::below(self.graph, child, Reachability::Orphan);
    }

    fn is_placed(&self, id: NodeId) -> bool {
        id == self.root || self.graph.path_edge(id).is_some()
    }

    /// The name in the node's own inode, on formats that keep it there.
    fn own_name(&self, id: NodeId) -> Option<Vec<u8>> {
        self.volume.node(id)?.name.filter(|name| !name.is_empty())
    }
}
