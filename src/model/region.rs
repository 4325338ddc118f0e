use crate::base::Span;
use std::fmt;

/// A part of a volume that has one purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub span: Span,
    pub kind: RegionKind,
    pub name: &'static str,
    /// Tells apart regions of one name: a group's number, or a partition's.
    pub number: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RegionKind {
    Boot,
    Header,
    Bitmap,
    NodeTable,
    /// A B-tree or a descriptor table.
    Index,
    Journal,
    Reserved,
    /// A partition, in the volume that stands for a whole disk.
    Partition,
    /// Blocks for files. The only kind that other regions may lie on top of, and that claims no blocks.
    Data,
}

impl Region {
    pub fn new(name: &'static str, kind: RegionKind, span: Span) -> Self {
        Self {
            span,
            kind,
            name,
            number: None,
        }
    }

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
