//! When things happened: every time of every name in the tree, what the volume's logs say of files,
//! and the volume's own events, in order.
//!
//! All of it is in memory at once, so it is built in two steps. [`Listing::of`] walks the tree,
//! which needs the survey. [`Listing::with_times`] then reads the inodes, which does not, so the
//! caller can drop the survey in between. A file's times are kept only as the keys that are sorted.

mod listing;
mod times;

pub use listing::Listing;
pub use times::{Actions, TimeSet};

use super::{Handle, Reachability, Tree};
use crate::base::{Progress, Result, Time};
use crate::model::{Event, FileEvent, Node, NodeId, NodeKind, Times};
use listing::{MOST_SUBJECTS, too_many};
use rayon::prelude::*;
use times::Key;

/// How many inodes one thread reads at a time.
const SUBJECTS_PER_TASK: usize = 1024;
/// The keys of so many are joined at a time, which bounds the memory that is held twice.
const SUBJECTS_PER_ROUND: usize = 32 * SUBJECTS_PER_TASK;

/// The names in a tree with their times, and the events of its volume.
pub struct Timeline {
    listing: Listing,
    /// For each row of the listing.
    details: Vec<Details>,
    /// In the order of the rows until they are sorted. The events of files are numbered on from the
    /// rows, and the volume's from those.
    keys: Vec<Key>,
    file_events: Vec<FileEvent>,
    events: Vec<Event>,
}

/// What a timeline keeps of an inode, apart from its times. See [`Subject`].
#[derive(Clone, Copy, Default)]
struct Details {
    inode: NodeId,
    has_inode: bool,
    kind: NodeKind,
    permissions: Option<u16>,
    owner: Option<(u32, u32)>,
    size: u64,
    name_record_len: Option<u16>,
    seems_backdated: bool,
}

/// One name of a file. A file with several names is several subjects, and so is each stream.
#[derive(Clone, Copy)]
pub struct Subject {
    index: usize,
    pub handle: Handle,
    /// `None` for a directory that salvage made up, and for a name whose number is gone.
    pub inode: Option<NodeId>,
    pub state: Reachability,
    pub kind: NodeKind,
    pub permissions: Option<u16>,
    /// The user and the group.
    pub owner: Option<(u32, u32)>,
    pub size: u64,
    /// The length of the structure that keeps times with its name, if there is one.
    pub name_record_len: Option<u16>,
    /// Whether its inode says that it was made before its name does, as after a forged time.
    pub seems_backdated: bool,
}

