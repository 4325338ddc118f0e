//! The cross-checks that hold for every format.

use super::{Edge, EntryState, Facts, Graph, Reachability};
use crate::base::{Runs, Span, text};
use crate::model::{NodeKind, NodeState, Problem, Report, Scope, Volume};
use rayon::prelude::*;

const NODES_PER_TASK: usize = 4096;

/// Whether the image holds all of the volume, as far as reading has shown.
///
/// These findings have no scope of their own. Reading a file tells exactly which of its bytes are missing, and a format
/// reports each inode or directory that it cannot read.
pub fn image(volume: &dyn Volume, report: &mut Report) {
    let (image, needed) = (volume.image(), volume.summary().min_image_len);
    if image.len() < needed {
        report.add_scoped(
            Scope::NoFile,
            Problem::CutShort,
            Span::between(image.len(), needed),
            || {
                format!(
                    "the image has {} bytes, and the volume needs {needed}",
                    image.len()
                )
            },
        );
    }
    // A table or a bitmap that could not be read looks empty, and a repair would take that for the truth.
    let (known, mut met) = (image.known_gaps(), image.gaps_met());
    let reported = report
        .findings()
        .iter()
        .filter(|finding| finding.problem == Problem::Unreadable);
    let told = known
        .iter()
        .map(|gap| gap.span)
        .chain(reported.map(|finding| finding.span));
    let told: Runs = told.map(|span| span.start..span.end()).collect();
    met.retain(|gap| told.count_within(gap.span.start..gap.span.end()) < gap.span.len);
    for gap in known
        .iter()
        .chain(&met)
        .filter(|gap| gap.span.start < volume.summary().size)
    {
        report.add_scoped(Scope::NoFile, Problem::Unreadable, gap.span, || {
            format!("{}: {}", text::size(gap.span.len), gap.cause.describe())
        });
    }
}

/// Entries, names, parents, orphans and link counts.
pub fn tree(volume: &dyn Volume, graph: &Graph, report: &mut Report) {
    if let Some(root) = graph
        .root
        .filter(|root| graph.placeholders.contains_key(root))
    {
        let span = volume.node(root).map_or(Span::default(), |node| node.span);
        report.about(root, Problem::RootMissing, span, || {
            format!("inode {root} is not a directory in use")
        });
    }
    let check_all = |nodes: &[Facts]| {
        let (mut report, mut names) = (Report::default(), Vec::new());
        for facts in nodes.iter().filter(|facts| {
            matches!(
                facts.reachability,
                Reachability::InTree | Reachability::Orphan
            )
        }) {
            let subdirectories = if facts.is_directory() {
                entries(graph, facts, &mut names, &mut report)
            } else {
                0
            };
            place(graph, facts, &mut report);
            links(volume, facts, subdirectories, &mut report);
        }
        report
    };
    graph
        .nodes
        .par_chunks(NODES_PER_TASK)
        .map(check_all)
        .collect::<Vec<_>>()
        .iter()
        .for_each(|part| report.absorb(part));
}

pub fn is_valid_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|&byte| byte == b'/' || byte == 0)
}

/// Gives the number of subdirectories that the directory really lists.
fn entries<'a>(
    graph: &'a Graph,
    directory: &Facts,
    names: &mut Vec<(&'a [u8], &'a Edge)>,
    report: &mut Report,
) -> u32 {
    let mut flag = |problem, edge: &Edge, detail: &dyn Fn(&str) -> String| {
        report.about(directory.id, problem, edge.span(), || {
            detail(&text::escape(graph.name_of(edge)))
        });
        if matches!(problem, Problem::EntryType | Problem::NameDuplicate) {
            // The name may now lead to another file than the one that it was given to.
            report.widen(problem, Scope::Bytes(edge.span()));
        }
    };
    let mut subdirectories = 0;
    names.clear();
    for edge in &graph.edges[directory.entries.start as usize..directory.entries.end as usize] {
        let (child, name) = (edge.child, graph.name_of(edge));
        let kind = graph
            .facts(child)
            .map_or(NodeKind::Unknown, |facts| facts.kind);
        match edge.kind {
            EntryState::Dangling | EntryState::Salvaged => {
                flag(Problem::EntryDangling, edge, &|name| match name {
                    "" => format!("it lists inode {child}"),
                    name => format!("\"{name}\" names inode {child}"),
                })
            }
            EntryState::Deleted => {}
            EntryState::Repeated => flag(Problem::DirectoryLoop, edge, &|name| {
                format!("it lists \"{name}\", inode {child}")
            }),
            EntryState::Listed => {
                subdirectories += u32::from(kind == NodeKind::Directory);
                names.push((name, edge));
                if !is_valid_name(name) {
                    flag(Problem::NameInvalid, edge, &|name| {
                        format!("inode {child} is named \"{name}\"")
                    });
                }
                if let Some(stated) = edge.stated_kind.filter(|&stated| stated != kind) {
                    flag(Problem::EntryType, edge, &|name| {
                        format!(
                            "\"{name}\" is listed as {}, and is {}",
                            stated.word(),
                            kind.word()
                        )
                    });
                }
            }
        }
    }
    names.sort_by_key(|&(name, _)| name);
    let duplicates = || names.windows(2).filter(|pair| pair[0].0 == pair[1].0);
    for pair in duplicates() {
        let (one, other) = (pair[0].1, pair[1].1);
        flag(Problem::NameDuplicate, other, &|name| {
            format!("\"{name}\" names inodes {} and {}", one.child, other.child)
        });
    }
    for pair in duplicates() {
        report.widen(Problem::NameDuplicate, Scope::Bytes(pair[0].1.span()));
    }
    subdirectories
}

fn place(graph: &Graph, facts: &Facts, report: &mut Report) {
    let edge = facts.path_edge.map(|index| &graph.edges[index as usize]);
    let parent = edge.map_or(facts.id, |edge| edge.directory);
    if edge.is_some_and(|edge| edge.kind == EntryState::Salvaged) {
        report.about(facts.id, Problem::OrphanNode, facts.span(), || {
            format!("a {} that no directory lists", noun(facts.kind))
        });
    } else if let Some(stated) = facts.stated_parent.filter(|&stated| stated != parent) {
        report.about(facts.id, Problem::ParentLink, facts.span(), || {
            format!("it gives inode {stated} as its parent, and inode {parent} lists it")
        });
    }
}

fn noun(kind: NodeKind) -> &'static str {
    if kind == NodeKind::Directory {
        "directory"
    } else {
        "file"
    }
}

fn links(volume: &dyn Volume, facts: &Facts, subdirectories: u32, report: &mut Report) {
    let Some(stored) = facts.links else { return };
    if let Some(due) =
        volume
            .checks()
            .expected_links(facts.kind, stored, facts.names, subdirectories)
    {
        let detail = || format!("it counts {stored}, and should count {due}");
        // A file with a name too many may stand in for another file. One with a name too few is still itself.
        if facts.is_directory() || due > stored {
            report.about(facts.id, Problem::LinkCount, facts.span(), detail);
        } else {
            report.about_unharmed(facts.id, Problem::LinkCount, facts.span(), detail);
        }
    } else if facts.state == NodeState::Deleted {
        report.about(facts.id, Problem::NodeInvalid, facts.span(), || {
            "it says that it is deleted, and is in use".into()
        });
    }
}
