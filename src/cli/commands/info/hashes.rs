//! `info --hash` and `--expect`: the hashes of the disk, and exactly which bytes they are of.

use crate::base::{Algorithm, Error, Progress, Result};
use crate::cli::json;
use crate::cli::print::fields::labelled;
use crate::image::{ImageHashes, StoredHash};
use crate::open::Opened;
use serde_json::{Value, json};
use std::io::{self, Write};

/// A hash that the user expects.
#[derive(Clone)]
pub struct Expected {
    algorithm: Algorithm,
    digits: String,
}

impl std::str::FromStr for Expected {
    type Err = Error;

    fn from_str(typed: &str) -> Result<Self> {
        let (algorithm, digits) = Algorithm::read_hash(typed)?;
        Ok(Self { algorithm, digits })
    }
}

/// Some bytes that were hashed.
struct Part {
    /// Says which, after "all 4096 bytes of".
    what: String,
    hashes: ImageHashes,
}

/// The hashes of an image, beside those that were expected.
pub struct Verification {
    disk: Part,
    /// The volume that the user chose, unless it is the whole disk.
    volume: Option<Part>,
    is_wrapped: bool,
    expected: Vec<Expected>,
}

impl Verification {
    /// With no `algorithms`, it computes all.
    pub fn run(
        opened: &Opened,
        with_volume: bool,
        algorithms: &[Algorithm],
        expected: Vec<Expected>,
        progress: &Progress,
    ) -> Result<Self> {
        let mut algorithms = match algorithms {
            [] => Algorithm::ALL.to_vec(),
            chosen => chosen.to_vec(),
        };
        algorithms.extend(expected.iter().map(|hash| hash.algorithm));
        let container = &opened.disk.container;
        let disk = Part {
            what: opened.disk.describe_bytes(),
            hashes: ImageHashes::of_disk(container, &algorithms, progress)?,
        };
        let stored = &opened.image;
        let is_whole_disk = opened.is_on_disk() && stored.len() == disk.hashes.len;
        let mut volume = None;
        if with_volume && !is_whole_disk {
            let what = if opened.is_on_disk() {
                format!("the volume, from byte {} of the disk", opened.span.start)
            } else {
                format!("{}, as its layers give it", opened.selector())
            };
            let hashes = ImageHashes::of(stored, &algorithms, progress)?;
            volume = Some(Part { what, hashes });
        }
        Ok(Self {
            disk,
            volume,
            is_wrapped: container.layers.len() > 1,
            expected,
        })
    }

    pub fn has_expectations(&self) -> bool {
        !self.expected.is_empty()
    }

    pub fn is_trouble(&self) -> bool {
        self.parts().any(|part| part.hashes.is_trouble())
            || self
                .expected
                .iter()
                .any(|hash| self.matched_by(hash).is_none())
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        std::iter::once(&self.disk).chain(&self.volume)
    }

    /// What has this hash, if anything does.
    fn matched_by(&self, expected: &Expected) -> Option<&'static str> {
        let has_it = |part: &Part| {
            let own = part.hashes.hashes.hex(expected.algorithm);
            own.as_ref() == Some(&expected.digits)
        };
        let mut stored = self.disk.hashes.stored.iter();
        if has_it(&self.disk) {
            Some("disk")
        } else if self.volume.as_ref().is_some_and(has_it) {
            Some("volume")
        } else {
            stored
                .any(|hash| hash.computed == expected.digits)
                .then_some("evidence file's contents")
        }
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        for part in self.parts() {
            labelled(out, "Hashed", part.hashes.describe(&part.what))?;
            for &algorithm in Algorithm::ALL {
                labelled(out, algorithm.name(), part.hashes.describe_hash(algorithm))?;
            }
        }
        for expected in &self.expected {
            let name = expected.algorithm.name();
            let digits = &expected.digits;
            let lines = match self.matched_by(expected) {
                Some(what) => vec![format!("{digits} matches the {name} of the {what}")],
                None => {
                    let advice = "if it is the hash of the file as it is stored, add --unwrap 0";
                    let advice = self.is_wrapped.then(|| advice.into());
                    [format!("{digits} DIFFERS from the {name}")]
                        .into_iter()
                        .chain(advice)
                        .collect()
                }
            };
            labelled(out, "Expected", lines)?;
        }
        Ok(())
    }
}

/// The fields that hashing adds to `info`. Without it, the hashes are `null`.
pub fn to_json(verification: Option<&Verification>) -> Value {
    let Some(verification) = verification else {
        return json!({ "md5": null, "sha1": null, "sha256": null });
    };
    let disk = &verification.disk;
    let mut object = part_to_json(disk);
    object["stored_hashes"] = json::array(&disk.hashes.stored, stored_hash_to_json);
    if let Some(volume) = &verification.volume {
        object["volume_hashes"] = part_to_json(volume);
    }
    if verification.has_expectations() {
        object["expected"] = json::array(&verification.expected, |expected| {
            json!({
                "algorithm": expected.algorithm.name(),
                "hash": expected.digits,
                "matches": verification.matched_by(expected).is_some(),
            })
        });
    }
    object
}

fn part_to_json(part: &Part) -> Value {
    let mut object = json!({ "hashed": part.what, "hashed_length": part.hashes.len });
    for &algorithm in Algorithm::ALL {
        object[algorithm.word()] = json!(part.hashes.hashes.hex(algorithm));
    }
    object["unreadable"] = json!(part.hashes.unreadable);
    object
}

fn stored_hash_to_json(hash: &StoredHash) -> Value {
    json!({
        "algorithm": hash.algorithm.name(),
        "stored": hash.stored,
        "computed": hash.computed,
        "matches": hash.stored == hash.computed,
    })
}
