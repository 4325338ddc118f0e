//! A volume's bytes together with its geometry, which is all that most readers need.

use super::geometry::XfsGeometry;
use super::structure::{Flaw, Structure};
use crate::base::Span;
use crate::image::Image;

/// The bytes of a volume, and the superblock to read them by.
#[derive(Clone)]
pub struct Disk {
    pub image: Image,
    pub geometry: XfsGeometry,
}

/// A structure that has the magic number that it should have.
pub struct Metadata {
    pub kind: Structure,
    pub bytes: Vec<u8>,
    /// If not, the bytes are still worth reading where nothing can stand in for them.
    pub checksum_holds: bool,
}

impl Disk {
    /// The bytes, if all can be read. The caller bounds the length.
    pub fn read(&self, span: Span) -> Option<Vec<u8>> {
        self.image.read(span.start, span.len as usize)
    }

    /// Reads a structure of one of `kinds` that belongs to the group or the inode `owner`.
    ///
    /// A directory block may be in several `pieces`. A failed checksum is no error.
    pub fn read_metadata(
        &self,
        pieces: &[Span],
        kinds: &[Structure],
        owner: u64,
    ) -> Result<Metadata, Flaw> {
        let (first, rest) = pieces.split_first().ok_or(Flaw::Missing)?;
        let mut bytes = self.read(*first).ok_or(Flaw::Unreadable)?;
        for piece in rest {
            bytes.extend(self.read(*piece).ok_or(Flaw::Unreadable)?);
        }
        let kind = Structure::of(&self.geometry, &bytes)
            .filter(|kind| kinds.contains(kind))
            .ok_or(Flaw::Missing)?;
        match kind.flaw(&self.geometry, &bytes, first.start, owner) {
            Some(Flaw::Foreign) => Err(Flaw::Foreign),
            flaw => Ok(Metadata {
                kind,
                bytes,
                checksum_holds: flaw.is_none(),
            }),
        }
    }

    /// As [`Disk::read_metadata`], for one piece and one kind. A failed checksum is an error.
    pub fn read_sound(&self, span: Span, kind: Structure, owner: u64) -> Result<Vec<u8>, Flaw> {
        self.read_metadata(&[span], &[kind], owner)?.into_sound()
    }
}

impl Metadata {
    pub fn into_sound(self) -> Result<Vec<u8>, Flaw> {
        if self.checksum_holds {
            Ok(self.bytes)
        } else {
            Err(Flaw::Checksum)
        }
    }
}
