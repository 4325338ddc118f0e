//! The Inodes view: the whole inode table, used or not. Only the rows on screen are read.
//!
//! A volume whose numbers are sparse has no such table. There the rows are the nodes that the
//! survey found.

use super::{Row, RowFile, Target, Text, View, contains};
use crate::analysis::{Facts, Handle, Reachability};
use crate::base::{Span, text};
use crate::model::{NodeId, NodeState};
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use crate::tui::prose::short_size;
use crate::tui::theme;

/// A filter for unused inodes gives this many at most.
const UNUSED_LISTED: usize = 100_000;

pub struct Inodes;

/// The nodes to list, in ascending order. `None` if every number gets a row.
fn sparse_rows(document: &Document) -> Option<&[Facts]> {
    if !document.summary().has_sparse_numbers {
        return None;
    }
    let survey = document.tree.survey();
    Some(survey.map_or(&[], |survey| survey.graph.nodes()))
}

fn id_of(index: usize, document: &Document) -> NodeId {
    match sparse_rows(document) {
        Some(rows) => rows.get(index).map_or(NodeId(0), |facts| facts.id),
        None => NodeId(document.summary().nodes.start + index as u64),
    }
}

fn index_of(id: NodeId, document: &Document) -> Option<usize> {
    if let Some(rows) = sparse_rows(document) {
        return rows.binary_search_by_key(&id, |facts| facts.id).ok();
    }
    let nodes = &document.summary().nodes;
    nodes.contains(&id.0).then(|| (id.0 - nodes.start) as usize)
}

impl View for Inodes {
    fn title(&self, _document: &Document) -> String {
        "Inodes".into()
    }

    fn len(&self, document: &Document) -> usize {
        if let Some(rows) = sparse_rows(document) {
            return rows.len();
        }
        let nodes = &document.summary().nodes;
        usize::try_from(nodes.end - nodes.start).unwrap_or(usize::MAX)
    }

    fn row(&self, index: usize, _width: usize, document: &Document) -> Row {
        let tree = &document.tree;
        let id = id_of(index, document);
        let digits = document.summary().nodes.end.max(1).ilog10() as usize + 1;
        let number = Text::styled(format!("{:>digits$} ", id.0), theme::FAINT);
        let node = tree.volume().node(id);
        let Some(node) = node.filter(|node| node.state != NodeState::Blank) else {
            return Row {
                left: vec![number],
                right: vec![Text::styled("unused", theme::FAINT)],
            };
        };
        let style = match (tree.reachability(id), node.state) {
            (Some(Reachability::Orphan), _) => theme::WARNING,
            (Some(Reachability::Deleted), _) | (None, NodeState::Deleted) => theme::DELETED,
            _ if node.is_directory() => theme::DIRECTORY,
            _ => theme::PLAIN,
        };
        let mut name = String::new();
        if document.summary().root != Some(id) {
            name += &text::escape(&tree.name_of(tree.handle_of(id), &node));
        }
        if node.is_directory() {
            name.push('/');
        }
        let state = tree.state_of(Handle::Node(id), &node);
        let right = if style == theme::DELETED && node.kind.has_data() && !node.is_directory() {
            // Deleting may have emptied the inode, and recovery then knows its size.
            let recovered = tree.node(tree.handle_of(id));
            let size = short_size(recovered.map_or(node.size, |file| file.size));
            Text::styled(format!("{state} {size:>4}"), style)
        } else if state != Reachability::InTree.word() {
            Text::styled(state, style)
        } else if node.kind.has_data() {
            Text::styled(text::size(node.size), theme::FAINT)
        } else {
            Text::styled(node.kind.word(), theme::FAINT)
        };
        Row {
            left: vec![number, Text::styled(name, style)],
            right: vec![right],
        }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let id = id_of(index, document);
        let Some(node) = document.tree.volume().node(id) else {
            let note = format!("The image has no record for inode {id}.");
            return Target::bytes(Span::default(), vec![(note, theme::FAINT)]);
        };
        Target {
            offset: Some(node.span.start),
            ..Target::file(document.tree.handle_of(id))
        }
    }

    /// An unused inode has nothing to be sorted by, and is left out.
    fn row_files(&self, document: &Document) -> Vec<(usize, RowFile)> {
        let tree = &document.tree;
        let nodes = tree.survey().map_or(&[][..], |survey| survey.graph.nodes());
        let row_of = |facts: &Facts| {
            let file = RowFile::Handle(tree.handle_of(facts.id));
            Some((index_of(facts.id, document)?, file))
        };
        nodes.iter().filter_map(row_of).collect()
    }

    fn when_empty(&self, document: &Document) -> String {
        if document.summary().has_sparse_numbers
            && let Some(why) = document.waiting_for(Stage::Surveyed)
        {
            return why;
        }
        "There is no filesystem here, and so no inodes. 2 shows what there is.".into()
    }

    fn row_for(&self, inspector: &Inspector, document: &Document) -> Option<usize> {
        if let Some(id) = inspector.record().and_then(|record| record.inode()) {
            return index_of(id, document);
        }
        let node = &inspector.subject.as_ref()?.node;
        if node.is_placeholder() {
            return None;
        }
        index_of(node.id, document)
    }

    /// The filter is a name, a number, a state such as `deleted`, or a type such as `dir`.
    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        let tree = &document.tree;
        let number = text::parse_number(needle).map(NodeId);
        let Some(graph) = tree.survey().map(|survey| &survey.graph) else {
            return Vec::from_iter(number.and_then(|id| index_of(id, document)));
        };
        if needle == "unused" || needle == "free" {
            return (0..self.len(document))
                .filter(|&index| graph.facts(id_of(index, document)).is_none())
                .take(UNUSED_LISTED)
                .collect();
        }
        let mut ids = Vec::from_iter(number);
        for facts in graph.nodes() {
            let has_state = facts.reachability.word().starts_with(needle)
                || (needle == "used" && facts.reachability.is_in_use());
            let has_name = |edge| contains(graph.name_of(edge), needle);
            if has_state
                || facts.kind.word() == needle
                || graph.path_edge(facts.id).is_some_and(has_name)
            {
                ids.push(facts.id);
            }
        }
        // A deleted file's name finds its inode, unless another file has that now.
        for item in tree.deleted().map_or(&[][..], |deleted| deleted.items()) {
            if contains(&item.name, needle) {
                ids.extend(item.inode.filter(|&id| !graph.is_in_use(id)));
            }
        }
        let mut rows: Vec<_> = ids
            .into_iter()
            .filter_map(|id| index_of(id, document))
            .collect();
        rows.sort();
        rows.dedup();
        rows
    }
}
