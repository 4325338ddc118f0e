//! Compares two volumes as trees of files: what was added, removed, moved and changed.
//!
//! The [`Pairing`] gives the entries that are in both volumes, and those are compared. An entry
//! that is gone was moved if a new entry names the same file. Such an entry is looked up by a
//! [`Clue`], and then confirmed. What remains was removed or added.

use super::contents::ContentComparer;
use super::pairing::Pairing;
use super::{Difference, DifferenceKind, NEW, OLD, describe_runs, shown_end};
use crate::analysis::survey::{Edge, Graph};
use crate::analysis::tree::LONGEST_PATH;
use crate::analysis::{Handle, Tree, push_name};
use crate::base::{Progress, Result, Runs, Span, text};
use crate::model::{Content, Node, NodeId, NodeKind};
use std::collections::{HashMap, HashSet};

/// Once the paths of the files that are listed take this many bytes, the rest are only counted.
const MOST_PATH_BYTES: usize = 32 << 20;

/// The differences of files, by path. `changed` holds every byte in which the images differ.
pub fn compare(trees: [&Tree; 2], changed: &Runs, progress: &Progress) -> Result<Vec<Difference>> {
    let [Some(old), Some(new)] = trees.map(Tree::survey) else {
        return Ok(Vec::new());
    };
    let graphs = [&old.graph, &new.graph];
    let pairing = Pairing::of(graphs, trees.map(|tree| tree.volume().summary().root));
    let images = trees.map(|tree| tree.volume().image());
    let mut comparer = FileComparer {
        trees,
        graphs,
        contents: ContentComparer::new(images, changed, progress),
        list: Vec::new(),
        path_bytes: 0,
        omitted: 0,
    };

    let old_entries = pairing.kept.len() + pairing.gone.len();
    progress.begin("comparing files", old_entries as u64);
    // A file with several names is compared once.
    let mut compared = HashSet::new();
    for &edges in &pairing.kept {
        progress.advance(1)?;
        if compared.insert(edges.map(|edge| edge.child)) {
            comparer.note_changes(edges)?;
        }
    }
    comparer.note_unpaired(&pairing, progress)?;

    let mut list = comparer.list;
    // By the new path, and then by the old one.
    list.sort_by(|one, other| one.paths.iter().rev().cmp(other.paths.iter().rev()));
    if comparer.omitted > 0 {
        let description = format!(
            "{} more differences of files were only counted",
            comparer.omitted
        );
        list.push(Difference::of_volume(None, description));
    }
    Ok(list)
}

/// What a file may be recognised by under another name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Clue {
    Number(NodeId),
    /// Where its data starts, for formats in which a move changes the number.
    Data(u64),
}

/// The new entries, any of which may turn out to be where a file moved to.
struct MoveTargets<'a> {
    /// `None` for one that a move has taken.
    entries: Vec<Option<&'a Edge>>,
    /// Indices into `entries`, with the first at the end.
    by_clue: HashMap<Clue, Vec<usize>>,
}

impl<'a> MoveTargets<'a> {
    /// The first entry with this clue that has not been taken, and its index.
    fn first_with(&mut self, clue: Clue) -> Option<(usize, &'a Edge)> {
        let indices = self.by_clue.get_mut(&clue)?;
        while let Some(&index) = indices.last() {
            if let Some(edge) = self.entries[index] {
                return Some((index, edge));
            }
            indices.pop();
        }
        None
    }
}

