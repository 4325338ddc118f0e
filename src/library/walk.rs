//! Goes through a tree of directories, reading each one only when the walk gets there.

use super::DirEntry;
use crate::analysis::{EntryState, Handle, Tree, TreeEntry, depth_advice, is_too_deep};
use crate::base::{Error, ErrorKind, Result, text};
use std::collections::HashSet;

/// An iterator over all that lies below a directory: depth first, by name, each directory before
/// its entries.
///
/// It always ends. A directory that is listed a second time comes with the state
/// [`EntryState::Repeated`], and is not entered again. One that is nested past the limit is
/// followed by an error of the kind [`ErrorKind::Limit`] in place of its entries, and the walk goes
/// on after it.
///
/// ```
/// let filesystem = inodium::Disk::open("samples/cfs2.img.gz")?.filesystem()?;
/// let mut paths = Vec::new();
/// for entry in filesystem.entry("/var")?.walk() {
///     paths.push(inodium::escape(entry?.path()).into_owned());
/// }
/// assert_eq!(paths[..2], ["/var/log", "/var/log/reactor.log"]);
/// # Ok::<(), inodium::Error>(())
/// ```
pub struct Walk<'fs> {
    tree: &'fs Tree,
    /// The directories that are being gone through, outermost first.
    levels: Vec<Level>,
    /// The directory that was given last. It is read when the next entry is asked for.
    next_directory: Option<(Handle, Vec<u8>)>,
    /// The directories met so far. A survey gives each one place, so with one this stays empty.
    met: HashSet<Handle>,
}

struct Level {
    path: Vec<u8>,
    rows: std::vec::IntoIter<TreeEntry>,
}

impl<'fs> Walk<'fs> {
    pub(super) fn below(start: &DirEntry<'fs>) -> Self {
        let is_directory = start.kind() == crate::NodeKind::Directory;
        Self {
            tree: start.tree,
            levels: Vec::new(),
            next_directory: is_directory.then(|| (start.handle(), start.path().to_vec())),
            met: HashSet::from([start.handle()]),
        }
    }

    /// Leaves out the entries of the directory that was given last. After anything else, it does
    /// nothing.
    pub fn skip_directory(&mut self) {
        self.next_directory = None;
    }

    fn enter(&mut self, directory: Handle, path: Vec<u8>) -> Result<()> {
        if !self.levels.is_empty() && is_too_deep(self.levels.len(), &path) {
            let message = format!("{}: {}", text::escape(&path), depth_advice(directory));
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let rows = self.tree.list(directory).into_iter();
        self.levels.push(Level { path, rows });
        Ok(())
    }
}

impl<'fs> Iterator for Walk<'fs> {
    type Item = Result<DirEntry<'fs>>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some((directory, path)) = self.next_directory.take()
            && let Err(too_deep) = self.enter(directory, path)
        {
            return Some(Err(too_deep));
        }
        loop {
            let level = self.levels.last_mut()?;
            let Some(mut row) = level.rows.next() else {
                self.levels.pop();
                continue;
            };
            if row.can_be_entered() && self.tree.survey().is_none() && !self.met.insert(row.handle)
            {
                row.state = EntryState::Repeated;
            }
            let entry = DirEntry::inside(self.tree, &level.path, row);
            if entry.row.can_be_entered() {
                self.next_directory = Some((entry.handle(), entry.path().to_vec()));
            }
            return Some(Ok(entry));
        }
    }
}
