//! Follows inodes and directories through the journal, to find the files that have since been deleted.

use super::Journal;
use super::copies::Copies;
use super::unapplied::InodeTables;
use crate::base::{Error, ErrorKind, Progress, Result, Time, text};
use crate::formats::ext::directory::DirectoryBlock;
use crate::formats::ext::fields::{VOLUME_TIMES, inode, inode_flag, superblock};
use crate::formats::ext::inode::has_flag;
use crate::formats::ext::volume::Ext;
use crate::model::{
    Content, EntryRole, Event, History, Node, NodeId, NodeState, Report, StoredEntry,
};
use std::collections::{BTreeMap, HashMap};

/// Old inodes may all describe the same blocks. This much work is allowed, and some more for each copy.
const WORK_FLOOR: u64 = 1 << 21;
const WORK_PER_COPY: u64 = 64;

/// One of the files that have had an inode number: the number, and how many had it before.
pub type Identity = (NodeId, usize);

/// What the journal shows of one file. Its state is read again when it is needed, since most files still exist.
pub struct Life {
    pub generation: u64,
    pub is_directory: bool,
    /// The step at which it is first seen, and the first at which it is gone.
    pub first: usize,
    pub end: Option<usize>,
    /// Its last state that has content, or else its last: the step, and the inode's offset in the journal.
    pub best: (usize, u64),
    pub has_content: bool,
    /// The step at which it was cut to nothing after its best state, if it went on to exist that way.
    pub emptied: Option<usize>,
}

pub struct Tracer<'a> {
    pub ext: &'a Ext,
    pub copies: &'a Copies<'a>,
    tables: InodeTables,
    pub lives: BTreeMap<NodeId, Vec<Life>>,
    /// The last state of each directory, and which block of which directory a block of the volume is.
    directories: HashMap<Identity, Node>,
    pages: HashMap<u64, (Identity, u64)>,
    /// Each entry that was seen, as its file, directory and name, with the last step that shows it.
    pub names: BTreeMap<(Identity, Identity, Vec<u8>), usize>,
    pub work_left: u64,
}

impl Ext {
    pub fn read_history(&self, progress: &Progress) -> Result<History> {
        let mut history = match self.journal() {
            Some(journal) => self.trace(journal, progress)?,
            None => History::default(),
        };
        history.nodes.extend(self.files().held_open());
        history.events.extend(self.superblock_events());
        Ok(history)
    }

    fn trace(&self, journal: &Journal, progress: &Progress) -> Result<History> {
        progress.begin("reading the journal", 0);
        let copies = Copies::new(self, journal);
        let count = copies.steps.iter().map(|one| one.copies.len() as u64).sum();
        progress.begin("reading the journal", count);
        let mut tracer = Tracer {
            ext: self,
            copies: &copies,
            tables: InodeTables::new(self),
            lives: BTreeMap::new(),
            directories: HashMap::new(),
            pages: HashMap::new(),
            names: BTreeMap::new(),
            work_left: WORK_FLOOR + WORK_PER_COPY * count,
        };
        for (step, transaction) in copies.steps.iter().enumerate() {
            tracer.take_step(step)?;
            progress.advance(transaction.copies.len() as u64)?;
        }
        Ok(History {
            nodes: tracer.old_nodes()?,
            names: tracer.old_names(),
            events: journal.events().collect(),
        })
    }

    fn superblock_events(&self) -> impl Iterator<Item = Event> {
        use superblock::*;
        let raw = &self.geometry.raw;
        let mounted = match LAST_MOUNTED.text(raw) {
            [] => "volume last mounted".into(),
            place => format!("volume last mounted, on {}", text::escape(place)),
        };
        let words = [
            "volume made".into(),
            mounted,
            "superblock last written".into(),
            "volume last checked".into(),
            format!(
                "first error, in {}",
                text::escape(FIRST_ERROR_FUNC.text(raw))
            ),
            format!("last error, in {}", text::escape(LAST_ERROR_FUNC.text(raw))),
        ];
        VOLUME_TIMES
            .into_iter()
            .zip(words)
            .filter(|(fields, _)| fields.get(raw) != 0)
            .map(|(fields, what)| Event {
                time: Time::from_seconds(fields.get(raw).cast_signed()),
                what,
                span: fields.0.span(self.geometry.start),
            })
    }
}

