//! Walks the tree from its root, then finds a place for every node in use that the walk missed.

use super::{Edge, EntryState, Facts, Graph, LOST_AND_FOUND, LOST_AND_FOUND_NAME, Reachability};
use crate::base::{Progress, Result, Runs};
use crate::model::{Content, Node, NodeId, NodeState, Report, Volume};
use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

/// Sets every node's standing and every edge's kind. Says whether the inode marks can be trusted.
pub fn place_nodes(
    volume: &dyn Volume,
    graph: &mut Graph,
    marked: Option<&Runs>,
    progress: &Progress,
) -> Result<bool> {
    let Some(root) = graph.root else {
        return Ok(true);
    };
    match graph.facts_mut(root) {
        Some(facts) if facts.is_directory() && facts.was_read => {
            facts.reachability = Reachability::InTree
        }
        _ => add_placeholder(graph, root),
    }
    spread(graph, root, Reachability::InTree);

    let trusted = marked.is_none_or(|marked| are_marks_trusted(graph, marked));
    let orphans = find_orphans(
        graph,
        marked.filter(|_| volume.allocation().deleting_only_clears_the_bit()),
        trusted,
    );
    if !orphans.is_empty() {
        let old_names = old_names_of(volume, graph, &orphans, progress)?;
        Adopter {
            volume,
            graph,
            root,
            orphans,
            old_names,
        }
        .adopt_all();
    }
    Ok(trusted)
}

fn add_placeholder(graph: &mut Graph, id: NodeId) {
    let facts = Facts {
        reachability: Reachability::Placeholder,
        was_read: true,
        ..Facts::of(&Node::placeholder_directory(id))
    };
    graph.placeholders.insert(id, facts);
}

/// Gives `reachability` to whatever can be reached from `start` and has no place yet.
///
/// The walk is breadth-first, so an entry that points back up is the one that counts as repeated. An entry for a
/// directory that states another parent waits until last, in case that parent lists it too.
fn spread(graph: &mut Graph, start: NodeId, reachability: Reachability) {
    let (mut queue, mut waiting) = (VecDeque::from([start]), VecDeque::new());
    let mut indices = Vec::new();
    while !queue.is_empty() || !waiting.is_empty() {
        let is_patient = !queue.is_empty();
        indices.clear();
        match queue.pop_front() {
            Some(directory) => indices.extend(graph.edge_indices(directory)),
            None => indices.extend(waiting.pop_front()),
        }
        for &index in &indices {
            let Edge {
                directory,
                child,
                kind,
                ..
            } = graph.edges[index as usize];
            let root = graph.root;
            // An entry for a placeholder is never sound, whoever lists it.
            if kind == EntryState::Dangling
                && Some(child) != root
                && graph.placeholders.contains_key(&child)
            {
                continue;
            }
            let Some(facts) = graph.facts_mut(child).filter(|facts| facts.was_read) else {
                continue;
            };
            let is_placed = facts.path_edge.is_some() || Some(child) == root;
            if is_placed && (facts.is_directory() || facts.stated_parent.is_some()) {
                graph.edges[index as usize].kind = EntryState::Repeated;
                continue;
            }
            if is_patient
                && facts
                    .stated_parent
                    .is_some_and(|parent| parent != directory)
            {
                waiting.push_back(index);
                continue;
            }
            facts.names = facts.names.saturating_add(1);
            facts.path_edge.get_or_insert(index);
            if facts.reachability == Reachability::Deleted {
                facts.reachability = reachability;
            }
            if facts.is_directory() {
                queue.push_back(child);
            }
            if kind == EntryState::Dangling {
                graph.edges[index as usize].kind = EntryState::Listed;
            }
        }
    }
}

/// Marks that miss the root, or most of the tree, have been wiped.
fn are_marks_trusted(graph: &Graph, marked: &Runs) -> bool {
    let reached = || {
        graph
            .nodes
            .iter()
            .filter(|facts| facts.reachability == Reachability::InTree)
    };
    let unmarked = reached()
        .filter(|facts| !marked.contains(facts.id.0))
        .count();
    !marked.is_empty() && unmarked * 2 <= reached().count()
}

