//! A stretch of time, and which of a file's times must lie in it.

use crate::base::Time;
use crate::model::Times;

/// One of the times that a file may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeKind {
    /// When its contents were last written.
    Modified,
    /// When it was last read.
    Accessed,
    /// When its inode last changed.
    Changed,
    /// When it was made.
    Created,
    /// When it was deleted.
    Deleted,
}

/// A stretch of time for a [`Filter`](super::Filter). A file is in it if one of its times is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// Its first moment.
    pub start: Option<Time>,
    /// The first moment that is past it.
    pub end: Option<Time>,
    /// The times that count. If this is empty, all do.
    pub kinds: Vec<TimeKind>,
}

impl TimeKind {
    pub(crate) const ALL: [Self; 5] = [
        Self::Modified,
        Self::Accessed,
        Self::Changed,
        Self::Created,
        Self::Deleted,
    ];

    /// The word that `--time` takes.
    pub fn word(self) -> &'static str {
        match self {
            Self::Modified => "modified",
            Self::Accessed => "accessed",
            Self::Changed => "changed",
            Self::Created => "created",
            Self::Deleted => "deleted",
        }
    }

    fn slot_in(self, times: &mut Times) -> &mut Option<Time> {
        match self {
            Self::Modified => &mut times.modified,
            Self::Accessed => &mut times.accessed,
            Self::Changed => &mut times.changed,
            Self::Created => &mut times.created,
            Self::Deleted => &mut times.deleted,
        }
    }
}

impl Period {
    /// Whether it leaves nothing out, not even files without times.
    pub(crate) fn is_open(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn contains(&self, time: Time) -> bool {
        self.start.is_none_or(|start| start <= time) && self.end.is_none_or(|end| time < end)
    }

    /// Those of `times` that count and lie in it.
    pub(crate) fn keep(&self, mut times: Times) -> Times {
        for kind in TimeKind::ALL {
            let counts = self.kinds.is_empty() || self.kinds.contains(&kind);
            let slot = kind.slot_in(&mut times);
            *slot = slot.filter(|&time| counts && self.contains(time));
        }
        times
    }

    pub(super) fn admits(&self, times: Times) -> bool {
        self.is_open() || self.keep(times) != Times::default()
    }
}
