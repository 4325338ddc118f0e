//! The log of a VHDX file, through which changes to its tables pass.
//!
//! After a crash the log may hold changes that are not in place yet. They are replayed in memory.
//! An entry is a header, descriptors of the sectors that it changes, and the data for those. The
//! newest entry names the oldest that is still needed, its tail. See MS-VHDX, section 2.3.

use crate::base::{RunTree, Runs, Span};
use crate::field::fields;
use crate::image::Image;
use crate::image::joined::Joined;
use crate::image::mapped::LARGEST_DISK;
use crate::image::overlay::Overlay;
use std::collections::BTreeMap;

/// Entries start at multiples of this, and change the file in pieces of this length.
const SECTOR: usize = 4096;
const ENTRY_HEADER_LEN: usize = 64;
const DESCRIPTOR_LEN: usize = 32;
/// The part of a changed sector that its data sector holds. The descriptor has the few bytes around
/// it.
const DATA: std::ops::Range<usize> = 8..4092;
/// A longer log is not read. Hyper-V and QEMU make one of 1 MiB.
const LONGEST_LOG: u64 = 32 << 20;

fields! {
    mod entry {
        CHECKSUM: 4, 4, Checksum;
        LEN: 8, 4, Size;
        TAIL: 12, 4, Uint;
        SEQUENCE: 16, 8, Uint;
        DESCRIPTORS: 24, 4, Uint;
        LOG_ID: 32, 16, Uuid;
        /// The file is known to have been this long
        FLUSHED_LEN: 48, 8, Size;
        /// The file should be this long
        LAST_LEN: 56, 8, Size;
    }
}

fields! {
    mod descriptor {
        TRAILING_BYTES: 4, 4, Bytes;
        LEADING_BYTES: 8, 8, Bytes;
        /// In place of the leading bytes, where zeros are written
        ZEROS_LEN: 8, 8, Size;
        FILE_OFFSET: 16, 8, Uint;
    }
}

/// The entries of a log.
pub struct Log {
    /// By their offsets in the log.
    entries: BTreeMap<u64, Entry>,
    len: u64,
    /// Whether all of it could be read.
    is_whole: bool,
}

struct Entry {
    header: Vec<u8>,
    /// `None` if it is torn or damaged.
    changes: Option<Vec<Change>>,
}

struct Change {
    span: Span,
    /// `None` for zeros.
    bytes: Option<Vec<u8>>,
}

impl Log {
    pub fn read(file: &Image, span: Span) -> Self {
        let mut ring = vec![0; span.len.min(LONGEST_LOG) as usize / SECTOR * SECTOR];
        let gaps = file.slice(span).read_at(0, &mut ring);
        let mut entries = BTreeMap::new();
        // Old entries may be overwritten in part, but sound ones never overlap.
        let mut budget = 4 * ring.len();
        for (index, sector) in ring.chunks(SECTOR).enumerate() {
            if !sector.starts_with(b"loge") {
                continue;
            }
            let len = entry::LEN.get(sector) as usize;
            let mut changes = None;
            if (SECTOR..=budget.min(ring.len())).contains(&len) && len.is_multiple_of(SECTOR) {
                budget -= len;
                // The log is a ring, so an entry may go on at its start.
                let rest = &ring[index * SECTOR..];
                let wrapped = &ring[..len.saturating_sub(rest.len())];
                changes = changes_in([&rest[..len - wrapped.len()], wrapped].concat());
            }
            let header = sector[..ENTRY_HEADER_LEN].to_vec();
            entries.insert((index * SECTOR) as u64, Entry { header, changes });
        }
        Self {
            entries,
            len: ring.len() as u64,
            is_whole: gaps.is_empty() && span.len <= LONGEST_LOG,
        }
    }

    /// `file` after the changes that are pending under `log_id`, if there are any.
    pub fn replay(&self, file: &Image, log_id: &[u8]) -> Option<Image> {
        let sequence = self.sequence_to(self.newest(Some(log_id), true)?, log_id)?;
        Some(applied(file, &sequence))
    }

    fn newest(&self, log_id: Option<&[u8]>, must_be_sound: bool) -> Option<&Entry> {
        let entries = self.entries.values();
        entries
            .filter(|entry| log_id.is_none_or(|id| entry.has_id(id)))
            .filter(|entry| !must_be_sound || entry.changes.is_some())
            .max_by_key(|entry| entry.sequence())
    }

    /// The entries from the tail of `head` up to it, if all are there.
    fn sequence_to(&self, head: &Entry, log_id: &[u8]) -> Option<Vec<&Entry>> {
        let mut sequence: Vec<&Entry> = Vec::new();
        let mut offset = entry::TAIL.get(&head.header);
        loop {
            let next = self.entries.get(&offset).filter(|it| it.is_sound(log_id))?;
            let follows = |last: &&Entry| last.sequence().checked_add(1) == Some(next.sequence());
            if !sequence.last().is_none_or(follows) {
                return None;
            }
            sequence.push(next);
            if std::ptr::eq(next, head) {
                return Some(sequence);
            }
            offset = (offset + entry::LEN.get(&next.header)) % self.len;
        }
    }

