//! What a volume's nodes are to become. File operations and repairs change a draft, and its format then stores it.

mod allocator;
mod placing;

pub use allocator::Allocator;
pub use placing::{MOST_COPIED, Placement};

use crate::analysis::{EntryState, Handle, LOST_AND_FOUND_NAME, Survey, Tree, is_valid_name};
use crate::base::{Error, ErrorKind, Progress, Result, Time, text};
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Child, Closing, Node, NodeId, NodeKind, NodePlan, NodeState, Role, Rules, Writer,
};
use std::collections::{BTreeMap, HashMap, HashSet};

pub struct Draft<'a> {
    /// The volume before the draft. All reading goes through it, so nothing that the draft writes is read back.
    pub tree: &'a Tree,
    pub survey: &'a Survey,
    pub rules: Rules,
    pub space: Allocator<'a>,
    pub closing: Closing,
    pub progress: &'a Progress,
    pub notes: Vec<String>,
    /// How many more bytes of files may be copied, where the volume and not the user says what to copy.
    pub copies_left: Option<u64>,
    writer: Box<dyn Writer + 'a>,
    canvas: &'a mut dyn Canvas,
    /// Each with the reason for its patches. Boxed, since a map that is filled in order leaves half of its slots empty.
    plans: BTreeMap<NodeId, (Box<NodePlan>, String)>,
    /// The nodes whose number of names has changed.
    name_counts: HashMap<NodeId, u32>,
    /// The planned names in each directory that a name has been looked for in.
    names: HashMap<NodeId, HashSet<Vec<u8>>>,
    /// Shared blocks that one of their owners has asked to keep.
    asked_for: HashSet<u64>,
}

impl<'a> Draft<'a> {
    /// `tree` needs a full survey.
    pub fn new(tree: &'a Tree, canvas: &'a mut dyn Canvas, progress: &'a Progress) -> Result<Self> {
        let writer = tree.volume().editing().writer()?;
        tree.volume().editing().allow_edits()?;
        let survey = tree
            .survey()
            .ok_or_else(|| Error::new(ErrorKind::Invalid, "the volume has not been surveyed"))?;
        let rules = writer.rules();
        let space = Allocator::new(tree, survey, &rules);
        let (closing, notes, plans, name_counts, names, asked_for) = Default::default();
        Ok(Self {
            tree,
            survey,
            rules,
            space,
            closing,
            progress,
            notes,
            copies_left: None,
            writer,
            canvas,
            plans,
            name_counts,
            names,
            asked_for,
        })
    }

    /// Sets the reason for the data that is written next.
    pub fn because(&mut self, reason: &str) {
        self.canvas.because(reason);
    }

    /// The plan for a node in use, which starts as the node is. It keeps the first reason that it is given.
    pub fn plan(&mut self, id: NodeId, reason: &str) -> Result<&mut NodePlan> {
        Ok(match self.plans.entry(id) {
            std::collections::btree_map::Entry::Occupied(known) => &mut known.into_mut().0,
            std::collections::btree_map::Entry::Vacant(new) => {
                let node = self
                    .tree
                    .node(Handle::Node(id))
                    .filter(|node| !node.is_placeholder())
                    .ok_or_else(|| {
                        Error::new(
                            ErrorKind::Damaged,
                            format!("the inode of {} is gone", self.tree.describe(id)),
                        )
                        .advise("`inodium repair` makes a new one.")
                    })?;
                let parent = self
                    .survey
                    .graph
                    .path_edge(id)
                    .filter(|edge| edge.kind == EntryState::Listed)
                    .map(|edge| edge.directory);
                let stated = self
                    .survey
                    .graph
                    .facts(id)
                    .and_then(|facts| facts.stated_parent);
                let is_root = self.tree.volume().summary().root == Some(id);
                let node = Node {
                    state: NodeState::Live,
                    parent: parent.or(stated).filter(|_| !is_root),
                    ..node
                };
                let plan = NodePlan {
                    node,
                    body: Body::Unchanged,
                    old_structure: Vec::new(),
                };
                &mut new.insert((plan.into(), reason.into())).0
            }
        })
    }

