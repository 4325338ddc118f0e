//! When things happened: every time of every name in the tree, and the volume's own events, in
//! order.

use super::{EntryState, Handle, Step, Tree, TreeEntry, push_name};
use crate::base::{Progress, Result, Time};
use crate::model::{Event, Node, NodeId, NodeKind, Times};
use rayon::prelude::*;
use std::ops::Range;

/// What may happen to a file, in the order of [`PackedTimes`], with the letter that timelines give
/// it.
const ACTIONS: [(&str, char); 5] = [
    ("modified", 'm'),
    ("accessed", 'a'),
    ("changed", 'c'),
    ("created", 'b'),
    ("deleted", 'd'),
];

pub struct Timeline {
    /// The root, and then the rest as a walk meets them.
    subjects: Vec<Subject>,
    names: Vec<u8>,
    events: Vec<Event>,
    /// How many directories lie past the limit on nesting. What is in them is left out.
    pub too_deep: u64,
}

/// One name of a file. A file with several names is several subjects.
pub struct Subject {
    pub handle: Handle,
    /// The subject that is its directory.
    above: usize,
    name: Range<usize>,
    pub inode: Option<NodeId>,
    /// As [`Tree::state_of`] gives it.
    pub state: &'static str,
    pub kind: NodeKind,
    pub permissions: Option<u16>,
    pub owner: Option<(u32, u32)>,
    pub size: u64,
    times: PackedTimes,
}

/// [`Times`] in half the room, since a timeline holds one for every file.
#[derive(Clone, Copy, Default)]
struct PackedTimes {
    seconds: [i64; ACTIONS.len()],
    /// One more than the nanoseconds, or 0 for no time.
    nanos: [u32; ACTIONS.len()],
}

impl PackedTimes {
    fn of(
        Times {
            modified,
            accessed,
            changed,
            created,
            deleted,
        }: Times,
    ) -> Self {
        let times = [modified, accessed, changed, created, deleted];
        Self {
            seconds: times.map(|time| time.map_or(0, |time| time.seconds)),
            nanos: times.map(|time| time.map_or(0, |time| time.nanos.saturating_add(1))),
        }
    }

    fn unpacked(self) -> [Option<Time>; ACTIONS.len()] {
        std::array::from_fn(|index| {
            Some(Time {
                seconds: self.seconds[index],
                nanos: self.nanos[index].checked_sub(1)?,
            })
        })
    }
}

