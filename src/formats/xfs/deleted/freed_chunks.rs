//! Finds the inodes that are left in chunks which have been freed.
//!
//! Removing a tree frees whole chunks, and nothing in use leads to those. They are found by
//! following old directory entries, and by looking into free space where a chunk could start.
//! That look is bounded. Carving reads all free space, and so finds the rest.

use super::logged::{FileId, FromLog, file_of};
use super::{RepeatLimit, old_node, revive};
use crate::base::{Progress, Result, Runs};
use crate::formats::xfs::directory;
use crate::formats::xfs::fields::INODE_MAGIC;
use crate::formats::xfs::groups::CHUNK_LEN;
use crate::formats::xfs::inode;
use crate::formats::xfs::mapping;
use crate::formats::xfs::volume::Xfs;
use crate::model::{Content, Node, NodeId, NodeKind, NodeState, OldNode, Report, StoredEntry};
use std::collections::HashSet;

/// Inodes are looked for in batches of this many, which is the least that a sparse chunk has.
const BATCH: u64 = CHUNK_LEN / 2;
/// How many places in free space are looked at. With inodes of 512 bytes that covers 2 GiB.
const PLACES_TRIED: usize = 1 << 17;

/// What a search has found.
pub struct Found {
    pub nodes: Vec<OldNode>,
    /// The [`fingerprint`] of each block that it has read.
    pub blocks: HashSet<u32>,
}

/// Tells blocks of inodes apart by their first inode, where their place is not known.
pub fn fingerprint(xfs: &Xfs, block: &[u8]) -> u32 {
    crc32c::crc32c(&block[..block.len().min(xfs.disk.geometry.inode_size as usize)])
}

/// Gives the files in freed chunks, but for those that the log has.
pub fn find(xfs: &Xfs, from_log: &FromLog, progress: &Progress) -> Result<Found> {
    let mut search = Search::new(xfs);
    search.look_into_free_space(progress)?;
    search.follow_directories_in_chunks(progress)?;
    for old in &from_log.history.nodes {
        search.follow_entries(&old.node, &old.content);
    }
    for name in &from_log.history.names {
        search.suggest(name.node);
    }
    search.finish(|file| from_log.files.contains_key(file), progress)
}

/// Gives the files whose inodes lie in the free `blocks`, but for those that are `known`.
pub fn find_in(
    xfs: &Xfs,
    blocks: &Runs,
    known: &HashSet<FileId>,
    progress: &Progress,
) -> Result<Vec<OldNode>> {
    let geometry = &xfs.disk.geometry;
    let mut search = Search::new(xfs);
    for span in blocks
        .iter()
        .flatten()
        .map(|block| geometry.block_span(block))
    {
        let offsets = (span.start..span.end()).step_by(geometry.inode_size as usize);
        offsets.for_each(|offset| search.suggest(geometry.inode_at(offset)));
    }
    Ok(search.finish(|file| known.contains(file), progress)?.nodes)
}

fn old_file(xfs: &Xfs, mut node: Node) -> OldNode {
    let was_freed = node.state == NodeState::Deleted;
    if was_freed {
        revive::revive(&xfs.disk, &mut node);
    }
    let mut old = old_node(xfs, node, "its inode in a freed chunk".into());
    if was_freed {
        revive::cast_doubt(&old.node, &mut old.content);
    } else {
        (old.content).cast_doubt("it may have changed after its inode was last written");
    }
    old
}

struct Search<'a> {
    xfs: &'a Xfs,
    /// The first numbers of the batches that have been suggested, and of those still to be read.
    tried: HashSet<u64>,
    pending: Vec<u64>,
    blocks_read: HashSet<u32>,
}

impl<'a> Search<'a> {
    fn new(xfs: &'a Xfs) -> Self {
        Self {
            xfs,
            tried: HashSet::new(),
            pending: Vec::new(),
            blocks_read: HashSet::new(),
        }
    }

    /// Reads the batches that have been suggested, and those that their directories lead to.
    fn finish(mut self, is_known: impl Fn(&FileId) -> bool, progress: &Progress) -> Result<Found> {
        let mut found = Vec::new();
        let mut limit = RepeatLimit::default();
        while let Some(first) = self.pending.pop() {
            progress.advance(0)?;
            for node in self.inodes_from(first) {
                if is_known(&file_of(&node)) {
                    continue;
                }
                let old = old_file(self.xfs, node);
                limit.count(self.xfs, &old.node, &old.content)?;
                self.follow_entries(&old.node, &old.content);
                if old.node.kind != NodeKind::Unknown {
                    found.push(old);
                }
            }
        }
        found.sort_by_key(|old| old.node.id);
        Ok(Found {
            nodes: found,
            blocks: self.blocks_read,
        })
    }

