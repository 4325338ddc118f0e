//! One save, as its undo file holds it. [`super::encoding`] has the file's bytes.
//!
//! Offsets and lengths are those of the whole disk after unpacking, wherever the volume lies in it.

use crate::base::{Span, Time};
use crate::image::{Canvas, Image, Staging};
use sha2::{Digest, Sha256};

/// The fingerprint covers at most `MAX_SAMPLES` pieces of this length. Both numbers are part of the
/// undo file's format.
const SAMPLE_LEN: u64 = 256 << 10;
const MAX_SAMPLES: u64 = 256;
/// The fingerprint of a disk up to this long covers every byte.
pub const FULLY_FINGERPRINTED_LEN: u64 = SAMPLE_LEN * MAX_SAMPLES;

/// All that is needed to make a save, to take it back, and to know the disk that it belongs to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UndoEntry {
    pub is_gzip: bool,
    pub time: Time,
    /// The disk's length before the save.
    pub old_len: u64,
    /// Its length after the save, which is never less.
    pub new_len: u64,
    /// See [`UndoEntry::fingerprint_of`].
    pub fingerprint: [u8; 32],
    /// Names the save in the history. Already escaped, as the reasons are.
    pub title: String,
    pub reasons: Vec<String>,
    /// The gzip file as it was, since packing the same disk again gives other bytes. Empty for a
    /// raw image, and for a large one.
    pub old_file: Vec<u8>,
    /// Disjoint and ascending.
    pub ranges: Vec<ReplacedRange>,
}

/// Bytes that a save replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplacedRange {
    pub offset: u64,
    /// Shorter than `new` where the disk grew.
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

impl ReplacedRange {
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.new.len() as u64)
    }
}

impl UndoEntry {
    /// A hash that ties the entry to its disk.
    ///
    /// The replaced ranges count as zeros, so it is the same before, during and after the save. Of
    /// a large disk it covers only evenly spread samples, so that saving stays quick.
    pub fn fingerprint_of(&self, disk: &Image) -> [u8; 32] {
        let pieces = self.old_len.div_ceil(SAMPLE_LEN);
        let samples = pieces.min(MAX_SAMPLES);
        let mut hash = Sha256::new();
        for index in 0..samples {
            let start = index * pieces / samples * SAMPLE_LEN;
            let sample = Span::new(start, SAMPLE_LEN.min(self.old_len - start));
            let mut bytes = disk.read_or_zeros(start, sample.len as usize);
            let first = self
                .ranges
                .partition_point(|range| range.span().end() <= start);
            for range in &self.ranges[first..] {
                let Some(replaced) = range.span().intersection(sample) else {
                    break;
                };
                bytes[replaced.within(start)].fill(0);
            }
            hash.update(&bytes);
        }
        hash.finalize().into()
    }

    /// A view of `disk` with the save made.
    pub fn applied_to(&self, disk: &Image) -> Image {
        let mut staging = Staging::new(disk.clone());
        for range in &self.ranges {
            staging.write(range.offset, &range.new);
        }
        staging.image()
    }

    /// A view of `disk` with the save taken back.
    pub fn reverted_from(&self, disk: &Image) -> Image {
        let kept = Span::new(0, self.len_after_undo(disk));
        let mut staging = Staging::new(disk.slice(kept));
        for range in &self.ranges {
            staging.write(range.offset, &range.old);
        }
        staging.image()
    }

    pub fn grows_disk(&self) -> bool {
        self.new_len > self.old_len
    }

    /// An undo shortens the disk only if the save made it longer.
    pub fn len_after_undo(&self, disk: &Image) -> u64 {
        if self.grows_disk() {
            self.old_len
        } else {
            disk.len()
        }
    }
}
