//! The entries that a small directory keeps in its inode. See "Short Form Directories".

use super::Entry;
use crate::formats::xfs::fields::{entry, short_directory, short_entry};
use crate::formats::xfs::geometry::XfsGeometry;
use crate::record::Field;

/// A data fork that holds entries.
#[derive(Clone, Copy)]
pub struct ShortForm<'a> {
    bytes: &'a [u8],
    has_types: bool,
    /// The bytes in each inode number.
    pub number_width: usize,
}

impl<'a> ShortForm<'a> {
    pub fn new(geometry: &XfsGeometry, fork: &'a [u8]) -> Self {
        let has_long_numbers = short_directory::I8COUNT.get(fork) != 0;
        Self {
            bytes: fork,
            has_types: geometry.has_entry_types,
            number_width: if has_long_numbers { 8 } else { 4 },
        }
    }

    /// How many entries the header counts.
    pub fn count(self) -> usize {
        short_directory::COUNT.get(self.bytes) as usize
    }

    /// The last field of the header.
    pub fn parent_field(self) -> Field {
        short_directory::PARENT.sized(self.number_width)
    }

    pub fn parent(self) -> u64 {
        self.parent_field().get(self.bytes)
    }

    /// The entries that the header counts, as far as they fit.
    pub fn entries(self) -> impl Iterator<Item = Entry<'a>> {
        let first = self.entry_at(self.parent_field().end());
        std::iter::successors(first, move |last| self.entry_at(last.range.end)).take(self.count())
    }

    /// The length of the header and the entries, unless some of them do not fit.
    pub fn len(self) -> Option<usize> {
        match self.count().checked_sub(1) {
            None => Some(self.parent_field().end()),
            Some(last) => Some(self.entries().nth(last)?.range.end),
        }
    }

    /// Reads the bytes at `start` as an entry, if they have room for one with a name.
    pub fn entry_at(self, start: usize) -> Option<Entry<'a>> {
        let mut rest = self.bytes.get(start..)?;
        let header = rest.split_off(..short_entry::OFFSET.end())?;
        let name = rest.split_off(..short_entry::NAMELEN.get(header) as usize)?;
        let file_type = rest.split_off(..usize::from(self.has_types))?;
        let number = rest.split_off(..self.number_width)?;
        (!name.is_empty()).then(|| Entry {
            range: start..self.bytes.len() - rest.len(),
            name,
            inode: entry::INUMBER.sized(self.number_width).get(number),
            file_type: file_type.first().copied().unwrap_or(0),
        })
    }
}
