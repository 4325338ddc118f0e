//! Hashes a whole disk, and compares with the hashes that its container stores.

use super::{Container, Image};
pub use crate::base::Algorithm;
use crate::base::{Hasher, Hashes, Progress, Result, text};
use rayon::prelude::*;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

/// How much is read at a time, and how much of that each core reads, and perhaps unpacks.
const PIECE_LEN: u64 = 2 << 20;
const SHARE_LEN: usize = 256 << 10;
/// How far reading may run ahead of the slowest hash.
const PIECES_WAITING: usize = 3;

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
    /// Those that were asked for, with zeros for the bytes that cannot be read.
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
    pub(crate) fn of_disk(
        container: &Container,
        algorithms: &[Algorithm],
        progress: &Progress,
    ) -> Result<Self> {
        let stored = container.stored_hashes.as_ref();
        let Some(stored) = stored.filter(|stored| !stored.digests.is_empty()) else {
            return Self::of(&container.image, algorithms, progress);
        };
        let of_stored: Vec<_> = stored.digests.iter().map(|it| it.algorithm).collect();
        let both = [algorithms, &of_stored].concat();
        let mut disk = Self::of(&container.image, &both, progress)?;
        let computed = if hashes_are_of_disk(container) {
            disk.hashes
        } else {
            Self::of(&stored.image, &of_stored, progress)?.hashes
        };
        disk.stored
            .extend(stored.digests.iter().map(|digest| StoredHash {
                algorithm: digest.algorithm,
                stored: digest.hex.clone(),
                computed: computed.hex(digest.algorithm).unwrap_or_default(),
            }));
        Ok(disk)
    }

    /// Each algorithm runs on a thread of its own, while the next bytes are read.
    pub(crate) fn of(image: &Image, algorithms: &[Algorithm], progress: &Progress) -> Result<Self> {
        progress.begin("hashing", image.len());
        std::thread::scope(|scope| {
            let wanted = Algorithm::ALL.iter().filter(|it| algorithms.contains(it));
            let (senders, threads): (Vec<_>, Vec<_>) = wanted
                .map(|&algorithm| {
                    let (sender, pieces) = sync_channel::<Piece>(PIECES_WAITING);
                    let thread = scope.spawn(move || {
                        let mut hasher = Hasher::new(&[algorithm]);
                        pieces.iter().for_each(|piece| hasher.update(&piece));
                        hasher.finish()
                    });
                    (sender, thread)
                })
                .unzip();
            let unreadable = read_into(image, senders, progress)?;
            let mut hashes = Hashes::default();
            for thread in threads {
                let one = (thread.join()).unwrap_or_else(|it| std::panic::resume_unwind(it));
                hashes.md5 = hashes.md5.or(one.md5);
                hashes.sha1 = hashes.sha1.or(one.sha1);
                hashes.sha256 = hashes.sha256.or(one.sha256);
            }
            Ok(Self {
                hashes,
                len: image.len(),
                unreadable,
                stored: Vec::new(),
            })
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
        let Some(own) = self.hashes.hex(algorithm) else {
            return Vec::new();
        };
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

/// Bytes of the image that every hashing thread gets.
type Piece = Arc<Vec<u8>>;

/// Sends all of `image` to each of `senders`, and returns how many bytes could not be read.
fn read_into(image: &Image, senders: Vec<SyncSender<Piece>>, progress: &Progress) -> Result<u64> {
    let mut sent: VecDeque<Piece> = VecDeque::new();
    let mut unreadable = 0;
    for start in (0..image.len()).step_by(PIECE_LEN as usize) {
        // Fresh memory costs as much as reading into it, so a piece that is hashed is used again.
        let hashed = sent.pop_front_if(|piece| Arc::strong_count(piece) == 1);
        let mut bytes = hashed.and_then(Arc::into_inner).unwrap_or_default();
        bytes.resize((image.len() - start).min(PIECE_LEN) as usize, 0);
        let read_share = |(index, share): (usize, &mut [u8])| {
            let gaps = image.read_at(start + (index * SHARE_LEN) as u64, share);
            gaps.iter().map(|gap| gap.span.len).sum::<u64>()
        };
        let shares = bytes.par_chunks_mut(SHARE_LEN).enumerate();
        unreadable += shares.map(read_share).sum::<u64>();
        progress.advance(bytes.len() as u64)?;
        let piece = Arc::new(bytes);
        for sender in &senders {
            // It fails only if the thread has panicked, which joining it shows.
            let _ = sender.send(Arc::clone(&piece));
        }
        sent.push_back(piece);
    }
    Ok(unreadable)
}

/// Whether one pass over the disk does for the stored hashes too. It does not if the evidence file
/// holds a further container, or bytes that were hashed and now count as lost.
fn hashes_are_of_disk(container: &Container) -> bool {
    let innermost = container.layers.last().map(|layer| layer.kind);
    innermost == Some(super::e01::KIND) && container.problems.is_empty()
}
