//! Older states of a volume, as a journal or stale copies of its metadata keep them.

use super::{Content, Node, NodeId, NodeKind};
use crate::base::{Runs, Span, Time};

/// What a volume still holds of its past. [`super::Remnants::history`] gives it.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Files that have since been deleted, oldest first.
    pub nodes: Vec<OldNode>,
    /// The deleted inodes that still lead to data, and of which `nodes` has a better copy.
    pub replaced: Runs,
    /// Entries that have since been removed, oldest first.
    pub names: Vec<OldName>,
    /// What happened to the volume as a whole.
    pub events: Vec<Event>,
}

/// The last good state of a file that has since been deleted.
#[derive(Clone, Debug)]
pub struct OldNode {
    /// The inode as it was. Its state is `Reserved` if it was deleted while open, and so still
    /// holds its blocks.
    pub node: Node,
    /// Where its bytes were. The blocks may hold something else by now.
    pub content: Content,
    /// Its directory and name at that time, if they are known.
    pub place: Option<(NodeId, Vec<u8>)>,
    /// Which of [`History::nodes`] that directory is, if it is gone too. Its number may mean
    /// another by now.
    pub old_directory: Option<usize>,
    /// Those of its blocks that are known to have been allocated again after it gave them up.
    pub reallocated: Runs,
    /// Where this state was found, such as "journal transaction 7".
    pub source: String,
}

/// A directory entry that no longer exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OldName {
    /// The directory that listed it.
    pub directory: NodeId,
    /// The name, as raw bytes.
    pub name: Vec<u8>,
    /// The inode number that it led to.
    pub node: NodeId,
    /// The type that the entry states, if it states one.
    pub kind: Option<NodeKind>,
    /// Which file had that number then.
    pub owner: NameOwner,
}

/// Which file an old name belonged to, since inode numbers are used again.
///
/// A file that history has followed is either still in use, or among [`History::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameOwner {
    /// History does not tell.
    Unknown,
    /// The last file with this number that history has followed.
    Latest,
    /// A file that had the number before that one.
    Earlier,
}

/// Something that happened to the volume as a whole, for the timeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// When it happened.
    pub time: Time,
    /// What happened. Already escaped.
    pub what: String,
    /// The bytes that tell of it.
    pub span: Span,
}
