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

use super::mapping;
use super::volume::Xfs;
use crate::base::{Error, ErrorKind, Progress, Result, Runs};
use crate::model::{Content, History, Node, NodeState, OldNode, Report, Volume};

/// See [`crate::model::Remnants::history`].
pub fn history(xfs: &Xfs, progress: &Progress) -> Result<History> {
    let mut from_log = logged::read(xfs, progress)?;
    let mut history = History {
        nodes: freed_chunks::find(xfs, &from_log, progress)?,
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
    Ok(history)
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

/// Stops the mapping of old inodes that describe the same tree again and again.
struct MappingBudget(u64);

impl MappingBudget {
    /// In units of [`Content::cost`]. That is a few million extents.
    const UNITS: u64 = 1 << 22;
    /// So much for each inode is not counted.
    const FREE_UNITS: u64 = 16;

    fn new() -> Self {
        Self(Self::UNITS)
    }

    fn spend(&mut self, xfs: &Xfs, content: &Content) -> Result<()> {
        let cost = content.cost(&xfs.disk.geometry.model);
        let beyond_usual = cost.saturating_sub(Self::FREE_UNITS);
        self.0 = self.0.checked_sub(beyond_usual).ok_or_else(|| {
            let message = "the deleted inodes have millions of extents, so recovery was stopped";
            Error::new(ErrorKind::Limit, message).advise("`cat --inode` still reads single files.")
        })?;
        Ok(())
    }
}
