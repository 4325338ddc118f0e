//! Asks every format about an image, and picks the one with the best evidence.
//!
//! There are up to two rounds. The first looks only for headers, which is cheap. Unless it confirms
//! one, the second lets each format salvage: search for backups, and infer a geometry from what
//! remains. In a round the highest [`Score`] wins, and a tie goes to the format listed first in
//! [`FORMATS`].
//!
//! The header of an [`Unsupported`] volume outweighs all but a confirmed format, so that such a
//! volume is never taken for the remains of another.

use super::format::Journals;
use super::raw::{self, Raw};
use super::{FORMATS, Format, Locale, Probe, Score, Verdict};
use super::{ext, unsupported};
use crate::base::{Error, ErrorKind, Result, text};
use crate::image::Image;
use crate::model::{Summary, Unsupported, Volume};
use std::sync::Arc;

/// What the user has decided in place of detection.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// The id of the only format to try.
    pub format: Option<String>,
    /// The layout to read the volume in.
    pub layout: Option<String>,
    /// Leaves a pending journal unreplayed.
    pub no_replay: bool,
    /// See [`Probe::locale`].
    pub locale: Locale,
    /// See [`Choice::use_journals_among`].
    pub journals: Journals,
}

impl Choice {
    /// Lets volumes replay those of `devices` that are external journals, and no others. Returns
    /// whether there are any.
    pub fn use_journals_among<'a>(&mut self, devices: impl Iterator<Item = &'a Image>) -> bool {
        let journals = devices.filter(|device| ext::is_external_journal(device));
        self.journals = Journals(journals.cloned().collect());
        !self.journals.0.is_empty()
    }
}

/// What one format said about the image.
#[derive(Clone, Debug)]
pub struct Attempt {
    /// The format's id.
    pub format: &'static str,
    /// `None` if it does not fit.
    pub score: Option<Score>,
    /// The evidence for it, or what was missing.
    pub why: String,
}

/// The volume that was chosen for an image, and what every format said about it.
#[derive(Clone)]
pub struct Detection {
    /// The raw bytes, if no format fits.
    pub volume: Arc<dyn Volume>,
    /// `None` if no format fits.
    pub score: Option<Score>,
    /// One for each format that was asked, in order.
    pub attempts: Vec<Attempt>,
    /// A volume whose header is there too, though the bytes are read as another.
    pub hidden: Option<Unsupported>,
}

impl Detection {
    /// Says that `image` holds a volume which can only be named.
    pub fn of_unsupported(image: &Image, unsupported: Unsupported) -> Self {
        Self {
            volume: Arc::new(Raw::of_unsupported(image.clone(), unsupported)),
            score: None,
            attempts: Vec::new(),
            hidden: None,
        }
    }

    /// What the bytes are, if they are a volume of a kind that is known and not read.
    pub fn unsupported(&self) -> Option<&Unsupported> {
        self.volume.summary().unsupported.as_ref()
    }

    /// See [`Format::is_often_secondary`].
    pub fn is_often_secondary(&self) -> bool {
        format_named(self.volume.summary().format).is_ok_and(|format| format.is_often_secondary)
    }

    /// Says which other formats fit as well as the chosen one, and how to choose, if any do.
    pub fn describe_rivals(&self) -> Option<String> {
        let chosen = self.volume.summary().format;
        let score = self.score?;
        if let Some(hidden) = &self.hidden {
            let other = hidden.describe();
            return Some(format!(
                "read as {chosen}, but it also has the header of {other}"
            ));
        }
        let rivals: Vec<_> = self
            .attempts
            .iter()
            .filter(|attempt| attempt.format != chosen && attempt.score >= Some(score))
            .map(|attempt| attempt.format)
            .collect();
        let first = rivals.first()?;
        let all = rivals.join(" and ");
        Some(format!(
            "read as {chosen}, but it also fits {all}; `--format {first}` decides"
        ))
    }
}

/// The format with this id, in any letter case. The error lists the ids that exist.
pub fn format_named(id: &str) -> Result<&'static Format> {
    if let Some(format) = FORMATS
        .iter()
        .find(|format| format.id.eq_ignore_ascii_case(id))
    {
        return Ok(format);
    }
    let known: Vec<_> = FORMATS.iter().map(|format| format.id).collect();
    let message = format!("there is no format `{}`", text::escape(id.as_bytes()));
    let advice = format!("The formats are {}.", known.join(", "));
    Err(Error::new(ErrorKind::Invalid, message).advise(advice))
}

/// Names a volume's format and layout, as in `cfs (Cynosure File System), driver layout`.
pub fn describe(summary: &Summary) -> String {
    let mut description = summary.format.to_string();
    if let Ok(format) = format_named(summary.format) {
        description += &format!(" ({})", format.name);
    }
    if !summary.layout.is_empty() {
        description += &format!(", {} layout", summary.layout);
    }
    description
}

