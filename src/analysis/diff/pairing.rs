//! Works out which directory entry of one volume is which of the other.

use crate::analysis::EntryState;
use crate::analysis::survey::{Edge, Graph};
use crate::model::{NodeId, NodeKind};
use std::collections::{HashMap, HashSet};

/// The entries of two volumes, with parents before their children.
#[derive(Default)]
pub struct Pairing<'a> {
    /// The same name and type in the same directory, wherever that directory is now.
    pub kept: Vec<[&'a Edge; 2]>,
    pub gone: Vec<&'a Edge>,
    pub new: Vec<&'a Edge>,
    /// What each directory of the first volume has become.
    pub directories: HashMap<NodeId, NodeId>,
}

/// Entries by directory, name and type. A damaged directory may hold a name more than once.
type Names<'a> = HashMap<(NodeId, &'a [u8], NodeKind), Vec<usize>>;

impl<'a> Pairing<'a> {
    pub fn of(graphs: [&'a Graph; 2], roots: [Option<NodeId>; 2]) -> Self {
        let [old, new] = [0, 1].map(|side| entries(graphs[side], roots[side]));
        let mut names = Names::new();
        for (index, edge) in new.iter().enumerate().rev() {
            names
                .entry((
                    edge.directory,
                    graphs[1].name_of(edge),
                    kind_of(graphs[1], edge),
                ))
                .or_default()
                .push(index);
        }
        let mut pairing = Self {
            directories: roots[0].zip(roots[1]).into_iter().collect(),
            ..Self::default()
        };
        pairing.match_directories(graphs, &old, &new, &names);

        let mut is_kept = vec![false; new.len()];
        for edge in old {
            let key = |&directory| (directory, graphs[0].name_of(edge), kind_of(graphs[0], edge));
            match pairing
                .directories
                .get(&edge.directory)
                .and_then(|directory| names.get_mut(&key(directory))?.pop())
            {
                Some(index) => {
                    is_kept[index] = true;
                    pairing.kept.push([edge, new[index]]);
                }
                None => pairing.gone.push(edge),
            }
        }
        pairing.new = new
            .into_iter()
            .zip(is_kept)
            .filter_map(|(edge, is_kept)| (!is_kept).then_some(edge))
            .collect();
        pairing
    }

    /// First by path. Those that are left over are then looked for by number.
    fn match_directories(
        &mut self,
        graphs: [&Graph; 2],
        old: &[&Edge],
        new: &[&Edge],
        names: &Names,
    ) {
        let mut taken: HashSet<_> = self.directories.values().copied().collect();
        for may_have_moved in [false, true] {
            for edge in old
                .iter()
                .filter(|edge| kind_of(graphs[0], edge) == NodeKind::Directory)
            {
                if self.directories.contains_key(&edge.child) {
                    continue;
                }
                let in_place = self
                    .directories
                    .get(&edge.directory)
                    .and_then(|&directory| {
                        Some(
                            new[*names
                                .get(&(directory, graphs[0].name_of(edge), NodeKind::Directory))?
                                .last()?]
                            .child,
                        )
                    });
                let moved = || {
                    (may_have_moved && is_same_directory(graphs, edge, names)).then_some(edge.child)
                };
                if let Some(now) = in_place.or_else(moved).filter(|&now| taken.insert(now)) {
                    self.directories.insert(edge.child, now);
                }
            }
        }
    }
}

/// A number may have been reused, so the directory must also have kept its name, an entry, or its
/// emptiness.
fn is_same_directory(graphs: [&Graph; 2], old: &Edge, names: &Names) -> bool {
    let Some(new) = graphs[1]
        .path_edge(old.child)
        .filter(|new| kind_of(graphs[1], new) == NodeKind::Directory)
    else {
        return false;
    };
    let is_still_there =
        |edge| names.contains_key(&(old.child, graphs[0].name_of(edge), kind_of(graphs[0], edge)));
    graphs[0].name_of(old) == graphs[1].name_of(new)
        || graphs[0].edges_of(old.child).any(is_still_there)
        || graphs
            .iter()
            .all(|graph| graph.edges_of(old.child).next().is_none())
}

fn kind_of(graph: &Graph, edge: &Edge) -> NodeKind {
    graph
        .facts(edge.child)
        .map_or(NodeKind::Unknown, |facts| facts.kind)
}

/// Breadth first. The survey gives each directory one place, so this ends.
fn entries(graph: &Graph, root: Option<NodeId>) -> Vec<&Edge> {
    let under = |directory| {
        graph
            .edges_of(directory)
            .filter(|edge| matches!(edge.kind, EntryState::Listed | EntryState::Salvaged))
    };
    let (mut entries, mut next): (Vec<_>, _) = (root.into_iter().flat_map(under).collect(), 0);
    while let Some(&edge) = entries.get(next) {
        if kind_of(graph, edge) == NodeKind::Directory {
            entries.extend(under(edge.child));
        }
        next += 1;
    }
    entries
}
