//! Works out which directory entry of one volume is which of the other.
//!
//! Comparing paths would not do: once a directory is renamed, every path below it differs. So the
//! directories are matched first, by name where they stayed and by inode number where they moved.
//! Two entries are then the same if they have one name and type, in directories that match.

use super::{NEW, OLD};
use crate::analysis::EntryState;
use crate::analysis::survey::{Edge, Graph};
use crate::model::{NodeId, NodeKind};
use std::collections::{HashMap, HashSet};

/// The entries of two volumes, with parents before their children.
#[derive(Default)]
pub struct Pairing<'a> {
    /// The same name and type in the same directory, wherever that directory is now.
    pub kept: Vec<[&'a Edge; 2]>,
    /// The entries that only the first volume has.
    pub gone: Vec<&'a Edge>,
    /// The entries that only the second volume has.
    pub new: Vec<&'a Edge>,
    /// What each directory of the first volume has become.
    pub directories: HashMap<NodeId, NodeId>,
}

/// A directory of the second volume, a name, and a type.
type EntryKey<'a> = (NodeId, &'a [u8], NodeKind);

/// The indices of the second volume's entries. A damaged directory may hold a name more than once,
/// so each key has a list, with the first entry at its end.
type NewEntries<'a> = HashMap<EntryKey<'a>, Vec<usize>>;

impl<'a> Pairing<'a> {
    pub fn of(graphs: [&'a Graph; 2], roots: [Option<NodeId>; 2]) -> Self {
        let old = all_entries(graphs[OLD], roots[OLD]);
        let new = all_entries(graphs[NEW], roots[NEW]);
        let mut by_key = NewEntries::new();
        for (index, edge) in new.iter().enumerate().rev() {
            let key = key_of(graphs[NEW], edge, edge.directory);
            by_key.entry(key).or_default().push(index);
        }
        let mut pairing = Self::default();
        if let [Some(old_root), Some(new_root)] = roots {
            pairing.directories.insert(old_root, new_root);
        }
        pairing.match_directories(graphs, &old, &new, &by_key);

        let mut is_kept = vec![false; new.len()];
        for edge in old {
            if let Some(&directory) = pairing.directories.get(&edge.directory)
                && let Some(indices) = by_key.get_mut(&key_of(graphs[OLD], edge, directory))
                && let Some(index) = indices.pop()
            {
                is_kept[index] = true;
                pairing.kept.push([edge, new[index]]);
            } else {
                pairing.gone.push(edge);
            }
        }
        for (edge, is_kept) in new.into_iter().zip(is_kept) {
            if !is_kept {
                pairing.new.push(edge);
            }
        }
        pairing
    }

    /// First by path. Those that are left over are then looked for by number.
    fn match_directories(
        &mut self,
        graphs: [&Graph; 2],
        old: &[&Edge],
        new: &[&Edge],
        by_key: &NewEntries,
    ) {
        let mut taken: HashSet<_> = self.directories.values().copied().collect();
        for may_have_moved in [false, true] {
            for edge in old {
                if graphs[OLD].kind_of(edge.child) != NodeKind::Directory
                    || self.directories.contains_key(&edge.child)
                {
                    continue;
                }
                let successor = if let Some(&parent) = self.directories.get(&edge.directory)
                    && let Some(indices) = by_key.get(&key_of(graphs[OLD], edge, parent))
                    && let Some(&index) = indices.last()
                {
                    new[index].child
                } else if may_have_moved && is_same_directory(graphs, edge, by_key) {
                    edge.child
                } else {
                    continue;
                };
                if taken.insert(successor) {
                    self.directories.insert(edge.child, successor);
                }
            }
        }
    }
}

/// The key that an entry of `graph` would have in `directory`.
fn key_of<'a>(graph: &'a Graph, edge: &Edge, directory: NodeId) -> EntryKey<'a> {
    (directory, graph.name_of(edge), graph.kind_of(edge.child))
}

/// Whether the directory that `old` names still has that number in the second volume.
///
/// A number may have been reused, so it must also have kept its name, an entry, or its emptiness.
fn is_same_directory(graphs: [&Graph; 2], old: &Edge, by_key: &NewEntries) -> bool {
    let id = old.child;
    let Some(new) = graphs[NEW].path_edge(id) else {
        return false;
    };
    if graphs[NEW].kind_of(id) != NodeKind::Directory {
        return false;
    }
    let is_still_there = |edge| by_key.contains_key(&key_of(graphs[OLD], edge, id));
    let is_empty_in = |graph: &Graph| graph.edges_of(id).next().is_none();
    graphs[OLD].name_of(old) == graphs[NEW].name_of(new)
        || graphs[OLD].edges_of(id).any(is_still_there)
        || graphs.into_iter().all(is_empty_in)
}

/// The entries that lead to a file, breadth first. The survey gives each directory one place, so
/// this ends.
fn all_entries(graph: &Graph, root: Option<NodeId>) -> Vec<&Edge> {
    let entries_of = |directory| {
        let edges = graph.edges_of(directory);
        edges.filter(|edge| matches!(edge.kind, EntryState::Listed | EntryState::Salvaged))
    };
    let mut entries: Vec<_> = root.into_iter().flat_map(entries_of).collect();
    let mut next = 0;
    while let Some(&edge) = entries.get(next) {
        if graph.kind_of(edge.child) == NodeKind::Directory {
            entries.extend(entries_of(edge.child));
        }
        next += 1;
    }
    entries
}
