//! The checks that hold for every format: that the image is whole, and that entries, parents and
//! link counts agree with each other.

use super::{Edge, Facts, Graph};
use crate::analysis::EntryState;
use crate::base::{Runs, Span, text};
use crate::model::{NodeKind, NodeState, Problem, Report, Scope, Volume};
use rayon::prelude::*;

/// How many nodes one thread checks at a time.
const NODES_PER_TASK: usize = 4096;

/// Reports the parts of the volume that the image lacks, as far as reading has shown.
///
/// These findings have no scope of their own. Reading a file tells exactly which of its bytes are
/// missing, and a format reports each inode or directory that it cannot read.
pub fn check_image(volume: &dyn Volume, report: &mut Report) {
    let image = volume.image();
    let len = image.len();
    let needed = volume.summary().min_image_len;
    if len < needed {
        let detail = || format!("the image has {len} bytes, and the volume needs {needed}");
        report.add_scoped(
            Scope::NoFile,
            Problem::CutShort,
            Span::between(len, needed),
            detail,
        );
    }

    // A table or a bitmap that could not be read looks empty, and a repair would take that for the
    // truth. So every gap that a read has met is reported, unless it is covered already.
    let known_gaps = image.known_gaps();
    let mut gaps_met = image.gaps_met();
    let unreadable = report
        .findings()
        .iter()
        .filter(|finding| finding.problem == Problem::Unreadable);
    let covered: Runs = unreadable
        .map(|finding| finding.span)
        .chain(known_gaps.iter().map(|gap| gap.span))
        .map(|span| span.start..span.end())
        .collect();
    gaps_met.retain(|gap| covered.count_within(gap.span.start..gap.span.end()) < gap.span.len);
    for gap in known_gaps.iter().chain(&gaps_met) {
        if gap.span.start < volume.summary().size {
            let detail = || format!("{}: {}", text::size(gap.span.len), gap.cause.describe());
            report.add_scoped(Scope::NoFile, Problem::Unreadable, gap.span, detail);
        }
    }
}

/// Reports what is wrong with the root, entries, names, parents and link counts, and each orphan.
pub fn check_tree(volume: &dyn Volume, graph: &Graph, report: &mut Report) {
    if let Some(root) = graph.root
        && graph.placeholders.contains_key(&root)
    {
        let span = volume.node(root).map_or(Span::default(), |node| node.span);
        let detail = || format!("inode {root} is not a directory in use");
        report.about(root, Problem::RootMissing, span, detail);
    }
    let parts: Vec<Report> = graph
        .nodes
        .par_chunks(NODES_PER_TASK)
        .map(|nodes| check_nodes(volume, graph, nodes))
        .collect();
    for part in &parts {
        report.absorb(part);
    }
}

/// Whether a directory entry other than `.` and `..` may have this name.
pub fn is_valid_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|&byte| byte == b'/' || byte == 0)
}

fn check_nodes(volume: &dyn Volume, graph: &Graph, nodes: &[Facts]) -> Report {
    let mut report = Report::default();
    let mut names = Vec::new();
    for facts in nodes.iter().filter(|facts| facts.reachability.has_path()) {
        let mut subdirectories = 0;
        if facts.is_directory() {
            subdirectories = check_entries(graph, facts, &mut names, &mut report);
            check_duplicate_names(graph, &mut names, &mut report);
        }
        check_parent(graph, facts, &mut report);
        check_link_count(volume, facts, subdirectories, &mut report);
    }
    report
}

/// Checks each stored entry by itself, and returns how many subdirectories are really listed.
///
/// Replaces `listed` with the entries that name a file in use.
fn check_entries<'a>(
    graph: &'a Graph,
    directory: &Facts,
    listed: &mut Vec<(&'a [u8], &'a Edge)>,
    report: &mut Report,
) -> u32 {
    let mut subdirectories = 0;
    listed.clear();
    for edge in &graph.edges[directory.entries.start as usize..directory.entries.end as usize] {
        let child = edge.child;
        match edge.kind {
            // A stored entry is salvaged if it names a placeholder, so its own node is gone.
            EntryState::Dangling | EntryState::Salvaged => {
                report_entry(
                    graph,
                    edge,
                    Problem::EntryDangling,
                    report,
                    |name| match name {
                        "" => format!("it lists inode {child}"),
                        name => format!("\"{name}\" names inode {child}"),
                    },
                );
            }
            EntryState::Deleted => {}
            EntryState::Repeated => {
                report_entry(graph, edge, Problem::DirectoryLoop, report, |name| {
                    format!("it lists \"{name}\", inode {child}")
                });
            }
            EntryState::Listed => {
                let kind = graph.kind_of(child);
                subdirectories += u32::from(kind == NodeKind::Directory);
                listed.push((graph.name_of(edge), edge));
                check_name_and_type(graph, edge, kind, report);
            }
        }
    }
    subdirectories
}

