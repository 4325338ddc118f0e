//! The parts that a volume is laid out in, such as its header, its bitmaps and its data area.

use crate::base::Span;
use std::fmt;

/// A part of a volume that has one purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// Its bytes in the volume.
    pub span: Span,
    /// Its purpose, in terms that all formats share.
    pub kind: RegionKind,
    /// What the format calls it, such as "inode bitmap".
    pub name: &'static str,
    /// Tells apart regions of one name: a group's number, or a partition's.
    pub number: Option<u64>,
    /// How many bytes at its end the volume has not cleared. They may be an earlier volume's.
    pub uncleared_len: u64,
}

/// What a region is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RegionKind {
    /// Boot code, or the space left for it.
    Boot,
    /// A superblock or the like, or a copy of one.
    Header,
    /// The record of which inodes or blocks are allocated.
    Bitmap,
    /// An array of inodes.
    NodeTable,
    /// A B-tree or a descriptor table.
    Index,
    /// A log of changes.
    Journal,
    /// Space that the format sets aside, and gives to no file.
    Reserved,
    /// A partition, in the volume that stands for a whole disk.
    Partition,
    /// Blocks for files. The only kind that other regions may lie on top of, and that claims no
    /// blocks.
    Data,
}

impl Region {
    /// A region with no number.
    pub fn new(name: &'static str, kind: RegionKind, span: Span) -> Self {
        Self {
            span,
            kind,
            name,
            number: None,
            uncleared_len: 0,
        }
    }

    /// The same region as one of several with its name. It is shown as "name number".
    pub fn numbered(self, number: u64) -> Self {
        Self {
            number: Some(number),
            ..self
        }
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number {
            Some(number) => write!(f, "{} {number}", self.name),
            None => f.write_str(self.name),
        }
    }
}
