//! One round of a repair: turns the chosen fixes into changes to a draft.
//!
//! Little here knows what is damaged. The readers have already worked out the best reading of each
//! file and directory, so most fixes just have the node written anew from that reading.

use super::{ChosenFixes, RepairState, resize};
use crate::analysis::{
    EntryState, Handle, LOST_AND_FOUND, LOST_AND_FOUND_NAME, Reachability, Survey, is_valid_name,
};
use crate::base::{ErrorKind, Result, Runs, text};
use crate::edit::draft::{Draft, Placement, listing_directory};
use crate::model::{Child, Content, Fix, Node, NodeId, Problem, Stored};
use std::collections::{HashMap, HashSet};

/// How many ranges of lost bytes a note names.
const MAX_LOST_RANGES: usize = 4;

/// A round that is being drafted.
pub(super) struct Round<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    survey: &'draft Survey,
    chosen: &'a ChosenFixes,
    state: &'a mut RepairState,
    /// The nodes that have been remapped or relisted. One node may have several findings.
    rewritten: HashSet<NodeId>,
    /// For each placeholder directory, the real directory that takes its children.
    real_directories: HashMap<NodeId, NodeId>,
}

impl<'a, 'draft> Round<'a, 'draft> {
    pub fn new(
        draft: &'a mut Draft<'draft>,
        chosen: &'a ChosenFixes,
        state: &'a mut RepairState,
    ) -> Self {
        Self {
            survey: draft.survey,
            draft,
            chosen,
            state,
            rewritten: HashSet::new(),
            real_directories: HashMap::new(),
        }
    }

    /// Drafts every chosen fix. Returns the blocks without an owner that the round frees.
    pub fn run(mut self) -> Result<Runs> {
        let chosen = self.chosen;
        self.draft.copy_budget = self.state.copy_budget;
        let closing = &mut self.draft.closing;
        closing.is_repair = true;
        let header_fixes = [Fix::Header, Fix::Journal, Fix::Reserved];
        closing.header = header_fixes.iter().any(|fix| chosen.contains_key(fix));
        closing.clean = chosen.contains_key(&Fix::Clean);
        closing.index = chosen.contains_key(&Fix::Index);
        // What has a checksum and is no file is written along with the bitmaps.
        let mut resealed = chosen.get(&Fix::Reseal).into_iter().flatten();
        closing.marks =
            chosen.contains_key(&Fix::Marks) || resealed.any(|(_, node)| node.is_none());
        closing.counts = chosen.contains_key(&Fix::Counts);
        let freed = self.free_leaks();

        let placement = self.placement();
        for (&fix, findings) in chosen {
            for &(problem, node) in findings {
                if let Some(id) = node {
                    self.fix_node(id, problem, fix, placement)?;
                }
            }
        }
        // Orphans come last, when the directories that take them are as they will be.
        if let Some(own) = self.orphaned_lost_and_found() {
            self.real_directories.insert(LOST_AND_FOUND, own);
        }
        for &(_, node) in chosen.get(&Fix::Reattach).into_iter().flatten() {
            if let Some(orphan) = node {
                self.reattach(orphan)?;
            }
        }
        self.state.copy_budget = self.draft.copy_budget;
        Ok(freed)
    }

    fn is_chosen(&self, wanted: Problem) -> bool {
        let mut findings = self.chosen.values().flatten();
        findings.any(|&(problem, _)| problem == wanted)
    }

    /// Frees what is allocated and not in use, if that was chosen. Returns the freed blocks.
    fn free_leaks(&mut self) -> Runs {
        if self.is_chosen(Problem::NodeMarkedUsed) {
            self.draft.space.drop_leaked_nodes();
        }
        if self.is_chosen(Problem::OrphanBlock) {
            return self.draft.space.drop_leaked_blocks();
        }
        let rewrites_allocation = self.draft.closing.header || self.draft.closing.marks;
        if rewrites_allocation && self.survey.usage.allocated_blocks.is_none() {
            // What was allocated cannot be read, so any block without an owner may have been.
            return self.survey.unowned_blocks(self.draft.tree.volume());
        }
        Runs::default()
    }

