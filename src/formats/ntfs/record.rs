//! One record of the MFT, and the references that lead to records.

use super::attribute::Attribute;
use super::fields::{FILE_MAGIC, TORN_MAGIC, attribute, file_record, kind, protected, record_flag};
use super::fixup::{self, Place};
use crate::base::Span;
use crate::record::Field;
use std::borrow::Cow;

/// The numbers of the volume's own files.
pub mod number {
    pub const MFT: u64 = 0;
    pub const MIRROR: u64 = 1;
    pub const LOG_FILE: u64 = 2;
    pub const VOLUME: u64 = 3;
    pub const ROOT: u64 = 5;
    pub const BITMAP: u64 = 6;
    pub const BOOT: u64 = 7;
    pub const BAD_CLUSTERS: u64 = 8;
    pub const SECURE: u64 = 9;
    pub const UP_CASE: u64 = 10;
    pub const EXTEND: u64 = 11;
    /// Those below this are the format's, with or without a name.
    pub const FIRST_ORDINARY: u64 = 16;
}

/// Names a record, and says which of the files that have had it is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reference {
    pub number: u64,
    pub sequence: u16,
}

impl Reference {
    /// Reads the 8 bytes that start with the field `number`.
    pub fn read(number: Field, bytes: &[u8]) -> Self {
        Self {
            number: number.get(bytes),
            sequence: number.shifted(6).sized(2).get(bytes) as u16,
        }
    }
}

/// A record whose fix-ups have been applied.
#[derive(Clone, Debug)]
pub struct MftRecord<'a> {
    /// All of it, or at least the part that is in use.
    pub bytes: Cow<'a, [u8]>,
    pub place: Place,
}

impl<'a> MftRecord<'a> {
    /// Applies the fix-ups to a whole record as it is stored. `None` if it is no record.
    pub fn fix_up(stored: &'a mut [u8], place: Place) -> Option<Self> {
        if !stored.starts_with(FILE_MAGIC) && !stored.starts_with(TORN_MAGIC) {
            return None;
        }
        fixup::apply(stored);
        Some(Self {
            bytes: Cow::Borrowed(stored),
            place,
        })
    }

    pub fn into_owned(self) -> MftRecord<'static> {
        MftRecord {
            bytes: Cow::Owned(self.bytes.into_owned()),
            place: self.place,
        }
    }

    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.bytes)
    }

    /// Where a field of the header is.
    pub fn span_of(&self, field: Field) -> Span {
        field.span(self.place.first.start)
    }

    pub fn is_torn(&self) -> bool {
        fixup::is_torn(&self.bytes)
    }

    pub fn is_in_use(&self) -> bool {
        self.get(file_record::FLAGS) & record_flag::IN_USE != 0
    }

    pub fn is_flagged_as_directory(&self) -> bool {
        self.get(file_record::FLAGS) & record_flag::DIRECTORY != 0
    }

    pub fn sequence(&self) -> u16 {
        self.get(file_record::SEQUENCE) as u16
    }

    /// The sequence number that references to its file have. Freeing a record raises its own.
    pub fn file_sequence(&self) -> u16 {
        self.sequence().wrapping_sub(u16::from(!self.is_in_use()))
    }

    /// Whether it still describes the file that `reference` means, in use or deleted. A sequence
    /// number of 0 asks for no check.
    pub fn matches(&self, reference: Reference) -> bool {
        [0, self.sequence(), self.file_sequence()].contains(&reference.sequence)
    }

    /// The number that it gives itself. Records from before Windows XP have none.
    pub fn own_number(&self) -> Option<u64> {
        let has_room = self.get(protected::FIXUP_OFFSET) as usize >= file_record::NUMBER.end();
        has_room.then(|| self.get(file_record::NUMBER))
    }

    /// The file's first record, if this is an extension record.
    pub fn base(&self) -> Option<Reference> {
        let base = Reference::read(file_record::BASE_RECORD, &self.bytes);
        (base.number != 0 || base.sequence != 0).then_some(base)
    }

    /// The bytes that attributes may lie in. A record whose used size is wrong gives them all.
    pub fn used_bytes(&self) -> &[u8] {
        match self.end_of_attributes() {
            Ok(end) => &self.bytes[..end],
            Err(_) => &self.bytes,
        }
    }

    /// Whether two copies of a record are alike, apart from their fix-ups.
    pub fn says_the_same_as(&self, other: &MftRecord) -> bool {
        let header = file_record::SEQUENCE.offset..file_record::NEXT_ATTRIBUTE_ID.end();
        let bytes = |attribute: Attribute| attribute.bytes.to_vec();
        self.bytes.get(header.clone()) == other.bytes.get(header)
            && self
                .attributes()
                .map(bytes)
                .eq(other.attributes().map(bytes))
    }

    /// Its attributes, up to the end marker or the first that is malformed.
    pub fn attributes(&self) -> impl Iterator<Item = Attribute<'_>> {
        let first = Attribute::at(self, self.get(file_record::FIRST_ATTRIBUTE) as usize);
        std::iter::successors(first, |last| Attribute::at(self, last.end()))
    }

    /// Where the end marker ends, or else the position of what stands in its place.
    pub fn end_of_attributes(&self) -> Result<usize, usize> {
        let first = self.get(file_record::FIRST_ATTRIBUTE) as usize;
        let marker = self.attributes().last().map_or(first, |last| last.end());
        let field = attribute::TYPE.shifted(marker);
        if field.get(&self.bytes) == kind::END {
            Ok(field.end())
        } else {
            Err(marker)
        }
    }
}
