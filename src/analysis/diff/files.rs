//! Two volumes as trees of files: what was added, removed, moved and changed.

use super::contents::Contents;
use super::pairing::Pairing;
use super::{Difference, DifferenceKind, shown_end, some_runs};
use crate::analysis::survey::{Edge, Graph};
use crate::analysis::tree::LONGEST_PATH;
use crate::analysis::{Handle, Tree, push_name};
use crate::base::{Progress, Result, Runs, text};
use crate::model::{Content, Node, NodeId, NodeKind};
use std::collections::{HashMap, HashSet};

/// Files are only counted once the paths of those that are listed take this many bytes.
const MOST_PATH_BYTES: usize = 32 << 20;

struct Files<'a> {
    trees: [&'a Tree; 2],
    graphs: [&'a Graph; 2],
    contents: Contents<'a>,
    list: Vec<Difference>,
    path_bytes: usize,
    omitted: u64,
}

/// What a file may be recognised by under another name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Clue {
    Number(NodeId),
    /// Where its data starts, for formats in which a move changes the number.
    Data(u64),
}

pub fn compare(trees: [&Tree; 2], changed: &Runs, progress: &Progress) -> Result<Vec<Difference>> {
    let [Some(old), Some(new)] = trees.map(Tree::survey) else {
        return Ok(Vec::new());
    };
    let graphs = [&old.graph, &new.graph];
    let pairing = Pairing::of(graphs, trees.map(|tree| tree.volume().summary().root));
    let contents = Contents::new(trees.map(|tree| tree.volume().image()), changed, progress);
    let mut files = Files {
        trees,
        graphs,
        contents,
        list: Vec::new(),
        path_bytes: 0,
        omitted: 0,
    };

    progress.begin(
        "comparing files",
        (pairing.kept.len() + pairing.gone.len()) as u64,
    );
    let mut compared = HashSet::new();
    for &edges in &pairing.kept {
        progress.advance(1)?;
        if compared.insert(edges.map(|edge| edge.child)) {
            files.note_changes(edges)?;
        }
    }
    files.note_the_rest(&pairing, progress)?;
    files
        .list
        .sort_by(|one, other| one.paths.iter().rev().cmp(other.paths.iter().rev()));
    if files.omitted > 0 {
        let description = format!(
            "{} more differences of files were only counted",
            files.omitted
        );
        files
            .list
            .push(Difference::new(DifferenceKind::Volume, None, description));
    }
    Ok(files.list)
}