    /// Whether `file` is known to have the changes of the newest entry with `log_id`, and of those
    /// back to its tail. Without an id, the newest of any counts.
    pub fn is_applied(&self, file: &Image, log_id: Option<&[u8]>) -> bool {
        let has_all = |head: &Entry| {
            let own_id = entry::LOG_ID.bytes(&head.header);
            self.sequence_to(head, own_id)
                .is_some_and(|sequence| is_in(file, &sequence))
        };
        self.is_whole && self.newest(log_id, false).is_none_or(has_all)
    }
}

impl Entry {
    fn sequence(&self) -> u64 {
        entry::SEQUENCE.get(&self.header)
    }

    fn has_id(&self, log_id: &[u8]) -> bool {
        entry::LOG_ID.bytes(&self.header) == log_id
    }

    fn is_sound(&self, log_id: &[u8]) -> bool {
        self.changes.is_some() && self.has_id(log_id)
    }
}

/// The sectors of data that `sequence` leaves in the file, and all the bytes that it writes.
fn outcome<'a>(sequence: &[&'a Entry]) -> (Vec<(u64, &'a [u8])>, Runs) {
    let mut written = RunTree::default();
    let mut sectors = Vec::new();
    let changes = sequence
        .iter()
        .flat_map(|entry| entry.changes.iter().flatten());
    for Change { span, bytes } in changes.rev() {
        if !written.contains(span.start) {
            sectors.extend(bytes.as_deref().map(|bytes| (span.start, bytes)));
        }
        written.insert(span.start..span.end());
    }
    (sectors, written.runs())
}

fn is_in(file: &Image, sequence: &[&Entry]) -> bool {
    let (sectors, _) = outcome(sequence);
    let is_there =
        |&(offset, bytes): &(u64, &[u8])| file.read(offset, SECTOR).as_deref() == Some(bytes);
    sectors.iter().all(is_there)
}

/// The changes in the bytes of one entry, if it passes its checksum and makes sense.
fn changes_in(mut bytes: Vec<u8>) -> Option<Vec<Change>> {
    let stored = entry::CHECKSUM.get(&bytes);
    entry::CHECKSUM.put(&mut bytes, 0);
    if u64::from(crc32c::crc32c(&bytes)) != stored {
        return None;
    }
    let descriptors_len = (entry::DESCRIPTORS.get(&bytes) as usize).checked_mul(DESCRIPTOR_LEN)?;
    let descriptors = bytes[ENTRY_HEADER_LEN..].get(..descriptors_len)?;
    let first_data = (ENTRY_HEADER_LEN + descriptors_len).next_multiple_of(SECTOR);
    let mut data_sectors = bytes[first_data..].chunks_exact(SECTOR);
    let change = |descriptor: &[u8]| {
        let (len, bytes) = match &descriptor[..4] {
            b"zero" => (descriptor::ZEROS_LEN.get(descriptor), None),
            b"desc" => {
                let data = data_sectors
                    .next()
                    .filter(|data| data.starts_with(b"data"))?;
                let leading = descriptor::LEADING_BYTES.bytes(descriptor);
                let trailing = descriptor::TRAILING_BYTES.bytes(descriptor);
                (
                    SECTOR as u64,
                    Some([leading, &data[DATA], trailing].concat()),
                )
            }
            _ => return None,
        };
        let span = Span::new(descriptor::FILE_OFFSET.get(descriptor), len);
        let is_aligned = (span.start | span.len).is_multiple_of(SECTOR as u64);
        (is_aligned && span.end() <= LARGEST_DISK).then_some(Change { span, bytes })
    };
    descriptors.chunks(DESCRIPTOR_LEN).map(change).collect()
}

/// `file` with the changes of `sequence`, which has the oldest entry first.
fn applied(file: &Image, sequence: &[&Entry]) -> Image {
    let (sectors, mut blank) = outcome(sequence);

    // The crash may have kept the file from growing. What a cut copy lacks is lost, and not zeros.
    let head = sequence.last().map_or(&[][..], |head| &head.header);
    let mut len = file.len();
    if len >= entry::FLUSHED_LEN.get(head) {
        len = len.max(entry::LAST_LEN.get(head).min(LARGEST_DISK));
        len = len.max(blank.last().map_or(0, |last| last + 1));
        blank = blank.union(&Runs::of(file.len()..len));
    }
    let mut base = Joined::default();
    let mut position = 0;
    for run in blank.within(0..len) {
        let kept = Span::between(position, run.start);
        base.push(&file.slice(kept), kept.len);
        base.push_zeros(run.end - run.start);
        position = run.end;
    }
    let kept = Span::between(position, len);
    base.push(&file.slice(kept), kept.len);

    let mut replayed = Overlay::new(Image::new(base));
    for (offset, bytes) in sectors {
        if offset + SECTOR as u64 <= len {
            replayed.replace(offset, bytes);
        }
    }
    Image::new(replayed)
}
