//! Finds what is left of deleted files.
//!
//! Freeing an inode clears its mode, its size and its count of extents, and leaves the bytes of its
//! forks. There are four sources, from best to worst:
//!
//! 1. An inode that was deleted while open is still whole.
//! 2. The log may have the inode as it last was, which `logged` reads.
//! 3. When all inodes of a chunk are free, its blocks are freed without being written again. So
//!    they may hold inodes that look alive, which `freed_chunks` looks for.
//! 4. `revive` makes a file of the extents that stay in a freed inode.
//!
//! The last is what [`crate::model::Volume::node`] gives. The others make up the history.

mod freed_chunks;
mod logged;
pub mod revive;

use super::volume::Xfs;
use super::{inode, mapping};
use crate::base::{Error, ErrorKind, Progress, Result, RunTree, Runs};
use crate::model::{Content, History, Node, NodeState, OldNode, Report, Role, Volume};
use std::collections::HashSet;

/// What the history has covered, so that carving does not find it a second time.
#[derive(Default)]
pub struct Covered {
    files: HashSet<logged::FileId>,
    blocks: HashSet<u32>,
}

/// See [`crate::model::Remnants::history`].
pub fn history(xfs: &Xfs, progress: &Progress) -> Result<History> {
    let mut from_log = logged::read(xfs, progress)?;
    let in_chunks = freed_chunks::find(xfs, &from_log, progress)?;
    let mut history = History {
        nodes: in_chunks.nodes,
        ..History::default()
    };
    let older = history.nodes.len();
    for mut old in from_log.history.nodes.drain(..) {
        old.old_directory = old.old_directory.map(|index| older + index);
        history.nodes.push(old);
    }
    for &id in xfs.unlinked_inodes() {
        if let Some(node) = xfs.node(id) {
            let mut old = old_node(xfs, node, "deleted while open".into());
            old.place = from_log.places.remove(&id);
            history.nodes.push(old);
        }
    }
    history.names = from_log.history.names;
    history.replaced = from_log.history.replaced;
    let files = history.nodes.iter().map(|old| logged::file_of(&old.node));
    xfs.covered.get_or_init(|| Covered {
        files: files.collect(),
        blocks: in_chunks.blocks,
    });
    Ok(history)
}

/// See [`crate::model::Remnants::holds_stray_nodes`].
pub fn holds_strays(xfs: &Xfs, block: &[u8]) -> bool {
    let is_covered = |it: &Covered| it.blocks.contains(&freed_chunks::fingerprint(xfs, block));
    inode::looks_like_one(block) && !xfs.covered.get().is_some_and(is_covered)
}

/// See [`crate::model::Remnants::stray_nodes`].
pub fn strays(xfs: &Xfs, blocks: &Runs, progress: &Progress) -> Result<Vec<OldNode>> {
    if xfs.covered.get().is_none() {
        history(xfs, progress)?;
    }
    let known = &xfs.covered.get_or_init(Covered::default).files;
    freed_chunks::find_in(xfs, blocks, known, progress)
}

/// Maps an inode that was once whole. Its tree may not be so any more.
fn old_node(xfs: &Xfs, mut node: Node, source: String) -> OldNode {
    let mut content = Content::default();
    let mut report = Report::muted();
    mapping::map(&xfs.disk, &node, &mut content, &mut report);
    if report.problems() > 0 {
        content.cast_doubt("its inode or its pointers are damaged");
    }
    if node.state == NodeState::Live {
        node.state = NodeState::Deleted;
    }
    OldNode {
        node,
        content,
        place: None,
        old_directory: None,
        reallocated: Runs::default(),
        source,
    }
}

/// Stops recovery if old inodes lead to the same trees or directories again and again.
#[derive(Default)]
struct RepeatLimit {
    blocks_seen: RunTree,
    repeated: u64,
}

impl RepeatLimit {
    /// In units of [`Content::cost`], with 32 bytes of a directory as one more.
    const MOST_REPEATED: u64 = 1 << 22;
    const DIRECTORY_BYTES_PER_UNIT: u64 = 32;

    fn count(&mut self, xfs: &Xfs, node: &Node, content: &Content) -> Result<()> {
        let mut seen_before = 0;
        for run in &content.block_runs {
            if run.role == Role::Pointers || node.is_directory() {
                seen_before += run.blocks.end - run.blocks.start;
                self.blocks_seen
                    .insert_and_visit_new(run.blocks.clone(), |new| {
                        seen_before -= new.end - new.start;
                    });
            }
        }
        if seen_before > 0 {
            self.repeated += content.cost(&xfs.disk.geometry.model);
            if node.is_directory() {
                let bytes = seen_before.saturating_mul(xfs.disk.geometry.block_size);
                self.repeated += bytes / Self::DIRECTORY_BYTES_PER_UNIT;
            }
        }
        if self.repeated <= Self::MOST_REPEATED {
            return Ok(());
        }
        let message = "the deleted inodes claim the same blocks many times over; \
                       following them all could take hours, so recovery was stopped";
        Err(Error::new(ErrorKind::Limit, message).advise("`cat --inode` still reads single files."))
    }
}
