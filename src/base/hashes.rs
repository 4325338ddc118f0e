//! MD5, SHA-1 and SHA-256 of the same bytes in one pass.

use super::{Error, ErrorKind, Result, text};
use sha2::Digest;
use std::io;

/// From this many bytes at a time, the algorithms run side by side.
const PARALLEL_LEN: usize = 64 << 10;

/// A hash function. MD5 and SHA-1 can be forged, and are here because lists and reports use them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// MD5, of 32 hex digits.
    Md5,
    /// SHA-1, of 40.
    Sha1,
    /// SHA-256, of 64.
    Sha256,
}

/// The hashes of some bytes. Those that were not asked for are `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hashes {
    /// Their MD5.
    pub md5: Option<[u8; 16]>,
    /// Their SHA-1.
    pub sha1: Option<[u8; 20]>,
    /// Their SHA-256.
    pub sha256: Option<[u8; 32]>,
}

/// Computes [`Hashes`] of all that is written to it.
pub struct Hasher {
    md5: Option<md5::Md5>,
    sha1: Option<sha1::Sha1>,
    sha256: Option<sha2::Sha256>,
}

impl Algorithm {
    /// The three, from the shortest hash to the longest.
    pub const ALL: &[Self] = &[Self::Md5, Self::Sha1, Self::Sha256];

    /// Such as `SHA-256`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha1 => "SHA-1",
            Self::Sha256 => "SHA-256",
        }
    }

    /// The word that options, CSV and JSON use, such as `sha256`.
    pub fn word(self) -> &'static str {
        match self {
            Self::Md5 => "md5",
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
        }
    }

    /// The algorithm whose hashes look like this, if it is all hex digits.
    pub(crate) fn of_digits(digits: &str) -> Option<Self> {
        let algorithm = match digits.len() {
            32 => Self::Md5,
            40 => Self::Sha1,
            64 => Self::Sha256,
            _ => return None,
        };
        let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        is_hex.then_some(algorithm)
    }

    /// Reads a hash as people paste one: in either case, after a label such as `sha256:`, or before
    /// a file's name. Gives its algorithm, and its digits in small letters.
    pub(crate) fn read_hash(typed: &str) -> Result<(Self, String)> {
        let mut words = typed.split(|letter: char| !letter.is_ascii_alphanumeric());
        let hash = words.find_map(|word| Some((Self::of_digits(word)?, word.to_ascii_lowercase())));
        hash.ok_or_else(|| {
            let message = format!("`{}` is no hash", text::escape(typed.as_bytes()));
            Error::new(ErrorKind::Invalid, message)
                .advise("An MD5 has 32 hex digits, a SHA-1 has 40, and a SHA-256 has 64.")
        })
    }
}

impl Hashes {
    /// One of them, as bytes.
    pub fn get(&self, algorithm: Algorithm) -> Option<&[u8]> {
        match algorithm {
            Algorithm::Md5 => self.md5.as_ref().map(|hash| hash.as_slice()),
            Algorithm::Sha1 => self.sha1.as_ref().map(|hash| hash.as_slice()),
            Algorithm::Sha256 => self.sha256.as_ref().map(|hash| hash.as_slice()),
        }
    }

    /// One of them, in small hex digits.
    pub fn hex(&self, algorithm: Algorithm) -> Option<String> {
        self.get(algorithm).map(text::hex)
    }
}

impl Hasher {
    pub fn new(algorithms: &[Algorithm]) -> Self {
        let is_wanted = |algorithm| algorithms.contains(&algorithm);
        Self {
            md5: is_wanted(Algorithm::Md5).then(Digest::new),
            sha1: is_wanted(Algorithm::Sha1).then(Digest::new),
            sha256: is_wanted(Algorithm::Sha256).then(Digest::new),
        }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        fn feed(state: &mut Option<impl Digest>, bytes: &[u8]) {
            if let Some(state) = state {
                state.update(bytes);
            }
        }
        let Self { md5, sha1, sha256 } = self;
        if bytes.len() >= PARALLEL_LEN && md5.is_some() && sha256.is_some() {
            let others = || rayon::join(|| feed(sha256, bytes), || feed(sha1, bytes));
            rayon::join(|| feed(md5, bytes), others);
        } else {
            feed(md5, bytes);
            feed(sha1, bytes);
            feed(sha256, bytes);
        }
    }

    pub fn finish(self) -> Hashes {
        Hashes {
            md5: self.md5.map(|state| state.finalize().into()),
            sha1: self.sha1.map(|state| state.finalize().into()),
            sha256: self.sha256.map(|state| state.finalize().into()),
        }
    }
}

impl io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The million letters of FIPS 180, in one piece that is hashed in parallel and in small ones.
    #[test]
    fn gives_the_published_hashes() {
        let letters = vec![b'a'; 1_000_000];
        for piece_len in [letters.len(), 1000] {
            let mut hasher = Hasher::new(Algorithm::ALL);
            for piece in letters.chunks(piece_len) {
                hasher.update(piece);
            }
            let hashes = hasher.finish();
            let expected = [
                "7707d6ae4e027c70eea2a935c2296f21",
                "34aa973cd4c4daa4f61eeb2bdbad27316534016f",
                "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0",
            ];
            for digits in expected {
                let (algorithm, _) = Algorithm::read_hash(digits).unwrap();
                assert_eq!(hashes.hex(algorithm).unwrap(), digits);
            }
        }
    }
}
