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

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digest {
    pub algorithm: Algorithm,
    pub hex: String,
}

pub struct Digests {
    /// Of the disk, with zeros for the bytes that cannot be read.
    pub sha256: String,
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
    pub fn of(container: &Container, progress: &Progress) -> Result<Self> {
        let (sealed, stored) = container
            .sealed
            .clone()
            .unwrap_or((container.image.clone(), Vec::new()));
        let mut algorithms: Vec<_> = stored.iter().map(|digest| digest.algorithm).collect();
        // One pass does for all, unless the evidence file holds a further container, or bytes that were hashed
        // and now count as lost.
        let is_innermost = container
            .layers
            .last()
            .is_some_and(|layer| layer.kind == super::e01::KIND);
        let is_disk = is_innermost && container.problems.is_empty();
        let mut hashes = match is_disk || stored.is_empty() {
            true => Vec::new(),
            false => hash(&sealed, &std::mem::take(&mut algorithms), progress)?.0,
        };
        algorithms.push(Algorithm::Sha256);
        let (of_disk, unreadable) = hash(&container.image, &algorithms, progress)?;
        hashes.extend(of_disk);
        let sha256 = hashes.pop().unwrap_or_default();
        Ok(Self {
            sha256,
            unreadable,
            compared: stored.into_iter().zip(hashes).collect(),
        })
    }

    pub fn is_trouble(&self) -> bool {
        self.unreadable > 0
            || self
                .compared
                .iter()
                .any(|(stored, computed)| stored.hex != *computed)
    }
}

/// The hashes, and how many bytes could not be read.
fn hash(
    image: &Image,
    algorithms: &[Algorithm],
    progress: &Progress,
) -> Result<(Vec<String>, u64)> {
    progress.begin("hashing", image.len());
    let mut hashers: Vec<_> = algorithms
        .iter()
        .map(|algorithm| algorithm.hasher())
        .collect();
    let (mut buffer, mut unreadable) = (vec![0; BUFFER_LEN as usize], 0);
    for offset in (0..image.len()).step_by(buffer.len()) {
        let part = &mut buffer[..(image.len() - offset).min(BUFFER_LEN) as usize];
        unreadable += image
            .read_at(offset, part)
            .iter()
            .map(|gap| gap.span.len)
            .sum::<u64>();
        hashers.iter_mut().for_each(|hasher| hasher.update(part));
        progress.advance(part.len() as u64)?;
    }
    Ok((
        hashers
            .into_iter()
            .map(|hasher| text::hex(&hasher.finalize()))
            .collect(),
        unreadable,
    ))
}