/// `kind` is the type that the entry's child really has.
fn check_name_and_type(graph: &Graph, edge: &Edge, kind: NodeKind, report: &mut Report) {
    if !is_valid_name(graph.name_of(edge)) {
        report_entry(graph, edge, Problem::NameInvalid, report, |name| {
            format!("inode {} is named \"{name}\"", edge.child)
        });
    }
    if let Some(stated) = edge.stated_kind
        && stated != kind
    {
        report_entry(graph, edge, Problem::EntryType, report, |name| {
            format!(
                "\"{name}\" is listed as {}, and is {}",
                stated.word(),
                kind.word()
            )
        });
        // The name may now lead to another file than the one that it was given to.
        report.widen(Problem::EntryType, Scope::Bytes(edge.span()));
    }
}

/// Either of two entries with one name may be the wrong one, so both are in the finding's scope.
fn check_duplicate_names(graph: &Graph, listed: &mut [(&[u8], &Edge)], report: &mut Report) {
    listed.sort_by_key(|&(name, _)| name);
    let duplicates = listed
        .windows(2)
        .filter(|pair| pair[0].0 == pair[1].0)
        .map(|pair| (pair[0].1, pair[1].1));
    for (first, second) in duplicates.clone() {
        report_entry(graph, second, Problem::NameDuplicate, report, |name| {
            format!(
                "\"{name}\" names inodes {} and {}",
                first.child, second.child
            )
        });
        report.widen(Problem::NameDuplicate, Scope::Bytes(second.span()));
    }
    for (first, _) in duplicates {
        report.widen(Problem::NameDuplicate, Scope::Bytes(first.span()));
    }
}

/// Adds a finding about the entry's directory. `detail` is given the entry's name, escaped.
fn report_entry(
    graph: &Graph,
    edge: &Edge,
    problem: Problem,
    report: &mut Report,
    detail: impl Fn(&str) -> String,
) {
    report.about(edge.directory, problem, edge.span(), || {
        detail(&text::escape(graph.name_of(edge)))
    });
}

/// Reports a node that no directory lists, or that states another parent than the one that does.
fn check_parent(graph: &Graph, facts: &Facts, report: &mut Report) {
    let edge = facts.path_edge.map(|index| &graph.edges[index as usize]);
    // The root has no entry, and is its own parent.
    let parent = edge.map_or(facts.id, |edge| edge.directory);
    if edge.is_some_and(|edge| edge.kind == EntryState::Salvaged) {
        let noun = if facts.is_directory() {
            "directory"
        } else {
            "file"
        };
        let detail = || format!("a {noun} that no directory lists");
        report.about(facts.id, Problem::OrphanNode, facts.span(), detail);
    } else if let Some(stated) = facts.stated_parent
        && stated != parent
    {
        let detail =
            || format!("it gives inode {stated} as its parent, and inode {parent} lists it");
        report.about(facts.id, Problem::ParentLink, facts.span(), detail);
    }
}

fn check_link_count(volume: &dyn Volume, facts: &Facts, subdirectories: u32, report: &mut Report) {
    let Some(stored) = facts.links else { return };
    let rules = volume.checks();
    if let Some(expected) = rules.expected_links(facts.kind, stored, facts.names, subdirectories) {
        let detail = || format!("it counts {stored}, and should count {expected}");
        // A file with a name too many may stand in for another file. One with a name too few is
        // still itself.
        if facts.is_directory() || expected > stored {
            report.about(facts.id, Problem::LinkCount, facts.span(), detail);
        } else {
            report.about_unharmed(facts.id, Problem::LinkCount, facts.span(), detail);
        }
    } else if facts.state == NodeState::Deleted {
        let detail = || "it says that it is deleted, and is in use".into();
        report.about(facts.id, Problem::NodeInvalid, facts.span(), detail);
    }
}
