//! Older states of a volume, as a journal or stale copies of its metadata keep them.

use super::{Content, Node, NodeId, NodeKind, Times};
use crate::base::{Runs, Span, Time, text};
use std::fmt;

/// Starts the doubt about a deleted file whose blocks are a guess from its first one and its size.
/// Carving may find better ones.
pub const CHAIN_IS_GONE: &str = "its chain is gone";

/// The doubt about a deleted file whose blocks may have been written to with no claim left on them.
pub const PERHAPS_OVERWRITTEN: &str =
    "files have come and gone or been rewritten since, and may have had its blocks";

/// The doubt about a deleted file that is taken to end before the last zeros of its last block.
/// Carving gives it those zeros back if its own structure calls for them.
pub const SIZE_GUESSED: &str = "deleting wiped its size, which is guessed from its last block";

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
    /// The deleted inodes whose blocks a file can have written to without leaving a claim on them.
    pub perhaps_overwritten: Runs,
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NameOwner {
    /// History does not tell.
    #[default]
    Unknown,
    /// The last file with this number that history has followed.
    Latest,
    /// A file that had the number before that one.
    Earlier,
    /// A file that is gone, and whose number has been used again.
    Replaced,
    /// The entry's number is overwritten, so nothing ties it to an inode.
    Unnumbered,
}

/// What an old directory entry tells beyond its name and number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NameTrace {
    pub owner: NameOwner,
    /// The file's times when the entry was last written.
    pub times: Times,
    /// Its size then.
    pub size: u64,
}

/// What a recycle bin knows of a file in it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recycled {
    /// Where it was, as the system that deleted it writes paths. It is untrusted.
    pub original_path: Vec<u8>,
    /// When it went into the bin.
    pub deleted: Time,
}

/// Such as `on 2024-05-17T09:30:00Z from C:\\notes.txt`, with the path escaped.
impl fmt::Display for Recycled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = text::escape(&self.original_path);
        write!(f, "on {} from {path}", self.deleted.shown())
    }
}

/// Something that a log says has happened to one file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileEvent {
    pub time: Time,
    /// The log, as the timeline names it.
    pub source: &'static str,
    /// What happened. Already escaped.
    pub what: String,
    /// The number that the file had then.
    pub node: NodeId,
    /// The path that it had then.
    pub path: Vec<u8>,
    /// The bytes that tell of it.
    pub span: Span,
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