    /// Plans a node that is not in use. It takes a new number unless it is given one, which must be free.
    pub fn create(
        &mut self,
        node: Node,
        id: Option<NodeId>,
        body: Body,
        reason: &str,
    ) -> Result<NodeId> {
        let id = id.map_or_else(|| self.new_number(), Ok)?;
        self.space.claim_node(id);
        self.name_counts.insert(id, 0);
        self.names.remove(&id);
        let node = Node {
            id,
            state: NodeState::Live,
            links: node.links.or(Some(0)),
            ..node
        };
        self.plans.insert(
            id,
            (
                NodePlan {
                    node,
                    body,
                    old_structure: Vec::new(),
                }
                .into(),
                reason.into(),
            ),
        );
        Ok(id)
    }

    pub fn new_number(&mut self) -> Result<NodeId> {
        self.writer.new_node(&mut self.space)
    }

    /// Plans an empty directory that no directory lists yet.
    pub fn create_directory(&mut self, id: Option<NodeId>, reason: &str) -> Result<NodeId> {
        let times = crate::model::Times::all(Time::now());
        let node = Node {
            owner: Some((0, 0)),
            times,
            ..Node::placeholder_directory(NodeId::default())
        };
        self.create(node, id, Body::Children(Vec::new()), reason)
    }

    /// The directory for files whose place is unknown, which is planned if there is none. Ask once in a draft.
    pub fn lost_and_found(&mut self, reason: &str) -> Result<NodeId> {
        let (graph, root) = (
            &self.survey.graph,
            self.tree.volume().summary().root.unwrap_or_default(),
        );
        if !self.rules.kinds.contains(&NodeKind::Directory) {
            return Ok(root);
        }
        match graph.edges_of(root).find(|edge| {
            edge.kind == EntryState::Listed && graph.name_of(edge) == LOST_AND_FOUND_NAME
        }) {
            Some(own) if self.survey.usage.directories.contains(own.child.0) => Ok(own.child),
            Some(_) => Err(
                Error::new(ErrorKind::Refused, "/lost+found is not a directory")
                    .advise("Remove it first."),
            ),
            None => {
                let made = self.create_directory(None, reason)?;
                self.link(root, LOST_AND_FOUND_NAME, made, reason)
                    .map(|()| made)
            }
        }
    }

    /// A directory's planned children, which start as its sound entries.
    pub fn children(&mut self, directory: NodeId, reason: &str) -> Result<&mut Vec<Child>> {
        if !matches!(self.plan(directory, reason)?.body, Body::Children(_)) {
            let graph = &self.survey.graph;
            let sound = graph
                .edges_of(directory)
                .filter(|edge| edge.kind == EntryState::Listed);
            let child = |edge: &crate::analysis::Edge| {
                Some(Child {
                    name: graph.name_of(edge).to_vec(),
                    node: edge.child,
                    kind: graph.facts(edge.child)?.kind,
                })
            };
            let mut children: Vec<_> = sound.filter_map(child).collect();
            children.shrink_to_fit();
            let node = self.plan(directory, reason)?.node.clone();
            let content = self.tree.content(Handle::Node(directory), &node);
            let old_structure =
                self.keep_structure(content.blocks_as(&[Role::Pointers, Role::Data, Role::Spare]));
            *self.plan(directory, reason)? = NodePlan {
                node,
                body: Body::Children(children),
                old_structure,
            };
        }
        match &mut self.plan(directory, reason)?.body {
            Body::Children(children) => Ok(children),
            _ => Err(Error::new(
                ErrorKind::Invalid,
                format!("inode {directory} is not a directory"),
            )),
        }
    }

