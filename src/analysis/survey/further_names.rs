//! Puts back the lost names of a file with several, on formats that keep every name in the inode.
//!
//! `adopt` gives an orphan one place. But a file is no orphan while any of its names is left, so
//! without this step a destroyed directory would lose its hard links.

use super::{Edge, Graph};
use crate::analysis::EntryState;
use crate::base::text;
use crate::model::{NodeId, Problem, Report, Volume};
use std::collections::{HashMap, HashSet};

/// Adds a salvaged entry for each name that an inode states and its directory lacks.
pub fn restore(volume: &dyn Volume, graph: &mut Graph, report: &mut Report) {
    let lacks_names = |facts: &&super::Facts| {
        facts.reachability.has_path()
            && !facts.is_directory()
            && facts.links.is_some_and(|links| links > facts.names)
    };
    let files = graph.nodes.iter().filter(lacks_names);
    let files: Vec<NodeId> = files.map(|facts| facts.id).collect();
    // Each directory is gone through once, however many of the files are in it.
    let mut taken: HashMap<NodeId, HashSet<Vec<u8>>> = HashMap::new();
    for node in files.into_iter().filter_map(|id| volume.node(id)) {
        for stated in volume.names().stated_names(&node) {
            let Some(directory) = stated.directory.filter(|&id| is_placed(graph, id)) else {
                continue;
            };
            let names = taken
                .entry(directory)
                .or_insert_with(|| names_in(graph, directory));
            if !names.insert(stated.name.clone()) {
                continue;
            }
            report.about(node.id, Problem::OrphanNode, node.span, || {
                let name = text::escape(&stated.name);
                format!("it has the name \"{name}\", which inode {directory} does not list")
            });
            let index = graph.push_edge(Edge::salvaged(directory, node.id), &stated.name);
            graph.adopted.entry(directory).or_default().push(index);
            if let Some(facts) = graph.facts_mut(node.id) {
                facts.names = facts.names.saturating_add(1);
            }
        }
    }
}

/// Whether `id` is a directory that has a path.
fn is_placed(graph: &Graph, id: NodeId) -> bool {
    let is_directory = graph.facts(id).is_some_and(|facts| facts.is_directory());
    is_directory && (graph.root == Some(id) || graph.path_edge(id).is_some())
}

fn names_in(graph: &Graph, directory: NodeId) -> HashSet<Vec<u8>> {
    graph
        .edges_of(directory)
        .filter(|edge| edge.kind != EntryState::Dangling)
        .map(|edge| graph.name_of(edge).to_vec())
        .collect()
}