struct FileComparer<'a> {
    trees: [&'a Tree; 2],
    graphs: [&'a Graph; 2],
    contents: ContentComparer<'a>,
    list: Vec<Difference>,
    /// How many bytes the paths in `list` take.
    path_bytes: usize,
    /// How many differences were left out of `list`.
    omitted: u64,
}

impl FileComparer<'_> {
    /// Lists the entries that only one volume has, as moved, removed or added.
    fn note_unpaired(&mut self, pairing: &Pairing, progress: &Progress) -> Result<()> {
        let mut targets = self.move_targets(pairing);
        for &old in &pairing.gone {
            progress.advance(1)?;
            let successor = pairing.directories.get(&old.child).copied();
            if let Some(new) = self.take_move_target(old, successor, &mut targets)? {
                self.push(DifferenceKind::Moved, [Some(old), Some(new)], None, "");
                self.note_changes([old, new])?;
            } else {
                let summary = self.summary(OLD, old);
                self.push(DifferenceKind::Removed, [Some(old), None], None, &summary);
            }
        }
        for new in targets.entries.into_iter().flatten() {
            let summary = self.summary(NEW, new);
            self.push(DifferenceKind::Added, [None, Some(new)], None, &summary);
        }
        Ok(())
    }

    fn move_targets<'e>(&self, pairing: &Pairing<'e>) -> MoveTargets<'e> {
        let mut by_clue = HashMap::<Clue, Vec<usize>>::new();
        // Finding a file's clues maps it, which is wasted if nothing can have moved.
        if !pairing.gone.is_empty() {
            for (index, edge) in pairing.new.iter().enumerate().rev() {
                for clue in self.clues(NEW, edge.child) {
                    by_clue.entry(clue).or_default().push(index);
                }
            }
        }
        let entries = pairing.new.iter().copied().map(Some).collect();
        MoveTargets { entries, by_clue }
    }

    /// Takes the new entry for the file that `old` named, if there is one. For a directory,
    /// `successor` is what the pairing says that it has become.
    fn take_move_target<'e>(
        &mut self,
        old: &Edge,
        successor: Option<NodeId>,
        targets: &mut MoveTargets<'e>,
    ) -> Result<Option<&'e Edge>> {
        let own_clues = self.clues(OLD, old.child);
        for clue in successor.map(Clue::Number).into_iter().chain(own_clues) {
            let Some((index, new)) = targets.first_with(clue) else {
                continue;
            };
            if successor == Some(new.child) || self.is_same_file([old, new])? {
                return Ok(targets.entries[index].take());
            }
        }
        Ok(None)
    }

    /// A node, and its content if it is of a type that has data.
    fn file(&self, side: usize, id: NodeId) -> Option<(Node, Content)> {
        let tree = self.trees[side];
        let handle = Handle::Node(id);
        let node = tree.node(handle)?;
        let content = if node.kind.has_data() {
            tree.content(handle, &node)
        } else {
            Content::default()
        };
        Some((node, content))
    }

    fn clues(&self, side: usize, id: NodeId) -> impl Iterator<Item = Clue> + use<> {
        let data = self.start_of_data(side, id).map(Clue::Data);
        [Clue::Number(id)].into_iter().chain(data)
    }

    fn start_of_data(&self, side: usize, id: NodeId) -> Option<u64> {
        let (_, content) = self.file(side, id)?;
        let source = content.extents.iter().find_map(|extent| extent.source())?;
        Some(source.start)
    }

    /// Numbers and blocks are reused, so the file must also have kept its name or its bytes.
    fn is_same_file(&mut self, edges: [&Edge; 2]) -> Result<bool> {
        let files = [OLD, NEW].map(|side| self.file(side, edges[side].child));
        let [Some((old, old_content)), Some((new, new_content))] = files else {
            return Ok(false);
        };
        if old.kind != new.kind || old.is_directory() {
            return Ok(false);
        }
        if self.graphs[OLD].name_of(edges[OLD]) == self.graphs[NEW].name_of(edges[NEW]) {
            return Ok(true);
        }
        if old_content.len() != new_content.len() {
            return Ok(false);
        }
        let differing = self.contents.differing([&old_content, &new_content])?;
        Ok(differing.is_some_and(|runs| runs.is_empty()))
    }

    /// Lists a file that both volumes have, if its contents, mode, owner or device differ.
    fn note_changes(&mut self, edges: [&Edge; 2]) -> Result<()> {
        let files = [OLD, NEW].map(|side| self.file(side, edges[side].child));
        let [Some((old, old_content)), Some((new, new_content))] = files else {
            return Ok(());
        };
        let contents = [&old_content, &new_content];
        let differing = self.contents.differing(contents)?;
        let mut clauses = content_clauses(contents, differing.as_ref());
        let mut offset = None;
        if !clauses.is_empty() {
            let first_change = differing.as_ref().and_then(Runs::first);
            let position = first_change.unwrap_or(old_content.len());
            let sources = new_content.sources_of(Span::new(position, 1));
            offset = sources.first().map(|source| source.start);
            // A link's targets say more than which of their bytes differ.
            if new.kind == NodeKind::Symlink {
                let old_target = shown_end(&self.trees[OLD].link_target(&old_content));
                let new_target = shown_end(&self.trees[NEW].link_target(&new_content));
                clauses = vec![format!("target {old_target} → {new_target}")];
            }
        }
        clauses.extend(metadata_clauses(&old, &new));
        if !clauses.is_empty() {
            let detail = format!(": {}", clauses.join("; "));
            self.push(DifferenceKind::Changed, edges.map(Some), offset, &detail);
        }
        Ok(())
    }

    /// Such as ` (file, inode 17, 2.39 KiB)`.
    fn summary(&self, side: usize, edge: &Edge) -> String {
        let Some(node) = self.trees[side].node(Handle::Node(edge.child)) else {
            return String::new();
        };
        let mut parts = vec![node.kind.word().to_owned()];
        if node.is_placeholder() {
            parts.push("made up by salvage".into());
        } else {
            parts.push(format!("inode {}", node.id));
        }
        if node.kind.has_data() {
            parts.push(text::size(node.size));
        }
        let facts = self.graphs[side].facts(node.id);
        if facts.is_some_and(|facts| facts.names > 1 && !facts.is_directory()) {
            parts.push("a hard link".into());
        }
        format!(" ({})", parts.join(", "))
    }

    /// Adds a difference, whose description ends with `detail`. Without an `offset` it points at
    /// the file's inode.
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
        let paths = [OLD, NEW].map(|side| Some(path_of(self.graphs[side], edges[side]?)));
        self.path_bytes += paths.iter().flatten().map(Vec::len).sum::<usize>();
        let mut shown: Vec<_> = paths.iter().flatten().map(|path| shown_end(path)).collect();
        let name = if kind == DifferenceKind::Moved {
            shown.join(" → ")
        } else {
            shown.pop().unwrap_or_default()
        };
        let offset = offset.or_else(|| self.inode_offset(edges));
        let mut difference =
            Difference::new(kind, offset, format!("{} {name}{detail}", kind.word()));
        difference.paths = paths;
        self.list.push(difference);
    }

    /// Where the file's inode is in the second volume, or else was in the first.
    fn inode_offset(&self, edges: [Option<&Edge>; 2]) -> Option<u64> {
        let facts_on = |side: usize| self.graphs[side].facts(edges[side]?.child);
        let span = facts_on(NEW).or_else(|| facts_on(OLD))?.span();
        (!span.is_empty()).then_some(span.start)
    }
}

