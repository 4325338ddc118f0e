//! Hashes a whole disk, and compares with the hashes that its container stores.

use super::{Container, Image};
use crate::base::{Progress, Result, text};
use sha2::digest::DynDigest;

const BUFFER_LEN: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
}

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

/// The result of hashing a disk.
pub struct Digests {
    /// Of the disk, with zeros for the bytes that cannot be read.
    pub sha256: String,
    /// How many bytes of the disk cannot be read.
    pub unreadable: u64,
    /// Each stored hash, and what the bytes give now.
    pub compared: Vec<(Digest, String)>,
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha1 => "SHA-1",
            Self::Sha256 => "SHA-256",
        }
    }

    /// The name of the fact under which a layer shows such a hash.
    pub(super) fn stored_name(self) -> &'static str {
        match self {
            Self::Md5 => "stored md5",
            Self::Sha1 => "stored sha1",
            Self::Sha256 => "stored sha256",
        }
    }

    fn hasher(self) -> Box<dyn DynDigest> {
        match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
        }
    }
}

impl Digests {
    /// Reads the whole disk, and whatever else the stored hashes are of.
    pub fn of(container: &Container, progress: &Progress) -> Result<Self> {
        let mut stored = Vec::new();
        let mut computed = Vec::new();
        let mut disk_algorithms = Vec::new();
        if let Some(hashes) = &container.stored_hashes {
            stored = hashes.digests.clone();
            let algorithms: Vec<_> = stored.iter().map(|digest| digest.algorithm).collect();
            if stored.is_empty() || hashes_are_of_disk(container) {
                disk_algorithms = algorithms;
            } else {
                (computed, _) = hash(&hashes.image, &algorithms, progress)?;
            }
        }
        disk_algorithms.push(Algorithm::Sha256);
        let (mut of_disk, unreadable) = hash(&container.image, &disk_algorithms, progress)?;
        let sha256 = of_disk.pop().unwrap_or_default();
        computed.extend(of_disk);
        Ok(Self {
            sha256,
            unreadable,
            compared: stored.into_iter().zip(computed).collect(),
        })
    }

    /// Whether bytes are missing, or a stored hash does not match.
    pub fn is_trouble(&self) -> bool {
        self.unreadable > 0
            || self
                .compared
                .iter()
                .any(|(stored, computed)| stored.hex != *computed)
    }
}

/// Whether one pass over the disk does for the stored hashes too. It does not if the evidence file
/// holds a further container, or bytes that were hashed and now count as lost.
fn hashes_are_of_disk(container: &Container) -> bool {
    let innermost = container.layers.last().map(|layer| layer.kind);
    innermost == Some(super::e01::KIND) && container.problems.is_empty()
}

/// The hashes in hexadecimal, and how many bytes could not be read.
fn hash(
    image: &Image,
    algorithms: &[Algorithm],
    progress: &Progress,
) -> Result<(Vec<String>, u64)> {
    progress.begin("hashing", image.len());
    let mut hashers: Vec<_> = algorithms.iter().copied().map(Algorithm::hasher).collect();
    let mut buffer = vec![0; BUFFER_LEN as usize];
    let mut unreadable = 0;
    for offset in (0..image.len()).step_by(buffer.len()) {
        let part = &mut buffer[..(image.len() - offset).min(BUFFER_LEN) as usize];
        for gap in image.read_at(offset, part) {
            unreadable += gap.span.len;
        }
        for hasher in &mut hashers {
            hasher.update(part);
        }
        progress.advance(part.len() as u64)?;
    }
    let hashes = hashers
        .into_iter()
        .map(|hasher| text::hex(&hasher.finalize()))
        .collect();
    Ok((hashes, unreadable))
}
