//! One attribute of an MFT record, and the value of the commonest one, `$FILE_NAME`.

use super::fields::{DOS_NAMESPACE, attribute, file_name, kind, non_resident, resident};
use super::record::{MftRecord, Reference};
use super::runs::RunList;
use crate::base::Span;
use crate::formats::shared::utf16;
use crate::model::Times;
use crate::record::Field;
use std::ops::Range;

/// Attributes start on multiples of this, and so do the entries of lists and indexes.
pub const ALIGNMENT: usize = 8;
const RESIDENT_HEADER_LEN: usize = 24;

/// An attribute whose header and name lie within its record.
#[derive(Clone, Copy)]
pub struct Attribute<'a> {
    pub record: &'a MftRecord<'a>,
    /// Where it starts in the record.
    pub position: usize,
    pub bytes: &'a [u8],
}

impl<'a> Attribute<'a> {
    /// `None` at the end marker, and for anything malformed.
    pub fn at(record: &'a MftRecord<'a>, position: usize) -> Option<Self> {
        let rest = record.bytes.get(position..)?;
        let len = attribute::LENGTH.get(rest) as usize;
        let header_len = match attribute::NON_RESIDENT.get(rest) {
            0 => RESIDENT_HEADER_LEN,
            1 => non_resident::INITIALIZED_SIZE.end(),
            _ => return None,
        };
        let is_aligned = (position | len).is_multiple_of(ALIGNMENT);
        if attribute::TYPE.get(rest) == kind::END || len < header_len || !is_aligned {
            return None;
        }
        let found = Self {
            record,
            position,
            bytes: rest.get(..len)?,
        };
        (found.name_range().end <= len).then_some(found)
    }

    /// The position in the record just past it.
    pub fn end(self) -> usize {
        self.position + self.bytes.len()
    }

    pub fn get(self, field: Field) -> u64 {
        field.get(self.bytes)
    }

    /// Where a field of its header is in the volume.
    pub fn span_of(self, field: Field) -> Span {
        let start = self.record.place.offset_of(self.position + field.offset);
        Span::new(start, field.width as u64)
    }

    pub fn kind(self) -> u64 {
        self.get(attribute::TYPE)
    }

    pub fn has_flag(self, flag: u64) -> bool {
        self.get(attribute::FLAGS) & flag != 0
    }

    pub fn name_range(self) -> Range<usize> {
        match self.get(attribute::NAME_LENGTH) as usize {
            0 => 0..0,
            units => {
                let start = self.get(attribute::NAME_OFFSET) as usize;
                start..start + 2 * units
            }
        }
    }

    /// Its name in UTF-16, which most attributes leave empty.
    pub fn name(self) -> &'a [u8] {
        &self.bytes[self.name_range()]
    }

    /// Whether it has this type and this ASCII name.
    pub fn is(self, kind: u64, name: &str) -> bool {
        self.kind() == kind && utf16::is_ascii_text(self.name(), name)
    }

    pub fn is_resident(self) -> bool {
        self.get(attribute::NON_RESIDENT) == 0
    }

    /// Where a resident value lies in the attribute, if it fits there.
    pub fn value_range(self) -> Option<Range<usize>> {
        let start = self.get(resident::VALUE_OFFSET) as usize;
        let end = start.checked_add(self.get(resident::SIZE) as usize)?;
        let fits = start >= RESIDENT_HEADER_LEN && end <= self.bytes.len();
        (self.is_resident() && fits).then_some(start..end)
    }

    /// The value, if it is resident.
    pub fn value(self) -> Option<&'a [u8]> {
        self.bytes.get(self.value_range()?)
    }

    /// The first cluster of the value that it covers. A long run list is split over several
    /// attributes, and only the one that starts at 0 has the sizes.
    pub fn first_vcn(self) -> u64 {
        if self.is_resident() {
            return 0;
        }
        self.get(non_resident::FIRST_VCN)
    }

    /// The field that has the length of the value.
    pub fn size_field(self) -> Field {
        if self.is_resident() {
            resident::SIZE
        } else {
            non_resident::SIZE
        }
    }

    /// The length of the value.
    pub fn size(self) -> u64 {
        self.get(self.size_field())
    }

    /// The runs of a non-resident attribute.
    pub fn runs(self) -> RunList<'a> {
        let start = self.get(non_resident::RUNS_OFFSET) as usize;
        RunList::new(self.bytes, start.max(non_resident::INITIALIZED_SIZE.end()))
    }
}

/// The value of a `$FILE_NAME`, or the key of a directory entry.
#[derive(Clone, Copy)]
pub struct FileName<'a> {
    /// Up to the end of the name.
    pub bytes: &'a [u8],
}

impl<'a> FileName<'a> {
    pub const HEADER_LEN: usize = file_name::NAMESPACE.end();

    /// `None` unless `bytes` start with one that has a name.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let units = file_name::FILE_NAME_LENGTH.get(bytes) as usize;
        let bytes = bytes.get(..Self::HEADER_LEN + 2 * units)?;
        (units > 0).then_some(Self { bytes })
    }

    pub fn of(attribute: Attribute<'a>) -> Option<Self> {
        if attribute.kind() != kind::FILE_NAME {
            return None;
        }
        Self::parse(attribute.value()?)
    }

    pub fn parent(self) -> Reference {
        Reference::read(file_name::PARENT, self.bytes)
    }

    /// Whether it is the 8.3 alias of a long name.
    pub fn is_alias(self) -> bool {
        file_name::NAMESPACE.get(self.bytes) == DOS_NAMESPACE
    }

    /// The name in UTF-16.
    pub fn stored_name(self) -> &'a [u8] {
        &self.bytes[Self::HEADER_LEN..]
    }

    pub fn name(self) -> Vec<u8> {
        utf16::decode(self.stored_name())
    }

    pub fn times(self) -> Times {
        four_times(&self.bytes[file_name::CREATED.offset..])
    }
}

/// The times at the start of `bytes`, which `$STANDARD_INFORMATION` and `$FILE_NAME` store in the
/// same order. One that is 0 was never set.
pub fn four_times(bytes: &[u8]) -> Times {
    use super::fields::standard_information::{ACCESSED, CHANGED, CREATED, MODIFIED};
    let time = |field: Field| (field.get(bytes) != 0).then(|| field.time(bytes));
    Times {
        created: time(CREATED),
        modified: time(MODIFIED),
        changed: time(CHANGED),
        accessed: time(ACCESSED),
        deleted: None,
    }
}
