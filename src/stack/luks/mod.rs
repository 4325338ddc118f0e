//! LUKS1 and LUKS2, the disk encryption of Linux, which cryptsetup makes.
//!
//! The data is encrypted under one volume key. Each key slot holds that key under a passphrase of
//! its own. Passphrases and keys are only ever held in memory, and are never part of a message.

mod cipher;
mod decrypted;
mod fields;
mod hash;
mod header;
mod json;
mod keys;
mod signatures;

pub use header::Header;
pub use signatures::SIGNATURES;

use super::BlockDevice;
use hash::Secret;
use keys::Allowance;
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

const UNCHECKED: &str = "no LUKS2 header of its device matches its checksum";

/// A passphrase, the contents of a key file, or a volume key, for LUKS.
///
/// It is wiped from memory when its last clone is dropped, and `Debug` does not show it.
#[derive(Clone)]
pub struct Passphrase(Arc<Tries>);

/// A passphrase, and what trying it has given so far. Since a try takes seconds, none is repeated.
struct Tries {
    bytes: Secret,
    /// By the fingerprint of the header.
    keys: Mutex<HashMap<Vec<u8>, Option<Secret>>>,
}

impl Passphrase {
    /// Takes the bytes as they are, with any newline.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(Arc::new(Tries {
            bytes: Secret::new(bytes.into()),
            keys: Mutex::default(),
        }))
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(…)")
    }
}

/// Why a device stays encrypted.
pub enum Locked {
    /// No passphrase that was given opens it. Another may.
    NoKey,
    /// A key slot could not be tried, for the reason in this clause.
    Untried(String),
    /// No key can open it, for the reason in this clause.
    Unreadable(String),
}

/// Tries passphrases on the devices of one image.
pub struct Keyring {
    passphrases: Vec<(Passphrase, Allowance)>,
}

impl Keyring {
    pub fn new(passphrases: &[Passphrase], allows_costly: bool) -> Self {
        let with_allowance = |passphrase: &Passphrase| match allows_costly {
            true => (passphrase.clone(), Allowance::COSTLY),
            false => (passphrase.clone(), Allowance::USUAL),
        };
        Self {
            passphrases: passphrases.iter().map(with_allowance).collect(),
        }
    }

    /// The plain bytes of `device`, which has this header.
    pub fn unlock(&mut self, header: &Header, device: &BlockDevice) -> Result<BlockDevice, Locked> {
        let contents = (header.contents.as_ref()).map_err(|why| Locked::Unreadable(why.clone()))?;
        let payload = &contents.payload;
        if payload.span.start == 0 || payload.span.start >= device.len() {
            let why = "it is only a header, and its data is elsewhere";
            return Err(Locked::Unreadable(why.into()));
        }
        let mut locked = Locked::NoKey;
        for (Passphrase(tries), allowance) in &mut self.passphrases {
            let mut keys = tries.keys.lock().unwrap_or_else(PoisonError::into_inner);
            if !keys.contains_key(&header.fingerprint) {
                match keys::volume_key(contents, device.image(), &tries.bytes, allowance) {
                    Ok(key) => drop(keys.insert(header.fingerprint.clone(), key)),
                    Err(why) => locked = Locked::Untried(why),
                }
            }
            if let Some(Some(key)) = keys.get(&header.fingerprint) {
                let cipher = payload.scheme.with_key(key).map_err(Locked::Unreadable)?;
                let plain = decrypted::open(device, payload, cipher);
                return Ok(match header.is_checked {
                    true => plain,
                    false => plain.doubted(UNCHECKED),
                });
            }
        }
        Err(locked)
    }
}
