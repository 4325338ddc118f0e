//! Nodes and directory entries, in a compact form that stays in memory.
//!
//! A volume may have millions of files, so the graph is three flat vectors: the [`Facts`] of each
//! node, an [`Edge`] for each entry, and the bytes of all names. They refer to each other by index.

use super::Reachability;
use crate::analysis::EntryState;
use crate::base::Span;
use crate::model::{Node, NodeId, NodeKind, NodeState, StoredEntry, Usage};
use std::collections::BTreeMap;
use std::ops::Range;

/// What stands for the start of a path that is given only by its end.
pub const CUT_PATH_START: &[u8] = "/…".as_bytes();
/// A path with room for `n` bytes is also cut after `n` / this many names, however short they are.
const TYPICAL_NAME_LEN: usize = 8;

/// The little that the survey keeps of a node. [`crate::model::Volume::node`] reads the rest.
#[derive(Clone, Debug)]
pub struct Facts {
    pub id: NodeId,
    /// Where its record starts.
    pub offset: u64,
    pub record_len: u32,
    pub kind: NodeKind,
    pub state: NodeState,
    /// [`Reachability::Deleted`] until the node is reached or adopted, unless it is reserved.
    pub reachability: Reachability,
    /// Whether it may be in use, so that its entries and blocks were read.
    pub was_read: bool,
    /// Whether it has named streams.
    pub has_streams: bool,
    /// The link count that it stores, if the format has one.
    pub links: Option<u32>,
    /// The directory that it says it is in: by its parent field, or its `..` entry.
    pub stated_parent: Option<NodeId>,
    /// The indices of the edges that it stores, if it is a directory.
    pub(super) entries: Range<u32>,
    /// The index of the edge by which its path goes. The root has none.
    pub(super) path_edge: Option<u32>,
    /// How many entries of directories in use name it.
    pub names: u32,
}

/// A directory entry: one that is stored on disk, or one that salvage added for an orphan.
#[derive(Clone, Debug)]
pub struct Edge {
    pub directory: NodeId,
    pub child: NodeId,
    /// Where the entry starts.
    pub offset: u64,
    /// Where its name is among the names of the graph. See [`Graph::name_of`].
    pub(super) name_start: u64,
    pub(super) name_len: u16,
    /// How many bytes it takes on disk. Zero if salvage added it.
    pub entry_len: u16,
    /// The type that the entry gives its child, if the format stores one there.
    pub stated_kind: Option<NodeKind>,
    /// [`EntryState::Dangling`] until a walk has followed it.
    pub kind: EntryState,
}

/// The nodes of a volume, and the entries that join them.
#[derive(Default)]
pub struct Graph {
    /// Every node that is not blank, in ascending order.
    pub(super) nodes: Vec<Facts>,
    /// The directories that salvage made up. One may have the number of a node that is gone.
    pub(super) placeholders: BTreeMap<NodeId, Facts>,
    /// The stored entries, directory by directory, and then those that salvage added.
    pub(super) edges: Vec<Edge>,
    /// The names of all edges, end to end.
    pub(super) names: Vec<u8>,
    /// For each directory, the indices of the edges that salvage added to it.
    pub(super) adopted: BTreeMap<NodeId, Vec<u32>>,
    pub(super) root: Option<NodeId>,
}

impl Facts {
    pub(super) fn of(node: &Node) -> Self {
        Self {
            id: node.id,
            offset: node.span.start,
            record_len: node.span.len as u32,
            kind: node.kind,
            state: node.state,
            reachability: if node.state == NodeState::Reserved {
                Reachability::Reserved
            } else {
                Reachability::Deleted
            },
            was_read: false,
            has_streams: node.stream_count > 0,
            links: node.links,
            stated_parent: node.parent,
            entries: 0..0,
            path_edge: None,
            names: 0,
        }
    }

    /// The bytes of its inode.
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.record_len.into())
    }

    pub fn is_directory(&self) -> bool {
        self.kind == NodeKind::Directory
    }
}

impl Edge {
    /// The edge for an entry on disk. [`Graph::push_edge`] gives it its name.
    pub(super) fn stored(directory: NodeId, entry: &StoredEntry) -> Self {
        Self {
            directory,
            child: entry.node,
            offset: entry.span.start,
            name_start: 0,
            name_len: 0,
            entry_len: entry.span.len.min(u16::MAX.into()) as u16,
            stated_kind: entry.kind,
            kind: EntryState::Dangling,
        }
    }

    /// An edge that is nowhere on disk. [`Graph::push_edge`] gives it its name.
    pub(super) fn salvaged(directory: NodeId, child: NodeId) -> Self {
        Self {
            directory,
            child,
            offset: 0,
            name_start: 0,
            name_len: 0,
            entry_len: 0,
            stated_kind: None,
            kind: EntryState::Salvaged,
        }
    }

    /// The bytes of the entry. Empty if salvage added it.
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.entry_len.into())
    }
}

impl Graph {
    /// Every node that is not blank, in ascending order. Placeholders are not among them.
    pub fn nodes(&self) -> &[Facts] {
        &self.nodes
    }

    /// `None` for a blank node. A placeholder hides the node of the same number.
    pub fn facts(&self, id: NodeId) -> Option<&Facts> {
        self.placeholders
            .get(&id)
            .or_else(|| self.index_of(id).map(|index| &self.nodes[index]))
    }

