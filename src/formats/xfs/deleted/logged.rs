//! Follows each inode through the log, and keeps the last whole state of those that were freed.
//!
//! An item has an inode's fork only if that changed. A fork that the log never shows is taken from
//! the freed inode, unless another file has had that since.
//!
//! The log does not show every block that was written: a file can be made, written and deleted
//! within one checkpoint. But no block is allocated without a change to its group's AGF. So a file
//! is known to be as it was only if no later transaction has changed the AGF of its groups.

use super::{RepeatLimit, old_node};
use crate::base::{Progress, Result};
use crate::formats::xfs::directory::short_form::ShortForm;
use crate::formats::xfs::directory::{self, is_short_form};
use crate::formats::xfs::fields::{BASIC_BLOCK, fork_format, inode as core, item_type};
use crate::formats::xfs::geometry::HeaderSector;
use crate::formats::xfs::inode::{self, Fork};
use crate::formats::xfs::log::logged_inode::LoggedInode;
use crate::formats::xfs::log::ring::Ring;
use crate::formats::xfs::log::transaction::{Assembler, Transaction};
use crate::formats::xfs::volume::Xfs;
use crate::model::{
    EntryRole, History, NameOwner, Node, NodeId, NodeKind, OldName, OldNode, PERHAPS_OVERWRITTEN,
    Report, Stored, StoredEntry,
};
use std::collections::{BTreeMap, HashMap};

/// Only so much of the newest part of the log is read, since each inode in it is held in memory.
const MOST_BYTES_READ: u64 = 64 << 20;
/// Past this many bytes of inodes, what is older is forgotten.
const MOST_BYTES_HELD: u64 = 160 << 20;
/// How many of a file's extents are looked at for signs of a discard.
const EXTENTS_SAMPLED: usize = 16;

/// An inode's number and generation, which together name one file.
pub type FileId = (NodeId, u64);

/// A directory, a name in it, and the inode that this led to.
type Naming = (NodeId, Vec<u8>, NodeId);

/// What the log tells of deleted files.
#[derive(Default)]
pub struct FromLog {
    pub history: History,
    /// The files that `history` has.
    pub files: HashMap<FileId, usize>,
    /// The last directory and name of each inode that has not been freed.
    pub places: HashMap<NodeId, (NodeId, Vec<u8>)>,
}

/// One file, as far as the log has followed it.
struct Followed {
    /// The inode after its latest item.
    raw: Vec<u8>,
    /// Whether any item so far had its data fork.
    has_fork: bool,
    /// The last state before it was emptied, if that is not `raw`.
    before_emptying: Option<Emptied>,
    place: Option<(FileId, Vec<u8>)>,
    /// The inode as it was freed, and the index of that transaction.
    freed: Option<(Vec<u8>, usize)>,
}

struct Emptied {
    raw: Vec<u8>,
    has_fork: bool,
    /// The index of the transaction that emptied it.
    transaction: usize,
}

struct Tracer<'a> {
    xfs: &'a Xfs,
    /// How many transactions have been read.
    count: usize,
    following: BTreeMap<NodeId, Followed>,
    /// Oldest first.
    ended: Vec<(NodeId, Followed)>,
    /// For each group, the index of the last transaction that changed its AGF.
    last_allocation: HashMap<u64, usize>,
    /// The last state in blocks of each directory that has since moved back into its inode.
    shrunk: BTreeMap<NodeId, Vec<u8>>,
    /// Each name that a small directory had, with its type and the transaction that last had it.
    names: BTreeMap<Naming, (Option<NodeKind>, usize)>,
}

pub fn read(xfs: &Xfs, progress: &Progress) -> Result<FromLog> {
    let (Some(ring), Some(newest)) = (Ring::of(&xfs.disk), xfs.log.newest) else {
        return Ok(FromLog::default());
    };
    let headers = ring.headers_up_to(newest, MOST_BYTES_READ / BASIC_BLOCK);
    progress.begin("reading the log", headers.len() as u64);
    let mut assembler = Assembler::default();
    let mut tracer = Tracer::new(xfs);
    for header in headers {
        progress.advance(1)?;
        let committed = (ring.record_at(header.position)).and_then(|it| assembler.add(&it));
        let traced = committed.and_then(|all| all.iter().try_for_each(|it| tracer.add(it)));
        // What came before a break may have been changed in it.
        if traced.is_none() {
            assembler = Assembler::default();
            tracer = Tracer::new(xfs);
        }
    }
    tracer.finish()
}

fn generation(raw: &[u8]) -> u64 {
    core::GEN.get(raw)
}

/// The file that an inode tells of. Freeing it has added one to its generation.
pub fn file_of(node: &Node) -> FileId {
    let steps = u64::from(core::MODE.get(&node.raw) == 0);
    (
        node.id,
        generation(&node.raw).wrapping_sub(steps) & core::GEN.max(),
    )
}

