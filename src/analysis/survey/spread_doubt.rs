//! Widens the scope of findings from directory entries to the files that those entries name.
//!
//! A damaged entry harms no byte of any file, yet it can make one file's path give another file's
//! bytes.

use super::{Edge, Graph};
use crate::analysis::EntryState;
use crate::base::Runs;
use crate::model::{Effect, Problem, Report, Scope, Volume};
use std::collections::HashSet;

/// Adds to each harmful finding the files whose entries lie in the bytes that it touches.
pub fn to_named_files(graph: &Graph, report: &mut Report) {
    let mut widened = Vec::new();
    for (problem, touched) in report.touched() {
        if problem.effect() == Effect::Harmless || touched.bytes.is_empty() {
            continue;
        }
        let hit = graph
            .edges
            .iter()
            .filter(|edge| edge.kind == EntryState::Listed && touched.overlaps(edge.span()));
        widened.push((problem, hit.map(|edge| edge.child.0).collect::<Runs>()));
    }
    for (problem, nodes) in widened {
        widen(report, problem, &nodes);
    }
}

/// Where two entries name one directory and nothing says which is right, every path below it may be
/// wrong.
pub fn below_ambiguous_directories(volume: &dyn Volume, graph: &Graph, report: &mut Report) {
    let mut pending = Vec::new();
    let mut doubted = HashSet::new();
    for edge in &graph.edges {
        if edge.kind == EntryState::Repeated
            && !doubted.contains(&edge.child)
            && may_be_the_true_entry(volume, graph, edge)
        {
            doubted.insert(edge.child);
            pending.push(edge.child);
        }
    }
    while let Some(directory) = pending.pop() {
        for edge in graph.edges_of(directory) {
            if edge.kind == EntryState::Listed && doubted.insert(edge.child) {
                pending.push(edge.child);
            }
        }
    }
    let nodes: Runs = doubted.into_iter().map(|id| id.0).collect();
    widen(report, Problem::DirectoryLoop, &nodes);
}

/// Whether a repeated entry for a directory is as credible as the one that gave it its path.
fn may_be_the_true_entry(volume: &dyn Volume, graph: &Graph, edge: &Edge) -> bool {
    let Some(facts) = graph.facts(edge.child).filter(|facts| facts.is_directory()) else {
        return false;
    };
    if facts.stated_parent != Some(edge.directory) || edge.child == edge.directory {
        return false;
    }
    // A directory that holds its own name has the right path whichever entry leads to it.
    volume
        .node(edge.child)
        .is_none_or(|node| node.name.is_none())
}

fn widen(report: &mut Report, problem: Problem, nodes: &Runs) {
    for run in nodes.iter() {
        report.widen(problem, Scope::Nodes(run));
    }
}
