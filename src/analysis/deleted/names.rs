//! Joins removed directory entries to the deleted files that had them, and weighs those that are left over.

use super::Finder;
use crate::analysis::{Origin, Reachability, Recoverable};
use crate::base::{Progress, Result};
use crate::model::{
    Bearer, Content, EntryRole, Node, NodeId, NodeState, OldName, Report, StoredEntry,
};
use std::collections::{BTreeMap, HashMap, HashSet};

/// What became of the file behind a name that no item takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    /// It is in use, or is a deleted item, under another name.
    Renamed,
    /// Its inode is in use, and nothing tells whether by the same file.
    RenamedOrReused,
    Reused,
    Gone,
}

impl Fate {
    fn describe(self, inode: NodeId) -> String {
        match self {
            Self::Renamed => format!("a former name of inode {inode}, which went on under another"),
            Self::RenamedOrReused => {
                format!(
                    "only the name is left; inode {inode} has another name, after a rename or a reuse"
                )
            }
            Self::Reused => {
                format!("only the name is left; inode {inode} now belongs to another file")
            }
            Self::Gone => format!("only the name is left; inode {inode} is gone"),
        }
    }
}

impl Finder<'_> {
    /// Oldest first: from history, from the slack of directories in use, and from deleted directories.
    pub(super) fn old_names(
        &self,
        mut names: Vec<OldName>,
        progress: &Progress,
    ) -> Result<Vec<OldName>> {
        let directories = &self.survey.usage.directories;
        progress.begin("reading old entries", directories.count());
        // History knows which file had a name. The same entry, found again in a directory, does not.
        let bearers: HashMap<_, _> = names
            .iter()
            .map(|old| ((old.directory, old.node, old.name.clone()), old.bearer))
            .collect();
        let mut gather = |directory: &Node, content: &Content, is_deleted: bool| {
            let mut keep = |entry: StoredEntry| {
                if entry.role == EntryRole::Child {
                    let key = (directory.id, entry.node, entry.name.to_vec());
                    let bearer = bearers.get(&key).copied().unwrap_or(Bearer::Unknown);
                    let (directory, node, name) = key;
                    names.push(OldName {
                        directory,
                        name,
                        node,
                        kind: entry.kind,
                        bearer,
                    });
                }
            };
            self.volume
                .remnants()
                .removed_entries(directory, content, &mut keep);
            if is_deleted {
                self.volume
                    .entries(directory, content, &mut Report::muted(), &mut keep);
            }
        };
        let mut content = Content::default();
        for directory in directories
            .iter()
            .flatten()
            .filter_map(|id| self.volume.node(NodeId(id)))
        {
            progress.advance(1)?;
            self.volume
                .map(&directory, &mut content, &mut Report::muted());
            gather(&directory, &content, false);
        }
        for (index, item) in self
            .items
            .iter()
            .enumerate()
            .filter(|(_, item)| item.node.is_directory())
        {
            // Names are tied to their directory by its number, so that must still mean this one.
            if self.newest.get(&item.node.id) == Some(&index)
                && !directories.contains(item.node.id.0)
            {
                gather(&item.node, &item.content, true);
            }
        }
        Ok(names)
    }

    /// Gives each nameless item its last name. A name that no item takes and no directory holds becomes an item.
    ///
    /// Returns the indices of those new items that do not show a file to be lost.
    pub(super) fn apply_names(&mut self, names: Vec<OldName>) -> HashSet<usize> {
        let unclaimed = self.name_items(names);
        let mut former_names = HashSet::new();
        self.items.reserve_exact(unclaimed.len());
        for old in unclaimed {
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
                    ..Node::default()
                },
                inode: Some(old.node),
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
    fn name_items(&mut self, names: Vec<OldName>) -> Vec<OldName> {
        let graph = &self.survey.graph;
        let mut live_names: HashMap<NodeId, HashSet<&[u8]>> = HashMap::new();
        let mut unclaimed = BTreeMap::new();
        for old in names.into_iter().rev().filter(|old| !old.name.is_empty()) {
            let live = live_names.entry(old.directory);
            let live = live.or_insert_with(|| {
                graph
                    .edges_of(old.directory)
                    .map(|edge| graph.name_of(edge))
                    .collect()
            });
            let is_listed = live.contains(old.name.as_slice());
            let was_moved = graph
                .path_edge(old.node)
                .is_some_and(|edge| graph.name_of(edge) == old.name);
            let is_orphan = graph
                .facts(old.node)
                .is_some_and(|facts| facts.reachability == Reachability::Orphan);
            let is_current = was_moved || is_orphan || graph.is_in_use(old.node) && is_listed;
            match self
                .newest
                .get(&old.node)
                .filter(|_| !is_current && old.bearer != Bearer::Earlier)
            {
                Some(&index)
                    if self.items[index].name.is_empty() || self.items[index].name == old.name =>
                {
                    self.items[index].name = old.name;
                    self.stated_parents[index].get_or_insert(old.directory);
                }
                _ if is_current || is_listed => {}
                _ => {
                    _ = unclaimed
                        .entry((old.directory, old.name.clone()))
                        .or_insert(old)
                }
            }
        }
        for (item, parent) in self.items.iter().zip(&self.stated_parents) {
            parent.inspect(|&parent| _ = unclaimed.remove(&(parent, item.name.clone())));
        }
        unclaimed.into_values().collect()
    }

    fn fate_of(&self, old: &OldName) -> Fate {
        let is_in_use = self.survey.graph.is_in_use(old.node);
        let has_item = self.newest.contains_key(&old.node);
        match old.bearer {
            Bearer::Latest | Bearer::Earlier if is_in_use || has_item => Fate::Renamed,
            _ if !is_in_use => Fate::Gone,
            _ if self.is_another_file(old) => Fate::Reused,
            _ => Fate::RenamedOrReused,
        }
    }

    /// Whether the file that has the inode now cannot be the one that had this name: it is of another type, or it was
    /// made after the directory last changed, and so after the entry was removed.
    fn is_another_file(&self, old: &OldName) -> bool {
        let Some(now) = self.volume.node(old.node) else {
            return false;
        };
        let directory = self
            .volume
            .node(old.directory)
            .filter(|directory| directory.is_directory());
        let last_change = directory.and_then(|directory| directory.times.changed);
        let is_younger = now
            .times
            .created
            .zip(last_change)
            .is_some_and(|(created, changed)| created > changed);
        is_younger || old.kind.is_some_and(|kind| kind != now.kind)
    }
}