    pub fn has_name(&mut self, directory: NodeId, name: &[u8], reason: &str) -> Result<bool> {
        if !self.names.contains_key(&directory) {
            let names = self
                .children(directory, reason)?
                .iter()
                .map(|child| child.name.clone())
                .collect();
            self.names.insert(directory, names);
        }
        Ok(self.rules.longest_name > 0
            && self
                .names
                .get(&directory)
                .is_some_and(|names| names.contains(name)))
    }

    /// Says why a name cannot be used in this format, if it cannot.
    pub fn check_name(&self, name: &[u8]) -> Result<()> {
        let (shown, longest) = (text::escape(name), self.rules.longest_name);
        let fault = match name.len() {
            _ if longest == 0 => return Ok(()),
            _ if !is_valid_name(name) => format!("\"{shown}\" cannot be a name"),
            len if len > longest => {
                format!("the name \"{shown}\" has {len} bytes, and this format holds {longest}")
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Invalid, fault).advise("Choose another name."))
    }

    /// The nearest name to `wanted` that is valid and free in `directory`.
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
            stem = crate::analysis::numbered_name(node);
        }
        let longest = if self.rules.longest_name == 0 {
            usize::MAX
        } else {
            self.rules.longest_name
        };
        // Starting from the number of names, rather than from 2, finds a free one at once however many are alike.
        let names = self.children(directory, reason)?.len().max(2);
        for attempt in (0..2).chain(names..) {
            let suffix = match attempt {
                0 => String::new(),
                1 => format!("~{node}"),
                _ => format!("~{node}-{attempt}"),
            };
            let name = [
                &stem[..stem.len().min(longest.saturating_sub(suffix.len()))],
                suffix.as_bytes(),
            ]
            .concat();
            if !self.has_name(directory, &name, reason)? {
                return Ok(name);
            }
        }
        Ok(stem)
    }

    /// Lists a node in a directory, under a name that is valid and free there.
    pub fn link(&mut self, directory: NodeId, name: &[u8], id: NodeId, reason: &str) -> Result<()> {
        let count = self.name_count(id).saturating_add(1);
        self.name_counts.insert(id, count);
        let node = &mut self.plan(id, reason)?.node;
        (node.name, node.parent) = (Some(name.to_vec()), Some(directory));
        let kind = if node.kind == NodeKind::Unknown {
            NodeKind::File
        } else {
            node.kind
        };
        if kind == NodeKind::Directory {
            // Its `..` entry follows its parent.
            self.children(id, reason)?;
        }
        self.children(directory, reason)?.push(Child {
            name: name.to_vec(),
            node: id,
            kind,
        });
        self.names
            .entry(directory)
            .and_modify(|names| _ = names.insert(name.to_vec()));
        Ok(())
    }

    /// Takes out of a directory the children that `is_removed` picks, and gives them.
    pub fn unlink(
        &mut self,
        directory: NodeId,
        is_removed: impl FnMut(&mut Child) -> bool,
        reason: &str,
    ) -> Result<Vec<Child>> {
        let removed: Vec<_> = self
            .children(directory, reason)?
            .extract_if(.., is_removed)
            .collect();
        self.names.remove(&directory);
        removed
            .iter()
            .for_each(|child| self.forget_name(child.node));
        Ok(removed)
    }

    /// Counts one name less for a node.
    pub fn forget_name(&mut self, id: NodeId) {
        self.name_counts
            .insert(id, self.name_count(id).saturating_sub(1));
    }

    /// How many real entries name a node, as the draft stands.
    pub fn name_count(&self, id: NodeId) -> u32 {
        let graph = &self.survey.graph;
        let is_adopted = graph
            .path_edge(id)
            .is_some_and(|edge| edge.kind == EntryState::Salvaged);
        let surveyed = graph
            .facts(id)
            .map_or(0, |facts| facts.names.saturating_sub(is_adopted.into()));
        self.name_counts.get(&id).copied().unwrap_or(surveyed)
    }

    /// Deletes a node that no directory lists any more, and frees what only it holds.
    pub fn delete(&mut self, id: NodeId, reason: &str) -> Result<()> {
        self.plans.remove(&id);
        let Some(node) = self.tree.volume().node(id) else {
            return Ok(());
        };
        self.free_blocks_of(&node);
        self.space.release_node(id);
        self.canvas.because(reason);
        self.writer.delete(&node, self.canvas)
    }

    /// Gives a node another number. The directories that list it are the caller's to change.
    pub fn renumber(&mut self, id: NodeId, new_id: NodeId, reason: &str) -> Result<()> {
        let plan = self.plan(id, reason)?.clone();
        self.plans.remove(&id);
        self.space.release_node(id);
        self.name_counts.insert(new_id, self.name_count(id));
        self.canvas.because(reason);
        self.canvas
            .write(plan.node.span.start, &vec![0; plan.node.span.len as usize]);
        self.plans.insert(
            new_id,
            (
                NodePlan {
                    node: Node {
                        id: new_id,
                        ..plan.node
                    },
                    ..plan
                }
                .into(),
                reason.into(),
            ),
        );
        Ok(())
    }

    /// Writes a plan now, and leaves the node deleted.
    pub fn store_as_deleted(&mut self, plan: &NodePlan, reason: &str) -> Result<()> {
        self.canvas.because(reason);
        self.writer.store(plan, &mut self.space, self.canvas)?;
        let span = self
            .tree
            .volume()
            .node(plan.node.id)
            .map_or(plan.node.span, |slot| slot.span);
        self.writer.delete(
            &Node {
                span,
                ..plan.node.clone()
            },
            self.canvas,
        )
    }

    /// See [`Writer::clear_start`].
    pub fn clear_start(&mut self, block: BlockId, holds_deleted_pointers: bool) {
        self.writer
            .clear_start(block, holds_deleted_pointers, self.canvas);
    }

    /// Stores every plan, and then what describes the whole volume. Gives the notes.
    pub fn finish(mut self) -> Result<Vec<String>> {
        self.progress
            .begin("writing inodes", self.plans.len() as u64);
        for (id, (mut plan, reason)) in std::mem::take(&mut self.plans) {
            self.progress.advance(1)?;
            let (kind, stored) = (plan.node.kind, plan.node.links.unwrap_or(0));
            let due = self.tree.volume().checks().expected_links(
                kind,
                stored,
                self.name_count(id).max(1),
                self.subdirectories(&plan),
            );
            plan.node.links = Some(due.unwrap_or(stored));
            self.canvas.because(&reason);
            self.writer.store(&plan, &mut self.space, self.canvas)?;
        }
        // Counts can agree with the marks or with what is in use. Where blocks are both unmarked and orphaned, neither
        // would do, and orphaned blocks must not be freed in passing. So the marks are mended too.
        let writes_counts = self.closing.counts || self.closing.header;
        let needs_marks = self.space.has_changed()
            || writes_counts && self.space.has_unmarked_and_orphaned_blocks();
        let closing = Closing {
            marks: self.closing.marks || needs_marks,
            ..self.closing
        };
        if !closing.marks {
            self.space.drop_leaked_nodes();
        }
        self.canvas.because(if closing.header {
            "write the header"
        } else {
            "account for what is in use"
        });
        self.writer.finish(
            Closing {
                counts: closing.counts || closing.marks,
                ..closing
            },
            &mut self.space,
            self.canvas,
        )?;
        Ok(self.notes)
    }

    fn subdirectories(&self, plan: &NodePlan) -> u32 {
        let graph = &self.survey.graph;
        let count = match &plan.body {
            Body::Children(children) => children
                .iter()
                .filter(|child| child.kind == NodeKind::Directory)
                .count(),
            _ => (graph.edges_of(plan.node.id))
                .filter(|edge| {
                    edge.kind == EntryState::Listed
                        && self.survey.usage.directories.contains(edge.child.0)
                })
                .count(),
        };
        u32::try_from(count).unwrap_or(u32::MAX)
    }
}