    /// One owner may keep a shared block only if every other owner lets go of it in this round.
    fn placement(&self) -> Placement {
        let faults = self.survey.report.faults();
        let sharers = faults
            .filter(|&(problem, _)| problem == Problem::BlockShared)
            .count();
        let chosen_sharers = self.chosen.get(&Fix::Unshare).map_or(0, Vec::len);
        if chosen_sharers == sharers {
            Placement::FirstOwnerKeeps
        } else {
            Placement::Own
        }
    }

    fn fix_node(
        &mut self,
        id: NodeId,
        problem: Problem,
        fix: Fix,
        placement: Placement,
    ) -> Result<()> {
        let reason = reason_for(problem, fix);
        if fix == Fix::Root {
            self.draft.create_directory(Some(id), &reason)?;
        } else if self.survey.graph.is_in_use(id) {
            let is_directory = self.survey.usage.directories.contains(id.0);
            match fix {
                Fix::Remap | Fix::Unshare | Fix::Relist | Fix::Reseal if is_directory => {
                    self.relist(id, &reason)?;
                }
                Fix::Remap | Fix::Unshare => self.remap(id, placement, &reason)?,
                Fix::Release => self.draft.delete(id, &reason)?,
                Fix::Links | Fix::Relist | Fix::Reseal => {
                    // Any node with a plan is stored with the right link count and parent.
                    self.draft.plan(id, &reason)?;
                }
                _ => {}
            }
        }
        if problem == Problem::ParentLink
            && let Some(directory) = listing_directory(self.survey, id)
        {
            self.relist(directory, &reason)?;
        }
        Ok(())
    }

    /// Tells the user something about one file.
    fn note(&mut self, id: NodeId, what: &str) {
        let tree = self.draft.tree;
        let note = || [&tree.describe(id), what].join(": ");
        self.state.add_note(&mut self.draft.notes, note);
    }

    /// Writes a file's pointers and size anew, around the bytes that can be read of it.
    fn remap(&mut self, id: NodeId, placement: Placement, reason: &str) -> Result<()> {
        if !self.rewritten.insert(id) {
            return Ok(());
        }
        let tree = self.draft.tree;
        let node = self.draft.plan(id, reason)?.node.clone();
        let mut content = tree.content(Handle::Node(id), &node);
        resize::drop_lost_tail(&mut content);
        if self.survey.report.has(Problem::SizeMismatch, Some(id)) {
            if content.len() == node.size && node.kind.has_data() {
                resize::grow_over_slack(tree.volume(), &mut content);
            } else {
                resize::drop_padding_after_text(tree.volume(), &mut content);
            }
        }
        self.note_changed_content(id, &node, &content);
        self.draft.remap(id, &content, placement, reason)
    }

    /// Says what the user cannot learn from `check` once `node` holds `content` and looks sound.
    fn note_changed_content(&mut self, id: NodeId, node: &Node, content: &Content) {
        let lost: Vec<_> = content
            .extents
            .iter()
            .filter(|extent| matches!(extent.stored, Stored::Lost(_)))
            .take(MAX_LOST_RANGES)
            .map(|extent| text::numbered("byte", &(extent.span.start..extent.span.end())))
            .collect();
        if !lost.is_empty() {
            self.note(id, &format!("lost, and now zeros: {}", lost.join(", ")));
        }
        if content.len() != node.size && node.kind.has_data() {
            let old = node.size;
            let new = content.len();
            let note =
                format!("its size was {old}, and is now {new}, which is what its blocks hold");
            self.note(id, &note);
        }
        if let Some(doubt) = &content.doubt {
            self.note(id, &format!("look it over, since {doubt}"));
        }
    }