impl Format {
    /// The layout that `mkfs` asks for if the user names none. FAT chooses its own, by the size.
    pub fn default_layout(&self) -> &'static str {
        match self.layouts.first() {
            Some(first) if self.id != super::fat::FORMAT.id => first,
            _ => "",
        }
    }

    /// The layout with this name, in any letter case. The error lists the layouts that exist.
    pub fn layout_named(&self, name: &str) -> Result<&'static str> {
        if let Some(layout) = self
            .layouts
            .iter()
            .find(|layout| layout.eq_ignore_ascii_case(name))
        {
            return Ok(layout);
        }
        let name = text::escape(name.as_bytes());
        let message = format!("{} has no layout `{name}`", self.id);
        let advice = match self.layouts {
            [] => "It has only one, so leave out --layout.".into(),
            layouts => format!("Its layouts are {}.", layouts.join(" and ")),
        };
        Err(Error::new(ErrorKind::Invalid, message).advise(advice))
    }
}

/// Looks only for the headers of formats that can be read. It costs a few small reads, so it suits
/// scanning.
pub fn detect_readable(image: &Image, choice: &Choice) -> Result<Detection> {
    probe_formats(image, choice, false)
}

/// Looks for headers only, those of unsupported volumes included.
pub fn detect_by_header(image: &Image, choice: &Choice) -> Result<Detection> {
    let mut found = detect_readable(image, choice)?;
    let Some(other) = unsupported::identify(image) else {
        return Ok(found);
    };
    if choice.format.is_none() {
        // A format with a header and a flaw may be confirmed only by a closer look.
        if found.score == Some(Score::Weak) {
            found = probe_formats(image, choice, true)?;
        }
        // BitLocker's boot sector is meant to pass for FAT's.
        if found.score != Some(Score::Confirmed) || other.id == unsupported::BITLOCKER {
            return Ok(Detection::of_unsupported(image, other));
        }
    }
    found.hidden = Some(other);
    Ok(found)
}

/// Looks for headers and, unless one is confirmed, for whatever else remains of a volume.
///
/// An image that no format fits is an error only if the user named a format.
pub fn detect(image: &Image, choice: &Choice) -> Result<Detection> {
    let mut found = detect_by_header(image, choice)?;
    if found.score != Some(Score::Confirmed) && found.unsupported().is_none() {
        found = Detection {
            hidden: found.hidden,
            ..probe_formats(image, choice, true)?
        };
    }
    if choice.format.is_some()
        && let Some(attempt) = found.attempts.first()
        && attempt.score.is_none()
    {
        let message = format!("this cannot be read as {}: {}", attempt.format, attempt.why);
        let advice = "Leave out --format to try every format, \
                      or give --offset if the volume starts further in.";
        return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
    }
    Ok(found)
}

/// Runs one round of probes. See [`Probe::salvage`].
fn probe_formats(image: &Image, choice: &Choice, salvage: bool) -> Result<Detection> {
    let mut found = Detection {
        volume: Arc::new(Raw::new(image.clone())),
        score: None,
        attempts: Vec::new(),
        hidden: None,
    };
    let formats = match choice.format.as_deref() {
        Some(id) if id.eq_ignore_ascii_case(raw::ID) => Vec::new(),
        Some(id) => vec![format_named(id)?],
        None => FORMATS.to_vec(),
    };
    // A format that lacks the chosen layout is asked without it. That is an error only if it wins.
    let mut winners_error = None;
    for format in formats {
        let mut probe = Probe {
            layout: None,
            salvage,
            is_chosen: choice.format.is_some(),
            no_replay: choice.no_replay,
            locale: choice.locale.clone(),
            journals: choice.journals.clone(),
        };
        let mut layout_error = None;
        if let Some(name) = &choice.layout {
            match format.layout_named(name) {
                Ok(layout) => probe.layout = Some(layout),
                Err(error) => layout_error = Some(error),
            }
        }
        let attempt = match (format.probe)(image, &probe) {
            Verdict::No(why) => Attempt {
                format: format.id,
                score: None,
                why,
            },
            Verdict::Fits(score, volume) => {
                let why = volume.summary().evidence.join("; ");
                if Some(score) > found.score {
                    found.volume = volume;
                    found.score = Some(score);
                    winners_error = layout_error;
                }
                Attempt {
                    format: format.id,
                    score: Some(score),
                    why,
                }
            }
        };
        found.attempts.push(attempt);
    }
    match winners_error {
        Some(error) => Err(error),
        None => Ok(found),
    }
}