/// The live nodes that the walk missed. Where deleting only clears a mark, `marked` tells orphans from deleted nodes.
fn find_orphans(graph: &Graph, marked: Option<&Runs>, trusted: bool) -> BTreeSet<NodeId> {
    let is_missed = |facts: &Facts| {
        facts.state == NodeState::Live && facts.reachability == Reachability::Deleted
    };
    let is_in_use = |facts: &Facts| match marked {
        Some(marked) if !marked.contains(facts.id.0) => {
            let mut children = graph
                .edges_of(facts.id)
                .filter_map(|edge| graph.facts(edge.child));
            !trusted && (!facts.is_directory() || children.any(is_missed))
        }
        _ => true,
    };
    let missed = graph
        .nodes
        .iter()
        .filter(|facts| is_missed(facts) && Some(facts.id) != graph.root);
    missed
        .filter(|facts| is_in_use(facts))
        .map(|facts| facts.id)
        .collect()
}

/// The directory and name that removed entries, or the volume's history, last gave each orphan.
fn old_names_of(
    volume: &dyn Volume,
    graph: &Graph,
    orphans: &BTreeSet<NodeId>,
    progress: &Progress,
) -> Result<HashMap<NodeId, (NodeId, Vec<u8>)>> {
    let (mut names, mut content) = (HashMap::new(), Content::default());
    let is_in_use =
        |facts: &&Facts| facts.reachability == Reachability::InTree || orphans.contains(&facts.id);
    for facts in graph
        .nodes
        .iter()
        .filter(|facts| facts.is_directory())
        .filter(is_in_use)
    {
        let Some(directory) = volume.node(facts.id) else {
            continue;
        };
        volume.map(&directory, &mut content, &mut Report::muted());
        volume
            .remnants()
            .removed_entries(&directory, &content, &mut |entry| {
                if orphans.contains(&entry.node) {
                    names.insert(entry.node, (directory.id, entry.name.to_vec()));
                }
            });
    }
    let history = volume
        .remnants()
        .history(progress)?
        .names
        .into_iter()
        .filter(|old| orphans.contains(&old.node));
    names.extend(history.map(|old| (old.node, (old.directory, old.name))));
    Ok(names)
}

struct Adopter<'a> {
    volume: &'a dyn Volume,
    graph: &'a mut Graph,
    root: NodeId,
    orphans: BTreeSet<NodeId>,
    old_names: HashMap<NodeId, (NodeId, Vec<u8>)>,
}