impl Files<'_> {
    fn note_the_rest(&mut self, pairing: &Pairing, progress: &Progress) -> Result<()> {
        let mut candidates = HashMap::<Clue, Vec<usize>>::new();
        for (index, edge) in pairing
            .new
            .iter()
            .enumerate()
            .rev()
            .filter(|_| !pairing.gone.is_empty())
        {
            self.clues(1, edge.child)
                .for_each(|clue| candidates.entry(clue).or_default().push(index));
        }
        let mut unclaimed: Vec<_> = pairing.new.iter().copied().map(Some).collect();
        for &old in &pairing.gone {
            progress.advance(1)?;
            let mut moved = None;
            let successor = pairing.directories.get(&old.child).copied();
            for clue in successor
                .map(Clue::Number)
                .into_iter()
                .chain(self.clues(0, old.child))
            {
                let Some(indices) = candidates.get_mut(&clue) else {
                    continue;
                };
                while indices
                    .pop_if(|index| unclaimed[*index].is_none())
                    .is_some()
                {}
                if let Some((index, new)) = indices
                    .last()
                    .and_then(|&index| Some((index, unclaimed[index]?)))
                    && (successor == Some(new.child) || self.is_same_file([old, new])?)
                {
                    moved = unclaimed[index].take();
                    break;
                }
            }
            match moved {
                Some(new) => {
                    self.push(DifferenceKind::Moved, [Some(old), Some(new)], None, "");
                    self.note_changes([old, new])?;
                }
                None => self.push(
                    DifferenceKind::Removed,
                    [Some(old), None],
                    None,
                    &self.summary(0, old),
                ),
            }
        }
        for new in unclaimed.into_iter().flatten() {
            self.push(
                DifferenceKind::Added,
                [None, Some(new)],
                None,
                &self.summary(1, new),
            );
        }
        Ok(())
    }

    fn file(&self, side: usize, id: NodeId) -> Option<(Node, Content)> {
        let (tree, handle) = (self.trees[side], Handle::Node(id));
        let node = tree.node(handle)?;
        let content = if node.kind.has_data() {
            tree.content(handle, &node)
        } else {
            Content::default()
        };
        Some((node, content))
    }

    fn clues(&self, side: usize, id: NodeId) -> impl Iterator<Item = Clue> + use<> {
        let data = self
            .file(side, id)
            .and_then(|(_, content)| content.extents.iter().find_map(|extent| extent.source()));
        [Clue::Number(id)]
            .into_iter()
            .chain(data.map(|source| Clue::Data(source.start)))
    }

    /// Numbers and blocks are reused, so the file must also have kept its name or its bytes.
    fn is_same_file(&mut self, edges: [&Edge; 2]) -> Result<bool> {
        let [Some((old, before)), Some((new, now))] =
            [0, 1].map(|side| self.file(side, edges[side].child))
        else {
            return Ok(false);
        };
        if old.kind != new.kind || old.is_directory() {
            return Ok(false);
        }
        Ok(
            self.graphs[0].name_of(edges[0]) == self.graphs[1].name_of(edges[1])
                || before.len() == now.len()
                    && self
                        .contents
                        .differing([&before, &now])?
                        .is_some_and(|runs| runs.is_empty()),
        )
    }

    fn note_changes(&mut self, edges: [&Edge; 2]) -> Result<()> {
        let [Some((old, before)), Some((new, now))] =
            [0, 1].map(|side| self.file(side, edges[side].child))
        else {
            return Ok(());
        };
        let (mut clauses, mut offset) = (Vec::new(), None);
        let differing = self.contents.differing([&before, &now])?;
        if differing.as_ref().is_none_or(|runs| !runs.is_empty()) || before.len() != now.len() {
            let position = differing
                .as_ref()
                .and_then(Runs::first)
                .unwrap_or(before.len());
            offset = now
                .sources_of(crate::base::Span::new(position, 1))
                .first()
                .map(|source| source.start);
            if new.kind == NodeKind::Symlink {
                let target =
                    |side: usize, content| shown_end(&self.trees[side].link_target(content));
                clauses.push(format!(
                    "target {} → {}",
                    target(0, &before),
                    target(1, &now)
                ));
            } else {
                clauses.extend(
                    (before.len() != now.len())
                        .then(|| format!("size {} → {}", before.len(), now.len())),
                );
                clauses.extend(match differing {
                    Some(runs) => (!runs.is_empty())
                        .then(|| format!("content at {}", some_runs("byte", &runs))),
                    None => {
                        Some("content not compared, since too many files share their blocks".into())
                    }
                });
            }
        }
        if old
            .permissions
            .zip(new.permissions)
            .is_some_and(|(old, new)| old != new)
        {
            clauses.push(format!("mode {} → {}", old.mode_text(), new.mode_text()));
        }
        for (what, pairs) in [
            ("owner", old.owner.zip(new.owner)),
            ("device", old.device.zip(new.device)),
        ] {
            let changed = pairs.filter(|(old, new)| old != new);
            clauses.extend(
                changed
                    .map(|(old, new)| format!("{what} {}:{} → {}:{}", old.0, old.1, new.0, new.1)),
            );
        }
        if !clauses.is_empty() {
            self.push(
                DifferenceKind::Changed,
                edges.map(Some),
                offset,
                &format!(": {}", clauses.join("; ")),
            );
        }
        Ok(())
    }

    /// Such as ` (file, inode 17, 2.39 KiB)`.
    fn summary(&self, side: usize, edge: &Edge) -> String {
        let Some(node) = self.trees[side].node(Handle::Node(edge.child)) else {
            return String::new();
        };
        let number = if node.is_placeholder() {
            "made up by salvage".into()
        } else {
            format!("inode {}", node.id)
        };
        let size = if node.kind.has_data() {
            format!(", {}", text::size(node.size))
        } else {
            String::new()
        };
        let has_others = self.graphs[side]
            .facts(node.id)
            .is_some_and(|facts| facts.names > 1 && !facts.is_directory());
        format!(
            " ({}, {number}{size}{})",
            node.kind.word(),
            if has_others { ", a hard link" } else { "" }
        )
    }

    /// Without an `offset` it points at the file's inode.
    fn push(
        &mut self,
        kind: DifferenceKind,
        edges: [Option<&Edge>; 2],
        offset: Option<u64>,
        detail: &str,
    ) {
        if self.path_bytes > MOST_PATH_BYTES {
            self.omitted += 1;
            return;
        }
        let paths = [0, 1].map(|side| {
            let mut path = self.graphs[side]
                .path_of(edges[side]?.directory, LONGEST_PATH)
                .unwrap_or_default();
            push_name(&mut path, self.graphs[side].name_of(edges[side]?));
            Some(path)
        });
        self.path_bytes += paths.iter().flatten().map(Vec::len).sum::<usize>();
        let shown: Vec<_> = paths.iter().flatten().map(|path| shown_end(path)).collect();
        let name = if kind == DifferenceKind::Moved {
            shown.join(" → ")
        } else {
            shown.last().cloned().unwrap_or_default()
        };
        let inode = [1, 0]
            .into_iter()
            .find_map(|side| Some(self.graphs[side].facts(edges[side]?.child)?.span()));
        let offset = offset.or(inode.filter(|span| !span.is_empty()).map(|span| span.start));
        self.list.push(Difference {
            paths,
            ..Difference::new(kind, offset, format!("{} {name}{detail}", kind.word()))
        });
    }
}
