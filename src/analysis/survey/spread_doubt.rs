//! Widens the scope of findings from directory entries to the files that those entries name.
//!
//! A damaged entry harms no byte of any file, yet it can make one file's path give another file's bytes.

use super::{EntryState, Graph};
use crate::base::Runs;
use crate::model::{Effect, NodeId, Problem, Report, Scope, Volume};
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

/// Where two entries name one directory and nothing says which is right, every path below it may be wrong.
pub fn below_ambiguous_directories(volume: &dyn Volume, graph: &Graph, report: &mut Report) {
    let mut waiting = Vec::new();
    let mut seen = HashSet::new();
    for edge in graph
        .edges
        .iter()
        .filter(|edge| edge.kind == EntryState::Repeated)
    {
        let Some(facts) = graph.facts(edge.child).filter(|facts| facts.is_directory()) else {
            continue;
        };
        let is_plausible =
            facts.stated_parent == Some(edge.directory) && edge.child != edge.directory;
        // A directory that holds its own name has the right path whichever entry leads to it.
        let has_own_name = || {
            volume
                .node(edge.child)
                .is_some_and(|node| node.name.is_some())
        };
        if is_plausible && !seen.contains(&edge.child) && !has_own_name() {
            seen.insert(edge.child);
            waiting.push(edge.child);
        }
    }
    while let Some(directory) = waiting.pop() {
        let children = graph
            .edges_of(directory)
            .filter(|edge| edge.kind == EntryState::Listed);
        waiting.extend(
            children
                .map(|edge| edge.child)
                .filter(|&child| seen.insert(child)),
        );
    }
    widen(
        report,
        Problem::DirectoryLoop,
        &seen.into_iter().map(|NodeId(number)| number).collect(),
    );
}

fn widen(report: &mut Report, problem: Problem, nodes: &Runs) {
    for run in nodes.iter() {
        report.widen(problem, Scope::Nodes(run));
    }
}
