//! Finds deleted files by the metadata that they left behind.
//!
//! [`Deleted::find`] builds a list of [`Recoverable`]s, called items here, in four steps:
//!
//! 1. `finder` gathers the deleted inodes: older copies from the volume's history, such as a
//!    journal, and then those that still lie in the inode tables.
//! 2. `reuse` works out what has become of their blocks, and so which bytes are lost or in doubt.
//! 3. `names` joins removed directory entries to them. A name whose file is gone becomes an item
//!    too.
//! 4. `finder` puts each item in its directory, which may itself be deleted.
//!
//! `earlier` adds the files of a volume that this one was formatted over.
//!
//! Files of which no metadata is left are the job of `analysis::carve`, whose finds join the same
//! list.

mod earlier;
mod finder;
mod names;
mod recoverable;
mod reuse;

pub use recoverable::{Origin, Recoverable, Reuse};

use super::{Handle, Survey};
use crate::base::{Error, ErrorKind, Progress, Result, Runs};
use crate::model::{Event, NodeId, Volume};
use finder::Finder;
use std::collections::{HashMap, HashSet};

/// The deleted and carved files of a volume. [`Handle::Deleted`] is an index into them.
#[derive(Clone, Default)]
pub struct Deleted {
    items: Vec<Recoverable>,
    /// The indices of the items that were in each directory. `None` is an unknown directory.
    by_directory: HashMap<Option<Handle>, Vec<usize>>,
    /// See [`Deleted::is_former_name`].
    former_names: HashSet<usize>,
    /// Whether free blocks have been searched for inodes.
    has_strays: bool,
    /// Whether they have been searched for an earlier volume.
    has_earlier_files: bool,
    /// What the volume's history tells beyond single files.
    pub events: Vec<Event>,
}

impl Deleted {
    /// Finds the deleted files. `survey` must be a full one, since it tells which blocks were
    /// reused.
    pub fn find(volume: &dyn Volume, survey: &Survey, progress: &Progress) -> Result<Self> {
        let shows_strays = volume.remnants().shows_stray_nodes();
        let free = shows_strays.then(|| survey.unowned_blocks(volume));
        Self::find_with_strays(volume, survey, free.as_ref(), progress)?
            .with_earlier_files_in_sight(volume, survey, progress)
    }

    /// Whether the files of inodes in free blocks are among the items.
    pub fn has_strays(&self) -> bool {
        self.has_strays
    }

    /// As [`Deleted::find`], with the files of the inodes that lie in the free `blocks`.
    pub fn find_with_strays(
        volume: &dyn Volume,
        survey: &Survey,
        blocks: Option<&Runs>,
        progress: &Progress,
    ) -> Result<Self> {
        let history = volume.remnants().history(progress)?;
        let mut finder = Finder::new(volume, survey);
        if let Some(blocks) = blocks {
            finder.add_old_nodes(volume.remnants().stray_nodes(blocks, progress)?);
        }
        finder.add_old_nodes(history.nodes);
        finder.add_deleted_inodes(&history.replaced, progress)?;
        finder.assess_blocks(&history.perhaps_overwritten)?;
        let names = finder.old_names(history.names, progress)?;
        let former_names = finder.apply_names(names);
        let deleted = Self {
            events: history.events,
            former_names,
            has_strays: blocks.is_some(),
            ..Self::default()
        };
        Ok(deleted.with(finder.into_items()))
    }

    /// The same list with more items after its own, such as carved files.
    pub fn with(mut self, mut more: Vec<Recoverable>) -> Self {
        for (index, item) in (self.items.len()..).zip(&more) {
            // Carved files never had a directory, so they stay out of the tree.
            if matches!(item.origin, Origin::Deleted | Origin::Name) {
                self.by_directory
                    .entry(item.directory)
                    .or_default()
                    .push(index);
            }
        }
        // Items are large, so the longer list is not copied.
        if self.items.is_empty() {
            self.items = more;
        } else {
            self.items.append(&mut more);
        }
        self
    }

    /// In the order of their handles.
    pub fn items(&self) -> &[Recoverable] {
        &self.items
    }

    /// Whether this is an old name whose file went on under another, or may have. It is listed, but
    /// there is nothing to recover under it, and it does not show that anything was lost.
    pub fn is_former_name(&self, handle: Handle) -> bool {
        matches!(handle, Handle::Deleted(index) if self.former_names.contains(&index))
    }

    /// How many items are [former names](Deleted::is_former_name).
    pub fn former_name_count(&self) -> u64 {
        self.former_names.len() as u64
    }

    /// Replaces an item, which must stay in its directory.
    pub fn replace(&mut self, index: usize, item: Recoverable) {
        self.items[index] = item;
    }

    /// The indices of the items that were in `directory`, or for `None` of those whose directory is
    /// unknown.
    pub fn in_directory(&self, directory: Option<Handle>) -> &[usize] {
        self.by_directory.get(&directory).map_or(&[], Vec::as_slice)
    }

    /// The index of the newest deleted file that had this number.
    pub fn with_inode(&self, id: NodeId) -> Option<usize> {
        self.items
            .iter()
            .rposition(|item| item.origin == Origin::Deleted && item.inode == Some(id))
    }
}

/// The refusal for both of recovery's work budgets. Stale pointers overlap freely, so deleted files
/// may describe the volume many times over.
fn over_budget() -> Error {
    let message = "the deleted inodes claim the same blocks many times over; \
                   following them all could take hours, so recovery was stopped";
    Error::new(ErrorKind::Limit, message).advise("`cat --inode` still reads single files.")
}
