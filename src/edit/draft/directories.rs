//! The part of a draft that deals in names: what each directory is to list, and which names are
//! valid and free.

use super::{Draft, listed_edges, storable_kind};
use crate::analysis::{EntryState, Handle, LOST_AND_FOUND_NAME, is_valid_name, numbered_name};
use crate::base::{Error, ErrorKind, Result, text};
use crate::model::{Body, Child, NodeId, NodeKind, Role, Volume};

impl Draft<'_> {
    /// Whether the format stores names. If not, every file is in the root, known by its number.
    pub fn format_has_names(&self) -> bool {
        self.rules.longest_name > 0
    }

    pub fn format_has_directories(&self) -> bool {
        self.rules.kinds.contains(&NodeKind::Directory)
    }

    /// The directory for files whose place is unknown: `/lost+found`, which is planned if there is
    /// none, or the root in a format without directories.
    ///
    /// Call it once in a draft. It does not see the directory that an earlier call has planned.
    pub fn lost_and_found(&mut self, reason: &str) -> Result<NodeId> {
        let survey = self.survey;
        let root = self.root();
        if !self.format_has_directories() {
            return Ok(root);
        }
        let wanted = self.folded(LOST_AND_FOUND_NAME);
        let existing = listed_edges(survey, root)
            .find(|edge| self.folded(survey.graph.name_of(edge)) == wanted);
        let Some(existing) = existing else {
            let created = self.create_directory(None, reason)?;
            self.link(root, LOST_AND_FOUND_NAME, created, reason)?;
            return Ok(created);
        };
        if !survey.usage.directories.contains(existing.child.0) {
            let message = "/lost+found is not a directory";
            return Err(Error::new(ErrorKind::Refused, message).advise("Remove it first."));
        }
        Ok(existing.child)
    }

    /// A directory's planned children, which start as its sound entries.
    ///
    /// Asking is enough to have the directory written anew, without its damaged entries.
    pub fn children(&mut self, directory: NodeId, reason: &str) -> Result<&mut Vec<Child>> {
        if !matches!(self.plan(directory, reason)?.body, Body::Children(_)) {
            self.plan_surveyed_children(directory, reason)?;
        }
        match &mut self.plan(directory, reason)?.body {
            Body::Children(children) => Ok(children),
            _ => {
                let message = format!("inode {directory} is not a directory");
                Err(Error::new(ErrorKind::Invalid, message))
            }
        }
    }

    fn plan_surveyed_children(&mut self, directory: NodeId, reason: &str) -> Result<()> {
        let graph = &self.survey.graph;
        let mut children = Vec::new();
        for edge in listed_edges(self.survey, directory) {
            if let Some(facts) = graph.facts(edge.child) {
                children.push(Child {
                    name: graph.name_of(edge).to_vec(),
                    node: edge.child,
                    kind: facts.kind,
                });
            }
        }
        children.shrink_to_fit();

        let tree = self.tree;
        let node = &self.plan(directory, reason)?.node;
        let content = tree.content(Handle::Node(directory), node);
        let blocks = content.blocks_as(&[Role::Pointers, Role::Data, Role::Spare]);
        let old_structure = self.keep_directory_blocks(blocks);

        let plan = self.plan(directory, reason)?;
        plan.body = Body::Children(children);
        plan.old_structure = old_structure;
        Ok(())
    }

    /// The form in which two names are equal if the format takes them for the same.
    pub fn folded(&self, name: &[u8]) -> Vec<u8> {
        folded(self.tree.volume(), name)
    }

    pub fn format_ignores_case(&self) -> bool {
        self.tree.volume().names().fold(b"a").is_some()
    }

    /// The name of the planned child of `directory` that `name` leads to. That is `name` itself,
    /// unless the child has it in another case, or as its alias.
    pub fn stored_name(&mut self, directory: NodeId, name: &[u8], reason: &str) -> Result<Vec<u8>> {
        let volume = self.tree.volume();
        let wanted = self.folded(name);
        let children = self.children(directory, reason)?;
        let exact = children.iter().find(|child| child.name == name);
        let is_alike = |child: &&Child| folded_names(volume, child).contains(&wanted);
        let found = exact.or_else(|| children.iter().find(is_alike));
        Ok(found.map_or(name, |child| &child.name).to_vec())
    }

    /// Whether this name leads to a planned child of `directory`. Never so in a format without
    /// names.
    pub fn has_name(&mut self, directory: NodeId, name: &[u8], reason: &str) -> Result<bool> {
        if !self.name_cache.contains_key(&directory) {
            let volume = self.tree.volume();
            let children = self.children(directory, reason)?.iter();
            let names = children
                .flat_map(|child| folded_names(volume, child))
                .collect();
            self.name_cache.insert(directory, names);
        }
        Ok(self.format_has_names() && self.name_cache[&directory].contains(&self.folded(name)))
    }

    /// Fails, saying why, if a name cannot be used in this format.
    pub fn check_name(&self, name: &[u8]) -> Result<()> {
        if !self.format_has_names() {
            return Ok(());
        }
        let shown = text::escape(name);
        let len = name.len();
        let longest = self.rules.longest_name;
        let message = if !is_valid_name(name) {
            format!("\"{shown}\" cannot be a name")
        } else if let Some(objection) = self.writer.objection_to(name) {
            format!("the name \"{shown}\" {objection}")
        } else if len > longest {
            format!("the name \"{shown}\" has {len} bytes, and this format holds {longest}")
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Invalid, message).advise("Choose another name."))
    }

    /// The nearest name to `wanted` that is valid and free in `directory`.
    ///
    /// For inode 7 that is `wanted`, or else `wanted~7`, or else such as `wanted~7-12`. The part
    /// before the suffix is shortened to fit the format.
    pub fn free_name(
        &mut self,
        directory: NodeId,
        wanted: &[u8],
        node: NodeId,
        reason: &str,
    ) -> Result<Vec<u8>> {
        let mut stem: Vec<u8> = wanted
            .iter()
            .map(|&byte| if matches!(byte, b'/' | 0) { b'_' } else { byte })
            .collect();
        if !is_valid_name(&stem) {
            stem = numbered_name(node);
        }
        let longest = if self.format_has_names() {
            self.rules.longest_name
        } else {
            usize::MAX
        };
        // Counting on from the number of children finds a free name at once, however many are
        // alike. Counting from 2 would pass every name that was taken before.
        let first_counter = self.children(directory, reason)?.len().max(2);
        for attempt in (0..2).chain(first_counter..) {
            let suffix = match attempt {
                0 => String::new(),
                1 => format!("~{node}"),
                counter => format!("~{node}-{counter}"),
            };
            let stem_len = stem.len().min(longest.saturating_sub(suffix.len()));
            let cut = || [&stem[..stem_len], suffix.as_bytes()].concat();
            let name = self.writer.nearest_name(&stem, &suffix).unwrap_or_else(cut);
            if !self.has_name(directory, &name, reason)? {
                return Ok(name);
            }
        }
        Ok(stem)
    }

    /// Lists a node in a directory. `name` must be valid and free there.
    pub fn link(&mut self, directory: NodeId, name: &[u8], id: NodeId, reason: &str) -> Result<()> {
        let count = self.name_count(id).saturating_add(1);
        self.name_counts.insert(id, count);

        let node = &mut self.plan(id, reason)?.node;
        node.name = Some(name.to_vec());
        node.parent = Some(directory);
        let kind = storable_kind(node.kind);
        if kind == NodeKind::Directory {
            // Its entries must be written anew, so that `..` leads to the new parent.
            self.children(id, reason)?;
        }

        self.children(directory, reason)?.push(Child {
            name: name.to_vec(),
            node: id,
            kind,
        });
        if let Some(names) = self.name_cache.get_mut(&directory) {
            names.insert(folded(self.tree.volume(), name));
        }
        Ok(())
    }

    /// Takes out of a directory the children that `is_removed` picks, and returns them.
    ///
    /// Their nodes stay in use. See [`Draft::delete`].
    pub fn unlink(
        &mut self,
        directory: NodeId,
        is_removed: impl FnMut(&mut Child) -> bool,
        reason: &str,
    ) -> Result<Vec<Child>> {
        let children = self.children(directory, reason)?;
        let removed: Vec<_> = children.extract_if(.., is_removed).collect();
        self.name_cache.remove(&directory);
        for child in &removed {
            self.forget_name(child.node);
        }
        Ok(removed)
    }

    /// Counts one name less for a node, without changing any directory.
    pub fn forget_name(&mut self, id: NodeId) {
        let count = self.name_count(id).saturating_sub(1);
        self.name_counts.insert(id, count);
    }

    /// How many real entries name a node, as the draft stands.
    pub fn name_count(&self, id: NodeId) -> u32 {
        if let Some(&count) = self.name_counts.get(&id) {
            return count;
        }
        let graph = &self.survey.graph;
        let surveyed = graph.facts(id).map_or(0, |facts| facts.names);
        // The survey also counts the entry that it makes up for an orphan.
        let is_salvaged = graph
            .path_edge(id)
            .is_some_and(|edge| edge.kind == EntryState::Salvaged);
        surveyed.saturating_sub(is_salvaged.into())
    }
}

fn folded(volume: &dyn Volume, name: &[u8]) -> Vec<u8> {
    volume.names().fold(name).unwrap_or_else(|| name.to_vec())
}

/// The names that lead to a child: its own, and any alias. Only a format that ignores case has
/// those.
fn folded_names(volume: &dyn Volume, child: &Child) -> Vec<Vec<u8>> {
    let Some(own) = volume.names().fold(&child.name) else {
        return vec![child.name.clone()];
    };
    let node = volume.node(child.node);
    let alias = node.and_then(|node| volume.names().alias(&node));
    let mut names = vec![own];
    names.extend(alias.map(|alias| folded(volume, &alias)));
    names
}