/// One line of a timeline.
#[derive(Clone, Copy)]
pub enum Moment<'a> {
    File(Time, Actions, TimeSet, Subject),
    Logged(&'a FileEvent),
    Volume(&'a Event),
}

impl Listing {
    /// Reads the times. `tree` is the one that was listed, with or without its survey.
    pub fn with_times(self, tree: &Tree, progress: &Progress) -> Result<Timeline> {
        let mut file_events = tree.volume().remnants().file_events(progress)?;
        file_events.retain(|event| self.admits_logged(event));
        let mut events = tree
            .deleted()
            .map_or(Vec::new(), |deleted| deleted.events.clone());
        events.retain(|event| self.filter.is_empty() && self.admits_event_at(event.time));
        if self.rows.len() + file_events.len() + events.len() > MOST_SUBJECTS {
            return Err(too_many());
        }
        progress.begin("reading times", self.rows.len() as u64);
        let mut details = vec![Details::default(); self.rows.len()];
        let mut keys = Vec::new();
        for (round, details) in details.chunks_mut(SUBJECTS_PER_ROUND).enumerate() {
            let read_task = |(task, details): (usize, &mut [Details])| {
                let mut keys = Vec::new();
                let first = round * SUBJECTS_PER_ROUND + task * SUBJECTS_PER_TASK;
                for (index, slot) in (first..).zip(details.iter_mut()) {
                    *slot = self.read_row(tree, index, &mut keys).unwrap_or_default();
                }
                progress.advance(details.len() as u64).map(|()| keys)
            };
            let tasks = details.par_chunks_mut(SUBJECTS_PER_TASK).enumerate();
            let parts: Vec<_> = tasks.map(read_task).collect::<Result<_>>()?;
            keys.extend(parts.into_iter().flatten());
        }
        let logged = file_events.iter().map(|event| event.time);
        let event_times = logged.chain(events.iter().map(|event| event.time));
        for (index, time) in (self.rows.len()..).zip(event_times) {
            keys.push(Key::new(time, index, TimeSet::Own, Actions::NONE));
        }
        Ok(Timeline {
            listing: self,
            details,
            keys,
            file_events,
            events,
        })
    }

    /// A log tells only a file's path, so its events meet no other condition.
    fn admits_logged(&self, event: &FileEvent) -> bool {
        let name = event.path.rsplit(|&byte| byte == b'/').next();
        self.admits_event_at(event.time)
            && !self.filter.tests_more_than_path()
            && self
                .filter
                .matches_path(name.unwrap_or_default(), &event.path)
    }

    /// An event is none of the times that an inode keeps.
    fn admits_event_at(&self, time: Time) -> bool {
        self.period.kinds.is_empty() && self.period.contains(time)
    }

    /// Adds the keys of the row at `index`. `None` if it is not chosen, or its inode cannot be read.
    fn read_row(&self, tree: &Tree, index: usize, keys: &mut Vec<Key>) -> Option<Details> {
        let row = Some(&self.rows[index]).filter(|row| row.is_chosen)?;
        let node = match row.state {
            Reachability::Placeholder => Node::placeholder_directory(NodeId::default()),
            _ => tree.node(row.handle)?,
        };
        let inode = match tree.recoverable(row.handle.file()) {
            Some(item) => item.inode,
            None => Some(node.id).filter(|_| !node.is_placeholder()),
        };
        let of_name = tree
            .volume()
            .names()
            .times_of_name(&node, self.name_of(row));
        let of_name = of_name.filter(|_| row.handle.stream().is_none());
        let (name_times, name_record_len) = of_name.unzip();
        let name_times = name_times.unwrap_or_default();
        keys.extend(Key::each_of(
            self.period.keep(node.times),
            index,
            TimeSet::Own,
        ));
        keys.extend(Key::each_of(
            self.period.keep(name_times),
            index,
            TimeSet::OfName,
        ));
        Some(Details {
            inode: inode.unwrap_or_default(),
            has_inode: inode.is_some(),
            kind: node.kind,
            permissions: node.permissions,
            owner: node.owner,
            size: node.size,
            name_record_len: name_record_len.map(|len| len as u16),
            seems_backdated: node.times.seem_backdated_beside(name_times),
        })
    }
}

impl Timeline {
    /// Whether it has no moment at all.
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// How many directories lie past the limit on nesting. What is in them is left out.
    pub fn too_deep(&self) -> u64 {
        self.listing.too_deep
    }

    /// The root, and then the rest in the order of a walk, each with its own times and those of its
    /// name. It must not have been sorted.
    pub fn subjects(&self) -> impl Iterator<Item = (Subject, Times, Times)> + '_ {
        let mut rest = self.keys.as_slice();
        (0..self.details.len()).filter_map(move |index| {
            let count = rest.iter().take_while(|key| key.index() == index).count();
            let keys = rest.split_off(..count).unwrap_or_default();
            let own = Key::times_in(keys, TimeSet::Own);
            let of_name = Key::times_in(keys, TimeSet::OfName);
            let is_in_period = !keys.is_empty() || self.listing.period.is_open();
            let is_chosen = self.listing.rows[index].is_chosen && is_in_period;
            is_chosen.then(|| (self.subject(index), own, of_name))
        })
    }

    /// What the volume's logs say has happened to files, in the order of the logs.
    pub fn file_events(&self) -> &[FileEvent] {
        &self.file_events
    }

    /// What happened to the volume as a whole.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Puts the moments in the order of time. At one time, files come in the order of a walk, then
    /// what logs say of files, and then the volume's events.
    pub fn sort(&mut self) {
        self.keys.par_sort_unstable();
    }

    /// Every line. See [`Timeline::sort`].
    pub fn moments(&self) -> impl Iterator<Item = Moment<'_>> {
        self.keys.iter().map(|key| {
            let Some(index) = key.index().checked_sub(self.details.len()) else {
                let subject = self.subject(key.index());
                return Moment::File(key.time(), key.actions(), key.set(), subject);
            };
            match self.file_events.get(index) {
                Some(event) => Moment::Logged(event),
                None => Moment::Volume(&self.events[index - self.file_events.len()]),
            }
        })
    }

    /// Replaces what `path` holds with the subject's path.
    pub fn path_into(&self, subject: &Subject, path: &mut Vec<u8>) {
        self.listing.path_into(subject.index, path);
    }

    fn subject(&self, index: usize) -> Subject {
        let details = self.details[index];
        Subject {
            index,
            handle: self.listing.rows[index].handle,
            inode: details.has_inode.then_some(details.inode),
            state: self.listing.rows[index].state,
            kind: details.kind,
            permissions: details.permissions,
            owner: details.owner,
            size: details.size,
            name_record_len: details.name_record_len,
            seems_backdated: details.seems_backdated,
        }
    }
}

impl Subject {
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
            Self::Logged(event) => event.time,
            Self::Volume(event) => event.time,
        }
    }
}
