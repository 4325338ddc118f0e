use crate::base::Result;
use crate::image::{Canvas, Image};
use crate::model::{Blueprint, Volume};
use std::sync::Arc;

/// A filesystem that inodium knows.
pub struct Format {
    pub id: &'static str,
    pub name: &'static str,
    /// What `--layout` accepts. `mkfs` defaults to the first.
    pub layouts: &'static [&'static str],
    pub probe: fn(&Image, &Probe) -> Verdict,
    /// Writes an empty volume.
    pub make: fn(&Blueprint, &mut dyn Canvas) -> Result<()>,
}

/// How a format is asked to look at an image.
#[derive(Clone, Copy, Debug, Default)]
pub struct Probe {
    /// One of the format's layouts, if the user chose it.
    pub layout: Option<&'static str>,
    /// Without it, a format gives up after a few reads unless its header is there. With it, the format searches for
    /// backups and infers what it can, in bounded time.
    pub salvage: bool,
    /// Leaves a pending journal unreplayed.
    pub no_replay: bool,
}

pub enum Verdict {
    Fits(Score, Arc<dyn Volume>),
    /// The clause says what was looked for, as in "no signature at 512".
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
    pub fn word(self) -> &'static str {
        match self {
            Self::Weak => "weak",
            Self::Inferred => "inferred",
            Self::Confirmed => "confirmed",
        }
    }
}
