//! The JSON of a LUKS2 header.
//!
//! See the LUKS2 On-Disk Format Specification 1.1, section 3.

use super::cipher::Scheme;
use super::hash::{Derivation, Hash, Method};
use super::header::{Contents, KeySlot, Payload};
use crate::base::{Span, text};
use base64ct::{Base64, Encoding};
use serde_json::Value;

/// The longest JSON that is parsed. That of all 32 key slots has about 12 KiB.
const LONGEST: usize = 256 << 10;
/// cryptsetup's own limit.
const MOST_SLOTS: usize = 32;

/// The error is a clause that says why no key can open the device.
pub(super) fn contents(json: &[u8]) -> Result<Contents, String> {
    if json.len() > LONGEST {
        return Err("its JSON is longer than the limit of 256 KiB".into());
    }
    let root: Value = serde_json::from_slice(json).map_err(|_| "its JSON is damaged")?;
    if let Some(needed) = root["config"]["requirements"]["mandatory"][0].as_str() {
        if needed.contains("reencrypt") {
            return Err("reencryption is in progress; let cryptsetup finish that on a copy".into());
        }
        return Err(format!(
            "it needs `{}`, which inodium does not have",
            shown(needed)
        ));
    }
    let [(segment_id, segment)] = members(&root["segments"])[..] else {
        return Err("it does not have exactly one segment".into());
    };
    let mut digests = members(&root["digests"]).into_iter();
    let (_, digest) = (digests.find(|(_, digest)| lists(&digest["segments"], segment_id)))
        .ok_or("its segment has no digest")?;
    let mut slots = members(&root["keyslots"]);
    slots.retain(|(id, _)| lists(&digest["keyslots"], id));
    slots.truncate(MOST_SLOTS);
    Ok(Contents {
        payload: payload(segment)?,
        slots: slots.into_iter().map(|(_, slot)| key_slot(slot)).collect(),
        check: derivation(digest)?,
        digest: base64(digest, "digest")?,
    })
}

fn payload(segment: &Value) -> Result<Payload, String> {
    expect_type(segment, "crypt")?;
    if !segment["integrity"].is_null() {
        return Err("it uses dm-integrity, which inodium does not read".into());
    }
    let len = match string(segment, "size")? {
        "dynamic" => u64::MAX,
        _ => number(segment, "size")?,
    };
    let sector_len = number(segment, "sector_size")?;
    if ![512, 1024, 2048, 4096].contains(&sector_len) {
        return Err(damaged("sector_size"));
    }
    Ok(Payload {
        span: Span::new(number(segment, "offset")?, len),
        scheme: Scheme::named(string(segment, "encryption")?.as_bytes())?,
        sector_len,
        first_iv: number(segment, "iv_tweak")?,
    })
}

fn key_slot(slot: &Value) -> Result<KeySlot, String> {
    let area = &slot["area"];
    let splitter = &slot["af"];
    expect_type(slot, "luks2")?;
    expect_type(area, "raw")?;
    expect_type(splitter, "luks1")?;
    Ok(KeySlot {
        derivation: derivation(&slot["kdf"])?,
        scheme: Scheme::named(string(area, "encryption")?.as_bytes())?,
        scheme_key_len: number(area, "key_size")?,
        stripes_at: number(area, "offset")?,
        stripes: number(splitter, "stripes")?,
        hash: Hash::named(string(splitter, "hash")?.as_bytes())?,
        key_len: number(slot, "key_size")?,
    })
}

fn derivation(object: &Value) -> Result<Derivation, String> {
    let word = |name| u32::try_from(number(object, name)?).map_err(|_| damaged(name));
    let argon2 = |variant| -> Result<_, String> {
        Ok(Method::Argon2 {
            variant,
            memory_kib: word("memory")?,
            lanes: word("cpus")?,
        })
    };
    let (method, rounds) = match string(object, "type")? {
        "pbkdf2" => {
            let hash = Hash::named(string(object, "hash")?.as_bytes())?;
            (Method::Pbkdf2(hash), "iterations")
        }
        "argon2i" => (argon2(argon2::Algorithm::Argon2i)?, "time"),
        "argon2id" => (argon2(argon2::Algorithm::Argon2id)?, "time"),
        other => return Err(unknown_type(other)),
    };
    Ok(Derivation {
        method,
        salt: base64(object, "salt")?,
        rounds: word(rounds)?,
    })
}

fn members(object: &Value) -> Vec<(&String, &Value)> {
    object.as_object().into_iter().flatten().collect()
}

fn lists(array: &Value, id: &str) -> bool {
    array
        .as_array()
        .into_iter()
        .flatten()
        .any(|item| item == id)
}

fn string<'a>(object: &'a Value, name: &str) -> Result<&'a str, String> {
    object[name].as_str().ok_or_else(|| damaged(name))
}

/// A number that may need 64 bits is written as a string.
fn number(object: &Value, name: &str) -> Result<u64, String> {
    let value = &object[name];
    let number = value.as_u64().or_else(|| value.as_str()?.parse().ok());
    number.ok_or_else(|| damaged(name))
}

fn base64(object: &Value, name: &str) -> Result<Vec<u8>, String> {
    Base64::decode_vec(string(object, name)?).map_err(|_| damaged(name))
}

fn expect_type(object: &Value, expected: &str) -> Result<(), String> {
    match string(object, "type")? {
        found if found == expected => Ok(()),
        other => Err(unknown_type(other)),
    }
}

fn unknown_type(name: &str) -> String {
    format!(
        "inodium does not know the type `{}` in its JSON",
        shown(name)
    )
}

fn damaged(name: &str) -> String {
    format!("`{name}` in its JSON is missing or makes no sense")
}

fn shown(word: &str) -> String {
    format!("{:.32}", text::escape(word.as_bytes()))
}
