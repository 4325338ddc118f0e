//! The whole inode table, used or not. Only the rows on screen are read.

use super::{Row, Target, Text, View, contains};
use crate::analysis::{Handle, Reachability};
use crate::base::text;
use crate::model::{NodeId, NodeState};
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::theme;

/// A filter for unused inodes gives this many at most.
const UNUSED_LISTED: usize = 100_000;

pub struct Inodes;

fn id_of(index: usize, document: &Document) -> NodeId {
    NodeId(document.tree.volume().summary().nodes.start + index as u64)
}

fn index_of(id: NodeId, document: &Document) -> Option<usize> {
    let nodes = &document.tree.volume().summary().nodes;
    nodes.contains(&id.0).then(|| (id.0 - nodes.start) as usize)
}

impl View for Inodes {
    fn title(&self, _document: &Document) -> String {
        "Inodes".into()
    }

    fn len(&self, document: &Document) -> usize {
        let nodes = &document.tree.volume().summary().nodes;
        usize::try_from(nodes.end - nodes.start).unwrap_or(usize::MAX)
    }

    fn row(&self, index: usize, _width: usize, document: &Document) -> Row {
        let (tree, id) = (&document.tree, id_of(index, document));
        let digits = tree.volume().summary().nodes.end.max(1).ilog10() as usize + 1;
        let number = Text::styled(format!("{:>digits$} ", id.0), theme::FAINT);
        let Some(node) = tree
            .volume()
            .node(id)
            .filter(|node| node.state != NodeState::Blank)
        else {
            return Row {
                left: vec![number],
                right: vec![Text::styled("unused", theme::FAINT)],
            };
        };
        let (handle, state) = (tree.handle_of(id), tree.state_of(Handle::Node(id), &node));
        let style = match (tree.reachability(id), node.state) {
            (Some(Reachability::Orphan), _) => theme::WARNING,
            (Some(Reachability::Deleted), _) | (None, NodeState::Deleted) => theme::DELETED,
            _ if node.is_directory() => theme::DIRECTORY,
            _ => theme::PLAIN,
        };
        let is_root = tree.volume().summary().root == Some(id);
        let name = if is_root {
            String::new()
        } else {
            text::escape(&tree.name_of(handle, &node)).into_owned()
        };
        let name = Text::styled(
            format!("{name}{}", if node.is_directory() { "/" } else { "" }),
            style,
        );
        let right = match state == Reachability::InTree.word() {
            true if node.kind.has_data() => Text::styled(text::size(node.size), theme::FAINT),
            true => Text::styled(node.kind.word(), theme::FAINT),
            false => Text::styled(state, style),
        };
        Row {
            left: vec![number, name],
            right: vec![right],
        }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let id = id_of(index, document);
        match document.tree.volume().node(id) {
            Some(node) => Target {
                offset: Some(node.span.start),
                ..Target::file(document.tree.handle_of(id))
            },
            None => Target {
                notes: vec![(
                    format!("The image has no record for inode {id}."),
                    theme::FAINT,
                )],
                ..Target::default()
            },
        }
    }

    fn when_empty(&self, _document: &Document) -> String {
        "There is no filesystem here, and so no inodes. 2 shows what there is.".into()
    }

    fn row_for(&self, inspector: &Inspector, document: &Document) -> Option<usize> {
        let of_subject = inspector
            .subject
            .as_ref()
            .filter(|subject| !subject.node.is_placeholder())
            .map(|subject| subject.node.id);
        index_of(
            inspector
                .record()
                .and_then(|record| record.inode())
                .or(of_subject)?,
            document,
        )
    }

    /// A name, a number, a state such as `deleted`, or a type such as `dir`.
    fn matching(&self, needle: &str, document: &Document) -> Vec<usize> {
        let (tree, number) = (&document.tree, text::parse_number(needle).map(NodeId));
        let Some(graph) = tree.survey().map(|survey| &survey.graph) else {
            return Vec::from_iter(number.and_then(|id| index_of(id, document)));
        };
        if needle == "unused" || needle == "free" {
            return (0..self.len(document))
                .filter(|&index| graph.facts(id_of(index, document)).is_none())
                .take(UNUSED_LISTED)
                .collect();
        }
        let items = tree.deleted().map_or(&[][..], |deleted| deleted.items());
        let by_old_name = items
            .iter()
            .filter(|item| contains(&item.name, needle))
            .filter_map(|item| item.inode)
            .filter(|&id| !graph.is_in_use(id));
        let by_facts = graph.nodes().iter().filter(|facts| {
            facts.reachability.word().starts_with(needle)
                || needle == "used" && facts.reachability.is_in_use()
                || facts.kind.word() == needle
                || graph
                    .path_edge(facts.id)
                    .is_some_and(|edge| contains(graph.name_of(edge), needle))
        });
        let mut rows: Vec<_> = by_facts
            .map(|facts| facts.id)
            .chain(by_old_name)
            .chain(number)
            .filter_map(|id| index_of(id, document))
            .collect();
        rows.sort();
        rows.dedup();
        rows
    }
}
