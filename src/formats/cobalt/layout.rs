//! The two layouts of CobaltFS, and the header's checksum, which differs between them.
//!
//! "Layouts" in `docs/formats/cobalt.md` lists all the differences.

use super::fields::fscb;
use crate::base::Span;

/// The magic `CoFS` as a little-endian number. The tool XORs its checksum with it (observed).
const MAGIC_AS_NUMBER: u64 = 0x5346_6f43;

/// Whose reading of the format a volume follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// The specification's, with our choices where it is silent.
    Spec,
    /// The original tool's, as observed.
    Tool,
}

impl Layout {
    pub const ALL: [Self; 2] = [Self::Spec, Self::Tool];

    /// The word that `--layout` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Spec => "spec",
            Self::Tool => "tool",
        }
    }

    /// The inverse of [`Layout::name`]. Any unknown name gives `Spec`.
    pub fn named(name: &str) -> Self {
        if name == Self::Tool.name() {
            Self::Tool
        } else {
            Self::Spec
        }
    }

    /// The checksum that `header` should have.
    ///
    /// "FileSystemConfigBlock" asks for the sum of all fields. We chose the six after the magic.
    pub fn checksum(self, header: &[u8]) -> u64 {
        let covered = fscb::TABLE
            .iter()
            .filter(|field| checksummed_span().contains(field.offset as u64));
        let sum = covered.map(|field| field.get(header)).sum::<u64>() & fscb::CHECKSUM.max();
        match self {
            Self::Spec => sum,
            Self::Tool => sum ^ MAGIC_AS_NUMBER,
        }
    }

    /// The layout in which the header's checksum is right.
    pub fn by_checksum(header: &[u8]) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|layout| layout.checksum(header) == fscb::CHECKSUM.get(header))
    }
}

/// The bytes of the header that its checksum covers.
pub fn checksummed_span() -> Span {
    Span::between(fscb::VERSION.offset as u64, fscb::CHECKSUM.offset as u64)
}
