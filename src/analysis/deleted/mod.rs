//! Deleted files: their inodes, the names that are left, and what has become of their blocks.

mod names;
mod reuse;

use super::repeats::Repeats;
use super::survey::numbered_name;
use super::{Handle, Origin, Reachability, Recoverable, Survey};
use crate::base::{Error, ErrorKind, Progress, Result};
use crate::model::{Content, Event, Node, NodeId, NodeKind, Report, Volume};
use std::collections::{HashMap, HashSet};

/// Everything that no directory lists, and can still be told of. [`Handle::Deleted`] is an index into it.
#[derive(Clone, Default)]
pub struct Deleted {
    items: Vec<Recoverable>,
    by_directory: HashMap<Option<Handle>, Vec<usize>>,
    /// See [`Deleted::is_former_name`].
    former_names: HashSet<usize>,
    /// What the volume's history tells beyond single files.
    pub events: Vec<Event>,
}

impl Deleted {
    pub fn find(volume: &dyn Volume, survey: &Survey, progress: &Progress) -> Result<Self> {
        let history = volume.remnants().history(progress)?;
        let mut finder = Finder {
            volume,
            survey,
            items: Vec::new(),
            stated_parents: Vec::new(),
            newest: HashMap::new(),
        };
        let old_directories: Vec<_> = history.nodes.iter().map(|old| old.old_directory).collect();
        let mut reallocated = Vec::new();
        for old in history.nodes {
            reallocated.push(old.reallocated);
            let (parent, name) = old
                .place
                .map_or((None, None), |(parent, name)| (Some(parent), Some(name)));
            finder.add(
                Node {
                    name: name.or(old.node.name.clone()),
                    parent,
                    ..old.node
                },
                old.content,
                old.source,
            );
        }
        finder.add_deleted_inodes(progress)?;
        finder.weigh_blocks(&reallocated)?;
        let names = finder.old_names(history.names, progress)?;
        let former_names = finder.apply_names(names);
        Ok(Self {
            events: history.events,
            former_names,
            ..Self::default()
        }
        .with(finder.into_items(&old_directories)))
    }

    /// The same list with more items after its own, such as carved files.
    pub fn with(mut self, mut more: Vec<Recoverable>) -> Self {
        for (index, item) in (self.items.len()..).zip(&more) {
            // Carved files never had a directory, so they stay out of the tree.
            if matches!(item.origin, Origin::Deleted | Origin::Name) {
                self.by_directory
                    .entry(item.directory)
                    .or_default()
                    .push(index);
            }
        }
        // Items are large, so the longer list is not copied.
        if self.items.is_empty() {
            self.items = more;
        } else {
            self.items.append(&mut more);
        }
        self
    }

    pub fn items(&self) -> &[Recoverable] {
        &self.items
    }

    /// Whether this is an old name whose file went on under another, or may have. It is listed, but there is nothing to
    /// recover under it, and it does not show that anything was lost.
    pub fn is_former_name(&self, handle: Handle) -> bool {
        matches!(handle, Handle::Deleted(index) if self.former_names.contains(&index))
    }

    /// How many items are [former names](Deleted::is_former_name).
    pub fn former_name_count(&self) -> u64 {
        self.former_names.len() as u64
    }

    /// Replaces an item, which must stay in its directory.
    pub fn replace(&mut self, index: usize, item: Recoverable) {
        self.items[index] = item;
    }

    /// The items that were in `directory`, or whose directory is unknown.
    pub fn in_directory(&self, directory: Option<Handle>) -> &[usize] {
        self.by_directory.get(&directory).map_or(&[], Vec::as_slice)
    }

    /// The newest deleted file that had this number.
    pub fn with_inode(&self, id: NodeId) -> Option<usize> {
        self.items
            .iter()
            .rposition(|item| item.origin == Origin::Deleted && item.inode == Some(id))
    }
}

struct Finder<'a> {
    volume: &'a dyn Volume,
    survey: &'a Survey,
    items: Vec<Recoverable>,
    /// For each item, the number of its directory.
    stated_parents: Vec<Option<NodeId>>,
    /// The last item that had each number.
    newest: HashMap<NodeId, usize>,
}

impl Finder<'_> {
    fn add(&mut self, node: Node, mut content: Content, source: String) {
        content.extents.shrink_to_fit();
        self.newest.insert(node.id, self.items.len());
        self.stated_parents.push(node.parent);
        let (inode, name) = (Some(node.id), node.name.clone().unwrap_or_default());
        let reused = Vec::new();
        self.items.push(Recoverable {
            origin: Origin::Deleted,
            node,
            inode,
            name,
            directory: None,
            content,
            reused,
            source,
        });
    }

    fn add_deleted_inodes(&mut self, progress: &Progress) -> Result<()> {
        let deleted = || {
            self.survey
                .graph
                .nodes()
                .iter()
                .filter(|facts| facts.reachability == Reachability::Deleted)
        };
        progress.begin("reading deleted inodes", deleted().count() as u64);
        let repeats = Repeats::default();
        for node in deleted().filter_map(|facts| self.volume.node(facts.id)) {
            progress.advance(1)?;
            let (mut content, mut report) = (Content::default(), Report::muted());
            self.volume.map(&node, &mut content, &mut report);
            if !repeats.allow(self.volume, &node, &content) {
                return Err(past_limit());
            }
            if report.problems() > 0
                || node.kind == NodeKind::Unknown && !content.block_runs.is_empty()
            {
                content.cast_doubt("its inode or its pointers are damaged");
            }
            // History holds the better copy of an inode that deleting has emptied.
            if !self.newest.contains_key(&node.id)
                || content
                    .extents
                    .iter()
                    .any(|extent| extent.source().is_some())
            {
                self.add(node, content, "deleted inode".into());
            }
        }
        Ok(())
    }

    fn into_items(mut self, old_directories: &[Option<usize>]) -> Vec<Recoverable> {
        let holds_children: HashSet<_> = self.stated_parents.iter().flatten().copied().collect();
        for item in self
            .items
            .iter_mut()
            .filter(|item| item.origin == Origin::Deleted)
        {
            // Some formats wipe the type. Only a directory has children, and the rest were most likely files.
            if item.node.kind == NodeKind::Unknown
                && item.node.size == 0
                && holds_children.contains(&item.node.id)
            {
                item.node.kind = NodeKind::Directory;
            }
            if item.name.is_empty() {
                item.name = numbered_name(item.node.id);
            }
        }
        for (index, parent) in self.stated_parents.iter().enumerate() {
            let deleted = parent
                .and_then(|parent| self.newest.get(&parent))
                .filter(|&&at| self.items[at].node.is_directory());
            let live = parent.filter(|parent| self.survey.usage.directories.contains(parent.0));
            let known = old_directories
                .get(index)
                .copied()
                .flatten()
                .map(Handle::Deleted);
            self.items[index].directory = known
                .or(live.map(Handle::Node))
                .or(deleted.map(|&at| Handle::Deleted(at)));
        }
        break_loops(&mut self.items);
        self.items
    }
}

/// Stale pointers overlap freely, so deleted files may describe the volume many times over.
fn past_limit() -> Error {
    let message =
        "the deleted inodes claim the same blocks many times over, which is past the limit";
    Error::new(ErrorKind::Limit, message).advise("`cat --inode` still reads single files.")
}

/// Deleted directories may name each other as parents. One of each such ring loses its directory.
fn break_loops(items: &mut [Recoverable]) {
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
