//! One directory that is in use, parsed once and kept.

use super::heap::PendingFinding;
use super::table::Chain;
use super::{Dialect, Heap, Item, SLOT_LEN, StoredFile};
use crate::base::Span;
use crate::model::{NodeId, Problem};

/// A directory keeps this many faults. Garbage would have one in every slot.
const FAULTS_KEPT: usize = 64;

/// Where the slots of a directory lie: in its clusters, or in the fixed root of FAT12 and FAT16.
#[derive(Clone)]
pub struct SlotMap {
    /// The offset of each piece, in order.
    pub pieces: Vec<u64>,
    /// The length of every piece. Never 0.
    pub piece_len: u64,
}

#[derive(Clone)]
pub struct Directory {
    pub id: NodeId,
    /// The clusters that it holds. Those that another directory holds too are not in `slots`.
    pub chain: Chain,
    pub slots: SlotMap,
    /// The files in use, in stored order.
    pub files: Vec<StoredFile>,
    /// How many slots come before the end marker. A stray marker does not count.
    pub slot_count: usize,
    /// Whether any slot after the first end marker is marked as in use. Only the index can tell
    /// what such a directory holds: see [`super::past_end`].
    pub has_slots_past_end: bool,
    /// What is wrong with its chain.
    pub chain_fault: Option<PendingFinding>,
    /// What is wrong with its slots.
    pub faults: Vec<PendingFinding>,
}

/// The clusters that a directory's `.` and `..` must name.
#[derive(Clone, Copy)]
pub struct Dots {
    pub own: u64,
    /// 0 stands for the root. `None` if the parent is unknown.
    pub parent: Option<u64>,
}

impl SlotMap {
    pub fn slots_per_piece(&self) -> u64 {
        self.piece_len / SLOT_LEN as u64
    }

    /// The bytes of a slot. It is empty past the last piece.
    pub fn span_of(&self, slot: u32) -> Span {
        let position = u64::from(slot) * SLOT_LEN as u64;
        match self.pieces.get((position / self.piece_len) as usize) {
            Some(piece) => Span::new(piece + position % self.piece_len, SLOT_LEN as u64),
            None => Span::default(),
        }
    }

    /// All the slots, with zeros for those that cannot be read.
    pub fn read(&self, heap: &Heap) -> Vec<u8> {
        let read = |&piece: &u64| heap.image.read_or_zeros(piece, self.piece_len as usize);
        self.pieces.iter().map(read).collect::<Vec<_>>().concat()
    }

    pub fn id_of(&self, file: &StoredFile) -> NodeId {
        NodeId(self.span_of(file.main_slot).start / SLOT_LEN as u64)
    }
}

/// The index of the first slot that starts with a zero, which ends the directory in both formats.
pub fn end_marker(slots: &[u8]) -> Option<usize> {
    slots.iter().step_by(SLOT_LEN).position(|&first| first == 0)
}

impl Directory {
    /// Takes in the files and the faults of `bytes`, which are its slots up to the end marker.
    ///
    /// `dots` is `None` where there must be no `.` or `..`. Returns `false` if the bytes are no
    /// directory's.
    pub fn parse(&mut self, dialect: &dyn Dialect, bytes: &[u8], dots: Option<Dots>) -> bool {
        // Read as entries, other data would give files that seem to hold much of the volume.
        if dots.is_some() && !bytes.is_empty() && dialect.is_garbage(bytes) {
            let detail = "its clusters hold something other than entries".into();
            self.flag(0, Problem::EntryInvalid, detail);
            return false;
        }
        let mut sound_dots = 0;
        dialect.parse(bytes, &mut |item| match item {
            Item::File(file) if file.is_deleted => {}
            Item::File(file) => self.files.push(file),
            Item::Fault {
                slot,
                problem,
                detail,
            } => self.flag(slot, problem, detail.into()),
            Item::Dot {
                slot,
                is_parent,
                cluster,
            } => {
                sound_dots += 1;
                self.check_dot(slot, is_parent, cluster, dots);
            }
        });
        self.files.shrink_to_fit();
        if dots.is_some() && sound_dots < 2 && !self.slots.pieces.is_empty() {
            self.flag(
                0,
                Problem::EntryInvalid,
                "it does not start with `.` and `..`".into(),
            );
        }
        true
    }

    /// The file in use whose main slot this is.
    pub fn file_at(&self, slot: u32) -> Option<&StoredFile> {
        let index = self
            .files
            .binary_search_by_key(&slot, |file| file.main_slot)
            .ok()?;
        Some(&self.files[index])
    }

    fn check_dot(&mut self, slot: u32, is_parent: bool, cluster: u64, dots: Option<Dots>) {
        let name = if is_parent { ".." } else { "." };
        let Some(dots) = dots.filter(|_| slot == u32::from(is_parent)) else {
            return self.flag(
                slot,
                Problem::EntryInvalid,
                format!("`{name}` is out of its place"),
            );
        };
        let expected = if is_parent {
            dots.parent
        } else {
            Some(dots.own)
        };
        if let Some(expected) = expected.filter(|&expected| expected != cluster) {
            let problem = if is_parent {
                Problem::ParentLink
            } else {
                Problem::EntryInvalid
            };
            self.flag(
                slot,
                problem,
                format!("`{name}` names cluster {cluster}, and should name {expected}"),
            );
        }
    }

    pub fn flag(&mut self, slot: u32, problem: Problem, detail: String) {
        if self.faults.len() < FAULTS_KEPT
            || self.faults.iter().all(|fault| fault.problem != problem)
        {
            self.faults.push(PendingFinding {
                problem,
                span: self.slots.span_of(slot),
                detail,
            });
        }
    }
}
