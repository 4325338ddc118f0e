//! The trait for anything that holds bytes, and how it reports the bytes that it lacks.

use crate::base::Span;

/// Something that holds bytes: a file, a decoder over another source, a slice, an overlay.
pub trait Source: Send + Sync {
    /// The length in bytes, gaps included. It never changes.
    fn len(&self) -> u64;

    /// Fills `buffer` from `offset`. [`super::Image`] ensures that the range lies within
    /// [`Source::len`].
    ///
    /// A read never fails. Bytes that cannot be had become zeros and are returned as gaps, in
    /// ascending order.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap>;

    /// The gaps that are known without reading, such as a missing segment, in ascending order.
    fn known_gaps(&self) -> Vec<Gap> {
        Vec::new()
    }

    /// The first offset from `offset` that may hold something other than zeros. Scans use it to
    /// skip sparse ranges.
    fn next_data(&self, offset: u64) -> u64 {
        offset
    }

    /// Whether `span` is sure to read as zeros, without a gap. [`Source::next_data`] passes over
    /// gaps too.
    fn is_hole(&self, _span: Span) -> bool {
        false
    }

    /// Why any of the bytes may be wrong, where a check has failed that cannot tell which.
    fn doubt(&self) -> Option<&'static str> {
        None
    }
}

/// Bytes that the image should hold and does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gap {
    pub span: Span,
    pub cause: GapCause,
}

/// Why bytes are missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapCause {
    /// The image, or the file that holds it, ends before them.
    PastEnd,
    /// The device failed to read them, now or when the disk was acquired.
    ReadError,
    /// They are in a file of a set that is absent or cut short.
    MissingSegment,
    /// The ddrescue map does not list them as rescued.
    NotRescued,
    /// The container's checksum, compression or tables are damaged here.
    BadContainer,
    /// The bytes are in a backing file that the user has not allowed.
    InBackingFile,
    /// They are on a member of an array, or a physical volume, that is missing.
    MissingMember,
    /// The metadata that says where a thin volume has them is damaged.
    BadMapping,
    /// They were in a logical volume that was removed, and another has taken their place.
    Reassigned,
}

impl GapCause {
    /// A phrase about the missing bytes, for messages.
    pub fn describe(self) -> &'static str {
        match self {
            Self::PastEnd => "past the end of the image",
            Self::ReadError => "the device could not read them",
            Self::MissingSegment => "in a missing segment",
            Self::NotRescued => "not rescued by ddrescue",
            Self::BadContainer => "damaged in the container",
            Self::InBackingFile => "in a backing file that was not opened",
            Self::MissingMember => "on a member of the array or volume group that is missing",
            Self::BadMapping => "the thin pool's map of them is damaged",
            Self::Reassigned => "given to another logical volume since",
        }
    }
}

impl Source for Vec<u8> {
    fn len(&self) -> u64 {
        Vec::len(self) as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        buffer.copy_from_slice(&self[offset as usize..][..buffer.len()]);
        Vec::new()
    }
}
