//! Nodes and directory entries, in a compact form that stays in memory.

use crate::base::Span;
use crate::model::{Node, NodeId, NodeKind, NodeState, Usage};
use std::collections::BTreeMap;
use std::ops::Range;

/// The directory for orphans, on a volume that has none of its own.
pub const LOST_AND_FOUND: NodeId = NodeId(u64::MAX);
pub const LOST_AND_FOUND_NAME: &[u8] = b"lost+found";
/// What stands for the start of a path that is given only by its end.
pub const CUT_PATH_START: &[u8] = "/…".as_bytes();
/// A path is also cut where its names are so many that they would fill the room at this length each.
const USUAL_NAME: usize = 8;

/// What has become of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reachability {
    /// Reached from the root by real entries.
    InTree,
    /// In use, and reached only through salvage.
    Orphan,
    Reserved,
    Deleted,
    /// A directory that salvage made up to hold orphans.
    Placeholder,
}

impl Reachability {
    pub fn word(self) -> &'static str {
        match self {
            Self::InTree => "in use",
            Self::Orphan => "orphan",
            Self::Reserved => "reserved",
            Self::Deleted => "deleted",
            Self::Placeholder => "made up by salvage",
        }
    }

    pub fn is_in_use(self) -> bool {
        matches!(self, Self::InTree | Self::Orphan | Self::Reserved)
    }
}

#[derive(Clone, Debug)]
pub struct Facts {
    pub id: NodeId,
    /// Where its record starts.
    pub offset: u64,
    pub record_len: u32,
    pub kind: NodeKind,
    pub state: NodeState,
    pub reachability: Reachability,
    /// Whether it may be in use, so that its entries and blocks were read.
    pub was_read: bool,
    pub links: Option<u32>,
    /// By its own account: its parent field, or its `..` entry.
    pub stated_parent: Option<NodeId>,
    /// Its real entries, in stored order.
    pub(super) entries: Range<u32>,
    /// The entry by which its path goes.
    pub(super) path_edge: Option<u32>,
    /// How many entries of directories in use name it.
    pub names: u32,
}

#[derive(Clone, Debug)]
pub struct Edge {
    pub directory: NodeId,
    pub child: NodeId,
    /// Where the entry starts.
    pub offset: u64,
    pub(super) name_start: u64,
    pub(super) name_len: u16,
    pub entry_len: u16,
    pub stated_kind: Option<NodeKind>,
    pub kind: EntryState,
}

/// How an entry comes to be in its directory. Where names are the same, entries sort in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum EntryState {
    /// The directory lists it, and it names a file in use.
    Listed,
    /// No directory lists it. Salvage put it here, where it most likely was or else in `lost+found`.
    Salvaged,
    /// It was deleted from this directory.
    Deleted,
    /// It names something that can have only one place, and has that place elsewhere. Following it could loop.
    Repeated,
    /// It names nothing that is in use.
    Dangling,
}

impl EntryState {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Listed => "listed",
            Self::Salvaged => "salvaged",
            Self::Deleted => "deleted",
            Self::Repeated => "loop",
            Self::Dangling => "missing",
        }
    }

    /// What a listing says after the name.
    pub(crate) fn remark(self) -> Option<&'static str> {
        (self != Self::Listed).then(|| self.word())
    }
}

#[derive(Default)]
pub struct Graph {
    /// Every node that is not blank, in ascending order.
    pub(super) nodes: Vec<Facts>,
    pub(super) placeholders: BTreeMap<NodeId, Facts>,
    pub(super) edges: Vec<Edge>,
    pub(super) names: Vec<u8>,
    /// The adopted edges of each directory.
    pub(super) adopted: BTreeMap<NodeId, Vec<u32>>,
    pub(super) root: Option<NodeId>,
    /// The real `lost+found` in the root, once orphans have been put there.
    pub(super) own_lost_and_found: Option<NodeId>,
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
            links: node.links,
            stated_parent: node.parent,
            entries: 0..0,
            path_edge: None,
            names: 0,
        }
    }

    pub fn span(&self) -> Span {
        Span::new(self.offset, self.record_len.into())
    }

    pub fn is_directory(&self) -> bool {
        self.kind == NodeKind::Directory
    }
}

impl Edge {
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.entry_len.into())
    }
}

impl Graph {
    /// Every node that is not blank, in ascending order. Phantoms are not among them.
    pub fn nodes(&self) -> &[Facts] {
        &self.nodes
    }

    /// A placeholder stands in for a node of the same number.
    pub fn facts(&self, id: NodeId) -> Option<&Facts> {
        self.placeholders
            .get(&id)
            .or_else(|| self.index_of(id).map(|index| &self.nodes[index]))
    }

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
        Some(&self.edges[self.facts(id)?.path_edge? as usize])
    }

    /// The node's path from `/`. Of one that is longer than about `longest` bytes, only the end.
    pub fn path_of(&self, id: NodeId, longest: usize) -> Option<Vec<u8>> {
        if Some(id) == self.root {
            return Some(b"/".to_vec());
        }
        let upwards = std::iter::successors(Some(self.path_edge(id)?), |edge| {
            self.path_edge(edge.directory)
        });
        let mut len = 0;
        let fits = |edge: &&Edge| {
            len += usize::from(edge.name_len) + 1;
            len <= longest + usize::from(edge.name_len)
        };
        let edges: Vec<_> = upwards
            .take(longest / USUAL_NAME)
            .take_while(fits)
            .collect();
        let is_cut = edges
            .last()
            .is_some_and(|top| self.path_edge(top.directory).is_some());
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

    pub(super) fn usage(&self) -> Usage {
        let mut usage = Usage::default();
        for facts in self
            .nodes
            .iter()
            .filter(|facts| facts.reachability.is_in_use())
        {
            usage.nodes.insert_one(facts.id.0);
            if facts.is_directory() {
                usage.directories.insert_one(facts.id.0);
            }
        }
        usage
    }

    pub(super) fn index_of(&self, id: NodeId) -> Option<usize> {
        // Numbers are mostly dense, so the place that a node would have without gaps bounds the search tightly.
        let (first, last) = (self.nodes.first()?.id.0, self.nodes.last()?.id.0);
        let end = self.nodes.len().min(
            usize::try_from(id.0.checked_sub(first)?).map_or(usize::MAX, |i| i.saturating_add(1)),
        );
        let start = (self.nodes.len() - 1)
            .saturating_sub(usize::try_from(last.checked_sub(id.0)?).unwrap_or(usize::MAX));
        self.nodes
            .get(start..end)?
            .binary_search_by_key(&id, |facts| facts.id)
            .ok()
            .map(|index| start + index)
    }

    pub(super) fn facts_mut(&mut self, id: NodeId) -> Option<&mut Facts> {
        let index = self.index_of(id);
        self.placeholders
            .get_mut(&id)
            .or(index.map(|index| &mut self.nodes[index]))
    }

    pub(super) fn edge_indices(&self, directory: NodeId) -> impl Iterator<Item = u32> {
        let real = self
            .facts(directory)
            .map_or(0..0, |facts| facts.entries.clone());
        real.chain(self.adopted.get(&directory).into_iter().flatten().copied())
    }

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
        let (edges, names) = (self.edges.len() as u32, self.names.len() as u64);
        let shifted = |facts: Facts| Facts {
            entries: facts.entries.start + edges..facts.entries.end + edges,
            ..facts
        };
        self.nodes.extend(later.nodes.into_iter().map(shifted));
        self.edges.extend(later.edges.into_iter().map(|edge| Edge {
            name_start: edge.name_start + names,
            ..edge
        }));
        self.names.extend(later.names);
    }
}
