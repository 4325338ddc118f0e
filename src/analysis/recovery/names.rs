//! Joins removed directory entries to the deleted files that had them.
//!
//! A removed entry gives a name and an inode number, but the file may have been renamed since, or
//! the number reused. So the names are tried newest first, and a deleted file takes the first that
//! can be its own. Each name that is left over becomes an item without content, which says what
//! became of its file.

use super::{Finder, Origin, Recoverable};
use crate::analysis::Reachability;
use crate::base::{Progress, Result};
use crate::model::{
    Content, EntryRole, NameOwner, NameTrace, Node, NodeId, NodeState, OldName, Report, StoredEntry,
};
use std::collections::{BTreeMap, HashMap, HashSet};

/// What became of the file behind a name that no item takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    /// It is in use, or is a deleted item, under another name.
    Renamed,
    /// Its inode is in use, and nothing tells whether by the same file.
    RenamedOrReused,
    /// Its inode is in use by a file that is surely another.
    Reused,
    /// Its inode is not in use, and no item can be shown to be the same file.
    Gone,
    /// The entry no longer says which inode it named.
    Unnumbered,
}

/// An old name, with what its entry still tells of the file.
pub(super) type TracedName = (OldName, NameTrace);

impl Fate {
    fn describe(self, inode: NodeId) -> String {
        match self {
            Self::Renamed => format!("a former name of inode {inode}, which went on under another"),
            Self::RenamedOrReused => {
                format!(
                    "only the name is left; inode {inode} has another name, \
                     after a rename or a reuse"
                )
            }
            Self::Reused => {
                format!("only the name is left; inode {inode} now belongs to another file")
            }
            Self::Gone => format!("only the name is left; inode {inode} is gone"),
            Self::Unnumbered => "only the name is left".into(),
        }
    }
}