impl<'a> Tracer<'a> {
    fn new(xfs: &'a Xfs) -> Self {
        Self {
            xfs,
            count: 0,
            following: BTreeMap::new(),
            ended: Vec::new(),
            last_allocation: HashMap::new(),
            shrunk: BTreeMap::new(),
            names: BTreeMap::new(),
        }
    }

    /// `None` if the transaction is malformed, or there is no room for it.
    fn add(&mut self, transaction: &Transaction) -> Option<()> {
        let geometry = &self.xfs.disk.geometry;
        let mut with_new_forks = Vec::new();
        for item in transaction.items()? {
            if item.kind() == item_type::INODE {
                let logged = LoggedInode::new(geometry, &item)?;
                self.add_inode(&logged)?;
                let held = self.following.len() + self.ended.len() * 2 + self.shrunk.len();
                if held as u64 * geometry.inode_size > MOST_BYTES_HELD {
                    return None;
                }
                with_new_forks.extend(logged.has_data_fork().then_some(logged.id));
            } else if item.kind() == item_type::BUFFER {
                let span = item.buffer_span();
                let group = span.start / geometry.group_size();
                if group < geometry.groups
                    && span == geometry.header_span(group, HeaderSector::FreeSpace)
                {
                    self.last_allocation.insert(group, self.count);
                }
            }
        }
        for id in with_new_forks {
            self.add_names(id);
        }
        self.count += 1;
        Some(())
    }

    fn add_inode(&mut self, logged: &LoggedInode) -> Option<()> {
        let geometry = &self.xfs.disk.geometry;
        let mut earlier = self.following.remove(&logged.id);
        let blank = || vec![0; geometry.inode_size as usize];
        let mut raw = earlier.as_ref().map_or_else(blank, |it| it.raw.clone());
        logged.apply(geometry, &mut raw)?;
        let is_free = core::MODE.get(&raw) == 0;
        if let Some(mut ended) =
            earlier.take_if(|it| is_free || generation(&it.raw) != generation(&raw))
        {
            ended.freed = Some((raw.clone(), self.count));
            self.ended.push((logged.id, ended));
        }
        if is_free {
            return Some(());
        }
        let mut followed = earlier.unwrap_or_else(|| Followed {
            raw: blank(),
            has_fork: false,
            before_emptying: None,
            place: None,
            freed: None,
        });
        let previous = std::mem::replace(&mut followed.raw, raw);
        let is_local = |raw: &[u8]| core::FORMAT.get(raw) == fork_format::LOCAL;
        if followed.has_fork && is_local(&followed.raw) && !is_local(&previous) {
            self.shrunk.insert(logged.id, previous.clone());
        }
        if !is_empty(&followed.raw) {
            followed.before_emptying = None;
        } else if !is_empty(&previous) {
            followed.before_emptying = Some(Emptied {
                raw: previous,
                has_fork: followed.has_fork,
                transaction: self.count,
            });
        }
        followed.has_fork |= logged.has_data_fork();
        self.following.insert(logged.id, followed);
        Some(())
    }

    /// Takes the names from an inode whose fork was just logged, if it is a small directory.
    fn add_names(&mut self, id: NodeId) {
        let geometry = &self.xfs.disk.geometry;
        let Some(followed) = self.following.get(&id) else {
            return;
        };
        let node = self.node_of(id, followed.raw.clone());
        if !node.is_directory() || !is_short_form(geometry, &node) {
            return;
        }
        let fork = Fork::data(geometry, &node.raw);
        for entry in ShortForm::new(geometry, fork.bytes(&node.raw)).entries() {
            let child = NodeId(entry.inode);
            let name = entry.name.to_vec();
            if let Some(file) = self.following.get_mut(&child) {
                file.place = Some(((id, generation(&node.raw)), name));
            } else {
                self.names
                    .insert((id, name, child), (entry.kind(), self.count));
            }
        }
    }

    /// A directory that shrinks leaves its last block as it was, with the names that it then lost.
    fn add_names_from_last_blocks(&mut self, limit: &mut RepeatLimit) -> Result<()> {
        let disk = &self.xfs.disk;
        for (id, raw) in std::mem::take(&mut self.shrunk) {
            let OldNode { node, content, .. } =
                old_node(self.xfs, self.node_of(id, raw), "".into());
            limit.count(self.xfs, &node, &content)?;
            let mut is_own_block = false;
            let mut keep = |entry: StoredEntry| match entry.role {
                EntryRole::Own => is_own_block = entry.node == id,
                EntryRole::Child if is_own_block => {
                    let naming = (id, entry.name.to_vec(), entry.node);
                    self.names.entry(naming).or_insert((entry.kind, 0));
                }
                _ => {}
            };
            directory::entries(disk, &node, &content, &mut Report::muted(), &mut keep);
            directory::removed::entries(disk, &node, &content, &mut keep);
        }
        Ok(())
    }