    fn suggest(&mut self, id: NodeId) {
        let first = id.0 / BATCH * BATCH;
        if !self.xfs.inode_index().existing.contains(id.0) && self.tried.insert(first) {
            self.pending.push(first);
        }
    }

    /// The inodes of a batch that lie in free space, and tell of a file.
    fn inodes_from(&mut self, first: u64) -> Vec<Node> {
        let geometry = &self.xfs.disk.geometry;
        let free = &self.xfs.space_index().free;
        let mut nodes = Vec::new();
        inode::read_many(
            &self.xfs.disk,
            first..first.saturating_add(BATCH),
            &mut |node| {
                if node.span.start.is_multiple_of(geometry.block_size) {
                    self.blocks_read.insert(fingerprint(self.xfs, &node.raw));
                }
                if node.state != NodeState::Blank
                    && inode::is_convincing(geometry, node.id, &node.raw)
                    && free.contains(node.span.start / geometry.block_size)
                {
                    nodes.push(node.clone());
                }
            },
        );
        nodes
    }

    /// Short runs come first, since a long one is mostly space that was never used.
    fn look_into_free_space(&mut self, progress: &Progress) -> Result<()> {
        let disk = &self.xfs.disk;
        let geometry = &disk.geometry;
        let step = BATCH * geometry.inode_size;
        let free = self.xfs.space_index().free.iter();
        let mut spans: Vec<_> = free.map(|run| geometry.model.run_span(run)).collect();
        spans.retain(|span| span.len >= step);
        spans.sort_by_key(|span| span.len);
        progress.begin("looking for freed inodes", 0);
        let mut places_left = PLACES_TRIED;
        for span in spans {
            let group_start = span.start - span.start % geometry.group_size();
            let mut offset = span.start;
            while places_left > 0 {
                offset = group_start + (offset - group_start).next_multiple_of(step);
                if offset >= span.end().min(disk.image.len()) {
                    break;
                }
                places_left -= 1;
                progress.advance(0)?;
                let start = disk.image.read_array::<8>(offset).unwrap_or_default();
                if start.starts_with(INODE_MAGIC) {
                    // A chunk need not start with a batch.
                    let id = geometry.inode_at(offset);
                    self.suggest(NodeId(id.0.saturating_sub(1)));
                    self.suggest(id);
                }
                offset += 1;
                if start == [0; 8] {
                    offset = offset.max(disk.image.next_data(offset + step - 1));
                }
            }
        }
        Ok(())
    }

    /// Follows the old entries of the directories that the inode trees lead to, in use or not.
    fn follow_directories_in_chunks(&mut self, progress: &Progress) -> Result<()> {
        let disk = &self.xfs.disk;
        let existing = &self.xfs.inode_index().existing;
        progress.begin("following old entries", existing.count());
        let mut content = Content::default();
        let mut limit = RepeatLimit::default();
        for run in existing.iter() {
            let mut outcome = Ok(());
            inode::read_many(disk, run, &mut |node| {
                if outcome.is_err() {
                    return;
                }
                if node.state == NodeState::Deleted {
                    revive::revive(disk, node);
                }
                if node.is_directory() || node.state == NodeState::Deleted {
                    mapping::map(disk, node, &mut content, &mut Report::muted());
                    self.follow_entries(node, &content);
                }
                outcome =
                    (limit.count(self.xfs, node, &content)).and_then(|()| progress.advance(1));
                content.clear();
            });
            outcome?;
        }
        Ok(())
    }

    fn follow_entries(&mut self, node: &Node, content: &Content) {
        if !node.is_directory() {
            return;
        }
        let disk = &self.xfs.disk;
        let mut follow = |entry: StoredEntry| self.suggest(entry.node);
        directory::removed::entries(disk, node, content, &mut follow);
        if node.state == NodeState::Deleted {
            directory::entries(disk, node, content, &mut Report::muted(), &mut follow);
        }
    }
}