impl Adopter<'_> {
    fn adopt_all(mut self) {
        let listed: HashSet<NodeId> = (self.orphans.iter())
            .flat_map(|&orphan| {
                self.graph
                    .edges_of(orphan)
                    .map(|edge| edge.child)
                    .filter(move |&child| child != orphan)
            })
            .collect();
        let tops: Vec<_> = self
            .orphans
            .iter()
            .copied()
            .filter(|orphan| !listed.contains(orphan))
            .collect();
        let homes: Vec<_> = tops.iter().map(|&top| self.home_of(top)).collect();
        let mut adoptions = Vec::new();
        for (&top, (home, name)) in tops.iter().zip(homes) {
            let home = home.unwrap_or_else(|| self.lost_and_found());
            adoptions.push(self.attach(home, top, &name));
        }
        // An adoption by a directory that has no place yet is followed when that directory gets one.
        for index in adoptions {
            if self.is_placed(self.graph.edges[index as usize].directory) {
                self.follow(index);
            }
        }
        self.place_placeholders();
        // What is left lists itself, by entries or by parent pointers. Directories go first, to keep their children.
        let mut left: Vec<_> = self.orphans.iter().copied().collect();
        left.sort_by_key(|&id| !self.graph.facts(id).is_some_and(Facts::is_directory));
        for orphan in left {
            if !self.is_placed(orphan) {
                let name = self
                    .name_of(orphan)
                    .unwrap_or_else(|| numbered_name(orphan));
                self.attach_to_lost_and_found(orphan, &name);
            }
        }
    }

    /// The directory that an orphan belongs in, if that is known, and its name there.
    fn home_of(&mut self, orphan: NodeId) -> (Option<NodeId>, Vec<u8>) {
        let stated = self
            .graph
            .facts(orphan)
            .and_then(|facts| facts.stated_parent)
            .filter(|&parent| parent != orphan);
        let own_name = self.name_of(orphan);
        let (parent, name) = match (own_name, self.old_names.remove(&orphan)) {
            (Some(name), old) => (stated.or(old.map(|(directory, _)| directory)), name),
            (None, Some((directory, name))) if stated == Some(directory) => (stated, name),
            // The number may have been another file's when that entry was made, so the name is only a hint.
            (None, Some((_, name))) => (
                None,
                [&numbered_name(orphan), b".".as_slice(), &name].concat(),
            ),
            (None, None) => (
                stated.filter(|&parent| !self.is_placed(parent)),
                numbered_name(orphan),
            ),
        };
        (
            parent.filter(|&parent| self.can_hold_children(parent)),
            name,
        )
    }

    /// Whether `parent` is a directory in use, or can become a placeholder one because its record is gone.
    fn can_hold_children(&mut self, parent: NodeId) -> bool {
        match self.graph.facts(parent) {
            Some(facts)
                if facts.reachability != Reachability::Deleted
                    || self.orphans.contains(&parent) =>
            {
                facts.is_directory()
            }
            _ if !self.volume.summary().nodes.contains(&parent.0) => false,
            _ => {
                add_placeholder(self.graph, parent);
                true
            }
        }
    }

    /// A placeholder goes where a dangling entry names it, or else in `lost+found`.
    fn place_placeholders(&mut self) {
        let unplaced = |this: &Self| -> BTreeSet<_> {
            this.graph
                .placeholders
                .keys()
                .copied()
                .filter(|&placeholder| !this.is_placed(placeholder))
                .collect()
        };
        let placeholders = unplaced(self);
        for index in 0..self.graph.edges.len() {
            let Edge {
                directory,
                child,
                kind,
                ..
            } = self.graph.edges[index];
            let is_named = self.graph.edges[index].name_len > 0;
            if kind == EntryState::Dangling
                && is_named
                && placeholders.contains(&child)
                && self.is_placed(directory)
            {
                self.follow(index as u32);
            }
        }
        for placeholder in unplaced(self) {
            if !self.is_placed(placeholder) {
                let name = self
                    .name_of(placeholder)
                    .unwrap_or_else(|| numbered_name(placeholder));
                self.attach_to_lost_and_found(placeholder, &name);
            }
        }
    }

    fn attach_to_lost_and_found(&mut self, child: NodeId, name: &[u8]) {
        let home = self.lost_and_found();
        let index = self.attach(home, child, name);
        self.follow(index);
    }

    fn lost_and_found(&mut self) -> NodeId {
        if self.graph.placeholders.contains_key(&LOST_AND_FOUND) {
            return LOST_AND_FOUND;
        }
        if let Some(own) = self.graph.own_lost_and_found {
            return own;
        }
        let graph = &*self.graph;
        let own = graph.edges_of(self.root).find(|edge| {
            edge.kind == EntryState::Listed
                && graph.name_of(edge) == LOST_AND_FOUND_NAME
                && graph.facts(edge.child).is_some_and(Facts::is_directory)
        });
        if let Some(own) = own.map(|edge| edge.child) {
            return *self.graph.own_lost_and_found.insert(own);
        }
        add_placeholder(self.graph, LOST_AND_FOUND);
        let index = self.attach(self.root, LOST_AND_FOUND, LOST_AND_FOUND_NAME);
        self.follow(index);
        LOST_AND_FOUND
    }

    fn attach(&mut self, directory: NodeId, child: NodeId, name: &[u8]) -> u32 {
        let kind = EntryState::Salvaged;
        let edge = Edge {
            directory,
            child,
            offset: 0,
            name_start: 0,
            name_len: 0,
            entry_len: 0,
            stated_kind: None,
            kind,
        };
        let index = self.graph.push_edge(edge, name);
        self.graph.adopted.entry(directory).or_default().push(index);
        index
    }

    /// Places the child of an edge by that edge, unless it has a place, and then whatever lies under it.
    fn follow(&mut self, index: u32) {
        let child = self.graph.edges[index as usize].child;
        let Some(facts) = self
            .graph
            .facts_mut(child)
            .filter(|facts| facts.path_edge.is_none())
        else {
            return;
        };
        facts.path_edge = Some(index);
        facts.names += 1;
        if facts.reachability == Reachability::Deleted {
            facts.reachability = Reachability::Orphan;
        }
        self.graph.edges[index as usize].kind = EntryState::Salvaged;
        spread(self.graph, child, Reachability::Orphan);
    }

    fn is_placed(&self, id: NodeId) -> bool {
        id == self.root
            || self
                .graph
                .facts(id)
                .is_some_and(|facts| facts.path_edge.is_some())
    }

    fn name_of(&self, id: NodeId) -> Option<Vec<u8>> {
        self.volume.node(id)?.name.filter(|name| !name.is_empty())
    }
}

/// The name for a node that has none.
pub fn numbered_name(id: NodeId) -> Vec<u8> {
    format!("inode-{id}").into_bytes()
}
