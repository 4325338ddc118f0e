//! What one record of a fast commit says. The records are in the kernel's `fs/ext4/fast_commit.h`.

use super::fast_commit::tag;
use crate::formats::ext::fields::{
    BASE_INODE_LEN, EXTENT_LEN, EXTENT_START, LONGEST_EXTENT, dir_entry, extent,
};
use crate::formats::ext::write::Piece;
use crate::model::NodeId;
use std::ops::Range;

const WORD_LEN: usize = size_of::<u32>();

pub enum Change {
    /// The inode now starts with these bytes.
    Inode { id: NodeId, raw: Vec<u8> },
    /// The file now has these blocks, in place of any that it had there.
    Map { id: NodeId, piece: Piece },
    /// These logical blocks are now a hole.
    Unmap { id: NodeId, blocks: Range<u64> },
    /// A name was added. `is_new` says that it is the file's first.
    Link { entry: Entry, is_new: bool },
    /// A name was removed.
    Unlink { entry: Entry },
}

/// A name in a directory.
pub struct Entry {
    pub directory: NodeId,
    pub node: NodeId,
    pub name: Vec<u8>,
}

impl Change {
    /// Reads the `value` of a record of this `kind`. It starts with little-endian words.
    pub(super) fn parse(kind: u64, value: &[u8]) -> Option<Self> {
        let (words, _) = value.as_chunks();
        let word = |index: usize| Some(u64::from(u32::from_le_bytes(*words.get(index)?)));
        let id = NodeId(word(0)?);
        let rest = &value[WORD_LEN..];
        let entry = || {
            let name = rest.get(WORD_LEN..)?;
            (1..=dir_entry::NAME.width)
                .contains(&name.len())
                .then_some(Entry {
                    directory: id,
                    node: NodeId(word(1)?),
                    name: name.to_vec(),
                })
        };
        Some(match kind {
            tag::INODE if rest.len() >= BASE_INODE_LEN => Self::Inode {
                id,
                raw: rest.to_vec(),
            },
            tag::ADD_RANGE if rest.len() == EXTENT_LEN => Self::Map {
                id,
                piece: piece_of(rest),
            },
            tag::DEL_RANGE => Self::Unmap {
                id,
                blocks: word(1)?..word(1)? + word(2)?,
            },
            tag::CREAT | tag::LINK => Self::Link {
                entry: entry()?,
                is_new: kind == tag::CREAT,
            },
            tag::UNLINK => Self::Unlink { entry: entry()? },
            _ => return None,
        })
    }

    /// The inodes that it changes. One may come twice.
    pub(super) fn inodes(&self) -> [NodeId; 2] {
        match self {
            Self::Inode { id, .. } | Self::Map { id, .. } | Self::Unmap { id, .. } => [*id; 2],
            Self::Link { entry, .. } | Self::Unlink { entry } => [entry.directory, entry.node],
        }
    }
}

fn piece_of(entry: &[u8]) -> Piece {
    let len = extent::LEN.get(entry);
    let is_unwritten = len > LONGEST_EXTENT;
    Piece {
        logical: extent::BLOCK.get(entry),
        start: EXTENT_START.get(entry),
        len: if is_unwritten {
            len - LONGEST_EXTENT
        } else {
            len
        },
        is_unwritten,
    }
}
