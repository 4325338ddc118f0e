//! The hashes and key derivation functions that a LUKS header can name.

use crate::base::text;
use sha2::Digest;
use zeroize::Zeroizing;

/// Bytes that are wiped when they are dropped.
pub type Secret = Zeroizing<Vec<u8>>;

#[derive(Clone, Copy)]
pub enum Hash {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

impl Hash {
    /// The error is a clause.
    pub fn named(name: &[u8]) -> Result<Self, String> {
        match &name.to_ascii_lowercase()[..] {
            b"sha1" => Ok(Self::Sha1),
            b"sha256" => Ok(Self::Sha256),
            b"sha384" => Ok(Self::Sha384),
            b"sha512" => Ok(Self::Sha512),
            _ => Err(format!(
                "inodium does not have the hash `{:.32}`",
                text::escape(name)
            )),
        }
    }

    /// The bytes in a digest.
    pub fn len(self) -> usize {
        match self {
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    /// The digest of `parts`, joined.
    pub fn of(self, parts: &[&[u8]]) -> Secret {
        fn digest<D: Digest>(parts: &[&[u8]]) -> Secret {
            let hasher = parts.iter().fold(D::new(), D::chain_update);
            Secret::new(hasher.finalize().to_vec())
        }
        match self {
            Self::Sha1 => digest::<sha1::Sha1>(parts),
            Self::Sha256 => digest::<sha2::Sha256>(parts),
            Self::Sha384 => digest::<sha2::Sha384>(parts),
            Self::Sha512 => digest::<sha2::Sha512>(parts),
        }
    }
}

/// A slow function from a passphrase to a key.
pub struct Derivation {
    pub method: Method,
    pub salt: Vec<u8>,
    /// PBKDF2's iterations, or Argon2's passes over its memory.
    pub rounds: u32,
}

pub enum Method {
    Pbkdf2(Hash),
    Argon2 {
        variant: argon2::Algorithm,
        memory_kib: u32,
        lanes: u32,
    },
}

impl Derivation {
    /// The work for a key of `len` bytes, in steps: a round of PBKDF2 for one digest, or a pass of
    /// Argon2 over 1 KiB. Either takes less than a microsecond on a processor of today.
    pub fn steps(&self, len: usize) -> u64 {
        let per_round = match self.method {
            Method::Pbkdf2(hash) => len.div_ceil(hash.len()) as u64,
            Method::Argon2 { memory_kib, .. } => memory_kib.into(),
        };
        per_round * u64::from(self.rounds)
    }

    /// The bytes of memory that it takes.
    pub fn memory(&self) -> u64 {
        match self.method {
            Method::Pbkdf2(_) => 0,
            Method::Argon2 { memory_kib, .. } => u64::from(memory_kib) << 10,
        }
    }

    /// The error is a clause.
    pub fn derive(&self, passphrase: &[u8], len: usize) -> Result<Secret, String> {
        let mut key = Secret::new(vec![0; len]);
        match self.method {
            Method::Pbkdf2(hash) => {
                let pbkdf2 = match hash {
                    Hash::Sha1 => pbkdf2::pbkdf2_hmac::<sha1::Sha1>,
                    Hash::Sha256 => pbkdf2::pbkdf2_hmac::<sha2::Sha256>,
                    Hash::Sha384 => pbkdf2::pbkdf2_hmac::<sha2::Sha384>,
                    Hash::Sha512 => pbkdf2::pbkdf2_hmac::<sha2::Sha512>,
                };
                pbkdf2(passphrase, &self.salt, self.rounds, &mut key);
            }
            Method::Argon2 {
                variant,
                memory_kib,
                lanes,
            } => {
                let failed = |cause| format!("Argon2 fails: {cause}");
                let lanes = lanes.min(argon2::Params::MAX_P_COST + 1);
                let costs = argon2::Params::new(memory_kib, self.rounds, lanes, Some(len));
                argon2::Argon2::new(variant, argon2::Version::V0x13, costs.map_err(failed)?)
                    .hash_password_into(passphrase, &self.salt, &mut key)
                    .map_err(failed)?;
            }
        }
        Ok(key)
    }
}