/// The path of this very entry, which need not be the first of its file's names.
fn path_of(graph: &Graph, edge: &Edge) -> Vec<u8> {
    let mut path = graph
        .path_of(edge.directory, LONGEST_PATH)
        .unwrap_or_default();
    push_name(&mut path, graph.name_of(edge));
    path
}

/// `differing` is what [`ContentComparer::differing`] gave. Empty if the contents are the same.
fn content_clauses([old, new]: [&Content; 2], differing: Option<&Runs>) -> Vec<String> {
    let mut clauses = Vec::new();
    if old.len() != new.len() {
        clauses.push(format!("size {} → {}", old.len(), new.len()));
    }
    match differing {
        Some(runs) if runs.is_empty() => {}
        Some(runs) => clauses.push(format!("content at {}", describe_runs("byte", runs))),
        None => {
            clauses.push("content not compared, since too many files share their blocks".into())
        }
    }
    clauses
}

/// What only one of the two formats stores is no difference.
fn metadata_clauses(old: &Node, new: &Node) -> Vec<String> {
    let mut clauses = Vec::new();
    if let Some((old_mode, new_mode)) = old.permissions.zip(new.permissions)
        && old_mode != new_mode
    {
        clauses.push(format!("mode {} → {}", old.mode_text(), new.mode_text()));
    }
    let owners = old.owner.zip(new.owner);
    let devices = old.device.zip(new.device);
    for (what, pair) in [("owner", owners), ("device", devices)] {
        if let Some((old, new)) = pair
            && old != new
        {
            clauses.push(format!("{what} {}:{} → {}:{}", old.0, old.1, new.0, new.1));
        }
    }
    clauses
}
