//! Gets the volume key from a passphrase, within a limit on the work that a header may demand.
//!
//! See the LUKS1 On-Disk Format Specification 1.2.3, sections 2.4 and 4.3.

use super::cipher::Direction;
use super::hash::{Derivation, Hash, Secret};
use super::header::{Contents, KeySlot};
use crate::base::text;
use crate::image::Image;
use crate::stack::SECTOR;

/// cryptsetup always uses this many.
const MOST_STRIPES: u64 = 4000;
const KEY_LENS: std::ops::RangeInclusive<u64> = 16..=64;
/// A shorter digest could match a wrong key.
const DIGEST_LENS: std::ops::RangeInclusive<usize> = 20..=64;

/// What is left of the work that may go into trying one passphrase on one image.
pub struct Allowance {
    /// See [`Derivation::steps`].
    steps: u64,
    memory: u64,
}

impl Allowance {
    /// cryptsetup aims at two seconds and at most 1 GiB for a slot, so this covers a dozen slots.
    pub const USUAL: Self = Self {
        // A fuzzer would take a minute's work for a hang.
        steps: if cfg!(fuzzing) { 1 << 16 } else { 128 << 20 },
        memory: 2 << 30,
    };
    /// Any time, and as much memory as cryptsetup itself allows.
    pub const COSTLY: Self = Self {
        steps: u64::MAX,
        memory: 4 << 30,
    };

    /// Runs a derivation if enough is left. The error is a clause.
    fn derive(&mut self, how: &Derivation, input: &[u8], len: usize) -> Result<Secret, String> {
        const ADVICE: &str = "--allow-costly-keys raises it";
        if how.memory() > self.memory {
            let memory = text::size(how.memory());
            return Err(format!(
                "a key slot demands {memory} of memory, over the limit; {ADVICE}"
            ));
        }
        let left = self.steps.checked_sub(how.steps(len));
        self.steps = left.ok_or(format!(
            "its key slots demand more time than the limit; {ADVICE}"
        ))?;
        how.derive(input, len)
    }
}

/// The volume key, or `None` if the passphrase is wrong. The passphrase may be that key itself.
///
/// The error says why a slot could not be tried, when no other one fits.
pub(super) fn volume_key(
    contents: &Contents,
    image: &Image,
    passphrase: &[u8],
    allowance: &mut Allowance,
) -> Result<Option<Secret>, String> {
    if !DIGEST_LENS.contains(&contents.digest.len()) {
        return Err("the digest of its volume key makes no sense".into());
    }
    let is_right = |key: &[u8], allowance: &mut Allowance| {
        let digest = allowance.derive(&contents.check, key, contents.digest.len());
        digest.map(|digest| *digest == contents.digest)
    };
    if contents.payload.scheme.with_key(passphrase).is_ok() && is_right(passphrase, allowance)? {
        return Ok(Some(Secret::new(passphrase.to_vec())));
    }
    let mut obstacle = None;
    for slot in &contents.slots {
        let slot = slot.as_ref().map_err(String::clone);
        match slot.and_then(|slot| open_slot(slot, image, passphrase, allowance)) {
            Ok(key) if is_right(&key, allowance)? => return Ok(Some(key)),
            Ok(_) => {}
            Err(why) => obstacle = obstacle.or(Some(why)),
        }
    }
    obstacle.map_or(Ok(None), Err)
}

/// What the slot holds under this passphrase. It is noise if that is wrong.
fn open_slot(
    slot: &KeySlot,
    image: &Image,
    passphrase: &[u8],
    allowance: &mut Allowance,
) -> Result<Secret, String> {
    let is_sensible = KEY_LENS.contains(&slot.key_len)
        && KEY_LENS.contains(&slot.scheme_key_len)
        && (1..=MOST_STRIPES).contains(&slot.stripes);
    if !is_sensible {
        return Err("the sizes in a key slot make no sense".into());
    }
    let len = slot.key_len * slot.stripes;
    let stripes = image.read(slot.stripes_at, len.next_multiple_of(SECTOR) as usize);
    let mut stripes = Secret::new(stripes.ok_or("a key slot cannot be read")?);
    let key = allowance.derive(&slot.derivation, passphrase, slot.scheme_key_len as usize)?;
    let cipher = slot.scheme.with_key(&key)?;
    cipher.apply(Direction::Decrypt, &mut stripes, SECTOR, 0);
    Ok(merge(
        &stripes[..len as usize],
        slot.key_len as usize,
        slot.hash,
    ))
}

/// Undoes the anti-forensic split: each stripe is XORed in, and the sum is diffused between them.
fn merge(stripes: &[u8], key_len: usize, hash: Hash) -> Secret {
    let mut key = Secret::new(vec![0; key_len]);
    for (index, stripe) in stripes.chunks(key_len).enumerate() {
        if index > 0 {
            for (number, part) in (0_u32..).zip(key.chunks_mut(hash.len())) {
                let digest = hash.of(&[&number.to_be_bytes(), part]);
                part.copy_from_slice(&digest[..part.len()]);
            }
        }
        for (sum, byte) in key.iter_mut().zip(stripe) {
            *sum ^= byte;
        }
    }
    key
}
