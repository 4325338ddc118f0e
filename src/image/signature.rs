//! How a sector betrays a volume, for a scan that does not know where volumes start.

use super::Image;

/// The length of the pieces that a scan looks at. Every structure with a signature starts on a
/// multiple of it.
pub const SCAN_SECTOR: u64 = 512;

/// Bytes that a format keeps at a fixed place in some sector.
pub struct Signature {
    /// Where the bytes are in the sector.
    pub offset: usize,
    pub bytes: &'static [u8],
    /// Says where volumes would have to start to have this sector. It may be called for every
    /// sector of a hostile disk, so it reads little, and leaves the proof to the format's probe.
    pub read_clues: fn(&Sighting) -> Vec<Clue>,
}

/// A sector that has a signature.
pub struct Sighting<'a> {
    pub disk: &'a Image,
    /// Where the sector is on the disk.
    pub offset: u64,
    pub sector: &'a [u8],
}

/// A place where a volume may start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clue {
    pub witness: Witness,
    pub start: u64,
    /// The volume's length, if the sector states it.
    pub len: Option<u64>,
    /// A number that had to be assumed to get the start, such as the size of a cluster. Such a clue
    /// counts only once another sector gives the same start under the same assumption.
    pub assumption: Option<u64>,
}

/// What kind of structure gave a clue, the most trusted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Witness {
    Header,
    /// A copy of the header, or another structure that states its own place in the volume.
    Backup,
    /// A structure that is only known to lie a little after the start.
    Remains,
}

impl Sighting<'_> {
    /// The clue that the sector lies `distance` bytes into a volume, if the disk has room for that.
    pub fn clue(&self, witness: Witness, distance: u64, len: Option<u64>) -> Option<Clue> {
        let start = self.offset.checked_sub(distance)?;
        Some(Clue {
            witness,
            start,
            len,
            assumption: None,
        })
    }

    /// The one clue of a header that always lies `distance` bytes into its volume.
    pub fn header_at(&self, distance: u64) -> Vec<Clue> {
        Vec::from_iter(self.clue(Witness::Header, distance, None))
    }
}
