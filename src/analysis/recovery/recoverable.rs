//! A deleted or carved file, with the evidence that it rests on.

use crate::analysis::Handle;
use crate::base::Span;
use crate::model::{Content, Node, NodeId};

/// A file that no directory lists any more: a deleted one, or one that carving found.
#[derive(Clone, Debug)]
pub struct Recoverable {
    pub origin: Origin,
    /// Made up for a carved file, with only its type and size.
    pub node: Node,
    /// The number that it had, if it had one.
    pub inode: Option<NodeId>,
    /// Made up where none survives.
    pub name: Vec<u8>,
    /// Its directory, if that is known.
    pub directory: Option<Handle>,
    /// With reused blocks marked as lost.
    pub content: Content,
    /// The parts of it whose blocks a file in use, or the format, has taken since.
    pub reused: Vec<Reuse>,
    /// How it was found, as a clause such as "journal transaction 7". Already escaped.
    pub source: String,
}

/// The kind of evidence that a deleted or carved file rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Origin {
    /// A deleted inode, as it stands or as a journal kept it.
    Deleted,
    /// A removed directory entry whose inode is gone, or has another name.
    Name,
    /// A chain or a list of blocks that no inode claims.
    Blocks,
    /// Recognised by its content.
    Content,
    /// A run of text.
    Text,
}

/// A part of a deleted file whose blocks now serve something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reuse {
    /// In the deleted file.
    pub span: Span,
    /// `None` for the volume's own structures.
    pub by: Option<NodeId>,
}

impl Recoverable {
    /// Whether it was found in unowned blocks, and so has no inode, name or directory of its own.
    pub fn is_carved(&self) -> bool {
        self.inode.is_none() && self.origin != Origin::Name
    }

    /// What listings give as its state.
    pub(in crate::analysis) fn state_word(&self) -> &'static str {
        if self.is_carved() {
            "carved"
        } else {
            "deleted"
        }
    }
}

impl Origin {
    /// The word that JSON uses.
    pub fn word(self) -> &'static str {
        match self {
            Self::Deleted => "deleted",
            Self::Name => "name",
            Self::Blocks => "blocks",
            Self::Content => "content",
            Self::Text => "text",
        }
    }
}
