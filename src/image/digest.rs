//! Hashes a whole disk, and compares with the hashes that its container stores.

use super::{Container, Image};
pub use crate::base::Algorithm;
use crate::base::{Hasher, Hashes, Progress, Result, text};

const BUFFER_LEN: u64 = 1 << 20;

/// A hash that a container stores.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digest {
    pub algorithm: Algorithm,
    pub hex: String,
}

/// The hashes that an evidence file stores, with the bytes that they are of. Those differ from the
/// disk if the evidence file holds a further container.
#[derive(Clone)]
pub struct StoredHashes {
    pub image: Image,
    pub digests: Vec<Digest>,
}

/// The hashes of a disk or a volume, from its first byte to its last.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ImageHashes {
    /// All three, with zeros for the bytes that cannot be read.
    pub hashes: Hashes,
    /// How many bytes were hashed.
    pub len: u64,
    /// How many of them cannot be read. Unless it is 0, these are not the hashes of the original.
    pub unreadable: u64,
    /// The hashes that an evidence file stores.
    pub stored: Vec<StoredHash>,
}

/// A hash that an evidence file stores, beside what its contents give now.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoredHash {
    /// Its algorithm.
    pub algorithm: Algorithm,
    /// In small hex digits.
    pub stored: String,
    /// It is not the disk's own hash if the evidence file holds a further container.
    pub computed: String,
}

impl Algorithm {
    /// The name of the fact under which a layer shows such a hash.
    pub(super) fn stored_name(self) -> &'static str {
        match self {
            Self::Md5 => "stored md5",
            Self::Sha1 => "stored sha1",
            Self::Sha256 => "stored sha256",
        }
    }
}

impl ImageHashes {
    /// Reads the whole disk, and whatever else the stored hashes are of.
    pub(crate) fn of_disk(container: &Container, progress: &Progress) -> Result<Self> {
        let mut disk = Self::of(&container.image, progress)?;
        let stored = container.stored_hashes.as_ref();
        let Some(stored) = stored.filter(|stored| !stored.digests.is_empty()) else {
            return Ok(disk);
        };
        let computed = if hashes_are_of_disk(container) {
            disk.hashes
        } else {
            Self::of(&stored.image, progress)?.hashes
        };
        disk.stored
            .extend(stored.digests.iter().map(|digest| StoredHash {
                algorithm: digest.algorithm,
                stored: digest.hex.clone(),
                computed: computed.hex(digest.algorithm).unwrap_or_default(),
            }));
        Ok(disk)
    }

    pub(crate) fn of(image: &Image, progress: &Progress) -> Result<Self> {
        progress.begin("hashing", image.len());
        let mut hasher = Hasher::new(Algorithm::ALL);
        let mut buffer = vec![0; BUFFER_LEN as usize];
        let mut unreadable = 0;
        for offset in (0..image.len()).step_by(buffer.len()) {
            let part = &mut buffer[..(image.len() - offset).min(BUFFER_LEN) as usize];
            for gap in image.read_at(offset, part) {
                unreadable += gap.span.len;
            }
            hasher.update(part);
            progress.advance(part.len() as u64)?;
        }
        Ok(Self {
            hashes: hasher.finish(),
            len: image.len(),
            unreadable,
            stored: Vec::new(),
        })
    }

    /// Whether bytes are missing, or a stored hash does not match.
    pub fn is_trouble(&self) -> bool {
        self.unreadable > 0 || self.stored.iter().any(|hash| hash.stored != hash.computed)
    }

    /// Says which bytes were hashed. `what` names them, as in "the disk".
    pub(crate) fn describe(&self, what: &str) -> Vec<String> {
        let mut lines = vec![format!("all {} of {what}", text::counted(self.len, "byte"))];
        if self.unreadable > 0 {
            let size = text::size(self.unreadable);
            lines.push(format!("with zeros for {size} that cannot be read"));
        }
        lines
    }

    /// One hash for a person, with what the evidence file says of it.
    pub(crate) fn describe_hash(&self, algorithm: Algorithm) -> Vec<String> {
        let own = self.hashes.hex(algorithm).unwrap_or_default();
        let mut lines = vec![own.clone()];
        for hash in self
            .stored
            .iter()
            .filter(|hash| hash.algorithm == algorithm)
        {
            let computed = &hash.computed;
            let verdict = if hash.stored == *computed {
                "matches the stored hash".into()
            } else {
                format!("DIFFERS from the stored hash, {}", hash.stored)
            };
            if *computed == own {
                lines[0] = format!("{own} {verdict}");
            } else {
                lines.push(format!(
                    "{computed} of the evidence file's contents {verdict}"
                ));
            }
        }
        lines
    }
}

/// Whether one pass over the disk does for the stored hashes too. It does not if the evidence file
/// holds a further container, or bytes that were hashed and now count as lost.
fn hashes_are_of_disk(container: &Container) -> bool {
    let innermost = container.layers.last().map(|layer| layer.kind);
    innermost == Some(super::e01::KIND) && container.problems.is_empty()
}