    /// The node's type, which is unknown for a blank one.
    pub fn kind_of(&self, id: NodeId) -> NodeKind {
        self.facts(id).map_or(NodeKind::Unknown, |facts| facts.kind)
    }

    /// Whether the volume has this node in use. Placeholders do not count.
    pub fn is_in_use(&self, id: NodeId) -> bool {
        self.index_of(id)
            .is_some_and(|index| self.nodes[index].reachability.is_in_use())
    }

    /// A directory's entries in stored order, then those that salvage added.
    pub fn edges_of(&self, directory: NodeId) -> impl Iterator<Item = &Edge> {
        self.edge_indices(directory)
            .map(|index| &self.edges[index as usize])
    }

    pub fn name_of(&self, edge: &Edge) -> &[u8] {
        &self.names[edge.name_start as usize..][..edge.name_len.into()]
    }

    /// The entry by which a node's path goes.
    pub fn path_edge(&self, id: NodeId) -> Option<&Edge> {
        let index = self.facts(id)?.path_edge?;
        Some(&self.edges[index as usize])
    }

    /// The node's path from `/`. Of one that is longer than about `longest` bytes, only the end.
    pub fn path_of(&self, id: NodeId, longest: usize) -> Option<Vec<u8>> {
        if Some(id) == self.root {
            return Some(b"/".to_vec());
        }
        // From the node upwards. The name that passes the limit is still given whole.
        let mut edges = Vec::new();
        let mut len = 0;
        let mut next = Some(self.path_edge(id)?);
        while let Some(edge) = next
            && len < longest
            && edges.len() < longest / TYPICAL_NAME_LEN
        {
            len += usize::from(edge.name_len) + 1;
            edges.push(edge);
            next = self.path_edge(edge.directory);
        }
        let is_cut = !edges.is_empty() && next.is_some();
        let mut path = if is_cut {
            CUT_PATH_START.to_vec()
        } else {
            Vec::new()
        };
        for edge in edges.iter().rev() {
            path.push(b'/');
            path.extend(self.name_of(edge));
        }
        Some(path)
    }

    /// The nodes and directories in use. The other fields are left empty.
    pub(super) fn usage(&self) -> Usage {
        let mut usage = Usage::default();
        for facts in &self.nodes {
            if !facts.reachability.is_in_use() {
                continue;
            }
            usage.nodes.insert_one(facts.id.0);
            if facts.is_directory() {
                usage.directories.insert_one(facts.id.0);
            }
            if facts.reachability == Reachability::Orphan {
                usage.orphans.insert_one(facts.id.0);
            }
        }
        usage
    }

    /// Finds a node among `nodes`.
    ///
    /// Numbers ascend, so a node is no further from either end of the list than its number is from
    /// the number there. Where numbers are dense, that leaves very little to search.
    fn index_of(&self, id: NodeId) -> Option<usize> {
        let above_first = id.0.checked_sub(self.nodes.first()?.id.0)?;
        let below_last = self.nodes.last()?.id.0.checked_sub(id.0)?;
        let last_index = self.nodes.len() as u64 - 1;
        let lowest = last_index.saturating_sub(below_last) as usize;
        let highest = last_index.min(above_first) as usize;
        let candidates = self.nodes.get(lowest..highest + 1)?;
        let found = candidates
            .binary_search_by_key(&id, |facts| facts.id)
            .ok()?;
        Some(lowest + found)
    }

    /// Makes up a directory with this number. It has no place yet.
    pub(super) fn add_placeholder(&mut self, id: NodeId) {
        let facts = Facts {
            reachability: Reachability::Placeholder,
            was_read: true,
            ..Facts::of(&Node::placeholder_directory(id))
        };
        self.placeholders.insert(id, facts);
    }

    pub(super) fn facts_mut(&mut self, id: NodeId) -> Option<&mut Facts> {
        let index = self.index_of(id);
        self.placeholders
            .get_mut(&id)
            .or(index.map(|index| &mut self.nodes[index]))
    }

    /// The indices of [`Graph::edges_of`].
    pub(super) fn edge_indices(&self, directory: NodeId) -> impl Iterator<Item = u32> {
        let stored = self
            .facts(directory)
            .map_or(0..0, |facts| facts.entries.clone());
        let adopted = self.adopted.get(&directory).into_iter().flatten();
        stored.chain(adopted.copied())
    }

    /// Adds an edge with its name, and returns its index.
    pub(super) fn push_edge(&mut self, edge: Edge, name: &[u8]) -> u32 {
        let name = &name[..name.len().min(u16::MAX.into())];
        self.edges.push(Edge {
            name_start: self.names.len() as u64,
            name_len: name.len() as u16,
            ..edge
        });
        self.names.extend_from_slice(name);
        self.edges.len() as u32 - 1
    }

    /// Adds a graph whose nodes all have higher numbers.
    pub(super) fn append(&mut self, later: Graph) {
        let edge_shift = self.edges.len() as u32;
        let name_shift = self.names.len() as u64;
        let shifted = |facts: Facts| Facts {
            entries: facts.entries.start + edge_shift..facts.entries.end + edge_shift,
            ..facts
        };
        self.nodes.extend(later.nodes.into_iter().map(shifted));
        self.edges.extend(later.edges.into_iter().map(|edge| Edge {
            name_start: edge.name_start + name_shift,
            ..edge
        }));
        self.names.extend(later.names);
    }
}
