//! How an entry comes to be in a directory's listing.

/// How an entry comes to be in its directory.
///
/// This describes one name, and not the file behind it: a file with several names has a state for
/// each. It says nothing about whether the file's bytes can be read, which
/// [`Integrity`](crate::Integrity) does.
///
/// Where names are the same, entries sort in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum EntryState {
    /// The directory lists it, and it names a file in use.
    Listed,
    /// No directory lists it. Salvage put it here, where it most likely was or else in
    /// `lost+found`.
    Salvaged,
    /// It was deleted from this directory.
    Deleted,
    /// It names something that can have only one place, and has that place elsewhere. Following it
    /// could loop.
    Repeated,
    /// It names nothing that is in use.
    Dangling,
}

impl EntryState {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::Listed => "listed",
            Self::Salvaged => "salvaged",
            Self::Deleted => "deleted",
            Self::Repeated => "loop",
            Self::Dangling => "missing",
        }
    }

    /// What a listing says after the name.
    pub(crate) fn remark(self) -> Option<&'static str> {
        (self != Self::Listed).then(|| self.word())
    }
}