    fn node_of(&self, id: NodeId, raw: Vec<u8>) -> Node {
        let geometry = &self.xfs.disk.geometry;
        inode::parse(
            geometry,
            id,
            geometry.inode_span(id).unwrap_or_default(),
            raw,
        )
    }

    fn finish(mut self) -> Result<FromLog> {
        let mut found = FromLog::default();
        let mut limit = RepeatLimit::default();
        self.add_names_from_last_blocks(&mut limit)?;
        let allocated = &self.xfs.inode_index().allocated;
        for (id, followed) in std::mem::take(&mut self.following) {
            if let Some(((directory, _), name)) = followed.place
                && allocated.contains(id.0)
            {
                found.places.insert(id, (directory, name));
            }
        }
        let mut directories = Vec::new();
        for (id, mut followed) in std::mem::take(&mut self.ended) {
            let file = (id, generation(&followed.raw));
            let place = followed.place.take();
            let stored = inode::read(&self.xfs.disk, id).filter(|it| file_of(it) == file);
            let Some(mut old) = self.last_whole_state(id, followed, stored.as_ref()) else {
                if let Some(((directory, _), name)) = place {
                    self.names.insert((directory, name, id), (None, 0));
                }
                continue;
            };
            limit.count(self.xfs, &old.node, &old.content)?;
            if stored.is_some() {
                found.history.replaced.insert_one(id.0);
            }
            directories.push(place.as_ref().map(|(directory, _)| *directory));
            old.place = place.map(|((directory, _), name)| (directory, name));
            found.files.insert(file, found.history.nodes.len());
            found.history.nodes.push(old);
        }
        for (old, directory) in found.history.nodes.iter_mut().zip(directories) {
            old.old_directory = directory.and_then(|it| found.files.get(&it).copied());
        }
        let mut names: Vec<_> = self.names.into_iter().collect();
        names.sort_by_key(|&(_, (_, transaction))| transaction);
        for ((directory, name, node), (kind, _)) in names {
            found.history.names.push(OldName {
                directory,
                name,
                node,
                kind,
                owner: NameOwner::Unknown,
            });
        }
        Ok(found)
    }

    /// `stored` is the inode on disk, if that still tells of this file. Gives `None` if the log
    /// knows no more than that would.
    fn last_whole_state(
        &self,
        id: NodeId,
        followed: Followed,
        stored: Option<&Node>,
    ) -> Option<OldNode> {
        let geometry = &self.xfs.disk.geometry;
        let (freed, freed_in) = followed.freed?;
        let mut state = followed.before_emptying.unwrap_or(Emptied {
            raw: followed.raw,
            has_fork: followed.has_fork,
            transaction: freed_in,
        });
        if is_empty(&state.raw) {
            return None;
        }
        if !state.has_fork {
            let range = Fork::data(geometry, &state.raw).range;
            state.raw[range.clone()].copy_from_slice(&stored?.raw[range]);
        }
        let mut node = self.node_of(id, state.raw);
        let freed = Some(self.node_of(id, freed)).filter(|it| file_of(it) == file_of(&node));
        node.times.deleted = freed.as_ref().and_then(|freed| freed.times.deleted);
        // The bytes of a target are read from the inode on disk.
        if node.kind == NodeKind::Symlink && is_short_form(geometry, &node) {
            let fork = Fork::data(geometry, &node.raw);
            let target = fork.bytes(&node.raw).get(..node.size as usize)?;
            (fork.bytes(&stored?.raw).starts_with(target)).then_some(())?;
        }
        let mut old = old_node(self.xfs, node, "its inode in the log".into());
        if freed.is_none_or(|freed| freed.times.modified != old.node.times.modified) {
            (old.content).cast_doubt("it may have changed after the log's last copy of its inode");
        }
        self.doubt_blocks(&mut old, state.transaction);
        Some(old)
    }

    /// `freed_in` is the index of the transaction that gave up the file's blocks.
    fn doubt_blocks(&self, old: &mut OldNode, freed_in: usize) {
        let disk = &self.xfs.disk;
        let content = &mut old.content;
        let has_changed = |block: u64| {
            let last = self
                .last_allocation
                .get(&(block / disk.geometry.group_blocks));
            !self.xfs.log.is_clean || last.is_some_and(|&last| last > freed_in)
        };
        let starts_with_zeros = |stored| match stored {
            Stored::Data(start) => disk.image.read_array(start) == Some([0; BASIC_BLOCK as usize]),
            _ => false,
        };
        let mut sampled = content.extents.iter().take(EXTENTS_SAMPLED);
        if sampled.any(|extent| starts_with_zeros(extent.stored)) {
            content.cast_doubt("some of its blocks hold zeros, as they would after a discard");
        }
        if (content.block_runs.iter()).any(|run| has_changed(run.blocks.start)) {
            content.cast_doubt(PERHAPS_OVERWRITTEN);
        }
    }
}

fn is_empty(raw: &[u8]) -> bool {
    core::SIZE.get(raw) == 0
}
