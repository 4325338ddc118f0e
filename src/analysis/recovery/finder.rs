//! Gathers the deleted inodes, and in the end puts each in its directory.

use super::{Origin, Recoverable, over_budget};
use crate::analysis::survey::RepeatBudget;
use crate::analysis::{Handle, Reachability, Survey, numbered_name};
use crate::base::{Progress, Result, Runs};
use crate::model::{Content, Node, NodeId, NodeKind, OldNode, Report, Volume};
use std::collections::{HashMap, HashSet};

/// The list of deleted files while it is being built.
pub struct Finder<'a> {
    pub volume: &'a dyn Volume,
    pub survey: &'a Survey,
    /// Oldest first, so those from history lead.
    pub items: Vec<Recoverable>,
    /// For each item, the number of its directory.
    pub stated_parents: Vec<Option<NodeId>>,
    /// For each inode number, the index of the last item that had it.
    pub newest: HashMap<NodeId, usize>,
    /// [`OldNode::reallocated`] for each item from history.
    pub reallocated: Vec<Runs>,
    /// [`OldNode::old_directory`] for each item from history.
    old_directories: Vec<Option<usize>>,
}

impl<'a> Finder<'a> {
    pub fn new(volume: &'a dyn Volume, survey: &'a Survey) -> Self {
        Self {
            volume,
            survey,
            items: Vec::new(),
            stated_parents: Vec::new(),
            newest: HashMap::new(),
            reallocated: Vec::new(),
            old_directories: Vec::new(),
        }
    }

    /// Adds files that the volume's history kept. They must be added before any others.
    pub fn add_old_nodes(&mut self, old_nodes: Vec<OldNode>) {
        let first = self.items.len();
        for old in old_nodes {
            self.reallocated.push(old.reallocated);
            self.old_directories
                .push(old.old_directory.map(|index| first + index));
            let mut node = old.node;
            node.parent = None;
            if let Some((parent, name)) = old.place {
                node.parent = Some(parent);
                node.name = Some(name);
            }
            self.add(node, old.content, old.source);
        }
    }

    /// Adds the inodes that the survey found to be neither blank nor in use, but for those that
    /// history has `replaced`.
    pub fn add_deleted_inodes(&mut self, replaced: &Runs, progress: &Progress) -> Result<()> {
        let volume = self.volume;
        let nodes = self.survey.graph.nodes().iter();
        let deleted = nodes.filter(|facts| {
            facts.reachability == Reachability::Deleted && !replaced.contains(facts.id.0)
        });
        progress.begin("reading deleted inodes", deleted.clone().count() as u64);
        let budget = RepeatBudget::default();
        for mut node in deleted.filter_map(|facts| volume.node(facts.id)) {
            progress.advance(1)?;
            if let Some(first) = volume.names().stated_names(&node).first() {
                node.parent = first.directory;
            }
            let mut content = Content::default();
            let mut report = Report::muted();
            volume.map(&node, &mut content, &mut report);
            if !budget.allows(volume, &node, &content) {
                return Err(over_budget());
            }
            let has_blocks_but_no_type =
                node.kind == NodeKind::Unknown && !content.block_runs.is_empty();
            if report.problems() > 0 || has_blocks_but_no_type {
                content.cast_doubt("its inode or its pointers are damaged");
            }
            // History holds the better copy of an inode that deleting has emptied.
            let has_data = content.stored_len() > 0;
            if has_data || !self.newest.contains_key(&node.id) {
                self.add(node, content, "deleted inode".into());
            }
        }
        Ok(())
    }

    fn add(&mut self, node: Node, mut content: Content, source: String) {
        content.extents.shrink_to_fit();
        self.newest.insert(node.id, self.items.len());
        self.stated_parents.push(node.parent);
        self.items.push(Recoverable {
            origin: Origin::Deleted,
            inode: Some(node.id),
            name: node.name.clone().unwrap_or_default(),
            node,
            directory: None,
            content,
            reused: Vec::new(),
            source,
        });
    }

    /// Gives every item a name and, where it is known, a directory.
    pub fn into_items(mut self) -> Vec<Recoverable> {
        let parents: HashSet<_> = self.stated_parents.iter().flatten().copied().collect();
        for item in &mut self.items {
            if item.origin != Origin::Deleted {
                continue;
            }
            // Some formats wipe the type on deleting, but only a directory has children.
            let node = &mut item.node;
            if node.kind == NodeKind::Unknown && node.size == 0 && parents.contains(&node.id) {
                node.kind = NodeKind::Directory;
            }
            if item.name.is_empty() {
                item.name = numbered_name(node.id);
            }
        }
        for index in 0..self.items.len() {
            self.items[index].directory = self.directory_of(index);
        }
        break_loops(&mut self.items);
        self.items
    }

    /// History's word goes first, since a number may have been reused. Then comes a directory in
    /// use with the parent's number, and then the last deleted one that had it.
    fn directory_of(&self, index: usize) -> Option<Handle> {
        if let Some(&Some(old_directory)) = self.old_directories.get(index) {
            return Some(Handle::Deleted(old_directory));
        }
        let parent = self.stated_parents[index]?;
        if self.survey.usage.directories.contains(parent.0) {
            return Some(Handle::Node(parent));
        }
        let deleted = *self.newest.get(&parent)?;
        let is_directory = self.items[deleted].node.is_directory();
        is_directory.then_some(Handle::Deleted(deleted))
    }
}

/// Deleted directories may name each other as parents. One of each such ring loses its directory.
///
/// It climbs from each item until it meets one that it has seen. If it saw that one during the same
/// climb, it has gone round a ring.
pub fn break_loops(items: &mut [Recoverable]) {
    let mut first_seen_from = vec![None; items.len()];
    for start in 0..items.len() {
        let mut index = start;
        while first_seen_from[index].is_none() {
            first_seen_from[index] = Some(start);
            let Some(Handle::Deleted(parent)) = items[index].directory else {
                break;
            };
            if first_seen_from[parent] == Some(start) {
                items[index].directory = None;
            }
            index = parent;
        }
    }
}
