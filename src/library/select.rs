//! Chooses the files that are to be extracted, hashed or reported on.

use super::{DirEntry, Filesystem};
use crate::analysis::{Filter, Handle};
use crate::base::{Error, ErrorKind, Result};
use crate::export::{Paths, Selection};

/// A choice of files, to [extract](Files::extract_to), [hash](Files::hash) or report on.
pub struct Files<'fs> {
    pub(super) filesystem: &'fs Filesystem,
    pub(super) selection: Selection,
}

impl Filesystem {
    /// Chooses a file, or a directory with all below it. It goes out under its own name; the root
    /// as its entries, without those that are [system files](DirEntry::is_system_file).
    ///
    /// Fails with [`ErrorKind::Invalid`] before a [survey](Filesystem::survey), without which files
    /// could be missed.
    pub fn select<'fs>(&'fs self, entry: &DirEntry<'fs>) -> Result<Files<'fs>> {
        self.check_surveyed()?;
        Ok(self.select_as(Selection::Branch(entry.row.clone(), entry.path().to_vec())))
    }

    /// As [`Filesystem::select`], for any number of entries. Each goes out once, at its whole path.
    ///
    /// Deleted files go out only if they are among `entries` or below a deleted one. With
    /// `with_deleted`, so do all that have been found at those paths or below them.
    pub fn select_all<'fs>(
        &'fs self,
        entries: &[DirEntry<'fs>],
        with_deleted: bool,
    ) -> Result<Files<'fs>> {
        self.check_surveyed()?;
        let mut paths = Paths::default();
        for entry in entries {
            paths.add(&entry.row, entry.path(), with_deleted);
        }
        Ok(self.select_as(Selection::Paths(paths)))
    }

    /// Chooses all that [`Filesystem::recovered`] gives. Each file goes out at its whole path.
    pub fn select_recovered(&self) -> Files<'_> {
        let count = self
            .tree
            .deleted()
            .map_or(0, |deleted| deleted.items().len());
        self.select_as(Selection::Scattered(
            (0..count).map(Handle::Deleted).collect(),
        ))
    }

    /// Chooses all that [`Filesystem::carved`] gives. They go out under `carved`.
    pub fn select_carved(&self) -> Files<'_> {
        self.select_as(Selection::Scattered(self.tree.carved().collect()))
    }

    /// The files that [`Filesystem::carve`] has found, and that are in no directory.
    pub fn carved(&self) -> impl Iterator<Item = DirEntry<'_>> {
        let handles = self.tree.carved();
        handles.filter_map(|handle| DirEntry::of_handle(&self.tree, handle))
    }

    pub(crate) fn select_as(&self, selection: Selection) -> Files<'_> {
        Files {
            filesystem: self,
            selection,
        }
    }

    pub(super) fn check_surveyed(&self) -> Result<()> {
        if self.unchecked().is_empty() {
            return Ok(());
        }
        let message = "the volume must be surveyed before files are extracted";
        Err(Error::new(ErrorKind::Invalid, message).advise("Call `Filesystem::survey` first."))
    }
}

impl Files<'_> {
    /// Keeps only the files that match. Each goes out where it would without the filter, and so do
    /// the folders that lead to it. A damaged directory stays too, since it may hide a match.
    pub fn matching(self, filter: &Filter) -> Self {
        if filter.is_empty() {
            return self;
        }
        Self {
            selection: Selection::Matching(Box::new(self.selection), Box::new(filter.clone())),
            ..self
        }
    }
}
