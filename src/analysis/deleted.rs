//! Deleted files: their inodes, the names that are left, and what has become of their blocks.

use super::repeats::Repeats;
use super::survey::numbered_name;
use super::{Handle, Origin, Recoverable, Reuse, Standing, Survey};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span};
use crate::model::{Content, Event, Holding, Node, NodeId, NodeKind, NodeState, OldName, Report, Role, Stored, Volume};
use std::collections::{BTreeMap, HashMap, HashSet};

/// In how many places files in use may lie on deleted ones: this floor, and a multiple of the pieces of both.
const REUSES_FLOOR: u64 = 1 << 20;
const REUSES_MULTIPLE: u64 = 2;

/// Everything that no directory lists, and can still be told of. [`Handle::Deleted`] is an index into it.
#[derive(Clone, Default)]
pub struct Deleted {
    items: Vec<Recoverable>,
    by_directory: HashMap<Option<Handle>, Vec<usize>>,
    /// What the volume's history tells beyond single files.
    pub events: Vec<Event>,
}

impl Deleted {
    pub fn find(volume: &dyn Volume, survey: &Survey, progress: &Progress) -> Result<Self> {
        let history = volume.history(progress)?;
        let mut finder =
            Finder { volume, survey, items: Vec::new(), stated_parents: Vec::new(), newest: HashMap::new() };
        let old_directories: Vec<_> = history.nodes.iter().map(|old| old.old_directory).collect();
        for old in history.nodes {
            let (parent, name) = old.place.map_or((None, None), |(parent, name)| (Some(parent), Some(name)));
            finder.add(Node { name: name.or(old.node.name.clone()), parent, ..old.node }, old.content, old.source);
        }
        finder.add_deleted_inodes(progress)?;
        finder.weigh_blocks()?;
        let names = finder.old_names(history.names, progress)?;
        finder.apply_names(names);
        Ok(Self { events: history.events, ..Self::default() }.with(finder.into_items(&old_directories)))
    }

