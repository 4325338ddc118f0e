//! When things happened: every time of every name in the tree, and the volume's own events, in
//! order.
//!
//! [`Timeline::of`] walks the tree and keeps a [`Subject`] for each name. [`Timeline::moments`]
//! then sorts their times. All of it is in memory at once, so it is kept small: `times` packs a
//! file's times, and a subject holds only its own name, not its path.

mod times;

pub use times::Actions;

use super::{EntryState, Handle, Step, Tree, TreeEntry, push_name};
use crate::base::{Progress, Result, Time};
use crate::model::{Event, Node, NodeId, NodeKind, Times};
use rayon::prelude::*;
use std::ops::Range;
use times::PackedTimes;

/// How many inodes one thread reads at a time.
const SUBJECTS_PER_TASK: usize = 1024;

/// The names in a tree with their times, and the events of its volume.
pub struct Timeline {
    /// The root, and then the rest as a walk meets them.
    subjects: Vec<Subject>,
    /// The names of all subjects, end to end.
    names: Vec<u8>,
    events: Vec<Event>,
    /// How many directories lie past the limit on nesting. What is in them is left out.
    pub too_deep: u64,
}

/// One name of a file. A file with several names is several subjects.
pub struct Subject {
    pub handle: Handle,
    /// The index of the subject that is its directory.
    directory: usize,
    /// Where its name is among the names of the timeline. Only the root's is empty.
    name: Range<usize>,
    /// `None` for a directory that salvage made up.
    pub inode: Option<NodeId>,
    /// As [`Tree::state_of`] gives it.
    pub state: &'static str,
    pub kind: NodeKind,
    pub permissions: Option<u16>,
    /// The user and the group.
    pub owner: Option<(u32, u32)>,
    pub size: u64,
    times: PackedTimes,
}

/// One line of a timeline.
#[derive(Clone, Copy)]
pub enum Moment<'a> {
    File(Time, Actions, &'a Subject),
    Volume(&'a Event),
}

impl Timeline {
    /// `tree` needs a survey. Deleted files and the volume's events are included if the tree has
    /// its deleted files.
    pub fn of(tree: &Tree, progress: &Progress) -> Result<Self> {
        let mut timeline = Self {
            subjects: Vec::new(),
            names: Vec::new(),
            events: Vec::new(),
            too_deep: 0,
        };
        if let Some(deleted) = tree.deleted() {
            timeline.events.clone_from(&deleted.events);
        }
        timeline.add_names(tree, progress)?;
        timeline.read_nodes(tree, progress)?;
        Ok(timeline)
    }

    fn add_names(&mut self, tree: &Tree, progress: &Progress) -> Result<()> {
        let root = tree.root()?;
        let nodes = tree.survey().map_or(0, |survey| survey.graph.nodes().len());
        self.subjects.reserve(nodes + 1);
        self.subjects.push(Subject::unread(root, 0, 0..0));
        progress.begin("listing files", 0);
        // The subjects that the walk is in. A directory is entered right after its own row.
        let mut directories = Vec::new();
        tree.walk(tree.list(root), b"/", |step| {
            match step {
                Step::Enter(_) => directories.push(self.subjects.len() - 1),
                Step::Row(visit) => {
                    self.add(visit.row, directories[directories.len() - 1]);
                    self.too_deep += u64::from(visit.is_too_deep);
                }
                Step::Leave => {
                    directories.pop();
                }
            }
            progress.advance(0)
        })
    }

    fn add(&mut self, row: &TreeEntry, directory: usize) {
        if row.state == EntryState::Dangling {
            return;
        }
        let start = self.names.len();
        self.names.extend_from_slice(&row.name);
        let name = start..self.names.len();
        self.subjects
            .push(Subject::unread(row.handle, directory, name));
    }

    fn read_nodes(&mut self, tree: &Tree, progress: &Progress) -> Result<()> {
        progress.begin("reading times", self.subjects.len() as u64);
        let tasks = self.subjects.par_chunks_mut(SUBJECTS_PER_TASK);
        tasks.try_for_each(|subjects| {
            for subject in subjects.iter_mut() {
                subject.read_node(tree);
            }
            progress.advance(subjects.len() as u64)
        })
    }

    /// The root, and then the rest in the order of a walk.
    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    /// What happened to the volume as a whole.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// By time. At one time, files come in the order of a walk, and then the volume's events.
    pub fn moments(&self) -> impl Iterator<Item = Moment<'_>> {
        // Events are numbered on from the subjects. A time is taken apart to save its padding.
        let subjects = self.subjects.iter();
        let file_moments: usize = subjects
            .map(|subject| subject.times.distinct().count())
            .sum();
        let mut order = Vec::with_capacity(file_moments + self.events.len());
        for (index, subject) in self.subjects.iter().enumerate() {
            for (time, actions) in subject.times.distinct() {
                order.push((time.seconds, time.nanos, index, actions));
            }
        }
        for (index, event) in (self.subjects.len()..).zip(&self.events) {
            order.push((event.time.seconds, event.time.nanos, index, Actions::NONE));
        }
        order.par_sort_unstable();
        order.into_iter().map(
            |(seconds, nanos, index, actions)| match self.subjects.get(index) {
                Some(subject) => Moment::File(Time { seconds, nanos }, actions, subject),
                None => Moment::Volume(&self.events[index - self.subjects.len()]),
            },
        )
    }

    /// Replaces what `path` holds with the subject's path. Paths are put together on demand, since
    /// all of them may be far larger than the volume.
    pub fn path_into(&self, subject: &Subject, path: &mut Vec<u8>) {
        if subject.name.is_empty() {
            path.clear();
            path.push(b'/');
            return;
        }
        // The walk's limit on nesting bounds this recursion.
        self.path_into(&self.subjects[subject.directory], path);
        push_name(path, &self.names[subject.name.clone()]);
    }
}

impl Subject {
    fn unread(handle: Handle, directory: usize, name: Range<usize>) -> Self {
        Self {
            handle,
            directory,
            name,
            inode: None,
            state: "",
            kind: NodeKind::default(),
            permissions: None,
            owner: None,
            size: 0,
            times: PackedTimes::default(),
        }
    }

    /// Fills in what the inode says. A subject whose inode cannot be read is left without times.
    fn read_node(&mut self, tree: &Tree) {
        let Some(node) = tree.node(self.handle) else {
            return;
        };
        self.inode = match tree.recoverable(self.handle) {
            Some(item) => item.inode,
            None if node.is_placeholder() => None,
            None => Some(node.id),
        };
        self.state = tree.state_of(self.handle, &node);
        self.kind = node.kind;
        self.permissions = node.permissions;
        self.owner = node.owner;
        self.size = node.size;
        self.times = PackedTimes::pack(node.times);
    }

    pub fn times(&self) -> Times {
        self.times.unpack()
    }

    /// See [`Node::mode_text`].
    pub fn mode_text(&self) -> String {
        let node = Node {
            kind: self.kind,
            permissions: self.permissions,
            ..Node::default()
        };
        node.mode_text()
    }
}

impl Moment<'_> {
    pub fn time(self) -> Time {
        match self {
            Self::File(time, ..) => time,
            Self::Volume(event) => event.time,
        }
    }
}