impl Finder<'_> {
    /// Adds to the `names` from history those in the slack of directories in use, and then those in
    /// deleted directories. The result counts as oldest first.
    pub(super) fn old_names(
        &self,
        names: Vec<OldName>,
        progress: &Progress,
    ) -> Result<Vec<TracedName>> {
        let directories = &self.survey.usage.directories;
        progress.begin("reading old entries", directories.count());
        // History knows which file had a name. The same entry, found again in a directory, does
        // not.
        let owners: HashMap<_, _> = names
            .iter()
            .map(|old| ((old.directory, old.node, old.name.clone()), old.owner))
            .collect();
        let untraced = |old| (old, NameTrace::default());
        let mut names: Vec<_> = names.into_iter().map(untraced).collect();
        let mut gather = |directory: &Node, content: &Content, is_deleted: bool| {
            let mut keep = |entry: StoredEntry, trace: NameTrace| {
                if entry.role == EntryRole::Child {
                    let key = (directory.id, entry.node, entry.name.to_vec());
                    let owner = owners.get(&key).copied().unwrap_or(trace.owner);
                    let (directory, node, name) = key;
                    let old = OldName {
                        directory,
                        name,
                        node,
                        kind: entry.kind,
                        owner,
                    };
                    names.push((old, trace));
                }
            };
            self.volume
                .remnants()
                .traced_entries(directory, content, &mut keep);
            // In a deleted directory, even the entries that were never removed are old.
            if is_deleted {
                let mut keep_untraced = |entry: StoredEntry| keep(entry, NameTrace::default());
                self.volume
                    .entries(directory, content, &mut Report::muted(), &mut keep_untraced);
            }
        };
        let mut content = Content::default();
        for id in directories.iter().flatten() {
            let Some(directory) = self.volume.node(NodeId(id)) else {
                continue;
            };
            progress.advance(1)?;
            self.volume
                .map(&directory, &mut content, &mut Report::muted());
            gather(&directory, &content, false);
        }
        for (index, item) in self.items.iter().enumerate() {
            // Names are tied to their directory by its number, so that must still mean this one.
            let id = item.node.id;
            if item.node.is_directory()
                && self.newest.get(&id) == Some(&index)
                && !directories.contains(id.0)
            {
                gather(&item.node, &item.content, true);
            }
        }
        Ok(names)
    }

    /// Gives each nameless item its last name. A name that no item takes and no directory holds
    /// becomes an item.
    ///
    /// Returns the indices of those new items that do not show a file to be lost.
    pub(super) fn apply_names(&mut self, names: Vec<TracedName>) -> HashSet<usize> {
        let unclaimed = self.name_items(names);
        let mut former_names = HashSet::new();
        self.items.reserve_exact(unclaimed.len());
        for (old, trace) in unclaimed {
            let fate = self.fate_of(&old);
            if matches!(fate, Fate::Renamed | Fate::RenamedOrReused) {
                former_names.insert(self.items.len());
            }
            self.stated_parents.push(Some(old.directory));
            self.items.push(Recoverable {
                origin: Origin::Name,
                node: Node {
                    id: old.node,
                    state: NodeState::Deleted,
                    times: trace.times,
                    size: trace.size,
                    ..Node::default()
                },
                inode: (fate != Fate::Unnumbered).then_some(old.node),
                name: old.name,
                directory: None,
                content: Content::default(),
                reused: Vec::new(),
                source: fate.describe(old.node),
            });
        }
        former_names
    }

    /// Returns the names that are left over, by directory and name.
    fn name_items(&mut self, names: Vec<TracedName>) -> Vec<TracedName> {
        let graph = &self.survey.graph;
        let mut live_names: HashMap<NodeId, HashSet<&[u8]>> = HashMap::new();
        let mut unclaimed = BTreeMap::new();
        for (old, trace) in names.into_iter().rev() {
            if old.name.is_empty() {
                continue;
            }
            let listed_names = live_names.entry(old.directory).or_insert_with(|| {
                let edges = graph.edges_of(old.directory);
                edges.map(|edge| graph.name_of(edge)).collect()
            });
            let is_listed = listed_names.contains(old.name.as_slice());
            if self.belongs_to_file_in_use(&old, is_listed) {
                continue;
            }
            if let Some(index) = self.item_for(&old) {
                self.items[index].name = old.name;
                self.stated_parents[index].get_or_insert(old.directory);
            } else if !is_listed {
                let key = (old.directory, old.name.clone());
                unclaimed.entry(key).or_insert((old, trace));
            }
        }
        // A name that some item has in that directory needs no item of its own.
        for (item, parent) in self.items.iter().zip(&self.stated_parents) {
            if let Some(parent) = *parent {
                unclaimed.remove(&(parent, item.name.clone()));
            }
        }
        unclaimed.into_values().collect()
    }

    /// Whether the name is accounted for by a file in use: one that kept it when it moved, an
    /// orphan, or one whose directory still lists the name, as `is_listed` says.
    fn belongs_to_file_in_use(&self, old: &OldName, is_listed: bool) -> bool {
        if matches!(old.owner, NameOwner::Replaced | NameOwner::Unnumbered) {
            return false;
        }
        let graph = &self.survey.graph;
        let was_moved = graph
            .path_edge(old.node)
            .is_some_and(|edge| graph.name_of(edge) == old.name);
        let is_orphan = graph
            .facts(old.node)
            .is_some_and(|facts| facts.reachability == Reachability::Orphan);
        was_moved || is_orphan || (is_listed && graph.is_in_use(old.node))
    }

    /// The index of the item that takes this name: the last with its number, unless that has
    /// another name, or history knows that the name was an earlier file's.
    fn item_for(&self, old: &OldName) -> Option<usize> {
        if !matches!(old.owner, NameOwner::Unknown | NameOwner::Latest) {
            return None;
        }
        let index = *self.newest.get(&old.node)?;
        let name = &self.items[index].name;
        (name.is_empty() || *name == old.name).then_some(index)
    }

    fn fate_of(&self, old: &OldName) -> Fate {
        let is_in_use = self.survey.graph.is_in_use(old.node);
        let has_item = self.newest.contains_key(&old.node);
        match old.owner {
            NameOwner::Latest | NameOwner::Earlier if is_in_use || has_item => Fate::Renamed,
            NameOwner::Unnumbered => Fate::Unnumbered,
            _ if !is_in_use => Fate::Gone,
            NameOwner::Replaced => Fate::Reused,
            _ if self.is_another_file(old) => Fate::Reused,
            _ => Fate::RenamedOrReused,
        }
    }

    /// Whether the file that has the inode now cannot be the one that had this name: it is of
    /// another type, or it was made after the directory last changed, and so after the entry was
    /// removed.
    fn is_another_file(&self, old: &OldName) -> bool {
        let Some(now) = self.volume.node(old.node) else {
            return false;
        };
        let directory = self
            .volume
            .node(old.directory)
            .filter(|directory| directory.is_directory());
        let last_change = directory.and_then(|directory| directory.times.changed);
        let is_younger = match (now.times.created, last_change) {
            (Some(created), Some(changed)) => created > changed,
            _ => false,
        };
        is_younger || old.kind.is_some_and(|kind| kind != now.kind)
    }
}
