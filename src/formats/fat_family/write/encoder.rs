//! The interface between the shared writer and each format's own slots and boot sector.

use super::TableEditor;
use crate::base::{Result, Runs, Time};
use crate::image::Canvas;
use crate::model::{Closing, Space, Times};

/// How one of the two formats writes. A set is the bytes of all the slots of one file.
pub trait Encoder {
    const LARGEST_FILE: u64;
    /// How many slots a directory may have.
    const MOST_SLOTS: usize;
    /// Whether a bitmap says what is allocated, so that a file in one piece needs no chain.
    const HAS_BITMAP: bool;

    fn is_free(slot: &[u8]) -> bool;

    /// Marks a slot as deleted, as the format's drivers do.
    fn mark_free(slot: &mut [u8]);

    /// Whether a slot that is in use and no file's may stay, as a label may. `previous` is the
    /// first byte of the slot before it, if that was such a slot.
    fn may_stay(&self, slot: &[u8], previous: Option<u8>, is_in_root: bool) -> bool;

    /// The indexes of those of a directory's sets that clash with another, and need new slots.
    fn clashing(&self, _sets: &[&[u8]]) -> Vec<usize> {
        Vec::new()
    }

    /// A set for each new name in a directory that keeps the sets in `kept`.
    fn new_sets(&self, kept: &[&[u8]], names: &[NewName]) -> Vec<Vec<u8>>;

    fn update(&self, set: &mut [u8], change: &EntryChange);

    /// Makes a directory's first two slots its `.` and `..`. An unknown `parent` stays as it is.
    fn write_dots(&self, _slots: &mut [u8], _own: u64, _parent: Option<u64>, _created: Time) {}

    /// Makes anew what the root should hold besides files and has lost. Returns the slots to add.
    fn restore_root_slots(
        &mut self,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Vec<u8>>;

    /// Sets the table's entries that belong to no file.
    fn link_own_entries(&self, closing: Closing, table: &mut TableEditor, canvas: &dyn Canvas);

    /// Writes the bitmap, the counts and the boot sector, as far as they must change.
    fn close(&self, outcome: &Outcome, canvas: &mut dyn Canvas) -> Result<()>;
}

/// A name that needs slots.
pub struct NewName<'a> {
    pub name: &'a [u8],
    /// The set whose other fields carry over. Of a deleted file it is only the slots that hold
    /// those fields, and of a new file it is empty.
    pub old_set: Vec<u8>,
}

/// What is to change in a file's set.
pub struct EntryChange {
    /// Whether the set has nothing but its name yet.
    pub is_new: bool,
    pub is_directory: bool,
    /// `None` if the file keeps its clusters and its size.
    pub place: Option<Place>,
    /// The times to write. The others stay.
    pub times: Times,
    /// Whether characters that the format forbids are replaced, and reserved fields are cleared.
    pub is_repair: bool,
}

/// Where a file's bytes are.
#[derive(Clone, Copy)]
pub struct Place {
    /// 0 if it has none.
    pub first_cluster: u64,
    /// For a directory, the bytes of its clusters.
    pub size: u64,
    /// Whether it goes without a chain.
    pub is_contiguous: bool,
}

/// The volume as a change leaves it.
pub struct Outcome {
    pub closing: Closing,
    /// The clusters that are allocated or bad.
    pub unavailable: Runs,
    /// 0 if the root is not in a cluster.
    pub root_cluster: u64,
}