impl Tracer<'_> {
    /// Inodes come first, since they tell whose the other blocks are.
    fn take_step(&mut self, step: usize) -> Result<()> {
        let (ext, copies, size) = (self.ext, self.copies, self.ext.geometry.inode_size);
        let (mut node, mut inline) = (Node::default(), Vec::new());
        for copy in &copies.steps[step].copies {
            let Some(first) = self.tables.first_inode_in(copy.target) else {
                continue;
            };
            let Some((bytes, start)) = copies.read(step, copy) else {
                continue;
            };
            let group = (first - 1) / ext.geometry.inodes_per_group;
            let ids = first..ext.geometry.inodes_of(group).end;
            for ((id, start), raw) in ids
                .zip((start..).step_by(size as usize))
                .zip(bytes.chunks_exact(size as usize))
            {
                ext.inodes().parse_into(&mut node, NodeId(id), start, raw);
                match self.take_inode(step, &node) {
                    Some(identity)
                        if node.is_directory() && has_flag(&node, inode_flag::INLINE_DATA) =>
                    {
                        inline.push((identity, node.clone()))
                    }
                    Some(identity) if node.is_directory() => {
                        self.take_directory(step, identity, &node)?
                    }
                    _ => {}
                }
            }
        }
        for (identity, directory) in inline {
            for part in crate::formats::ext::directory::inline_parts(&directory) {
                let page = DirectoryBlock {
                    bytes: &directory.raw[part.within(directory.span.start)],
                    start: part.start,
                    index: None,
                };
                self.take_page(step, identity, &directory, page);
            }
        }
        for copy in &copies.steps[step].copies {
            let Some(&(identity, index)) = self.pages.get(&copy.target) else {
                continue;
            };
            let Some(directory) = self
                .directories
                .get(&identity)
                .filter(|_| self.identity_now(identity.0) == identity)
                .cloned()
            else {
                continue;
            };
            if let Some((bytes, start)) = copies.read(step, copy) {
                self.take_page(
                    step,
                    identity,
                    &directory,
                    DirectoryBlock {
                        bytes: &bytes,
                        start,
                        index: Some(index),
                    },
                );
            }
        }
        Ok(())
    }

    /// Gives the inode's identity, if it holds a file.
    fn take_inode(&mut self, step: usize, node: &Node) -> Option<Identity> {
        // A file that is unlinked while open keeps its size, and has the orphan list's link where the time goes.
        let is_open = node.state == NodeState::Deleted
            && node.size > 0
            && inode::DTIME.get(&node.raw) <= self.ext.geometry.inodes;
        let exists =
            (node.state == NodeState::Live || is_open) && self.ext.inodes().is_convincing(node);
        let generation = inode::GENERATION.get(&node.raw);
        let lives = if exists {
            self.lives.entry(node.id).or_default()
        } else {
            self.lives.get_mut(&node.id)?
        };
        if let Some(last) = lives
            .last_mut()
            .filter(|last| last.end.is_none() && (!exists || last.generation != generation))
        {
            last.end = Some(step);
        }
        if !exists {
            return None;
        }
        let (best, has_content) = ((step, node.span.start), node.size > 0);
        match lives.last_mut().filter(|last| last.end.is_none()) {
            Some(life) if life.has_content && !has_content => _ = life.emptied.get_or_insert(step),
            Some(life) => {
                *life = Life {
                    best,
                    has_content,
                    emptied: None,
                    ..*life
                }
            }
            None => lives.push(Life {
                generation,
                is_directory: node.is_directory(),
                first: step,
                end: None,
                best,
                has_content,
                emptied: None,
            }),
        }
        Some((node.id, lives.len() - 1))
    }

    fn take_directory(&mut self, step: usize, identity: Identity, node: &Node) -> Result<()> {
        let is_same = |known: &Node| {
            known.size == node.size
                && inode::BLOCK.bytes(&known.raw) == inode::BLOCK.bytes(&node.raw)
        };
        if self.directories.get(&identity).is_some_and(is_same) {
            return Ok(());
        }
        let (mut content, size) = (Content::default(), self.ext.geometry.block_size);
        let work = self.copies.map(node, step, &mut content);
        self.spend(work)?;
        for (position, source) in content
            .extents
            .iter()
            .filter_map(|extent| Some((extent.span.start, extent.source()?)))
        {
            let logged = self
                .copies
                .logged_in(source.start / size..source.end() / size);
            self.pages.extend(logged.map(|block| {
                (
                    block,
                    (identity, position / size + block - source.start / size),
                )
            }));
        }
        self.directories.insert(identity, node.clone());
        Ok(())
    }

    fn take_page(
        &mut self,
        step: usize,
        identity: Identity,
        directory: &Node,
        page: DirectoryBlock,
    ) {
        self.ext.directories().entries_in(
            directory,
            page,
            &mut Report::muted(),
            &mut |entry: StoredEntry| {
                if entry.role == EntryRole::Child {
                    self.names.insert(
                        (self.identity_now(entry.node), identity, entry.name.to_vec()),
                        step,
                    );
                }
            },
        );
    }

    /// The file that has a number at the step being taken, or that will next be seen with it.
    fn identity_now(&self, id: NodeId) -> Identity {
        let lives = self.lives.get(&id).map_or(&[][..], Vec::as_slice);
        (
            id,
            lives.len() - usize::from(lives.last().is_some_and(|life| life.end.is_none())),
        )
    }

    fn spend(&mut self, work: u64) -> Result<()> {
        self.work_left = self.work_left.checked_sub(work).ok_or_else(past_limit)?;
        Ok(())
    }
}

pub fn past_limit() -> Error {
    Error::new(
        ErrorKind::Limit,
        "the inodes in the journal claim the same blocks many times over, which is past the limit",
    )
    .advise("`cat --inode 8` still gives the journal's bytes.")
}
