//! The log of a VHDX file, through which changes to its tables pass.
//!
//! After a crash the log may hold changes that are not in place yet. It is never replayed here,
//! only examined, to tell whether the tables can be trusted. An entry is a header, descriptors of
//! the sectors that it changes, and the data for those. See MS-VHDX, section 2.3.

use crate::base::Span;
use crate::field::fields;
use crate::image::Image;

/// Entries start at multiples of this, and change the file in pieces of this length.
const SECTOR: u64 = 4096;
const ENTRY_HEADER_LEN: usize = 64;
const DESCRIPTOR_LEN: u64 = 32;
/// The part of a changed sector that its data sector holds. The descriptor has the few bytes around
/// it.
const DATA: std::ops::Range<usize> = 8..4092;
/// An entry with more descriptors than this is not compared with the file.
const MAX_DESCRIPTORS: u64 = 4096;

fields! {
    mod entry {
        SEQUENCE: 16, 8, Uint;
        DESCRIPTORS: 24, 4, Uint;
        LOG_ID: 32, 16, Uuid;
    }
}

fields! {
    mod descriptor {
        TRAILING_BYTES: 4, 4, Bytes;
        LEADING_BYTES: 8, 8, Bytes;
        FILE_OFFSET: 16, 8, Uint;
    }
}

/// The log's place in the file.
pub struct Log {
    file: Image,
    span: Span,
}

impl Log {
    pub fn new(file: &Image, span: Span) -> Self {
        Self {
            file: file.clone(),
            span,
        }
    }

    /// Each entry's offset in the log, and its header.
    fn entries(&self) -> impl Iterator<Item = (u64, [u8; ENTRY_HEADER_LEN])> {
        let log = self.file.slice(self.span);
        let offsets = (0..log.len()).step_by(SECTOR as usize);
        let starts = offsets
            .filter_map(move |offset| Some((offset, log.read_array::<ENTRY_HEADER_LEN>(offset)?)));
        starts.filter(|(_, header)| header.starts_with(b"loge"))
    }

    /// Whether any entry carries this id. Only entries with the header's id are pending.
    pub fn has_entry_of(&self, log_id: &[u8]) -> bool {
        self.entries()
            .any(|(_, header)| entry::LOG_ID.bytes(&header) == log_id)
    }

    /// Whether the file has all of the log.
    pub fn is_readable(&self) -> bool {
        self.span.end() <= self.file.len() && self.file.slice(self.span).known_gaps().is_empty()
    }

    /// Whether the file is known to have the changes of the newest entry, and so of all.
    pub fn is_applied(&self) -> bool {
        let newest = self
            .entries()
            .max_by_key(|(_, header)| entry::SEQUENCE.get(header));
        self.is_readable()
            && newest.is_none_or(|(offset, header)| self.is_entry_applied(offset, &header))
    }

    fn is_entry_applied(&self, offset: u64, header: &[u8]) -> bool {
        let count = entry::DESCRIPTORS.get(header);
        // The log is a ring, so an entry may go on at its start.
        let read = |at: u64, len: u64| {
            self.file.read_or_zeros(
                self.span.start + (offset + at) % self.span.len,
                len as usize,
            )
        };
        let descriptor_at = |index: u64| ENTRY_HEADER_LEN as u64 + index * DESCRIPTOR_LEN;
        let first_data = descriptor_at(count).next_multiple_of(SECTOR);
        if count > MAX_DESCRIPTORS {
            return false;
        }
        (0..count).all(|index| {
            let descriptor = read(descriptor_at(index), DESCRIPTOR_LEN);
            let data = read(first_data + index * SECTOR, SECTOR);
            self.is_sector_applied(&descriptor, &data)
        })
    }

    /// Whether the file has the sector that a data descriptor and its data sector make up.
    fn is_sector_applied(&self, descriptor: &[u8], data: &[u8]) -> bool {
        let leading = descriptor::LEADING_BYTES.bytes(descriptor);
        let trailing = descriptor::TRAILING_BYTES.bytes(descriptor);
        let offset = descriptor::FILE_OFFSET.get(descriptor);
        let in_place = self.file.read(offset, SECTOR as usize);
        descriptor.starts_with(b"desc")
            && in_place == Some([leading, &data[DATA], trailing].concat())
    }
}