#[derive(Clone, Copy)]
pub enum Moment<'a> {
    File(Time, Actions, &'a Subject),
    Volume(&'a Event),
}

/// All that happened to one file at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Actions(u8);

impl Timeline {
    /// `tree` needs a survey. It gives deleted files and the volume's events if it has its deleted
    /// files.
    pub fn of(tree: &Tree, progress: &Progress) -> Result<Self> {
        let (root, events) = (
            tree.root()?,
            tree.deleted()
                .map(|deleted| deleted.events.clone())
                .unwrap_or_default(),
        );
        let mut timeline = Self {
            subjects: Vec::new(),
            names: Vec::new(),
            events,
            too_deep: 0,
        };
        timeline
            .subjects
            .reserve(tree.survey().map_or(0, |survey| survey.graph.nodes().len()) + 1);
        timeline.subjects.push(Subject::named(root, 0, 0..0));
        progress.begin("listing files", 0);
        let mut directories = Vec::new();
        tree.walk(tree.list(root), b"/", |step| {
            match step {
                Step::Enter(_) => directories.push(timeline.subjects.len() - 1),
                Step::Row(at) => {
                    timeline.add(at.row, directories[directories.len() - 1]);
                    timeline.too_deep += u64::from(at.is_too_deep);
                }
                Step::Leave => _ = directories.pop(),
            }
            progress.advance(0)
        })?;
        progress.begin("reading times", timeline.subjects.len() as u64);
        timeline
            .subjects
            .par_chunks_mut(1024)
            .try_for_each(|subjects| {
                subjects.iter_mut().for_each(|subject| subject.read(tree));
                progress.advance(subjects.len() as u64)
            })?;
        Ok(timeline)
    }

    pub fn subjects(&self) -> &[Subject] {
        &self.subjects
    }

    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// By time. At one time, files come in the order of a walk, and then the volume's events.
    pub fn moments(&self) -> impl Iterator<Item = Moment<'_>> {
        let files = self.subjects.iter().enumerate();
        let files = files.flat_map(|(index, subject)| {
            subject
                .moments()
                .map(move |(time, what)| (time, index, what))
        });
        let events = (self.subjects.len()..)
            .zip(&self.events)
            .map(|(index, event)| (event.time, index, Actions(0)));
        let all = files
            .chain(events)
            .map(|(time, index, actions)| (time.seconds, time.nanos, index, actions));
        let mut order = Vec::with_capacity(all.clone().count());
        order.extend(all);
        order.par_sort_unstable();
        order.into_iter().map(|(seconds, nanos, index, actions)| {
            match index.checked_sub(self.subjects.len()) {
                Some(event) => Moment::Volume(&self.events[event]),
                None => Moment::File(Time { seconds, nanos }, actions, &self.subjects[index]),
            }
        })
    }

    /// Replaces what `path` holds. Paths are put together on demand, since all of them may be far
    /// larger than the volume.
    pub fn path_into(&self, subject: &Subject, path: &mut Vec<u8>) {
        if subject.name.is_empty() {
            path.clear();
            return path.push(b'/');
        }
        // The walk's limit on nesting bounds this.
        self.path_into(&self.subjects[subject.above], path);
        push_name(path, &self.names[subject.name.clone()]);
    }

    fn add(&mut self, row: &TreeEntry, above: usize) {
        if row.state != EntryState::Dangling {
            let start = self.names.len();
            self.names.extend_from_slice(&row.name);
            self.subjects
                .push(Subject::named(row.handle, above, start..self.names.len()));
        }
    }
}

impl Subject {
    fn named(handle: Handle, above: usize, name: Range<usize>) -> Self {
        let (inode, state, kind, permissions, owner, size, times) = Default::default();
        Self {
            handle,
            above,
            name,
            inode,
            state,
            kind,
            permissions,
            owner,
            size,
            times,
        }
    }

    fn read(&mut self, tree: &Tree) {
        let Some(node) = tree.node(self.handle) else {
            return;
        };
        self.inode = tree
            .recoverable(self.handle)
            .map_or((!node.is_placeholder()).then_some(node.id), |item| {
                item.inode
            });
        self.state = tree.state_of(self.handle, &node);
        self.times = PackedTimes::of(node.times);
        Node {
            kind: self.kind,
            permissions: self.permissions,
            owner: self.owner,
            size: self.size,
            ..
        } = node;
    }

    pub fn times(&self) -> Times {
        let [modified, accessed, changed, created, deleted] = self.times.unpacked();
        Times {
            modified,
            accessed,
            changed,
            created,
            deleted,
        }
    }

    pub fn mode_text(&self) -> String {
        Node {
            kind: self.kind,
            permissions: self.permissions,
            ..Node::default()
        }
        .mode_text()
    }

    /// Each distinct time.
    fn moments(&self) -> impl Iterator<Item = (Time, Actions)> + Clone + use<> {
        let times = self.times.unpacked();
        (0..times.len()).filter_map(move |first| {
            let time = times[first].filter(|_| !times[..first].contains(&times[first]))?;
            let bits = times
                .iter()
                .rfold(0, |bits, &other| bits << 1 | u8::from(other == Some(time)));
            Some((time, Actions(bits)))
        })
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

impl Actions {
    pub fn words(self) -> impl Iterator<Item = &'static str> {
        self.each().filter_map(|action| Some(action?.0))
    }

    /// Such as `m.c..`.
    pub fn letters(self) -> String {
        self.each()
            .map(|action| action.map_or('.', |(_, letter)| letter))
            .collect()
    }

    fn each(self) -> impl Iterator<Item = Option<(&'static str, char)>> {
        ACTIONS
            .into_iter()
            .enumerate()
            .map(move |(bit, action)| (self.0 >> bit & 1 == 1).then_some(action))
    }
}
