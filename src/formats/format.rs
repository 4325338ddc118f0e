//! What a filesystem supplies to be known to inodium: its names, a probe, and a formatter.

use super::Locale;
use crate::base::Result;
use crate::image::{Canvas, Image, Signature};
use crate::model::{Blueprint, Volume};
use std::sync::Arc;

/// A filesystem that inodium knows.
pub struct Format {
    /// What `--format` accepts, and what JSON output calls it.
    pub id: &'static str,
    /// What people call it. It is shown in brackets after the id.
    pub name: &'static str,
    /// The variants that `--layout` accepts. `mkfs` defaults to the first.
    pub layouts: &'static [&'static str],
    /// Says whether a volume of this format starts at byte 0 of the image, and opens it if so. It
    /// is given images of every kind, so it must trust nothing that it reads.
    ///
    /// The scan for volumes that no table lists finds a format only if its header lies in the first
    /// 2,048 bytes, and it reaches [`Score::Confirmed`] without salvage. A format that has no way
    /// to do without its header ignores [`Probe::salvage`].
    pub probe: fn(&Image, &Probe) -> Verdict,
    /// What `scan` knows the format's structures by. Without any, it finds a volume only by its
    /// header, where partitions usually start.
    pub signatures: &'static [Signature],
    /// Writes an empty volume. `None` for a format that `mkfs` cannot make.
    pub make: Option<Make>,
    /// Whether a disk often has a small volume of this format beside its main one, as it has an EFI
    /// partition. With no choice made, such a volume is opened only if there is no other kind.
    pub is_often_secondary: bool,
}

/// Writes an empty volume on a canvas of zeros.
pub type Make = fn(&Blueprint, &mut dyn Canvas) -> Result<()>;

/// How a format is asked to look at an image.
#[derive(Clone, Debug, Default)]
pub struct Probe {
    /// One of the format's layouts, if the user chose it.
    pub layout: Option<&'static str>,
    /// Whether to search for backups and infer what a lost header said, in bounded time. Without
    /// it, a format must give up after a few reads unless its header is there.
    pub salvage: bool,
    /// Whether no other format is asked. Salvage may then search much further, and on less evidence.
    pub is_chosen: bool,
    /// Leaves a pending journal unreplayed.
    pub no_replay: bool,
    /// For a format that stores local times or 8-bit names.
    pub locale: Locale,
    pub journals: Journals,
}

/// The devices at hand that are the external journal of some volume.
#[derive(Clone, Default)]
pub struct Journals(pub Vec<Image>);

impl std::fmt::Debug for Journals {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} journals", self.0.len())
    }
}

/// A format's answer to a [`Probe`].
pub enum Verdict {
    /// The image reads as this volume. If several formats fit, the highest score wins.
    Fits(Score, Arc<dyn Volume>),
    /// It is not this format. The clause says what was missing, as in "no signature at 512".
    No(String),
}

/// How strong the evidence for a format is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Score {
    /// A signature with nothing behind it, or a few structures that might be chance.
    Weak,
    /// No usable header, and structures that agree with each other.
    Inferred,
    /// A header, and structures that agree with it.
    Confirmed,
}

impl Verdict {
    pub fn fits(score: Score, volume: impl Volume + 'static) -> Self {
        Self::Fits(score, Arc::new(volume))
    }

    pub fn no(why: impl Into<String>) -> Self {
        Self::No(why.into())
    }
}

impl Score {
    /// The name that `info` shows, in text and in JSON.
    pub fn word(self) -> &'static str {
        match self {
            Self::Weak => "weak",
            Self::Inferred => "inferred",
            Self::Confirmed => "confirmed",
        }
    }
}
