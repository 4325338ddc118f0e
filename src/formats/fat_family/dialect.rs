//! The interface between the code that FAT and exFAT share and each format's own slots.

use super::Heap;
use crate::base::Runs;
use crate::model::{Effect, Problem, Times};

/// The length of a directory slot, which both specifications call a directory entry.
pub const SLOT_LEN: usize = 32;
/// Room for the slots that hold a file's fields: one in FAT, two in exFAT.
pub const RAW_LEN: usize = 2 * SLOT_LEN;

/// How one of the two formats stores files in a directory.
pub trait Dialect: Send + Sync {
    /// Visits what `slots` holds, in order: deleted files too, and whatever follows an end marker.
    fn parse(&self, slots: &[u8], visit: &mut dyn FnMut(Item));

    /// Whether a slot is marked neither as deleted nor as the directory's end.
    fn is_in_use(&self, slot: &[u8]) -> bool;

    /// Decodes [`StoredFile::raw`].
    fn fields(&self, raw: &[u8]) -> FileFields;

    /// Decodes the times in [`StoredFile::raw`], which costs more than the other fields.
    fn times(&self, raw: &[u8]) -> Times;

    /// Whether a cluster that starts with `head`, at most a sector of it, looks like a directory's.
    fn look(&self, cluster: u64, head: &[u8]) -> Option<Look>;

    /// Whether these slots, which come before an end marker, show no sign of being a directory's.
    fn is_garbage(&self, slots: &[u8]) -> bool;

    /// How many slots at the end of `slots` begin a file whose other slots have yet to come.
    fn unfinished_slots(&self, slots: &[u8]) -> usize;

    /// The clusters that are marked allocated, or `None` if the marks cannot be found.
    fn allocated(&self, heap: &Heap) -> Option<Runs>;

    /// The clusters that the format's own structures take, such as exFAT's bitmap.
    fn structure_clusters(&self) -> Runs {
        Runs::default()
    }

    /// The form in which two names are equal if the format takes them for the same.
    fn fold(&self, name: &[u8]) -> Vec<u8>;

    /// Whether a directory starts with `.` and `..`.
    fn has_dot_entries(&self) -> bool;

    /// Whether deleting may clear the upper 16 bits of a file's first cluster, as Windows does.
    fn may_lose_high_word(&self) -> bool {
        false
    }
}

/// Something that [`Dialect::parse`] found. Slots count from the start of what was parsed.
pub enum Item {
    File(StoredFile),
    /// `.`, or `..` if `is_parent`.
    Dot {
        slot: u32,
        is_parent: bool,
        cluster: u64,
    },
    /// Slots that are in use and make no sense.
    Fault {
        slot: u32,
        problem: Problem,
        detail: &'static str,
    },
}

/// The set of slots that describes one file or directory.
#[derive(Clone)]
pub struct StoredFile {
    pub first_slot: u32,
    /// The slot that gives the node its number: FAT's short entry, or exFAT's File entry.
    pub main_slot: u32,
    pub slot_count: u16,
    pub is_deleted: bool,
    /// What is wrong with the set, if anything.
    pub fault: Option<&'static (Problem, &'static str)>,
    /// As WTF-8.
    pub name: Box<[u8]>,
    /// The main slot, and in exFAT the Stream Extension after it.
    pub raw: [u8; RAW_LEN],
}

impl StoredFile {
    /// Whether its fault, if it has one, puts its fields in doubt.
    pub fn is_damaged(&self) -> bool {
        self.fault
            .is_some_and(|(problem, _)| problem.effect() != Effect::Harmless)
    }

    /// The slot after its last.
    pub fn end_slot(&self) -> u32 {
        self.first_slot + u32::from(self.slot_count)
    }
}

/// The fields of a file that both formats have.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileFields {
    pub is_directory: bool,
    /// 0 for a file with no clusters.
    pub first_cluster: u64,
    /// `None` for a FAT directory, which ends with its chain.
    pub size: Option<u64>,
    /// The bytes from here on read as zeros. It is exFAT's ValidDataLength, and FAT's size.
    pub valid_size: u64,
    /// exFAT's NoFatChain: the clusters follow one another, and the table says nothing of them.
    pub is_contiguous: bool,
}

/// What a cluster looks like, where it looks like a directory's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    /// It starts with a `.` that names this very cluster. The number is the cluster in its `..`.
    First { parent: u64 },
    /// It starts with a whole set of slots, so it may be any cluster of a directory.
    Whole,
    /// It starts in the middle of a set of slots, so another cluster came before it.
    Continued,
}
