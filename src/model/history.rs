//! Older states of a volume, as a journal or stale copies of its metadata keep them.

use super::{Content, Node, NodeId, NodeKind};
use crate::base::{Runs, Span, Time};

/// See [`super::Remnants::history`].
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Oldest first.
    pub nodes: Vec<OldNode>,
    /// Oldest first.
    pub names: Vec<OldName>,
    pub events: Vec<Event>,
}

/// The last good state of a file that has since been deleted.
#[derive(Clone, Debug)]
pub struct OldNode {
    /// `Reserved` if it was deleted while open, and so still holds its blocks.
    pub node: Node,
    pub content: Content,
    /// Its directory and name at that time, if they are known.
    pub place: Option<(NodeId, Vec<u8>)>,
    /// Which of [`History::nodes`] that directory is, if it is gone too. Its number may mean another by now.
    pub old_directory: Option<usize>,
    /// Those of its blocks that are known to have been allocated again after it gave them up.
    pub reallocated: Runs,
    /// Where this state was found, such as "journal transaction 7".
    pub source: String,
}

/// A directory entry that no longer exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OldName {
    pub directory: NodeId,
    pub name: Vec<u8>,
    pub node: NodeId,
    /// The type that the entry states, if it states one.
    pub kind: Option<NodeKind>,
    pub owner: NameOwner,
}

/// Which of the files that have had an inode number bore a name. A file that history has followed is either still in
/// use, or among [`History::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameOwner {
    Unknown,
    /// The last one that history has followed.
    Latest,
    /// One before that.
    Earlier,
}

/// Something that happened to the volume as a whole, for the timeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub time: Time,
    /// Already escaped.
    pub what: String,
    pub span: Span,
}