    /// Writes a directory anew from its sound entries, and renames those whose name is invalid or
    /// taken.
    fn relist(&mut self, directory: NodeId, reason: &str) -> Result<()> {
        if !self.rewritten.insert(directory) {
            return Ok(());
        }
        self.note_dangling_entries(directory);

        let mut seen = HashSet::new();
        let names = self.draft.tree.volume().names();
        let is_misnamed = |child: &mut Child| {
            let folded = names
                .fold(&child.name)
                .unwrap_or_else(|| child.name.clone());
            !is_valid_name(&child.name) || !seen.insert(folded)
        };
        let misnamed = self.draft.unlink(directory, is_misnamed, reason)?;
        if misnamed.is_empty() {
            return Ok(());
        }

        let kept = self.draft.children(directory, reason)?.iter();
        let mut entries: HashSet<_> = kept.map(|child| (child.name.clone(), child.node)).collect();
        for Child { name, node, .. } in misnamed {
            // An entry that repeats both the name and the node of another is only dropped.
            if !entries.insert((name.clone(), node)) {
                continue;
            }
            let new_name = self.draft.free_name(directory, &name, node, reason)?;
            self.draft.link(directory, &new_name, node, reason)?;
            let old = text::escape(&name);
            let new = text::escape(&new_name);
            self.note(directory, &format!("\"{old}\" is now \"{new}\""));
        }
        Ok(())
    }

    fn note_dangling_entries(&mut self, directory: NodeId) {
        let graph = &self.survey.graph;
        for edge in graph.edges_of(directory) {
            if edge.kind != EntryState::Dangling {
                continue;
            }
            let entry = match graph.name_of(edge) {
                [] => "an entry".into(),
                name => format!("the entry \"{}\"", text::escape(name)),
            };
            let note = format!("lost {entry}, since inode {} is gone", edge.child);
            self.note(directory, &note);
        }
    }

    /// Lists an orphan where the survey shows it.
    ///
    /// That may be under placeholder directories, such as `lost+found`, which exist only in the
    /// survey. Those are created first, from the top down.
    fn reattach(&mut self, orphan: NodeId) -> Result<()> {
        let graph = &self.survey.graph;
        let reason = reason_for(Problem::OrphanNode, Fix::Reattach);
        let root = self.draft.root();
        let has_root = self.chosen.contains_key(&Fix::Root) || graph.is_in_use(root);

        // The entries to add, from the orphan's own up to the one in a directory that is real.
        let mut missing_edges = Vec::new();
        let mut id = orphan;
        while let Some(edge) = graph.path_edge(id) {
            missing_edges.push(edge);
            id = edge.directory;
            if !self.is_placeholder(id) || self.real_directories.contains_key(&id) {
                break;
            }
        }

        for edge in missing_edges.into_iter().rev() {
            let created = self.real_directories.get(&edge.directory);
            let directory = created.copied().unwrap_or(edge.directory);
            if directory == root && !has_root {
                return Ok(());
            }
            let mut child = edge.child;
            if self.is_placeholder(child) {
                let created = match self.draft.create_directory(None, &reason) {
                    Ok(created) => created,
                    Err(error) if error.kind() == ErrorKind::NoRoom => {
                        // On a full volume the orphans go one directory up.
                        self.real_directories.insert(child, directory);
                        continue;
                    }
                    Err(error) => return Err(error),
                };
                child = *self.real_directories.entry(child).or_insert(created);
            }
            let name = self
                .draft
                .free_name(directory, graph.name_of(edge), child, &reason)?;
            self.draft.link(directory, &name, child, &reason)?;
            if edge.child != LOST_AND_FOUND {
                self.note(edge.child, "reattached here");
            }
        }
        Ok(())
    }

    /// The volume's own `lost+found`, if that is an orphan which goes back into the root.
    fn orphaned_lost_and_found(&self) -> Option<NodeId> {
        let graph = &self.survey.graph;
        let mut edges = graph.edges_of(self.draft.root());
        let edge = edges.find(|edge| {
            edge.kind == EntryState::Salvaged
                && graph.name_of(edge) == LOST_AND_FOUND_NAME
                && self.survey.usage.directories.contains(edge.child.0)
        })?;
        Some(edge.child)
    }

    /// A lost root does not count, since only [`Fix::Root`] may create that.
    fn is_placeholder(&self, id: NodeId) -> bool {
        let facts = self.survey.graph.facts(id);
        id != self.draft.root()
            && facts.is_some_and(|facts| facts.reachability == Reachability::Placeholder)
    }
}

/// What the preview says of the bytes that a fix changes.
fn reason_for(problem: Problem, fix: Fix) -> String {
    format!("{}: {}", problem.code(), fix.describe())
}
