//! A range of bytes, which is how everything says where in an image it lies.

use std::fmt;

/// A range of bytes in an image or a file.
///
/// Its end saturates, so no span from an image can overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: u64,
    pub len: u64,
}

impl Span {
    /// Its offsets.
    pub(crate) fn range(self) -> std::ops::Range<u64> {
        self.start..self.end()
    }

    pub const fn new(start: u64, len: u64) -> Self {
        Self { start, len }
    }

    /// From `start` up to, and without, `end`. Empty if they are the wrong way round.
    pub const fn between(start: u64, end: u64) -> Self {
        Self {
            start,
            len: end.saturating_sub(start),
        }
    }

    /// The offset just past the last byte.
    pub const fn end(self) -> u64 {
        self.start.saturating_add(self.len)
    }

    pub const fn is_empty(self) -> bool {
        self.len == 0
    }

    pub const fn contains(self, offset: u64) -> bool {
        self.start <= offset && offset < self.end()
    }

    /// The bytes that lie in both, or `None` if there are none.
    pub fn intersection(self, other: Span) -> Option<Span> {
        let shared = Span::between(self.start.max(other.start), self.end().min(other.end()));
        (!shared.is_empty()).then_some(shared)
    }

    /// Where this span lies in a buffer whose first byte is at `origin`.
    ///
    /// The span must lie inside that buffer.
    pub fn within(self, origin: u64) -> std::ops::Range<usize> {
        (self.start - origin) as usize..(self.end() - origin) as usize
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}..{:#x}", self.start, self.end())
    }
}
