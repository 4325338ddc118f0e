//! Which files a finding touches.
//!
//! A kind of problem has one [`super::Effect`], and each finding has a scope. A file's status
//! follows from the effects of the findings whose scope it is in. Whoever reports a finding makes
//! its scope as narrow as the evidence allows.

use crate::base::{Runs, Span};
use std::ops::Range;

/// The files that one finding can have harmed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    /// None: reading does not depend on what is wrong, or uses a sound copy of it.
    NoFile,
    /// The nodes with these numbers.
    Nodes(Range<u64>),
    /// Each file whose inode, blocks or directory entry overlap these bytes of the volume.
    Bytes(Span),
    /// Each file that has a hole.
    FilesWithHoles,
    /// Every file, since nothing narrows it.
    Volume,
}

/// The union of several scopes.
#[derive(Clone, Debug, Default)]
pub struct Touched {
    /// See [`Scope::Volume`].
    pub is_whole_volume: bool,
    /// See [`Scope::FilesWithHoles`].
    pub files_with_holes: bool,
    /// See [`Scope::Nodes`].
    pub nodes: Runs,
    /// See [`Scope::Bytes`].
    pub bytes: Runs,
}

impl Touched {
    /// Adds the files in `scope`.
    pub fn insert(&mut self, scope: Scope) {
        match scope {
            Scope::NoFile => {}
            Scope::Nodes(numbers) => self.nodes.insert(numbers),
            Scope::Bytes(span) => self.bytes.insert(span.start..span.end()),
            Scope::FilesWithHoles => self.files_with_holes = true,
            Scope::Volume => self.is_whole_volume = true,
        }
    }

    /// Adds the files that `other` touches.
    pub fn absorb(&mut self, other: &Touched) {
        self.is_whole_volume |= other.is_whole_volume;
        self.files_with_holes |= other.files_with_holes;
        for run in other.nodes.iter() {
            self.nodes.insert(run);
        }
        for run in other.bytes.iter() {
            self.bytes.insert(run);
        }
    }

    /// Whether any of the touched bytes lie in `span`.
    pub fn overlaps(&self, span: Span) -> bool {
        self.bytes.within(span.start..span.end()).next().is_some()
    }
}