    /// The same list with more items after its own, such as carved files.
    pub fn with(mut self, mut more: Vec<Recoverable>) -> Self {
        for (index, item) in (self.items.len()..).zip(&more) {
            // Carved files never had a directory, so they stay out of the tree.
            if matches!(item.origin, Origin::Deleted | Origin::Name) {
                self.by_directory.entry(item.directory).or_default().push(index);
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
        self.items.iter().rposition(|item| item.origin == Origin::Deleted && item.inode == Some(id))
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
        let deleted = || self.survey.graph.nodes().iter().filter(|facts| facts.standing == Standing::Deleted);
        progress.begin("reading deleted inodes", deleted().count() as u64);
        let repeats = Repeats::default();
        for node in deleted().filter_map(|facts| self.volume.node(facts.id)) {
            progress.advance(1)?;
            let (mut content, mut report) = (Content::default(), Report::muted());
            self.volume.map(&node, &mut content, &mut report);
            if !repeats.allow(self.volume.summary(), &node, &content) {
                return Err(past_limit());
            }
            if report.problems() > 0 || node.kind == NodeKind::Unknown && !content.holdings.is_empty() {
                content.cast_doubt("its inode or its pointers are damaged");
            }
            // History holds the better copy of an inode that deleting has emptied.
            if !self.newest.contains_key(&node.id) || content.extents.iter().any(|extent| extent.source().is_some()) {
                self.add(node, content, "deleted inode".into());
            }
        }
        Ok(())
    }

    fn weigh_blocks(&mut self) -> Result<()> {
        let mut claims: Vec<_> = self
            .items
            .iter()
            .flat_map(|item| &item.content.holdings)
            .filter(|held| held.role != Role::Attributes)
            .collect();
        claims.sort_by_key(|held| held.blocks.start);
        let (mut contested, mut reach) = (Runs::default(), 0);
        for held in claims {
            contested.insert(held.blocks.start..held.blocks.end.min(reach));
            reach = reach.max(held.blocks.end);
        }
        let marked = self.survey.usage.marked_blocks.as_ref().filter(|_| self.survey.marks_are_trusted);
        let leaked = marked.map_or(Runs::default(), |marked| marked.without(self.survey.owners.held()));
        let extents: usize = self.items.iter().map(|item| item.content.extents.len()).sum();
        let sound = extents + self.survey.graph.nodes().len() + self.survey.owners.held().iter().count();
        let mut pieces_left = REUSES_FLOOR + REUSES_MULTIPLE * sound as u64;
        for item in self.items.iter_mut().filter(|item| item.node.state != NodeState::Reserved) {
            let meets = |runs: &Runs, held: &Holding| runs.within(held.blocks.clone()).next().is_some();
            if item.content.holdings.iter().any(|held| meets(&contested, held)) {
                item.content.cast_doubt("another deleted file claims some of the same blocks");
            }
            if item.content.holdings.iter().any(|held| held.role == Role::Data && meets(&leaked, held)) {
                item.content.cast_doubt("some of its blocks are marked as used");
            }
            mark_reuse(self.volume, self.survey, item, &mut pieces_left)?;
        }
        Ok(())
    }

    /// Oldest first: from history, from the slack of directories in use, and from deleted directories.
    fn old_names(&self, mut names: Vec<OldName>, progress: &Progress) -> Result<Vec<OldName>> {
        let directories = &self.survey.usage.directories;
        progress.begin("reading old entries", directories.count());
        let mut content = Content::default();
        let mut gather = |directory: &Node, content: &Content, is_deleted: bool| {
            let mut keep = |entry: crate::model::Entry| {
                if entry.role == crate::model::EntryRole::Child {
                    names.push(OldName { directory: directory.id, name: entry.name.to_vec(), node: entry.node });
                }
            };
            self.volume.old_entries(directory, content, &mut keep);
            if is_deleted {
                self.volume.entries(directory, content, &mut Report::muted(), &mut keep);
            }
        };
        for directory in directories.iter().flatten().filter_map(|id| self.volume.node(NodeId(id))) {
            progress.advance(1)?;
            self.volume.map(&directory, &mut content, &mut Report::muted());
            gather(&directory, &content, false);
        }
        for (index, item) in self.items.iter().enumerate().filter(|(_, item)| item.node.is_directory()) {
            // Names are tied to their directory by its number, so that must still mean this one.
            if self.newest.get(&item.node.id) == Some(&index) && !directories.contains(item.node.id.0) {
                gather(&item.node, &item.content, true);
            }
        }
        Ok(names)
    }

    /// Gives each nameless item its last name. A name that no item takes and no directory holds becomes an item.
    fn apply_names(&mut self, names: Vec<OldName>) {
        let graph = &self.survey.graph;
        let mut live_names: HashMap<NodeId, HashSet<&[u8]>> = HashMap::new();
        let mut unclaimed = BTreeMap::new();
        for old in names.into_iter().rev().filter(|old| !old.name.is_empty()) {
            let live = live_names.entry(old.directory);
            let live = live.or_insert_with(|| graph.edges_of(old.directory).map(|edge| graph.name_of(edge)).collect());
            let was_moved = graph.path_edge(old.node).is_some_and(|edge| graph.name_of(edge) == old.name);
            let is_orphan = graph.facts(old.node).is_some_and(|facts| facts.standing == Standing::Orphan);
            let is_current = was_moved || is_orphan || graph.is_in_use(old.node) && live.contains(old.name.as_slice());
            match self.newest.get(&old.node).filter(|_| !is_current) {
                Some(&index) if self.items[index].name.is_empty() || self.items[index].name == old.name => {
                    self.items[index].name = old.name;
                    self.stated_parents[index].get_or_insert(old.directory);
                }
                _ if is_current || live.contains(old.name.as_slice()) => {}
                _ => _ = unclaimed.entry((old.directory, old.name)).or_insert(old.node),
            }
        }
        for (item, parent) in self.items.iter().zip(&self.stated_parents) {
            parent.inspect(|&parent| _ = unclaimed.remove(&(parent, item.name.clone())));
        }
        self.items.reserve_exact(unclaimed.len());
        for ((directory, name), inode) in unclaimed {
            let fate = if graph.is_in_use(inode) { "now belongs to another name" } else { "is gone" };
            self.stated_parents.push(Some(directory));
            self.items.push(Recoverable {
                origin: Origin::Name,
                node: Node { id: inode, state: NodeState::Deleted, ..Node::default() },
                inode: Some(inode),
                name,
                directory: None,
                content: Content::default(),
                reused: Vec::new(),
                source: format!("only the name is left; inode {inode} {fate}"),
            });
        }
    }

    fn into_items(mut self, old_directories: &[Option<usize>]) -> Vec<Recoverable> {
        let holds_children: HashSet<_> = self.stated_parents.iter().flatten().copied().collect();
        for item in self.items.iter_mut().filter(|item| item.origin == Origin::Deleted) {
            // Some formats wipe the type. Only a directory has children, and the rest were most likely files.
            if item.node.kind == NodeKind::Unknown && item.node.size == 0 && holds_children.contains(&item.node.id) {
                item.node.kind = NodeKind::Directory;
            }
            if item.name.is_empty() {
                item.name = numbered_name(item.node.id);
            }
        }
        for (index, parent) in self.stated_parents.iter().enumerate() {
            let deleted =
                parent.and_then(|parent| self.newest.get(&parent)).filter(|&&at| self.items[at].node.is_directory());
            let live = parent.filter(|parent| self.survey.usage.directories.contains(parent.0));
            let known = old_directories.get(index).copied().flatten().map(Handle::Deleted);
            self.items[index].directory = known.or(live.map(Handle::Node)).or(deleted.map(|&at| Handle::Deleted(at)));
        }
        break_loops(&mut self.items);
        self.items
    }
}

/// Marks as lost what files in use have taken since, and whatever could be reached only through such a block.
fn mark_reuse(volume: &dyn Volume, survey: &Survey, item: &mut Recoverable, pieces_left: &mut u64) -> Result<()> {
    let (geometry, owners) = (&volume.summary().geometry, &survey.owners);
    let mut unreachable = Runs::default();
    let mut is_cut_off = false;
    for held in &item.content.holdings {
        let taken = owners.held().within(held.blocks.clone()).next();
        let leads_on = matches!(held.role, Role::Pointers | Role::Record) || geometry.link.is_some();
        match taken {
            _ if is_cut_off => unreachable.insert(held.blocks.clone()),
            Some(taken) if leads_on => {
                unreachable.insert(taken.start + 1..held.blocks.end);
                is_cut_off = true;
            }
            _ => {}
        }
    }
    let (mut overwritten, mut cut_off) = (Vec::new(), Vec::new());
    let mut is_reallocated = false;
    for extent in item.content.extents.iter().filter(|extent| matches!(extent.stored, Stored::Data(_))) {
        let Some(source) = extent.source() else { continue };
        let in_file = |blocks| {
            let hit = geometry.run_span(blocks).intersection(source)?;
            Some(Span::new(extent.span.start + (hit.start - source.start), hit.len))
        };
        let blocks = geometry.blocks_under(source);
        cut_off.extend(unreachable.within(blocks.clone()).filter_map(in_file));
        let by_format = owners.reserved().within(blocks.clone()).map(|run| (run, None, Role::Data));
        // Each claim starts where the last one ended, however many more lie on the same blocks.
        let claim_from = |start: u64| owners.claims_in(start..blocks.end).next().filter(|_| start < blocks.end);
        let claims = std::iter::successors(claim_from(blocks.start), |claim| claim_from(claim.blocks.end));
        let by_nodes = claims.map(|claim| (claim.blocks.clone(), Some(claim.node), claim.role));
        let mut spare = Runs::default();
        for (run, by, role) in by_format.chain(by_nodes) {
            *pieces_left = pieces_left.checked_sub(1).ok_or_else(past_limit)?;
            let Some(span) = in_file(run.clone()) else { continue };
            match item.reused.last_mut() {
                Some(last) if last.by == by && last.span.end() == span.start => last.span.len += span.len,
                _ => item.reused.push(Reuse { span, by }),
            }
            if role == Role::Spare {
                is_reallocated = true;
                spare.insert(run);
            }
        }
        let taken: Runs = owners.held().within(blocks).collect();
        overwritten.extend(taken.without(&spare).iter().filter_map(in_file));
    }
    item.content.lose(&overwritten, "their blocks were reused");
    item.content.lose(&cut_off, "a block that led to them was reused");
    if is_reallocated {
        item.content.cast_doubt("some of its blocks are allocated to another file, which has not written to them");
    } else if is_cut_off {
        item.content.cast_doubt("a block of its pointers was reused");
    }
    Ok(())
}

/// Stale pointers overlap freely, so deleted files may describe the volume many times over.
fn past_limit() -> Error {
    let message = "the deleted inodes claim the same blocks many times over, which is past the limit";
    Error::new(ErrorKind::Limit, message).advise("`cat --inode` still reads single files.")
}

/// Deleted directories may name each other as parents. One of each such ring loses its directory.
fn break_loops(items: &mut [Recoverable]) {
    let mut first_seen_from = vec![None; items.len()];
    for start in 0..items.len() {
        let mut index = start;
        while first_seen_from[index].is_none() {
            first_seen_from[index] = Some(start);
            let Some(Handle::Deleted(parent)) = items[index].directory else { break };
            if first_seen_from[parent] == Some(start) {
                items[index].directory = None;
            }
            index = parent;
        }
    }
}
