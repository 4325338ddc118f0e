//! What the survey found about a node.

/// What the survey found about a node, once it had seen all directories.
///
/// Three types tell of a file's state, and each answers another question:
///
/// | Type | Is about | Comes from |
/// |---|---|---|
/// | [`NodeState`](crate::model::NodeState) | A node | Its own inode, and nothing else |
/// | `Reachability` | A node | The survey: whether a path leads to it |
/// | [`EntryState`](crate::analysis::EntryState) | One name of a node | How it came to be listed |
///
/// They can disagree. An inode that says `Live`, and that no directory lists, is an `Orphan` here,
/// or `Deleted` if the format deletes by clearing a bit. An orphaned directory is listed by a
/// `Salvaged` entry. The files in it are orphans too, yet their own entries are `Listed`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reachability {
    /// Reached from the root by real entries.
    InTree,
    /// In use, and reached only through salvage.
    Orphan,
    /// Kept by the format for itself, as the inode of a journal is. It needs no entry.
    Reserved,
    /// Not in use: no entry leads to it, and it is no orphan.
    Deleted,
    /// A directory that salvage made up to hold orphans.
    Placeholder,
}

impl Reachability {
    /// The words that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::InTree => "in use",
            Self::Orphan => "orphan",
            Self::Reserved => "reserved",
            Self::Deleted => "deleted",
            Self::Placeholder => "made up by salvage",
        }
    }

    /// Whether it is a real node whose blocks are still its own.
    pub fn is_in_use(self) -> bool {
        matches!(self, Self::InTree | Self::Orphan | Self::Reserved)
    }

    /// Whether it is a real file or directory with a path, be that its own or one from salvage.
    pub fn has_path(self) -> bool {
        matches!(self, Self::InTree | Self::Orphan)
    }
}
